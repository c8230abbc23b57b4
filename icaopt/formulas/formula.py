"""A formula as a function on arrays."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.errors import ModelError
from icaopt.formulas import syntax
from icaopt.runtime.imports import heavy

if TYPE_CHECKING:
    from icaopt.formulas.inner import Switches, Terms


class Values(NamedTuple):
    """Each entry is a number or an array, no larger than what it depends on."""

    value: Any
    slopes: Sequence[Any]
    complement: Any = None  # 1 − value, where it is known more exactly than by subtracting


class Formula:
    """The value of a formula in ``variables``, and its exact derivatives ``by`` some of them."""

    def __init__(
        self,
        text: str,
        variables: Sequence[str],
        *,
        by: Sequence[str] = (),
        constants: Mapping[str, float] | None = None,
        link: str = "identity",
        with_complement: bool = False,
        what: str = "The formula",
    ) -> None:
        fixed = tuple(sorted((constants or {}).items()))
        known = [*variables, *(constants or {})]
        for name in free_names(text, known):
            raise ModelError(
                f"{what} uses {name!r}, which is not defined.{inputs.suggestion(name, known)} "
                f"It may use {', '.join(known)}."
            )
        self.text = text
        self._recipe = syntax.Recipe(text, tuple(variables), tuple(by), fixed, link, with_complement)
        self._function = _compiled(self._recipe)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._recipe == other._recipe

    def __hash__(self) -> int:
        return hash(self._recipe)

    def __getstate__(self) -> Any:
        return self._recipe

    def __setstate__(self, recipe: Any) -> None:
        self.text, self._recipe, self._function = recipe.text, recipe, _compiled(recipe)

    def __call__(self, *arguments: Array) -> Values:
        value, *rest = self._function(*arguments)
        count = len(self._recipe.by)
        return Values(value, rest[:count], *rest[count:])

    def gradient(self, arguments: Array) -> Array:
        """The derivatives as one array, (by, ...), for arguments stacked as (variable, ...)."""
        return np.array(np.broadcast_arrays(arguments[0], *self(*arguments).slopes)[1:], float)

    def curvatures(self, places: tuple[int, ...], *arguments: Array) -> list[list[Any]]:
        """The second derivatives, as (one of ``places`` in ``by``, each of ``by``)."""
        entries, count = _compiled_curvatures(self._recipe, places)(*arguments), len(self._recipe.by)
        return [entries[first : first + count] for first in range(0, len(entries), count)]

    def is_linear_in(self, names: Sequence[str]) -> bool:
        return heavy("icaopt.formulas.symbolic").is_linear(self._recipe, names)

    def has_a_linear_predictor(self) -> bool:
        """Whether, before any link, it is linear in the variables by which it is differentiated."""
        return heavy("icaopt.formulas.symbolic").is_linear(self._recipe._replace(link="identity"), self._recipe.by)

    def inner_terms(self, predictors: tuple[str, ...], parameters: tuple[str, ...]) -> "Terms | None":
        """The terms inside its nonlinear functions that change with the predictors."""
        from icaopt.formulas.inner import compile_terms

        return compile_terms(self._recipe, predictors, parameters)

    def names_in_switches(self) -> set[str]:
        """The variables within a floor, a comparison or a max."""
        return heavy("icaopt.formulas.inner").names_in_switches(self._recipe)

    def switches(self, predictors: tuple[str, ...], parameters: tuple[str, ...], by: str) -> "Switches | None":
        """The terms at whose zeros or whole values it bends or jumps, as the predictor ``by`` changes."""
        from icaopt.formulas.inner import compile_switches

        return compile_switches(self._recipe, predictors, parameters, by)


@lru_cache(maxsize=512)
def names_in(text: str) -> frozenset[str]:
    """In their canonical spelling."""
    return frozenset(map(syntax.canonical, syntax.read(text).names))


def free_names(text: str, known: Sequence[str] = ()) -> list[str]:
    """The names in a formula other than ``known``, in order of first appearance."""
    seen = set(map(syntax.canonical, known))
    result = []
    for name in syntax.parse(text).names:
        if syntax.canonical(name) not in seen:
            seen.add(syntax.canonical(name))
            result.append(name)
    return result


@lru_cache(maxsize=512)
def _compiled(recipe: syntax.Recipe) -> Callable[..., list[Any]]:
    try:
        return heavy("icaopt.formulas.symbolic").compile_formula(recipe)
    except RecursionError:
        raise ModelError("The formula is nested too deeply to differentiate; write it more simply.") from None


@lru_cache(maxsize=64)
def _compiled_curvatures(recipe: syntax.Recipe, places: tuple[int, ...]) -> Callable[..., list[Any]]:
    return heavy("icaopt.formulas.symbolic").compile_curvatures(recipe, places)
