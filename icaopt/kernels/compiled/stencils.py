"""Quadratic models from finite differences. Their arrays are so small that each call of NumPy would outweigh its work.

A stencil on n axes has these trials in order: a centre, a step up each axis, a step down each, a step along each pair
of axes, and the point itself.
"""

import numba
import numpy as np

from icaopt.arrays import Array, Index
from icaopt.kernels.compiled.building import floats, integers, kernel


@kernel(
    *(floats(2), floats(2), floats(1), floats(1), integers(1), numba.float64),
    *(floats(2, written=True), floats(3, written=True), floats(3, written=True)),
    makes_arrays=False,
)
def place_stencils(
    points: Array,
    lengths: Array,
    lower: Array,
    upper: Array,
    axes: Index,
    least_spacings: float,
    steps: Array,
    trials: Array,
    distances: Array,
) -> None:
    """Fill ``steps``, (point, d), ``trials``, (point, trial, d), and ``distances``, (3, point, axis).

    Those are in steps: from the centre to the point, and from the point to the lower and to the upper bound.
    """
    n, last = len(axes), trials.shape[1] - 1
    for i in range(len(points)):
        for axis in range(points.shape[1]):
            steps[i, axis] = 0.0
            for trial in range(last + 1):
                trials[i, trial, axis] = min(max(points[i, axis], lower[axis]), upper[axis])
        for a in range(n):
            axis = axes[a]
            x, low, high = points[i, axis], lower[axis], upper[axis]
            step = min(max(lengths[i, axis], least_spacings * np.spacing(abs(x))), (high - low) / 2)
            centre = min(max(x, low + step), high - step)
            steps[i, axis] = step
            distances[0, i, a] = (x - centre) / step
            distances[1, i, a] = abs(x - low) / step
            distances[2, i, a] = abs(high - x) / step
            for trial in range(last):
                trials[i, trial, axis] = centre
            trials[i, 1 + a, axis] = min(centre + step, high)
            trials[i, 1 + n + a, axis] = max(centre - step, low)
        pair = 1 + 2 * n
        for a in range(n):
            for b in range(a + 1, n):
                trials[i, pair, axes[a]] = trials[i, 1 + a, axes[a]]
                trials[i, pair, axes[b]] = trials[i, 1 + b, axes[b]]
                pair += 1


@kernel(floats(3), floats(2), floats(3, written=True), floats(4, written=True), makes_arrays=False)
def fit_quadratics(heights: Array, off_centre: Array, gradients: Array, hessians: Array) -> None:
    """From ``heights``, (point, trial, function), to (point, axis, function) and (point, axis, axis, function)."""
    count, n, functions = gradients.shape
    for i in range(count):
        for f in range(functions):
            middle, pair = heights[i, 0, f], 1 + 2 * n
            for a in range(n):
                up, down = heights[i, 1 + a, f], heights[i, 1 + n + a, f]
                gradients[i, a, f] = (up - down) / 2
                hessians[i, a, a, f] = up + down - 2 * middle
                for b in range(a + 1, n):
                    mixed = heights[i, pair, f] - up - heights[i, 1 + b, f] + middle
                    hessians[i, a, b, f] = hessians[i, b, a, f] = mixed
                    pair += 1
            for a in range(n):  # from the centre to the point
                for b in range(n):
                    gradients[i, a, f] += hessians[i, a, b, f] * off_centre[i, b]


@kernel(floats(1), floats(2), floats(3), numba.float64, floats(2, written=True), makes_arrays=False)
def add_within_points(weights: Array, slopes: Array, curvatures: Array, damping: float, hessian: Array) -> None:
    """Add the Hessian of −Σ wᵢ·h(xᵢ), by each point's coordinates and then its weight, with damping·|wᵢ·∇h| on the
    diagonal."""
    count, n = slopes.shape
    for i in range(count):
        first = i * (n + 1)
        for a in range(n):
            for b in range(n):
                hessian[first + a, first + b] -= weights[i] * curvatures[i, a, b]
            hessian[first + a, first + a] += damping * abs(weights[i] * slopes[i, a])
            hessian[first + a, first + n] -= slopes[i, a]
            hessian[first + n, first + a] -= slopes[i, a]
