"""Takes the switches out of the rates, so that what is left is smooth.

A comparison, a maximum or a floor whose argument changes along a trajectory becomes a *mode*: a whole number that
stays fixed between two events. Its argument is its *signal*. The mode changes when the signal passes a limit.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import sympy

from icaopt.formulas import inner
from icaopt.formulas.special import Floor, Larger, Log, Step
from icaopt.formulas.tails import Expr


class Gate(sympy.Function):
    """Gate(m, u) = m·u, which is 0 for m = 0 even where u is undefined."""


class Switch(NamedTuple):
    mode: Expr
    signal: Expr  # it may hold the modes of earlier switches
    at_zero: float | None  # a comparison's mode where its signal is 0; None for a floor
    as_written: Expr  # the signal without modes


class Switches:
    """Collects those of several formulas, inner ones first. ``varying`` are the symbols of the time and the states."""

    def __init__(self, varying: Iterable[Expr]) -> None:
        self._varying = frozenset(varying)
        self._found: dict[tuple[Expr, float | None], Switch] = {}
        self._smooth: dict[Expr, Expr] = {}
        self.jumping: set[Expr] = set()  # the modes at which a rate can jump, and not only bend

    @property
    def found(self) -> list[Switch]:
        return list(self._found.values())

    def taken_out_of(self, expr: Expr) -> Expr:
        if expr.args and expr not in self._smooth:
            self._smooth[expr] = self._replaced(expr, [self.taken_out_of(argument) for argument in expr.args])
        return self._smooth.get(expr, expr)

    def _replaced(self, expr: Expr, arguments: list[Expr]) -> Expr:
        if not any(argument.free_symbols & self._varying for argument in arguments):
            return expr.func(*arguments)
        if isinstance(expr, Larger):
            first, second = arguments
            is_first = self._mode(first - second, 0.0, expr.args[0] - expr.args[1])
            return Gate(is_first, first) + Gate(1 - is_first, second)
        if isinstance(expr, Step):
            mode = self._mode(arguments[0], float(arguments[1]), expr.args[0])
        elif isinstance(expr, Floor):
            mode = self._mode(arguments[0] / arguments[1], None, expr.args[0] / expr.args[1])
        else:
            return expr.func(*arguments)
        self.jumping |= mode.free_symbols
        return mode

    def _mode(self, signal: Expr, at_zero: float | None, as_written: Expr) -> Expr:
        """A comparison and its opposite, as t < 2 and t ≥ 2, share one."""
        if at_zero is not None and (-signal, 1 - at_zero) in self._found:
            return 1 - self._found[-signal, 1 - at_zero].mode
        new = Switch(sympy.Symbol(f"m{len(self._found):04}"), signal, at_zero, as_written)
        return self._found.setdefault((signal, at_zero), new).mode


def in_observations(observations: list[Expr], states: set[Expr]) -> list[Expr]:
    """The switches on states in what is observed, and the two edges of each bump such as exp(−(y − a)²/s²).

    They change no rate. But either may be brief, and as events they are known to the searches. Only those count whose
    signals are polynomials between events, since others need not be defined all along a trajectory.
    """

    def is_polynomial(expr: Expr) -> bool:
        is_allowed = isinstance(expr, sympy.Add | sympy.Mul | Step | Larger | Floor) or not expr.args
        is_allowed = is_allowed or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0)
        return not expr.free_symbols & states or (is_allowed and all(map(is_polynomial, expr.args)))

    def is_at_a_states_zero(switch: Expr) -> bool:
        return isinstance(switch, Larger) and 0 in switch.args and not sympy.Add(*switch.args).is_Add

    found = set().union(*(expr.atoms(Step, Larger, Floor) for expr in observations))
    for term in inner.gradual_terms(observations, states):
        if any(power.free_symbols & states for power in term.atoms(sympy.Pow)):
            found |= {Step(term + 1, 0), Step(term - 1, 0)}
    return [
        switch
        for switch in sympy.ordered(found)
        if switch.free_symbols & states and is_polynomial(switch) and not is_at_a_states_zero(switch)
    ]


def in_words(switch: Switch, names: Mapping[Expr, str]) -> str:
    """Such as "C - target passes 0"."""
    signal = switch.as_written.xreplace({symbol: sympy.Symbol(name) for symbol, name in names.items()})
    for function, plain in [(Log, "log"), (Larger, "max"), (Step, "step")]:
        signal = signal.replace(function, sympy.Function(plain))
    signal = signal.replace(Floor, lambda a, b: sympy.Function("floor")(a / b))
    return f"{signal!s:.120} passes {'a whole number' if switch.at_zero is None else 0}"
