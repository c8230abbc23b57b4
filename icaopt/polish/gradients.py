"""The gradient of each of an objective's branches, by a design's points and weights.

With d(x) = tr(G I(x)), the derivative by a point is −wᵢ·∇d(xᵢ). The derivative by a weight, as all are rescaled to
sum to 1, is Σ w·d − d(xᵢ). So one tangent gives them all, and only ∇d is taken by differences.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.domains.climb import difference_step
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.objective import Objective, Smoothing

POINT_STEP = 3e-5  # in feature lengths; more where the rows' error, whose cube root is the best step, would swamp it
UNCUT = 1.99  # a central difference that is narrower than this many steps has met a bound
WEIGHT_STEP = 1e-5  # relative ...
LEAST_STEPPED_WEIGHT = 1e-3  # ... to the weight, or to this if it is smaller


class Gradients(NamedTuple):
    values: Array  # (branch,)
    gradients: Array  # (branch, k·d + k): by each coordinate, then by each weight
    curvatures: Array  # (range, point): the second derivatives of d on the highest branch; 0 if unknown


def gradients(objective: Objective, design: DesignMeasure, smoothing: Smoothing, lengths: Array) -> Gradients:
    """``lengths`` holds the feature length at each of the design's coordinates."""
    (points, weights), domain = design, objective.domain
    (k, d), axes, n = points.shape, domain.ranges, len(domain.ranges)
    sizes = difference_step(max(POINT_STEP, objective.relative_error ** (1 / 3)) * lengths, points)
    steps = np.eye(d)[axes, None] * sizes  # (range, point, d)
    up = np.minimum(points + steps, domain.upper)
    down = np.maximum(points - steps, domain.lower)
    widths = (up - down).sum(axis=2)

    if objective.traits.additive:
        tangent = objective.tangent(design, smoothing)
        values = objective.aggregator.to_branches(tangent.values)
        trials = np.concatenate([points[None], up, down]).reshape(-1, d)
        products = objective.branch_slopes(tangent, trials)
        products = products.reshape(2 * n + 1, k, -1)
        here, above, below = products[0], products[1 : n + 1], products[n + 1 :]
        by_weight = weights @ here - here
        across_steps = (below - above) * weights[:, None]
        second_differences = (above + below - 2 * here)[..., values.argmax()]
        curvatures = np.where(widths > UNCUT * sizes.T[axes], second_differences * 4 / widths**2, 0)
    else:
        values, by_weight, across_steps = _differences(objective, design, smoothing, up, down)
        curvatures = np.zeros((n, k))

    by_coordinate = np.zeros((k, d, len(values)))
    by_coordinate[:, axes] = (across_steps / widths[..., None]).swapaxes(0, 1)
    return Gradients(values, np.concatenate([by_coordinate.reshape(k * d, -1), by_weight]).T, curvatures)


def _differences(
    objective: Objective, design: DesignMeasure, smoothing: Smoothing, up: Array, down: Array
) -> tuple[Array, Array, Array]:
    """Without a sensitivity function, every coordinate and weight is moved in one batch of designs.

    Returns the values, their derivatives by the weights, and their differences from ``down`` to ``up``.
    """
    (points, weights), (n, k, _) = design, up.shape
    one_point_moved = np.where(np.eye(k, dtype=bool)[..., None], np.concatenate([up, down])[:, None], points)
    step = WEIGHT_STEP * np.maximum(weights, LEAST_STEPPED_WEIGHT)
    one_weight_shifted = np.maximum(weights + np.concatenate([np.diag(step), -np.diag(step)]), 0)
    one_weight_shifted /= one_weight_shifted.sum(axis=1, keepdims=True)
    designs = DesignBatch(
        np.concatenate([points[None], one_point_moved.reshape(-1, *points.shape), np.tile(points, (2 * k, 1, 1))]),
        np.concatenate([np.tile(weights, (1 + 2 * n * k, 1)), one_weight_shifted]),
    )
    values = objective.aggregator.to_branches(objective.batch_node_values(designs, smoothing))
    moved_up, moved_down = values[1 : 1 + 2 * n * k].reshape(2, n, k, values.shape[1])
    heavier, lighter = np.split(values[1 + 2 * n * k :], 2)
    return values[0], (heavier - lighter) / (step + np.minimum(step, weights))[:, None], moved_up - moved_down
