"""Restrictions on the form of a design."""

from dataclasses import dataclass

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains import Domain
from icaopt.domains.measures import DesignMeasure

GAP_ROUNDING = 1e-11  # a distance that falls short of a gap by this share still keeps it
NEIGHBOURS_PER_AXIS = 4  # a point is held apart from its nearest neighbour, and so many more for each further axis
FAR_APART = 1e9  # in gaps; such a pair needs no constraint
SAME_DISTANCE = 1e-7  # as a share of the range; mirror images differ by rounding


@dataclass(frozen=True, eq=False)
class Spacing:
    """Two points must differ by at least ``gaps`` along some axis; an infinite gap means that axis never counts."""

    gaps: Array  # (d,)

    def apart(self, points: Array, others: Array) -> Mask:
        """(point, other)."""
        return (np.abs(points[:, None] - others) >= self.gaps * (1 - GAP_ROUNDING)).any(axis=2)

    def holds(self, points: Array) -> bool:
        return bool((self.apart(points, points) | np.eye(len(points), dtype=bool)).all())

    def linear_constraints(self, points: Array) -> tuple[Array, Array]:
        """Rows on the coordinates that keep neighbours apart along the axis that parts them now, and their slack."""
        in_gaps = (points[:, None] - points) / self.gaps
        parting_axis = np.abs(in_gaps).argmax(axis=2)
        distance = np.take_along_axis(in_gaps, parting_axis[..., None], axis=2)[..., 0]
        rank = np.where(distance > 0, distance, np.inf).argsort(axis=1).argsort(axis=1)
        is_neighbour = rank < 1 + NEIGHBOURS_PER_AXIS * (len(self.gaps) - 1)
        higher, lower = np.nonzero((distance > 0) & (distance < FAR_APART) & is_neighbour)
        pair, axis = np.arange(len(higher)), parting_axis[higher, lower]
        rows = np.zeros((len(pair), *points.shape))
        rows[pair, higher, axis] = 1 / self.gaps[axis]
        rows[pair, lower, axis] = -1 / self.gaps[axis]
        return rows.reshape(len(pair), points.size), distance[higher, lower] - 1


@dataclass(frozen=True)
class DesignRestrictions:
    fixed_weights: bool = False  # in a population they are equal
    centre: float | None = None  # of symmetry, for one predictor
    spacing: Spacing | None = None

    @property
    def ties_weights(self) -> bool:
        """Whether some weights cannot change on their own, so that points cannot simply be added or dropped."""
        return self.fixed_weights or self.centre is not None

    def box(self, domain: Domain) -> tuple[Array, Array]:
        """The box in which points may lie. With symmetry, both mirror images must stay in the domain."""
        if self.centre is None:
            return domain.lower, domain.upper
        lower = np.maximum(domain.lower, 2 * self.centre - domain.upper)
        upper = np.minimum(domain.upper, 2 * self.centre - domain.lower)
        return lower, upper

    def symmetrised(self, design: DesignMeasure, domain: Domain) -> DesignMeasure:
        """The mean of a design and its mirror image, in order; the design itself without symmetry."""
        if self.centre is None:
            return design
        lower, upper = self.box(domain)
        distances = np.abs(design.points[:, 0] - self.centre)
        order = np.argsort(distances)
        distances = np.minimum(distances[order], upper[0] - self.centre)
        # Points at the same distance form a group. Group 0 is the centre itself.
        group = np.cumsum(np.diff(distances, prepend=0) > SAME_DISTANCE * (upper[0] - lower[0]))
        weights = np.bincount(group, design.weights[order])
        distances = np.append(0, distances[np.searchsorted(group, np.arange(1, len(weights)))])
        points = np.clip(self.centre + np.concatenate([-distances[:0:-1], distances]), lower, upper)
        shares = np.concatenate([weights[:0:-1] / 2, weights[:1], weights[1:] / 2])
        return DesignMeasure(points[:, None], shares).subset(shares > 0)
