"""Moves the peaks of a prediction variance on quadratic models of the rows around them.

Near a peak the rows are f(u) = f + Σ uₐ·fₐ + ½·Σ uₐ·u_b·fₐ_b. The variance is v = ‖y(u)‖² with y = Wᵀf, and
Newton's method climbs it: ∇v = 2·yᵀyₐ and ∇²v = 2·(yₐᵀy_b + yᵀyₐ_b).
"""

import numba
import numpy as np

from icaopt.arrays import Array, Index
from icaopt.kernels.compiled.building import floats, integers, kernel

MAX_STEPS = 8
LEAST_GAIN = 1e-17  # relative; a step that promises less is not taken
LEAST_CURVATURE = 1e-9  # relative, and per feature length squared


@kernel(
    floats(4),
    floats(3),
    integers(1),
    floats(3),
    floats(2),
    numba.float64,
    floats(3, written=True),
    floats(2, written=True),
)
def climb_models(
    terms: Array, room: Array, owner: Index, unit: Array, diagonal: Array, reach: float, rows: Array, found: Array
) -> None:
    """``terms`` is (peak, term, response, p): f, each fₐ, and each fₐ_b. ``room`` is (peak, side, range).

    Each peak belongs to the matrix ``owner`` of a factor. Its y goes to ``rows``, (peak, response, p). ``found`` is
    (2, peak): the height, and the longest move along a range, which is infinite if the climb did not end.
    """
    peaks, count, responses, p = terms.shape
    n, size = room.shape[2], responses * p
    white, y, slopes = np.empty((count, size)), np.empty(size), np.empty((n, size))
    u, gradient, step, bend = np.empty(n), np.empty(n), np.empty(n), np.empty((n, n))
    for peak in range(peaks):
        node = owner[peak]
        for first in range(0, size, p):
            for i in range(p):
                for t in range(count):
                    white[t, first + i] = terms[peak, t, first // p, i]
                for j in range(i):
                    entry = unit[j, i, node]
                    for t in range(count):
                        white[t, first + i] -= entry * white[t, first + j]
            for i in range(p):
                inverse_root = 1 / np.sqrt(diagonal[i, node])
                for t in range(count):
                    white[t, first + i] *= inverse_root

        for a in range(n):
            u[a] = 0.0
        height, distance = 0.0, np.inf
        for _ in range(MAX_STEPS):
            height = 0.0
            for i in range(size):
                y[i] = white[0, i]
                for a in range(n):
                    slopes[a, i] = white[1 + a, i]
                    for b in range(n):
                        slopes[a, i] += u[b] * white[1 + n + a * n + b, i]
                    y[i] += u[a] * (white[1 + a, i] + slopes[a, i]) / 2
                height += y[i] * y[i]

            # Halves of ∇v and of −∇²v. The second is factored as L·D·Lᵀ, without the ranges that press on a bound.
            gain = 0.0
            for a in range(n):
                gradient[a] = 0.0
                for i in range(size):
                    gradient[a] += y[i] * slopes[a, i]
                is_pressed = u[a] >= room[peak, 1, a] if gradient[a] > 0 else u[a] <= -room[peak, 0, a]
                step[a] = 0.0 if is_pressed else gradient[a]
                for b in range(a + 1):
                    rest = 0.0
                    for i in range(size):
                        rest -= slopes[a, i] * slopes[b, i] + y[i] * white[1 + n + a * n + b, i]
                    for m in range(b):
                        rest -= bend[a, m] * bend[b, m] * bend[m, m]
                    if b < a:
                        bend[a, b] = 0.0 if is_pressed else rest / bend[b, b]
                        step[a] -= bend[a, b] * step[b]
                    else:  # a pivot is taken by its size, and limits the step to about the reach
                        bend[a, a] = (
                            1e300 if is_pressed else max(abs(rest), abs(step[a]) / reach, LEAST_CURVATURE * height)
                        )
                gain += step[a] * step[a] / bend[a, a]
            if not gain > LEAST_GAIN * height:
                distance = 0.0
                for a in range(n):
                    distance = max(distance, abs(u[a]))
                break
            for a in range(n - 1, -1, -1):
                step[a] /= bend[a, a]
                for b in range(a + 1, n):
                    step[a] -= bend[b, a] * step[b]
                u[a] = min(max(u[a] + step[a], -min(room[peak, 0, a], 2 * reach)), min(room[peak, 1, a], 2 * reach))

        found[0, peak], found[1, peak] = height, distance
        for i in range(size):
            rows[peak, i // p, i % p] = y[i]
