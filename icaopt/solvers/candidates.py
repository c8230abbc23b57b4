"""Newton's method on the weights of all the points of a finite space, for a smooth mean.

Each step offers weight to a sample of the points at which the sensitivity is above its mean. With the Hessian
of `newton`, the step is a problem of non-negative least squares, whose solution is sparse by itself.
"""

import numpy as np

from icaopt.criteria.base import Smoothing
from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.region import ENUMERATED
from icaopt.solvers import newton
from icaopt.solvers.clock import Clock
from icaopt.solvers.shape import Shape
from icaopt.uncertainty.objective import Objective, Tangent

POOL = 2500  # in a larger space, the steps between two scans of all points see only this many
LARGEST = 4000  # equations in a step; there is one for each node and pair of columns
LEVEL = 1e-7  # a sensitivity this near its mean counts as level


def applies(objective: Objective, shape: Shape) -> bool:
    small = objective.region.size <= ENUMERATED and objective.size * objective.experiment.columns**2 <= LARGEST
    return small and not shape.fixed_weights and newton.applies(objective, shape)


def descend(objective: Objective, design: Support, smoothing: Smoothing, clock: Clock) -> tuple[Support, bool]:
    """A design of no higher value, and whether it is the optimum."""
    every = objective.region.grid(0, whole=True).points
    pool, level = objective.region.spread(POOL) if len(every) > POOL else every, max(LEVEL, objective.experiment.noise)
    for _ in range(20):
        design, done = _on_pool(objective, design, smoothing, pool, level, clock)
        if pool is every or not done:
            return design, done
        heights = _heights(objective, objective.tangent(design, smoothing), every)
        if heights.max() <= 1 + level:
            return design, True
        pool = every[np.argpartition(-heights, POOL)[:POOL]]
    return design, False


def _heights(objective: Objective, tangent: Tangent, points: Array) -> Array:
    probs = objective.nodes.probs
    assert probs is not None
    return objective.gains(tangent, points, probs / (probs @ tangent.masses))


def _on_pool(
    objective: Objective, design: Support, smoothing: Smoothing, pool: Array, level: float, clock: Clock
) -> tuple[Support, bool]:
    ranks = np.linspace(0, 1, 24 + 4 * objective.experiment.columns, endpoint=False) ** 2
    tangent = objective.tangent(design, smoothing)
    value = objective.combine(tangent.values)
    for _ in range(100):
        if clock.expired or not np.isfinite(value):
            break
        heights = _heights(objective, tangent, pool)
        above = (heights > 1 + level).nonzero()[0]
        if not above.size and _heights(objective, tangent, design.points).max() <= 1 + level:
            return design, True
        if len(above) > len(ranks):
            above = above[np.argsort(-heights[above])[np.unique((ranks * len(above)).astype(int))]]
        points = np.concatenate([design.points, pool[above]])
        old = np.concatenate([design.weights, np.zeros(len(above))])
        new = _step(objective, design, smoothing, tangent, points)
        if new is None:
            break
        for stride in (1, *newton.SHORTER):
            weights = old + stride * (new - old)
            trial = Support(points, weights).subset(weights > 0)
            tangent = objective.tangent(trial, smoothing)
            if objective.combine(tangent.values) < value:
                design, value = trial, objective.combine(tangent.values)
                break
        else:  # rounding hides whatever gain is left
            return design, bool(heights.max() < 1 + 10 * level)
    return design, False


def _step(objective: Objective, design: Support, smoothing: Smoothing, tangent: Tangent, points: Array) -> Array | None:
    """The weights on ``points``, which start with the design's, that minimise the quadratic model.

    With G = B Bᵀ and M⁻¹ = W Wᵀ, that model is bend/2·‖Bᵀ ΔM W − Bᵀ M W/bend‖², less a constant.
    """
    from scipy.optimize import nnls

    probs, bend = objective.nodes.probs, objective.rule.bend
    assert probs is not None and bend is not None
    root = tangent.root * np.sqrt(tangent.weights * (probs / (probs @ tangent.masses)))
    factor = objective.factor(design, smoothing)
    parts = newton.changes(objective.experiment.rows(points, objective.nodes.theta), root, factor)
    goal = design.weights @ parts[: len(design.weights)] + np.einsum("jcn,jin->nci", root, factor.root()).ravel() / bend
    matrix = np.vstack([parts.T, np.full(len(points), 1e4)])  # the heavy last row makes the weights sum to 1
    try:
        weights = nnls(matrix, np.append(goal, 1e4), maxiter=30 * len(points))[0]
    except (RuntimeError, ValueError):  # no convergence, or a value that is not finite
        return None
    return weights / weights.sum() if weights.any() else None
