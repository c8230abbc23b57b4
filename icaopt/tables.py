"""Small tables for a terminal and for a notebook. Users' names stay text in both."""

import html
from collections.abc import Sequence

import numpy as np

from icaopt.inputs import Array

Table = list[list[str]]  # the first row is the header


def weighted(names: Sequence[str], points: Array, weights: Array, title: str, digits: int = 6) -> Table:
    """One row for each point, with its weight last."""
    cells = [_settings(column, digits) for column in points.T]
    cells.append([f"{w:.4f}" if w >= 5e-4 or w == 0 else f"{w:.1e}" for w in weights])
    return [[*names, title], *map(list, zip(*cells, strict=True))]


def _settings(column: Array, digits: int) -> list[str]:
    """So many digits of each value, or more if the values differ only in later digits."""
    size, spread = np.abs(column).max(), np.ptp(column)
    extra = int(np.log10(size / spread)) if spread else 0
    return [f"{value:.{min(digits + max(extra, 0), 16)}g}" for value in column]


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
