"""SymPy expressions as traced arithmetic, from which tapes and derivatives are made."""

from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from icaopt.equations.switches import Gate
from icaopt.formulas import symbolic
from icaopt.formulas.special import NUMERIC
from icaopt.formulas.tails import Expr
from icaopt.kernels.derivatives import Value, gated, plus
from icaopt.kernels.trace import Traced

MOST_TERMS = 24  # a product of sums is multiplied out, unless that gives more

ON_A_TAPE: dict[str, Callable[..., Any]] = {
    **{name: NUMERIC[name] for name in ("Share", "Softplus", "Log", "Normal", "Larger", "Step", "Floor", "Expm1")},
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos")},
    "Gate": gated,
    "tan": lambda u: np.sin(u) / np.cos(u),
    "cot": lambda u: np.cos(u) / np.sin(u),
}
OWN_OPERATIONS = {
    **{name: name for name in ("asin", "acos", "atan", "polygamma")},
    **{"gamma": "gamma function", "loggamma": "log gamma", "Quantile": "quantile", "Lambert": "lambert"},
}


class Tracer:
    """``meanings`` gives the value of each symbol. A factor that holds only ``modes`` gates its product."""

    def __init__(self, meanings: Mapping[Expr, Value], modes: Collection[Expr], anchor: Traced) -> None:
        self._known = dict(meanings)
        self._modes = frozenset(modes)
        self._anchor = anchor  # any value of the trace

    def __call__(self, expr: Expr) -> Value:
        if expr not in self._known:
            self._known[expr] = self._traced(expr)
        return self._known[expr]

    def _traced(self, expr: Expr) -> Value:
        if expr.is_number and not expr.has(Gate):
            return np.float64(symbolic.as_float(expr))
        if expr.is_Add:
            return reduce(plus, map(self, expr.args))
        if expr.is_Mul:
            return self._product(expr)
        if expr.is_Pow and expr.exp.is_number:
            return np.power(self(expr.base), self(expr.exp))
        if expr.is_Pow:
            return np.exp(self(expr.exp) * NUMERIC["Log"](self(expr.base)))
        name, arguments = type(expr).__name__, map(self, expr.args)
        if name in OWN_OPERATIONS:
            return self._anchor.apply(OWN_OPERATIONS[name], *arguments)
        return ON_A_TAPE[name](*arguments)

    def _product(self, expr: Expr) -> Value:
        """The factors that are constant along a trajectory come first, so that they are multiplied only once."""
        gates = [factor for factor in expr.args if self._is_gate(factor)]
        factors = [self(factor) for factor in expr.args if factor not in gates]
        product = reduce(np.multiply, sorted(factors, key=lambda value: getattr(value, "depends", 0)) or [1.0])
        return reduce(gated, map(self, gates), product)

    def _is_gate(self, factor: Expr) -> bool:
        return bool(factor.free_symbols) and factor.free_symbols <= self._modes

    def terms(self, expr: Expr) -> list[tuple[float, Expr]]:
        """A sum as coefficients and flows. A flow that leaves one state and enters another is then one number."""
        parts = (term.as_coeff_Mul() for term in self._multiplied_out(expr))
        return [(float(coefficient), flow) for coefficient, flow in parts if coefficient != 0]

    def _multiplied_out(self, expr: Expr) -> list[Expr]:
        if self._is_gate(expr) or not (expr.is_Add or expr.is_Mul):
            return [expr]
        parts = [self._multiplied_out(argument) for argument in expr.args]
        if expr.is_Add:
            return [term for part in parts for term in part]
        if np.prod([float(len(part)) for part in parts]) > MOST_TERMS:
            return [expr]
        return reduce(lambda terms, part: [sympy.Mul(a, b) for a in terms for b in part], parts)
