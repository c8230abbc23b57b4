"""Priors as cubature sees them: a product Gauss rule of given orders, and a map from the unit cube."""

import copy
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from icaopt.arrays import Array
from icaopt.tolerances.validity import PRIOR_REACH
from icaopt.uncertainty import gauss

Weighted = tuple[Array, Array]  # values (parameter, node), and weights (node,) that need not sum to 1

USUAL_REACH = (-PRIOR_REACH, PRIOR_REACH)
CENTRAL_DRAWS = 101  # of a prior that can only be sampled; their median stands for its centre
LARGEST_SCORE = 30  # the normal tail beyond it nears underflow
LARGEST_KEPT_PRODUCT = 1024  # nodes
MOST_KEPT_PRODUCTS = 200


class Distribution(ABC):
    """The distribution of ``size`` parameters, driven by ``axes`` independent uniform variables."""

    size = axes = 1
    smooth = True  # whether `transform` is continuous; only then is `product` a Gauss rule
    has_tails = True  # whether its rules stop short of its ends, and `at_scores` can go on from there
    error = 0.0  # of the measure that its rules are made from, in units of its spread

    @abstractmethod
    def product(self, orders: Sequence[int], reach: Array) -> Weighted:
        """A rule with so many nodes along each axis, for the part between the normal scores ``reach``, (axis, side)."""

    @abstractmethod
    def transform(self, unit: Array) -> Weighted:
        """The values at ``unit``, (axis, node)."""

    def at_scores(self, scores: Array) -> Weighted:
        """The same at the quantiles Φ(scores), which near 1 have too few digits to be given as such."""
        return self.transform(scipy.special.ndtr(scores))

    def log_density(self, theta: Array) -> Array:
        """Up to a constant, at ``theta``, (parameter, n), within `limits`. A pinned parameter's is flat."""
        return np.zeros(theta.shape[1])

    def limits(self) -> tuple[Any, Any]:
        return -np.inf, np.inf


@dataclass
class Fixed(Distribution):
    value: float
    axes = 0

    def product(self, orders: Sequence[int], reach: Array) -> Weighted:
        return np.array([[self.value]]), np.ones(1)

    def transform(self, unit: Array) -> Weighted:
        return np.full((1, unit.shape[1]), self.value), np.ones(unit.shape[1])


@dataclass
class Uniform(Distribution):
    low: float
    high: float
    has_tails = False

    def product(self, orders: Sequence[int], reach: Array) -> Weighted:
        unit, weights = gauss.legendre(orders[0])
        return self.transform(unit[None])[0], weights

    def transform(self, unit: Array) -> Weighted:
        return self.low + (self.high - self.low) * unit, np.ones(unit.shape[1])

    def limits(self) -> tuple[Any, Any]:
        return self.low, self.high


class Elliptical(Distribution):
    """A joint normal or Student distribution, perhaps skewed, within a box.

    θ = location + root·y. Each y is taken in turn, given those before it, on the interval that keeps θ in
    the box; the chance of that interval goes into the weight (Genz's separation of variables).
    """

    def __init__(
        self, location: Array, root: Array, lower: Array, upper: Array, df: float | None, slant: Array | None
    ) -> None:
        self.location, self.root, self.lower, self.upper, self.df, self.slant = (
            location,
            root,
            lower,
            upper,
            df,
            slant,
        )
        self.size = self.axes = len(location)

    def product(self, orders: Sequence[int], reach: Array) -> Weighted:
        return self._build(1, lambda axis, low, high: gauss.truncated_normal(low, high, orders[axis], reach[axis]))

    def transform(self, unit: Array) -> Weighted:
        def place(axis: int, low: Array, high: Array) -> tuple[Array, Array]:
            low, high = gauss.window(low, high, np.array(USUAL_REACH))
            side = np.where(low > 0, -1.0, 1.0)  # work in the lower tail, where probabilities keep their digits
            start, stop = scipy.special.ndtr(side * low), scipy.special.ndtr(side * high)
            scores = np.clip(side * scipy.special.ndtri(start + unit[axis] * (stop - start)), low, high)
            return scores[:, None], np.ones((len(low), 1))

        return self._build(unit.shape[1], place)

    def at_scores(self, scores: Array) -> Weighted:
        def place(axis: int, low: Array, high: Array) -> tuple[Array, Array]:
            ndtr, ndtri = scipy.special.ndtr, scipy.special.ndtri
            from_below = ndtri(ndtr(low) + ndtr(scores[axis]) * (ndtr(high) - ndtr(low)))
            from_above = -ndtri(ndtr(-high) + ndtr(-scores[axis]) * (ndtr(-low) - ndtr(-high)))
            keeps_digits_above = (low > 0) | ((scores[axis] > 0) & (high > 0))
            placed = np.clip(np.where(keeps_digits_above, from_above, from_below), low, high)
            return placed[:, None], np.ones((len(low), 1))

        return self._build(scores.shape[1], place)

    def log_density(self, theta: Array) -> Array:
        offsets = theta - self.location[:, None]
        squares = np.square(np.linalg.solve(self.root, offsets)).sum(axis=0)
        density = -squares / 2 if self.df is None else -(self.df + self.size) / 2 * np.log1p(squares / self.df)
        return density if self.slant is None else density + scipy.special.log_ndtr(self.slant @ offsets)

    def limits(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def _build(self, count: int, place: Callable[[int, Array, Array], tuple[Array, Array]]) -> Weighted:
        y, weights = np.zeros((0, count)), np.ones(count)
        for axis in range(self.size):
            centre = self.location[axis] + self.root[axis, :axis] @ y
            df = None if self.df is None else self.df + axis
            scale = np.ones(len(centre)) if df is None else np.sqrt((df - axis + np.square(y).sum(axis=0)) / df)
            low, high = (
                _to_score((end[axis] - centre) / (self.root[axis, axis] * scale), df)
                for end in (self.lower, self.upper)
            )
            chance = np.where(
                low > 0,
                scipy.special.ndtr(-low) - scipy.special.ndtr(-high),
                scipy.special.ndtr(high) - scipy.special.ndtr(low),
            )
            scores, shares = place(axis, low, high)
            new = _from_score(scores, df) * scale[:, None]
            y = np.vstack([y.repeat(scores.shape[1], axis=1), new.ravel()])
            weights = ((weights * chance)[:, None] * shares).ravel()
        offsets = self.root @ y
        if self.slant is not None:
            weights = weights * 2 * scipy.special.ndtr(self.slant @ offsets)
        return np.clip(self.location[:, None] + offsets, self.lower[:, None], self.upper[:, None]), weights


def _to_score(value: Array, df: float | None) -> Array:
    if df is not None:
        value = np.copysign(scipy.special.ndtri(scipy.special.stdtr(df, -np.abs(value))), value)
    return np.clip(value, -LARGEST_SCORE, LARGEST_SCORE)


def _from_score(score: Array, df: float | None) -> Array:
    return score if df is None else np.copysign(scipy.special.stdtrit(df, scipy.special.ndtr(-np.abs(score))), score)


class Sampled(Distribution):
    """A joint distribution of which only ``rvs`` is known."""

    smooth = has_tails = False

    def __init__(self, distribution: Any, size: int) -> None:
        self.distribution, self.size = distribution, size

    def product(self, orders: Sequence[int], reach: Array) -> Weighted:
        """Without quantiles there is no Gauss rule, only so many draws."""
        return self.transform(np.zeros((1, orders[0])))

    def transform(self, unit: Array) -> Weighted:
        count, seed = unit.shape[1], int(unit[0, 0] * 2**31)
        draws = np.asarray(self.distribution.rvs(size=count, random_state=np.random.default_rng(seed)), float)
        if draws.size != count * self.size:
            raise ValueError(f"The prior draws {draws.size // count} values at a time, for {self.size} parameters.")
        return draws.reshape(count, self.size).T, np.ones(count)

    def at_scores(self, scores: Array) -> Weighted:
        """Its centre, which is all that following the tails of other parts needs."""
        centre = np.median(self.transform(np.zeros((1, CENTRAL_DRAWS)))[0], axis=1, keepdims=True)
        return centre.repeat(scores.shape[1], axis=1), np.ones(scores.shape[1])

    def log_density(self, theta: Array) -> Array:
        raise ValueError("A posterior mode needs a prior with a density; use margins, or one of icaopt.priors.")


class Joint:
    """Independent parts, with the parameters put in the model's order. Its methods are a `Distribution`'s."""

    def __init__(self, parts: Sequence[Distribution], order: Sequence[int], labels: Sequence[str]) -> None:
        self.parts, self.order, self.size = parts, list(order), len(order)
        self.labels = labels  # the parameter that each axis drives
        ends = np.cumsum([0, *(part.axes for part in parts)])
        self.places = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
        self.axes, self.smooth = int(ends[-1]), all(part.smooth for part in parts)
        self.error = sum(part.error for part in parts)
        self.reach = np.tile(USUAL_REACH, (self.axes, 1))  # (axis, side): the normal scores at which rules stop
        self.tailed_axes = [
            axis
            for part, place in zip(parts, self.places, strict=True)
            for axis in range(self.axes)[place]
            if part.has_tails
        ]
        self._products: dict[tuple, Weighted] = {}  # the small ones, which are asked for again and again

    def reaching(self, reach: Array) -> "Joint":
        other = copy.copy(self)
        other.reach = reach
        return other

    @property
    def thinning(self) -> float:
        """How much lower its density is at the edge of its reach than at that of the usual one."""
        farthest = np.maximum(np.abs(self.reach).max(axis=1), PRIOR_REACH)
        return float(np.exp(-(farthest**2 - PRIOR_REACH**2).sum() / 2))

    def product(self, orders: Sequence[int]) -> Weighted:
        if math.prod(orders) > LARGEST_KEPT_PRODUCT:
            return self._product(orders)
        key = (*orders, self.reach.tobytes())
        rule = self._products.get(key)
        if rule is None:
            if len(self._products) >= MOST_KEPT_PRODUCTS:
                self._products.clear()
            rule = self._products[key] = self._product(orders)
        return rule

    def _product(self, orders: Sequence[int]) -> Weighted:
        rules = [part.product(orders[at], self.reach[at]) for part, at in zip(self.parts, self.places, strict=True)]
        members = np.indices([len(weights) for _, weights in rules]).reshape(len(rules), -1)
        return self._joined([(theta[:, m], weights[m]) for (theta, weights), m in zip(rules, members, strict=True)])

    def transform(self, unit: Array) -> Weighted:
        pairs = zip(self.parts, self.places, strict=True)
        return self._joined([_within_reach(part, unit[place], self.reach[place]) for part, place in pairs])

    def at_scores(self, scores: Array) -> Weighted:
        return self._joined([part.at_scores(scores[at]) for part, at in zip(self.parts, self.places, strict=True)])

    def log_density(self, theta: Array) -> Array:
        pieces = np.split(theta[np.argsort(self.order)], np.cumsum([part.size for part in self.parts])[:-1])
        return np.sum([part.log_density(piece) for part, piece in zip(self.parts, pieces, strict=True)], axis=0)

    def limits(self) -> tuple[Any, Any]:
        ends = [np.broadcast_to(np.reshape(part.limits(), (2, -1)), (2, part.size)) for part in self.parts]
        lower, upper = np.hstack(ends)[:, self.order]
        return lower, upper

    def _joined(self, pieces: list[Weighted]) -> Weighted:
        values, weights = zip(*pieces, strict=True)
        return np.concatenate(values)[self.order], np.prod(weights, axis=0)


def _within_reach(part: Distribution, unit: Array, reach: Array) -> Weighted:
    """The part's transform. For a longer reach, a normal that is shifted and stretched over it is weighted back."""
    if (reach == USUAL_REACH).all():
        return part.transform(unit)
    outer = np.maximum(np.abs(reach), PRIOR_REACH) * [-1, 1]
    shift, stretch = outer.mean(axis=1, keepdims=True), np.diff(outer) / (2 * PRIOR_REACH)
    start, stop = scipy.special.ndtr((reach - shift) / stretch).T[..., None]
    drawn = scipy.special.ndtri(start + unit * (stop - start))
    scores = shift + stretch * drawn
    theta, weights = part.at_scores(scores)
    return theta, weights * np.exp((drawn**2 - scores**2).sum(axis=0) / 2)
