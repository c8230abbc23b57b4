"""The search for an exact design.

1. Round the approximate design, and take that to a local optimum.
2. Let the ICA search from it and from random designs, until it has gone on long enough without a gain.
3. Finish the best few: fit their points on the ranges, and try the places that their own sensitivities ask for.

A small finite problem is solved by trying every design. Against a worst case, the stages are repeated until the nodes
have caught up with the design.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Array
from icaopt.certification.certify import Certification
from icaopt.domains.measures import DesignMeasure, RunCounts
from icaopt.ica.world import Settings
from icaopt.objective import NodeRefiner, Objective
from icaopt.polish.iterate import Iterate
from icaopt.polish.refiner import LocalRefiner
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.runtime.progress import ProgressBar
from icaopt.solvers.exact import enumeration
from icaopt.solvers.exact.atlas import Atlas
from icaopt.solvers.exact.countries import Countries
from icaopt.solvers.exact.effort import Effort
from icaopt.solvers.exact.local_search import LocalSearch
from icaopt.solvers.exact.rules import RunRules
from icaopt.solvers.exact.slots import RunBatch, Slots
from icaopt.tolerances.accuracy import Accuracy

logger = logging.getLogger(__name__)

# Losses of efficiency.
TOLERANCE = 1e-4  # of the nodes and of the polish
ROUGH_TOLERANCE = 1e-3  # of the nodes, if even that takes more than so many:
MANY_NODES = 100
LEAST_GAIN = 1e-7
LEAST_PROGRESS = 1e-5  # a smaller gain is kept, but is no reason to go on
AS_GOOD_AS_APPROXIMATE = 1e-6
WORTH_FINISHING = 2e-2  # a country that is further behind the best is not finished

# ---- Work; see `effort`
BUDGET = 2.0  # of the ICA
FIRST_DESCENT = 20.0  # may take so much, since nothing can be had without it
FINISHING = 0.5
# The ICA goes on without a gain for a share of its budget that grows with the size of the design matrix, up to this:
HARD_ENTRIES = 1000
HARD_PATIENCE = 1.5
LEAST_PATIENCE = 2  # iterations
MOST_ITERATIONS = 1000
# The population is such that the budget pays for so many iterations, and the design has so many slots for each country.
AFFORDED_ITERATIONS = 12
FEWEST_COUNTRIES = 6
MOST_COUNTRIES = 10
REVOLUTION_RATE = 0.6

MAX_NODE_ROUNDS = 60
FINISHED_COUNTRIES = 4
FINISHING_ROUNDS = 10
POLISHED_COORDINATES = 250  # with more, the points move by small steps of the exchange
SPACED_COORDINATES = 60  # the same, if they must be kept apart
SPACED_POLISH = 4e-6  # the further work of that, for each cube of their number
ROUNDING = 1e-13  # of a range
POLISH_STEPS = 40  # a polish takes about so many steps, each with this work beside its values:
POLISH_OVERHEAD = 1e-3


class Schedule(NamedTuple):
    """How a user has set the ICA. No budget of work then applies."""

    settings: Settings
    iterations: int
    patience: int  # iterations without a gain
    polish: bool


def nodes_for(refiner: NodeRefiner, optimum: Certification) -> Objective:
    """The worst cases of the optimum; or a cubature rule, which need not be as fine as that of its certificate."""
    if refiner.nodes_follow_design:
        return optimum.objective
    rough, _ = refiner.refine(refiner.initial, optimum.design, ROUGH_TOLERANCE, Accuracy.CERTIFY)
    return rough if rough.size > MANY_NODES else refiner.refine(rough, optimum.design, TOLERANCE, Accuracy.CERTIFY)[0]


class ExactSearch:
    def __init__(
        self,
        refiner: NodeRefiner,
        rules: RunRules,
        optimum: DesignMeasure,
        rng: Generator,
        effort: Effort,
        schedule: Schedule | None = None,
        bar: ProgressBar | None = None,
    ) -> None:
        """``optimum`` is the best approximate design."""
        self._refiner, self._rules, self._optimum = refiner, rules, optimum
        self._rng, self._effort, self._schedule = rng, effort, schedule
        self._bar = bar or ProgressBar(False, None)
        self._objective = refiner.initial
        self._floor = -np.inf  # no design has a lower value
        self.best: RunCounts | None = None  # of those met so far
        self.has_tried_all = False
        self.finishes = True  # False, if the design is only to start a polish

    def run(
        self, start: RunCounts | None, approximate: Objective, fitted: Objective, floor: float = -np.inf
    ) -> RunCounts | None:
        """The best design found; None if there is no ``start`` and none can be found.

        The objective ``approximate`` is that of the optimum, and ``fitted`` is the search's own on the same nodes.
        A design whose value reaches the ``floor`` ends the search.
        """
        self.best, self._objective = start, fitted
        if enumeration.is_affordable(fitted, self._rules):
            return self._best_of_all()
        if start is None:
            return None
        self._atlas = Atlas(approximate, self._rules, self._optimum, start)
        self._floor = floor
        self._until_the_nodes_hold(lambda: self._offer(self._descended(self._leader)))
        if not self._is_unbeatable():
            self._search_by_countries()
        self.best = self._tidied(self._leader)
        return self.best

    @property
    def _leader(self) -> RunCounts:
        assert self.best is not None
        return self.best

    def _best_of_all(self) -> RunCounts | None:
        def try_all() -> None:
            self.best = enumeration.best_of_all(self._objective, self._rules)

        logger.debug("exact: trying every design")
        self._until_the_nodes_hold(try_all)
        self.has_tried_all = True
        return self.best

    def _until_the_nodes_hold(self, improve: Callable[[], object]) -> None:
        for _ in range(MAX_NODE_ROUNDS):
            improve()
            if not self._refine_nodes():
                return

    def _refine_nodes(self) -> bool:
        """Add the best design's worst cases; return whether there were new ones."""
        if not self._refiner.nodes_follow_design or self.best is None or not np.isfinite(self._value(self.best)):
            return False
        self._objective, changed = self._refiner.refine(self._objective, self._measure(self.best), TOLERANCE)
        return changed

    # ---- Values

    def _measure(self, runs: RunCounts) -> DesignMeasure:
        return self._objective.cost.to_budget_shares(runs.divided_by(self._rules.n))

    def _value(self, runs: RunCounts) -> float:
        return self._objective.value(self._measure(runs))

    def _gain(self, value: float, before: float) -> float:
        """In efficiency."""
        if not np.isfinite(before):
            return np.inf if np.isfinite(value) else 0.0
        return (before - value) / self._objective.trace_gm(self._measure(self._leader), before)

    def _offer(self, runs: RunCounts) -> float:
        """Keep a design if it is the best so far; return its gain."""
        gain = self._gain(self._value(runs), self._value(self._leader))
        if gain > 0:
            self.best = runs
        return gain

    def _is_unbeatable(self) -> bool:
        value = self._value(self._leader)
        return bool(np.isfinite(value)) and abs(self._gain(self._floor, value)) < AS_GOOD_AS_APPROXIMATE

    def _slots(self, runs: RunCounts, *, hold_none: bool = False) -> Slots:
        return Slots.of(runs, self._objective, self._rules, self._effort, hold_none=hold_none)

    def _local_search(self, slots: Slots) -> LocalSearch:
        return LocalSearch(slots, self._atlas, self._optimum, self._rng)

    # ---- The stages

    def _descended(self, runs: RunCounts) -> RunCounts:
        if self._schedule is not None and not self._schedule.settings.local_search:
            return runs
        slots = self._slots(runs)
        descended = slots.runs(self._local_search(slots).descend(slots.first, FIRST_DESCENT), 0)
        self._offer(descended)
        return descended

    def _search_by_countries(self) -> None:
        slots = self._slots(self._leader)
        search = self._local_search(slots)
        schedule = self._schedule or self._own_schedule(search)
        finalists = [self._leader]
        if schedule.iterations:
            countries = self._explored(slots, search, schedule)
            can_overtake = self._atlas.small_steps is not None or not search.sees_all
            finalists = list(self._best_distinct(slots, countries.designs, countries.values))
            finalists = finalists if can_overtake else finalists[:1]
        if not self.finishes:
            return
        give_up = self._effort.spent + FINISHING
        for runs in finalists:
            self._offer(self._finished(runs, schedule))
            if self._effort.spent > give_up:
                break
        while self._refine_nodes() and self._offer(self._finished(self._leader, schedule)) > LEAST_GAIN:
            pass

    def _own_schedule(self, search: LocalSearch) -> Schedule:
        affordable = BUDGET / (AFFORDED_ITERATIONS * search.work_of_one)
        countries = int(np.clip(min(affordable, 2 * search.slots.count), FEWEST_COUNTRIES, MOST_COUNTRIES))
        can_afford_the_start = FEWEST_COUNTRIES * search.work_of_one < BUDGET
        settings = Settings(countries=countries, empires=(countries - 1) // 3, revolution_rate=REVOLUTION_RATE)
        return Schedule(settings, MOST_ITERATIONS * can_afford_the_start, LEAST_PATIENCE, polish=True)

    def _explored(self, slots: Slots, search: LocalSearch, schedule: Schedule) -> Countries:
        effort, is_own = self._effort, self._schedule is None
        budget = BUDGET if is_own else np.inf
        entries = slots.count * self._objective.traits.columns
        patient_work = HARD_PATIENCE * min(1, entries / HARD_ENTRIES) ** 1.5 if is_own else 0.0
        give_up = effort.spent + budget

        def improve(designs: RunBatch) -> RunBatch:
            return search.explore(designs, give_up - effort.spent) if schedule.settings.local_search else designs

        countries = Countries(slots, self._atlas, schedule.settings, slots.first, improve, self._rng)
        last_gain, work_at_last_gain = 0, effort.spent
        for iteration in range(schedule.iterations + 1):
            if iteration:
                countries.advance(improve)
            self._bar.iteration = iteration
            gain = self._offer(slots.runs(countries.designs, int(countries.values.argmin())))
            if gain > LEAST_PROGRESS:
                logger.debug("exact: iteration %d gains %.1e, after work of %.2f", iteration, gain, effort.spent)
                last_gain, work_at_last_gain = iteration, effort.spent
                if self._refine_nodes():
                    slots = replace(slots, objective=self._objective)
                    search = self._local_search(slots)
                    countries.adopt(slots)
            has_stalled = (
                iteration - last_gain >= schedule.patience and effort.spent - work_at_last_gain >= patient_work
            )
            if has_stalled or effort.spent > give_up or self._is_unbeatable():
                break
        logger.debug("exact: %d iterations of %d countries", iteration, schedule.settings.countries)
        return countries

    def _best_distinct(self, slots: Slots, designs: RunBatch, values: Array) -> Iterator[RunCounts]:
        order = np.argsort(values, kind="stable")
        yield slots.runs(designs, order[0])
        if not np.isfinite(values[order[0]]):
            return
        losses = np.array([-self._gain(value, values[order[0]]) for value in values[order]])
        is_another = (np.diff(losses, prepend=0) > LEAST_PROGRESS) & (losses < WORTH_FINISHING)
        for number in order[is_another][: FINISHED_COUNTRIES - 1]:
            yield slots.runs(designs, number)

    def _finished(self, runs: RunCounts, schedule: Schedule) -> RunCounts:
        """Fit the points, and exchange runs, in turn."""
        give_up = self._effort.spent + FINISHING
        for _ in range(FINISHING_ROUNDS):
            if schedule.polish:
                runs = self._polished(runs)
            self._offer(runs)
            if not schedule.settings.local_search or self._effort.spent > give_up:
                break
            slots = self._slots(runs, hold_none=True)
            stars = self._atlas.last_places(runs)
            exchanged = slots.runs(self._local_search(slots).finish(slots.first, stars, FINISHING), 0)
            if not self._gain(self._value(exchanged), self._value(runs)) > LEAST_GAIN:
                break
            runs = exchanged
        return runs

    def _polished(self, runs: RunCounts) -> RunCounts:
        """With the points fitted, and the counts held."""
        rules, stars = self._rules, self._atlas.small_steps
        if stars is None:
            return runs
        is_free_on_ranges = not (rules.is_stepped or rules.blocks or rules.domain.is_finite)
        most = POLISHED_COORDINATES if rules.spacing is None else SPACED_COORDINATES
        if is_free_on_ranges and len(runs.counts) * len(rules.domain.ranges) <= most:
            polished = self._by_gradients(runs)
        else:
            slots = self._slots(runs, hold_none=True)
            polished = slots.runs(self._local_search(slots).finish(slots.first, stars, FINISHING), 0)
        return polished if rules.allow(polished) and self._value(polished) <= self._value(runs) else runs

    def _tidied(self, runs: RunCounts) -> RunCounts:
        """With 0 where steps have added up to it but for rounding."""
        domain = self._rules.domain
        can_be_zero = domain.continuous & (domain.lower < 0) & (domain.upper > 0)
        is_zero = can_be_zero & (np.abs(runs.points) < ROUNDING * (domain.upper - domain.lower))
        tidied = RunCounts(np.where(is_zero, 0, runs.points), runs.counts)
        is_harmless = self._rules.allow(tidied) and self._gain(self._value(tidied), self._value(runs)) > -LEAST_GAIN
        return tidied if is_harmless else runs

    def _by_gradients(self, runs: RunCounts) -> RunCounts:
        iterate = Iterate(self._measure(runs), self._objective)
        restrictions = DesignRestrictions(fixed_weights=True, spacing=self._rules.spacing)
        LocalRefiner(self._refiner, TOLERANCE, restrictions).polish(iterate)
        self._effort.spend(POLISH_STEPS * (POLISH_OVERHEAD + runs.points.shape[1] * self._slots(runs).work_of_a_value))
        if self._rules.spacing is not None:
            self._effort.spend(SPACED_POLISH * runs.points.size**3)
        shares = self._objective.cost.to_observation_shares(iterate.design).weights  # some points may have merged
        return RunCounts(iterate.design.points, np.round(shares * self._rules.n))
