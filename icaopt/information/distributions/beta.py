"""A beta proportion with the mean μ = 1 − ν and the precision φ, whose shapes are a = μφ and b = νφ.

The information on (a, b) is diag(ψ′(a), ψ′(b)) − ψ′(φ)·11ᵀ. Its terms overflow as a shape nears 0, and cancel as φ
grows. So it is written with t(a) = a²ψ′(a) − a, which lies between ½ and 1. With L = ∇logit μ and P = ∇log φ,

    I = φμν·L² + t(a)·(P + νL)² + t(b)·(P − μL)² − t(φ)·P².

Reference: Ferrari and Cribari-Neto (2004), Journal of Applied Statistics 31, 799-815.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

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
from icaopt.information.distributions.sigmoids import SIGMOIDS
from icaopt.tolerances import validity

LARGE_SHAPE = 20.0  # from here on, t(a) = ½ + Σ B₂ₖ/a²ᵏ⁻¹ with these Bernoulli numbers, to 1e-17
BERNOULLI = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730])
# A difference between values this close, as a share, is an integral of the slope by a Gauss rule of so many nodes.
CLOSE = 0.05
GAUSS_NODES = 5


class _Shapes(NamedTuple):
    mean: Any  # μ
    rest: Any  # ν
    precision: Any
    of_logit: Gradient  # L
    of_log_precision: Gradient  # P

    def gradient(self, by_log_a: Any, by_log_b: Any) -> Gradient:
        by_logit = by_log_a * self.rest - by_log_b * self.mean
        return combined((by_logit, self.of_logit), (by_log_a + by_log_b, self.of_log_precision))


@dataclass(frozen=True)
class Beta(Distribution):
    """Its quantities are the mean and the precision. With a ``sigmoid`` link, the first is the linear predictor."""

    sigmoid: str | None
    precision_is_known: bool

    name = "beta"
    draws_each_observation = True
    relative_error = validity.SPECIAL_FUNCTION_ROW_ERROR
    why_unprovable = "proofs do not cover beta responses"

    @property
    def has_one_row(self) -> bool:
        return self.precision_is_known

    def _shapes(self, quantities: Quantities) -> _Shapes:
        first, precision = quantities
        if self.sigmoid is None:
            mean, rest = first.value, 1 - first.value if first.complement is None else first.complement
            mean = mean + nan_unless_positive(mean * rest)
            rate = 1 / (mean * rest)
        else:
            sigmoid = SIGMOIDS[self.sigmoid]
            mean, rest = sigmoid.chances(first.value)
            rate = sigmoid.reversed_hazard(first.value) + sigmoid.hazard(first.value)
        size = precision.value + nan_unless_positive(precision.value)
        return _Shapes(mean, rest, size, combined((rate, first.slopes)), combined((1 / size, precision.slopes)))

    def rows(self, quantities: Quantities) -> list[Gradient]:
        mean, rest, precision, of_logit, of_log_precision = self._shapes(quantities)
        t_a, t_b = _t(mean * precision), _t(rest * precision)
        size = np.sqrt(precision * mean * rest + t_a * rest**2 + t_b * mean**2)
        if self.precision_is_known:
            return [combined((size, of_logit))]
        mixed = t_a * rest - t_b * mean
        spread = np.sqrt(_determinant(mean, rest, precision, t_a, t_b))
        return [
            combined((size, of_logit), (mixed / size, of_log_precision)),
            combined((spread / size, of_log_precision)),
        ]

    def means(self, quantities: Quantities) -> list[Values]:
        if self.sigmoid is None:
            return [quantities[0]]
        shapes = self._shapes(quantities)
        return [Values(shapes.mean, combined((shapes.mean * shapes.rest, shapes.of_logit)), shapes.rest)]

    def fault(self, values: Sequence[float], place: str) -> str | None:
        mean, precision = values
        if precision <= 0:
            return f"The precision is {precision:.6g} {place}, but must be above 0. One such as exp(c + d*x) always is."
        if self.sigmoid is None and not 0 < mean < 1 and abs(mean) < HUGE:
            return (
                f"The mean is {mean:.6g} {place}, but a beta mean must be between 0 and 1. If the formula is a linear "
                "predictor, add link='logit'."
            )
        return None

    # ---- Simulation

    def draw(self, quantities: Quantities, counts: Array, rng: Generator) -> Array:
        """(2, point, replicate): the sums of log y and of log(1 − y)."""
        mean, rest, precision, *_ = self._shapes(quantities)
        shapes = np.array([at_each_observation(share * precision, counts) for share in (mean, rest)]) + TINY
        # A gamma variable of the shape a is one of the shape a + 1 times U^(1/a). Its logarithm cannot underflow.
        log_gammas = np.log(rng.gamma(shapes + 1)) - rng.standard_exponential(shapes.shape) / shapes
        return np.array([over_each_point(logs, counts) for logs in log_gammas - np.logaddexp(*log_gammas)])

    def negative_log_likelihood(self, data: Array, quantities: Quantities, counts: Array) -> Array:
        mean, rest, precision, *_ = self._shapes(quantities)
        a, b = mean * precision + TINY, rest * precision + TINY
        return counts @ scipy.special.betaln(a, b) - (a * data[0] + b * data[1]).sum(axis=0)

    def score(self, data: Array, quantities: Quantities, counts: Array) -> Gradient:
        shapes = self._shapes(quantities)
        a, b = shapes.mean * shapes.precision + TINY, shapes.rest * shapes.precision + TINY
        expected = counts[:, None] * (scipy.special.digamma([a, b]) - scipy.special.digamma(a + b))
        return shapes.gradient(a * (data[0] - expected[0]), b * (data[1] - expected[1]))

    # ---- Discrimination

    def outcomes(self, formulas: int) -> str:
        return "proportions"

    def summary(self, quantities: Quantities) -> list[Any]:
        mean, rest, precision, *_ = self._shapes(quantities)
        return [mean * precision, rest * precision]

    def divergence(self, true: Distribution, truth: Sequence[Array], quantities: Quantities) -> Values:
        """log B(a, b) at the rival's shapes, less its tangent at the true ones."""
        shapes, (true_a, true_b) = self._shapes(quantities), truth
        a, b = shapes.mean * shapes.precision, shapes.rest * shapes.precision
        value = _above_tangent(true_a, a) + _above_tangent(true_b, b) - _above_tangent(true_a + true_b, a + b)
        digamma = scipy.special.digamma
        of_both = digamma(a + b) - digamma(true_a + true_b)
        by_a, by_b = digamma(a) - digamma(true_a) - of_both, digamma(b) - digamma(true_b) - of_both
        return Values(np.maximum(value, 0), shapes.gradient(a * by_a, b * by_b))


def _t(a: Any) -> Any:
    """a²ψ′(a) − a, by ψ′(a) = 1/a² + ψ′(a + 1) or by the asymptotic series."""
    series = 0.5 + np.polynomial.polynomial.polyval(1 / a**2, BERNOULLI) / a
    return np.where(a < LARGE_SHAPE, 1 + a * (a * scipy.special.zeta(2, a + 1) - 1), series)


def _slope_of_t(a: Array) -> Array:
    series = -np.polynomial.polynomial.polyval(1 / a**2, BERNOULLI * (2 * np.arange(len(BERNOULLI)) + 1)) / a**2
    return np.where(
        a < LARGE_SHAPE, 2 * a * (scipy.special.zeta(2, a + 1) - a * scipy.special.zeta(3, a + 1)) - 1, series
    )


def _determinant(mean: Any, rest: Any, precision: Any, t_a: Any, t_b: Any) -> Any:
    """Of the information on (logit μ, log φ). It vanishes with the smaller share m, as each of these terms does:

    φmM·(tₘ + Δ) + tₘ·(Δ + t(φ)·m(1 + M)) − t(φ)·t_M·m²,    where M = 1 − m and Δ = t(Mφ) − t(φ).
    """
    mean, rest, precision, t_a, t_b, t_whole = np.broadcast_arrays(mean, rest, precision, t_a, t_b, _t(precision))
    small, large = np.minimum(mean, rest), np.maximum(mean, rest)
    t_small, t_large = np.where(mean < rest, t_a, t_b), np.where(mean < rest, t_b, t_a)
    rise, is_close = np.array(t_large - t_whole), small < CLOSE
    nodes, weights = _gauss_rule()
    whole, width = precision[is_close], (small * precision)[is_close]
    rise[is_close] = -width * (weights @ _slope_of_t(whole - nodes[:, None] * width))
    of_the_shapes = t_small * (rise + t_whole * small * (1 + large)) - t_whole * t_large * small**2
    return precision * small * large * (t_small + rise) + of_the_shapes


def _above_tangent(start: Array, end: Array) -> Array:
    """log Γ(end) less its tangent at ``start``: δ²∫(1 − s)·ψ′(start + sδ) ds over (0, 1), for δ = end − start."""
    step = end - start
    found = np.array(scipy.special.gammaln(end) - scipy.special.gammaln(start) - step * scipy.special.digamma(start))
    is_close = np.abs(step) < CLOSE * start
    start, step = (np.broadcast_to(part, found.shape)[is_close] for part in (start, step))
    nodes, weights = _gauss_rule()
    between = start + nodes[:, None] * step
    found[is_close] = (weights * (1 - nodes)) @ ((step / between) ** 2 * (between + _t(between)))
    return found


@cache
def _gauss_rule() -> tuple[Array, Array]:
    """On (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_NODES)
    return (nodes + 1) / 2, weights / 2
