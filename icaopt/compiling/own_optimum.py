"""A short search, without a history, for the optimum that something else is measured against."""

import numpy as np

from icaopt.certification.certify import Certification
from icaopt.runtime.deadline import NO_DEADLINE
from icaopt.solvers.base import Goal, SearchProblem, Start
from icaopt.solvers.imperialist import ICA

TARGET = 1 - 1e-5  # whatever gap is left is charged to the bound, or added to the floor
ITERATIONS_BETWEEN_CHECKS = 3
MOST_CHECKS = 6


def best_for(problem: SearchProblem) -> Certification:
    """The same every time."""
    search, goal = ICA()._search(problem, Start(None, [], np.random.default_rng(0))), Goal(TARGET, NO_DEADLINE)
    for _ in range(MOST_CHECKS):
        for _ in range(ITERATIONS_BETWEEN_CHECKS):
            search.advance(goal)
        is_pointless = search.check(goal)
        if is_pointless or search.best.meets(TARGET):
            break
    return search.best
