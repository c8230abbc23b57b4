"""How a protocol is written as a point.

First come its settings, with a column for each arm where the arms differ. Then come the *slots*, one for each sample
that it may have, window by window. Last comes for each window the number of its slots, from the first on, that are
taken. So protocols of different lengths are points of one domain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.domains.groups import Groups
from icaopt.domains.measures import DesignMeasure


class Window(NamedTuple):
    """Slots that are interchangeable, and so are kept in rising order."""

    series: int
    slots: slice  # of the columns
    counter: int  # the column with the number of those that are taken

    @property
    def width(self) -> int:
        return self.slots.stop - self.slots.start


@dataclass(frozen=True, eq=False)
class ProtocolColumns:
    axis: int  # the sampled predictor
    of_settings: Index  # (arm, predictor): its column; for the sampled one, that of the first slot
    arm_sizes: tuple[int, ...]
    windows: tuple[Window, ...]
    series: int  # their number: 1 for all responses together, or one for each

    @classmethod
    def of(
        cls, axis: int, is_by_arm: Sequence[bool], arm_sizes: tuple[int, ...], widths: Sequence[Sequence[int]]
    ) -> "ProtocolColumns":
        """``widths`` has the slots of each window of each series."""
        arms = len(arm_sizes)
        copies = np.where(is_by_arm, arms, 1)
        copies[axis] = 0
        first_slot = int(copies.sum())
        of_settings = np.cumsum(copies) - copies + np.outer(np.arange(arms), is_by_arm)
        of_settings[:, axis] = first_slot

        windows: list[Window] = []
        start, first_count = first_slot, first_slot + sum(map(sum, widths))
        for series, own in enumerate(widths):
            for width in filter(None, own):
                windows.append(Window(series, slice(start, start + width), first_count + len(windows)))
                start += width
        return cls(axis, of_settings, arm_sizes, tuple(windows), len(widths))

    @classmethod
    def fitting(cls, groups: Groups) -> "ProtocolColumns":
        """With room for these groups, and no arms."""
        widths = [[times.shape[1]] for times in groups.series]
        return cls.of(groups.axis, [False] * groups.settings.shape[1], (1,), widths)

    @property
    def size(self) -> int:
        return self.windows[-1].counter + 1

    @cached_property
    def slots(self) -> slice:
        return slice(self.windows[0].slots.start, self.windows[-1].slots.stop)

    @cached_property
    def predictors(self) -> Index:
        """That of each column but the counts."""
        predictors = np.full(self.slots.stop, self.axis)
        predictors[self.of_settings] = np.arange(self.of_settings.shape[1])
        return predictors

    @cached_property
    def arm_shares(self) -> Array:
        return np.array(self.arm_sizes) / sum(self.arm_sizes)

    @cached_property
    def series_of_slots(self) -> Index:
        return np.concatenate([np.full(window.width, window.series) for window in self.windows])

    @cached_property
    def counters_of_slots(self) -> Index:
        return np.concatenate([np.full(window.width, window.counter) for window in self.windows])

    @cached_property
    def _ranks_of_slots(self) -> Index:
        return np.concatenate([np.arange(window.width) for window in self.windows])

    def is_taken(self, points: Array) -> Mask:
        """(..., slot)."""
        return self._ranks_of_slots < points[..., self.counters_of_slots]

    def sample_counts(self, points: Array) -> Array:
        """(..., series)."""
        return self.is_taken(points) @ np.eye(self.series)[self.series_of_slots]

    def settings(self, points: Array) -> Array:
        """(..., arm, predictor), with the time of the first slot."""
        return points[..., self.of_settings]

    # ---- Designs

    def groups(self, design: DesignMeasure) -> Groups:
        """With one for each arm of each point."""
        arms = len(self.arm_sizes)
        settings = self.settings(design.points).reshape(design.size * arms, -1)
        settings[:, self.axis] = 0
        times = np.where(self.is_taken(design.points), design.points[:, self.slots], np.nan).repeat(arms, axis=0)
        series = tuple(np.sort(times[:, self.series_of_slots == number]) for number in range(self.series))
        return Groups(self.axis, settings, series, np.outer(design.weights, self.arm_shares).ravel())

    def measure(self, groups: Groups) -> DesignMeasure:
        """For columns that are `fitting` them. A slot that is not taken repeats a time, so that it can be evaluated."""
        times = np.hstack(groups.series)
        points = np.empty((groups.size, self.size))
        points[:, self.of_settings[0]] = groups.settings
        points[:, self.slots] = np.where(np.isnan(times), np.nanmax(times, axis=1, keepdims=True), times)
        for window in self.windows:
            points[:, window.counter] = groups.sample_counts[:, window.series]
        return DesignMeasure(points, groups.weights)
