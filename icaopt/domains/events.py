"""The best places against the events of differential equations.

At an event a function of the settings may bend or jump, and its maximum often lies there: at the end of an infusion,
or just before or after a dose. No climb by derivatives finds such a place. So the time is put beside the event, and
only the other coordinates climb, with the time following the event as they move it.
"""

from collections.abc import Callable

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.domains.base import Domain, Events
from icaopt.domains.climb import Heights, climb
from icaopt.tolerances import validity

BEFORE, AFTER = -1, 1
LINES_PER_SIDE = 2  # climbs start from so many places on each side of each event
LEAST_LINES = 8
POINTS_PER_SCANNED = 8  # of the usual scan, for each event on a line
DECIMALS = 10


def beside(domain: Domain, events: Events, points: Array, which: Index, sides: Index) -> Array:
    """Each of ``points``, moved in time to one side of one of its events. It stays if it has no such event."""
    times, margins = events.at(points)
    if not times.size:
        return points
    chosen = (np.arange(len(points)), np.minimum(which, times.shape[1] - 1))
    moved = points.copy()
    moved[:, events.axis] = np.where(np.isfinite(times[chosen]), times[chosen], points[:, events.axis])
    moved = domain.clip(moved)
    offsets = np.maximum(validity.EVENT_OFFSET * domain.length_scale(moved)[:, events.axis], margins[chosen])
    instants = moved[:, events.axis]
    shifted = instants + sides * offsets
    if events.are_exact:  # a time at the very instant comes before the event
        shifted = np.where(sides == BEFORE, np.minimum(instants, _as_written(instants)), shifted)
    moved[:, events.axis] = np.where(np.isfinite(times[chosen]), shifted, instants)
    return domain.project(domain.clip(moved))


def _as_written(times: Array) -> Array:
    """0.3 for 3·0.1, which is a little more."""
    return np.where(
        np.abs(times - times.round(DECIMALS)) <= 2 * np.spacing(np.abs(times)), times.round(DECIMALS), times
    )


def nearest(domain: Domain, events: Events, points: Array) -> tuple[Index, Array]:
    """For each point its nearest event, and its distance from that in feature lengths; negative before it."""
    times, _ = events.at(points)
    gaps = np.column_stack([points[:, [events.axis]] - times, np.full(len(points), np.inf)])
    which = np.abs(gaps).argmin(axis=1)
    return which, gaps[np.arange(len(points)), which] / domain.length_scale(points)[:, events.axis]


def passed(events: Events, points: Array) -> Index:
    """How many events lie before each point."""
    return np.count_nonzero(events.at(points)[0] < points[:, [events.axis]], axis=1)


def climb_beside(
    function: Heights, domain: Domain, events: Events, starts: Array, which: Index, sides: Index, step: float
) -> tuple[Array, Array]:
    """The local maxima on those sides of those events, and their heights."""

    def heights(trials: Array, climbers: Index) -> Array:
        each = climbers.repeat(trials.shape[1])
        moved = beside(domain, events, trials.reshape(len(each), -1), which[each], sides[each])
        return function(moved.reshape(trials.shape), climbers)

    if len(domain.ranges) > 1:
        starts, _ = climb(heights, domain, starts, step)
    points = beside(domain, events, starts, which, sides)
    return points, function(points[:, None], np.arange(len(points)))[:, 0]


def peaks_beside(
    function: Callable[[Array], Array],
    domain: Domain,
    events: Events,
    seeds: Array,
    budget: int,
    most: int,
    step: float,
) -> tuple[Array, Array]:
    """The ``most`` highest, from a scan of about ``budget`` points on lines through ``seeds`` and scattered points."""
    lines = domain.anchors()
    count = events.at(lines)[0].shape[1]
    if domain.varying > 1:
        lines = np.concatenate(
            [lines, seeds, domain.sample(max(budget // (POINTS_PER_SCANNED * max(count, 1)), LEAST_LINES))]
        )
    times, _ = events.at(lines)
    is_in_range = (domain.lower[events.axis] <= times) & (times <= domain.upper[events.axis])
    line, which = np.repeat(is_in_range.nonzero(), 2, axis=1)
    if not len(line):
        return seeds[:0], np.empty(0)
    sides = np.resize([BEFORE, AFTER], len(line))
    points = beside(domain, events, lines[line], which, sides)
    values = function(points)

    # The best few on each side of each event, and then the best of those.
    order = np.lexsort((-values, sides, which))
    group = (2 * which + (sides == AFTER))[order]
    best = order[np.arange(len(order)) - np.searchsorted(group, group) < LINES_PER_SIDE]
    best = best[np.argsort(-values[best], kind="stable")[:most]]

    def heights(trials: Array, _: Index) -> Array:
        return function(trials.reshape(-1, domain.dimension)).reshape(trials.shape[:2])

    return climb_beside(heights, domain, events, points[best], which[best], sides[best], step)


def kept_clear(domain: Domain, events: Events, points: Array) -> Array:
    """``points``, with any that is too near to an event to be sure of its side moved out to where it is sure."""
    times = points[:, events.axis]
    which, distances = nearest(domain, events, points)
    clear = beside(domain, events, points, which, np.where(distances > 0, AFTER, BEFORE))
    is_too_near = np.where(distances > 0, clear[:, events.axis] > times, clear[:, events.axis] < times)
    return np.where(is_too_near[:, None], clear, points)
