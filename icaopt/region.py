"""A set of points to search, with a ruler along each axis that is fine where things change fast.

Both the design space and a box of parameter values are regions. Global searches work in unit coordinates,
in which the knots are evenly spaced; local ones work in the user's units and take their step from
`Region.length`. So no search depends on the units or on how many decades a range spans.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from icaopt.constraints import Constraints
from icaopt.inputs import Array, Index, Mask

POOL = 20_000  # the most rows of a table that a population chooses from; the polish sees them all
ENUMERATED = 5_000_000  # a finite region up to this size can be searched point by point


class EmptyRegion(ValueError):
    pass


class Grid(NamedTuple):
    points: Array  # (point, d)
    shape: tuple[int, ...] | None  # of the product that the points form, if they form one


@dataclass(frozen=True, eq=False)
class Region:
    knots: list[Array]  # for each axis its levels, or marks from the low to the high end of its range
    continuous: Mask  # (d,)
    table: Array | None = None  # (row, d): the only points allowed
    extent: Array | None = None  # (d,): how many feature lengths each range spans; 1 if not measured
    constraints: Constraints | None = None  # never with a table: a finite region is filtered instead
    needs: Array | None = None  # (d,): the points that a scan needs along each range on which things oscillate; else 1
    landmarks: Array | None = None  # (place, d): where something narrow may lie
    jumps: int = 0  # the most discontinuities that were seen along one axis

    @classmethod
    def of_table(cls, table: Array) -> "Region":
        if len(table) <= POOL:  # in a larger table, a repeated row does no harm
            table = table[np.lexsort(table.T[::-1])]
            table = table[np.append(True, (table[1:] != table[:-1]).any(axis=1))]
        levels = [np.unique(column) for column in table.T]
        knots = [marks[np.linspace(0, len(marks) - 1, min(len(marks), POOL)).astype(int)] for marks in levels]
        return cls(knots, np.zeros(table.shape[1], bool), table)

    def constrained(self, constraints: Constraints) -> "Region":
        """The part of the region that satisfies the constraints."""
        if self.continuous.any():
            for text in constraints.curved_equalities:
                raise ValueError(f"The equality {text!r} is not linear. Solve it for one predictor inside the model.")
            region = replace(self, constraints=constraints)
            if len(region.pool):
                return region
        elif self.size > ENUMERATED:
            raise ValueError(f"With constraints, the levels may have {ENUMERATED:,} combinations at most; use ranges.")
        else:
            points = self.grid(0, whole=True).points
            if len(points := points[constraints.satisfied(points, 1e-9)]):
                return Region.of_table(points)
        raise EmptyRegion(f"No setting in the space satisfies {' and '.join(map(repr, constraints.texts))}; relax one.")

    def within(self, lower: Array, upper: Array) -> "Region":
        """The part of a region with ranges that lies in a box."""
        lower, upper, knots = np.maximum(lower, self.lower), np.minimum(upper, self.upper), []
        for marks, low, high, continuous in zip(self.knots, lower, upper, self.continuous, strict=True):
            knots.append(np.union1d(marks[(low <= marks) & (marks <= high)], [low, high] if continuous else []))
            if low > high or not knots[-1].size:
                raise EmptyRegion
        shrunk = np.array(
            [max(len(new) - 1, 1) / max(len(old) - 1, 1) for new, old in zip(knots, self.knots, strict=True)]
        )
        extent = np.maximum(shrunk * (1 if self.extent is None else self.extent), 1)
        needs = None if self.needs is None else np.where(lower < upper, np.ceil(shrunk * self.needs), 1)
        box = Region(knots, self.continuous & (lower < upper), extent=extent, needs=needs, jumps=self.jumps)
        box = box if self.constraints is None else box.constrained(self.constraints)
        return (
            replace(box, landmarks=box.nearest(self.landmarks))
            if self.landmarks is not None and len(self.landmarks)
            else box
        )

    @cached_property
    def pool(self) -> Array:
        """Points known to be in a table, or to satisfy the constraints."""
        if self.table is not None:
            return self.spread(min(POOL, len(self.table)))
        assert self.constraints is not None
        box = replace(self, constraints=None)
        trials = np.concatenate([box.spread(400), box.grid(1000).points])
        points, arrived = self.constraints.project(trials, self.lower, self.upper, self.continuous)
        return points[arrived]

    def occupied(self, axis: int) -> tuple[float, float]:
        """The ends of a range; or, if the constraints leave only a small part of it, of that part."""
        low, high = self.lower[axis], self.upper[axis]
        if self.constraints is not None and 1e-9 < np.ptp(values := self.pool[:, axis]) / (high - low) < 0.5:
            return values.min(), values.max()
        return low, high

    @classmethod
    def box(cls, lower: Array, upper: Array) -> "Region":
        """A box whose ruler is partly logarithmic along a range of one sign that spans over a decade."""
        knots = []
        for low, high in zip(lower, upper, strict=True):
            marks = np.unique([low, high])
            if low * high > 0 and not 0.1 < low / high < 10:
                marks = np.union1d(np.linspace(low, high, 17), np.geomspace(low, high, 33))
                marks = marks[np.append(np.diff(marks) > 1e-9 * np.abs(marks[1:]), True)]
            knots.append(marks)
        return cls(knots, lower < upper)

    @property
    def dimension(self) -> int:
        return len(self.knots)

    @cached_property
    def ranges(self) -> Index:
        """The continuous axes."""
        return np.flatnonzero(self.continuous)

    @cached_property
    def lower(self) -> Array:
        return np.array([marks[0] for marks in self.knots])

    @cached_property
    def upper(self) -> Array:
        return np.array([marks[-1] for marks in self.knots])

    @cached_property
    def varying(self) -> int:
        """The number of axes with more than one value."""
        return int(np.count_nonzero(self.lower < self.upper))

    @cached_property
    def size(self) -> float:
        """The number of points; infinite if any axis is a range."""
        if self.table is not None:
            return len(self.table)
        return math.inf if self.continuous.any() else math.prod(map(len, self.knots))

    @cached_property
    def dense(self) -> float:
        """The size of a grid that follows every oscillation; 0 if there is none."""
        if self.needs is None:
            return 0
        calm = [min(len(marks), 9) for marks, need in zip(self.knots, self.needs, strict=True) if need == 1]
        return float(self.needs.prod() * min(math.prod(calm), 256))

    @property
    def searchable(self) -> bool:
        """Whether a scan can afford to follow every oscillation."""
        return self.dense <= ENUMERATED

    def budget(self, usual: int) -> int:
        """The size of a scan: ``usual``, or more where things oscillate."""
        return max(usual, int(self.dense)) if self.searchable else usual

    def from_unit(self, unit: Array) -> Array:
        """The points at unit coordinates (..., d). Coordinates beyond 0 and 1 give the ends."""
        points = np.empty_like(unit)
        for axis, marks in enumerate(self.knots):
            u, n = unit[..., axis], len(marks)
            if self.continuous[axis]:
                points[..., axis] = np.interp(u * (n - 1), np.arange(n), marks)
            else:
                points[..., axis] = marks[np.clip(u * n, 0, n - 1).astype(int)]
        return self.allowed(points) if self.table is None else self._from_pool(points)

    def to_unit(self, points: Array) -> Array:
        unit = np.empty_like(points)
        for axis, marks in enumerate(self.knots):
            place = np.interp(points[..., axis], marks, np.arange(len(marks)))
            unit[..., axis] = place / (len(marks) - 1) if self.continuous[axis] else (place + 0.5) / len(marks)
        return unit

    def nearest(self, points: Array) -> Array:
        """The allowed point nearest to each of ``points``."""
        if self.table is not None:
            if len(self.table) <= POOL:
                return self._from_pool(points)
            scale = 1 / (self.upper - self.lower + 1e-300)
            return self.table[[np.argmin(np.abs(self.table - point) @ scale) for point in points]]
        result = np.clip(points, self.lower, self.upper)
        for axis in np.flatnonzero(~self.continuous):
            marks = self.knots[axis]
            result[..., axis] = marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, points[..., axis])]
        return self.allowed(result)

    def _from_pool(self, points: Array) -> Array:
        return self.pool[self._tree.query(self.to_unit(points))[1]]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.to_unit(self.pool), balanced_tree=False)

    def length(self, points: Array) -> Array:
        """For each coordinate, the distance over which things change markedly; 0 on a discrete axis."""
        result = np.zeros_like(points)
        for axis in self.ranges:
            marks = self.knots[axis]
            cell = np.searchsorted(marks[1:-1], points[..., axis])
            extent = 1 if self.extent is None else self.extent[axis]
            result[..., axis] = (marks[cell + 1] - marks[cell]) * ((len(marks) - 1) / extent)
        return result

    def line(self, axis: int, count: int) -> Array:
        """At most ``count`` values along one axis, ends included, evenly spaced on its ruler."""
        marks = self.knots[axis]
        if self.continuous[axis]:
            return np.interp(np.linspace(0, len(marks) - 1, count), np.arange(len(marks)), marks)
        return marks[np.linspace(0, len(marks) - 1, min(count, len(marks))).round().astype(int)]

    def along(self, points: Array, axis: int, line: Array) -> Array:
        """(point, value, d): each point with the values of ``line`` on one axis, moved as `allowed` does."""
        trials = np.repeat(points[:, None], len(line), axis=1)
        trials[:, :, axis] = line
        return self.allowed(trials)

    def lines(self, budget: int) -> list[Array] | None:
        """The axes of the finest product grid within ``budget`` points; None if even the corners exceed it."""
        counts = np.ones(self.dimension, int)
        most = [budget if c else len(marks) for c, marks in zip(self.continuous, self.knots, strict=True)]
        left, axes = float(budget), np.argsort(most, kind="stable")
        if self.needs is not None and self.dense <= budget:  # the axes that need more than an even share come first
            wavy = self.needs > budget ** (1 / self.dimension)
            counts[wavy], left, axes = self.needs[wavy], left / self.needs[wavy].prod(), axes[~wavy[axes]]
        for rank, axis in enumerate(axes):
            count = int(left ** (1 / (len(axes) - rank)) + 1e-9)
            count -= count > 3 and count % 2 == 0  # an odd count holds the centre
            counts[axis] = min(most[axis], max(count, 2))
            left /= counts[axis]
        return [self.line(axis, count) for axis, count in enumerate(counts)] if left >= 1 else None

    def grid(self, budget: int, whole: bool = False) -> Grid:
        """About ``budget`` points to scan: a product if one fits. With ``whole``, all points of a finite region."""
        key = 0 if whole and self.size <= ENUMERATED else budget
        if key not in self._grids:
            lines = None if self.table is not None else self.knots if key == 0 else self.lines(budget)
            if lines is None:
                made = Grid(self.spread(budget) if self.table is None else self.table, None)
            else:
                made = Grid(self.allowed(product(lines)), tuple(map(len, lines)))
            self._grids.setdefault(key, made)  # another thread may have been first
        return self._grids[key]

    def holds_grid(self, points: Array) -> bool:
        """Whether this very array is one that `grid` returns."""
        return any(points is grid.points for grid in list(self._grids.values()))

    @cached_property
    def _grids(self) -> dict[int, Grid]:
        return {}

    def spread(self, count: int) -> Array:
        """About ``count`` points spread over the region, or all of them if it has no more."""
        if self.table is not None:
            return self.table[np.unique(np.linspace(0, len(self.table) - 1, count).round().astype(int))]
        if self.size <= count:
            return product(self.knots)
        if self.dimension == 1:
            return self.allowed(self.line(0, count)[:, None])
        # Stretched beyond the unit cube, so that faces and edges get their share.
        return self.from_unit(1.2 * lattice(count, self.dimension) - 0.1)

    def anchors(self) -> Array:
        """A few points, both extreme corners among them, through which to draw lines along the axes."""
        if self.dimension == 1:
            return self.lower[None]
        return self.from_unit(
            np.vstack([np.zeros(self.dimension), np.ones(self.dimension), lattice(6, self.dimension)])
        )

    @property
    def is_product(self) -> bool:
        """Whether every combination of allowed coordinates is allowed."""
        return self.table is None and self.constraints is None

    def contains(self, points: Array) -> Mask:
        """Which of ``points``, each of whose coordinates is allowed, are in the region."""
        if self.constraints is not None:
            return self.constraints.satisfied(points, 1e-9)
        return np.ones(len(points), bool) if self.table is None else (self.nearest(points) == points).all(axis=1)

    def allowed(self, points: Array) -> Array:
        """Points of the bounding box, moved as far as is needed to satisfy the region's constraints."""
        if self.constraints is None:
            return points
        flat, arrived = self.constraints.project(
            points.reshape(-1, self.dimension), self.lower, self.upper, self.continuous
        )
        if not arrived.all():
            flat[~arrived] = self._from_pool(flat[~arrived])
        return flat.reshape(points.shape)


def product(lines: list[Array]) -> Array:
    """Every combination of the values on ``lines``, as (point, d); the last axis runs fastest."""
    return np.stack(np.meshgrid(*lines, indexing="ij", copy=False), axis=-1).reshape(-1, len(lines))


def lattice(count: int, dimension: int) -> Array:
    """Evenly scattered points in the unit cube, from the centre on: multiples of irrational steps."""
    primes = [n for n in range(2, 8 * dimension + 8) if all(n % i for i in range(2, math.isqrt(n) + 1))]
    return (0.5 + np.arange(count)[:, None] * np.sqrt(primes[:dimension])) % 1
