"""Finds from a model's formulas the places where it may have a feature too narrow for a grid to show.

A bump such as exp(−((x − m)/s)²), or a window such as (x > a)·(x < b), lies where the terms inside its nonlinear
functions vanish. Those terms are smooth and wide even where the model is not, so a climb finds their zeros.
A floor or a remainder has many such places, which `stairs` lists.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from icaopt.arrays import HUGE, Array, Index
from icaopt.arrays.patterns import first_of_each, lattice
from icaopt.domains import Domain
from icaopt.domains.climb import climb
from icaopt.formulas.formula import Formula
from icaopt.information import stairs
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.model import ModelNames
from icaopt.tolerances import validity

if TYPE_CHECKING:
    from icaopt.formulas.inner import Terms

LEAST_DISTANCE = 1e-30  # keeps the unit of a search positive if its start is a zero already


def find(evaluator: InformationEvaluator, theta: Array) -> Array:
    """The places, (place, d), at the nodes ``theta``; those for the first node come first."""
    domain, names = evaluator.domain, evaluator.names
    formulas = evaluator.model.formulas() + evaluator.cost.formulas()
    places, steps = [np.empty((0, domain.dimension))], []
    for formula in formulas:
        if (terms := formula.inner_terms(names.predictors, names.parameters)) is not None:
            nodes = theta[:, : max(1, validity.LANDMARK_SEARCHES // len(terms.groups))]
            places.append(_nearest_zero(terms, domain, nodes))
            steps.append(stairs.find(terms, domain, theta, names.predictors))
    return np.concatenate([_beside(np.concatenate(places), domain), *steps])


def zeros(formulas: Sequence[Formula], names: ModelNames, domain: Domain, nodes: Array) -> Array:
    """Where the terms vanish, (place, d). With the names' roles swapped, it searches the parameters."""
    each = (formula.inner_terms(names.predictors, names.parameters) for formula in formulas)
    found = [_nearest_zero(terms, domain, nodes) for terms in each if terms is not None]
    return np.concatenate([np.empty((0, domain.dimension)), *found])


def _beside(places: Array, domain: Domain) -> Array:
    """A point next to each distinct place inside the domain."""
    if not len(places):
        return places
    unit = domain.to_unit(places)
    first = first_of_each(unit.round(validity.LANDMARK_DECIMALS))
    inside = ((unit > 0) & (unit < 1) & domain.continuous)[first]
    beside = np.minimum(places[first] + validity.LANDMARK_OFFSET * inside * (domain.upper - domain.lower), domain.upper)
    return domain.project(beside[inside.any(axis=1)])


def _nearest_zero(terms: "Terms", domain: Domain, theta: Array) -> Array:
    """For each node and each group of terms, the point at which their sum of squares is least."""

    def values(points: Array, nodes: Array) -> Array:
        """(term, node, point)."""
        x, nodes = points.transpose(2, 0, 1), nodes[..., None]
        return np.array(np.broadcast_arrays(x[0], nodes[0], *terms.function(*x, *nodes))[2:], float)

    scan = domain.from_unit(lattice(validity.LANDMARK_SCAN_PER_AXIS * domain.dimension, domain.dimension))
    scanned = values(scan[None], theta)
    spans = np.nan_to_num(np.fmax.reduce(scanned, axis=2) - np.fmin.reduce(scanned, axis=2))
    least_span = validity.STEEP_TERM_IN_SEVERAL if domain.dimension > 1 else validity.STEEP_TERM_IN_ONE_PREDICTOR
    steep = (spans > least_span * terms.gradual[:, None]) & ~terms.stairs[:, None]
    node, group = (terms.groups @ steep).T.nonzero()
    if not node.size:
        return scan[:0]
    scales = np.where(terms.groups[group].T & steep[:, node], 1 / spans[:, node], 0)  # (term, search)

    def distance(found: Array, who: Index) -> Array:
        squares = np.where(scales[:, who, None] > 0, np.square(found * scales[:, who, None]), 0)
        return np.fmin(squares.sum(axis=0), HUGE)

    at_scan = distance(scanned[:, node], np.arange(len(node)))
    least = at_scan.min(axis=1, keepdims=True) + LEAST_DISTANCE

    def height(trials: Array, who: Index) -> Array:
        return -distance(values(trials, theta[:, node[who]]), who) / least[who]

    return climb(height, domain, scan[at_scan.argmin(axis=1)], validity.LANDMARK_STEP)[0]
