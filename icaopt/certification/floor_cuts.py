"""Cuts for a goal with floors.

Let h be a cut of the goal, as in `cuts`. A tangent to the aim j, where its loss is ℓⱼ, gives

    aⱼ(x) = exp(cⱼ − ℓⱼ)·tr(G I(x))/m − 1,

and ∫aⱼ dη ≥ 0 for every design η whose loss is at most cⱼ. So against all designs that keep the floors, h + Σ λⱼ·aⱼ is
a cut too, for any λ ≥ 0. The mixtures of h and the h + Λ·aⱼ are all those with Σ λ ≤ Λ.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.cuts import LARGEST_ENTRY, LARGEST_RATIO, Cuts
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import NormalizedSensitivity, Objective, Tangent
from icaopt.objective.floors import WithFloors

LARGEST_MULTIPLIER = 300.0  # Λ; a floor with a larger one only gets a looser bound


class _Columns(NamedTuple):
    tangent: Tangent
    design: DesignMeasure  # where it was taken
    node_weights: Array  # (node, cut)
    multipliers: Array  # (node, cut): λ
    measures: Array  # (node, cut): λ, and the node's weight in the goal


class FloorCuts(Cuts):
    def __init__(self, objective: Objective, design: DesignMeasure) -> None:
        assert isinstance(objective.aggregator, WithFloors)
        self._floors = objective.aggregator
        super().__init__(objective, float(self._floors.goal_value(objective.node_values(design))))
        self._columns: list[_Columns] = []

    @property
    def count(self) -> int:
        return sum(columns.node_weights.shape[1] for columns in self._columns)

    @property
    def tangent_count(self) -> int:
        return len(self._columns)

    def _add(self, tangent: Tangent, design: DesignMeasure) -> None:
        floors = self._floors
        has_gradient = np.isfinite(tangent.root).all(axis=(0, 1)) & (tangent.trace_gm > 0) & np.isfinite(tangent.values)
        losses, trace_gm = np.where(has_gradient, tangent.values, 0), np.where(has_gradient, tangent.trace_gm, 1)

        goal_ratios = np.exp(self.value - losses @ floors.goal_weights)
        is_usable = (~has_gradient @ floors.goal_weights == 0) & (goal_ratios < LARGEST_RATIO)
        if not is_usable.any():
            return
        goal_shares = floors.goal_weights[:, is_usable]
        of_the_goal = goal_shares * goal_ratios[is_usable] / (trace_gm @ goal_shares)

        floor_ratios = np.exp(floors.lenient_levels - losses[floors.floored])
        is_usable = has_gradient[floors.floored] & (floor_ratios < LARGEST_RATIO)
        multipliers = LARGEST_MULTIPLIER * np.eye(floors.nodes)[:, floors.floored[is_usable]]
        of_the_floors = multipliers * floor_ratios[is_usable] / trace_gm[:, None]

        def each_with_each(goal: Array, floor: Array) -> Array:
            return (goal[:, :, None] + np.pad(floor, ((0, 0), (1, 0)))[:, None]).reshape(floors.nodes, -1)

        tangent = tangent._replace(
            root=np.where(has_gradient, tangent.root, 0), trace_base=np.where(has_gradient, tangent.trace_base, 0)
        )
        self._columns.append(
            _Columns(
                tangent,
                design,
                node_weights=each_with_each(of_the_goal, of_the_floors),
                multipliers=each_with_each(0 * goal_shares, multipliers),
                measures=each_with_each(goal_shares, multipliers),
            )
        )

    def table(self, points: Array, first_tangent: int = 0) -> Array:
        found = [np.empty((len(points), 0))]
        for columns in self._columns[first_tangent:]:
            products = np.fmin(self.objective.trace_products(columns.tangent, points), LARGEST_ENTRY)
            found.append(products @ columns.node_weights - columns.multipliers.sum(axis=0))
        return np.hstack(found).clip(max=LARGEST_ENTRY)

    def mixture(self, weights: Array) -> tuple[NormalizedSensitivity, Array]:
        ends = np.cumsum([columns.node_weights.shape[1] for columns in self._columns])
        used = [pair for pair in zip(self._columns, np.split(weights, ends[:-1]), strict=True) if pair[1].any()]
        bases = [own.tangent.trace_base * (own.node_weights @ mu) - own.multipliers @ mu for own, mu in used]
        summed = self._columns[0].tangent._replace(
            root=np.concatenate([own.tangent.root for own, _ in used], axis=1),
            weights=np.concatenate([own.tangent.weights * (own.node_weights @ mu) for own, mu in used]),
            trace_base=np.sum(bases, axis=0),
        )
        sources = tuple((own.design, len(own.tangent.weights)) for own, _ in used)
        sensitivity = NormalizedSensitivity(self.objective, summed, np.ones(self.objective.size), sources=sources)
        return sensitivity, np.sum([own.measures @ mu for own, mu in used], axis=0)


def cuts_for(objective: Objective, design: DesignMeasure) -> Cuts:
    """An empty collection of the kind that the objective needs."""
    has_floors = isinstance(objective.aggregator, WithFloors)
    return FloorCuts(objective, design) if has_floors else Cuts(objective, objective.value(design))
