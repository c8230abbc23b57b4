"""The search for the worst cases in a box of parameter values."""

import numpy as np

from icaopt import peaks
from icaopt.climb import climb
from icaopt.inputs import Array
from icaopt.peaks import Function, Peaks
from icaopt.region import Region

POOR = 3e-3  # an interpolant that is off by more efficiency than this may hide a worst case


def search(excess: Function, box: Region, seeds: Array, thinning: int, thorough: bool) -> Peaks:
    """The local maxima of ``excess``, from a grid that is ``thinning`` times smaller than usual, and from ``seeds``."""
    free = box.varying
    budget = min(41**free + 100, 2000) * (6 if thorough else 1) // thinning
    if thorough and box.continuous.any():
        seeds = np.concatenate([seeds, _direct(excess, box)])
    found = peaks.find_peaks(excess, box, seeds, max(budget, 2 ** min(free, 14)), 24, sweep=free > 2)
    if thorough and len(found.values) >= 12 and box.continuous.any() and free <= 2:
        # So many local worst cases mean that the value oscillates, perhaps faster than the grid.
        finer = 20 if free == 1 else 2
        found = peaks.find_peaks(excess, box, found.points, budget * finer**free, 100, 1e-4 / finer)
    return found


def _direct(excess: Function, box: Region) -> Array:
    """The worst case that DIRECT-L finds. It never samples an edge, so it only adds a place to climb from."""
    from scipy.optimize import direct

    def point(unit: Array) -> Array:
        full = np.zeros((1, box.dimension))
        full[0, box.ranges] = unit
        return box.from_unit(full)

    def cost(unit: Array) -> float:
        return -min(excess(point(unit))[0], 1e100)

    free = len(box.ranges)
    return point(direct(cost, [(0.0, 1.0)] * free, maxfun=40 * free, locally_biased=True).x)


def confirm(found: Peaks, excess: Function, guess: Function, box: Region, spots: Array | None) -> Peaks:
    """The exact worst cases, from those ``found`` for a ``guess`` of the excess.

    With ``spots``, at which the guess is tested, they are fit for a certificate. Where the local optimum changes
    its support it has a kink, which an interpolant misses; a grid of exact values is then scanned too.
    """
    error = 0.0 if spots is None else np.abs(guess(spots := spots[: 8 * box.varying]) - excess(spots)).max()
    points = found.points[found.values > found.values[0] - 0.05 - 2 * error][:12]
    if error > POOR:
        grid, shape = box.grid(101 if box.varying == 1 else 300)
        heights = excess(grid)
        if shape is not None:
            summits = peaks.grid_summits(heights.round(6).reshape(shape), range(len(shape))).ravel()
            grid, heights = grid[summits], heights[summits]
        points = np.concatenate([points, grid[np.argsort(-heights)[:6]]])
    values = excess(points)
    if spots is not None:
        order = np.argsort(-values)[: 6 if error > POOR else None]
        near = points[order][values[order] > max(values.max(), 0) - POOR - min(2 * error, 0.05)]
        climbed = climb(lambda trials, _: excess(np.concatenate(trials)).reshape(trials.shape[:2]), box, near, 1e-2)
        points, values = map(np.concatenate, zip((points, values), climbed, strict=True))
    return peaks.distinct(points, values, box)


def interpolant(function: Function, box: Region, logarithmic: bool) -> Function:
    """A smooth likeness of a costly function, or of its logarithm, through its values on a grid."""
    from scipy.interpolate import RBFInterpolator

    free, count = box.lower < box.upper, box.varying
    known = box.grid({1: 25, 2: 81, 3: 125}.get(count, 2 ** min(count, 7))).points
    if count > 3 or not box.continuous.any():
        known = np.unique(np.concatenate([known, box.spread(30 * count)]), axis=0)
    values, one_sign = function(known), (box.lower * box.upper > 0)[free]

    def unit(points: Array) -> Array:
        """A smooth coordinate, logarithmic along a range of one sign."""
        low, high, here = (
            np.where(one_sign, np.log(np.abs(a[..., free])), a[..., free]) for a in (box.lower, box.upper, points)
        )
        return (here - low) / (high - low)

    kernel = "quintic" if count <= 3 and box.continuous.any() else "cubic"
    fitted = RBFInterpolator(unit(known), np.log(values) if logarithmic else values, kernel=kernel)
    return lambda points: np.exp(fitted(unit(points))) if logarithmic else fitted(unit(points))
