"""ψ = −φ, minus the lack of fit, at each of the true model's parameter vectors.

A term may be given *anchors*: for each node a few β that have been local minima. It then fits the rival by a descent
from each, and that is its value. Without anchors an exact value takes the global search.

**Tangents.** Where information has G = Σ root·rootᵀ, a lack of fit has a mixture Σ a²·d(x, β). Each of its members is
kept in the root as a·(1, β), so that scaling, padding and joining roots mean what they do for information.

**Ties.** Where two rivals fit equally well φ has a kink, as E has at a tie, and it is smoothed in the same way. Where
the design does not determine β, the ridge adds a little of a design all over the space, as for a singular M.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Index, Mask
from icaopt.arrays.patterns import chunks
from icaopt.criteria.base import EXACT, Smoothing
from icaopt.discrimination import rival_scales
from icaopt.discrimination.comparison import Comparison
from icaopt.discrimination.descent import to_a_minimum
from icaopt.discrimination.misfit import Local, Misfit, inverse_root
from icaopt.discrimination.scan import NUMBERS_AT_ONCE, Minima
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.objective import Nodes, Tangent, Term, Traits
from icaopt.objective.memory import RecentAnswers
from icaopt.objective.soft_maximum import NEARLY_FLAT, soft_maximum, spread_entries
from icaopt.tolerances import validity

LEAST_RIDGE = 1e-12  # a smaller one changes no fit
RIDGE_TOLERANCE = 1e-6  # a fit with a ridge is converged to this share of the ridge's own part
COARSE_TOLERANCE = 1e-4  # about its square is left
COARSE_STEPS = 12
FOLLOWING_STEPS = 60
UNDETERMINED = 1e-4  # β is, if in some direction the design tells less than this share of what the spread design does


def _noticeable(ridge: float) -> float:
    return ridge if ridge >= LEAST_RIDGE else 0.0


class Anchors(NamedTuple):
    owner: Index  # (anchor,): its node, in rising order; each node has one or more
    beta: Array  # (anchor, parameter)
    may_tie: bool = False  # whether two of a node's have been seen to fit about equally well
    is_resolved: bool = True  # whether the scan that found them could tell its minima apart

    def select(self, members: Index) -> "Anchors":
        """For ``members`` in rising order."""
        is_kept = np.isin(self.owner, members)
        return self._replace(owner=np.searchsorted(members, self.owner[is_kept]), beta=self.beta[is_kept])


class _Mixture(NamedTuple):
    """The fits at one design, as (fit, node): each node's best first, filled up with copies that have no share."""

    beta: Array  # (parameter, fit, node)
    values: Array
    shares: Array  # of the gradient; they sum to 1 at each node
    lack_of_fit: Array  # (node,)


class RivalTerm(Term):
    def __init__(
        self,
        comparison: Comparison,
        traits: Traits,
        nodes: Nodes,
        anchors: Anchors | None = None,
        searches: bool = False,
    ) -> None:
        self.nodes, self.anchors = nodes, anchors
        self._searches = searches or anchors is None  # whether an exact value takes the global search
        self.comparison = comparison
        self.traits = traits._replace(is_maximum=anchors is not None and anchors.may_tie)
        self._distance = comparison.distance
        self._size = nodes.theta.shape[1]
        self._recent = RecentAnswers(nodes=1)

    def at(self, theta: Array) -> "RivalTerm":
        return RivalTerm(self.comparison, self.traits, Nodes(theta))

    def anchored(self, anchors: Anchors) -> "RivalTerm":
        return RivalTerm(self.comparison, self.traits, self.nodes, anchors)

    @property
    def relative_error(self) -> float:
        return self.comparison.relative_error

    @property
    def reference_design(self) -> DesignMeasure:
        return self.comparison.evaluator.reference_design

    def select(self, members: Index) -> "RivalTerm":
        return RivalTerm(
            self.comparison, self.traits, self.nodes.select(members), self.anchors and self.anchors.select(members)
        )

    def with_other_steps(self) -> None:
        return None

    def searching(self) -> Term:
        return RivalTerm(self.comparison, self.traits, self.nodes, self.anchors, searches=True)

    def has_same_nodes(self, other: Term) -> bool:
        """The anchors count only if both terms rest on theirs."""
        assert isinstance(other, RivalTerm)
        is_searched = self._searches or other._searches
        return super().has_same_nodes(other) and (is_searched or np.array_equal(self._starts.beta, other._starts.beta))

    def pieces(self) -> list[Term]:
        return [self]

    # ---- Fits

    def misfit(self, designs: DesignBatch, ridge: float = 0.0) -> Misfit:
        """With a fit for each design, and within that for each node."""
        return self.comparison.misfit(designs, self.nodes.theta, _noticeable(ridge))

    @cached_property
    def _starts(self) -> Anchors:
        """Those of a design all over the space, for want of others."""
        if self.anchors is not None:
            return self.anchors
        minima = self.comparison.global_minima(self.comparison.spread_design, self.nodes.theta)
        minima = self.comparison.distinct(minima, self.nodes.theta)
        return Anchors(minima.owner, minima.beta)

    def minima(self, design: DesignMeasure, ridge: float = 0.0) -> Minima:
        return self._recent.recall(self._minima, design, Smoothing(_noticeable(ridge)))

    def _minima(self, design: DesignMeasure, smoothing: Smoothing) -> Minima:
        misfit = self.misfit(design.as_batch(), smoothing.ridge)
        if self._searches and smoothing == EXACT:
            known = None if self.anchors is None else (self.anchors.owner, self.anchors.beta)
            return self.comparison.search.minima(misfit, known=known).minima
        tolerance = validity.RIVAL_FIT_TOLERANCE
        if smoothing.ridge:
            tolerance = min(tolerance, RIDGE_TOLERANCE * smoothing.ridge)
        return self._followed(misfit, tolerance, FOLLOWING_STEPS)

    def _followed(self, misfit: Misfit, tolerance: float, steps: int) -> Minima:
        """By a descent from each anchor, for each design."""
        designs = misfit.size // self._size
        owner = (self._size * np.arange(designs)[:, None] + self._starts.owner).ravel()
        each = misfit if len(owner) == misfit.size else misfit.take(owner)
        end, has_converged = to_a_minimum(each, each.at(np.tile(self._starts.beta, (designs, 1))), tolerance, steps)
        return Minima.sorted(owner, end.beta, each.without_rounding(end), has_converged)

    def _mixture(self, design: DesignMeasure, smoothing: Smoothing) -> _Mixture:
        minima = self.minima(design, smoothing.ridge)
        if not (self.traits.is_maximum and smoothing.softness):
            best = minima.take(minima.first)
            return _Mixture(best.beta.T[:, None], best.value[None], np.ones((1, self._size)), best.value)
        places = np.tile(minima.first, (minima.rank.max() + 1, 1))
        places[minima.rank, minima.owner] = np.arange(len(minima.owner))
        values = minima.value[places]
        is_a_copy = np.arange(len(places))[:, None] > minima.rank[places]
        losses = np.where(is_a_copy, -np.inf, -np.log(values + TINY))
        loss, shares = soft_maximum(losses.T, smoothing)
        return _Mixture(minima.beta.T[:, places], values, shares.T, np.where(values[0] > 0, np.exp(-loss), 0))

    # ---- Values and gradients

    def values(self, design: DesignMeasure, smoothing: Smoothing) -> Array:
        if smoothing.coarse:
            return self.batch_values(design.as_batch(), smoothing)[0]
        return self._as_values(self._mixture(design, smoothing).lack_of_fit)

    def batch_values(self, designs: DesignBatch, smoothing: Smoothing) -> Array:
        """Ties are left as they are."""
        count, points = designs.weights.shape
        ridge, tolerance, steps = smoothing.ridge, validity.RIVAL_FIT_TOLERANCE, FOLLOWING_STEPS
        if smoothing.coarse:
            ridge, tolerance, steps = 0.0, COARSE_TOLERANCE, COARSE_STEPS
        parts = chunks(count, NUMBERS_AT_ONCE // (points * len(self._starts.owner)))
        found = [self._followed(self.misfit(designs.part(part), ridge), tolerance, steps).lowest for part in parts]
        return self._as_values(np.concatenate(found).reshape(count, self._size))

    def _as_values(self, lack_of_fit: Array) -> Array:
        """A design on which no rival that is known is defined counts as useless, and so claims nothing."""
        values = -np.where(np.isfinite(lack_of_fit), lack_of_fit, 0)
        return values if self.nodes.optima is None else self.traits.scale.standardized(values, self.nodes.optima)

    def tangent(self, design: DesignMeasure, smoothing: Smoothing) -> Tangent:
        beta, values, shares, lack_of_fit = self._mixture(design, smoothing)
        weights = shares * np.where((values > 0) & (values < np.inf), lack_of_fit / values, 1)
        if self.nodes.optima is not None:
            weights = weights * self.traits.scale.standardized_slope(self.nodes.optima)
        root = np.concatenate([np.ones_like(beta[:1]), beta])
        past, trace_base = self.comparison.evaluator.existing.runs, np.zeros(self._size)
        if past is not None:
            trace_base = past.counts @ self._mixed_distances(root, weights, past.points)
        own = self._as_values(lack_of_fit)
        return Tangent(own, -own, root, weights, trace_base)

    def trace_products(
        self, root: Array, weights: Array, points: Array, node_weights: Array | None, grid_key: int | None
    ) -> Array:
        found = []
        for part in chunks(len(points), NUMBERS_AT_ONCE // weights.size):
            products = (
                self._mixed_distances(root, weights, points[part]) * self.comparison.runs_at(points[part])[:, None]
            )
            found.append(products if node_weights is None else np.where(node_weights > 0, products, 0) @ node_weights)
        return np.concatenate(found)

    def _mixed_distances(self, root: Array, weights: Array, points: Array) -> Array:
        """Σ weight·a²·d(x, β) for one observation, as (point, node)."""
        amounts, beta = self._members(root)
        amounts = amounts * weights
        is_used = amounts.any(axis=1)
        distances, _ = self._distances(points, beta[:, is_used])
        return np.where(amounts[is_used] > 0, distances * amounts[is_used], 0).sum(axis=1)

    def _members(self, root: Array) -> tuple[Array, Array]:
        """a² as (c, node), and β as (parameter, c, node)."""
        box = self._distance.function.box
        beta = root[1 : 1 + box.dimension] / np.where(root[0] == 0, 1, root[0])
        return root[0] ** 2, box.clip(beta.T).T

    def _distances(self, points: Array, beta: Array) -> tuple[Array, Array]:
        """d as (point, c, node), and its gradient."""
        x = points.T[:, :, None, None]
        truth = self._distance.truth(x, self.nodes.theta[:, None, None])
        return self._distance.to_rival(truth, x, beta[:, None])

    def narrow_places(self, root: Array) -> Array | None:
        amounts, beta = self._members(root)
        return rival_scales.scan_points(self._distance.domain, self._distance.function, beta[:, amounts > 0])

    def is_beyond_smoothing(self, design: DesignMeasure) -> bool:
        """φ is continuous, so it has no needle for a ridge to lead to."""
        return not self.minima(design).lowest.all()

    def nearly_singular(self, design: DesignMeasure) -> Mask:
        return self._recent.recall(self._nearly_singular, design, EXACT)

    def _nearly_singular(self, design: DesignMeasure, _: Smoothing) -> Mask:
        return self.is_undetermined(self.misfit(design.as_batch()), self.minima(design))

    def is_undetermined(self, misfit: Misfit, minima: Minima) -> Mask:
        """Whether β can move far at next to no cost. At the box's edge the slope g adds a curvature of g²/φ."""
        best = minima.take(minima.first)
        free = np.broadcast_to(self._distance.movable, best.beta.shape)
        slopes = np.nan_to_num(
            misfit.at(best.beta).gradient * free / np.sqrt(best.value + TINY)[:, None], posinf=0, neginf=0
        )
        own = self._hessian(misfit, best.beta, free) + np.square(slopes)[:, None] * np.eye(free.shape[1])
        spread = self._hessian(self.misfit(self.comparison.spread_design.as_batch()), best.beta, free)
        whitening, _ = inverse_root(spread)
        shortfall = np.linalg.eigvalsh(whitening.mT @ (UNDETERMINED * spread - own) @ whitening)[:, -1]
        return (shortfall > UNDETERMINED / 2) | (best.value == 0)

    @staticmethod
    def _hessian(misfit: Misfit, beta: Array, free: Mask) -> Array:
        """With the identity for the parameters that are not free, and for a rival that is undefined."""
        here = misfit.at(beta)
        is_defined = np.isfinite(here.value)
        here = Local(*(np.nan_to_num(part, posinf=0, neginf=0) for part in here))
        free = free & is_defined[:, None]
        return np.where(free[:, :, None] & free[:, None], misfit.hessian(here, free), np.eye(beta.shape[1]))

    # ---- What the polish needs beyond the gradient

    def whitened_information(self, design: DesignMeasure, smoothing: Smoothing, root: Array, points: Array) -> Array:
        """As weight is added at x and at y, β follows, so φ has the second derivative −∇d(x)ᵀ·H⁻¹·∇d(y)."""
        box, mixture = self._distance.function.box, self._mixture(design, smoothing)
        count = len(mixture.shares)
        amounts = root[0, :count] ** 2
        misfit = self.misfit(design.as_batch(), smoothing.ridge).take(np.tile(np.arange(self._size), count))
        beta = mixture.beta.reshape(box.dimension, -1).T
        free = (box.lower < beta) & (beta < box.upper)
        whitening, _ = inverse_root(self._hessian(misfit, beta, free))
        whitening = whitening * free[:, :, None] * np.sqrt(amounts).reshape(-1, 1, 1)

        runs = self.comparison.runs_at(points)[:, None, None]
        distances, slopes = (np.where(amounts > 0, part * runs, 0) for part in self._distances(points, mixture.beta))
        by_fit = slopes.reshape(box.dimension, len(points), -1).transpose(2, 1, 0) @ whitening
        entries = [by_fit.swapaxes(0, 1).reshape(len(points), -1)]
        totals = (amounts * np.where(amounts > 0, mixture.values, 0)).sum(axis=0)  # (node,): tr(G M)
        if count > 1:
            heights = (distances / (mixture.values + TINY)).swapaxes(1, 2)
            stiffness = (1 + smoothing.softness) * totals  # the logarithms add their own curvature
            spread = spread_entries(heights, mixture.shares.T, smoothing.softness) * np.sqrt(stiffness)[:, None]
            entries.append(spread.reshape(len(points), -1))
        gradient = (distances * amounts).sum(axis=(1, 2)) * NEARLY_FLAT / np.sqrt(totals.sum() + TINY)
        return np.column_stack([*entries, gradient])

    def whitened_total(self, design: DesignMeasure, smoothing: Smoothing, root: Array) -> Array:
        mixture = self._mixture(design, smoothing)
        amounts = root[0, : len(mixture.shares)] ** 2
        entries = mixture.beta.size + (mixture.shares.size if len(mixture.shares) > 1 else 0)
        total = (amounts * np.where(amounts > 0, mixture.values, 0)).sum()
        return np.append(np.zeros(entries), np.sqrt(total) / NEARLY_FLAT)

    def gradient_images(self, root: Array, points: Array) -> Array:
        """φ and its rivals stay as they are while the sums of d and of its gradient do."""
        amounts, beta = self._members(root)
        distances, slopes = self._distances(points, beta)
        images = np.concatenate([distances[None], slopes])[:, :, amounts > 0] * self.comparison.runs_at(points)[:, None]
        return (images / (np.abs(images).max(axis=1, keepdims=True) + TINY)).swapaxes(0, 1).reshape(len(points), -1)

    def largest_changes(self, paths: Array) -> Array:
        beta = self._starts.beta[np.searchsorted(self._starts.owner, np.arange(self._size))].T[:, None]
        distances, _ = self._distances(paths.reshape(-1, paths.shape[-1]), beta)
        sizes = np.sqrt(distances).reshape(*paths.shape[:-1], -1)
        changes = np.abs(np.diff(sizes, axis=0)) / (sizes.max(axis=(0, 1, 2)) + TINY)
        return changes.max(axis=(0, 1, 3))
