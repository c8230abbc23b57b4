"""The cutting-plane method on the design itself, for a lack of fit where Newton's method fails.

It does fail where many rivals nearly tie, where their minima come and go as the design moves, or where a fit is all
but undetermined. This method needs no smoothness. The game of `mixture` is solved on the cuts and points so far. Its
value is a ceiling on all designs, and its reply is the design that beats every cut. That reply alone is poor, since a
rival that is not yet known fits it. So the next cut is taken part of the way to it from the best design, by a global
fit. The best value and the ceiling close in on each other.

Every mixture gives a valid bound, so no tolerance here bears on validity.

Reference: Ben-Ameur and Neto (2007), Acceleration of cutting-plane and column generation algorithms, Networks 49, 3-17.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from icaopt.arrays import Array
from icaopt.arrays.patterns import first_of_each
from icaopt.certification import game
from icaopt.certification.cuts import TangentCandidate
from icaopt.certification.floor_cuts import cuts_for
from icaopt.certification.maximizers import maximizer_for
from icaopt.certification.mixture import LEAST_REPLY_WEIGHT, SAMPLE_POINTS, Mixture
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Objective
from icaopt.runtime.deadline import Deadline
from icaopt.tolerances.accuracy import Accuracy

logger = logging.getLogger(__name__)

MOST_ROUNDS = 400
REWEIGHTING_ROUNDS = 15
MOST_IDLE_ROUNDS = 60  # in which the gap has not fallen below this share of what it was:
PROGRESS = 0.8
# The share of the way to the reply. It grows by a factor after a gain, and shrinks by another after none.
FIRST_SHARE = 0.2
LEAST_SHARE = 0.02
MOST_SHARE = 0.6
GROWTH = 1.5
SHRINKING = 0.8
# Against a rival whose change point is free, the optimum is a continuum, and each round only adds a point. If the
# game's reply has more than so many for each range, a larger gap will do.
CONTINUUM = 20
GAP_OF_A_CONTINUUM = 6e-4
NEGLIGIBLE_WEIGHT = 1e-8
MOST_POINTS = 150  # of the game; beyond, the half that lie lowest under the latest mixture go


class CuttingPlanes:
    def __init__(self, objective: Objective, design: DesignMeasure, candidates: Sequence[TangentCandidate]) -> None:
        """``design`` has a finite value. Heights are measured against it."""
        self._objective, self._searching = objective, objective.searching()
        self._cuts = cuts_for(objective, design)
        self._sources: list[TangentCandidate] = []  # of each cut
        self._table = np.empty((0, 0))
        self._points = np.empty((0, objective.domain.dimension))
        self._share, self._reply_size = FIRST_SHARE, 0
        self.design, self._value = design, max(objective.value(design), self._searching.value(design))
        self.mixture: Mixture | None = None  # the one with the lowest maximum
        self.candidates: list[TangentCandidate] = []  # its tangents

        for candidate in [TangentCandidate.by_a_search(objective, design), *candidates]:
            self._add_cut(candidate)
        domain = objective.domain
        sample = domain.sample(SAMPLE_POINTS * (domain.dimension + 1))
        self._add_points(np.concatenate([design.points, sample, objective.limits.anchors]))

    @property
    def height(self) -> float:
        """The ceiling on all designs, over the first one's efficiency."""
        return np.inf if self.mixture is None else self.mixture.maximum.height

    @property
    def gain(self) -> float:
        """The best design's efficiency against the first."""
        return float(self._objective.traits.scale.efficiency(self._value, self._cuts.value))

    @property
    def gap(self) -> float:
        """The share by which another design may beat the best."""
        return self.height / self.gain - 1

    @property
    def meets_a_continuum(self) -> bool:
        return self._reply_size > CONTINUUM * len(self._objective.domain.ranges) > 0

    def run(
        self, target_gap: float, gap_of_a_continuum: float, deadline: Deadline, telling_gain: float = np.inf
    ) -> None:
        """It also ends once a design has the ``telling_gain``."""
        gap_to_beat, idle_rounds = np.inf, 0
        for _ in range(MOST_ROUNDS if self._cuts.count else 0):
            reply = self._solve()
            gap = self.gap
            gap_to_beat, idle_rounds = (PROGRESS * gap, 0) if gap < gap_to_beat else (gap_to_beat, idle_rounds + 1)
            is_closed = gap < max(target_gap, gap_of_a_continuum * self.meets_a_continuum)
            if is_closed or self.gain > telling_gain or idle_rounds > MOST_IDLE_ROUNDS or deadline.poll_expired():
                break
            self._try(self.design.mixed(reply, self._share).distinct())
        logger.debug("cutting planes: %d cuts; gain %.9g, ceiling %.9g", self._cuts.count, self.gain, self.height)

    def reweighted(self, design: DesignMeasure, least_gain: float, deadline: Deadline) -> DesignMeasure | None:
        """The same points, with weights that have this `gain`; None if none do. The cuts so far mostly tell.

        From here on no further points are tried.
        """
        limits = self._objective.limits
        self._points, self._table = design.points, self._cuts.table(design.points)
        self.design, self._value, self._share = design, np.inf, MOST_SHARE
        if limits.allow(design):
            self._try(design)
        for _ in range(REWEIGHTING_ROUNDS):
            if self.gain >= least_gain:
                return self.design
            solution = game.solve(self._table, limits.rows(design.points))
            reply = DesignMeasure(design.points, solution.reply)
            if solution.value < least_gain or not limits.allow(reply) or deadline.poll_expired():
                break
            self._try(self.design.mixed(reply, self._share if np.isfinite(self._value) else 1).distinct())
        return None

    def _solve(self) -> DesignMeasure:
        """Solve the game, add the peaks of its mixture to the points, and return its reply."""
        objective = self._objective
        solution = game.solve(self._table, objective.limits.rows(self._points))
        reply = DesignMeasure(self._points, solution.reply).subset(solution.reply > 0)
        self._reply_size = reply.size
        sensitivity, measure = self._cuts.mixture(solution.mixture)
        if objective.limits:
            sensitivity = replace(sensitivity, prices=solution.prices)
        maximum = maximizer_for(objective.domain).maximize(sensitivity, reply.points, Accuracy.SEARCH)
        if self.mixture is None or maximum.height < self.height:
            wanted = np.concatenate([maximum.peaks.above(1), reply.points[reply.weights > LEAST_REPLY_WEIGHT]])
            self.mixture = Mixture(sensitivity, maximum, measure, wanted)
            self.candidates = [self._sources[cut] for cut in np.flatnonzero(solution.mixture)]

        if len(self._points) > MOST_POINTS and not objective.limits:
            heights = self._table @ solution.mixture
            is_kept = (heights >= np.median(heights)) | (solution.reply > 0)
            self._points, self._table = self._points[is_kept], self._table[is_kept]
        self._add_points(maximum.peaks.above(solution.value))
        return reply

    def _try(self, trial: DesignMeasure) -> None:
        trial = trial.subset(trial.weights > NEGLIGIBLE_WEIGHT)
        self._add_cut(TangentCandidate.by_a_search(self._objective, trial))
        value = self._searching.value(trial)
        if value < self._value:
            self.design, self._value = trial, value
            self._share = min(GROWTH * self._share, MOST_SHARE)
        else:
            self._share = max(SHRINKING * self._share, LEAST_SHARE)

    def _add_cut(self, candidate: TangentCandidate) -> None:
        first_new, known = self._cuts.tangent_count, self._cuts.count
        self._cuts.add(candidate)
        self._sources += [candidate] * (self._cuts.count - known)
        self._table = np.hstack([self._table, self._cuts.table(self._points, first_new)])

    def _add_points(self, points: Array) -> None:
        both = np.concatenate([self._points, points])
        first = first_of_each(both)
        new = both[first[first >= len(self._points)]]
        self._points = np.concatenate([self._points, new])
        self._table = np.vstack([self._table, self._cuts.table(new)])
