"""The polish as a nonlinear programme, for sequential quadratic programming.

The design's coordinates and weights are start + moves @ z. The columns of ``moves`` leave out what is held, tie
mirror images together, and are scaled so that the loss has a curvature near 1 in each variable, as SLSQP assumes at
its start. A mean is minimised as it is. A maximum is minimised in its epigraph form:

    minimise t  subject to  loss of branch j ≤ t, for every j.

Reference: Kraft (1988), A software package for sequential quadratic programming, DFVLR-FB 88-28.
"""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains import ConstrainedBox
from icaopt.domains.constraints import LARGEST_EXCESS, Constraints
from icaopt.domains.measures import DesignMeasure
from icaopt.errors import ModelError
from icaopt.polish.gradients import Gradients, gradients
from icaopt.polish.task import DescentTask
from icaopt.polish.tidy import ABOVE_MIN_WEIGHT

# SLSQP may take so many iterations, and so many more for each variable.
ITERATIONS = 100
ITERATIONS_PER_VARIABLE = 3
ROW_ERROR_DIVISOR = 30  # no gain below a thirtieth of the rows' error is sought
SAME_LOSS = 1e-9  # SLSQP has converged to the best design met if their losses are this near
SINGULAR_LOSS = 30.0  # reported for a singular trial design, to turn the line search back
LEAST_WEIGHT_SHARE = 0.03  # for scaling, a weight counts as at least this share of an equal one ...
LEAST_CURVATURE = 0.3  # ... and the sensitivity's curvature as at least this, per feature length squared
LIMIT_ROOM = 1e-14  # keeps the start strictly within a limit on weights that it touches
CONSTRAINT_ROUNDING = 1e-10  # by which a trial point may leave the domain; it is projected back at the end

Function = Callable[[Array], Array]


class _GiveUp(Exception):
    pass


class _Losses(NamedTuple):
    """The loss of efficiency against the start on each branch, at the variables whose bytes are ``key``."""

    key: bytes
    values: Array  # (branch,)
    gradients: Array  # (branch, variable)


def descend(
    task: DescentTask, design: DesignMeasure, moving: Mask, iterations: int | None = None
) -> tuple[DesignMeasure, bool]:
    """The best design met, and whether SLSQP converged to it. Only the points marked ``moving`` move."""
    from scipy.optimize import minimize

    derivatives = _Derivatives(task, design)
    first = derivatives.at(design)
    if not np.isfinite(first.values.max()):
        return design, True
    programme = _Programme(task, design, moving, derivatives, first)
    if not programme.variables.size:
        return design, True

    options = {
        "ftol": max(task.precision, task.objective.relative_error / ROW_ERROR_DIVISOR),
        "maxiter": iterations or ITERATIONS + ITERATIONS_PER_VARIABLE * programme.variables.size,
    }
    converged = False
    with contextlib.suppress(_GiveUp):
        end = minimize(
            programme.loss,
            np.zeros(programme.size),
            jac=programme.loss_gradient,
            method="SLSQP",
            bounds=programme.bounds(),
            constraints=programme.constraints(),
            options=options,
        )
        converged = end.success and programme.lowest_loss < end.fun + SAME_LOSS
    best = programme.best_design
    return DesignMeasure(task.objective.domain.project(best.points), best.weights), converged


class _Derivatives:
    """Those of the objective near one design.

    With fixed weights and a cost, it is the shares of the observations that are fixed. The shares of the budget then
    move with the points.
    """

    def __init__(self, task: DescentTask, start: DesignMeasure) -> None:
        self._task = task
        self._cost = task.objective.cost
        self._weights_follow_points = task.restrictions.fixed_weights and self._cost.varies
        self._observation_shares = self._cost.to_observation_shares(start).weights
        self.lengths = task.objective.domain.length_scale(start.points)

    def with_true_weights(self, design: DesignMeasure) -> DesignMeasure:
        if not self._weights_follow_points:
            return design
        return self._cost.to_budget_shares(DesignMeasure(design.points, self._observation_shares))

    def at(self, design: DesignMeasure) -> Gradients:
        found = gradients(self._task.objective, design, self._task.smoothing, self.lengths)
        if self._weights_follow_points:  # by the chain rule, with ∂w/∂x = w·∇cost/cost
            k = design.size
            growth = self._cost.gradient(design.points) * (design.weights / self._cost.at(design.points))[:, None]
            found.gradients[:, :-k] += (found.gradients[:, -k:, None] * growth).reshape(len(found.values), -1)
        return found


class _Variables:
    """The map from z to the design's coordinates and then its weights."""

    def __init__(self, task: DescentTask, design: DesignMeasure, moving: Mask, curvatures: Array) -> None:
        """``curvatures``, (point, range), are those of the normalized sensitivity, in the user's units."""
        objective, restrictions = task.objective, task.restrictions
        (points, weights), k = design, design.size
        lower, upper = restrictions.box(objective.domain)
        lower_in_limits, upper_in_limits = objective.limits.room_to_move(points)
        lower, upper = np.maximum(lower, lower_in_limits), np.minimum(upper, upper_in_limits)
        if isinstance(objective.domain, ConstrainedBox):  # it could not see what adding an ingredient breaks
            ingredients = objective.domain.constraints.ingredients
            is_absent = ingredients.counted & (points <= ingredients.absent_up_to)
            upper = np.where(is_absent, np.minimum(upper, ingredients.absent_up_to), upper)
        self._k = k
        self.start = np.append(points, weights)
        self._floors = np.append(lower, np.full(k, objective.traits.min_weight * (1 + ABOVE_MIN_WEIGHT)))
        self._ceilings = np.append(upper, np.full(k, np.inf))

        # The loss has a curvature of about w·|h″| in a coordinate, and 1/w in a weight.
        scaled_weights = np.maximum(weights, LEAST_WEIGHT_SHARE / k)
        point_units = np.zeros_like(points)
        point_units[:, objective.domain.ranges] = 1 / np.sqrt(scaled_weights[:, None] * curvatures)
        point_units[~((lower < upper) & moving[:, None])] = 0
        if (held := objective.domain.held(points, objective.difference_step)) is not None:
            point_units[held] = 0
        weights_move = not restrictions.fixed_weights and k > 1
        moves = np.diag(np.append(point_units, np.sqrt(scaled_weights) if weights_move else np.zeros(k)))
        if restrictions.centre is not None:
            moves = _mirrored(moves, k)

        leading = np.flatnonzero(moves.diagonal())  # the entry of the design that each variable is named after
        self.moves = moves[:, leading]
        self.size = len(leading)
        self.lower = (self._floors - self.start)[leading] / moves.diagonal()[leading]
        self.upper = (self._ceilings - self.start)[leading] / moves.diagonal()[leading]

    def design(self, z: Array) -> DesignMeasure:
        entries = np.minimum(np.maximum(self.start + self.moves @ z, self._floors), self._ceilings)
        points, weights = entries[: -self._k], entries[-self._k :]
        return DesignMeasure(points.reshape(self._k, -1), weights / weights.sum())


def _mirrored(moves: Array, k: int) -> Array:
    """Points are in order, so point i mirrors point k − 1 − i. It moves the other way, and its weight the same."""
    mirror = np.append(np.arange(k)[::-1], k + np.arange(k)[::-1])
    tied = moves + np.repeat([-1, 1], k)[:, None] * moves[mirror]
    is_first_of_pair = np.arange(2 * k) <= mirror
    return np.where(is_first_of_pair, tied, 0)


class _Programme:
    """What SLSQP calls. Its unknowns are z, and for a maximum then t."""

    def __init__(
        self, task: DescentTask, design: DesignMeasure, moving: Mask, derivatives: _Derivatives, first: Gradients
    ) -> None:
        objective = task.objective
        self._task = task
        self._start = design
        self._derivatives = derivatives
        self._level = float(first.values.max())
        self._trace_gm = objective.trace_gm(design, self._level)
        least_curvatures = LEAST_CURVATURE / derivatives.lengths[:, objective.domain.ranges] ** 2
        curvatures = np.fmax(np.abs(first.curvatures.T) / self._trace_gm, least_curvatures)
        self.variables = _Variables(task, design, moving, curvatures)
        self._is_epigraph = not objective.aggregator.is_smooth
        self.size = self.variables.size + 1 if self._is_epigraph else self.variables.size
        self._moves = np.pad(self.variables.moves, ((0, 0), (0, self.size - self.variables.size)))  # t moves nothing
        self._latest = self._as_losses(np.zeros(self.variables.size), first)
        self.best_design = design
        self.lowest_loss = 0.0

    def loss(self, unknowns: Array) -> float:
        return unknowns[-1] if self._is_epigraph else self._losses(unknowns).values[0]

    def loss_gradient(self, unknowns: Array) -> Array:
        if self._is_epigraph:
            return np.append(np.zeros(self.variables.size), 1.0)
        return self._losses(unknowns).gradients[0].copy()

    def bounds(self) -> Any:
        from scipy.optimize import Bounds

        if self._is_epigraph:
            return Bounds(np.append(self.variables.lower, -np.inf), np.append(self.variables.upper, np.inf))
        return Bounds(self.variables.lower, self.variables.upper)

    def constraints(self) -> list[dict[str, Any]]:
        """In SLSQP's form: each function is zero ("eq"), or not below it ("ineq")."""
        objective, spacing = self._task.objective, self._task.restrictions.spacing
        points, k = self._start.points, self._start.size
        sum_of_weights = np.append(np.zeros(points.size), np.ones(k))[None]
        result = self._linear("eq", sum_of_weights, np.zeros(1))
        if objective.limits:
            rows = np.pad(objective.limits.rows(points).T, ((0, 0), (points.size, 0)))
            result += self._linear("ineq", rows, np.maximum(rows @ self.variables.start, 0) + LIMIT_ROOM)
        if spacing is not None:
            rows, slack = spacing.linear_constraints(points)
            result += self._linear("ineq", np.pad(rows, ((0, 0), (0, k))), slack)
        if isinstance(objective.domain, ConstrainedBox) and self._moves[: points.size].any():
            constraints = objective.domain.constraints
            for kind, which in (("eq", constraints.equal), ("ineq", ~constraints.equal)):
                slack_at = partial(self._domain_slack, constraints, which)
                result += self._constraint(kind, slack_at, partial(self._domain_jacobian, constraints, which))
        if self._is_epigraph:
            result += self._constraint("ineq", self._epigraph_slack, self._epigraph_jacobian)
        return result

    def _constraint(self, kind: str, function: Function, jacobian: Function) -> list[dict[str, Any]]:
        """Equalities that no variable can change are left out: they would make SLSQP's system singular."""
        used = jacobian(np.zeros(self.size)).any(axis=1) | (kind == "ineq")
        if not used.any():
            return []
        return [{"type": kind, "fun": lambda z: function(z)[used], "jac": lambda z: jacobian(z)[used]}]

    def _linear(self, kind: str, rows: Array, slack: Array) -> list[dict[str, Any]]:
        """On slack + rows @ (design − start)."""
        matrix = rows @ self._moves
        return self._constraint(kind, lambda z: slack + matrix @ z, lambda z: matrix)

    @property
    def _point_moves(self) -> Array:
        """(point, d, unknown)."""
        return self._moves[: self._start.points.size].reshape(*self._start.points.shape, -1)

    def _domain_slack(self, constraints: Constraints, which: Mask, unknowns: Array) -> Array:
        values, _ = constraints.evaluate(self._start.points + self._point_moves @ unknowns)
        return -values[:, which].clip(max=LARGEST_EXCESS).ravel()

    def _domain_jacobian(self, constraints: Constraints, which: Mask, unknowns: Array) -> Array:
        _, normals = constraints.evaluate(self._start.points + self._point_moves @ unknowns)
        return -np.nan_to_num(normals[:, which] @ self._point_moves).reshape(-1, self.size)

    def _epigraph_slack(self, unknowns: Array) -> Array:
        return unknowns[-1] - self._losses(unknowns[:-1]).values

    def _epigraph_jacobian(self, unknowns: Array) -> Array:
        by_variables = self._losses(unknowns[:-1]).gradients
        return np.hstack([-by_variables, np.ones((len(by_variables), 1))])

    def _losses(self, z: Array) -> _Losses:
        """SLSQP asks for values and gradients in turn, so the latest are kept. So is the best feasible design."""
        if z.tobytes() == self._latest.key:
            return self._latest
        if self._task.deadline.poll_expired() or not np.isfinite(z).all():
            raise _GiveUp
        design = self._derivatives.with_true_weights(self.variables.design(z))
        try:
            losses = self._as_losses(z, self._derivatives.at(design))
        except ModelError:
            if self._is_feasible(design):
                raise
            losses = _Losses(z.tobytes(), np.full_like(self._latest.values, SINGULAR_LOSS), 0 * self._latest.gradients)
        self._latest = losses
        if losses.values.max() < self.lowest_loss and self._is_feasible(design):
            self.best_design = design
            self.lowest_loss = losses.values.max()
        return losses

    def _as_losses(self, z: Array, found: Gradients) -> _Losses:
        values, divisor = self._task.objective.traits.scale.loss(found.values, self._level, self._trace_gm)
        by_variables = (found.gradients / divisor) @ self.variables.moves
        is_finite = np.isfinite(values + by_variables.sum(axis=1))
        if not is_finite.all():
            values = np.where(is_finite, values, SINGULAR_LOSS)
            by_variables = np.where(is_finite[:, None], by_variables, 0)
        return _Losses(z.tobytes(), values, by_variables)

    def _is_feasible(self, design: DesignMeasure) -> bool:
        """SLSQP's trial steps may leave a curved domain, or break a constraint when it is in trouble."""
        domain = self._task.objective.domain
        if (
            isinstance(domain, ConstrainedBox)
            and not domain.constraints.satisfied(design.points, CONSTRAINT_ROUNDING).all()
        ):
            return False
        return self._task.allows(design)
