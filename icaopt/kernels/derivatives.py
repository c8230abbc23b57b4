"""The partial derivatives of traced values, by the chain rule.

Each product in it is *gated*: it is 0 if either factor is, even if the other is infinite or undefined. So the infinite
slope of √C at C = 0 does no harm while nothing moves C, and nor does a branch that is switched off.

Reference: Griewank and Walther (2008), Evaluating Derivatives, on the forward mode.
"""

import math
from typing import Any

import numpy as np

from icaopt.kernels.trace import Traced

Value = Any  # a `Traced`, or a plain number


def gated(a: Value, b: Value) -> Value:
    """a·b, with 0·anything = 0."""
    if isinstance(a, Traced) and isinstance(b, Traced):
        return a.apply("gated", a, b)
    number, other = (b, a) if isinstance(a, Traced) else (a, b)
    if number == 0:
        return 0.0
    return other if number == 1 else number * other


def plus(a: Value, b: Value) -> Value:
    if is_zero(a):
        return b
    return a if is_zero(b) else a + b


def is_zero(value: Value) -> bool:
    return not isinstance(value, Traced) and value == 0


class Partials:
    """Those by some variables of one trace."""

    def __init__(self, variables: list[Traced]) -> None:
        self._known: dict[int, dict[int, Value]] = {given.number: {i: 1.0} for i, given in enumerate(variables)}

    def of(self, value: Value) -> dict[int, Value]:
        """By the number of each variable on which it depends."""
        if not isinstance(value, Traced):
            return {}
        pending = [value]
        while pending:
            missing = [argument for argument in pending[-1].arguments if argument.number not in self._known]
            if pending[-1].number in self._known:
                pending.pop()
            elif missing:
                pending += missing
            else:
                ready = pending.pop()
                self._known[ready.number] = self._chained(ready)
        return self._known[value.number]

    def _chained(self, value: Traced) -> dict[int, Value]:
        partials: dict[int, Value] = {}
        for position, argument in enumerate(value.arguments):
            inner = self._known[argument.number]
            outer = _slope(value, position) if inner else 0.0
            for variable, partial in inner.items():
                partials[variable] = plus(partials.get(variable, 0.0), gated(partial, outer))
        return {variable: partial for variable, partial in partials.items() if not is_zero(partial)}


def _slope(value: Traced, position: int) -> Value:
    """The derivative of one operation by its first or its second argument."""
    arguments = [argument if argument.depends else argument.key for argument in value.arguments]
    a, b, is_first = arguments[0], arguments[-1], position == 0
    match value.key[0]:
        case "add":
            return 1.0
        case "subtract":
            return 1.0 if is_first else -1.0
        case "multiply" | "gated":
            return b if is_first else a
        case "divide":
            return 1 / b if is_first else -value / b
        case "power":  # its exponent is a number
            return b * np.power(a, b - 1)
        case "sqrt":
            return 0.5 / value
        case "exp":
            return value
        case "expm1":
            return np.exp(a)
        case "log":
            return 1 / a
        case "log1p":
            return 1 / (1 + a)
        case "maximum":
            return np.heaviside(a - b if is_first else b - a, 0.5)
        case "minimum":
            return np.heaviside(b - a if is_first else a - b, 0.5)
        case "heaviside" | "floor":
            return 0.0
        case "sin":
            return np.cos(a)
        case "cos":
            return -np.sin(a)
        case "asin":
            return 1 / np.sqrt(1 - a * a)
        case "acos":
            return -1 / np.sqrt(1 - a * a)
        case "atan":
            return 1 / (1 + a * a)
        case "ndtr":
            return np.exp(-a * a / 2) / math.sqrt(2 * math.pi)
        case "quantile":
            return np.exp(value * value / 2) * math.sqrt(2 * math.pi)
        case "gamma function":
            return value * value.apply("polygamma", 0, a)
        case "log gamma":
            return value.apply("polygamma", 0, a)
        case "polygamma":  # its order is a number
            return value.apply("polygamma", a + 1, b)
        case "lambert":  # of a·exp(b)
            return (np.exp(b - value) if is_first else value) / (1 + value)
    raise NotImplementedError(value.key[0])
