"""Arithmetic recorded for a proof: a function on boxes, which may hold sums over some terms.

A program has variables, which range over a box, and given numbers for each box and for each term. Its steps fall into
three stages: those before the sums, those for each term, and those after the sums. It is recorded as a tape is, by
calling a function on stand-ins. Nothing in it is reordered or folded in floating point, beyond what the formula's own
code does with plain numbers.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.kernels.operations import NAMES, SCRATCH
from icaopt.kernels.trace import BY_NODE, BY_POINT, Traced, Unsupported

Value = Any  # a `Symbol`, or a plain number
BY_TERM, BY_BOX, BY_SUMS = BY_NODE, BY_POINT, 4  # what a value depends on


class Symbol(Traced):
    """Stands for a number in a program. Sums with 0 and products with 0 or 1 take no step."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Value:
        if method != "__call__" or options:
            raise Unsupported
        return self.call(ufunc.__name__, *given)

    def call(self, name: str, *given: Value) -> Value:
        """A function by its name in NumPy, SciPy or `operations`."""
        a, b = given[0], given[-1]
        match name:
            case "add" if _is(a, 0) or _is(b, 0):
                return b if _is(a, 0) else a
            case "subtract" if _is(b, 0):
                return a
            case "multiply" if _is(a, 0) or _is(b, 0):
                return 0.0
            case "multiply" if _is(a, 1) or _is(b, 1):
                return b if _is(a, 1) else a
            case "divide" if _is(b, 1):
                return a
            case "divide" if _is(a, 1):
                return self.call("reciprocal", b)
            case "negative":
                return a * -1.0
            case "minimum":
                return -self.call("maximum", -a, -b)
            case "maximum":
                return self.apply(name, a, a - b, b)
            case "log" if _is_product(a) and not a.depends & BY_SUMS:
                return _log_of_size(a)
            case "tan":
                return np.sin(a) / np.cos(a)
            case "gammaln":
                return self.apply("polygamma", a, -1)
            case "gamma":
                return np.exp(self.call("gammaln", a))
            case "ndtri":
                return self.apply("quantile", a)
            case "power" if isinstance(b, Traced):
                raise Unsupported
            case "power" if 2 * b == round(2 * b):
                return self._power(b) if b else 1.0
        if name not in NAMES:
            raise Unsupported
        return self.apply(name, *given)

    def apply(self, operation: str, *given: Any) -> "Symbol":
        arguments = [self.of(value) for value in given]
        key = (operation, *(argument.number for argument in arguments))
        depends = arguments[0].depends | arguments[-1].depends or BY_BOX
        return self.made.get(key) or Symbol(self.made, key, depends, arguments)  # type: ignore[return-value]


def _is(value: Value, number: float) -> bool:
    return not isinstance(value, Traced) and value == number


def _is_product(value: Value) -> bool:
    return bool(value.arguments) and value.key[0] in ("multiply", "divide", "reciprocal")


def _log_of_size(value: Value) -> Value:
    """log |u|, factor by factor. Then log(b/x) has a limit at x = 0, and shares log |x| with every other b."""
    if not _is_product(value):
        return value.apply("log", np.maximum(value, -value))
    first, *others = map(_log_of_size, value.arguments)
    if value.key[0] == "reciprocal":
        return -first
    return first + others[0] if value.key[0] == "multiply" else first - others[0]


class Code(NamedTuple):
    """What the kernel reads. The registers hold its scratch, the variables, the numbers for the box and for the term,
    the sums, the constants, and the result of each step."""

    steps: Array  # (step, 6) of int: an operation, its result, two arguments, and a switch's signal and number
    stages: Array  # (2,) of int: where the steps for each term start and end
    constants: Array
    first_of_term: int
    sums: Array  # this and the next three are registers
    summands: Array
    outputs: Array
    constraints: Array


class Program(NamedTuple):
    code: Code
    switch_inputs: list[list[int]]  # for each switch, from number 1 on, the numbers of a term on which it depends


class Recording:
    """Hands out the stand-ins of one program."""

    def __init__(self, variables: int, by_box: int = 0, by_term: int = 0) -> None:
        self._made: dict[Any, Traced] = {}
        self.variables = self._given("variable", variables, BY_BOX)
        self.by_box = self._given("box", by_box, BY_BOX)
        self.by_term = self._given("term", by_term, BY_TERM)
        self._sums: list[tuple[Symbol, Traced]] = []

    def _given(self, kind: str, count: int, depends: int) -> list[Value]:
        return [Symbol(self._made, (kind, i), depends) for i in range(count)]

    def summed(self, summand: Value) -> Symbol:
        """Its sum over the terms."""
        total = Symbol(self._made, ("sum", len(self._sums)), BY_SUMS)
        self._sums.append((total, total.of(summand)))
        return total

    def program(self, outputs: Sequence[Value], constraints: Sequence[Value] = ()) -> Program:
        """Each constraint is a function of the variables that must be at most 0."""
        as_traced = self.variables[0].of
        results, sides = [as_traced(value) for value in outputs], [as_traced(g) for g in constraints]
        sums, summands = [total for total, _ in self._sums], [summand for _, summand in self._sums]
        needed = {value.number for value in (*results, *sides, *summands)}
        for value in reversed(self._made.values()):
            if value.number in needed:
                needed.update(argument.number for argument in value.arguments)
        used = [value for value in self._made.values() if value.number in needed]
        constants = [value for value in used if not value.depends]
        steps = sorted((value for value in used if value.arguments), key=_stage)

        in_order = [*self.variables, *self.by_box, *self.by_term, *sums, *constants, *steps]
        register = {value.number: SCRATCH + place for place, value in enumerate(in_order)}

        def registers(values: Sequence[Traced]) -> Array:
            return np.array([register[value.number] for value in values], np.int64)

        switches, table = _Switches(), []
        for step in steps:
            a, signal, b = step.arguments[0], step.arguments[(len(step.arguments) - 1) // 2], step.arguments[-1]
            places = [register[value.number] for value in (step, a, b, signal)]
            table.append([NAMES.index(step.key[0]), *places, switches.number(step, signal)])
        code = Code(
            np.array(table, np.int64).reshape(-1, 6),
            np.searchsorted([_stage(step) for step in steps], [1, 2]).astype(np.int64),
            np.array([value.key for value in constants], float),
            SCRATCH + len(self.variables) + len(self.by_box),
            registers(sums),
            registers(summands),
            registers(results),
            registers(sides),
        )
        return Program(code, switches.inputs)


def _stage(step: Traced) -> int:
    return 2 if step.depends & BY_SUMS else 1 if step.depends & BY_TERM else 0


class _Switches:
    """Numbers the switches, so that x > c, c − x ≥ 0 and max(x, c) are one, and always agree on the side."""

    def __init__(self) -> None:
        self._numbers: dict[Any, int] = {}
        self._lines: dict[int, dict[int, Fraction]] = {}
        self.inputs: list[list[int]] = []

    def number(self, step: Traced, signal: Traced) -> int:
        """Negative if its signal falls as the switch's own rises; 0 for a step that has no switch."""
        operation = step.key[0]
        is_logarithm_in_a_formula = operation == "log" and not step.depends & BY_SUMS
        if operation in ("maximum", "heaviside"):
            line = sorted(self._line(signal).items(), reverse=True)
            leading = line[0][1] if line else 1
            key: Any = tuple((atom, slope / leading) for atom, slope in line)
        elif operation == "floor" or is_logarithm_in_a_formula:
            key, leading = step.number, 1
        else:
            return 0
        if key not in self._numbers:
            self.inputs.append(_inputs_of_term(signal))
            self._numbers[key] = len(self.inputs)
        return self._numbers[key] if leading > 0 else -self._numbers[key]

    def _line(self, value: Traced) -> dict[int, Fraction]:
        """A value as an exact linear combination of others, by their numbers; −1 stands for the constant 1."""
        if value.number not in self._lines:
            line, operation = {value.number: Fraction(1)}, value.key[0] if value.arguments else None
            if _is_finite_number(value):
                line = {-1: Fraction(value.key)}
            elif operation in ("add", "subtract"):
                first, second = map(self._line, value.arguments)
                sign = 1 if operation == "add" else -1
                line = {atom: first.get(atom, 0) + sign * second.get(atom, Fraction(0)) for atom in first | second}
            elif operation == "multiply" and any(map(_is_finite_number, value.arguments)):
                number, other = sorted(value.arguments, key=_is_finite_number, reverse=True)
                line = {atom: slope * Fraction(number.key) for atom, slope in self._line(other).items()}
            self._lines[value.number] = {atom: slope for atom, slope in line.items() if slope}
        return self._lines[value.number]


def _is_finite_number(value: Traced) -> bool:
    return not value.depends and bool(np.isfinite(value.key))


def _inputs_of_term(value: Traced) -> list[int]:
    seen, pending = {value.number: value}, [value]
    while pending:
        new = [argument for argument in pending.pop().arguments if argument.number not in seen]
        seen |= {argument.number: argument for argument in new}
        pending += new
    return sorted(found.key[1] for found in seen.values() if found.depends == BY_TERM and not found.arguments)
