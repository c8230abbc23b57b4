"""The locally optimal value at any parameter vector, against which a standardized criterion is measured."""

from collections.abc import Callable

import numpy as np

from icaopt import inputs
from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.solvers.clock import Clock
from icaopt.solvers.improve import LADDER, Draft, Improver
from icaopt.solvers.shape import Shape
from icaopt.solvers.tidy import fewer_points
from icaopt.uncertainty.objective import Objective
from icaopt.uncertainty.scenarios import Scenarios, equally_likely


class Optima:
    """Solves each local problem once, starting from the best of the designs found for nearby parameters."""

    def __init__(self, closed_form: Callable[[Array], Support] | None) -> None:
        self.closed_form = closed_form
        self.values: dict[bytes, float] = {}
        self.gaps: dict[bytes, float] = {}
        self.solved: list[tuple[Array, Support]] = []

    def __call__(self, objective: Objective, theta: Array) -> Array:
        for node in theta.T:
            if node.tobytes() not in self.values:
                self.values[node.tobytes()] = self._value(objective.at(equally_likely(node[:, None])), node)
        return np.array([self.values[node.tobytes()] for node in theta.T])

    def doubt(self, theta: Array) -> float:
        """The share by which the true optimum at any of these nodes may be better than the one found."""
        return 0.0 if self.closed_form else max(self.gaps.get(node.tobytes(), 0.0) for node in theta.T)

    def _value(self, local: Objective, node: Array) -> float:
        if self.closed_form is None:
            return local.rule.local_optimum or self._solve(local, node)
        design = self.closed_form(node)
        value = local.value(design)
        if not np.isfinite(value) or (
            len(self.values) < 3 and value > self._solve(local, node) + 1e-4 * local.mass(design, value)
        ):
            place = inputs.describe(local.experiment.model.parameters, node)
            raise ValueError(
                f"local_design does not give the locally optimal design at {place}. Correct it, or leave it out."
            )
        return value

    def _solve(self, local: Objective, node: Array) -> float:
        start = Support.even(local.region.spread(3 * len(node) * min(local.region.dimension, 2)))
        if self.solved:
            known = np.array([theta for theta, _ in self.solved])
            distance = (np.abs(known - node) / (np.ptp([*known, node], axis=0) + 1e-300)).sum(axis=1)
            start = min(start, self.solved[distance.argmin()][1], key=lambda design: local.value(design, LADDER[0]))
        if not np.isfinite(local.value(start, LADDER[0])):
            start = local.experiment.spread
        draft = Draft(start, local)
        Improver(Scenarios(), Shape(), np.inf, 2e-5, Clock()).improve(draft)
        self.gaps[node.tobytes()] = draft.gap
        self.solved.append((node, fewer_points(local, draft.design)))
        return draft.value
