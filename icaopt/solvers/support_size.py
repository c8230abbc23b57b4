"""How many support points the designs of a population have."""

from collections.abc import Sequence

import numpy as np

from icaopt.domains.measures import DesignMeasure
from icaopt.solvers.base import SearchProblem

SMALL_SPACE = 3  # a finite space of at most this many times the usual size is taken whole
MANY_POINTS = 64  # a larger k only leaves the polish room to add points, since its time grows with their cube
WEIGHT_ROUNDING = 1e-9


class SupportSizePolicy:
    def __init__(self, problem: SearchProblem, k: int | None, *, equal_weights: bool, polish: bool) -> None:
        self._problem = problem
        self._k = k
        self._equal_weights = equal_weights
        traits, domain = problem.objective.traits, problem.objective.domain
        # With a sensitivity function the polish finds the missing points. Without one, sizes are tried in turn.
        self.polish_adds_points = polish and traits.additive
        self.tries_sizes_in_turn = not traits.additive and not equal_weights

        self.max_points: float = np.inf if k is None else k
        if not equal_weights:  # otherwise a point may be repeated
            self.max_points = min(self.max_points, domain.size)
        if traits.min_weight:
            self.max_points = min(self.max_points, np.ceil(1 / traits.min_weight - WEIGHT_ROUNDING) - 1)

    def initial_size(self, starts: Sequence[DesignMeasure]) -> int:
        size = max([self._usual_size(), *(start.size for start in starts)])
        return int(min(self.max_points, size))

    def _usual_size(self) -> float:
        problem = self._problem
        if self.tries_sizes_in_turn:
            return problem.min_points
        # Spare points are cheap, because the polish merges duplicates.
        spare = max(1, problem.full_rank_points // 2) if self.polish_adds_points else 0
        needed = problem.full_rank_points + spare
        size = needed if self._k is None else self._k
        if self.polish_adds_points and not self._equal_weights:
            size = min(size, max(needed, MANY_POINTS))
        can_take_all_points = self.max_points == problem.objective.domain.size
        return self.max_points if can_take_all_points and self.max_points <= SMALL_SPACE * size else size
