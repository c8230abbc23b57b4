"""Tangents to the criterion, each as a function whose maximum bounds the efficiency.

Let ξ be the design in hand, of value Ψ, and let η be any other. Take the tangent at any design, on one branch of the
aggregator, where the value is ψ, the gradient is −G and m = tr(G M). The *cut*

    h(x) = r·tr(G I(x))/m,  with r = `Scale.sample_size_ratio`(ψ, Ψ),

satisfies 1/efficiency(ξ against η) ≤ ∫h dη ≤ max h. So does any mixture of cuts. On a mean's single branch, G·I
and m are means over the nodes. For the design's own tangent to a mean, r = 1 and h is the usual sensitivity.

References: Kiefer and Wolfowitz (1960), Canadian Journal of Mathematics 12, 363-366, for the equivalence theorem;
Atwood (1969), Annals of Mathematical Statistics 40, 1570-1602, for the bound; Wong (1992), Biometrika 79, 611-619,
for minimax designs.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import EXACT, NormalizedSensitivity, Objective, Smoothing, Tangent

# Leaving a cut out, or clipping the table from which a mixture is chosen, can only loosen the bound.
LARGEST_RATIO = 1e3  # a cut with a larger r is of no use
# Among so many cuts the game is slow, and further ones are only kept from nodes that are all but worst.
MANY_CUTS = 1000
LARGEST_RATIO_AMONG_MANY = 1.001
LARGEST_ENTRY = 1e6


class TangentCandidate(NamedTuple):
    """A design near the optimum, and a smoothing, whose tangent is worth trying."""

    design: DesignMeasure
    smoothing: Smoothing
    searched: tuple[Objective, Tangent] | None = None  # if its rivals are from a global search: on which nodes, and it

    @classmethod
    def by_a_search(cls, objective: Objective, design: DesignMeasure) -> "TangentCandidate":
        searching = objective.searching()
        return cls(design, EXACT, (searching, searching.tangent(design)))

    def tangent_on(self, objective: Objective) -> Tangent:
        """To a smooth criterion that lies below the true one, and so bounds it too."""
        if self.searched is None:
            return objective.tangent(self.design, self.smoothing._replace(minorant=True))
        before, tangent = self.searched
        return tangent if objective.searching().has_same_nodes(before) else objective.searching().tangent(self.design)


class _ScaledTangent(NamedTuple):
    tangent: Tangent
    usable: Mask  # (branch,): those that give a cut
    node_weights: Array  # (node,): r/m of each node's branch, times the node's weight in that branch
    design: DesignMeasure  # where it was taken


class Cuts:
    """A growing collection of cuts for one design."""

    def __init__(self, objective: Objective, value: float) -> None:
        self.objective = objective
        self.value = value  # Ψ
        self._tangents: list[_ScaledTangent] = []

    @property
    def count(self) -> int:
        return sum(int(np.count_nonzero(scaled.usable)) for scaled in self._tangents)

    def add_own(self, design: DesignMeasure) -> float:
        """Add the design's exact tangent, and return the share by which rounding has spoilt it.

        In exact arithmetic Σ w·tr(G I(x)) over the design equals tr(G M). The two are computed apart, so their
        difference measures the rounding.
        """
        tangent = self.objective.tangent(design)
        mean_over_design = design.weights @ self.objective.trace_products(tangent, design.points)
        errors = np.abs(mean_over_design / tangent.trace_gm - 1)
        trusted, error = self.objective.aggregator.tangent_rounding(errors, tangent.trace_gm)
        self._add(tangent._replace(trace_gm=np.where(trusted, tangent.trace_gm, np.nan)), design)
        return error

    def add(self, candidate: TangentCandidate) -> None:
        self._add(candidate.tangent_on(self.objective), candidate.design)

    def _add(self, tangent: Tangent, design: DesignMeasure) -> None:
        aggregator = self.objective.aggregator
        values = aggregator.to_branches(tangent.values)  # ψ
        trace_gm = aggregator.to_branches(tangent.trace_gm)  # m
        ratios = self.objective.traits.scale.sample_size_ratio(values, self.value, trace_gm)  # r

        lacks_gradient = ~np.isfinite(tangent.root).all(axis=(0, 1))
        has_gradient = aggregator.to_branches(lacks_gradient.astype(float)) == 0
        usable = has_gradient & (trace_gm > 0) & (ratios > 0) & (ratios < LARGEST_RATIO)
        if self.count > MANY_CUTS:
            usable &= ratios < LARGEST_RATIO_AMONG_MANY
        if not usable.any():
            return
        if lacks_gradient.any():  # those nodes get no weight, but 0·NaN would still be NaN
            tangent = tangent._replace(root=np.where(lacks_gradient, 0, tangent.root))
        node_weights = aggregator.to_nodes(np.where(usable, ratios / trace_gm, 0))
        self._tangents.append(_ScaledTangent(tangent, usable, node_weights, design))

    @property
    def tangent_count(self) -> int:
        return len(self._tangents)

    def table(self, points: Array, first_tangent: int = 0) -> Array:
        """h(x) as (point, cut), for the cuts of the tangents from ``first_tangent`` on."""
        columns = [np.empty((len(points), 0))]
        for tangent, usable, node_weights, _ in self._tangents[first_tangent:]:
            columns.append(self.objective.branch_trace_products(tangent, points, node_weights)[:, usable])
        return np.nan_to_num(np.hstack(columns), nan=np.inf).clip(-LARGEST_ENTRY, LARGEST_ENTRY)

    def mixture(self, weights: Array) -> tuple[NormalizedSensitivity, Array]:
        """Σ μ·h for the ``weights`` μ on the cuts, and the part of μ that falls on each node."""
        objective, aggregator = self.objective, self.objective.aggregator
        if aggregator.is_smooth and len(weights) == 1:  # the usual case, in which there is nothing to mix
            tangent, _, node_weights, design = self._tangents[0]
            source = design, len(tangent.weights)
            return NormalizedSensitivity(objective, tangent, node_weights, sources=(source,)), aggregator.to_nodes(
                weights
            )

        # At each node, a weighted sum of gradients is again of the form Σ weight·root·rootᵀ.
        measure = np.zeros(objective.size)
        roots, root_weights, trace_bases, sources = [], [], [], []
        ends = np.cumsum([np.count_nonzero(scaled.usable) for scaled in self._tangents])
        shares = np.split(weights, ends[:-1])
        for (tangent, usable, node_weights, design), own in zip(self._tangents, shares, strict=True):
            if not own.any():
                continue
            on_branches = np.zeros(len(usable))
            on_branches[usable] = own
            measure += aggregator.to_nodes(on_branches)
            roots.append(tangent.root)
            sources.append((design, len(tangent.weights)))
            root_weights.append(tangent.weights * node_weights * on_branches)
            trace_bases.append(tangent.trace_base * node_weights * on_branches)
        summed = self._tangents[0].tangent._replace(
            root=np.concatenate(roots, axis=1),
            weights=np.concatenate(root_weights),
            trace_base=np.sum(trace_bases, axis=0),
        )
        sensitivity = NormalizedSensitivity(objective, summed, np.ones(objective.size), sources=tuple(sources))
        members = np.flatnonzero(measure)
        if len(members) < objective.size:
            sensitivity = sensitivity.on_nodes(members, np.ones(len(members)))
        return sensitivity, measure
