"""The standard laws of a log life Z, and what is known of each when observation stops at Z = ζ.

Reference: Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 10.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy
from numpy.random import Generator

from icaopt.arrays import TINY, Array
from icaopt.information.distributions.base import at_each_observation, over_each_point
from icaopt.information.distributions.sigmoids import Probit

LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
# The table of the extreme value law's moments. Outside its range they no longer change; within it, a spline of this
# degree misses them by less than 1e-13.
TABLE_RANGE = (-40.0, 4.0)
TABLE_STEP = 1 / 32
TABLE_DEGREE = 7
TABLE_TERMS = 160  # of a Poisson distribution with a mean of up to e⁴
NORMAL_RANGE = (-60.0, 9.0)  # below it the rows underflow, and above it less than 1e-18 is censored
POWER_STEP = 1e-3  # relative; of the differences that give the slope of a moment


class Root(NamedTuple):
    """σ² times the information on (μ, σ) is size²·[[1, tilt], [tilt, tilt² + spread²]]."""

    size: Any
    tilt: Any
    spread: Any


class Truncated(NamedTuple):
    """The chance of Z < ζ, and the mean and the variance of Z given that."""

    chance: Any
    mean: Any
    variance: Any


class Records(NamedTuple):
    """Of a life test. Each is (record, replicate), and the records of one point follow each other."""

    log_times: Array
    failures: Array  # at that time
    units: Array  # that left the test then, failed or not


class Fit(NamedTuple):
    """An expected log likelihood under the law of c + k·Z, with its derivatives by c and k."""

    value: Any
    by_shift: Any
    by_ratio: Any


@dataclass(frozen=True)
class LogLife(ABC):
    name: ClassVar[str]  # of the life itself
    highest: ClassVar[float]  # the chance of surviving it is near the least float

    @abstractmethod
    def log_survival(self, z: Any) -> Any: ...

    @abstractmethod
    def log_hazard(self, z: Any) -> Any: ...

    @abstractmethod
    def slope_of_log_hazard(self, z: Any) -> Any: ...

    @abstractmethod
    def quantile(self, chance: Array) -> Array: ...

    @abstractmethod
    def draw(self, shape: tuple[int, ...], rng: Generator) -> Array: ...

    def condensed(self, records: Records, counts: Array) -> Records:
        """From one record for each unit, as few as give the same likelihood."""
        return records

    def records_at_each_point(self, counts: Array) -> Array:
        """Once they are `condensed`."""
        return counts

    @abstractmethod
    def root(self, zeta: Any) -> Root: ...

    def size(self, zeta: Any) -> Any:
        """That of the `root` alone."""
        return self.root(zeta).size

    @abstractmethod
    def truncated(self, zeta: Array) -> Truncated: ...

    @abstractmethod
    def log_moment(self, k: Array, zeta: Array) -> Array:
        """log E exp(k·min(Z, ζ))."""

    @abstractmethod
    def fit_to(self, true: "LogLife", zeta: Array, failures: Truncated, shift: Any, ratio: Any) -> Fit:
        """Of this law at z = shift + ratio·Z, where Z has the ``true`` law and is censored at ζ."""


class ExtremeValue(LogLife):
    """P(Z > z) = exp(−eᶻ). The information is Aₖ = E[(1 + Z)ᵏ; Z < ζ] for k = 0, 1 and 2."""

    name = "weibull"
    highest = 6.5

    def log_survival(self, z: Any) -> Any:
        return -np.exp(z)

    def log_hazard(self, z: Any) -> Any:
        return z

    def slope_of_log_hazard(self, z: Any) -> Any:
        return 1.0

    def quantile(self, chance: Array) -> Array:
        return np.log(-np.log1p(-chance))

    def draw(self, shape: tuple[int, ...], rng: Generator) -> Array:
        return np.log(rng.standard_exponential(shape))

    def size(self, zeta: Any) -> Any:
        return np.sqrt(-np.expm1(-np.exp(zeta)))

    def root(self, zeta: Any) -> Root:
        chance, mean, variance = self.truncated(zeta)
        return Root(np.sqrt(chance), 1 + mean, np.sqrt(variance))

    def truncated(self, zeta: Array) -> Truncated:
        lowest, highest = TABLE_RANGE
        tabulated = _extreme_value_table()(np.clip(zeta, lowest, highest))
        mean = np.clip(zeta, -1 / TINY, highest) - tabulated[..., 0]
        return Truncated(-np.expm1(-np.exp(zeta)), mean, tabulated[..., 1])

    def log_moment(self, k: Array, zeta: Array) -> Array:
        """It is Γ(k + 1)·P(k, eᶻ), with the regularised incomplete gamma function P; or its leading terms."""
        hazard = np.exp(zeta)
        share = scipy.special.gammainc(k, hazard)
        where_it_underflows = k * zeta - hazard - np.log1p(-hazard / (k + 1))
        return np.where(share > TINY, scipy.special.gammaln(k + 1) + np.log(share), where_it_underflows)

    def fit_to(self, true: LogLife, zeta: Array, failures: Truncated, shift: Any, ratio: Any) -> Fit:
        """The log hazard at each failure, less the cumulative hazard of all."""
        step = POWER_STEP * ratio
        far_left, left, centre, right, far_right = (true.log_moment(ratio + i * step, zeta) for i in range(-2, 3))
        slope = (8 * (right - left) - (far_right - far_left)) / (12 * step)
        exposure, (chance, mean, _) = np.exp(shift + centre), failures
        return Fit(
            chance * (np.log(ratio) + shift + ratio * mean) - exposure,
            chance - exposure,
            chance * (1 / ratio + mean) - exposure * slope,
        )


@cache
def _extreme_value_table() -> Any:
    """E[ζ − Z] and Var[Z], given Z < ζ, as functions of ζ.

    The series of the incomplete gamma function shows that ζ − Z is a sum of N exponential variables with the means
    1, ½, …, 1/N, where N is Poisson with the mean e^ζ and is not 0. So the moments are sums of positive terms.
    """
    lowest, highest = TABLE_RANGE
    zeta, n = np.arange(lowest, highest + TABLE_STEP / 2, TABLE_STEP), np.arange(1, TABLE_TERMS + 1)
    chances = np.cumprod(np.exp(zeta)[:, None] / n, axis=1)
    chances /= chances.sum(axis=1, keepdims=True)
    means, variances = np.cumsum(1 / n), np.cumsum(1 / n**2)
    mean = chances @ means
    variance = (chances * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)
    return scipy.interpolate.make_interp_spline(zeta, np.column_stack([mean, variance]), k=TABLE_DEGREE)


class StandardNormal(LogLife):
    """With the density f, the distribution function Φ and the hazard h, all at ζ."""

    name = "lognormal"
    highest = 37.0

    def log_survival(self, z: Any) -> Any:
        return scipy.special.log_ndtr(-z)

    def log_hazard(self, z: Any) -> Any:
        return -(z**2) / 2 - LOG_ROOT_TWO_PI - self.log_survival(z)

    def slope_of_log_hazard(self, z: Any) -> Any:
        return Probit().hazard(z) - z

    def quantile(self, chance: Array) -> Array:
        return scipy.special.ndtri(chance)

    def draw(self, shape: tuple[int, ...], rng: Generator) -> Array:
        return rng.standard_normal(shape)

    def condensed(self, records: Records, counts: Array) -> Records:
        """Half of a point's failures lie one sd below their mean, and half above. Its survivors all left together."""
        log_times, failed, _ = records
        failures = over_each_point(failed.astype(float), counts)
        mean = over_each_point(failed * log_times, counts) / np.maximum(failures, 1)
        squares = over_each_point(failed * (log_times - at_each_observation(mean, counts)) ** 2, counts)
        sd, latest = (
            np.sqrt(squares / np.maximum(failures, 1)),
            np.maximum.reduceat(log_times, np.cumsum(counts) - counts),
        )
        half, survivors = failures / 2, counts[:, None] - failures
        fields = [mean - sd, mean + sd, latest], [half, half, 0 * half], [half, half, survivors]
        return Records(*(np.stack(field, axis=1).reshape(-1, mean.shape[1]) for field in fields))

    def records_at_each_point(self, counts: Array) -> Array:
        return np.full(len(counts), 3)

    def root(self, zeta: Any) -> Root:
        """The scores of μ and σ become collinear as ζ falls. So σ's has ζ times μ's taken off, which leaves it 0 for a
        survivor. The information on that pair is Φ − ζf + fh, −(f + ζΦ) and (2 + ζ²)Φ + ζf.
        """
        zeta = np.clip(zeta, *NORMAL_RANGE)
        mills = 1 / Probit().reversed_hazard(zeta)  # Φ/f; the three that follow are over f too
        first, mixed, second = mills - zeta + Probit().hazard(zeta), -1 - zeta * mills, (2 + zeta**2) * mills + zeta
        root_of_density = np.exp(-(zeta**2) / 4 - LOG_ROOT_TWO_PI / 2)
        return Root(
            root_of_density * np.sqrt(first), zeta + mixed / first, np.sqrt((second - mixed**2 / first) / first)
        )

    def truncated(self, zeta: Array) -> Truncated:
        mean = -Probit().reversed_hazard(zeta)
        return Truncated(scipy.special.ndtr(zeta), mean, 1 + mean * (zeta - mean))

    def log_moment(self, k: Array, zeta: Array) -> Array:
        return np.logaddexp(k**2 / 2 + scipy.special.log_ndtr(zeta - k), k * zeta + self.log_survival(zeta))

    def fit_to(self, true: LogLife, zeta: Array, failures: Truncated, shift: Any, ratio: Any) -> Fit:
        """The log density at each failure, and the log survival of the rest."""
        chance, mean, variance = failures
        centre, end, survival = shift + ratio * mean, shift + ratio * zeta, np.exp(true.log_survival(zeta))
        log_density = np.log(ratio) - LOG_ROOT_TWO_PI - (centre**2 + ratio**2 * variance) / 2
        of_survivors = survival * Probit().hazard(end)
        return Fit(
            chance * log_density + survival * self.log_survival(end),
            -chance * centre - of_survivors,
            chance * (1 / ratio - centre * mean - ratio * variance) - of_survivors * zeta,
        )
