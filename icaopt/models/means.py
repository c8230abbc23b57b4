"""Models with a mean and a family. Their rows are f = ∇μ/√V(μ), one for each response."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from icaopt import inputs
from icaopt.arrays import HUGE, Array, Mask
from icaopt.arrays.patterns import lattice
from icaopt.errors import ModelError
from icaopt.formulas.formula import Formula, Values
from icaopt.formulas.links import LINKS
from icaopt.information.families import Family, in_relative_changes
from icaopt.information.formula_rows import FormulaRows
from icaopt.information.model import InformationModel, Outline
from icaopt.kernels.tape import Tapes
from icaopt.tolerances import validity

SHIFT = 0.01  # relative; a mean that stays 0 when each parameter moves by up to this is 0 whatever they are


class Responses(ABC):
    """The means that one formula or function gives, with their gradients in the parameters."""

    integrates = False

    @property
    def count(self) -> int:
        return 1

    @property
    def relative_error(self) -> float:
        return validity.FORMULA_ROW_ERROR

    @property
    def effort(self) -> int:
        return 1

    @abstractmethod
    def values(self, x: Array, theta: Array) -> list[Values]:
        """For x and theta stacked as for an `InformationModel`, which also explains the methods below."""

    def outline(self) -> Outline | None:
        return None

    def readings(self) -> list[str]:
        return []

    def tuned(self, x: Array, theta: Array) -> Self:
        return self

    def refitted(self, x: Array, theta: Array) -> Self:
        return self

    def with_other_steps(self) -> Self | None:
        return None


@dataclass(frozen=True)
class FormulaResponse(Responses):
    formula: Formula

    def values(self, x: Array, theta: Array) -> list[Values]:
        return [self.formula(*x, *theta)]


@dataclass(frozen=True)
class MeanModel(InformationModel):
    """The rows are decorrelated if the responses have a covariance."""

    responses: Sequence[Responses]
    distribution: Family
    variance: Formula | Callable[[Array], Any] | None = None  # in place of the family's
    decorrelate: Array | None = None  # (response, response): the inverse of the covariance's root
    link: str | None = None  # if the user named one; "several" if they differ
    family_is_named: bool = True  # if not, a variance of its own does not say that the errors are normal
    lengths: tuple[tuple[str, int], ...] = ()  # of the options that have an entry for each response
    tapes: Tapes | None = None  # of `_entries`, once tuned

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

    @property
    def mixes_responses(self) -> bool:
        return self.decorrelate is not None

    def means(self, x: Array, theta: Array) -> list[Values]:
        return [values for responses in self.responses for values in responses.values(x, theta)]

    def means_where_defined(self, x: Array, theta: Array) -> list[Values]:
        """The same, with NaN in place of an error where equations cannot be solved. A fit may stray there."""
        return self.means(x, theta)

    @cached_property
    def count(self) -> int:
        """Of the responses; a Python function's own count is only known once it is tuned."""
        return sum(responses.count for responses in self.responses)

    def outline(self) -> Outline | None:
        parts = [outline for responses in self.responses if (outline := responses.outline()) is not None]
        if not parts:
            return None

        def values(x: Array, theta: Array) -> Array:
            return np.concatenate([part.values(x, theta) for part in parts])

        return Outline(values, sum(part.effort for part in parts))

    def readings(self) -> list[str]:
        return [reading for responses in self.responses for reading in responses.readings()]

    def formulas(self) -> list[Formula]:
        parts = [response.formula for response in self.responses if isinstance(response, FormulaResponse)]
        return [*parts, self.variance] if isinstance(self.variance, Formula) else parts

    def formula_rows(self) -> FormulaRows | None:
        means = tuple(response.formula for response in self.responses if isinstance(response, FormulaResponse))
        if len(means) < len(self.responses) or not isinstance(self.variance, Formula | None):
            return None
        decorrelate = None if self.decorrelate is None else tuple(map(tuple, self.decorrelate.tolist()))
        return FormulaRows(means, self.family, self.variance, decorrelate)

    def rows(self, x: Array, theta: Array) -> Array:
        first, shape = (len(theta), self.count), np.broadcast(x[0], theta[0]).shape
        if self.tapes is None:
            out = np.empty((*first, *shape))
            for i, entry in enumerate(self._entries(x, theta)):
                out[divmod(i, self.count)] = entry
        else:
            out = self.tapes(x, theta).reshape(*first, *shape)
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
            return self.family.inverse_sd(in_relative_changes(values, theta))
        if isinstance(self.variance, Formula):
            return 1 / np.sqrt(self.variance(values.value + 0 * x[0], *x, *theta).value)
        mean = np.asarray(values.value, float)
        return 1 / np.sqrt(np.broadcast_to(self.variance(mean), mean.shape))

    @property
    def has_a_location(self) -> bool:
        return self.count == 1

    def shift(self, x: Array, theta: Array) -> Array:
        """(dμ/dη)/√V: the column of a parameter that is added to the linear predictor of its one response."""
        (values,) = self.means(x, theta)
        rest = 1 - values.value if values.complement is None else values.complement
        return LINKS[self.link or "identity"].slope(values.value, rest) * self.inverse_sd(values, x, theta)

    @property
    def can_be_silent(self) -> bool:
        return self.variance is not None or self.family.mean_range[0] == 0

    def silent_responses(self, x: Array, theta: Array) -> Mask:
        def inverse_sds(means: list[Values], x: Array, theta: Array) -> list[Any]:
            return [self.inverse_sd(values, x, theta) for values in means]

        is_silent = always_zero_without_variance(self.means, inverse_sds, self.count, x, theta)
        if self.decorrelate is not None:  # which would mix a silent response into the others
            is_silent &= is_silent.all(axis=0)
        return is_silent

    def why_undefined(self, x: Array, theta: Array, place: str) -> str:
        for response in self.means(x, theta):
            if fault := self.family.fault(float(np.ravel(response.value)[0]), place, self.link):
                return fault
        if self.variance is None:
            return super().why_undefined(x, theta, place)
        return f"The model or its variance is undefined, or its information is infinite or negative, {place}."

    def tuned(self, x: Array, theta: Array) -> Self:
        means_are_formulas = all(isinstance(response, FormulaResponse) for response in self.responses)
        if means_are_formulas and isinstance(self.variance, Formula | None):
            return replace(self, tapes=_tapes(tuple(self.responses), self.family, self.variance, len(x), len(theta)))
        tuned = replace(self, responses=[response.tuned(x, theta) for response in self.responses])
        require_lengths(self.lengths, tuned.count)
        if self.decorrelate is not None and len(self.decorrelate) != tuned.count:
            raise ModelError(
                f"covariance is {len(self.decorrelate)} by {len(self.decorrelate)}, but the model has "
                f"{inputs.counted(tuned.count, 'response')}. Give one row and one column for each."
            )
        return tuned

    def refitted(self, x: Array, theta: Array) -> Self:
        return replace(self, responses=[responses.refitted(x, theta) for responses in self.responses])

    def with_other_steps(self) -> Self | None:
        others = [responses.with_other_steps() for responses in self.responses]
        if not any(others):
            return None
        return replace(self, responses=[other or own for other, own in zip(others, self.responses, strict=True)])


def require_lengths(lengths: Sequence[tuple[str, int]], responses: int) -> None:
    for option, length in lengths:
        if length != responses:
            raise ModelError(
                f"{option}= has {length} entries, but the model has {inputs.counted(responses, 'response')}. "
                "Give one for all, or one for each."
            )


def always_zero_without_variance(
    means: Callable[[Array, Array], list[Values]],
    inverse_sds: Callable[[list[Values], Array, Array], Iterable[Any]],
    responses: int,
    x: Array,
    theta: Array,
) -> Mask:
    """(response, pair), for pairs of x and theta."""
    is_silent, underflows = np.zeros((responses, x.shape[1]), bool), []
    shifts = SHIFT * (1 + lattice(2, len(theta))[1:].T) / 2
    try:
        with np.errstate(under="call", call=lambda kind, _: underflows.append(kind)):
            here = means(x, theta)
        nearby = means(x, theta + shifts * np.where(theta == 0, 1, theta))
    except ModelError:
        return is_silent
    for response, inverse_sd in enumerate(inverse_sds(here, x, theta)):
        has_no_variance = ~(np.abs(inverse_sd) < HUGE)
        is_silent[response] = (here[response].value == 0) & (nearby[response].value == 0) & has_no_variance
    if underflows and is_silent.any() and x.shape[1] > 1:  # a mean that has underflowed is not truly 0
        halves = (slice(x.shape[1] // 2), slice(x.shape[1] // 2, None))
        return np.hstack(
            [always_zero_without_variance(means, inverse_sds, responses, x[:, half], theta[:, half]) for half in halves]
        )
    return is_silent & (not underflows)


@lru_cache(maxsize=512)
def _tapes(responses: tuple[Responses, ...], family: Family, variance: Any, d: int, p: int) -> Tapes | None:
    return Tapes.of(MeanModel(responses, family, variance)._entries, d, p)
