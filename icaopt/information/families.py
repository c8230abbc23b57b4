"""The distributions of a response. Each gives its information, its random draws, its likelihood and its deviance.

All are exponential families with the variance σ²·V(μ), so one observation's information is ∇μ ∇μᵀ/V(μ), up to σ².

Reference: McCullagh and Nelder (1989), Generalized Linear Models.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy
from numpy.random import Generator

from icaopt.arrays import HUGE, TINY, Array
from icaopt.formulas.formula import Values
from icaopt.tolerances import validity

ROUNDING_AT_ONE = 2e-16  # the spacing of floats near 1
SERIES_WITHIN = 0.02  # of (a − b)/(a + b); there a divergence is summed as a series, to a relative 1e-16


class Moments(NamedTuple):
    """Of the responses at a design's points. Each array is (response, point, replicate)."""

    mean: Array
    complement: Array  # 1 − mean
    inverse_sd: Array  # 1/√V
    decorrelate: Array | None  # (response, response): the inverse of the root of their covariance, if they have one

    def standardised(self, values: Array, counts: Array, sigma: float) -> Array:
        """(..., response, point, replicate) in units of the errors of the points' averages."""
        values = values * self.inverse_sd * (np.sqrt(counts)[:, None] / sigma)
        return values if self.decorrelate is None else np.einsum("sr,...rkn->...skn", self.decorrelate, values)


@dataclass(frozen=True)
class Family(ABC):
    name: ClassVar[str]
    has_sigma: ClassVar[bool]  # whether the variance has a free factor σ²
    mean_range: ClassVar[tuple[float, float]]
    usual_link: ClassVar[str]
    guards_underflow: ClassVar[bool] = False  # whether `TINY` is added to V, so that a row that underflows is 0

    def variance_factors(self, response: Values) -> list[Any]:
        """Their product is V(μ). A proof is quicker if it can cancel them against the gradient's."""
        return [self.inverse_sd(response) ** -2]

    @abstractmethod
    def inverse_sd(self, response: Values) -> Any:
        """1/√V(μ); NaN or huge where the mean is one that the family cannot have."""

    @abstractmethod
    def draw_averages(self, truth: Moments, counts: Array, sigma: float, rng: Generator) -> Array:
        """The average of each point's ``counts`` observations, which is all that a fit needs of them."""

    @abstractmethod
    def negative_log_likelihood(self, averages: Array, fitted: Moments, counts: Array, sigma: float) -> Array:
        """(replicate,), up to a constant."""

    def residuals(self, averages: Array, fitted: Moments) -> Array:
        return averages - fitted.mean

    @property
    def outcomes(self) -> str:
        """What is observed, in words. Two families have a `divergence` if theirs are the same."""
        return f"{self.name} responses"

    @abstractmethod
    def half_deviance(self, true: Values, rival: Values) -> Any:
        """KL(true ‖ rival) at σ = 1, without cancellation when the means are close."""

    def divergence(self, true: Values, rival: Values) -> Values:
        """That with its gradient, which for the means a and b is (b − a)·∇b/V(b)."""
        inverse_sd = self.inverse_sd(rival)
        by_mean = self.excess(true, rival) * inverse_sd * inverse_sd
        return Values(self.half_deviance(true, rival), [by_mean * slope for slope in rival.slopes])

    def excess(self, true: Values, rival: Values) -> Any:
        return rival.value - true.value

    def fault(self, mean: float, place: str, link: str | None) -> str | None:
        """A sentence on a mean that the family cannot have; None for any other."""
        lowest, highest = self.mean_range
        if lowest < mean < highest or not abs(mean) < HUGE:
            return None
        allowed = f"between {lowest} and {highest}" if np.isfinite(highest) else f"above {lowest}"
        sentence = f"The mean is {mean:.6g} {place}, but a {self.name} mean must be {allowed}."
        if link is not None:
            return sentence
        return f"{sentence} If the formula is a linear predictor, add link={self.usual_link!r}."


class Gaussian(Family):
    """V(μ) = 1, unless the model states a variance of its own."""

    name = "gaussian"
    has_sigma = True
    mean_range = (-np.inf, np.inf)
    usual_link = "identity"

    def variance_factors(self, response: Values) -> list[Any]:
        return []

    def inverse_sd(self, response: Values) -> Any:
        return 1.0 + 0 * response.value  # NaN where the mean is

    def draw_averages(self, truth: Moments, counts: Array, sigma: float, rng: Generator) -> Array:
        errors = rng.normal(size=truth.mean.shape)
        if truth.decorrelate is not None:
            errors = np.einsum("rs,s...->r...", np.linalg.inv(truth.decorrelate), errors)
        return truth.mean + errors * sigma / (truth.inverse_sd * np.sqrt(counts[:, None]))

    def negative_log_likelihood(self, averages: Array, fitted: Moments, counts: Array, sigma: float) -> Array:
        return np.square(fitted.standardised(averages - fitted.mean, counts, sigma)).sum(axis=(0, 1)) / 2

    def half_deviance(self, true: Values, rival: Values) -> Any:
        return (rival.value - true.value) ** 2 / 2


class Binomial(Family):
    """V(μ) = μ(1 − μ)."""

    name = "binomial"
    has_sigma = False
    mean_range = (0, 1)
    usual_link = "logit"
    guards_underflow = True
    outcomes = "2 categories"

    def variance_factors(self, response: Values) -> list[Any]:
        return [response.value, response.complement]

    def inverse_sd(self, response: Values) -> Any:
        # Where the variance and the gradient have both underflowed, TINY makes the row 0.
        return 1 / np.sqrt(response.value * self.complement(response) + TINY)

    def draw_averages(self, truth: Moments, counts: Array, sigma: float, rng: Generator) -> Array:
        return rng.binomial(counts[:, None], truth.mean.clip(0, 1)) / counts[:, None]

    def negative_log_likelihood(self, averages: Array, fitted: Moments, counts: Array, sigma: float) -> Array:
        successes = scipy.special.xlogy(averages, _non_negative(fitted.mean))
        failures = scipy.special.xlogy(1 - averages, _non_negative(fitted.complement))
        return _total(-successes - failures, counts, sigma)

    def residuals(self, averages: Array, fitted: Moments) -> Array:
        # Near 1, the mean has lost the digits that its complement still has.
        return np.where(fitted.mean > 0.5, fitted.complement - (1 - averages), averages - fitted.mean)

    def excess(self, true: Values, rival: Values) -> Any:
        return np.where(true.value > 0.5, true.complement - rival.complement, rival.value - true.value)

    def half_deviance(self, true: Values, rival: Values) -> Any:
        excess = self.excess(true, rival)
        of_successes = poisson_divergence(true.value, rival.value, excess)
        return of_successes + poisson_divergence(true.complement, rival.complement, -excess)

    @staticmethod
    def complement(response: Values) -> Any:
        """1 − μ, for slopes `in_relative_changes`."""
        if response.complement is not None:
            return response.complement
        complement = 1 - response.value
        if np.min(complement) > ROUNDING_AT_ONE:
            return complement
        # A mean that has levelled off at 1 says next to nothing; one that runs into 1 has no finite information.
        is_at_one = np.abs(complement) <= validity.LEVELLED_GAP
        is_level = sum(map(np.abs, response.slopes)) < validity.LEVELLED_SLOPE
        return np.where(is_at_one & is_level, validity.LEVELLED_GAP, complement)


class Poisson(Family):
    """V(μ) = μ."""

    name = "poisson"
    has_sigma = False
    mean_range = (0, np.inf)
    usual_link = "log"
    guards_underflow = True

    def variance_factors(self, response: Values) -> list[Any]:
        return [response.value]

    def inverse_sd(self, response: Values) -> Any:
        return 1 / np.sqrt(response.value + TINY)

    def draw_averages(self, truth: Moments, counts: Array, sigma: float, rng: Generator) -> Array:
        return rng.poisson(counts[:, None] * truth.mean) / counts[:, None]

    def negative_log_likelihood(self, averages: Array, fitted: Moments, counts: Array, sigma: float) -> Array:
        mean = _non_negative(fitted.mean)
        return _total(mean - scipy.special.xlogy(averages, mean), counts, sigma)

    def half_deviance(self, true: Values, rival: Values) -> Any:
        return poisson_divergence(true.value, rival.value, rival.value - true.value)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """V(μ) = μ + αμ², with α known."""

    dispersion: float  # α

    name = "negative binomial"
    has_sigma = False
    mean_range = (0, np.inf)
    usual_link = "log"
    guards_underflow = True

    def variance_factors(self, response: Values) -> list[Any]:
        return [response.value, 1 + self.dispersion * response.value]

    def inverse_sd(self, response: Values) -> Any:
        return 1 / np.sqrt(response.value + TINY) / np.sqrt(1 + self.dispersion * response.value)

    def draw_averages(self, truth: Moments, counts: Array, sigma: float, rng: Generator) -> Array:
        n = counts[:, None]
        return rng.negative_binomial(n / self.dispersion, 1 / (1 + self.dispersion * truth.mean)) / n

    def negative_log_likelihood(self, averages: Array, fitted: Moments, counts: Array, sigma: float) -> Array:
        mean, alpha = _non_negative(fitted.mean), self.dispersion
        each = (averages + 1 / alpha) * np.log1p(alpha * mean) - scipy.special.xlogy(averages, mean)
        return _total(each, counts, sigma)

    @property
    def outcomes(self) -> str:
        return f"negative binomial counts with the dispersion {self.dispersion!r}"

    def half_deviance(self, true: Values, rival: Values) -> Any:
        """That of a + 1/α trials, each with the chance αa/(1 + αa) for the mean a."""
        a, b = self.dispersion * true.value, self.dispersion * rival.value
        excess = self.dispersion * (rival.value - true.value) / (1 + a) / (1 + b)
        of_events = poisson_divergence(a / (1 + a), b / (1 + b), excess)
        return (of_events + poisson_divergence(1 / (1 + a), 1 / (1 + b), -excess)) * (1 + a) / self.dispersion


class Gamma(Family):
    """V(μ) = μ²."""

    name = "gamma"
    has_sigma = True
    mean_range = (0, np.inf)
    usual_link = "log"

    def variance_factors(self, response: Values) -> list[Any]:
        return [response.value] * 2

    def inverse_sd(self, response: Values) -> Any:
        root = 1 / np.sqrt(response.value)  # the square root makes a negative mean NaN
        return root * root

    def draw_averages(self, truth: Moments, counts: Array, sigma: float, rng: Generator) -> Array:
        n = counts[:, None]
        return rng.gamma(n / sigma**2, truth.mean * sigma**2 / n)

    def negative_log_likelihood(self, averages: Array, fitted: Moments, counts: Array, sigma: float) -> Array:
        mean = _non_negative(fitted.mean)
        return _total(averages / mean + np.log(mean), counts, sigma)

    def half_deviance(self, true: Values, rival: Values) -> Any:
        return poisson_divergence(rival.value, true.value, true.value - rival.value) / (rival.value + TINY)


class InverseGaussian(Family):
    """V(μ) = μ³."""

    name = "inverse gaussian"
    has_sigma = True
    mean_range = (0, np.inf)
    usual_link = "log"

    def variance_factors(self, response: Values) -> list[Any]:
        return [response.value] * 3

    def inverse_sd(self, response: Values) -> Any:
        root = 1 / np.sqrt(response.value)
        return root * root * root

    def draw_averages(self, truth: Moments, counts: Array, sigma: float, rng: Generator) -> Array:
        return rng.wald(truth.mean, counts[:, None] / sigma**2)

    def negative_log_likelihood(self, averages: Array, fitted: Moments, counts: Array, sigma: float) -> Array:
        mean = _non_negative(fitted.mean)
        return _total(averages / (2 * mean**2) - 1 / mean, counts, sigma)

    def half_deviance(self, true: Values, rival: Values) -> Any:
        relative_excess = (rival.value - true.value) / (_non_negative(rival.value) + TINY)
        return relative_excess**2 / (2 * true.value + TINY)


FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "normal": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "negative binomial": NegativeBinomial,
    "gamma": Gamma,
    "inverse gaussian": InverseGaussian,
}


def in_relative_changes(response: Values, theta: Any) -> Values:
    """With slopes by relative changes of the parameters, which have no units. They are only worked out if read."""
    sizes = (own + np.heaviside(own, 1) * np.heaviside(-own, 1) for own in theta)  # 1 for a parameter that is 0
    slopes: Any = (slope * size for slope, size in zip(response.slopes, sizes, strict=True))
    return response._replace(slopes=slopes)


def poisson_divergence(a: Any, b: Any, excess: Any) -> Any:
    """a·log(a/b) − a + b, given the ``excess`` b − a; infinite if either is negative.

    With v = (b − a)/(b + a) it is (b − a)·v − 2a(v³/3 + v⁵/5 + …), whose terms do not cancel.
    """
    v = excess / (a + b + TINY)
    square = v * v
    series = v * (excess - 2 * a * square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square / 9))))
    is_close = (square < SERIES_WITHIN**2) & (a > 0)
    return np.where(is_close, series, scipy.special.rel_entr(a, b) + excess)


def _non_negative(values: Array) -> Array:
    return np.where(values >= 0, values, np.nan)


def _total(each: Array, counts: Array, sigma: float) -> Array:
    """From (response, point, replicate) for one observation, to (replicate,) for all."""
    return np.einsum("rkn,k->n", each, counts) / sigma**2
