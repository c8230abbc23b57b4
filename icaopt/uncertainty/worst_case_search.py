"""The search for the worst cases in a box of parameter values.

It maximises the *excess*: the loss of efficiency at θ, against the worst of the nodes in hand. A grid with all
corners and, for a certificate, DIRECT give the places to climb from.

Reference: Gablonsky and Kelley (2001), A locally-biased form of the DIRECT algorithm, Journal of Global
Optimization 21, 27-37.
"""

import numpy as np

from icaopt.arrays import HUGE, Array
from icaopt.domains import Domain, peaks
from icaopt.domains.peaks import Function, Peaks, SearchEffort
from icaopt.tolerances import validity
from icaopt.tolerances.accuracy import Accuracy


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
