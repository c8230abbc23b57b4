"""The distribution of one parameter, from any of `scipy.stats`, old-style or new. Only its quantiles are used.

With Q for the quantile function, θ = Q(Φ(z)) for a standard normal score z. Where that is smooth, a Gauss rule in z
serves, and suits heavy tails and many decades. A bounded law, a mixture, or one with gaps or corners is first
resolved into many atoms, and gets the Gauss rule of that measure. A discrete law has atoms of its own.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from icaopt.arrays import TINY, Array
from icaopt.tolerances import validity
from icaopt.uncertainty import gauss
from icaopt.uncertainty.discrete import AtomTable, TooManyAtoms
from icaopt.uncertainty.distributions import USUAL_REACH, Distribution, Uniform, Weighted
from icaopt.uncertainty.quantiles import Quantiles, is_new_style_continuous, quantiles_of

WIDE_RATIO = 30  # a positive range whose ends differ by more than this factor is treated as an unbounded one
FROM_THE_TOP = 5.0  # beyond this score, 1 − Φ(z) has lost too many digits for the ordinary quantile function
FLAT_AT = np.array([0.137, 0.431, 0.779])  # a discrete law's quantiles are flat about these probabilities ...
FLAT_WITHIN = 1e-11  # ... within this
FIRST_PANELS = 64
PANEL_ORDER = 9  # of a Lobatto rule, whose nodes include the ends, so that no jump can hide beside them
MOST_GAPS = 3  # that get no node; a gap is more than this share of the span:
GAP_SHARE = 0.1


class Coordinate(NamedTuple):
    """A scale on which functions of the parameter are well matched by polynomials."""

    of: Callable[[Array], Array]
    back: Callable[[Array], Array]


LINEAR = Coordinate(np.asarray, np.asarray)


class Atoms(NamedTuple):
    values: Array  # in rising order
    masses: Array
    error: float = 0.0  # in the first two moments, in units of the spread


def margin(law: Any, what: str) -> Distribution:
    """The kind of margin that suits a distribution."""
    plain = Margin(law, what)
    low, high = plain.limits()
    if getattr(getattr(law, "dist", None), "name", "") == "uniform" or type(law).__name__ == "Uniform":
        return Uniform(float(low), float(high))
    try:
        if plain.is_discrete():
            return DiscreteMargin(law, what)
        if np.isfinite(high - low) and not 0 < WIDE_RATIO * low < high:
            return ResolvedMargin(law, what, LINEAR)
        compressed = plain.compressing_coordinate()
        if plain.is_smooth_in_scores(LINEAR) or plain.is_smooth_in_scores(compressed):
            return plain
        return ResolvedMargin(law, what, compressed)
    except TooManyAtoms:
        plain.smooth = False  # so it is sampled, and the sampling error is measured
        return plain


class Margin(Distribution):
    """By the Gauss rule in its normal scores."""

    def __init__(self, law: Any, what: str) -> None:
        self._law = law
        self._from_below, self._from_above = self._quantile_functions()
        try:
            middle, self._support = self._from_below(0.5), law.support()
        except TypeError:
            raise TypeError(f"{what} lacks its parameters; freeze it, as in stats.lognorm(0.3).") from None
        if np.size(middle) != 1 or not np.isfinite(middle):
            raise ValueError(f"{what} must be one distribution with valid parameters; its median is {middle}.")
        self._rules: dict[tuple[float, ...], Weighted] = {}

    def _quantile_functions(self) -> Quantiles:
        return quantiles_of(self._law)

    def quantiles(self, scores: Array) -> Array:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # far out, some laws overflow
            is_high = (scores > FROM_THE_TOP) & (self._from_above is not None)
            values = np.empty(scores.shape)
            if not is_high.all():
                values[~is_high] = self._from_below(scipy.special.ndtr(scores[~is_high]))
            if is_high.any() and self._from_above is not None:
                values[is_high] = self._from_above(scipy.special.ndtr(-scores[is_high]))
        return values

    def product(self, orders: Sequence[int], reach: Array) -> Weighted:
        key = (orders[0], *reach[0].tolist())
        if key not in self._rules:
            nodes, weights = self._rule(orders[0], *reach[0].tolist())
            self._rules[key] = nodes[None], weights
        return self._rules[key]

    def _rule(self, order: int, low: float, high: float) -> tuple[Array, Array]:
        scores, weights = gauss.normal(order, low, high)
        return self.quantiles(scores), weights

    def transform(self, unit: Array) -> Weighted:
        edge = scipy.special.ndtr(-validity.PRIOR_REACH)
        return np.asarray(self._from_below(np.clip(unit, edge, 1 - edge)), float), np.ones(unit.shape[1])

    def at_scores(self, scores: Array) -> Weighted:
        return self.quantiles(scores), np.ones(scores.shape[1])

    def log_density(self, theta: Array) -> Array:
        if self.is_discrete():
            raise ValueError("A posterior mode needs a prior with a density; a discrete margin has none.")
        return self._law.logpdf(theta[0])

    def limits(self) -> tuple[Any, Any]:
        return self._support

    # ---- What kind of law it is

    def is_discrete(self) -> bool:
        if is_new_style_continuous(self._law):  # it has a ``pmf`` too, which for some never returns
            return False
        is_flat = self._from_below(FLAT_AT) == self._from_below(FLAT_AT + FLAT_WITHIN)
        return bool(is_flat.all()) and hasattr(self._law, "pmf")

    def compressing_coordinate(self) -> Coordinate:
        """The logarithm above a lower limit; else one that is linear near the median and logarithmic far from it."""
        low = float(self._support[0])
        lowest, below, middle, above = self.quantiles(np.array([-validity.PRIOR_REACH, -1, 0, 1]))
        floor = 0.0 if low >= 0 else low
        if lowest > floor > -np.inf:
            return Coordinate(lambda theta: np.log(theta - floor + TINY), lambda y: np.exp(y) + floor)
        spread = above - below + TINY
        return Coordinate(lambda theta: np.arcsinh((theta - middle) / spread), lambda y: middle + spread * np.sinh(y))

    def is_smooth_in_scores(self, coordinate: Coordinate) -> bool:
        """Whether two Gauss rules of modest orders agree on its first moments."""
        rules = [gauss.normal(order) for order in validity.SMOOTH_MARGIN_ORDERS]
        values = [coordinate.of(self.quantiles(scores)) for scores, _ in rules]
        centre = rules[0][1] @ values[0]
        spread = np.sqrt(rules[0][1] @ np.square(values[0] - centre)) + TINY
        moments = [
            [weights @ ((y - centre) / spread) ** power for power in (1, 2, 3)]
            for (_, weights), y in zip(rules, values, strict=True)
        ]
        return bool(np.abs(np.diff(moments, axis=0)).max() < validity.SMOOTH_MARGIN_AGREEMENT)


class ResolvedMargin(Margin):
    """By the Gauss rule of a measure with many atoms, which panels in the score place wherever they are needed."""

    def __init__(self, law: Any, what: str, coordinate: Coordinate) -> None:
        super().__init__(law, what)
        self._coordinate = coordinate
        self._measures = {USUAL_REACH: self._atoms(*USUAL_REACH)}
        self.error = self._measures[USUAL_REACH].error

    def _rule(self, order: int, low: float, high: float) -> tuple[Array, Array]:
        if (low, high) not in self._measures:
            try:
                self._measures[low, high] = self._atoms(low, high)
            except TooManyAtoms:  # so far out; the rule in the scores has an error estimate too
                return super()._rule(order, low, high)
        values, masses, _ = self._measures[low, high]
        nodes, weights = [], []
        for piece in self._pieces(values):
            if order >= len(values[piece]):
                nodes.append(values[piece])
                weights.append(masses[piece])
                continue
            places, shares = gauss.for_measure(self._coordinate.of(values[piece]), masses[piece], order)
            nodes.append(self._coordinate.back(places).clip(values[piece][0], values[piece][-1]))
            weights.append(shares * masses[piece].sum())
        return np.concatenate(nodes), np.concatenate(weights) / masses.sum()

    def _pieces(self, values: Array) -> list[slice]:
        """Between the widest gaps, in which the model need not even be defined."""
        gaps = np.diff(self._coordinate.of(values))
        widest = np.argsort(-gaps)[:MOST_GAPS]
        starts = [0, *np.sort(widest[gaps[widest] > GAP_SHARE * gaps.sum()] + 1).tolist()]
        return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], None], strict=True)]

    def _atoms(self, low: float, high: float) -> Atoms:
        """A panel is halved until its halves agree with it on the mass and the first two moments."""
        below, middle, above = self._coordinate.of(self.quantiles(np.array([-1.0, 0, 1])))
        unit, shares = gauss.lobatto(PANEL_ORDER)

        def on_panels(starts: Array, width: float) -> tuple[Array, Array, Array]:
            scores = starts[:, None] + width * unit
            values, masses = self.quantiles(scores), width * shares * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
            y = (self._coordinate.of(values) - middle) / (above - below + TINY)
            return values, masses, np.array([(masses * y**power).sum(axis=1) for power in (1, 2)])

        width = (high - low) / FIRST_PANELS
        starts = low + width * np.arange(FIRST_PANELS)
        _, _, moments = on_panels(starts, width)
        kept_values, kept_masses, error, panels = [], [], 0.0, 0
        while starts.size:
            width /= 2
            starts = np.concatenate([starts, starts + width])
            panels += len(starts)
            values, masses, finer = on_panels(starts, width)
            errors = np.abs(finer.reshape(2, 2, -1).sum(axis=1) - moments).max(axis=0)
            if panels > validity.MAX_MARGIN_PANELS or not np.isfinite(errors).all():
                raise TooManyAtoms
            is_resolved = np.tile(errors < validity.MARGIN_PANEL_ERROR, 2)
            kept_values.append(values[is_resolved].ravel())
            kept_masses.append(masses[is_resolved].ravel())
            error += errors[errors < validity.MARGIN_PANEL_ERROR].sum()
            starts, moments = starts[~is_resolved], finer[:, ~is_resolved]
        values, owner = np.unique(np.concatenate(kept_values), return_inverse=True)
        return Atoms(values, np.bincount(owner, np.concatenate(kept_masses)), float(error))


class DiscreteMargin(ResolvedMargin):
    """By the Gauss rule of its own atoms."""

    def __init__(self, law: Any, what: str) -> None:
        self._table = AtomTable.of(law)
        super().__init__(law, what, LINEAR)

    def _quantile_functions(self) -> Quantiles:
        return Quantiles(self._table.from_below, self._table.from_above)

    def is_discrete(self) -> bool:
        return True

    def _pieces(self, values: Array) -> list[slice]:
        return [slice(None)]

    def _atoms(self, low: float, high: float) -> Atoms:
        values, masses, _ = self._table
        first, last = self.quantiles(np.array([low, high]))
        is_reached = (first <= values) & (values <= last)
        return Atoms(values[is_reached], masses[is_reached])
