"""Named intermediates, as in ``where={"k": "k0*exp(-E/T)"}``. Each is written out, in brackets, where it is used."""

import graphlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.formulas import grammar, syntax, vocabulary
from icaopt.formulas.grammar import Token


class Intermediates:
    """They may use each other, in any order. ``taken`` are the names that have another role."""

    def __init__(self, definitions: Mapping[str, str], taken: Collection[str] = ()) -> None:
        self._spellings = {syntax.canonical(name): name for name in definitions}
        texts = {syntax.canonical(name): text for name, text in definitions.items()}
        for name, text in definitions.items():
            _require_a_free_name(name, taken)
            try:
                syntax.read(text)
            except ModelError as error:
                raise ModelError(f"In where[{name!r}]: {error}") from None
        if len(texts) < len(definitions):
            raise ModelError("where defines one name twice, in two spellings that look alike; keep one.")
        self._uses = {name: _names_in(text) & texts.keys() for name, text in texts.items()}
        self._written_out: dict[str, str] = {}
        for name in self._in_order_of_use():
            self._written_out[name] = self.written_out(texts[name][grammar.checked_tokens(texts[name])[0].place :])

    def written_out(self, formula: Any) -> Any:
        """A formula without intermediates. What is not text is returned as it is."""
        if not isinstance(formula, str) or not self._spellings:
            return formula
        text = formula
        for token in reversed(list(_variables(formula))):
            name = syntax.canonical(token.text)
            if name in self._spellings:
                text = f"{text[: token.place]}({self._written_out[name]}){text[token.place + len(token.text) :]}"
        try:
            syntax.read(text)
        except ModelError as error:
            cause = str(error).splitlines()[0]
            raise ModelError(f"With the names from where= written out, {formula!r:.80} fails. {cause}") from None
        return text

    def require_all_used(self, formulas: Iterable[Any]) -> None:
        names = set().union(*(_names_in(text) for text in formulas if isinstance(text, str)))
        used = names.union(*self._uses.values())
        for name, spelling in self._spellings.items():
            if name not in used:
                hint = inputs.suggestion(name, sorted(names - self._spellings.keys()))
                raise ModelError(f"where defines {spelling!r}, which the model does not use.{hint}")

    def _in_order_of_use(self) -> list[str]:
        try:
            return list(graphlib.TopologicalSorter(self._uses).static_order())
        except graphlib.CycleError as error:
            circle = " uses ".join(self._spellings[name] for name in reversed(error.args[1]))
            raise ModelError(f"where defines a name by itself: {circle}. Give one of them another name.") from None


def _require_a_free_name(name: str, taken: Collection[str]) -> None:
    if not all(part.isidentifier() for part in name.split(".")) or name in vocabulary.NUMBERS:
        raise ModelError(f"where has the key {name!r}. Give a name alone, as in {{'k': 'CL/V'}}.")
    if syntax.canonical(name) in map(syntax.canonical, taken):
        raise ModelError(
            f"where defines {name!r}, which is also a predictor, a parameter, a constant or a state; keep one role."
        )


def _variables(text: str) -> Iterator[Token]:
    """The names that stand for numbers. One before a bracket is a function's."""
    tokens = grammar.checked_tokens(text)
    for token, following in zip(tokens, [*tokens[1:], tokens[-1]], strict=True):
        if token.kind == "name" and following.kind != "opening":
            yield token


def _names_in(text: str) -> set[str]:
    return {syntax.canonical(token.text) for token in _variables(text)}
