"""Chooses the exchange that suits a problem, and the nodes and stars that it sees."""

from functools import cached_property

import numpy as np
from numpy.random import Generator

from icaopt.domains.measures import DesignMeasure
from icaopt.objective import low_rank
from icaopt.solvers.exact.atlas import Atlas
from icaopt.solvers.exact.descent import Descent
from icaopt.solvers.exact.places import Stars
from icaopt.solvers.exact.slots import RunBatch, Slots
from icaopt.solvers.exact.tabu import TabuSearch

EXPLORED_NODES = 24  # of more, a walk sees a fresh sample of so many
MOST_NUMBERS = 2e7  # in the rows of one design's walk
QUICK_DESCENT = 0.02  # work; if evaluating every move takes more, a surrogate of the criterion is explored
PATIENCE_PER_SLOT = 3  # steps of a walk without a better design
MOST_PATIENCE = 200
REALLOCATIONS = 2


class LocalSearch:
    def __init__(self, slots: Slots, atlas: Atlas, good: DesignMeasure, rng: Generator) -> None:
        self.slots = slots
        self._stars, self._good, self._rng = atlas.exploring, good, rng
        self._descent = Descent(slots, good)
        self._can_walk = low_rank.applies(slots.objective, good)
        self._is_exact = self._can_walk and slots.objective.traits.closed_form is not None
        self._explorations = 0

    @property
    def sees_all(self) -> bool:
        """Whether it explores on the criterion itself, at all nodes."""
        return not self._explores_by_walks or (self._is_exact and self.slots.objective.size <= EXPLORED_NODES)

    # ---- Which exchange

    @cached_property
    def _explores_by_walks(self) -> bool:
        of_a_descent = 2 * self.slots.count * self._descent.work_of_a_step(self._stars[-1])
        return self._is_exact or (self._can_walk and of_a_descent > QUICK_DESCENT)

    @cached_property
    def _on_all_nodes(self) -> TabuSearch:
        return TabuSearch(self.slots, self.slots.objective, self._good)

    def _walk(self, most_nodes: int, designs: RunBatch) -> TabuSearch:
        """On a sample of the nodes of a mean, or on the worst cases of a maximum."""
        objective = self.slots.objective
        if objective.size <= most_nodes:
            return self._on_all_nodes
        if objective.aggregator.is_smooth:
            return TabuSearch(self.slots, objective.sampled(most_nodes, self._rng), self._good)
        first = objective.cost.to_budget_shares(self.slots.runs(designs, 0).divided_by(self.slots.rules.n))
        worst = np.argsort(-objective.node_values(first), kind="stable")[:most_nodes]
        return TabuSearch(self.slots, objective.select(np.sort(worst)), self._good)

    def _fitting_nodes(self, stars: Stars) -> int:
        columns = self.slots.objective.traits.columns + len(self.slots.rules.blocks)
        return max(1, int(MOST_NUMBERS / (2 * (columns + 4) * (self.slots.count * stars.size + 2 * columns))))

    @cached_property
    def _patience(self) -> int:
        return min(PATIENCE_PER_SLOT * self.slots.count, MOST_PATIENCE)

    @cached_property
    def work_of_one(self) -> float:
        """About that of exploring from one design."""
        if not self._explores_by_walks:
            return 2 * self.slots.count * sum(map(self._descent.work_of_a_step, self._stars))
        walk = self._walk(EXPLORED_NODES, self.slots.first)
        steps = 2 * self.slots.count + self._patience
        return steps * sum(map(walk.work_of_a_step, self._stars)) + self.slots.work_of_a_value

    # ---- Searches

    def explore(self, designs: RunBatch, most_work: float) -> RunBatch:
        """To good local optima. With coarse and fine stars, every second time takes only the fine ones."""
        self._explorations += 1
        coarse, *finer = self._stars
        exchange = self._walk(EXPLORED_NODES, designs) if self._explores_by_walks else self._descent
        designs = self._mended(designs, most_work)
        if self._explorations % 2 or not finer:
            designs = self._by(exchange, designs, coarse, self._patience, most_work)
        for stars in finer:
            designs = self._by(exchange, designs, stars, 0, most_work)
        return designs

    def descend(self, designs: RunBatch, most_work: float) -> RunBatch:
        """To the nearest local optimum."""
        designs = self._mended(designs, most_work)
        for stars in self._stars:
            if self._explores_by_walks:
                walk = self._walk(min(self._fitting_nodes(stars), EXPLORED_NODES), designs)
                designs = self._by(walk, designs, stars, 0, most_work)
            else:
                designs = self._by(self._descent, designs, stars, 0, most_work)
        return designs

    def finish(self, designs: RunBatch, last: Stars, most_work: float) -> RunBatch:
        """The same on the criterion itself, at all nodes, and with one more kind of star."""
        for stars in [last] if self.sees_all else [self._stars[-1], last]:
            exchange = self._walk(self._fitting_nodes(stars), designs) if self._is_exact else self._descent
            designs = self._by(exchange, designs, stars, 0, most_work)
        return designs

    def _mended(self, designs: RunBatch, most_work: float) -> RunBatch:
        """With blocks, only a walk can tell singular designs apart."""
        if self._explores_by_walks or not self._can_walk or not self.slots.rules.blocks:
            return designs
        singular, mended = np.flatnonzero(np.isinf(self.slots.values(designs))), designs.take(slice(None))
        if singular.size:
            walk = self._walk(EXPLORED_NODES, designs)
            mended.points[singular] = self._by(walk, designs.take(singular), self._stars[0], 0, most_work).points
        return mended

    def _by(
        self, exchange: TabuSearch | Descent, designs: RunBatch, stars: Stars, patience: int, most_work: float
    ) -> RunBatch:
        designs = exchange.improved(designs, stars, self._rng, patience, most_work)
        for _ in range(REALLOCATIONS if self.slots.are_whole_points else 0):
            reallocated = self._descent.reallocated(designs)
            if np.array_equal(reallocated.counts, designs.counts):
                break
            designs = exchange.improved(reallocated, stars, self._rng, 0, most_work)
        return designs
