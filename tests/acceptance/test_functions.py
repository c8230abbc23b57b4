"""Python functions as means: their arguments, their numerical derivatives, and several responses."""

import numpy as np
import pytest

import icaopt
from icaopt import ConvergenceWarning, Design, Local, Model, Problem
from tests.reference import differentiate

TIMES = Design([0.5, 3, 20])


def d_value(formulas, design, predictor, theta):
    """By complex steps, for independent responses."""
    rows = [differentiate(formula, theta | {predictor: design.points[:, 0]}, theta)[1] for formula in formulas]
    return -np.linalg.slogdet(sum(own.T @ (own * design.weights[:, None]) for own in rows))[1]


def test_arguments_are_filled_by_name():
    def parent(t, k1, k2):
        return np.exp(-k1 * t)

    def metabolite(t, k2, k1):
        return k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t))

    theta = {"k1": 1, "k2": 0.1}
    expected = d_value(["exp(-k1*t)", "k1/(k2 - k1)*(exp(-k1*t) - exp(-k2*t))"], TIMES, "t", theta)
    assert Problem(Model([parent, metabolite], "t"), {"t": (0, 50)}, Local(theta)).value(TIMES) == pytest.approx(
        expected
    )


def test_predictors_may_have_arguments_of_their_own_in_any_order():
    model = Model(lambda z, a, x, b: a * x + b * z**2, "x z")
    information = model.information(Design([[2, 3]]), {"a": 1, "b": 1})
    assert information == pytest.approx(np.outer([2, 9], [2, 9]))


@pytest.mark.parametrize("formula", ["b + A/(1 + ((x - c)/s)**2)", "b + A*exp(-((x - c)/s)**2)"])
@pytest.mark.parametrize("width", [0.071, 3.0])
def test_a_narrow_line_gets_the_design_of_its_formula(formula, width):
    theta, space = {"b": 10, "A": 100, "c": 7906.53, "s": width}, {"x": (0, 1e4)}
    function = eval(f"lambda x, b, A, c, s: {formula}", {"exp": np.exp})
    result = icaopt.locally(Model(function, "x"), space, theta, rng=1)
    assert result.elb >= 0.9999
    assert result.value == pytest.approx(d_value([formula], result.design, "x", theta), abs=1e-5)

    # The equivalence theorem, on a grid across the line.
    def rows(x):
        return differentiate(formula, theta | {"x": x}, theta)[1]

    own, grid = rows(result.design.points[:, 0]), rows(np.r_[0, 1e4, 7906.53 + width * np.linspace(-6, 6, 2001)])
    covariance = np.linalg.inv(own.T @ (own * result.design.weights[:, None]))
    assert result.elb <= 4 / np.einsum("ki,ij,kj->k", grid, covariance, grid).max() + 1e-9


def test_the_bound_pays_for_the_derivatives_of_a_rounded_function():
    def printed(x, a, k):
        return np.round(a * np.exp(-k * x), 4)

    with pytest.warns(ConvergenceWarning):
        result = icaopt.locally(Model(printed, "x"), {"x": (0, 5)}, {"a": 1, "k": 1}, rng=0)
    true_value = d_value(["a*exp(-k*x)"], result.design, "x", {"a": 1, "k": 1})
    assert result.elb <= np.exp((2 + np.log(4) - true_value) / 2)  # the optimum is at 0 and 1


def impedance(f, Rs, Rct, C):
    return Rs + Rct / (1 + 2j * np.pi * f * Rct * C)


def as_a_pair(f, Rs, Rct, C):
    return impedance(f, Rs, Rct, C).real, impedance(f, Rs, Rct, C).imag


@pytest.mark.parametrize("function", [impedance, as_a_pair])
def test_a_function_may_return_several_responses_or_a_complex_one(function):
    theta, turn = {"Rs": 20, "Rct": 250, "C": 4e-5}, f"({2 * np.pi}*f*Rct*C)"
    parts = [f"Rs + Rct/(1 + {turn}**2)", f"Rct*{turn}/(1 + {turn}**2)"]
    result = icaopt.locally(Model(function, "f"), {"f": (0.01, 1e5)}, theta, rng=1)
    assert result.value == pytest.approx(d_value(parts, result.design, "f", theta), abs=1e-6)
    assert result.converged
    assert "returns 2 responses" in str(result)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_probability_may_round_to_one_in_any_units(unit):
    model = Model(lambda x, a, b: 1 / (1 + np.exp(-b * (x - a) / unit)), "x", family="binomial")
    result = icaopt.locally(model, {"x": (-5, 100)}, {"a": 1, "b": unit}, rng=0)
    assert result.design.points.ravel() == pytest.approx([1 - 1.5434, 1 + 1.5434], abs=1e-3)


@pytest.mark.parametrize("function", [lambda x, km, vmax: vmax * x / (km + x), lambda x, Km, Vmax: Vmax * x / (Km + x)])
def test_arguments_are_matched_whatever_their_case(function):
    result = icaopt.locally(Model(function, "x", ["Vmax", "Km"]), {"x": (0, 100)}, {"Vmax": 200, "Km": 5}, rng=1)
    assert result.design.points.ravel() == pytest.approx([5 * 100 / (2 * 5 + 100), 100], rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "space", "theta"),
    [
        # The step that suits the broad line passes over the narrow one.
        (
            "a + exp(-((x - 656.28*(1 + z))/0.003)**2) + A*exp(-((x - 486.1*(1 + z))/30)**2)",
            (400, 900),
            {"a": 1, "z": 0.1, "A": 1},
        ),
        # A parameter that is 0 gives no hint of its scale.
        ("A/(1 + ((x - c)/w)**2)", (-1e-11, 2e-11), {"A": 1, "c": 0, "w": 1e-12}),
        ("A*exp(-k*x - q*x**2)", (0, 1e9), {"A": 1, "k": 3e-9, "q": 0}),
    ],
)
def test_steps_that_are_hard_to_choose(formula, space, theta):
    function = eval(f"lambda x, {', '.join(theta)}: {formula}", {"exp": np.exp})
    result, exact = (icaopt.locally(Model(mean, "x"), {"x": space}, theta, rng=1) for mean in (function, formula))
    assert result.value == pytest.approx(exact.value, abs=1e-5)


@pytest.mark.parametrize("join", [np.concatenate, np.hstack, np.column_stack, tuple])
def test_two_responses_however_they_are_joined(join):
    model = Model(lambda t, a, k: join([a * np.exp(-k * t), a * k * t]), "t")
    theta = {"a": 1, "k": 0.5}
    expected = d_value(["a*exp(-k*t)", "a*k*t"], TIMES, "t", theta)
    assert Problem(model, {"t": (0, 20)}, Local(theta)).value(TIMES) == pytest.approx(expected)
