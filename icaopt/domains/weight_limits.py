"""Limits on the share of the observations in some boxes of settings.

Each limit is a linear constraint on the design: Σ w·a(x) ≥ 0, with a(x) = sign·(1{x in its box} − level). The sign
is +1 for a least share, and −1 for a greatest one.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains.base import Domain, EmptyDomain
from icaopt.domains.kinds import Box
from icaopt.domains.measures import DesignMeasure
from icaopt.tolerances import validity

MAX_ON_RANGES = 8  # each combination of such limits is searched on its own
ANCHOR_SCAN = 200  # points on each face, among which one of each kind of setting is sought
# In `enforce`, against a cost of 1 for each unit of weight that is moved:
NEW_POINT_COST = 1e-3  # of using a new point, and the reward for keeping an old one
KEPT_SHARE_REWARD = 4  # for the share of its old weight that every used point keeps
UNUSED_WEIGHT = 1e-12


class ShareLimit(NamedTuple):
    label: str  # as the user wrote it
    lower: Array  # (d,): the box of settings
    upper: Array
    sign: int
    level: float


class Face(NamedTuple):
    """A part of the domain on which a(x) is continuous: that within the boxes of some limits on ranges."""

    domain: Domain
    limits: Mask  # (limit,): those whose boxes it lies in


class WeightLimits:
    """Any number of limits. With none, every design is allowed and the object is false."""

    def __init__(self, limits: Sequence[ShareLimit], domain: Domain) -> None:
        self._labels = [limit.label for limit in limits]
        self._lower = np.array([limit.lower for limit in limits]).reshape(-1, domain.dimension)
        self._upper = np.array([limit.upper for limit in limits]).reshape(-1, domain.dimension)
        self._sign = np.array([limit.sign for limit in limits], float)
        self._level = np.array([limit.level for limit in limits], float)
        cuts_the_axis = (self._lower > domain.lower) | (self._upper < domain.upper)
        self._on_range = (cuts_the_axis & domain.continuous).any(axis=1)
        self._require_searchable()
        self.faces = self._faces(domain)  # the whole domain comes first
        self.anchors = self._anchors() if limits else np.empty((0, domain.dimension))  # one of each kind of setting
        if limits:
            self.enforce(DesignMeasure.uniform(self.anchors))  # raises if they contradict each other

    def __bool__(self) -> bool:
        return bool(self._labels)

    @property
    def boxes(self) -> tuple[Array, Array, Array, Array]:
        """Their lower and upper corners, (limit, d), their signs and their levels."""
        return self._lower, self._upper, self._sign, self._level

    def _require_searchable(self) -> None:
        ceilings_on_ranges = np.flatnonzero(self._on_range & (self._sign < 0))
        if ceilings_on_ranges.size:
            label = self._labels[ceilings_on_ranges[0]]
            raise ValueError(f"{label}: at_most needs Levels for its predictors, not a range.")
        if self._on_range.sum() > MAX_ON_RANGES:
            raise ValueError(f"At most {MAX_ON_RANGES} limits may name a predictor with a range; use Levels.")

    def _faces(self, domain: Domain) -> list[Face]:
        """A limit that cuts a range makes the sensitivity jump, so its box is searched as a domain of its own."""
        every = np.arange(len(self._labels))
        faces = [Face(domain, np.zeros(len(every), bool))]
        if not isinstance(domain, Box):  # then there is no range
            return faces
        on_range = every[self._on_range]
        for count in range(1, len(on_range) + 1):
            for chosen in map(list, combinations(on_range, count)):
                try:
                    part = domain.within(self._lower[chosen].max(axis=0), self._upper[chosen].min(axis=0))
                except EmptyDomain:
                    continue
                faces.append(Face(part, np.isin(every, chosen)))
        return faces

    def _anchors(self) -> Array:
        points = np.concatenate([face.domain.scan_grid(ANCHOR_SCAN).points for face in self.faces])
        inside = self._inside(points)
        empty = np.flatnonzero(~inside.any(axis=0))
        if empty.size:
            raise ValueError(f"{self._labels[empty[0]]} names no setting of the space.")
        return points[np.unique(inside, axis=0, return_index=True)[1]]

    def _inside(self, points: Array) -> Mask:
        """(point, limit)."""
        return ((self._lower <= points[:, None]) & (points[:, None] <= self._upper)).all(axis=2)

    def rows(self, points: Array, face: Face | None = None) -> Array:
        """a(x) as (point, limit). On a ``face``, only its own limits on ranges count, so that a is continuous."""
        inside = self._inside(points)
        if face is not None:
            inside = np.where(self._on_range, face.limits, inside)
        return self._sign * (inside - self._level)

    def first_broken(self, points: Array, amounts: Array, slack: float = validity.LIMIT_SLACK) -> str | None:
        """The label of a limit that these shares or counts break; None if they keep all."""
        if not self._labels:
            return None
        short = amounts @ self.rows(points) < -slack
        return self._labels[int(short.argmax())] if short.any() else None

    def allow(self, design: DesignMeasure, slack: float = validity.LIMIT_SLACK) -> bool:
        return self.first_broken(design.points, design.weights, slack) is None

    def room_to_move(self, points: Array) -> tuple[Array, Array]:
        """For each point, the box within which it still counts for the limits that it does now."""
        held = (self._inside(points) & self._on_range)[..., None]
        lower = np.where(held, self._lower, -np.inf).max(axis=1, initial=-np.inf)
        upper = np.where(held, self._upper, np.inf).min(axis=1, initial=np.inf)
        return lower, upper

    def enforce(self, design: DesignMeasure, max_points: float = np.inf) -> DesignMeasure:
        """The nearest design within the limits, of at most ``max_points``; it may gain some. No limits, no change."""
        if not self or (self.allow(design) and design.size <= max_points):
            return design
        points, old = design.mixed(DesignMeasure.uniform(self.anchors), 0.0).distinct()
        weights = _nearest_weights(old, self.rows(points).T, max_points)
        if weights is None:
            fix = f"with k={max_points:g} points; raise k" if np.isfinite(max_points) else "at once; relax one of them"
            raise ValueError(f"No design can meet the limits {fix}.")
        return DesignMeasure(points, weights).subset(weights > UNUSED_WEIGHT)


def _nearest_weights(old: Array, rows: Array, max_points: float) -> Array | None:
    """The weights nearest to ``old`` with rows @ w ≥ 0, by a mixed-integer programme; None if there are none.

    The variables are the weights w, their changes c, whether each point is used, u, and the share s of its old
    weight that every used point keeps, so that none is dropped for nothing.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    n, eye = len(old), np.eye(len(old))

    def terms(
        height: int, w: Array | float = 0, c: Array | float = 0, u: Array | float = 0, s: Array | float = 0
    ) -> Array:
        blocks = ((w, n), (c, n), (u, n), (s, 1))
        return np.hstack([np.broadcast_to(block, (height, width)) for block, width in blocks], dtype=float)

    point_costs = np.where(old > 0, -NEW_POINT_COST, NEW_POINT_COST)
    found = milp(
        terms(1, c=1, u=point_costs, s=-KEPT_SHARE_REWARD)[0],
        integrality=terms(1, u=float(max_points < n))[0],
        bounds=Bounds(0, 1),
        constraints=[
            LinearConstraint(terms(len(rows), w=rows), 0),  # the limits
            LinearConstraint(terms(1, w=1), 1, 1),  # Σ w = 1
            LinearConstraint(terms(n, w=eye, c=eye), old),  # c ≥ old − w
            LinearConstraint(terms(n, w=-eye, c=eye), -old),  # c ≥ w − old
            LinearConstraint(terms(n, w=-eye, u=eye), 0),  # u ≥ w
            LinearConstraint(terms(n, w=eye, u=-np.diag(old), s=-old[:, None]), -old),  # w ≥ old·(s + u − 1)
            LinearConstraint(terms(1, u=1), 0, max_points),
        ],
    )
    return None if found.x is None else found.x[:n]
