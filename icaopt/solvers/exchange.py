"""Exact designs: round the weights, then exchange runs and move points for as long as that helps.

A small finite problem is solved by trying every design. Otherwise one run, or all runs of one point, move to the
place that helps most, and on a range the points are then polished. That ends in a local optimum, so the search
restarts from designs in which a few runs have been moved at random.

Reference: Fedorov (1972), Theory of Optimal Experiments, for the exchange of single runs.
"""

import logging
import math
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement, islice

import numpy as np

from icaopt.arrays import Array
from icaopt.arrays.patterns import chunks
from icaopt.certification.maximizers import quick_peaks
from icaopt.domains.measures import DesignBatch, DesignMeasure, RunCounts
from icaopt.objective import EXACT, NodeRefiner, NormalizedSensitivity, Objective, Smoothing
from icaopt.polish.iterate import Iterate
from icaopt.polish.refiner import LocalRefiner
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.solvers.run_rules import RunRules
from icaopt.tolerances import validity
from icaopt.tolerances.accuracy import Accuracy

logger = logging.getLogger(__name__)

# Losses of efficiency.
TOLERANCE = 1e-4  # of the nodes and of the polish
LEAST_GAIN = 1e-9
AS_GOOD_AS_APPROXIMATE = 1e-7
MAX_NODE_ROUNDS = 60
SCREENING = Smoothing(ridge=1e-9, coarse=True)  # ranks singular designs too

# ---- Work, in evaluations of a formula
BUDGET = 3e7  # after so many, no more restarts are begun
BATCH_OVERHEAD = 3e4
POLISH_STEPS = 40  # a polish takes about so many steps, each of so many evaluations a point, and this overhead
POLISH_EVALUATIONS_PER_POINT = 4
POLISH_OVERHEAD = 1e4
VALUES_AT_ONCE = 2_000_000  # (design, node) pairs
RUNS_AT_ONCE = 200_000

# ---- Trying every design
EXHAUSTIVE = 200_000  # designs
EXHAUSTIVE_SETTINGS = 2000

# ---- The places that a run may move to
ALL_PLACES = 300  # a space of no more settings is taken whole; from a larger one come at most so many ...
NEAR_PLACES = 150
SAMPLED_PLACES_PER_AXIS = 24
SAMPLED_AXES = 4  # more do not enlarge that sample
PEAK_PLACES = 24
HIGH_PLACES = 60  # the highest on a grid of about this size, or on a sample of this size from a larger one
PLACE_GRID = 2000
PLACE_GRID_SAMPLE = 20_000
PLACE_SMOOTHING = Smoothing(ridge=1e-4, softness=1e-2)
WORST_NODES = 3  # whose sensitivities count, for a maximum

# ---- A descent
MAX_MOVES = 100  # and so many more for each run
MAX_MOVES_PER_RUN = 10
MOVES_LOOKED_AT = 400
MOVES_POLISHED = 5  # of different patterns; if none of them helps, the descent ends
PATTERN_DECIMALS = 1  # of unit coordinates; many moves differ only by a small shift, which the polish would undo

# ---- Restarts
RESTARTS_ON_FINITE_SPACE = 60
RESTARTS_ON_RANGES = 6
MOST_RANDOM_MOVES = 4  # beyond the first


class Exchange:
    def __init__(self, refiner: NodeRefiner, rules: RunRules, optimum: DesignMeasure, rng: np.random.Generator) -> None:
        """``optimum`` is the best approximate design."""
        self._refiner = refiner
        self._rules = rules
        self._optimum = optimum
        self._rng = rng
        self._objective = refiner.initial
        self._domain = rules.domain
        self._cost = refiner.initial.cost
        self._work = 0.0
        self._best: RunCounts | None = None  # of those met so far, for a search that is cut short

    def best_so_far(self) -> RunCounts | None:
        """Without evaluating anything."""
        return self._best or self._rounded()

    def _rounded(self) -> RunCounts | None:
        return self._rules.rounded(self._cost.to_observation_shares(self._optimum))

    def _remembered(self, runs: RunCounts) -> RunCounts:
        if self._best is None or self.value(runs) < self.value(self._best):
            self._best = runs
        return runs

    def search(self, certified_on: Objective) -> RunCounts | None:
        """The best design found; None if the runs do not fit into the space. The objective is the optimum's."""
        if not self._refiner.nodes_follow_design:
            # The certificate's cubature rule is finer than comparing designs needs.
            self._objective, _ = self._refiner.refine(self._objective, self._optimum, TOLERANCE, Accuracy.CERTIFY)
            return self._search_on_nodes(None, restarts=True)

        # Restarts wait until the worst cases have caught up with the design.
        self._objective = certified_on
        best, caught_up, searched_fully = None, False, False
        for _ in range(MAX_NODE_ROUNDS):
            best = self._search_on_nodes(best, restarts=caught_up)
            if best is None or not np.isfinite(self.value(best)):
                break
            searched_fully |= caught_up or self._can_try_all()
            self._objective, nodes_changed = self._refiner.refine(self._objective, self._measure(best), TOLERANCE)
            caught_up = not nodes_changed
            if caught_up and searched_fully:
                break
        return best

    def value(self, runs: RunCounts, smoothing: Smoothing = EXACT) -> float:
        return self._objective.value(self._measure(runs), smoothing)

    def _search_on_nodes(self, start: RunCounts | None, *, restarts: bool) -> RunCounts | None:
        self._work = 0.0
        if self._can_try_all():
            logger.debug("exact: trying every design on %d nodes", self._objective.size)
            return self._best_of_all()
        start = start or self._rounded()
        if start is None:
            return None
        best = self._descend(start)
        return self._restarted(best) if restarts else best

    def _measure(self, runs: RunCounts) -> DesignMeasure:
        return self._cost.to_budget_shares(runs.divided_by(self._rules.n))

    def _trace_gm(self, runs: RunCounts, value: float) -> float:
        return self._objective.trace_gm(self._measure(runs), value)

    @property
    def _work_per_point(self) -> int:
        return self._objective.size * self._objective.traits.effort

    def _batch_values(self, points: Array, counts: Array, smoothing: Smoothing) -> Array:
        """Of designs (design, k, d) and (design, k); infinite for those that break a limit on weights."""
        objective = self._objective
        self._work += counts.size * self._work_per_point + BATCH_OVERHEAD
        designs = DesignBatch(points, counts / self._rules.n)
        parts = [designs.part(part) for part in chunks(len(counts), VALUES_AT_ONCE // objective.size)]
        values = np.concatenate([objective.batch_values(self._cost.to_budget_shares(p), smoothing) for p in parts])
        if objective.limits:
            rows = objective.limits.rows(points.reshape(-1, points.shape[2])).reshape(*counts.shape, -1)
            values[(np.einsum("dk,dkr->dr", counts, rows) < -validity.LIMIT_SLACK).any(axis=1)] = np.inf
        return values

    # ---- Trying every design

    def _can_try_all(self) -> bool:
        if self._domain.size > EXHAUSTIVE_SETTINGS:
            return False
        settings, n = int(self._domain.size), self._rules.n
        designs = math.comb(settings + n - 1, n) if self._rules.replicates else math.comb(settings, n)
        return designs <= EXHAUSTIVE and designs * n * self._work_per_point <= BUDGET

    def _best_of_all(self) -> RunCounts | None:
        rules, spacing = self._rules, self._rules.spacing
        settings = self._domain.sample(int(self._domain.size))
        choose = combinations_with_replacement if rules.replicates else combinations
        every_design = choose(range(len(settings)), rules.n)
        clashes = None if spacing is None else ~spacing.apart(settings, settings) & ~np.eye(len(settings), dtype=bool)
        best, lowest = None, np.inf
        while (members := np.array(list(islice(every_design, max(1, RUNS_AT_ONCE // rules.n))))).size:
            if clashes is not None:
                members = members[~clashes[members[:, None], members[..., None]].any(axis=(1, 2))]
            if not members.size:
                continue
            values = self._batch_values(settings[members], np.ones(members.shape), EXACT)
            runs = RunCounts.of_runs(settings[members[values.argmin()]])
            if values.min() < lowest or (best is None and rules.keep_limits(runs)):
                best, lowest = runs, values.min()
        return best

    # ---- Moves

    def _places(self, runs: RunCounts) -> Array:
        """Where a run might go: a small space whole; else near the design, on a grid and at the sensitivity's peaks."""
        domain = self._domain
        if domain.size <= ALL_PLACES:
            return domain.sample(ALL_PLACES)
        near = self._rules.neighbours(runs.points)
        near = near[self._rng.permutation(len(near))[:NEAR_PLACES]]
        sample = domain.sample(SAMPLED_PLACES_PER_AXIS * min(domain.dimension, SAMPLED_AXES))
        places = [runs.points, self._optimum.points, near, sample, *self._high_places(runs)]
        if domain.is_finite:  # the settings next to the design's own
            steps = np.eye(domain.dimension) / [len(levels) for levels in domain.knots]
            beside = domain.to_unit(runs.points)[:, None] + np.vstack([steps, -steps])
            places.append(domain.from_unit(beside.reshape(-1, domain.dimension)))
        return np.unique(np.concatenate(places), axis=0)

    def _high_places(self, runs: RunCounts) -> list[Array]:
        """Where the sensitivity is high, if there is one."""
        if not self._objective.traits.additive:
            return []
        tangent = self._objective.tangent(self._measure(runs), PLACE_SMOOTHING)
        if not (np.isfinite(tangent.root).all() and np.isfinite(tangent.values).all()):
            return []
        sensitivity = NormalizedSensitivity.of(
            self._objective, tangent, level=np.sort(tangent.values)[-WORST_NODES:][0]
        )
        grid = self._domain.scan_grid(PLACE_GRID).points
        grid = grid[self._rng.permutation(len(grid))[:PLACE_GRID_SAMPLE]]
        peaks = quick_peaks(sensitivity, runs.points).points[:PEAK_PLACES]
        return [peaks, grid[np.argsort(-sensitivity(grid))[:HIGH_PLACES]]]

    def _moves(self, runs: RunCounts, places: Array) -> Iterator[RunCounts]:
        """Designs with one run, or all runs of one point, moved to one of ``places``; the best first."""
        (points, counts), k = runs, len(runs.counts)
        sources, amounts, targets = [], [], []
        for i in range(k):
            for amount in {1, int(counts[i])} if self._rules.replicates else {1}:
                staying = points if amount < counts[i] else np.delete(points, i, axis=0)
                is_open = self._rules.fits(places, staying) & (places != points[i]).any(axis=1)
                open_places = np.flatnonzero(is_open).tolist()
                sources += [i] * len(open_places)
                amounts += [amount] * len(open_places)
                targets += open_places
        if not sources:
            return
        old_points = np.broadcast_to(points, (len(sources), *points.shape))
        trial_points = np.concatenate([old_points, places[targets][:, None]], axis=1)
        trial_counts = np.column_stack([np.tile(counts, (len(sources), 1)), amounts])
        trial_counts[np.arange(len(sources)), sources] -= amounts
        if not self._objective.traits.additive:  # runs at one point must be counted together
            joins = (trial_points[:, :k] == trial_points[:, k:]).all(axis=2)
            trial_counts[:, :k] += np.where(joins, trial_counts[:, k:], 0)
            trial_counts[joins.any(axis=1), k] = 0
        values = self._batch_values(trial_points, trial_counts, SCREENING)
        for best in np.argsort(values, kind="stable")[: np.count_nonzero(values < np.inf)]:
            yield RunCounts(trial_points[best], trial_counts[best]).used().distinct()

    def _polished(self, runs: RunCounts) -> RunCounts:
        """The points moved by the gradient method, with the counts held."""
        if self._domain.is_finite:
            return runs
        rules, k = self._rules, len(runs.counts)
        iterate = Iterate(self._measure(runs), self._objective)
        restrictions = DesignRestrictions(fixed_weights=True, spacing=rules.spacing)
        LocalRefiner(self._refiner, TOLERANCE, restrictions).polish(iterate)
        self._work += POLISH_STEPS * (k * POLISH_EVALUATIONS_PER_POINT * self._work_per_point + POLISH_OVERHEAD)

        counts = runs.counts
        if iterate.design.size != k:  # some points have merged
            counts = np.round(self._cost.to_observation_shares(iterate.design).weights * rules.n)
        polished = RunCounts(iterate.design.points, counts)
        is_valid = counts.sum() == rules.n and counts.min() > 0 and (rules.replicates or counts.max() == 1)
        return polished if is_valid and self.value(polished) <= self.value(runs) else runs

    # ---- Descents

    def _descend(self, runs: RunCounts) -> RunCounts:
        """To a design that no move improves."""
        runs = self._remembered(self._polished(runs))
        for _ in range(MAX_MOVES + MAX_MOVES_PER_RUN * self._rules.n):
            better = self._better_neighbour(runs)
            if better is None:
                break
            runs = self._remembered(better)
        return runs

    def _better_neighbour(self, runs: RunCounts) -> RunCounts | None:
        """On a range, moves that look slightly worse get a polish first."""
        screened = self.value(runs, SCREENING)
        least_gain = LEAST_GAIN * self._trace_gm(runs, screened)
        judged_by = EXACT if np.isfinite(self.value(runs)) else SCREENING
        value = self.value(runs, judged_by)
        patterns: set[bytes] = set()
        for trial in islice(self._moves(runs, self._places(runs)), MOVES_LOOKED_AT):
            rough_points = self._domain.to_unit(trial.points).round(PATTERN_DECIMALS)
            pattern = np.column_stack([rough_points, trial.counts]).tobytes()
            if pattern in patterns:
                continue
            patterns.add(pattern)
            polished = self._polished(trial)
            if np.isinf(value) or self.value(polished, judged_by) < value - least_gain:
                return polished
            if len(patterns) == MOVES_POLISHED:
                break
        return None

    def _restarted(self, best: RunCounts) -> RunCounts:
        """Descend again from designs with a few runs moved at random, keeping the best."""
        floor = self._objective.value(self._optimum)
        if self._domain.is_finite:
            restarts = RESTARTS_ON_FINITE_SPACE
        else:
            restarts = RESTARTS_ON_RANGES if np.isfinite(self.value(best)) else 1
        for restart in range(restarts):
            trace_gm = self._trace_gm(best, floor)
            if self._work > BUDGET or self.value(best) - floor < AS_GOOD_AS_APPROXIMATE * trace_gm:
                break
            trial = self._descend(self._shaken(best))
            if self.value(trial) < self.value(best) - LEAST_GAIN * trace_gm:
                logger.debug("exact: restart %d lowers the value to %.10g", restart + 1, self.value(trial))
                best = trial
        return best

    def _shaken(self, runs: RunCounts) -> RunCounts:
        for _ in range(self._rng.integers(2, 2 + min(self._rules.n, MOST_RANDOM_MOVES))):
            place = self._domain.from_unit(self._rng.random((1, self._domain.dimension)))
            options = list(self._moves(runs, place))
            if options:
                runs = options[self._rng.integers(len(options))]
        return runs
