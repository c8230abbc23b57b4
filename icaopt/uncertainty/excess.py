"""A design's *excess* at any parameter vector: its loss of efficiency there, against the worst of the nodes in hand."""

from dataclasses import dataclass

import numpy as np

from icaopt.arrays import Array
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import LocalOptima, Maximum, Nodes
from icaopt.objective.information_term import ModelCriterion
from icaopt.uncertainty.interpolant import Interpolant


@dataclass(frozen=True, eq=False)
class Excess:
    """Each method takes parameter vectors as (node, parameter)."""

    criterion: ModelCriterion
    optima: LocalOptima | None  # for a standardized criterion
    design: DesignMeasure
    level: float  # the design's value on the nodes in hand
    trace_gm: float  # at that value

    def __call__(self, points: Array) -> Array:
        return self._against(self._own_values(points), None if self.optima is None else self.optima.values(points.T))

    def interpolated(self, interpolant: Interpolant, points: Array) -> Array:
        return self._against(self._own_values(points), interpolant(points))

    def upper_bounds(self, points: Array, harmless: Array) -> Array:
        """From lower bounds on the local optima. Each is tightened only until it is no more than ``harmless``."""
        assert self.optima is not None  # there is nothing to bound otherwise
        own = self._own_values(points)
        # A value is standardized by a difference or a ratio, and either gives the optimum back in the same way.
        enough = self.criterion.traits.scale.standardized(own, self.level + harmless * self.trace_gm)
        return self._against(own, self.optima.lower_bounds(points.T, enough))

    def _own_values(self, points: Array) -> Array:
        return self.criterion.objective(Nodes(np.ascontiguousarray(points.T)), Maximum()).node_values(self.design)

    def _against(self, own: Array, optima: Array | None) -> Array:
        values = own if optima is None else self.criterion.traits.scale.standardized(own, optima)
        return (values - self.level) / self.trace_gm
