"""The local maxima of a function of whole protocols. A grid in so many dimensions would show next to nothing.

1. Climb from the caller's seeds.
2. Take scattered protocols to peaks: by shifts of one sample at a time, and then by a climb.
3. Climb from the neighbours of the highest peaks, which differ by one shift, until no new peak is among those.
4. For a certificate, climb also from places near those peaks, and from the best protocols at many values of any
   setting that moves the doses.
5. Then let the ICA go on with the peaks as its countries, until it finds nothing new. A colony takes samples from
   its imperialist, a revolution shifts some to random times, and step 2 follows each move. Then step 3 is repeated.

This proves nothing about a peak that it has not found. It draws the same numbers every time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.domains.climb import climb_on
from icaopt.domains.peaks import Peaks, distinct
from icaopt.domains.protocols import Protocols
from icaopt.domains.shifts import Shifts
from icaopt.ica import engine, moves
from icaopt.ica.world import Settings, World
from icaopt.tolerances import validity
from icaopt.tolerances.validity import ProtocolEffort

Function = Callable[[Array], Array]  # (point, d) -> (point,)

COUNTRIES_PER_EMPIRE = 5
REVOLUTION_RATE = 0.5


class _Found(NamedTuple):
    points: Array
    values: Array


def effort_on(domain: Protocols, *, certifying: bool) -> ProtocolEffort:
    if not domain.is_rugged:
        return validity.CERTIFYING_PROTOCOL_SEARCH if certifying else validity.QUICK_PROTOCOL_SEARCH
    effort = validity.CERTIFYING_RUGGED_SEARCH if certifying else validity.QUICK_RUGGED_SEARCH
    if domain.events is None and certifying:
        return effort._replace(climbs=validity.OSCILLATING_CLIMBS_FACTOR * effort.climbs)
    return effort


def find_protocol_peaks(
    function: Function,
    domain: Protocols,
    seeds: Array,
    effort: ProtocolEffort,
    step: float,
    approximation: Function | None = None,
    rng: np.random.Generator | None = None,
) -> Peaks:
    """``step`` is that of a climb's differences. An ``approximation`` is searched in the place of a costly function."""
    search = _PeakSearch(approximation or function, domain, effort, step, rng or np.random.default_rng(0))
    peaks = search.run(domain.nearest(seeds))
    if approximation is not None:
        heights = function(peaks.points)
        is_high = heights >= validity.APPROXIMATE_PEAK_SHARE * heights.max()
        search = _PeakSearch(function, domain, effort, step, search.rng)
        search.climb_from(np.concatenate([domain.nearest(seeds), peaks.points[is_high]]))
    return search.finished()


class _PeakSearch:
    def __init__(
        self, function: Function, domain: Protocols, effort: ProtocolEffort, step: float, rng: np.random.Generator
    ) -> None:
        self._function, self._domain, self._effort, self._step, self.rng = function, domain, effort, step, rng
        self._shifts = Shifts(domain, effort.fineness, effort.levels)
        self._peaks = Peaks(np.empty((0, domain.dimension)), np.empty(0))
        self._climbs: dict[bytes, tuple[Array, float]] = {}  # where each start has led
        self._explored: list[float] = []  # the heights of the peaks whose neighbours have been tried

    def _heights(self, trials: Array, _: Index) -> Array:
        return self._function(trials)

    def run(self, seeds: Array) -> Peaks:
        self.climb_from(seeds)
        countries = self._improved(self._scattered())
        self._explore_neighbours()
        if self._effort.patience:
            for axis in np.flatnonzero(self._domain.moves_events).tolist():
                self._profile_along(axis)
            self._shake()
            self._compete(countries, validity.PEAKS_THAT_ARE_NEWS + len(seeds))
            self._explore_neighbours()
        return self._peaks

    def finished(self) -> Peaks:
        """A kink that the domain knows nothing of can have stopped a climb."""
        if self._effort.patience:
            points, values = (part[: validity.PEAKS_SETTLED] for part in self._peaks)
            self._keep(_Found(*self._shifts.settled(self._heights, points, values, np.ones(points.shape, bool))))
        return self._peaks

    # ---- From a start to a peak

    def _scattered(self) -> Array:
        """Half are the highest of a scan, and half are any."""
        count = self._effort.countries
        scan = self._random(validity.PROTOCOLS_SCANNED_PER_COUNTRY * count)
        highest = np.argsort(-self._function(scan), kind="stable")[: count // 2]
        return np.concatenate([scan[highest], self._random(count - len(highest))])

    def _random(self, count: int) -> Array:
        overhang = validity.PROTOCOL_OVERHANG
        return self._domain.from_unit(self.rng.uniform(-overhang, 1 + overhang, (count, self._domain.dimension)))

    def _improved(self, starts: Array) -> _Found:
        return self.climb_from(self._shifts.exchanged(self._heights, starts, self._function(starts))[0])

    def climb_from(self, starts: Array) -> _Found:
        new = {point.tobytes(): point for point in starts if point.tobytes() not in self._climbs}
        if new:
            found = self._climbed(np.array(list(new.values())))
            self._climbs |= zip(new, zip(*found, strict=True), strict=True)
            self._keep(found)
        outcomes = [self._climbs[point.tobytes()] for point in starts]
        return _Found(np.reshape([point for point, _ in outcomes], starts.shape), np.array([v for _, v in outcomes]))

    def _climbed(self, starts: Array) -> _Found:
        points, values = climb_on(self._function, self._domain, starts, self._step)
        going = np.arange(len(points))
        for _ in range(validity.SETTLING_ROUNDS):
            if not going.size or not (stuck := self._domain.may_be_stuck(points[going])).any():
                break
            nudged, heights = self._shifts.settled(self._heights, points[going], values[going], stuck)
            has_gained = heights > values[going] + validity.SAME_PROTOCOL_HEIGHT * np.abs(heights)
            points[going], values[going], going = nudged, heights, going[has_gained]
            points[going], values[going] = climb_on(self._function, self._domain, points[going], self._step)
        return _Found(points, values)

    def _keep(self, found: _Found) -> None:
        points, values = (np.concatenate(part) for part in zip(self._peaks, found, strict=True))
        self._peaks = distinct(points, values, self._domain, validity.SAME_PROTOCOL_PEAK)

    # ---- From a peak to others

    def _explore_neighbours(self) -> None:
        for _ in range(self._effort.neighbour_rounds):
            points, values = (part[: self._effort.explored_peaks] for part in self._peaks)
            is_new = ~_are_among(values, np.array(self._explored)) & np.isfinite(values)
            if not is_new.any():
                return
            self._explored += values[is_new].tolist()
            starts, heights = self._shifts.neighbours(self._heights, points[is_new], values[is_new])
            is_known = self._domain.are_close(starts[:, None], self._peaks.points, validity.SAME_PROTOCOL_PEAK).any(
                axis=1
            )
            self.climb_from(starts[~is_known][np.argsort(-heights[~is_known], kind="stable")[: self._effort.climbs]])

    def _shake(self) -> None:
        """Other peaks can lie close by, where several samples would have to move at once."""
        points = self._peaks.points[: validity.PEAKS_SHAKEN]
        points = np.resize(points, (self._effort.climbs, points.shape[1]))
        sizes = self.rng.uniform(0, validity.LARGEST_SHAKE, (len(points), 1)) * self._domain.length_scale(points)
        self.climb_from(self._domain.project(points + sizes * self.rng.standard_normal(points.shape)))

    def _profile_along(self, axis: int) -> None:
        """A setting that moves the doses makes a tooth wherever one passes a sample. So each value gets its samples."""
        values = self._shifts.values_to_profile(axis)
        values = self.rng.permutation(values)[: validity.MOST_PROFILED_VALUES]
        starts = self._random(len(values))
        starts[:, axis] = values
        starts = self._domain.project(starts)
        points, heights = self._shifts.exchanged(self._heights, starts, self._function(starts), held_axis=axis)
        self._improved(points[np.argsort(-heights, kind="stable")[: self._effort.climbs]])

    def _compete(self, countries: _Found, highest: int) -> None:
        """A new peak is news if it is among so many ``highest``."""
        count = len(countries.values)
        empires = max(1, count // COUNTRIES_PER_EMPIRE)
        settings = Settings(countries=count, empires=empires, revolution_rate=REVOLUTION_RATE)
        world = engine.found(countries.points, -countries.values, settings, self.rng)
        idle_iterations = 0
        for _ in range(validity.MAX_PEAK_ITERATIONS):
            known = self._peaks.values
            trials = self._improved(self._moved(world, settings))
            moves.accept(world, moves.Proposal(np.arange(count), trials.points), -trials.values)
            engine.govern(world, self._domain.to_unit(world.positions), settings, self.rng)
            has_news = not _are_among(self._peaks.values[:highest], known).all()
            idle_iterations = 0 if has_news else idle_iterations + 1
            if idle_iterations >= self._effort.patience:
                return

    def _moved(self, world: World, settings: Settings) -> Array:
        """Each country after an assimilation, or after a revolution if that is its lot or it has nothing to take."""
        rng, own, rulers = self.rng, world.positions, world.positions[world.ruler]
        assimilated = np.where(rng.random(own.shape) < rng.random((len(own), 1)), rulers, own)
        is_redrawn = rng.random(own.shape) < rng.uniform(1 / len(self._shifts.axes), 1, (len(own), 1))
        anywhere = self._random(len(own))
        for window in self._domain.free_windows:  # so that a sample may go to any time, and not only one of its rank
            anywhere[:, window.slots] = rng.permuted(anywhere[:, window.slots], axis=1)
        is_alike = self._domain.are_close(own, rulers, validity.SAME_PROTOCOL_PEAK)
        revolts = is_alike | (rng.random(len(own)) < settings.revolution_rate)
        return self._domain.project(np.where(revolts[:, None], np.where(is_redrawn, anywhere, own), assimilated))


def _are_among(values: Array, known: Array) -> Mask:
    return np.asarray(np.isclose(values[:, None], known, rtol=validity.SAME_PROTOCOL_HEIGHT, atol=0).any(axis=1))
