"""Models with a mean and a family. Their rows are f = ∇μ/√V(μ), one for each response."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from icaopt.arrays import HUGE, Array
from icaopt.formulas.formula import Formula, Values
from icaopt.information.families import Family
from icaopt.information.model import InformationModel
from icaopt.kernels.tape import Tape, record
from icaopt.tolerances import validity


class Response(ABC):
    """One mean with its gradient in the parameters."""

    relative_error = validity.FORMULA_ROW_ERROR
    integrates = False

    @property
    def effort(self) -> int:
        return 1

    @abstractmethod
    def __call__(self, x: Array, theta: Array) -> Values:
        """For x and theta stacked as for an `InformationModel`."""

    def tuned(self, x: Array, theta: Array) -> Self:
        return self


@dataclass(frozen=True)
class FormulaResponse(Response):
    formula: Formula

    def __call__(self, x: Array, theta: Array) -> Values:
        return self.formula(*x, *theta)


@dataclass(frozen=True)
class MeanModel(InformationModel):
    """The rows are decorrelated if the responses have a covariance."""

    responses: Sequence[Response]
    distribution: Family
    variance: Formula | Callable[[Array], Any] | None = None  # in place of the family's
    decorrelate: Array | None = None  # (response, response): the inverse of the covariance's root
    states_link: bool = False  # whether the user named a link
    tapes: tuple[Tape, Tape] | None = None  # once tuned: `_entries` for each point at each node, and for pairs

    @property
    def family(self) -> Family:
        return self.distribution

    @property
    def relative_error(self) -> float:
        return max(response.relative_error for response in self.responses)

    @property
    def effort(self) -> int:
        return max(response.effort for response in self.responses)

    @property
    def integrates(self) -> bool:
        return any(response.integrates for response in self.responses)

    def means(self, x: Array, theta: Array) -> list[Values]:
        return [response(x, theta) for response in self.responses]

    def formulas(self) -> list[Formula]:
        parts = [response.formula for response in self.responses if isinstance(response, FormulaResponse)]
        return [*parts, self.variance] if isinstance(self.variance, Formula) else parts

    def rows(self, x: Array, theta: Array) -> Array:
        first, shape = (len(theta), len(self.responses)), np.broadcast(x[0], theta[0]).shape
        if self.tapes is None:
            out = np.empty((*first, *shape))
            for i, entry in enumerate(self._entries(x, theta)):
                out[divmod(i, len(self.responses))] = entry
        elif x.shape[-1] == 1 and theta[0].size == theta.shape[-1]:
            out = self.tapes[0](x.reshape(len(x), -1), theta.reshape(len(theta), -1)).reshape(*first, *shape)
        else:
            pairs = np.empty((len(x) + len(theta), *shape))
            for row, given in enumerate([*x, *theta]):
                pairs[row] = given
            out = self.tapes[1](pairs.reshape(len(pairs), -1), np.empty((0, 1))).reshape(*first, *shape)
        return out if self.decorrelate is None else np.einsum("sr,ir...->is...", self.decorrelate, out)

    def _entries(self, x: Array, theta: Array) -> Iterator[Any]:
        """Those of the rows, for each parameter and then each response."""
        means = self.means(x, theta)
        scales = [self.inverse_sd(values, x, theta) for values in means]
        return (
            values.slopes[i] * scale for i in range(len(theta)) for values, scale in zip(means, scales, strict=True)
        )

    def inverse_sd(self, values: Values, x: Array, theta: Array) -> Any:
        """1/√V for one response."""
        if self.variance is None:
            return self.family.inverse_sd(values)
        if isinstance(self.variance, Formula):
            return 1 / np.sqrt(self.variance(values.value + 0 * x[0], *x, *theta).value)
        mean = np.asarray(values.value, float)
        return 1 / np.sqrt(np.broadcast_to(self.variance(mean), mean.shape))

    def why_undefined(self, x: Array, theta: Array, place: str) -> str:
        family = self.family
        lowest, highest = family.mean_range
        for response in self.means(x, theta):
            mean = float(np.ravel(response.value)[0])
            if abs(mean) < HUGE and not lowest < mean < highest:
                allowed = f"between {lowest} and {highest}" if np.isfinite(highest) else f"above {lowest}"
                sentence = f"The mean is {mean:.6g} {place}, but a {family.name} mean must be {allowed}."
                if self.states_link:
                    return sentence
                return f"{sentence} If the formula is a linear predictor, add link={family.usual_link!r}."
        if self.variance is None:
            return super().why_undefined(x, theta, place)
        return f"The model or its variance is undefined, or its information is infinite or negative, {place}."

    def tuned(self, x: Array, theta: Array) -> Self:
        means_are_formulas = all(isinstance(response, FormulaResponse) for response in self.responses)
        if means_are_formulas and isinstance(self.variance, Formula | None):
            return replace(self, tapes=_tapes(tuple(self.responses), self.family, self.variance, len(x), len(theta)))
        return replace(self, responses=[response.tuned(x, theta) for response in self.responses])


@lru_cache(maxsize=512)
def _tapes(responses: tuple[Response, ...], family: Family, variance: Any, d: int, p: int) -> tuple[Tape, Tape] | None:
    entries = MeanModel(responses, family, variance)._entries
    crossed, paired = record(entries, d, p), record(lambda both, _: entries(both[:d], both[d:]), d + p, 0)
    return None if crossed is None or paired is None else (crossed, paired)
