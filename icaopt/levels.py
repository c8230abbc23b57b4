"""The values that one predictor can take: a range, or a list of levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array


class Levels:
    """The only values that a predictor can take.

    With levels for every predictor the points are fixed, and only the weights are optimised.

    Parameters
    ----------
    values : sequence of numbers, sequence of names, or mapping of name to number
        Names are numbered from 0 in the order given. A formula tests for one with ``(drug == 'B')``.

    Examples
    --------
    >>> from icaopt import Levels
    >>> Levels([50, 0, 25])
    Levels([0.0, 25.0, 50.0])
    >>> Levels(["placebo", "drug"]).values
    array([0., 1.])
    """

    def __init__(self, values: Any) -> None:
        self._codes: dict[str, float] = {}
        self._nominal = inputs.is_text(values) and not isinstance(values, Mapping)
        if self._nominal:
            values = {
                str(name): code
                for code, name in enumerate(dict.fromkeys(sorted(values) if isinstance(values, set) else values))
            }
        if isinstance(values, Mapping):
            self._codes = {
                name: inputs.number(v, f"Levels[{name!r}]") for name, v in inputs.named(values, "Levels", "").items()
            }
            values = list(self._codes.values())
            if len(set(values)) < len(values):
                raise ValueError("Two named levels have the same number; give each its own.")
        levels = inputs.array(values, "Levels")
        if levels.ndim != 1 or not levels.size:
            raise ValueError(f"Levels takes a flat list of one or more numbers or names; got shape {levels.shape}.")
        self._values = np.unique(levels)

    @property
    def values(self) -> Array:
        """The levels' numbers, sorted and distinct."""
        return self._values.copy()

    def _options(self) -> dict[str, Any]:
        return {"values": list(self._codes) if self._nominal else self._codes or self._values.tolist()}

    def __repr__(self) -> str:
        return f"Levels({self._options()['values']})"


Factor = tuple[float, float] | Levels


def as_factor(value: Any, what: str) -> Factor:
    if isinstance(value, Levels):
        return value
    if inputs.is_number(value):
        return Levels([inputs.number(value, what)])
    if inputs.is_text(value):
        raise TypeError(f"{what} holds text. For named levels write Levels({list(value)}); a range takes numbers.")
    low, high = inputs.interval(value, what, ", or Levels([...]) for a list of values")
    return (low, high) if low < high else Levels([low])
