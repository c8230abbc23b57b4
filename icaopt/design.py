"""A design: where to measure, and what share of the observations to take there."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs, tables
from icaopt.inputs import Array


class Support(NamedTuple):
    """Points and weights as the solvers pass them around: unchecked, unsorted and unnamed."""

    points: Array  # (k, d)
    weights: Array  # (k,)

    def subset(self, keep: Any) -> "Support":
        return Support(self.points[keep], self.weights[keep] / self.weights[keep].sum())

    def mixed(self, other: "Support", share: float) -> "Support":
        """The design that takes ``share`` of its observations from ``other``."""
        weights = np.concatenate([(1 - share) * self.weights, share * other.weights])
        return Support(np.concatenate([self.points, other.points]), weights)

    def distinct(self) -> "Support":
        """Sorted, with the weights of equal points added up."""
        order = np.lexsort(self.points.T[::-1])
        points = self.points[order]
        first = np.flatnonzero(np.append(True, (points[1:] != points[:-1]).any(axis=1)))
        return Support(points[first], np.add.reduceat(self.weights[order], first))

    @classmethod
    def even(cls, points: Array) -> "Support":
        return cls(points, np.full(len(points), 1 / len(points)))


class Design:
    """Settings of the predictors, each with its share of the observations.

    Parameters
    ----------
    points : array_like or mapping
        A list of values for one predictor; one row a point for several; or columns by name (a dict or a
        DataFrame). Rows are sorted, and equal rows become one with their weights added.
    weights : array_like, optional
        Shares that sum to 1 up to rounding, or whole counts. Equal by default.
    names : sequence of str, optional
        The predictor of each column. Without names, columns follow the order of the model's predictors.

    Attributes
    ----------
    points : ndarray, shape (k, d)
    weights : ndarray, shape (k,)
    names : tuple of str or None

    Examples
    --------
    >>> from icaopt import Design
    >>> print(Design({"dose": [10, 0]}, weights=[1, 3]))
    dose  weight
       0  0.7500
      10  0.2500
    """

    def __init__(
        self, points: Any, weights: ArrayLike | None = None, *, names: str | Iterable[str] | None = None
    ) -> None:
        labels = None if names is None else inputs.names(names, "names")
        if inputs.is_named(points) and getattr(points, "ndim", 2) == 2:
            if labels is not None:
                raise ValueError("points already names its columns; leave names= out.")
            labels, points = inputs.columns(points, "points")
        rows = inputs.array(points, "points")
        if rows.ndim not in (1, 2) or not rows.size:
            raise ValueError(f"points must be a list of values or of rows, not of shape {rows.shape}.")
        rows = rows.reshape(len(rows), -1)
        if labels is not None and len(labels) != rows.shape[1]:
            raise ValueError(f"names has {len(labels)} entries, but points has {rows.shape[1]} columns.")
        self._support = Support(rows + 0.0, _shares(weights, len(rows))).distinct()  # + 0.0 turns −0 into 0
        self._names = labels

    @classmethod
    def _trusted(cls, support: Support, names: tuple[str, ...]) -> "Design":
        """From a solver, whose points and weights need no checks."""
        self = cls.__new__(cls)
        self._support, self._names = Support(support.points + 0.0, support.weights).distinct(), names
        return self

    @property
    def points(self) -> Array:
        return _read_only(self._support.points)

    @property
    def weights(self) -> Array:
        return _read_only(self._support.weights)

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._names

    def __len__(self) -> int:
        return len(self.weights)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and all(map(np.array_equal, self._support, other._support))

    def __hash__(self) -> int:
        return hash((self.points.tobytes(), self.weights.tobytes()))

    def __repr__(self) -> str:
        names = f", names={self.names!r}" if self.names else ""
        return f"Design({self.points.tolist()}, weights={self.weights.tolist()}{names})"

    def __str__(self) -> str:
        return tables.as_text(self._table())

    def _repr_html_(self) -> str:
        return tables.as_html(self._table())

    def _table(self) -> tables.Table:
        d = self.points.shape[1]
        names = self.names or (["x"] if d == 1 else [f"x{i + 1}" for i in range(d)])
        return tables.weighted(names, self.points, self.weights, "weight")


def _read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view


def _shares(weights: ArrayLike | None, count: int) -> Array:
    values = np.ones(count) if weights is None else inputs.array(weights, "weights")
    if (values == np.round(values)).all() and (values >= 0).all() and values.any():
        values = values / values.sum()
    return inputs.probabilities(values, count, "weights")
