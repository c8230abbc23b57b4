"""Takes the columns out of whatever holds a table. Data frames of every library are read through narwhals."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from icaopt.inputs.columns import Column, is_list
from icaopt.inputs.naming import is_named, names
from icaopt.inputs.numbers import is_number

DEFAULT_TITLE = re.compile(r"column_[0-9]+")  # what polars calls the columns of a bare array
LEVEL_NUMBERS = "icaopt_levels"  # the entry of a pandas frame's ``attrs`` that holds the numbers of named levels


def is_frame(value: Any) -> bool:
    """Whether ``value`` is a data frame, of any library, whose columns have names of their own."""
    if isinstance(value, Mapping) or not any(hasattr(type(value), mark) for mark in ("columns", "column_names")):
        return False
    is_eager = not hasattr(type(value), "collect")
    return not (is_eager and all(DEFAULT_TITLE.fullmatch(str(title)) for title in _titles(value) or [""]))


def is_table(value: Any) -> bool:
    """Whether ``value`` holds columns by name. A Series is one column, though it has keys."""
    is_mapping = is_named(value) and getattr(value, "ndim", 2) == 2
    return is_mapping or is_frame(value) or _is_record_array(value) or _is_list_of_rows(value)


def columns_of(table: Any, what: str) -> list[Column]:
    if is_frame(table):
        return _of_frame(table, what)
    if _is_record_array(table):
        table = {title: table[title] for title in table.dtype.names}
    elif _is_list_of_rows(table):
        table = _by_column(table, what)
    titles = names(list(table.keys()), what)
    columns = [_of_sequence(title, what, table[title]) for title in titles]
    groups = max((len(column.values) for column in columns if column.lists is not None), default=1)
    return [_for_all(column, groups) if _is_single(table[column.title]) else column for column in columns]


def _is_single(cells: Any) -> bool:
    return is_number(cells) or isinstance(cells, str)


def _for_all(column: Column, groups: int) -> Column:
    """Beside a list of times for each group, a single value holds for every group."""
    return column.subset(np.zeros(groups, int))


def index_columns_of(table: Any, what: str) -> list[Column]:
    """The named levels of a pandas index, which is where `groupby` leaves the settings."""
    if not hasattr(type(table), "loc"):
        return []
    levels = [(level, title) for level, title in enumerate(table.index.names) if title is not None]
    return [_of_sequence(str(title), what, table.index.get_level_values(level)) for level, title in levels]


def _titles(frame: Any) -> list[Any]:
    return list(frame.column_names if hasattr(type(frame), "column_names") else frame.columns)


def _is_record_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.names is not None


def _is_list_of_rows(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and all(map(is_named, value))


def _by_column(rows: Any, what: str) -> dict[Any, list[Any]]:
    titles = list(dict.fromkeys(title for row in rows for title in row.keys()))  # noqa: SIM118 (a Series has values)
    names(titles, what)
    return {title: [row.get(title) for row in rows] for title in titles}


def _of_frame(native: Any, what: str) -> list[Column]:
    import narwhals

    if not hasattr(type(native), "collect"):
        names(map(str, _titles(native)), what)
    frame: Any = narwhals.from_native(native, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return [_of_sequence(str(title), what, native[title]) for title in _titles(native)]

    columns = []
    for series in frame.iter_columns():
        title = _title_of(series.name)
        if series.dtype.is_integer() or series.dtype.is_float():
            columns.append(Column.of_numbers(title, what, series.cast(narwhals.Float64).to_numpy()))
        else:
            columns.append(Column.of_cells(title, what, series.to_list()))
    return columns


def _title_of(name: Any) -> str:
    """pandas' ``agg`` gives titles of several parts, such as ("dose", "") and ("y", "count")."""
    return " ".join(str(part) for part in name if part != "") if isinstance(name, tuple) else str(name)


def _of_sequence(title: str, what: str, cells: Any) -> Column:
    if _is_single(cells):
        cells = [cells]
    if isinstance(cells, set | frozenset):
        cells = list(cells)
    try:
        raw = np.asarray(cells)
    except ValueError:
        raw = np.empty((0, 0))
    if raw.ndim > 1 and is_list(cells):
        return Column.of_cells(title, what, cells if isinstance(cells, list | tuple) else list(raw))
    if raw.ndim != 1:
        raise ValueError(f"{what}[{title!r}] must be one column of numbers or names; got {cells!r:.80}.")
    if raw.dtype.kind in "iufb":
        return Column.of_numbers(title, what, raw)
    return Column.of_cells(title, what, cells if isinstance(cells, list | tuple) else list(raw))
