"""What an exact design must keep."""

from dataclasses import dataclass

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains import Domain
from icaopt.domains.measures import RunCounts
from icaopt.domains.weight_limits import WeightLimits
from icaopt.kernels.exchange import MoveRules
from icaopt.polish.restrictions import GAP_ROUNDING, Spacing
from icaopt.tolerances import validity


@dataclass(frozen=True, eq=False)
class RunRules:
    n: int
    replicates: bool
    spacing: Spacing | None
    domain: Domain  # the problem's own, or the part of it that lies on a raster
    limits: WeightLimits
    k: int  # the most points; n if there is no such limit
    blocks: tuple[int, ...] = ()  # their sizes
    is_stepped: bool = False  # whether the domain is a raster

    @property
    def restrict_moves(self) -> bool:
        """Whether a run's place depends on the others'."""
        return not self.replicates or self.spacing is not None or bool(self.limits)

    def allow(self, runs: RunCounts) -> bool:
        """For runs within the domain."""
        points, counts = runs.distinct()
        has_its_runs = counts.sum() == self.n and counts.min() > 0 and (self.replicates or counts.max() == 1)
        is_spaced = self.spacing is None or self.spacing.holds(points)
        return bool(has_its_runs and is_spaced and len(counts) <= self.k and self.keep_limits(points, counts))

    def keep_limits(self, points: Array, counts: Array) -> Mask:
        """For ``counts`` as (..., point)."""
        return (counts @ self.limits.rows(points) >= -validity.LIMIT_SLACK).all(axis=-1)

    def fits(self, places: Array, points: Array) -> Mask:
        """Where one more run may go, given runs at ``points``."""
        same = (places[:, None] == points).all(axis=2)
        apart = ~same if self.spacing is None else self.spacing.apart(places, points)
        return (apart | (same & self.replicates)).all(axis=1)

    def at_the_gaps(self, points: Array, multiples: int = 1) -> Array:
        """The settings that lie up to so many whole gaps from each point, along each axis that has one."""
        if self.spacing is None:
            return points[:0]
        gaps = self.spacing.gaps
        steps = np.diag(np.where(np.isfinite(gaps), gaps, 0))[np.isfinite(gaps)]
        sizes = np.delete(np.arange(-multiples, multiples + 1), multiples)
        places = points[:, None, None] + sizes[:, None, None] * steps
        return np.unique(self.domain.nearest(places.reshape(-1, len(gaps))), axis=0)

    def for_moves(self, held: RunCounts) -> MoveRules:
        lower, upper, signs, levels = self.limits.boxes
        of_the_slots = -signs * levels * (self.n - held.counts.sum())
        margins = held.counts @ self.limits.rows(held.points) + of_the_slots + validity.LIMIT_SLACK
        gaps = np.empty(0) if self.spacing is None else self.spacing.gaps * (1 - GAP_ROUNDING)
        return MoveRules(gaps, self.replicates, np.ascontiguousarray(held.points), lower, upper, signs, margins)
