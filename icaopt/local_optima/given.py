"""Local optima that take no search: those from theory, and those from the user's formula."""

from collections.abc import Callable, Sequence

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.domains.measures import DesignMeasure
from icaopt.local_optima.searched import SearchedOptima
from icaopt.objective import LocalOptima
from icaopt.objective.information_term import ModelCriterion
from icaopt.tolerances import validity


class KnownOptima(LocalOptima):
    """The same value at every parameter vector."""

    are_costly = False

    def __init__(self, value: float) -> None:
        self._value = value

    def values(self, theta: Array) -> Array:
        return np.full(theta.shape[1], self._value)

    def largest_gap(self, theta: Array) -> float:
        return 0.0


class StatedOptima(LocalOptima):
    """The values of the user's ``local_design``. The first few are held against a search; the rest are trusted."""

    are_costly = False

    def __init__(
        self, criterion: ModelCriterion, design_at: Callable[[Array], DesignMeasure], names: Sequence[str]
    ) -> None:
        self._criterion = criterion
        self._design_at = design_at
        self._names = names
        self._searched = SearchedOptima(criterion)
        self._values: dict[bytes, float] = {}

    def values(self, theta: Array) -> Array:
        for node in theta.T:
            if node.tobytes() not in self._values:
                self._values[node.tobytes()] = self._checked_value(node)
        return np.array([self._values[node.tobytes()] for node in theta.T])

    def largest_gap(self, theta: Array) -> float:
        return 0.0

    def _checked_value(self, node: Array) -> float:
        objective, design = self._criterion.at(node[:, None]), self._design_at(node)
        value = objective.value(design)
        is_plausible = np.isfinite(value)
        if is_plausible and len(self._values) < validity.LOCAL_DESIGN_CHECKS:
            slack = validity.LOCAL_DESIGN_SLACK * objective.trace_gm(design, value)
            is_plausible = value <= self._searched.values(node[:, None])[0] + slack
        if not is_plausible:
            raise ValueError(
                f"local_design does not give the locally optimal design at {inputs.describe(self._names, node)}. "
                "Correct it, or leave it out."
            )
        return value
