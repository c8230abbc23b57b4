"""Each family against the same distribution in SciPy."""

import numpy as np
import pytest
from scipy import stats

from icaopt.formulas.formula import Formula, Values
from icaopt.formulas.links import LINKS
from icaopt.information import families
from icaopt.information.families import Moments

SIGMA = 0.7
# For each, the distribution of one observation with a given mean.
LAWS = {
    families.Gaussian(): lambda mu: stats.norm(mu, SIGMA),
    families.Binomial(): stats.bernoulli,
    families.Poisson(): stats.poisson,
    families.NegativeBinomial(0.4): lambda mu: stats.nbinom(1 / 0.4, 1 / (1 + 0.4 * mu)),
    families.Gamma(): lambda mu: stats.gamma(SIGMA**-2, scale=mu * SIGMA**2),
    families.InverseGaussian(): lambda mu: stats.invgauss(mu * SIGMA**2, scale=SIGMA**-2),
}
each_family = pytest.mark.parametrize("family", LAWS, ids=lambda family: family.name)


def moments(family, means):
    means = np.array(means)[None, None]
    return Moments(means, 1 - means, family.inverse_sd(Values(means, [])), None)


def sigma_of(family):
    return SIGMA if family.has_sigma else 1.0


def test_every_family_is_tested():
    assert {type(family) for family in LAWS} == set(families.FAMILIES.values())


@each_family
def test_the_variance_function(family):
    assert sigma_of(family) / moments(family, [0.3]).inverse_sd.item() == pytest.approx(LAWS[family](0.3).std())


@each_family
def test_the_likelihood_up_to_a_constant(family):
    means, observed = [0.2, 0.5, 0.8], LAWS[family](0.5).rvs(7, random_state=1)
    laws = [LAWS[family](mean) for mean in means]
    expected = [-getattr(law, "logpmf" if hasattr(law.dist, "pmf") else "logpdf")(observed).sum() for law in laws]
    averages = np.full((1, 1, 3), observed.mean())
    found = family.negative_log_likelihood(averages, moments(family, means), np.array([7]), sigma_of(family))
    assert np.diff(found) == pytest.approx(np.diff(expected))


@each_family
def test_the_draws_of_an_average(family):
    truth, law = moments(family, np.full(100_000, 0.3)), LAWS[family](0.3)
    draws = family.draw_averages(truth, np.array([5]), sigma_of(family), np.random.default_rng(0)).ravel()
    assert (draws.mean(), draws.var()) == pytest.approx((0.3, law.var() / 5), rel=0.03)
    assert stats.skew(draws) == pytest.approx(law.stats("s") / np.sqrt(5), abs=0.05)


@pytest.mark.parametrize("name", LINKS)
def test_the_two_forms_of_a_link_agree(name):
    eta = np.array([-2.0, 0.3, 1.5])
    mean, slope, complement = LINKS[name].numeric(eta)
    as_formula = Formula("u", ["u"], by=["u"], link=name)(eta)
    assert as_formula.value == pytest.approx(mean)
    assert as_formula.slopes[0] == pytest.approx(slope)
    assert complement is None or complement == pytest.approx(1 - mean)
