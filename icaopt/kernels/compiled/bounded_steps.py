"""Puts a quadratic model into the form of least squares; `kernels.bounded_steps` gives the algebra."""

import numba
import numpy as np

from icaopt.arrays import Array
from icaopt.kernels.compiled.building import floats, kernel


@kernel(
    *(floats(2), floats(2), floats(2), floats(1), numba.float64),
    *(floats(2, written=True), floats(2, written=True)),
    makes_arrays=False,
)
def choose_limits(
    gradient: Array, room_below: Array, room_above: Array, weights: Array, longest: float, inward: Array, room: Array
) -> None:
    """Fill ``inward`` and ``room``, which are (point, direction + 1) as the gradient is."""
    count, n = room_below.shape
    for i in range(count):
        for a in range(n):
            below, above = min(room_below[i, a], longest), min(room_above[i, a], longest)
            limit_is_above = gradient[i, a] < 0 if below == above else above < below
            inward[i, a] = -1.0 if limit_is_above else 1.0
            room[i, a] = above if limit_is_above else below
        inward[i, n], room[i, n] = 1.0, weights[i]


@kernel(
    *(floats(2), floats(1), floats(1), numba.float64),
    *(floats(1, written=True), floats(2, written=True)),
    makes_arrays=False,
)
def scale_to_unit_diagonal(
    hessian: Array, inward: Array, in_sum: Array, least_curvature: float, unit: Array, scaled: Array
) -> None:
    """No step changes the sum, so curvature in that direction is free to add, and keeps H regular."""
    size = len(unit)
    for i in range(size):
        curvature = abs(hessian[i, i] + 1) if in_sum[i] else abs(hessian[i, i]) + least_curvature
        unit[i] = inward[i] / np.sqrt(curvature)
    for i in range(size):
        for j in range(size):
            scaled[i, j] = (hessian[i, j] + in_sum[i] * in_sum[j]) * unit[i] * unit[j]


@kernel(
    *(floats(1), floats(2), floats(1), floats(1), floats(1), floats(1), numba.float64, numba.float64),
    *(floats(2, written=True), floats(1, written=True), floats(1, written=True)),
    makes_arrays=False,
)
def form_least_squares(
    eigenvalues: Array,
    vectors: Array,
    gradient: Array,
    unit: Array,
    start: Array,
    in_sum: Array,
    least_eigenvalue: float,
    heavy: float,
    matrix: Array,
    offset: Array,
    goal: Array,
) -> None:
    """Fill ``matrix`` with A and the heavy row, ``offset`` with A⁻ᵀg, and ``goal`` with A·u₀ − A⁻ᵀg."""
    size = len(unit)
    largest = 0.0
    for i in range(size):
        root = np.sqrt(max(abs(eigenvalues[i]), least_eigenvalue))
        offset[i] = 0.0
        for j in range(size):
            matrix[i, j] = root * vectors[j, i]
            offset[i] += vectors[j, i] * gradient[j] * unit[j] / root
        largest = max(largest, in_sum[i] * abs(unit[i]))
    for j in range(size):
        matrix[size, j] = heavy * unit[j] / largest if in_sum[j] else 0.0
    for i in range(size + 1):
        goal[i] = -offset[i] if i < size else 0.0
        for j in range(size):
            goal[i] += matrix[i, j] * start[j]
