"""Where a scan of the rival's box looks, and which of its parameters need no scan."""

from functools import cache, cached_property

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.arrays.patterns import first_of_each, lattice, product
from icaopt.criteria.discrimination import LackOfFit
from icaopt.domains import Box, Domain
from icaopt.information import landmarks
from icaopt.information.model import ModelNames
from icaopt.tolerances import validity

LINEARITY = 1e-6  # a slope that changes by a smaller share does not depend on the parameters that have moved
LINEARITY_TRIALS = 6
MARKS = 65
MARKS_PER_CELL = 8
ON_THE_FACES = 0.03  # this share of a scattered scan lies on each face of the box
VARIANTS = 4  # each place that a design suggests for one parameter is tried with so many values of the others


class Layout:
    """Half of a scan is even, and half is geometric, since a range may span many decades."""

    def __init__(self, function: LackOfFit, domain: Domain, settings: Array) -> None:
        """``settings`` are a few points of the domain, (point, d)."""
        self._function, self._box, self._settings = function, function.box, settings
        spans = (domain.upper - domain.lower)[list(domain.varying_axes)]
        # A parameter may well be a place on a predictor's axis, a rate along it, or a plain number.
        self._smallest_of_use = validity.SMALLEST_SCANNED_SCALE * min([1, *spans, *(1 / spans)])
        self._marks = {j: self._marks_of(self._box.lower[j], self._box.upper[j]) for j in self._box.varying_axes}

    @cached_property
    def linear(self) -> Mask:
        """(parameter,): some in which the rival's means are linear, all at once, whatever the others are."""
        box, x = self._box, self._settings.T[self._function.axes, :, None]
        first, second = np.split(self._in_the_box(lattice(2 * LINEARITY_TRIALS + 1, box.dimension)[1:]), 2)

        def slopes(beta: Array) -> Array:
            means = self._function.rival.means_where_defined(x, beta.T[:, None])
            return np.array([np.broadcast_arrays(x[0], beta[:, 0], *mean.slopes)[2:] for mean in means], float)

        linear, before = np.zeros(box.dimension, bool), slopes(first)  # (response, parameter, point, trial)
        for parameter in box.varying_axes:
            together = linear | (np.arange(box.dimension) == parameter)
            changes = np.abs(slopes(np.where(together, second, first)) - before)[:, together]
            sizes = np.fmax.reduce(np.abs(before[:, together]), axis=2, keepdims=True)
            has_an_effect = (np.abs(before[:, parameter]) > 0).any()
            linear[parameter] = has_an_effect and not (changes > LINEARITY * sizes).any()
        return linear

    @cached_property
    def solved(self) -> Mask:
        """(parameter,): those that need no scan. Only a sum of squares is sure to be convex in the linear ones."""
        return self.linear & self._function.divergence.is_a_sum_of_squares

    @cached_property
    def scanned(self) -> Index:
        return np.flatnonzero((self._box.lower < self._box.upper) & ~self.solved)

    @cached_property
    def breadth(self) -> float:
        """How many times the usual points a scan needs, for ranges of very many decades."""
        decades = [self._decades(self._box.lower[j], self._box.upper[j]) for j in self.scanned]
        return float(
            np.prod(np.maximum(np.divide(decades, validity.DECADES_OF_A_SCAN), 1)).clip(max=validity.BROADEST_SCAN)
        )

    def scan(self, count: int) -> tuple[Array, Index]:
        """About so many points, (point, parameter), and each one's neighbours."""
        unit, neighbours = _unit_scan(count, len(self.scanned))
        return self._with_scanned(unit), neighbours

    def suggested_by(self, x: Array) -> Array:
        """(point, parameter): rivals with a bump or a step at a design's settings, (predictor, point), or between.

        Such a feature can be far narrower than a scan is fine. A formula shows where it lies. Any other parameter is
        tried as if it were a place on each predictor's axis.
        """
        box, names, x = self._box, self._function.names, x[self._function.axes]
        found = [np.empty((0, box.dimension))]
        if not self.scanned.size:
            return found[0]
        bases = self._with_scanned(lattice(VARIANTS if len(self.scanned) > 1 else 1, len(self.scanned)))
        on_axes = [np.unique(values) for values in x]
        places = np.concatenate([*on_axes, *((values[1:] + values[:-1]) / 2 for values in on_axes)])
        for parameter in self.scanned:
            inside = places[(box.lower[parameter] <= places) & (places <= box.upper[parameter])]
            found.append(np.tile(bases, (len(inside), 1)))
            found[-1][:, parameter] = inside.repeat(len(bases))

        swapped = ModelNames(names.parameters, names.predictors, names.constants)
        of_the_scanned = Box.of_ranges(*np.where(self.solved, bases[0], [box.lower, box.upper]))
        settings = x[:, first_of_each(x.T)][:, : validity.SETTINGS_FOR_NARROW_RIVALS]
        found.append(landmarks.zeros(self._function.rival.formulas(), swapped, of_the_scanned, settings))
        return np.concatenate(found)

    def cells(self, beta: Array) -> Array:
        """For rivals as (rival, parameter): the cell of a coarse scan in which each lies."""
        places = [self._marks[j].searchsorted(beta[:, j]) for j in self.scanned.tolist()]
        return np.reshape(places, (len(places), len(beta))).T // MARKS_PER_CELL

    def _with_scanned(self, unit: Array) -> Array:
        """From the unit cube of the scanned parameters. The others are as near to 0 as they may be."""
        in_all = np.zeros((len(unit), self._box.dimension))
        in_all[:, self.scanned] = unit
        return np.where(self.solved, np.clip(0, self._box.lower, self._box.upper), self._in_the_box(in_all))

    def _in_the_box(self, unit: Array) -> Array:
        beta = np.tile(self._box.lower, (len(unit), 1))
        for parameter, marks in self._marks.items():
            beta[:, parameter] = np.interp(unit[:, parameter], np.linspace(0, 1, len(marks)), marks)
        return beta

    def _marks_of(self, low: float, high: float) -> Array:
        """Values from ``low`` to ``high``, whose density is that of a scan."""
        if low > 0 or high < 0:
            geometric = np.geomspace(low, high, MARKS)
        else:
            smallest = self._smallest(low, high)
            geometric = smallest * np.sinh(np.linspace(np.arcsinh(low / smallest), np.arcsinh(high / smallest), MARKS))
        return np.sort(np.concatenate([np.linspace(low, high, MARKS), geometric[1:-1]]))

    def _smallest(self, low: float, high: float) -> float:
        """The size from which on the scan of a range that holds 0 is geometric."""
        return min(validity.SMALLEST_SCANNED_SHARE * max(-low, high), self._smallest_of_use)

    def _decades(self, low: float, high: float) -> float:
        if low > 0 or high < 0:
            return abs(np.log10(high / low))
        return float(np.log10(np.maximum(np.array([-low, high]) / self._smallest(low, high), 1)).sum())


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
