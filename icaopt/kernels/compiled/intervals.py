"""Arithmetic on intervals, rounded outward. An interval is a pair (low, high); its ends may be infinite.

The rounding error of a sum, a product, a quotient or a root is itself a float, and can be found exactly. An end is
moved outward only if that error says so, and an exact result stays exact: x − 0.3 is 0 at x = 0.3, as a comparison
needs. `UNKNOWN` stands for a value that may be undefined.

References: Moore, Kearfott and Cloud (2009), Introduction to Interval Analysis; Ogita, Rump and Oishi (2005), SIAM
Journal on Scientific Computing 26, 1955-1988, for the exact errors.
"""

import math
import sys
from typing import Any

import numba
from numba.extending import intrinsic

from icaopt.kernels.compiled.building import helper

Interval = tuple[float, float]

UNKNOWN = (math.nan, math.nan)
SPACING = 2.0**-52  # no two neighbouring floats are farther apart than this share of either
LEAST = math.ulp(0.0)
LARGEST = sys.float_info.max
NEAR_UNDERFLOW = 1e-280  # below this, a rounding error may itself be lost


@intrinsic
def _fused(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once."""
    return numba.float64(numba.float64, numba.float64, numba.float64), lambda _, builder, __, given: builder.fma(*given)


@helper
def below(x: float) -> float:
    """A float below any number that rounds to x."""
    x = LARGEST if x > LARGEST else x  # NaN stays
    return x - max(abs(x) * SPACING, LEAST)


@helper
def above(x: float) -> float:
    return -below(-x)


@helper
def sum_down(a: float, b: float) -> float:
    total = a + b
    from_b = total - a
    error = (a - (total - from_b)) + (b - from_b)
    return total if error >= 0 else below(total)


@helper
def sum_up(a: float, b: float) -> float:
    return -sum_down(-a, -b)


@helper
def _product_down(a: float, b: float) -> float:
    """An infinite end is never reached, so 0·∞ is 0."""
    if a == 0 or b == 0:
        return 0.0
    product = a * b
    if abs(product) > NEAR_UNDERFLOW and _fused(a, b, -product) >= 0:
        return product
    return max(below(product), 0.0) if (a > 0) == (b > 0) else below(product)


@helper
def _quotient_down(a: float, b: float) -> float:
    """For b ≥ 0."""
    if a == 0:
        return 0.0
    quotient = a / abs(b)
    if min(abs(a), abs(quotient)) > NEAR_UNDERFLOW and _fused(-quotient, b, a) >= 0:
        return quotient
    return max(below(quotient), 0.0) if a > 0 else below(quotient)


@helper
def exactly(x: float) -> Interval:
    return x, x


@helper
def negative(a: Interval) -> Interval:
    return -a[1], -a[0]


@helper
def plus(a: Interval, b: Interval) -> Interval:
    return sum_down(a[0], b[0]), sum_up(a[1], b[1])


@helper
def minus(a: Interval, b: Interval) -> Interval:
    return plus(a, negative(b))


@helper
def is_known(a: Interval) -> bool:
    return a[0] <= a[1]


@helper
def times(a: Interval, b: Interval) -> Interval:
    if not (is_known(a) and is_known(b)):
        return UNKNOWN
    if a[1] <= 0:
        a, b = negative(a), negative(b)
    if a[0] >= 0:
        return _product_down(a[1] if b[0] < 0 else a[0], b[0]), -_product_down(a[1] if b[1] > 0 else a[0], -b[1])
    least, most = min(b[0], 0.0), max(b[1], 0.0)
    low = min(_product_down(a[0], most), _product_down(a[1], least))
    high = -min(_product_down(-a[0], least), _product_down(-a[1], most))
    return low, high


@helper
def over(a: Interval, b: Interval) -> Interval:
    """The divisor may touch 0, but neither cross it nor be it."""
    if b[1] <= 0:
        a, b = negative(a), negative(b)
    if not (is_known(a) and b[0] >= 0 and b[1] > 0):
        return UNKNOWN
    return _quotient_down(a[0], b[1] if a[0] >= 0 else b[0]), -_quotient_down(-a[1], b[0] if a[1] > 0 else b[1])


@helper
def size(a: Interval) -> float:
    return max(-a[0], a[1])


@helper
def squared(a: Interval) -> Interval:
    sizes = (0.0, size(a)) if a[0] < 0 < a[1] else a
    return times(sizes, sizes)


@helper
def root(a: Interval) -> Interval:
    """Of the part that is not negative."""
    if not a[1] >= 0:
        return UNKNOWN
    least = max(a[0], 0.0)
    low, high = math.sqrt(least), math.sqrt(a[1])
    low_is_safe = least == 0 or (least > NEAR_UNDERFLOW and _fused(low, low, -least) <= 0)
    high_is_safe = a[1] == 0 or (a[1] > NEAR_UNDERFLOW and _fused(high, high, -a[1]) >= 0)
    return low if low_is_safe else below(low), high if high_is_safe else above(high)


@helper
def centre_and_radius(a: Interval) -> tuple[float, float]:
    """Of a ball that holds it."""
    if a[0] == a[1]:
        return a[0], 0.0
    centre = a[0] / 2 + a[1] / 2
    if not abs(centre) < math.inf:
        return 0.0, math.inf
    return centre, max(sum_up(a[1], -centre), sum_up(centre, -a[0]))
