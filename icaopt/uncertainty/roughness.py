"""How fast a costly function bends along each axis of a box, and a grid that spends its points accordingly.

Between points a distance hₐ apart, a peak can hide up to Σ cₐ·hₐ²/8, where cₐ is the curvature along axis a. For a
given number of points that is least if each axis has a number in proportion to √cₐ. Standardizing often takes away
all the effect of a parameter, such as an amplitude or a phase, so the curvatures can differ greatly.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.arrays.patterns import product
from icaopt.domains import Domain, Grid
from icaopt.domains.peaks import Function
from icaopt.tolerances import validity


class Roughness(NamedTuple):
    bends: Array  # (d,): the largest second difference that was seen along each axis
    is_flat: Mask  # (d,): whether nothing changed along it

    @classmethod
    def measured(cls, function: Function, box: Domain, spots: Array) -> "Roughness":
        step, axes = validity.ROUGHNESS_STEP, box.ranges
        centres = box.to_unit(spots).clip(step, 1 - step)
        steps = step * np.eye(box.dimension)[axes, None]
        trials = box.from_unit(np.concatenate([centres[None], centres + steps, centres - steps]))
        heights = function(trials.reshape(-1, box.dimension)).reshape(len(trials), -1)
        up, down = np.split(np.nan_to_num(heights[1:] - heights[0], nan=np.inf), 2)
        bends, changes = np.zeros((2, box.dimension))
        bends[axes] = np.fmin(np.abs(up + down), validity.WORST_CASE_MARGIN).max(axis=1)
        changes[axes] = np.maximum(np.abs(up), np.abs(down)).max(axis=1)
        return cls(bends, changes < validity.FLAT_AXIS)

    def grid(self, box: Domain, budget: int) -> Grid:
        """Of about ``budget`` points. No axis gets fewer than a few, whatever was measured."""
        even = box.grid(budget)
        if even.shape is None:
            return even
        least = np.minimum(even.shape, np.where(self.is_flat, *validity.LEAST_AXIS_POINTS))
        needs = np.sqrt(np.maximum(self.bends, validity.FLAT_AXIS))
        counts, is_open = least.astype(float), box.continuous.copy()
        while is_open.any():
            left = budget / counts[~is_open].prod()
            counts[is_open] = needs[is_open] * (left / needs[is_open].prod()) ** (1 / is_open.sum())
            is_short = counts < least
            if not is_short.any():
                break
            counts[is_short], is_open[is_short] = least[is_short], False
        lines = [box.line(axis, min(int(count), validity.MOST_AXIS_POINTS)) for axis, count in enumerate(counts)]
        return Grid(product(lines), tuple(map(len, lines)), budget)
