"""Brackets the local optimum at many parameter vectors at once.

Any design's loss is an upper bound on the optimum. Any tangent gives a lower one: its own loss less log max h, as in
`certification.cuts`. So a bracket is valid after every step, and a node leaves the batch as soon as its bracket
answers the question that was asked of it. For the rest, Newton steps and new points at the peaks of h alternate, down
a ladder of smoothings if the criterion can have a kink.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.criteria.base import Smoothing
from icaopt.domains import ConstrainedBox, Domain
from icaopt.domains.measures import DesignBatch
from icaopt.domains.protocols import Protocols
from icaopt.local_optima import curvature, newton
from icaopt.local_optima.problems import LocalPeaks, LocalProblems, scan_grid
from icaopt.objective.information_term import ModelCriterion


class _Rung(NamedTuple):
    smoothing: Smoothing
    precision: float  # to which the smooth problem is solved
    is_bracketed: bool = True  # otherwise it only leads to the next


# All of these bear on speed only, since a bracket is valid however wide it is.
SMOOTH = (_Rung(Smoothing(), 1e-9),)
LADDER = (
    _Rung(Smoothing(ridge=1e-2, softness=1e-1), 1e-2, is_bracketed=False),
    _Rung(Smoothing(ridge=1e-3, softness=1e-2), 1e-4),
    _Rung(Smoothing(ridge=1e-4, softness=1e-3), 1e-3, is_bracketed=False),
    _Rung(Smoothing(ridge=3e-6, softness=3e-5), 1e-3, is_bracketed=False),
    _Rung(Smoothing(ridge=1e-7, softness=1e-6), 1e-7),
)
ALL_BUT_EXACT = Smoothing(ridge=1e-11, softness=1e-10)  # the last rung's designs are extrapolated to this
LEAST_RIDGE = 1e-13
ROUNDS = 12  # of new points, on one rung
WORTH_A_POINT = 10  # times the rung's precision, by which a peak must exceed the mean of h over the design
CLOSED = 1e-6  # a bracket this narrow needs no new point
ADDED_AT_ONCE = 4
SAME_POINT = 1e-3  # feature lengths
MOST_SCAN_POINTS = 50_000  # for each node; beyond, a batch saves nothing


class Solved(NamedTuple):
    """The optimal loss at each node lies between ``lower`` and ``upper``."""

    lower: Array  # (node,)
    upper: Array
    designs: list[tuple[Array, Array]]  # the points and the weights that were reached


def applies(criterion: ModelCriterion) -> bool:
    """Whether the criterion's curvature is known, and points can move freely along their ranges."""
    traits, (domain, limits, _) = criterion.traits, criterion.space
    has_derivatives = traits.additive and traits.convex and curvature.is_known(criterion.function)
    has_obstacles = isinstance(domain, ConstrainedBox | Protocols) or domain.features.jumps or domain.features.events
    can_be_scanned = domain.searchable and (domain.size <= MOST_SCAN_POINTS or not domain.is_finite)
    if criterion.traits.fits_a_rival or not has_derivatives or has_obstacles or limits or not can_be_scanned:
        return False
    return len(scan_grid(domain).points) <= MOST_SCAN_POINTS


def ladder_for(criterion: ModelCriterion) -> tuple[_Rung, ...]:
    return LADDER if criterion.traits.allows_singular or criterion.traits.is_maximum else SMOOTH


def solve(problems: LocalProblems, starts: Sequence[tuple[Array, Array]], enough: Array) -> Solved:
    """A node is left as it is once its lower bound has reached ``enough``."""
    solved = Solved(np.full(problems.size, -np.inf), np.full(problems.size, np.inf), list(starts))
    open_nodes = np.arange(problems.size)
    ladder = ladder_for(problems.criterion)
    for previous, rung in zip((None, *ladder), ladder, strict=False):
        designs = _compacted(padded([solved.designs[node] for node in open_nodes]), problems.domain)
        if previous is not None:
            designs = newton.predict(problems.select(open_nodes), designs, previous.smoothing, rung.smoothing)
        _solve_on_rung(problems, open_nodes, designs, rung, solved, enough)
        open_nodes = open_nodes[solved.lower[open_nodes] < enough[open_nodes]]
        if not open_nodes.size:
            return solved
    if ladder != SMOOTH:
        rest, designs = problems.select(open_nodes), padded([solved.designs[node] for node in open_nodes])
        sharper = newton.predict(rest, designs, ladder[-1].smoothing, ALL_BUT_EXACT)
        solved.upper[open_nodes] = np.minimum(solved.upper[open_nodes], _attained(rest, sharper, ALL_BUT_EXACT.ridge))
    return solved


def _attained(problems: LocalProblems, designs: DesignBatch, ridge: float) -> Array:
    """The lower of the losses with this ridge and with next to none, which a regular design does not need."""
    losses = problems.attained_losses(designs, ridge)
    if problems.reference is None:
        return losses
    return np.minimum(losses, problems.attained_losses(designs, LEAST_RIDGE))


def _solve_on_rung(
    all_problems: LocalProblems, nodes: Index, designs: DesignBatch, rung: _Rung, solved: Solved, enough: Array
) -> None:
    """Changes ``solved`` in place."""
    smoothing, domain = rung.smoothing, all_problems.domain
    precision = max(rung.precision, WORTH_A_POINT * all_problems.criterion.evaluator.relative_error)
    for _ in range(ROUNDS):
        problems = all_problems.select(nodes)
        designs = newton.descend(problems, designs, smoothing, precision)
        for node, points, weights in zip(nodes, *designs, strict=True):
            solved.designs[node] = points, weights
        if not rung.is_bracketed:
            return

        tangents = problems.tangents(designs, smoothing._replace(minorant=True))
        peaks = problems.peaks(tangents, designs)
        lower = np.where(np.isfinite(tangents.losses), tangents.losses - np.log(peaks.heights[:, 0]), -np.inf)
        solved.lower[nodes] = np.fmax(solved.lower[nodes], lower)
        solved.upper[nodes] = np.minimum(solved.upper[nodes], _attained(problems, designs, smoothing.ridge))

        mean_height = (tangents.heights(problems.rows(designs.points)).T * designs.weights).sum(axis=1)
        level = mean_height + WORTH_A_POINT * precision
        is_open = solved.lower[nodes] < np.minimum(enough[nodes], solved.upper[nodes] - CLOSED)
        goes_on = is_open & (level < peaks.heights[:, 0]) & np.isfinite(lower)
        if not goes_on.any():
            return
        larger = _with_peaks(designs, peaks, level, domain)
        nodes, designs = (
            nodes[goes_on],
            _compacted(DesignBatch(larger.points[goes_on], larger.weights[goes_on]), domain),
        )


def padded(designs: Sequence[tuple[Array, Array]]) -> DesignBatch:
    """Designs of any sizes as one batch. The smaller ones repeat their first point, without weight."""
    sizes = np.array([len(weights) for _, weights in designs])
    points, weights = (np.concatenate(parts) for parts in zip(*designs, strict=True))
    places = np.arange(sizes.max())
    is_own = places < sizes[:, None]
    index = (sizes.cumsum() - sizes)[:, None] + places * is_own
    return DesignBatch(points[index], weights[index] * is_own)


def _with_peaks(designs: DesignBatch, peaks: LocalPeaks, level: Array, domain: Domain) -> DesignBatch:
    """With the highest distinct peaks above ``level`` as further points. Their weights are marked as −1."""
    is_wanted = peaks.heights > level[:, None]
    count = is_wanted.sum(axis=1).max()
    points = peaks.points[:, :count]
    repeats = np.tril(domain.are_close(points[:, :, None], points[:, None], SAME_POINT), -1).any(axis=2)
    is_wanted = is_wanted[:, :count] & ~repeats
    is_wanted &= is_wanted.cumsum(axis=1) <= ADDED_AT_ONCE
    return DesignBatch(np.hstack([designs.points, points]), np.hstack([designs.weights, -1.0 * is_wanted]))


def _compacted(designs: DesignBatch, domain: Domain) -> DesignBatch:
    """Without the points that have no weight, and with duplicates merged. New points stay, with the weight 0."""
    is_new, weights = designs.weights < 0, np.maximum(designs.weights, 0)
    is_used = weights > 0
    together = domain.are_close(designs.points[:, :, None], designs.points[:, None], SAME_POINT)
    heaviest = np.where(together & is_used[:, :, None], weights[:, None], -1).argmax(axis=2)
    merged = np.zeros_like(weights)
    np.add.at(merged, (np.arange(len(weights))[:, None], heaviest), weights)
    is_kept = (merged > 0) | is_new
    order = np.argsort(~is_kept, axis=1, kind="stable")[:, : is_kept.sum(axis=1).max()]
    return DesignBatch(np.take_along_axis(designs.points, order[..., None], 1), np.take_along_axis(merged, order, 1))
