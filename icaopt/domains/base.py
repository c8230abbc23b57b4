"""A set of points to search, with a length scale along each axis that is short where things change fast.

Both the design space and a box of parameter values are domains. Each axis has *knots*: its levels, or on a range
marks that cut it into equal amounts of change. Global searches work in unit coordinates, in which the knots are
evenly spaced. Local ones work in the user's units and take their step from `Domain.length_scale`. So no search
depends on the units, or on how many decades a range spans.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.arrays.patterns import lattice
from icaopt.tolerances import validity

# A grid that follows oscillations gives each calm axis at most so many values, and all of them together so many.
CALM_AXIS_POINTS = 9
CALM_POINTS = 256
ANCHORS_INSIDE = 6
WHOLE = 0  # the budget that stands for all points of a finite domain


class EmptyDomain(ValueError):
    pass


class Grid(NamedTuple):
    points: Array  # (point, d)
    shape: tuple[int, ...] | None  # of the product that the points form, if they form one
    budget: int  # tells it from the other grids of its domain


@dataclass(frozen=True, eq=False)
class Events(ABC):
    """The times at which differential equations bend or jump. They may depend on the other coordinates."""

    axis: int  # the time
    are_exact: bool  # whether a time can be put at the very instant, which then counts as before

    @abstractmethod
    def at(self, points: Array) -> tuple[Array, Array]:
        """The times, (point, event), filled up with infinity; and how far from each its sides can be told apart."""


class Features(NamedTuple):
    """What has been measured of a model on a domain. The defaults say that nothing is known."""

    extent: Array | None = None  # (d,): how many feature lengths each range spans
    scan_points: Array | None = None  # (d,): those needed along each range on which the model oscillates; else 1
    landmarks: Array | None = None  # (place, d): where something narrow may lie
    jumps: int = 0  # the most discontinuities that were seen along one axis
    events: Events | None = None
    jumps_are_events: bool = False  # whether each of the jumps is one of the events


@dataclass(frozen=True, eq=False)
class Domain(ABC):
    knots: list[Array]  # for each axis its levels, or marks from the low to the high end of its range
    continuous: Mask  # (d,)
    features: Features = field(default=Features(), kw_only=True)

    # ---- What each kind of domain defines

    @property
    @abstractmethod
    def size(self) -> float:
        """The number of points; infinite if any axis is a range."""

    @abstractmethod
    def from_unit(self, unit: Array) -> Array:
        """The points at unit coordinates (..., d). Coordinates beyond 0 and 1 give the ends."""

    @abstractmethod
    def project(self, points: Array) -> Array:
        """Points, (..., d), each of whose coordinates is allowed, moved as far as is needed to meet constraints."""

    @abstractmethod
    def nearest(self, points: Array) -> Array:
        """The allowed point nearest to each of any ``points``."""

    @abstractmethod
    def contains(self, points: Array) -> Mask:
        """Which of ``points``, each of whose coordinates is allowed, are in the domain."""

    @abstractmethod
    def sample(self, count: int) -> Array:
        """About ``count`` points spread over the domain, or all of them if it has no more."""

    @abstractmethod
    def _make_grid(self, budget: int) -> Grid:
        pass

    # ---- The axes

    @property
    def dimension(self) -> int:
        return len(self.knots)

    @cached_property
    def ranges(self) -> Index:
        """The continuous axes."""
        return np.flatnonzero(self.continuous)

    @cached_property
    def lower(self) -> Array:
        return np.array([marks[0] for marks in self.knots], float)

    @cached_property
    def upper(self) -> Array:
        return np.array([marks[-1] for marks in self.knots], float)

    @cached_property
    def varying_axes(self) -> tuple[int, ...]:
        """Those with more than one value."""
        return tuple(np.flatnonzero(self.lower < self.upper).tolist())

    @property
    def varying(self) -> int:
        """The number of `varying_axes`."""
        return len(self.varying_axes)

    @property
    def is_finite(self) -> bool:
        return not self.ranges.size

    @property
    def is_product(self) -> bool:
        """Whether every combination of allowed coordinates is allowed."""
        return False

    def occupied(self, axis: int) -> tuple[float, float]:
        """The ends of the part of a range that matters."""
        return self.lower[axis], self.upper[axis]

    def clip(self, points: Array) -> Array:
        """Points moved into the bounding box."""
        return np.minimum(np.maximum(points, self.lower), self.upper)

    # ---- Distances

    def to_unit(self, points: Array) -> Array:
        unit = np.empty_like(points)
        for axis, marks in enumerate(self.knots):
            place = np.interp(points[..., axis], marks, np.arange(len(marks)))
            if self.continuous[axis]:
                unit[..., axis] = place / (len(marks) - 1)
            else:
                unit[..., axis] = (place + 0.5) / len(marks)
        return unit

    def length_scale(self, points: Array) -> Array:
        """For each coordinate the *feature length*, over which things change markedly; 0 on a discrete axis."""
        result = np.zeros(points.shape)
        for axis, inner_knots, lengths in self._cells:
            result[..., axis] = lengths[inner_knots.searchsorted(points[..., axis])]
        return result

    @cached_property
    def _cells(self) -> list[tuple[int, Array, Array]]:
        """For each range: its axis, the knots between its cells, and the feature length in each cell."""
        extents, cells = self.features.extent, []
        for axis in self.ranges.tolist():
            marks = self.knots[axis]
            cells_per_feature = (len(marks) - 1) / (1 if extents is None else extents[axis])
            cells.append((axis, marks[1:-1], (marks[1:] - marks[:-1]) * cells_per_feature))
        return cells

    def are_close(self, points: Array, others: Array, within: float) -> Mask:
        """Whether points lie within so many feature lengths of ``others`` on every axis. The two broadcast."""
        return (np.abs(points - others) <= within * self.length_scale(others)).all(axis=-1)

    def axis_steps(self, points: Array) -> Array:
        """(range, point, d): from each point, a step of one feature length up each range."""
        return np.eye(self.dimension)[self.ranges, None] * self.length_scale(points)

    def held(self, points: Array, step: float | Array) -> Mask | None:
        """The coordinates that a method with differences of this ``step`` must leave alone; None if there are none."""
        return None

    # ---- Scans

    @cached_property
    def oscillation_grid_size(self) -> float:
        """The size of a grid that follows every oscillation; 0 if there is none."""
        needed = self.features.scan_points
        if needed is None:
            return 0
        calm_axes = [marks for marks, need in zip(self.knots, needed, strict=True) if need == 1]
        calm_points = math.prod(min(len(marks), CALM_AXIS_POINTS) for marks in calm_axes)
        return float(needed.prod() * min(calm_points, CALM_POINTS))

    @property
    def searchable(self) -> bool:
        """Whether a scan can afford to follow every oscillation."""
        return self.oscillation_grid_size <= validity.MAX_ENUMERATED

    @property
    def enumerable(self) -> bool:
        """Whether a scan can afford to visit every point."""
        return self.size <= validity.MAX_ENUMERATED

    @property
    def may_have_oblique_jump(self) -> bool:
        """Whether a jump can run at a slant to the axes, so that a climb along them stops short against it.

        Climbs follow an event, which leaves them one range fewer.
        """
        return self.features.jumps > 0 and len(self.ranges) > 1 + self.features.jumps_are_events

    @property
    def is_rugged(self) -> bool:
        """Whether its functions can have more peaks of like height than its search visits."""
        return False

    def scan_size(self, usual: int) -> int:
        """``usual``, or more where things oscillate."""
        return max(usual, int(self.oscillation_grid_size)) if self.searchable else usual

    def grid(self, budget: int) -> Grid:
        """About ``budget`` points to scan: a product if one fits."""
        if budget not in self._grids:
            self._grids.setdefault(budget, self._make_grid(budget))  # another thread may have been first
        return self._grids[budget]

    def scan_grid(self, budget: int) -> Grid:
        """All points of an enumerable domain; a `grid` of any other."""
        return self.grid(WHOLE if self.enumerable else budget)

    def all_points(self) -> Array:
        """Of an enumerable domain."""
        return self.grid(WHOLE).points

    @cached_property
    def _grids(self) -> dict[int, Grid]:
        return {}

    def line(self, axis: int, count: int) -> Array:
        """At most ``count`` values along one axis, ends included, evenly spaced among its knots."""
        marks = self.knots[axis]
        if self.continuous[axis]:
            return np.interp(np.linspace(0, len(marks) - 1, count), np.arange(len(marks)), marks)
        return marks[np.linspace(0, len(marks) - 1, min(count, len(marks))).round().astype(int)]

    def along(self, points: Array, axis: int, line: Array) -> Array:
        """(point, value, d): each point with the values of ``line`` on one axis, projected onto the domain."""
        trials = np.repeat(points[:, None], len(line), axis=1)
        trials[:, :, axis] = line
        return self.project(trials)

    def anchors(self) -> Array:
        """A few points, both extreme corners among them, through which to draw lines along the axes."""
        if self.dimension == 1:
            return self.lower[None]
        corners = [np.zeros(self.dimension), np.ones(self.dimension)]
        return self.from_unit(np.vstack([*corners, lattice(ANCHORS_INSIDE, self.dimension)]))

    def _combination_at(self, unit: Array) -> Array:
        """The points at unit coordinates, axis by axis, whether or not they are allowed together."""
        points = np.empty_like(unit)
        for axis, marks in enumerate(self.knots):
            count = len(marks)
            if self.continuous[axis]:
                points[..., axis] = np.interp(unit[..., axis] * (count - 1), np.arange(count), marks)
            else:
                points[..., axis] = marks[np.clip(unit[..., axis] * count, 0, count - 1).astype(int)]
        return points
