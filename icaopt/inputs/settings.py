"""A table of settings as numbers, in the order of a model's predictors."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.errors import warn_of_ambiguity
from icaopt.inputs import tallies
from icaopt.inputs.columns import Column, cleaned, folded
from icaopt.inputs.naming import listed
from icaopt.inputs.tables import Categories, InputTable
from icaopt.inputs.tallies import Tally

QuotedLevels = Mapping[str, Sequence[str]]  # for some predictors, the names that formulas compare them with


class LevelNames(NamedTuple):
    """What is known of named levels before a table is read."""

    categories: Categories | None = None  # those of the space; None if the table brings its own
    quoted: QuotedLevels = MappingProxyType({})


class Settings(NamedTuple):
    points: Array  # (row, predictor)
    categories: Categories
    numbered_here: frozenset[str]  # the predictors whose levels had no numbers, and got them in order of appearance
    tally: Tally


def read_settings(table: InputTable, predictors: Sequence[str], known: LevelNames, shares_allowed: bool) -> Settings:
    selection = table.select(predictors, "predictor")
    categories, numbered_here, values = dict(known.categories or {}), set(), []
    for name, column in zip(predictors, selection.columns, strict=True):
        brings_names = column.holds_names or (column.texts is not None and name in known.quoted)
        if known.categories is None and brings_names:
            stated = stated_levels(table, column)
            categories[name] = stated or _in_order_of_appearance(column, known.quoted.get(name, ()))
            numbered_here |= set() if stated else {name}
        values.append(column.as_read(categories.get(name)))
    points = np.column_stack(values)
    tally = tallies.of_settings(selection, points, shares_allowed=shares_allowed)
    return Settings(points, categories, frozenset(numbered_here), tally)


def read_all_columns(table: InputTable) -> Settings:
    """Without a model, every column is a predictor and all text is a name. One that spells a number stands for it."""
    categories, numbered_here, values = {}, set(), []
    for column in table.columns:
        column.require_filled(" If it is no predictor, drop it, or give the table itself in place of a Design.")
        if column.texts is None:
            values.append(column.numbers())
            continue
        if column.holds_numbers:
            numbers = column.numbers()
            spellings = {number: text for text, number in zip(column.cells(), numbers.tolist(), strict=True)}
            levels = {text: number for number, text in spellings.items()}
        elif not (levels := stated_levels(table, column)):
            levels = _in_order_of_appearance(column, list(column.as_typed.values()))
            numbered_here.add(column.title)
        categories[column.title] = levels
        values.append(column.codes(levels))
    return Settings(np.column_stack(values), categories, frozenset(numbered_here), Tally(None, None, []))


def stated_levels(table: InputTable, column: Column) -> dict[str, float]:
    """The numbers that the table itself has for all of a column's names; none if it lacks any."""
    levels = table.level_numbers.get(column.title, {})
    return dict(levels) if set(column.texts or ()) <= set(map(cleaned, levels)) else {}


def _in_order_of_appearance(column: Column, quoted: Sequence[str]) -> dict[str, float]:
    """Spelt as in ``quoted``, where that differs only in spaces."""
    texts = column.texts or ()
    by_fold: dict[str, list[str]] = {}
    for text in texts:
        by_fold.setdefault(folded(text), []).append(text)
    for alike in by_fold.values():
        is_told_apart = set(map(cleaned, alike)) <= set(map(cleaned, quoted))
        if len(alike) > 1 and not is_told_apart:
            warn_of_ambiguity(
                f"{column.owner}[{column.title!r}] holds {listed(alike)}, which were taken as different levels. "
                "If they are one, spell them alike."
            )
    spellings = {cleaned(level): level for level in quoted}
    return {spellings.get(cleaned(text), text): float(code) for code, text in enumerate(texts)}
