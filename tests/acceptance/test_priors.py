"""Priors and cubature. For exp(−b·x) at one point the D-criterion is 2·b·x − 2·log x: it reveals a prior's mean."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import icaopt
from icaopt import Bayes, Design, Levels, Local, Minimax, Model, Problem, Robust, criteria, priors
from tests import cases, reference


def mean_of(function, prior, parameters="a b", **options):
    """E function(θ), read off the D-criterion of a model whose information is exp(function)."""
    names = parameters.split()
    model = Model.from_information(
        lambda x, *t: np.multiply.outer(np.eye(len(t)), np.exp(function(*t) / len(t)) + 0 * x), "x", names
    )
    return -Problem(model, {"x": (0, 1)}, Bayes(prior, **options)).value(Design([1]))


MARGINS = [
    stats.lognorm(0.3),
    stats.gamma(3, scale=0.5),
    stats.beta(2, 5),
    stats.norm(1, 0.1),
    stats.uniform(1, 2),
    stats.triang(0.3),
    stats.loguniform(0.01, 3),
    stats.truncnorm(-1, 2, 1, 0.5),
    stats.poisson(1.5),
    stats.randint(1, 4),
    stats.t(30),
    stats.Normal(mu=1, sigma=0.5),
]


@pytest.mark.parametrize("margin", MARGINS, ids=lambda margin: getattr(getattr(margin, "dist", None), "name", "Normal"))
def test_any_scipy_margin(margin):
    expected = np.cos(1) * np.exp(-0.125) if not hasattr(margin, "expect") else margin.expect(np.cos)
    assert mean_of(lambda a, b: np.cos(a) + b, {"a": margin, "b": 0}) == pytest.approx(expected, abs=1e-6)


COV, BOX = [[1, -0.17], [-0.17, 0.5]], {"lower": [-3, 0.1], "upper": [3, 2]}
NORMAL = stats.multivariate_normal([0, 1], COV)
JOINT = {
    "normal": (priors.normal([0, 1], cov=COV, **BOX), NORMAL.pdf),
    "by name": (
        priors.normal({"b": 1, "a": 0}, sd={"a": 2, "b": 0.1}, lower={"a": -3, "b": 0.1}, upper=[2, 3]),
        stats.multivariate_normal([0, 1], [4, 0.01]).pdf,
    ),
    "student": (priors.student([0, 1], scale_matrix=COV, df=3, **BOX), stats.multivariate_t([0, 1], COV, df=3).pdf),
    "skew": (
        priors.skewnormal([0, 1], scale_matrix=COV, alpha=[1, -2], **BOX),
        lambda t: NORMAL.pdf(t) * stats.norm.cdf(t[..., 0] - 2 * (t[..., 1] - 1) / 0.5**0.5),
    ),
    "uniform": (priors.uniform(**BOX), lambda t: np.ones(len(t))),
    "far tail": (priors.normal([8, 1], cov=COV, **BOX), stats.multivariate_normal([8, 1], COV).pdf),
}


@pytest.mark.parametrize("cubature", ["auto", "gauss", "adaptive", "sobol"])
@pytest.mark.parametrize("name", JOINT)
def test_truncated_priors_are_renormalised_under_every_rule(name, cubature):
    prior, density = JOINT[name]

    def function(a, b):
        return np.sin(a) * b + 0.3 * a * a

    def weighted(t):
        return np.column_stack([function(*t.T), np.ones(len(t))]) * (1e8 * density(t))[:, None]

    total, mass = integrate.cubature(weighted, BOX["lower"], BOX["upper"], rtol=1e-9).estimate
    assert mean_of(function, prior, cubature=cubature) == pytest.approx(
        total / mass, abs=1e-4 if cubature == "sobol" else 2e-6
    )


@pytest.mark.parametrize(
    "prior", [NORMAL, (np.array([0, 1]), np.array(COV)), {("b", "a"): priors.normal([1, 0], cov=np.flip(COV))}]
)
def test_a_correlated_normal_in_each_form(prior):
    assert mean_of(lambda a, b: a * b + b, prior) == pytest.approx(0.83, abs=1e-6)


def test_other_multivariate_distributions():
    assert mean_of(lambda a, b: a * b, stats.multivariate_t([0, 1], COV, df=30)) == pytest.approx(
        -0.17 * 30 / 28, abs=1e-6
    )
    assert mean_of(lambda a, b: a, stats.dirichlet([1, 3])) == pytest.approx(0.25, abs=3e-3)


@pytest.mark.parametrize("form", [dict, pd.DataFrame])
def test_draws_are_averaged_as_they_are(form):
    draws = np.random.default_rng(0).gamma(20, 0.1, 5000)
    result = icaopt.bayes(icaopt.models.exponential_decay(), {"x": (0, 5)}, form({"a": 1, "b": draws}), rng=0)
    assert result.design.points.ravel() == pytest.approx([0, 1 / draws.mean()], abs=1e-5)
    assert result.converged


def test_the_result_of_curve_fit_is_a_prior():
    def decay(x, a, b):
        return a * np.exp(-b * x)

    x = np.linspace(0, 3, 30)
    fit = optimize.curve_fit(decay, x, decay(x, 2, 1.3) + np.random.default_rng(0).normal(0, 0.03, 30))
    result = icaopt.bayes(Model(decay, "x"), {"x": (0, 5)}, fit, rng=0)
    assert result.design.points.ravel() == pytest.approx([0, 1 / fit[0][1]], abs=1e-4)


@pytest.mark.parametrize("cubature", ["gauss", "adaptive", "sobol"])
def test_each_rule_finds_the_same_design(cubature):
    result = icaopt.bayes(
        icaopt.models.logistic(),
        {"x": (-2, 2)},
        cases.CASES["bayes-logistic-narrow"]["prior"],
        cubature=cubature,
        rng=0,
    )
    assert result.value == pytest.approx(3.378646044, abs=1e-6)
    assert result.converged


SINGULAR_MEAN_ATOL = 0.02  # cubature converges slowly at a log singularity; this is 1% of efficiency


def test_a_slope_that_may_be_zero_is_fine_for_the_d_criterion():
    # The height's log singularity is integrable, and does not move the design.
    result = icaopt.bayes(icaopt.models.exponential_decay(), {"x": (0, 5)}, {"a": (-1, 1), "b": (1, 3)}, rng=0)
    assert result.design.points.ravel() == pytest.approx([0, 0.5], abs=1e-5)
    # −log det M = −log a² + 2·b·x − 2·log x + log 4 at x = 1/2, where −log a² has the mean 2.
    error = abs(result.value - (2 + 2 + 4 * np.log(2)))
    assert error < min(5 * result.certificate.value_error, SINGULAR_MEAN_ATOL)


def test_certainty_in_any_form_gives_the_local_design():
    theta, model = {"a": 1, "b": 2}, icaopt.models.logistic()
    kinds = [
        Bayes(theta),
        Bayes({"a": (1, 1), "b": 2}),
        Minimax(theta),
        Minimax({"a": (1, 1), "b": (2, 2)}, n_grid=3),
        Robust([theta]),
        Local(theta),
    ]
    for kind in kinds:
        assert Problem(model, {"x": (-3, 3)}, kind).solve(rng=0).design.points.ravel() == pytest.approx(
            [1 - 0.7717023, 1.7717023], abs=1e-5
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: priors.normal([0, 1]), "either sd= or cov="),
        (lambda: priors.normal([0, 1], sd=[1, -1]), "above 0"),
        (lambda: priors.normal([0, 1], cov=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: priors.normal([0, 1], sd=1, lower=[50, 0]), "Next to none"),
        (lambda: priors.uniform([1, 0], [0, 1]), "lower must be below"),
        (lambda: priors.normal({"a": 0}, sd={"b": 1}), "not a parameter"),
        (lambda: mean_of(np.add, priors.normal([0, 1, 2], sd=1)), "3 entries"),
        (lambda: mean_of(np.add, {"a": np.ones(9), "b": (0, 1)}), "must be draws too"),
        (lambda: mean_of(np.add, (np.zeros(2), np.full((2, 2), np.inf))), "not finite"),
        (lambda: Bayes({"a": np.ones(9)}, cubature="sobol"), "as they are"),
        (lambda: Bayes([1, 2]), "prior must be"),
    ],
)
def test_a_faulty_prior_is_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("cubature", ["auto", "gauss", "adaptive"])
def test_a_mean_that_lies_far_out_in_the_tail(cubature):
    known = Bayes({"b": stats.norm(1, 0.3)}, cubature=cubature)
    certificate = Problem(Model("exp(-b*x)", "x"), {"x": Levels([7])}, known, "A").verify(Design([7]))
    # The variance is exp(14b)/49, whose mean comes from around the normal score 4.2.
    assert certificate.value == pytest.approx(np.exp(14 + 4.2**2 / 2) / 49, rel=1e-6)
    assert certificate.elb > 0.99999


def test_sampling_reaches_the_tail_that_holds_the_mean():
    known = Bayes({"a": 1, "b": stats.norm(1, 0.3)}, cubature="sobol")
    certificate = Problem(Model("a*exp(-b*x)", "x"), {"x": (0, 7)}, known, criteria.C("b")).verify(Design([0, 7]))
    # The variance of b is 2(1 + exp(14b))/49.
    assert abs(certificate.value - 2 * (1 + np.exp(14 + 4.2**2 / 2)) / 49) < certificate.value_error
    assert certificate.value_error < 1e-3 * certificate.value
    assert certificate.elb <= 0.5 + 1e-4  # all the weight belongs at 7, if it must be on these two


def test_a_criterion_with_kinks_in_the_parameters_is_certified():
    model, x = Model("c + a*sin(w*x + f)", "x"), np.linspace(0, 5.5, 2201)
    prior = {"c": 0, "a": 1, "w": stats.lognorm(0.066, scale=1.46), "f": 1.17}
    result = icaopt.bayes(model, {"x": (0, 5.5)}, prior, criterion="G", rng=1, progress=False)
    scores = np.linspace(-6, 6, 601)
    thetas = prior | {"w": 1.46 * np.exp(0.066 * scores)}
    plain = reference.Reference("c + a*sin(w*x + f)", ["x"], thetas)
    largest = plain.gains(np.linalg.inv(plain.information(result.design)), x).max(axis=0)
    assert result.converged
    assert result.value == pytest.approx(np.average(largest, weights=stats.norm.pdf(scores)), rel=2e-5)
