"""The numbers with which a formula compares its variables, read from its text."""

import ast
import operator
from collections.abc import Callable, Iterator
from typing import NamedTuple

from icaopt.formulas import syntax

_SIDES: dict[type, tuple[int, ...]] = {ast.Gt: (1,), ast.LtE: (1,), ast.GtE: (-1,), ast.Lt: (-1,)}
_BOTH_SIDES = (-1, 1)  # for == and !=
_ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
}


class Threshold(NamedTuple):
    value: float
    side: int  # on which the answer changes: +1 for x > 2, which is false at 2 and true just above; −1 for x >= 2


class Reading(NamedTuple):
    """Names are in their canonical spelling."""

    thresholds: dict[str, set[Threshold]]
    used_otherwise: set[str]  # the names that also appear outside such comparisons


def read(text: str) -> Reading:
    """A sum of names that is compared with 0, as in a + b > 0, gives each of them that threshold."""
    tree, names, _ = syntax.read(text)
    spelling = {f"v{i}": syntax.canonical(name) for i, name in enumerate(names)}
    thresholds: dict[str, set[Threshold]] = {}
    understood: set[ast.Name] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and (found := _of_comparison(node)) is not None:
            for name, threshold in found:
                thresholds.setdefault(spelling[name.id], set()).add(threshold)
                understood.add(name)
    others = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in understood]
    return Reading(thresholds, {spelling[node.id] for node in others if node.id in spelling})


def _of_comparison(node: ast.Compare) -> list[tuple[ast.Name, Threshold]] | None:
    """None unless every link of a chain such as 0 < x <= 2 has a number on one side."""
    found = []
    for left, sign, right in zip([node.left, *node.comparators], node.ops, node.comparators, strict=False):
        # 2 < x is read as x > 2, which turns the side over.
        variable, number, turn = (right, left, -1) if _number(right) is None else (left, right, 1)
        value, terms = _number(number), list(_terms(variable))
        names = [term for term in terms if isinstance(term, ast.Name) and term.id.startswith("v")]
        if value is None or len(names) < len(terms):
            return None
        if len(names) > 1 and value != 0:  # a + b > 1 steps at no fixed value of a
            return None
        sides = _SIDES.get(type(sign), _BOTH_SIDES)
        found += [(name, Threshold(value, turn * side)) for name in names for side in sides]
    return found


def _terms(node: ast.expr) -> Iterator[ast.expr]:
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        yield node.right
        node = node.left
    yield node


def _number(node: ast.expr) -> float | None:
    """The value of plain arithmetic on numbers, such as -100/3."""
    match node:
        case ast.Constant(value=float(value)):
            return value
        case ast.UnaryOp(op=sign, operand=operand):
            operands, operation = [_number(operand)], _ARITHMETIC.get(type(sign))
        case ast.BinOp(left=left, op=infix, right=right) if (last := _number(right)) is not None:
            operands, operation = [_number(left), last], _ARITHMETIC.get(type(infix))
        case _:
            return None
    if operation is None or None in operands:
        return None
    try:
        return operation(*operands)
    except ZeroDivisionError:
        return None
