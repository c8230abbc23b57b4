"""Limits on the share of the observations at some settings."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.design import Support
from icaopt.inputs import Array, Categories, Mask
from icaopt.region import EmptyRegion, Region

MAX_SETTINGS = 500  # for a limit on every setting
MAX_ON_RANGES = 8


class Limit:
    """A least or a greatest share of the observations, for `Space`'s ``limits``.

    Parameters
    ----------
    where : mapping, optional
        The settings whose shares are added up: for some predictors a value, a level's name or a range
        ``(low, high)``. Without it the limit holds for each setting of a finite space on its own.
    at_least, at_most : float, optional
        ``at_most`` needs predictors with `Levels`: on a range, a point could dodge it by any tiny step.

    Examples
    --------
    >>> from icaopt import Limit, Space
    >>> space = Space({"dose": (0, 100)}, limits=[Limit({"dose": 0}, at_least=0.2)])
    """

    def __init__(
        self, where: Mapping[str, Any] | None = None, *, at_least: float | None = None, at_most: float | None = None
    ) -> None:
        self._where: dict[str, Any] | None = None
        if where is not None:
            self._where = {
                name: value
                if isinstance(value, str)
                else inputs.interval(
                    (value, value) if inputs.is_number(value) else value,
                    f"where[{name!r}]",
                    ", a number or a level's name",
                )
                for name, value in inputs.named(where, "where", '{"dose": 0}').items()
            }
        if at_least is None and at_most is None:
            raise TypeError("A Limit needs at_least= or at_most=, as a share such as 0.2.")
        self._least = 0.0 if at_least is None else inputs.fraction(at_least, "at_least")
        self._most = 1.0 if at_most is None else inputs.fraction(at_most, "at_most")
        if self._least > self._most:
            raise ValueError(f"at_least={at_least} is above at_most={at_most}.")

    def _options(self) -> dict[str, Any]:
        return {"where": self._where, "at_least": self._least, "at_most": self._most}

    def __repr__(self) -> str:
        where = {name: v[0] if isinstance(v, tuple) and v[0] == v[1] else v for name, v in (self._where or {}).items()}
        shares = [f"at_least={self._least:g}"] * (self._least > 0) + [f"at_most={self._most:g}"] * (self._most < 1)
        return f"Limit({', '.join([repr(where)] * bool(where) + shares)})"


class Limits:
    """The limits as rows a with Σ weight·a(x) ≥ 0: a = sign·(inside its box − level)."""

    def __init__(self, limits: Sequence[Limit], region: Region, names: Sequence[str], categories: Categories) -> None:
        rows = [
            (limit, *box, sign, level)
            for limit in limits
            for box in _boxes(limit, region, names, categories)
            for sign, level in ((1, limit._least), (-1, limit._most))
            if level != (sign < 0)
        ]
        self.stated = [row[0] for row in rows]
        self.lower, self.upper = (np.array([row[i] for row in rows]).reshape(-1, len(names)) for i in (1, 2))
        self.sign, self.level = (np.array([row[i] for row in rows], float) for i in (3, 4))
        # Those that cut a range make the sensitivity jump, and are searched as faces of their own.
        self.on_range = (((self.lower > region.lower) | (self.upper < region.upper)) & region.continuous).any(axis=1)
        for row in np.flatnonzero(self.on_range & (self.sign < 0))[:1]:
            raise ValueError(f"{self.stated[row]!r}: at_most needs Levels for its predictors, not a range.")
        if self.on_range.sum() > MAX_ON_RANGES:
            raise ValueError(f"At most {MAX_ON_RANGES} limits may name a predictor with a range; use Levels.")
        self.faces = [(region, np.zeros(len(rows), bool))]
        for count in range(1, int(self.on_range.sum()) + 1):
            for chosen in map(list, combinations(np.flatnonzero(self.on_range), count)):
                try:
                    face = region.within(self.lower[chosen].max(axis=0), self.upper[chosen].min(axis=0))
                except EmptyRegion:
                    continue
                self.faces.append((face, np.isin(np.arange(len(rows)), chosen)))
        points = np.concatenate([face.grid(200, whole=True).points for face, _ in self.faces])
        inside = self.inside(points)
        for row in np.flatnonzero(~inside.any(axis=0))[:1]:
            raise ValueError(f"{self.stated[row]!r} names no setting of the space.")
        self.anchors = points[np.unique(inside, axis=0, return_index=True)[1]]  # one of each kind of setting
        self.enforce(Support.even(self.anchors))

    def inside(self, points: Array) -> Mask:
        """(point, row)."""
        return ((self.lower <= points[:, None]) & (points[:, None] <= self.upper)).all(axis=2)

    def rows(self, points: Array, face: Mask | None = None) -> Array:
        """a(x) as (point, row). On a ``face``, only its own limits on ranges count, so that a is continuous."""
        inside = self.inside(points)
        return self.sign * ((inside if face is None else np.where(self.on_range, face, inside)) - self.level)

    def broken(self, design: Support, slack: float = 1e-9) -> Limit | None:
        short = design.weights @ self.rows(design.points) < -slack
        return self.stated[int(short.argmax())] if short.any() else None

    def boxes(self, points: Array) -> tuple[Array, Array]:
        """How far each point can move and still count for the limits that it does now."""
        held = (self.inside(points) & self.on_range)[..., None]
        return np.where(held, self.lower, -np.inf).max(axis=1, initial=-np.inf), np.where(held, self.upper, np.inf).min(
            axis=1, initial=np.inf
        )

    def enforce(self, design: Support, most: float = np.inf) -> Support:
        """The nearest design within the limits, of at most ``most`` points; it may gain some."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        if self.broken(design) is None and len(design.weights) <= most:
            return design
        points, old = design.mixed(Support.even(self.anchors), 0.0).distinct()
        n, eye, rows = len(old), np.eye(len(old)), self.rows(points).T
        # Weights w, their changes c ≥ |w − old|, whether each point is used, and the share of its old weight
        # that every used point keeps, so that none is dropped for nothing.
        found = milp(
            np.concatenate([np.zeros(n), np.ones(n), -1e-3 * (old > 0) + 1e-3 * (old == 0), [-4]]),
            integrality=np.concatenate([np.zeros(2 * n), np.full(n, most < n), [0]]),
            bounds=Bounds(0, 1),
            constraints=[
                LinearConstraint(np.pad(rows, ((0, 0), (0, 2 * n + 1))), 0),
                LinearConstraint(np.pad(np.ones(n), (0, 2 * n + 1)), 1, 1),
                LinearConstraint(
                    np.pad(np.block([[eye, eye], [-eye, eye]]), ((0, 0), (0, n + 1))), np.append(old, -old)
                ),
                LinearConstraint(np.hstack([-eye, 0 * eye, eye, np.zeros((n, 1))]), 0),
                LinearConstraint(np.hstack([eye, 0 * eye, -np.diag(old), -old[:, None]]), -old),
                LinearConstraint(np.pad(np.ones(n), (2 * n, 1)), 0, most),
            ],
        )
        if found.x is None:
            fix = f"with k={most:g} points; raise k" if np.isfinite(most) else "at once; relax one of them"
            raise ValueError(f"No design can meet the limits {fix}.")
        return Support(points, found.x[:n]).subset(found.x[:n] > 1e-12)


def _boxes(limit: Limit, region: Region, names: Sequence[str], categories: Categories) -> list[tuple[Array, Array]]:
    if limit._where is None:
        if region.size > MAX_SETTINGS:
            raise ValueError(f"A Limit on every setting needs a finite space of at most {MAX_SETTINGS} settings.")
        return [(point, point) for point in region.spread(MAX_SETTINGS)]
    inputs.require_known(limit._where, names, repr(limit), "predictor")
    lower, upper = region.lower.copy(), region.upper.copy()
    for name, value in limit._where.items():
        axis = list(names).index(name)
        if isinstance(value, str):
            value = (inputs.choice(value, categories.get(name, {}), f"level of {name}", exact=True),) * 2
        slack = 0 if region.continuous[axis] else 1e-12 * np.abs(region.knots[axis]).max()
        lower[axis], upper[axis] = value[0] - slack, value[1] + slack
    return [(lower, upper)]
