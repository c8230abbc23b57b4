"""The maximum of a function over a domain, from above.

A box whose upper bound is hardly above the highest value in hand is closed; any other is cut in two. The result is the
highest bound of a closed box. So the values in hand only decide when to stop, and nothing rests on them.

Reference: Hansen and Walster (2004), Global Optimization Using Interval Analysis.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array, Index, Mask
from icaopt.kernels.enclosure import Bounds, Enclosure
from icaopt.proofs.boxes import Boxes, place_to_cut
from icaopt.proofs.effort import Effort, Unproved

# Losses of efficiency. A bound is brought this near to the highest value while there is work to spare, and is
# never stated as nearer; but no nearer than the second, whatever is asked.
TIGHT = 1e-8
TIGHTEST = 2e-10

BATCH = 2048  # boxes; the latest go first, so that a box that cannot be closed is soon met
WORK_OF_A_ROUND = 2e5  # beside that of its boxes. While theirs is less, each is cut in four.
UNBOUNDED = 20.0  # a bound that is higher by this says nothing
PROBES = 16  # in each round, among the boxes that promise a higher value
TIE_BREAK = 1e-300  # times its share of the range, so that without a score the widest axis is cut


class Function(ABC):
    """The logarithm of something positive."""

    enclosure: Enclosure
    names: tuple[str, ...]  # of its variables
    ranges: Array  # (variable,): their widths

    @abstractmethod
    def bounds(self, boxes: Boxes, level: float) -> Bounds:
        """Those below ``level`` need not be tight."""

    @abstractmethod
    def probed(self, points: Array) -> tuple[Array, Array]:
        """The nearest points of the domain, and about its values there."""


class Sufficiency(NamedTuple):
    """A bound will do if it is below ``level``; or, once a higher value is known, within ``margin`` of that."""

    margin: float
    level: float = -np.inf

    def given(self, highest: float) -> float:
        return max(self.level if highest < self.level else highest + self.margin, highest + TIGHTEST)


class BranchAndBound:
    """``point`` and ``height`` are the highest so far, and stay known if it gives up."""

    def __init__(self, function: Function, seeds: Array) -> None:
        self._function = function
        self.point, self.height = seeds[0], -np.inf
        self._probe(seeds)

    def _probe(self, points: Array) -> None:
        points, heights = self._function.probed(points)
        best = np.where(heights > -np.inf, heights, -np.inf).argmax()
        if heights[best] > self.height:
            self.point, self.height = points[best], float(heights[best])

    def upper_bound(self, boxes: Boxes, sufficiency: Sufficiency, effort: Effort) -> float:
        function, pending, bound = self._function, [boxes], -np.inf
        while pending:
            boxes = pending.pop()
            if boxes.size > BATCH:
                pending.append(boxes.take(slice(BATCH, None)))
                boxes = boxes.take(slice(BATCH))
            effort.require(boxes.size * function.enclosure.work_of_a_box)
            found = function.bounds(boxes, self._level(sufficiency, effort))
            effort.spend(found.work + WORK_OF_A_ROUND)

            promising = np.flatnonzero(found.guesses > self._level(sufficiency, effort))
            if promising.size:
                self._probe(boxes.take(promising[np.argsort(-found.guesses[promising])[:PROBES]]).centres)
            is_closed = found.upper <= self._level(sufficiency, effort)
            if not is_closed.all():
                axes, can_be_cut = self._axes_to_cut(boxes, found.scores)
                is_closed |= ~can_be_cut & (found.upper <= sufficiency.given(self.height))
                self._require_none_stuck(boxes, ~is_closed & ~can_be_cut)
                is_unbounded = ~(found.upper < self.height + UNBOUNDED)
                if not is_closed.all():
                    pending.append(self._parts(boxes.take(~is_closed), axes[~is_closed], is_unbounded[~is_closed]))
            bound = max(bound, found.upper.max(where=is_closed, initial=-np.inf))
        return max(bound, min(self.height + TIGHT, sufficiency.given(self.height)))

    def _level(self, sufficiency: Sufficiency, effort: Effort) -> float:
        sufficient = sufficiency.given(self.height)
        return min(self.height + TIGHT, sufficient) if effort.has_spare else sufficient

    def _axes_to_cut(self, boxes: Boxes, scores: Array) -> tuple[Index, Mask]:
        """That with the highest score; and whether floats leave room for a cut across it."""
        axes = self._function.enclosure.axes
        if not axes.size:
            return np.zeros(boxes.size, int), np.zeros(boxes.size, bool)
        low, high = boxes.lower[:, axes], boxes.upper[:, axes]
        scores = np.where(scores >= 0, scores, 0) + TIE_BREAK * ((high - low) / self._function.ranges[axes])
        best = np.arange(boxes.size), np.where(high > low, scores, -1).argmax(axis=1)
        return axes[best[1]], np.nextafter(low[best], np.inf) < high[best]

    def _require_none_stuck(self, boxes: Boxes, is_stuck: Mask) -> None:
        if is_stuck.any():
            place = inputs.describe(self._function.names, boxes.centres[is_stuck.argmax()])
            raise Unproved(f"intervals cannot bound the formula near {place}")

    def _parts(self, boxes: Boxes, axes: Index, is_unbounded: Mask) -> Boxes:
        are_few = 2 * boxes.size * self._function.enclosure.work_of_a_box < WORK_OF_A_ROUND
        for _ in range(2 if are_few else 1):
            low, high = (ends[np.arange(boxes.size), axes] for ends in (boxes.lower, boxes.upper))
            places = place_to_cut(low, high, self._function.ranges[axes], is_unbounded)
            is_inside = (low < places) & (places < high)
            boxes = boxes.cut(axes, np.where(is_inside, places, np.minimum(np.nextafter(low, np.inf), high)))
            axes, is_unbounded = np.concatenate([axes, axes]), np.concatenate([is_unbounded, is_unbounded])
        return boxes
