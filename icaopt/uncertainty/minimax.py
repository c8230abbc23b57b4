"""Parameters that are only known to lie in a box."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.design import Design
from icaopt.domains import Box
from icaopt.uncertainty.base import ParameterSet, Uncertainty
from icaopt.uncertainty.worst_case_refiner import ParameterBox

MAX_GRID = 2_000_000


class Minimax(Uncertainty):
    """A box of parameter values, of which the worst counts.

    Parameters
    ----------
    theta : mapping
        A range ``(low, high)`` for each parameter, or a number to pin it.
    standardized : bool, optional
        Judge a design at each θ against the best design for that θ, and so maximise the least efficiency.
    n_grid : int, optional
        Count only a grid of this many equally spaced values for each range, ends included.
    local_design : callable, optional
        With ``standardized``, the locally optimal `Design` in closed form, as a function of the parameters
        by name. It only saves time.

    Examples
    --------
    >>> from icaopt import Minimax
    >>> Minimax({"a": 1, "b": (100, 500)}, standardized=True)
    Minimax(theta={'a': (1.0, 1.0), 'b': (100.0, 500.0)}, standardized=True)
    """

    def __init__(
        self,
        theta: Mapping[str, Any],
        standardized: bool = False,
        n_grid: int | None = None,
        *,
        local_design: Callable[..., Design] | None = None,
    ) -> None:
        self._theta = {
            name: inputs.interval(
                (value, value) if inputs.is_number(value) else value, f"theta[{name!r}]", " or a number"
            )
            for name, value in inputs.named(theta, "theta", '{"a": (0, 1), "b": 2}').items()
        }
        self._standardized = inputs.flag(standardized, "standardized")
        self._n_grid = None if n_grid is None else inputs.integer(n_grid, "n_grid", 2)
        free = sum(low < high for low, high in self._theta.values())
        if self._n_grid is not None and self._n_grid**free > MAX_GRID:
            raise ValueError(
                f"n_grid={n_grid} on {free} ranges exceeds the limit of {MAX_GRID:,} grid points. "
                "Use a smaller n_grid, or leave it out to search the continuous box."
            )
        if local_design is not None and not (callable(local_design) and standardized):
            raise ValueError("local_design must be a function of the parameters, and needs standardized=True.")
        self._local_design = local_design
        self._title = "Standardized maximin" if standardized else "Minimax"
        self._combined = "worst case against the best of" if standardized else "worst case of"

    def _options(self) -> dict[str, Any]:
        return {
            "theta": self._theta,
            "standardized": self._standardized or None,
            "n_grid": self._n_grid,
            "local_design": self._local_design,
        }

    def _parameter_set(self, names: tuple[str, ...]) -> ParameterSet:
        inputs.order(list(self._theta), names, "theta", "parameter")
        lower, upper = np.array([self._theta[name] for name in names]).T
        box = Box.of_ranges(lower, upper)
        if self._n_grid is not None:
            lines = [np.unique(np.linspace(low, high, self._n_grid)) for low, high in zip(lower, upper, strict=True)]
            box = Box(lines, np.zeros(len(names), bool))
        return ParameterBox(names, box, self._standardized)

    def _unstandardized(self) -> "Minimax":
        return Minimax(self._theta, n_grid=self._n_grid)
