"""Takes many points uphill to their local maxima at once, by Newton steps from finite differences."""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from icaopt.inputs import Array, Index
from icaopt.region import Region

Climbers = Callable[[Array, Index], Array]  # (climber, trial, d) and the climbers' numbers -> (climber, trial)

STRIDES = np.array([4, 1, 0.4, 0.1, 0.02, 0.002])  # multiples of a Newton step, all tried in one batch


class Stencil:
    """Trial points around each of ``points``, all within the bounds, from which to fit a quadratic.

    In order: a centre, a step up each range, a step down each, a step along each pair, and the point itself.
    """

    def __init__(self, region: Region, points: Array, step: float | Array) -> None:
        axes, lower, upper = region.ranges, region.lower, region.upper
        self.reach, self.trials = np.zeros_like(points), points[:, None]
        if axes.size:
            reach = np.maximum(step * region.length(points), 8 * np.spacing(np.abs(points)))
            self.reach = np.minimum(reach, (upper - lower) / 2) * region.continuous
            centre = np.minimum(np.maximum(points, lower + self.reach), upper - self.reach)
            offsets = _offsets(len(axes))[0]
            trials = np.repeat(centre[:, None], len(offsets), axis=1)
            trials[:, :, axes] += offsets * self.reach[:, None, axes]
            trials[:, -1] = points
            self.trials = np.minimum(np.maximum(trials, lower), upper)
        self.shift = (points - self.trials[:, 0])[:, axes] / self.reach[:, axes]

    def quadratic(self, heights: Array) -> tuple[Array, Array]:
        """The gradients at the points and the Hessians, in units of the step, from the heights at the trials."""
        n = self.shift.shape[1]
        middle, up, down = heights[:, :1], heights[:, 1 : n + 1], heights[:, n + 1 : 2 * n + 1]
        hessian = (up + down - 2 * middle)[..., None] * np.eye(n)
        if n > 1:
            _, first, second = _offsets(n)
            mixed = heights[:, 2 * n + 1 : -1] - up[:, first] - up[:, second] + middle
            hessian[:, first, second] = hessian[:, second, first] = mixed
        return (up - down) / 2 + (hessian @ self.shift[..., None])[..., 0], hessian


def climb(function: Climbers, region: Region, starts: Array, step: float = 1e-4) -> tuple[Array, Array]:
    """The summits and their heights. ``step`` is in feature lengths. Discrete coordinates stay as they are."""
    points, live = starts.copy(), np.arange(len(starts))
    if not region.continuous.any() or not live.size:
        return points, function(points[:, None], live)[:, 0] if live.size else np.empty(0)
    values, care = np.full(len(points), -np.inf), np.ones(len(points))
    for _ in range(60):
        values[live], moves, hoped, held = _newton_moves(function, region, points[live], live, step, care[live, None])
        least = 1e-2 * step**2 * np.maximum(np.abs(values[live]), 1)
        moving = hoped > least / 100
        live, moves, hoped, held, least = (part[moving] for part in (live, moves, hoped, held, least))
        if not live.size:
            break
        trials = points[live, None] + STRIDES[:, None] * moves[:, None]
        trials = region.allowed(_on_edges(region, np.minimum(np.maximum(trials, region.lower), region.upper), held))
        heights = function(trials, live)
        best = (np.arange(len(live)), heights.argmax(axis=1))
        gain = heights[best] - values[live]
        points[live[gain > 0]], values[live[gain > 0]] = trials[best][gain > 0], heights[best][gain > 0]
        # A step that gains next to none of what it hoped for has met a jump or a cusp; finer ones close in on it.
        blocked = (gain < 1e-3 * hoped) & (hoped > 100 * least) & (care[live] > 1e-5)
        care[live[blocked]] /= 100
        live = live[(gain > least) | blocked]
        if not live.size:
            break
    return points, values


def _on_edges(region: Region, trials: Array, held: Array) -> Array:
    """Trials put back on the edges that hold their climbers: a step leaves one that is hollow, or meets a bound."""
    if region.constraints is None or not held.any():
        return trials
    flat, edges = trials.reshape(-1, region.dimension), np.repeat(held > 0, trials.shape[1], axis=0)
    return region.constraints.project(flat, region.lower, region.upper, region.continuous, edges)[0].reshape(
        trials.shape
    )


def _newton_moves(
    function: Climbers, region: Region, points: Array, who: Index, step: float, care: Array
) -> tuple[Array, ...]:
    """The heights, the steps, the gains that they promise, and the constraints' multipliers.

    The steps are Newton's, turned uphill, kept along the region's edge and limited.
    """
    axes, lower, upper = region.ranges, region.lower, region.upper
    stencil = Stencil(region, points, step * care)
    heights, reach = function(stencil.trials, who), stencil.reach
    slope, hessian = stencil.quadratic(np.where(np.isfinite(heights).all(axis=1, keepdims=True), heights, 0))
    # The outward direction of each bound that is touched. A projection can leave a point a hair inside one.
    hair = 0 if region.constraints is None else 1e-8 * region.length(points)
    sides = ((points >= upper - hair) * 1.0 - (points <= lower + hair))[:, axes]
    if region.constraints is None:
        free, pulls = (slope * sides <= 0)[..., None] * np.eye(len(axes)), points[:, :0]
    else:
        free, pulls = _along_constraints(region, points, slope, sides, reach)
        excess = np.nan_to_num(region.constraints.evaluate(stencil.trials.reshape(-1, region.dimension))[0], posinf=0)
        hessian = hessian - stencil.quadratic((excess.reshape(*heights.shape, -1) * pulls[:, None]).sum(axis=2))[1]
    curvature, directions = np.linalg.eigh(free @ hessian @ free)
    along = (slope[:, None] @ free @ directions)[:, 0]
    newton = along / np.maximum(np.abs(curvature), np.abs(along) * (4 * step) + 1e-300)  # care/4 lengths at most
    moves = np.zeros_like(points)
    moves[:, axes] = (free @ directions @ newton[..., None])[..., 0] * reach[:, axes]
    return heights[:, -1], moves, (along * newton).sum(axis=1), pulls


def _along_constraints(region: Region, points: Array, slope: Array, sides: Array, reach: Array) -> tuple[Array, Array]:
    """Projections onto the directions that the binding constraints leave free, and those constraints' multipliers."""
    from scipy.optimize import nnls

    assert region.constraints is not None
    equal, (values, normals) = region.constraints.equal, region.constraints.evaluate(points)
    normals = np.nan_to_num(normals * reach[:, None], posinf=0, neginf=0)[..., region.continuous]
    count, eye = len(equal), np.eye(slope.shape[1])
    touched = normals * (values > -1e-9)[..., None]
    rows = np.concatenate([touched, -normals * equal[:, None], sides[..., None] * eye], axis=1)  # (point, row, axis)
    sizes = np.linalg.norm(rows, axis=2) + 1e-300
    rows, pulls = rows / sizes[..., None], np.zeros(sizes.shape)
    for i in np.flatnonzero(rows.any(axis=(1, 2))):
        pulls[i] = nnls(rows[i].T, slope[i], maxiter=50 * rows.shape[1])[0] / sizes[i]
    binding = rows * ((pulls > 0) | np.pad(equal, (0, rows.shape[1] - count)))[..., None]
    return eye - np.linalg.pinv(binding, 1e-9) @ binding, pulls[:, :count] - pulls[:, count : 2 * count]


@cache
def _offsets(n: int) -> tuple[Array, Index, Index]:
    """A stencil's steps, and the two axes of each pair."""
    first, second = np.array(list(combinations(range(n), 2)), int).reshape(-1, 2).T
    eye, zero = np.eye(n), np.zeros((1, n))
    return np.concatenate([zero, eye, -eye, eye[first] + eye[second], zero]), first, second
