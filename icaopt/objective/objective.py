"""Terms and an aggregator, as one function of the design."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.criteria.base import EXACT, Smoothing
from icaopt.domains import Domain
from icaopt.domains.climb import stencil_step
from icaopt.domains.costs import Cost
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.domains.weight_limits import WeightLimits
from icaopt.objective.aggregators import Aggregator, Mean
from icaopt.objective.memory import RecentAnswers
from icaopt.objective.terms import Tangent, Term, Traits

LOG_SIZE_STEP = 1e-3  # of the central difference in the log sample size, for a criterion without a scale
SINGULAR_SHARE = 0.05  # a mean counts as nearly singular if its nodes of more than this probability are


class DesignSpace(NamedTuple):
    """The designs that are allowed, and what they cost."""

    domain: Domain
    limits: WeightLimits
    cost: Cost


class Objective:
    """Ψ(design). Its nodes are those of all its terms, one after another. It never changes."""

    def __init__(self, terms: Sequence[Term], aggregator: Aggregator, space: DesignSpace) -> None:
        self.terms = terms
        self.aggregator = aggregator
        self.space = space
        self.domain, self.limits, self.cost = space
        self.traits = Traits.of_all([term.traits for term in terms])
        self._placed_terms = _with_places(terms)
        self._pieces = _with_places([piece for term in terms for piece in term.pieces()])
        self.size: int = self._pieces[-1][1].stop  # the number of nodes
        self._recent = RecentAnswers(self.size)

    def select(self, members: Index) -> "Objective":
        """The same on some of the nodes, given in rising order."""
        terms = []
        for term, place in self._placed_terms:
            own = members[(place.start <= members) & (members < place.stop)]
            if own.size:
                terms.append(term.select(own - place.start))
        return Objective(terms, self.aggregator.select(members), self.space)

    def sampled(self, count: int, rng: np.random.Generator) -> "Objective":
        """A mean on at most so many of its nodes, which are drawn by their probabilities."""
        probabilities = self.aggregator.to_nodes(np.ones(1))
        members, times = np.unique(
            rng.choice(self.size, count, p=probabilities / probabilities.sum()), return_counts=True
        )
        return Objective(self.select(members).terms, Mean(times / count), self.space)

    def with_other_steps(self) -> "Objective | None":
        """The same with rows that differ by about their error; None unless some come from numerical derivatives."""
        others = [term.with_other_steps() for term in self.terms]
        if not any(others):
            return None
        terms = [other or own for other, own in zip(others, self.terms, strict=True)]
        return Objective(terms, self.aggregator, self.space)

    def for_one_descent(self) -> "Objective":
        """The same, but quicker on a run of like designs. Only exact values and minorants are sure to be the same."""
        terms = [term.for_one_descent() for term in self.terms]
        return self if terms == list(self.terms) else Objective(terms, self.aggregator, self.space)

    def searching(self) -> "Objective":
        """See `Term.searching`."""
        return self._searching

    @cached_property
    def _searching(self) -> "Objective":
        return Objective([term.searching() for term in self.terms], self.aggregator, self.space)

    def has_same_nodes(self, other: "Objective") -> bool:
        """For two objectives of one problem."""
        pairs = zip(self.terms, other.terms, strict=True)
        return all(own.has_same_nodes(theirs) for own, theirs in pairs) and self.aggregator.is_like(other.aggregator)

    # ---- Declared properties beside `traits`

    @cached_property
    def relative_error(self) -> float:
        """That of a sensitivity."""
        return max(term.relative_error for term in self.terms)

    @property
    def difference_step(self) -> float:
        """For a sensitivity's second differences, in feature lengths."""
        return stencil_step(self.relative_error)

    @property
    def reference_design(self) -> DesignMeasure:
        """A design all over the domain."""
        return max((term.reference_design for term in self.terms), key=lambda design: design.size)

    # ---- Values

    def value(self, design: DesignMeasure, smoothing: Smoothing = EXACT) -> float:
        return float(self.traits.scale.of_a_design(self.aggregator.combine(self.node_values(design, smoothing))))

    def node_values(self, design: DesignMeasure, smoothing: Smoothing = EXACT) -> Array:
        return self._recent.recall(self._node_values, design, smoothing)

    def _node_values(self, design: DesignMeasure, smoothing: Smoothing) -> Array:
        return _side_by_side([piece.values(design, smoothing) for piece, _ in self._pieces])

    def batch_values(self, designs: DesignBatch, smoothing: Smoothing = EXACT) -> Array:
        """(design,)."""
        return self.traits.scale.of_a_design(self.aggregator.combine(self.batch_node_values(designs, smoothing)))

    def batch_node_values(self, designs: DesignBatch, smoothing: Smoothing = EXACT) -> Array:
        """(design, node)."""
        return _side_by_side([piece.batch_values(designs, smoothing) for piece, _ in self._pieces])

    def trace_gm(self, design: DesignMeasure, value: float) -> float:
        """tr(G M) at a design of this value. A change in value over this is a change in efficiency."""
        if self.traits.scale.is_homogeneous:
            return float(self.traits.scale.trace_gm(value))
        with_fewer = self.value(design.enlarged(np.exp(-LOG_SIZE_STEP)))
        with_more = self.value(design.enlarged(np.exp(LOG_SIZE_STEP)))
        slope = abs(with_fewer - with_more) * (0.5 / LOG_SIZE_STEP)
        return slope or abs(value) or 1.0  # a criterion that ignores the sample size still needs some unit

    def nearly_singular(self, design: DesignMeasure) -> bool:
        """Whether the criterion may have a kink near this design because M is all but singular."""
        if not self.traits.allows_singular:
            return False
        at_nodes = _side_by_side([piece.nearly_singular(design) for piece, _ in self._pieces])
        return bool(self.aggregator.effect_of(at_nodes.astype(float)) > SINGULAR_SHARE)

    def is_beyond_smoothing(self, design: DesignMeasure) -> bool:
        """See `Term.is_beyond_smoothing`."""
        return any(term.is_beyond_smoothing(design) for term in self.terms) and np.isinf(self.value(design))

    # ---- First derivatives

    def tangent(self, design: DesignMeasure, smoothing: Smoothing = EXACT) -> Tangent:
        return self._recent.recall(self._tangent, design, smoothing)

    def _tangent(self, design: DesignMeasure, smoothing: Smoothing) -> Tangent:
        return Tangent.joined([piece.tangent(design, smoothing) for piece, _ in self._pieces])

    def trace_products(self, tangent: Tangent, points: Array) -> Array:
        """tr(G (M₀ + I(x))) as (point, node), where M₀ is the information that every design starts with."""
        if not len(points):
            return np.empty((0, self.size))
        found = [
            piece.trace_products(tangent.root[..., place], tangent.weights[:, place], points, None, None)
            for piece, place in self._pieces
        ]
        return _side_by_side(found) + tangent.trace_base

    def summed_trace_products(
        self, tangent: Tangent, points: Array, node_weights: Array, grid_key: int | None = None
    ) -> Array:
        """`trace_products` @ ``node_weights``. For a grid of the objective's own domain, its budget is the key."""
        if not len(points):
            return np.empty(0)
        total = tangent.trace_base @ node_weights
        for piece, place in self._pieces:
            root, weights = tangent.root[..., place], tangent.weights[:, place]
            total = total + piece.trace_products(root, weights, points, node_weights[place], grid_key)
        return total

    def branch_trace_products(self, tangent: Tangent, points: Array, node_weights: Array) -> Array:
        """`trace_products`, weighted and summed within each of the aggregator's branches: (point, branch)."""
        return self.aggregator.branch_sums(
            node_weights,
            by_node=lambda: self.trace_products(tangent, points),
            summed=lambda weights: self.summed_trace_products(tangent, points, weights),
        )

    def branch_slopes(self, tangent: Tangent, points: Array) -> Array:
        """(point, branch): the rate at which each branch falls as weight is added at each point."""
        return self.aggregator.branch_slopes(
            self.size,
            by_node=lambda: self.trace_products(tangent, points),
            summed=lambda weights: self.summed_trace_products(tangent, points, weights),
        )

    def narrow_places(self, root: Array) -> Array:
        """See `Term.narrow_places`."""
        found = [term.narrow_places(root[..., place]) for term, place in self._placed_terms]
        return np.concatenate([np.empty((0, self.domain.dimension)), *(own for own in found if own is not None)])

    # ---- What the polish needs beyond the gradient; `Term` explains each

    def whitened_information(self, design: DesignMeasure, smoothing: Smoothing, root: Array, points: Array) -> Array:
        return _side_by_side(
            [t.whitened_information(design, smoothing, root[..., place], points) for t, place in self._placed_terms]
        )

    def curvatures(self, design: DesignMeasure, smoothing: Smoothing, root: Array, points: Array) -> Array:
        return np.sum([t.curvatures(design, smoothing, root[..., place], points) for t, place in self._placed_terms], 0)

    def whitened_total(self, design: DesignMeasure, smoothing: Smoothing, root: Array) -> Array:
        return _side_by_side(
            [term.whitened_total(design, smoothing, root[..., place]) for term, place in self._placed_terms]
        )

    def gradient_images(self, root: Array, points: Array) -> Array:
        return _side_by_side([term.gradient_images(root[..., place], points) for term, place in self._placed_terms])

    def largest_changes(self, paths: Array) -> Array:
        return np.max([term.largest_changes(paths) for term in self.terms], axis=0)


def _with_places(terms: Sequence[Term]) -> list[tuple[Term, slice]]:
    """Each term with the place of its nodes among those of all."""
    placed, start = [], 0
    for term in terms:
        stop = start + term.nodes.theta.shape[1]
        placed.append((term, slice(start, stop)))
        start = stop
    return placed


def _side_by_side(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
