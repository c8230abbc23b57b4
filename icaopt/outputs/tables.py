"""Small tables for a terminal and for a notebook. Users' names stay text in both."""

import html
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from icaopt.arrays import Array
from icaopt.inputs import Categories
from icaopt.inputs.frames import LEVEL_NUMBERS

Table = list[list[str]]  # the first row is the header

LEAST_FIXED_SHARE = 5e-4  # a smaller weight would show a single digit in four decimals
DIGITS = 6  # of a setting
ALL_DIGITS = 15
PRINTED_WIDTH = 100  # characters, of the remarks under a table


def weighted(names: Sequence[str], points: Array, weights: Array, title: str) -> Table:
    """One row for each point, with its weight last."""
    return joined(settings(names, points, {}), title, shares(weights))


def settings(names: Sequence[str], points: Array, categories: Categories, digits: int = DIGITS) -> Table:
    """One row for each point, with named levels by their names."""
    cells = [
        level_names(column, categories[name]) if name in categories else _settings(column, digits)
        for name, column in zip(names, points.T, strict=True)
    ]
    rows = list(zip(*cells, strict=True))
    if digits < 16 and len(set(rows)) < len(set(map(tuple, points.tolist()))):  # as on the two sides of a jump
        return settings(names, points, categories, digits + 1)
    return [list(names), *map(list, rows)]


def lists_of_times(lists: Sequence[Sequence[float]], digits: int = DIGITS) -> list[str]:
    """Each as one cell, with enough digits to tell all the times apart."""
    times = sorted({time for entries in lists for time in entries})
    rows = settings([""], np.array(times)[:, None], {}, digits)[1:] if times else []
    text = {time: cell for time, (cell,) in zip(times, rows, strict=True)}
    return [", ".join(text[time] for time in entries) or "none" for entries in lists]


def by_name(names: Sequence[str], points: Array, categories: Categories) -> dict[str, list[Any]]:
    """Plain columns, with named levels by their names."""
    return {
        name: level_names(column, categories[name]) if name in categories else column.tolist()
        for name, column in zip(names, points.T, strict=True)
    }


def level_names(column: Array, codes: Mapping[str, float]) -> list[str]:
    names = {code: name for name, code in codes.items()}
    return [names[code] for code in column.tolist()]


def shares(weights: Array) -> list[str]:
    return [f"{w:.4f}" if w >= LEAST_FIXED_SHARE or w == 0 else f"{w:.1e}" for w in weights]


def rounded_down(bound: float) -> str:
    """A lower bound to six decimals. In print it must still be a lower bound."""
    return f"{math.floor(bound * 1e6) / 1e6:.6f}"


def numbered(table: Table, title: str, numbers: Sequence[int]) -> Table:
    """With a column in front."""
    return [[str(cell), *row] for cell, row in zip([title, *numbers], table, strict=True)]


def joined(table: Table, title: str, column: Sequence[str]) -> Table:
    """The table with one more column."""
    return [[*row, cell] for row, cell in zip(table, [title, *column], strict=True)]


def _settings(column: Array, digits: int) -> list[str]:
    """So many digits of each value, or more if the values differ only in later digits."""
    size, spread = np.abs(column).max(), np.ptp(column)
    extra = int(np.log10(size / spread)) if spread else 0
    return [f"{value:.{min(digits + max(extra, 0), 16)}g}" for value in column]


def unused(title: str, names: Collection[str]) -> str:
    """A title for one more column."""
    return unused(f"{title}_number", names) if title in names else title


def as_dataframe(columns: Mapping[str, Any], categories: Categories) -> Any:
    """With the numbers of named levels in its ``attrs``, where the table reader finds them again."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_dataframe needs pandas: pip install pandas.") from None
    frame = pandas.DataFrame(columns)
    if categories:
        frame.attrs[LEVEL_NUMBERS] = {name: dict(codes) for name, codes in categories.items()}
    return frame


def as_text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in table)


def as_html(table: Table) -> str:
    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = "".join(line(row, "td") for row in table[1:])
    return f"<table><thead>{line(table[0], 'th')}</thead><tbody>{body}</tbody></table>"


def escape(text: str) -> str:
    """Text that a notebook shows as typed: no markup, and no dollar signs for MathJax to pair up."""
    return html.escape(text).replace("$", "<span>$</span>")
