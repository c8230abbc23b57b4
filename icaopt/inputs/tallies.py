"""Whether a table's rows count once each, or a column says how often.

A title alone cannot settle it: a pilot study may have measured a "count" or a "weight". So the shape of the table is
consulted too. A tally has each setting once, while a run sheet numbers its rows and may repeat settings.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.errors import warn_of_ambiguity
from icaopt.inputs.columns import Column, folded
from icaopt.inputs.numbers import PRINTED_SUM_SLACK
from icaopt.inputs.tables import Selection, passed_over

COUNTS = ("count", "counts")
SHARES = ("weight", "weights", "proportion")
PROBABILITIES = ("prob", "probs", "probability", "probabilities")
GROUP_SIZES = ("n", "size", "len", "0", "count_all", "freq")  # as pandas, polars, Arrow and R title them
LIKE_COUNTS = re.compile(
    r"^(n|nr|no|num|number)[_ .]|[_ .](n|counts?|size)$|^(reps|replicates|repeats|runs|frequency|subjects|patients)$"
)
MAYBE_COUNTS = ("trials", "animals", "participants", "units", "nobs", "num", "number", "total")
LIKE_PROBABILITIES = re.compile(r"^(p|w|prior|n|size|len|count_all|freq|frequency)$|weight|prob")
RUN_NUMBERS = ("run", "run_number")


class Tally(NamedTuple):
    amounts: Array | None  # (row,): counts or shares; None if each row counts once
    source: str | None  # the title of their column
    remarks: list[str]

    @property
    def origin(self) -> str:
        return "" if self.source is None else f", from the column {self.source!r}"


def of_settings(selection: Selection, settings: Array, *, shares_allowed: bool = True) -> Tally:
    """How often each row of a table of ``settings``, (row, predictor), counts."""
    spare = selection.spare
    if not spare:
        return _tally(selection, None)
    has_repeats = len(np.unique(settings, axis=0)) < len(settings)
    numbers_its_rows = bool(_titled(spare, RUN_NUMBERS))
    if numbers_its_rows and has_repeats:
        return _tally(selection, None)
    is_like_a_tally = not numbers_its_rows and not has_repeats

    for column in _titled(spare, COUNTS + SHARES):
        values = column.numbers()
        are_shares = _sums_to_one(column)
        if _holds_counts(column) and not is_like_a_tally:
            warn_of_ambiguity(
                f"{column.owner} has a column {column.title!r}, which was taken as the number of runs in each row: "
                f"{values.sum():.0f} in all. If it is something that was measured, rename it or drop it."
            )
        if _holds_counts(column) or are_shares:
            return _tally(selection, column)
        if shares_allowed:
            raise ValueError(
                f"{column.owner} has a column {column.title!r} that holds neither whole counts nor shares: it must "
                f"sum to 1, not {values.sum():g}. Divide it by its sum; or if it was measured, rename it or drop it."
            )

    whole = [column for column in spare if _holds_counts(column)]
    for column in _titled(whole, GROUP_SIZES):
        if is_like_a_tally:
            return _tally(selection, column)
    for column in whole:
        if folded(column.title) in GROUP_SIZES or LIKE_COUNTS.search(folded(column.title)):
            raise ValueError(
                f"{column.owner} has a column {column.title!r}. If it holds numbers of runs, name it 'count'; if not, "
                "drop it."
            )
    # groupby(...).count() leaves the settings in the index, and the counts under any title.
    maybe_counts = whole if selection.uses_index else _titled(whole, MAYBE_COUNTS)
    maybe_shares = [column for column in _titled(spare, PROBABILITIES) if _sums_to_one(column)]
    doubtful = maybe_counts + maybe_shares
    if doubtful and is_like_a_tally:
        warn_of_ambiguity(
            f"Each row of {doubtful[0].owner} was taken as one run. If the column {doubtful[0].title!r} holds numbers "
            "of runs, name it 'count', or if shares, 'weight'; if neither, drop it."
        )
    return _tally(selection, None)


def of_parameter_vectors(selection: Selection) -> Tally:
    """The relative probability of each row of a table of scenarios or draws."""
    for column in _titled(selection.spare, PROBABILITIES + SHARES + COUNTS):
        values = column.numbers()
        if (values < 0).any() or not values.any():
            raise ValueError(f"{column.owner}[{column.title!r}] must hold weights of 0 or more, and not only 0.")
        return _tally(selection, column)
    for column in selection.spare:
        if column.holds_numbers and LIKE_PROBABILITIES.search(folded(column.title)):
            warn_of_ambiguity(
                f"The rows of {column.owner} were taken as equally likely. If the column {column.title!r} says how "
                "likely each is, give those weights as the column 'weight'; if not, drop it."
            )
    return _tally(selection, None)


def _tally(selection: Selection, column: Column | None) -> Tally:
    unused = [other for other in selection.spare if other != column]
    if column is None:
        return Tally(None, None, selection.remarks + passed_over(unused))
    return Tally(column.numbers(), column.title, selection.remarks + passed_over(unused))


def _titled(columns: Sequence[Column], titles: Sequence[str]) -> list[Column]:
    """In the order of ``titles``."""
    return [column for title in titles for column in columns if folded(column.title) == title]


def _holds_counts(column: Column) -> bool:
    if not column.holds_numbers or column.is_empty.any():
        return False
    values = column.values if column.texts is None else column.numbers()
    return bool(np.isfinite(values).all() and (values == np.round(values)).all() and (values >= 0).all())


def _sums_to_one(column: Column) -> bool:
    return column.holds_numbers and not column.is_empty.any() and abs(column.numbers().sum() - 1) <= PRINTED_SUM_SLACK
