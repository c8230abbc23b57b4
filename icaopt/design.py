"""A design: where to measure, and what share of the observations to take there."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.domains.measures import DesignMeasure
from icaopt.errors import warn_of_ambiguity
from icaopt.inputs import Categories, Column, InputTable
from icaopt.inputs.columns import folded
from icaopt.inputs.settings import LevelNames, read_all_columns, read_settings
from icaopt.outputs import tables
from icaopt.run_sheet import RunSheet

MAX_SHEET_ROWS = 5_000_000
TALLY_NAMES = ("count", "proportion")  # of the Series that pandas' value_counts returns


class Design:
    """Settings of the predictors, each with its share of the observations.

    Parameters
    ----------
    points : array_like or mapping
        A list of values for one predictor; one row a point for several; or columns by name (a dict or a
        data frame), which may hold the names of levels. Rows are sorted, and equal rows become one.
    weights : array_like, optional
        Shares that sum to 1 up to rounding, or whole counts. By default each row counts once.
    names : sequence of str, optional
        The predictor of each column. Without names, columns follow the order of the model's predictors.

    Attributes
    ----------
    points : ndarray, shape (k, d)
        A named level appears as its number.
    weights : ndarray, shape (k,)
    counts : ndarray of int, shape (k,), or None
        The runs at each point, unless the design was given as shares.
    names : tuple of str or None

    Examples
    --------
    >>> from icaopt import Design
    >>> print(Design({"dose": [10, 0]}, weights=[0.25, 0.75]))
    dose  weight
       0  0.7500
      10  0.2500
    >>> Design([0, 10, 0]).counts
    array([2, 1])
    """

    _numbered_here: frozenset[str] = frozenset()  # predictors whose levels were numbered in order of appearance
    _remarks: tuple[str, ...] = ()  # on what was inferred in reading it from a table
    _blocks: tuple["Design", ...] = ()  # the runs of each, if it has any
    _digits = tables.DIGITS  # with which its settings are printed
    _origin = ""  # of its counts or weights, if a column gave them

    def __init__(
        self, points: Any, weights: ArrayLike | None = None, *, names: str | Iterable[str] | None = None
    ) -> None:
        labels = None if names is None else inputs.names(names, "names")
        self._categories: Categories = {}
        if inputs.is_table(points):
            if labels is not None:
                raise ValueError("points already names its columns; leave names= out.")
            table = inputs.read_table(points, "points")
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

    @classmethod
    def _trusted(
        cls, measure: DesignMeasure, names: tuple[str, ...] | None, categories: Categories, runs: int | None = None
    ) -> Self:
        """From a solver, whose points and weights need no checks."""
        self = cls.__new__(cls)
        self._measure = DesignMeasure(measure.points + 0.0, measure.weights).distinct()
        self._names, self._categories, self._runs = names, categories, runs
        return self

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

        Examples
        --------
        >>> from icaopt import Design
        >>> len(Design({"dose": [0, 10]}, weights=[2, 3]).run_sheet(rng=1))
        5
        """
        if self._runs is None:
            raise ValueError("This design has shares, not runs. Make it exact first, with result.exact(n).")
        if self._runs > MAX_SHEET_ROWS:
            raise ValueError(
                f"A run sheet may have {MAX_SHEET_ROWS:,} rows at most; this design has {self._runs:,} runs. "
                "Use to_dataframe(), which has one row for each setting, with its count."
            )
        shuffled = np.random.default_rng(rng).permutation
        parts = [shuffled(part.points.repeat(np.asarray(part.counts), axis=0)) for part in self._blocks or [self]]
        sheet = RunSheet(self._labels(), np.concatenate(parts), self._categories, self._stated_categories())
        sheet._digits = self._digits
        if self._blocks:
            sheet._in_blocks = self
            sheet._blocks = [number for number, part in enumerate(parts, start=1) for _ in part]
        return sheet

    def to_dataframe(self) -> Any:
        """The settings as a pandas DataFrame, with their counts if there are any, and their weights.

        Examples
        --------
        >>> from icaopt import Design
        >>> Design({"dose": [0, 10]}, weights=[1, 3]).to_dataframe()
           dose  count  weight
        0   0.0      1    0.25
        1  10.0      3    0.75
        """
        numbers, points, counts, weights = self._rows()
        columns: dict[str, Any] = tables.by_name(self._labels(), points, self._categories)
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
        return (*map(tuple, self._columns().values()), self.weights.tobytes(), *self._blocks)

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

    def _columns(self) -> dict[str, list[Any]]:
        return tables.by_name(self._labels(), self.points, self._categories)

    def _stated_categories(self) -> Categories:
        """The numbers of named levels, where they are more than an accident of the order of rows."""
        return {name: codes for name, codes in self._categories.items() if name not in self._numbered_here}

    def _as_input(self, what: str) -> InputTable:
        """Its points, without their weights."""
        return InputTable.of_points(what, self._labels(), self.points, self._categories, self._stated_categories())

    def _readings(self) -> list[str]:
        """How it was read from a table, if anything was inferred."""
        if not (self._origin or self._remarks):
            return []
        size = inputs.counted(len(self), "weight") if self._runs is None else inputs.counted(self._runs, "run")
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
        table = tables.settings(self._labels(), points, self._categories, self._digits)
        if numbers:
            table = tables.numbered(table, tables.unused("block", self._labels()), numbers)
        if counts is not None:
            table = tables.joined(table, "count", [str(count) for count in counts])
        return tables.joined(table, "weight", tables.shares(weights))


def _read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view


def as_design(given: Any, predictors: Sequence[str], what: str, known: LevelNames, *, of_runs: bool = False) -> Design:
    """From a `Design`, a result, a run sheet, a table or bare runs. With ``of_runs``, no column holds shares."""
    if isinstance(given, RunSheet) and given._in_blocks is not None:
        return as_design(given._in_blocks, predictors, what, known)
    if isinstance(given, RunSheet):
        return _from_table(given._as_input(what), None, predictors, known, of_runs)
    if _is_tally(given, predictors):
        if None in given.index.names:
            return as_design(Design(list(given.index), given.to_numpy()), predictors, what, known)
        given = given.to_frame(given.name or "count")
    if inputs.is_table(given):
        if isinstance(given, dict) and given and all(map(inputs.is_number, given)):
            raise TypeError(f"{what} maps settings to numbers; write Design(list(it), weights=list(it.values())).")
        return _from_table(inputs.read_table(given, what), None, predictors, known, of_runs)

    given = given if hasattr(given, "__len__") else getattr(given, "design", given)
    if isinstance(given, str) or not hasattr(given, "__len__"):
        raise TypeError(f"{what} must be a Design, as in Design([0, 1, 2]); got {given!r:.80}.")
    design = given if isinstance(given, Design) else Design(given)
    brings_loose_names = known.categories is None and design._numbered_here
    if design.names is None or (set(design.names) == set(predictors) and not brings_loose_names):
        return design
    amounts = design.weights if design.counts is None else design.counts
    return _from_table(design._as_input(what), amounts, predictors, known, of_runs)


def _is_tally(given: Any, predictors: Sequence[str]) -> bool:
    """Whether it is a Series of counts with the settings in its index, as from `value_counts` or `groupby`."""
    if not hasattr(type(given), "loc") or given.ndim != 1:
        return False
    titles = {folded(str(title)) for title in given.index.names}
    is_indexed_by_settings = all(folded(name) in titles for name in predictors)
    return given.name in TALLY_NAMES or (is_indexed_by_settings and given.name not in predictors)


def _from_table(
    table: InputTable, amounts: Array | None, predictors: Sequence[str], known: LevelNames, of_runs: bool
) -> Design:
    """``amounts`` are those that the rows have already."""
    points, categories, numbered_here, tally = read_settings(table, predictors, known, shares_allowed=not of_runs)
    if tally.amounts is not None:
        amounts = tally.amounts if amounts is None else amounts * tally.amounts
    design = Design(points, amounts, names=predictors)
    design._categories = {name: categories[name] for name in predictors if name in categories}
    design._numbered_here, design._remarks, design._origin = numbered_here, tuple(tally.remarks), tally.origin
    return design


def in_order(
    design: Design, predictors: Sequence[str], what: str, categories: Categories | None = None
) -> DesignMeasure:
    """The points that have weight, in the order of ``predictors``, with named levels numbered by ``categories``."""
    if design._blocks:
        warn_of_ambiguity(
            f"{what} has blocks, which are passed over here; problem.value, efficiency and precision allow for them. "
            "To mean the runs without their blocks, give design.to_dataframe()."
        )
    if design.names is None and design.points.shape[1] != len(predictors):
        raise ValueError(
            f"{what} has {design.points.shape[1]} value(s) for each point, but the model's predictors are "
            f"{', '.join(predictors)}. Give one row for each point, or columns by name."
        )
    points = design.points[:, inputs.order(design.names or predictors, predictors, what, "predictor")]
    if categories is not None and design.names is not None:
        points = recoded(points, predictors, design._categories, categories, what)
    return DesignMeasure(points, design.weights.copy()).subset(design.weights > 0)


def recoded(points: Array, predictors: Sequence[str], old: Categories, new: Categories, what: str) -> Array:
    """Points whose named levels are numbered by ``old``, with the numbers of ``new``."""
    points = points.copy()
    for axis, name in enumerate(predictors):
        if old.get(name) != new.get(name):
            column = Column.of_codes(name, what, points[:, axis], old.get(name))
            points[:, axis] = column.as_read(new.get(name))
    return points
