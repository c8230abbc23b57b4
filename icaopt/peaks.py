"""The local maxima of a batch function over a region: a scan, sweeps along each axis, and Newton climbs."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from icaopt.inputs import Array, Index, Mask
from icaopt.region import Region

Function = Callable[[Array], Array]  # (point, d) -> (point,)
Climbers = Callable[[Array, Index], Array]  # (climber, trial, d) and the climbers' numbers -> (climber, trial)

STRIDES = np.array([4, 1, 0.4, 0.1, 0.02, 0.002])  # multiples of a Newton step, all tried at once


class Peaks(NamedTuple):
    """Distinct local maxima, highest first."""

    points: Array  # (peak, d)
    values: Array  # (peak,)


def find_peaks(
    function: Function,
    region: Region,
    seeds: Array,
    budget: int,
    most: int = 48,
    step: float = 1e-4,
    sweep: bool = True,
    scout: Function | None = None,
) -> Peaks:
    """Scan about ``budget`` points, then climb from the ``most`` best of their peaks and from ``seeds``.

    A finite region is scanned point by point, whatever the budget. ``step`` is that of the finite differences,
    in feature lengths. ``sweep`` adds scattered starts, and searches along whole lines through each start.
    ``scout`` is a cheaper likeness of the function, used only to choose where to climb.
    """
    grid, shape = region.grid(budget, whole=True)
    scout = function if scout is None or len(grid) >= region.size else scout
    values = scout(grid)
    summits = np.arange(len(grid))
    if shape is not None:
        summits = np.flatnonzero(grid_summits(values.reshape(shape), range(len(shape))))
    summits = summits[_highest(values[summits], most)]
    if len(grid) >= region.size:
        return Peaks(grid[summits], values[summits])
    points = np.concatenate([seeds, grid[summits]])
    varying = np.count_nonzero(region.lower < region.upper)
    if sweep and varying > 2 and shape is not None:
        scattered = region.spread(budget // 2)
        points = np.concatenate([points, scattered[_highest(scout(scattered), most // 2)]])
    if sweep and (varying > 1 or not region.continuous.any()):
        points = np.unique(np.concatenate([points, _sweep(scout, region, points, budget)]), axis=0)

    def together(trials: Array, _: Index) -> Array:
        return function(trials.reshape(-1, region.dimension)).reshape(trials.shape[:2])

    return distinct(*climb(together, region, points, step), region)


def _highest(values: Array, count: int) -> Index:
    some = np.argpartition(-values, count)[:count] if len(values) > 4 * count else np.arange(len(values))
    return some[np.argsort(-values[some], kind="stable")[:count]]


def grid_summits(values: Array, axes: Iterable[int]) -> Mask:
    """Entries that no neighbour along ``axes`` exceeds. A plateau counts once."""
    summit = np.ones(values.shape, bool)
    for axis in axes:
        height, mark = values.swapaxes(axis, 0), summit.swapaxes(axis, 0)
        rising = height[1:] > height[:-1]
        mark[1:] &= rising
        mark[:-1] &= ~rising
    return summit


def _sweep(function: Function, region: Region, starts: Array, budget: int) -> Array:
    """Move each point to the best place on a line through it, axis by axis, until none moves."""
    points, values = starts.copy(), function(starts)
    count = int(np.clip(budget // (len(points) * region.dimension), 5, 257)) | 1
    live = np.arange(len(points))
    for _ in range(2 + region.dimension // 2):
        moved = np.zeros(len(points), bool)
        for axis in np.flatnonzero(region.lower < region.upper).tolist():
            line = region.line(axis, count if region.continuous[axis] else budget)
            trials = np.repeat(points[live, None], len(line), axis=1)
            trials[:, :, axis] = line
            heights = function(trials.reshape(-1, region.dimension)).reshape(len(live), -1)
            better = heights.max(axis=1) > values[live]
            points[live[better], axis] = line[heights.argmax(axis=1)[better]]
            values[live[better]] = heights.max(axis=1)[better]
            moved[live[better]] = True
        live = np.flatnonzero(moved)
        if not live.size:
            break
    return points


def climb(function: Climbers, region: Region, starts: Array, step: float = 1e-4) -> tuple[Array, Array]:
    """Take every start uphill to a local maximum, all in one batch. Discrete coordinates stay as they are."""
    points, live = starts.copy(), np.arange(len(starts))
    values = function(points[:, None], live)[:, 0]
    live = live[np.isfinite(values) & region.continuous.any()]
    for _ in range(60):
        if not live.size:
            break
        moves = _newton_moves(function, region, points[live], live, step)
        trials = np.clip(points[live, None] + STRIDES[:, None] * moves[:, None], region.lower, region.upper)
        heights = function(trials, live)
        best = (np.arange(len(live)), heights.argmax(axis=1))
        gain = heights[best] - values[live]
        points[live[gain > 0]], values[live[gain > 0]] = trials[best][gain > 0], heights[best][gain > 0]
        live = live[gain > 1e-2 * step**2 * np.maximum(np.abs(values[live]), 1)]
    return points, values


def _newton_moves(function: Climbers, region: Region, points: Array, who: Index, step: float) -> Array:
    """Newton steps from finite differences, turned uphill, held at the bounds and limited in length."""
    axes = np.flatnonzero(region.continuous)
    n, length = len(axes), region.length(points)
    reach = np.minimum(np.maximum(step * length, 8 * np.spacing(np.abs(points))), (region.upper - region.lower) / 2)
    reach[:, ~region.continuous] = 0
    centre = np.clip(points, region.lower + reach, region.upper - reach)
    offsets, first, second = _stencil(n)
    trials = np.repeat(centre[:, None], len(offsets), axis=1)
    trials[:, :, axes] += offsets * reach[:, None, axes]
    heights = function(np.clip(trials, region.lower, region.upper), who)
    middle, up, down = heights[:, :1], heights[:, 1 : n + 1], heights[:, n + 1 : 2 * n + 1]
    # In units of the stencil's own step.
    hessian = np.zeros((len(points), n, n))
    hessian[:, np.arange(n), np.arange(n)] = up + down - 2 * middle
    mixed = heights[:, 2 * n + 1 :] - up[:, first] - up[:, second] + middle
    hessian[:, first, second] = hessian[:, second, first] = mixed
    slope = (up - down) / 2 + np.einsum("cij,cj->ci", hessian, (points - centre)[:, axes] / reach[:, axes])
    held = np.where(slope > 0, (points >= region.upper)[:, axes], (points <= region.lower)[:, axes])
    held |= ~np.isfinite(heights).all(axis=1, keepdims=True)
    slope[held] = 0
    hessian[held[:, :, None] | held[:, None, :]] = 0
    curvature, directions = np.linalg.eigh(hessian)
    along = np.einsum("cij,ci->cj", directions, slope)
    along /= np.maximum(np.abs(curvature), np.abs(along) * (4 * step) + 1e-300)  # at most a quarter length
    moves = np.zeros_like(points)
    moves[:, axes] = np.einsum("cij,cj->ci", directions, along) * reach[:, axes]
    return moves


@cache
def _stencil(n: int) -> tuple[Array, Index, Index]:
    """The centre, a step each way along each axis, and a step along each pair of axes."""
    first, second = np.array(list(combinations(range(n), 2)), int).reshape(-1, 2).T
    eye = np.eye(n)
    return np.concatenate([np.zeros((1, n)), eye, -eye, eye[first] + eye[second]]), first, second


def distinct(points: Array, values: Array, region: Region, apart: float = 1e-3) -> Peaks:
    """Sort by height, and drop each point within ``apart`` feature lengths of a higher one."""
    order = np.argsort(-values, kind="stable")
    points, values = points[order], values[order]
    close = (np.abs(points[:, None] - points) <= apart * region.length(points)).all(axis=2)
    keep = ~np.tril(close, -1).any(axis=1)
    return Peaks(points[keep], values[keep])
