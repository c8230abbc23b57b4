"""What every distribution gives: its information, random draws, the likelihood, and its divergence from another.

A distribution is set by a few *quantities*, such as a location and a scale. Each comes as `Values`, with its gradient
in the parameters. If W is the information on the quantities and J their Jacobian, that on the parameters is JᵀWJ, and
the rows are W^½J.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Array
from icaopt.formulas.formula import Values
from icaopt.tolerances import validity

Quantities = Sequence[Values]
Gradient = Sequence[Any]  # an entry for each parameter


class Distribution(ABC):
    """In a simulation, each quantity is (point, replicate), and ``counts`` is (point,)."""

    predicts: ClassVar[str] = "mean response"  # what its `means` are
    takes_all_formulas: ClassVar[bool] = False  # whether they describe one response together
    has_a_location: ClassVar[bool] = True  # whether a block's effect is one shift of all its formulas
    draws_each_observation: ClassVar[bool] = False  # whether a draw takes room for each, and not just for each point

    @property
    @abstractmethod
    def name(self) -> str:
        """As in ``family=``."""

    @property
    def has_one_row(self) -> bool:
        """Whatever the number of its formulas."""
        return True

    @property
    def relative_error(self) -> float:
        """That of the rows, given the quantities."""
        return validity.FORMULA_ROW_ERROR

    @property
    def why_unprovable(self) -> str | None:
        """None if its `rows` take only functions that intervals have."""
        return None

    def require_formulas(self, formulas: int) -> None:  # noqa: B027 (most take any number)
        """Raises if the model has too few of them."""

    def settled(self, quantities: Quantities, theta: Any) -> Quantities:
        """The quantities as all other methods take them: without what rounding has put beyond their limits."""
        return quantities

    @abstractmethod
    def rows(self, quantities: Quantities) -> list[Gradient]:
        """Rows f with I = Σ f fᵀ; NaN or huge where the quantities describe no distribution."""

    def means(self, quantities: Quantities) -> list[Values]:
        """What a prediction is about."""
        return [quantities[0]]

    def labels(self, formulas: int) -> list[str]:
        """Of the `means`, for a response that has so many formulas."""
        return [self.predicts]

    @abstractmethod
    def fault(self, values: Sequence[float], place: str) -> str | None:
        """Why quantities with these values describe no distribution, and what to do; None if they do."""

    # ---- Simulation

    @abstractmethod
    def draw(self, quantities: Quantities, counts: Array, rng: Generator) -> Array:
        """(..., replicate): what a fit needs of the observations."""

    @abstractmethod
    def negative_log_likelihood(self, data: Array, quantities: Quantities, counts: Array) -> Array:
        """(replicate,), up to a constant."""

    @abstractmethod
    def score(self, data: Array, quantities: Quantities, counts: Array) -> Gradient:
        """That of the log likelihood of each point's observations."""

    def during_a_step(self, trial: Quantities, start: Array) -> Quantities:
        """Those by which a step of a fit is judged, given their values at its ``start``."""
        return trial

    # ---- Discrimination

    @abstractmethod
    def outcomes(self, formulas: int) -> str:
        """What is observed, in words. Two distributions have a `divergence` if theirs are the same."""

    def summary(self, quantities: Quantities) -> list[Any]:
        """What a `divergence` needs of the true distribution."""
        return [quantity.value for quantity in quantities]

    def summary_size(self, formulas: int) -> int:
        return 2

    @abstractmethod
    def divergence(self, true: "Distribution", truth: Sequence[Array], quantities: Quantities) -> Values:
        """KL(true ‖ this one) and its gradient, where ``truth`` is the true one's `summary`."""


def combined(*terms: tuple[Any, Gradient]) -> Gradient:
    """Σ factor·gradient. Entries that are plainly 0 take no work, and stay so."""
    factors, gradients = zip(*terms, strict=True)
    sums = []
    for entries in zip(*gradients, strict=True):
        parts = [factor * entry for factor, entry in zip(factors, entries, strict=True) if not is_zero(entry)]
        sums.append(sum(parts[1:], parts[0]) if parts else 0.0)
    return sums


def is_zero(entry: Any) -> bool:
    return isinstance(entry, int | float) and entry == 0


def nan_unless_positive(value: Any) -> Any:
    """0 or NaN, by arithmetic that a tape can hold."""
    return 0 * np.log(value)


def at_each_observation(values: Array, counts: Array) -> Array:
    """From (point, replicate) to (observation, replicate)."""
    return values.repeat(counts, axis=0)


def over_each_point(values: Array, counts: Array) -> Array:
    """Sums from (observation, replicate) to (point, replicate)."""
    return np.add.reduceat(values, np.cumsum(counts) - counts)
