"""The functions and operators of pasted formulas, against NumPy, SciPy and theory."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import integrate, special, stats

import icaopt
from icaopt import Design, InputWarning, Levels, Local, Model, Problem, Space, criteria

X = np.array([-2.3, 0.4, 1.1, 7.9])
TWINS = {
    "floor(x)*a^2": lambda x, a: np.floor(x) * a**2,
    "np.ceil(x/2)*a + ceiling(a*x)": lambda x, a: np.ceil(x / 2) * a + np.ceil(a * x),
    "a*sign(x)": lambda x, a: a * np.sign(x),
    "(x % a)^2": lambda x, a: (x % a) ** 2,
    "MOD(a*x, -2)^2": lambda x, a: ((a * x) % -2) ** 2,
    "(a*x % 2)^2": lambda x, a: ((a * x) % 2) ** 2,
    "(a*x %% 2)^2": lambda x, a: (a * (x % 2)) ** 2,
    "((a*x) %% 2)^2": lambda x, a: ((a * x) % 2) ** 2,
    "(a*a*-x %% 5 %% 2*3)^2": lambda x, a: (a * a * ((-x % 5) % 2) * 3) ** 2,
    "(a + x^2 %% 2)^2": lambda x, a: (a + x**2 % 2) ** 2,
    "a*x %/% 2": lambda x, a: a * (x // 2),
    "a*(3*x // 2)": lambda x, a: a * (3 * x // 2),
    "sin(radians(a*x)) + degrees(a)": lambda x, a: np.sin(np.radians(a * x)) + np.degrees(a),
    "sinpi(a*x) + cospi(a) + tanpi(a/9)": lambda x, a: (
        np.sin(np.pi * a * x) + np.cos(np.pi * a) + np.tan(np.pi * a / 9)
    ),
    "dnorm(x/3 - a)": lambda x, a: stats.norm.pdf(x / 3 - a),
    "a*x*dnorm(qnorm(0.9))*floor(9*pnorm(1))": lambda x, a: a * x * stats.norm.pdf(stats.norm.ppf(0.9)) * 7,
    "dnorm(x,a,2*a)": lambda x, a: stats.norm.pdf(x, a, 2 * a),
    "stats.norm.cdf(x, 1, 3*a) + qnorm(a/9, 2, a)": lambda x, a: (
        stats.norm.cdf(x, 1, 3 * a) + stats.norm.ppf(a / 9, 2, a)
    ),
    "a*digamma(x + a) + a*digamma(2.5)": lambda x, a: a * special.digamma(x + a) + a * special.digamma(2.5),
    "trigamma(a + x^2) + psigamma(a, 2)": lambda x, a: special.polygamma(1, a + x**2) + special.polygamma(2, a),
    "factorial(a) + lfactorial(a + x^2)": lambda x, a: special.gamma(a + 1) + special.gammaln(a + x**2 + 1),
    "lambertw(a*x/12) + a*lambertw(2)": lambda x, a: (special.lambertw(a * x / 12) + a * special.lambertw(2)).real,
    "lambertw(-exp(-a - x^2/20))": lambda x, a: special.lambertw(-np.exp(-a - x**2 / 20)).real,
}
GUESS, STEP = 1.45, 1e-5


def slope(twin, x):
    """By central differences, with Richardson's extrapolation."""
    near, far = ((twin(x, GUESS + step) - twin(x, GUESS - step)) / (2 * step) for step in (STEP, 2 * STEP))
    return (4 * near - far) / 3


@pytest.mark.parametrize("text", TWINS)
def test_the_value_and_the_derivative_are_right(text):
    # The gradient of b·f in (b, a) is (f, b·f′).
    model, theta = Model(f"b*({text})", "x", "b a"), {"a": GUESS, "b": 1}
    rows = np.column_stack([TWINS[text](X, GUESS), slope(TWINS[text], X)])
    for x, row in zip(X, rows, strict=True):
        assert model.information([x], theta) == pytest.approx(np.outer(row, row), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("text", TWINS)
def test_a_search_gets_the_same_numbers(text):
    problem = Problem(Model(text, "x"), {"x": Levels(X)}, Local({"a": GUESS}))
    assert problem.value(Design(X)) == pytest.approx(-np.log(np.mean(slope(TWINS[text], X) ** 2)), abs=1e-6)


@pytest.mark.parametrize("period", [7, 24, 49, 98, 107])
def test_a_whole_multiple_leaves_no_remainder(period):
    x = period * np.arange(1, 60)
    model = Model(f"a*(floor((x - {period})/{period}) + 1 + x % {period})", "x")
    expected = np.mean(np.arange(1, 60) ** 2)
    assert model.information(x, {"a": 1}) == pytest.approx(expected)
    assert Problem(model, {"x": Levels(x)}, Local({"a": 1})).value(Design(x)) == pytest.approx(-np.log(expected))


@pytest.mark.parametrize("half_saturation", [30, 2, 0.01, 1e-4])
def test_the_integrated_michaelis_menten_equation(half_saturation):
    """S solves S + Km·log(S/S0) = S0 − V·t, from which follow its gradient, and the time for each S."""
    model = Model("Km*lambertw(S0/Km*exp((S0 - V*t)/Km))", "t", "V Km S0")
    theta = {"V": 3, "Km": half_saturation, "S0": 100}
    for s in (100, 60, half_saturation, half_saturation / 1000):
        t = (100 - s - half_saturation * np.log(s / 100)) / 3
        row = s / (s + half_saturation) * np.array([-t, -np.log(s / 100), 1 + half_saturation / 100])
        assert model.information([t], theta) == pytest.approx(np.outer(row, row), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("half_saturation", [20, 0.05])
def test_a_design_for_a_progress_curve(half_saturation):
    model = Model("Km*lambertw(S0/Km*exp((S0 - V*t)/Km))", "t", "V Km", constants={"S0": 100})
    result = icaopt.locally(model, {"t": (0, 120)}, {"V": 3, "Km": half_saturation}, rng=0, progress=False)
    s = np.geomspace(1e-3, 100, 1500)
    t = (100 - s - half_saturation * np.log(s / 100)) / 3
    by_v, by_km = s / (s + half_saturation) * np.array([t, np.log(s / 100)])
    best = (np.outer(by_v, by_km) - np.outer(by_km, by_v)).max() ** 2 / 4  # of two points with equal weights
    assert result.converged
    assert result.value == pytest.approx(-np.log(best), abs=2e-4)


def test_the_lambert_function_has_its_slope_at_zero():
    assert Model("lambertw(a*exp(x))", "x").information([1], {"a": 0}) == pytest.approx(np.e**2)


def test_a_function_may_lend_its_name_to_a_parameter_or_a_predictor():
    model = Model("floor + (top - floor)*degrees/(mod + degrees) + floor(degrees)", "degrees")
    row = np.array([0.5, 0.5, -0.5])
    assert model.parameters == ("floor", "top", "mod")
    assert model.information([1], {"floor": 1, "top": 3, "mod": 1}) == pytest.approx(np.outer(row, row))


@pytest.mark.parametrize(
    ("text", "f"),
    [
        ("floor(x) + x % 1", lambda x: x),
        ("dnorm(x)", stats.norm.pdf),
        ("digamma(2 + x)", lambda x: special.digamma(2 + x)),
        ("lambertw(x)", lambda x: special.lambertw(x).real),
        ("radians[x]", np.radians),
    ],
)
def test_a_function_serves_in_a_cost_a_constraint_a_target_and_a_rate(text, f):
    slope_only, guess = Model("a*x", "x"), Local({"a": 1.5})
    costly = Problem(slope_only, Space({"x": (1, 3)}, cost=text), guess)
    assert costly.value(Design([2.5])) == pytest.approx(-np.log(2.5**2 / f(2.5)))

    sign = "<=" if f(3) > f(1) else ">="
    bounded = Problem(slope_only, Space({"x": (1, 3)}, f"{text} {sign} {f(2.5):.15f}"), guess)
    assert bounded.solve(rng=0, progress=False).design.points.ravel() == pytest.approx([2.5], abs=1e-6)

    aimed = Problem(slope_only, {"x": (1, 3)}, guess, criteria.C(text.replace("x", "a")))
    assert aimed.value(Design([1])) == pytest.approx(((f(1.5 + STEP) - f(1.5 - STEP)) / (2 * STEP)) ** 2)

    integral = Model.from_ode({"y": f"a*({text})"}, {}, "y", "x")
    assert integral.information([2.5], {"a": 1}) == pytest.approx(integrate.quad(f, 0, 2.5)[0] ** 2)


def test_an_infusion_that_is_repeated_daily():
    model = Model.from_ode({"C": "rate*(t % 24 < 2) - 0.1*C"}, {}, "C")
    ends = np.arange(2, 100, 24)
    expected = (1 - np.exp(-0.2)) / 0.1 * np.exp(-0.1 * (100 - ends)).sum()
    assert model.information([100], {"rate": 1}) == pytest.approx(expected**2, rel=1e-6)


READERS = {
    "model": lambda f: Model([f"a*{f}(x)", f"b*{f}(a*x)"], "x", variance=f"{f}(mu)"),
    "ode": lambda f: Model.from_ode({"C": f"-k*{f}(C)"}, {"C": f"{f}(a)"}, "C"),
    "space": lambda f: Space({"x": (0, 1)}, f"0.6 <= {f}(x) <= 0.8", cost=f"{f}(x)"),
    "target": lambda f: criteria.A([f"{f}(a)", f"{f}(b)"]),
}


@pytest.mark.parametrize("spelling", ["phi", "φ", "PHI"])
@pytest.mark.parametrize("reader", READERS)
def test_phi_warns_once_in_every_call(reader, spelling):
    for _ in range(2):
        with pytest.warns(InputWarning, match=rf"{spelling}\(.*dnorm.*pnorm.*Phi") as caught:
            READERS[reader](spelling)
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("spelling", ["Phi", "Φ", "pnorm", "phi", "φ"])
def test_phi_stays_the_distribution_function(spelling):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = Model(f"a*{spelling}(x)", "x")
        result = icaopt.locally(pickle.loads(pickle.dumps(model)), {"x": (0, 2)}, {"a": 1})
    assert len(caught) == (spelling in ("phi", "φ"))
    assert result.value == pytest.approx(-2 * stats.norm.logcdf(2))


def test_a_saved_phi_keeps_its_meaning(tmp_path):
    with pytest.warns(InputWarning):
        result = icaopt.locally(Model("a*phi(x)", "x"), {"x": (0, 2)}, {"a": 1})
    result.save(tmp_path / "r.json")
    with pytest.warns(InputWarning) as caught:
        loaded = icaopt.load(tmp_path / "r.json")
    assert (len(caught), loaded.problem.value(loaded.design)) == (1, pytest.approx(-2 * stats.norm.logcdf(2)))
