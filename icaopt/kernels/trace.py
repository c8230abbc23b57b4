"""Stand-ins for arrays, which note the elementwise arithmetic that is done with them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from icaopt.arrays import Array
from icaopt.kernels.loading import NUMPY_OPERATIONS

BY_NODE, BY_POINT, BY_BOTH = 1, 2, 3  # what a value depends on


class Unsupported(Exception):
    """No tape can hold this operation."""


class Traced(NDArrayOperatorsMixin):
    """Stands for an array. ``made`` holds all values of one trace, so that none is computed twice."""

    def __init__(self, made: dict[Any, "Traced"], key: Any, depends: int, arguments: Sequence["Traced"] = ()) -> None:
        self.made, self.key, self.depends, self.arguments = made, key, depends, arguments
        self.number = len(made)  # in order of making
        made[key] = self

    def of(self, value: Any) -> "Traced":
        """A number as a value of the same trace."""
        if isinstance(value, Traced):
            return value
        return self.made.get(float(value)) or type(self)(self.made, float(value), 0)

    def apply(self, operation: str, *given: Any) -> "Traced":
        """One of `OPERATIONS`, on values of the same trace or on numbers."""
        arguments = [self.of(value) for value in given]
        key = (operation, *(argument.number for argument in arguments))
        depends = (arguments[0].depends | arguments[-1].depends) or BY_NODE
        return self.made.get(key) or Traced(self.made, key, depends, arguments)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Any:
        if ufunc.__name__ == "negative":
            return self * -1
        if method != "__call__" or options or ufunc.__name__ not in NUMPY_OPERATIONS:
            raise Unsupported
        if (
            ufunc.__name__ == "power"
            and not isinstance(power := given[1], Traced)
            and power != 0
            and 2 * power in range(-32, 33)
        ):
            return self._power(power)
        return self.apply(ufunc.__name__, *given)

    def _power(self, power: float) -> Any:
        if power < 0:
            return 1 / (self + 0.0 if power % 1 else self)._power(-power)  # adding 0 takes the sign off a zero
        if power <= 1:
            return self if power == 1 else np.sqrt(self)
        half = power // 2 or 1
        return self._power(half) * self._power(power - half)

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise Unsupported


def variables(by_point: int, by_node: int) -> list[Traced]:
    """The arguments of a new trace."""
    made: dict[Any, Traced] = {}
    return [Traced(made, ("given", i), BY_POINT if i < by_point else BY_NODE) for i in range(by_point + by_node)]
