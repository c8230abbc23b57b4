"""The information of each distribution against the variance of its score, and in the tails against 200 digits."""

import mpmath
import numpy as np
import pytest

from icaopt import Model
from icaopt.arrays import quiet
from icaopt.formulas.formula import Values
from icaopt.information.distributions.beta import Beta
from icaopt.information.distributions.log_lives import ExtremeValue, StandardNormal
from icaopt.tolerances.validity import SPECIAL_FUNCTION_ROW_ERROR
from tests import laws
from tests.laws import CASES

pytestmark = pytest.mark.usefixtures("many_digits")


@pytest.fixture
def many_digits():
    with mpmath.workdps(200):
        yield


@pytest.mark.parametrize("name", CASES)
def test_the_information_is_the_variance_of_the_score(name):
    case = CASES[name]
    expected = laws.information(lambda *theta: case.law(0.7, *theta), case.vector)
    assert case.model().information([0.7], case.theta) == pytest.approx(expected, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("name", ["cumulative probit", "continuation cloglog", "baseline", "adjacent", "multinomial"])
def test_the_means_of_categories_are_their_probabilities(name):
    case = CASES[name]
    means = case.model()._information_model.means(np.array([0.7]), case.vector)
    moves = 1e-6 * np.eye(len(case.theta))
    slopes = [(case.law(0.7, *case.vector + h).atoms - case.law(0.7, *case.vector - h).atoms) / 2e-6 for h in moves]
    assert [mean.value for mean in means] == pytest.approx(case.law(0.7, *case.vector).atoms)
    assert np.array([mean.slopes for mean in means]) == pytest.approx(np.transpose(slopes), abs=1e-8)


def assert_root(found, first, mixed, second):
    """``found`` is the upper triangle of the Cholesky factor of a matrix with these entries."""
    expected = mpmath.sqrt(first), mixed / mpmath.sqrt(first), mpmath.sqrt(second - mixed**2 / first)
    sizes = expected[0], mpmath.sqrt(second), expected[2]
    errors = [abs(float(a) - b) / size for a, b, size in zip(found, expected, sizes, strict=True)]
    assert max(errors) < SPECIAL_FUNCTION_ROW_ERROR


@pytest.mark.parametrize("zeta", [-300, -39.99, -7.31, -0.52, 0.77, 1.66, 2.42, 3.99, 5])
def test_a_censored_weibull_life(zeta):
    # E[(1 + Z)ᵏ; Z < ζ] is the k-th derivative at s = 0 of eˢ·γ(1 + s, e^ζ).
    with mpmath.workdps(30):
        moments = mpmath.diffs(lambda s: mpmath.exp(s) * mpmath.gammainc(1 + s, 0, mpmath.exp(zeta)), 0, 2)
        size, tilt, spread = ExtremeValue().root(np.float64(zeta))
        assert_root([size, size * tilt, size * spread], *moments)


@pytest.mark.parametrize("zeta", [-37.3, -20.1, -6.4, -0.5, 0, 2.2, 8.9, 15])
def test_a_censored_lognormal_life(zeta):
    z = mpmath.mpf(zeta)
    f, below = mpmath.npdf(z), mpmath.ncdf(z)
    survivors = f**2 / mpmath.ncdf(-z)
    entries = (
        below - z * f + survivors,
        z * survivors - (1 + z**2) * f,
        2 * below - z * (1 + z**2) * f + z**2 * survivors,
    )
    size, tilt, spread = StandardNormal().root(np.float64(zeta))
    assert_root([size, size * tilt, size * spread], *entries)


@pytest.mark.parametrize("precision", [1e-4, 1, 19.9, 20.5, 1e3, 1e9])
def test_a_beta_response(precision):
    for eta in (0, -2.9, 3, -9, 30, -150):
        mean, phi = 1 / (1 + mpmath.exp(-eta)), mpmath.mpf(precision)
        shapes = mpmath.matrix([[phi * mean * (1 - mean), mean], [-phi * mean * (1 - mean), 1 - mean]])
        own = mpmath.diag([mpmath.psi(1, mean * phi), mpmath.psi(1, (1 - mean) * phi)])
        expected = shapes.T * (own - mpmath.psi(1, phi) * mpmath.ones(2)) * shapes
        quantities = [Values(np.float64(eta), [1.0, 0.0]), Values(np.float64(precision), [0.0, 1.0])]
        first, second = quiet(Beta("logit", precision_is_known=False).rows)(quantities)
        assert_root([*first, second[1]], expected[0, 0], expected[0, 1], expected[1, 1])


SIGMOIDS = {
    "logit": lambda eta: 1 / (1 + mpmath.exp(-eta)),
    "probit": mpmath.ncdf,
    "cloglog": lambda eta: -mpmath.expm1(-mpmath.exp(eta)),
}


@pytest.mark.parametrize(
    ("link", "x"), [("logit", -300), ("logit", 300), ("probit", -20), ("probit", 20), ("cloglog", -300), ("cloglog", 4)]
)
def test_ordered_categories_far_out(link, x):
    chance, cuts = SIGMOIDS[link], [mpmath.mpf(x) - 0.5, mpmath.mpf(x) + 0.25]
    probabilities = np.diff([0, *map(chance, cuts), 1])
    low, high = (mpmath.diff(chance, cut) for cut in cuts)
    slopes = np.array([[low, -low, 0], [0, high, -high]])
    found = Model(["a + x", "b + x"], "x", family="cumulative", link=link).information([x], {"a": -0.5, "b": 0.25})
    assert found == pytest.approx((slopes / probabilities @ slopes.T).astype(float), rel=1e-11, abs=0)
