"""A recorded value as a product of factors, so that equal factors can be drawn out or cancelled.

Intervals do not know that s·s/s is s, and each factor that stays makes an enclosure wider.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from icaopt.kernels.programs import Symbol, Value


class Product(NamedTuple):
    powers: Counter[int]  # of each factor, by its number in the recording
    factors: dict[int, Symbol]
    numbers: tuple[float, ...] = ()  # plain ones, which are left as they are

    @classmethod
    def of(cls, value: Value) -> "Product":
        if not isinstance(value, Symbol):
            return cls(Counter(), {}, (value,))
        operation, arguments = value.key[0] if value.arguments else None, value.arguments
        if operation == "multiply":
            return cls.of(arguments[0]).times(cls.of(arguments[1]))
        if operation == "divide":
            return cls.of(arguments[0]).times(cls._of_reciprocal(arguments[1]))
        if operation == "reciprocal":
            return cls._of_reciprocal(arguments[0])
        return cls(Counter([value.number]), {value.number: value})

    @classmethod
    def _of_reciprocal(cls, divisor: Value) -> "Product":
        """1/b stays a factor of its own: b may overflow where 1/b does no harm."""
        if divisor.arguments and divisor.key[0] == "multiply":
            return cls._of_reciprocal(divisor.arguments[0]).times(cls._of_reciprocal(divisor.arguments[1]))
        reciprocal = 1 / divisor
        return cls(Counter([reciprocal.number]), {reciprocal.number: reciprocal})

    def times(self, other: "Product") -> "Product":
        return Product(self.powers + other.powers, self.factors | other.factors, self.numbers + other.numbers)

    def without(self, powers: Counter[int]) -> "Product":
        return self._replace(powers=self.powers - powers)

    def halved(self) -> tuple["Product", "Product"]:
        """The half and the rest, with half²·rest for the whole."""
        halves = Counter({number: power // 2 for number, power in self.powers.items() if power > 1})
        return Product(halves, self.factors), self.without(halves + halves)

    def root(self) -> Value:
        """Up to its sign: that of a square is its base, which is smooth where it crosses 0."""
        half, rest = self.halved()
        return half.value * np.sqrt(rest.value)

    @property
    def value(self) -> Value:
        """The factors that vary least come first."""
        in_order = sorted(self.powers, key=lambda number: (self.factors[number].depends, number))
        return product([*(self.factors[number] ** self.powers[number] for number in in_order), *self.numbers])


def product(values: Iterable[Value]) -> Value:
    return reduce(lambda a, b: a * b, values, 1.0)


def common_factor(values: Sequence[Value]) -> tuple[Product, list[Value]]:
    """A factor of all the ``values`` that are not 0, and what is left of each."""
    products = [Product.of(value) for value in values]
    others = [own for own in products if 0 not in own.numbers]
    shared = reduce(Counter.__and__, [own.powers for own in others]) if others else Counter()
    if not shared:
        return Product(shared, {}), list(values)
    return Product(shared, others[0].factors), [own.without(shared).value for own in products]
