"""An exact design as a start for the polish, where the approximate problem has local optima too.

That is so with few points, with equal weights, and where the information does not add over points.
"""

import numpy as np
from numpy.random import Generator

from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Objective
from icaopt.objective.refinement import FixedNodes
from icaopt.runtime.deadline import Deadline
from icaopt.solvers.exact import first_design
from icaopt.solvers.exact.effort import Effort
from icaopt.solvers.exact.rules import RunRules
from icaopt.solvers.exact.search import ExactSearch

RUNS_PER_POINT = 8  # where the weights are free; the polish does the rest


def on_points(
    k: int, objective: Objective, best: DesignMeasure, rng: Generator, deadline: Deadline, *, equal_weights: bool
) -> DesignMeasure | None:
    """One of at most k points, from the ``best`` design so far. None if none was found with a finite value."""
    traits = objective.traits
    is_saturated = k == traits.columns and traits.closed_form == "determinant" and not traits.allows_singular
    n = k if equal_weights or (is_saturated and traits.additive and not objective.limits) else RUNS_PER_POINT * k
    rules = RunRules(n, True, None, objective.domain, objective.limits, k)
    good = best if np.isfinite(objective.value(best)) else objective.reference_design
    start = first_design.rounded(objective.cost.to_observation_shares(best), rules)
    search = ExactSearch(FixedNodes(objective), rules, good, rng, Effort(deadline))
    search.finishes = False
    runs = search.run(start, objective, objective)
    design = None if runs is None else objective.cost.to_budget_shares(runs.shares())
    return design if design is not None and np.isfinite(objective.value(design)) else None
