"""Newton's method on points and weights, for a maximum of branches within bounds.

Each step takes every branch's loss to first order, and the Hessian of the Lagrangian Σ μⱼ·lossⱼ, where μ holds the
multipliers of the step before; see `minimax_step`. The step stays within a *trust region*, whose radius follows how
well the model has foretold the gain. Along a curved ridge even a good step raises some branch's loss, so one that gains
too little gets a second-order correction before it is judged.

Reference: Fletcher (1987), Practical Methods of Optimization, on composite non-smooth optimization.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains import ConstrainedBox
from icaopt.domains.climb import Stencil
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import NormalizedSensitivity, Tangent
from icaopt.objective.hessian import LocalShape, design_hessian
from icaopt.polish import newton
from icaopt.polish.minimax_step import MinimaxProgramme, Step
from icaopt.polish.smoothing import LADDER
from icaopt.polish.task import DescentTask

MAX_STEPS = 40  # and one more for each variable
BLURRED_GAIN = 1e-9  # a step that promises less and fails has met the error of the differences, as SLSQP would
FIRST_SOFTNESS = 0.05  # the first multipliers fall by the factor e for each such loss of efficiency below the worst
REACH = 1.0  # feature lengths; the Hessian is damped so that a point's step is at most about this
LEAST_WEIGHT_SHARE = 0.03  # for scaling, a weight counts as at least this share of an equal one

# ---- The radius is in feature lengths for a point, and in units of its root for a weight
FIRST_RADIUS = 0.5
LARGEST_RADIUS = 1.0
LEAST_RADIUS = 1e-6
SHRINKING = 3
# ---- Shares of its promise that a step gains
POOR_AGREEMENT = 0.25  # below this the radius shrinks
GOOD_AGREEMENT = 0.5  # above this it grows; below, the step is corrected, up to so many times:
CORRECTIONS = 2


class _Trial(NamedTuple):
    step: Step
    design: DesignMeasure
    tangent: Tangent
    losses: Array  # (branch,): of efficiency, against the design that the step began at
    gain: float


def applies(task: DescentTask) -> bool:
    """Not on the ladder of ridges: on the way to a singular optimum, SLSQP ends at the better designs."""
    objective = task.objective
    is_on_the_ridges = task.smoothing in LADDER and not objective.traits.is_maximum
    if objective.aggregator.is_smooth or isinstance(objective.domain, ConstrainedBox) or is_on_the_ridges:
        return False
    return newton.has_a_model(objective, task.restrictions)


def descend(task: DescentTask, design: DesignMeasure, moving: Mask) -> tuple[DesignMeasure, bool]:
    """A design of no higher value, and whether it is a local optimum. Only the points marked ``moving`` move."""
    precision = newton.attainable_precision(task)
    tangent = task.objective.tangent(design, task.smoothing)
    moves = _moves(task, design, moving)
    aggregator = task.objective.aggregator
    if not moves.size or not np.isfinite(aggregator.combine(tangent.values)):
        return design, True
    model, radius = _Model(task, design, tangent, moves, None), FIRST_RADIUS
    for _ in range(MAX_STEPS + moves.shape[1]):
        if task.deadline.poll_expired() or radius < LEAST_RADIUS:
            break
        limits = model.limits(radius)
        step = model.step(limits)
        if step is None:
            break
        if step.promised_gain < precision:
            return design, True

        trial = model.best_trial(step, limits)
        agreement = trial.gain / step.promised_gain
        if not agreement > POOR_AGREEMENT:
            radius = model.length(step) / SHRINKING
        elif agreement > GOOD_AGREEMENT and radius < LARGEST_RADIUS:
            radius = min(max(radius, 2 * model.length(step)), LARGEST_RADIUS)

        if trial.gain > 0:
            design = trial.design
            if task.known is not None and task.has_arrived(design, aggregator.combine(trial.tangent.values)):
                return task.known, True
            if newton.leaves_nothing(step.promised_gain, agreement):
                return design, True
            model = _Model(task, design, trial.tangent, moves, step)
        elif step.promised_gain < max(newton.STALL_MARGIN * precision, BLURRED_GAIN):
            return design, True
    return design, False


def _moves(task: DescentTask, design: DesignMeasure, moving: Mask) -> Array:
    """(variable, move): the changes that are allowed, scaled so that the loss has a curvature near 1 along each.

    That curvature is about w per feature length squared in a coordinate, and 1/w in a weight. The heaviest point gives
    up the weight that another gains.
    """
    k, n = design.size, len(task.objective.domain.ranges)
    roots = _weight_units(design)
    units = np.zeros((k, n + 1))
    units[:, :n] = (moving / (roots * task.objective.difference_step))[:, None]
    if not task.restrictions.fixed_weights:
        units[:, n] = roots
    heaviest = design.weights.argmax()
    units[heaviest, n] = 0
    moves = np.diag(units.ravel())
    moves[heaviest * (n + 1) + n, n :: n + 1] = -units[:, n]
    return moves[:, units.ravel() > 0]


def _weight_units(design: DesignMeasure) -> Array:
    return np.sqrt(np.maximum(design.weights, LEAST_WEIGHT_SHARE / design.size))


class _Model:
    """Of the branches' losses near one design. Its variables are those of `design_hessian`."""

    def __init__(
        self, task: DescentTask, design: DesignMeasure, tangent: Tangent, moves: Array, previous: Step | None
    ) -> None:
        objective, (points, weights) = task.objective, design
        domain, step = objective.domain, objective.difference_step
        k, n = design.size, len(domain.ranges)
        self._task = task
        self._design = design
        values = objective.aggregator.to_branches(tangent.values)
        self._level = float(values.max())
        self._trace_gm = objective.trace_gm(design, self._level)
        self._losses, divisors = objective.traits.scale.loss(values, self._level, self._trace_gm)
        divisors = np.ravel(divisors)

        stencil = Stencil.of_free_coordinates(domain, points, step)
        heights = objective.branch_slopes(tangent, stencil.trials.reshape(-1, domain.dimension)) / divisors
        heights = heights.reshape(k, -1, len(values))
        slopes, curvatures = stencil.quadratic(heights)
        gradients = np.empty((k, n + 1, len(values)))
        gradients[:, :n] = slopes * -weights[:, None, None]
        gradients[:, n] = -heights[:, -1]

        mixture = _first_multipliers(self._losses) if previous is None else previous.multipliers
        has_weight = weights[:, None] > newton.LEAST_MOVING_WEIGHT
        shape = LocalShape(stencil.trials, slopes.dot(mixture) * has_weight, curvatures.dot(mixture))
        lagrangian = NormalizedSensitivity(objective, tangent, objective.aggregator.to_nodes(mixture / divisors))
        hessian = design_hessian(lagrangian, design, task.smoothing, shape, damping=step / REACH)
        _detach_bounded(hessian, stencil)
        self._programme = None
        if np.isfinite(hessian.sum() + gradients.sum()):
            self._programme = MinimaxProgramme(gradients.reshape(k * (n + 1), -1), hessian, moves, previous)

        self._steps = stencil.steps.take(domain.ranges, 1)
        self._room_below, self._room_above, self._radius_units = np.empty((3, k, n + 1))
        self._room_below[:, :n], self._room_above[:, :n] = stencil.room_below, stencil.room_above
        self._room_below[:, n], self._room_above[:, n] = weights, 1
        self._radius_units[:, :n], self._radius_units[:, n] = 1 / step, _weight_units(design)

    def limits(self, radius: float) -> tuple[Array, Array]:
        """The least and the greatest change of each variable."""
        longest = radius * self._radius_units
        return -np.minimum(self._room_below, longest).ravel(), np.minimum(self._room_above, longest).ravel()

    def length(self, step: Step) -> float:
        """The least radius that would allow it."""
        return float((np.abs(step.change) / self._radius_units.ravel()).max())

    def step(self, limits: tuple[Array, Array]) -> Step | None:
        return None if self._programme is None else self._programme.solve(self._losses, *limits)

    def best_trial(self, step: Step, limits: tuple[Array, Array]) -> _Trial:
        """Of the step and its corrections."""
        assert self._programme is not None  # it gave the step
        best = self._trial(step)
        for _ in range(CORRECTIONS):
            if best.gain > GOOD_AGREEMENT * step.promised_gain:
                break
            corrected = self._programme.corrected(best.step, best.losses, *limits)
            if corrected is None or not (trial := self._trial(corrected)).gain > best.gain:
                break
            best = trial
        return best

    def _trial(self, step: Step) -> _Trial:
        objective = self._task.objective
        change = step.change.reshape(self._design.size, -1)
        points = self._design.points.copy()
        points[:, objective.domain.ranges] += change[:, :-1] * self._steps
        weights = np.maximum(self._design.weights + change[:, -1], 0)
        design = DesignMeasure(objective.domain.clip(points), weights / weights.sum())
        tangent = objective.tangent(design, self._task.smoothing)
        values = objective.aggregator.to_branches(tangent.values)
        losses, _ = objective.traits.scale.loss(values, self._level, self._trace_gm)
        return _Trial(step, design, tangent, losses, -float(losses.max()))


def _detach_bounded(hessian: Array, stencil: Stencil) -> None:
    """A coordinate on a bound keeps only the size of its own curvature.

    It mostly stays there, and then its part in the Hessian, which need not be positive, would only distort the rest.
    """
    point, axis = (np.minimum(stencil.room_below, stencil.room_above) == 0).nonzero()
    if point.size:
        bounded = point * (stencil.room_below.shape[1] + 1) + axis
        own = np.abs(hessian[bounded, bounded])
        hessian[bounded] = hessian[:, bounded] = 0
        hessian[bounded, bounded] = own


def _first_multipliers(losses: Array) -> Array:
    shares = np.exp(losses / FIRST_SOFTNESS)
    return shares / shares.sum()
