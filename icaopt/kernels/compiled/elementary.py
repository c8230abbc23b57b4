"""The range of each elementary function on an interval, and of its Taylor coefficients f⁽ᵏ⁾·ρᵏ/k!.

A function is taken on the part of the interval where it is defined, since no setting lies elsewhere. Its values at the
ends come from floating point, and are widened by the errors below. A proof assumes those; the tests hold them against
mpmath.
"""

import math

import numpy as np

from icaopt.arrays import Array
from icaopt.kernels import operations as op
from icaopt.kernels.compiled import special
from icaopt.kernels.compiled.building import helper
from icaopt.kernels.compiled.intervals import (
    LARGEST,
    LEAST,
    UNKNOWN,
    Interval,
    above,
    below,
    exactly,
    minus,
    negative,
    over,
    plus,
    root,
    size,
    squared,
    times,
)

# Relative errors, all of which bear on validity. They stand here because numba's cache watches the kernels alone.
LIBRARY_ERROR = 2e-15  # exp, expm1, log, log1p, pow, sin, cos, asin, acos and atan: nine units in the last place
EXPIT_ERROR = 3 * LIBRARY_ERROR  # one exponential, which may count twice over, and a few roundings
ERFC_ERROR = 2e-14
SPECIAL_ERROR = 1e-12  # lgamma, polygamma, the normal quantile and Lambert's W; near a root, it is absolute too
UNDERFLOW_ERROR = 16 * LEAST  # absolute

# Those special functions are enclosed within these limits only.
LEAST_GAMMA_ARGUMENT = 1e-6
LARGEST_GAMMA_ARGUMENT = 1e8
HIGHEST_POLYGAMMA_ORDER = 30
LEAST_PROBABILITY = 1e-290
LEAST_LAMBERT_ARGUMENT = -0.36

LOWEST_LOG_GAMMA = -0.12148629053585  # it lies between these two arguments:
BEFORE_LOWEST_LOG_GAMMA, AFTER_LOWEST_LOG_GAMMA = 1.4616, 1.4617
PHASE_SLACK = 1e-9  # periods; a wave's crest counts as inside an interval that ends so near to it
LARGEST_PHASE = 1e5  # periods; beyond, rounding could exceed that slack
ORDER_OF_INVERSES = 3  # the quantile and Lambert's W have their derivatives written out up to this

EXPIT_POLYNOMIALS = np.array(  # for each derivative from the first, by rising power
    [
        [1, 0, 0, 0],
        [1, 0, 0, 0],
        [1, -6, 0, 0],
        [1, -12, 0, 0],
        [1, -30, 120, 0],
        [1, -60, 360, 0],
        [1, -126, 1680, -5040],
    ],
    float,
)

ONE = (1.0, 1.0)
ROOT_OF_HALF = (0.7071067811865475, 0.7071067811865476)
ROOT_OF_TWO_PI = (2.5066282746310002, 2.5066282746310007)


@helper
def _widened(low: float, high: float, relative: float, absolute: float) -> Interval:
    """An end that is exactly 0 stays, unless there is an ``absolute`` error."""
    low, high = min(low, LARGEST), max(high, -LARGEST)
    if low != 0 or absolute:
        low = below(low - (abs(low) * relative + absolute + UNDERFLOW_ERROR))
    if high != 0 or absolute:
        high = above(high + (abs(high) * relative + absolute + UNDERFLOW_ERROR))
    return low, high


@helper
def _positive(low: float, high: float, relative: float) -> Interval:
    """For a function that is 0 only by underflow."""
    low, high = _widened(low, high, relative, LEAST)
    return max(low, 0.0), high


@helper
def _exp(x: Interval) -> Interval:
    low, high = _positive(math.exp(x[0]), math.exp(x[1]), LIBRARY_ERROR)
    return max(low, 1.0) if x[0] >= 0 else low, min(high, 1.0) if x[1] <= 0 else high


@helper
def _power(x: Interval, exponent: float) -> Interval:
    if exponent < 0 and x[1] == 0:
        return UNKNOWN
    at_low, at_high = math.pow(x[0], exponent), math.pow(x[1], exponent)
    return _positive(min(at_low, at_high), max(at_low, at_high), LIBRARY_ERROR)


@helper
def _wave(x: Interval, is_sine: bool) -> Interval:
    first, last = x[0] / (2 * math.pi) - (0.25 if is_sine else 0), x[1] / (2 * math.pi) - (0.25 if is_sine else 0)
    if not max(abs(first), abs(last)) < LARGEST_PHASE:
        return -1.0, 1.0
    at_low, at_high = (math.sin(x[0]), math.sin(x[1])) if is_sine else (math.cos(x[0]), math.cos(x[1]))
    low, high = _widened(min(at_low, at_high), max(at_low, at_high), LIBRARY_ERROR, 0.0)
    holds_a_crest = math.floor(last + PHASE_SLACK) >= first - PHASE_SLACK
    holds_a_trough = math.floor(last + PHASE_SLACK + 0.5) >= first - PHASE_SLACK + 0.5
    return -1.0 if holds_a_trough else max(low, -1.0), 1.0 if holds_a_crest else min(high, 1.0)


@helper
def _expit_and_slope(x: float) -> tuple[float, float]:
    """σ and σ·(1 − σ), from an exponential that cannot overflow."""
    odds = math.exp(-abs(x))
    larger = 1 / (1 + odds)
    return larger if x >= 0 else odds * larger, odds * larger * larger


@helper
def _expit(x: Interval) -> Interval:
    low, high = _positive(_expit_and_slope(x[0])[0], _expit_and_slope(x[1])[0], EXPIT_ERROR)
    return low, min(high, 1.0)


@helper
def _normal(x: Interval) -> Interval:
    """Φ(x) = erfc(−x/√2)/2."""
    least, most = times(negative(x), ROOT_OF_HALF)
    low, high = _positive(math.erfc(most) / 2, math.erfc(least) / 2, ERFC_ERROR)
    return low, min(high, 1.0)


@helper
def _normal_density(x: Interval) -> Interval:
    return over(_exp(times(squared(x), (-0.5, -0.5))), ROOT_OF_TWO_PI)


@helper
def _polygamma(x: Interval, order: float) -> Interval:
    """Of order −1 it is log Γ. Any other is monotone."""
    if x[0] < LEAST_GAMMA_ARGUMENT or x[1] > LARGEST_GAMMA_ARGUMENT or order > HIGHEST_POLYGAMMA_ORDER:
        return UNKNOWN
    if order < 0:
        at_low, at_high = math.lgamma(x[0]), math.lgamma(x[1])
    else:
        at_low, at_high = special.polygamma(order, x[0]), special.polygamma(order, x[1])
    turns = order < 0 and x[0] < AFTER_LOWEST_LOG_GAMMA and x[1] > BEFORE_LOWEST_LOG_GAMMA
    low = LOWEST_LOG_GAMMA if turns and x[0] < x[1] else min(at_low, at_high)
    return _widened(low, max(at_low, at_high), SPECIAL_ERROR, SPECIAL_ERROR if order <= 0 else LEAST)


@helper
def _quantile(p: Interval) -> Interval:
    low = -math.inf if p[0] < LEAST_PROBABILITY else special.normal_quantile(p[0])
    return _widened(low, special.normal_quantile(max(p[1], LEAST_PROBABILITY)), SPECIAL_ERROR, SPECIAL_ERROR)


@helper
def _lambert(x: Interval) -> Interval:
    if x[0] < LEAST_LAMBERT_ARGUMENT:
        return UNKNOWN
    high = special.lambert(x[1], 0.0) if x[1] < math.inf else math.inf
    return _widened(special.lambert(x[0], 0.0), high, SPECIAL_ERROR, 0.0)


@helper
def where_defined(operation: int, x: Interval) -> Interval:
    """The part of ``x`` in a function's domain, with its ends."""
    low, high = -math.inf, math.inf
    if operation in (op.SQRT, op.LOG, op.POWER, op.QUANTILE):
        low = 0.0
    if operation in (op.LOG1P, op.ARCSIN, op.ARCCOS):
        low = -1.0
    if operation in (op.QUANTILE, op.ARCSIN, op.ARCCOS):
        high = 1.0
    return (max(x[0], low), min(x[1], high)) if x[0] <= high and x[1] >= low else UNKNOWN


@helper
def range_of(operation: int, x: Interval, parameter: float) -> Interval:
    """For ``x`` within `where_defined`. The ``parameter`` is a power's exponent, or polygamma's order."""
    low, high = x
    if operation == op.EXP:
        return _exp(x)
    if operation == op.RECIPROCAL:
        return over(ONE, x)
    if operation == op.SQRT:
        return root(x)
    if operation == op.POWER:
        return _power(x, parameter)
    if operation in (op.SIN, op.COS):
        return _wave(x, operation == op.SIN)
    if operation == op.EXPIT:
        return _expit(x)
    if operation == op.NDTR:
        return _normal(x)
    if operation == op.POLYGAMMA:
        return _polygamma(x, parameter)
    if operation == op.QUANTILE:
        return _quantile(x)
    if operation == op.LAMBERT:
        return _lambert(x)
    if operation == op.LOG:
        low, high = math.log(low), math.log(high)
    elif operation == op.LOG1P:
        low, high = math.log1p(low), math.log1p(high)
    elif operation == op.EXPM1:
        low, high = math.expm1(low), math.expm1(high)
    elif operation == op.ARCTAN:
        low, high = math.atan(low), math.atan(high)
    elif operation == op.ARCSIN:
        low, high = math.asin(low), math.asin(high)
    else:
        low, high = math.acos(high), math.acos(low)
    return _widened(low, high, LIBRARY_ERROR, 0.0)


@helper
def has_derivatives_of_one_sign(operation: int) -> bool:
    """Whether each derivative keeps its sign on any interval where the function is finite."""
    return bool(op.EXP <= operation <= op.POWER)


@helper
def highest_order(operation: int, wanted: int) -> int:
    """Of the coefficients that `series` can give."""
    return min(wanted, ORDER_OF_INVERSES) if operation in (op.QUANTILE, op.LAMBERT) else wanted


@helper
def series(operation: int, x: Interval, parameter: float, scale: float, order: int, out: Array) -> None:
    """Enclose f⁽ᵏ⁾(x)·scaleᵏ/k! in ``out[k]``, for k up to ``order``. An unknown one is NaN or infinite."""
    value = range_of(operation, x, parameter)
    out[0, 0], out[0, 1] = value
    if operation == op.EXPIT:
        _series_of_expit(x, value, scale, order, out)
        return
    factor = ONE  # scaleᵏ/k!
    last, before_last = value, (0.0, 0.0)
    for k in range(1, order + 1):
        factor = over(times(factor, exactly(scale)), exactly(float(k)))
        if has_derivatives_of_one_sign(operation):
            new = _from_the_last(operation, x, parameter, exactly(scale), k, last)
        elif operation in (op.NDTR, op.ARCTAN, op.ARCSIN, op.ARCCOS):
            new = _from_the_last_two(operation, x, exactly(scale), k, last, before_last)
        else:
            new = times(_derivative(operation, x, parameter, k, value), factor)
        out[k, 0], out[k, 1] = new
        last, before_last = new, last


@helper
def _series_of_expit(x: Interval, value: Interval, scale: float, order: int, out: Array) -> None:
    """With w = σ·(1 − σ), the k-th derivative is w times a polynomial in w, and times 1 − 2σ if k is even."""
    nearest, farthest = max(max(x[0], -x[1]), 0.0), size(x)
    w = _positive(_expit_and_slope(farthest)[1], _expit_and_slope(nearest)[1], EXPIT_ERROR)
    tilt, power = minus(ONE, plus(value, value)), 1.0
    for k in range(1, order + 1):
        power *= scale / k
        factor = times(w, _positive(power, power, EXPIT_ERROR))
        polynomial = exactly(EXPIT_POLYNOMIALS[k - 1, (k - 1) // 2])
        for degree in range((k - 1) // 2 - 1, -1, -1):
            polynomial = plus(times(polynomial, w), exactly(EXPIT_POLYNOMIALS[k - 1, degree]))
        out[k, 0], out[k, 1] = times(factor, polynomial if k % 2 else times(polynomial, tilt))


@helper
def _from_the_last(operation: int, x: Interval, exponent: float, scale: Interval, k: int, last: Interval) -> Interval:
    """cₖ = cₖ₋₁·ρ/k for eˣ, and cₖ = cₖ₋₁·(a − k + 1)·ρ/(k·x) for xᵃ. From c₁ on, log x goes as x⁰."""
    step = over(scale, exactly(float(k)))
    if operation in (op.EXP, op.EXPM1):
        return times(_exp(x) if k == 1 and operation == op.EXPM1 else last, step)
    step = over(step, plus(ONE, x) if operation == op.LOG1P else x)
    if operation in (op.LOG, op.LOG1P):
        return step if k == 1 else times(times(last, step), exactly(1.0 - k))
    if operation != op.POWER:
        exponent = 0.5 if operation == op.SQRT else -1.0
    return times(times(last, step), plus(exactly(exponent), exactly(1.0 - k)))


@helper
def _from_the_last_two(
    operation: int, x: Interval, scale: Interval, k: int, last: Interval, before_last: Interval
) -> Interval:
    """These three solve q(x)·f″ = b·x·f′, with q = 1 + a·x². So, with n = k − 2,

    q·k(k − 1)·cₖ = (b − 2an)(n + 1)·x·ρ·cₖ₋₁ + (b − a(n − 1))·n·ρ²·cₖ₋₂.
    """
    a, b = (0.0, -1.0) if operation == op.NDTR else (1.0, -2.0) if operation == op.ARCTAN else (-1.0, 1.0)
    q = plus(ONE, times(exactly(a), squared(x)))
    if k == 1:
        slope = _normal_density(x) if a == 0 else over(ONE, q if a > 0 else root(q))
        return times(negative(slope) if operation == op.ARCCOS else slope, scale)
    n = k - 2.0
    first = times(times(exactly((b - 2 * a * n) * (n + 1)), x), times(scale, last))
    second = times(exactly((b - a * (n - 1)) * n), times(scale, times(scale, before_last)))
    return over(plus(first, second), times(q, exactly(k * (k - 1.0))))


@helper
def _derivative(operation: int, x: Interval, parameter: float, k: int, value: Interval) -> Interval:
    """The k-th, of a function whose ``value`` is given."""
    if operation == op.POLYGAMMA:
        return _polygamma(x, parameter + k)
    if operation in (op.SIN, op.COS):
        quarter_turns = k if operation == op.SIN else k + 1
        wave = _wave(x, quarter_turns % 2 == 0)
        return wave if quarter_turns % 4 < 2 else negative(wave)
    if not size(value) < math.inf:
        return UNKNOWN

    # Each is an inverse function, whose k-th derivative is its slope to the power k, times a polynomial.
    if operation == op.QUANTILE:  # z′ = 1/φ(z), z″ = z·z′², z‴ = (1 + 2z²)·z′³
        slope = over(ONE, _normal_density(value))
        second, third = value, plus(ONE, times((2.0, 2.0), squared(value)))
    else:  # w′ = e⁻ʷ·v with v = 1/(1 + w), w″ = −(1 + v)·w′², w‴ = (2 + 4v + 3v²)·w′³
        v = over(ONE, plus(ONE, value))
        slope = times(_exp(negative(value)), v)
        second, third = minus(negative(v), ONE), plus((2.0, 2.0), times(v, plus((4.0, 4.0), times((3.0, 3.0), v))))
    if k == 1:
        return slope
    return times(squared(slope), second if k == 2 else times(slope, third))
