"""Moves the points of a design that are near an event of differential equations to their best places beside it."""

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.domains import Events
from icaopt.domains import events as at_events
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.polish.task import DescentTask

REACH = 0.1  # feature lengths; a point that is so near to an event is tried beside it
AWAY = np.append(0, np.geomspace(1e-5, REACH, 25))  # ... and at these distances from it
ROUNDING = 1e-13  # of an efficiency
HELD_WITHIN_STEPS = 3  # of the differences; a gradient method must leave a point alone that is nearer


def held(task: DescentTask, events: Events, points: Array) -> Mask:
    _, distances = at_events.nearest(task.objective.domain, events, points)
    return np.abs(distances) < HELD_WITHIN_STEPS * task.objective.difference_step


def slid(task: DescentTask, events: Events, design: DesignMeasure) -> tuple[DesignMeasure, float]:
    """A design of no higher value, and the efficiency that it gains. Each point climbs with the others held."""
    objective, restrictions, domain = task.objective, task.restrictions, task.objective.domain
    value = objective.value(design, task.smoothing)
    which, distances = at_events.nearest(domain, events, design.points)
    movers = np.flatnonzero((np.abs(distances) < REACH) & (design.weights > 0)).repeat(2)
    if not movers.size or not np.isfinite(value) or restrictions.centre is not None:
        return design, 0.0
    unit = objective.trace_gm(design, value)

    def gains(trials: Array, climbers: Index) -> Array:
        each = movers[climbers].repeat(trials.shape[1])
        points = np.repeat(design.points[None], len(each), axis=0)
        points[np.arange(len(each)), each] = trials.reshape(len(each), -1)
        values = objective.batch_values(DesignBatch(points, np.tile(design.weights, (len(each), 1))), task.smoothing)
        return (value - values.reshape(trials.shape[:2])) / unit

    sides = np.resize([at_events.BEFORE, at_events.AFTER], len(movers))
    places, _ = at_events.climb_beside(
        gains, domain, events, design.points[movers], which[movers], sides, objective.difference_step
    )
    trials = np.repeat(places[:, None], len(AWAY), axis=1)  # since the best place may be a smooth one nearby
    trials[..., events.axis] += (sides * domain.length_scale(places)[:, events.axis])[:, None] * AWAY
    trials = domain.project(domain.clip(trials))
    at_trials = gains(trials, np.arange(len(movers)))
    best = (at_trials >= at_trials.max(axis=1, keepdims=True) - ROUNDING).argmax(axis=1)
    places, heights = (found[np.arange(len(movers)), best] for found in (trials, at_trials))

    lowest = value
    has_moved = np.zeros(design.size, bool)
    for climber in np.argsort(-heights)[: np.count_nonzero(heights > 0)]:
        trial = DesignMeasure(design.points.copy(), design.weights)
        trial.points[movers[climber]] = places[climber]
        if has_moved[movers[climber]] or not task.allows(trial):
            continue
        if (new := objective.value(trial, task.smoothing)) < lowest:
            design, lowest, has_moved[movers[climber]] = trial, new, True
    return design, (value - lowest) / unit
