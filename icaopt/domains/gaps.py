"""A least gap between the samples of one series."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.arrays.patterns import first_of_each
from icaopt.domains.base import EmptyDomain
from icaopt.domains.protocol_columns import ProtocolColumns

GAP_ROUNDING = 1e-10  # a distance that falls short of the gap by this share still keeps it
MOST_WAYS = 200  # of placing some of the samples, that are followed up


class GapRule:
    def __init__(
        self, gap: float, series: int, columns: ProtocolColumns, knots: Sequence[Array], is_range: Mask
    ) -> None:
        self.gap = gap
        self._columns = columns
        self._own = np.flatnonzero(columns.series_of_slots == series)  # among the slots
        self.slots: Index = columns.slots.start + self._own  # among the columns
        self._lower, self._upper = (np.array([knots[slot][end] for slot in self.slots]) for end in (0, -1))
        self._windows = columns.counters_of_slots[self._own]
        self._levels = {
            place: knots[slot] for place, slot in enumerate(self.slots) if not is_range[slot] and len(knots[slot]) > 1
        }
        self._slack = GAP_ROUNDING * gap + 4 * np.spacing(np.abs([self._lower, self._upper]).max())
        self.arrangement = self._arranged()

    def in_order(self, points: Array) -> tuple[Index, Array]:
        """Its slots by rising time, (point, place), and those times. A slot that is not taken has an infinite one."""
        times = np.where(self._columns.is_taken(points)[:, self._own], points[:, self.slots], np.inf)
        order = self._by_middle[np.argsort(times[:, self._by_middle], axis=1, kind="stable")]
        return order, np.take_along_axis(times, order, axis=1)

    @cached_property
    def _by_middle(self) -> Index:
        """Of two samples at one time, that of the earlier window comes first."""
        return np.argsort(self._lower + self._upper, kind="stable")

    def _are_apart(self, times: Array) -> Mask:
        return ~(times[:, 1:] < times[:, :-1] + (self.gap - self._slack)).any(axis=1)

    def enforce(self, points: Array) -> None:
        """In place. Samples are pushed later, and then back from the ends of their windows, in the order they have.

        If they do not fit in that order, they get the `arrangement`.
        """
        order, times = self.in_order(points)
        crowded = np.flatnonzero(~self._are_apart(times))
        if not crowded.size:
            return
        order, times = order[crowded].T, times[crowded].T.copy()  # (sample by rising time, point)
        is_taken = np.isfinite(times)
        for i in range(1, len(times)):
            later = self._on_levels(np.maximum(times[i], times[i - 1] + self.gap), order[i], upward=True)
            times[i] = np.where(is_taken[i], np.minimum(later, self._upper[order[i]]), np.inf)
        for i in reversed(range(len(times) - 1)):
            earlier = self._on_levels(np.minimum(times[i], times[i + 1] - self.gap), order[i], upward=False)
            times[i] = np.where(is_taken[i], earlier, np.inf)
        fits = (times >= self._lower[order] - self._slack).all(axis=0)
        times = np.where(fits, times, np.where(is_taken, self.arrangement[order], np.inf))
        points[crowded, self.slots[order]] = times.clip(self._lower[order], self._upper[order])

    def _on_levels(self, times: Array, places: Index, *, upward: bool) -> Array:
        """The next listed time in that direction; an infinite one if there is none."""
        for place, levels in self._levels.items():
            own = np.flatnonzero(places == place)
            if upward:
                times[own] = np.append(levels, np.inf)[levels.searchsorted(times[own] - self._slack)]
            else:
                times[own] = np.append(-np.inf, levels)[levels.searchsorted(times[own] + self._slack)]
        return times

    def _arranged(self) -> Array:
        """Times for all slots that keep the gap; `EmptyDomain` if there are none.

        They are placed from the earliest on. Of all ways to place one set of slots, only that which ends first matters.
        """
        ways = {frozenset[int](): np.full(len(self.slots), -np.inf)}
        for _ in self.slots:
            longer: dict[frozenset[int], Array] = {}
            for placed, times in ways.items():
                for place, extended in self._with_one_more(times):
                    rival = longer.get(placed | {place})
                    if rival is None or extended.max() < rival.max():
                        longer[placed | {place}] = extended
            ways = dict(sorted(longer.items(), key=lambda way: way[1].max())[:MOST_WAYS])
        if not ways:
            raise EmptyDomain(
                f"No way was found to keep {len(self.slots)} samples {self.gap:g} apart within their times. "
                "Lower min_gap, take fewer samples, or widen the times."
            )
        return next(iter(ways.values()))

    def _with_one_more(self, times: Array) -> Iterator[tuple[int, Array]]:
        """Each open slot that can come next and leave the others room, at its earliest time."""
        open_places = np.flatnonzero(np.isinf(times))
        earliest = np.maximum(self._lower[open_places], times.max() + self.gap)
        earliest = self._on_levels(earliest, open_places, upward=True)
        for number in first_of_each(np.column_stack([earliest, self._upper[open_places], self._windows[open_places]])):
            place, time = int(open_places[number]), earliest[number]
            last_chance = self._upper[np.delete(open_places, number)].min(initial=np.inf)
            if time <= min(self._upper[place], last_chance - self.gap) + self._slack:
                yield place, np.where(np.arange(len(times)) == place, min(time, self._upper[place]), times)

    def excess(self, points: Array) -> tuple[Array, Array]:
        """1 − distance/gap for each pair of neighbours, (point, pair), and its gradient, (point, pair, d)."""
        order, times = self.in_order(points)
        are_taken = np.isfinite(times[:, 1:])
        distances = np.diff(np.where(np.isfinite(times), times, 0), axis=1)
        slopes = np.zeros((*distances.shape, points.shape[1]))
        point, pair = are_taken.nonzero()
        slopes[point, pair, self.slots[order[point, pair]]] = 1 / self.gap
        slopes[point, pair, self.slots[order[point, pair + 1]]] = -1 / self.gap
        return np.where(are_taken, 1 - distances / self.gap, -1.0), slopes
