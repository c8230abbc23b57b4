"""How far the rules for a prior reach into its tails, for a given design; see `tails`."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.criteria.base import COARSE, Smoothing
from icaopt.domains.measures import DesignMeasure
from icaopt.objective.information_term import ModelCriterion
from icaopt.objective.memory import RecentAnswers
from icaopt.tolerances import validity
from icaopt.uncertainty.cubature.rules import OFF_CENTRE
from icaopt.uncertainty.distributions import Joint
from icaopt.uncertainty.tails import Ending, Tail, both_tails

SIGNS = (-1, 1)
Tails = dict[tuple[int, int], Tail]  # by axis and side


class Remainder(NamedTuple):
    """What the prior beyond a reach adds, as shares of efficiency."""

    size: float
    shift: float  # with its sign


class PriorTails:
    def __init__(self, prior: Joint, criterion: ModelCriterion, sample: Array) -> None:
        self._prior = prior
        self._criterion = criterion
        self._sample = sample
        self._nodes: dict[tuple[int, bytes], tuple[Array, Array]] = {}
        self._recent = RecentAnswers(nodes=1)

    def of(self, design: DesignMeasure) -> Tails:
        return self._recent.recall(self._followed, design, COARSE)

    @cached_property
    def of_reference(self) -> Tails:
        """Those of a design all over the space, which stands in for the optimum."""
        return self.of(self._criterion.evaluator.reference_design) if self._criterion.traits.additive else {}

    def reach_for(self, design: DesignMeasure, share: float, current: Array | None = None) -> Array:
        """(axis, side): scores between which all but ``share`` lies on each side, if the values can be computed.

        It does not shrink from the ``current`` one without need, so that a search settles.
        """
        reach = np.abs(self._prior.reach if current is None else current)
        for place in self.of(design):
            tails = [found[place] for found in (self.of(design), self.of_reference) if place in found]
            wanted = max(reach[place], *(tail.reach_for(share) for tail in tails))
            limit = min(tail.limit for tail in tails)
            would_gain_little = reach[place] <= limit < wanted and limit < reach[place] + validity.LEAST_REACH_GAIN
            reach[place] = reach[place] if would_gain_little else min(wanted, limit)
        return reach * SIGNS

    def remainder(self, tails: Tails, reach: Array) -> Remainder:
        sizes = [tail.share_beyond(abs(reach[place])) for place, tail in tails.items()]
        shifts = [tail.shift_beyond(abs(reach[place])) for place, tail in tails.items()]
        return Remainder(float(np.sum(sizes)), float(np.sum(shifts)))

    # ---- In words

    def cuts(self, tails: Tails, ending: Ending) -> list[str]:
        """For each tail with that ending, where it was cut."""
        said = []
        for (axis, side), tail in tails.items():
            if tail.ending == ending:
                name = self._prior.labels[axis]
                theta, _ = self._on_axis(axis, np.array([SIGNS[side] * tail.limit]))
                value = theta[self._criterion.evaluator.names.parameters.index(name)]
                said.append(
                    f"the prior of {name!r} is cut at {inputs.describe([name], value)}, with a chance of "
                    f"{scipy.special.ndtr(-tail.limit):.0e} beyond"
                )
        return said

    # ---- Following them

    def _followed(self, design: DesignMeasure, smoothing: Smoothing) -> Tails:
        scale, trace_gm = self._criterion.traits.scale, np.nan
        if self._prior.tailed_axes and not scale.is_homogeneous:
            on_sample = self._criterion.at(self._sample)
            trace_gm = on_sample.trace_gm(design, on_sample.value(design))
        found = {}
        for axis in self._prior.tailed_axes:
            found[axis, 0], found[axis, 1] = both_tails(partial(self._line, design, smoothing, axis), scale, trace_gm)
        return found

    def _line(self, design: DesignMeasure, smoothing: Smoothing, axis: int, scores: Array) -> tuple[Array, Array]:
        theta, weights = self._on_axis(axis, scores)
        values = np.full(len(scores), np.nan)
        is_finite = np.isfinite(theta).all(axis=0)
        if is_finite.any():
            values[is_finite] = self._values(design, smoothing, theta[:, is_finite])
        return values, weights

    def _values(self, design: DesignMeasure, smoothing: Smoothing, theta: Array) -> Array:
        """NaN where the model fails, as a user's function may in any way at such values."""
        try:
            return self._criterion.at(theta).node_values(design, smoothing)
        except (ValueError, ArithmeticError, RuntimeError, Warning):
            if theta.shape[1] == 1:
                return np.array([np.nan])
        return np.concatenate([self._values(design, smoothing, half) for half in np.array_split(theta, 2, axis=1)])

    def _on_axis(self, axis: int, scores: Array) -> tuple[Array, Array]:
        key = (axis, scores.tobytes())
        if key not in self._nodes:
            every = np.full((self._prior.axes, len(scores)), scipy.special.ndtri(OFF_CENTRE))
            every[axis] = scores
            self._nodes[key] = self._prior.at_scores(every)
        return self._nodes[key]
