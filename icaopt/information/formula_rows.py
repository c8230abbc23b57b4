"""A model that is nothing but formulas, in a form that can be calculated with stand-ins."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY
from icaopt.formulas.formula import Formula, Values
from icaopt.information.families import Family
from icaopt.kernels.products import Product, common_factor, product
from icaopt.kernels.programs import Value

LinearMap = Callable[[Sequence[Value]], list[Value]]


class WeightedRow(NamedTuple):
    """It stands for weight·f·fᵀ. What the entries share is in the weight, and so takes no part in their sums."""

    weight: Value
    entries: list[Value]

    def scaled(self) -> list[Value]:
        """Up to its sign."""
        root = Product.of(self.weight).root()
        return [entry * root for entry in self.entries]


@dataclass(frozen=True)
class ProvableRows(ABC):
    """Equal models compare equal. Each method gives the ``image`` of a row in its place."""

    repeated_column: int | None = field(default=None, kw_only=True)  # it also comes first, for a random intercept

    @property
    @abstractmethod
    def most_rows(self) -> int:
        """That any of its methods gives."""

    @abstractmethod
    def rows(self, x: Sequence[Value], theta: Sequence[Value], image: LinearMap) -> list[WeightedRow]:
        """Those of the information."""

    @abstractmethod
    def gradients(self, x: Sequence[Value], theta: Sequence[Value], image: LinearMap) -> list[WeightedRow]:
        """Those of the means."""

    def regressors(
        self, x: Sequence[Value], theta: Sequence[Value], relative: bool, image: LinearMap
    ) -> list[WeightedRow]:
        """The gradient of the mean, over the response's sd if ``relative``."""
        return (
            replace(self, repeated_column=None).rows(x, theta, image) if relative else self.gradients(x, theta, image)
        )

    def _with_repeated_column(self, entries: Sequence[Value]) -> Sequence[Value]:
        return entries if self.repeated_column is None else [entries[self.repeated_column], *entries]


@dataclass(frozen=True)
class FormulaRows(ProvableRows):
    """Each response has the information ∇μ·∇μᵀ/V."""

    means: tuple[Formula, ...]
    family: Family
    variance: Formula | None
    decorrelate: tuple[tuple[float, ...], ...] | None

    @property
    def most_rows(self) -> int:
        return len(self.means)

    def rows(self, x: Sequence[Value], theta: Sequence[Value], image: LinearMap) -> list[WeightedRow]:
        means = [mean(*x, *theta) for mean in self.means]
        if self.decorrelate is not None:
            return [WeightedRow(1.0, image(row)) for row in self._decorrelated(means, x, theta, self.decorrelate)]
        rows = []
        for values in means:
            shared, entries = common_factor(values.slopes)
            weight = self._over_the_variance(shared.times(shared), self._variance(values, x, theta))
            rows.append(WeightedRow(weight, image(self._with_repeated_column(entries))))
        return rows

    def gradients(self, x: Sequence[Value], theta: Sequence[Value], image: LinearMap) -> list[WeightedRow]:
        factored = [common_factor(mean(*x, *theta).slopes) for mean in self.means]
        return [WeightedRow(shared.times(shared).value, image(entries)) for shared, entries in factored]

    def _decorrelated(
        self, means: list[Values], x: Sequence[Value], theta: Sequence[Value], mixing: Sequence[Sequence[float]]
    ) -> list[Sequence[Value]]:
        rows = []
        for values in means:
            inverse_sd = 1 / np.sqrt(product(self._variance(values, x, theta)))
            rows.append([slope * inverse_sd for slope in self._with_repeated_column(values.slopes)])
        return [[dot(weights, column) for column in zip(*rows, strict=True)] for weights in mixing]

    def _variance(self, values: Values, x: Sequence[Value], theta: Sequence[Value]) -> list[Value]:
        """As its factors."""
        if self.variance is not None:
            return [self.variance(values.value, *x, *theta).value]
        if values.complement is None:
            values = values._replace(complement=1 - values.value)
        return self.family.variance_factors(values)

    def _over_the_variance(self, numerator: Product, factors: list[Value]) -> Value:
        guard = TINY if self.family.guards_underflow else 0.0
        divisors = []
        for factor in map(Product.of, factors):
            cancelled = numerator.powers & factor.powers
            numerator, rest = numerator.without(cancelled), factor.without(cancelled)
            divisors.append(rest.value + guard if rest.powers else rest.value)
        if not divisors:
            return numerator.value
        # A square that has underflowed is only known to be below the least float. Its root is known to be as small.
        half, rest = numerator.halved()
        return product([rest.times(half).value, *(1 / divisor for divisor in divisors), half.value])


def dot(first: Sequence[Value], second: Sequence[Value]) -> Value:
    return sum((a * b for a, b in zip(first, second, strict=True)), 0.0)
