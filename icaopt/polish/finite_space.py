"""Newton's method on the weights of all the points of a finite space, for a smooth mean.

With G = B Bᵀ, M⁻¹ = W Wᵀ and c for the criterion's ``hessian_factor``, a change ΔM changes the value by about

    −tr(G ΔM) + c/2·tr(G ΔM M⁻¹ ΔM)  =  c/2·‖Bᵀ ΔM W − Bᵀ M W/c‖² + constant.

ΔM is linear in the new weights, which must not be negative. So a step is a problem of non-negative least squares,
whose solution is sparse by itself. Each step offers weight to a sample of the points at which the sensitivity is
above its mean, and a line search follows. With many columns the equations far outnumber the weights, and the step is
found from their Gram matrix.

Reference: Wang (2007), Journal of the Royal Statistical Society B 69, 185-198, has this constrained Newton method
for the weights of a mixture.
"""

import numpy as np
import scipy

from icaopt.arrays import Array
from icaopt.arrays.patterns import first_of_each
from icaopt.domains.base import WHOLE
from icaopt.domains.measures import DesignMeasure
from icaopt.kernels.bounded_steps import HEAVY_ROW
from icaopt.objective import NormalizedSensitivity, Objective, Smoothing
from icaopt.polish import newton
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.runtime.deadline import Deadline

MAX_EQUATIONS = 4000  # in a step; there is one for each node and pair of columns
MANY_COLUMNS = 16  # from here on the Gram matrix is used, which serves any number of columns on so many nodes:
FEW_NODES = 16
DEPENDENT = 1e-11  # a pivot of the Gram matrix below this share of its largest entry counts as zero
SHRINKINGS = 6  # of the set of points, in an attempt to do without the slower least squares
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
    has_few_equations = objective.size <= FEW_NODES or objective.size * objective.traits.columns**2 <= MAX_EQUATIONS
    is_small = objective.domain.enumerable and has_few_equations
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
        if objective.traits.columns >= MANY_COLUMNS:  # a repeated point would make the Gram matrix singular
            points = points[np.union1d(np.arange(design.size), first_of_each(points))]
        old = np.pad(design.weights, (0, len(points) - design.size))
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
    objective, tangent = sensitivity.objective, sensitivity.tangent
    root = tangent.root * np.sqrt(tangent.weights * sensitivity.node_weights)
    if objective.traits.columns >= MANY_COLUMNS:
        gram = objective.curvatures(design, smoothing, root, points)
        heights = sensitivity(points) - tangent.trace_base @ sensitivity.node_weights
        return _by_gram_matrix(
            gram, gram[:, : design.size] @ design.weights + heights / objective.traits.hessian_factor
        )
    whitened = objective.whitened_information(design, smoothing, root, points)
    now = design.weights @ whitened[: design.size]
    goal = now + objective.whitened_total(design, smoothing, root) / objective.traits.hessian_factor
    return _least_squares(whitened.T, goal)


def _least_squares(matrix: Array, goal: Array) -> Array | None:
    """The weights that bring matrix·weights nearest to the goal."""
    count = matrix.shape[1]
    matrix = np.vstack([matrix, np.full(count, HEAVY_ROW)])  # the last row makes the sum 1
    try:
        weights, _ = scipy.optimize.nnls(matrix, np.append(goal, HEAVY_ROW), maxiter=NNLS_ITERATIONS_PER_POINT * count)
    except (RuntimeError, ValueError):  # no convergence, or a value that is not finite
        return None
    return weights / weights.sum() if weights.any() else None


def _by_gram_matrix(gram: Array, linear: Array) -> Array | None:
    """The weights w that minimise wᵀ·gram·w/2 − linearᵀw. A pivoted Cholesky factor makes that least squares again."""
    if not np.isfinite(gram.sum() + linear.sum()):
        return None
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(gram, DEPENDENT * gram.max())
    if rank == len(gram) and (weights := _by_active_sets(gram, linear)) is not None:
        return weights
    upper, order = np.triu(factor[:rank]), pivots - 1
    goal = scipy.linalg.solve_triangular(upper[:, :rank], linear[order[:rank]], trans="T")
    return _least_squares(upper[:, order.argsort()], goal)


def _by_active_sets(gram: Array, linear: Array) -> Array | None:
    """For a regular Gram matrix. Points leave the set if their weights are negative, and enter if they would gain."""
    is_used = np.ones(len(gram), bool)
    for _ in range(SHRINKINGS):
        sides = np.column_stack([linear[is_used], np.ones(is_used.sum())])
        free, per_price = np.linalg.solve(gram[np.ix_(is_used, is_used)], sides).T
        price = (free.sum() - 1) / per_price.sum()  # of the sum of the weights
        weights = np.zeros(len(gram))
        weights[is_used] = free - price * per_price
        is_wrong = np.where(is_used, weights < 0, linear - gram @ weights - price > DEPENDENT * np.abs(linear).max())
        if not is_wrong.any():
            return weights
        is_used ^= is_wrong
    return None
