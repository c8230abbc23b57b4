"""The gradient of the objective by a design's points and weights.

It comes from the sensitivity function: by a weight it is minus the sensitivity at that point, and by a point
minus the weight times the sensitivity's slope.
"""

from typing import NamedTuple

import numpy as np

from icaopt.criteria.base import Smoothing
from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.uncertainty.objective import Objective

STEP = 3e-5  # of the finite differences, in feature lengths; more where rounding would swamp them


class Slopes(NamedTuple):
    """A row is a node for a maximum; a mean has one row."""

    values: Array  # (row,)
    gradients: Array  # (row, k·d + k): by each coordinate, then by each weight as all are rescaled to sum to 1
    bends: Array  # (range, point): the second differences of the highest row's sensitivity, per unit squared


def slopes(objective: Objective, design: Support, smoothing: Smoothing, length: Array) -> Slopes:
    """``length`` holds the feature length at each of the design's coordinates."""
    (points, weights), region, probs = design, objective.region, objective.nodes.probs
    (k, d), axes = points.shape, region.ranges
    n = len(axes)
    reach = np.maximum(max(STEP, objective.experiment.noise ** (1 / 3)) * length, 8 * np.spacing(np.abs(points)))
    steps = np.eye(d)[axes, None] * reach  # (range, point, d)
    up, down = np.minimum(points + steps, region.upper), np.maximum(points - steps, region.lower)
    width = (up - down).sum(axis=2)
    if objective.experiment.source.additive:
        tangent = objective.tangent(design, smoothing)
        values = tangent.values if probs is None else tangent.values[None] @ probs
        gains = objective.gains(tangent, np.concatenate([points[None], up, down]).reshape(-1, d), probs)
        gains = gains.reshape(2 * n + 1, k, -1)
        by_weight = weights @ gains[0] - gains[0]
        by_point = (gains[n + 1 :] - gains[1 : n + 1]) * weights[:, None]
        bends = (gains[1 : n + 1] + gains[n + 1 :] - 2 * gains[0])[..., values.argmax()]
        bends = bends * (width > 1.99 * reach.T[axes]) * 4 / width**2  # a step cut short by a bound tells nothing
    else:
        values, by_weight, by_point = _differences(objective, design, smoothing, up, down)
        bends = np.zeros((n, k))
    gradients = np.zeros((k, d, len(values)))
    gradients[:, axes] = (by_point / width[..., None]).swapaxes(0, 1)
    return Slopes(values, np.concatenate([gradients.reshape(k * d, -1), by_weight]).T, bends)


def _differences(
    objective: Objective, design: Support, smoothing: Smoothing, up: Array, down: Array
) -> tuple[Array, ...]:
    """Without a sensitivity function, every coordinate and weight is moved in one batch of designs."""
    (points, weights), (n, k, _) = design, up.shape
    moved = np.where(np.eye(k, dtype=bool)[..., None], np.concatenate([up, down])[:, None], points).reshape(
        -1, *points.shape
    )
    step = 1e-5 * np.maximum(weights, 1e-3)
    shifted = np.maximum(weights + np.concatenate([np.diag(step), -np.diag(step)]), 0)
    designs = Support(
        np.concatenate([points[None], moved, np.tile(points, (2 * k, 1, 1))]),
        np.concatenate([np.tile(weights, (1 + 2 * n * k, 1)), shifted / shifted.sum(axis=1, keepdims=True)]),
    )
    values = objective.values(designs, smoothing)
    values = values if objective.nodes.probs is None else objective.combine(values)[:, None]
    by_point, by_weight = values[1 : 1 + 2 * n * k].reshape(2, n, k, values.shape[1]), values[1 + 2 * n * k :]
    return (
        values[0],
        (by_weight[:k] - by_weight[k:]) / (step + np.minimum(step, weights))[:, None],
        by_point[0] - by_point[1],
    )
