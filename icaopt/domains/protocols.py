"""The domain whose points are whole protocols; `protocol_columns` says how they are written.

Every point that it gives is in one form: the samples of each window rise, and a slot that is not taken stands at the
window's end. So the permutations of a protocol are one point.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.arrays.patterns import lattice
from icaopt.domains.base import WHOLE, Domain, EmptyDomain, Events, Grid
from icaopt.domains.constraints import Constraints
from icaopt.domains.events import RememberedEvents
from icaopt.domains.gaps import GapRule
from icaopt.domains.ingredients import Ingredients
from icaopt.domains.kinds import SAMPLE_OVERHANG, SAMPLE_STRETCH, Box, ConstrainedBox
from icaopt.domains.protocol_columns import ProtocolColumns, Window
from icaopt.tolerances import validity

HELD_WITHIN_STEPS = 3  # of the differences; a gradient method must leave a sample alone that is nearer to an event
NEAR_AN_EVENT = 0.1  # feature lengths; from so far, its steps may have been cut short by one


@dataclass(frozen=True, eq=False)
class Protocols(Box):
    columns: ProtocolColumns = field(kw_only=True)
    gaps: tuple[float, ...] = field(kw_only=True)  # for each series; 0 for none
    settings: Domain = field(kw_only=True)  # of one sample, with the model's predictors as its axes
    events: Events | None = field(default=None, kw_only=True)  # the times at which a sample's rows bend or jump

    @cached_property
    def gap_rules(self) -> list[GapRule]:
        return [
            GapRule(gap, series, self.columns, self.knots, self.continuous)
            for series, gap in enumerate(self.gaps)
            if gap and np.count_nonzero(self.columns.series_of_slots == series) > 1
        ]

    def completed(self) -> "Protocols":
        """With the constraints that gradient methods must know of. Raises `EmptyDomain` if the gaps cannot be kept."""
        parts = {"columns": self.columns, "gaps": self.gaps, "settings": self.settings, "events": self.events}
        plain = Protocols(self.knots, self.continuous, features=self.features, **parts)  # type: ignore[arg-type]
        constraints = ProtocolConstraints(plain)
        if self.is_finite or not constraints.equal.size:
            return plain
        return ConstrainedProtocols(self.knots, self.continuous, constraints, features=self.features, **parts)  # type: ignore[arg-type]

    # ---- Its points

    @property
    def is_product(self) -> bool:
        return False

    def project(self, points: Array) -> Array:
        flat = self.clip(points.reshape(-1, self.dimension))
        if not self.settings.is_product:
            allowed = self.settings.nearest(self.columns.settings(flat)[:, 0])
            others = np.arange(allowed.shape[1]) != self.columns.axis
            flat[:, self.columns.of_settings[0, others]] = allowed[:, others]
        self._sort(flat)
        for rule in self.gap_rules:
            rule.enforce(flat)
        if self.gap_rules:
            self._sort(flat)
        return flat.reshape(points.shape)

    def _sort(self, points: Array) -> None:
        for window in self.free_windows:
            times = points[:, window.slots]
            if self.lower[window.counter] < window.width:
                is_spare = np.arange(window.width) >= points[:, [window.counter]]
                times[is_spare] = self.upper[window.slots.start]
            times.sort(axis=1)

    @cached_property
    def free_windows(self) -> list[Window]:
        """Those with a choice of times."""
        return [window for window in self.columns.windows if window.slots.start in self.varying_axes]

    def with_equal_repeats(self, points: Array, within: float) -> Array:
        """Samples of a window that follow each other within so many feature lengths get one time, their mean."""
        points, lengths = points.copy(), self.length_scale(points)
        for window in self.free_windows:
            if self.gaps[window.series] or not self.continuous[window.slots.start]:
                continue
            for point, own_lengths in zip(points, lengths[:, window.slots], strict=True):
                times = point[window.slots][: int(point[window.counter])]
                is_apart = np.diff(times, prepend=-np.inf) > within * own_lengths[: len(times)]
                cluster, firsts = np.cumsum(is_apart) - 1, times[is_apart]
                offsets = np.bincount(cluster, times - firsts[cluster]) / np.bincount(cluster)
                times[:] = (firsts + offsets)[cluster]
        return points

    def contains(self, points: Array) -> Mask:
        return (self.project(points) == points).all(axis=1)

    def sample(self, count: int) -> Array:
        if self.size <= count:
            return self.all_points()
        return self.from_unit(SAMPLE_STRETCH * lattice(count, self.dimension) - SAMPLE_OVERHANG)

    def _make_grid(self, budget: int) -> Grid:
        return Grid(self._listed if budget == WHOLE else self.sample(budget), None, budget)

    def _restrict(self, box: Box) -> Domain:
        part = self.with_axes(box.knots, box.continuous, box.features.extent)
        if self.settings.is_product:
            return part
        lower, upper = (self.columns.settings(ends)[0] for ends in (box.lower, box.upper))
        lower[self.columns.axis], upper[self.columns.axis] = -np.inf, np.inf
        if isinstance(self.settings, Box):
            return replace(part, settings=self.settings.within(lower, upper))
        rows = self.settings.all_points()
        if not ((lower <= rows) & (rows <= upper)).all(axis=1).any():
            raise EmptyDomain
        return part

    def with_axes(self, knots: Sequence[Array], continuous: Mask, extent: Array | None) -> "Protocols":
        features = self.features._replace(extent=extent)
        return replace(self, knots=list(knots), continuous=continuous, features=features).completed()

    # ---- A finite one

    @cached_property
    def size(self) -> float:
        """For one that is too large to list, without regard to gaps and constraints."""
        return len(self._listed) if self.enumerable else self._combinations

    @property
    def enumerable(self) -> bool:
        return self._combinations <= validity.MAX_LISTED_PROTOCOLS

    @cached_property
    def _combinations(self) -> float:
        if not self.is_finite:
            return math.inf
        total = math.prod(float(len(marks)) for marks in self.knots[: self.columns.slots.start])
        for window in self.columns.windows:
            levels = len(self.knots[window.slots.start])
            total *= sum(math.comb(levels + int(count) - 1, int(count)) for count in self.knots[window.counter])
        return total

    @cached_property
    def _listed(self) -> Array:
        points = self.lower[None]
        choices = [([axis], self.knots[axis][:, None]) for axis in range(self.columns.slots.start)]
        for columns, rows in [*choices, *map(self._choices, self.columns.windows)]:
            points = points.repeat(len(rows), axis=0)
            points[:, columns] = np.tile(rows, (len(points) // len(rows), 1))
        return points[self.contains(points)]

    def _choices(self, window: Window) -> tuple[list[int], Array]:
        """Its columns, and all that they can hold."""
        levels, ends = self.knots[window.slots.start], self.upper[window.slots]
        rows = [
            [*(ends if len(levels) == 1 else (*times, *ends[count:])), count]
            for count in self.knots[window.counter].astype(int)
            for times in itertools.combinations_with_replacement(levels, count)
        ]
        return [*range(self.dimension)[window.slots], window.counter], np.array(rows)

    # ---- Where its functions are not smooth

    @property
    def searchable(self) -> bool:
        return self.settings.searchable

    @property
    def may_have_oblique_jump(self) -> bool:
        return self.settings.may_have_oblique_jump

    @property
    def is_rugged(self) -> bool:
        """With oscillations, or with events that a setting moves."""
        return not self.enumerable and (self.settings.oscillation_grid_size > 0 or bool(self.moves_events.any()))

    def event_times(self, points: Array) -> tuple[Array, Array]:
        """Those of all arms, (point, event), filled up with infinity; and their margins."""
        if self.events is None:
            return points[:, :0], points[:, :0]
        settings = self.columns.settings(points).reshape(-1, self.settings.dimension)
        settings[:, self.columns.axis] = self.settings.lower[self.columns.axis]
        distinct, which = np.unique(settings, axis=0, return_inverse=True)
        times, margins = self._remembered_events.at(distinct)
        size = len(self.columns.arm_sizes) * times.shape[1]
        return times[which].reshape(len(points), size), margins[which].reshape(len(points), size)

    @cached_property
    def _remembered_events(self) -> RememberedEvents:
        assert self.events is not None
        return RememberedEvents(self.events)

    @cached_property
    def moves_events(self) -> Mask:
        """(d,): the ranges among the settings on which the time of an event depends."""
        moves, anchors = np.zeros(self.dimension, bool), self.anchors()
        for axis in self.ranges[self.ranges < self.columns.slots.start] if self.events else ():
            trials = self.along(anchors, axis, self.line(axis, 2))
            at_one_end, at_the_other = (self.event_times(points)[0] for points in trials.swapaxes(0, 1))
            moves[axis] = not np.array_equal(at_one_end, at_the_other)
        return moves

    @cached_property
    def _events_matter(self) -> bool:
        return self.events is not None and bool(self.continuous[self.columns.slots].any() or self.moves_events.any())

    def _distances_from_events(self, points: Array) -> Array:
        """(point, slot), in feature lengths; for a time that is not on a range, in ranges of time."""
        slots = self.columns.slots
        distances = np.abs(points[:, slots, None] - self.event_times(points)[0][:, None]).min(axis=2, initial=np.inf)
        lengths = np.where(self.continuous, self.length_scale(points), self._length_of_time)[:, slots]
        return np.where(self.columns.is_taken(points), distances / lengths, np.inf)

    @cached_property
    def _length_of_time(self) -> float:
        times = self.settings.knots[self.columns.axis]
        return float(np.ptp(times) or abs(times[0]) or 1)

    def near_events(self, points: Array, within: float | Array) -> Mask:
        """(point, d): the samples within so many feature lengths of an event, and with them what moves events."""
        is_near = np.zeros(points.shape, bool)
        if self._events_matter:
            is_near[:, self.columns.slots] = self._distances_from_events(points) <= within
            is_near |= self.moves_events & is_near.any(axis=1, keepdims=True)
        return is_near & self.continuous

    def may_be_stuck(self, points: Array) -> Mask:
        """(point, d): where a gradient method may have stopped short: at a kink, at a jump, or on listed times."""
        features = self.settings.features
        has_unknown_jumps = features.jumps > 0 and not features.jumps_are_events
        is_listed_time = np.zeros(self.dimension, bool)
        for window in self.free_windows:
            is_listed_time[window.slots] = not self.continuous[window.slots.start]
        return self.near_events(points, NEAR_AN_EVENT) | is_listed_time | has_unknown_jumps

    def held(self, points: Array, step: float | Array) -> Mask:
        held = self.near_events(points, HELD_WITHIN_STEPS * step)
        held[:, self.columns.slots] |= ~self.columns.is_taken(points)
        return held


@dataclass(frozen=True, eq=False)
class ConstrainedProtocols(Protocols, ConstrainedBox):
    """With gaps on a range, or constraints on the settings. It projects as any protocols do."""

    def occupied(self, axis: int) -> tuple[float, float]:
        return self.lower[axis], self.upper[axis]


class ProtocolConstraints(Constraints):
    """The gaps between neighbours in time, and then the constraints on the settings."""

    def __init__(self, domain: Protocols) -> None:
        self._domain = domain
        self._rules = [rule for rule in domain.gap_rules if domain.continuous[rule.slots].any()]
        self._of_settings = domain.settings.constraints if isinstance(domain.settings, ConstrainedBox) else None
        pairs = sum(len(rule.slots) - 1 for rule in self._rules)
        self.equal, self.linear = np.zeros(pairs, bool), np.ones(pairs, bool)
        self.texts, self.formulas = [], []
        if self._of_settings is not None:
            self.equal = np.append(self.equal, self._of_settings.equal)
            self.linear = np.append(self.linear, self._of_settings.linear)
        self.ingredients = Ingredients([], domain)
        self.switches = np.zeros(domain.dimension, bool)

    @property
    def are_flat(self) -> bool:
        return bool(self.linear.all())

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        parts, columns = [rule.excess(points) for rule in self._rules], self._domain.columns
        if self._of_settings is not None:
            values, by_settings = self._of_settings.evaluate(columns.settings(points)[:, 0])
            slopes = np.zeros((*values.shape, points.shape[1]))
            slopes[..., columns.of_settings[0]] = by_settings
            parts.append((values, slopes))
        values, slopes = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        return values, slopes
