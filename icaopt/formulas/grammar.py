"""Formula text to tokens, which are checked so that each fault is reported with its place and its fix."""

import re
from typing import NamedTuple

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.formulas.vocabulary import FUNCTIONS, NORMAL_LAW, plain_name

MAX_DEPTH = 30

BRACKETS = {"(": ")", "[": "]", "{": "}"}
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
CATEGORY = re.compile(r"""([^\W\d][\w.]*)(\s*[=!]=\s*)('[^']*'|"[^"]*")""")

_SIGNS = str.maketrans({**dict.fromkeys("−–‐", "-"), **dict.fromkeys("×·⋅∗", "*"), "÷": "/", "∼": "~"})
_TOKEN = re.compile(
    rf"""(?P<space>[\s\ufeff\u200b]+|\\\n)
    |(?P<power>⁻?[{SUPERSCRIPTS[:-1]}]+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>[^\W\d{SUPERSCRIPTS}](?:\.?[^\W{SUPERSCRIPTS}])*)
    |(?P<text>'[^']*'|"[^"]*")
    |(?P<opening>[(\[{{])
    |(?P<closing>[)\]}}])
    |(?P<sign>\*\*|//|%/?%|[<>=!]=|[-+*/%^,<>≤≥≠])
    |(?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_RESPONSE = re.compile(r"^\s*(?:[\w.]*\s*~|[\w.]+\s*=(?!=))")
_STARTS_VALUE = ("name", "number", "text", "opening")
_INDEX = re.compile(r"[\[{]\s*(\w+)\s*[\]}]")
_TAKEN_OF_NUMBERS = ("exp", "log", "sqrt")  # as in Sqrt[2]; after any other function, [2] may be an index
_GREEK = ("gamma", "Phi")  # functions that are common names of parameters too
_DECIMAL_COMMA = re.compile(r"(?<![\w.])[0-9]+,[0-9]")


class Token(NamedTuple):
    kind: str
    text: str
    place: int


class _Bracket(NamedTuple):
    opening: Token
    function: Token | None  # whose arguments it holds
    commas: list[Token]


def checked_tokens(text: str) -> list[Token]:
    """Values and operators must alternate, brackets must pair up, and commas belong to functions."""
    plain = _RESPONSE.sub(lambda match: " " * len(match[0]), text.translate(_SIGNS))
    tokens = [Token(m.lastgroup or "", m[0], m.start()) for m in _TOKEN.finditer(plain) if m.lastgroup != "space"]
    if not tokens:
        raise ModelError("The formula is empty. Write the mean response, as in 'a*x / (b + x)'.")
    opened: list[_Bracket] = []
    quoted = {match.start(3) for match in CATEGORY.finditer(text)}
    previous = Token("sign", "", 0)
    for token in tokens:
        if token.kind == "other":
            raise fault(text, token.place, f"{token.text!r} has no meaning here; {_hint_for(token, opened)}")
        if token.kind == "text" and token.place not in quoted:
            raise fault(text, token.place, "text in quotes may only name a level, as in (drug == 'A')")
        is_call = token.kind == "opening" and previous.kind == "name"
        if is_call:
            _check_call(text, previous, token)
        else:
            _check_succession(text, previous, token)
        if token.kind == "opening":
            opened.append(_Bracket(token, previous if is_call else None, []))
            if len(opened) > MAX_DEPTH:
                raise fault(text, token.place, f"brackets may nest {MAX_DEPTH} deep at most")
        elif token.text == ",":
            if not opened or opened[-1].function is None:
                raise fault(text, token.place, "a comma is out of place; write decimals with a point, as in 0.5")
            opened[-1].commas.append(token)
        elif token.kind == "closing":
            if not opened:
                raise fault(text, token.place, "this bracket closes nothing")
            _check_closing(text, opened.pop(), token)
        previous = token
    if not _ends_value(previous):
        _check_succession(text, previous, Token("end", "", len(text.rstrip())))
    if opened:
        unclosed = opened[-1].function or opened[-1].opening
        raise fault(text, unclosed.place, "the bracket opened here is never closed")
    return tokens


def fault(text: str, place: int, cause: str) -> ModelError:
    start = max(0, place - 60)
    excerpt = "".join(c if c.isprintable() else " " for c in text[start : place + 30])
    return ModelError(f"Cannot read the formula: {cause}.\n    {excerpt}\n    {' ' * (place - start)}^")


def _ends_value(token: Token) -> bool:
    return token.kind not in ("sign", "opening")


def _hint_for(stray: Token, opened: list[_Bracket]) -> str:
    if stray.text != "=":
        return "only arithmetic is allowed"
    if opened and opened[-1].commas:
        return "give a function's arguments in order, without their names, and write == to compare"
    return "write == to compare"


def _no_branches(word: str) -> str:
    return f"a formula has no {word!r}; multiply by a comparison, as in x*(x > 0)"


def _check_call(text: str, name: Token, opening: Token) -> None:
    """A name before a bracket must be a function's. It is never a factor, and takes no index."""
    function, index = plain_name(name.text), _INDEX.match(text, opening.place)
    if index is not None:
        is_numbered = index[1].isdigit() and function not in _TAKEN_OF_NUMBERS
        if function not in FUNCTIONS or function in _GREEK or is_numbered:
            other = f"{name.text}({index[1]}) for the function"
            if function not in FUNCTIONS:
                other = f"{name.text}*{index[1]} for a product"
            cause = f"{name.text}{index[0]} looks like an index, which a formula cannot have"
            fix = f"Give each quantity a name of its own, such as {name.text}{index[1]}, or write {other}"
            raise fault(text, name.place, f"{cause}. {fix}")
    if function in ("ifelse", "if", "where"):
        raise fault(text, name.place, _no_branches(name.text))
    if function not in FUNCTIONS:
        hint = inputs.suggestion(name.text, FUNCTIONS) if len(name.text) > 2 else ""
        product = f"{name.text}*{opening.text}...{BRACKETS[opening.text]}"
        raise fault(text, name.place, f"{name.text!r} is not a known function.{hint} For a product, write {product}")


def _check_succession(text: str, previous: Token, token: Token) -> None:
    """After a value comes an operator, and after an operator a value."""
    starts_value = token.kind in _STARTS_VALUE
    if _ends_value(previous) and starts_value:
        if previous.kind == "name" and plain_name(previous.text) in FUNCTIONS:
            raise fault(text, token.place, f"a function needs brackets: {previous.text}({token.text})")
        if token.text == "if":
            raise fault(text, token.place, _no_branches("if"))
        if token.text == "mod":
            raise fault(text, token.place, "write a remainder as mod(x, 24), or as x % 24")
        raise fault(text, token.place, f"an operator is missing; write {previous.text}*{token.text} for a product")
    if _ends_value(previous) or starts_value:
        return
    if previous.text == "%":  # or 5% + x would be the remainder of 5 by x
        cause = "% gives a remainder, and needs a number, a name or a bracket after it. For 5%, write 0.05"
        raise fault(text, previous.place, cause)
    if token.kind == "end":
        raise fault(text, token.place, f"a number or a name is missing after {previous.text!r}")
    if token.text not in ("+", "-"):
        raise fault(text, token.place, f"a number or a name is missing before {token.text!r}")


def _check_closing(text: str, bracket: _Bracket, closing: Token) -> None:
    opening, name, commas = bracket
    if closing.text != BRACKETS[opening.text]:
        cause = f"{closing.text!r} cannot close {opening.text!r}; write {BRACKETS[opening.text]!r}"
        raise fault(text, closing.place, cause)
    if name is None:
        return
    function, given = plain_name(name.text), len(commas) + 1
    if function in NORMAL_LAW:
        least, most, count = 1, 3, "three arguments at most"
    elif FUNCTIONS[function] == 1:
        least, most, count = 1, 1, "one argument"
    else:
        least, most, count = 2, FUNCTIONS[function] or len(text), "two arguments"
    decimals = "write decimals with a point, as in 0.5"
    between_digits = {match.end() - 2 for match in _DECIMAL_COMMA.finditer(text)}
    if not least <= given <= most:
        hint = f"; {decimals}" if any(comma.place in between_digits for comma in commas) else ""
        raise fault(text, (commas or [name])[-1].place, f"{name.text} takes {count}, not {given}{hint}")
    if function in NORMAL_LAW and commas and all(comma.place in between_digits for comma in commas):
        raise fault(text, commas[0].place, f"{decimals}, and a space after a comma that parts arguments")
