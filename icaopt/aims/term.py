"""An aim's whole objective as one node.

Its value is the loss ℓ = −log φ, for the aim's score φ: (det M)^(1/p), one over a variance, T, and so on. Under a prior
or a set that is taken of the mean, and over ranges of the worst case, just as in the aim's own problem. So a difference
in ℓ is a log efficiency, whatever the criterion.

The gradient is a weighted sum over the aim's own nodes. Their roots, each times the root of its weight, are stacked
along the first axis, as if all their information matrices stood on the diagonal of one.
"""

from typing import Self

import numpy as np

from icaopt.arrays import TINY, Array, Index, Mask
from icaopt.arrays.patterns import importance_sample
from icaopt.criteria.base import Smoothing
from icaopt.criteria.scales import LogScale, ProportionalScale, Scale
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.objective import Nodes, Objective, Tangent, Term
from icaopt.objective.hessian import MOST_HESSIAN_NODES
from icaopt.objective.memory import RecentAnswers
from icaopt.objective.soft_maximum import NEARLY_FLAT, soft_maximum, spread_entries

MOST_REDUCED_NODES = 64  # with more, no point of a design can be spared


class AimTerm(Term):
    """ℓ − ``offset``."""

    scale: Scale = LogScale()
    curvature_along_the_gradient = 1.0  # its root, in units of tr(G M): that of −log

    def __init__(self, objective: Objective, offset: float = 0.0) -> None:
        self.objective, self.offset = objective, offset
        self.nodes = Nodes(np.empty((0, 1)))
        self._own_scale, self._is_a_mean = objective.traits.scale, objective.aggregator.is_smooth
        self._own_root_size = max(term.root_size for term in objective.terms)
        self._recent = RecentAnswers(nodes=1)
        own = objective.traits
        self.traits = own._replace(
            scale=self.scale,
            is_maximum=own.is_maximum or (not self._is_a_mean and objective.size > 1),
            hessian_factor=None if own.hessian_factor is None else 1.0,
            closed_form=None,
            known_optimum=None,
            effort=own.effort * objective.size,
        )

    def around(self, objective: Objective) -> Self:
        """The same aim on other nodes."""
        return self if objective == self.objective else type(self)(objective, self.offset)

    @property
    def relative_error(self) -> float:
        return self.objective.relative_error

    @property
    def reference_design(self) -> DesignMeasure:
        return self.objective.reference_design

    @property
    def root_size(self) -> int:
        return self._own_root_size * self.objective.size

    def select(self, members: Index) -> Term:
        return self

    def with_other_steps(self) -> Term | None:
        other = self.objective.with_other_steps()
        return None if other is None else self.around(other)

    def for_one_descent(self) -> Term:
        return self.around(self.objective.for_one_descent())

    def searching(self) -> Term:
        return self.around(self.objective.searching())

    def has_same_nodes(self, other: Term) -> bool:
        return isinstance(other, AimTerm) and self.objective.has_same_nodes(other.objective)

    def pieces(self) -> list[Term]:
        return [self]

    # ---- Values and gradients

    def of_own_value(self, value: Array | float) -> Array:
        """From the value in the aim's own problem."""
        return self._own_scale.log_criterion(np.asarray(value)) - self.offset

    def _of_a_mean(self, values: Array) -> tuple[Array, Array]:
        """From (..., own node): the value, and its derivative by each of them."""
        aggregator = self.objective.aggregator
        mean = np.asarray(aggregator.combine(values))
        return self.of_own_value(mean), aggregator.to_nodes(1 / self._own_scale.trace_gm(mean[..., None]))

    def _of_a_maximum(self, values: Array, smoothing: Smoothing) -> tuple[Array, Array]:
        loss, shares = soft_maximum(self._own_scale.log_criterion(values), smoothing)
        return loss - self.offset, np.where(shares > 0, shares / self._own_scale.trace_gm(values), 0)

    def _combined(self, values: Array, smoothing: Smoothing) -> tuple[Array, Array]:
        return self._of_a_mean(values) if self._is_a_mean else self._of_a_maximum(values, smoothing)

    def values(self, design: DesignMeasure, smoothing: Smoothing) -> Array:
        return np.reshape(self._combined(self.objective.node_values(design, smoothing), smoothing)[0], 1)

    def batch_values(self, designs: DesignBatch, smoothing: Smoothing) -> Array:
        return self._combined(self.objective.batch_node_values(designs, smoothing), smoothing)[0][:, None]

    def tangent(self, design: DesignMeasure, smoothing: Smoothing) -> Tangent:
        return self._recent.recall(self._tangent, design, smoothing)

    def _tangent(self, design: DesignMeasure, smoothing: Smoothing) -> Tangent:
        own = self.objective.tangent(design, smoothing)
        value, slopes = self._combined(own.values, smoothing)
        weights = own.weights * slopes  # (c, own node)
        signs = [1, -1] if (weights < 0).any() else [1]  # only a user's criterion can have a negative part
        root = np.hstack([np.where(sign * weights <= 0, 0, own.root * np.sqrt(np.abs(weights))) for sign in signs])
        stacked = root.swapaxes(1, 2).reshape(self.root_size, -1, 1)
        trace_gm, trace_base = (
            np.where(slopes == 0, 0, part * slopes).sum() for part in (own.trace_gm, own.trace_base)
        )
        of_columns = np.repeat(np.array(signs, float), len(weights))[:, None]
        return Tangent(np.reshape(value, 1), trace_gm[None], stacked, of_columns, trace_base[None])

    def _unstacked(self, root: Array) -> Array:
        """As (column, c, own node)."""
        return root[: self.root_size, :, 0].reshape(self._own_root_size, self.objective.size, -1).swapaxes(1, 2)

    def trace_products(
        self, root: Array, weights: Array, points: Array, node_weights: Array | None, grid_key: int | None
    ) -> Array:
        size, is_used = self.objective.size, (weights[:, 0] != 0) | (np.arange(len(weights)) == 0)
        nothing = np.zeros(size)
        own = Tangent(nothing, nothing, self._unstacked(root)[:, is_used], weights[is_used].repeat(size, 1), nothing)
        products = self.objective.summed_trace_products(own, points, np.ones(size), grid_key)
        return products[:, None] if node_weights is None else products * node_weights[0]

    def narrow_places(self, root: Array) -> Array:
        return self.objective.narrow_places(self._unstacked(root))

    def is_beyond_smoothing(self, design: DesignMeasure) -> bool:
        return self.objective.is_beyond_smoothing(design)

    def nearly_singular(self, design: DesignMeasure) -> Mask:
        return np.array([self.objective.nearly_singular(design)])

    # ---- What the polish needs beyond the gradient

    def whitened_information(self, design: DesignMeasure, smoothing: Smoothing, root: Array, points: Array) -> Array:
        """φ is linear along the design itself. So ℓ has the curvature of the aim's own criterion across that direction,
        and along it that of −log alone, which is the square of the gradient."""
        objective, own_root = self._for_the_hessian(design, smoothing, root)
        entries = objective.whitened_information(design, smoothing, own_root, points)
        along = objective.whitened_total(design, smoothing, own_root)
        along = along / (np.linalg.norm(along) + TINY)
        parts = [(entries - np.outer(entries @ along, along)) * np.sqrt(objective.traits.hessian_factor or 1)]

        size = np.sqrt(self._trace_gm(design, smoothing, root))
        if self._is_soft(smoothing):
            own = self.objective.tangent(design, smoothing)
            _, shares = soft_maximum(self._own_scale.log_criterion(own.values), smoothing)
            heights = (self.objective.trace_products(own, points) - own.trace_base) / own.trace_gm
            parts.append(size * spread_entries(heights, shares, smoothing.softness))
        gradient = self.trace_products(root, np.ones((root.shape[1], 1)), points, None, None)
        return np.hstack([*parts, gradient * self.curvature_along_the_gradient / (size + TINY)])

    def whitened_total(self, design: DesignMeasure, smoothing: Smoothing, root: Array) -> Array:
        objective, own_root = self._for_the_hessian(design, smoothing, root)
        across = len(objective.whitened_total(design, smoothing, own_root))
        if self._is_soft(smoothing):
            across += self.objective.size
        size = np.sqrt(self._trace_gm(design, smoothing, root))
        return np.append(np.zeros(across), size / self.curvature_along_the_gradient)

    def _is_soft(self, smoothing: Smoothing) -> bool:
        return not self._is_a_mean and smoothing.softness > 0

    def _trace_gm(self, design: DesignMeasure, smoothing: Smoothing, root: Array) -> float:
        """For a ``root`` that is a multiple of this design's own."""
        own = self.tangent(design, smoothing)
        return float(own.trace_gm[0] * (np.abs(root).max() / (np.abs(own.root).max() + TINY)) ** 2)

    def _for_the_hessian(self, design: DesignMeasure, smoothing: Smoothing, root: Array) -> tuple[Objective, Array]:
        """A sample of many nodes is enough for the curvature."""
        own = self.objective.tangent(design, smoothing)
        own_root = self._unstacked(root)[:, : len(own.weights)]
        if self.objective.size <= MOST_HESSIAN_NODES or self.traits.fits_a_rival:
            return self.objective, own_root
        _, slopes = self._combined(own.values, smoothing)
        members, multiples = importance_sample(slopes * own.trace_gm, MOST_HESSIAN_NODES)
        return self.objective.select(members), own_root[..., members] * np.sqrt(multiples)

    def gradient_images(self, root: Array, points: Array) -> Array:
        if self.objective.size > MOST_REDUCED_NODES:
            return np.eye(len(points))
        own_root = self._unstacked(root)
        members = np.flatnonzero(own_root.any(axis=(0, 1)))
        objective = self.objective if len(members) == self.objective.size else self.objective.select(members)
        return objective.gradient_images(own_root[..., members], points)

    def largest_changes(self, paths: Array) -> Array:
        return self.objective.largest_changes(paths)


class Summand(AimTerm):
    """−φ·exp(``offset``), for a plain sum of lacks of fit."""

    scale = ProportionalScale()
    curvature_along_the_gradient = NEARLY_FLAT

    def of_own_value(self, value: Array | float) -> Array:
        return np.exp(self.offset) * np.minimum(value, 0) * np.isfinite(value)

    def _of_a_mean(self, values: Array) -> tuple[Array, Array]:
        aggregator = self.objective.aggregator
        return self.of_own_value(aggregator.combine(values)), aggregator.to_nodes(np.exp([self.offset]))

    def _of_a_maximum(self, values: Array, smoothing: Smoothing) -> tuple[Array, Array]:
        loss, slopes = super()._of_a_maximum(values, smoothing)
        score = np.exp(-loss)
        return -score, np.nan_to_num(slopes * score[..., None])
