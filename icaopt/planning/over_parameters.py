"""One number from a function of the parameters: its mean over a set or a prior, or its least value over ranges."""

from collections.abc import Callable

import numpy as np

from icaopt.arrays import TINY, Array
from icaopt.arrays.patterns import chunks
from icaopt.objective import Estimate
from icaopt.tolerances.accuracy import Accuracy
from icaopt.uncertainty import worst_case_search
from icaopt.uncertainty.base import ParameterSet
from icaopt.uncertainty.cubature import METHODS, Integrand
from icaopt.uncertainty.finite import FiniteSet
from icaopt.uncertainty.prior_sample import PriorSample
from icaopt.uncertainty.worst_case_refiner import ParameterBox

OfParameters = Callable[[Array], Array]  # (parameter, node) -> (node,)

MEAN_TOLERANCE = 1e-6  # of a cubature rule, as a share of the mean absolute value; figures are shown to four digits
MOST_NODES = 70_000
SHORTER_REACH = 0.8  # of the normal scores at which a rule stops
NODES_AT_ONCE = 1024  # bears on memory only
CANCELLED = 1e-12  # a mean below this share of the mean absolute value is the rounding error of a mean of 0


def mean(function: OfParameters, parameters: ParameterSet, *, is_bounded: bool) -> Estimate:
    """Over a set or a prior. Its error is a share of the mean absolute value.

    A rule stops far out in the tails, and so gives a number even where the mean does not exist. Unless the function
    ``is_bounded``, the error includes what stopping sooner would change.
    """

    def with_sizes(theta: Array) -> Array:
        values = _in_pieces(function, theta)
        return np.array([values, np.abs(values)])

    def distance(base: Array, others: Array) -> Array:
        return np.abs(others[0] - base[0]) / (base[1] + TINY)

    if isinstance(parameters, FiniteSet):
        (value, size), error = with_sizes(parameters.theta) @ parameters.probabilities, 0.0
    else:
        assert isinstance(parameters, PriorSample)  # ranges have no mean
        method, prior, integrand = METHODS[parameters.method], parameters.prior, Integrand(with_sizes, distance)
        rule = method(prior, integrand, MEAN_TOLERANCE, MOST_NODES, None)
        (value, size), error = rule.means, rule.error
        if prior.tailed_axes and not is_bounded:
            shorter = method(prior.reaching(SHORTER_REACH * prior.reach), integrand, MEAN_TOLERANCE, MOST_NODES, None)
            error += abs(shorter.means[1] - size) / (size + TINY)
    is_zero = abs(value) < max(CANCELLED, min(error, MEAN_TOLERANCE)) * size
    return Estimate(0.0 if is_zero else float(value), error)


def least(function: OfParameters, parameters: ParameterBox) -> float:
    """By the search that finds a design's worst cases. The function's values should be of the order of 1."""

    def negated(points: Array) -> Array:
        return -_in_pieces(function, points.T)

    if not parameters.box.varying:
        return float(function(parameters.sample)[0])
    found = worst_case_search.search(negated, parameters.box, parameters.sample.T[:1], 1, Accuracy.CERTIFY)
    return -float(found.values.max())


def _in_pieces(function: OfParameters, theta: Array) -> Array:
    pieces = chunks(theta.shape[1], NODES_AT_ONCE)
    return np.concatenate([np.empty(0), *(function(np.ascontiguousarray(theta[:, piece])) for piece in pieces)])
