"""Tries every design of a small finite problem."""

import math
from itertools import combinations, combinations_with_replacement, islice

import numpy as np

from icaopt.domains.measures import DesignBatch, RunCounts
from icaopt.objective import Objective
from icaopt.solvers.exact.rules import RunRules
from icaopt.tolerances import validity

MOST_DESIGNS = 200_000
MOST_SETTINGS = 2000
MOST_ROWS = 3e7  # of a formula, over all designs and nodes
RUNS_AT_ONCE = 200_000


def is_affordable(objective: Objective, rules: RunRules) -> bool:
    if rules.domain.size > MOST_SETTINGS or rules.blocks:
        return False
    settings, n = int(rules.domain.size), rules.n
    designs = math.comb(settings + n - 1, n) if rules.replicates else math.comb(settings, n)
    return designs <= MOST_DESIGNS and designs * n * objective.size * objective.traits.effort <= MOST_ROWS


def best_of_all(objective: Objective, rules: RunRules) -> RunCounts | None:
    """None if no design keeps the rules."""
    settings, n, spacing = rules.domain.all_points(), rules.n, rules.spacing
    choose = combinations_with_replacement if rules.replicates else combinations
    every_design = choose(range(len(settings)), n)
    clashes = None if spacing is None else ~spacing.apart(settings, settings) & ~np.eye(len(settings), dtype=bool)
    limit_rows = rules.limits.rows(settings)
    best, lowest = None, np.inf
    while (members := np.array(list(islice(every_design, max(1, RUNS_AT_ONCE // n))))).size:
        counts = _counts_at_first_runs(members)
        is_allowed = np.count_nonzero(counts, axis=1) <= rules.k
        is_allowed &= (limit_rows[members].sum(axis=1) >= -validity.LIMIT_SLACK).all(axis=1)
        if clashes is not None:
            is_allowed &= ~clashes[members[:, None], members[..., None]].any(axis=(1, 2))
        if not is_allowed.any():
            continue
        points, counts = settings[members[is_allowed]], counts[is_allowed]
        values = objective.batch_values(objective.cost.to_budget_shares(DesignBatch(points, counts / n)))
        if best is None or values.min() < lowest:
            best, lowest = RunCounts(points[values.argmin()], counts[values.argmin()]).used(), values.min()
    return best


def _counts_at_first_runs(members: np.ndarray) -> np.ndarray:
    """For sorted rows of settings: the first run at each setting counts for all there, and the others for none."""
    is_first = np.diff(members, axis=1, prepend=-1) > 0
    counts = np.zeros(members.shape)
    counts[is_first] = np.diff(np.flatnonzero(is_first), append=members.size)
    return counts
