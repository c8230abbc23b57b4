"""The polynomial of a step, in Chebyshev's basis. Its argument is the share of the step that has passed."""

import math

import numpy as np

from icaopt.arrays import Array
from icaopt.kernels.compiled.building import helper, inlined
from icaopt.kernels.compiled.collocation import times
from icaopt.kernels.compiled.stage_vectors import put, row, total
from icaopt.kernels.radau import PAIRS, STAGES, TERMS, TO_CHEBYSHEV

SIGNS_AT_THE_START = np.tile([-1.0, 1.0], PAIRS)
NOWHERE = 2.0  # a share beyond the step
MOST_STRIDES = 400
NEWTON_STEPS = 6


@inlined
def fit(start: float, increments: Array, i: int, coefficients: Array) -> None:
    """From row i of ``increments``. At the start, Chebyshev's polynomials are 1 and −1 in turn."""
    higher = times(increments, i, TO_CHEBYSHEV)
    put(coefficients[1:], 0, higher)
    coefficients[0] = start - total(higher * row(SIGNS_AT_THE_START, 0))


@helper
def value_and_slope(coefficients: Array, share: float) -> tuple[float, float]:
    """By Clenshaw's recurrence, and by its derivative."""
    x = 2 * share - 1
    b1, b2, d1, d2 = 0.0, 0.0, 0.0, 0.0
    for k in range(STAGES, 0, -1):
        d1, d2 = 2 * b1 + 2 * x * d1 - d2, d1
        b1, b2 = coefficients[k] + 2 * x * b1 - b2, b1
    return coefficients[0] + x * b1 - b2, 2 * (b1 + x * d1 - d2)


@helper
def first_passage(coefficients: Array, level: float, sense: float, margin: float) -> tuple[float, bool]:
    """The first share at which the polynomial is about ``margin`` beyond ``level``, or `NOWHERE`.

    It passes upwards for a ``sense`` of 1, and downwards for −1. Also returned is whether it has been clear of the
    level before. No passage is missed, however brief: each stride is one within which the greatest possible
    curvature, Σ|cₖ|·k²(k² − 1)·4/3 by Markov's inequality, cannot close the gap.
    """
    reach, curvature = 0.0, 0.0
    for k in range(1, TERMS):
        reach += abs(coefficients[k])
        curvature += abs(coefficients[k]) * (k * k * (k * k - 1) * 4 / 3)
    if sense * (level - coefficients[0]) + margin / 2 >= reach:
        return NOWHERE, True
    share, was_clear = 0.0, False
    for _ in range(MOST_STRIDES):
        value, slope = value_and_slope(coefficients, share)
        gap, approach = sense * (level - value) + margin, sense * slope
        if gap < margin / 2:
            return share, was_clear
        was_clear = was_clear or gap > 2 * margin
        if share == 1:
            return NOWHERE, was_clear
        root = math.hypot(approach, math.sqrt(2 * curvature) * math.sqrt(gap))
        stride = 2 * gap / (approach + root) if approach > 0 or curvature == 0 else (root - approach) / curvature
        share = min(1.0, share + stride)
    return -share, was_clear  # undecided: the step must be shorter


@helper
def root_before(coefficients: Array, level: float, share: float) -> float:
    """The passage of the level itself, from a share just after it."""
    root = share
    for _ in range(NEWTON_STEPS):
        value, slope = value_and_slope(coefficients, root)
        if slope != 0:
            root = min(max(root - (value - level) / slope, 0.0), share)
    return root
