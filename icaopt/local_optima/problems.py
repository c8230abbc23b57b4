"""Local problems side by side: node j has the parameters θⱼ, and design j of a batch is judged there alone.

Values are *losses*: minus the log efficiency, up to a constant, which is `Scale.log_criterion`.
"""

from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.arrays.patterns import chunks
from icaopt.criteria.base import Score, Smoothing
from icaopt.domains import Domain, Grid, peaks
from icaopt.domains.climb import climb, stencil_step
from icaopt.domains.measures import DesignBatch
from icaopt.information.matrices import Information, with_ridge
from icaopt.kernels import Factor, quadratic_forms
from icaopt.objective.information_term import BATCH, ModelCriterion
from icaopt.tolerances import validity

LEAST_NODES_IN_A_SCAN = 16  # at once; fewer would not fill the kernels' vectors


class LocalTangents(NamedTuple):
    """At each node the loss, and its gradient G/m = B Bᵀ in M. So h(x) = ``of_base`` + ‖Bᵀf(x)‖²."""

    losses: Array  # (node,)
    factor: Factor  # of M
    whitened_root: Array  # (column, c, node): B, in coordinates in which M is the identity
    root: Array  # (column, c, node): B
    of_base: Array  # (node,): the part of h from the information that every design starts with

    def heights(self, rows: Array, nodes: Index | slice = slice(None)) -> Array:
        """h as (point, node), from the rows (column, rank, point, node) at some of the nodes."""
        root = self.root[..., nodes]
        heights = quadratic_forms(rows, root, np.ones(root.shape[1:])) + self.of_base[nodes]
        heights[np.isnan(heights)] = np.inf  # a height that is unknown must spoil the bound
        return heights


class LocalPeaks(NamedTuple):
    """Those of each node's sensitivity, highest first. Places that are left over have the height −∞."""

    points: Array  # (node, peak, d)
    heights: Array  # (node, peak)


class LocalProblems(NamedTuple):
    criterion: ModelCriterion
    theta: Array  # (parameter, node)
    prepared: Any  # what the criterion makes of the nodes
    base: Factor | None  # the information that every design starts with
    reference: Factor | None  # that of which a ridge is made; None if the criterion needs a regular M anyway

    @classmethod
    def at(cls, criterion: ModelCriterion, theta: Array) -> "LocalProblems":
        theta, evaluator = np.ascontiguousarray(theta), criterion.evaluator
        reference = evaluator.reference(theta) if criterion.traits.allows_singular else None
        return cls(criterion, theta, criterion.function.prepare(theta), evaluator.base(theta), reference)

    @property
    def size(self) -> int:
        return self.theta.shape[1]

    @property
    def domain(self) -> Domain:
        return self.criterion.space.domain

    def select(self, members: Index) -> "LocalProblems":
        return LocalProblems(self.criterion, *(_at_nodes(part, members) for part in self[1:]))

    def rows(self, points: Array) -> Array:
        """(column, rank, point, node), for ``points`` as (node, point, d)."""
        return self.criterion.evaluator.own_rows(points.swapaxes(0, 1), self.theta)

    def factor(self, designs: DesignBatch, ridge: float) -> Factor:
        start = self.base if self.reference is None else with_ridge(self.base, self.reference, ridge)
        rows = self.rows(designs.points)
        return Factor.of(rows.reshape(len(rows), -1, self.size), designs.weights.T, start)

    def score(self, factor: Factor, smoothing: Smoothing, with_gradient: bool) -> Score:
        information = Information(factor, self.criterion.evaluator.layout)
        return self.criterion.function.score(information, self.prepared, smoothing, with_gradient)

    def losses(self, designs: DesignBatch, smoothing: Smoothing) -> Array:
        return self._as_losses(self.score(self.factor(designs, smoothing.ridge), smoothing, False).value)

    def attained_losses(self, designs: DesignBatch, ridge: float) -> Array:
        """Those of the designs mixed with ``ridge`` parts of the reference design. No optimum is above them.

        That mixture has the information (M + ridge·M_ref)/(1 + ridge).
        """
        return self.losses(designs, Smoothing(ridge)) + (0.0 if self.reference is None else np.log1p(ridge))

    def tangents(self, designs: DesignBatch, smoothing: Smoothing) -> LocalTangents:
        factor = self.factor(designs, smoothing.ridge)
        values, whitened_root, _ = self.score(factor, smoothing, True)
        assert whitened_root is not None  # it was asked for
        whitened_root = whitened_root / np.sqrt(self.criterion.traits.scale.trace_gm(values))
        root = factor.unwhiten(whitened_root)
        of_base = np.zeros(self.size)
        if self.base is not None:
            of_base = quadratic_forms(self.base.root()[:, :, None], root, np.ones(root.shape[1:]))[0]
        return LocalTangents(self._as_losses(values), factor, whitened_root, root, of_base)

    def _as_losses(self, values: Array) -> Array:
        return np.fmin(self.criterion.traits.scale.log_criterion(values), np.inf)  # NaN becomes infinite

    def peaks(self, tangents: LocalTangents, designs: DesignBatch) -> LocalPeaks:
        """By climbs from the support, from the landmarks, and from the high maxima of a scan."""
        domain = self.domain
        starts, owner = self._maxima_of_scan(tangents)
        starts = np.concatenate([starts, designs.points[designs.weights > 0]])
        owner = np.concatenate([owner, (designs.weights > 0).nonzero()[0]])
        if (landmarks := domain.features.landmarks) is not None:
            starts = np.concatenate([starts, np.tile(landmarks, (self.size, 1))])
            owner = np.concatenate([owner, np.arange(self.size).repeat(len(landmarks))])

        def heights_at(trials: Array, climbers: Index) -> Array:
            nodes = owner[climbers]
            rows = self.criterion.evaluator.own_rows(trials.swapaxes(0, 1), self.theta[:, nodes])
            return tangents.heights(rows, nodes).T

        points, heights = climb(heights_at, domain, starts, self.difference_step)
        order, rank = _ranked(heights, owner)
        found = LocalPeaks(
            designs.points[:, :1].repeat(rank.max() + 1, axis=1), np.full((self.size, rank.max() + 1), -np.inf)
        )
        found.points[owner[order], rank] = points[order]
        found.heights[owner[order], rank] = heights[order]
        return found

    @property
    def difference_step(self) -> float:
        return stencil_step(self.criterion.evaluator.relative_error)

    def _maxima_of_scan(self, tangents: LocalTangents) -> tuple[Array, Index]:
        """The points, and the node of each."""
        domain, grid = self.domain, scan_grid(self.domain)
        most = len(grid.points) if domain.oscillation_grid_size else validity.CLIMBS
        starts, owners = [], []
        for part in chunks(self.size, max(LEAST_NODES_IN_A_SCAN, BATCH // len(grid.points))):
            heights = tangents.heights(self.criterion.evaluator.rows(grid.points, self.theta[:, part]), part)
            is_start = heights >= validity.RIVAL_PEAK_SHARE * heights.max(axis=0)
            if grid.shape is not None:  # rounded, or the noise on a plateau would crowd out real peaks
                rounded = heights.round(validity.PLATEAU_DECIMALS).reshape(*grid.shape, -1)
                is_start &= peaks.grid_maxima(rounded, range(len(grid.shape))).reshape(heights.shape)
            places, owner = is_start.nonzero()
            order, rank = _ranked(heights[places, owner], owner)
            starts.append(grid.points[places[order[rank < most]]])
            owners.append(part.start + owner[order[rank < most]])
        return np.concatenate(starts), np.concatenate(owners)


def scan_grid(domain: Domain) -> Grid:
    """That of a quick search for the peaks of a sensitivity."""
    return domain.scan_grid(domain.scan_size(peaks.usual_scan_points(domain)))


def _ranked(heights: Array, owner: Index) -> tuple[Index, Index]:
    """The order by owner and then from the highest down; and in that order, the rank of each for its owner."""
    order = np.lexsort((-heights, owner))
    return order, np.arange(len(order)) - np.searchsorted(owner[order], owner[order])


def _at_nodes(part: Any, members: Index) -> Any:
    """For an array whose last axis is the node, a factor, a list of those, or None."""
    if part is None:
        return None
    if isinstance(part, list):
        return [_at_nodes(entry, members) for entry in part]
    return part.take(members) if isinstance(part, Factor) else part.take(members, axis=-1)
