"""Elementwise arithmetic, recorded once and then replayed by one compiled loop.

A formula takes dozens of NumPy calls, whose overhead is all that a small batch costs, and whose temporary
arrays leave the cache in a large one. Recording needs no compiler: the function is called on stand-ins.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.kernels.loading import OPERATIONS, loops
from icaopt.kernels.trace import BY_BOTH, BY_POINT, Traced, Unsupported, variables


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


class Tapes(NamedTuple):
    """Of one function: for each point at each node, and for pairs."""

    crossed: Tape
    paired: Tape

    @classmethod
    def of(cls, function: Callable[[Any, Any], Iterable[Any]], predictors: int, parameters: int) -> "Tapes | None":
        crossed = record(function, predictors, parameters)
        paired = record(lambda both, _: function(both[:predictors], both[predictors:]), predictors + parameters, 0)
        return None if crossed is None or paired is None else cls(crossed, paired)

    def __call__(self, x: Array, theta: Array) -> Array:
        """(output, place), for x and theta that are stacked and broadcast against each other."""
        if x.shape[-1] == 1 and theta[0].size == theta.shape[-1]:
            return self.crossed(x.reshape(len(x), -1), theta.reshape(len(theta), -1))
        pairs = np.empty((len(x) + len(theta), *np.broadcast(x[0], theta[0]).shape))
        for row, given in enumerate([*x, *theta]):
            pairs[row] = given
        return self.paired(pairs.reshape(len(pairs), -1), np.empty((0, 1)))


def record(function: Callable[[Any, Any], Iterable[Any]], predictors: int, parameters: int) -> Tape | None:
    """The tape of ``function(x, theta)``; None if that does anything but arithmetic of the known kinds."""
    given = variables(predictors, parameters)
    try:
        return tape_of(given, function(given[:predictors], given[predictors:]))
    except Unsupported:
        return None


def tape_of(given: Sequence[Traced], results: Iterable[Any]) -> Tape:
    """The steps that lead from all the variables of a trace to some of its values."""
    made, outputs = given[0].made, [given[0].of(value) for value in results]
    needed = {value.number for value in outputs}
    for value in reversed(made.values()):
        if value.number in needed:
            needed.update(argument.number for argument in value.arguments)
    constants = [value for value in made.values() if not value.depends and value.number in needed]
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
