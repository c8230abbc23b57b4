"""The ICA's world, with exact designs as its countries. `icaopt.ica` describes the algorithm, and does its politics.

In each iteration every country makes one move, which the local search then takes to a local optimum:

- Assimilation. A colony takes runs from its imperialist. It keeps the share u^(β/2) of its own, with u ~ U(0, 1).
- Revolution. Some runs are drawn anew. Every imperialist revolts, and so does a share of the colonies.

The outcome replaces the country if it is better.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Array, Mask
from icaopt.ica import engine, moves, politics
from icaopt.ica.world import Settings
from icaopt.solvers.exact.atlas import Atlas
from icaopt.solvers.exact.slots import RunBatch, Slots

LocalSearch = Callable[[RunBatch], RunBatch]

LEAST_CHANGE = 2  # slots; the local search would simply undo a change of one


class Countries:
    def __init__(
        self, slots: Slots, atlas: Atlas, settings: Settings, known: RunBatch, search: LocalSearch, rng: Generator
    ) -> None:
        """The ``known`` designs, and random ones for the rest."""
        self._slots, self._atlas, self._settings, self._rng = slots, atlas, settings, rng
        designs = RunBatch.joined([known, search(self.random(max(settings.countries - known.size, 1)))])
        self._world = engine.found(_positions(designs), slots.values(designs), settings, rng)

    def random(self, count: int) -> RunBatch:
        first = self._slots.first.take(np.zeros(count, int))
        return self._slots.moved(first, self._atlas.random(first.counts.shape, self._rng))

    @property
    def designs(self) -> RunBatch:
        table = self._world.positions.reshape(len(self._world.costs), self._slots.count, -1)
        return RunBatch(table[..., :-1], table[..., -1]).take(slice(None))

    @property
    def values(self) -> Array:
        return self._world.costs

    def advance(self, search: LocalSearch) -> None:
        """One iteration."""
        world, settings, rng = self._world, self._settings, self._rng
        world.revolution_rate *= settings.damping
        designs, everyone = self.designs, np.arange(len(world.costs))
        revolts = (world.ruler == everyone) | (rng.random(len(everyone)) < world.revolution_rate)

        # A colony starts from its imperialist's design, which keeps the rules, and takes back the runs that it keeps.
        start = designs.take(np.where(revolts, everyone, world.ruler))
        shares_kept = rng.random(len(everyone)) ** (settings.assimilation / 2)
        is_kept = rng.random(start.counts.shape) < shares_kept[:, None]
        wanted = np.where(is_kept[..., None], designs.points, start.points)
        changes = np.count_nonzero((wanted != start.points).any(axis=2), axis=1)
        redrawn = self._some_slots(revolts | (changes < LEAST_CHANGE))
        wanted[redrawn] = self._atlas.random(redrawn.shape, rng)[redrawn]

        trials = search(self._slots.moved(start, wanted))
        values = self._slots.values(trials)
        moves.accept(world, moves.Proposal(everyone, _positions(trials)), values)
        engine.govern(world, self._unit_positions(), settings, rng)

    def _some_slots(self, chosen: Mask) -> Mask:
        """(country, slot): for the ``chosen`` countries a few slots or many. The number is log-uniform."""
        count, rng = self._slots.count, self._rng
        numbers = LEAST_CHANGE * max(count / LEAST_CHANGE, 1) ** rng.random((len(chosen), 1))
        ranks = rng.random((len(chosen), count)).argsort(axis=1)
        return chosen[:, None] & (ranks < numbers)

    def _unit_positions(self) -> Array:
        points = self.designs.points
        return self._slots.rules.domain.to_unit(points).reshape(len(points), -1)

    def adopt(self, slots: Slots) -> None:
        """Score the countries on other nodes from now on."""
        self._slots = slots
        self._world.costs = slots.values(self.designs)
        politics.exchange(self._world)


def _positions(designs: RunBatch) -> Array:
    return np.concatenate([designs.points, designs.counts[..., None]], axis=2).reshape(designs.size, -1)
