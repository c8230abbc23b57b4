"""Formula text to a checked syntax tree. Nothing here runs the text; only arithmetic gets through."""

import ast
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from icaopt import inputs
from icaopt.errors import ModelError

MAX_LENGTH = 10_000
MAX_DEPTH = 30

# Each function with its number of arguments; None for two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(["exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs"], 1),
    **dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"], 1),
    **dict.fromkeys(["expit", "logit", "pnorm", "qnorm", "erf", "erfc", "gamma", "lgamma"], 1),
    **{"pow": 2, "min": None, "max": None},
}
ALIASES = {
    **dict.fromkeys(["plogis", "logistic", "sigmoid", "invlogit", "inv_logit", "inv.logit"], "expit"),
    **dict.fromkeys(["ndtr", "phi", "norm.cdf", "φ"], "pnorm"),
    **{"ndtri": "qnorm", "probit": "qnorm", "norm.ppf": "qnorm", "qlogis": "logit", "gammaln": "lgamma"},
    **{"ln": "log", "power": "pow", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "fabs": "abs"},
    **{"minimum": "min", "maximum": "max", "pmin": "min", "pmax": "max"},
}
NUMBERS = {f"{module}.{name}": name for module in ("np", "numpy", "math") for name in ("pi", "e")}

_MODULE = re.compile(r"^(?:(?:np|numpy|math|scipy|special|stats|sp)\.)+")
_SIGNS = str.maketrans({**dict.fromkeys("−–‐", "-"), **dict.fromkeys("×·⋅∗", "*"), "÷": "/", "∼": "~"})
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\ufeff\u200b]+|\\\n)
    |(?P<power>⁻?[{_SUPERSCRIPTS[:-1]}]+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>[^\W\d{_SUPERSCRIPTS}](?:\.?[^\W{_SUPERSCRIPTS}])*)
    |(?P<text>'[^']*'|"[^"]*")
    |(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>≤≥≠])
    |(?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_RESPONSE = re.compile(r"^\s*(?:[\w.]*\s*~|[\w.]+\s*=(?!=))")
_CATEGORY = re.compile(r"""([^\W\d][\w.]*)(\s*[=!]=\s*)('[^']*'|"[^"]*")""")
_OPERATORS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!="}


class Syntax(NamedTuple):
    """A formula as a tree, in which ``names[i]`` is spelled ``v{i}`` and functions have their plain names."""

    tree: ast.expr
    names: tuple[str, ...]  # in order of first appearance


class Recipe(NamedTuple):
    """All that it takes to make a formula's code."""

    text: str
    variables: tuple[str, ...]
    by: tuple[str, ...]  # the variables by which it is differentiated
    constants: tuple[tuple[str, float], ...]
    link: str
    with_complement: bool


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and mu; Python does the same."""
    return unicodedata.normalize("NFKC", name)


@lru_cache(maxsize=512)
def parse(text: str) -> Syntax:
    """Read a formula, or raise a `ModelError` that shows the place of the fault."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    plain = _RESPONSE.sub(lambda match: " " * len(match[0]), text.translate(_SIGNS))
    tokens = [_Token(m.lastgroup or "", m[0], m.start()) for m in _TOKEN.finditer(plain)]
    tokens = [token for token in tokens if token.kind != "space"]
    if not tokens:
        raise ModelError("The formula is empty. Write the mean response, as in 'a*x / (b + x)'.")
    _check_grammar(text, tokens)
    names: dict[str, str] = {}
    words = []
    for token, following in zip(tokens, [*tokens[1:], tokens[-1]], strict=True):
        if token.kind == "name" and following.text == "(":
            words.append(_function(token.text))
        elif token.text in NUMBERS:
            words.append(NUMBERS[token.text])
        elif token.kind == "name":
            words.append(names.setdefault(token.text, f"v{len(names)}"))
        elif token.kind == "number":
            if float(token.text) == float("inf"):
                raise _fault(text, token.place, "this number is too large to compute with")
            words.append(repr(float(token.text)))
        elif token.kind == "power":
            words.append("**" + token.text.translate(str.maketrans(_SUPERSCRIPTS, "0123456789-")) + ".0")
        else:
            words.append("0.0" if token.kind == "text" else _OPERATORS.get(token.text, token.text))
    try:
        return Syntax(ast.parse(" ".join(words), mode="eval").body, tuple(names))
    except (SyntaxError, RecursionError, MemoryError):
        raise ModelError("The formula has too many chained operations; write it more simply.") from None


def with_codes(text: str, categories: Mapping[str, Mapping[str, float]]) -> str:
    """The formula with each level's name, as in ``drug == 'A'``, replaced by the number that stands for it."""

    def code(match: re.Match[str]) -> str:
        name, level = match[1], match[3][1:-1]
        if level not in categories.get(name, {}):
            levels = list(categories.get(name, {}))
            known = f"Its levels are {', '.join(map(repr, levels))}." if levels else "Name them with Levels([...])."
            raise ModelError(f"{name} has no level {level!r}.{inputs.suggestion(level, levels)} {known}")
        return f"{name}{match[2]}({categories[name][level]!r})"

    return _CATEGORY.sub(code, text)


def quoted_levels(texts: Sequence[str]) -> dict[str, list[str]]:
    """For each name that some formulas compare with names of levels, those names."""
    levels: dict[str, dict[str, None]] = {}
    for text in texts:
        for match in _CATEGORY.finditer(text):
            levels.setdefault(match[1], {})[match[3][1:-1]] = None
    return {name: list(own) for name, own in levels.items()}


def in_arithmetic(text: str) -> tuple[str, ...]:
    """The names that a formula uses other than to compare them with a level's name."""
    return parse(_CATEGORY.sub("1", text)).names


def compared(text: str) -> set[str]:
    """The names inside a formula's comparisons, in their canonical spelling."""
    tree, names = parse(text)
    inside = [part for node in ast.walk(tree) if isinstance(node, ast.Compare) for part in ast.walk(node)]
    used = {node.id for node in inside if isinstance(node, ast.Name)}
    return {canonical(name) for i, name in enumerate(names) if f"v{i}" in used}


def _function(name: str) -> str:
    bare = _MODULE.sub("", name).lower()
    return ALIASES.get(bare, bare)


def _check_grammar(text: str, tokens: list[_Token]) -> None:
    """Values and operators must alternate, brackets must pair up, and commas belong to functions."""
    opened: list[tuple[_Token, list[_Token]]] = []  # a bracket or function, and its commas
    quoted = {match.start(3) for match in _CATEGORY.finditer(text)}
    after_value, previous = False, _Token("sign", "", 0)
    for token in tokens:
        if token.kind == "other":
            hint = "; use round brackets" if token.text in "[]{}" else "; only arithmetic is allowed"
            hint = "; write == to compare" if token.text == "=" else hint
            raise _fault(text, token.place, f"{token.text!r} has no meaning here{hint}")
        if token.kind == "text" and token.place not in quoted:
            raise _fault(text, token.place, "text in quotes may only name a level, as in (drug == 'A')")
        starts_value = token.kind in ("name", "number", "text") or token.text == "("
        call = token.text == "(" and previous.kind == "name"
        if call and _function(previous.text) not in FUNCTIONS:
            hint = inputs.suggestion(previous.text, FUNCTIONS) if len(previous.text) > 2 else ""
            cause = f"{previous.text!r} is not a known function.{hint} For a product, write {previous.text}*(...)"
            raise _fault(text, previous.place, cause)
        if after_value and starts_value and not call:
            if previous.kind == "name" and _function(previous.text) in FUNCTIONS:
                raise _fault(text, token.place, f"a function needs brackets: {previous.text}({token.text})")
            if token.text == "if":
                raise _fault(text, token.place, "a formula has no 'if'; multiply by a comparison, as in x*(x > 0)")
            fix = f"{previous.text}*{token.text}"
            raise _fault(text, token.place, f"an operator is missing; write {fix} for a product")
        if not after_value and not starts_value and token.text not in ("+", "-"):
            raise _fault(text, token.place, f"a number or a name is missing before {token.text!r}")
        if token.text == "(":
            opened.append((previous if call else token, []))
            if len(opened) > MAX_DEPTH:
                raise _fault(text, token.place, f"brackets may nest {MAX_DEPTH} deep at most")
        elif token.text == ",":
            if not opened or opened[-1][0].text == "(":
                raise _fault(text, token.place, "a comma is out of place; write decimals with a point, as in 0.5")
            opened[-1][1].append(token)
        elif token.text == ")":
            if not opened:
                raise _fault(text, token.place, "this bracket closes nothing")
            _check_arguments(text, *opened.pop())
        after_value, previous = token.kind != "sign" or token.text == ")", token
    if not after_value:
        raise _fault(text, len(text.rstrip()), f"a number or a name is missing after {previous.text!r}")
    if opened:
        raise _fault(text, opened[-1][0].place, "the bracket opened here is never closed")


def _check_arguments(text: str, opener: _Token, commas: list[_Token]) -> None:
    wanted, given = FUNCTIONS.get(_function(opener.text), 1), len(commas) + 1
    if given != wanted and (wanted is not None or given < 2):
        hint = "; write decimals with a point, as in 0.5" if given > (wanted or 2) else ""
        count = "one argument" if wanted == 1 else "two arguments"
        raise _fault(text, (commas or [opener])[-1].place, f"{opener.text} takes {count}, not {given}{hint}")


def _fault(text: str, place: int, cause: str) -> ModelError:
    start = max(0, place - 60)
    excerpt = "".join(c if c.isprintable() else " " for c in text[start : place + 30])
    return ModelError(f"Cannot read the formula: {cause}.\n    {excerpt}\n    {' ' * (place - start)}^")
