"""Takes a design to the nearest optimum of its points and weights, by SLSQP.

The gradient comes from the sensitivity function: by a weight it is minus the sensitivity at that point,
and by a point minus the weight times the sensitivity's slope. A maximum over nodes becomes one more
variable that must stay above the value at each.
"""

import contextlib
from typing import Any

import numpy as np

from icaopt.criteria.base import Smoothing
from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.solvers.clock import Clock
from icaopt.solvers.shape import Shape
from icaopt.uncertainty.objective import Objective

STEP = 3e-5  # of the finite differences, in feature lengths
WALL = 30.0  # the loss reported for a singular trial design, to turn the line search back


class _Expired(Exception):
    pass


def polish(
    objective: Objective,
    design: Support,
    smoothing: Smoothing,
    shape: Shape,
    clock: Clock,
    precision: float = 1e-13,
) -> Support:
    """A design with the same number of points and a value no higher; some weights may have become zero."""
    from scipy.optimize import minimize

    task = _Programme(objective, design, smoothing, shape, clock)
    if not task.size or not np.isfinite(task.level):
        return design
    start, bounds, constraints = (
        np.zeros(task.size),
        list(zip(task.low, task.high, strict=True)),
        task.constraints(),
    )
    function: Any = task.mean
    if task.worst_case:
        start, bounds = np.append(start, 0.0), [*bounds, (-np.inf, np.inf)]
        upward = np.eye(task.size + 1)[-1]
        function = lambda z: (z[-1], upward)  # noqa: E731
    options = {"ftol": precision, "maxiter": 100 + 3 * task.size}
    with contextlib.suppress(_Expired):
        minimize(function, start, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=options)
    return task.best


class _Programme:
    """The design as start + moves @ z, scaled so that the loss has a curvature near 1 in each variable."""

    def __init__(self, objective: Objective, design: Support, smoothing: Smoothing, shape: Shape, clock: Clock) -> None:
        self.objective, self.smoothing, self.clock, self.region = (
            objective,
            smoothing,
            clock,
            objective.region,
        )
        self.worst_case = objective.nodes.probs is None
        self.k, self.axes = len(design.weights), np.flatnonzero(self.region.continuous)
        self.best, self.lowest, self.size = design, 0.0, 0
        self.start = np.append(design.points.ravel(), design.weights)
        self.length = self.region.length(design.points)
        self.floor = objective.experiment.source.least_weight() * (1 + 1e-3)

        values, slopes, curvature = self._derivatives(design)
        self.level = float(values.max())
        if not np.isfinite(self.level):
            return
        self.unit = objective.mass(design, self.level)
        stiffness = np.maximum(design.weights, 0.03 / self.k)
        bend = np.maximum(curvature / self.unit, 0.3 / self.length[:, self.axes] ** 2)
        scales = np.zeros_like(design.points)
        scales[:, self.axes] = 1 / np.sqrt(stiffness[:, None] * bend)
        scales = np.append(scales, np.sqrt(stiffness) * (not shape.equal_weights and self.k > 1))
        lower, upper = shape.limits(self.region)
        self.floors = np.append(np.tile(lower, self.k), np.full(self.k, self.floor))
        self.ceilings = np.append(np.tile(upper, self.k), np.full(self.k, np.inf))
        self.moves = np.diag(scales)
        if shape.centre is not None:  # points are in order, so point i mirrors point k − 1 − i
            mirror = np.append(np.arange(self.k)[::-1], self.k + np.arange(self.k)[::-1])
            self.moves = (self.moves + np.repeat([-1, 1], self.k)[:, None] * self.moves[mirror]) * (
                np.arange(2 * self.k) <= mirror
            )
        lead = np.flatnonzero(self.moves.diagonal())
        self.moves, self.size = self.moves[:, lead], len(lead)
        self.low, self.high = (
            (end - self.start)[lead] / self.moves[lead, np.arange(self.size)] for end in (self.floors, self.ceilings)
        )
        self.cached = (np.zeros(self.size), *self._losses(values, slopes))

    def constraints(self) -> list[dict[str, Any]]:
        result = []
        total = np.append(self.moves[-self.k :].sum(axis=0), [0.0] * self.worst_case)
        if total.any():
            result.append({"type": "eq", "fun": lambda z: total @ z, "jac": lambda z: total})
        if self.worst_case:
            ones = np.ones((self.objective.size, 1))
            result.append(
                {
                    "type": "ineq",
                    "fun": lambda z: z[-1] - self.evaluate(z[:-1])[0],
                    "jac": lambda z: np.hstack([-self.evaluate(z[:-1])[1], ones]),
                }
            )
        return result

    def mean(self, z: Array) -> tuple[float, Array]:
        losses, slopes = self.evaluate(z)
        return losses[0], slopes[0]

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The loss of efficiency against the start and its gradient: for each node, or once for their mean."""
        if not (z == self.cached[0]).all():
            if self.clock.expired or not np.isfinite(z).all():
                raise _Expired
            full = np.clip(self.start + self.moves @ z, self.floors, self.ceilings)
            design = Support(full[: -self.k].reshape(self.k, -1), full[-self.k :] / full[-self.k :].sum())
            self.cached = (z.copy(), *self._losses(*self._derivatives(design)[:2]))
            if self.cached[1].max() < self.lowest:
                self.best, self.lowest = design, self.cached[1].max()
        return self.cached[1:]

    def _losses(self, values: Array, slopes: Array) -> tuple[Array, Array]:
        if self.objective.scale.kind == "inverse":
            losses, slopes = np.log(values / self.level), slopes / values[:, None]
        else:
            losses, slopes = (values - self.level) / self.unit, slopes / self.unit
        slopes = slopes @ self.moves
        usable = np.isfinite(losses + slopes.sum(axis=1))
        return (
            (losses, slopes) if usable.all() else (np.where(usable, losses, WALL), np.where(usable[:, None], slopes, 0))
        )

    def _derivatives(self, design: Support) -> tuple[Array, Array, Array]:
        """Values (row,), their gradients (row, coordinate and weight), and the curvature (point, range)."""
        objective, (points, weights) = self.objective, design
        k, n, probs = self.k, len(self.axes), objective.nodes.probs
        reach = np.maximum(STEP * self.length, 8 * np.spacing(np.abs(points)))
        steps = np.eye(points.shape[1])[self.axes, None] * reach  # (range, point, d)
        up, down = (
            np.minimum(points + steps, self.region.upper),
            np.maximum(points - steps, self.region.lower),
        )
        width = (up - down).sum(axis=2)[..., None]
        if objective.experiment.source.additive:
            tangent = objective.tangent(design, self.smoothing)
            values = tangent.values if probs is None else tangent.values[None] @ probs
            stencil = np.concatenate([points[None], up, down]).reshape(-1, points.shape[1])
            gains = objective.gains(tangent, stencil, probs).reshape(2 * n + 1, k, -1)
            # Weights are rescaled to sum to 1, so only a sensitivity's excess over the mean counts.
            by_weight = weights @ gains[0] - gains[0]
            by_point = (gains[n + 1 :] - gains[1 : n + 1]) * weights[:, None] / width
            bend = (gains[1 : n + 1] + gains[n + 1 :] - 2 * gains[0])[..., values.argmax()]
            inside = (up != points).any(axis=2) & (down != points).any(axis=2)
            curvature = np.nan_to_num(np.abs(bend) * inside / reach.T[self.axes] ** 2).T
        else:
            values, by_weight, by_point = self._differences(design, up, down)
            by_point, curvature = by_point / width, np.zeros((k, n))
        slopes = np.zeros((k, points.shape[1], len(values)))
        slopes[:, self.axes] = by_point.swapaxes(0, 1)
        return values, np.concatenate([slopes.reshape(-1, len(values)), by_weight]).T, curvature

    def _differences(self, design: Support, up: Array, down: Array) -> tuple[Array, Array, Array]:
        """Without a sensitivity function, every coordinate and weight is moved in one batch of designs."""
        k, n, (points, weights) = self.k, len(self.axes), design
        one = np.eye(k, dtype=bool)[..., None]
        moved = np.where(one, np.concatenate([up, down])[:, None], points).reshape(-1, *points.shape)
        step = 1e-5 * np.maximum(weights, 1e-3)
        shifted = np.maximum(weights + np.concatenate([np.diag(step), -np.diag(step)]), 0)
        designs = Support(
            np.concatenate([points[None], moved, np.tile(points, (2 * k, 1, 1))]),
            np.concatenate([np.tile(weights, (1 + 2 * n * k, 1)), shifted / shifted.sum(axis=1, keepdims=True)]),
        )
        values = self.objective.values(designs, self.smoothing)
        values = values if self.worst_case else self.objective.combine(values)[:, None]
        by_point, by_weight = (
            values[1 : 1 + 2 * n * k].reshape(2, n, k, values.shape[1]),
            values[1 + 2 * n * k :],
        )
        taken = (step + np.minimum(step, weights))[:, None]
        return values[0], (by_weight[:k] - by_weight[k:]) / taken, by_point[0] - by_point[1]
