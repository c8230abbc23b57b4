"""A space whose ranges are cut down to the multiples of a step."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains import Box, ConstrainedBox, Domain, EmptyDomain
from icaopt.domains.kinds import FEASIBLE_FROM_SAMPLE, constrained
from icaopt.domains.protocols import Protocols
from icaopt.tolerances import validity

MOST_MULTIPLES = 1_000_000  # on one range
END_ROUNDING = 1e-9  # of a step; an end of a range that misses a multiple by less counts as that multiple
LISTED_SETTINGS = 300_000  # up to so many, those within constraints are listed


def multiples(low: float, high: float, step: float) -> Array:
    """Those within a range, as they would be written: 0.3, and not 3·0.1."""
    numbers = np.arange(math.ceil(low / step - END_ROUNDING), math.floor(high / step + END_ROUNDING) + 1)
    decimals = -int(Decimal(repr(step)).as_tuple().exponent)
    return np.unique(np.round(numbers * step, decimals).clip(low, high))


def on_raster(domain: Domain, levels: dict[int, Array]) -> Domain:
    """With these ``levels`` on some of its ranges. Raises `EmptyDomain` if none is found within its constraints."""
    knots = [levels.get(axis, marks) for axis, marks in enumerate(domain.knots)]
    is_stepped = np.isin(np.arange(domain.dimension), list(levels))
    if isinstance(domain, Protocols):
        return domain.with_axes(knots, domain.continuous & ~is_stepped, domain.features.extent)
    box = Box(knots, domain.continuous & ~is_stepped, features=domain.features)
    if not isinstance(domain, ConstrainedBox):
        return box
    if box.size <= LISTED_SETTINGS:
        return constrained(box, domain.constraints)
    raster = ConstrainedRaster(knots, box.continuous, domain.constraints, is_stepped, features=domain.features)
    if not len(raster.feasible_points):
        raise EmptyDomain
    return raster


@dataclass(frozen=True, eq=False)
class ConstrainedRaster(ConstrainedBox):
    """One with too many settings to list. Its coordinates are rounded in turn, and the later ones make up for each."""

    is_stepped: Mask  # (d,)

    @property
    def enumerable(self) -> bool:
        return False

    @cached_property
    def feasible_points(self) -> Array:
        points, arrived = self._rounded(Box(self.knots, self.continuous).sample(FEASIBLE_FROM_SAMPLE))
        return points[arrived]

    def project(self, points: Array) -> Array:
        moved, arrived = self._rounded(points.reshape(-1, self.dimension))
        if not arrived.all():
            moved[~arrived] = self._feasible.nearest(moved[~arrived])
        return moved.reshape(points.shape)

    def _rounded(self, points: Array) -> tuple[Array, Mask]:
        movable = self.continuous | self.is_stepped
        points, _ = self.constraints.project(points, self.lower, self.upper, movable)
        coarsest_first = sorted(
            np.flatnonzero(self.is_stepped), key=lambda axis: -np.diff(self.knots[axis]).max(initial=0)
        )
        for axis in coarsest_first:
            levels, movable[axis] = self.knots[axis], False
            points[:, axis] = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, points[:, axis])]
            if movable.any():
                points, _ = self.constraints.project(points, self.lower, self.upper, movable)
        return points, self.constraints.satisfied(points, validity.MEMBERSHIP_SLACK)
