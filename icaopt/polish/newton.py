"""Newton's method on points and weights, for a smooth mean within bounds or linear constraints.

**Derivatives.** Let the loss be Ψ/m, with m = tr(G M), and let h be the normalized sensitivity. For M = Σ wᵢ I(xᵢ),

    ∂loss/∂xᵢ = −wᵢ·∇h(xᵢ),    ∂loss/∂wᵢ = 1 − h(xᵢ)  (as all weights are rescaled to sum to 1).

`objective.hessian` gives the Hessian. SLSQP takes five times the iterations, most of which go into learning it.

**The step** minimises gᵀs + sᵀHs/2. Each variable keeps one limit: a weight stays at or above zero, and a coordinate
on the inner side of its nearer bound; see `directions` and `kernels.bounded_steps`.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains import ConstrainedBox, Domain
from icaopt.domains.climb import Stencil
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.kernels.bounded_steps import bounded_step, nearer_limits
from icaopt.objective import NormalizedSensitivity, Objective, Smoothing, Tangent
from icaopt.objective.hessian import LocalShape, design_hessian
from icaopt.polish.directions import Directions, directions
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.polish.task import DescentTask
from icaopt.polish.tidy import merge_duplicates

MAX_STEPS = 60
ROW_ERROR_DIVISOR = 10  # no gain below a tenth of the rows' error is sought
STALL_MARGIN = 100  # a step that fails, but promised less than this many times the precision, still counts as the end
# A step leaves nothing to find if it promises less than the first of these, and misses its promise by a share below the
# second. What remains is about the promise times the square of that share, and must be below the third.
FINAL_GAIN = 1e-7
FINAL_MISS = 0.01
FINAL_REMAINDER = 1e-13

# ---- Other lengths of the step are tried if it gains too small a share of its promise, or if progress is slow and
# it gains too large a one. Progress is slow if a small promise is still a good share of the one before.
SHORTER = np.array([0.5, 0.2, 0.05, 0.005])
LONGER = np.array([1.6, 2.5, 4, 8, 30])
POOR_AGREEMENT = 0.3
EXCESS_AGREEMENT = 1.03
SLOW_GAIN = 1e-3
SLOW_RATIO = 0.05
CONVERGING_POINTS = 0.2  # feature lengths; in slow progress, merging points this near is tried too

# ---- The step
REACH = 0.3  # about the longest step of a point, in feature lengths; the Hessian is damped to that end
LONGEST_STEP = 3  # in reaches
LEAST_ROOM = 1e-6  # in steps of the differences; a direction with less is shut at both ends
LEAST_MOVING_WEIGHT = 1e-10  # a point with less has no say in where it lies
LEAST_CURVATURE = 1e-12  # of a coordinate, per feature length squared
CLIFF = 10  # a dropped point with a higher normalized sensitivity keeps this share of its weight:
KEPT_WEIGHT = 0.2
MOST_VARIABLES = 800  # in one step, which cannot be interrupted; those that promise the most go first


class QuadraticModel(NamedTuple):
    """Of the loss. For each point in turn the variables are its ``directions``, and its weight."""

    gradient: Array  # (point, range + 1)
    hessian: Array  # (variable, variable)
    directions: Directions


class _Step(NamedTuple):
    moves: Array  # of the points
    shifts: Array  # of the weights
    promised_gain: float  # in efficiency, by the quadratic model

    def taken(self, design: DesignMeasure, domain: Domain) -> DesignMeasure:
        weights = np.maximum(design.weights + self.shifts, 0)
        return DesignMeasure(domain.project(domain.clip(design.points + self.moves)), weights / weights.sum())

    def multiples(self, design: DesignMeasure, strides: Array, domain: Domain) -> DesignBatch:
        points = domain.project(domain.clip(design.points + strides[:, None, None] * self.moves))
        weights = np.maximum(design.weights + strides[:, None] * self.shifts, 0)
        return DesignBatch(points, weights / weights.sum(axis=-1, keepdims=True))


class _Trial(NamedTuple):
    design: DesignMeasure
    tangent: Tangent
    value: float

    @classmethod
    def of(cls, task: DescentTask, design: DesignMeasure) -> "_Trial":
        tangent = task.objective.tangent(design, task.smoothing)
        return cls(design, tangent, task.objective.aggregator.combine(tangent.values))


def applies(objective: Objective, restrictions: DesignRestrictions) -> bool:
    return objective.aggregator.is_smooth and has_a_model(objective, restrictions)


def has_a_model(objective: Objective, restrictions: DesignRestrictions) -> bool:
    """Whether each node's value has a known Hessian, and nothing but flat faces constrains the design."""
    has_hessian = objective.traits.additive and objective.traits.hessian_factor is not None
    has_constraints = (
        bool(objective.limits)
        or (isinstance(objective.domain, ConstrainedBox) and not objective.domain.constraints.are_flat)
        or restrictions.centre is not None
        or restrictions.spacing is not None
        or (restrictions.fixed_weights and objective.cost.varies)
    )
    return has_hessian and not has_constraints


def attainable_precision(task: DescentTask) -> float:
    return max(task.precision, task.objective.relative_error / ROW_ERROR_DIVISOR)


def leaves_nothing(promised_gain: float, agreement: float) -> bool:
    """Whether a step was the last, if it gained ``agreement`` times its promise."""
    miss = abs(agreement - 1)
    return promised_gain < FINAL_GAIN and miss < FINAL_MISS and promised_gain * miss**2 < FINAL_REMAINDER


def descend(
    task: DescentTask, design: DesignMeasure, moving: Mask, precision: float | None = None
) -> tuple[DesignMeasure, bool]:
    """A design of no higher value, and whether it is a local optimum. Only the points marked ``moving`` move."""
    objective = task.objective
    precision = precision or attainable_precision(task)
    current = _Trial.of(task, design)
    last_promise = np.inf
    for _ in range(MAX_STEPS):
        if task.deadline.poll_expired() or not np.isfinite(current.value):
            break
        step = _newton_step(task, current, moving)
        if step is None:
            break
        if step.promised_gain < precision:
            return current.design, True

        best = _Trial.of(task, step.taken(current.design, objective.domain))
        best = _with_needed_points(task, current, best)
        trace_gm = objective.aggregator.combine(current.tangent.trace_gm)
        agreement = (current.value - best.value) / (trace_gm * step.promised_gain)
        is_slow = SLOW_RATIO * last_promise < step.promised_gain < SLOW_GAIN
        last_promise = step.promised_gain

        others = []
        if is_slow and moving.all():  # as where two points converge on one
            used = best.design.subset(best.design.weights > 0)
            merged = merge_duplicates(used, objective.domain, CONVERGING_POINTS)
            if merged.size < used.size:
                others.append(DesignMeasure(objective.domain.project(merged.points), merged.weights))
        if not agreement > POOR_AGREEMENT or (is_slow and agreement > EXCESS_AGREEMENT):  # as along a flattening tail
            batch = step.multiples(current.design, LONGER if agreement > 1 else SHORTER, objective.domain)
            others.append(batch.design(int(objective.batch_values(batch, task.smoothing).argmin())))
        for other in others:
            trial = _Trial.of(task, other)
            if trial.value < best.value:
                best = trial

        if not best.value < current.value:
            return current.design, bool(step.promised_gain < STALL_MARGIN * precision)
        current = best
        moving = moving[: current.design.size]  # points merge only if all are moving
        if task.known is not None and task.has_arrived(current.design, current.value):
            return task.known, True
        if leaves_nothing(step.promised_gain, agreement):
            return current.design, True
    return current.design, False


def _with_needed_points(task: DescentTask, before: _Trial, after: _Trial) -> _Trial:
    """A point that serves a prior's tail has a small best weight, and a cliff at weight 0 that no quadratic shows.

    If a step has dropped such a point, it keeps a part of its weight.
    """
    if task.objective.size == 1:
        return after
    is_dropped = (after.design.weights == 0) & (before.design.weights > 0)
    if not is_dropped.any() or not np.isfinite(after.value):
        return after
    is_needed = is_dropped & (NormalizedSensitivity.of(task.objective, after.tangent)(after.design.points) > CLIFF)
    if not is_needed.any():
        return after
    weights = np.where(is_needed, KEPT_WEIGHT * before.design.weights, after.design.weights)
    return _Trial.of(task, DesignMeasure(after.design.points, weights / weights.sum()))


def quadratic_model(
    objective: Objective, design: DesignMeasure, tangent: Tangent, smoothing: Smoothing, reach: float = REACH
) -> QuadraticModel:
    """The gradient and the Hessian, damped so that no point moves much farther than ``reach`` feature lengths."""
    domain, weights, k = objective.domain, design.weights, design.size
    n, step = len(domain.ranges), objective.difference_step
    stencil = Stencil.of_free_coordinates(domain, design.points, step)
    sensitivity = NormalizedSensitivity.of(objective, tangent)
    heights = sensitivity(stencil.trials.reshape(-1, domain.dimension)).reshape(k, -1)
    slopes, curvatures = stencil.quadratic(heights)
    at_points = heights[:, -1]
    ways = directions(domain, design.points, slopes, stencil)
    if ways.basis is not None:
        slopes, curvatures = np.einsum("krc,kr->kc", ways.basis, slopes), ways.basis.mT @ curvatures @ ways.basis
    gradient = np.empty((k, n + 1))
    gradient[:, :n] = slopes * -weights[:, None]
    gradient[:, n] = weights.dot(at_points) - at_points
    shape = LocalShape(stencil.trials, slopes, curvatures, ways.basis)
    return QuadraticModel(gradient, design_hessian(sensitivity, design, smoothing, shape, step / reach), ways)


def _newton_step(task: DescentTask, current: _Trial, moving: Mask) -> _Step | None:
    """None if the model is not finite, or its minimum cannot be found."""
    objective, domain = task.objective, task.objective.domain
    (points, weights), k, n = current.design, current.design.size, len(domain.ranges)
    gradient, hessian, ways = quadratic_model(objective, current.design, current.tangent, task.smoothing)

    longest = LONGEST_STEP * REACH / objective.difference_step
    inward, room = nearer_limits(gradient, ways.room_below, ways.room_above, weights, longest)
    movable = (room > 0) | (gradient * inward < 0)  # the others are pressed on their limits
    movable[:, :n] &= (moving & (weights > LEAST_MOVING_WEIGHT))[:, None]
    if ways.basis is not None:
        movable[:, :n] &= ways.basis.any(axis=1) & (ways.room_below + ways.room_above > LEAST_ROOM)
    if task.restrictions.fixed_weights:
        movable[:, n] = False
    gradient, inward, room, free = gradient.ravel(), inward.ravel(), room.ravel(), movable.ravel().nonzero()[0]
    if free.size > MOST_VARIABLES:
        promise = _gains_alone(gradient, hessian.diagonal(), inward, room)
        free = np.sort(free[np.argsort(-promise[free])[:MOST_VARIABLES]])

    # A point that would cross some other face stops on it, and the rest of the step is found again.
    change, gain, gain_of_stopped, shifted_gradient = np.zeros(k * (n + 1)), 0.0, 0.0, gradient
    by_point = change.reshape(k, n + 1)
    least_curvature = LEAST_CURVATURE * objective.difference_step**2
    while free.size:
        is_weight = free % (n + 1) == n
        own_hessian = hessian.take(free, 0).take(free, 1)
        solved = bounded_step(shifted_gradient[free], own_hessian, inward[free], room[free], is_weight, least_curvature)
        if solved is None:
            return None
        change[free], gain = solved[0], solved[1] + gain_of_stopped
        shares = ways.shares_inside(by_point[:, :n])
        if shares is None:
            break
        by_point[:, :n] *= shares[:, None]
        goes_on = shares[free // (n + 1)] == 1
        free = free[is_weight | goes_on]
        change[free] = 0
        shifted_gradient = gradient + hessian.dot(change)
        # What the stopped points bring counts by its size, so that it cannot cancel the rest and pass for convergence.
        gain_of_stopped = abs(float(change.dot(gradient + shifted_gradient))) / 2
    moves = np.zeros(points.shape)
    moves[:, domain.ranges] = ways.moves(np.minimum(np.maximum(by_point[:, :n], -longest), longest))
    return _Step(moves, by_point[:, n], gain)


def _gains_alone(gradient: Array, curvatures: Array, inward: Array, room: Array) -> Array:
    """|g·s| for each variable if it moved alone: by its Newton step s = −g/H, but no farther than its limit."""
    strides = np.abs(gradient / curvatures)
    moves_inward = gradient * inward < 0
    return np.abs(gradient) * np.where(moves_inward, strides, np.minimum(strides, room))
