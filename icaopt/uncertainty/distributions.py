"""Priors as cubature sees them: a product Gauss rule of given orders, and a map from the unit cube."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from icaopt.arrays import Array
from icaopt.tolerances import validity
from icaopt.tolerances.validity import PRIOR_REACH
from icaopt.uncertainty import gauss

Weighted = tuple[Array, Array]  # values (parameter, node), and weights (node,) that need not sum to 1

WIDE_RATIO = 30  # a positive range whose ends differ by more than this factor is treated as an unbounded one
LARGEST_SCORE = 30  # the normal tail beyond it nears underflow


class Distribution(ABC):
    """The distribution of ``size`` parameters, driven by ``axes`` independent uniform variables."""

    size = axes = 1
    smooth = True  # whether `transform` is continuous; only then is `product` a Gauss rule

    @abstractmethod
    def product(self, orders: Sequence[int]) -> Weighted:
        """A rule with so many nodes along each axis."""

    @abstractmethod
    def transform(self, unit: Array) -> Weighted:
        """The values at ``unit``, (axis, node)."""

    def log_density(self, theta: Array) -> Array:
        """Up to a constant, at ``theta``, (parameter, n), within `limits`. A pinned parameter's is flat."""
        return np.zeros(theta.shape[1])

    def limits(self) -> tuple[Any, Any]:
        return -np.inf, np.inf


@dataclass
class Fixed(Distribution):
    value: float
    axes = 0

    def product(self, orders: Sequence[int]) -> Weighted:
        return np.array([[self.value]]), np.ones(1)

    def transform(self, unit: Array) -> Weighted:
        return np.full((1, unit.shape[1]), self.value), np.ones(unit.shape[1])


@dataclass
class Uniform(Distribution):
    low: float
    high: float

    def product(self, orders: Sequence[int]) -> Weighted:
        unit, weights = gauss.legendre(orders[0])
        return self.transform(unit[None])[0], weights

    def transform(self, unit: Array) -> Weighted:
        return self.low + (self.high - self.low) * unit, np.ones(unit.shape[1])

    def limits(self) -> tuple[Any, Any]:
        return self.low, self.high


class Margin(Distribution):
    """Any distribution of `scipy.stats` for one parameter.

    An unbounded one is integrated over its normal scores, which suits heavy tails and many decades; a
    bounded or discrete one by the Gauss rule of its own measure.
    """

    def __init__(self, distribution: Any, what: str) -> None:
        self._quantile: Callable[[Any], Any] = getattr(distribution, "ppf", None) or distribution.icdf
        try:
            middle, (low, high) = self._quantile(0.5), distribution.support()
        except TypeError:
            raise TypeError(f"{what} lacks its parameters; freeze it, as in stats.lognorm(0.3).") from None
        if np.size(middle) != 1 or not np.isfinite(middle):
            raise ValueError(f"{what} must be one distribution with valid parameters; its median is {middle}.")
        self._rules: dict[int, Weighted] = {}
        self._measure = None
        self._law, self._discrete = distribution, hasattr(distribution, "pmf") and distribution.pmf(middle) > 0
        if self._discrete:
            atoms = np.unique(
                self._quantile(scipy.special.ndtr(np.linspace(-PRIOR_REACH, PRIOR_REACH, validity.DISCRETE_QUANTILES)))
            )
            self._measure = atoms, distribution.pmf(atoms)
        elif np.isfinite(high - low) and not 0 < WIDE_RATIO * low < high:
            scores = np.linspace(-PRIOR_REACH, PRIOR_REACH, validity.BOUNDED_QUANTILES)
            self._measure = self._quantile(scipy.special.ndtr(scores)), np.exp(-(scores**2) / 2)

    def product(self, orders: Sequence[int]) -> Weighted:
        order = orders[0]
        if order not in self._rules:
            if self._measure is None:
                scores, weights = gauss.normal(order)
                nodes = self._quantile(scipy.special.ndtr(scores))
            elif order >= len(self._measure[0]):
                nodes, weights = self._measure
            else:
                nodes, weights = gauss.for_measure(*self._measure, order)
            self._rules[order] = np.array(nodes, float)[None], weights
        return self._rules[order]

    def transform(self, unit: Array) -> Weighted:
        edge = scipy.special.ndtr(-PRIOR_REACH)
        return np.asarray(self._quantile(np.clip(unit, edge, 1 - edge)), float), np.ones(unit.shape[1])

    def log_density(self, theta: Array) -> Array:
        if self._discrete:
            raise ValueError("A posterior mode needs a prior with a density; a discrete margin has none.")
        return self._law.logpdf(theta[0])

    def limits(self) -> tuple[Any, Any]:
        return self._law.support()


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

    def product(self, orders: Sequence[int]) -> Weighted:
        return self._build(1, lambda axis, low, high: gauss.truncated_normal(low, high, orders[axis]))

    def transform(self, unit: Array) -> Weighted:
        def place(axis: int, low: Array, high: Array) -> tuple[Array, Array]:
            low, high = gauss.window(low, high)
            side = np.where(low > 0, -1.0, 1.0)  # work in the lower tail, where probabilities keep their digits
            start, stop = scipy.special.ndtr(side * low), scipy.special.ndtr(side * high)
            scores = np.clip(side * scipy.special.ndtri(start + unit[axis] * (stop - start)), low, high)
            return scores[:, None], np.ones((len(low), 1))

        return self._build(unit.shape[1], place)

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

    smooth = False

    def __init__(self, distribution: Any, size: int) -> None:
        self.distribution, self.size = distribution, size

    def product(self, orders: Sequence[int]) -> Weighted:
        """Without quantiles there is no Gauss rule, only so many draws."""
        return self.transform(np.zeros((1, orders[0])))

    def transform(self, unit: Array) -> Weighted:
        count, seed = unit.shape[1], int(unit[0, 0] * 2**31)
        draws = np.asarray(self.distribution.rvs(size=count, random_state=np.random.default_rng(seed)), float)
        if draws.size != count * self.size:
            raise ValueError(f"The prior draws {draws.size // count} values at a time, for {self.size} parameters.")
        return draws.reshape(count, self.size).T, np.ones(count)

    def log_density(self, theta: Array) -> Array:
        raise ValueError("A posterior mode needs a prior with a density; use margins, or one of icaopt.priors.")


class Joint(Distribution):
    """Independent parts, with the parameters put in the model's order."""

    def __init__(self, parts: Sequence[Distribution], order: Sequence[int], labels: Sequence[str]) -> None:
        self.parts, self.order, self.size = parts, list(order), len(order)
        self.labels = labels  # the parameter that each axis drives
        ends = np.cumsum([0, *(part.axes for part in parts)])
        self.places = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
        self.axes, self.smooth = int(ends[-1]), all(part.smooth for part in parts)

    def product(self, orders: Sequence[int]) -> Weighted:
        rules = [part.product(orders[place]) for part, place in zip(self.parts, self.places, strict=True)]
        members = np.indices([len(weights) for _, weights in rules]).reshape(len(rules), -1)
        return self._joined([(theta[:, m], weights[m]) for (theta, weights), m in zip(rules, members, strict=True)])

    def transform(self, unit: Array) -> Weighted:
        return self._joined([part.transform(unit[place]) for part, place in zip(self.parts, self.places, strict=True)])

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
