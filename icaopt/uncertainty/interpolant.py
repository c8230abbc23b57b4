"""A polyharmonic spline through local optima, which tells a search for the worst case where to look.

It starts on a grid, and gains centres where it has been found wrong at a worst case. No value that is reported, and
no bound, is taken from it.
"""

from typing import Self

import numpy as np

from icaopt.arrays import Array
from icaopt.criteria.scales import Scale
from icaopt.domains import Domain
from icaopt.objective import LocalOptima

# The grid has so many points, by the number of free parameters. Beyond three, it has the corners, up to a limit, and
# so many scattered points for each.
GRID = {1: 25, 2: 81, 3: 125}
CORNERS = 128
POINTS_PER_AXIS = 30

NOTICEABLE_ERROR = 1e-4  # loss of efficiency; a smaller one moves a worst case too little to matter
# Shares of the ranges. Where it is wrong, the spline gets the place and its neighbours along each axis, and so the
# slope. Centres that are closer than the least distance would make its equations singular.
NEIGHBOUR_DISTANCE = 0.02
LEAST_DISTANCE = 0.008
MOST_CORRECTED_CENTRES = 700


class Interpolant:
    """It never changes."""

    def __init__(self, optima: LocalOptima, scale: Scale, box: Domain, centres: Array) -> None:
        from scipy.interpolate import RBFInterpolator

        self._optima = optima
        self._scale = scale
        self._box = box
        self._centres = centres
        self._is_free = box.lower < box.upper
        self._is_logarithmic = box.lower * box.upper > 0
        self._origin = self._coordinates(box.lower)
        self._extent = self._coordinates(box.upper) - self._origin
        values = scale.linearised(optima.values(centres.T))
        self._spline = RBFInterpolator(self._unit(centres), values, kernel="quintic" if _has_grid(box) else "cubic")

    @classmethod
    def on_a_grid(cls, optima: LocalOptima, scale: Scale, box: Domain) -> Self:
        centres = box.grid(GRID.get(box.varying, min(2**box.varying, CORNERS))).points
        if not _has_grid(box):
            centres = np.unique(np.concatenate([centres, box.sample(POINTS_PER_AXIS * box.varying)]), axis=0)
        return cls(optima, scale, box, centres)

    @property
    def size(self) -> int:
        """The number of centres."""
        return len(self._centres)

    def __call__(self, points: Array) -> Array:
        """The optimal values at (node, parameter)."""
        return self._scale.from_linearised(self._spline(self._unit(points)))

    def corrected_at(self, points: Array) -> "Interpolant":
        """With more centres around those of ``points`` at which it is wrong."""
        log_criterion = self._scale.log_criterion
        errors = np.abs(log_criterion(self(points)) - log_criterion(self._optima.values(points.T)))
        wrong = points[errors > NOTICEABLE_ERROR]
        room = max(MOST_CORRECTED_CENTRES - len(self._centres), 0)
        return self.through(np.concatenate([wrong, self._neighbours(wrong)])[:room])

    def through(self, points: Array) -> "Interpolant":
        """With those of ``points`` as further centres that lie apart from the others."""
        from scipy.spatial.distance import cdist

        centres = np.concatenate([self._centres, points])
        are_close = cdist(self._unit(points), self._unit(centres), "chebyshev") < LEAST_DISTANCE
        is_kept = np.arange(len(centres)) < len(self._centres)
        for place, close in enumerate(are_close, len(self._centres)):
            is_kept[place] = not (close & is_kept).any()
        if np.count_nonzero(is_kept) == len(self._centres):
            return self
        return Interpolant(self._optima, self._scale, self._box, centres[is_kept])

    def _neighbours(self, points: Array) -> Array:
        box = self._box
        steps = NEIGHBOUR_DISTANCE * np.eye(box.dimension)[box.ranges] * self._extent
        steps = np.concatenate([steps, -steps])[:, None]
        moved = np.where(self._is_logarithmic, points * np.exp(steps), points + steps)
        return box.clip(moved).reshape(-1, box.dimension)

    def _coordinates(self, points: Array) -> Array:
        """Smooth ones, logarithmic along a range of one sign."""
        return np.log(np.abs(points), out=points.astype(float), where=self._is_logarithmic)

    def _unit(self, points: Array) -> Array:
        return (self._coordinates(points) - self._origin)[..., self._is_free] / self._extent[self._is_free]


def _has_grid(box: Domain) -> bool:
    return box.varying in GRID and not box.is_finite
