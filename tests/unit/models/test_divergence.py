"""Each divergence against integrals of SciPy's densities, and its gradient against differences."""

import numpy as np
import pytest
from scipy import stats

from icaopt import Model, models
from icaopt.models.divergence import kullback_leibler, squared_difference
from tests import laws
from tests.laws import CASES

X = np.array([[0.2, 0.9]])
UNLIKE = [
    ("cumulative logit", "baseline"),
    ("continuation cloglog", "cumulative probit"),
    ("multinomial", "adjacent"),
    ("weibull", "lognormal"),
    ("lognormal", "weibull"),
    ("uncensored weibull", "uncensored lognormal"),
    ("uncensored lognormal", "uncensored weibull"),
    ("weibull", "known weibull"),
    ("beta cloglog", "known beta"),
    ("gaussian", "estimated variance"),
]


def tuned(model, theta):
    return model._information_model.tuned(np.linspace(0, 1, 9)[None], np.array(theta, float)[:, None])


def between(true, theta, rival, beta, make=kullback_leibler):
    """The divergence at `X` as a function of the rival's parameters."""
    divergence = make(tuned(true, theta), tuned(rival, beta))
    truth = divergence.truth(X, np.array(theta, float)[:, None])
    return lambda at: divergence.to_rival(truth, X, np.array(at, float)[:, None])


def assert_gradient(function, beta):
    moves = 1e-6 * np.eye(len(beta))
    differences = [(function(beta + move)[0] - function(beta - move)[0]) / 2e-6 for move in moves]
    assert function(beta)[1] == pytest.approx(np.array(differences), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(("first", "second"), [*((name, name) for name in CASES), *UNLIKE])
def test_kl_is_the_mean_log_likelihood_ratio(first, second):
    true, rival = CASES[first], CASES[second]
    beta = rival.vector * np.linspace(1.3, 0.8, len(rival.theta))
    function = between(true.model(), true.vector, rival.model(), beta)
    x = X[0, 1]
    assert function(beta)[0][1] == pytest.approx(
        laws.divergence(true.law(x, *true.vector), rival.law(x, *beta)), rel=1e-9
    )
    assert_gradient(function, beta)


@pytest.mark.parametrize("name", CASES)
def test_close_by_kl_is_half_the_information(name):
    case = CASES[name]
    step = 2.0**-24 * np.arange(1, len(case.theta) + 1)
    function = between(case.model(), case.vector, case.model(), case.vector)
    expected = [step @ case.model().information([x], case.theta) @ step / 2 for x in X[0]]
    assert (function(case.vector + step)[0] + function(case.vector - step)[0]) / 2 == pytest.approx(
        expected, rel=1e-7, abs=0
    )
    assert (function(case.vector)[0] == 0).all()


def test_uniform_censoring():
    model, theta, beta = models.censored_exponential(2, censoring="random"), np.array([-0.3, 1]), np.array([0.2, 0.4])
    function = between(model, theta, model, beta)
    true, rival = (np.exp(own[0] + own[1] * X[0, 0]) for own in (theta, beta))
    ends, weights = np.polynomial.legendre.leggauss(12)
    at_each_end = [
        laws.divergence(*(laws.life(stats.gumbel_l, -np.log(h), 1, 1 + end) for h in (true, rival))) for end in ends
    ]
    assert function(beta)[0][0] == pytest.approx(weights @ at_each_end / 2, rel=1e-8)
    assert_gradient(function, beta)


def test_independent_responses_add():
    both = Model(
        ["a + b*x"] * 3,
        "x",
        family=["gaussian", "binomial", "weibull"],
        link=[None, "logit", None],
        scale=0.7,
        censoring=2.5,
    )
    theta, beta = np.array([0.4, 0.5]), np.array([0.1, 1.0])
    each = [CASES[name].model() for name in ("gaussian", "binomial", "known weibull")]
    function = between(both, theta, both, beta)
    assert function(beta)[0] == pytest.approx(sum(between(one, theta, one, beta)(beta)[0] for one in each))
    assert_gradient(function, beta)


def test_a_binomial_response_is_two_categories():
    binary, two = CASES["binomial"].model(), Model("a + b*x", "x", family="cumulative")
    found = [between(true, [0.4, 0.5], rival, [0, 1])([0, 1])[0] for true in (binary, two) for rival in (binary, two)]
    assert np.array(found) == pytest.approx(np.tile(found[0], (4, 1)))


def test_a_probability_near_one_keeps_its_digits():
    model = CASES["binomial"].model()
    near_one, near_zero = (between(model, [s * 40, 0], model, [0, 1])([s * 41, 0])[0] for s in (1, -1))
    assert near_one == pytest.approx(near_zero, rel=1e-12, abs=0)
    assert near_zero == pytest.approx(np.full(2, np.exp(-41)), rel=1e-12, abs=0)


def test_correlated_normal_responses():
    first, second = np.array([[1, 0.3], [0.3, 2]]), np.array([[1.5, -0.2], [-0.2, 1]])
    true, rival = (Model(["a*x", "b*x"], "x", covariance=own) for own in (first, second))
    beta, gap = np.array([2.0, 0.0]), np.array([1, -1]) * X[0, 0]
    inverse = np.linalg.inv(second)
    expected = (np.trace(inverse @ first) - 2 - np.linalg.slogdet(inverse @ first)[1] + gap @ inverse @ gap) / 2
    kl, t = (between(true, [1, 1], rival, beta, make) for make in (kullback_leibler, squared_difference))
    assert kl(beta)[0][0] == pytest.approx(expected)
    assert t(beta)[0][0] == pytest.approx(gap @ np.linalg.solve(first, gap))
    assert_gradient(kl, beta)
    assert_gradient(t, beta)


@pytest.mark.parametrize("variance", ["mu^2", lambda mu: mu**2])
def test_a_known_variance(variance):
    true, rival = (Model("a + b*x", "x", family="gaussian", variance=own) for own in (variance, variance))
    beta, a, b = np.array([1.5, 0.2]), 1 + X[0], 1.5 + 0.2 * X[0]
    kl, t = (between(true, [1, 1], rival, beta, make) for make in (kullback_leibler, squared_difference))
    assert t(beta)[0] == pytest.approx((a - b) ** 2 / a**2)
    assert kl(beta)[0] == pytest.approx(np.log(b / a) + (a**2 + (a - b) ** 2) / (2 * b**2) - 0.5)
    assert_gradient(kl, beta)
    assert_gradient(t, beta)


@pytest.mark.parametrize("options", [{}, {"family": "poisson"}, {"family": "weibull", "scale": 2, "censoring": 3}])
def test_formulas_functions_and_equations_agree(options):
    routes = [
        Model("a*exp(-k*x)", "x", **options),
        Model(lambda x, a, k: a * np.exp(-k * x), "x", **options),
        Model.from_ode({"y": "-k*y"}, {"y": "a"}, "y", "x", "a k", **options),
    ]
    first, *others = (between(model, [2, 1], model, [3, 2])([3, 2]) for model in routes)
    for value, gradient in others:
        assert value == pytest.approx(first[0], rel=1e-7)
        assert gradient == pytest.approx(first[1], rel=1e-7)


@pytest.mark.parametrize("name", ["gaussian", "poisson", "cumulative logit", "weibull", "beta logit"])
def test_arguments_broadcast(name):
    case = CASES[name]
    model = tuned(case.model(), case.vector)
    divergence, x = kullback_leibler(model, model), X[:, :, None, None]
    theta, beta = case.vector[:, None, None, None] * [[1], [1.1], [1.2]], case.vector[:, None, None, None] * [1, 0.9]
    value, gradient = divergence.to_rival(divergence.truth(x, theta), x, beta)
    assert (value.shape, gradient.shape) == ((2, 3, 2), (len(case.theta), 2, 3, 2))
    alone = between(case.model(), 1.2 * case.vector, case.model(), case.vector)(0.9 * case.vector)
    assert value[:, 2, 1] == pytest.approx(alone[0])


@pytest.mark.parametrize(
    ("name", "beta"),
    [
        ("cumulative logit", [1, 1, 0, 2]),
        ("multinomial", [0.9, 0.1, 0.3]),
        ("weibull", [1, 1, -1]),
        ("lognormal", [1, 1, -1]),
        ("beta identity", [2, 0, 1]),
        ("inverse gaussian", [-1, 0]),
        ("estimated variance", [1, 1, -1]),
    ],
)
def test_an_undefined_rival_is_not_finite(name, beta):
    case = CASES[name]
    assert not np.isfinite(between(case.model(), case.vector, case.model(), case.vector)(beta)[0]).any()


LINE = Model("a + b*x", "x")


@pytest.mark.parametrize(
    ("make", "true", "rival", "words"),
    [
        (squared_difference, LINE, CASES["poisson"].model(), "Use criteria.KL"),
        (squared_difference, LINE, Model(["a*x", "b*x"], "x"), "1 response, but the rival has 2"),
        (kullback_leibler, CASES["poisson"].model(), CASES["negative binomial"].model(), "only where those agree"),
        (kullback_leibler, CASES["baseline"].model(), CASES["binomial"].model(), "4 categories.*2 categories"),
        (kullback_leibler, CASES["weibull"].model(), CASES["uncensored weibull"].model(), "censored at 2.5"),
        (kullback_leibler, Model("a + b*x", "x", variance="mu"), LINE, "state family='gaussian'"),
        (kullback_leibler, LINE, Model(["a*x", "b*x"], "x", variance=[1, 2]), "the rival states only its variance"),
        (kullback_leibler, LINE, Model.from_information(lambda x, a: [[x]], "x"), "only its information"),
        (squared_difference, LINE.population({"a": 1}), LINE, "random effects"),
        (squared_difference, LINE, LINE.correlated("0.5^gap"), "correlated errors"),
        (kullback_leibler, LINE.random_intercept("a", variance=1, cluster_size=3), LINE, "random intercept"),
        (kullback_leibler, models.logistic().small_sample(9), models.logistic(), "small_sample"),
    ],
)
def test_refusals(make, true, rival, words):
    with pytest.raises(ValueError, match=words):
        make(true._information_model, rival._information_model)
