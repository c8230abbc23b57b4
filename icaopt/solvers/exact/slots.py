"""Designs in the form in which they are searched: equally many slots each, and some runs that all of them hold.

A slot is a point with a number of runs, and moves as a whole. Usually each has one run. Where a point has many, all but
a few of them are held, so that the work does not grow with n. Where the number of points is limited, or the runs at one
point count together, a slot is a whole point, and runs are also passed from slot to slot.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.arrays.patterns import chunks
from icaopt.domains.measures import DesignBatch, DesignMeasure, RunCounts
from icaopt.kernels.exchange import MoveRules
from icaopt.kernels.loading import loops_of
from icaopt.objective import Objective, Smoothing
from icaopt.solvers.exact import effort as prices
from icaopt.solvers.exact.effort import Effort
from icaopt.solvers.exact.rules import RunRules

FREE_RUNS = 3  # at each point of the first design
SCREENING = Smoothing(ridge=1e-9, coarse=True)  # ranks singular designs too, if the criterion allows them
VALUES_AT_ONCE = 2_000_000  # (design, node) pairs


class RunBatch(NamedTuple):
    points: Array  # (design, slot, d)
    counts: Array  # (design, slot)

    @property
    def size(self) -> int:
        return len(self.counts)

    def take(self, members: Index | slice) -> "RunBatch":
        return RunBatch(self.points[members].copy(), self.counts[members].copy())

    @classmethod
    def joined(cls, parts: list["RunBatch"]) -> "RunBatch":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Slots:
    objective: Objective
    rules: RunRules
    effort: Effort
    held: RunCounts
    first: RunBatch  # the one design from which they were made
    are_whole_points: bool

    @classmethod
    def of(
        cls, runs: RunCounts, objective: Objective, rules: RunRules, effort: Effort, *, hold_none: bool = False
    ) -> "Slots":
        points, counts = runs
        would_hold_some = hold_none and counts.max() > FREE_RUNS
        needs_whole_points = rules.k < rules.n or not objective.traits.additive or would_hold_some
        are_whole_points = bool(rules.replicates and not rules.blocks and needs_whole_points)
        if are_whole_points:
            spare = len(counts) + 1 if objective.traits.additive else 1
            points, counts = _split(runs, int(min(rules.k, rules.n, len(counts) + spare)))
            held = RunCounts(points[:0], counts[:0])
        else:
            free = np.minimum(counts, FREE_RUNS)
            held = RunCounts(points, counts - free).used()
            points, counts = points.repeat(free.astype(int), axis=0), np.ones(int(free.sum()))
        return cls(objective, rules, effort, held, RunBatch(points[None], counts[None]), are_whole_points)

    @property
    def count(self) -> int:
        return self.first.counts.shape[1]

    def runs(self, designs: RunBatch, number: int) -> RunCounts:
        """With blocks, each run is a point of its own, in their order."""
        points, counts = self._with_held(designs.take(slice(number, number + 1)))
        runs = RunCounts(points[0], counts[0])
        return runs if self.rules.blocks else runs.distinct()

    def _with_held(self, designs: RunBatch) -> RunBatch:
        if not len(self.held.counts):
            return designs
        shared = (np.broadcast_to(part, (designs.size, *part.shape)) for part in self.held)
        return RunBatch(*(np.concatenate(pair, axis=1) for pair in zip(designs, shared, strict=True)))

    # ---- Values

    @cached_property
    def work_of_a_value(self) -> float:
        traits, points = self.objective.traits, self.count + len(self.held.counts)
        of_a_row = traits.columns * (traits.effort * prices.ROW_ENTRY + traits.columns * prices.ROTATION)
        return self.objective.size * (points + traits.width) * of_a_row

    def values(self, designs: RunBatch, beside: DesignMeasure | None = None) -> Array:
        """``beside`` is added to each design, so that singular ones can be ranked."""
        objective, (points, counts) = self.objective, self._with_held(designs)
        self.effort.spend(4 * prices.CALL + designs.size * self.work_of_a_value)
        if self.are_whole_points and not objective.traits.additive:
            counts = _counted_together(points, counts)
        batch = objective.cost.to_budget_shares(DesignBatch(points, counts / self.rules.n))
        if beside is not None:
            shared = (np.broadcast_to(part, (designs.size, *part.shape)) for part in beside)
            batch = DesignBatch(*(np.concatenate(pair, axis=1) for pair in zip(batch, shared, strict=True)))
        parts = chunks(designs.size, VALUES_AT_ONCE // objective.size)
        return np.concatenate([objective.batch_values(batch.part(part), SCREENING) for part in parts])

    # ---- Moves

    @cached_property
    def move_rules(self) -> MoveRules:
        return self.rules.for_moves(self.held)

    def allowed(self, designs: RunBatch, slots: Index, places: Array) -> Mask:
        """Whether each of ``slots`` may move to each of its ``places``, (design, slot, place, d)."""
        out = np.ones(places.shape[:3], bool)
        if self.rules.restrict_moves:
            loops_of("checked_moves").mark_allowed(self.move_rules, *designs, slots, np.ascontiguousarray(places), out)
        return out

    def moved(self, designs: RunBatch, wanted: Array) -> RunBatch:
        """With each slot at its ``wanted`` place, as far as the rules allow."""
        if not self.rules.restrict_moves:
            return RunBatch(wanted, designs.counts.copy())
        moved = designs.take(slice(None))
        loops_of("checked_moves").move_where_allowed(self.move_rules, *moved, np.ascontiguousarray(wanted))
        return moved


def _split(runs: RunCounts, slots: int) -> RunCounts:
    """Single runs of the heaviest points get slots of their own, until there are so many."""
    counts, sources = runs.counts.copy(), []
    for _ in range(slots - len(counts)):
        sources.append(int(counts.argmax()))
        counts[sources[-1]] -= 1
    return RunCounts(np.concatenate([runs.points, runs.points[sources]]), np.append(counts, np.ones(len(sources))))


def _counted_together(points: Array, counts: Array) -> Array:
    """The first of equal points gets the runs of all."""
    first_equal = (points[:, :, None] == points[:, None]).all(axis=3).argmax(axis=2)  # (design, slot)
    return np.einsum("ds,dst->dt", counts, first_equal[..., None] == np.arange(counts.shape[1]))
