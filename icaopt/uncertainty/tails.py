"""The far tails of a prior: how far a rule must reach into them, and what lies beyond its reach.

Along each axis of the prior, with the others central, a design's value ψ is followed outwards in the normal score z.
The *effect* of the prior there, as a loss of efficiency for each unit of z, is

    e(z) = φ(z)·(1 + |ψ(z) − Ψ|/m),

with Ψ for the mean along that line and m = tr(G M). Its integral beyond the reach is charged to the bound. A variance
can grow so fast that e has its bulk at z = 4 or 8, and the reach is then extended. If e never dies away, the mean is
infinite. Only values matter here, not sensitivities: whatever is cut off is paid for in the value of the design and
in that of the optimum.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array
from icaopt.criteria.scales import Scale
from icaopt.tolerances import validity

STEP = 0.5
SCORES = np.arange(0.2513, validity.FARTHEST_SCORE, STEP)  # off round numbers, where a slope may be exactly zero
FIRST_COUNT = 15  # of these, up to just beyond the usual reach; then so many more at a time:
FURTHER_COUNT = 4
EDGE_HALVINGS = 7
RAGGED_EDGE = 0.4  # where rounding ends ψ, it fails here and there for so many scores before; no node lies there
UNDERFLOW = 200  # ψ on a log scale has risen by this much where the information is about to underflow ...
UNDERFLOW_MARGIN = 0.6  # ... and the nodes stay where it has risen by this share of that
ACCELERATING = 0.5  # the curvature of log ψ in z from which it may yet outgrow the normal density, whose own is −1
VALLEY_FROM = 3.0  # a score
REGAINED = 1e-3  # an effect that climbs back to this, and still rises, makes the mean infinite

Line = Callable[[Array], tuple[Array, Array]]  # from scores to ψ, not finite where it fails, and the prior's weights


class Ending(Enum):
    FADES = auto()
    UNDERFLOWS = auto()  # ψ grows beyond what floats hold, but its effect falls and is extrapolated
    BREAKS_OFF = auto()  # the model is undefined, or the design singular, from some far score on
    RETURNS = auto()  # the effect fades, but farther out grows without limit
    DIVERGES = auto()


class Tail(NamedTuple):
    """One side of one axis. Scores count outwards, so all are positive."""

    ending: Ending
    limit: float  # the farthest score that a node may have
    scores: Array
    effects: Array  # e at each, with the sign of ψ − Ψ

    def share_beyond(self, reach: float) -> float:
        """∫e, with e falling exponentially between the scores and beyond the last."""
        if self.ending == Ending.DIVERGES:
            return np.inf
        sizes = np.abs(self.effects) + TINY
        rates = -np.diff(np.log(sizes)) / STEP
        last_rate = max(rates[-1], validity.LEAST_TAIL_DECAY)
        between = np.where(np.abs(rates) > np.sqrt(TINY), -np.diff(sizes) / rates, sizes[1:] * STEP)
        beyond = np.cumsum(np.append(between, sizes[-1] / last_rate)[::-1])[::-1]
        logarithm = np.interp(reach, self.scores, np.log(beyond)) - last_rate * max(reach - self.scores[-1], 0)
        return float(np.exp(logarithm))

    def shift_beyond(self, reach: float) -> float:
        """The same with its sign: by how much the mean moves if that part is included."""
        return self.share_beyond(reach) * float(np.sign(np.interp(reach, self.scores, self.effects)))

    def reach_for(self, share: float) -> float:
        """The usual reach, or the least beyond it that leaves no more than ``share``."""
        for reach in (validity.PRIOR_REACH, *self.scores[self.scores > validity.PRIOR_REACH].tolist()):
            if self.ending == Ending.DIVERGES or self.share_beyond(reach) <= share:
                break
        return reach


class _Side(NamedTuple):
    values: Array  # ψ at the first of SCORES, as far as it is finite
    densities: Array
    is_broken: bool  # whether it fails at the next


def both_tails(line: Line, scale: Scale, trace_gm: float) -> tuple[Tail, Tail]:
    """The lower and the upper one. ``trace_gm`` serves where the scale does not tell it from the value."""
    first = SCORES[:FIRST_COUNT]
    values, weights = line(np.concatenate([-first, first]))
    sides = [_side(*part, first) for part in zip(np.split(values, 2), np.split(weights, 2), strict=True)]
    if min(len(side.values) for side in sides) < 2:
        return _DIVERGENT, _DIVERGENT

    follower = _Follower(line, scale, trace_gm)
    sides = [follower.further(side, sign, sides) for side, sign in zip(sides, (-1, 1), strict=True)]
    cuts = [follower.valley(side, sides) for side in sides]
    kept = [_Side(side.values[:cut], side.densities[:cut], False) for side, cut in zip(sides, cuts, strict=True)]
    lower, upper = (follower.tail(side, cut, sign, kept) for side, cut, sign in zip(sides, cuts, (-1, 1), strict=True))
    return lower, upper


_DIVERGENT = Tail(Ending.DIVERGES, validity.PRIOR_REACH, SCORES[:2], np.ones(2))


def _side(values: Array, weights: Array, scores: Array) -> _Side:
    is_finite = np.isfinite(values)
    count = len(values) if is_finite.all() else int(is_finite.argmin())
    return _Side(values[:count], (weights * np.exp(-(scores**2) / 2))[:count], count < len(values))


class _Follower(NamedTuple):
    line: Line
    scale: Scale
    trace_gm: float

    def effects(self, side: _Side, bulk: list[_Side]) -> Array:
        """e on one side, against the mean over ``bulk``."""
        values, densities = (np.concatenate([part[i] for part in bulk]) for i in (0, 1))
        mean = values @ densities / densities.sum()
        unit = self.scale.trace_gm(mean) if self.scale.is_homogeneous else self.trace_gm
        deviations = (side.values - mean) / unit
        return side.densities / (STEP * densities.sum()) * np.copysign(1 + np.abs(deviations), deviations)

    def further(self, side: _Side, sign: int, bulk: list[_Side]) -> _Side:
        """Go on outwards for as long as the effect matters, or may come to matter."""
        while not side.is_broken and len(side.values) < len(SCORES):
            logarithms = np.log(np.abs(self.effects(side, bulk)[-3:]) + TINY)
            has_faded = logarithms[-1] < min(np.log(validity.FADED_TAIL), logarithms[-2])
            is_accelerating = np.diff(logarithms, 2)[0] / STEP**2 + 1 > ACCELERATING
            if has_faded and not (is_accelerating and self.scale.mean_can_diverge):
                break
            scores = SCORES[len(side.values) :][:FURTHER_COUNT]
            more = _side(*self.line(sign * scores), scores)
            side = _Side(np.append(side.values, more.values), np.append(side.densities, more.densities), more.is_broken)
        return side

    def valley(self, side: _Side, bulk: list[_Side]) -> int:
        """How many scores to keep: all, or those up to the least effect if it rises at the end."""
        central = [_Side(part.values[:2], part.densities[:2], False) for part in bulk]
        sizes = np.abs(self.effects(side, central))
        start = int(np.searchsorted(SCORES, VALLEY_FROM))
        if len(sizes) <= start or not sizes[-1] > sizes[-2]:
            return len(sizes)
        return start + int(sizes[start:].argmin()) + 1

    def tail(self, side: _Side, cut: int, sign: int, bulk: list[_Side]) -> Tail:
        effects = self.effects(side, bulk)
        sizes, scores = np.abs(effects), SCORES[:cut]
        has_faded = sizes[cut - 1] < validity.NEGLIGIBLE_TAIL
        if cut < len(sizes):
            if not sizes[cut - 1] < validity.DEEP_VALLEY:
                return _DIVERGENT
            ending = Ending.RETURNS if sizes[cut:].max() > REGAINED else Ending.FADES
            return Tail(ending, float(scores[-1]), scores, effects[:cut])
        if not has_faded and not np.log(sizes[-2] / sizes[-1]) / STEP > validity.LEAST_TAIL_DECAY:
            return _DIVERGENT
        if not side.is_broken:
            return Tail(Ending.FADES, validity.FARTHEST_SCORE, scores, effects)
        if scores[-1] > validity.PRIOR_REACH:
            return Tail(Ending.FADES, float(scores[-1]), scores, effects)

        ending, limit = self._edge(side, sign)
        if ending == Ending.BREAKS_OFF and limit < validity.CHECKED_REACH:
            return _DIVERGENT
        return Tail(ending, limit, scores, effects)

    def _edge(self, side: _Side, sign: int) -> tuple[Ending, float]:
        """Why ψ fails beyond the last score, and how near to that nodes may lie."""
        scores, values = SCORES[: len(side.values)].tolist(), side.values.tolist()
        failing = scores[-1] + STEP
        for _ in range(EDGE_HALVINGS):
            middle = (scores[-1] + failing) / 2
            (value,), _ = self.line(np.array([sign * middle]))
            if np.isfinite(value):
                scores.append(middle)
                values.append(value)
            else:
                failing = middle
        rises = np.maximum.accumulate(self.scale.linearised(np.array(values)) - self.scale.linearised(values[0]))
        if rises[-1] > UNDERFLOW:
            return Ending.UNDERFLOWS, float(np.interp(UNDERFLOW_MARGIN * rises[-1], rises, scores))
        edge = scores[-1]
        short_of_it = max(edge - RAGGED_EDGE, validity.CHECKED_REACH)
        return Ending.BREAKS_OFF, min(edge, short_of_it)
