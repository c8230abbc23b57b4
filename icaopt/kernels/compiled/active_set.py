"""Many small convex quadratic programmes, by the primal active-set method.

Each minimises gᵀs + sᵀHs/2 within bounds that allow s = 0, and keeps the sum of its first few variables at 0. The
variables that are not held at a bound take the Newton step, as far as the first bound, which then holds its variable.
After a whole step, the held variable that pulls inward the most is let go.

Reference: Nocedal and Wright (2006), Numerical Optimization, chapter 16.
"""

import numba
import numpy as np

from icaopt.arrays import Array
from icaopt.kernels.compiled.building import floats, helper, kernel

# On the scale on which H has a unit diagonal. An inexact step only slows the method that takes it.
LEAST_PIVOT = 1e-14
LEAST_PULL = 1e-15
LEAST_DIAGONAL = 1e-100
CHANGES_PER_VARIABLE = 4


@helper
def _solve_twice(matrix: Array, first: Array, second: Array, count: int) -> None:
    """Overwrite the lower triangle by its Cholesky factor, and both right-hand sides by their solutions."""
    for i in range(count):
        for j in range(i + 1):
            rest = matrix[i, j]
            for m in range(j):
                rest -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = np.sqrt(max(rest, 0.0) + LEAST_PIVOT) if i == j else rest / matrix[j, j]
        for m in range(i):
            first[i] -= matrix[i, m] * first[m]
            second[i] -= matrix[i, m] * second[m]
        first[i] /= matrix[i, i]
        second[i] /= matrix[i, i]
    for i in range(count - 1, -1, -1):
        for m in range(i + 1, count):
            first[i] -= matrix[m, i] * first[m]
            second[i] -= matrix[m, i] * second[m]
        first[i] /= matrix[i, i]
        second[i] /= matrix[i, i]


@kernel(floats(2), floats(3), floats(2), floats(2), numba.int64, floats(2, written=True))
def minimise_each(gradients: Array, hessians: Array, lower: Array, upper: Array, summed: int, steps: Array) -> None:
    """``hessians`` is (problem, variable, variable), the rest (problem, variable). ``steps`` must come as zeros."""
    problems, size = gradients.shape
    matrix, scaled = np.empty((size, size)), np.empty((size, size))
    unit, in_sum, slope = np.empty(size), np.empty(size), np.empty(size)
    direction, of_sum = np.empty(size), np.empty(size)
    side, free = np.empty(size), np.empty(size, np.int64)  # +1 if held at the lower bound, −1 at the upper one
    for n in range(problems):
        step, low, high = steps[n], lower[n], upper[n]
        for i in range(size):
            # No step changes the sum, so curvature in that direction is free to add, and keeps H regular.
            unit[i] = 1 / np.sqrt(max(hessians[n, i, i], LEAST_DIAGONAL) + (i < summed))
            in_sum[i] = unit[i] if i < summed else 0.0
            slope[i] = gradients[n, i] * unit[i]
            side[i] = 1.0 if low[i] == 0 else -1.0 if high[i] == 0 else 0.0
            for j in range(i + 1):
                scaled[i, j] = scaled[j, i] = hessians[n, i, j] * unit[i] * unit[j] + in_sum[i] * in_sum[j]

        for _ in range(CHANGES_PER_VARIABLE * size):
            count = 0
            for i in range(size):
                if side[i] == 0:
                    free[count], direction[count], of_sum[count] = i, -slope[i], in_sum[i]
                    for b in range(count + 1):
                        matrix[count, b] = scaled[i, free[b]]
                    count += 1
            _solve_twice(matrix, direction, of_sum, count)
            excess, response = 0.0, 0.0
            for a in range(count):
                excess += in_sum[free[a]] * direction[a]
                response += in_sum[free[a]] * of_sum[a]
            multiplier = excess / response if response > 0 else 0.0
            if not np.isfinite(multiplier):
                break

            stride, blocking = 1.0, -1
            for a in range(count):
                i = free[a]
                direction[a] -= multiplier * of_sum[a]
                move = direction[a] * unit[i]
                room = (high[i] if move > 0 else low[i]) - step[i]
                if abs(room) < stride * abs(move):
                    stride, blocking = abs(room / move), a
            for a in range(count):
                step[free[a]] += stride * direction[a] * unit[free[a]]
                for j in range(size):
                    slope[j] += stride * direction[a] * scaled[free[a], j]
            if blocking >= 0:
                i = free[blocking]
                side[i] = -1.0 if direction[blocking] > 0 else 1.0
                step[i] = high[i] if direction[blocking] > 0 else low[i]
                continue

            strongest, released = LEAST_PULL, -1
            for i in range(size):
                pull = -side[i] * (slope[i] + multiplier * in_sum[i])
                if pull > strongest and low[i] < high[i]:
                    strongest, released = pull, i
            if released < 0:
                break
            side[released] = 0.0
