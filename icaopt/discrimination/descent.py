"""From a start to the nearest minimum of a misfit within the rival's box, for many fits at once.

The steps are Levenberg and Marquardt's: s minimises gᵀs + sᵀ(H + λ·diag H)s/2 within the box, and the damping λ follows
how well that has foretold the gain. Far from a minimum H is the Gauss-Newton part. A rival fits badly by design, so
that converges only linearly, and the Hessian takes over.

SciPy's `least_squares` takes one fit at a time, and a search makes thousands.

Reference: Marquardt (1963), Journal of SIAM 11, 431-441.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Mask
from icaopt.discrimination.misfit import LEAST_EIGENVALUE, Local, Misfit

FIRST_DAMPING = 1e-4  # after an undamped step has failed
UNDAMPED = 1e-9  # with more, a small promise may be the damping's doing
HOPELESS_DAMPING = 1e14
RAISING = 20  # the damping's factor after a failure, ...
EASING = 0.2  # ... after a step that gains more than the following share of its promise, ...
FAIR_AGREEMENT = 0.4
RELEASING = 1e-3  # ... and after one that misses its promise by less than this share:
CLOSE_AGREEMENT = 0.1
ROUNDING_ERRORS = 4  # a rise by less than so many times the sum's own error is none

# ---- The stages of a whole descent
ROUGH_TOLERANCE = 1e-2
ROUGH_STEPS = 30
NEWTON_STEPS = 200


class Stage(NamedTuple):
    movable: Mask  # (parameter,)
    steps: int
    tolerance: float  # a step that promises less than this share of the sum is the last
    uses_the_hessian: bool


class Descended(NamedTuple):
    end: Local
    has_converged: Mask  # (fit,)


def to_a_minimum(misfit: Misfit, start: Local, tolerance: float, steps: int = NEWTON_STEPS) -> Descended:
    box = misfit.distance.function.box
    movable = box.lower < box.upper
    near, _ = descend(misfit, start, Stage(movable, min(ROUGH_STEPS, steps), ROUGH_TOLERANCE, uses_the_hessian=False))
    return descend(misfit, near, Stage(movable, steps, tolerance, uses_the_hessian=True))


def descend(misfit: Misfit, start: Local, stage: Stage) -> Descended:
    box = misfit.distance.function.box
    end = Local(*(part.copy() for part in start))
    going = np.flatnonzero(np.isfinite(start.value) & stage.movable.any())
    here, damping = start.take(going), np.zeros(len(going))
    misfit = misfit if len(going) == misfit.size else misfit.take(going)
    for _ in range(stage.steps):
        if not going.size:
            break
        free = stage.movable & ~_is_pressed_on_the_box(here, box.lower, box.upper)
        curvature = misfit.hessian(here, free) if stage.uses_the_hessian else here.gauss_newton
        beta, promise = _step(here, curvature, damping, free, box.lower, box.upper)
        trial = misfit.at(beta)

        resolution = misfit.resolution(here)
        rounding = ROUNDING_ERRORS * resolution * (np.sqrt(here.value) + resolution)
        gain = here.value - trial.value
        is_taken = gain >= -rounding
        is_slight = promise <= stage.tolerance * here.value + rounding
        is_done = (is_slight & ((damping <= UNDAMPED) | ~is_taken)) | (damping > HOPELESS_DAMPING)

        here = trial if is_taken.all() else Local(*map(_either, [is_taken] * len(here), trial, here))
        damping = _next_damping(damping, is_taken, np.where(promise > rounding, gain / promise, 1))
        for whole, part in zip(end, here, strict=True):
            whole[going] = part
        if is_done.any():
            rest = np.flatnonzero(~is_done)
            going, here, damping, misfit = going[rest], here.take(rest), damping[rest], misfit.take(rest)
    has_converged = np.ones(len(end.value), bool)
    has_converged[going] = False
    return Descended(end, has_converged)


def _is_pressed_on_the_box(here: Local, lower: Array, upper: Array) -> Mask:
    """(fit, parameter)."""
    return ((here.beta <= lower) & (here.gradient >= 0)) | ((here.beta >= upper) & (here.gradient <= 0))


def _either(is_first: Mask, first: Array, second: Array) -> Array:
    return np.where(is_first.reshape(-1, *[1] * (first.ndim - 1)), first, second)


def _next_damping(damping: Array, is_taken: Mask, agreement: Array) -> Array:
    factor = np.where(agreement > FAIR_AGREEMENT, EASING, 1)
    factor = np.where(np.abs(agreement - 1) < CLOSE_AGREEMENT, RELEASING, factor)
    return np.where(is_taken, factor * damping, np.where(damping > 0, RAISING * damping + UNDAMPED, FIRST_DAMPING))


def _step(here: Local, curvature: Array, damping: Array, free: Mask, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Where the step ends, and what it promises. A parameter that meets the box stays there, and the rest go on."""
    count = here.beta.shape[1]
    identity = np.eye(count)
    units = np.sqrt(np.einsum("fii->fi", curvature) + TINY)
    hessian, gradient = curvature / units[:, :, None] / units[:, None], here.gradient / units
    damped = hessian + (damping + LEAST_EIGENVALUE)[:, None, None] * identity
    least, most = (lower - here.beta) * units, (upper - here.beta) * units

    step = np.zeros_like(gradient)
    for _ in range(count):
        slope = (gradient + (damped @ step[:, :, None])[:, :, 0]) * free
        on_free = np.where(free[:, :, None] & free[:, None], damped, identity)
        onward = np.linalg.solve(on_free, -slope[:, :, None])[:, :, 0]
        limits = np.where(onward > 0, most, least)
        shares = np.where(onward != 0, (limits - step) / onward, np.inf)  # of the way on, at which each meets the box
        first = shares.min(axis=1, keepdims=True)
        meets = (shares == first) & (first < 1)
        step = np.where(meets, limits, step + np.minimum(first, 1) * onward)
        if not meets.any():
            break
        free = free & ~meets & (first < 1)

    promise = -np.einsum("fi,fi->f", step, gradient + (hessian @ step[:, :, None])[:, :, 0] / 2)
    inside = np.clip(here.beta + step / units, lower, upper)
    return np.where(
        step == 0, here.beta, np.where(step <= least, lower, np.where(step >= most, upper, inside))
    ), promise
