"""Restrictions on the form of a design, and its encoding as a country of the unit cube."""

from dataclasses import dataclass

import numpy as np

from icaopt.design import Support
from icaopt.inputs import Array, Mask
from icaopt.region import Region

MARGIN = 0.02  # this much of each coordinate's range stands for the bound itself, so that it can be hit


@dataclass(frozen=True, eq=False)
class Spacing:
    """Two points must differ by at least ``gaps`` along some axis; an infinite gap means that axis never counts."""

    gaps: Array  # (d,)

    def apart(self, points: Array, others: Array) -> Mask:
        """(point, other)."""
        return (np.abs(points[:, None] - others) >= self.gaps * (1 - 1e-11)).any(axis=2)

    def holds(self, points: Array) -> bool:
        return bool((self.apart(points, points) | np.eye(len(points), dtype=bool)).all())

    def rows(self, points: Array) -> tuple[Array, Array]:
        """Linear constraints that keep neighbours apart along the axis that parts them now, and their slack."""
        ratios = (points[:, None] - points) / self.gaps
        axis = np.abs(ratios).argmax(axis=2)
        ratio = np.take_along_axis(ratios, axis[..., None], axis=2)[..., 0]
        nearest = np.where(ratio > 0, ratio, np.inf).argsort(axis=1).argsort(axis=1) < 4 * len(self.gaps) - 3
        first, second = np.nonzero((ratio > 0) & (ratio < 1e9) & nearest)
        rows, along = np.zeros((len(first), *points.shape)), axis[first, second]
        rows[np.arange(len(first)), first, along] = 1 / self.gaps[along]
        rows[np.arange(len(first)), second, along] = -1 / self.gaps[along]
        return rows.reshape(len(first), points.size), ratio[first, second] - 1


@dataclass(frozen=True)
class Shape:
    fixed_weights: bool = False  # in a population they are equal
    centre: float | None = None  # of symmetry, for one predictor
    spacing: Spacing | None = None

    @property
    def restricted(self) -> bool:
        return self.fixed_weights or self.centre is not None

    def limits(self, region: Region) -> tuple[Array, Array]:
        """The box in which points may lie. With symmetry, both mirror images must stay in the region."""
        if self.centre is None:
            return region.lower, region.upper
        return np.maximum(region.lower, 2 * self.centre - region.upper), np.minimum(
            region.upper, 2 * self.centre - region.lower
        )

    def symmetrised(self, design: Support, region: Region) -> Support:
        """The mean of a design and its mirror image, in order; the design itself without symmetry."""
        if self.centre is None:
            return design
        lower, upper = self.limits(region)
        order = np.argsort(np.abs(design.points[:, 0] - self.centre))
        reach = np.minimum(np.abs(design.points[order, 0] - self.centre), upper[0] - self.centre)
        # Mirror images differ by rounding; the first group is the centre itself.
        group = np.cumsum(np.diff(reach, prepend=0) > 1e-7 * (upper[0] - lower[0]))
        weights = np.bincount(group, design.weights[order])
        reach = np.append(0, reach[np.searchsorted(group, np.arange(1, len(weights)))])
        points = np.clip(self.centre + np.concatenate([-reach[:0:-1], reach]), lower, upper)
        shares = np.concatenate([weights[:0:-1] / 2, weights[:1], weights[1:] / 2])
        return Support(points[:, None], shares).subset(shares > 0)


class Encoding:
    """A country holds the unit coordinates of k points, then k raw weights; a `Shape` leaves some out."""

    def __init__(self, region: Region, k: int, shape: Shape, least_weight: float = 0.0) -> None:
        self.region, self.k, self.shape, self.least_weight = region, k, shape, least_weight
        # With as many points as the space has, only the weights are sought.
        self.fixed = region.spread(k) if k == region.size and not shape.restricted else None
        self.free_points = 0 if self.fixed is not None else k if shape.centre is None else k // 2
        self.free_weights = 0 if shape.fixed_weights else k if shape.centre is None else (k + 1) // 2
        self.split = self.free_points * region.dimension
        self.size = max(1, self.split + self.free_weights)

    def decode(self, countries: Array) -> Support:
        """A batch of designs, (country, k, d) and (country, k)."""
        count, centre = len(countries), self.shape.centre
        unit = (1 + 2 * MARGIN) * countries[:, : self.split].reshape(count, -1, self.region.dimension) - MARGIN
        weights = np.maximum(countries[:, self.split :] - MARGIN, 0) if self.free_weights else np.ones((count, self.k))
        if self.fixed is not None:
            points = np.broadcast_to(self.fixed, (count, *self.fixed.shape))
        elif centre is None:
            points = self.region.from_unit(unit)
        else:
            lower, upper = self.shape.limits(self.region)
            reach = np.clip(unit, 0, 1) * (upper - centre)
            points = np.clip(centre + np.hstack([-reach, reach, np.zeros((count, self.k % 2, 1))]), lower, upper)
            weights = np.hstack([weights[:, : self.k // 2], weights])[:, : self.k]
        weights = weights + 1e-300
        weights /= weights.sum(axis=1, keepdims=True)
        return Support(points, self.least_weight + (1 - self.k * self.least_weight) * weights)

    def design(self, country: Array) -> Support:
        points, weights = self.decode(country[None])
        return Support(points[0], weights[0]).subset(weights[0] > 1e-200)

    def encode(self, design: Support) -> Array:
        """The country nearest to a design of at most k points. Spare points repeat others, sharing their weight."""
        points, weights = self.shape.symmetrised(design, self.region)
        if self.shape.fixed_weights:
            points = points[np.searchsorted(np.cumsum(weights), (np.arange(self.k) + 0.5) / self.k)]
            weights = np.ones(self.k)
        if self.fixed is not None:
            unit, weights = np.empty(0), (self.fixed[:, None] == points).all(axis=2) @ weights
        elif self.shape.centre is None:
            unit, weights = self._padded(self.region.to_unit(points), weights, self.k)
        else:
            reach = (points - self.shape.centre) / (self.shape.limits(self.region)[1] - self.shape.centre)
            middle, right = weights[reach[:, 0] == 0].sum(), reach[:, 0] > 0
            unit, weights = reach[right], weights[right]
            if (self.k % 2 == 0 and middle) or not right.any():
                unit, weights = np.vstack([unit, [0.0]]), np.append(weights, middle / 2 * (1 - self.k % 2))
            unit, weights = self._padded(unit, weights, self.free_points)
            weights = np.append(weights, [middle] * (self.k % 2))
        weights = np.maximum(weights - self.least_weight, 0)
        raw = MARGIN + 0.8 * weights / (weights.max() or 1)
        return np.resize(
            np.append((unit.ravel() + MARGIN) / (1 + 2 * MARGIN), raw[: self.free_weights or 1]), self.size
        )

    @staticmethod
    def _padded(points: Array, weights: Array, count: int) -> tuple[Array, Array]:
        members = np.resize(np.argsort(-weights, kind="stable"), count)
        return points[members], weights[members] / np.bincount(members, minlength=1)[members]
