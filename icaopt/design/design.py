"""A design: where to measure, and what share of the observations to take there."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.design import sampling
from icaopt.design.sampling import SampleColumns
from icaopt.design.subject_sheet import by_subject
from icaopt.domains.groups import Groups
from icaopt.domains.measures import DesignMeasure
from icaopt.inputs import Categories, Column, InputTable, schedules
from icaopt.inputs.schedules import Scheduled
from icaopt.inputs.settings import read_all_columns
from icaopt.outputs import tables
from icaopt.run_sheet import RunSheet

MAX_SHEET_ROWS = 5_000_000


class Design:
    """Settings of the predictors, each with its share of the observations.

    Parameters
    ----------
    points : array_like or mapping
        A list of values for one predictor; one row a point for several; or columns by name (a dict or a
        data frame), which may hold the names of levels. Rows are sorted, and equal rows become one.

        For several samples from each subject or run, one named column holds a list of times for each group. The lists
        may differ in length, and a single value in another column holds for every group. If the responses have their
        own times, a group has one list for each response.
    weights : array_like, optional
        Shares that sum to 1 up to rounding, or whole counts. By default each row counts once. With lists of times,
        they are shares or counts of the subjects.
    names : sequence of str, optional
        The predictor of each column. Without names, columns follow the order of the model's predictors.

    Attributes
    ----------
    points : ndarray, shape (k, d)
        A named level appears as its number. Lists of times take one column for each sample, in rising order and
        response after response, with NaN where a group has fewer samples.
    weights : ndarray, shape (k,)
    counts : ndarray of int, shape (k,), or None
        The runs at each point, unless the design was given as shares.
    names : tuple of str or None
        One for each column of ``points``. The times of ``t`` are t_1, t_2, ..., or by response t1_1, t1_2, t2_1, ...

    Examples
    --------
    >>> from icaopt import Design
    >>> print(Design({"dose": [10, 0]}, weights=[0.25, 0.75]))
    dose  weight
       0  0.7500
      10  0.2500
    >>> Design([0, 10, 0]).counts
    array([2, 1])
    >>> print(Design({"t": [[0.5, 2, 24], [8, 1]], "dose": 70}, weights=[20, 12]))
             t  dose  subjects  weight
    0.5, 2, 24    70        20  0.6250
          1, 8    70        12  0.3750
    """

    _numbered_here: frozenset[str] = frozenset()  # predictors whose levels were numbered in order of appearance
    _remarks: tuple[str, ...] = ()  # on what was inferred in reading it from a table
    _blocks: tuple["Design", ...] = ()  # the runs of each, if it has any
    _digits = tables.DIGITS  # with which its settings are printed
    _origin = ""  # of its counts or weights, if a column gave them
    _sampling: SampleColumns | None = None  # if it has lists of times

    def __init__(
        self, points: Any, weights: ArrayLike | None = None, *, names: str | Iterable[str] | None = None
    ) -> None:
        labels = None if names is None else inputs.names(names, "names")
        self._categories: Categories = {}
        scheduled = None
        if inputs.is_table(points):
            if labels is not None:
                raise ValueError("points already names its columns; leave names= out.")
            schedules.refuse_a_flat_list(points, "points")
            table = inputs.read_table(points, "points")
            if scheduled := schedules.from_lists(table):
                table = scheduled.table
            labels = tuple(column.title for column in table.columns)
            points, self._categories, self._numbered_here, _ = read_all_columns(table)
            weights = None if weights is None else table.for_each_row(weights, "weights")
        elif inputs.is_text(points):
            raise TypeError('Give named levels as a column by name, as in Design({"drug": ["A", "B"]}).')
        rows = inputs.array(points, "points")
        if rows.ndim not in (1, 2) or not rows.size:
            raise ValueError(f"points must be a list of values or of rows, not of shape {rows.shape}.")
        rows = rows.reshape(len(rows), -1)
        if labels is not None and len(labels) != rows.shape[1]:
            raise ValueError(f"names has {len(labels)} entries, but points has {rows.shape[1]} columns.")
        given = np.ones(len(rows)) if weights is None else inputs.array(weights, "weights")
        whole = (given == np.round(given)).all() and (given >= 0).all() and given.any()
        shares = inputs.probabilities(given / given.sum() if whole else given, len(rows), "weights")
        self._measure = DesignMeasure(rows + 0.0, shares).distinct()  # adding 0.0 turns −0 into 0
        self._names, self._runs = labels, int(given.sum()) if whole else None
        if scheduled is not None:
            self._take_times_from(scheduled)

    def _take_times_from(self, scheduled: Scheduled) -> None:
        """Until now, the sampled predictor's column has held the number of each group's schedule."""
        axis = self._labels().index(scheduled.sampled)
        groups = Groups(axis, self.points, scheduled.series_at(self.points[:, axis]), self.weights)
        self._hold(groups, self._labels())

    def _hold(self, groups: Groups, predictors: tuple[str, ...]) -> None:
        self._sampling, self._measure = sampling.in_columns(groups, predictors)
        if (counts := self.counts) is not None:  # so that rounding in a sum cannot make equal designs differ
            self._measure = self._measure._replace(weights=counts / counts.sum())
        self._names = self._sampling.names
        self._categories = {name: codes for name, codes in self._categories.items() if name != self._sampled}

    @classmethod
    def _trusted(
        cls, measure: DesignMeasure, names: tuple[str, ...] | None, categories: Categories, runs: int | None = None
    ) -> Self:
        """From a solver, whose points and weights need no checks."""
        self = cls.__new__(cls)
        self._measure = DesignMeasure(measure.points + 0.0, measure.weights).distinct()
        self._names, self._categories, self._runs = names, categories, runs
        return self

    @classmethod
    def _of_groups(
        cls, groups: Groups, predictors: tuple[str, ...], categories: Categories, runs: int | None = None
    ) -> Self:
        """As `_trusted`, for whole protocols. Their times may come in any order, and ``runs`` counts subjects."""
        self = cls.__new__(cls)
        self._categories, self._runs = categories, runs
        self._hold(groups, predictors)
        return self

    @property
    def _sampled(self) -> str | None:
        """The predictor that has lists of times, if any has."""
        return None if self._sampling is None else self._sampling.sampled

    def _groups(self) -> Groups:
        """Of a design with lists of times, in the order of its own predictors."""
        assert self._sampling is not None
        return self._sampling.groups(self._measure)

    @property
    def points(self) -> Array:
        return _read_only(self._measure.points)

    @property
    def weights(self) -> Array:
        return _read_only(self._measure.weights)

    @property
    def counts(self) -> Array | None:
        return None if self._runs is None else np.round(self._runs * self.weights).astype(int)

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._names

    def run_sheet(self, rng: int | np.random.Generator | None = None) -> RunSheet:
        """One row for each run, in a random order within any blocks. The design must have `counts`.

        With lists of times there is one row for each sample, subject after subject, and the subjects are allotted to
        the groups at random.

        Examples
        --------
        >>> from icaopt import Design
        >>> len(Design({"dose": [0, 10]}, weights=[2, 3]).run_sheet(rng=1))
        5
        """
        if self._runs is None:
            raise ValueError("This design has shares, not runs. Make it exact first, with result.exact(n).")
        counts, shuffled = np.asarray(self.counts), np.random.default_rng(rng).permutation
        rows = self._runs if self._sampled is None else int(counts @ self._groups().sample_counts.sum(axis=1))
        if rows > MAX_SHEET_ROWS:
            kind = "runs" if self._sampled is None else "samples"
            raise ValueError(
                f"A run sheet may have {MAX_SHEET_ROWS:,} rows at most; this design has {rows:,} {kind}. "
                "Use to_dataframe(), which has one row for each setting, with its count."
            )
        if self._sampled is not None:
            allotted = shuffled(np.arange(len(self)).repeat(counts))
            subjects = by_subject(
                self._groups(), allotted, self._predictors(), self._categories, self._stated_categories()
            )
            subjects._digits, subjects._design = self._digits, self
            return subjects
        parts = [shuffled(part.points.repeat(np.asarray(part.counts), axis=0)) for part in self._blocks or [self]]
        sheet = RunSheet(self._labels(), np.concatenate(parts), self._categories, self._stated_categories())
        sheet._digits = self._digits
        if self._blocks:
            sheet._design = self
            sheet._blocks = [number for number, part in enumerate(parts, start=1) for _ in part]
        return sheet

    def to_dataframe(self) -> Any:
        """The settings as a pandas DataFrame, with their counts if there are any, and their weights.

        Lists of times take one column for each sample, as in `points`.

        Examples
        --------
        >>> from icaopt import Design
        >>> Design({"dose": [0, 10]}, weights=[1, 3]).to_dataframe()
           dose  count  weight
        0   0.0      1    0.25
        1  10.0      3    0.75
        """
        numbers, points, counts, weights = self._rows()
        labels = self._labels()
        if self._sampling is not None:
            labels, points = self._sampling.with_a_column_for_each_series(self._measure)
        columns: dict[str, Any] = tables.by_name(labels, points, self._categories)
        if numbers:
            columns = {tables.unused("block", columns): numbers} | columns
        for title, values in (("count", counts), ("weight", weights)):
            if values is not None:
                wanted = f"{title}s" if title in columns else title
                columns[tables.unused(wanted, columns)] = values
        return tables.as_dataframe(columns, self._stated_categories())

    def __len__(self) -> int:
        return len(self.weights)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        columns = self._columns()
        if self._sampled is not None:
            columns[self._sampled] = sampling.schedules_of(self._groups())
        return (*map(tuple, columns.values()), self.weights.tobytes(), *self._blocks)

    def __repr__(self) -> str:
        points = self.points.tolist() if self.names is None else self._columns()
        return f"Design({points}, weights={(self.weights if self.counts is None else self.counts).tolist()})"

    def __str__(self) -> str:
        return tables.as_text(self._table())

    def _repr_html_(self) -> str:
        return tables.as_html(self._table())

    def _labels(self) -> tuple[str, ...]:
        d = self.points.shape[1]
        return self.names or (("x",) if d == 1 else tuple(f"x{i + 1}" for i in range(d)))

    def _predictors(self) -> tuple[str, ...]:
        return self._labels() if self._sampling is None else self._sampling.predictors

    def _columns(self) -> dict[str, list[Any]]:
        """By predictor, as a user would type them."""
        if self._sampled is None:
            return tables.by_name(self._labels(), self.points, self._categories)
        groups = self._groups()
        times = [sampling.as_typed(schedule) for schedule in sampling.schedules_of(groups)]
        return tables.by_name(self._predictors(), groups.settings, self._categories) | {self._sampled: times}

    def _stated_categories(self) -> Categories:
        """The numbers of named levels, where they are more than an accident of the order of rows."""
        return {name: codes for name, codes in self._categories.items() if name not in self._numbered_here}

    def _as_input(self, what: str) -> InputTable:
        """Its points, without their weights."""
        settings = self.points if self._sampled is None else self._groups().settings
        table = InputTable.of_points(what, self._predictors(), settings, self._categories, self._stated_categories())
        if self._sampled is None:
            return table
        times = Column.of_cells(self._sampled, what, self._columns()[self._sampled])
        return replace(table, columns=[times if column.title == self._sampled else column for column in table.columns])

    def _readings(self) -> list[str]:
        """How it was read from a table, if anything was inferred."""
        if not (self._origin or self._remarks):
            return []
        unit = "run" if self._sampled is None else "subject"
        size = inputs.counted(len(self), "weight") if self._runs is None else inputs.counted(self._runs, unit)
        return ["; ".join([f"design: {size}{self._origin}", *self._remarks])]

    def _rows(self) -> tuple[list[int], Array, Array | None, Array]:
        """The block (an empty list without any), the point, the count and the weight of each row of its table."""
        if not self._blocks:
            return [], self.points, self.counts, self.weights
        numbers = [number for number, block in enumerate(self._blocks, start=1) for _ in range(len(block))]
        counts = np.concatenate([np.asarray(block.counts) for block in self._blocks])
        return numbers, np.concatenate([block.points for block in self._blocks]), counts, counts / counts.sum()

    def _table(self) -> tables.Table:
        numbers, points, counts, weights = self._rows()
        if self._sampling is None:
            table, counted = tables.settings(self._labels(), points, self._categories, self._digits), "count"
        else:
            table, counted = self._protocols(self._sampling), schedules.SUBJECT_COUNTS
        if numbers:
            table = tables.numbered(table, tables.unused("block", self._labels()), numbers)
        if counts is not None:
            table = tables.joined(table, counted, [str(count) for count in counts])
        return tables.joined(table, "weight", tables.shares(weights))

    def _protocols(self, columns: SampleColumns) -> tables.Table:
        """One row for each group: the times of each series, and then the other settings."""
        groups = self._groups()
        table: tables.Table = [[] for _ in range(len(self) + 1)]
        for number, lists in enumerate(zip(*sampling.schedules_of(groups), strict=True), start=1):
            title = columns.sampled if len(groups.series) == 1 else f"{columns.sampled} (response {number})"
            table = tables.joined(table, title, tables.lists_of_times(lists, self._digits))
        if not columns.others:
            return table
        settings = np.delete(groups.settings, groups.axis, axis=1)
        others = tables.settings(columns.others, settings, self._categories, self._digits)
        return [times + rest for times, rest in zip(table, others, strict=True)]


def _read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view
