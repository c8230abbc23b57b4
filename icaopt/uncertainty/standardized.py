"""From the worst cases under interpolated local optima to the true ones.

The standardized value at θ is the design's own, which is cheap, against the local optimum, which takes a search. Any
tangent gives a lower bound on that optimum, and so an upper bound on the excess. So the box is scanned with such
bounds, and each is tightened only for as long as its place could hold the worst case. Climbs on exact values then
start from the maxima that are left.
"""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.arrays.patterns import first_of_each
from icaopt.domains import Domain, Grid, peaks
from icaopt.domains.climb import climb_on
from icaopt.domains.peaks import Peaks
from icaopt.tolerances import validity
from icaopt.uncertainty.excess import Excess
from icaopt.uncertainty.interpolant import Interpolant
from icaopt.uncertainty.roughness import Roughness

logger = logging.getLogger(__name__)


SAME_PLACE = 2e-3  # shares of the ranges


class _Scan(NamedTuple):
    maxima: Array  # (place, parameter): those that could lead to the worst case, highest first
    suspects: Array  # (place, parameter): all that the bounds leave open, highest first
    error: float  # the most that the interpolant was seen to be off at such places


def evaluated(guessed: Peaks, excess: Excess, box: Domain) -> Peaks:
    """The exact excess at the highest of the peaks that were ``guessed`` with an interpolant."""
    points = _contenders(guessed, error=0.0)[: _effort(excess).cases]
    return peaks.distinct(points, excess(points), box)


def confirmed(guessed: Peaks, excess: Excess, interpolant: Interpolant, box: Domain, spots: Array) -> Peaks:
    """Worst cases fit for a certificate, from those ``guessed`` with an interpolant, which is tested at ``spots``."""
    optima, effort = excess.optima, _effort(excess)
    assert optima is not None  # the criterion is standardized
    spots = spots[: validity.SPOT_CHECKS_PER_AXIS * box.varying]
    error = np.abs(excess.interpolated(interpolant, spots) - excess(spots)).max()
    points = _contenders(guessed, error)[: effort.cases]
    worst = max(excess(points).max(), 0)

    first_size = _for_box(validity.FIRST_BOUND_SCAN, box)
    if error <= validity.POOR_INTERPOLATION and optima.affordable_bounds >= first_size:
        scan = _scan(excess, interpolant, box.grid(first_size), worst, error)
        points, error = np.concatenate([points, scan.maxima[:1]]), max(error, scan.error)
    if not error <= validity.POOR_INTERPOLATION:
        points = np.concatenate([_contenders(guessed, error)[: effort.cases], points])
        points = _by_a_closer_scan(points, excess, interpolant, box, spots, worst, error)

    found = peaks.distinct(points, excess(points), box)
    starts = found.above(max(found.values[0], 0) - _margin(error))
    summits, heights = climb_on(excess, box, starts[: effort.climbs], effort.step)
    found = peaks.distinct(np.concatenate([found.points, summits]), np.concatenate([found.values, heights]), box)
    logger.debug("local optima: interpolated to within %.1e; %d climbs on exact ones", error, len(summits))
    optima.confirm(found.above(found.values[0] - validity.POOR_INTERPOLATION)[: effort.climbs].T)
    return peaks.distinct(found.points, excess(found.points), box)


def _by_a_closer_scan(
    points: Array, excess: Excess, interpolant: Interpolant, box: Domain, spots: Array, worst: float, error: float
) -> Array:
    """``points``, and the places that a poor interpolant may have hidden."""
    assert excess.optima is not None  # the criterion is standardized
    effort = _effort(excess)
    affordable = min(_for_box(validity.CLOSER_BOUND_SCAN, box), excess.optima.affordable_bounds)
    size = max(affordable, _for_box(validity.LEAST_CLOSER_SCAN, box))
    if not excess.optima.come_in_batches or box.is_finite:
        return np.concatenate([points, _scan(excess, interpolant, box.grid(size), worst, error).maxima[: effort.cases]])

    roughness = Roughness.measured(excess, box, spots)

    def without_copies(places: Array) -> Array:
        """Along a flat axis each worst case is a ridge, whose many points would crowd out other cases."""
        return places[first_of_each((box.to_unit(places) * ~roughness.is_flat / SAME_PLACE).round())]

    scan = _scan(excess, interpolant, roughness.grid(box, size), worst, error)
    points = np.concatenate([points, without_copies(scan.maxima)[: effort.cases]])
    if len(scan.suspects):
        # A low peak beside a higher one makes no maximum on a grid. A spline through the scan's own optima shows it.
        closer = partial(excess.interpolated, interpolant.through(scan.suspects[: validity.SUSPECTS_INTERPOLATED]))
        starts = without_copies(scan.suspects)[: validity.SUSPECTS_CLIMBED]
        summits = peaks.distinct(*climb_on(closer, box, starts, validity.CLIMB_STEP), box).points
        points = np.concatenate([points, without_copies(summits)[: effort.cases]])
    return without_copies(points[np.argsort(-excess(points), kind="stable")])


def _for_box(sizes: tuple[int, ...], box: Domain) -> int:
    """The size for its number of free parameters; the last stands for any more."""
    return sizes[min(box.varying, len(sizes)) - 1]


def _effort(excess: Excess) -> validity.ExactEffort:
    is_batched = excess.optima is not None and excess.optima.come_in_batches
    return validity.EXACT_IN_BATCHES if is_batched else validity.EXACT_ONE_BY_ONE


def _contenders(guessed: Peaks, error: float) -> Array:
    return guessed.points[guessed.values >= guessed.values[0] - validity.WORST_CASE_MARGIN - 2 * error]


def _margin(error: float) -> float:
    """By how much a place may fall short of the worst, and still lie beside a worse one that the interpolant hides."""
    return validity.POOR_INTERPOLATION + min(2 * error, validity.WORST_CASE_MARGIN)


def _scan(excess: Excess, interpolant: Interpolant, grid: Grid, worst: float, error: float) -> _Scan:
    guesses = excess.interpolated(interpolant, grid.points)
    harmless = worst - _margin(error) - _rise_between_points(guesses, grid)
    bounds = excess.upper_bounds(grid.points, harmless)
    is_suspect = bounds > harmless
    heights = np.where(is_suspect, bounds, -np.inf).round(validity.EXACT_SCAN_DECIMALS)
    maxima = peaks.local_maxima(grid, heights)
    logger.debug("local optima: bounds rule out %d of %d places", np.count_nonzero(~is_suspect), len(bounds))
    errors = np.nan_to_num(np.abs(bounds - guesses)[is_suspect], nan=0.0, posinf=np.inf)
    suspects = np.argsort(-heights, kind="stable")[: np.count_nonzero(is_suspect)]
    return _Scan(grid.points[suspects[np.isin(suspects, maxima)]], grid.points[suspects], errors.max(initial=0.0))


def _rise_between_points(heights: Array, grid: Grid) -> Array:
    """How far a peak may stand above each point of a grid.

    A parabola's peak exceeds the nearest point by at most an eighth of its second difference. This allows a half.
    """
    if grid.shape is None:
        return np.full(len(heights), validity.WORST_CASE_MARGIN)
    heights, rise = heights.reshape(grid.shape), np.zeros(grid.shape)
    for axis in np.flatnonzero(np.array(grid.shape) > 2):
        ends = [(1, 1) if other == axis else (0, 0) for other in range(heights.ndim)]
        rise += np.pad(np.abs(np.diff(heights, 2, axis=axis)), ends, mode="edge") / 2
    return np.fmin(rise.ravel(), validity.WORST_CASE_MARGIN)
