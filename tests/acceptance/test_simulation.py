import numpy as np
import pytest
from scipy import optimize, special, stats

import icaopt
from icaopt import Design, Model, priors, simulate

LOGISTIC = Model("a + b*x", "x", family="binomial", link="logit")


def test_a_saturated_logistic_fit_is_the_empirical_logit():
    study = simulate(LOGISTIC, Design([0, 1], [10, 12]), theta={"a": -1, "b": 2.5}, replicates=20_000, rng=0)
    first, second = stats.binom(10, special.expit(-1)), stats.binom(12, special.expit(1.5))
    usable = (first.cdf(9) - first.pmf(0)) * (second.cdf(11) - second.pmf(0))
    assert study.failed.mean() == pytest.approx(1 - usable, abs=0.01)  # four standard errors
    successes = 10 * special.expit(study.estimates[~study.failed, 0])
    assert successes == pytest.approx(successes.round(), abs=1e-4)
    assert np.isnan(study.estimates[study.failed]).all()
    chances = first.pmf(np.arange(1, 10))
    assert study.bias["a"] == pytest.approx(
        chances @ special.logit(np.arange(1, 10) / 10) / chances.sum() + 1, abs=0.025
    )


@pytest.mark.parametrize(
    "options",
    [
        {"family": "binomial", "link": "probit"},
        {"family": "poisson", "link": "log"},
        {"family": "negative binomial", "link": "log", "dispersion": 0.4},
        {"family": "gamma", "link": "log"},
        {"family": "inverse gaussian", "link": "log"},
        {"link": "log"},
        {"link": "log", "variance": "0.5 + mu**2"},
        {"formula": ["a + b*x", "exp(a)*x"], "covariance": [[1, 0.7], [0.7, 2]]},
        {"formula": lambda x, a, b: np.exp(a + b * x)},
    ],
)
def test_large_samples_follow_the_asymptotics(options):
    model, design, theta = (
        Model(**{"formula": "a + b*x", "predictors": "x", **options}),
        Design([0, 0.5, 1.5]),
        {"a": 0.2, "b": 0.5},
    )
    sigma = 1 if options.get("family", "").endswith(("binomial", "poisson")) else 0.7
    study = simulate(model, design, 3000, theta, sigma=sigma, replicates=8000, rng=1)
    theory = np.diag(np.linalg.inv(model.information(design, theta))) * sigma**2 / 3000
    assert not study.failed.any()
    assert list(study.asymptotic_variance.values()) == pytest.approx(theory)
    assert list(study.variance.values()) == pytest.approx(theory, rel=0.065)  # four standard errors
    assert list(study.coverage.values()) == pytest.approx([0.95] * 2, abs=0.01)


def test_the_posterior_mode_under_a_normal_prior_shrinks_as_theory_says():
    study = simulate(
        Model("a*x", "x"),
        Design([1]),
        4,
        prior={"a": stats.norm(2, 0.5)},
        estimator="posterior mode",
        replicates=20_000,
        rng=0,
    )
    assert study.truths.std() == pytest.approx(0.5, abs=0.01)
    assert (study.variance["a"], study.coverage["a"]) == pytest.approx((1 / 8, 0.95), abs=0.006)


def test_the_posterior_mode_on_a_box_agrees_with_a_general_optimiser():
    x, box = np.array([-0.6, 0, 0.6]), [(-1, 1), (6, 8)]
    study = simulate(
        icaopt.models.logistic(),
        Design(x),
        6,
        {"a": 0.2, "b": 7},
        prior=dict(zip("ab", box, strict=True)),
        estimator="map",
        replicates=300,
        rng=0,
    )

    def loss(theta, y):
        eta = theta[1] * (x - theta[0])
        return y @ np.logaddexp(0, -eta) + (2 - y) @ np.logaddexp(0, eta)

    fits = [optimize.minimize(loss, [0.2, 7], (np.array(y),), bounds=box, tol=1e-14).x for y in np.ndindex(3, 3, 3)]
    assert not study.failed.any()
    assert np.abs(study.estimates[:, None] - fits).max(axis=2).min(axis=1).max() < 1e-3


def test_true_values_follow_a_truncated_prior():
    prior = priors.skewnormal([0, 1], scale=[1, 0.5], alpha=[3, 0], lower={"b": 1})
    truths = simulate(Model("a + b*x", "x"), Design([0, 1]), 10, prior=prior, replicates=20_000, rng=0).truths
    assert truths.mean(axis=0) == pytest.approx([stats.skewnorm(3).mean(), stats.halfnorm(1, 0.5).mean()], abs=0.02)


def test_the_report_and_the_seed():
    first, second = (simulate(LOGISTIC, Design([-1, 1], [0.3, 0.7]), 20, {"a": 0, "b": 1}, rng=4) for _ in range(2))
    assert first.bias == second.bias
    assert list(first.design.counts) == [6, 14]
    assert f"Failed fits  {first.failed.sum()}" in str(first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theta": None}, "true values"),
        ({"estimator": "mode"}, "needs prior"),
        ({"prior": {"a": 0, "b": 1}}, "leave one"),
        ({"sigma": 2}, "no sigma"),
        ({"n": 1}, "cannot estimate"),
        ({"n": None}, "number of observations"),
        ({"model": LOGISTIC.random_intercept("a", variance=1, cluster_size=5)}, "random intercept"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(
            **{"model": LOGISTIC, "design": Design([0, 1], [0.5, 0.5]), "n": 20, "theta": {"a": 0, "b": 1}, **options}
        )
