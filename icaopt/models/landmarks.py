"""Finds from a model's formulas the places where it may have a feature too narrow for a grid to show."""

from typing import TYPE_CHECKING

import numpy as np

from icaopt.climb import climb
from icaopt.inputs import Array, Index
from icaopt.models.experiment import Experiment
from icaopt.region import Region, lattice

if TYPE_CHECKING:
    from icaopt.formulas.inner import Terms

SEARCHES = 32  # about this many for each formula; they are shared among the parameter vectors
# A term that varies by less than this over the region makes nothing narrow: with one predictor, and with more.
STEEP = 400, 40


def find(experiment: Experiment, theta: Array) -> Array:
    """The places, (place, d), at the nodes ``theta``; those for the first node come first."""
    region, model = experiment.region, experiment.model
    formulas = [*experiment.source.formulas(), *filter(None, [experiment.cost])]
    found = [np.empty((0, region.dimension))]
    for formula in formulas:
        if (terms := formula.inner_terms(model.predictors, model.parameters)) is not None:
            found.append(_nearest_zero(terms, region, theta[:, : max(1, SEARCHES // len(terms.groups))]))
    places = np.concatenate(found)
    if not len(places):
        return places
    unit = region.to_unit(places)
    first = np.sort(np.unique(unit.round(7), axis=0, return_index=True)[1])
    inside = ((unit > 0) & (unit < 1) & region.continuous)[first]
    # Just beside each place: on the very spot, a quotient such as x/(eˣ − 1) is all rounding error.
    beside = np.minimum(places[first] + 1e-7 * inside * (region.upper - region.lower), region.upper)
    return region.allowed(beside[inside.any(axis=1)])


def _nearest_zero(terms: "Terms", region: Region, theta: Array) -> Array:
    """For each node and each group of terms, the point at which their sum of squares is least."""

    def values(points: Array, nodes: Array) -> Array:
        """(term, node, point)."""
        x, nodes = points.transpose(2, 0, 1), nodes[..., None]
        return np.array(np.broadcast_arrays(x[0], nodes[0], *terms.function(*x, *nodes))[2:], float)

    scan = region.from_unit(lattice(32 * region.dimension, region.dimension))
    scanned = values(scan[None], theta)
    spans = np.nan_to_num(np.fmax.reduce(scanned, axis=2) - np.fmin.reduce(scanned, axis=2))
    steep = spans > STEEP[region.dimension > 1] * terms.gradual[:, None]
    node, group = (terms.groups @ steep).T.nonzero()
    if not node.size:
        return scan[:0]
    scales = np.where(terms.groups[group].T & steep[:, node], 1 / spans[:, node], 0)  # (term, search)

    def distance(found: Array, who: Index) -> Array:
        squares = np.where(scales[:, who, None] > 0, np.square(found * scales[:, who, None]), 0)
        return np.fmin(squares.sum(axis=0), 1e100)

    at_scan = distance(scanned[:, node], np.arange(len(node)))
    least = at_scan.min(axis=1, keepdims=True) + 1e-30

    def height(trials: Array, who: Index) -> Array:
        return -distance(values(trials, theta[:, node[who]]), who) / least[who]

    return climb(height, region, scan[at_scan.argmin(axis=1)], 1e-6)[0]
