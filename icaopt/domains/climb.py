"""Takes many points uphill to their local maxima at once, by Newton steps from finite differences.

A stencil of trial points gives the gradient g and the Hessian H. Both are projected onto the directions that the
bounds and the binding constraints leave free; with constraints, H is that of the Lagrangian. Along each eigenvector
of H the step is g/|λ|, which is Newton's where the function is concave and still leads uphill where it is not.
Several multiples of that step are tried in one batch.

Reference: Nocedal and Wright (2006), Numerical Optimization, on Hessian modification and active sets.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Index
from icaopt.domains.base import Domain
from icaopt.domains.kinds import ConstrainedBox
from icaopt.kernels import stencils
from icaopt.tolerances import validity

Heights = Callable[[Array, Index], Array]  # (climber, trial, d) and the climbers' numbers -> (climber, trial)

STRIDES = np.array([4, 1, 0.4, 0.1, 0.02, 0.002])  # multiples of a Newton step, all tried in one batch
STEPS_PER_LENGTH = 4  # a Newton step is at most a quarter of a feature length
LEAST_SPACINGS = 8  # a finite difference spans at least this many neighbouring floats
PROMISE_MARGIN = 100  # a step is tried if it promises a hundredth of a gain that counts; see also BLOCKED_SHARE
# A step that promised a hundred times a gain that counts, and gains less than this share of its promise, has met a
# jump or a cusp. The stencil then shrinks by the factor, down to the least zoom, to close in on it.
BLOCKED_SHARE = 1e-3
ZOOM_FACTOR = 100
LEAST_ZOOM = 1e-5
TOUCHING_BOUND = 1e-8  # feature lengths; a projection can leave a point this far inside a bound
TOUCHING_CONSTRAINT = 1e-9  # as a share of the ranges
DEPENDENT_NORMALS = 1e-9  # a smaller singular value of the binding constraints' unit normals counts as zero
NNLS_ITERATIONS_PER_ROW = 50


def difference_step(lengths: Array, points: Array) -> Array:
    """Steps of these ``lengths``, or longer where they would be lost in the rounding of the points."""
    return np.maximum(lengths, LEAST_SPACINGS * np.spacing(np.abs(points)))


def stencil_step(relative_error: float) -> float:
    """For second differences of a function with this error, in feature lengths. The best is about its fourth root."""
    return max(validity.CLIMB_STEP, relative_error ** (1 / 4) / 3)


class Stencil:
    """Trial points around each of ``points``, all within the bounds, from which to fit a quadratic.

    In order: a centre, a step up each range, a step down each, a step along each pair, and the point itself.
    ``step`` is in feature lengths.
    """

    def __init__(self, domain: Domain, points: Array, step: float | Array) -> None:
        lengths = step * domain.length_scale(points)
        placed = stencils.placed(points, lengths, domain.lower, domain.upper, domain.ranges, LEAST_SPACINGS)
        self.steps = placed[0]  # (point, d), in the user's units
        self.trials = placed[1]  # (point, trial, d)
        self._off_centre = placed[2][0]
        self.room_below = placed[2][1]  # (point, range): from each point to its bound, in steps
        self.room_above = placed[2][2]

    @classmethod
    def of_free_coordinates(cls, domain: Domain, points: Array, step: float | Array) -> "Stencil":
        """With steps of 0 for those that the domain holds."""
        self, held = cls(domain, points, step), domain.held(points, step)
        if held is not None and held.any():
            self.steps[held] = 0
            self.trials = np.where(held[:, None], points[:, None], self.trials)
        return self

    def quadratic(self, heights: Array) -> tuple[Array, Array]:
        """The gradients at the points and the Hessians, in units of the step, from the heights at the trials.

        The heights of several functions, and then their derivatives, lie along a last axis.
        """
        return stencils.fitted(heights, self._off_centre)


class _Steps(NamedTuple):
    heights: Array  # (climber,): where they stand
    moves: Array  # (climber, d)
    promised: Array  # (climber,): the gain to first order
    multipliers: Array  # (climber, constraint)


def climb(function: Heights, domain: Domain, starts: Array, step: float = validity.CLIMB_STEP) -> tuple[Array, Array]:
    """The local maxima and their heights. ``step`` is in feature lengths. Discrete coordinates stay as they are."""
    points = starts.copy()
    active = np.arange(len(starts))
    if not active.size:
        return points, np.empty(0)
    if domain.is_finite:
        return points, function(points[:, None], active)[:, 0]
    values = np.full(len(points), -np.inf)
    zoom = np.ones(len(points))
    for _ in range(validity.MAX_CLIMB_STEPS):
        steps = _newton_steps(function, domain, points[active], active, step, zoom[active, None])
        values[active] = steps.heights
        least_gain = validity.CLIMB_GAIN * step**2 * np.maximum(np.abs(steps.heights), 1)
        worth_trying = steps.promised > least_gain / PROMISE_MARGIN
        active = active[worth_trying]
        if not active.size:
            break
        least_gain, promised = least_gain[worth_trying], steps.promised[worth_trying]

        trials = domain.clip(points[active, None] + STRIDES[:, None] * steps.moves[worth_trying, None])
        trials = domain.project(_kept_on_edges(domain, trials, steps.multipliers[worth_trying]))
        heights = function(trials, active)
        best = (np.arange(len(active)), heights.argmax(axis=1))
        gain = heights[best] - values[active]
        rose = gain > 0
        points[active[rose]] = trials[best][rose]
        values[active[rose]] = heights[best][rose]

        fell_short = (gain < BLOCKED_SHARE * promised) & (promised > PROMISE_MARGIN * least_gain)
        blocked = fell_short & (zoom[active] > LEAST_ZOOM)
        zoom[active[blocked]] /= ZOOM_FACTOR
        active = active[(gain > least_gain) | blocked]
        if not active.size:
            break
    return points, values


def climb_on(function: Callable[[Array], Array], domain: Domain, starts: Array, step: float) -> tuple[Array, Array]:
    """`climb`, where all climb the same function of (point, d)."""

    def heights(trials: Array, _: Index) -> Array:
        return function(trials.reshape(-1, domain.dimension)).reshape(trials.shape[:2])

    return climb(heights, domain, starts, step)


def _kept_on_edges(domain: Domain, trials: Array, multipliers: Array) -> Array:
    """Trials put back on the edges that hold their climbers: a step leaves one that is hollow, or meets a bound."""
    if not isinstance(domain, ConstrainedBox) or not multipliers.any():
        return trials
    flat = trials.reshape(-1, domain.dimension)
    edges = np.repeat(multipliers > 0, trials.shape[1], axis=0)
    moved, _ = domain.constraints.project(flat, domain.lower, domain.upper, domain.continuous, edges)
    return moved.reshape(trials.shape)


def _newton_steps(
    function: Heights, domain: Domain, points: Array, climbers: Index, step: float, zoom: Array
) -> _Steps:
    axes = domain.ranges
    stencil = Stencil.of_free_coordinates(domain, points, step * zoom)
    heights = function(stencil.trials, climbers)
    defined = np.isfinite(heights).all(axis=1, keepdims=True)
    gradient, hessian = stencil.quadratic(np.where(defined, heights, 0))

    if isinstance(domain, ConstrainedBox):
        projector, multipliers = free_directions(domain, points, gradient, stencil.steps)
        excess, _ = domain.constraints.evaluate(stencil.trials.reshape(-1, domain.dimension))
        excess = np.nan_to_num(excess, posinf=0).reshape(*heights.shape, -1)
        hessian = hessian - stencil.quadratic((excess * multipliers[:, None]).sum(axis=2))[1]
    else:
        is_free = np.where(gradient > 0, stencil.room_above, stencil.room_below) > 0
        projector = (is_free | (gradient == 0))[..., None] * np.eye(len(axes))
        multipliers = points[:, :0]

    if len(axes) == 1:
        curvatures, directions = hessian[:, 0], projector
    else:
        curvatures, directions = np.linalg.eigh(projector @ hessian @ projector)
        directions = projector @ directions
    slopes = (gradient[:, None] @ directions)[:, 0]
    least_curvatures = np.abs(slopes) * (STEPS_PER_LENGTH * step) + TINY  # these limit the step
    distances = slopes / np.maximum(np.abs(curvatures), least_curvatures)
    moves = stencil.steps.copy()  # they are 0 on the other axes
    moves[:, axes] *= (directions @ distances[..., None])[..., 0]
    return _Steps(heights[:, -1], moves, np.vecdot(slopes, distances), multipliers)


def _outward(domain: Domain, points: Array, within: Array) -> Array:
    """(point, range): +1 at an upper bound, −1 at a lower one, and 0 between."""
    at_upper = (points >= domain.upper - within).astype(float)
    at_lower = points <= domain.lower + within
    return (at_upper - at_lower)[:, domain.ranges]


def free_directions(domain: ConstrainedBox, points: Array, gradient: Array, units: Array) -> tuple[Array, Array]:
    """Projectors onto the directions that the binding constraints leave free, and the constraints' multipliers.

    The multipliers are the non-negative least-squares fit of the gradient by the outward normals of all that is
    touched. What has a positive one binds. An equality has a normal on both sides, and always binds. An ingredient
    that cannot be added is as at an upper bound.
    """
    from scipy.optimize import nnls

    equal = domain.constraints.equal
    count, eye = len(equal), np.eye(gradient.shape[1])
    values, normals = domain.constraints.evaluate(points)
    normals = np.nan_to_num(normals * units[:, None], posinf=0, neginf=0)[..., domain.continuous]
    touched = normals * (values > -TOUCHING_CONSTRAINT)[..., None]
    near = TOUCHING_BOUND * domain.length_scale(points)
    outward = _outward(domain, points, near)
    parts = [touched, -normals * equal[:, None], outward[..., None] * eye]
    if domain.constraints.ingredients.counted.any():
        is_barred = points >= domain.constraints.ingredients.ceilings(points, domain.upper) - near
        parts.append(is_barred[:, domain.ranges, None] * eye)
    rows = np.concatenate(parts, axis=1)  # (point, row, axis)
    norms = np.linalg.norm(rows, axis=2) + TINY
    rows = rows / norms[..., None]
    multipliers = np.zeros(norms.shape)
    for i in np.flatnonzero(rows.any(axis=(1, 2))):
        multipliers[i] = nnls(rows[i].T, gradient[i], maxiter=NNLS_ITERATIONS_PER_ROW * rows.shape[1])[0] / norms[i]
    binds = (multipliers > 0) | np.pad(equal, (0, rows.shape[1] - count))
    binding = rows * binds[..., None]
    projector = eye - np.linalg.pinv(binding, DEPENDENT_NORMALS) @ binding
    return projector, multipliers[:, :count] - multipliers[:, count : 2 * count]
