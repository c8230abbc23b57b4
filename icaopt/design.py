"""A design: where to measure, and what share of the observations to take there."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.domains.measures import DesignMeasure
from icaopt.inputs import Categories
from icaopt.outputs import tables
from icaopt.run_sheet import RunSheet

SHARES = ("count", "counts", "weight", "weights")  # the columns of a table that give its rows' shares
LIKE_COUNTS = ("n", "reps", "replicates", "runs", "freq", "frequency", "size")  # these may mean something else


class Design:
    """Settings of the predictors, each with its share of the observations.

    Parameters
    ----------
    points : array_like or mapping
        A list of values for one predictor; one row a point for several; or columns by name (a dict or a
        DataFrame), which may hold the names of levels. Rows are sorted, and equal rows become one.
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

    def __init__(
        self, points: Any, weights: ArrayLike | None = None, *, names: str | Iterable[str] | None = None
    ) -> None:
        labels = None if names is None else inputs.names(names, "names")
        self._categories: Categories = {}
        if inputs.is_table(points):
            if labels is not None:
                raise ValueError("points already names its columns; leave names= out.")
            labels, points, self._categories = inputs.coded_columns(points, "points")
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
        """One row for each run, in a random order. The design must have `counts`.

        Examples
        --------
        >>> from icaopt import Design
        >>> len(Design({"dose": [0, 10]}, weights=[2, 3]).run_sheet(rng=1))
        5
        """
        if self.counts is None:
            raise ValueError("This design has shares, not runs. Make it exact first, with result.exact(n).")
        runs = np.random.default_rng(rng).permutation(self.points.repeat(self.counts, axis=0))
        return RunSheet(self._labels(), runs, self._categories)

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
        columns: dict[str, Any] = self._columns()
        for title, values in (("count", self.counts), ("weight", self.weights)):
            if values is not None:
                wanted = f"{title}s" if title in columns else title
                columns[tables.unused(wanted, columns)] = values
        return tables.as_dataframe(columns)

    def __len__(self) -> int:
        return len(self.weights)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        return (*map(tuple, self._columns().values()), self.weights.tobytes())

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

    def _table(self) -> tables.Table:
        table = tables.settings(self._labels(), self.points, self._categories)
        if self.counts is not None:
            table = tables.joined(table, "count", [str(count) for count in self.counts])
        return tables.joined(table, "weight", tables.shares(self.weights))


def _read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view


def as_design(given: Any, predictors: Sequence[str], what: str, spare_columns: bool = False) -> Design:
    """A `Design`, a result's design, or bare runs; a table's column "count" or "weight" gives their shares.

    In a run sheet, which has a column "run", and with ``spare_columns``, columns that are no predictor are passed over.
    """
    if getattr(given, "name", None) in ("count", "proportion") and hasattr(given, "reset_index"):
        given = given.rename("count")  # from value_counts(), with the settings in its index
        return (
            Design(list(given.index), given.to_numpy())
            if None in given.index.names
            else as_design(given.reset_index(), predictors, what)
        )
    if inputs.is_table(given):
        if all(map(inputs.is_number, given.keys())):
            raise TypeError(f"{what} maps settings to numbers; write Design(list(it), weights=list(it.values())).")
        data = inputs.named(given, what, '{"x": [1, 2]}')
        others = [name for name in data if name not in predictors]
        shares = [name for name in SHARES if name in others]
        for name in others:
            if name.lower() in SHARES + LIKE_COUNTS and not shares:
                raise ValueError(
                    f"{what} has a column {name!r}. If it holds numbers of runs, name it 'count'; if not, drop it."
                )
        spare = (spare_columns or "run" in others) and set(predictors) <= data.keys()
        dropped = others if spare else {"run", *shares}.intersection(others)
        columns = {name: column for name, column in data.items() if name not in dropped}
        return Design(columns, data[shares[0]] if shares else None)
    given = getattr(given, "design", given)
    if isinstance(given, str) or not hasattr(given, "__len__"):
        raise TypeError(f"{what} must be a Design, as in Design([0, 1, 2]); got {given!r:.80}.")
    return given if isinstance(given, Design) else Design(given)


def in_order(
    design: Design, predictors: Sequence[str], what: str, categories: Categories | None = None
) -> DesignMeasure:
    """The points that have weight, in the order of ``predictors``, with named levels numbered by ``categories``."""
    if design.names is None and design.points.shape[1] != len(predictors):
        raise ValueError(
            f"{what} has {design.points.shape[1]} value(s) for each point, but the model's predictors are "
            f"{', '.join(predictors)}. Give one row for each point, or columns by name."
        )
    points = design.points[:, inputs.order(design.names or predictors, predictors, what, "predictor")]
    if categories is not None:
        points = recoded(points, predictors, design._categories, categories, what)
    return DesignMeasure(points, design.weights.copy()).subset(design.weights > 0)


def recoded(points: Array, predictors: Sequence[str], old: Categories, new: Categories, what: str) -> Array:
    """Points whose named levels are numbered by ``old``, with the numbers of ``new``."""
    points = points.copy()
    for axis, name in enumerate(predictors):
        if name in old:
            levels, known = tables.level_names(points[:, axis], old[name]), new.get(name, {})
            for level in set(levels) - known.keys():
                hint = inputs.suggestion(level, known) if known else " In the space it takes numbers."
                raise ValueError(f"{what} has the level {level!r} of {name}, which the space does not.{hint}")
            points[:, axis] = [known[level] for level in levels]
    return points
