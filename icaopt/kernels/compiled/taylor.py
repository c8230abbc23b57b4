"""Taylor forms: a polynomial, and a radius within which a function stays of it all over a box.

The box is mapped onto [−1, 1]ᵈ, so no monomial exceeds 1 in size. Terms beyond the order, and every rounding error of
the coefficients, go into the radius. Where terms cancel, they cancel in the polynomial; plain intervals would add their
widths. Each form also keeps a plain interval, which is the better on a wide box, and all that is left at a pole.

A form is one row of an array of registers, laid out as below.

Reference: Makino and Berz (2003), Taylor models and other validated functional inclusion methods, International
Journal of Pure and Applied Mathematics 4, 379-456.
"""

import math

import numpy as np

from icaopt.arrays import Array
from icaopt.kernels.compiled import elementary, intervals
from icaopt.kernels.compiled.building import helper
from icaopt.kernels.compiled.intervals import SPACING, Interval, exactly
from icaopt.kernels.monomials import HIGHEST_ORDER, Monomials
from icaopt.kernels.operations import BLAME, COEFFICIENTS, DEGREE, HIGH, LOW, NORMS, RADIUS, SCRATCH

# These bear on validity. A sum of n floats of one sign is off by at most n·SPACING/2 of itself.
SUMMING_ERROR = 1e-13  # of a norm or a radius, which have fewer than 900 terms
PRODUCT_ERROR = 2**HIGHEST_ORDER * SPACING  # of a product's coefficient, against the sizes of its terms
NEAR_UNDERFLOW = 1e-250  # a smaller form pays this much more ...
UNDERFLOW_ERROR = 1e-305  # ... for the terms that may be lost

MOST_BLAME = 1e100
INNER, POWER, NEXT_POWER = np.arange(SCRATCH)  # registers
EXPONENT_BITS = 0x7FF << 52


@helper
def span(r: Array, a: int) -> Interval:
    return r[a, LOW], r[a, HIGH]


@helper
def _count(r: Array, a: int, terms: Monomials) -> int:
    """Of the coefficients in use."""
    return terms.starts[int(r[a, DEGREE]) + 1]


@helper
def variation(r: Array, a: int) -> float:
    """The sum of the sizes of all coefficients but the constant one."""
    total = 0.0
    for degree in range(1, int(r[a, DEGREE]) + 1):
        total += r[a, NORMS + degree]
    return total


@helper
def set_interval(r: Array, out: int, value: Interval, axes: int) -> None:
    """A form of degree 0."""
    r[out, LOW], r[out, HIGH] = value
    r[out, COEFFICIENTS], r[out, RADIUS] = intervals.centre_and_radius(value)
    r[out, NORMS], r[out, DEGREE] = abs(r[out, COEFFICIENTS]), 0
    for axis in range(axes):
        r[out, BLAME + axis] = 0.0


@helper
def set_variable(r: Array, out: int, value: Interval, axis: int, axes: int) -> None:
    """centre + half·δ, where δ runs from −1 to 1 along this axis of the box."""
    set_interval(r, out, value, axes)
    half = value[1] / 2 - value[0] / 2
    for other in range(axes):
        r[out, COEFFICIENTS + 1 + other] = half if other == axis else 0.0
    r[out, NORMS + 1], r[out, DEGREE] = half, 1
    r[out, RADIUS] = 2 * SPACING * intervals.size(value) + UNDERFLOW_ERROR


@helper
def copy(r: Array, out: int, a: int, terms: Monomials) -> None:
    for entry in range(COEFFICIENTS + _count(r, a, terms)):
        r[out, entry] = r[a, entry]


@helper
def _finish(r: Array, out: int, terms: Monomials) -> None:
    """Work out the norms, and round the radius up."""
    row, total = r[out, COEFFICIENTS:], r[out, RADIUS]
    for degree in range(int(r[out, DEGREE]) + 1):
        norm = 0.0
        for i in range(np.uint64(terms.starts[degree]), np.uint64(terms.starts[degree + 1])):
            norm += abs(row[i])
        r[out, NORMS + degree] = norm * (1 + SUMMING_ERROR)
        total += norm
    r[out, RADIUS] = r[out, RADIUS] * (1 + SUMMING_ERROR) + (UNDERFLOW_ERROR if total < NEAR_UNDERFLOW else 0.0)


@helper
def add_multiple(r: Array, out: int, a: int, multiple: Interval, terms: Monomials) -> None:
    """out += multiple·a. This and `multiply` leave the plain interval to `settle`."""
    factor, factor_error = intervals.centre_and_radius(multiple)
    target, source, count = r[out, COEFFICIENTS:], r[a, COEFFICIENTS:], _count(r, a, terms)
    for i in range(_count(r, out, terms), count):
        target[i] = 0.0
    for i in range(np.uint64(count)):
        target[i] += factor * source[i]

    own_size, added_size = r[out, NORMS] + variation(r, out), r[a, NORMS] + variation(r, a)
    rounding = SPACING * (own_size + 2 * abs(factor) * added_size)
    r[out, RADIUS] += abs(factor) * r[a, RADIUS] + factor_error * (added_size + r[a, RADIUS]) + rounding
    r[out, DEGREE] = max(r[out, DEGREE], r[a, DEGREE])
    for axis in range(terms.axes):
        r[out, BLAME + axis] += abs(factor) * r[a, BLAME + axis]
    _finish(r, out, terms)


@helper
def multiply(r: Array, out: int, a: int, b: int, terms: Monomials) -> None:
    """(P ± r)(Q ± s) = PQ ± (|P|·s + |Q|·r + r·s), with the terms of PQ beyond the order in the radius too."""
    if r[a, DEGREE] > r[b, DEGREE]:
        a, b = b, a
    degree_a, degree_b = int(r[a, DEGREE]), int(r[b, DEGREE])
    target, first, second = r[out, COEFFICIENTS:], r[a, COEFFICIENTS:], r[b, COEFFICIENTS:]
    r[out, DEGREE] = min(degree_a + degree_b, terms.order)
    constant, count_b = first[0], _count(r, b, terms)
    for j in range(np.uint64(count_b)):
        target[j] = constant * second[j]
    for j in range(count_b, _count(r, out, terms)):
        target[j] = 0.0
    dropped = 0.0
    for degree in range(1, degree_a + 1):
        kept_degree = min(degree_b, terms.order - degree)
        kept = np.uint64(terms.starts[kept_degree + 1])
        for i in range(terms.starts[degree], terms.starts[degree + 1]):
            coefficient, places = first[i], terms.products[i]
            if coefficient != 0:
                for j in range(kept):
                    target[places[j]] += coefficient * second[j]
        for other in range(kept_degree + 1, degree_b + 1):
            dropped += r[a, NORMS + degree] * r[b, NORMS + other]

    change_a, change_b = variation(r, a), variation(r, b)
    size_a, size_b = r[a, NORMS] + change_a, r[b, NORMS] + change_b
    rounding = SPACING * size_a * size_b + PRODUCT_ERROR * change_a * size_b + PRODUCT_ERROR * size_a * change_b
    r[out, RADIUS] = size_a * r[b, RADIUS] + (size_b + r[b, RADIUS]) * r[a, RADIUS] + dropped + rounding
    for axis in range(terms.axes):
        r[out, BLAME + axis] = (size_a + r[a, RADIUS]) * r[b, BLAME + axis] + (size_b + r[b, RADIUS]) * r[
            a, BLAME + axis
        ]
    if dropped > 0:
        share_a = change_a * size_b / (change_a * size_b + change_b * size_a)
        _blame(r, out, a, dropped * share_a, terms.axes)
        _blame(r, out, b, dropped * (1 - share_a), terms.axes)
    _finish(r, out, terms)


@helper
def compose(r: Array, out: int, operation: int, a: int, parameter: float, terms: Monomials, series: Array) -> None:
    """f(u) = Σ cₖ·vᵏ + remainder, where v = (u − centre)/ρ, and ρ is a power of 2 near the reach of u."""
    argument = elementary.where_defined(operation, span(r, a))
    value = elementary.range_of(operation, argument, parameter) if intervals.is_known(argument) else intervals.UNKNOWN
    centre = min(max(r[a, COEFFICIENTS], argument[0]), argument[1])
    offsets = intervals.minus(argument, exactly(centre))
    scale = np.int64(np.float64(intervals.size(offsets)).view(np.int64) & EXPONENT_BITS).view(np.float64)
    if r[a, DEGREE] == 0 or not (NEAR_UNDERFLOW < scale < math.inf and intervals.size(value) < math.inf):
        set_unresolved(r, out, value, a, a, terms.axes)
        return
    reach = intervals.over(offsets, exactly(scale))  # of v

    if elementary.has_derivatives_of_one_sign(operation):
        order = terms.order
        elementary.series(operation, exactly(centre), parameter, scale, order, series)
        remainder = _remainder_from_the_ends(operation, argument, parameter, centre, scale, order, series)
    else:  # Lagrange's: the next coefficient, anywhere on the interval
        order = elementary.highest_order(operation, terms.order + 1) - 1
        elementary.series(operation, argument, parameter, scale, order + 1, series)
        remainder = series[order + 1, 0], series[order + 1, 1]
        for _ in range(order + 1):
            remainder = intervals.times(remainder, reach)
        elementary.series(operation, exactly(centre), parameter, scale, order, series)

    set_interval(r, INNER, exactly(0.0), terms.axes)
    copy(r, POWER, a, terms)
    shifted = intervals.minus(exactly(r[a, COEFFICIENTS]), exactly(centre))
    r[POWER, COEFFICIENTS], error = intervals.centre_and_radius(shifted)
    r[POWER, RADIUS] += error
    _finish(r, POWER, terms)
    add_multiple(r, INNER, POWER, exactly(1 / scale), terms)

    set_interval(r, out, intervals.plus((series[0, 0], series[0, 1]), remainder), terms.axes)
    _blame(r, out, a, r[out, RADIUS], terms.axes)
    power = INNER
    for k in range(1, order + 1):
        add_multiple(r, out, power, (series[k, 0], series[k, 1]), terms)
        if k < order:
            following = NEXT_POWER if power == POWER else POWER
            multiply(r, following, power, INNER, terms)
            power = following
    settle(r, out, value, a, a, terms.axes)


@helper
def _remainder_from_the_ends(
    operation: int, argument: Interval, parameter: float, centre: float, scale: float, order: int, series: Array
) -> Interval:
    """If the next derivative keeps its sign, the remainder is monotone on each side of the centre, where it is 0."""
    low, high = 0.0, 0.0
    for end in argument:
        v = intervals.over(intervals.minus(exactly(end), exactly(centre)), exactly(scale))
        polynomial = series[order, 0], series[order, 1]
        for k in range(order - 1, -1, -1):
            polynomial = intervals.plus(intervals.times(polynomial, v), (series[k, 0], series[k, 1]))
        there = intervals.minus(elementary.range_of(operation, exactly(end), parameter), polynomial)
        if not intervals.is_known(there):
            return intervals.UNKNOWN
        low, high = min(low, there[0]), max(high, there[1])
    return low, high


@helper
def settle(r: Array, out: int, value: Interval, a: int, b: int, axes: int) -> None:
    """Give a new form its plain interval, which is ``value`` or less. If that is the narrower, it takes over."""
    reach = (variation(r, out) + r[out, RADIUS]) * (1 + SUMMING_ERROR)
    centre = r[out, COEFFICIENTS]
    if not (abs(centre) + reach < math.inf and r[out, RADIUS] < value[1] / 2 - value[0] / 2):
        set_unresolved(r, out, value, a, b, axes)
        return
    r[out, LOW] = max(value[0], intervals.below(centre - reach))
    r[out, HIGH] = min(value[1], intervals.above(centre + reach))


# ---- Blame: the part of a radius that each axis has caused. It only chooses where to cut a box, so it is rough.


@helper
def set_unresolved(r: Array, out: int, value: Interval, a: int, b: int, axes: int) -> None:
    """A plain interval, whose width is put down to the axes along which ``a`` and ``b`` vary."""
    set_interval(r, out, value, axes)
    if axes and r[out, RADIUS] > SUMMING_ERROR * r[out, NORMS]:  # rounding has no axis
        amount = min(r[out, RADIUS], MOST_BLAME)
        width_a, width_b = _relative_width(r, a), _relative_width(r, b)
        _blame(r, out, a, amount * width_a / (width_a + width_b), axes)
        _blame(r, out, b, amount * width_b / (width_a + width_b), axes)


@helper
def _relative_width(r: Array, a: int) -> float:
    """A form that is not finite counts as by far the widest."""
    if not r[a, RADIUS] < math.inf:
        return 1 / SPACING
    return (r[a, HIGH] - r[a, LOW]) / (intervals.size(span(r, a)) + UNDERFLOW_ERROR) + SPACING


@helper
def influence(r: Array, a: int, axis: int) -> float:
    slope = abs(r[a, COEFFICIENTS + 1 + axis]) if r[a, DEGREE] > 0 else 0.0
    return slope + r[a, BLAME + axis]


@helper
def _blame(r: Array, out: int, a: int, amount: float, axes: int) -> None:
    total = 0.0
    for axis in range(axes):
        total += influence(r, a, axis)
    if total > 0 and amount > 0:
        for axis in range(axes):
            r[out, BLAME + axis] += influence(r, a, axis) / total * amount
