"""Small values, stiffness, the bound's charge, and the causes of failures."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special

import icaopt
from benchmarks import equations
from icaopt import Design, Local, Model, ModelError, Problem
from icaopt.tolerances import validity
from tests import systems
from tests.acceptance.test_ode_events import BOTH_METHODS
from tests.systems import require_same_rows, require_same_search

ORAL = {"g": "-ka*g", "C": "ka*g/V - ke*C"}


def log_concentration(t, ka, V, ke):
    return np.log(100 * ka / V / (ka - ke)) - ke * t + np.log(-np.expm1((ke - ka) * t))


@BOTH_METHODS
@pytest.mark.parametrize("last", [72, 1000])
@pytest.mark.parametrize(("observe", "options"), [("log(C)", {}), ("C", {"family": "gamma"})])
def test_a_decayed_state_keeps_its_digits(observe, options, last, more):
    model = Model.from_ode(ORAL | more, {"g": 100}, observe, **options)
    require_same_search(model, (0.1, last), {"ka": 2, "V": 10, "ke": 0.5}, log_concentration)


@BOTH_METHODS
def test_a_state_that_rises_from_zero_keeps_its_digits(more):
    rates = {f"y{i}": f"k*y{i - 1} - k*y{i}" if i else "-k*y0" for i in range(7)}
    model = Model.from_ode(rates | more, {"y0": "a"}, "log(y6)")
    require_same_rows(model, [1e-9, 1e-4, 1, 20], {"k": 2, "a": 3}, lambda t, k, a: np.log(a * (k * t) ** 6) - k * t)


def test_a_hidden_state_that_dwindles_and_returns():
    model = Model.from_ode({"y": "(a*t - b)*y", "seen": "y - seen"}, {"y": 1}, "seen")

    def slope(power, factor):
        with mpmath.workdps(30):
            return float(mpmath.quad(lambda s: factor * s**power * mpmath.exp(s * s / 2 - 19 * s - 40), range(41)))

    row = np.array([slope(2, 0.5), slope(1, -1)])
    assert model.information([40], {"a": 1, "b": 20}) == pytest.approx(np.outer(row, row), rel=1e-6)


@BOTH_METHODS
def test_rates_twelve_decades_apart_in_a_chain(more):
    model = Model.from_ode({"A": "-k1*A", "B": "k1*A - k2*B"} | more, {"A": "A0"}, "B")

    def mean(t, k1, k2, A0):
        return A0 * k1 / (k1 - k2) * (np.exp(-k2 * t) - np.exp(-k1 * t))

    require_same_search(model, (0, 1e7), {"k1": 1e6, "k2": 1e-6, "A0": 1}, mean)


@BOTH_METHODS
def test_a_slow_loss_beside_an_exchange_that_is_twelve_decades_faster(more):
    model = Model.from_ode({"A": "k21*B - (k12 + k10)*A", "B": "k12*A - k21*B"} | more, {"A": 1}, "A")

    def mean(t, k21, k12, k10):
        fast = (k12 + k21 + k10 + np.sqrt((k12 + k21 + k10) ** 2 - 4 * k21 * k10)) / 2
        slow = k21 * k10 / fast
        return ((fast - k21) * np.exp(-fast * t) + (k21 - slow) * np.exp(-slow * t)) / (fast - slow)

    require_same_search(model, (0, 1e7), {"k21": 1.37e6, "k12": 2.1e6, "k10": 1.3e-6}, mean)


def test_a_linear_system_is_exact_with_equal_and_with_complex_eigenvalues():
    rates = {"x": "v", "v": "1 - w*x - c*v"}
    model, time = Model.from_ode(rates, {}, "x"), 7.3

    def position(w, c):
        return mpmath.expm(mpmath.matrix([[0, 1, 0], [-w, -c, 1], [0, 0, 0]]) * time)[0, 2]

    for w, c in [(1, 2), (9, 0.25)]:
        with mpmath.workdps(40):
            row = np.array([mpmath.diff(position, (w, c), order) for order in [(1, 0), (0, 1)]], float)
        assert model.information([time], {"w": w, "c": c}) == pytest.approx(np.outer(row, row), rel=2e-12, abs=0)


def test_robertsons_reactions_against_the_published_solution():
    """The test set for initial value problems of Mazzia and Magherini (2008), problem ROBER, at t = 1e11."""
    rates = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    for state, published in [("a", 0.2083340149701255e-7), ("b", 0.8333360770334713e-13)]:
        model = Model.from_ode(rates, {"a": 1}, f"s*{state}")
        assert math.sqrt(model.information([1e11], {"s": 1})[0, 0]) == pytest.approx(published, rel=1e-7, abs=0)


def test_boehms_model_against_scipy():
    problem = equations.boehm()
    result = problem.solve(rng=0, progress=False)
    times = result.design.points.ravel()
    theta = np.array([0.0269825, 15766.5, 0.00617023, 1.00068e-5, 97749.4, 0.0163679])

    def shares(deg, phos, out_h, out_x, in_h, in_x):
        def rates(t, y):
            k, (a, b) = 1.25e-7 * np.exp(-deg * t) * phos, y[:2]
            formed, inward, outward = (
                k * np.array([a * a, a * b, b * b]),
                y[2:5] * [in_h, in_x, in_h],
                y[5:] * [out_h, out_x, out_h],
            )
            monomers = np.array([[2, 1, 0], [0, 1, 2]]) @ (outward * 0.45 / 1.4 - formed)
            return [*monomers, *(formed - inward), *(inward * 1.4 / 0.45 - outward)]

        start = np.array([143.8668, 63.7332, 0, 0, 0, 0, 0, 0], complex)
        options = {"method": "BDF", "t_eval": times, "rtol": 1e-11, "atol": 1e-18}
        a, b, aa, ab, bb = integrate.solve_ivp(rates, (0, 240), start, **options).y[:5]
        of_a, of_b = ab + 0.107 * (a + 2 * aa), ab + 0.893 * (b + 2 * bb)
        return 100 * np.array(
            [(ab + 0.214 * aa) / of_a / 3.85, (ab + 1.786 * bb) / of_b / 6.59, of_a / (of_a + of_b) / 3.15]
        )

    slopes = np.array([shares(*(theta + 1e-20j * theta * unit)).imag * 1e20 for unit in np.eye(6)])
    root = np.linalg.qr((slopes * np.sqrt(result.design.weights)).reshape(6, -1).T, "r")
    assert result.converged
    assert result.value == pytest.approx(-2 * np.log(np.abs(np.diag(root) / theta)).sum(), abs=1e-5)


FUNCTIONS = {
    **{name: getattr(np, name) for name in ("tan", "arcsin", "arccos", "arctan", "tanh", "expm1", "log1p", "cos")},
    **{name: getattr(special, name) for name in ("gamma", "gammaln", "digamma", "ndtri", "ndtr", "erf", "expit")},
    "trigamma": lambda u: special.polygamma(1, u),
    "lambertw": lambda u: special.lambertw(u).real,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_its_value_and_its_slope_in_a_rate(name):
    """With x = 0.1 + a·t, the integral of f(x) has the slope (t·f(x) − the integral)/a by a."""
    model = Model.from_ode({"x": "a", "y": f"{name}(x)"}, {"x": 0.1}, "y")
    f = FUNCTIONS[name]
    slope = (2 * f(0.9) - integrate.quad(lambda t: f(0.1 + 0.4 * t), 0, 2)[0]) / 0.4
    assert model.information([2], {"a": 0.4}) == pytest.approx(slope**2, rel=1e-8)


def test_a_hill_function_of_a_state_that_is_zero_until_a_lag_has_passed():
    rates, doses = {"C": "-C", "E": "C^h/(c^h + C^h)"}, icaopt.Dose("C", 5, at="lag")
    model = Model.from_ode(rates, {}, "E + C^h", doses=doses)

    def mean(t, h, c, lag):
        level = 5**h * np.exp(-h * systems.after(t, lag))
        return np.log((c**h + 5**h) / (c**h + level)) / h + systems.later(t, lag) * level

    require_same_rows(model, [0.5, 1.5, 3, 60], {"h": 0.6, "c": 2, "lag": 1}, mean)


def test_the_bound_pays_for_a_coarse_solution(monkeypatch):
    coarse = validity.ODE_LEVELS[0]._replace(tolerance=3e-3)
    monkeypatch.setattr(validity, "ODE_LEVELS", (coarse, *validity.ODE_LEVELS[1:]))
    monkeypatch.setattr(validity, "ODE_WANTED_ROW_ERROR", 1.0)
    monkeypatch.setattr(validity, "ODE_WORST_ROW_ERROR", 1.0)
    theta = {"r": 3, "K": 100}
    ode = Problem(Model.from_ode({"y": "r*y*(1 - y/K)"}, {"y": 0.01}, "y"), {"t": (0, 40)}, Local(theta))
    closed = Problem(Model("K/(1 + (100*K - 1)*exp(-r*t))", "t"), {"t": (0, 40)}, Local(theta))
    best = closed.solve(rng=0, progress=False)
    certificate = ode.verify(best.design)
    assert 1e-7 < abs(certificate.value - best.value) < certificate.value_error
    assert certificate.elb < 1 - abs(certificate.value - best.value) / 2


@pytest.mark.parametrize(
    ("rates", "initial", "observe", "last", "message"),
    [
        ({"y": "a*y^2"}, 1, "y", 5, r"beyond t = 1 when a = 1: y has reached .* becomes infinite"),
        ({"y": "a*y"}, 1, "y", 1000, r"beyond t = 70\d .* y grows beyond all numbers"),
        ({"y": "-a", "z": "sqrt(y)"}, 2, "z", 5, r"beyond t = 2 .* the rate of z is undefined"),
        ({"y": "a*log(3 - t)"}, 0, "y", 5, r"beyond t = 3 .* the rate of y is undefined"),
        ({"y": "-y/(a - 1)"}, 1, "y", 5, r"beyond t = 0 .* the rate of y is undefined"),
        ({"y": "-y"}, "sqrt(a - 2)", "y", 5, "The initial value of y, or its derivative, is undefined when a = 1"),
        ({"y": "-a*y"}, 1, "log(y)", 1000, "y has decayed below 1e-260"),
        ({"y": "1e4*z", "z": "-1e4*a*sin(y)"}, 1, "y", 1000, "too many steps"),
        ({"y": "10*(u - y)", "u": "y*(28*a - z) - u", "z": "y*u - 8*z/3"}, 1, "y", 80, "may be chaotic"),
    ],
)
def test_a_failure_gives_its_cause(rates, initial, observe, last, message):
    with pytest.raises(ModelError, match=message):
        Problem(Model.from_ode(rates, {"y": initial}, observe), {"t": (0, last)}, Local({"a": 1}))


def test_an_effect_that_has_faded_is_named():
    model = Model.from_ode({"A": "-ka*A*(1 + A)", "C": "ka*A*(1 + A)"}, {"A": "F"}, "C + b*t")
    with pytest.raises(ModelError, match="The effect of 'ka' has faded"):
        icaopt.locally(model, {"t": (55, 60)}, {"ka": 1, "F": 2, "b": 1}, progress=False)


def test_on_a_plateau_there_is_no_information_and_no_fault():
    model = Model.from_ode({"S": "-v*S/(k + S)", "P": "v*S/(k + S)"}, {"S": 10}, "P")
    assert model.information([50], {"v": 2, "k": 1}) == pytest.approx(np.zeros((2, 2)), abs=1e-20)


def test_past_runs_may_lie_beyond_the_range():
    options = {"past": Design([30], [5]), "n": 10}
    ode, closed = (
        Problem(model, {"t": (0, 5)}, Local({"k": 0.1, "a": 2}), **options).value([1, 5])
        for model in (Model.from_ode({"y": "-k*y^2"}, {"y": "a"}, "y"), Model("a/(1 + a*k*t)", "t"))
    )
    assert ode == pytest.approx(closed, abs=1e-8)


@pytest.mark.parametrize("seed", range(40, 100))
def test_generated_systems_agree_with_their_closed_forms(seed):
    verdict, particulars = systems.verdict(seed)
    assert verdict == "certified", particulars
