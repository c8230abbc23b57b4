"""The peaks of the prediction variance gᵀM⁻¹g over a region, for a batch of matrices.

`PeakSearch` finds them anew: on a grid, then by climbing. Every value and every bound rests on that. A descent asks
about hundreds of designs that hardly differ, so `PeakFollower` only moves the peaks of the last search for it.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.domains import Domain, peaks
from icaopt.domains.climb import Stencil, climb
from icaopt.information.evaluator import InformationEvaluator
from icaopt.kernels import Factor
from icaopt.kernels.loading import loops_of
from icaopt.tolerances import validity

# The coarse grid that a population sees has so many points for each predictor, and for each parameter.
COARSE_POINTS_PER_PREDICTOR = 20
COARSE_POINTS_PER_PARAMETER = 4
FINITE_PEAK_FACTOR = 3  # on a finite region every point is a peak, so more are kept
PAIRS_AT_ONCE = 32_768  # (point, node) pairs of a scan

# ---- A follower searches a node again if a pivot of M or the height of a peak has changed by this factor, or if a peak
# that matters has moved by so many feature lengths. One matters within so many times the softness of the highest.
LARGEST_CHANGE = 1.25
LONGEST_MOVE = 0.03
SOFTNESSES_THAT_MATTER = 15
LEAST_THAT_MATTERS = 2e-3


class VariancePeaks(NamedTuple):
    """Those of all the matrices of a batch, in the order of their owners."""

    owner: Index  # (peak,): the member of the batch
    heights: Array  # (peak,)
    whitened: Array  # (peak, response, p): Wᵀg there


class ScannedRegion:
    """Where the mean is predicted, and how closely that is scanned."""

    def __init__(self, evaluator: InformationEvaluator, relative: bool) -> None:
        domain, p = evaluator.domain, len(evaluator.names.parameters)
        self.evaluator = evaluator
        self.relative = relative
        self.domain = domain
        usual_scan = validity.PREDICTION_SCAN_POINTS.get(domain.dimension, validity.PREDICTION_SCAN_POINTS_BEYOND)
        self.grid = domain.scan_grid(domain.scan_size(usual_scan))
        self.coarse = domain.sample(COARSE_POINTS_PER_PREDICTOR * domain.dimension + COARSE_POINTS_PER_PARAMETER * p)
        self.max_peaks = p * (p + 1) // 2 + validity.SPARE_PREDICTION_PEAKS
        if domain.oscillation_grid_size:
            self.max_peaks = len(self.grid.points)
        elif domain.is_finite:
            self.max_peaks *= FINITE_PEAK_FACTOR
        # For each range of a product grid, how far apart its neighbours are in the list of points, and their number.
        shape, axes = self.grid.shape or (), domain.ranges if self.grid.shape else ()
        self.neighbours = np.array([(math.prod(shape[axis + 1 :]), shape[axis]) for axis in axes], int).reshape(-1, 2)
        for module in ("variance_scan", "peak_models"):
            loops_of(module)  # now, so that a first compilation does not use up a search's time

    @property
    def has_smooth_peaks(self) -> bool:
        """Whether nothing but the ends of the ranges can stop a peak."""
        domain = self.domain
        is_free = domain.is_product and not domain.features.jumps and domain.features.events is None
        return is_free or domain.is_finite

    def rows(self, x: Array, theta: Array) -> Array:
        """(p, response, ...), for ``x`` and ``theta`` stacked as for a model."""
        return self.evaluator.regressors(x, theta, self.relative)


class PeakSearch:
    """At some nodes, (parameter, node). A batch holds all of them for one design after another."""

    def __init__(self, region: ScannedRegion, theta: Array) -> None:
        self._region = region
        self._theta = theta
        self._nodes_at_once = max(PAIRS_AT_ONCE // len(region.grid.points), 1)
        self._kept_rows: dict[int, Array | None] = {}
        self._latest: tuple[Factor, VariancePeaks] | None = None  # one matrix is often asked about several times

    def coarse_maxima(self, factor: Factor) -> Array:
        return np.nan_to_num(_variances(factor, self._coarse_rows), nan=np.inf, posinf=np.inf).max(axis=0)

    def peaks(self, factor: Factor, softness: float = 0.0) -> VariancePeaks:
        """A singular matrix has none. With a ``softness``, they are only wanted for a descent on a soft maximum."""
        latest = self._latest
        if latest is None or not all(map(np.array_equal, latest[0], factor)):
            self._latest = latest = factor, self._search(factor, np.ones(factor.diagonal.shape[1], bool))[1]
        return latest[1]

    @cached_property
    def _coarse_rows(self) -> Array:
        return self._region.rows(self._region.coarse.T[..., None], self._theta[:, None])

    def _grid_rows(self, number: int) -> Array:
        """(p, response, node, point), for one part of the nodes. Most are asked for once; the rest are kept."""
        rows = self._kept_rows.get(number)
        if rows is None:
            theta = self._theta[:, number * self._nodes_at_once :][:, : self._nodes_at_once]
            rows = np.ascontiguousarray(self._region.rows(self._region.grid.points.T[:, None], theta[..., None]))
            is_worth_keeping = number in self._kept_rows or self._theta.shape[1] <= self._nodes_at_once
            self._kept_rows[number] = rows if is_worth_keeping else None
        return rows

    def _search(self, factor: Factor, is_wanted: Mask) -> tuple[Array, VariancePeaks]:
        """The places of the peaks of some members of the batch, and the peaks."""
        domain = self._region.domain
        starts, owner = self._high_grid_maxima(factor, np.flatnonzero(is_wanted & ~factor.singular))
        if not starts.size:
            return starts, VariancePeaks(owner, np.empty(0), np.empty((0, *self._coarse_rows.shape[1::-1])))

        def variance(points: Array, climbers: Index) -> Array:
            return _variances(factor.take(owner[climbers]), self._rows_at(points, owner[climbers])).T

        points, heights = climb(variance, domain, starts)
        kept = _is_distinct(points, heights, owner, domain)
        points, owner = points[kept], owner[kept]
        whitened = factor.take(owner).whiten(self._rows_at(points[:, None], owner)[:, :, 0])
        return points, VariancePeaks(owner, heights[kept], whitened.T)

    def _rows_at(self, points: Array, owner: Index) -> Array:
        """(p, response, trial, peak), for ``points`` as (peak, trial, d)."""
        return self._region.rows(points.T, self._theta[:, None, owner % self._theta.shape[1]])

    def _high_grid_maxima(self, factor: Factor, members: Index) -> tuple[Array, Index]:
        """Where to climb from, and the member of the batch that each start is for."""
        region, nodes = self._region, members % self._theta.shape[1]
        unit, diagonal = map(np.ascontiguousarray, factor)
        places, owners = [members[:0]], [members[:0]]
        for number in np.unique(nodes // self._nodes_at_once).tolist():
            is_in_part = nodes // self._nodes_at_once == number
            pairs = np.column_stack([nodes[is_in_part] % self._nodes_at_once, members[is_in_part]])
            maxima, heights = np.zeros((len(pairs), region.max_peaks), int), np.zeros((len(pairs), region.max_peaks))
            rows = self._grid_rows(number)
            loops_of("variance_scan").high_maxima(
                rows, pairs, unit, diagonal, region.neighbours, validity.RIVAL_PEAK_SHARE, maxima, heights
            )
            places.append(maxima[heights > 0])
            owners.append(pairs[(heights > 0).nonzero()[0], 1])
        owner = np.concatenate(owners)
        order = np.argsort(owner, kind="stable")
        return region.grid.points[np.concatenate(places)[order]], owner[order]


class _PeakModels(NamedTuple):
    """Quadratic models of the rows around the peaks of a search, in feature lengths."""

    owner: Index  # (peak,)
    heights: Array  # (peak,): at that search
    terms: Array  # (peak, term, response, p): the rows, their slopes and their second derivatives
    room: Array  # (peak, side, range): to the lower and to the upper end


class PeakFollower(PeakSearch):
    """Its answers for a soft maximum depend on the questions before, so it must serve one descent alone."""

    def __init__(self, region: ScannedRegion, theta: Array) -> None:
        super().__init__(region, theta)
        self._models: _PeakModels | None = None
        self._pivots = np.empty(0)  # of each node's M, at its last search

    def peaks(self, factor: Factor, softness: float = 0.0) -> VariancePeaks:
        nodes = self._theta.shape[1]
        if factor.diagonal.shape[1] != nodes:
            return super().peaks(factor)
        if not softness or self._models is None:
            points, found = self._search(factor, np.ones(nodes, bool))
            self._models, self._pivots = self._fitted(points, found), factor.diagonal.copy()
            return found

        moved, is_stale = self._moved(self._models, factor, softness)
        if not is_stale.any():
            return moved
        points, found = self._search(factor, is_stale)
        stays = ~is_stale[moved.owner]
        order = np.argsort(np.concatenate([moved.owner[stays], found.owner]), kind="stable")

        def merged(old: tuple[Array, ...], new: tuple[Array, ...]) -> list[Array]:
            return [np.concatenate([kept[stays], fresh])[order] for kept, fresh in zip(old, new, strict=True)]

        self._models = _PeakModels(*merged(self._models, self._fitted(points, found)))
        self._pivots[:, is_stale] = factor.diagonal[:, is_stale]
        return VariancePeaks(*merged(moved, found))

    def _moved(self, models: _PeakModels, factor: Factor, softness: float) -> tuple[VariancePeaks, Mask]:
        """The peaks by the models, and the nodes at which those no longer hold."""
        owner, whitened = models.owner, np.empty_like(models.terms[:, 0], order="C")
        heights, distances = found = np.empty((2, len(owner)))
        matrices = map(np.ascontiguousarray, factor)
        loops_of("peak_models").climb_models(models.terms, models.room, owner, *matrices, LONGEST_MOVE, whitened, found)
        highest = np.zeros(self._theta.shape[1])
        np.maximum.at(highest, owner, heights)
        matters = heights > (1 - LEAST_THAT_MATTERS - SOFTNESSES_THAT_MATTER * softness) * highest[owner]
        is_lost = (matters & (distances > LONGEST_MOVE)) | ~_is_near_one(heights / models.heights)
        is_stale = ~_is_near_one(factor.diagonal / self._pivots).all(axis=0) | (highest == 0)
        is_stale[owner[is_lost]] = True
        return VariancePeaks(owner, heights, whitened), is_stale

    def _fitted(self, points: Array, found: VariancePeaks) -> _PeakModels:
        domain, (count, responses, p) = self._region.domain, found.whitened.shape
        axes, n = domain.ranges, len(domain.ranges)
        if not count:
            return _PeakModels(
                found.owner, found.heights, np.empty((0, 1 + n + n * n, responses, p)), np.empty((0, 2, n))
            )
        stencil = Stencil(domain, points, validity.CLIMB_STEP)
        rows = self._rows_at(stencil.trials, found.owner).T.reshape(count, -1, responses * p)
        slopes, bends = stencil.quadratic(rows)
        terms = [
            rows[:, -1:],
            slopes / validity.CLIMB_STEP,
            bends.reshape(count, n * n, responses * p) / validity.CLIMB_STEP**2,
        ]
        to_the_ends = np.stack([points - domain.lower, domain.upper - points], axis=1)[..., axes]
        room = np.ascontiguousarray(to_the_ends / stencil.steps[:, None, axes] * validity.CLIMB_STEP)
        return _PeakModels(
            found.owner, found.heights, np.ascontiguousarray(np.hstack(terms)).reshape(count, -1, responses, p), room
        )


def ranks(owner: Index) -> Index:
    """The place of each entry among those of its owner, for owners in rising order."""
    return np.arange(len(owner)) - np.searchsorted(owner, owner)


def _is_near_one(ratios: Array) -> Mask:
    return (ratios > 1 / LARGEST_CHANGE) & (ratios < LARGEST_CHANGE)


def _is_distinct(points: Array, heights: Array, owner: Index, domain: Domain) -> Mask:
    """The highest of the climbs that ended on each peak. Counted twice, a peak would make a soft maximum jump."""
    irrational_direction = np.sqrt(np.arange(2, domain.dimension + 2))
    order = np.lexsort((domain.to_unit(points) @ irrational_direction, owner))  # equal points become neighbours
    points, owner = points[order], owner[order]
    repeats_previous = domain.are_close(points[:-1], points[1:], peaks.SAME_PEAK) & (owner[1:] == owner[:-1])
    starts_a_peak = np.append(True, ~repeats_previous)
    highest_first = order[np.lexsort((-heights[order], starts_a_peak.cumsum()))]
    kept = np.zeros(len(owner), bool)
    kept[highest_first[starts_a_peak]] = True
    return kept


def _variances(factor: Factor, rows: Array) -> Array:
    """Σ over responses of gᵀM⁻¹g, as (point, batch), for rows (p, response, point, node)."""
    p, responses, points, nodes = rows.shape
    whitened = factor.whiten(rows.reshape(p, -1, nodes)).reshape(p * responses, points, -1)
    return np.einsum("ipn,ipn->pn", whitened, whitened)
