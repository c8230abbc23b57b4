"""The families that a mean describes, and the normal with a variance of its own, as `Distribution`s."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from icaopt.arrays import TINY, Array
from icaopt.formulas.formula import Values
from icaopt.information.distributions.base import Distribution, Gradient, Quantities, combined
from icaopt.information.families import Binomial, Family, Moments, in_relative_changes, poisson_divergence


@dataclass(frozen=True)
class OfMean(Distribution):
    """Its one quantity is the mean. Any dispersion σ² is 1."""

    family: Family
    link: str | None = None  # if the user named one

    @property
    def name(self) -> str:
        return self.family.name

    def settled(self, quantities: Quantities, theta: Any) -> Quantities:
        (mean,) = quantities
        if not isinstance(self.family, Binomial):
            return [mean._replace(complement=1 - mean.value)]
        return [mean._replace(complement=self.family.complement(in_relative_changes(mean, theta)))]

    def rows(self, quantities: Quantities) -> list[Gradient]:
        (mean,) = quantities
        return [combined((self.family.inverse_sd(mean), mean.slopes))]

    def fault(self, values: Sequence[float], place: str) -> str | None:
        return self.family.fault(values[0], place, self.link)

    def _moments(self, mean: Values) -> Moments:
        return Moments(mean.value[None], mean.complement[None], self.family.inverse_sd(mean)[None], None)

    def draw(self, quantities: Quantities, counts: Array, rng: Generator) -> Array:
        return self.family.draw_averages(self._moments(quantities[0]), counts, 1.0, rng)

    def negative_log_likelihood(self, data: Array, quantities: Quantities, counts: Array) -> Array:
        return self.family.negative_log_likelihood(data, self._moments(quantities[0]), counts, 1.0)

    def score(self, data: Array, quantities: Quantities, counts: Array) -> Gradient:
        fitted = self._moments(quantities[0])
        by_mean = counts[:, None] * self.family.residuals(data, fitted) * fitted.inverse_sd**2
        return combined((by_mean[0], quantities[0].slopes))

    def outcomes(self, formulas: int) -> str:
        return self.family.outcomes

    def summary(self, quantities: Quantities) -> list[Any]:
        return [quantities[0].value, quantities[0].complement]

    def divergence(self, true: Distribution, truth: Sequence[Array], quantities: Quantities) -> Values:
        return self.family.divergence(Values(truth[0], (), truth[1]), quantities[0])


@dataclass(frozen=True)
class Normal(Distribution):
    """Its quantities are the mean μ and the variance v, on which the information is diag(1/v, 1/2v²)."""

    scatter_informs: bool = False  # if not, the variance only weights the observations, as in quasi-likelihood

    name = "gaussian"

    @property
    def has_one_row(self) -> bool:
        return not self.scatter_informs

    def rows(self, quantities: Quantities) -> list[Gradient]:
        mean, variance = quantities
        of_mean = combined((1 / np.sqrt(variance.value) + 0 * mean.value, mean.slopes))
        if not self.scatter_informs:
            return [of_mean]
        return [of_mean, combined((np.sqrt(0.5) / variance.value, variance.slopes))]

    def fault(self, values: Sequence[float], place: str) -> str | None:
        return f"The variance is {values[1]:.6g} {place}; it must be above 0." if values[1] <= 0 else None

    def draw(self, quantities: Quantities, counts: Array, rng: Generator) -> Array:
        """Each point's average, and the mean square about it."""
        mean, variance, n = quantities[0].value, quantities[1].value, counts[:, None]
        return np.array([rng.normal(mean, np.sqrt(variance / n)), rng.gamma((n - 1) / 2, 2 * variance / n)])

    def negative_log_likelihood(self, data: Array, quantities: Quantities, counts: Array) -> Array:
        (average, scatter), mean, variance = data, quantities[0].value, quantities[1].value + TINY
        misfit = (average - mean) ** 2 / variance
        return counts @ (misfit + scatter / variance + np.log(variance) if self.scatter_informs else misfit) / 2

    def score(self, data: Array, quantities: Quantities, counts: Array) -> Gradient:
        (average, scatter), (mean, variance) = data, quantities
        weight, residual = counts[:, None] / (variance.value + TINY), average - mean.value
        if not self.scatter_informs:
            return combined((weight * residual, mean.slopes))
        by_variance = weight * ((residual**2 + scatter) / (variance.value + TINY) - 1) / 2
        return combined((weight * residual, mean.slopes), (by_variance, variance.slopes))

    def during_a_step(self, trial: Quantities, start: Array) -> Quantities:
        return trial if self.scatter_informs else [trial[0], Values(start[1], ())]

    def outcomes(self, formulas: int) -> str:
        return "normal measurements"

    def divergence(self, true: Distribution, truth: Sequence[Array], quantities: Quantities) -> Values:
        """½[log(w/v) + (v + (a − b)²)/w − 1], for the true N(a, v) and the rival's N(b, w)."""
        (a, v), (mean, variance) = truth, quantities
        w, gap = variance.value, mean.value - a
        inverse = 1 / (w + TINY)  # two responses that are both always 0 do not differ
        value = (poisson_divergence(w, v, v - w) + gap**2) * inverse / 2
        by_variance = (w - v - gap**2) * inverse * inverse / 2
        return Values(value, combined((gap * inverse, mean.slopes), (by_variance, variance.slopes)))
