"""The search for the best design of at most k groups, each with its own protocol.

That problem has many local optima, and a design's own sensitivity gives it a weak bound. So a check does more than
polish. It seeks for each group in turn the best protocols to put in its place, by the ICA with shifts of single samples
(`domains.protocol_peaks`). It also solves the problem without a limit on the groups, which is convex. That optimum
gives the bound, and sets of k of its groups are further starts.
"""

import copy
import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations, islice
from typing import Self

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.certification.certify import Certification
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.domains.protocol_peaks import effort_on, find_protocol_peaks
from icaopt.domains.protocols import Protocols
from icaopt.domains.shifts import Heights
from icaopt.objective import FixedNodes
from icaopt.outputs.tables import rounded_down
from icaopt.polish.iterate import Iterate
from icaopt.polish.protocols import merit_with_one_replaced, with_one_replaced
from icaopt.polish.refiner import LocalRefiner
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.solvers.base import Goal, Reason, Start
from icaopt.solvers.ica_search import SCREENING_PRECISION, PolishedSearch
from icaopt.tolerances import validity

logger = logging.getLogger(__name__)

POLISHED_IMPERIALISTS = 4
VALUED_SUBSETS = 200  # of the groups of the free optimum
POLISHED_SUBSETS = 10
POLISHED_REPLACEMENTS = 4  # for each group
MOST_REPLACEMENT_ROUNDS = 10
MOST_FREE_CHECKS = 4
FEW_NODES = 16  # with more, protocols are sought on a sample of so many, or on the worst cases


class GroupSearch(PolishedSearch):
    _free: Certification | None = None
    _free_is_certain = False  # whether its bound has reached the target, if it can have one
    _replacements_are_due = True  # also for a design that has had its own, as on new worst cases

    @property
    def unrestricted(self) -> Certification | None:
        return self._free

    @property
    def has_too_few_groups(self) -> bool:
        if not self._free_is_certain or self.best.elb is None:
            return False
        return self.best.elb < validity.ALL_BUT_SINGULAR_EFFICIENCY

    def check(self, goal: Goal) -> bool:
        is_pointless = super().check(goal)
        self._replacements_are_due = self.problem.refiner.nodes_follow_design and not self._stalled_checks
        if self._free is None and not self.best.meets(goal.target) and np.isfinite(self.best.value):
            self._free = self._free_optimum(goal)
            self._free_is_certain = self._free.elb is None or self._free.meets(goal.target)
            return False
        return is_pointless

    def _free_optimum(self, goal: Goal) -> Certification:
        logger.debug("seeking the best design with any number of groups")
        start = Start(None, [self.best.design], copy.deepcopy(self.rng))
        search = PolishedSearch(self.problem, start, self._settings, DesignRestrictions(), None, self._patience)
        for _ in range(MOST_FREE_CHECKS):
            if search.check(goal) or search.best.meets(goal.target) or goal.deadline.poll_expired():
                break
        return search.best

    def conclusion(self) -> str | None:
        if not self._free_is_certain or self.k is None or self.has_too_few_groups:
            return None
        return f"No better design with {inputs.counted(self.k, 'group')} was found"

    def advice(self, reason: Reason) -> str:
        if self._free is not None and not self._free_is_certain:
            return f"The best mix of groups that was found has the bound {rounded_down(self._free.elb or 0)} itself."
        return "resume() goes on from here." if reason == "max_iter" else ""

    def fork(self) -> Self:
        twin = super().fork()
        twin._replacements_are_due = True
        return twin

    # ---- The best design that this check can find, on the nodes of the population

    def _starts(self, goal: Goal) -> Iterator[DesignMeasure]:
        nodes = FixedNodes(self._population.objective)
        refiner = LocalRefiner(
            nodes, goal.tolerance, self._restrictions, self._sizes.max_points, goal.deadline, SCREENING_PRECISION
        )
        record = self.best.design if self.has_been_checked else None
        leader = record
        for candidate in self._candidates():
            leader = self._better(leader, candidate, refiner, goal)
            if leader.size < self._sizes.max_points and record is None:  # so k may not bind at all
                break
        assert leader is not None  # a population's best country is new at the first check
        is_new = record is None or not leader.equals(record)
        if leader.size >= self._sizes.max_points and (is_new or self._replacements_are_due):
            leader = self._after_replacements(leader, refiner, goal)
        if record is None or not leader.equals(record):
            yield leader

    def _candidates(self) -> Iterator[DesignMeasure]:
        population = self._population
        for country in population.imperialists[: 1 if self.k == 1 else POLISHED_IMPERIALISTS]:
            if population.is_new(population.position(country)):
                yield population.design(country)
        if self._free is not None and population.is_new(self._free.design.points):
            yield from self._best_subsets(self._free.design)

    def _best_subsets(self, free: DesignMeasure) -> Iterator[DesignMeasure]:
        """Those of k of its heaviest groups that have the lowest values."""
        k = int(min(self._sizes.max_points, free.size))
        heaviest = np.argsort(-free.weights, kind="stable")
        members = np.array(list(islice(_subsets_by_last_member(free.size, k), VALUED_SUBSETS)))
        points, weights = free.points[heaviest[members]], free.weights[heaviest[members]]
        if self._restrictions.fixed_weights:
            repeats = np.arange(int(self._sizes.max_points)) % k
            points, weights = points[:, repeats], np.ones_like(weights[:, repeats])
        subsets = DesignBatch(points, weights / weights.sum(axis=1, keepdims=True))
        values = self._population.objective.batch_values(subsets, self._population.smoothing)
        for number in np.argsort(values, kind="stable")[: 1 if k == 1 else POLISHED_SUBSETS]:
            yield subsets.design(number)

    def _better(
        self, leader: DesignMeasure | None, start: DesignMeasure, refiner: LocalRefiner, goal: Goal
    ) -> DesignMeasure:
        """The ``start`` after a polish, if that beats the leader."""
        objective = self._population.objective
        iterate = Iterate(start, objective)
        replace(refiner, known=leader).polish(iterate)
        if leader is None or not np.isfinite(record := objective.value(leader)):
            return iterate.design
        gains = iterate.value < record - goal.least_gain * objective.trace_gm(leader, record)
        return iterate.design if gains else leader

    def _after_replacements(self, design: DesignMeasure, refiner: LocalRefiner, goal: Goal) -> DesignMeasure:
        idle_turns = 0
        for turn in range(MOST_REPLACEMENT_ROUNDS * design.size):
            if idle_turns >= design.size or goal.deadline.poll_expired():
                break
            before, group = design, turn % design.size
            for protocol in self._replacements(before, group):
                start = with_one_replaced(self._population.objective, before, protocol, group)
                design = self._better(design, start, refiner, goal)
            others_have_moved = design.size > 1 and not design.equals(before)
            idle_turns = 0 if others_have_moved else idle_turns + 1
        return design

    def _replacements(self, design: DesignMeasure, group: int) -> Array:
        """The best protocols for one group other than its own, with the other groups held."""
        objective, domain = self._population.objective, self._objective.domain
        assert isinstance(domain, Protocols)
        if objective.size > FEW_NODES and objective.aggregator.is_smooth:
            objective = objective.sampled(FEW_NODES, self.rng)
        elif objective.size > FEW_NODES:
            objective = objective.select(np.sort(np.argsort(-objective.node_values(design))[:FEW_NODES]))
        merit = partial(_of_one_group, merit_with_one_replaced(objective, design, self._population.smoothing), group)
        effort = effort_on(domain, certifying=design.size == 1)
        peaks = find_protocol_peaks(merit, domain, design.points, effort, objective.difference_step, rng=self.rng)
        is_another = ~domain.are_close(peaks.points, design.points[group], validity.SAME_PROTOCOL_PEAK) & np.isfinite(
            peaks.values
        )
        is_exact = design.size == 1 and objective.size == self._population.objective.size == 1
        return peaks.points[is_another][: 1 if is_exact else POLISHED_REPLACEMENTS]


def _of_one_group(merit: Heights, group: int, trials: Array) -> Array:
    return merit(trials, np.full(len(trials), group))


def _subsets_by_last_member(size: int, k: int) -> Iterator[tuple[int, ...]]:
    """Of k among 0, 1, ..., size − 1, so that those of the first few come first."""
    for last in range(k - 1, size):
        for others in combinations(range(last), k - 1):
            yield (*others, last)
