"""From a start to the nearest minimum of a misfit within the rival's box, for many fits at once.

Each step minimises gᵀs + sᵀHs/2 within the box and a trust region, whose radius follows how well that has foretold the
gain. Far from a minimum H is the Gauss-Newton part. A rival fits badly by design, so that converges only linearly, and
the Hessian takes over.

Parameters that stand in for each other make a narrow, curved valley, which any straight step leaves. So a step that
gains too little is corrected before it is judged: the linear parameters are fitted again at its end.

SciPy's `least_squares` takes one fit at a time, and a search makes thousands.

Reference: Golub and Pereyra (1973), SIAM Journal on Numerical Analysis 10, 413-432, for fitting the linear parameters.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Mask
from icaopt.discrimination.misfit import LEAST_EIGENVALUE, Local, Misfit

# The radius is in units of the change that each parameter makes to the rival's predictions.
SHRINKING = 4  # it becomes the step's length over this, if the step gains less than this share of its promise:
POOR_AGREEMENT = 0.2
GROWTH = 3  # ... and at least this many times the length, if it gains more than this share; else the step is corrected:
GOOD_AGREEMENT = 0.6
NOTHING_LEFT = 1e-22  # a step that promises less than this share of the sum is not taken
ROUNDING_ERRORS = 4  # a rise by less than so many times the sum's own error is none

# ---- The stages of a whole descent
FIRST_RADIUS = 3.0
LINEAR_STEPS = 2
ROUGH_TOLERANCE = 1e-2
ROUGH_STEPS = 30
NEWTON_STEPS = 200


class Stage(NamedTuple):
    movable: Mask  # (parameter,)
    steps: int
    tolerance: float  # a step that promises less than this share of the sum is the last
    uses_the_hessian: bool
    corrects: bool = True
    first_radius: float = np.inf  # in roots of the sum; a short one keeps a descent within the basin that it starts in


class Descended(NamedTuple):
    end: Local
    has_converged: Mask  # (fit,)


class _Step(NamedTuple):
    end: Array  # (fit, parameter): β
    promise: Array  # (fit,): the gain, by the quadratic model
    moves: Array  # (fit, parameter): their sizes, in the radius's units


def to_a_minimum(misfit: Misfit, start: Local, tolerance: float, steps: int = NEWTON_STEPS) -> Descended:
    movable = misfit.distance.movable
    if misfit.distance.is_linear:  # the first step ends at the minimum
        near, has_converged = descend(misfit, start, Stage(movable, LINEAR_STEPS, 0.0, uses_the_hessian=False))
        if has_converged.all():
            return Descended(near, has_converged)
    else:
        rough = Stage(movable, min(ROUGH_STEPS, steps), ROUGH_TOLERANCE, False, first_radius=FIRST_RADIUS)
        near, _ = descend(misfit, start, rough)
    return descend(misfit, near, Stage(movable, steps, tolerance, uses_the_hessian=True, first_radius=FIRST_RADIUS))


def descend(misfit: Misfit, start: Local, stage: Stage) -> Descended:
    end = Local(*(part.copy() for part in start))
    going = np.flatnonzero(np.isfinite(start.value) & stage.movable.any())
    here, radius = start.take(going), stage.first_radius * np.sqrt(start.value[going] + TINY)
    misfit = misfit if len(going) == misfit.size else misfit.take(going)
    for _ in range(stage.steps):
        if not going.size:
            break
        free = stage.movable & _can_descend(misfit, here)
        curvature = misfit.hessian(here, free) if stage.uses_the_hessian else here.gauss_newton
        step = _step(misfit, here, curvature, free, radius)
        resolution = misfit.resolution(here)
        rounding = ROUNDING_ERRORS * resolution * (np.sqrt(here.value) + resolution)

        if (step.promise <= NOTHING_LEFT * here.value).all():
            going = going[:0]
            break

        trial = misfit.at(step.end)
        falls_short = here.value - trial.value < GOOD_AGREEMENT * step.promise - rounding
        if stage.corrects and falls_short.any():
            _correct(misfit, trial, step, falls_short)
        gain, length = here.value - trial.value, step.moves.max(axis=1)
        is_taken = gain >= -rounding
        is_slight = step.promise <= stage.tolerance * here.value + rounding
        is_done = is_slight & ((length < radius) | ~is_taken | (step.promise <= rounding))

        here = trial if is_taken.all() else Local(*map(_either, [is_taken] * len(here), trial, here))
        radius = np.where(gain > GOOD_AGREEMENT * step.promise, np.maximum(radius, GROWTH * length), radius)
        radius = np.where(gain > POOR_AGREEMENT * step.promise, radius, length / SHRINKING)
        for whole, part in zip(end, here, strict=True):
            whole[going] = part
        if is_done.any():
            rest = np.flatnonzero(~is_done)
            going, here, radius, misfit = going[rest], here.take(rest), radius[rest], misfit.take(rest)
    has_converged = np.ones(len(end.value), bool)
    has_converged[going] = False
    return Descended(end, has_converged)


def _can_descend(misfit: Misfit, here: Local) -> Mask:
    """(fit, parameter): those that are not pressed against the box."""
    box = misfit.distance.function.box
    return ((here.beta > box.lower) | (here.gradient < 0)) & ((here.beta < box.upper) | (here.gradient > 0))


def _correct(misfit: Misfit, trial: Local, step: _Step, chosen: Mask) -> None:
    """In place. Without linear parameters, all are fitted again but the one that has moved most."""
    members, linear = np.flatnonzero(chosen & np.isfinite(trial.value)), misfit.distance.linear
    misfit, before, moves = misfit.take(members), trial.take(members), step.moves[members]
    refitted = linear if linear.any() else moves < moves.max(axis=1, keepdims=True)
    free = refitted & _can_descend(misfit, before)
    if free.any():
        after = misfit.at(_step(misfit, before, before.gauss_newton, free, np.full(len(members), np.inf)).end)
        is_lower = after.value < before.value
        for whole, part in zip(trial, after, strict=True):
            whole[members[is_lower]] = part[is_lower]


def _either(is_first: Mask, first: Array, second: Array) -> Array:
    return np.where(is_first.reshape(-1, *[1] * (first.ndim - 1)), first, second)


def _step(misfit: Misfit, here: Local, curvature: Array, free: Mask, radius: Array) -> _Step:
    """A parameter that meets the box or the radius stays there, and the rest go on."""
    box, count = misfit.distance.function.box, here.beta.shape[1]
    identity = np.eye(count)
    units = np.sqrt(np.einsum("fii->fi", curvature) + TINY)
    hessian = curvature / units[:, :, None] / units[:, None] + LEAST_EIGENVALUE * identity
    gradient = here.gradient / units
    to_lower, to_upper = (box.lower - here.beta) * units, (box.upper - here.beta) * units
    least, most = np.maximum(to_lower, -radius[:, None]), np.minimum(to_upper, radius[:, None])

    step, slope = np.zeros_like(gradient), gradient
    for _ in range(count):
        on_free = np.where(free[:, :, None] & free[:, None], hessian, identity)
        onward = np.linalg.solve(on_free, np.where(free, -slope, 0)[:, :, None])[:, :, 0]
        limits = np.where(onward > 0, most, least)
        shares = np.where(onward != 0, (limits - step) / onward, np.inf)  # of the way on, at which each meets its limit
        first = shares.min(axis=1, keepdims=True)
        meets = (shares == first) & (first < 1)
        step = np.where(meets, limits, step + np.minimum(first, 1) * onward)
        slope = gradient + (hessian @ step[:, :, None])[:, :, 0]
        if not meets.any():
            break
        free = free & ~meets & (first < 1)

    end = np.clip(here.beta + step / units, box.lower, box.upper)
    end = np.where(
        (step < 0) & (step <= to_lower), box.lower, np.where((step > 0) & (step >= to_upper), box.upper, end)
    )
    return _Step(end, -np.einsum("fi,fi->f", step, gradient + slope) / 2, np.abs(step))
