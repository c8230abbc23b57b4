"""Lists of sampling times in a table, one list for each group of subjects.

They come as a column of lists, or spread over the columns t_1, t_2, ... of a wide table. `subjects` reads the third
form, with one row for each sample. In each case the times are taken out of the table, and a column that numbers the
distinct schedules is left in their place. What remains is an ordinary table of settings.
"""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.inputs.columns import Column, folded, is_list, row_in_words
from icaopt.inputs.naming import counted, listed
from icaopt.inputs.numbers import is_number
from icaopt.inputs.tables import InputTable

Schedule = tuple[tuple[float, ...], ...]  # one group's times: a series for all responses, or one for each

MOST_SERIES = 100  # a higher number in a table is something else than that of a response
SUBJECT_COUNTS = "subjects"  # the title under which a design prints its counts


class Scheduled(NamedTuple):
    """A table whose column for the predictor ``sampled`` holds each row's place among the ``schedules``."""

    table: InputTable
    sampled: str
    schedules: Sequence[Schedule]
    remarks: Sequence[str] = ()  # on what was inferred

    @classmethod
    def of_rows(cls, table: InputTable, sampled: str, held_in: Sequence[Column], rows: list[Schedule]) -> "Scheduled":
        """From the schedule of each row. The numbers take the place of the first of the columns ``held_in``."""
        rows = [tuple(tuple(sorted(times)) for times in schedule) for schedule in rows]
        places = {schedule: place for place, schedule in enumerate(dict.fromkeys(rows))}
        numbers = Column.of_numbers(sampled, table.what, np.array([places[schedule] for schedule in rows]))
        columns = [numbers if column == held_in[0] else column for column in table.columns if column not in held_in[1:]]
        return cls(replace(table, columns=columns), sampled, list(places))

    def series_at(self, places: Array) -> tuple[Array, ...]:
        """The times of the schedules with these numbers: each (row, sample), filled up with NaN."""
        return tuple(times[places.astype(int)] for times in padded(self.schedules))


def padded(schedules: Sequence[Schedule]) -> tuple[Array, ...]:
    """For each series its times, (schedule, sample), filled up with NaN."""
    series = []
    for lists in zip(*schedules, strict=True):
        times = np.full((len(lists), max(map(len, lists))), np.nan)
        for row, entries in zip(times, lists, strict=True):
            row[: len(entries)] = entries
        series.append(times)
    return tuple(series)


# ---- A column of lists


def from_lists(table: InputTable, predictors: Sequence[str] | None = None) -> Scheduled | None:
    """None if no predictor's column holds lists. Without ``predictors``, every column is one."""
    with_lists = [column for column in table.columns if column.lists is not None]
    if predictors is None:
        found = {column.title: column for column in with_lists}
    else:
        found = {name: column for name in predictors for column in with_lists if _is_for(column, name, predictors)}
    if not found:
        return None
    if len(found) > 1:
        raise ValueError(
            f"{table.what} has lists in the columns {listed(list(found))}, but only one predictor can be sampled "
            "several times. Give the others one value for each group."
        )
    ((sampled, column),) = found.items()
    return Scheduled.of_rows(table, sampled, [column], _schedules_in(column))


def refuse_a_flat_list(given: Any, what: str) -> None:
    """{"t": [1, 2, 8], "dose": 70} may mean one group with three samples, or three groups with one each."""
    if not isinstance(given, dict):
        return
    several = [title for title, cells in given.items() if not (is_number(cells) or isinstance(cells, str))]
    if len(several) != 1 or len(given) == 1 or not is_list(given[several[0]]):
        return
    title, cells = several[0], list(given[several[0]])
    if len(cells) > 1 and all(map(is_number, cells)):
        raise ValueError(
            f"{what} must hold columns of one length; {title!r} has {len(cells)} values, and the others one. For one "
            f"observation at each, repeat the others. For one group with all these samples, write {title!r}: [[...]]."
        )


def with_lists_read_from_text(table: InputTable, sampled: str) -> InputTable:
    """A CSV file holds a list as text, such as "[0.5, 2]"."""

    def read(column: Column) -> Column:
        if folded(column.title) != folded(sampled) or not any(text[0] in "[(" for text in column.texts or ()):
            return column
        cells = [None if text is None else _list_in(text) for text in column.cells()]
        return replace(Column.of_cells(column.title, column.owner, cells), rows=column.rows)

    return replace(table, columns=[read(column) for column in table.columns])


def _list_in(text: str) -> Any:
    """The text itself, if it spells no list."""
    try:
        return json.loads(re.sub(r",\s*\]", "]", text.replace("(", "[").replace(")", "]")))
    except (ValueError, RecursionError):
        return text


def _is_for(column: Column, name: str, predictors: Sequence[str]) -> bool:
    return column.title == name or (column.title not in predictors and folded(column.title) == folded(name))


def _schedules_in(column: Column) -> list[Schedule]:
    name, schedules = f"{column.owner}[{column.title!r}]", list[Schedule]()
    for group, cell in enumerate(column.cells(), start=1):
        schedules.append(_schedule(cell, f"Group {group} of {name}"))
        if len(schedules[-1]) != len(schedules[0]):
            raise ValueError(
                f"{name} has {counted(len(schedules[0]), 'list')} of times for group 1, but {len(schedules[-1])} for "
                f"group {group}. Give every group one list for each response, with [] where it is not measured."
            )
    return schedules


def _schedule(cell: Any, what: str) -> Schedule:
    entries = [] if cell is None else list(cell) if is_list(cell) else [cell]
    are_lists = [is_list(entry) for entry in entries]
    if any(are_lists) and not all(are_lists):
        raise ValueError(
            f"{what} mixes times and lists: {cell!r:.60}. Give a list of times, or one such list for each response."
        )
    schedule = tuple(_times(times, what) for times in (entries if any(are_lists) else [entries]))
    if not any(schedule):
        raise ValueError(f"{what} has no sample. Give it at least one time, or drop the group.")
    return schedule


def _times(entries: Any, what: str) -> tuple[float, ...]:
    """NaN may fill up the end of a list, as it does in a 2-D array of lists that differ in length."""
    entries = list(entries)
    while entries and is_number(entries[-1]) and np.isnan(float(entries[-1])):
        entries.pop()
    for entry in entries:
        if not is_number(entry):
            raise TypeError(f"{what} holds {entry!r:.60}, where a time is needed. Give a list of numbers.")
        if not np.isfinite(float(entry)):
            raise ValueError(f"{what} holds {entry}; give finite times. The lists may differ in length.")
    return tuple(map(float, entries))


# ---- A wide table


def wide_titles(sampled: str, widths: Sequence[int], others: Collection[str]) -> list[str]:
    """t_1, t_2, ..., or with several series t1_1, t1_2, t2_1, ...; with more underscores if ``others`` has any."""
    stems = [sampled] if len(widths) == 1 else [f"{sampled}{number + 1}" for number in range(len(widths))]
    places = [(stem, sample + 1) for stem, width in zip(stems, widths, strict=True) for sample in range(width)]
    joint = "_"
    while any(f"{stem}{joint}{sample}" in others for stem, sample in places):
        joint += "_"
    return [f"{stem}{joint}{sample}" for stem, sample in places]


def from_wide(table: InputTable, sampled: str, predictors: Sequence[str]) -> Scheduled | None:
    """None unless the table has the columns of `wide_titles` in place of one for ``sampled``."""
    if any(_is_for(column, sampled, predictors) for column in [*table.columns, *table.index_columns]):
        return None
    pattern = re.compile(re.escape(folded(sampled)) + r"([1-9][0-9]?)?_+[0-9]+")
    candidates = [column for column in table.columns if not any(_is_for(column, p, predictors) for p in predictors)]
    matches = {column: match for column in candidates if (match := pattern.fullmatch(folded(column.title)))}
    if not matches:
        return None
    series_of = {column: int(match[1] or 0) for column, match in matches.items()}  # 0 if it is for all responses
    last = max(series_of.values())
    if last and 0 in series_of.values():
        raise ValueError(
            f"{table.what} has times for all responses, as in {sampled}_1, and for single ones, as in {sampled}1_1. "
            "Keep one kind of column."
        )
    numbers = range(1, max(last, 2) + 1) if last else [0]
    times = {column: _times_with_gaps(column) for column in matches}
    series = [np.array([times[column] for column in matches if series_of[column] == number]) for number in numbers]
    series = [part.reshape(-1, len(table)).T for part in series]  # each (row, sample)

    rows = [tuple(tuple(row[~np.isnan(row)].tolist()) for row in parts) for parts in zip(*series, strict=True)]
    first = next(iter(matches))
    for place, schedule in enumerate(rows):
        if not any(schedule):
            row = row_in_words(place if first.rows is None else int(first.rows[place]))
            raise ValueError(f"{table.what} has no sampling time in {row}. Fill in {first.title!r}, or drop that row.")
    return Scheduled.of_rows(table, sampled, list(matches), rows)


def _times_with_gaps(column: Column) -> Array:
    times, is_filled = np.full(len(column.values), np.nan), ~column.is_empty
    if is_filled.any():
        times[is_filled] = column.subset(is_filled).numbers()
    return times


def with_subjects_as_counts(scheduled: Scheduled, predictors: Sequence[str]) -> Scheduled:
    """A design prints its counts under the title "subjects", so a table that was typed from the print may too."""
    table = scheduled.table
    titles = {folded(column.title) for column in table.columns}.difference(map(folded, predictors))
    if "count" in titles or SUBJECT_COUNTS not in titles:
        return scheduled
    columns = [replace(c, title="count") if folded(c.title) == SUBJECT_COUNTS else c for c in table.columns]
    remarks = [*scheduled.remarks, f"{SUBJECT_COUNTS!r} is count"]
    return scheduled._replace(table=replace(table, columns=columns), remarks=remarks)
