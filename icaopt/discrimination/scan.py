"""The search for the global minimum of a misfit over the rival's box.

Most rivals are linear in all parameters but one or two. So only the others are scanned, and at each point of the scan
the linear ones are fitted. That is the *profile* of the misfit. Descents start from the points that are lower than
their neighbours, and then from the lowest of the rest.

Reference: Törn and Viitanen (1992), Topographical global optimization, for choosing the starts.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Index, Mask
from icaopt.arrays.patterns import chunks
from icaopt.discrimination.descent import ROUGH_TOLERANCE, Stage, descend, to_a_minimum
from icaopt.discrimination.layout import Layout
from icaopt.discrimination.misfit import Distance, Local, Misfit
from icaopt.tolerances import validity

PROFILE_STEPS = 2
PROFILE_TOLERANCE = 1e-3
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

    @property
    def lowest_of_its_fit(self) -> Array:
        """(minimum,)."""
        return self.value[np.searchsorted(self.owner, self.owner)]


class Searched(NamedTuple):
    minima: Minima
    is_resolved: bool  # whether the scan has been fine enough to tell its minima apart


class RivalSearch:
    def __init__(self, distance: Distance, layout: Layout) -> None:
        self._distance, self.layout = distance, layout

    def minima(self, misfit: Misfit, thoroughness: int = 1, known: tuple[Index, Array] | None = None) -> Searched:
        """For fits on one design. ``thoroughness`` multiplies the scan and the starts.

        ``known`` are further starts: the fit that each belongs to, and its β.
        """
        scan, neighbours = self.layout.scan(thoroughness * self.scan_size)
        regular, starts = len(scan), thoroughness * self._for_its_size(validity.RIVAL_STARTS)
        scan = np.concatenate([scan, self.layout.suggested_by(misfit.x[..., 0])])
        found, is_resolved = [], True
        for part in chunks(misfit.size, NUMBERS_AT_ONCE // (len(scan) * len(misfit.weights))):
            fits = np.arange(misfit.size)[part]
            profile = self._profile(misfit.take(fits.repeat(len(scan))), np.tile(scan, (len(fits), 1)))
            heights = profile.value.reshape(len(fits), len(scan))
            is_a_dip = _dips(heights[:, :regular], neighbours)
            is_resolved &= regular == 1 or is_a_dip.mean(axis=1).max() <= validity.UNRESOLVED_RIVAL_MINIMA
            is_a_dip = np.hstack([is_a_dip, self._stand_out(heights[:, regular:], heights[:, :regular])])
            chosen = self._starts(heights, is_a_dip, starts)
            owner, begins = fits[chosen // len(scan)], profile.take(chosen)
            if known is not None:
                more, beta = (each[np.isin(known[0], fits)] for each in known)
                owner, begins = np.append(owner, more), begins.joined(misfit.take(more).at(beta))
            found.append(_descended(misfit, owner, begins))
        return Searched(Minima.joined(found), bool(is_resolved))

    @property
    def scan_size(self) -> int:
        return int(self.layout.breadth * self._for_its_size(validity.RIVAL_SCAN))

    def _for_its_size(self, amounts: tuple[int, ...]) -> int:
        scanned = len(self.layout.scanned)
        return amounts[min(scanned, len(amounts)) - 1] if scanned else 1

    @staticmethod
    def _stand_out(suggested: Array, scanned: Array) -> Mask:
        """(fit, point): the suggested rivals that fit better than any of the scan. They count as dips."""
        return suggested < scanned.min(axis=1, keepdims=True)

    def _profile(self, misfit: Misfit, scan: Array) -> Local:
        has_several_residuals = self._distance.function.true.count > 1  # of which the Gauss-Newton part sees the sum
        stage = Stage(self._distance.linear, PROFILE_STEPS, PROFILE_TOLERANCE, has_several_residuals, corrects=False)
        return descend(misfit, misfit.at(scan), stage).end

    def _starts(self, heights: Array, is_a_dip: Mask, count: int) -> Index:
        """Places in the flattened ``heights``, (fit, point). Along a single parameter only the dips count."""
        order = np.lexsort((heights, ~is_a_dip), axis=1)[:, :count]
        is_wanted = np.take_along_axis(np.isfinite(heights), order, axis=1)
        if len(self.layout.scanned) == 1:
            is_wanted &= np.take_along_axis(is_a_dip, order, axis=1)
        is_wanted[:, 0] = True
        return (order + heights.shape[1] * np.arange(len(heights))[:, None])[is_wanted]


def _dips(heights: Array, neighbours: Index) -> Mask:
    """(fit, point): those lower than their neighbours. Of equal heights the first counts as lower."""
    ranks = heights.argsort(axis=1, kind="stable").argsort(axis=1)
    return (ranks[:, :, None] < ranks[:, neighbours]).all(axis=2) & np.isfinite(heights)


def _descended(misfit: Misfit, owner: Index, starts: Local) -> Minima:
    stage = Stage(misfit.distance.movable, TRIAL_STEPS, ROUGH_TOLERANCE, uses_the_hessian=False)
    near, _ = descend(misfit.take(owner), starts, stage)
    lowest = np.full(misfit.size, np.inf)
    np.minimum.at(lowest, owner, near.value)
    has_hope = near.value <= HOPELESS * lowest[owner] + TINY
    owner = owner[has_hope]
    each = misfit.take(owner)
    end, has_converged = to_a_minimum(each, near.take(has_hope), validity.RIVAL_FIT_TOLERANCE)
    return Minima.sorted(owner, end.beta, each.without_rounding(end), has_converged)
