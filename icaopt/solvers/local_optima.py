"""The locally optimal value at any parameter vector: from theory, from the user's formula, or by a search."""

from collections.abc import Callable, Sequence

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import FixedNodes, LocalOptima, Objective
from icaopt.polish.iterate import Iterate
from icaopt.polish.reduction import fewer_points
from icaopt.polish.refiner import LocalRefiner
from icaopt.polish.smoothing import LADDER
from icaopt.tolerances import validity

ObjectiveAt = Callable[[Array], Objective]  # from one node, (parameter, 1)

TOLERANCE = 2e-5  # of each local problem; the gap that is left is charged to the bound
START_POINTS_PER_PARAMETER = 3  # and twice that in several predictors


class KnownOptima(LocalOptima):
    """The same value at every parameter vector."""

    are_costly = False

    def __init__(self, value: float) -> None:
        self._value = value

    def values(self, theta: Array) -> Array:
        return np.full(theta.shape[1], self._value)

    def largest_gap(self, theta: Array) -> float:
        return 0.0


class SearchedOptima(LocalOptima):
    """Solves each local problem once.

    Each starts from the design for the nearest parameters so far, which saves most of the work. So a value can
    depend on earlier calls, though only within its own gap.
    """

    are_costly = True

    def __init__(self, objective_at: ObjectiveAt) -> None:
        self._objective_at = objective_at
        self._values: dict[bytes, float] = {}
        self._gaps: dict[bytes, float] = {}
        self._solved: list[tuple[Array, DesignMeasure]] = []

    def values(self, theta: Array) -> Array:
        for node in theta.T:
            if node.tobytes() not in self._values:
                self._solve(node)
        return np.array([self._values[node.tobytes()] for node in theta.T])

    def largest_gap(self, theta: Array) -> float:
        return max(self._gaps[node.tobytes()] for node in theta.T)

    def _solve(self, node: Array) -> None:
        objective = self._objective_at(node[:, None])
        iterate = Iterate(self._start(objective, node), objective)
        LocalRefiner(FixedNodes(objective), TOLERANCE).polish_and_add_points(iterate)
        self._solved.append((node, fewer_points(objective, iterate.design)))
        self._gaps[node.tobytes()] = iterate.last_gap
        self._values[node.tobytes()] = iterate.value

    def _start(self, objective: Objective, node: Array) -> DesignMeasure:
        def smoothed_value(design: DesignMeasure) -> float:
            return objective.value(design, LADDER[0])

        domain = objective.domain
        start = DesignMeasure.uniform(domain.sample(START_POINTS_PER_PARAMETER * len(node) * min(domain.dimension, 2)))
        if self._solved:
            known = np.array([theta for theta, _ in self._solved])
            distances = (np.abs(known - node) / (np.ptp([*known, node], axis=0) + TINY)).sum(axis=1)
            _, nearest = self._solved[distances.argmin()]
            start = min(start, nearest, key=smoothed_value)
        return start if np.isfinite(smoothed_value(start)) else objective.reference_design


class StatedOptima(LocalOptima):
    """The values of the user's ``local_design``. The first few are held against a search; the rest are trusted."""

    are_costly = False

    def __init__(
        self, objective_at: ObjectiveAt, design_at: Callable[[Array], DesignMeasure], names: Sequence[str]
    ) -> None:
        self._objective_at = objective_at
        self._design_at = design_at
        self._names = names
        self._searched = SearchedOptima(objective_at)
        self._values: dict[bytes, float] = {}

    def values(self, theta: Array) -> Array:
        for node in theta.T:
            if node.tobytes() not in self._values:
                self._values[node.tobytes()] = self._checked_value(node)
        return np.array([self._values[node.tobytes()] for node in theta.T])

    def largest_gap(self, theta: Array) -> float:
        return 0.0

    def _checked_value(self, node: Array) -> float:
        objective, design = self._objective_at(node[:, None]), self._design_at(node)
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
