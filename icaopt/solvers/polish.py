"""Takes a design to the nearest optimum of its points and weights, by Newton's method or by SLSQP.

SLSQP takes constraints and kinks, and finishes what Newton's method cannot. For it, a maximum over nodes
becomes one more variable, which must stay above the value at each.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from icaopt.criteria.base import Smoothing
from icaopt.design import Support
from icaopt.errors import ModelError
from icaopt.inputs import Array, Mask
from icaopt.solvers import newton
from icaopt.solvers.clock import Clock
from icaopt.solvers.shape import Shape
from icaopt.solvers.slopes import Slopes, slopes
from icaopt.uncertainty.objective import Objective

WALL = 30.0  # the loss reported for a singular trial design, to turn the line search back


class _Stop(Exception):
    pass


def polish(
    objective: Objective, design: Support, smoothing: Smoothing, shape: Shape, clock: Clock, precision: float
) -> Support:
    """A design of no higher value, within ``precision`` in efficiency of a local optimum. Weights may be zero."""
    smooth, moving = newton.applies(objective, shape), np.ones(len(design.weights), bool)
    if objective.region.jumps:
        # A jump stops any gradient method, so points beside one stay. In the end only the weights go on.
        for reach in (3 * objective.experiment.step, 1e-2):
            moving = ~_beside_jumps(objective, design.points, reach)
            if not smooth:
                design, _ = _by_slsqp(_Programme(objective, design, smoothing, shape, clock, moving), precision, 15)
                break
            design, done = newton.descend(objective, design, smoothing, shape, clock, precision, moving)
            if done:
                return design
        moving = np.zeros(len(design.weights), bool)
    if smooth:
        design, done = newton.descend(objective, design, smoothing, shape, clock, precision, moving)
        if done:
            return design
    task = _Programme(objective, design, smoothing, shape, clock, moving[: len(design.weights)])
    design, done = _by_slsqp(task, precision, 100 + 3 * task.size)
    if not done and objective.region.constraints is not None and moving.any():
        # A cusp or a step in the region's edge stops SLSQP; the weights can still go on.
        task = _Programme(objective, design, smoothing, shape, clock, np.zeros(len(design.weights), bool))
        design, _ = _by_slsqp(task, precision, 100 + 3 * task.size)
    return design


def _beside_jumps(objective: Objective, points: Array, reach: float) -> Mask:
    """Which points have a jump, in the model or in a constraint, within ``reach`` feature lengths."""
    region = objective.region
    steps = np.eye(region.dimension)[region.ranges, None] * region.length(points) * reach
    trials = np.clip(points + np.array([-1, 0, 1])[:, None, None, None] * steps, region.lower, region.upper)
    rows = np.abs(objective.experiment.rows(trials, objective.nodes.theta[:, :: 1 + objective.size // 1000]))
    change = np.abs(np.diff(rows, axis=2)) / (rows.max(axis=(1, 2, 3, 4), keepdims=True) + 1e-300)
    beside = (change > 10 * reach).any(axis=(0, 1, 2, 3, 5))
    if region.constraints is not None and region.constraints.switches.any():
        excess = region.constraints.evaluate(trials.reshape(-1, region.dimension))[0].reshape(*trials.shape[:3], -1)
        beside |= (np.abs(np.diff(excess, axis=0)) > 10 * reach).any(axis=(0, 1, 3))
    return beside


def _by_slsqp(task: "_Programme", precision: float, iterations: int) -> tuple[Support, bool]:
    """The best design met, and whether SLSQP converged to it."""
    from scipy.optimize import Bounds, minimize

    objective = task.objective
    if not task.size:
        return task.design, True
    bounds = Bounds(
        *(np.append(end, [sign * np.inf] * task.worst_case) for sign, end in ((-1, task.low), (1, task.high)))
    )
    options = {"ftol": max(precision, objective.experiment.noise / 30), "maxiter": iterations}
    done = False
    with contextlib.suppress(_Stop):
        start = np.zeros(task.size + task.worst_case)
        end = minimize(
            task.loss,
            start,
            jac=task.slope,
            method="SLSQP",
            bounds=bounds,
            constraints=task.constraints(),
            options=options,
        )
        done = end.success and task.lowest < end.fun + 1e-9
    return task.best._replace(points=objective.region.allowed(task.best.points)), done


class _Programme:
    """The design as start + moves @ z, scaled so that the loss has a curvature near 1 in each variable."""

    def __init__(
        self, objective: Objective, design: Support, smoothing: Smoothing, shape: Shape, clock: Clock, moving: Mask
    ) -> None:
        self.objective, self.design, self.smoothing, self.shape, self.clock = objective, design, smoothing, shape, clock
        self.worst_case, self.k = objective.nodes.probs is None, len(design.weights)
        self.best, self.lowest, self.size = design, 0.0, 0
        self.start = np.append(design.points, design.weights)
        # With costs, it is the counts that are fixed, and the shares of the budget move with the points.
        self.priced = shape.fixed_weights and objective.experiment.cost is not None
        self.counted = objective.experiment.by_count(design)
        self.length = objective.region.length(design.points)
        first = self._slopes(design)
        self.level = float(first.values.max())
        if np.isfinite(self.level):
            self.unit = objective.mass(design, self.level)
            self._choose_variables(first.bends, moving)
            self.cached = (np.zeros(self.size).tobytes(), *self._losses(first))

    def _choose_variables(self, bends: Array, moving: Mask) -> None:
        (points, weights), k, experiment = self.design, self.k, self.objective.experiment
        axes, (lower, upper) = experiment.region.ranges, self.shape.limits(experiment.region)
        lower, upper = np.tile(lower, (k, 1)), np.tile(upper, (k, 1))
        if experiment.limits is not None:
            low, high = experiment.limits.boxes(points)
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        self.floors = np.append(lower, np.full(k, experiment.source.least_weight() * (1 + 1e-3)))
        self.ceilings = np.append(upper, np.full(k, np.inf))
        stiffness, scales = np.maximum(weights, 0.03 / k), np.zeros_like(points)
        curvature = np.fmax(np.abs(bends.T) / self.unit, 0.3 / self.length[:, axes] ** 2)
        scales[:, axes] = 1 / np.sqrt(stiffness[:, None] * curvature)
        moves = np.diag(
            np.append(
                scales * (lower < upper) * moving[:, None],
                np.sqrt(stiffness) * (not self.shape.fixed_weights and k > 1),
            )
        )
        if self.shape.centre is not None:  # points are in order, so point i mirrors point k − 1 − i
            mirror = np.append(np.arange(k)[::-1], k + np.arange(k)[::-1])
            moves = (moves + np.repeat([-1, 1], k)[:, None] * moves[mirror]) * (np.arange(2 * k) <= mirror)
        lead = np.flatnonzero(moves.diagonal())
        self.moves, self.size = moves[:, lead], len(lead)
        self.low, self.high = (
            (end - self.start)[lead] / moves.diagonal()[lead] for end in (self.floors, self.ceilings)
        )

    def constraints(self) -> list[dict[str, Any]]:
        """In SLSQP's form. Rows that no variable can change are left out: they would make its system singular."""
        (points, _), k, experiment = self.design, self.k, self.objective.experiment
        moves = np.pad(self.moves, ((0, 0), (0, int(self.worst_case))))
        result: list[dict[str, Any]] = []

        def add(kind: str, function: Callable[[Array], Array], jacobian: Callable[[Array], Array]) -> None:
            used = jacobian(np.zeros(moves.shape[1])).any(axis=1) | (kind == "ineq")
            if used.any():
                result.append({"type": kind, "fun": lambda z: function(z)[used], "jac": lambda z: jacobian(z)[used]})

        def add_linear(kind: str, rows: Array, room: Array) -> None:
            """room + rows @ (design − start) is zero, or not below it."""
            matrix = rows @ moves
            add(kind, lambda z: room + matrix @ z, lambda z: matrix)

        add_linear("eq", np.append(np.zeros(points.size), np.ones(k))[None], np.zeros(1))
        if experiment.limits is not None:
            rows = np.pad(experiment.limits.rows(points).T, ((0, 0), (points.size, 0)))
            add_linear("ineq", rows, np.maximum(rows @ self.start, 0) + 1e-14)
        if self.shape.spacing is not None:
            rows, room = self.shape.spacing.rows(points)
            add_linear("ineq", np.pad(rows, ((0, 0), (0, k))), room)
        if (region := experiment.region.constraints) is not None and moves[: points.size].any():
            by_point = moves[: points.size].reshape(k, points.shape[1], -1)
            for kind, which in (("eq", region.equal), ("ineq", ~region.equal)):
                add(
                    kind,
                    lambda z, which=which: -region.evaluate(points + by_point @ z)[0][:, which].clip(max=1e3).ravel(),  # type: ignore[misc]
                    lambda z, which=which: (
                        -np.nan_to_num(region.evaluate(points + by_point @ z)[1][:, which] @ by_point).reshape(
                            -1, len(z)
                        )
                    ),  # type: ignore[misc]
                )
        if self.worst_case:
            ones = np.ones((self.objective.size, 1))
            add(
                "ineq",
                lambda z: z[-1] - self.evaluate(z[:-1])[0],
                lambda z: np.hstack([-self.evaluate(z[:-1])[1], ones]),
            )
        return result

    def loss(self, z: Array) -> float:
        return z[-1] if self.worst_case else self.evaluate(z)[0][0]

    def slope(self, z: Array) -> Array:
        return np.append(np.zeros(self.size), 1.0) if self.worst_case else self.evaluate(z)[1][0].copy()

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The loss of efficiency against the start and its gradient: for each node, or once for their mean."""
        if z.tobytes() != self.cached[0]:
            if self.clock.expired or not np.isfinite(z).all():
                raise _Stop
            full = np.minimum(np.maximum(self.start + self.moves @ z, self.floors), self.ceilings)
            design = Support(full[: -self.k].reshape(self.k, -1), full[-self.k :] / full[-self.k :].sum())
            if self.priced:
                design = self.objective.experiment.by_budget(self.counted._replace(points=design.points))
            try:
                losses, gradients = self._losses(self._slopes(design))
            except ModelError:
                if self._feasible(design):
                    raise
                losses, gradients = np.full_like(self.cached[1], WALL), 0 * self.cached[2]
            self.cached = (z.tobytes(), losses, gradients)
            if losses.max() < self.lowest and self._feasible(design):
                self.best, self.lowest = design, losses.max()
        return self.cached[1:]

    def _slopes(self, design: Support) -> Slopes:
        found, experiment = slopes(self.objective, design, self.smoothing, self.length), self.objective.experiment
        if self.priced and experiment.cost is not None:
            growth = (
                experiment.cost.gradient(design.points.T).T
                * (design.weights / experiment.costs(design.points))[:, None]
            )
            found.gradients[:, : -self.k] += (found.gradients[:, -self.k :, None] * growth).reshape(
                len(found.values), -1
            )
        return found

    def _feasible(self, design: Support) -> bool:
        """SLSQP's trial steps may leave a curved region, or break a constraint when it is in trouble."""
        region, limits, spacing = self.objective.region, self.objective.experiment.limits, self.shape.spacing
        return (
            (region.constraints is None or bool(region.constraints.satisfied(design.points, 1e-10).all()))
            and (limits is None or limits.broken(design, 1e-11) is None)
            and (spacing is None or spacing.holds(design.points))
        )

    def _losses(self, found: Slopes) -> tuple[Array, Array]:
        if self.objective.scale.kind == "inverse":
            losses, gradients = np.log(found.values / self.level), found.gradients / found.values[:, None]
        else:
            losses, gradients = (found.values - self.level) / self.unit, found.gradients / self.unit
        gradients = gradients @ self.moves
        usable = np.isfinite(losses + gradients.sum(axis=1))
        if usable.all():
            return losses, gradients
        return np.where(usable, losses, WALL), np.where(usable[:, None], gradients, 0)
