"""Lives T with log T = μ + σZ, of which only those that end before the time of censoring τ are seen.

The quantities are μ, σ and, if there is censoring, τ. All depends on ζ = (log τ − μ)/σ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator

from icaopt.arrays import HUGE, TINY, Array
from icaopt.formulas.formula import Values
from icaopt.information.distributions.base import (
    Distribution,
    Gradient,
    Quantities,
    at_each_observation,
    combined,
    nan_unless_positive,
    over_each_point,
)
from icaopt.information.distributions.log_lives import ExtremeValue, LogLife, Records, Truncated
from icaopt.information.families import poisson_divergence
from icaopt.tolerances import validity

# Below this divergence for each failure, the closed form has lost four digits, and a quadrature takes over ...
CLOSE = 1e-4
FEWEST_FAILURES = 1e-250  # ... unless the chance of a failure is so small that its nodes would underflow.
TANH_SINH_STEP = 1 / 8  # with these steps that misses by less than 1e-11 of the divergence
TANH_SINH_STEPS = np.arange(-26, 25)
NO_FAILURES = -1e3  # a lower ζ leaves none, whatever the law
SERIES_TERMS = 8
CERTAIN_FAILURE = 40.0  # the logarithm of a cumulative hazard beyond which a uniform censoring spares nobody


@dataclass(frozen=True)
class Life(Distribution):
    law: LogLife
    scale_is_known: bool
    censoring: str | None  # in words

    predicts = "location of log life"
    draws_each_observation = True

    @property
    def name(self) -> str:
        return self.law.name

    @property
    def has_one_row(self) -> bool:
        return self.scale_is_known

    @property
    def _is_elementary(self) -> bool:
        return self.scale_is_known and isinstance(self.law, ExtremeValue)

    @property
    def relative_error(self) -> float:
        return validity.FORMULA_ROW_ERROR if self._is_elementary else validity.SPECIAL_FUNCTION_ROW_ERROR

    @property
    def why_unprovable(self) -> str | None:
        return None if self._is_elementary else "of lives, proofs cover only Weibull ones with a known scale"

    def rows(self, quantities: Quantities) -> list[Gradient]:
        location, scale = quantities[:2]
        zeta, inverse_scale = _zeta(quantities), 1 / scale.value + nan_unless_positive(scale.value)
        if self.scale_is_known:
            return [combined((self.law.size(zeta) * inverse_scale, location.slopes))]
        size, tilt, spread = self.law.root(zeta)
        size = size * inverse_scale
        return [combined((size, location.slopes), (size * tilt, scale.slopes)), combined((size * spread, scale.slopes))]

    def fault(self, values: Sequence[float], place: str) -> str | None:
        _, scale, *censoring = values
        if scale <= 0:
            return f"The scale is {scale:.6g} {place}, but must be above 0. One such as exp(s0 + s1*x) always is."
        if censoring and censoring[0] < 0:
            return (
                f"The time of censoring is {censoring[0]:.6g} {place}, but cannot be negative. It is not a logarithm."
            )
        return None

    # ---- Simulation

    def draw(self, quantities: Quantities, counts: Array, rng: Generator) -> Array:
        """`Records`, stacked."""
        location, scale = (at_each_observation(quantity.value, counts) for quantity in quantities[:2])
        log_life = location + scale * self.law.draw(location.shape, rng)
        log_end = self._log_ends(quantities, counts, rng)
        records = Records(np.minimum(log_life, log_end), log_life < log_end, np.ones(log_life.shape))
        return np.array(self.law.condensed(records, counts))

    def _log_ends(self, quantities: Quantities, counts: Array, rng: Generator) -> Any:
        return np.inf if self.censoring is None else at_each_observation(_log_end(quantities), counts)

    def negative_log_likelihood(self, data: Array, quantities: Quantities, counts: Array) -> Array:
        (log_times, failures, units), counts = data, self.law.records_at_each_point(counts)
        z = _standardised(log_times, quantities, counts)
        of_the_scale = over_each_point(failures, counts) * np.log(quantities[1].value)
        of_z = failures * self.law.log_hazard(z) + units * self.law.log_survival(z)
        return of_the_scale.sum(axis=0) - of_z.sum(axis=0)

    def score(self, data: Array, quantities: Quantities, counts: Array) -> Gradient:
        (log_times, failures, units), counts = data, self.law.records_at_each_point(counts)
        z, (location, scale) = _standardised(log_times, quantities, counts), quantities[:2]
        against_z = units * np.exp(self.law.log_hazard(z)) - failures * self.law.slope_of_log_hazard(z)
        by_location, by_scale = over_each_point(against_z, counts), over_each_point(z * against_z - failures, counts)
        return combined((by_location / scale.value, location.slopes), (by_scale / scale.value, scale.slopes))

    # ---- Discrimination

    def outcomes(self, formulas: int) -> str:
        return "uncensored lives" if self.censoring is None else f"lives censored {self.censoring}"

    def summary(self, quantities: Quantities) -> list[Any]:
        """μ, σ, ζ, the `Truncated` law, and its own expected log likelihood."""
        zeta = np.clip(_zeta(quantities), NO_FAILURES, self.law.highest)
        failures = self.law.truncated(zeta)
        own_fit = self.law.fit_to(self.law, zeta, failures, 0.0, np.float64(1)).value
        return [quantities[0].value, quantities[1].value, zeta, *failures, own_fit]

    def summary_size(self, formulas: int) -> int:
        return 4 + len(Truncated._fields)

    def divergence(self, true: Distribution, truth: Sequence[Array], quantities: Quantities) -> Values:
        """In the true Z, the rival's is shift + ratio·Z."""
        assert isinstance(true, Life)
        (true_location, true_scale, zeta, *moments, own_fit), (location, scale) = truth, quantities[:2]
        failures = Truncated(*moments)
        shift, ratio = (true_location - location.value) / scale.value, true_scale / scale.value
        fit = self.law.fit_to(true.law, zeta, failures, shift, ratio)
        value = np.array(np.maximum(own_fit - fit.value, 0))
        if true.law == self.law:
            is_close = (value < CLOSE * failures.chance) & (failures.chance > FEWEST_FAILURES)
            close = (np.broadcast_to(part, value.shape)[is_close] for part in (failures.chance, shift, ratio))
            value[is_close] = self._by_hazards(*close)
        by_scale = (shift * fit.by_shift + ratio * fit.by_ratio) / scale.value
        return Values(value, combined((fit.by_shift / scale.value, location.slopes), (by_scale, scale.slopes)))

    def _by_hazards(self, chance: Array, shift: Array, ratio: Array) -> Array:
        """KL = E[eʳ − 1 − r; failure], for the log ratio r of the two hazards. No term of it is negative."""
        steps = TANH_SINH_STEP * TANH_SINH_STEPS
        logits = np.pi * np.sinh(steps)
        shares = scipy.special.expit(logits)
        weights = TANH_SINH_STEP * np.pi * np.cosh(steps) * shares * scipy.special.expit(-logits)
        z = self.law.quantile(shares[:, None] * chance)
        log_ratio = np.log(ratio) + self.law.log_hazard(shift + ratio * z) - self.law.log_hazard(z)
        return chance * (weights @ _of_hazards(log_ratio))


@dataclass(frozen=True)
class UniformlyCensored(Life):
    """Exponential lives, each censored at a time that is uniform up to τ. The information is P(failure)."""

    def rows(self, quantities: Quantities) -> list[Gradient]:
        return [combined((np.sqrt(self._chance_of_failure(quantities)), quantities[0].slopes))]

    @staticmethod
    def _chance_of_failure(quantities: Quantities) -> Any:
        """1 − (1 − e⁻ᵘ)/u for u = e^ζ, held between two sums of its series, which take over where that cancels."""
        u = np.exp(np.maximum(np.minimum(_zeta(quantities), CERTAIN_FAILURE), np.log(TINY)))

        def series(terms: int) -> Any:
            """u/2·(1 − u/3·(1 − u/4·…)); too low for an even number of terms, and too high for an odd one."""
            return reduce(lambda rest, divisor: u / divisor * (1 - rest), range(terms + 1, 1, -1), 0.0)

        return np.minimum(np.maximum(1 + np.expm1(-u) / u, series(SERIES_TERMS)), series(SERIES_TERMS + 1))

    def _log_ends(self, quantities: Quantities, counts: Array, rng: Generator) -> Any:
        latest = super()._log_ends(quantities, counts, rng)
        return latest - rng.standard_exponential(latest.shape)

    def summary(self, quantities: Quantities) -> list[Any]:
        return [quantities[0].value, self._chance_of_failure(quantities)]

    def summary_size(self, formulas: int) -> int:
        return 2

    def divergence(self, true: Distribution, truth: Sequence[Array], quantities: Quantities) -> Values:
        (true_location, chance), location = truth, quantities[0]
        log_ratio = true_location - location.value
        return Values(chance * _of_hazards(log_ratio), combined((-chance * np.expm1(log_ratio), location.slopes)))


def _log_end(quantities: Quantities) -> Any:
    return np.maximum(np.log(quantities[2].value), -HUGE)


def _zeta(quantities: Quantities) -> Any:
    location, scale, *censoring = quantities
    return (_log_end(quantities) - location.value) / scale.value if censoring else HUGE + 0 * location.value


def _standardised(log_times: Array, quantities: Quantities, counts: Array) -> Array:
    location, scale = (at_each_observation(quantity.value, counts) for quantity in quantities[:2])
    return (log_times - location) / scale


def _of_hazards(log_ratio: Any) -> Any:
    """eʳ − 1 − r."""
    excess = np.expm1(log_ratio)
    return np.where(np.abs(log_ratio) < 1, poisson_divergence(1.0, 1 + excess, excess), excess - log_ratio)
