"""Tails, gaps, mixtures and atoms of a prior, against closed forms and plain quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import icaopt
from icaopt import Bayes, Design, Model, ModelError, Problem, criteria

SATURATION, DECAY = Model("a*x/(b + x)", "x"), Model("a*exp(-k*t)", "t")
SCORES = np.linspace(-14, 14, 5601)
SCORE_WEIGHTS = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()


def saturation_value(b):
    """−log det M for half the runs at each of 1 and 10."""
    return -np.log((90 / ((b + 1) * (b + 10)) ** 2) ** 2 / 4)


def verified(law):
    return Problem(SATURATION, {"x": (0, 10)}, Bayes({"a": 1, "b": law})).verify(Design([1, 10]))


def test_a_mean_variance_that_lies_in_the_tail():
    prior = {"a": 1, "b": stats.lognorm(1)}
    result = icaopt.bayes(SATURATION, {"x": (0, 10)}, prior, criterion=criteria.C("b"), rng=1)
    (low, high), (first, second), b = result.design.points.ravel(), result.design.weights, np.exp(SCORES)
    determinant = first * second * (low * high * (high - low) / ((b + low) * (b + high)) ** 2) ** 2
    variance = (first * (low / (b + low)) ** 2 + second * (high / (b + high)) ** 2) / determinant
    assert result.converged
    assert result.value == pytest.approx(SCORE_WEIGHTS @ variance, rel=1e-6)


@pytest.mark.parametrize("law", [stats.lognorm(0.5), stats.lognorm(0.8), stats.gamma(2), stats.invgamma(4)])
def test_decay_with_an_unbounded_rate_is_certified(law):
    result = icaopt.bayes(DECAY, {"t": (0, 10)}, {"a": 1, "k": law}, rng=1)
    # The best two-point design, at 0 and 1/E k, has the value 2 + 2 log(2 E k).
    two_points = 2 + 2 * np.log(2 * law.mean())
    assert result.elb >= 0.9999
    assert result.value <= two_points + 1e-6
    assert result.problem.value(Design([0, 1 / law.mean()])) == pytest.approx(two_points, abs=1e-5)


def test_an_infinite_mean_is_called_so():
    # The variance of k grows as exp(2kt), whose mean under a log-normal law is infinite.
    prior, design = {"a": 1, "k": stats.lognorm(0.5)}, Design([0, 0.88])
    problem = Problem(DECAY, {"t": (0, 10)}, Bayes(prior))
    precision = problem.precision(design, 100, sigma=0.1)
    assert precision.standard_errors == pytest.approx({"a": 0.1 / np.sqrt(50), "k": np.inf})
    assert "tail of the prior of 'k'" in repr(precision)
    with pytest.raises(ValueError, match="tail of the prior of 'k'"):
        problem.sample_size(design, {"k": 0.1})
    with pytest.raises(ModelError, match="prior of 'k' has a tail that makes the mean of the criterion infinite"):
        icaopt.bayes(DECAY, {"t": (0, 10)}, {"a": 1, "k": stats.invgamma(2)}, criterion="A", rng=0)


@pytest.mark.parametrize(
    "law",
    [
        stats.rv_histogram(([5, 0, 0, 1.0], [1, 2, 5, 20, 22.0]), density=False),
        stats.Mixture([stats.Uniform(a=1, b=2), stats.Uniform(a=20, b=22)], weights=[5 / 6, 1 / 6]),
    ],
    ids=["histogram", "mixture"],
)
def test_a_prior_with_a_gap(law):
    expected = 5 / 6 * quad(saturation_value, 1, 2)[0] + 1 / 12 * quad(saturation_value, 20, 22)[0]
    found = verified(law)
    assert abs(found.value - expected) <= 3 * found.value_error + 1e-9 < 1e-5


@pytest.mark.parametrize("law", [stats.randint(1, 5, loc=0.1), stats.poisson(3, loc=0.7), stats.binom(9, 0.4, loc=0.3)])
def test_a_shifted_discrete_prior_keeps_every_atom(law):
    counts = np.arange(60)
    expected = law.dist.pmf(counts, *law.args) @ saturation_value(counts + law.kwds["loc"])
    assert verified(law).value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("new", "old"),
    [
        (stats.exp(stats.Normal(mu=0, sigma=0.5)), stats.lognorm(0.5)),
        (stats.truncate(stats.Normal(mu=2, sigma=1), 0.5, 3), stats.truncnorm(-1.5, 1, 2, 1)),
        (2 * stats.make_distribution(stats.gamma)(a=3) + 1, stats.gamma(3, loc=1, scale=2)),
        (stats.abs(stats.Normal()), stats.halfnorm()),
    ],
)
def test_new_style_distributions(new, old):
    assert verified(new).value == pytest.approx(old.expect(saturation_value), abs=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("form", ["mixture", "folded"])
def test_a_law_whose_quantiles_need_a_search_is_read_at_any_scale(form, unit):
    normal = stats.Normal(mu=2 * unit, sigma=unit)
    halves = [stats.truncate(normal, unit, 2 * unit), stats.truncate(normal, 2 * unit, 3 * unit)]
    law, plain = {
        "mixture": (stats.Mixture(halves), stats.truncnorm(-1, 1, 2)),
        "folded": (stats.abs(normal), stats.foldnorm(2)),
    }[form]
    problem = Problem(Model(f"a*x/(b/{unit} + x)", "x"), {"x": (0, 10)}, Bayes({"a": 1, "b": law}))
    expected = plain.expect(saturation_value) + 2 * np.log(unit)
    assert problem.value(Design([1, 10])) == pytest.approx(expected, abs=1e-6)


def a_value_for_decay(k, times):
    """tr M⁻¹ at a = 1 for equal weights, by the Cauchy-Binet formula."""
    squares = np.exp(-2 * np.multiply.outer(k, times)) / len(times)
    determinant = np.einsum("ni,nj,ij->n", squares, squares, np.subtract.outer(times, times) ** 2) / 2
    return squares @ (1 + np.square(times)) / determinant


@pytest.mark.parametrize(
    ("law", "atoms", "masses"),
    [
        (stats.geom(0.9), np.arange(1, 120), stats.geom.pmf(np.arange(1, 120), 0.9)),
        (stats.poisson(1, 0.25), np.arange(60) + 0.25, stats.poisson.pmf(np.arange(60), 1)),
        (stats.rv_discrete(values=([0.1, 0.55, 3], [0.5, 0.3, 0.2])), [0.1, 0.55, 3], [0.5, 0.3, 0.2]),
        (stats.Binomial(n=3, p=0.5), [0, 1, 2, 3], np.array([1, 3, 3, 1]) / 8),
    ],
)
def test_a_variance_under_a_discrete_prior(law, atoms, masses):
    found = Problem(DECAY, {"t": (0, 10)}, Bayes({"a": 1, "k": law}), "A").verify(Design([0, 1, 4]))
    assert found.value == pytest.approx(a_value_for_decay(atoms, [0, 1, 4]) @ masses, rel=1e-6)


@pytest.mark.parametrize("part", [lambda c: stats.Normal(mu=c, sigma=0.1), lambda c: stats.Uniform(a=c - 1, b=c + 1)])
def test_a_pole_in_the_gap_of_a_mixture_does_no_harm(part):
    def value(law):
        return Problem(SATURATION, {"x": (0, 10)}, Bayes({"a": law, "b": 2}), "A").value(Design([2, 10]))

    # The criterion is even in a.
    assert value(stats.Mixture([part(-2), part(2)])) == pytest.approx(value(part(2)), rel=1e-6)


def test_a_mean_that_is_infinite_in_a_corner_brings_a_warning():
    # The variance goes as 1/(top − base)², and top − base has the density u near u = 0.
    model, prior = Model("base + (top - base)*x/(b + x)", "x"), {"base": (0, 1), "top": (1, 2), "b": 2}
    with pytest.warns(icaopt.InputWarning, match="has not settled"):
        Problem(model, {"x": (0, 10)}, Bayes(prior), "A").value(Design([0, 2, 10]))


def test_precision_says_where_a_prior_was_passed_over():
    problem = Problem(SATURATION, {"x": (0, 10)}, Bayes({"a": stats.norm(1, 0.2), "b": 2}))
    assert "For b, the criterion is infinite for every design at a = 0" in repr(problem.precision(Design([2, 10]), 8))


def test_a_mean_that_turns_infinite_only_far_out_is_given_for_the_prior_as_cut():
    # The variance grows as exp(exp(b·x)), but does not count until a chance of 10⁻⁹ is left.
    model, law = Model("b*x - a", "x", family="binomial", link="cloglog"), stats.lognorm(0.142, scale=0.676)
    design = Design([1.2, 3.2, 4, 4.6, 5.5, 6.7], [0.891, 0.002, 0.005, 0.016, 0.032, 0.054])

    def value(slope):
        return Problem(model, {"x": (0, 12)}, Bayes({"b": slope, "a": 3.27}), criteria.C("a")).value(design)

    with pytest.warns(icaopt.InputWarning, match="Strictly, the mean is infinite: the prior of 'b' is cut"):
        found = value(law)
    truncated = stats.exp(stats.truncate(stats.Normal(mu=np.log(0.676), sigma=0.142), ub=np.log(0.676) + 6 * 0.142))
    assert found == pytest.approx(value(truncated), rel=1e-4)
