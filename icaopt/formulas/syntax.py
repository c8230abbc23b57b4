"""Formula text to a checked syntax tree. Nothing here runs the text; only arithmetic gets through."""

import ast
import itertools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.formulas import ambiguity, grammar, vocabulary
from icaopt.formulas.grammar import CATEGORY, SUPERSCRIPTS, Token
from icaopt.formulas.vocabulary import FUNCTIONS

MAX_LENGTH = 100_000

_OPERATORS = {
    **{"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "%%": "%", "%/%": "//"},
    **dict.fromkeys(grammar.BRACKETS, "("),
    **dict.fromkeys(grammar.BRACKETS.values(), ")"),
}
_BIND_TIGHTLY = ("%%", "%/%")  # R's operators go before * and /, whereas Python's % and // stand level with them


class Syntax(NamedTuple):
    """A formula as a tree, in which ``names[i]`` is spelled ``v{i}`` and functions have their plain names."""

    tree: ast.expr
    names: tuple[str, ...]  # in order of first appearance
    ambiguous: str | None  # the first function's name that can be read in two ways


class Recipe(NamedTuple):
    """All that it takes to make a formula's code."""

    text: str
    variables: tuple[str, ...]
    by: tuple[str, ...]  # the variables by which it is differentiated
    constants: tuple[tuple[str, float], ...]
    link: str
    with_complement: bool


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and mu; Python does the same."""
    return unicodedata.normalize("NFKC", name)


def parse(text: str) -> Syntax:
    """Read a formula as it comes from a user, with a warning if it has two readings."""
    syntax = read(text)
    if syntax.ambiguous is not None:
        ambiguity.warn_of_phi(syntax.ambiguous)
    return syntax


@lru_cache(maxsize=512)
def read(text: str) -> Syntax:
    """Read a formula, or raise a `ModelError` that shows the place of the fault."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    tokens = grammar.checked_tokens(text)
    names: dict[str, str] = {}
    words, called = [], []
    for token, following in zip(tokens, [*tokens[1:], tokens[-1]], strict=True):
        if following.kind == "opening" and (function := vocabulary.plain_name(token.text)) in FUNCTIONS:
            words.append(function)
            called.append(token.text)
        elif token.text in vocabulary.NUMBERS:
            words.append(vocabulary.NUMBERS[token.text])
        elif token.kind == "name":
            words.append(names.setdefault(token.text, f"v{len(names)}"))
        elif token.kind == "number":
            if float(token.text) == float("inf"):
                raise grammar.fault(text, token.place, "this number is too large to compute with")
            words.append(repr(float(token.text)))
        elif token.kind == "power":
            words.append("**" + token.text.translate(str.maketrans(SUPERSCRIPTS, "0123456789-")) + ".0")
        else:
            words.append("0.0" if token.kind == "text" else _OPERATORS.get(token.text, token.text))
    try:
        tree = ast.parse(" ".join(words), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise ModelError("The formula has too many chained operations; write it more simply.") from None
    _regroup_as_in_r(tree, tokens, words)
    return Syntax(tree, tuple(names), next(filter(vocabulary.is_ambiguous, called), None))


def _regroup_as_in_r(tree: ast.expr, tokens: list[Token], words: list[str]) -> None:
    """Turn Python's reading of a*x %% b, which is (a*x) %% b, into R's, which is a*(x %% b)."""
    starts = itertools.accumulate((len(word) + 1 for word in words), initial=0)
    tight = [start for token, start in zip(tokens, starts, strict=False) if token.text in _BIND_TIGHTLY]

    def is_tight(node: ast.BinOp) -> bool:
        return any((node.left.end_col_offset or 0) <= start < node.right.col_offset for start in tight)

    for node in reversed(list(ast.walk(tree))):
        if isinstance(node, ast.BinOp) and is_tight(node) and isinstance(left := node.left, ast.BinOp):
            is_bracketed = left.col_offset > node.col_offset
            is_product = isinstance(left.op, ast.Mult | ast.Div | ast.Mod | ast.FloorDiv)
            if is_product and not is_bracketed and not is_tight(left):
                inner = ast.copy_location(ast.BinOp(left.right, node.op, node.right), left.right)
                node.left, node.op, node.right = left.left, left.op, inner


def with_pi(text: str) -> str:
    """The formula with the name ``pi`` standing for the number, as it does in R."""
    return re.sub(r"(?<![\w.])pi(?![\w.])", "np.pi", text)


def with_codes(text: str, categories: Mapping[str, Mapping[str, float]]) -> str:
    """The formula with each level's name, as in ``drug == 'A'``, replaced by the number that stands for it."""

    def code(match: re.Match[str]) -> str:
        name, level = match[1], match[3][1:-1]
        if level not in categories.get(name, {}):
            levels = list(categories.get(name, {}))
            known = f"Its levels are {', '.join(map(repr, levels))}." if levels else "Name them with Levels([...])."
            raise ModelError(f"{name} has no level {level!r}.{inputs.suggestion(level, levels)} {known}")
        return f"{name}{match[2]}({categories[name][level]!r})"

    return CATEGORY.sub(code, text)


def quoted_levels(texts: Sequence[str]) -> dict[str, list[str]]:
    """For each name that some formulas compare with names of levels, those names."""
    levels: dict[str, dict[str, None]] = {}
    for text in texts:
        for match in CATEGORY.finditer(text):
            levels.setdefault(match[1], {})[match[3][1:-1]] = None
    return {name: list(own) for name, own in levels.items()}


def in_arithmetic(text: str) -> tuple[str, ...]:
    """The names that a formula uses other than to compare them with a level's name."""
    return read(CATEGORY.sub("1", text)).names


def compared(text: str) -> set[str]:
    """The names inside a formula's comparisons and whatever else jumps as they do, in their canonical spelling."""
    return _names_inside(text, _jumps)


def tested_for_equality(text: str) -> set[str]:
    """The same for the comparisons == and != alone."""

    def is_such_a_test(node: ast.AST) -> bool:
        return isinstance(node, ast.Compare) and any(isinstance(sign, ast.Eq | ast.NotEq) for sign in node.ops)

    return _names_inside(text, is_such_a_test)


def beyond_arithmetic(text: str) -> set[str]:
    """The same for all functions, powers and comparisons: all that can bend a formula in a small part of its domain."""

    def can_bend(node: ast.AST) -> bool:
        return _jumps(node) or isinstance(node, ast.Call) or isinstance(getattr(node, "op", None), ast.Pow)

    return _names_inside(text, can_bend)


def _names_inside(text: str, is_wanted: Callable[[ast.AST], bool]) -> set[str]:
    tree, names, _ = read(text)
    inside = [part for node in ast.walk(tree) if is_wanted(node) for part in ast.walk(node)]
    used = {node.id for node in inside if isinstance(node, ast.Name)}
    return {canonical(name) for i, name in enumerate(names) if f"v{i}" in used}


def _jumps(node: ast.AST) -> bool:
    match node:
        case ast.Compare() | ast.BinOp(op=ast.Mod() | ast.FloorDiv()):
            return True
        case ast.Call(func=ast.Name(id=name)):
            return name in vocabulary.JUMPING
    return False
