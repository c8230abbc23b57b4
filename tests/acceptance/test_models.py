"""Models other than one formula: Python functions, variances, several responses, and adjusted information."""

import math
import traceback

import numpy as np
import pytest
from scipy import integrate

import icaopt
from icaopt import Design, Local, Model, ModelError, Problem, criteria, models
from tests.reference import Reference

DESIGN, THETA = Design([0.5, 2, 7], [0.2, 0.3, 0.5]), {"a": 2, "b": 1.5}
PLAIN = Reference("a*x/(b + x)", "x", THETA)


def only_numbers(x, a, b):
    return a * x / (b + x) if x > 0 else math.sin(0)


def only_settings(x, a, b):
    return float(a) * x[:] / (float(b) + x)


def by_integration(x, a, b):
    return integrate.odeint(lambda y, t: a * b / (b + t) ** 2, 0, np.append(0, x), rtol=1e-13, atol=1e-13)[1:, 0]


@pytest.mark.parametrize("mean", [lambda x, a, b: a * x / (b + x), only_numbers, only_settings, by_integration])
def test_a_function_in_any_style(mean):
    model = Model(mean, "x")
    assert model.information(DESIGN, THETA) == pytest.approx(PLAIN.information(DESIGN)[0], rel=1e-8)
    assert icaopt.locally(model, {"x": (0, 3)}, THETA, rng=0, progress=False).design.points.ravel() == pytest.approx(
        [0.75, 3], abs=1e-3
    )


@pytest.mark.parametrize(
    "theta", [{"a": 0, "b": 1e-9, "c": 3e-12}, {"a": 1e6, "b": 1000, "c": 1e8}, {"a": 1e-9, "b": 1000, "c": 1}]
)
def test_numerical_derivatives_find_their_own_step(theta):
    def mean(x, a, b, c):
        return a + c * np.exp(-((x - b) ** 2))

    design = Design(theta["b"] + np.array([-1, 0.3, 2]))
    exact = Model("a + c*exp(-(x - b)**2)", "x", "a b c").information(design, theta)
    spread = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert Model(mean, "x").information(design, theta) / spread == pytest.approx(exact / spread, abs=1e-7)


@pytest.mark.parametrize("layout", [lambda slopes: slopes, np.transpose])
def test_the_users_own_gradient_and_a_link(layout):
    model = Model(
        lambda x, a, b: a + b * x[0] * x[1],
        "u v",
        family="binomial",
        link="probit",
        gradient=lambda x, a, b: layout([1 + 0 * x[0], x[0] * x[1]]),
    )
    design = Design([[1, 2], [3, 4], [0, 1]])
    assert model.information(design, THETA) == pytest.approx(
        Model("pnorm(a + b*u*v)", "u v", family="binomial").information(design, THETA)
    )


def test_a_function_with_a_constant_and_a_zero_dose():
    model = Model(lambda x, a, b, hill: a / (1 + np.exp(hill * np.log(b / x))), "x", constants={"hill": 1})
    assert model.information([0, 2], THETA) == pytest.approx(PLAIN.information(Design([0, 2]))[0])


def test_an_exception_in_a_function_keeps_its_traceback():
    def broken(x, a):
        return {}["no such key"]

    with pytest.raises(KeyError, match="no such key") as caught:
        icaopt.locally(Model(broken, "x"), {"x": (0, 1)}, {"a": 1})
    assert traceback.extract_tb(caught.tb)[-1].name == "broken"


def counts(x, a, b):
    return math.exp(a + b * x) * np.array([[1, x], [x, x * x]])


@pytest.mark.parametrize("whole", [False, True])
def test_information_functions_have_a_certificate(whole):
    function = (lambda x, w, a, b: sum(v * counts(u, a, b) for u, v in zip(x, w, strict=True))) if whole else counts
    result = icaopt.locally(
        Model.from_information(function, "x", whole_design=whole), {"x": (-5, 5)}, {"a": 0.9, "b": 0.8}, rng=0
    )
    assert result.design.points.ravel() == pytest.approx([2.5, 5], abs=1e-4)
    assert result.elb > 0.9999


def test_information_that_does_not_add_has_no_bound():
    def saturating(x, w, a, b):  # more points are ever better, as each one's gain levels off
        rows = np.column_stack([np.ones(len(x)), x])
        return rows.T @ (np.sqrt(w)[:, None] * rows)

    result = icaopt.locally(
        Model.from_information(saturating, "x", whole_design=True), {"x": icaopt.Levels([-1, 0, 1])}, THETA, rng=0
    )
    best = max((4 * w + 2 * math.sqrt(w * (1 - 2 * w))) for w in np.linspace(0, 0.5, 50_001))
    assert (result.elb, result.value) == (None, pytest.approx(-math.log(best), abs=1e-6))


@pytest.mark.parametrize(
    ("options", "variance"),
    [
        ({"variance": "0.1^2 + (0.2*mu)^2"}, lambda mu, x: 0.01 + 0.04 * mu**2),
        ({"variance": "exp(b*x)"}, lambda mu, x: np.exp(1.5 * x)),
        ({"variance": lambda mu: mu**1.5}, lambda mu, x: mu**1.5),
        ({"variance": 4}, lambda mu, x: 4 + 0 * x),
        ({"family": "Negative_Binomial", "dispersion": 0.5}, lambda mu, x: mu + 0.5 * mu**2),
    ],
)
def test_variance_functions(options, variance):
    x, rows = DESIGN.points[:, 0], PLAIN.rows(DESIGN.points)[:, 0]
    expected = rows.T @ (rows * (DESIGN.weights / variance(2 * x / (1.5 + x), x))[:, None])
    assert Model("a*x/(b + x)", "x", **options).information(DESIGN, THETA) == pytest.approx(expected)


def test_several_responses_with_a_covariance():
    covariance = np.array([[1, 0.6], [0.6, 2]])
    model = Model(["a*x/(b + x)", "a*exp(-b*x)"], "x", covariance=covariance)
    rows = np.stack(
        [Reference(text, "x", THETA).rows(DESIGN.points)[:, 0] for text in ("a*x/(b + x)", "a*exp(-b*x)")], axis=1
    )
    expected = np.einsum("k,kri,rs,ksj->ij", DESIGN.weights, rows, np.linalg.inv(covariance), rows)
    assert model.information(DESIGN, THETA) == pytest.approx(expected)
    # Two responses can estimate two parameters at one point.
    assert len(icaopt.locally(Model(["a*x", "b*x"], "x"), {"x": (0, 1)}, THETA, k=1).design) == 1


def test_the_one_compartment_model():
    theta = {"ka": 1.2, "ke": 0.1, "V": 30}
    plain = Reference("100*ka/(V*(ka - ke))*(exp(-ke*t) - exp(-ka*t))", "t", theta)
    assert models.one_compartment(100).information(DESIGN, theta) == pytest.approx(plain.information(DESIGN)[0])


def test_random_censoring_is_right_where_events_are_rare():
    for beta0 in (-40, -20, -12, -8):
        u = 30 * math.exp(beta0)
        chance = integrate.quad(lambda share, u=u: -math.expm1(-u * share), 0, 1, epsabs=0)[0]
        information = models.censored_exponential(30, censoring="random").information([0], {"beta0": beta0, "beta1": 1})
        assert information[0, 0] == pytest.approx(chance, rel=1e-9, abs=0)


LOGISTIC = Model("b0 + b1*x", "x", family="binomial", link="logit")


@pytest.mark.parametrize("variance", [0, 0.3, 5])
def test_a_random_intercept_against_the_explicit_matrix(variance):
    x, theta = np.repeat([0.5, 2, 7], [2, 3, 5]), {"b0": 1, "b1": -0.4}
    rows, chance = np.column_stack([np.ones(10), x]), 1 / (1 + np.exp(0.4 * x - 1))
    explicit = rows.T @ np.linalg.solve(np.diag(1 / (chance * (1 - chance))) + variance, rows) / 10
    assert LOGISTIC.random_intercept("b0", variance=variance, cluster_size=10).information(
        DESIGN, theta
    ) == pytest.approx(explicit)


@pytest.mark.parametrize("criterion", ["D", "A", "R", "E", "I", criteria.C("b1"), criteria.C("b0 + b1")], ids=repr)
@pytest.mark.parametrize(
    "uncertainty",
    [Local({"b0": 1, "b1": -2}), icaopt.Minimax({"b0": (0, 1), "b1": -2}), icaopt.Bayes({"b0": 1, "b1": (-3, -1)})],
    ids=repr,
)
def test_a_random_intercept_has_a_valid_certificate(criterion, uncertainty):
    problem = Problem(
        LOGISTIC.random_intercept("b0", variance=1, cluster_size=20), {"x": (0, 3)}, uncertainty, criterion
    )
    result, rng = problem.solve(rng=0, progress=False), np.random.default_rng(0)
    assert result.elb >= 0.9999
    for _ in range(2):
        design = Design(rng.uniform(0, 3, 3), rng.dirichlet([2] * 3))
        assert 0 < problem.verify(design).elb <= problem.efficiency(design, result.design) <= 1


def test_small_sample_information_is_the_papers():
    n, chance = 30 * DESIGN.weights, 1 / (1 + np.exp(0.4 * DESIGN.points[:, 0] - 1))
    spread, rows = chance * (1 - chance), np.column_stack([np.ones(3), DESIGN.points])
    weights = 1 / (1 / (n * spread) + (1 - 2 * chance) ** 2 / (4 * n * (n - 1) * spread**2))
    assert LOGISTIC.small_sample(30).information(DESIGN, {"b0": 1, "b1": -0.4}) == pytest.approx(
        rows.T @ (weights[:, None] * rows) / 30
    )


@pytest.mark.parametrize(
    "uncertainty",
    [
        Local({"a": 0, "b": 7}),
        icaopt.Minimax({"a": (-0.5, 0.5), "b": 7}),
        icaopt.Robust({"a": [-0.5, 0.5], "b": [7, 7]}),
        icaopt.Bayes({"a": (-1, 1), "b": 7}),
    ],
    ids=repr,
)
def test_small_samples_from_all_four_functions(uncertainty):
    problem = Problem(models.logistic().small_sample(16), {"x": (-2, 2)}, uncertainty)
    result = problem.solve(rng=0, progress=False)
    assert (result.elb, result.converged) == (None, True)
    assert "no equivalence theorem" in result.message
    assert 16 * result.design.weights.min() > 1
    assert result.value < problem.value(Problem(models.logistic(), {"x": (-2, 2)}, uncertainty).solve(rng=0).design)
    assert result.exact().counts.min() >= 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Model(lambda x, a: a * x, "x", gradient=lambda x, a: [2 * x]).information([1, 2], {"a": 1}),
            "not the derivative",
        ),
        (
            lambda: Model(lambda x, a: a * (x - x[0]), "x").information([1, 2, 3, 5], {"a": 1}),
            "depends on the other settings",
        ),
        (lambda: Model(lambda x, a: [[1, 2], [3, a]], "x").information([1], {"a": 1}), "flat list"),
        (lambda: Model(lambda u, y, a: a * u * y, "x y"), "first argument"),
        (lambda: Model.from_information(lambda x, a, b: a, "x", "b a"), "own order"),
        (lambda: Model(lambda x, *theta: x, "x"), "parameters="),
        (lambda: Model("a*x", "x", gradient=len), "needs none"),
        (lambda: Model("a*x", "x", family="poisson", variance="mu"), "leave family"),
        (lambda: Model("a*x", "x", family="negative binomial"), "needs dispersion"),
        (lambda: Model("a*x", "x", "a", variance="sigma*mu"), "uses 'sigma'"),
        (lambda: Model("a*x", "x").small_sample(9), "binomial"),
        (lambda: LOGISTIC.random_intercept("b", variance=1, cluster_size=3), "not a parameter"),
        (lambda: Model.from_information(lambda x, a: -1.0, "x").information([1], {"a": 1}), "negative"),
    ],
)
def test_a_faulty_model_is_refused(make, message):
    with pytest.raises((ModelError, ValueError), match=message):
        make()


@pytest.mark.parametrize("settings_first", [True, False])
def test_as_many_settings_as_parameters_are_not_taken_for_one_another(settings_first):
    def gradient(x, a, b):
        slopes = np.array([np.exp(-b * x), -a * x * np.exp(-b * x)])
        return slopes.T if settings_first else slopes

    def information(x, a, b):
        return np.einsum("...i,...j->...ij" if settings_first else "i...,j...->ij...", *[gradient(x, a, b)] * 2)

    rows = np.array([[np.exp(-1), -3 * np.exp(-1)], [np.exp(-2), -6 * np.exp(-2)]])
    design, guess = Design([1, 2], [0.25, 0.75]), {"a": 3, "b": 1}
    with_gradient = Model(lambda x, a, b: a * np.exp(-b * x), "x", gradient=gradient)
    for model in (with_gradient, Model.from_information(information, "x")):
        assert model.information(design, guess) == pytest.approx(rows.T * design.weights @ rows)
