"""The local maxima of a batch function over a region: a scan, sweeps along each axis, and Newton climbs."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from icaopt.climb import climb
from icaopt.inputs import Array, Index, Mask
from icaopt.region import Region, product

Function = Callable[[Array], Array]  # (point, d) -> (point,)

MAX_PEAKS = 600
MAX_CORNER_AXES = 10  # beyond, a box has too many edges to scan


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
    if shape is not None:  # rounded, or the noise on a plateau would crowd out real peaks
        summits = np.flatnonzero(grid_summits(values.round(11).reshape(shape), range(len(shape))))
    if region.constraints is not None:  # many grid points are moved onto the same place on the edge
        summits = summits[np.unique(region.to_unit(grid[summits]).round(6), axis=0, return_index=True)[1]]
        most *= 2
    # Among many like peaks, the grid's highest need not be the highest.
    rivals = summits[values[summits] > 0.6 * values.max()] if region.dense and region.searchable else summits[:0]
    summits = summits[_highest(values[summits], most)]
    if len(grid) >= region.size:
        return Peaks(grid[summits], values[summits])
    points = np.concatenate([seeds, grid[summits]] + ([] if region.landmarks is None else [region.landmarks]))
    if sweep and region.varying > 2 and shape is not None:
        scattered = region.spread(budget // 2)
        points = np.concatenate([points, scattered[_highest(scout(scattered), most // 2)]])
    hidden = _line_summits(scout, region, points, budget, 2 * most) if sweep and region.varying > 2 else points[:0]
    if sweep and (region.varying > 1 or not region.continuous.any()):
        points = np.unique(np.concatenate([points, _sweep(scout, region, points, budget)]), axis=0)
    points = np.concatenate([points, hidden, grid[rivals if len(rivals) > most else rivals[:0]]])

    def climbed(heights: Function, starts: Array) -> Peaks:
        def together(trials: Array, _: Index) -> Array:
            return heights(trials.reshape(-1, region.dimension)).reshape(trials.shape[:2])

        return distinct(*climb(together, region, starts, step), region)

    if scout is not function:  # most starts lead to the same few summits
        found = climbed(scout, points)
        values = function(found.points)
        found = distinct(found.points, values, region, apart=0.02)
        points = np.concatenate([seeds, found.points[found.values > 0.9 * found.values[0]]])
    found = climbed(function, points)
    if (
        region.jumps and len(region.ranges) > 1
    ):  # a climb stops at a jump, so it is started again from beside that place
        for reach in 0.5 ** np.arange(11 if sweep else 5):
            best = found.points[: most // 2]
            steps = np.eye(region.dimension)[region.ranges, None] * region.length(best) * reach
            beside = np.clip(np.concatenate([*(best + steps), *(best - steps)]), region.lower, region.upper)
            more = climbed(function, np.concatenate([best, region.allowed(beside)]))
            points, values = map(np.concatenate, zip(found, more, strict=True))
            found = distinct(points, values, region, apart=reach / 4)
    return found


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


def _line_summits(function: Function, region: Region, starts: Array, budget: int, most: int) -> Array:
    """The ``most`` highest summits along the edges of the box, and along the axes through each of ``starts``.

    With many axes a grid is coarse, and most peaks lie on such lines. A sweep follows only the highest on each.
    """
    axes = np.flatnonzero(region.lower < region.upper).tolist()
    corners = starts[:0]
    if len(axes) <= MAX_CORNER_AXES:
        corners = product([np.unique(ends) for ends in zip(region.lower, region.upper, strict=True)])
    count = int(np.clip(budget // (len(axes) * (len(starts) + len(corners) // 2)), 17, 65)) | 1
    places, heights = [], []
    for axis in axes:
        line, through = region.line(axis, count), np.concatenate([starts, corners])
        through[:, axis] = line[0]
        through, which = np.unique(through, axis=0, return_inverse=True)
        trials = region.along(through, axis, line)
        values = function(trials.reshape(-1, region.dimension)).reshape(trials.shape[:2])
        summit = grid_summits(values.round(11), [1])
        above = np.searchsorted(line, starts[:, axis])
        for beside in (above - 1, above):  # the starts are climbed anyway
            summit[which[: len(starts)], beside.clip(0, len(line) - 1)] = False
        places.append(trials[summit])
        heights.append(values[summit])
    points, first = np.unique(np.concatenate(places), axis=0, return_index=True)
    return points[_highest(np.concatenate(heights)[first], most)]


def _sweep(function: Function, region: Region, starts: Array, budget: int) -> Array:
    """Move each point to the best place on a line through it, axis by axis, until none moves."""
    points, values = starts.copy(), function(starts)
    count = int(np.clip(budget // (len(points) * region.dimension), 5, 257)) | 1
    live = np.arange(len(points))
    for _ in range(2 + region.dimension // 2):
        moved = np.zeros(len(points), bool)
        for axis in np.flatnonzero(region.lower < region.upper).tolist():
            line = region.line(axis, count if region.continuous[axis] else budget)
            trials = region.along(points[live], axis, line)
            heights = function(trials.reshape(-1, region.dimension)).reshape(len(live), -1)
            better = heights.max(axis=1) > values[live]
            points[live[better]] = trials[better, heights.argmax(axis=1)[better]]
            values[live[better]] = heights.max(axis=1)[better]
            moved[live[better]] = True
        live = np.flatnonzero(moved)
        if not live.size:
            break
    return points


def distinct(points: Array, values: Array, region: Region, apart: float = 1e-3) -> Peaks:
    """The highest in order, without any point within ``apart`` feature lengths of a higher one."""
    order = np.argsort(-values, kind="stable")
    if len(order) > MAX_PEAKS and apart:  # or the copies of a few peaks would crowd out the rest
        cells = (region.to_unit(points[order]) / (apart / 100)).round()
        order = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
    points, values = points[order[:MAX_PEAKS]], values[order[:MAX_PEAKS]]
    close = (np.abs(points[:, None] - points) <= apart * region.length(points)).all(axis=2)
    keep = ~np.tril(close, -1).any(axis=1)
    return Peaks(points[keep], values[keep])
