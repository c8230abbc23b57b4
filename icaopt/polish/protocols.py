"""The descent of a design whose points are protocols, where a kink, a jump or listed times can stop a gradient method.

The gradient method holds the samples that are at an event. In turn with it, each group is nudged with the others held.
"""

from collections.abc import Callable

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.domains.protocols import Protocols
from icaopt.domains.shifts import Heights, Shifts
from icaopt.objective import Objective, Smoothing
from icaopt.polish.task import DescentTask
from icaopt.polish.tidy import LIMIT_ROUNDING

ROUNDS = 12
LEAST_GAIN = 1e-10  # of efficiency

SmoothDescent = Callable[[DescentTask, DesignMeasure], tuple[DesignMeasure, bool]]


def descend(task: DescentTask, domain: Protocols, design: DesignMeasure, smoothly: SmoothDescent) -> DesignMeasure:
    """``smoothly`` also says whether it has converged."""
    for _ in range(ROUNDS):
        design, converged = smoothly(task, design)
        design = design.subset(design.weights > 0)
        movable = domain.may_be_stuck(design.points) | (not converged)
        if not movable.any() or task.deadline.poll_expired():
            break
        design, gain = _nudged(task, domain, design, movable)
        if gain < max(task.precision, task.objective.relative_error, LEAST_GAIN):
            break
    return design


def _replaced(objective: Objective, design: DesignMeasure, trials: Array, groups: Index) -> DesignBatch:
    """The design with the group of each number replaced by a trial. Each group keeps its share of the subjects."""
    points = np.repeat(design.points[None], len(trials), axis=0)
    points[np.arange(len(trials)), groups] = trials
    shares = objective.cost.to_observation_shares(design).weights
    return objective.cost.to_budget_shares(DesignBatch(points, np.tile(shares, (len(trials), 1))))


def with_one_replaced(objective: Objective, design: DesignMeasure, protocol: Array, group: int) -> DesignMeasure:
    return _replaced(objective, design, protocol[None], np.array([group])).design(0)


def merit_with_one_replaced(objective: Objective, design: DesignMeasure, smoothing: Smoothing) -> Heights:
    """About the efficiency of each such design against this one; −∞ if it breaks a limit on weights."""
    value = objective.value(design, smoothing)
    level, unit = (value, objective.trace_gm(design, value)) if np.isfinite(value) else (0.0, 1.0)

    def merit(trials: Array, groups: Index) -> Array:
        batch = _replaced(objective, design, trials, groups)
        points, values = batch.points, objective.batch_values(batch, smoothing)
        if objective.limits:
            rows = objective.limits.rows(points.reshape(-1, points.shape[2])).reshape(*points.shape[:2], -1)
            values[(design.weights @ rows < -LIMIT_ROUNDING).any(axis=1)] = np.inf
        return 1 + (level - values) / unit

    return merit


def _nudged(task: DescentTask, domain: Protocols, design: DesignMeasure, movable: Mask) -> tuple[DesignMeasure, float]:
    """A design of no higher value, and the efficiency that it gains."""
    objective = task.objective
    value = objective.value(design, task.smoothing)
    if not np.isfinite(value):
        return design, 0.0
    merit = merit_with_one_replaced(objective, design, task.smoothing)
    places, merits = Shifts(domain).settled(merit, design.points, np.ones(design.size), movable)

    lowest = value
    for group in np.argsort(-merits)[: np.count_nonzero(merits > 1)]:
        trial = with_one_replaced(objective, design, places[group], group)
        if task.allows(trial) and (new := objective.value(trial, task.smoothing)) < lowest:
            design, lowest = trial, new
    return design, (value - lowest) / objective.trace_gm(design, value)
