"""The Hessian of a weighted sum of the values at the nodes, by a design's points and weights.

Let h(x) = Σⱼ node_weightsⱼ·tr(Gⱼ I(x, θⱼ)). For M = Σ wᵢ I(xᵢ), the Hessian has two parts. One comes from the curvature
of the criterion in M. With Sₐ for the change in M by the variable a, it is c·tr(G Sₐ M⁻¹ S_b) at each node, where c is
the criterion's ``hessian_factor``. The other comes from the curvature of M in the variables, and joins only those of
one point: −wᵢ·∇²h(xᵢ) among its coordinates, and −∇h(xᵢ) between them and its weight.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.arrays.patterns import importance_sample
from icaopt.criteria.base import Smoothing
from icaopt.domains.measures import DesignMeasure
from icaopt.kernels import stencils
from icaopt.objective.sensitivity import NormalizedSensitivity

# A sample of the nodes is enough for the curvature in M.
LEAST_HESSIAN_NODES = 16
MOST_HESSIAN_NODES = 200
HESSIAN_WORK = 2e7  # numbers
SLIGHT_WORK = 1e4  # with no more, leaving out the nodes of weight 0 takes longer than it saves
LIGHT_POINT = 0.1  # of the mean weight


class LocalShape(NamedTuple):
    """That of h at a design's points, in steps of a `Stencil`."""

    trials: Array  # (point, trial, d): the stencil's
    slopes: Array  # (point, direction)
    curvatures: Array  # (point, direction, direction)
    basis: Array | None = None  # (point, range, direction); None for the axes


def design_hessian(
    sensitivity: NormalizedSensitivity, design: DesignMeasure, smoothing: Smoothing, shape: LocalShape, damping: float
) -> Array:
    """(variable, variable). For each point in turn the variables are its directions, and its weight.

    ``damping`` times the size of a direction's gradient joins its curvature, so its step is at most about 1/damping.
    """
    hessian = _criterion_curvature(sensitivity, design, smoothing, shape)
    stencils.add_within_points(hessian, design.weights, shape.slopes, shape.curvatures, damping)
    return hessian


def _criterion_curvature(
    sensitivity: NormalizedSensitivity, design: DesignMeasure, smoothing: Smoothing, shape: LocalShape
) -> Array:
    """c·tr(G Sₐ M⁻¹ S_b), as the Gram matrix of the BᵀSₐW, where G = B Bᵀ and M⁻¹ = W Wᵀ."""
    (k, n), d = shape.slopes.shape, design.points.shape[1]
    used_trials, differences = _central_differences(n)
    sensitivity = _on_affordable_nodes(sensitivity, design, k * len(used_trials))
    objective, tangent = sensitivity.objective, sensitivity.tangent
    root = tangent.root * np.sqrt(tangent.weights * sensitivity.node_weights)
    whitened = objective.whitened_information(design, smoothing, root, shape.trials.take(used_trials, 1).reshape(-1, d))

    by_variable = differences @ whitened.reshape(k, len(used_trials), -1)  # (point, range + 1, entry)
    by_variable[:, :n] *= design.weights[:, None, None]
    if shape.basis is not None:
        by_variable[:, :n] = shape.basis.mT @ by_variable[:, :n]
    by_variable = by_variable.reshape(k * (n + 1), -1)
    return objective.traits.hessian_factor * by_variable.dot(by_variable.T)


@cache
def _central_differences(n: int) -> tuple[Index, Array]:
    """A stencil's trials up, down and at the point; and the matrix that takes them to the n slopes and the value."""
    matrix = np.zeros((n + 1, 2 * n + 1))
    matrix[:n, :n], matrix[:n, n:-1], matrix[n, -1] = np.eye(n) / 2, -np.eye(n) / 2, 1
    return np.array([*range(1, 2 * n + 1), -1]), matrix


def _on_affordable_nodes(
    sensitivity: NormalizedSensitivity, design: DesignMeasure, trials: int
) -> NormalizedSensitivity:
    work_per_node = trials * sensitivity.tangent.root[..., 0].size
    node_weights = sensitivity.node_weights
    members = node_weights.nonzero()[0]
    affordable = max(LEAST_HESSIAN_NODES, min(MOST_HESSIAN_NODES, int(HESSIAN_WORK / work_per_node)))
    if len(members) > affordable:
        members, multiples = importance_sample(_importance(sensitivity, design), affordable)
        return sensitivity.on_nodes(members, node_weights[members] * multiples)
    if (len(node_weights) - len(members)) * work_per_node > SLIGHT_WORK:
        return sensitivity.on_nodes(members, node_weights[members])
    return sensitivity


def _importance(sensitivity: NormalizedSensitivity, design: DesignMeasure) -> Array:
    """Of each node for the Hessian. A point of small weight may owe all its curvature to a few unlikely nodes."""
    objective, tangent, node_weights = sensitivity.objective, sensitivity.tangent, sensitivity.node_weights
    overall = node_weights * tangent.trace_gm
    is_light = (design.weights > 0) & (design.weights < LIGHT_POINT / design.size)
    if not is_light.any():
        return overall
    curvatures = node_weights * np.square(objective.trace_products(tangent, design.points[is_light])) / tangent.trace_gm
    for_light_points = np.nan_to_num(curvatures / curvatures.sum(axis=1, keepdims=True)).mean(axis=0)
    return overall / overall.sum() + for_light_points
