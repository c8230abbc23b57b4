"""The ICA's world, with designs of a fixed number of points as its countries."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Array, Index
from icaopt.domains.measures import DesignMeasure
from icaopt.ica import engine
from icaopt.ica.world import Settings
from icaopt.objective import Objective, Smoothing
from icaopt.solvers.encoding import Encoding


class Population:
    def __init__(
        self,
        objective: Objective,
        smoothing: Smoothing,
        encoding: Encoding,
        settings: Settings,
        starts: Sequence[DesignMeasure],
        rng: Generator,
    ) -> None:
        self.objective = objective  # on the nodes that countries are scored on
        self.smoothing = smoothing
        self._encoding = encoding
        self._settings = settings
        self._seen: set[bytes] = set()
        countries = np.array([encoding.encode(start) for start in starts]).reshape(-1, encoding.size)
        self._world = engine.populate(self._cost, countries, settings, rng)

    def _cost(self, countries: Array) -> Array:
        return self.objective.batch_values(self._encoding.decode(countries), self.smoothing)

    @property
    def support_size(self) -> int:
        return self._encoding.k

    @property
    def best_value(self) -> float:
        return float(self._world.costs.min())

    @property
    def mean_value(self) -> float:
        """That of the imperialists."""
        return float(self._world.costs[self._world.imperialists].mean())

    @property
    def imperialists(self) -> Index:
        """The best first."""
        imperialists = self._world.imperialists
        return imperialists[np.argsort(self._world.costs[imperialists], kind="stable")]

    @property
    def colonies(self) -> Index:
        return self._world.colonies

    def best_design(self) -> DesignMeasure:
        return self.design(self._world.best)

    def design(self, country: int) -> DesignMeasure:
        return self._encoding.design(self._world.positions[country])

    def position(self, country: int) -> Array:
        return self._world.positions[country]

    def is_new(self, numbers: Array) -> bool:
        """Whether this is the first time that this population is asked about these very numbers."""
        key = numbers.tobytes()
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new

    def advance(self, rng: Generator) -> None:
        engine.advance(self._world, self._cost, self._settings, rng)

    def admit(self, design: DesignMeasure) -> None:
        engine.admit(self._world, self._cost, self._encoding.encode(design))

    def adopt(self, objective: Objective) -> None:
        """Score the countries on other nodes from now on."""
        if not objective.has_same_nodes(self.objective):
            self.objective = objective
            engine.rescore(self._world, self._cost)

    def fork(self) -> "Population":
        twin = copy.copy(self)
        twin._world = copy.deepcopy(self._world)
        twin._seen = set(self._seen)
        engine.rescore(twin._world, twin._cost)  # an interrupt may have come between a move and its score
        return twin
