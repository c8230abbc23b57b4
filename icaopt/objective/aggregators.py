"""The ways to combine the values ψⱼ at the nodes into one value Ψ.

Each is a maximum of *branches*, and each branch is a weighted sum over nodes. A mean has a single branch, Σ pⱼψⱼ.
A maximum has one for each node. The polish keeps all branches low at once, and each branch's tangent gives a bound.
`floors` has a third kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from icaopt.arrays import Array, Index, Mask

# A maximum leaves out the tangent at a node where rounding has spoilt it by more than this share, rather than pay
# for it. Either is valid.
MAX_TANGENT_ROUNDING = 1e-4


class Aggregator(ABC):
    is_smooth: bool  # whether it has a single branch, so that Ψ is as smooth as the criterion

    @abstractmethod
    def combine(self, values: Array) -> Any:
        """From (..., node) to (...)."""

    @abstractmethod
    def to_branches(self, values: Array) -> Array:
        """From (..., node) to (..., branch)."""

    @abstractmethod
    def to_nodes(self, amounts: Array) -> Array:
        """The weight that falls on each node, if each branch gets its amount."""

    @abstractmethod
    def branch_sums(self, node_weights: Array, by_node: Callable[[], Array], summed: Callable[[Array], Array]) -> Array:
        """(point, branch): the weighted sum, over each branch's nodes, of a table (point, node).

        ``by_node()`` is the table. ``summed(weights)`` is table @ weights, which needs far less memory.
        """

    @abstractmethod
    def active_weights(self, values: Array, level: float = -np.inf) -> Array:
        """(node,): the weights of the nodes in a gradient of Ψ, where branches below ``level`` do not count."""

    @abstractmethod
    def select(self, members: Index) -> "Aggregator":
        """The same on some of the nodes."""

    @abstractmethod
    def quadrature_penalty(self, error: float) -> float:
        """The share of the bound to give up if the criterion's own quadrature has this relative error."""

    @abstractmethod
    def tangent_rounding(self, errors: Array, trace_gm: Array) -> tuple[Mask, float]:
        """From each node's relative rounding error: the nodes whose tangents to use, and the share to give up."""

    def branch_slopes(self, nodes: int, by_node: Callable[[], Array], summed: Callable[[Array], Array]) -> Array:
        """`branch_sums` with the weights that the nodes have in the branches themselves."""
        branches = self.to_branches(np.zeros(nodes)).size
        return self.branch_sums(self.to_nodes(np.ones(branches)), by_node, summed)

    def effect_of(self, changes: Array) -> Any:
        """The most that Ψ may move if the values at the nodes move by these amounts, none of them negative."""
        return self.combine(changes)

    def is_like(self, other: "Aggregator") -> bool:
        """For two on the same nodes of one problem."""
        return True


@dataclass(frozen=True, eq=False)
class Mean(Aggregator):
    """Ψ = Σ pⱼψⱼ."""

    probabilities: Array  # (node,)
    is_smooth = True

    @classmethod
    def equally_likely(cls, count: int) -> "Mean":
        return cls(np.full(count, 1 / count))

    def combine(self, values: Array) -> Any:
        return values @ self.probabilities

    def to_branches(self, values: Array) -> Array:
        return (values @ self.probabilities)[..., None]

    def to_nodes(self, amounts: Array) -> Array:
        return amounts * self.probabilities

    def branch_sums(self, node_weights: Array, by_node: Callable[[], Array], summed: Callable[[Array], Array]) -> Array:
        return summed(node_weights)[:, None]

    def active_weights(self, values: Array, level: float = -np.inf) -> Array:
        return self.probabilities

    def select(self, members: Index) -> "Mean":
        return Mean(self.probabilities[members] / self.probabilities[members].sum())

    def quadrature_penalty(self, error: float) -> float:
        # The error moves the optimum by a step of its own order. At a smooth optimum that costs the step's square.
        return error**2

    def tangent_rounding(self, errors: Array, trace_gm: Array) -> tuple[Mask, float]:
        # A node's part in the sensitivity is p·tr(G M), and none can be left out.
        mean_error = np.fmax(errors, 0) @ (self.probabilities * trace_gm) / (self.probabilities @ trace_gm)
        return np.ones(len(errors), bool), float(mean_error)


class Maximum(Aggregator):
    """Ψ = max ψⱼ."""

    is_smooth = False

    def combine(self, values: Array) -> Any:
        return values.max(axis=-1)

    def to_branches(self, values: Array) -> Array:
        return values

    def to_nodes(self, amounts: Array) -> Array:
        return amounts

    def branch_sums(self, node_weights: Array, by_node: Callable[[], Array], summed: Callable[[Array], Array]) -> Array:
        return by_node() * node_weights

    def active_weights(self, values: Array, level: float = -np.inf) -> Array:
        return (values >= level).astype(float)

    def select(self, members: Index) -> "Maximum":
        return self

    def quadrature_penalty(self, error: float) -> float:
        # The error can change which node is worst, so it counts in full: for this design, and for the optimum.
        return 2 * error

    def tangent_rounding(self, errors: Array, trace_gm: Array) -> tuple[Mask, float]:
        usable = errors < MAX_TANGENT_ROUNDING
        return usable, float(np.max(errors, where=usable, initial=0))
