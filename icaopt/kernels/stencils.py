"""Quadratic models from finite differences; `compiled.stencils` gives the order of a stencil's trials."""

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.kernels.loading import loops


def placed(
    points: Array, lengths: Array, lower: Array, upper: Array, axes: Index, least_spacings: float
) -> tuple[Array, Array, Array]:
    """The steps, (point, d); the trials, (point, trial, d); and the distances of `place_stencils`.

    A step has its ``lengths``, but spans at least so many neighbouring floats, and at most half the range.
    """
    (count, d), n = points.shape, len(axes)
    size = 2 + 2 * n + n * (n - 1) // 2 if n else 1
    found = np.empty((count, d)), np.empty((count, size, d)), np.empty((3, count, n))
    points, lengths = np.ascontiguousarray(points, float), np.ascontiguousarray(lengths, float)
    loops().place_stencils(points, lengths, lower, upper, axes, least_spacings, *found)
    return found


def fitted(heights: Array, off_centre: Array) -> tuple[Array, Array]:
    """Gradients, (point, axis, ...), and Hessians, (point, axis, axis, ...), from heights (point, trial, ...)."""
    (count, n), functions = off_centre.shape, heights.shape[2:]
    table = np.ascontiguousarray(heights if functions else heights[..., None], float)
    gradients, hessians = np.empty((count, n, table.shape[2])), np.empty((count, n, n, table.shape[2]))
    loops().fit_quadratics(table, off_centre, gradients, hessians)
    return (gradients, hessians) if functions else (gradients[..., 0], hessians[..., 0])


def add_within_points(hessian: Array, weights: Array, slopes: Array, curvatures: Array, damping: float) -> None:
    """Add the Hessian of −Σ wᵢ·h(xᵢ), from the ``slopes`` and ``curvatures`` of h, and damping·|wᵢ·∇h(xᵢ)|."""
    loops().add_within_points(*map(np.ascontiguousarray, (weights, slopes, curvatures)), damping, hessian)
