"""The exchange for any criterion and any model: each move is evaluated, and the best one is made while it helps."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Array, Index
from icaopt.domains.measures import DesignMeasure
from icaopt.solvers.exact.atlas import sensitivity_of
from icaopt.solvers.exact.places import Stars
from icaopt.solvers.exact.slots import RunBatch, Slots

LEAST_GAIN = 1e-8  # of efficiency
WORK_AT_ONCE = 1e-3  # so many slots are tried together as take about this for one design, and at least one
MOST_PASSES = 30
MENDING_SHARE = 1e-6  # of a good design, which is added to singular ones
ALL_PAIRS = 6  # among so many slots, runs are passed from each to each; among more, only from some to some


@dataclass(frozen=True, eq=False)
class Descent:
    slots: Slots
    good: DesignMeasure

    def work_of_a_step(self, stars: Stars) -> float:
        return stars.size * self.slots.work_of_a_value * self._slots_at_once(stars)

    def _slots_at_once(self, stars: Stars) -> int:
        return int(np.clip(WORK_AT_ONCE / (stars.size * self.slots.work_of_a_value), 1, self.slots.count))

    def improved(self, designs: RunBatch, stars: Stars, rng: Generator, patience: int, most_work: float) -> RunBatch:
        """Designs that no move improves. It makes no move that is a loss, whatever its ``patience``."""
        slots, designs = self.slots, designs.take(slice(None))
        values, beside = self._first_values(designs)
        turns = np.array_split(rng.permutation(slots.count), -(-slots.count // self._slots_at_once(stars)))
        idle_turns, give_up = np.zeros(designs.size, int), slots.effort.spent + most_work
        for turn in range(MOST_PASSES * slots.count):
            going = np.flatnonzero(idle_turns < len(turns))
            if not going.size or slots.effort.spent > give_up:
                break
            trials, owners = self._moves(designs.take(going), turns[turn % len(turns)], stars, rng)
            idle_turns[going] += 1
            idle_turns[self._take_the_best(designs, values, trials, going[owners], beside)] = 0
        return designs

    def _first_values(self, designs: RunBatch) -> tuple[Array, DesignMeasure | None]:
        values = self.slots.values(designs)
        if np.isfinite(values).all() or not self.slots.objective.traits.additive:
            return values, None
        beside = self.good.enlarged(MENDING_SHARE)
        return self.slots.values(designs, beside), beside

    def _moves(self, designs: RunBatch, movers: Index, stars: Stars, rng: Generator) -> tuple[RunBatch, Index]:
        """Each design with one of the slots ``movers`` at another place; and from which design each comes."""
        centres = designs.points[:, movers]
        self.slots.effort.spend(stars.overhead)
        places = stars.around(centres.reshape(-1, centres.shape[2]), rng).reshape(*centres.shape[:2], stars.size, -1)
        is_open = self.slots.allowed(designs, movers, places) & (places != places[:, :, :1]).any(axis=3)
        is_repeat = np.tril((centres[:, :, None] == centres[:, None]).all(axis=3), -1).any(axis=2)
        if not (self.slots.are_whole_points or self.slots.rules.blocks):
            is_open &= ~is_repeat[..., None]
        owners, mover, _ = is_open.nonzero()
        trials = designs.take(owners)
        trials.points[np.arange(len(owners)), movers[mover]] = places[is_open]
        return trials, owners

    def _take_the_best(
        self, designs: RunBatch, values: Array, trials: RunBatch, owners: Index, beside: DesignMeasure | None
    ) -> Index:
        """Each design and its value are replaced in place by its best trial, if that is a gain. Returns which are."""
        if not owners.size:
            return owners
        new = self.slots.values(trials, beside)
        order = np.lexsort((new, owners))
        best = order[np.unique(owners[order], return_index=True)[1]]
        scale = self.slots.objective.traits.scale
        unit = scale.trace_gm(new[best]) if scale.is_homogeneous else np.abs(new[best])
        best = best[new[best] + LEAST_GAIN * unit < values[owners[best]]]
        gainers = owners[best]
        designs.points[gainers], designs.counts[gainers], values[gainers] = (
            trials.points[best],
            trials.counts[best],
            new[best],
        )
        return gainers

    # ---- The numbers of runs, where a slot is a whole point

    def reallocated(self, designs: RunBatch) -> RunBatch:
        """With runs passed from slot to slot for as long as that helps. Each slot keeps at least one."""
        designs, going = designs.take(slice(None)), np.arange(designs.size)
        values, beside = self._first_values(designs)
        while going.size:
            parts = [self._transfers(designs, number) for number in going.tolist()]
            owners = going.repeat([part.size for part in parts])
            going = self._take_the_best(designs, values, RunBatch.joined(parts), owners, beside)
        return designs

    def _transfers(self, designs: RunBatch, number: int) -> RunBatch:
        """Of 1, 4, 16, ... runs; among many slots, from those of a low sensitivity to those of a high one."""
        objective, points, counts = self.slots.objective, designs.points[number], designs.counts[number]
        givers, takers = np.flatnonzero(counts > 1), np.arange(len(counts))
        if len(counts) > ALL_PAIRS:
            sensitivity = sensitivity_of(
                objective, objective.cost.to_budget_shares(DesignMeasure(points, counts / counts.sum()))
            )
            if sensitivity is not None:
                heights = sensitivity(points)
                givers, takers = givers[np.argsort(heights[givers])[:ALL_PAIRS]], np.argsort(-heights)[:ALL_PAIRS]
        amounts = 4.0 ** np.arange(1 + int(np.log2(counts.max()) / 2))
        each = np.eye(len(counts))
        changes = (amounts[:, None, None, None] * (each[takers, None] - each[givers])).reshape(-1, len(counts))
        trials = (counts + changes)[changes.any(axis=1)]
        trials = trials[(trials.min(axis=1, initial=1) >= 1) & self.slots.rules.keep_limits(points, trials)]
        return RunBatch(np.broadcast_to(points, (len(trials), *points.shape)), trials)
