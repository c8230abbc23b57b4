"""Takes a design to the nearest optimum of its points and weights, by the quickest method that applies.

That is Newton's method where it can be used. SLSQP takes constraints and kinks, and finishes what Newton's cannot.
"""

import logging

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains import ConstrainedBox, Events
from icaopt.domains.events import nearest as nearest_event
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.protocols import Protocols
from icaopt.objective import Objective
from icaopt.polish import minimax_newton, newton, protocols, sliding, slsqp
from icaopt.polish.task import DescentTask

logger = logging.getLogger(__name__)

# A point is held if a jump lies within so many steps of the differences; failing that, within so many feature lengths.
NEAR_A_JUMP_IN_STEPS = 3
NEAR_A_JUMP = 1e-2
JUMP_CONTRAST = 10  # a change of this many times what the feature length predicts is a jump
SLSQP_ITERATIONS_AMONG_JUMPS = 15
SLSQP_ITERATIONS_AMONG_EVENTS = 40
# Where Newton's method fails on a lack of fit, it has mostly met a rival that the nodes lack, and they must catch up.
SLSQP_ITERATIONS_AMONG_FITS = 6
PRECISION_OF_WEIGHTS = 1e-11
SLIDING_ROUNDS = 12
LEAST_SLIDING_GAIN = 1e-11
MOST_SLSQP_COORDINATES = 1000  # with more, one of its iterations takes seconds
MOST_CONSTRAINED_COORDINATES = 120  # with more, and constraints on every point, it takes seconds in all


def by_newtons_method(task: DescentTask, design: DesignMeasure) -> tuple[DesignMeasure, bool] | None:
    """With nothing to finish what it cannot; and whether it has converged. None where it does not apply."""
    objective, every_point = task.objective, np.full(design.size, True)
    if objective.domain.features.jumps or objective.domain.features.events is not None:
        return None
    if newton.applies(objective, task.restrictions):
        return newton.descend(task, design, every_point)
    return minimax_newton.descend(task, design, every_point) if minimax_newton.applies(task) else None


def descend(task: DescentTask, design: DesignMeasure) -> DesignMeasure:
    """A design of no higher value, within the task's precision of a local optimum. Weights may be zero."""
    domain = task.objective.domain
    if isinstance(domain, Protocols):
        design = protocols.descend(task, domain, design, _descend_smoothly)
    else:
        design = _descend_by_any_method(task, design)
    # An error in the rows stops the points early, and the bound is off by the root of what is then left to gain. But
    # points that are held keep their rows, so their weights can be settled.
    precision = max(task.precision, PRECISION_OF_WEIGHTS)
    if newton.attainable_precision(task) > precision and newton.applies(task.objective, task.restrictions):
        design, _ = newton.descend(task, design, np.full(design.size, False), precision)
    return design


def _descend_smoothly(task: DescentTask, design: DesignMeasure) -> tuple[DesignMeasure, bool]:
    """For protocols, whose own moves finish what this cannot."""
    every_point = np.full(design.size, True)
    if newton.applies(task.objective, task.restrictions):
        design, converged = newton.descend(task, design, every_point)
        return (design, True) if converged else (newton.descend(task, design, ~every_point[: design.size])[0], False)
    if minimax_newton.applies(task):
        design, converged = minimax_newton.descend(task, design, every_point)
        if converged:
            return design, True
    return slsqp.descend(task, design, every_point[: design.size])


def _descend_by_any_method(task: DescentTask, design: DesignMeasure) -> DesignMeasure:
    objective, restrictions = task.objective, task.restrictions
    events = objective.domain.features.events
    points_move = not objective.domain.features.jumps
    if events is not None:
        design, converged = _descend_among_events(task, events, design)
        if converged:
            return design
        points_move = points_move and not sliding.held(task, events, design.points).any()
    if not points_move:
        design, converged = _descend_among_jumps(task, design)
        if converged:
            return design

    after_newton = SLSQP_ITERATIONS_AMONG_FITS if objective.traits.fits_a_rival else None
    iterations = None
    if newton.applies(objective, restrictions):
        design, converged = newton.descend(task, design, np.full(design.size, points_move))
        iterations = after_newton
        most = MOST_CONSTRAINED_COORDINATES if isinstance(objective.domain, ConstrainedBox) else MOST_SLSQP_COORDINATES
        is_too_large_for_slsqp = design.points.size > most
        if converged:
            return design
        if is_too_large_for_slsqp:
            return newton.descend(task, design, np.full(design.size, False))[0]
        logger.debug("polish: Newton's method did not converge; SLSQP takes over")
    elif points_move and minimax_newton.applies(task):
        design, converged = minimax_newton.descend(task, design, np.full(design.size, True))
        if converged:
            return design
        logger.debug("polish: Newton's method for a maximum did not converge; SLSQP takes over")
        iterations = after_newton
    design, converged = slsqp.descend(task, design, np.full(design.size, points_move), iterations)
    if not converged and points_move and isinstance(objective.domain, ConstrainedBox):
        logger.debug("polish: SLSQP stopped, as at a cusp or a step in the domain's edge; the weights go on alone")
        design, _ = slsqp.descend(task, design, np.full(design.size, False))
    if points_move and newton.applies(objective, restrictions):
        # Steps that are too low to count as jumps, as a floor makes them, stop both methods with the weights unsettled.
        design, _ = newton.descend(task, design, np.full(design.size, False))
    return design


def _descend_among_events(task: DescentTask, events: Events, design: DesignMeasure) -> tuple[DesignMeasure, bool]:
    """In turn, the points near an event slide along it, and the others and the weights descend."""
    converged = False
    for round_number in range(SLIDING_ROUNDS):
        design, gain = sliding.slid(task, events, design)
        if (round_number and gain < max(task.precision, LEAST_SLIDING_GAIN)) or task.deadline.poll_expired():
            break
        moving = ~sliding.held(task, events, design.points)
        if newton.applies(task.objective, task.restrictions):
            design, converged = newton.descend(task, design, moving)
        else:
            design, converged = slsqp.descend(task, design, moving, SLSQP_ITERATIONS_AMONG_EVENTS)
    return design, converged


def _descend_among_jumps(task: DescentTask, design: DesignMeasure) -> tuple[DesignMeasure, bool]:
    """A jump stops any gradient method, so the points beside one are held while the others move."""
    objective = task.objective
    nearest = NEAR_A_JUMP_IN_STEPS * objective.difference_step
    if not newton.applies(objective, task.restrictions):
        moving = ~_beside_jumps(objective, design.points, nearest)
        design, _ = slsqp.descend(task, design, moving, SLSQP_ITERATIONS_AMONG_JUMPS)
        return design, False
    design, converged = newton.descend(task, design, ~_beside_jumps(objective, design.points, nearest))
    were_moving = np.inf
    while not converged:  # each descent can end as one more point arrives at a jump
        moving = ~_beside_jumps(objective, design.points, NEAR_A_JUMP)
        if moving.sum() >= were_moving:
            break
        were_moving = moving.sum()
        design, converged = newton.descend(task, design, moving)
    return design, converged


def _beside_jumps(objective: Objective, points: Array, distance: float) -> Mask:
    """Which points have an event, or a jump in the model or in a constraint, within ``distance`` feature lengths."""
    domain = objective.domain
    steps = domain.axis_steps(points) * distance
    paths = domain.clip(points + np.array([-1, 0, 1])[:, None, None, None] * steps)  # (step, range, point, d)
    beside = objective.largest_changes(paths) > JUMP_CONTRAST * distance
    if domain.features.events is not None:
        beside |= np.abs(nearest_event(domain, domain.features.events, points)[1]) < distance
    if isinstance(domain, ConstrainedBox) and domain.constraints.switches.any():
        values, _ = domain.constraints.evaluate(paths.reshape(-1, domain.dimension))
        changes = np.abs(np.diff(values.reshape(*paths.shape[:3], -1), axis=0))
        beside |= (changes > JUMP_CONTRAST * distance).any(axis=(0, 1, 3))
    return beside
