"""Where one can measure: ranges, lists of levels, or a table of allowed settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.inputs import Array
from icaopt.region import Region


class Levels:
    """The only values that a predictor can take.

    With levels for every predictor the points are fixed, and only the weights are optimised.

    Examples
    --------
    >>> from icaopt import Levels
    >>> Levels([50, 0, 25])
    Levels([0.0, 25.0, 50.0])
    """

    def __init__(self, values: ArrayLike) -> None:
        levels = inputs.array(values, "Levels")
        if levels.ndim != 1 or not levels.size:
            raise ValueError(f"Levels takes a flat list of one or more numbers; got shape {levels.shape}.")
        self._values = np.unique(levels)

    @property
    def values(self) -> Array:
        """The levels, sorted and distinct."""
        return self._values.copy()

    def __repr__(self) -> str:
        return f"Levels({self._values.tolist()})"


class Space:
    """A design space. A plain dict of ranges and `Levels` is accepted wherever a `Space` is.

    Parameters
    ----------
    factors : mapping, optional
        For each predictor a range ``(low, high)``, `Levels`, or a number that holds it fixed.
    candidates : mapping of columns or DataFrame, optional
        A table of the only settings allowed, in place of ``factors``.

    Examples
    --------
    >>> from icaopt import Levels, Space
    >>> Space({"dose": (0, 100), "day": Levels([1, 7])}).names
    ('dose', 'day')
    >>> Space(candidates={"dose": [0, 50, 50], "day": [1, 1, 7]})
    Space(candidates=<3 settings of dose, day>)
    """

    def __init__(self, factors: Mapping[str, Any] | None = None, *, candidates: Any = None) -> None:
        if (factors is None) == (candidates is None):
            raise TypeError("Space takes either factors, as in {'x': (0, 1)}, or candidates=, not both.")
        self._table: Array | None = None
        self._factors: dict[str, tuple[float, float] | Levels] = {}
        if factors is None:
            self._names, table = inputs.columns(candidates, "candidates")
            self._table = np.unique(table, axis=0)
        else:
            given = inputs.named(factors, "space", '{"x": (0, 1)}')
            self._factors = {name: _factor(name, value) for name, value in given.items()}
            self._names = tuple(given)

    @property
    def names(self) -> tuple[str, ...]:
        """The predictors, in the order given."""
        return self._names

    def __repr__(self) -> str:
        if self._table is not None:
            return f"Space(candidates=<{len(self._table)} settings of {', '.join(self.names)}>)"
        return f"Space({self._factors!r})"


def _factor(name: str, value: Any) -> tuple[float, float] | Levels:
    if isinstance(value, Levels):
        return value
    if inputs.is_number(value):
        return Levels([inputs.number(value, f"space[{name!r}]")])
    low, high = inputs.interval(value, f"space[{name!r}]", ", or Levels([...]) for a list of values")
    return (low, high) if low < high else Levels([low])


def as_space(space: Space | Mapping[str, Any]) -> Space:
    return space if isinstance(space, Space) else Space(space)


def as_region(space: Space, predictors: Sequence[str], what: str = "space", rest: Region | None = None) -> Region:
    """The space as plain arrays, in the order of the model's predictors. ``rest`` supplies those it leaves out."""
    given = dict(space._factors)
    if rest is not None and rest.table is None and space._table is None:
        inputs.require_known(given, predictors, what, "predictor")
        for name, marks, continuous in zip(predictors, rest.knots, rest.continuous, strict=True):
            given.setdefault(name, (marks[0], marks[-1]) if continuous else Levels(marks))
    columns = inputs.order(tuple(given) or space.names, predictors, what, "predictor")
    if space._table is not None:
        return Region.of_table(space._table[:, columns])
    factors = [given[name] for name in predictors]
    knots = [f.values if isinstance(f, Levels) else np.array(f) for f in factors]
    return Region(knots, np.array([not isinstance(f, Levels) for f in factors]))
