"""The list of runs to take into the laboratory."""

import csv
import io
import os
from collections.abc import Sequence
from typing import Any

from icaopt.arrays import Array
from icaopt.inputs import Categories, InputTable
from icaopt.outputs import files, tables


class RunSheet:
    """The runs of an exact design in the order in which to make them, from `Design.run_sheet`.

    If the design has lists of times, the sheet goes by subject and has one row for each sample.

    Examples
    --------
    >>> from icaopt import Design
    >>> print(Design({"drug": ["A"], "dose": [2.5]}, weights=[2]).run_sheet().to_csv(), end="")
    run,drug,dose
    1,A,2.5
    2,A,2.5
    >>> Design({"t": [[0.5, 24]], "dose": 70}, weights=[2]).run_sheet()
    subject  group  dose  sample    t
          1      1    70       1  0.5
          1      1    70       2   24
          2      1    70       1  0.5
          2      1    70       2   24
    """

    _blocks: Sequence[int] = ()  # the block of each run, if there are any
    _design: Any = None  # the design that it lists, if that has blocks or lists of times
    _digits = tables.DIGITS  # with which its settings are printed

    def __init__(
        self, names: Sequence[str], runs: Array, categories: Categories, stated: Categories | None = None
    ) -> None:
        """Users get one from `Design.run_sheet`. ``stated`` has those of the ``categories`` that the user chose."""
        self._names, self._runs, self._categories = names, runs, categories
        self._stated = categories if stated is None else stated
        self._counter = tables.unused("run", names)

    def __len__(self) -> int:
        return len(self._runs)

    def _columns(self) -> dict[str, list[Any]]:
        return self._numbers() | tables.by_name(self._names, self._runs, self._categories)

    def _numbers(self) -> dict[str, list[Any]]:
        blocks = {tables.unused("block", self._names): list(self._blocks)} if self._blocks else {}
        return {self._counter: list(range(1, len(self) + 1))} | blocks

    def _as_input(self, what: str) -> InputTable:
        return InputTable.of_points(what, self._names, self._runs, self._categories, self._stated)

    def to_dataframe(self) -> Any:
        """The sheet as a pandas DataFrame. The numbers of named levels go with it, in its ``attrs``.

        Examples
        --------
        >>> from icaopt import Design
        >>> list(Design([0, 1]).run_sheet().to_dataframe().columns)
        ['run', 'x']
        """
        return tables.as_dataframe(self._columns(), self._stated)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the sheet to ``path`` as UTF-8, or without a path return the text.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.

        Examples
        --------
        >>> from icaopt import Design
        >>> Design({"=x": [-1]}).run_sheet().to_csv()
        "run,'=x\\n1,-1\\n"
        """
        columns, buffer = self._columns(), io.StringIO()
        rows = [[_cell(value) for value in row] for row in [list(columns), *zip(*columns.values(), strict=True)]]
        # A spreadsheet may split at a semicolon or a tab too, and so start a cell in the middle of a name.
        risky = any(mark in cell for row in rows for cell in row for mark in ";\t\r")
        csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerows(rows)
        text = buffer.getvalue()
        if path is None:
            return text
        files.write_atomically(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark
        return None

    def _table(self) -> tables.Table:
        table = tables.settings(self._names, self._runs, self._categories, self._digits)
        for title, numbers in reversed(self._numbers().items()):
            table = tables.numbered(table, title, numbers)
        return table

    def __repr__(self) -> str:
        return tables.as_text(self._table())

    def _repr_html_(self) -> str:
        return tables.as_html(self._table())


class SubjectSheet(RunSheet):
    """One row for each sample. The last of its ``names`` is the sampled predictor."""

    _of_subject: dict[str, list[int]]  # the columns before the settings: the subject and its group
    _of_sample: dict[str, list[int]]  # those before the time: any response, and the sample's number

    def _arranged(self, settings: dict[str, list[Any]]) -> dict[str, list[Any]]:
        *others, time = settings.items()
        of_subject, of_sample = (
            {tables.unused(title, self._names): numbers for title, numbers in columns.items()}
            for columns in (self._of_subject, self._of_sample)
        )
        return of_subject | dict(others) | of_sample | dict([time])

    def _columns(self) -> dict[str, list[Any]]:
        return self._arranged(tables.by_name(self._names, self._runs, self._categories))

    def _table(self) -> tables.Table:
        settings = tables.settings(self._names, self._runs, self._categories, self._digits)
        columns = self._arranged({title: cells for title, *cells in zip(*settings, strict=True)})
        return [list(columns), *([str(cell) for cell in row] for row in zip(*columns.values(), strict=True))]


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return repr(value).removesuffix(".0")
    return f"'{value}" if value.lstrip().startswith(tuple("=+-@＝＋－＠")) or value.startswith(tuple("\t\r")) else value
