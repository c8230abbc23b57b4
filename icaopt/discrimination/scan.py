"""The search for the global minimum of a misfit over the rival's box.

Most rivals are linear in all parameters but one or two. So only the others are scanned, and at each point of the scan
the linear ones are fitted. That is the *profile* of the misfit. Descents start from the points that are lower than
their neighbours, and then from the lowest of the rest.

References: Golub and Pereyra (1973), SIAM Journal on Numerical Analysis 10, 413-432, for separating the linear
parameters; Törn and Viitanen (1992), Topographical global optimization, for choosing the starts.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Index, Mask
from icaopt.arrays.patterns import chunks, lattice, product
from icaopt.discrimination.descent import Stage, descend, to_a_minimum
from icaopt.discrimination.misfit import Distance, Local, Misfit
from icaopt.tolerances import validity

LINEARITY = 1e-6  # a slope that changes by a smaller share does not depend on the parameters that have moved
LINEARITY_TRIALS = 6
PROFILE_STEPS = 2
# Half of a scan is even and half geometric. In a range that holds 0, the latter starts at this share of its far end.
SMALLEST_SCANNED = 1e-4
MARKS = 65
MARKS_PER_CELL = 8
ON_THE_FACES = 0.03  # this share of a scattered scan lies on each face of the box
NUMBERS_AT_ONCE = 200_000  # (point, fit) pairs
# After so many steps, a descent is given up if it is still so many times as high as the lowest of its fit.
TRIAL_STEPS = 12
HOPELESS = 30


class Minima(NamedTuple):
    """Local minima of several fits, in the order of the fits; each fit has at least one, and its lowest comes first."""

    owner: Index  # (minimum,): the fit that it belongs to
    beta: Array  # (minimum, parameter)
    value: Array  # (minimum,)
    has_converged: Mask

    @classmethod
    def sorted(cls, owner: Index, beta: Array, value: Array, has_converged: Mask) -> "Minima":
        return cls(owner, beta, value, has_converged).take(np.lexsort((value, owner)))

    @classmethod
    def joined(cls, parts: list["Minima"]) -> "Minima":
        return cls.sorted(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, members: Index | Mask) -> "Minima":
        return Minima(*(part[members] for part in self))

    @property
    def first(self) -> Index:
        """(fit,): the place of each fit's lowest."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    @property
    def rank(self) -> Index:
        """(minimum,): its place among those of its fit."""
        return np.arange(len(self.owner)) - np.searchsorted(self.owner, self.owner)

    @property
    def lowest(self) -> Array:
        """(fit,)."""
        return self.value[self.first]


class Searched(NamedTuple):
    minima: Minima
    is_resolved: bool  # whether the scan has been fine enough to tell its minima apart


class RivalSearch:
    def __init__(self, distance: Distance, settings: Array) -> None:
        """``settings`` are a few points of the domain, (point, d)."""
        self._distance, self._settings = distance, settings
        self._box = distance.function.box
        self._movable = self._box.lower < self._box.upper

    def minima(self, misfit: Misfit, thoroughness: int = 1) -> Searched:
        """``thoroughness`` multiplies the scan and the starts."""
        scan, neighbours = self._scan(thoroughness)
        starts = thoroughness * self._for_its_size(validity.RIVAL_STARTS)
        found, is_resolved = [], True
        for part in chunks(misfit.size, NUMBERS_AT_ONCE // (len(scan) * len(misfit.weights))):
            fits = np.arange(misfit.size)[part]
            profile = self._profile(misfit.take(fits.repeat(len(scan))), np.tile(scan, (len(fits), 1)))
            heights = profile.value.reshape(len(fits), len(scan))
            is_a_dip = _dips(heights, neighbours)
            is_resolved &= len(scan) == 1 or is_a_dip.mean(axis=1).max() <= validity.UNRESOLVED_RIVAL_MINIMA
            chosen = self._starts(heights, is_a_dip, starts)
            found.append(_descended(misfit, fits[chosen // len(scan)], profile.take(chosen)))
        return Searched(Minima.joined(found), bool(is_resolved))

    def scan_size(self) -> int:
        return len(self._scan(1)[0])

    def cells(self, beta: Array) -> Array:
        """For rivals as (rival, parameter): the cell of a coarse scan in which each lies."""
        box = self._box
        places = [_marks(box.lower[j], box.upper[j]).searchsorted(beta[:, j]) for j in np.flatnonzero(self._scanned)]
        return np.reshape(places, (len(places), len(beta))).T // MARKS_PER_CELL

    @cached_property
    def _linear(self) -> Mask:
        """(parameter,): some in which the rival's means are linear, all at once, whatever the others are."""
        function, box = self._distance.function, self._box
        x = self._settings.T[function.axes, :, None]
        first, second = np.split(self._placed(lattice(2 * LINEARITY_TRIALS + 1, box.dimension)[1:], self._movable), 2)

        def slopes(beta: Array) -> Array:
            means = function.rival.means_where_defined(x, beta.T[:, None])
            return np.array([np.broadcast_arrays(x[0], beta[:, 0], *mean.slopes)[2:] for mean in means], float)

        linear, before = np.zeros(box.dimension, bool), slopes(first)  # (response, parameter, point, trial)
        for parameter in np.flatnonzero(self._movable):
            together = linear | (np.arange(box.dimension) == parameter)
            changes = np.abs(slopes(np.where(together, second, first)) - before)[:, together]
            sizes = np.fmax.reduce(np.abs(before[:, together]), axis=2, keepdims=True)
            has_an_effect = (np.abs(before[:, parameter]) > 0).any()
            linear[parameter] = has_an_effect and not (changes > LINEARITY * sizes).any()
        return linear

    @cached_property
    def _scanned(self) -> Mask:
        return self._movable & ~self._linear

    def _for_its_size(self, amounts: tuple[int, ...]) -> int:
        return amounts[min(int(self._scanned.sum()), len(amounts)) - 1] if self._scanned.any() else 1

    def _scan(self, thoroughness: int) -> tuple[Array, Index]:
        """Its points, (point, parameter), and each one's neighbours."""
        count = thoroughness * self._for_its_size(validity.RIVAL_SCAN)
        unit, neighbours = _unit_scan(count, int(np.count_nonzero(self._scanned)))
        in_all = np.full((len(unit), self._box.dimension), 0.5)
        in_all[:, self._scanned] = unit
        return self._placed(in_all, self._movable), neighbours

    def _placed(self, unit: Array, movable: Mask) -> Array:
        """From the unit cube into the box."""
        beta = np.tile(self._box.lower, (len(unit), 1))
        for parameter in np.flatnonzero(movable):
            marks = _marks(self._box.lower[parameter], self._box.upper[parameter])
            beta[:, parameter] = np.interp(unit[:, parameter], np.linspace(0, 1, len(marks)), marks)
        return beta

    def _profile(self, misfit: Misfit, scan: Array) -> Local:
        has_several_residuals = self._distance.function.true.count > 1  # of which the Gauss-Newton part sees the sum
        stage = Stage(self._linear, PROFILE_STEPS, tolerance=1e-3, uses_the_hessian=has_several_residuals)
        return descend(misfit, misfit.at(scan), stage).end

    def _starts(self, heights: Array, is_a_dip: Mask, count: int) -> Index:
        """Places in the flattened ``heights``, (fit, point). Along a single parameter only the dips count."""
        order = np.lexsort((heights, ~is_a_dip), axis=1)[:, :count]
        is_wanted = np.take_along_axis(np.isfinite(heights), order, axis=1)
        if np.count_nonzero(self._scanned) == 1:
            is_wanted &= np.take_along_axis(is_a_dip, order, axis=1)
        is_wanted[:, 0] = True
        return (order + heights.shape[1] * np.arange(len(heights))[:, None])[is_wanted]


def _dips(heights: Array, neighbours: Index) -> Mask:
    """(fit, point): those lower than their neighbours. Of equal heights the first counts as lower."""
    ranks = heights.argsort(axis=1, kind="stable").argsort(axis=1)
    return (ranks[:, :, None] < ranks[:, neighbours]).all(axis=2) & np.isfinite(heights)


def _descended(misfit: Misfit, owner: Index, starts: Local) -> Minima:
    box = misfit.distance.function.box
    stage = Stage(box.lower < box.upper, TRIAL_STEPS, tolerance=1e-2, uses_the_hessian=False)
    near, _ = descend(misfit.take(owner), starts, stage)
    lowest = np.full(misfit.size, np.inf)
    np.minimum.at(lowest, owner, near.value)
    has_hope = near.value <= HOPELESS * lowest[owner] + TINY
    owner = owner[has_hope]
    each = misfit.take(owner)
    end, has_converged = to_a_minimum(each, near.take(has_hope), validity.RIVAL_FIT_TOLERANCE)
    return Minima.sorted(owner, end.beta, each.without_rounding(end), has_converged)


@cache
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
