"""Where a scan of the rival's box looks, and which of its parameters need no scan."""

from functools import cache, lru_cache

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.arrays.patterns import lattice, product
from icaopt.criteria.discrimination import LackOfFit
from icaopt.domains import Box

LINEARITY = 1e-6  # a slope that changes by a smaller share does not depend on the parameters that have moved
LINEARITY_TRIALS = 6
# Half of a scan is even and half geometric. In a range that holds 0, the latter starts at this share of its far end.
SMALLEST_SCANNED = 1e-4
MARKS = 65
MARKS_PER_CELL = 8
ON_THE_FACES = 0.03  # this share of a scattered scan lies on each face of the box


def linear_parameters(function: LackOfFit, settings: Array) -> Mask:
    """(parameter,): some in which the rival's means are linear, all at once, whatever the others are."""
    box, x = function.box, settings.T[function.axes, :, None]
    first, second = np.split(in_the_box(box, lattice(2 * LINEARITY_TRIALS + 1, box.dimension)[1:]), 2)

    def slopes(beta: Array) -> Array:
        means = function.rival.means_where_defined(x, beta.T[:, None])
        return np.array([np.broadcast_arrays(x[0], beta[:, 0], *mean.slopes)[2:] for mean in means], float)

    linear, before = np.zeros(box.dimension, bool), slopes(first)  # (response, parameter, point, trial)
    for parameter in box.varying_axes:
        together = linear | (np.arange(box.dimension) == parameter)
        changes = np.abs(slopes(np.where(together, second, first)) - before)[:, together]
        sizes = np.fmax.reduce(np.abs(before[:, together]), axis=2, keepdims=True)
        has_an_effect = (np.abs(before[:, parameter]) > 0).any()
        linear[parameter] = has_an_effect and not (changes > LINEARITY * sizes).any()
    return linear


def scan_of(box: Box, scanned: Mask, count: int) -> tuple[Array, Index]:
    """About so many points, (point, parameter), which differ in the ``scanned`` parameters; and their neighbours."""
    unit, neighbours = _unit_scan(count, int(scanned.sum()))
    in_all = np.full((len(unit), box.dimension), 0.5)
    in_all[:, scanned] = unit
    return in_the_box(box, in_all), neighbours


def cells_of(box: Box, scanned: Mask, beta: Array) -> Array:
    """For rivals as (rival, parameter): the cell of a coarse scan in which each lies."""
    places = [_marks(box.lower[j], box.upper[j]).searchsorted(beta[:, j]) for j in np.flatnonzero(scanned)]
    return np.reshape(places, (len(places), len(beta))).T // MARKS_PER_CELL


def in_the_box(box: Box, unit: Array) -> Array:
    """From the unit cube."""
    beta = np.tile(box.lower, (len(unit), 1))
    for parameter in box.varying_axes:
        marks = _marks(box.lower[parameter], box.upper[parameter])
        beta[:, parameter] = np.interp(unit[:, parameter], np.linspace(0, 1, len(marks)), marks)
    return beta


@lru_cache(maxsize=256)
def _marks(low: float, high: float) -> Array:
    """Values from ``low`` to ``high``, whose density is that of a scan."""
    if low > 0 or high < 0:
        geometric = np.geomspace(low, high, MARKS)
    else:
        smallest = SMALLEST_SCANNED * max(-low, high)
        geometric = smallest * np.sinh(np.linspace(np.arcsinh(low / smallest), np.arcsinh(high / smallest), MARKS))
    return np.sort(np.concatenate([np.linspace(low, high, MARKS), geometric[1:-1]]))


@cache
def _unit_scan(count: int, dimension: int) -> tuple[Array, Index]:
    """About so many points of the unit cube, with its faces; and for each its nearest neighbours."""
    from scipy.spatial import KDTree

    if dimension == 0:
        return np.empty((1, 0)), np.empty((1, 0), int)
    if dimension <= 2:
        side = round(count ** (1 / dimension))
        places = product([np.arange(side)] * dimension)
        offsets = product([np.arange(-1, 2)] * dimension)
        around = places[:, None] + offsets[offsets.any(axis=1)]
        mirrored = side - 1 - np.abs(side - 1 - np.abs(around))  # at a face, the neighbour inside counts twice
        return places / (side - 1), np.ravel_multi_index(tuple(mirrored.T), (side,) * dimension).T
    points = lattice(count, dimension) * (1 + 2 * ON_THE_FACES) - ON_THE_FACES
    return points.clip(0, 1), KDTree(points).query(points, 1 + 4 * dimension)[1][:, 1:]
