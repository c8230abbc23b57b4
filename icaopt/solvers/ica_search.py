"""The search for a design by the imperialist competitive algorithm, which `icaopt.ica` describes.

A population of designs explores on a few nodes. At each check its best design is certified, and the run stops once
the bound has reached its target. `PlainSearch` does no more, as in ICAOD. `PolishedSearch` first takes that design to
the nearest optimum, and returns the outcome to the population.

Reference: Masoudi, Holling and Wong (2017), Computational Statistics & Data Analysis 113, 330-345.
"""

import copy
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from icaopt.certification.certify import why_no_bound
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.ica.world import Settings
from icaopt.objective import Objective, Smoothing
from icaopt.polish import finite_space
from icaopt.polish.iterate import Iterate
from icaopt.polish.reduction import fewer_points
from icaopt.polish.refiner import LocalRefiner
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.solvers.base import LOOSEST_TOLERANCE, Goal, Progress, Reason, Search, SearchProblem, Start
from icaopt.solvers.encoding import Encoding
from icaopt.solvers.exact import as_a_start
from icaopt.solvers.population import Population
from icaopt.solvers.support_size import SupportSizePolicy

logger = logging.getLogger(__name__)

CHECK_EVERY = 10  # iterations, unless the settings say
# A singular optimum is a needle. A ridge widens it into a valley that a population can follow; a larger one, if
# there are too few points for any design to be regular.
RIDGE = 1e-7
RIDGE_FOR_SINGULAR_DESIGNS = 1e-4
MAX_DOUBLED_SIZE = 200  # while no country is finite, the number of points is doubled, up to about this
NEW_POINT_WEIGHT = 0.05

PLAIN_PATIENCE = 5  # checks without a gain, after which a search without polish takes one more point

FIRST_CHECK = 3  # from here the polish is far quicker than the population, on all but hard problems
EXPLORED_NODES = 400  # with polish, the population is never scored on more nodes than this
# Where local optima can trap the polish, it also starts from other countries, and from exchanges of one point.
IMPERIALIST_STARTS = 4
COLONY_STARTS = 2
EXCHANGE_STARTS = 4
MOST_POINTS_FROM_RUNS = 300
LEAST_EXCHANGE = 0.05  # feature lengths
SCREENING_PRECISION = 1e-8  # enough to see that most such starts lead nowhere
RETRIES = 4  # of the polish, with what the certificate found and the polish had missed
MISSED_PEAK = 2  # the certificate's gap is then so many times the one that the polish saw
HOPELESS_ERRORS = 1.5  # times what the target leaves; errors of the nodes above that end the run
LEAST_RUNNABLE_WEIGHT = 1e-3
MOST_SIMPLIFIED = 60  # points; nobody runs a larger design as it stands, and each point would cost a polish
# With so many columns a value is costly. If the polish can do without the population, that is kept small.
MANY_COLUMNS = 60
FEW_COUNTRIES = 4


class ICASearch(Search):
    """What the two strategies share."""

    polishes: ClassVar[bool]

    def __init__(
        self,
        problem: SearchProblem,
        start: Start,
        settings: Settings,
        restrictions: DesignRestrictions,
        check_every: int | None,
    ) -> None:
        super().__init__(problem, start, check_every or CHECK_EVERY)
        self._settings = settings
        self._restrictions = restrictions
        self._sizes = SupportSizePolicy(
            problem, start.k, equal_weights=restrictions.fixed_weights, polish=self.polishes
        )
        self._objective = problem.objective  # on the nodes that have been fitted to the best designs
        self._stalled_checks = 0
        self._population = self._first_population(start.designs)

    def _first_population(self, starts: Sequence[DesignMeasure]) -> Population:
        max_points = self._sizes.max_points
        population = self._new_population(self._objective, self._sizes.initial_size(starts), starts)
        while self.k is None and not np.isfinite(population.best_value):
            if population.support_size >= min(max_points, MAX_DOUBLED_SIZE):
                break
            population = self._new_population(
                self._objective, int(min(max_points, 2 * population.support_size)), starts
            )
        return population

    def _new_population(self, objective: Objective, size: int, starts: Sequence[DesignMeasure]) -> Population:
        logger.debug("new population of %d-point designs on %d nodes", size, objective.size)
        ridge = RIDGE if size >= self.problem.full_rank_points else RIDGE_FOR_SINGULAR_DESIGNS
        smoothing = Smoothing(ridge, coarse=self.polishes)  # the polish will find G's peaks exactly
        encoding = Encoding(objective.domain, size, self._restrictions, objective.traits.min_weight)
        return Population(objective, smoothing, encoding, self._settings, starts, self.rng)

    def advance(self, goal: Goal) -> Progress:
        population = self._population
        population.advance(self.rng)
        design = self._leading_design()
        value = population.objective.value(design) if self._objective.limits else population.best_value
        return Progress(design, value, population.mean_value)

    def iterate(self) -> Iterate:
        return Iterate(self._leading_design(), self._objective)

    def _leading_design(self) -> DesignMeasure:
        """The best country. The population knows nothing of limits on weights; they are imposed from here on."""
        return self._objective.limits.enforce(self._population.best_design(), self._sizes.max_points)

    def _count_check(self, *, gained: bool) -> None:
        self._stalled_checks = 0 if gained else self._stalled_checks + 1

    def _resize(self, patience: int) -> None:
        """Start afresh with more points, if the search has stalled for want of them or the best design has more."""
        best, size = self.best.design, self._population.support_size
        is_stuck = self._stalled_checks >= patience and not self._sizes.polish_adds_points
        if is_stuck and size < self._sizes.max_points:
            bound = self.best.bound
            wanted = best.points[:1] if bound is None else bound.wanted_points[:1]
            larger = [best.mixed(DesignMeasure.uniform(wanted), NEW_POINT_WEIGHT)] if len(wanted) else []
            self._restart(size + 1, [best, *larger])
            self._stalled_checks = 0
        elif best.size > size and self.k is None:
            self._restart(best.size, [best])

    def _restart(self, size: int, starts: Sequence[DesignMeasure]) -> None:
        self._population = self._new_population(self._population.objective, size, starts)

    def advice(self, reason: Reason) -> str:
        options = []
        if self._restrictions.fixed_weights:
            options.append("equal_weights")
        if self._restrictions.centre is not None:
            options.append("symmetric_about")
        if not options:
            return super().advice(reason)
        return f"{super().advice(reason)} The bound is against all designs, without {' or '.join(options)}."

    def fork(self) -> Self:
        twin = super().fork()
        twin._population = self._population.fork()
        twin._stalled_checks = 0
        return twin


class PlainSearch(ICASearch):
    """Leaves all the work to the population, and never gives up."""

    polishes = False

    def check(self, goal: Goal) -> bool:
        iterate = self.iterate()
        self._count_check(gained=self.submit(iterate, goal))
        self._objective, _ = self.problem.refiner.refine(self._objective, iterate.design, LOOSEST_TOLERANCE)
        self._population.adopt(self._objective)
        if not self.best.meets(goal.target):
            self._resize(PLAIN_PATIENCE)
        return False


class PolishedSearch(ICASearch):
    """Polishes at each check, and gives up after ``patience`` checks in a row that bring no gain."""

    polishes = True

    def __init__(
        self,
        problem: SearchProblem,
        start: Start,
        settings: Settings,
        restrictions: DesignRestrictions,
        check_every: int | None,
        patience: int,
    ) -> None:
        objective = problem.objective
        # Weights alone have no local optimum to escape from.
        is_convex = (start.k or np.inf) >= objective.domain.size and finite_space.applies(objective, restrictions)
        is_untuned = settings.countries == Settings.countries and settings.empires is None
        if is_convex and is_untuned and objective.traits.columns > MANY_COLUMNS:
            settings = replace(settings, countries=FEW_COUNTRIES, local_search=False)
        super().__init__(problem, start, settings, restrictions, check_every)
        self._patience = patience
        self._has_met_a_continuum = False
        self._under_way: Iterate | None = None  # the design that a check is working on
        early_check = 1 if is_convex else FIRST_CHECK
        self._early_check = early_check if check_every is None else None

    def advance(self, goal: Goal) -> Progress:
        if self.has_been_checked:  # only a check can show that a polished design has been beaten
            self._population.advance(self.rng)
            progress = Progress(self.best.design, self.best.value, self._population.mean_value)
        else:
            progress = super().advance(goal)
        return progress._replace(check_requested=len(self.history) + 1 == self._early_check)

    def iterate(self) -> Iterate:
        return self._under_way or super().iterate()

    def fork(self) -> Self:
        twin = super().fork()
        twin._under_way = copy.copy(self._under_way)
        return twin

    def check(self, goal: Goal) -> bool:
        refiner = LocalRefiner(
            self.problem.refiner, goal.tolerance, self._restrictions, self._sizes.max_points, goal.deadline
        )
        self._count_check(gained=self._polish_starts(refiner, goal))
        if self.best.meets(goal.target):
            self._simplify(refiner, goal)
            return False

        if self._objective.size <= EXPLORED_NODES:
            self._population.adopt(self._objective)
        if not self._sizes.tries_sizes_in_turn:
            self._resize(self._patience)
        elif self._next_size_is_worth_trying():
            self._restart(self._population.support_size + 1, [self.best.design])
            self._stalled_checks = 0
            return False
        self._population.admit(self.best.design)

        errors_are_large = self.best.errors.discretization > HOPELESS_ERRORS * (1 - goal.target)
        is_hopeless = errors_are_large and self.best.limited_by_nodes(goal.target)
        return is_hopeless or self._has_met_a_continuum or self._stalled_checks >= self._patience

    def advice(self, reason: Reason) -> str:
        if self._has_met_a_continuum:
            return "The optimum seems to be a continuum, as against a free change point; on Levels the bound can close."
        return super().advice(reason)

    def take_up_findings(self, goal: Goal) -> None:
        best = self.best
        refiner = LocalRefiner(
            self.problem.refiner, goal.tolerance, self._restrictions, self._sizes.max_points, goal.deadline
        )
        iterate = Iterate(best.design, best.objective)
        if best.bound is not None:
            refiner.add_wanted_points(iterate, best.bound)
        refiner.polish_and_add_points(iterate)
        self.submit(iterate, goal)
        self._objective = iterate.objective

    def _next_size_is_worth_trying(self) -> bool:
        size = self._population.support_size
        has_gained_lately = size < self.best.design.size + self._patience
        return size < self._sizes.max_points and (has_gained_lately or size < self.problem.full_rank_points)

    def _polish_starts(self, refiner: LocalRefiner, goal: Goal) -> bool:
        """Polish and submit one start after another until the target is met; return whether any gained."""
        gained = False
        for start in self._starts(goal):
            self._under_way = iterate = Iterate(start, self._objective)
            cannot_grow = start.size >= self._sizes.max_points or not self._sizes.polish_adds_points
            if self.has_been_checked and cannot_grow and not self._is_promising(iterate, refiner, goal):
                continue
            for _ in range(RETRIES):
                refiner.polish_and_add_points(iterate)
                gained |= self.submit(iterate, goal)
                if iterate.stands_for_a_continuum:
                    self._has_met_a_continuum = True
                    break
                if self._missed_a_worst_case(iterate, goal):
                    logger.debug("the certificate found a worse case than the polish knew of; polishing again")
                    iterate.adopt(self.best.objective)
                elif not self._add_missed_peaks(iterate, refiner, goal):
                    break
            self._objective = iterate.objective
            if self.best.meets(goal.target) or goal.deadline.poll_expired():
                break
        self._under_way = None
        return gained

    def _is_promising(self, iterate: Iterate, refiner: LocalRefiner, goal: Goal) -> bool:
        """Polish roughly; return whether that beats the best design."""
        replace(refiner, precision=SCREENING_PRECISION, known=self.best.design).polish(iterate)
        record = self._objective.value(self.best.design)
        if not np.isfinite(record):
            return True
        return iterate.value < record - goal.least_gain * self._objective.trace_gm(self.best.design, record)

    def _missed_a_worst_case(self, iterate: Iterate, goal: Goal) -> bool:
        """Whether the certificate's closer search found a worse case than any that the design was fitted to."""
        best = self.best
        if not self.problem.refiner.nodes_follow_design or not best.design.equals(iterate.design):
            return False
        if best.meets(goal.target) or goal.deadline.poll_expired():
            return False
        margin = goal.least_gain * iterate.objective.trace_gm(iterate.design, iterate.value)
        return iterate.value + margin < best.value < np.inf

    def _add_missed_peaks(self, iterate: Iterate, refiner: LocalRefiner, goal: Goal) -> bool:
        """Add the peaks that the certificate's closer search found and the polish's did not; say if that helped."""
        best = self.best
        if best.bound is None or not best.design.equals(iterate.design):
            return False
        if best.meets(goal.target) or goal.deadline.poll_expired():
            return False
        was_missed = best.bound.gap > max(goal.tolerance, MISSED_PEAK * iterate.last_gap)
        return was_missed and refiner.add_wanted_points(iterate, best.bound)

    def _starts(self, goal: Goal) -> Iterator[DesignMeasure]:
        """The best country not yet tried; then, where local optima can trap the polish, others and exchanges.

        The last of those is an exact design, once for each number of points.
        """
        population = self._population
        has_bound = why_no_bound(self._objective) is None
        is_convex = self.k is None and self._sizes.polish_adds_points and has_bound
        if is_convex and not self.has_been_checked:
            countries = list(population.imperialists[:1])
        else:
            countries = [
                *population.imperialists[:IMPERIALIST_STARTS],
                *self.rng.choice(population.colonies, COLONY_STARTS),
            ]
        for country in countries:
            if population.is_new(population.position(country)):
                yield population.design(country)
                if is_convex:
                    return

        best = self.best.design
        has_no_room = self._sizes.polish_adds_points and best.size >= self._sizes.max_points
        if has_no_room and population.is_new(best.points):
            yield from self._exchanges()
        if self._restrictions.centre is not None:
            return
        if not self._sizes.tries_sizes_in_turn:
            can_be_trapped = has_no_room or self._restrictions.fixed_weights or not np.isfinite(self.best.value)
            yield from self._from_whole_runs(self.k or population.support_size, goal) if can_be_trapped else ()
        elif not self._next_size_is_worth_trying():
            yield from self._from_whole_runs(self.best.design.size, goal)

    def _from_whole_runs(self, k: int, goal: Goal) -> Iterator[DesignMeasure]:
        if k > MOST_POINTS_FROM_RUNS or not self._population.is_new(np.array(k)):
            return
        objective = self._objective if self._objective.size <= EXPLORED_NODES else self._population.objective
        equal_weights = self._restrictions.fixed_weights
        start = as_a_start.on_points(
            k, objective, self.best.design, self.rng, goal.deadline, equal_weights=equal_weights
        )
        if start is not None:
            yield start

    def _exchanges(self) -> Iterator[DesignMeasure]:
        """The best design with one point moved to a peak of its sensitivity, most promising first."""
        design, bound = self.best.design, self.best.bound
        if self._restrictions.centre is not None or bound is None:
            return
        wanted = bound.wanted_points[:EXCHANGE_STARTS]
        if not len(wanted):
            return
        is_replaced = np.eye(design.size, dtype=bool)[..., None]
        trials = np.where(is_replaced, wanted[:, None, None], design.points).reshape(-1, *design.points.shape)
        batch = DesignBatch(trials, np.tile(design.weights, (len(trials), 1)))
        values = self._population.objective.batch_values(batch, self._population.smoothing)
        differs = ~self._objective.domain.are_close(trials, design.points, LEAST_EXCHANGE).all(axis=1)
        for points in trials[differs][np.argsort(values[differs])[:EXCHANGE_STARTS]]:
            yield DesignMeasure(points, design.weights)

    def _simplify(self, refiner: LocalRefiner, goal: Goal) -> None:
        """Drop needless points, and weights too small to run, for as long as the design stays certified."""
        while not self._restrictions.ties_weights and not goal.deadline.poll_expired():
            design = self.best.design
            if design.size > MOST_SIMPLIFIED:
                return
            simpler = fewer_points(self._objective, design)
            if simpler.size == design.size:
                if design.weights.min() >= LEAST_RUNNABLE_WEIGHT:
                    return
                simpler = design.subset(design.weights > design.weights.min())
            iterate = Iterate(simpler, self._objective)
            refiner.polish_and_refine_nodes(iterate)
            certification = goal.prover.informed(iterate.certified(self.problem.refiner, goal.tolerance, goal.deadline))
            if certification.design.size >= design.size or not certification.meets(goal.target):
                return
            logger.debug("%d points do as well as %d", certification.design.size, design.size)
            self._best = certification
