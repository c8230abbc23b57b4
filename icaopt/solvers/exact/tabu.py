"""The compiled exchange as a local search. `kernels.compiled.exchange` has the method.

Several designs walk in step. The kernel moves one slot of each, and the model is then evaluated on the new stars of
all of them at once. So the settings are never listed, and any model will do.
"""

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Index
from icaopt.arrays.patterns import chunks
from icaopt.domains.measures import DesignMeasure
from icaopt.kernels.exchange import Walk
from icaopt.kernels.loading import loops_of
from icaopt.objective import Objective
from icaopt.objective.low_rank import LowRankObjective
from icaopt.solvers.exact import effort as prices
from icaopt.solvers.exact.places import Stars
from icaopt.solvers.exact.slots import RunBatch, Slots

LEAST_GAIN = 1e-8  # of efficiency
NUMBERS_AT_ONCE = 1_000_000  # in the rows of the designs that walk together, so that they stay in the cache
ENTRIES_AT_ONCE = 2_000_000  # of the rows that are evaluated in one batch
MOST_STEPS_PER_COORDINATE = 20
SHORT_LOOP = 16  # starting a loop costs as much as so many products
# A coordinate stays tabu for a random number of steps, up to this share of all coordinates, and within these limits.
TENURE = 0.1
TENURE_LIMITS = (3, 20)


class TabuSearch:
    def __init__(self, slots: Slots, objective: Objective, good: DesignMeasure) -> None:
        """``objective`` is that of the slots, perhaps on fewer nodes."""
        self._slots, self._objective = slots, objective
        self._low_rank = LowRankObjective(objective, good, slots.held.divided_by(slots.rules.n))
        self._form = self._low_rank.form
        self._terms, self._columns, _ = self._form.starts.shape
        self._inverses = 2 if self._form.targets.size else 1  # that each term keeps

    def work_of_a_step(self, stars: Stars) -> float:
        """For one design."""
        columns, inverses, moves = self._columns, self._inverses, self._slots.count * stars.size
        updates = 2 * inverses * columns * (moves + 3 * columns)
        new_star = (1 + inverses) * stars.size * columns * (columns + SHORT_LOOP)
        takes_logarithms = self._terms > 1 and inverses == 1
        scores = moves * (inverses * prices.SCORE + (prices.LOGARITHM if takes_logarithms else 0))
        rows = self._objective.size * stars.size * columns * self._objective.traits.effort * prices.ROW_ENTRY
        return self._terms * ((updates + new_star) * prices.PRODUCT + scores) + rows

    def improved(self, designs: RunBatch, stars: Stars, rng: Generator, patience: int, most_work: float) -> RunBatch:
        """The best design on each one's walk. That ends after ``patience`` steps without a better one."""
        numbers = designs.size * self._terms * self._columns * self._slots.count * stars.size
        groups = np.array_split(np.arange(designs.size), min(designs.size, 1 + numbers // NUMBERS_AT_ONCE))
        walked = [self._walked(designs.take(group), stars, rng, patience, most_work / len(groups)) for group in groups]
        return RunBatch.joined(walked)

    def _walked(self, designs: RunBatch, stars: Stars, rng: Generator, patience: int, most_work: float) -> RunBatch:
        slots, effort, of_a_step = self._slots, self._slots.effort, self.work_of_a_step(stars)
        walk = self._new_walk(designs, stars)
        owners, all_slots = np.divmod(np.arange(designs.counts.size), slots.count)
        for part in chunks(designs.counts.size, ENTRIES_AT_ONCE // (stars.size * self._terms * self._columns)):
            self._install(walk, owners[part], all_slots[part], stars, rng)
        effort.spend(designs.size * of_a_step * min(slots.count, self._columns) / 2)

        coordinates = slots.count * max(slots.rules.domain.varying, 1)
        longest_tenure = int(np.clip(TENURE * coordinates, *TENURE_LIMITS))
        of_a_check = slots.count * prices.COMPARISON if slots.rules.restrict_moves else 0.0
        only_gains, give_up = patience == 0, effort.spent + most_work
        for step in range(MOST_STEPS_PER_COORDINATE * coordinates + patience):
            tenures = rng.integers(1, 1 + longest_tenure, designs.size)
            loops_of("exchange").advance(self._form, slots.move_rules, walk, step, tenures, LEAST_GAIN, only_gains)
            movers = np.flatnonzero(walk.moved >= 0)
            none_is_gaining = walk.stalls.min() >= 0
            most_have_stalled = 2 * np.count_nonzero(walk.stalls >= patience) > designs.size
            if (none_is_gaining and most_have_stalled) or effort.spent > give_up:
                break
            if movers.size:
                self._install(walk, movers, walk.moved[movers], stars, rng)
            effort.spend(2 * prices.CALL + stars.overhead + movers.size * of_a_step + walk.checks.sum() * of_a_check)
        return RunBatch(walk.best_points, designs.counts)

    def _install(self, walk: Walk, designs: Index, slots: Index, stars: Stars, rng: Generator) -> None:
        places = stars.around(walk.points[designs, slots], rng)
        rows, costs = self._low_rank.rows(places, slots)
        loops_of("exchange").install(self._form, walk, designs, slots, places, costs, rows)

    def _new_walk(self, designs: RunBatch, stars: Stars) -> Walk:
        count, slots, dimension = designs.points.shape
        terms, columns, kinds, moves = self._terms, self._columns, self._inverses, slots * stars.size
        return Walk(
            points=designs.points.copy(),
            counts=designs.counts,
            weights=designs.counts / self._slots.rules.n,
            places=np.empty((count, moves, dimension)),
            costs=np.empty((count, moves)),
            rows=np.empty((count, terms, columns, moves)),
            inverses=np.empty((count, terms, kinds, columns, columns)),
            forms=np.empty((count, terms, 2 * kinds, moves)),
            term_values=np.empty((count, terms)),
            ages=np.full(count, -1),
            tabu_until=np.zeros((count, slots, dimension), np.int64),
            moved=np.full(count, -1),
            best_points=designs.points.copy(),
            best_values=np.full(count, np.inf),
            stalls=np.zeros(count, np.int64),
            checks=np.zeros(count, np.int64),
        )
