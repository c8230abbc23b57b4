"""A linear predictor from a list of terms, such as "(a + b)**2 + I(a**2) + drug".

The algebra of terms and the coding of factors are patsy's. It only parses: each factor's text is then read as any other
formula of ours, and nothing is run.

Reference: Wilkinson and Rogers (1973), Symbolic description of factorial models, Applied Statistics 22, 392-399.
"""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import patsy
from patsy.parse_formula import parse_formula

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.formulas import syntax

MOST_PARAMETERS = 1000
MOST_TERMS = 20_000  # before equal ones are merged
_AS_A_FACTOR = re.compile(r"(?:C|factor)\(([\w.]+)\)")
_AS_IT_IS = re.compile(r"^I\(")
_PARTS = re.compile(r"""'[^']*'|"[^"]*"|[\w.]+\s*\(|[\w.]+|\*\*|\S""")

Level = str | float


class LinearPredictor(NamedTuple):
    formula: str
    predictors: tuple[str, ...]
    parameters: tuple[str, ...]


class _Column(NamedTuple):
    """One factor of a product."""

    formula: str
    label: str


def expanded(text: str, levels: Mapping[str, Sequence[Level]]) -> LinearPredictor:
    """Each categorical factor has an indicator for every level but its first, or for all where the model needs them."""
    terms = [tuple(_categorical(factor, levels) or factor for factor in term) for term in _terms(text)]
    predictors = tuple(dict.fromkeys(name for term in terms for factor in term for name in _names(factor, levels)))
    if not predictors:
        raise ModelError(f"The terms {text!r:.80} hold no predictor; write them as in 'a + b + a:b'.")
    inputs.require_known(levels, predictors, "levels", "predictor")
    count = sum(math.prod(len(levels[factor]) - 1 for factor in term if factor in levels) for term in terms)
    if count > MOST_PARAMETERS:
        raise ModelError(f"The terms give {count:,} parameters or more; the limit is {MOST_PARAMETERS:,}.")

    products: dict[str, str] = {}
    for columns in _coded(terms, levels):
        name = "_".join(["b", *(column.label for column in columns)]) if columns else "intercept"
        while syntax.canonical(name) in {*map(syntax.canonical, predictors), *products}:
            name += "_"
        products[syntax.canonical(name)] = "".join(f"*{column.formula}" for column in columns)
    return LinearPredictor(" + ".join(map("".join, products.items())), predictors, tuple(products))


def _terms(text: str) -> list[tuple[str, ...]]:
    """Each as the texts of its factors; the intercept has none."""
    if "%in%" in text:
        raise ModelError("In terms, write a/b for a + b %in% a, and a:b for b %in% a.")
    try:
        tree = parse_formula(_with_one_sign_for_powers(text))
        if _most_terms(tree) > MOST_TERMS:
            raise ModelError(f"The terms {text!r:.80} expand to too many; the limit is {MOST_PARAMETERS:,} parameters.")
        terms = patsy.ModelDesc.from_formula(tree).rhs_termlist
    except patsy.PatsyError as error:
        raise ModelError(f"The terms cannot be read: {error}") from None
    except RecursionError:
        raise ModelError("The terms are too many or too deeply nested to read; write them more simply.") from None
    return [tuple(factor.code for factor in term.factors) for term in terms]


def _with_one_sign_for_powers(text: str) -> str:
    """R's (a + b)^2 is (a + b)**2. For one factor, a^2 is its square; a**2 would be a itself, and is refused."""
    calls: list[bool] = []  # for each open bracket, whether it is a function's
    parts, follows_a_group = list(text), False
    for match in _PARTS.finditer(text):
        part = match[0]
        if part == "^" and follows_a_group and not any(calls):
            parts[match.start()] = "**"
        if part == "**" and not follows_a_group and not any(calls):
            raise ModelError(
                f"In the terms {text!r:.80}, ** crosses the factors in a bracket with each other, as in (a + b)**2. "
                "For a power of one factor, write I(a**2)."
            )
        follows_a_group = part == ")" and bool(calls) and not calls.pop()
        if part.endswith("("):
            calls.append(part != "(")
    return "".join(parts)


def _most_terms(node: Any) -> int:
    counts = [_most_terms(argument) for argument in node.args]
    if node.type == "**" and node.args[1].type in ("ONE", "NUMBER") and node.args[1].token.extra.isdigit():
        power = min(int(node.args[1].token.extra), counts[0], MOST_TERMS.bit_length())
        return min(sum(math.comb(counts[0], order) for order in range(1, power + 1)), MOST_TERMS + 1)
    return min(
        {":": math.prod(counts), "*": math.prod(counts) + sum(counts)}.get(node.type, sum(counts) or 1), MOST_TERMS + 1
    )


def _categorical(factor: str, levels: Mapping[str, Sequence[Level]]) -> str | None:
    """Its name, if it is."""
    match = _AS_A_FACTOR.fullmatch(factor)
    if match is not None and match[1] not in levels:
        raise ModelError(f"{factor} needs its levels, as in levels={{{match[1]!r}: ['A', 'B']}}.")
    return match[1] if match is not None else factor if factor in levels else None


def _names(factor: str, levels: Mapping[str, Sequence[Level]]) -> tuple[str, ...]:
    if factor in levels:
        return (factor,)
    try:
        return syntax.parse(_numeric(factor).formula).names
    except ModelError as error:
        raise ModelError(f"In the term {factor}: {error}") from None


def _numeric(factor: str) -> _Column:
    formula = _AS_IT_IS.sub("(", factor)
    words = re.sub(r"\s*(\*\*|\^)\s*", "", formula).replace("np.", "")
    return _Column(formula if re.fullmatch(r"[\w.]+", formula) else f"({formula})", _as_a_label(words))


def _indicator(name: str, level: Level) -> _Column:
    if not isinstance(level, str):
        return _Column(f"({name} == {level!r})", _as_a_label(f"{name}_{level:g}"))
    if "'" in level and '"' in level:
        raise ModelError(f"The level {level!r} of {name} holds both kinds of quotation mark; leave one kind out.")
    quote = '"' if "'" in level else "'"
    return _Column(f"({name} == {quote}{level}{quote})", _as_a_label(f"{name}_{level}"))


def _as_a_label(text: str) -> str:
    """A part of a parameter's name."""
    kept = "".join(letter if f"b{letter}".isidentifier() else " " for letter in syntax.canonical(text))
    return "_".join(kept.split())


def _coded(terms: list[tuple[str, ...]], levels: Mapping[str, Sequence[Level]]) -> Iterator[list[_Column]]:
    """The factors of each column of the design matrix."""
    factors = {
        text: patsy.LookupFactor(text, text in levels, levels=tuple(levels[text]) if text in levels else None)
        for term in terms
        for text in term
    }
    one_run = {text: [levels[text][0] if text in levels else 0.0] for text in factors}
    described = list(dict.fromkeys(patsy.Term([factors[text] for text in term]) for term in terms))
    (design,) = patsy.design_matrix_builders([described], lambda: iter([one_run]), patsy.EvalEnvironment([{}]))
    for subterm in itertools.chain.from_iterable(design.term_codings.values()):
        choices = []
        for factor in subterm.factors:
            name, contrast = factor.name(), subterm.contrast_matrices.get(factor)
            used = [] if contrast is None else contrast.matrix.argmax(axis=0)
            choices.append([_numeric(name)] if contrast is None else [_indicator(name, levels[name][i]) for i in used])
        yield from map(list, itertools.product(*choices))
