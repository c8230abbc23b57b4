"""An upper bound on a Taylor form over its box, or over the part of the box where some conditions hold.

1. Conditions g ≤ 0 or g = 0 are priced: where they hold, h ≤ h − Σ λ·g, for any λ that is ≥ 0 on the inequalities.
2. Along an axis on which the polynomial is monotone, its maximum lies on a face, so that variable is fixed.
3. Of what is left, each variable's parabola is maximised exactly, and every other term is taken at its largest.
4. Adding a square can only raise it. Squares that cancel its concave part give a second bound, which is the better
   one around a peak.

Reference: Makino and Berz (2005), Verified global optimization with Taylor model based range bounders, WSEAS
Transactions on Computers 4, 1611-1618, for steps 2 and 4.
"""

import math

from icaopt.arrays import Array
from icaopt.kernels.compiled import taylor
from icaopt.kernels.compiled.building import helper
from icaopt.kernels.compiled.intervals import above
from icaopt.kernels.compiled.taylor import SUMMING_ERROR, UNDERFLOW_ERROR
from icaopt.kernels.monomials import Monomials
from icaopt.kernels.operations import COEFFICIENTS, DEGREE, NORMS, RADIUS

PRICING_SWEEPS = 3
FARTHEST_VERTEX = 4.0  # half-widths; the square of a parabola whose vertex is farther out is not completed


@helper
def upper_bound(r: Array, a: int, level: float, terms: Monomials, scratch: Array, loose: Array) -> float:
    """It is not improved once it is below ``level``. ``loose`` gets each axis's part in what may be too much."""
    polynomial, line = scratch[0], scratch[1]
    count, change = terms.starts[terms.order + 1], taylor.variation(r, a)
    used = terms.starts[int(r[a, DEGREE]) + 1]
    for i in range(count):
        polynomial[i] = r[a, COEFFICIENTS + i] if i < used else 0.0
    margin = r[a, RADIUS] + 4 * SUMMING_ERROR * (r[a, NORMS] + change) + UNDERFLOW_ERROR
    bound = above(polynomial[0] + change + margin)
    if bound <= level or used == 1:
        return bound

    while _fix_a_monotone_variable(polynomial, terms):
        pass
    bound = above(_termwise_maximum(polynomial, terms) + margin)
    if bound <= level:
        return bound
    for i in range(terms.starts[2], count):
        for axis in range(terms.axes):
            is_in_a_parabola = i == terms.products[1 + axis, 1 + axis]
            if terms.exponents[i, axis] and not is_in_a_parabola:
                loose[axis] += abs(polynomial[i])
    added = _complete_squares(polynomial, terms, line)
    return min(bound, above(_termwise_maximum(polynomial, terms) + margin + SUMMING_ERROR * added))


@helper
def _fix_a_monotone_variable(polynomial: Array, terms: Monomials) -> bool:
    """Return whether there was one."""
    count = terms.starts[terms.order + 1]
    for axis in range(terms.axes):
        slope, other_slopes = polynomial[1 + axis], 0.0
        if slope == 0:
            continue
        for i in range(terms.starts[2], count):
            other_slopes += abs(polynomial[i]) * terms.exponents[i, axis]
        if abs(slope) > other_slopes * (1 + SUMMING_ERROR):
            for i in range(1, count):
                if terms.exponents[i, axis]:
                    changes_sign = slope < 0 and terms.exponents[i, axis] % 2 == 1
                    polynomial[terms.without[axis, i]] += -polynomial[i] if changes_sign else polynomial[i]
                    polynomial[i] = 0.0
            return True
    return False


@helper
def _termwise_maximum(polynomial: Array, terms: Monomials) -> float:
    total = 0.0
    for i in range(terms.starts[2], terms.starts[terms.order + 1]):
        is_even, is_in_a_parabola = True, False
        for axis in range(terms.axes):
            is_even &= terms.exponents[i, axis] % 2 == 0
            is_in_a_parabola |= i == terms.products[1 + axis, 1 + axis]
        if not is_in_a_parabola:
            total += max(polynomial[i], 0.0) if is_even else abs(polynomial[i])
    for axis in range(terms.axes):
        slope, bend = abs(polynomial[1 + axis]), polynomial[terms.products[1 + axis, 1 + axis]]
        has_its_vertex_inside = slope < -2 * bend
        total += slope * (slope / (-4 * bend)) if has_its_vertex_inside else slope + bend
    return polynomial[0] + total


@helper
def _complete_squares(polynomial: Array, terms: Monomials, line: Array) -> float:
    """For each b·δ² with b < 0, add −b·(δ + rest/2b)², where δ·rest holds the terms of up to second degree with δ.

    Return the size of all that was added, for its rounding.
    """
    added = 0.0
    for axis in range(terms.axes):
        own = 1 + axis
        bend, reach = polynomial[terms.products[own, own]], 0.0
        if not bend < 0:
            continue
        for i in range(1 + terms.axes):
            line[i] = 1.0 if i == own else polynomial[terms.products[own, i]] / (2 * bend)
            reach += abs(line[i])
        if not (abs(line[0]) < FARTHEST_VERTEX and reach < math.inf):
            continue
        for i in range(1 + terms.axes):
            for j in range(1 + terms.axes):
                polynomial[terms.products[i, j]] -= bend * line[i] * line[j]
        added -= bend * reach * reach
    return added


# ---- The prices λ. Any give a valid bound, so nothing below bears on validity.


@helper
def find_prices(r: Array, a: int, first: int, count: int, is_equality: Array, axes: int, prices: Array) -> None:
    """Those that give the linear part of a − Σ λ·g its lowest maximum, for the conditions g from register ``first``.

    That is a small linear programme. It is descended along single prices, and along pairs that keep one slope as it is.
    """
    for c in range(count):
        prices[c] = 0.0
    for _ in range(PRICING_SWEEPS if count > 1 else 1):
        for c in range(count):
            _descend(r, a, first, count, is_equality, axes, prices, c, c, 0.0)
            for other in range(c):
                for axis in range(axes):
                    if _slope(r, first + other, axis) != 0 and _slope(r, first + c, axis) != 0:
                        ratio = -_slope(r, first + c, axis) / _slope(r, first + other, axis)
                        _descend(r, a, first, count, is_equality, axes, prices, c, other, ratio)


@helper
def _slope(r: Array, a: int, axis: int) -> float:
    return r[a, COEFFICIENTS + 1 + axis] if r[a, DEGREE] > 0 else 0.0


@helper
def _priced_slope(r: Array, a: int, first: int, count: int, prices: Array, axis: int) -> float:
    slope = _slope(r, a, axis)
    for c in range(count):
        slope -= prices[c] * _slope(r, first + c, axis)
    return slope


@helper
def _priced_maximum(r: Array, a: int, first: int, count: int, axes: int, prices: Array) -> float:
    total = 0.0
    for c in range(count):
        total += abs(prices[c]) * r[first + c, RADIUS] - prices[c] * r[first + c, COEFFICIENTS]
    for axis in range(axes):
        total += abs(_priced_slope(r, a, first, count, prices, axis))
    return total


@helper
def _descend(
    r: Array,
    a: int,
    first: int,
    count: int,
    is_equality: Array,
    axes: int,
    prices: Array,
    c: int,
    other: int,
    ratio: float,
) -> None:
    """Move price ``c``, and ``other`` by ``ratio`` times as much, to the best place at which some slope vanishes."""
    lowest = _priced_maximum(r, a, first, count, axes, prices)
    for axis in range(axes):
        rate = _slope(r, first + c, axis) + ratio * _slope(r, first + other, axis)
        step = _priced_slope(r, a, first, count, prices, axis) / rate
        before = prices[c], prices[other]
        prices[c] += step
        prices[other] += ratio * step
        for moved in (c, other):
            if not is_equality[moved]:
                prices[moved] = max(prices[moved], 0.0)
        trial = _priced_maximum(r, a, first, count, axes, prices)
        if -math.inf < trial < lowest:
            lowest = trial
        else:
            prices[other], prices[c] = before[1], before[0]
