"""The exactness of the Gauss rules, and the honesty of each method's error estimate."""

import numpy as np
import pytest
from scipy import stats

from icaopt import priors
from icaopt.uncertainty import gauss, reading
from icaopt.uncertainty.cubature import METHODS, Integrand


def joint(prior, names=("a", "b")):
    return reading.read(prior).joint(names)


def mean_of(function):
    return Integrand(lambda theta: function(*theta)[None], lambda base, others: np.abs(others - base)[0])


@pytest.mark.parametrize("order", [1, 2, 5, 20])
def test_a_legendre_rule_is_exact_up_to_its_degree(order):
    nodes, weights = gauss.legendre(order)
    powers = np.arange(2 * order)
    assert weights @ nodes[:, None] ** powers == pytest.approx(1 / (powers + 1), rel=1e-12)


def test_a_rule_is_not_exact_beyond_its_degree():
    nodes, weights = gauss.legendre(2)
    assert weights @ nodes**4 == pytest.approx(1 / 5 - 1 / 180)


@pytest.mark.parametrize(("low", "high"), [(-6, 6), (-1, 2), (3, 5)])
def test_a_rule_for_a_truncated_normal_has_its_moments(low, high):
    nodes, weights = gauss.normal(4, low, high)
    moments = [stats.truncnorm(low, high).expect(lambda x, power=power: x**power) for power in range(8)]
    assert weights @ nodes[:, None] ** np.arange(8) == pytest.approx(moments, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    "margin", [stats.beta(2, 5), stats.binom(12, 0.3), stats.uniform(2, 3)], ids=lambda m: m.dist.name
)
def test_a_rule_for_a_bounded_margin_has_its_moments(margin):
    (nodes,), weights = joint({"a": margin}, ("a",)).product([3])
    assert weights.min() > 0
    moments = [1, *(margin.moment(power) for power in range(1, 6))]
    assert weights @ nodes[:, None] ** np.arange(6) / weights.sum() == pytest.approx(moments, rel=1e-6)


def test_a_product_rule_has_the_covariance_of_a_correlated_normal():
    covariance = np.array([[2, -0.9], [-0.9, 0.5]])
    theta, weights = joint(priors.normal([1, -3], cov=covariance)).product([2, 2])
    assert np.average(theta, axis=1, weights=weights) == pytest.approx([1, -3])
    assert np.cov(theta, aweights=weights, ddof=0) == pytest.approx(covariance, rel=1e-6)


INTEGRALS = {
    "smooth": ({"a": (0, 1), "b": stats.norm(0, 0.5)}, lambda a, b: np.exp(a + b), (np.e - 1) * np.exp(1 / 8)),
    "kinked": ({"a": (0, 1), "b": (0, 1)}, lambda a, b: np.abs(a - 0.3) + b, 0.29 + 0.5),
}
CUT_TAILS = 1e-7  # what the cut at six standard deviations takes from the smooth integral


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("integral", INTEGRALS)
def test_each_method_meets_its_tolerance_with_positive_weights(method, integral):
    prior, function, truth = INTEGRALS[integral]
    rule = METHODS[method](joint(prior), mean_of(function), 1e-4, 70_000, None)
    assert rule.probabilities.min() > 0
    assert rule.probabilities @ function(*rule.theta) == pytest.approx(rule.means[0], rel=1e-12)
    assert abs(rule.means[0] - truth) <= 1e-4 + CUT_TAILS


def test_a_parameter_that_only_shifts_the_mean_keeps_one_node():
    rule = METHODS["gauss"](joint({"a": (0, 1), "b": (0, 1)}), mean_of(lambda a, b: a + np.exp(b)), 1e-9, 1000, None)
    assert len(np.unique(rule.theta[0])) == 1
    assert rule.means[0] == pytest.approx(np.e - 0.5, abs=1e-9)


@pytest.mark.parametrize("method", ["gauss", "adaptive"])
def test_the_cross_check_sees_a_piece_that_the_low_orders_miss(method):
    integrand = mean_of(lambda a: np.maximum(a - 0.99, 0) * 2e4)  # its mean is 1
    rule = METHODS[method](joint({"a": (0, 1)}, ("a",)), integrand, 1e-4, 1000, None)
    assert rule.means[0] == pytest.approx(1, abs=0.02)
