"""The best places against the events of differential equations.

At an event a function of the settings may bend or jump, and its maximum often lies there: at the end of an infusion,
or just before or after a dose. No climb by derivatives finds such a place. So the time is put beside the event, and
only the other coordinates climb, with the time following the event as they move it. A fast
transient can put a peak a moment after an event, and that moves with the event too.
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
REMEMBERED_SETTINGS = 20_000
# A transient is sought at these delays after each event, as shares of the range of time; then ever closer to its peak.
DELAYS = np.geomspace(1e-10, 1e-2, 25)
DELAY_ZOOMS = [np.geomspace(1 / factor, factor, 9) for factor in (2.2, 1.22, 1.05, 1.013, 1.003)]
LEAST_TRANSIENT = 1e-7  # the share by which its peak must stand above the height at the first delay


class RememberedEvents:
    """The same events, without solving the equations again for settings that have been asked about."""

    def __init__(self, events: Events) -> None:
        self._events = events
        self._known: dict[bytes, Array] = {}

    def at(self, points: Array) -> tuple[Array, Array]:
        known, keys = self._known, [point.tobytes() for point in points]
        if len(known) > REMEMBERED_SETTINGS:
            known = self._known = {}
        if new := [number for number, key in enumerate(keys) if key not in known]:
            for number, times, margins in zip(new, *self._events.at(points[new]), strict=True):
                known[keys[number]] = np.array([times, margins])
        found = np.full((2, len(keys), max((known[key].shape[1] for key in keys), default=0)), np.inf)
        for number, key in enumerate(keys):
            found[:, number, : known[key].shape[1]] = known[key]
        return found[0], found[1]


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

    best = _best_of_each(values, 2 * which + (sides == AFTER), most)

    def heights(trials: Array, _: Index) -> Array:
        return function(trials.reshape(-1, domain.dimension)).reshape(trials.shape[:2])

    found = climb_beside(heights, domain, events, points[best], which[best], sides[best], step)
    if domain.varying == 1:  # the length scales then follow every transient
        return found
    later = _transients(heights, domain, events, points[sides == AFTER], which[sides == AFTER], most, step)
    return np.concatenate([found[0], later[0]]), np.concatenate([found[1], later[1]])


def _best_of_each(values: Array, groups: Index, most: int) -> Index:
    """The best few of each group, and then the ``most`` best of those."""
    order = np.lexsort((-values, groups))
    best = order[np.arange(len(order)) - np.searchsorted(groups[order], groups[order]) < LINES_PER_SIDE]
    return best[np.argsort(-values[best], kind="stable")[:most]]


def _transients(
    function: Heights, domain: Domain, events: Events, starts: Array, which: Index, most: int, step: float
) -> tuple[Array, Array]:
    """The peaks soon after the events ``which``. The delay and the other coordinates are fitted in turn."""

    def delayed(points: Array, own_events: Index, delays: Array) -> Array:
        """(point, delay, d), for ``delays`` as (point, delay)."""
        trials = beside(domain, events, points, own_events, np.full(len(points), AFTER))[:, None].repeat(
            delays.shape[1], 1
        )
        trials[..., events.axis] += delays
        return domain.project(domain.clip(trials))

    delays = np.tile(DELAYS * (domain.upper - domain.lower)[events.axis], (len(starts), 1))
    scan = function(delayed(starts, which, delays), np.arange(len(starts)))
    inner = np.where((scan[:, 1:-1] >= scan[:, :-2]) & (scan[:, 1:-1] > scan[:, 2:]), scan[:, 1:-1], -np.inf)
    peaks = inner.max(axis=1)
    are_transient = np.flatnonzero(peaks - scan[:, 0] > LEAST_TRANSIENT * np.abs(scan[:, 0]))
    chosen = are_transient[_best_of_each(peaks[are_transient], which[are_transient], most)]
    if not chosen.size:
        return starts[:0], np.empty(0)
    starts, which, delays = starts[chosen], which[chosen], delays[chosen, 1 + inner[chosen].argmax(axis=1), None]
    everyone = np.arange(len(starts))

    def zoomed(delays: Array) -> Array:
        for factors in DELAY_ZOOMS:
            delays = delays * factors[function(delayed(starts, which, delays * factors), everyone).argmax(axis=1), None]
        return delays

    def at_their_delays(trials: Array, climbers: Index) -> Array:
        each = climbers.repeat(trials.shape[1])
        return function(
            delayed(trials.reshape(len(each), -1), which[each], delays[each]).reshape(trials.shape), climbers
        )

    delays = zoomed(delays)
    starts, _ = climb(at_their_delays, domain, starts, step)
    points = delayed(starts, which, zoomed(delays))
    return points[:, 0], function(points, everyone)[:, 0]


def kept_clear(domain: Domain, events: Events, points: Array) -> Array:
    """``points``, with any that is too near to an event to be sure of its side moved out to where it is sure."""
    times = points[:, events.axis]
    which, distances = nearest(domain, events, points)
    clear = beside(domain, events, points, which, np.where(distances > 0, AFTER, BEFORE))
    is_too_near = np.where(distances > 0, clear[:, events.axis] > times, clear[:, events.axis] < times)
    return np.where(is_too_near[:, None], clear, points)
