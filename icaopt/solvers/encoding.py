"""A design as a country of the unit cube: the unit coordinates of k points, then k raw weights."""

import numpy as np

from icaopt.arrays import TINY, Array
from icaopt.domains import Domain
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.polish.restrictions import DesignRestrictions

MARGIN = 0.02  # this much of each coordinate's range stands for the bound itself, so that it can be hit
LARGEST_RAW_WEIGHT = 0.8  # of an encoded design, which leaves each weight room to grow
NO_WEIGHT = 1e-200  # what TINY can become once the weights are rescaled


class Encoding:
    """Restrictions leave some numbers out. With symmetry, a country holds the distances of one side from the centre."""

    def __init__(self, domain: Domain, k: int, restrictions: DesignRestrictions, min_weight: float = 0.0) -> None:
        self.k = k
        self._domain = domain
        self._restrictions = restrictions
        self._min_weight = min_weight
        # With as many points as the space has, only the weights are sought.
        self._all_points = domain.sample(k) if k == domain.size and not restrictions.ties_weights else None

        is_symmetric = restrictions.centre is not None
        self._free_points = k // 2 if is_symmetric else k
        self._free_weights = (k + 1) // 2 if is_symmetric else k
        if self._all_points is not None:
            self._free_points = 0
        if restrictions.fixed_weights:
            self._free_weights = 0
        self._coordinates = self._free_points * domain.dimension
        self.size = max(1, self._coordinates + self._free_weights)

    def decode(self, countries: Array) -> DesignBatch:
        count, k, centre = len(countries), self.k, self._restrictions.centre
        unit = (1 + 2 * MARGIN) * countries[:, : self._coordinates].reshape(count, -1, self._domain.dimension) - MARGIN
        if self._free_weights:
            weights = np.maximum(countries[:, self._coordinates :] - MARGIN, 0)
        else:
            weights = np.ones((count, k))

        if self._all_points is not None:
            points = np.broadcast_to(self._all_points, (count, *self._all_points.shape))
        elif centre is None:
            points = self._domain.from_unit(unit)
        else:
            lower, upper = self._restrictions.box(self._domain)
            distances = np.clip(unit, 0, 1) * (upper - centre)
            at_centre = np.zeros((count, k % 2, 1))
            points = np.clip(centre + np.hstack([-distances, distances, at_centre]), lower, upper)
            weights = np.hstack([weights[:, : k // 2], weights])[:, :k]

        weights = weights + TINY  # all raw weights may be zero
        weights /= weights.sum(axis=1, keepdims=True)
        return DesignBatch(points, self._min_weight + (1 - k * self._min_weight) * weights)

    def design(self, country: Array) -> DesignMeasure:
        design = self.decode(country[None]).design(0)
        return design.subset(design.weights > NO_WEIGHT)

    def encode(self, design: DesignMeasure) -> Array:
        """The country nearest to a design of at most k points. Spare points repeat others, sharing their weight."""
        centre = self._restrictions.centre
        points, weights = self._restrictions.symmetrised(design, self._domain)
        if self._restrictions.fixed_weights:
            points = points[np.searchsorted(np.cumsum(weights), (np.arange(self.k) + 0.5) / self.k)]
            weights = np.ones(self.k)

        if self._all_points is not None:
            unit = np.empty(0)
            weights = (self._all_points[:, None] == points).all(axis=2) @ weights
        elif centre is None:
            unit, weights = _padded(self._domain.to_unit(points), weights, self.k)
        else:
            unit, weights = self._one_side(points, weights, centre)

        weights = np.maximum(weights - self._min_weight, 0)
        raw_weights = MARGIN + LARGEST_RAW_WEIGHT * weights / (weights.max() or 1)
        raw_points = (unit.ravel() + MARGIN) / (1 + 2 * MARGIN)
        return np.append(raw_points, raw_weights)[: self.size]

    def _one_side(self, points: Array, weights: Array, centre: float) -> tuple[Array, Array]:
        """The distances and weights above the centre of a symmetric design. For an odd k, the centre's comes last."""
        _, upper = self._restrictions.box(self._domain)
        distances = (points - centre) / (upper - centre)
        centre_weight = weights[distances[:, 0] == 0].sum()
        is_above = distances[:, 0] > 0
        distances, weights = distances[is_above], weights[is_above]
        has_own_centre = self.k % 2 == 1
        if not is_above.any() or (centre_weight and not has_own_centre):  # then a pair at no distance stands for it
            distances = np.vstack([distances, [0.0]])
            weights = np.append(weights, 0.0 if has_own_centre else centre_weight / 2)
        distances, weights = _padded(distances, weights, self._free_points)
        return distances, np.append(weights, centre_weight) if has_own_centre else weights


def _padded(points: Array, weights: Array, count: int) -> tuple[Array, Array]:
    members = np.resize(np.argsort(-weights, kind="stable"), count)
    return points[members], weights[members] / np.bincount(members, minlength=1)[members]
