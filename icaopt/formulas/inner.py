"""The terms inside a formula's nonlinear functions. Whatever is narrow in the formula lies where one of them is near 0.

A bump exp(−r²/s²) can fall between the points of any grid, but r²/s² leads to it from anywhere.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from icaopt.arrays import Mask
from icaopt.formulas import symbolic
from icaopt.formulas.special import Floor, Lambert, Larger, Log, Normal, Share, Softplus, Step
from icaopt.formulas.syntax import Recipe
from icaopt.formulas.tails import Expr


class Terms(NamedTuple):
    function: Callable[..., list[Any]]  # of the predictors, then the parameters
    gradual: Mask  # (term,): its function changes over about one unit of it, and not at a jump, a kink or a pole
    groups: Mask  # (group, term): those that stand in one part of the formula, as the sides of a window do
    stairs: Mask  # (term,): it is the value of a floor, and so a whole number
    repeats: Mask  # (term,): it holds a floor, as x % 24 − 7 does, and so may vanish once on each of its steps


@lru_cache(maxsize=512)
def compile_terms(recipe: Recipe, predictors: tuple[str, ...], parameters: tuple[str, ...]) -> Terms | None:
    """The terms that change with the predictors; None if there are none."""
    arguments, value = symbolic.expression(recipe)
    known = dict(zip(recipe.variables, arguments, strict=True))
    outer = [known.get(name, sympy.Dummy()) for name in predictors + parameters]
    terms: dict[Expr, bool] = {}
    groups: dict[frozenset[Expr], None] = {}

    def visit(expr: Expr) -> frozenset[Expr]:
        below = frozenset().union(*map(visit, expr.args))
        term, gradual = _inner(expr)
        if term.has(*outer[: len(predictors)]) and term.free_symbols <= set(outer) and (gradual or term.args):
            terms.setdefault(term, gradual)
            groups[frozenset([term])] = None
            below |= {term}
        groups[below] = None
        return below

    visit(value)
    if not terms:
        return None
    members = [[term in group for term in terms] for group in groups if group]
    stairs = np.array([isinstance(term, Floor) for term in terms])
    repeats = np.array([term.has(Floor) for term in terms]) & ~stairs
    return Terms(
        symbolic.to_numpy(outer, list(terms)), np.array(list(terms.values())), np.array(members), stairs, repeats
    )


class Switches(NamedTuple):
    function: Callable[..., list[Any]]  # the terms, of the predictors and then the parameters
    is_floored: Mask  # (term,): it switches at every whole number, and not only at 0


@lru_cache(maxsize=512)
def compile_switches(
    recipe: Recipe, predictors: tuple[str, ...], parameters: tuple[str, ...], by: str
) -> Switches | None:
    """The terms in a floor, a comparison or a max that change with one predictor; None if there are none."""
    arguments, value = symbolic.expression(recipe)
    known = dict(zip(recipe.variables, arguments, strict=True))
    outer = [known.get(name, sympy.Dummy()) for name in predictors + parameters]
    terms: dict[Expr, bool] = {}
    for call in sympy.ordered(value.atoms(Floor, Larger, Step)):
        term = call.args[0] / call.args[1] if isinstance(call, Floor) else _inner(call)[0]
        if term.has(outer[predictors.index(by)]) and term.free_symbols <= set(outer):
            terms[term] = terms.get(term, False) or isinstance(call, Floor)
    return Switches(symbolic.to_numpy(outer, list(terms)), np.array(list(terms.values()))) if terms else None


@lru_cache(maxsize=512)
def names_in_switches(recipe: Recipe) -> set[str]:
    arguments, value = symbolic.expression(recipe)
    used = set().union(*(call.free_symbols for call in value.atoms(Floor, Larger, Step)))
    return {name for name, symbol in zip(recipe.variables, arguments, strict=True) if symbol in used}


def gradual_terms(expressions: Iterable[Expr], varying: set[Expr]) -> list[Expr]:
    """Those that hold one of the symbols ``varying``, and over about one unit of which their function changes."""
    calls = sympy.ordered(set().union(*(expr.atoms(sympy.Function) for expr in expressions)))
    return list(dict.fromkeys(term for term, gradual in map(_inner, calls) if gradual and term.free_symbols & varying))


def _inner(expr: Expr) -> tuple[Expr, bool]:
    if isinstance(expr, sympy.exp | Normal | sympy.atan):
        return expr.args[0], True
    if isinstance(expr, Share | Softplus):
        a, b, u = (1, *expr.args)[-3:]
        return u + Log((b / a) ** 2) / 2, True
    if isinstance(expr, Lambert):
        c, u = expr.args
        return u + Log(c**2) / 2, True
    if isinstance(expr, Floor):
        return expr, False
    if isinstance(expr, Larger):
        return expr.args[0] - expr.args[1], False
    if isinstance(expr, Step | Log) or (expr.is_Pow and not (expr.exp.is_Integer and expr.exp > 0)):
        return expr.args[0], False
    return sympy.S.Zero, False
