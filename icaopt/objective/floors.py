"""A goal, with floors on the efficiencies of some nodes.

Every node's value is a loss ℓ, and a floor is ℓⱼ ≤ cⱼ. The search minimises the *exact penalty function*

    Ψ = goal + ρ·max(0, ℓ₁ − c₁, ℓ₂ − c₂, ...).

That is a maximum of branches, as a worst case is. Once ρ exceeds the sum of the floors' Lagrange multipliers, its
minimum is the best design that keeps them.

References: Cook and Wong (1994), Journal of the American Statistical Association 89, 687-692, for designs with floors;
Han and Mangasarian (1979), Mathematical Programming 17, 251-269, for the penalty.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.objective.aggregators import Aggregator, Maximum


@dataclass(frozen=True, eq=False)
class WithFloors(Aggregator):
    nodes: int
    goal: Aggregator  # of the nodes ...
    in_the_goal: Index
    floored: Index  # (floor,): their nodes
    levels: Array  # (floor,): c, a little on the safe side
    lenient_levels: Array  # no design that truly keeps a floor has a higher loss
    penalty: float  # ρ

    is_smooth = False

    @cached_property
    def goal_weights(self) -> Array:
        """(node, branch of the goal)."""
        return self.goal.to_branches(np.eye(self.nodes)[:, self.in_the_goal])

    @cached_property
    def _weights(self) -> Array:
        """(node, branch)."""
        of_floors = np.pad(self.penalty * np.eye(self.nodes)[:, self.floored], ((0, 0), (1, 0)))
        return (self.goal_weights[:, :, None] + of_floors[:, None]).reshape(self.nodes, -1)

    def goal_value(self, values: Array) -> Any:
        return self.goal.combine(values[..., self.in_the_goal])

    def combine(self, values: Array) -> Any:
        return self.to_branches(values).max(axis=-1)

    def to_branches(self, values: Array) -> Array:
        of_the_goal = self.goal.to_branches(values[..., self.in_the_goal])
        excess = values[..., self.floored] - self.levels
        penalties = self.penalty * np.concatenate([np.zeros_like(excess[..., :1]), excess], axis=-1)
        return (of_the_goal[..., None] + penalties[..., None, :]).reshape(*values.shape[:-1], -1)

    def to_nodes(self, amounts: Array) -> Array:
        return self._weights @ amounts

    def branch_sums(self, node_weights: Array, by_node: Callable[[], Array], summed: Callable[[Array], Array]) -> Array:
        return (by_node() * node_weights) @ (self._weights > 0)

    def branch_slopes(self, nodes: int, by_node: Callable[[], Array], summed: Callable[[Array], Array]) -> Array:
        return by_node() @ self._weights

    def active_weights(self, values: Array, level: float = -np.inf) -> Array:
        """A floor that counts does so as much as the goal. Its multiplier is not known, and ρ would swamp the rest."""
        return (self._weights @ (self.to_branches(values) >= level)).clip(max=1)

    def effect_of(self, changes: Array) -> Any:
        return changes.max(axis=-1)

    def is_like(self, other: Aggregator) -> bool:
        return isinstance(other, WithFloors) and self.penalty == other.penalty and (self.levels == other.levels).all()

    def select(self, members: Index) -> Aggregator:
        """Some of the nodes serve only to evaluate a sensitivity, which needs no floors."""
        return self if len(members) == self.nodes else Maximum()

    def quadrature_penalty(self, error: float) -> float:
        return self.goal.quadrature_penalty(error)  # the levels allow for the floors' own

    def tangent_rounding(self, errors: Array, trace_gm: Array) -> tuple[Mask, float]:
        return Maximum().tangent_rounding(errors, trace_gm)
