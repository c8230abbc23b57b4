"""What the methods of cubature share: summing an integrand under rules, and comparing the results."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.arrays.patterns import chunks
from icaopt.errors import ModelError
from icaopt.tolerances import validity
from icaopt.uncertainty.distributions import Weighted

NODES_AT_ONCE = 32_768
LARGEST_ERROR = 1e3  # stands for an infinite error where errors must be added up
FAR_TAIL = 1e-9  # the weight of a node that lies beyond the reach to which a prior is checked
OFF_CENTRE = 0.5013  # a quantile just off the centre, where a symmetric prior may put a slope of exactly zero


class Integrand(NamedTuple):
    values: Callable[[Array], Array]  # nodes (parameter, node) -> (quantity, node)
    distance: Callable[[Array, Array], Array]  # means (quantity, 1) and others (quantity, n) -> (n,) errors
    has_kinks: bool = False  # as far as is known
    thinning: float = 1.0  # nodes matter down to weights this many times the usual, since it grows in the tails


class Plan:
    """What a method needs to go on from a rule."""

    method: ClassVar[str]
    safety_factor: ClassVar[float] = validity.GAUSS_SAFETY_FACTOR  # turns its error estimate into one to rely on


class Cubature(NamedTuple):
    theta: Array  # (parameter, node)
    probabilities: Array  # (node,)
    means: Array  # (quantity,)
    error: float
    plan: Plan
    worst_axis: int  # the one with the largest part in the error

    @classmethod
    def of(cls, integrand: Integrand, rule: Weighted, sums: Array, errors: Array, plan: Plan) -> "Cubature":
        """From a rule, its `weighted_sums`, and the error along each axis."""
        theta, weights = rule
        used = weights > validity.NEGLIGIBLE_NODE_WEIGHT * integrand.thinning * weights.max()
        probabilities = weights[used] / weights[used].sum()
        return cls(theta[:, used], probabilities, sums[:-1] / sums[-1], float(errors.sum()), plan, int(errors.argmax()))


def joined(rules: Iterable[Weighted]) -> Weighted:
    theta, weights = zip(*rules, strict=True)
    return np.concatenate(theta, axis=-1), np.concatenate(weights)


def weighted_sums(integrand: Integrand, rules: list[Weighted]) -> Array:
    """(quantity + 1, rule): the weighted sums under each rule, and last its total weight."""
    theta, weights = joined(rules)
    starts = np.cumsum([0, *(len(own) for _, own in rules[:-1])])
    least = validity.NEGLIGIBLE_NODE_WEIGHT * integrand.thinning * weights.max()
    total: Any = 0.0
    for part in chunks(len(weights), NODES_AT_ONCE):
        used = part.start + np.flatnonzero(weights[part] > least)
        if used.size:
            terms = np.vstack([integrand.values(theta[:, used]), np.ones(len(used))]) * weights[used]
            owner = np.searchsorted(starts, used, side="right") - 1
            total = total + np.array([np.bincount(owner, row, len(rules)) for row in terms])
    return np.asarray(total)


def weighted_sums_in_turn(integrand: Integrand, rules: Iterable[Weighted]) -> Array:
    """The same, for rules that are made as they are needed. Only small ones are held together."""
    sums, held = [], []
    for rule in rules:
        held.append(rule)
        if sum(len(weights) for _, weights in held) >= NODES_AT_ONCE:
            sums.append(weighted_sums(integrand, held))
            held = []
    if held:
        sums.append(weighted_sums(integrand, held))
    return np.hstack(sums)


def distances(integrand: Integrand, base: Array, others: Array) -> Array:
    """How far the means of ``others``, (quantity + 1, rule), lie from those of ``base``; all as `weighted_sums`."""
    found = integrand.distance((base[:-1] / base[-1])[:, None], others[:-1] / others[-1])
    return np.nan_to_num(found, nan=np.inf, posinf=np.inf)


def is_rough(tolerance: float) -> bool:
    """An infinite tolerance is not rough: it asks for the error of a rule as it stands."""
    return validity.ROUGH_TOLERANCE < tolerance < np.inf


def cross_checked(errors: Array, integrand: Integrand, lines: Iterable[tuple[Weighted, Weighted]]) -> Array:
    """Each axis's error; or, if that is far larger, the difference between a low and a high order on a line along it.

    Two low orders can agree because all their nodes lie in one smooth piece, as between two settings for a
    change point. The high order reaches the rest.
    """
    checked = errors.copy()
    for axis, (low, high) in enumerate(lines):
        usual = validity.CROSS_CHECK_FACTOR * errors[axis] + validity.CROSS_CHECK_FLOOR
        checked[axis] = np.maximum(errors[axis], _unusual_difference(integrand, low, high, usual))
    return checked


def _unusual_difference(integrand: Integrand, low: Weighted, high: Weighted, usual: float) -> float:
    """The difference between two rules, or 0 if it is no more than ``usual``, with or without the farthest tails."""
    theta, weights = high
    differences = []
    for used in (weights > FAR_TAIL * integrand.thinning * weights.sum(), weights > 0):
        try:
            sums = weighted_sums(integrand, [low, (theta[:, used], weights[used])])
        except ModelError:  # only beyond the reach to which the prior has been checked
            break
        differences.append(min(distances(integrand, sums[:, 0], sums[:, 1:])[0], LARGEST_ERROR))
        if differences[-1] <= usual or not np.isfinite(sums[:, 0]).all():
            return 0.0
    return min(differences, default=0.0)
