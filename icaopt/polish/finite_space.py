"""Newton's method on the weights of all the points of a finite space, for a smooth mean.

With G = B Bᵀ, M⁻¹ = W Wᵀ and c for the criterion's ``hessian_factor``, a change ΔM changes the value by about

    −tr(G ΔM) + c/2·tr(G ΔM M⁻¹ ΔM)  =  c/2·‖Bᵀ ΔM W − Bᵀ M W/c‖² + constant.

ΔM is linear in the new weights, which must not be negative. So a step is a problem of non-negative least squares,
whose solution is sparse by itself. Each step offers weight to a sample of the points at which the sensitivity is
above its mean, and a line search follows.

Reference: Wang (2007), Journal of the Royal Statistical Society B 69, 185-198, has this constrained Newton method
for the weights of a mixture.
"""

import numpy as np

from icaopt.arrays import Array
from icaopt.domains.base import WHOLE
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import NormalizedSensitivity, Objective, Smoothing
from icaopt.polish import newton
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.runtime.deadline import Deadline

MAX_EQUATIONS = 4000  # in a step; there is one for each node and pair of columns
POOL = 2500  # in a larger space, the steps between two scans of all points see only this many
MAX_POOLS = 20
MAX_STEPS = 100  # on one pool
# A step offers weight to so many points, and so many more for each column of M.
OFFERED = 24
OFFERED_PER_COLUMN = 4
FLAT = 1e-7  # a sensitivity this near its mean counts as level ...
STALL_MARGIN = 10  # ... or one this many times as far, if rounding hides any further gain
NNLS_ITERATIONS_PER_POINT = 30


def applies(objective: Objective, restrictions: DesignRestrictions) -> bool:
    is_small = objective.domain.enumerable and objective.size * objective.traits.columns**2 <= MAX_EQUATIONS
    return is_small and not restrictions.fixed_weights and newton.applies(objective, restrictions)


def descend(
    objective: Objective, design: DesignMeasure, smoothing: Smoothing, deadline: Deadline
) -> tuple[DesignMeasure, bool]:
    """A design of no higher value, and whether it is the optimum."""
    every = objective.domain.grid(WHOLE)
    flat = max(FLAT, objective.relative_error)
    if len(every.points) <= POOL:
        return _on_pool(objective, design, smoothing, every.points, flat, deadline)
    pool = objective.domain.sample(POOL)
    for _ in range(MAX_POOLS):
        design, converged = _on_pool(objective, design, smoothing, pool, flat, deadline)
        if not converged:
            break
        heights = NormalizedSensitivity.of(objective, objective.tangent(design, smoothing)).on_grid(every)
        if heights.max() <= 1 + flat:
            return design, True
        pool = every.points[np.argpartition(-heights, POOL)[:POOL]]
    return design, False


def _on_pool(
    objective: Objective, design: DesignMeasure, smoothing: Smoothing, pool: Array, flat: float, deadline: Deadline
) -> tuple[DesignMeasure, bool]:
    grid_is_pool = len(pool) == objective.domain.size
    tangent = objective.tangent(design, smoothing)
    value = objective.aggregator.combine(tangent.values)
    for _ in range(MAX_STEPS):
        if deadline.poll_expired() or not np.isfinite(value):
            break
        sensitivity = NormalizedSensitivity.of(objective, tangent)
        heights = sensitivity.on_grid(objective.domain.grid(WHOLE)) if grid_is_pool else sensitivity(pool)
        offered = _offered(heights, flat, OFFERED + OFFERED_PER_COLUMN * objective.traits.columns)
        if not offered.size and sensitivity(design.points).max() <= 1 + flat:
            return design, True

        points = np.concatenate([design.points, pool[offered]])
        old = np.concatenate([design.weights, np.zeros(len(offered))])
        new = _newton_weights(sensitivity, design, smoothing, points)
        if new is None:
            break
        for stride in (1, *newton.SHORTER):
            weights = old + stride * (new - old)
            trial = DesignMeasure(points, weights).subset(weights > 0)
            tangent = objective.tangent(trial, smoothing)
            trial_value = objective.aggregator.combine(tangent.values)
            if trial_value < value:
                design, value = trial, trial_value
                break
        else:
            return design, bool(heights.max() < 1 + STALL_MARGIN * flat)
    return design, False


def _offered(heights: Array, flat: float, most: int) -> Array:
    """The points above the mean. Of many, the highest often crowd around one peak, so lower ones are sampled too."""
    above = (heights > 1 + flat).nonzero()[0]
    if len(above) <= most:
        return above
    ranks = np.unique(((np.arange(most) * (1 / most)) ** 2 * len(above)).astype(int))
    return above[np.argsort(-heights[above])[ranks]]


def _newton_weights(
    sensitivity: NormalizedSensitivity, design: DesignMeasure, smoothing: Smoothing, points: Array
) -> Array | None:
    """The weights on ``points``, which start with the design's, that minimise the quadratic model."""
    from scipy.optimize import nnls

    objective = sensitivity.objective
    tangent = sensitivity.tangent
    root = tangent.root * np.sqrt(tangent.weights * sensitivity.node_weights)
    whitened = objective.whitened_information(design, smoothing, root, points)
    now = design.weights @ whitened[: design.size]
    goal = now + objective.whitened_total(design, smoothing, root) / objective.traits.hessian_factor
    matrix = np.vstack([whitened.T, np.full(len(points), newton.HEAVY_ROW)])  # the last row makes the sum 1
    try:
        weights = nnls(matrix, np.append(goal, newton.HEAVY_ROW), maxiter=NNLS_ITERATIONS_PER_POINT * len(points))[0]
    except (RuntimeError, ValueError):  # no convergence, or a value that is not finite
        return None
    return weights / weights.sum() if weights.any() else None
