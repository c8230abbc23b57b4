"""The times at which a formula bends or jumps: where a comparison, a max or a floor in it switches.

They are exact for terms that are linear in the time between the steps of any floor, as those of doses and lags are.
They tell a search where to look, and a slipping sample where to stop. No design's value depends on them.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from icaopt.arrays import Array
from icaopt.domains import Events
from icaopt.information.evaluator import InformationEvaluator
from icaopt.tolerances import validity

if TYPE_CHECKING:
    from icaopt.formulas.inner import Switches

MOST_STEPS = 400  # of one floor
MARGIN = 1e-12  # share of the largest time


@dataclass(frozen=True, eq=False)
class FormulaEvents(Events):
    switches: tuple["Switches", ...]
    theta: Array  # (parameter, node)
    start: float
    end: float

    def at(self, points: Array) -> tuple[Array, Array]:
        found = [self._of(switches, points, node) for switches in self.switches for node in self.theta.T]
        margin = MARGIN * max(abs(self.start), abs(self.end))
        times = np.sort(np.hstack(found), axis=1)
        is_repeat = np.diff(times, axis=1, prepend=-np.inf) <= margin
        times = np.sort(np.where(is_repeat, np.inf, times), axis=1)
        times = times[:, np.isfinite(times).any(axis=0)]
        return times, np.full(times.shape, margin)

    def _of(self, switches: "Switches", points: Array, node: Array) -> Array:
        def terms(times: Array) -> Array:
            """(term, point, time), at times (point, time)."""
            x = [times if axis == self.axis else values[:, None] for axis, values in enumerate(points.T)]
            return np.array(np.broadcast_arrays(times, *switches.function(*x, *node))[1:], float)

        ends = np.tile([self.start, self.end], (len(points), 1))
        steps = [self._whole_values(*at_ends.T) for at_ends in terms(ends)[switches.is_floored]]
        edges = np.sort(np.hstack([ends, *steps]), axis=1).clip(max=self.end)

        # Within each piece, the zero of the line through two inner points.
        starts, thirds = edges[:, :-1], np.diff(edges, axis=1) / 3
        first, second = (terms(starts + multiple * thirds)[~switches.is_floored] for multiple in (1, 2))
        places = 1 + first / (first - second)  # in thirds
        zeros = np.where((places >= 0) & (places <= 3), starts + places * thirds, np.inf)
        return np.hstack([ends[:, :0], *steps, *zeros])

    def _whole_values(self, at_start: Array, at_end: Array) -> Array:
        """(point, step): where a line through these values is a whole number."""
        low, high = np.minimum(at_start, at_end)[:, None], np.maximum(at_start, at_end)[:, None]
        count = int(min(np.nan_to_num(high - low, posinf=0).max(initial=0) + 1, MOST_STEPS))
        wholes = np.ceil(low) + np.arange(count)
        times = self.start + (self.end - self.start) * (wholes - at_start[:, None]) / (at_end - at_start)[:, None]
        return np.where((wholes <= high) & (low < high), times, np.inf)


def on_axis(evaluator: InformationEvaluator, axis: int) -> Events | None:
    """Those of the model's equations or formulas along a range; None if it has none."""
    domain, (predictors, parameters, _) = evaluator.domain, evaluator.names
    if (events := domain.features.events) is not None and events.axis == axis:
        return events
    if domain.lower[axis] == domain.upper[axis]:
        return None
    found = (formula.switches(predictors, parameters, predictors[axis]) for formula in evaluator.model.formulas())
    switches = tuple(filter(None, found))
    if not switches:
        return None
    nodes = evaluator.sample[:, : validity.EVENT_NODES]
    events = FormulaEvents(axis, True, switches, nodes, domain.lower[axis], domain.upper[axis])
    at_all_nodes = events.at(domain.anchors())[0]
    at_the_centre = FormulaEvents(axis, True, switches, nodes[:, :1], events.start, events.end)
    if not at_all_nodes.size:
        return None
    return at_the_centre if np.array_equal(at_the_centre.at(domain.anchors())[0], at_all_nodes) else events
