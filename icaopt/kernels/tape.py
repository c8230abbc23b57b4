"""Elementwise arithmetic, recorded once and then replayed by one compiled loop.

A formula takes dozens of NumPy calls, whose overhead is all that a small batch costs, and whose temporary
arrays leave the cache in a large one. Recording needs no compiler: the function is called on stand-ins.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from icaopt.arrays import Array
from icaopt.kernels.loading import OPERATIONS, loops

BY_NODE, BY_POINT, BY_BOTH = 1, 2, 3  # what a value depends on


class Tape(NamedTuple):
    steps: Array  # (step, 4) of int: an operation, the register of its result, and those of its arguments
    stages: Array  # (4,) of int: the limits of the steps on nodes alone, on points alone, and on both
    constants: Array  # they follow the predictors and the parameters in the registers
    carried: Array  # of int: the registers on points alone that a later stage reads
    outputs: Array  # of int

    def __call__(self, x: Array, theta: Array) -> Array:
        """(output, point·node), for x as (predictor, point) and theta as (parameter, node)."""
        out = np.empty((len(self.outputs), x.shape[1] * theta.shape[1]))
        if out.size:
            loops().replay(*self, np.ascontiguousarray(x, float), np.ascontiguousarray(theta, float), out)
        return out


class _Unsupported(Exception):
    pass


class _Value(NDArrayOperatorsMixin):
    """Stands for an array, and notes in ``made`` what is done with it."""

    def __init__(self, made: dict[Any, "_Value"], key: Any, depends: int, arguments: Sequence["_Value"] = ()) -> None:
        self.made, self.key, self.depends, self.arguments = made, key, depends, arguments
        self.number = len(made)  # in order of making
        made[key] = self

    def _of(self, value: Any) -> "_Value":
        if isinstance(value, _Value):
            return value
        return self.made.get(float(value)) or _Value(self.made, float(value), 0)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Any:
        if ufunc.__name__ == "negative":
            return self * -1
        if method != "__call__" or options or ufunc.__name__ not in OPERATIONS:
            raise _Unsupported
        if (
            ufunc.__name__ == "power"
            and not isinstance(power := given[1], _Value)
            and power != 0
            and 2 * power in range(-32, 33)
        ):
            return self._power(power)
        arguments = [self._of(value) for value in given]
        key = (ufunc.__name__, *(argument.number for argument in arguments))
        return self.made.get(key) or _Value(self.made, key, arguments[0].depends | arguments[-1].depends, arguments)

    def _power(self, power: float) -> Any:
        if power < 0:
            return 1 / (self + 0.0 if power % 1 else self)._power(-power)  # adding 0 takes the sign off a zero
        if power <= 1:
            return self if power == 1 else np.sqrt(self)
        half = power // 2 or 1
        return self._power(half) * self._power(power - half)

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise _Unsupported


def record(function: Callable[[Any, Any], Iterable[Any]], predictors: int, parameters: int) -> Tape | None:
    """The tape of ``function(x, theta)``; None if that does anything but arithmetic of the known kinds."""
    made: dict[Any, _Value] = {}
    given = [
        _Value(made, ("given", i), BY_POINT if i < predictors else BY_NODE) for i in range(predictors + parameters)
    ]
    try:
        outputs = [given[0]._of(value) for value in function(given[:predictors], given[predictors:])]
    except _Unsupported:
        return None
    needed = {value.number for value in outputs}
    for value in reversed(made.values()):
        if value.number in needed:
            needed.update(argument.number for argument in value.arguments)
    constants = [value for value in made.values() if not value.depends]
    steps = sorted((v for v in made.values() if v.arguments and v.number in needed), key=lambda value: value.depends)
    register = {value.number: number for number, value in enumerate([*given, *constants, *steps])}
    read = [*outputs, *(argument for step in steps if step.depends == BY_BOTH for argument in step.arguments)]
    table = [
        [OPERATIONS.index(s.key[0]), *(register[v.number] for v in (s, s.arguments[0], s.arguments[-1]))] for s in steps
    ]
    return Tape(
        np.array(table, np.int64).reshape(-1, 4),
        np.array([sum(step.depends <= stage for step in steps) for stage in range(BY_BOTH + 1)], np.int64),
        np.array([value.key for value in constants], float),
        np.array(sorted({register[value.number] for value in read if value.depends == BY_POINT}), np.int64),
        np.array([register[value.number] for value in outputs], np.int64),
    )
