"""The sensitivity function, in the form in which it is 1 at the support of an optimal design."""

from dataclasses import dataclass

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.arrays.patterns import importance_sample
from icaopt.domains import Grid
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.weight_limits import Face
from icaopt.objective.objective import Objective
from icaopt.objective.terms import Tangent

IMPORTANCE_POINTS = 32  # at which the nodes' parts in h are compared


@dataclass(frozen=True, eq=False)
class NormalizedSensitivity:
    """h(x) = Σⱼ node_weightsⱼ·tr(Gⱼ I(x, θⱼ)) + Σᵢ pricesᵢ·aᵢ(x), where aᵢ are the limits on weights."""

    objective: Objective
    tangent: Tangent
    node_weights: Array  # (node,)
    prices: Array | None = None  # (limit,)
    sources: tuple[
        tuple[DesignMeasure, int], ...
    ] = ()  # of a bound: each tangent's design, and its columns in the root

    @classmethod
    def of(cls, objective: Objective, tangent: Tangent, level: float = -np.inf) -> "NormalizedSensitivity":
        """That of one tangent, scaled so that its mean over the tangent's design is 1.

        For a maximum, the nodes whose values reach ``level`` count alike.
        """
        weights = objective.aggregator.active_weights(tangent.values, level)
        return cls(objective, tangent, weights / (weights @ tangent.trace_gm))

    def __call__(self, points: Array, face: Face | None = None) -> Array:
        """(point,). On a ``face``, only its own limits are priced, so that h is continuous there."""
        return self._heights(points, face, None)

    def on_grid(self, grid: Grid, face: Face | None = None) -> Array:
        """The same on a grid of the objective's own domain, whose rows are kept from one scan to the next."""
        return self._heights(grid.points, face, grid.budget)

    def _heights(self, points: Array, face: Face | None, grid_key: int | None) -> Array:
        heights = self.objective.summed_trace_products(self.tangent, points, self.node_weights, grid_key)
        heights[np.isnan(heights)] = np.inf  # a height that is unknown must spoil the bound
        if self.prices is None:
            return heights
        return heights + self.objective.limits.rows(points, face) @ self.prices

    def is_own_tangent(self, design: DesignMeasure) -> bool:
        """Whether it is simply the gradient of a smooth criterion at this design."""
        objective = self.objective
        is_smooth = objective.aggregator.is_smooth and not (objective.traits.is_maximum or objective.limits)
        return (
            is_smooth
            and len(self.sources) == 1
            and self.sources[0][0].equals(design)
            and not objective.nearly_singular(design)
        )

    def on_nodes(self, members: Index, node_weights: Array) -> "NormalizedSensitivity":
        """With only some of the nodes, and new weights for those."""
        objective, tangent = self.objective.select(members), self.tangent.select(members)
        return NormalizedSensitivity(objective, tangent, node_weights, self.prices, self.sources)

    def approximation(self, count: int) -> "NormalizedSensitivity":
        """h on about ``count`` nodes, sampled in proportion to the most that each adds anywhere."""
        products = self.objective.trace_products(self.tangent, self.objective.domain.sample(IMPORTANCE_POINTS))
        members, multiples = importance_sample(self.node_weights * np.abs(products).max(axis=0), count)
        return self.on_nodes(members, self.node_weights[members] * multiples)
