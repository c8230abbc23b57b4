"""The mixture of cuts with the lowest maximum, by the cutting-plane method.

The game is solved on a few points. The peaks of the resulting mixture join those points, and so on, until the
mixture's maximum over the whole space meets the game's value. Where the criterion has no gradient there are
infinitely many tangents, and new ones join the cuts as well.

Every mixture gives a valid bound. So stopping early can only loosen it, and no tolerance here bears on validity.

Reference: Kelley (1960), The cutting-plane method for solving convex programs, Journal of SIAM 8, 703-712.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.certification import game
from icaopt.certification.cuts import Cuts, TangentCandidate
from icaopt.certification.maximizers import SensitivityMaximizer, SensitivityMaximum
from icaopt.domains import Domain
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import NormalizedSensitivity, Smoothing
from icaopt.runtime.deadline import Deadline
from icaopt.tolerances.accuracy import Accuracy

logger = logging.getLogger(__name__)

# ---- The first points: the support, steps from it of these feature lengths, and a sample of the domain
NEIGHBOUR_STEPS = np.array([-1e-2, -3e-4, 3e-4, 1e-2])
SAMPLE_POINTS = 16  # and as many more for each predictor

# ---- When to stop
MAX_ROUNDS = 30
MAX_ROUNDS_NONSMOOTH = 120
ROUNDS_DESPITE_DEADLINE = 3
GAP_ATOL = 2e-7  # a height this near to the best possible one is not worth another round
GAP_ATOL_NONSMOOTH = 2e-6
GAP_RTOL = {Accuracy.CERTIFY: 1e-3, Accuracy.SEARCH: 0.1}  # of the game's excess over 1
PROGRESS = 0.97  # a round has stalled unless it brings the excess over 1 below this share of the best so far
MAX_STALLED_ROUNDS = 12
# A design is plainly not optimal if a step gains this much, and this share of what the bound leaves open.
LEAST_GAIN = 1e-5
GAIN_SHARE = {Accuracy.CERTIFY: 1 / 3, Accuracy.SEARCH: 1 / 300}

# ---- New tangents are taken at these shares of the way to the game's reply. The longest also test for a gain.
STEPS_TO_REPLY = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6)
TESTED_STEPS = 3
STEP_SMOOTHING = Smoothing(ridge=1e-12, softness=1e-9)
LEAST_REPLY_WEIGHT = 1e-6


class Mixture(NamedTuple):
    sensitivity: NormalizedSensitivity  # Σ μ·h + Σ λ·a
    maximum: SensitivityMaximum
    measure: Array  # (node,): the part of μ on each node
    wanted_points: Array  # (point, d): where more weight would help


class MixtureSearch:
    def __init__(
        self,
        cuts: Cuts,
        design: DesignMeasure,
        candidates: Sequence[TangentCandidate],
        maximizer: SensitivityMaximizer,
        *,
        nonsmooth: bool,
        accuracy: Accuracy,
    ) -> None:
        self._cuts = cuts
        self._objective = cuts.objective
        self._design = design
        self._maximizer = maximizer
        self._nonsmooth = nonsmooth
        self._accuracy = accuracy
        # Steps start from a design half way down the polish's smoothings: near the optimum, but not on its kink.
        near_optimum = [design, *(candidate.design for candidate in candidates)]
        self._origin = near_optimum[len(near_optimum) // 2]
        domain = self._objective.domain
        sample = domain.sample(SAMPLE_POINTS * (domain.dimension + 1))
        self._points = np.concatenate([_with_neighbours(design.points, domain), sample, self._objective.limits.anchors])
        self._table = cuts.table(self._points)

    def run(self, target_gap: float, deadline: Deadline) -> Mixture:
        """The best mixture, with its maximum as a search finds it. One no higher than 1 + ``target_gap`` will do."""
        atol = GAP_ATOL_NONSMOOTH if self._nonsmooth else GAP_ATOL
        solution, latest = self._solve()
        best = latest
        stalled_rounds = 0
        for rounds in range(1, MAX_ROUNDS_NONSMOOTH if self._nonsmooth else MAX_ROUNDS):
            height = best.maximum.height
            bound_is_tight = height < 1 + max(target_gap, atol)
            duality_gap = height - solution.value
            game_is_solved = duality_gap < GAP_ATOL + GAP_RTOL[self._accuracy] * (solution.value - 1)
            if bound_is_tight or stalled_rounds > MAX_STALLED_ROUNDS:
                break
            if game_is_solved and not self._nonsmooth:  # no further tangents can be added
                break
            if self._nonsmooth and rounds > ROUNDS_DESPITE_DEADLINE and deadline.poll_expired():
                break

            self._add_points(latest.maximum, solution.value)
            if self._nonsmooth:
                steps = self._steps_towards(solution.reply)
                if self._gain_of(steps[:TESTED_STEPS]) > max(LEAST_GAIN, GAIN_SHARE[self._accuracy] * (height - 1)):
                    break  # the design is not optimal, and the bound is near enough to the truth
                self._add_tangents(steps)

            solution, latest = self._solve()
            made_progress = latest.maximum.height - 1 < PROGRESS * (height - 1)
            stalled_rounds = 0 if made_progress else stalled_rounds + 1
            if latest.maximum.height < height:
                best = latest
        logger.debug("mixture: %d cuts on %d points give max h = %.9g", *self._table.shape[::-1], best.maximum.height)
        return best

    def _solve(self) -> tuple[game.Solution, Mixture]:
        solution = game.solve(self._table, self._objective.limits.rows(self._points))
        sensitivity, measure = self._cuts.mixture(solution.mixture)
        if self._objective.limits:
            sensitivity = replace(sensitivity, prices=solution.prices)
        maximum = self._maximizer.maximize(sensitivity, self._design.points, Accuracy.SEARCH)
        wanted = np.concatenate([maximum.peaks.above(1), self._points[solution.reply > LEAST_REPLY_WEIGHT]])
        return solution, Mixture(sensitivity, maximum, measure, wanted)

    def _add_points(self, maximum: SensitivityMaximum, game_value: float) -> None:
        new = maximum.peaks.above(game_value + GAP_ATOL / 2)
        self._points = np.concatenate([self._points, new])
        self._table = np.vstack([self._table, self._cuts.table(new)])

    def _steps_towards(self, reply: Array) -> list[DesignMeasure]:
        """The reply beats every cut so far. The cuts that it cannot beat are the tangents on the way to it."""
        goal = DesignMeasure(self._points[: len(reply)], reply).subset(reply > 0)
        return [self._origin.mixed(goal, share) for share in STEPS_TO_REPLY]

    def _gain_of(self, designs: Sequence[DesignMeasure]) -> float:
        """The most efficiency that one of these gains over the design."""
        objective, value = self._objective, self._cuts.value
        trace_gm = objective.trace_gm(self._design, value)
        return max(objective.traits.scale.sample_size_ratio(objective.value(d), value, trace_gm) for d in designs) - 1

    def _add_tangents(self, designs: Sequence[DesignMeasure]) -> None:
        first_new = self._cuts.tangent_count
        for design in designs:
            self._cuts.add(TangentCandidate(design, STEP_SMOOTHING))
        self._table = np.hstack([self._table, self._cuts.table(self._points, first_new)])


def _with_neighbours(points: Array, domain: Domain) -> Array:
    """The points, and small steps from each: these make the mixture level at them from the first round."""
    steps = NEIGHBOUR_STEPS[:, None, None, None] * domain.axis_steps(points)
    near = domain.project(domain.clip(points + steps).reshape(-1, domain.dimension))
    origins = np.broadcast_to(points, steps.shape).reshape(near.shape)
    return np.concatenate([points, near[(near != origins).any(axis=1)]])
