"""Normal responses whose covariance matters: random effects, correlated errors, or a variance with parameters.

The samples of one run are y = μ(β, η) + ε, with η ~ N(0, Ω) and ε ~ N(0, R). To first order in η,

    y ~ N(μ, V),    V = L Ω Lᵀ + R,    L = ∂μ/∂η,

all at η = 0. The *reduced* information takes ∂V/∂β as 0, and the *full* one does not.

The information of a run does not add over its samples. So the `rows` of a `NormalModel` are only the *terms* that one
sample brings, each over its residual sd: ∂μ/∂β, L, ∂ log(variance)/∂θ and ∂L/∂β. `of_one_run` puts them together.

Reference: Mentré, Mallet and Baccar (1997), Biometrika 84, 429-442; Nyberg et al. (2015), British Journal of Clinical
Pharmacology 79, 6-17.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from icaopt.arrays import HUGE, TINY, Array, Index, Mask
from icaopt.formulas.formula import Formula, Values, names_in
from icaopt.formulas.syntax import canonical
from icaopt.information.families import Family
from icaopt.information.model import UNIT_VARIANCE, InformationModel, Observations
from icaopt.kernels import normal_rows as kernel
from icaopt.kernels.normal_rows import NONE, VarianceParameter
from icaopt.kernels.tape import Tapes
from icaopt.models import second_derivatives
from icaopt.models.around_a_mean import AroundAMean
from icaopt.models.covariances import ErrorCorrelation, RandomEffects
from icaopt.models.means import MeanModel, always_zero_without_variance
from icaopt.models.typical_curve import TypicalCurve
from icaopt.tolerances import validity

# Shares of a parameter; see `NormalModel._last_bits`.
PAST_A_TIE = 2.0**-44  # enough to survive its sum with a time some hundred times as large
OTHER_ROUNDING = 2.0**-51  # two units in the last place

Variance = Formula | Callable[[Array], Any] | None  # a formula is in the mean, the predictors and all parameters


@dataclass(frozen=True, eq=False)
class NormalModel(AroundAMean):
    variances: tuple[Variance, ...]  # one for all responses, or one for each
    effects: RandomEffects
    correlation: ErrorCorrelation
    full: bool
    tapes: Tapes | None = None  # once tuned
    is_check: bool = False  # whether it differs in its steps, its nugget and its roundings; see `with_other_steps`

    rows_are_terms = True

    # ---- What it declares

    @property
    def family(self) -> Family:
        return self.mean.family

    @property
    def count(self) -> int:
        return self.mean.count

    @property
    def has_sigma(self) -> bool:
        return not (self.effects.size or self._of_variance.size)

    @property
    def caveat(self) -> str | None:
        if not self.effects.size:
            return None
        return f"first-order ({'full' if self.full else 'reduced'}), which linearises the model in its random effects"

    @property
    def relative_error(self) -> float:
        error = max(self.mean.relative_error, validity.NORMAL_ROW_ERROR)
        return error / validity.CURVATURE_STEP if self._takes_differences else error

    @property
    def effort(self) -> int:
        return self.mean.effort * (1 + second_derivatives.EVALUATIONS * self.effects.size * self._takes_differences)

    @property
    def mixes_responses(self) -> bool:
        return self.correlation.between_responses is not None

    @property
    def correlates_samples(self) -> bool:
        return self.correlation.over_time is not None

    @property
    def _has_effect_slopes(self) -> bool:
        return self.full and self.effects.size > 0

    @property
    def _takes_differences(self) -> bool:
        return self._has_effect_slopes and not self._has_formulas_for_means

    # ---- Where each term stands

    @cached_property
    def _in_residual_variance(self) -> list[int]:
        """The parameters whose effect on it counts."""
        texts = [variance.text for variance in self.variances if isinstance(variance, Formula)]
        named = set().union(*map(names_in, texts))
        return [
            column
            for column, name in enumerate(self.parameters)
            if (self.full and bool(texts) if column in self.of_mean.columns else canonical(name) in named)
        ]

    @cached_property
    def _of_variance(self) -> Index:
        """(parameter, field): each `VarianceParameter`."""
        fixed, effects, residual = self.of_mean.columns, self.effects.size, self._in_residual_variance
        first_variance_slope = len(fixed) + effects
        first_effect_slope = first_variance_slope + len(residual)
        entries = []
        for column in range(len(self.parameters)):
            is_fixed = column in fixed
            if is_fixed and not self.full:
                continue
            entries.append(
                VarianceParameter(
                    column,
                    first_variance_slope + residual.index(column) if column in residual else NONE,
                    first_effect_slope + effects * fixed.index(column) if is_fixed and effects else NONE,
                    self.correlation.columns.index(column) if column in self.correlation.columns else NONE,
                )
            )
        return np.array(entries, np.int64).reshape(-1, len(VarianceParameter._fields))

    # ---- One sample

    def means(self, x: Array, theta: Array) -> list[Values]:
        return self.of_formulas(x, theta)

    def residual_variances(self, means: Sequence[Values], x: Any, theta: Any) -> list[Values]:
        """For each response, with its slopes by the mean and then by each parameter."""
        found = []
        for response, values in enumerate(means):
            variance = self.variances[response if len(self.variances) > 1 else 0]
            if isinstance(variance, Formula):
                found.append(variance(values.value + 0 * x[0], *x, *theta))
            else:
                value = 1.0 if variance is None else variance(np.asarray(values.value, float))
                found.append(Values(value, [0.0] * (1 + len(theta))))
        return found

    def rows(self, x: Array, theta: Array) -> Array:
        shape = np.broadcast(x[0], theta[0]).shape
        if self._last_bits.any():
            theta = theta + self._last_bits.reshape(-1, *[1] * (theta.ndim - 1)) * (np.abs(theta) + TINY)
        if self.tapes is not None:
            return self.tapes(x, theta).reshape(-1, self.count, *shape)
        entries = list(self._entries(x, theta))
        out = np.empty((len(entries), *shape))
        for place, entry in enumerate(entries):
            out[place] = entry
        return out.reshape(-1, self.count, *shape)

    @cached_property
    def _last_bits(self) -> Array:
        """The shares by which the parameters of a formula are raised before it is evaluated.

        One that moves a switch always is, so that a sample at the very instant of a lag comes before it. The formula
        has no slope there, and the mean of its two slopes can pass for more information than either.

        The others are only in a check, which so shows what is lost by cancellation, as for an oral dose with ka near
        CL/V.
        """
        if not self._has_formulas_for_means:
            return np.zeros(len(self.parameters))
        in_switches = set().union(*(formula.names_in_switches() for formula in self.formulas()))
        of_the_others = self.is_check * OTHER_ROUNDING * np.arange(1, len(self.parameters) + 1)
        return np.where([name in in_switches for name in self.parameters], PAST_A_TIE, of_the_others)

    def _entries(self, x: Any, theta: Any) -> Iterator[Any]:
        """For each term and then each response."""
        own = self._own(theta)
        means = self.mean.means(x, own)
        curvatures = self._curvatures(x, own, theta, means)
        variances = self.residual_variances(means, x, theta)
        terms = [self._terms(own, *parts) for parts in zip(means, variances, curvatures, strict=True)]
        return (entry for term in zip(*terms, strict=True) for entry in term)

    def _terms(self, own: Any, mean: Values, variance: Values, curvatures: Sequence[Sequence[Any]]) -> Iterator[Any]:
        fixed, effects = self.of_mean.columns, self.effects
        inverse_sd = 1 / np.sqrt(variance.value)
        for place in range(len(fixed)):
            yield mean.slopes[place] * inverse_sd

        # A log-normal effect has θ = β·exp(η), so ∂θ/∂η = β. A normal one has θ = β + η.
        rates = [1.0 if effect.is_normal else own[effect.place] for effect in effects.members]
        for effect, rate in zip(effects.members, rates, strict=True):
            yield rate * mean.slopes[effect.place] * inverse_sd

        by_mean, *by_parameters = variance.slopes
        for column in self._in_residual_variance:
            through_mean = by_mean * mean.slopes[fixed.index(column)] if column in fixed else 0.0
            yield (by_parameters[column] + through_mean) / variance.value

        for place in range(len(fixed) if self._has_effect_slopes else 0):
            for effect, rate, curvature in zip(effects.members, rates, curvatures, strict=True):
                rate_changes = effect.place == place and not effect.is_normal
                yield (rate * curvature[place] + (mean.slopes[place] if rate_changes else 0.0)) * inverse_sd

        if self.correlation.is_used:
            yield 1.0  # and 0 for a sample that is silent or not taken, which must tell nothing of the others' errors

    def _curvatures(self, x: Any, own: Any, theta: Any, means: Sequence[Values]) -> list[Any]:
        """∂²μ/∂θ∂β as (response, effect, fixed effect), where θ is the parameter that has the effect."""
        if not self._has_effect_slopes:
            return [[]] * len(means)
        places = tuple(effect.place for effect in self.effects.members)
        if self._has_formulas_for_means:
            return [formula.curvatures(places, *x, *own) for formula in self.mean.formulas()[: len(means)]]
        share = validity.CURVATURE_STEP / (4 if self.is_check else 1)
        steps = [share * size for size in self.effects.natural_sizes(own, theta)]
        return second_derivatives.by_differences(self.mean, x, own, means, places, steps)

    @property
    def can_be_silent(self) -> bool:
        return any(variance is not None for variance in self.variances)

    def silent_responses(self, x: Array, theta: Array) -> Mask:
        def inverse_sds(means: list[Values], x: Array, theta: Array) -> list[Any]:
            return [1 / np.sqrt(variance.value) for variance in self.residual_variances(means, x, theta)]

        return always_zero_without_variance(self.means, inverse_sds, self.count, x, theta)

    def why_undefined(self, x: Array, theta: Array, place: str) -> str:
        means = self.means(x, theta)
        for mean, variance in zip(means, self.residual_variances(means, x, theta), strict=True):
            if np.all(np.abs(mean.value) < HUGE) and not np.all(variance.value > 0):
                return f"The residual variance is {float(np.ravel(variance.value)[0]):.6g} {place}; it must be above 0."
        return self.mean.why_undefined(x, self.of_mean.stacked(theta), place)

    # ---- One run

    def of_one_run(self, rows: Array, observations: Observations, theta: Array) -> Array:
        terms, shape = rows.reshape(*rows.shape[:2], -1), rows.shape[2:]
        if theta[0].size != shape[-1]:  # so the runs do not simply cycle through the nodes
            theta = np.broadcast_to(theta, (len(theta), *shape))
        nodes = theta.reshape(len(theta), -1)
        if self.is_check:
            terms, observations = terms[:, ::-1], observations.reversed()

        covariance = self.effects.at(nodes, self._of_variance[:, 0])
        correlation = self.correlation.at(observations, terms[-1].reshape(-1, *shape), theta)
        columns = np.array(self.of_mean.columns, np.int64)
        nugget = validity.LEAST_NUGGET * (4 if self.is_check else 1) if self.correlates_samples else 0.0
        found = kernel.normal_rows(terms, columns, self._of_variance, covariance, correlation, nugget, len(theta))
        if self.correlation.is_used and np.isnan(found[:, 0]).any():
            raise self.correlation.why_invalid(observations, np.isnan(found).any(axis=(0, 1)).reshape(shape))
        return found.reshape(*found.shape[:2], *shape)

    def derived_features(self, rows: Array, theta: Array) -> Array:
        """The terms over a sample's whole sd. They change fast where the random effects sink below the noise."""
        if not self.effects.size:
            return rows[:0]
        first = len(self.of_mean.columns)
        inverse_sd = 1 / np.sqrt(1 + self.effects.variance_of(rows[first : first + self.effects.size], theta))
        return np.concatenate([rows[:first] * inverse_sd, inverse_sd[None]])

    def for_predictions(self) -> InformationModel:
        return TypicalCurve(self, self.of_mean.columns)

    def spread(self, x: Array, theta: Array) -> list[tuple[Any, Any]]:
        """L Ω Lᵀ and R."""
        own = self.of_mean.stacked(theta)
        means = self.mean.means(x, own)
        return [
            (self.effects.variance_of(self.effects.slopes_of(mean, own), theta), variance.value)
            for mean, variance in zip(means, self.residual_variances(means, x, theta), strict=True)
        ]

    # ---- As for the mean

    def formulas(self) -> list[Formula]:
        return self.mean.formulas() + [variance for variance in self.variances if isinstance(variance, Formula)]

    def readings(self) -> list[str]:
        if not self.has_sigma and not self.can_be_silent and not self.mixes_responses:
            return [*self.mean.readings(), UNIT_VARIANCE]
        return self.mean.readings()

    def tuned(self, x: Array, theta: Array) -> Self:
        kernel.load()  # now, so that a first compilation does not use up a search's time
        self.effects.at(theta, self._of_variance[:, 0])  # raises unless Ω is a covariance matrix
        if not self._has_formulas_for_means:
            tuned = self._with_a_tuned_mean(x, theta, self._weighted_at(theta))
        elif all(isinstance(variance, Formula | None) for variance in self.variances):
            tuned = replace(self, tapes=_tapes(self, len(x)))
        else:
            tuned = self
        self.correlation.require_responses(tuned.count, len(self.variances))
        return tuned

    def _weighted_at(self, sample: Array) -> Callable[[MeanModel, Array, Array], Array]:
        """∇μ over the residual sd, as (parameter, response, ...), by which the accuracy of equations is judged."""

        def rows(mean: MeanModel, x: Array, own: Array) -> Array:
            theta = self.of_mean.among(own, sample[:, 0])
            means = mean.means(x, own)
            sds = [
                np.sqrt(variance.value) + 0 * means[0].value for variance in self.residual_variances(means, x, theta)
            ]
            return mean.gradients(x, own) / np.array(sds)

        return rows

    def with_other_steps(self) -> Self | None:
        """Even for a formula. It takes the samples in reverse order, which shows what an ill-conditioned V loses."""
        return replace(self, mean=self.mean.with_other_steps() or self.mean, is_check=True)


@lru_cache(maxsize=64)
def _tapes(model: NormalModel, predictors: int) -> Tapes | None:
    return Tapes.of(model._entries, predictors, len(model.parameters))
