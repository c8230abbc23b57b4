"""The kinds of domain: a box of ranges and levels, the part of a box within constraints, and a table of points."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from icaopt.arrays import TINY, Array, Mask
from icaopt.arrays.patterns import lattice, product
from icaopt.domains.base import WHOLE, Domain, EmptyDomain, Grid
from icaopt.domains.constraints import EITHER_OR, Constraints
from icaopt.domains.measures import RunCounts
from icaopt.tolerances import validity

TABLE_POOL = 20_000  # the most rows of a table that a population chooses from; the polish sees them all
# A sample is stretched beyond the unit cube, so that faces and edges get their share.
SAMPLE_STRETCH = 1.2
SAMPLE_OVERHANG = 0.1
# A range of parameter values over more than a decade gets so many evenly spaced knots, and so many geometric ones.
LINEAR_KNOTS = 17
GEOMETRIC_KNOTS = 33
SAME_KNOT = 1e-9  # relative distance
ROOT_ROUNDING = 1e-9  # keeps the root of an exact power from falling just short of a whole number
# The points of a box that are projected to find some within its constraints.
FEASIBLE_FROM_SAMPLE = 400
FEASIBLE_FROM_GRID = 1000
# Constraints that leave a share of a range between these ends move its knots into that part.
LEAST_OCCUPIED_SHARE = 1e-9
MOST_OCCUPIED_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Box(Domain):
    """Every combination of some ranges and some levels."""

    @classmethod
    def of_ranges(cls, lower: Array, upper: Array) -> "Box":
        """A box whose knots are partly logarithmic along a range of one sign that spans over a decade."""
        knots = []
        for low, high in zip(lower, upper, strict=True):
            marks = np.unique([low, high])
            spans_a_decade = low * high > 0 and not 1 / 10 < low / high < 10
            if spans_a_decade:
                marks = np.union1d(np.linspace(low, high, LINEAR_KNOTS), np.geomspace(low, high, GEOMETRIC_KNOTS))
                marks = marks[np.append(np.diff(marks) > SAME_KNOT * np.abs(marks[1:]), True)]
            knots.append(marks)
        return cls(knots, lower < upper)

    @cached_property
    def size(self) -> float:
        return math.prod(map(len, self.knots)) if self.is_finite else math.inf

    @property
    def is_product(self) -> bool:
        return True

    def from_unit(self, unit: Array) -> Array:
        return self.project(self._combination_at(unit))

    def project(self, points: Array) -> Array:
        return points

    def nearest(self, points: Array) -> Array:
        result = np.clip(points, self.lower, self.upper)
        for axis in np.flatnonzero(~self.continuous):
            levels = self.knots[axis]
            result[..., axis] = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, points[..., axis])]
        return self.project(result)

    def contains(self, points: Array) -> Mask:
        return np.ones(len(points), bool)

    def sample(self, count: int) -> Array:
        if self.size <= count:
            return product(self.knots)
        if self.dimension == 1:
            return self.project(self.line(0, count)[:, None])
        return self.from_unit(SAMPLE_STRETCH * lattice(count, self.dimension) - SAMPLE_OVERHANG)

    def within(self, lower: Array, upper: Array) -> Domain:
        """The part that lies in another box, with the features that fall to it."""
        lower, upper = np.maximum(lower, self.lower), np.minimum(upper, self.upper)
        knots = []
        for marks, low, high, continuous in zip(self.knots, lower, upper, self.continuous, strict=True):
            inside = marks[(low <= marks) & (marks <= high)]
            knots.append(np.union1d(inside, [low, high] if continuous else []))
            if low > high or not knots[-1].size:
                raise EmptyDomain
        extent, scan_points, landmarks, *_ = self.features
        kept = np.array(
            [max(len(new) - 1, 1) / max(len(old) - 1, 1) for new, old in zip(knots, self.knots, strict=True)]
        )
        extent = np.maximum(kept * (1 if extent is None else extent), 1)
        if scan_points is not None:
            scan_points = np.where(lower < upper, np.ceil(kept * scan_points), 1)
        features = self.features._replace(extent=extent, scan_points=scan_points, landmarks=None)
        box = Box(knots, self.continuous & (lower < upper), features=features)
        part = self._restrict(box)
        if landmarks is None or not len(landmarks):
            return part
        return replace(part, features=part.features._replace(landmarks=part.nearest(landmarks)))

    def _restrict(self, box: "Box") -> Domain:
        """A smaller box, under this one's constraints."""
        return box

    def _make_grid(self, budget: int) -> Grid:
        lines = self.knots if budget == WHOLE else self._grid_lines(budget)
        if lines is None:
            return Grid(self.sample(budget), None, budget)
        return Grid(self.project(product(lines)), tuple(map(len, lines)), budget)

    def _grid_lines(self, budget: int) -> list[Array] | None:
        """The axes of the finest product grid within ``budget`` points; None if even the corners exceed it."""
        counts = np.ones(self.dimension, int)
        most = [budget if is_range else len(marks) for is_range, marks in zip(self.continuous, self.knots, strict=True)]
        left = float(budget)
        axes = np.argsort(most, kind="stable")  # those with few levels first, since they leave more for the rest
        needed = self.features.scan_points
        if needed is not None and self.oscillation_grid_size <= budget:
            needs_more_than_its_share = needed > budget ** (1 / self.dimension)
            counts[needs_more_than_its_share] = needed[needs_more_than_its_share]
            left /= needed[needs_more_than_its_share].prod()
            axes = axes[~needs_more_than_its_share[axes]]
        for rank, axis in enumerate(axes):
            count = int(left ** (1 / (len(axes) - rank)) + ROOT_ROUNDING)
            if count > 3 and count % 2 == 0:
                count -= 1  # an odd count holds the centre
            counts[axis] = min(most[axis], max(count, 2))
            left /= counts[axis]
        if left < 1:
            return None
        return [self.line(axis, count) for axis, count in enumerate(counts)]


@dataclass(frozen=True, eq=False)
class ConstrainedBox(Box):
    """The part of a box with at least one range that satisfies some constraints."""

    constraints: Constraints

    @property
    def is_product(self) -> bool:
        return False

    @cached_property
    def feasible_points(self) -> Array:
        """Some points that are known to satisfy the constraints."""
        box = Box(self.knots, self.continuous, features=self.features)
        trials = np.concatenate([box.sample(FEASIBLE_FROM_SAMPLE), box.grid(FEASIBLE_FROM_GRID).points])
        points, arrived = self.constraints.project(trials, self.lower, self.upper, self.continuous)
        return points[arrived]

    def project(self, points: Array) -> Array:
        flat = points.reshape(-1, self.dimension)
        moved, arrived = self.constraints.project(flat, self.lower, self.upper, self.continuous)
        if not arrived.all():
            moved[~arrived] = self._feasible.nearest(moved[~arrived])
        return moved.reshape(points.shape)

    def contains(self, points: Array) -> Mask:
        return self.constraints.satisfied(points, validity.MEMBERSHIP_SLACK)

    def occupied(self, axis: int) -> tuple[float, float]:
        low, high = super().occupied(axis)
        values = self.feasible_points[:, axis]
        if LEAST_OCCUPIED_SHARE < np.ptp(values) / (high - low) < MOST_OCCUPIED_SHARE:
            return values.min(), values.max()
        return low, high

    def _restrict(self, box: Box) -> Domain:
        return constrained(box, self.constraints)

    @cached_property
    def _feasible(self) -> "_PointPool":
        if not len(self.feasible_points):  # other knots than these happened to hold some
            raise _none_found(self.constraints)
        return _PointPool(self, self.feasible_points)


@dataclass(frozen=True, eq=False)
class Table(Domain):
    """A list of the only points allowed."""

    rows: Array  # (row, d)
    amounts: Array  # (row,): how often each counts in a mean over the table

    @classmethod
    def of(cls, rows: Array, amounts: Array | None = None) -> "Table":
        amounts = np.ones(len(rows)) if amounts is None else amounts
        if len(rows) <= TABLE_POOL:  # in a larger table, a repeated row does no harm
            rows, amounts = RunCounts(rows, amounts).distinct()
        levels = [np.unique(column) for column in rows.T]
        knots = [marks[np.linspace(0, len(marks) - 1, min(len(marks), TABLE_POOL)).astype(int)] for marks in levels]
        return cls(knots, np.zeros(rows.shape[1], bool), rows, amounts)

    @property
    def size(self) -> float:
        return len(self.rows)

    def from_unit(self, unit: Array) -> Array:
        return self._pool.nearest(self._combination_at(unit))

    def project(self, points: Array) -> Array:
        return points

    def nearest(self, points: Array) -> Array:
        if len(self.rows) <= TABLE_POOL:
            return self._pool.nearest(points)
        scale = 1 / (self.upper - self.lower + TINY)
        return self.rows[[np.argmin(np.abs(self.rows - point) @ scale) for point in points]]

    def contains(self, points: Array) -> Mask:
        return (self.nearest(points) == points).all(axis=1)

    def sample(self, count: int) -> Array:
        return self.rows[np.unique(np.linspace(0, len(self.rows) - 1, count).round().astype(int))]

    def _make_grid(self, budget: int) -> Grid:
        return Grid(self.rows, None, budget)

    @cached_property
    def _pool(self) -> "_PointPool":
        return _PointPool(self, self.sample(min(TABLE_POOL, len(self.rows))))


def constrained(domain: Domain, constraints: Constraints) -> Domain:
    """The part of a box or a table that satisfies the constraints. A finite one is filtered into a table."""
    if not domain.is_finite:
        if constraints.curved_equalities:
            text = constraints.curved_equalities[0]
            raise ValueError(
                f"The equality {text!r} is not linear. Solve it for one predictor inside the model. "
                f"For either/or, {EITHER_OR}."
            )
        part = ConstrainedBox(domain.knots, domain.continuous, constraints, features=domain.features)
        if len(part.feasible_points):
            return part
        if constraints.switches.any():
            raise _none_found(constraints)
    elif domain.enumerable:
        points = domain.all_points()
        is_allowed = constraints.satisfied(points, validity.MEMBERSHIP_SLACK)
        if is_allowed.any():
            return Table.of(points[is_allowed], domain.amounts[is_allowed] if isinstance(domain, Table) else None)
    else:
        raise ValueError(
            f"With constraints, the levels may have {validity.MAX_ENUMERATED:,} combinations at most; use ranges."
        )
    raise EmptyDomain(f"No setting in the space satisfies {' and '.join(map(repr, constraints.texts))}; relax one.")


def _none_found(constraints: Constraints) -> EmptyDomain:
    return EmptyDomain(
        f"No setting was found that satisfies {' and '.join(map(repr, constraints.texts))}. A comparison that "
        "holds at one value alone is found only at the end of a range, or with Levels; or relax a constraint."
    )


class _PointPool:
    """Some points of a domain, among which the nearest is found in unit coordinates."""

    def __init__(self, domain: Domain, points: Array) -> None:
        from scipy.spatial import KDTree

        self._to_unit = domain.to_unit
        self._points = points
        self._tree: Any = KDTree(domain.to_unit(points), balanced_tree=False)

    def nearest(self, points: Array) -> Array:
        return self._points[self._tree.query(self._to_unit(points))[1]]
