"""How a design holds whole protocols: the sampled predictor has one column for each sample."""

from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.domains.groups import Groups
from icaopt.domains.measures import DesignMeasure
from icaopt.inputs.schedules import Schedule, wide_titles


class SampleColumns(NamedTuple):
    """Which columns of a design's points hold the times: series after series, in the sampled predictor's place."""

    predictors: tuple[str, ...]
    axis: int  # of the sampled one
    widths: tuple[int, ...]  # the most samples that any group has, in each series

    @property
    def sampled(self) -> str:
        return self.predictors[self.axis]

    @property
    def others(self) -> tuple[str, ...]:
        return self.predictors[: self.axis] + self.predictors[self.axis + 1 :]

    @property
    def names(self) -> tuple[str, ...]:
        """One for each column."""
        times = wide_titles(self.sampled, self.widths, self.others)
        return (*self.predictors[: self.axis], *times, *self.predictors[self.axis + 1 :])

    def groups(self, measure: DesignMeasure) -> Groups:
        """In new arrays."""
        ends = self.axis + np.cumsum([0, *self.widths])
        before, *series, after = np.split(measure.points.copy(), ends, axis=1)
        settings = np.hstack([before, np.zeros((measure.size, 1)), after])
        return Groups(self.axis, settings, tuple(series), measure.weights.copy())

    def with_a_column_for_each_series(self, measure: DesignMeasure) -> tuple[tuple[str, ...], Array]:
        """The names and the points. An empty series gets an empty column, so that a table shows that it is there."""
        groups = self.groups(measure)
        series = [times if times.size else np.full((groups.size, 1), np.nan) for times in groups.series]
        widened = self._replace(widths=tuple(times.shape[1] for times in series))
        return widened.names, _side_by_side(groups, series)


def in_columns(groups: Groups, predictors: tuple[str, ...]) -> tuple[SampleColumns, DesignMeasure]:
    """Each series is sorted, so that groups which differ only in the order of their times become one."""
    series = [np.sort(times, axis=1) for times in groups.series]  # NaN goes last
    series = [times[:, ~np.isnan(times).all(axis=0)] for times in series]
    points = _side_by_side(groups, series) + 0.0  # adding 0.0 turns −0 into 0
    # NaN equals nothing, so −∞ stands for it while equal rows are sought.
    points, weights = DesignMeasure(np.where(np.isnan(points), -np.inf, points), groups.weights).distinct()
    columns = SampleColumns(tuple(predictors), int(groups.axis), tuple(times.shape[1] for times in series))
    return columns, DesignMeasure(np.where(np.isneginf(points), np.nan, points), weights)


def _side_by_side(groups: Groups, series: list[Array]) -> Array:
    return np.hstack([groups.settings[:, : groups.axis], *series, groups.settings[:, groups.axis + 1 :]])


def schedules_of(groups: Groups) -> list[Schedule]:
    return [
        tuple(tuple(times[~np.isnan(times)].tolist()) for times in series)
        for series in zip(*groups.series, strict=True)
    ]


def as_typed(schedule: Schedule) -> list[Any]:
    """A list of times, or with several series a list of such lists."""
    return list(schedule[0]) if len(schedule) == 1 else list(map(list, schedule))
