"""A design whose points are whole protocols, as plain arrays."""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index


class Groups(NamedTuple):
    """Groups of subjects. Each has its settings, and its own list of values of the sampled predictor, its *times*.

    A *series* is one such list. There is one series for all responses together, or one for each response.
    """

    axis: int  # the sampled predictor
    settings: Array  # (group, predictor), with 0 for the sampled one
    series: tuple[Array, ...]  # each (group, sample): in rising order, and filled up with NaN
    weights: Array  # (group,): shares of the subjects

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def sample_counts(self) -> Index:
        """(group, series)."""
        return np.column_stack([np.count_nonzero(~np.isnan(times), axis=1) for times in self.series])

    def each_sample(self) -> tuple[Array, Index]:
        """The settings of every sample of every series, (sample, predictor), and the group of each."""
        times = np.hstack(self.series)
        group, place = np.nonzero(~np.isnan(times))
        points = self.settings[group]
        points[:, self.axis] = times[group, place]
        return points, group
