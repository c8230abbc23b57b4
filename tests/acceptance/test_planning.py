"""Relative standard errors, power and sample sizes, against textbook formulas.

For a straight line with half of n observations at each of 0 and 1, var(a) = 2σ²/n and var(b) = 4σ²/n.
"""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from icaopt import Bayes, Design, Local, Minimax, Model, Precision, Problem, Robust, Space
from icaopt.information.model import InformationModel

LINE = Model("a + b*x", "x")
ENDS = Design([0, 1], weights=[0.5, 0.5])
Z = stats.norm.isf(0.025)


def line(uncertainty=None, **options):
    return Problem(LINE, {"x": (0, 1)}, uncertainty or Local({"a": 10, "b": -0.5}), **options)


def two_sided(effect, error, z=Z):
    return stats.norm.cdf(effect / error - z) + stats.norm.cdf(-effect / error - z)


def first_n(is_enough):
    return next(n for n in range(1, 100_000) if is_enough(n))


# ---- Relative standard errors


@pytest.mark.parametrize(
    ("uncertainty", "b", "square", "title"),
    [
        (Local({"a": 1, "b": -2}), -2, 4, "1  value"),
        (Robust({"a": [1, 1], "b": [1, 3]}, [0.25, 0.75]), 2.5, 7, "mean value"),
        (Bayes({"a": 1, "b": stats.lognorm(0.5)}), math.exp(0.125), math.exp(0.5), "mean value"),
        (Minimax({"a": 1, "b": (1, 99)}), 50, 2500, "central value"),
    ],
)
def test_a_relative_standard_error_is_over_the_value(uncertainty, b, square, title):
    found = line(uncertainty).precision(ENDS, 100, of=["b", "b^2"])
    assert found.values == pytest.approx({"b": b, "b^2": square}, rel=1e-5)
    assert found.relative_standard_errors["b"] == pytest.approx(100 * 0.2 / abs(b), rel=1e-5)
    assert title in repr(found)
    n = line(uncertainty).sample_size(ENDS, relative_standard_errors={"b": 3})
    assert n == math.ceil(4 / (0.03 * b) ** 2)


@pytest.mark.parametrize("uncertainty", [Local({"a": 0, "b": 1}), Bayes({"a": stats.norm(0, 3), "b": 1})])
def test_a_value_of_zero_has_no_finite_one(uncertainty):
    assert line(uncertainty).precision(ENDS, 4).relative_standard_errors == pytest.approx({"a": np.inf, "b": 100})
    with pytest.raises(ValueError, match="value is 0"):
        line(uncertainty).sample_size(ENDS, relative_standard_errors={"a": 5})


def test_a_prior_without_a_mean_gives_no_value():
    problem = line(Bayes({"a": stats.t(3, loc=2), "b": stats.halfcauchy()}))
    assert problem.precision(ENDS, 4).values == pytest.approx({"a": 2, "b": np.nan}, rel=1e-4, nan_ok=True)
    with pytest.raises(ValueError, match="mean value is undefined"):
        problem.sample_size(ENDS, relative_standard_errors={"b": 5})


def test_without_theta_there_are_no_values():
    problem = line(Local())
    found = problem.precision(ENDS, 4)
    assert np.isnan(list(found.relative_standard_errors.values())).all()
    assert "RSE" not in repr(found)
    for ask in (
        lambda: problem.sample_size(ENDS, relative_standard_errors={"a": 5}),
        lambda: problem.power(ENDS, {"b": 0}, 4),
    ):
        with pytest.raises(ValueError, match="left out"):
            ask()


def test_a_precision_can_be_made_from_three_arguments():
    made = Precision(4, {"a": 0.5}, np.eye(1))
    assert repr(made).split() == ["n", "=", "4", "standard", "error", "correlation", "a", "0.5", "1.00"]
    assert math.isnan(made.relative_standard_errors["a"])


def test_a_model_may_state_its_variances_and_a_caveat(monkeypatch):
    monkeypatch.setattr(InformationModel, "has_sigma", False, raising=False)
    monkeypatch.setattr(InformationModel, "caveat", "first-order", raising=False)
    printed = repr(line().precision(ENDS, 4))
    assert "sigma" not in printed
    assert printed.endswith("The information is first-order.")
    with pytest.raises(ValueError, match="not in units of a sigma"):
        line().precision(ENDS, 4, sigma=2)


def test_subjects_are_counted_as_such():
    assert repr(Precision(32, {"a": 0.5}, np.eye(1), _counts_subjects=True)).startswith("n = 32 subjects ")


def test_a_large_table_leaves_the_correlations_out():
    model = Model(" + ".join(f"b{i}*x^{i}" for i in range(7)), "x")
    found = Problem(model, {"x": (-1, 1)}, Local({f"b{i}": 1 for i in range(7)})).precision(np.linspace(-1, 1, 9))
    assert "correlation" not in repr(found)
    assert found.correlation.shape == (7, 7)


def test_the_parameters_at_fault_are_named():
    problem = Problem(Model("a + b*x + c*x^2", "x"), {"x": (0, 1)}, Local({"a": 1, "b": 1, "c": 1}))
    found = problem.precision(ENDS, 8)
    assert found.relative_standard_errors == pytest.approx({"a": 50, "b": np.inf, "c": np.inf})
    assert "cannot estimate b, c." in repr(found)
    assert problem.power(ENDS, {"b + c": 0}, 8) == pytest.approx(two_sided(2, math.sqrt(4 / 8)))
    with pytest.raises(ValueError, match="cannot estimate all of 'a' and 'b', so"):
        problem.power(ENDS, {"a": 0, "b": 0}, 8)


# ---- Power


@pytest.mark.parametrize(("n", "alpha", "sigma"), [(10, 0.05, 1), (300, 0.001, 2), (10**12, 0.05, 1)])
def test_the_power_of_one_hypothesis(n, alpha, sigma):
    expected = two_sided(0.5, 2 * sigma / math.sqrt(n), stats.norm.isf(alpha / 2))
    assert line().power(ENDS, {"b": 0}, n, alpha=alpha, sigma=sigma) == pytest.approx(expected, rel=1e-9)


def test_a_true_null_is_rejected_at_the_level():
    assert line().power(ENDS, {"b": -0.5}, 50, alpha=0.1) == pytest.approx(0.1)


def test_two_proportions_by_their_odds_ratio():
    # Woolf's variance of the log odds ratio, and the delta method. A cost does not change what n counts.
    model = Model("a + b*x", "x", family="binomial", link="logit")
    problem = Problem(model, Space({"x": (0, 1)}, cost="1 + 5*x"), Local({"a": 0, "b": math.log(3)}))
    error = math.sqrt(1 / (40 * 0.5 * 0.5) + 1 / (60 * 0.75 * 0.25))
    design = Design([0, 1], weights=[40, 60])
    assert problem.power(design, {"b": 0}) == pytest.approx(two_sided(math.log(3), error))
    assert problem.power(design, {"exp(b)": 1}) == pytest.approx(two_sided(2, 3 * error))


def test_a_joint_test_against_simulated_statistics():
    x = np.column_stack([np.ones(20), np.repeat([0, 1], 10)])
    y = x @ [10, -0.5] + np.random.default_rng(0).normal(size=(200_000, 20))
    away = np.linalg.lstsq(x, y.T)[0].T - [9.4, 0]
    rejected = np.einsum("ri,ij,rj->r", away, x.T @ x, away) > stats.chi2.isf(0.05, 2)
    assert line().power(ENDS, {"a": 9.4, "b": 0}, 20) == pytest.approx(rejected.mean(), abs=0.004)
    assert line().power(ENDS, {"1e9*a": 9.4e9, "b/1e9": 0}, 20) == pytest.approx(rejected.mean(), abs=0.004)


@pytest.mark.parametrize("n", [5, 100, 5000])
def test_the_mean_power_under_a_normal_prior(n):
    # The estimate is then normal, with the prior's variance added to its own.
    error = 2 / math.sqrt(n)
    spread = math.hypot(error, 0.3)
    expected = two_sided(0.5, spread, Z * error / spread)
    found = line(Bayes({"a": (0, 1), "b": stats.norm(0.5, 0.3)})).power(ENDS, {"b": 0}, n)
    assert found == pytest.approx(expected, abs=1e-5)


def test_the_variance_may_change_with_the_parameters():
    # One observation of exp(-k*t) at t = 1 gives the standard error σ·exp(k).
    def power(k):
        return two_sided(k - 0.2, 0.5 * np.exp(k) / math.sqrt(30))

    def found(uncertainty):
        return Problem(Model("exp(-k*t)", "t"), {"t": (0, 2)}, uncertainty).power([1], {"k": 0.2}, 30, sigma=0.5)

    assert found(Bayes({"k": (0.5, 3)})) == pytest.approx(integrate.quad(power, 0.5, 3)[0] / 2.5, abs=1e-5)
    assert found(Robust({"k": [0.5, 3]}, [0.3, 0.7])) == pytest.approx(0.3 * power(0.5) + 0.7 * power(3))
    assert found(Minimax({"k": (0.5, 3)}, standardized=True)) == pytest.approx(power(3))
    assert found(Minimax({"k": (0, 3)})) == pytest.approx(0.05)
    assert found(Minimax({"k": (0, 3)}, n_grid=4)) == pytest.approx(min(map(power, range(4))))
    assert found(Minimax({"k": 1})) == pytest.approx(power(1))


def test_the_least_power_may_lie_inside_an_edge():
    # λ = n(δa² + δa·δb + δb²/2) is least at δa = -δb/2, where it is n·δb²/4.
    found = line(Minimax({"a": (-1, 2), "b": (0.6, 1)})).power(ENDS, {"a": 0, "b": 0}, 50)
    assert found == pytest.approx(stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, 50 * 0.36 / 4), rel=1e-6)


# ---- Sample sizes


def test_the_least_n_meets_all_that_is_asked():
    for_power = first_n(lambda n: two_sided(0.5, 2 / math.sqrt(n), stats.norm.isf(0.005)) >= 0.9)
    test = {"null": {"b": 0}, "power": 0.9, "alpha": 0.01}
    assert line().sample_size(ENDS, **test) == for_power
    assert line().sample_size(ENDS, {"b": 1}, relative_standard_errors={"a": 10}, **test) == for_power
    assert line().sample_size(ENDS, {"b": 0.1}, **test) == 400
    assert line().sample_size(ENDS, {"b": 0.1}, relative_standard_errors={"b": 10}, **test) == 1600


@pytest.mark.parametrize("uncertainty", [Local({"a": 0, "b": 0.5}), Minimax({"a": (0, 1), "b": (0.5, 2)})])
def test_past_runs_count_towards_the_power(uncertainty):
    problem, new = line(uncertainty, past=Design([0], [50]), n=7), Design([1])
    assert problem.power(new, {"b": 0}, 20) == pytest.approx(two_sided(0.5, math.sqrt(1 / 50 + 1 / 20)))
    expected = first_n(lambda n: two_sided(0.5, math.sqrt(1 / 50 + 1 / n)) >= 0.8)
    assert problem.sample_size(new, null={"b": 0}, power=0.8) == expected
    assert problem.sample_size(new, null={"a": 5}, power=0.8) == 0
    with pytest.raises(ValueError, match=f"only {two_sided(0.5, math.sqrt(1 / 50)):.3g}"):
        problem.sample_size(new, null={"b": 0}, power=0.99)


def test_the_n_for_a_mean_power():
    def mean_power(n):
        spread = math.sqrt(4 / n + 0.09)
        return two_sided(0.5, spread, Z * 2 / math.sqrt(n) / spread)

    problem = line(Bayes({"a": 0, "b": stats.norm(0.5, 0.3)}))
    assert problem.sample_size(ENDS, null={"b": 0}, power=0.8) == first_n(lambda n: mean_power(n) >= 0.8)


@pytest.mark.parametrize(
    ("uncertainty", "null"),
    [
        (Local({"a": 0, "b": 0}), {"b": 0}),
        (Robust({"a": [0, 0], "b": [0, 1]}), {"b": 0}),
        (Minimax({"a": 0, "b": (-0.37, 1)}), {"b": 0}),
        (Minimax({"a": (-1, 0.71), "b": (-0.37, 1)}), {"a": 0, "b": 0}),
    ],
)
def test_no_n_detects_an_effect_that_may_be_none(uncertainty, null):
    with pytest.raises(ValueError, match="null hypothesis holds"):
        line(uncertainty).sample_size(ENDS, null=null, power=0.8, sigma=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Say what n must achieve"),
        ({"power": 0.8}, "go together"),
        ({"null": {"b": 0}}, "go together"),
        ({"standard_errors": {"b": 1}, "alpha": 0.05}, "level of a test"),
        ({"null": {"b": 0}, "power": 80}, "as 0.8 does"),
        ({"null": {"b": 0}, "power": 0.01}, "between alpha"),
        ({"null": {"b": 0}, "power": 0.8, "alpha": 5}, "alpha must"),
        ({"null": {}, "power": 0.8}, "null is empty"),
        ({"null": "b", "power": 0.8}, "by name"),
        ({"null": {"b": None}, "power": 0.8}, "must be a number"),
        ({"null": {"c": 0}, "power": 0.8}, "'c'"),
        ({"null": {"b": 0, "2*b": 0}, "power": 0.8}, "not independent"),
        ({"relative_standard_errors": {"b": 0}}, "above 0"),
        ({"relative_standard_errors": {"c": 5}}, "'c'"),
    ],
)
def test_bad_demands_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        line().sample_size(ENDS, **options)
