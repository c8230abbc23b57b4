"""Where the runs of an exact design may go, under the rules on replicates, spacing and limits."""

from dataclasses import dataclass

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains import Domain
from icaopt.domains.measures import DesignMeasure, RunCounts
from icaopt.domains.weight_limits import WeightLimits
from icaopt.polish.restrictions import Spacing
from icaopt.solvers import rounding

PACKING_GRID = 3000  # points, on which runs that must lie apart are first placed
SPARE_SETTINGS = 300  # from which runs without replicates are taken to meet the limits on weights
NEIGHBOUR_STEPS = np.array([[0.2], [0.03], [1e-3]])  # in feature lengths
RASTER_PLACES_PER_RUN = 4
RASTER_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class RunRules:
    n: int
    replicates: bool
    spacing: Spacing | None
    domain: Domain
    limits: WeightLimits

    def keep_limits(self, runs: RunCounts) -> bool:
        return self.limits.first_broken(runs.points, runs.counts) is None

    def fits(self, places: Array, points: Array) -> Mask:
        """Where one more run may go, given runs at ``points``."""
        same = (places[:, None] == points).all(axis=2)
        apart = ~same if self.spacing is None else self.spacing.apart(places, points)
        return (apart | (same & self.replicates)).all(axis=1)

    def neighbours(self, points: Array) -> Array:
        """The points, and steps from them along each range: whole gaps with a spacing, else of several sizes."""
        domain, found = self.domain, [points]
        for axis in domain.ranges:
            on_axis = np.arange(domain.dimension) == axis
            gap = np.inf if self.spacing is None else self.spacing.gaps[axis]
            if np.isfinite(gap):
                steps = gap * np.arange(1, self.n + 1)[:, None] * np.ones(len(points))
                fitting = 1 + int((domain.upper[axis] - domain.lower[axis]) / gap + RASTER_ROUNDING)
                raster = domain.lower[axis] + gap * np.arange(min(RASTER_PLACES_PER_RUN * self.n, fitting))
                found.append(np.where(on_axis, raster[:, None], points[0]))
            else:
                steps = NEIGHBOUR_STEPS * domain.length_scale(points)[:, axis]
            moves = np.concatenate([steps, -steps])[..., None] * on_axis
            found.append((points + moves).reshape(-1, domain.dimension))
        return np.unique(domain.project(domain.clip(np.concatenate(found))), axis=0)

    def rounded(self, design: DesignMeasure) -> RunCounts | None:
        """The design in whole runs, each moved to the nearest place where it fits; None if they do not all fit."""
        runs = RunCounts(design.points, rounding.efficient_counts(design.weights, self.n).astype(float))
        if not self.replicates or self.spacing is not None:
            places = np.concatenate([self.neighbours(design.points), self.domain.scan_grid(PACKING_GRID).points])
            placed = self._placed(runs, places, nearest=True) or self._placed(runs, places, nearest=False)
            if placed is None:
                return None
            runs = placed
        return runs.used() if self.keep_limits(runs) else self._within_limits(runs)

    def _placed(self, runs: RunCounts, places: Array, *, nearest: bool) -> RunCounts | None:
        """Place the runs one by one: near their own points, or else packed from the low end of the space."""
        unit = self.domain.to_unit(places)
        is_free = np.ones(len(places), bool)
        order = np.lexsort(places.T[::-1])
        turns = np.concatenate([np.flatnonzero(runs.counts > turn) for turn in range(int(runs.counts.max()))])
        placed = []
        for point in runs.points[turns]:
            if not is_free.any():
                return None
            if nearest:
                order = np.argsort(np.abs(unit - self.domain.to_unit(point[None])).sum(axis=1), kind="stable")
            place = places[order[is_free[order].argmax()]]
            placed.append(place)
            is_free &= self.fits(places, place[None])
        return RunCounts.of_runs(np.array(placed))

    def _within_limits(self, runs: RunCounts) -> RunCounts | None:
        others = self.limits.anchors if self.replicates else self.domain.sample(SPARE_SETTINGS)
        others = others[self.fits(others, runs.points)]
        if len(others):
            runs = RunCounts(
                np.concatenate([runs.points, others]), np.append(runs.counts, np.zeros(len(others)))
            ).distinct()
        most = self.n if self.replicates else 1
        counts = rounding.limited_counts(runs.shares().weights, self.n, self.limits.rows(runs.points), most)
        if counts is None or (self.spacing is not None and not self.spacing.holds(runs.points[counts > 0])):
            return None
        return RunCounts(runs.points, counts.astype(float)).used()
