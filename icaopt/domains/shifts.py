"""The moves between protocols that no gradient sees, and the ascents that are made of them.

Local optima differ in how the samples are shared out among a few good times. A *shift* takes one sample to any other
time, drops it or adds one; or it changes one setting. A *nudge* is a small step of one sample, of a cluster of them, or
of a setting. It closes in on a kink or a jump, and does for listed times what a climb does on a range.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.arrays.patterns import first_of_each
from icaopt.domains.protocol_columns import Window
from icaopt.domains.protocols import Protocols
from icaopt.tolerances import validity

Heights = Callable[[Array, Index], Array]  # (trial, d) and the number of the climber that tries each -> (trial,)

NEARBY_LEVELS = np.array([-4, -2, -1, 1, 2, 4])
ZOOMS = np.outer([1, 1 / 3, 1 / 9], [-2 / 3, -1 / 3, 1 / 3, 2 / 3])  # onto a maximum on a line, in its spacings

# In feature lengths.
NUDGES = np.outer(np.geomspace(1e-8, 0.1, 8), [-1, 1]).ravel()
SAME_CLUSTER = 1e-3  # samples with no more room between them, beyond the least gap, are also nudged together
AT_AN_EVENT = 1e-3  # a sample that is so near to one follows it

# As shares of the range of a setting that moves events.
SLOPE_STEP = 1e-4  # over which their slopes are taken
CROSSING_OFFSET = 1e-8  # from the value at which one meets a sample, so that rounding cannot decide the side

EVENT_DECIMALS = 10  # an event at 3·0.1 is tried at 0.3, as it would be written


class Shifts:
    """A line has ``fineness`` places for each feature length of a range, or up to so many ``levels``."""

    def __init__(
        self, domain: Protocols, fineness: float = 1, levels: int = validity.QUICK_PROTOCOL_SEARCH.levels
    ) -> None:
        self.domain = domain
        self._fineness, self._levels = fineness, levels
        self._windows = {
            slot: window for window in domain.columns.windows for slot in range(domain.dimension)[window.slots]
        }
        varying = set(domain.varying_axes)
        self.axes = [
            axis
            for axis in [*self._windows, *range(domain.columns.slots.start)]  # the samples first
            if axis in varying or (axis in self._windows and self._windows[axis].counter in varying)
        ]

    @cached_property
    def _lines(self) -> dict[int, Array]:
        domain, (least, most) = self.domain, validity.SHIFT_LINE_POINTS
        assert domain.features.extent is not None
        lines = {}
        for axis in self.axes:
            if domain.continuous[axis]:
                count = int(np.clip(self._fineness * domain.features.extent[axis], least, most))
            else:
                count = self._levels
            lines[axis] = np.union1d(domain.line(axis, count), self._landmarks(axis))
        return lines

    def _landmarks(self, axis: int) -> Array:
        domain, places = self.domain, self.domain.settings.features.landmarks
        if places is None or not domain.continuous[axis]:
            return np.empty(0)
        values = places[:, domain.columns.predictors[axis]]
        return values[(domain.lower[axis] < values) & (values < domain.upper[axis])][: validity.SHIFT_LINE_LANDMARKS]

    # ---- Shifts

    def along(self, points: Array, axis: int) -> Array:
        """(point, place, d): each point with other values on one axis, in rising order; last, without that sample.

        A point that has no move of its own there is repeated.
        """
        return self._with_drop(points, axis, self._moved(points, axis, self._line(points, axis)))

    def _line(self, points: Array, axis: int) -> Array:
        """(point, place)."""
        domain, window = self.domain, self._windows.get(axis)
        values = [np.broadcast_to(self._lines[axis], (len(points), len(self._lines[axis]))), points[:, [axis]]]
        if window is not None:
            values += [self._beside_other_samples(points, window), self._beside_events(points, axis)]
        elif domain.moves_events[axis]:
            values.append(self._crossings(points, axis, points[:, domain.columns.slots]))
        if not domain.continuous[axis]:
            values.append(self._levels_away(points[:, axis, None], axis, NEARBY_LEVELS))
        return np.sort(self._allowed(np.hstack(values), axis), axis=1)

    def _moved(self, points: Array, axis: int, line: Array) -> Array:
        """To the places of a ``line``. In the first slot that is not taken, that adds a sample."""
        domain, window = self.domain, self._windows.get(axis)
        trials = points[:, None].repeat(line.shape[1], axis=1)
        trials[..., axis] = line
        if window is None:
            return domain.project(self._following_events(points, trials) if domain.moves_events[axis] else trials)

        rank, counts = axis - window.slots.start, points[:, window.counter]
        trials[counts == rank, :, window.counter] += 1
        repeats_the_one_before = (rank > 0) & (rank < counts) & (points[:, axis] == points[:, axis - 1])
        is_idle = repeats_the_one_before | (rank > counts)
        trials[is_idle] = points[is_idle, None]
        return domain.project(trials)

    def _with_drop(self, points: Array, axis: int, trials: Array) -> Array:
        """With one more place, if the number of samples can change."""
        window = self._windows.get(axis)
        if window is None or window.counter not in self.domain.varying_axes:
            return trials
        counts = points[:, window.counter].astype(int)
        can_drop = np.flatnonzero((counts > self.domain.lower[window.counter]) & (axis - window.slots.start < counts))
        fewer = points.copy()
        fewer[can_drop, axis] = points[can_drop, window.slots.start + counts[can_drop] - 1]
        fewer[can_drop, window.counter] -= 1
        return np.concatenate([trials, self.domain.project(fewer)[:, None]], axis=1)

    def _beside_other_samples(self, points: Array, window: Window) -> Array:
        columns, gap = self.domain.columns, self.domain.gaps[window.series]
        times = points[:, columns.slots][:, columns.series_of_slots == window.series]
        return np.hstack([times - gap, times + gap]) if gap else times

    def _beside_events(self, points: Array, axis: int) -> Array:
        """Both sides of each event in a slot's window, and its very instant if that is known."""
        domain = self.domain
        if not domain.continuous[axis]:
            return points[:, :0]
        times, margins = domain.event_times(points)
        is_inside = (domain.lower[axis] - margins <= times) & (times <= domain.upper[axis] + margins)
        is_inside &= np.isfinite(times)
        used = np.flatnonzero(is_inside.any(axis=0))[: validity.SHIFT_LINE_EVENTS]
        if domain.events is None or not used.size:
            return points[:, :0]
        is_inside, times, margins = is_inside[:, used], times[:, used], margins[:, used]
        offsets = np.maximum(margins, validity.EVENT_OFFSET * (domain.upper - domain.lower)[axis])
        places = [times - offsets, times + offsets]
        if domain.events.are_exact:
            written = times.round(EVENT_DECIMALS)
            places.append(np.where(np.abs(written - times) <= margins, written, times))
        return np.hstack([np.where(is_inside, place, points[:, [axis]]) for place in places])

    def values_to_profile(self, axis: int) -> Array:
        """Those of a setting that moves events: its line, and all that bring an event to a listed or a fixed time."""
        domain, slots = self.domain, range(self.domain.dimension)[self.domain.columns.slots]
        listed = [domain.knots[slot] for slot in slots if not domain.continuous[slot]]
        if not listed:
            return self._lines[axis]
        ends = domain.along(domain.sample(1), axis, np.array([domain.lower[axis], domain.upper[axis]]))[0]
        times = np.unique(np.concatenate(listed))
        crossings = self._crossings(ends, axis, np.broadcast_to(times, (len(ends), len(times)))).ravel()
        span = (domain.upper - domain.lower)[axis]
        distinct = first_of_each(np.round(crossings[:, None] / (CROSSING_OFFSET * span)))
        return np.union1d(self._lines[axis], self._allowed(crossings[distinct], axis))

    def _crossings(self, points: Array, axis: int, samples: Array) -> Array:
        """The values of a setting that put an event just before or after one of the times ``samples``, (point, time).

        An event at e(x) meets the time t at x + (t − e)/e′. That is exact for doses, which move in proportion.
        """
        domain, span = self.domain, (self.domain.upper - self.domain.lower)[axis]
        nearby = points.copy()
        step = SLOPE_STEP * span * np.where(points[:, axis] > domain.lower[axis] + span / 2, -1, 1)
        nearby[:, axis] += step
        times, others = domain.event_times(points)[0], domain.event_times(nearby)[0]
        count = min(times.shape[1], others.shape[1], validity.SHIFT_LINE_EVENTS)
        slopes = (others[:, :count] - times[:, :count]) / step[:, None]
        changes = (samples[..., None] - times[:, None, :count]) / slopes[:, None]
        values = points[:, [axis]] + changes.reshape(len(points), -1)
        is_inside = (domain.lower[axis] <= values) & (values <= domain.upper[axis])
        values = np.sort(np.where(is_inside, values, np.inf), axis=1)[:, : is_inside.sum(axis=1).max()]
        beside = np.hstack([values - CROSSING_OFFSET * span, values + CROSSING_OFFSET * span])
        return np.where(np.isfinite(beside), beside, points[:, [axis]])

    def _following_events(self, points: Array, trials: Array) -> Array:
        """Trials, (point, place, d), in which a sample that was at an event has moved with it."""
        domain, slots = self.domain, self.domain.columns.slots
        before = domain.event_times(points)[0]
        after = domain.event_times(trials.reshape(-1, domain.dimension))[0].reshape(*trials.shape[:2], -1)
        if not (before.size and after.size):
            return trials
        nearest = np.abs(points[:, slots, None] - before[:, None]).argmin(axis=2).clip(max=after.shape[2] - 1)
        changes = np.take_along_axis(after, nearest[:, None], 2) - np.take_along_axis(before, nearest, 1)[:, None]
        follows = domain.near_events(points, AT_AN_EVENT)[:, None, slots] & np.isfinite(changes)
        trials[..., slots] += np.where(follows, changes, 0)
        return domain.clip(trials)

    def _allowed(self, values: Array, axis: int) -> Array:
        marks = self.domain.knots[axis]
        if self.domain.continuous[axis]:
            return values.clip(marks[0], marks[-1])
        return marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, values)]

    def _levels_away(self, values: Array, axis: int, steps: Array) -> Array:
        marks = self.domain.knots[axis]
        return marks[(marks.searchsorted(values) + steps).clip(0, len(marks) - 1)]

    # ---- Nudges

    def nudged(self, points: Array, axis: int) -> Array:
        """(point, place, d): a sample put at any event that is near, and then steps of every size."""
        sides = self._allowed(self._beside_events(points, axis), axis) if axis in self._windows else points[:, :0]
        at_events = points[:, None].repeat(sides.shape[1], axis=1)
        is_near = np.abs(sides - points[:, [axis]]) <= NUDGES.max() * self.domain.length_scale(points)[:, [axis]]
        at_events[..., axis] = np.where(is_near, sides, points[:, [axis]])
        return np.concatenate([self.domain.project(at_events), self.stepped(points, axis, NUDGES)], axis=1)

    def stepped(self, points: Array, axis: int, sizes: Array) -> Array:
        """(point, place, d): steps of these ``sizes`` on a range, or to the nearby levels."""
        domain, window = self.domain, self._windows.get(axis)
        lengths = domain.length_scale(points)
        if domain.continuous[axis]:
            values = points[:, [axis]] + lengths[:, [axis]] * sizes
        else:
            values = self._levels_away(points[:, axis, None], axis, NEARBY_LEVELS)
        alone = points[:, None].repeat(values.shape[1], axis=1)
        alone[..., axis] = self._allowed(values, axis)
        if window is None:
            if domain.moves_events[axis]:
                alone = np.concatenate([alone, self._following_events(points, alone.copy())], axis=1)
            return domain.project(alone)

        together = points[:, None].repeat(values.shape[1], axis=1)
        in_cluster = self._cluster_from(points, axis, window, lengths)
        moved = together[..., window.slots] + in_cluster[:, None] * (alone[..., [axis]] - together[..., [axis]])
        together[..., window.slots] = self._allowed(moved, axis)
        return domain.project(np.concatenate([alone, together], axis=1))

    def _cluster_from(self, points: Array, axis: int, window: Window, lengths: Array) -> Mask:
        """(point, slot of the window): those that follow this one with no room between; none if it is not the first."""
        rank = axis - window.slots.start
        room = self.domain.gaps[window.series] * (1 + SAME_CLUSTER) + SAME_CLUSTER * lengths[:, window.slots][:, 1:]
        cluster = np.cumsum(np.column_stack([np.ones(len(points)), np.diff(points[:, window.slots]) > room]), axis=1)
        members = cluster == cluster[:, [rank]]
        return members & (members.argmax(axis=1) == rank)[:, None] & (members.sum(axis=1) > 1)[:, None]

    # ---- Ascents

    def exchanged(
        self, function: Heights, starts: Array, heights: Array, held_axis: int | None = None
    ) -> tuple[Array, Array]:
        """Each start after the best shift along one axis after another, until none gains; and its height."""
        movable = np.broadcast_to(np.arange(starts.shape[1]) != held_axis, starts.shape)
        return self._ascended(self.along, function, starts, heights, movable, validity.MAX_SHIFT_ROUNDS)

    def settled(self, function: Heights, starts: Array, heights: Array, movable: Mask) -> tuple[Array, Array]:
        """The same by nudges of the coordinates that are ``movable``, (point, d)."""
        return self._ascended(self.nudged, function, starts, heights, movable, validity.MAX_NUDGE_ROUNDS)

    def _ascended(
        self,
        moves: Callable[[Array, int], Array],
        function: Heights,
        starts: Array,
        heights: Array,
        movable: Mask,
        rounds: int,
    ) -> tuple[Array, Array]:
        points, heights = starts.copy(), heights.copy()
        idle_turns = np.zeros(len(points), int)
        for axis in self.axes * rounds:
            is_going = idle_turns < len(self.axes)
            if not is_going.any():
                break
            going = np.flatnonzero(is_going & movable[:, axis])
            idle_turns += 1
            if not going.size:
                continue
            trials = moves(points[going], axis)
            found = tried(function, points[going], trials, going, heights[going])
            best = (np.arange(len(going)), found.argmax(axis=1))
            gains = found[best] > heights[going] + validity.LEAST_SHIFT_GAIN * np.abs(found[best])
            points[going[gains]], heights[going[gains]] = trials[best][gains], found[best][gains]
            idle_turns[going[gains]] = 0
        return points, heights

    def neighbours(self, function: Heights, points: Array, heights: Array) -> tuple[Array, Array]:
        """The other local maxima on the lines through each point, and their heights. Each may lead to a new peak."""
        found, everyone = [(points[:0], heights[:0])], np.arange(len(points))
        for axis in self.axes:
            line = self._line(points, axis)
            trials = self._with_drop(points, axis, self._moved(points, axis, line))
            values = tried(function, points, trials, everyone, heights)
            is_another = (trials != points[:, None]).any(axis=2) & (values > -np.inf)

            on_line, dropped = slice(line.shape[1]), slice(line.shape[1], None)
            found.append((trials[:, dropped][is_another[:, dropped]], values[:, dropped][is_another[:, dropped]]))
            maxima = (_maxima(values[:, on_line]) & is_another[:, on_line]).nonzero()
            if self.domain.continuous[axis] and len(maxima[0]):
                found.append(self._zoomed(function, points[maxima[0]], maxima[0], axis, line[maxima], values[maxima]))
            else:
                found.append((trials[maxima], values[maxima]))
        places, values = (np.concatenate(part) for part in zip(*found, strict=True))
        distinct = first_of_each(places)
        return places[distinct], values[distinct]

    def _zoomed(
        self, function: Heights, points: Array, climbers: Index, axis: int, places: Array, heights: Array
    ) -> tuple[Array, Array]:
        """The maxima near ``places`` on the lines. Their heights on a coarse line would not rank many like ones."""
        marks, each = self._lines[axis], np.arange(len(points))
        cell = marks.searchsorted(places).clip(1, len(marks) - 1)
        spacings = np.maximum(np.diff(marks)[cell - 1], np.diff(marks)[cell.clip(max=len(marks) - 2)])
        best = self._moved(points, axis, places[:, None])[:, 0]
        for offsets in ZOOMS:
            line = self._allowed(places[:, None] + spacings[:, None] * np.append(0, offsets), axis)
            trials = self._moved(points, axis, line)
            values = tried(function, best, trials, climbers, heights)
            highest = (each, values.argmax(axis=1))
            places, best, heights = line[highest], trials[highest], values[highest]
        return best, heights


def tried(function: Heights, centres: Array, trials: Array, climbers: Index, heights: Array) -> Array:
    """(centre, place). A trial that repeats its centre or the one before it is not evaluated."""
    is_centre = (trials == centres[:, None]).all(axis=2)
    is_new = np.ones(is_centre.shape, bool)
    is_new[:, 1:] = (trials[:, 1:] != trials[:, :-1]).any(axis=2)
    values = np.where(is_centre, heights[:, None], -np.inf)
    wanted = is_new & ~is_centre
    if wanted.any():
        values[wanted] = np.nan_to_num(
            function(trials[wanted], climbers[wanted.nonzero()[0]]), nan=-np.inf, neginf=-np.inf
        )
    first_of_its_kind = np.maximum.accumulate(is_new * np.arange(trials.shape[1]), axis=1)
    return np.take_along_axis(values, first_of_its_kind, axis=1)


def _maxima(values: Array) -> Mask:
    """Along the last axis, where a run of equal values counts as one."""
    steps = np.sign(np.nan_to_num(np.diff(values, axis=1, prepend=-np.inf, append=-np.inf)))
    last_change = np.maximum.accumulate((steps != 0) * np.arange(steps.shape[1]), axis=1)
    has_risen = np.take_along_axis(steps, last_change, axis=1)[:, :-1] > 0
    return has_risen & (steps[:, 1:] < 0)
