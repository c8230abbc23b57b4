"""The one reader of tables: of settings, runs, scenarios and draws, from any library, always by column name.

A table is read in two steps. `read_table` takes it as it comes, and drops its blank rows. `InputTable.select` then
finds the columns that a model needs. Whatever had to be inferred is put into words, for the result to show.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.inputs import frames
from icaopt.inputs.columns import Column, cleaned, folded, number_in, row_in_words
from icaopt.inputs.naming import counted, listed, suggestion
from icaopt.inputs.numbers import array

Categories = dict[str, dict[str, float]]  # for some predictors, the number that stands for each named level

SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", " ": "spaces"}
RENAMED_TWIN = r"(\.[0-9]+|_duplicated_[0-9]+)"  # what pandas and polars add to a title that a file has twice
FIRST_SAMPLE = re.compile(r"1?_+1$")  # after its name, in a table with a column for each sample of a predictor
ROWS_SEARCHED_FOR_A_HEADER = 20


class Selection(NamedTuple):
    columns: list[Column]  # one for each wanted name
    spare: list[Column]  # the rest
    remarks: list[str]  # on what was inferred
    uses_index: bool  # whether a wanted column was part of the index


@dataclass(frozen=True, eq=False)
class InputTable:
    what: str  # the argument that it was given as
    columns: Sequence[Column]
    index_columns: Sequence[Column] = ()
    level_numbers: Categories = field(default_factory=dict)  # as far as the table itself knows them
    blank_rows: Index = field(default_factory=lambda: np.empty(0, int))
    row_labels: Sequence[Any] = ()  # of the first rows of a pandas frame, where a misread header can end up

    @classmethod
    def of_points(
        cls, what: str, names: Sequence[str], points: Array, categories: Categories, stated: Categories
    ) -> "InputTable":
        """From settings that were read before. ``stated`` has those of the ``categories`` that the user chose."""
        columns = [
            Column.of_codes(name, what, values, categories.get(name))
            for name, values in zip(names, points.T, strict=True)
        ]
        return cls(what, columns, level_numbers=stated)

    def __len__(self) -> int:
        return len([*self.columns, *self.index_columns][0].values)

    def for_each_row(self, values: Any, what: str) -> Array:
        """Numbers that were given beside the table, without those of its blank rows."""
        if self.blank_rows.size and len(values) == len(self) + len(self.blank_rows):
            values = np.delete(np.asarray(values), self.blank_rows)
        return array(values, what)

    def as_mapping(self) -> dict[str, list[Any]]:
        """Plain columns that would be read alike."""
        every = [*self.index_columns, *self.columns]
        return {column.title: column.cells() for column in every if column.foreign is None}

    def select(self, wanted: Sequence[str], kind: str) -> Selection:
        """The column for each name; ``kind`` is "predictor" or "parameter"."""
        unclaimed, found = [*self.columns, *self.index_columns], dict[str, Column]()
        spellings: list[Callable[[str], str]] = [str, cleaned, folded]
        for spelling in spellings:
            missing = [name for name in wanted if name not in found]
            for name in missing:
                matches = [column for column in unclaimed if spelling(column.title) == spelling(name)]
                has_a_rival = sum(spelling(other) == spelling(name) for other in missing) > 1
                if matches and not has_a_rival:
                    self._require_one(name, matches + _renamed_twins(matches[0], unclaimed))
                    found[name] = matches[0]
                    unclaimed = [column for column in unclaimed if column not in matches]
        if len(found) < len(wanted):
            raise ValueError(self._why_missing([name for name in wanted if name not in found], unclaimed, kind))

        remarks = [f"{found[name].title!r} is {name}" for name in wanted if cleaned(found[name].title) != name]
        if self.blank_rows.size:
            remarks.append(f"{counted(len(self.blank_rows), 'blank row')} passed over")
        spare = [column for column in unclaimed if column in self.columns]
        uses_index = any(column in self.index_columns for column in found.values())
        return Selection([found[name] for name in wanted], spare, remarks, uses_index)

    def _require_one(self, name: str, matches: list[Column]) -> None:
        if any(other.cells() != matches[0].cells() for other in matches[1:]):
            titles = listed([column.title for column in matches])
            raise ValueError(f"{self.what} has the columns {titles}, each of which could be {name!r}. Keep one.")

    # ---- Why a column is missing

    def _why_missing(self, missing: list[str], unclaimed: list[Column], kind: str) -> str:
        start = f"{self.what} has no column for the {kind} {listed(missing)}"
        titles = [column.title for column in self.columns]
        for title in titles:
            if separator := _separator_in(title, missing):
                return (
                    f"{start}: its header {title!r:.60} was not split at the {SEPARATORS[separator]}. "
                    f"Read the file with that separator, as in pandas.read_csv(..., sep={separator!r})."
                )
        if (row := self._row_with_header(missing)) is not None:
            return (
                f"{start}: its header is in {row_in_words(row)}, below a title, {titles[0]!r:.40}. Skip the lines "
                "above the header when you read the file, as with pandas.read_csv(..., skiprows=...)."
            )
        if all(number_in(title) is not None for title in titles):
            return f"{start}: it has no header, only the numbers {listed(titles)}. Name its columns."
        hint = suggestion(missing[0], [column.title for column in unclaimed])
        fix = (
            f" A known number belongs in Model(..., constants={{{missing[0]!r}: ...}})." if kind == "parameter" else ""
        )
        return f"{start}.{hint} Its columns are {listed(titles)}; add one, or rename it.{fix}"

    def _row_with_header(self, missing: list[str]) -> int | None:
        first = [column.subset(slice(ROWS_SEARCHED_FOR_A_HEADER)) for column in self.columns]
        for place, cells in enumerate(zip(*(column.cells() for column in first), strict=True)):
            row = place if first[0].rows is None else int(first[0].rows[place])
            labels = np.ravel(np.array(self.row_labels[row : row + 1], object)).tolist()
            texts = [cell for cell in [*cells, *labels] if isinstance(cell, str)]
            if any(
                folded(missing[0]) in _names_in([text]) or _separator_in(text, missing, spaces=False) for text in texts
            ):
                return row
        return None


def read_table(given: Any, what: str) -> InputTable:
    """From a mapping of columns, a list of rows by name, a record array, or a data frame of any library."""
    if not frames.is_table(given):
        raise TypeError(f"{what} must give its values by name, as in {{'x': [1, 2, 3]}}; got {given!r:.80}.")
    columns, index_columns = frames.columns_of(given, what), frames.index_columns_of(given, what)
    every = [*columns, *index_columns]
    if not columns or len({len(column.values) for column in every}) > 1:
        lengths = ", ".join(f"{column.title}: {len(column.values)}" for column in columns)
        raise ValueError(f"{what} must hold columns of one length, at least 1; got {lengths or 'none'}.")

    is_blank = np.all([column.is_empty for column in every], axis=0)
    if len(every) == 1 and not frames.is_frame(given):  # a gap in a lone list is a missing value
        is_blank[:] = False
    if is_blank.all():
        raise ValueError(f"{what} must hold columns of one length, at least 1; it has no row with a value.")
    if is_blank.any():
        columns, index_columns = ([column.subset(~is_blank) for column in part] for part in (columns, index_columns))

    is_pandas = hasattr(type(given), "loc")
    level_numbers = given.attrs.get(frames.LEVEL_NUMBERS, {}) if is_pandas else {}
    row_labels = list(given.index[:ROWS_SEARCHED_FOR_A_HEADER]) if is_pandas else []
    return InputTable(what, columns, index_columns, level_numbers, np.flatnonzero(is_blank), row_labels)


def passed_over(columns: Sequence[Column]) -> list[str]:
    """A remark on the columns that were not used, if there are any."""
    if not columns:
        return []
    return [f"{'column' if len(columns) == 1 else 'columns'} {listed([c.title for c in columns])} not used"]


def _renamed_twins(column: Column, among: Sequence[Column]) -> list[Column]:
    return [other for other in among if re.fullmatch(re.escape(column.title) + RENAMED_TWIN, other.title)]


def _names_in(titles: Sequence[str]) -> set[str]:
    """Those that columns with these titles could be for."""
    return {name for title in map(folded, titles) for name in (title, FIRST_SAMPLE.sub("", title))}


def _separator_in(text: str, missing: Sequence[str], spaces: bool = True) -> str | None:
    """The separator at which a header would split into the missing names."""
    for separator in SEPARATORS:
        parts = [part.strip('"') for part in text.split(separator)]
        # "dose (mg)" is one title, so spaces count only between several names.
        is_plausible = separator != " " or (spaces and len(missing) > 1)
        if len(parts) > 1 and is_plausible and all(folded(name) in _names_in(parts) for name in missing):
            return separator
    return None
