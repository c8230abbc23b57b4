"""Every operation of a program against mpmath, on random and on edge arguments."""

import math
import sys

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from icaopt.kernels import operations
from icaopt.kernels.enclosure import Enclosure
from icaopt.kernels.programs import Recording

DIGITS = 60
LARGEST, LEAST = sys.float_info.max, math.ulp(0.0)
EDGES = [
    0.0,
    LEAST,
    1e-310,
    1e-300,
    1e-160,
    1e-17,
    0.1,
    0.3,
    0.36,
    0.5,
    1 - 2**-53,
    1.0,
    1 + 2**-52,
    1.4616321449683622,
]
EDGES += [math.pi / 2, 2.0, math.pi, 3 * math.pi / 2, 37.5, 49.0, 709.78, 745.2, 1e8, 2.0**53, 1e155, LARGEST]
EDGES = sorted({*EDGES, *(-edge for edge in EDGES)})


def quantile(p):
    return mp.findroot(lambda z: mp.log(mp.ncdf(z) / p), special.ndtri(float(p)))


def exp(x):
    """Far out, a number on the same side of every float; mpmath would never finish."""
    return mp.exp(min(max(x, -2000), 2000))


def everywhere(_):
    return True


# For each: the recorded function, the true one, and where that is defined.
UNARY = {
    "exp": (np.exp, exp, everywhere),
    "expm1": (np.expm1, lambda x: mp.expm1(min(max(x, -100), 2000)), everywhere),
    "log": (np.log, mp.log, lambda x: x > 0),
    "log1p": (np.log1p, mp.log1p, lambda x: x > -1),
    "reciprocal": (lambda x: 1 / x, lambda x: 1 / x, lambda x: x != 0),
    "sqrt": (np.sqrt, mp.sqrt, lambda x: x >= 0),
    "power": (lambda x: x**0.3, lambda x: x ** mp.mpf(0.3), lambda x: x >= 0),
    "negative power": (lambda x: x**-2.7, lambda x: x ** mp.mpf(-2.7), lambda x: x > 0),
    "square": (lambda x: x**2, lambda x: x**2, everywhere),
    "high power": (lambda x: x**37, lambda x: x**37, everywhere),
    "sin": (np.sin, mp.sin, everywhere),
    "cos": (np.cos, mp.cos, everywhere),
    "tan": (np.tan, mp.tan, everywhere),
    "expit": (special.expit, lambda x: 1 / (1 + exp(-x)), everywhere),
    "ndtr": (special.ndtr, lambda x: mp.ncdf(min(max(x, -50), 50)), everywhere),
    "arctan": (np.arctan, mp.atan, everywhere),
    "arcsin": (np.arcsin, mp.asin, lambda x: abs(x) <= 1),
    "arccos": (np.arccos, mp.acos, lambda x: abs(x) <= 1),
    "gammaln": (special.gammaln, mp.loggamma, lambda x: x > 0),
    "gamma": (special.gamma, mp.gamma, lambda x: 0 < x < 1000),
    "polygamma": (lambda x: x.call("polygamma", x, 0), mp.digamma, lambda x: x > 0),
    "trigamma": (lambda x: x.call("polygamma", x, 1), lambda x: mp.polygamma(1, x), lambda x: x > 0),
    "high polygamma": (lambda x: x.call("polygamma", x, 24), lambda x: mp.polygamma(24, x), lambda x: x > 0),
    "quantile": (special.ndtri, quantile, lambda x: 1e-320 < x < 1),
    "lambert": (lambda x: x.call("lambert", x), lambda x: mp.lambertw(x).real, lambda x: x > -1 / mp.e),
    "floor": (np.floor, mp.floor, everywhere),
    "heaviside": (lambda x: np.heaviside(x, 0.5), lambda x: (1 + mp.sign(x)) / 2, everywhere),
}
BINARY = {
    "add": (np.add, lambda x, y: mp.fadd(x, y, exact=True)),
    "subtract": (np.subtract, lambda x, y: mp.fsub(x, y, exact=True)),
    "multiply": (np.multiply, lambda x, y: x * y),
    "divide": (np.divide, lambda x, y: x / y if y else None),
    "maximum": (np.maximum, max),
    "minimum": (np.minimum, min),
}
COSTLY = ("polygamma", "trigamma", "high polygamma", "quantile")  # for mpmath


@pytest.fixture(autouse=True)
def _precise():
    with mp.workdps(DIGITS), np.errstate(all="ignore"):
        yield


def intervals(rng, count):
    """Points, narrow intervals and wide ones: of every size, of modest size, and at the edges."""
    signs = rng.choice([-1, 1, 1], count)
    centres = signs * np.where(
        rng.random(count) < 0.75, 10 ** rng.uniform(-2, 1.7, count), 10 ** rng.uniform(-300, 300, count)
    )
    reach = np.abs(centres) * 10 ** rng.uniform(-8, 0.3, count) * (rng.random(count) < 0.8)
    edges = np.array(EDGES)
    pairs = np.sort(rng.choice(edges, (2, count // 4)), axis=0)
    return (
        np.concatenate([centres - reach, edges, edges[:-1], pairs[0]]),
        np.concatenate([centres + reach, edges, edges[1:], pairs[1]]),
    )


def faults(function, truth, lower, upper, rng, shrink=1.0):
    """The points at which the interval, the Taylor form or the upper bound misses; and how many were tested."""
    recording = Recording(lower.shape[1])
    enclosure = Enclosure(recording.program([function(*recording.variables)]), np.ones(lower.shape[1], bool))
    forms, bounds = enclosure.forms(lower, upper), enclosure.bounds(lower, upper, np.full(len(lower), -np.inf)).upper
    exponents, found, tested = enclosure.monomials.exponents.tolist(), [], 0
    for box, (lows, highs) in enumerate(zip(lower, upper, strict=True)):
        low, high, radius = forms.low[box, 0], forms.high[box, 0], forms.radius[box, 0] * shrink
        if np.isnan(low):
            assert bounds[box] == np.inf or not np.array_equal(lows, highs)
            continue
        for deltas in (
            -np.ones(len(lows)),
            np.ones(len(lows)),
            rng.choice([-1.0, 1.0], len(lows)),
            rng.uniform(-1, 1, len(lows)),
        ):
            deltas = [mp.mpf(delta) for delta in deltas]
            point = [
                (mp.mpf(a) * (1 - d) + mp.mpf(b) * (1 + d)) / 2 for a, b, d in zip(lows, highs, deltas, strict=True)
            ]
            if (value := truth(*point)) is None:
                continue
            terms = zip(forms.coefficients[box, 0].tolist(), exponents, strict=True)
            polynomial = mp.fsum(
                c * mp.fprod(d**e for d, e in zip(deltas, own, strict=True) if e) for c, own in terms if c
            )
            tested += bool(radius < np.inf)
            if not (low <= value <= min(high, bounds[box]) and abs(value - polynomial) <= radius * (1 + mp.mpf(1e-50))):
                found.append((lows, highs, float(value), low, high, bounds[box], float(polynomial), radius))
    return found, tested


def unary_faults(name, shrink=1.0):
    function, truth, is_defined = UNARY[name]
    rng = np.random.default_rng(list(UNARY).index(name))
    lower, upper = (ends[:, None] for ends in intervals(rng, 80 if name in COSTLY else 240))
    return faults(function, lambda x: truth(x) if is_defined(x) else None, lower, upper, rng, shrink)


def test_every_operation_is_among_those_tested():
    assert set(operations.NAMES) <= {*UNARY, *BINARY}


@pytest.mark.parametrize("name", UNARY)
def test_a_function_is_enclosed(name):
    found, tested = unary_faults(name)
    assert not found
    assert tested > 100


@pytest.mark.parametrize("name", BINARY)
def test_arithmetic_is_enclosed(name):
    rng = np.random.default_rng(list(BINARY).index(name))
    first, second = np.array(intervals(rng, 300)), rng.permutation(intervals(rng, 300), axis=1)
    found, tested = faults(*BINARY[name], *np.stack([first, second], axis=2), rng)
    assert not found
    assert tested > 800


@pytest.mark.parametrize("name", ["exp", "log", "sin", "expit", "ndtr", "lambert"])
def test_a_remainder_that_is_too_small_is_noticed(name):
    assert unary_faults(name, shrink=0.3)[0]


def random_function(rng, variables, depth):
    """A recorded function and the true one, which is None where it is undefined."""
    if depth == 0:
        slopes, constant = rng.normal(size=variables).round(2).tolist(), round(rng.normal(), 2)

        def line(*x):
            return sum(slope * own for slope, own in zip(slopes, x, strict=True)) + constant

        return line, line
    inner, true_inner = random_function(rng, variables, depth - 1)
    if rng.random() < 0.45:
        outer, truth, is_defined = UNARY[rng.choice([name for name in UNARY if name not in COSTLY])]
        return (
            lambda *x: outer(inner(*x))
        ), lambda *x: None if (u := true_inner(*x)) is None or not is_defined(u) else truth(u)
    other, true_other = random_function(rng, variables, rng.integers(depth))
    outer, truth = BINARY[rng.choice(list(BINARY))]
    return (
        lambda *x: outer(inner(*x), other(*x))
    ), lambda *x: None if None in (uv := (true_inner(*x), true_other(*x))) else truth(*uv)


@pytest.mark.parametrize("variables", [1, 2, 3, 5, 9])
def test_random_compositions_are_enclosed(variables):
    rng, tested = np.random.default_rng(variables), 0
    for _ in range(120 // variables):
        centres, reach = rng.normal(size=(8, variables)), 10 ** rng.uniform(-3, 0, (8, 1)) * rng.random((8, variables))
        found, count = faults(*random_function(rng, variables, 3), centres - reach, centres + reach, rng)
        assert not found
        tested += count
    assert tested > 1000 / variables


def test_a_remainder_falls_with_the_power_after_the_order():
    recording = Recording(1)
    (x,) = recording.variables
    enclosure = Enclosure(recording.program([np.exp(x) / (2 + np.sin(x))]), np.ones(1, bool))
    reach = np.array([[0.04], [0.02]])
    wide, narrow = enclosure.forms(1 - reach, 1 + reach).radius[:, 0]
    assert math.log2(wide / narrow) == pytest.approx(enclosure.monomials.order + 1, abs=0.3)


def highest(function, lower, upper, constraints=lambda *_: ()):
    recording = Recording(len(lower))
    program = recording.program([function(*recording.variables)], constraints(*recording.variables))
    enclosure = Enclosure(program, np.ones(len(lower), bool))
    return enclosure.bounds(np.array([lower], float), np.array([upper], float), np.array([-np.inf])).upper[0]


@pytest.mark.parametrize(
    ("function", "lower", "upper", "constraints", "maximum"),
    [
        (lambda x, y: 3 * x - 2 * y + x * y, (0, 0), (1, 1), lambda x, y: (), 3),
        (lambda x, y: 1 - (x - y) ** 2 - 0.01 * (x + y - 1) ** 2, (0, 0), (1, 1.5), lambda x, y: (), 1),
        (lambda x, y: x + 2 * y, (0, 0), (1, 1), lambda x, y: [x + y - 1.5], 2.5),
        (lambda x, y: -x - 2 * y, (0, 0), (1, 1), lambda x, y: [x + y - 1.5], 0),
        (lambda x, y: -x - 2 * y, (0, 0), (1, 1), lambda x, y: [x + y - 1.5, 1.5 - x - y], -2),
        (lambda x, y: x + y, (0, 0), (2, 2), lambda x, y: [x + 2 * y - 3, 2 * x + y - 3], 2),
        (lambda x, y: x + y, (0, 0), (1, 1), lambda x, y: [3 - x - y], -np.inf),
        # Both comparisons are one switch, so they are never 1 together; only at the very place is either missing.
        (lambda x, y: np.heaviside(x - y, 0) + np.heaviside(2 * y - 2 * x, 1), (0, 0), (1, 1), lambda x, y: (), 1),
        (lambda x, y: np.heaviside(x - 0.3, 1) - np.heaviside(x - 0.3, 0), (0, 0), (1, 1), lambda x, y: (), 1),
        (lambda x, y: np.heaviside(0.3 - x, 0) * x, (0, 0), (1, 1), lambda x, y: (), 0.3),
        (lambda x, y: x - np.floor(x), (0.5, 0), (1.25, 1), lambda x, y: (), 1),
        (lambda x, y: np.minimum(x, 1 - x), (0, 0), (0.9, 1), lambda x, y: (), 0.5),
    ],
)
def test_one_box_gives_the_exact_maximum_of_simple_pieces(function, lower, upper, constraints, maximum):
    assert maximum <= highest(function, lower, upper, constraints) <= maximum + 1e-10


def test_a_power_times_a_logarithm_vanishes_at_zero():
    def function(x):
        logarithm = np.maximum(np.log(x), -1e150)
        return -logarithm * np.exp(0.2 * logarithm)

    assert 1e-100**0.2 * 100 * math.log(10) <= highest(function, [0], [1e-100]) < 1e-13


def test_what_may_be_undefined_has_no_bound():
    assert highest(lambda x: np.sin(x) / x, [-1e-9], [1e-9]) == np.inf
    assert highest(lambda x: x * (1 / x), [0], [0]) == np.inf
