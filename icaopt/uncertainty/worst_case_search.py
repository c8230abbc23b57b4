"""The search for the worst cases in a box of parameter values.

It maximises the *excess*: the loss of efficiency at θ, against the worst of the nodes in hand. A grid with all
corners and, for a certificate, DIRECT give the places to climb from.

Reference: Gablonsky and Kelley (2001), A locally-biased form of the DIRECT algorithm, Journal of Global
Optimization 21, 27-37.
"""

import numpy as np

from icaopt.arrays import HUGE, Array
from icaopt.domains import Domain, peaks
from icaopt.domains.climb import climb_on
from icaopt.domains.peaks import Function, Peaks, SearchEffort
from icaopt.tolerances import validity
from icaopt.tolerances.accuracy import Accuracy

# An interpolant passes through a grid of so many points, by the number of free parameters. Beyond three, it passes
# through the corners, up to a limit, and so many scattered points for each. Its error is spot-checked.
INTERPOLATION_GRID = {1: 25, 2: 81, 3: 125}
INTERPOLATION_CORNERS = 128
INTERPOLATION_POINTS_PER_AXIS = 30


def search(excess: Function, box: Domain, seeds: Array, thinning: int, accuracy: Accuracy) -> Peaks:
    """The local maxima of ``excess``, from a grid that is ``thinning`` times smaller than usual, and from ``seeds``."""
    free, certifying = box.varying, accuracy == Accuracy.CERTIFY
    budget = validity.WORST_CASE_SCAN_PER_AXIS**free + validity.WORST_CASE_SCAN_EXTRA
    budget = min(budget, validity.WORST_CASE_SCAN_LIMIT)
    if certifying:
        budget *= validity.WORST_CASE_CERTIFYING_FACTOR
    budget //= thinning
    corners = 2 ** min(free, validity.MAX_AXES_WITH_CORNERS)
    effort = SearchEffort(max(budget, corners), validity.WORST_CASE_CLIMBS, line_searches=free > 2)
    if not certifying or box.is_finite:
        return peaks.find_peaks(excess, box, seeds, effort)

    found = peaks.find_peaks(excess, box, np.concatenate([seeds, _direct(excess, box)]), effort)
    oscillates = len(found.values) >= validity.OSCILLATING_WORST_CASES
    if oscillates and free in validity.FINER_WORST_CASE_SCAN:
        finer = validity.FINER_WORST_CASE_SCAN[free]
        effort = SearchEffort(budget * finer**free, validity.FINER_WORST_CASE_CLIMBS, validity.CLIMB_STEP / finer)
        found = peaks.find_peaks(excess, box, found.points, effort)
    return found


def _direct(excess: Function, box: Domain) -> Array:
    """The worst case that DIRECT-L finds. It never samples an edge, so it only adds a place to climb from."""
    from scipy.optimize import direct

    def point(unit: Array) -> Array:
        full = np.zeros((1, box.dimension))
        full[0, box.ranges] = unit
        return box.from_unit(full)

    def cost(unit: Array) -> float:
        return -min(excess(point(unit))[0], HUGE)

    free = len(box.ranges)
    evaluations = validity.DIRECT_EVALUATIONS_PER_AXIS * free
    return point(direct(cost, [(0.0, 1.0)] * free, maxfun=evaluations, locally_biased=True).x)


def evaluated(found: Peaks, excess: Function, box: Domain) -> Peaks:
    """The exact excess at the highest of the peaks that were ``found`` for an approximation of it."""
    points = _contenders(found, error=0.0)
    return peaks.distinct(points, excess(points), box)


def confirmed(found: Peaks, excess: Function, approximation: Function, box: Domain, spots: Array) -> Peaks:
    """Worst cases fit for a certificate, from those ``found`` for an ``approximation``, which is tested at ``spots``.

    Where the local optimum changes its support it has a kink, which an interpolant misses. A grid of exact values
    is then scanned too.
    """
    spots = spots[: validity.SPOT_CHECKS_PER_AXIS * box.varying]
    error = np.abs(approximation(spots) - excess(spots)).max()
    is_poor = error > validity.POOR_INTERPOLATION
    points = _contenders(found, error)
    if is_poor:
        points = np.concatenate([points, _exact_scan(excess, box)])
    values = excess(points)

    order = np.argsort(-values)
    if is_poor:
        order = order[: validity.EXACT_SCAN_CLIMBS]
    could_be_worst = max(values.max(), 0) - validity.POOR_INTERPOLATION - min(2 * error, validity.WORST_CASE_MARGIN)
    starts = points[order][values[order] > could_be_worst]
    summits, heights = climb_on(excess, box, starts, validity.EXACT_CLIMB_STEP)
    return peaks.distinct(np.concatenate([points, summits]), np.concatenate([values, heights]), box)


def _contenders(found: Peaks, error: float) -> Array:
    near_the_top = found.values > found.values[0] - validity.WORST_CASE_MARGIN - 2 * error
    return found.points[near_the_top][: validity.MAX_CONFIRMED_WORST_CASES]


def _exact_scan(excess: Function, box: Domain) -> Array:
    grid = box.grid(validity.EXACT_SCAN_ON_A_LINE if box.varying == 1 else validity.EXACT_SCAN_IN_A_BOX)
    heights = excess(grid.points)
    maxima = peaks.local_maxima(grid, heights.round(validity.EXACT_SCAN_DECIMALS))
    return grid.points[maxima[np.argsort(-heights[maxima])[: validity.EXACT_SCAN_CLIMBS]]]


def interpolant(function: Function, box: Domain) -> Function:
    """A polyharmonic spline through the values of a costly function on a grid."""
    from scipy.interpolate import RBFInterpolator

    is_free, free = box.lower < box.upper, box.varying
    has_fine_grid = free <= max(INTERPOLATION_GRID) and not box.is_finite
    known = box.grid(INTERPOLATION_GRID.get(free, min(2**free, INTERPOLATION_CORNERS))).points
    if not has_fine_grid:
        known = np.unique(np.concatenate([known, box.sample(INTERPOLATION_POINTS_PER_AXIS * free)]), axis=0)
    has_one_sign = (box.lower * box.upper > 0)[is_free]

    def coordinates(points: Array) -> Array:
        """Smooth ones, logarithmic along a range of one sign."""
        return np.where(has_one_sign, np.log(np.abs(points[..., is_free])), points[..., is_free])

    def unit(points: Array) -> Array:
        return (coordinates(points) - coordinates(box.lower)) / (coordinates(box.upper) - coordinates(box.lower))

    fitted = RBFInterpolator(unit(known), function(known), kernel="quintic" if has_fine_grid else "cubic")
    return lambda points: fitted(unit(points))
