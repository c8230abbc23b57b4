"""Published values beside ours, and the folder that tables and figures go to."""

import csv
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure


class Row(NamedTuple):
    item: str
    published: float | None
    ours: float
    status: str  # "matches", "differs", "FAILS", or "new" where nothing was published
    reason: str = ""


@dataclass
class Ledger:
    """The rows of one source."""

    name: str
    folder: Path
    replicates: int
    rows: list[Row] = field(default_factory=list)

    def match(self, item: str, published: float, ours: float, within: float) -> None:
        """Ours must agree with the published value."""
        self.rows.append(Row(item, published, ours, "matches" if abs(ours - published) <= within else "FAILS"))

    def differ(self, item: str, published: float | None, ours: float, right: tuple[float, float], reason: str) -> None:
        """The source is wrong or imprecise for the stated reason, and ours must lie in the ``right`` range."""
        status = "FAILS" if not right[0] <= ours <= right[1] else "new" if published is None else "differs"
        self.rows.append(Row(item, published, ours, status, reason))

    def correct(
        self, item: str, published: float | None, ours: float, right: float, within: float, reason: str
    ) -> None:
        """As `differ`, where an independent calculation gives the right value."""
        self.differ(item, published, ours, (right - within, right + within), reason)

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.folder / f"{self.name}-{name}.png", dpi=150)

    def write(self, name: str, rows: list[list[object]]) -> None:
        with open(self.folder / f"{self.name}-{name}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)

    def close(self) -> str:
        """Write the table, and return it as text with the reasons as numbered notes."""
        reasons = list(dict.fromkeys(row.reason for row in self.rows if row.reason))
        table = [["item", "published", "ours", "difference", "status", "reason"]]
        for item, published, ours, status, reason in self.rows:
            given = ["", ""] if published is None else [f"{published:.7g}", f"{ours - published:+.1e}"]
            table.append([item, given[0], f"{ours:.7g}", given[1], status, reason])
        self.write("comparison", [list(line) for line in table])
        width = max(len(line[0]) for line in table)
        lines = [
            f"{item:{width}} {published:>12} {ours:>13} {difference:>11}  {status}"
            + (f" [{reasons.index(reason) + 1}]" if reason in reasons else "")
            for item, published, ours, difference, status, reason in table
        ]
        notes = [
            textwrap.fill(f"[{i + 1}] {reason}", 100, subsequent_indent="    ") for i, reason in enumerate(reasons)
        ]
        return "\n".join([*lines, "", *notes])


def panels(rows: int, columns: int, projection: str | None = None) -> tuple[Figure, list]:
    """A figure that needs no screen, with its Axes in a flat list."""
    figure = Figure(figsize=(5.4 * columns, 3.8 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1, projection=projection) for i in range(rows * columns)]
