"""Models whose responses each have a `Distribution` of their own: categories, lives, proportions, or unlike families.

The responses are independent, so the rows of one follow those of the other.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from icaopt.arrays import HUGE, Array, Mask
from icaopt.formulas.formula import Formula, Values
from icaopt.formulas.links import LINKS
from icaopt.information.distributions.base import Distribution, Gradient, Quantities
from icaopt.information.distributions.of_means import Normal, OfMean
from icaopt.information.model import MeanLabels
from icaopt.kernels.tape import Tapes
from icaopt.models import quantities
from icaopt.models.around_a_mean import AroundAMean
from icaopt.models.distribution_rows import DistributionRows
from icaopt.models.means import MeanModel, always_zero_without_variance
from icaopt.models.normal import NormalModel
from icaopt.models.quantities import Response, Variance


@dataclass(frozen=True, eq=False)
class DistributionModel(AroundAMean):
    stated: tuple[Response, ...]  # one for all formulas, or one for each
    tapes: Tapes | None = None  # of `_entries`, once tuned

    has_sigma = False

    @cached_property
    def responses(self) -> list[Response]:
        """A Python function's number of them is only known once it is tuned."""
        return quantities.for_each(self.stated, self.mean.count)

    @property
    def distributions(self) -> list[Distribution]:
        return [response.distribution for response in self.responses]

    @property
    def count(self) -> int:
        return len(self.responses)

    @property
    def relative_error(self) -> float:
        return max(self.mean.relative_error, *(own.relative_error for own in self.distributions))

    @property
    def effort(self) -> int:
        return self.mean.effort

    @property
    def has_a_row_for_each_response(self) -> bool:
        return all(distribution.has_one_row for distribution in self.distributions)

    @property
    def why_unprovable(self) -> str:
        if not self._has_formulas_for_means:
            return super().why_unprovable
        reasons = (distribution.why_unprovable for distribution in self.distributions)
        return next(filter(None, reasons), super().why_unprovable)

    @property
    def why_no_sigma(self) -> str:
        if self.count == 1 or not any(isinstance(distribution, Normal) for distribution in self.distributions):
            return f"A {self.distributions[0].name} response has no sigma beside the model's parameters; leave it out."
        return "Responses of unlike families have no sigma in common. Leave it out, and give a gaussian one variance=."

    # ---- Rows and means

    def quantities(self, x: Array, theta: Array) -> list[Quantities]:
        return quantities.quantities(self.responses, self.of_formulas(x, theta), x, theta)

    def _gradients(self, x: Array, theta: Any) -> list[Gradient]:
        each = zip(self.distributions, self.quantities(x, theta), strict=True)
        return [row for distribution, own in each for row in distribution.rows(own)]

    def _entries(self, x: Array, theta: Any) -> Iterator[Any]:
        """For each parameter and then each row."""
        return (entry for column in zip(*self._gradients(x, theta), strict=True) for entry in column)

    def rows(self, x: Array, theta: Array) -> Array:
        shape = np.broadcast(x[0], theta[0]).shape
        if self.tapes is None:
            out = np.array([np.broadcast_to(entry, shape) for entry in self._entries(x, theta)], float)
        else:
            out = self.tapes(x, theta)
        return out.reshape(len(theta), len(out) // len(theta), *shape)

    def means(self, x: Array, theta: Array) -> list[Values]:
        each = zip(self.distributions, self.quantities(x, theta), strict=True)
        return [mean for distribution, own in each for mean in distribution.means(own)]

    def labels(self) -> MeanLabels:
        first = self.distributions[0]
        if self.count == 1:
            return MeanLabels(first.predicts, first.labels(self.mean.count))
        titles = dict.fromkeys(distribution.predicts for distribution in self.distributions)
        each = [f"response {number} ({own.name})" for number, own in enumerate(self.distributions, 1)]
        return MeanLabels(" or ".join(titles), each)

    @property
    def has_a_location(self) -> bool:
        return self.count == 1 and self.distributions[0].has_a_location

    def shift(self, x: Array, theta: Array) -> Array:
        """(row, ...): the column of a parameter that is added to each linear predictor of its one response."""
        shifted = []
        for values in self.of_formulas(x, theta):
            rest = 1 - values.value if values.complement is None else values.complement
            shifted.append(values._replace(slopes=[LINKS[self.mean.link or "identity"].slope(values.value, rest)]))
        (own,) = self.quantities(x, theta)
        unmoved = [quantity._replace(slopes=[0.0]) for quantity in own[len(shifted) :]]
        entries = [entry for (entry,) in self.distributions[0].rows([*shifted, *unmoved])]
        return np.array(np.broadcast_arrays(x[0], theta[0], *entries)[2:])

    # ---- Where it is undefined

    @property
    def can_be_silent(self) -> bool:
        return any(isinstance(distribution, Normal | OfMean) for distribution in self.distributions)

    def silent_responses(self, x: Array, theta: Array) -> Mask:
        """(row, pair)."""

        def inverse_sds(means: list[Values], x: Array, theta: Array) -> Iterator[Any]:
            each = zip(self.distributions, quantities.quantities(self.responses, means, x, theta), strict=True)
            for distribution, (mean, *further) in each:
                rows = distribution.rows([mean._replace(slopes=[1.0]), *(q._replace(slopes=[0.0]) for q in further)])
                yield rows[0][0] if isinstance(distribution, Normal | OfMean) else 0.0

        is_silent = always_zero_without_variance(self.of_formulas, inverse_sds, self.count, x, theta)
        return is_silent.repeat([1 if own.has_one_row else 2 for own in self.distributions], axis=0)

    def why_undefined(self, x: Array, theta: Array, place: str) -> str:
        formulas = self.of_formulas(x, theta)
        stated = quantities.unsettled(self.responses, formulas, x, theta)
        for number, (distribution, own) in enumerate(zip(self.distributions, stated, strict=True), 1):
            rows = distribution.rows(distribution.settled(own, theta))
            if all(np.all(np.abs(entry) < HUGE) for row in rows for entry in row):
                continue
            if fault := distribution.fault([float(np.ravel(quantity.value)[0]) for quantity in own], place):
                return fault if self.count == 1 else f"Response {number}: {fault}"
        return self.mean.why_undefined(x, self.of_mean.stacked(theta), place)

    # ---- As for the mean

    def formulas(self) -> list[Formula]:
        further = [quantity.formula for response in self.stated for quantity in response.further]
        return self.mean.formulas() + [formula for formula in further if isinstance(formula, Formula)]

    def formula_rows(self) -> DistributionRows | None:
        further = [quantity.formula for response in self.stated for quantity in response.further]
        is_all_formulas = self._has_formulas_for_means and all(isinstance(own, Formula | None) for own in further)
        if not is_all_formulas or any(distribution.why_unprovable for distribution in self.distributions):
            return None
        return DistributionRows(tuple(self.mean.formulas()), self.of_mean, tuple(self.responses))

    def readings(self) -> list[str]:
        return self.mean.readings()

    def tuned(self, x: Array, theta: Array) -> Self:
        if self._has_formulas_for_means:
            return replace(self, tapes=_tapes(self, len(x)))
        tuned = self._with_a_tuned_mean(x, theta, self._rows_at(theta[:, 0]))
        tuned.distributions[0].require_formulas(tuned.mean.count)
        return tuned

    def _rows_at(self, central: Array) -> Callable[[MeanModel, Array, Array], Array]:
        def rows(mean: MeanModel, x: Array, own: Array) -> Array:
            theta = np.array(np.broadcast_arrays(*self.of_mean.among(own, central)))
            return replace(self, mean=mean).rows(x, theta)[list(self.of_mean.columns)]

        return rows

    def with_other_steps(self) -> Self | None:
        other = self.mean.with_other_steps()
        return None if other is None else replace(self, mean=other)


def of_independent_normals(model: NormalModel, sigma: float = 1.0) -> DistributionModel:
    """The same responses without any random effect or correlation, and with their variances times σ²."""
    responses = (Response(Normal(model.full), (Variance(variance, sigma**2),)) for variance in model.variances)
    return DistributionModel(model.mean, model.parameters, model.of_mean, tuple(responses))


@lru_cache(maxsize=64)
def _tapes(model: DistributionModel, predictors: int) -> Tapes | None:
    return Tapes.of(model._entries, predictors, len(model.parameters))
