"""What every kind of model gives the rest of the library: rows f with I(x, θ) = Σ f fᵀ.

Arguments are stacked and broadcast against each other: ``x`` is (predictor, ...) and ``theta``
(parameter, ...). So whatever depends on only one of them is computed at that one's size.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from icaopt.formulas.formula import Formula, Values
from icaopt.inputs import Array
from icaopt.kernels.tape import Tape, record
from icaopt.models.families import Family


class Source:
    """The information of one observation."""

    noise = 1e-15  # the relative error of the rows
    additive = True  # whether M = Σ w I(x); if not, `design_rows` gives M and no equivalence theorem holds
    nuisance = 0  # leading columns that are estimated but are of no interest
    family: Family | None = None
    effort = 1  # about how many times as long a row takes as that of a formula
    integrates = False  # it solves differential equations, and shares that work out itself

    def rows(self, x: Array, theta: Array) -> Array:
        """(column, rank, ...). NaN or huge where the model is undefined."""
        raise TypeError("This model gives the information of a whole design only, not of one observation.")

    def design_rows(self, x: Array, weights: Array, theta: Array, rows: Callable[[], Array]) -> Array:
        """Rows (column, row, design, node) with M = Σ f fᵀ, for x as (predictor, point, design, 1).

        ``rows()`` gives this source's own `rows` at x, with limits taken.
        """
        weighted = rows() * np.sqrt(weights)
        return weighted.reshape(len(weighted), -1, *weighted.shape[3:])

    def base_rows(self) -> Array | None:
        """Rows (column, row) of information that every design has before any observation."""
        return None

    def least_weight(self) -> float:
        """A point's weight must exceed this for it to count."""
        return 0.0

    def means(self, x: Array, theta: Array) -> list[Values] | None:
        """Each response's mean and gradient, if the model has a mean."""
        return None

    def formulas(self) -> list[Formula]:
        """Those that the rows are made from, as far as they are known."""
        return []

    def gradients(self, x: Array, theta: Array) -> Array:
        """Those gradients as (parameter, response, ...)."""
        means = self.means(x, theta)
        if means is None:
            raise ValueError("This model has no mean to predict; use relative=True in the criterion.")
        return np.stack([np.broadcast_arrays(x[0], theta[0], *mean.slopes)[2:] for mean in means], axis=1, dtype=float)

    def tuned(self, x: Array, theta: Array) -> "Source":
        """A copy fitted to a sample of settings, (predictor, point), and parameters, (parameter, node)."""
        return self


class Response:
    """One mean with its gradient in the parameters."""

    noise = 1e-15
    integrates = False

    @property
    def effort(self) -> int:
        return 1

    def __call__(self, x: Array, theta: Array) -> Values:
        raise TypeError("A response must define its mean.")

    def tuned(self, x: Array, theta: Array) -> Self:
        return self


@dataclass(frozen=True)
class FormulaResponse(Response):
    formula: Formula

    def __call__(self, x: Array, theta: Array) -> Values:
        return self.formula(*x, *theta)


@dataclass(frozen=True)
class MeanSource(Source):
    """f = ∇μ/√V(μ) for each response, decorrelated if the responses have a covariance."""

    responses: Sequence[Response]
    family: Family
    variance: Formula | Callable[[Array], Any] | None = None
    decorrelate: Array | None = None  # (response, response): the inverse of the covariance's root
    tapes: tuple[Tape, Tape] | None = None  # once tuned: `_entries` for each point at each node, and for pairs

    def __post_init__(self) -> None:
        for name in ("noise", "effort", "integrates"):
            object.__setattr__(self, name, max(getattr(response, name) for response in self.responses))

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
        scales = [self.precision_root(values, x, theta) for values in means]
        return (
            values.slopes[i] * scale for i in range(len(theta)) for values, scale in zip(means, scales, strict=True)
        )

    def precision_root(self, values: Values, x: Array, theta: Array) -> Any:
        """1/√V for one response."""
        if self.variance is None:
            return self.family.precision_root(values)
        if isinstance(self.variance, Formula):
            return 1 / np.sqrt(self.variance(values.value + 0 * x[0], *x, *theta).value)
        mean = np.asarray(values.value, float)
        return 1 / np.sqrt(np.broadcast_to(self.variance(mean), mean.shape))

    def tuned(self, x: Array, theta: Array) -> Self:
        if len(self.formulas()) == len(self.responses) + (self.variance is not None):
            return replace(self, tapes=_tapes(tuple(self.responses), self.family, self.variance, len(x), len(theta)))
        return replace(self, responses=[response.tuned(x, theta) for response in self.responses])


@lru_cache(maxsize=512)
def _tapes(responses: tuple[Response, ...], family: Family, variance: Any, d: int, p: int) -> tuple[Tape, Tape] | None:
    entries = MeanSource(responses, family, variance)._entries
    crossed, paired = record(entries, d, p), record(lambda both, _: entries(both[:d], both[d:]), d + p, 0)
    return None if crossed is None or paired is None else (crossed, paired)
