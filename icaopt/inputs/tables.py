"""Tables: mappings of columns, DataFrames and Series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from icaopt.arrays import Array
from icaopt.inputs.naming import is_named, named
from icaopt.inputs.numbers import array, is_number

Categories = dict[str, dict[str, float]]  # for some predictors, the number that stands for each named level


def columns(table: Any, what: str) -> tuple[tuple[str, ...], Array]:
    """The names and the (row, column) values of a mapping of columns or a DataFrame."""
    data = named(table, what, '{"x": [1, 2, 3]}')
    values = [np.atleast_1d(array(column, f"{what}[{name!r}]")) for name, column in data.items()]
    if not values or any(v.ndim != 1 or len(v) != len(values[0]) or not len(v) for v in values):
        shapes = ", ".join(f"{name}: {v.shape}" for name, v in zip(data, values, strict=True))
        raise ValueError(f"{what} must hold columns of one length, at least 1; got {shapes or 'none'}.")
    return tuple(data), np.column_stack(values)


def coded_columns(table: Any, what: str) -> tuple[tuple[str, ...], Array, Categories]:
    """As `columns`, where a column may hold names: they are numbered from 0 in order of appearance."""
    data, categories = named(table, what, '{"x": [1, 2, 3]}'), {}
    for name, column in data.items():
        if is_text(column):
            categories[name] = {str(level): float(code) for code, level in enumerate(dict.fromkeys(column))}
            data[name] = [categories[name][level] for level in column]
    return (*columns(data, what), categories)


def is_text(column: Any) -> bool:
    """Whether ``column`` is a sequence of names."""
    if isinstance(column, str) or is_number(column) or not hasattr(column, "__len__"):
        return False
    return len(column) > 0 and all(isinstance(entry, str) for entry in column)


def is_table(value: Any) -> bool:
    """Whether ``value`` holds columns by name. A Series is one column, though it has keys."""
    return is_named(value) and getattr(value, "ndim", 2) == 2


def aligned(values: Any, labels: Sequence[Any], what: str) -> Any:
    """A labelled Series or square DataFrame as an array in the order of ``labels``; anything else as it is."""
    if not hasattr(values, "loc"):
        return values
    labels, axes = list(labels), [list(axis) for axis in values.axes]
    if len(axes) == 2 and axes[0] == list(range(len(axes[1]))):  # unlabelled rows follow the columns
        axes[0] = axes[1]
    for number, axis in enumerate(axes):
        if len(axis) == len(labels) and all(label in axis and labels.count(label) == 1 for label in labels):
            values = values.take([axis.index(label) for label in labels], axis=number)
        elif axis not in (labels, list(range(len(axis)))):
            raise ValueError(
                f"{what} is labelled {axis!r:.80}, but must match {labels!r:.80}. Relabel it, or give a plain list."
            )
    return values.to_numpy()
