"""Where a run may move in one step. The places around a point are its *star*.

In a box they differ from it in one coordinate, so their number grows only with the sum of the levels. That is the
coordinate exchange of Meyer and Nachtsheim (1995), Technometrics 37, 60-69.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Array, Index
from icaopt.domains import Domain
from icaopt.domains.protocols import Protocols
from icaopt.domains.shifts import Shifts
from icaopt.solvers.exact import effort as prices

TABLE_LINE = 7  # values along each axis, to which a row of a table has its nearest neighbours
FAR_PLACES = 12  # in a table, so many rows of a star are drawn at random
SHIFTS_DRAWN = 12
NUDGE_SIZES = np.array([-0.1, -0.01, 0.01, 0.1])  # feature lengths
PROJECTION = 2e-3  # the work of moving a batch of points onto constraints


class Stars(ABC):
    size: int  # of each, with its centre
    overhead = 0.0  # the work of making a batch of them

    def around(self, centres: Array, rng: Generator) -> Array:
        """(centre, place, d). Each begins with its centre, and may hold it again."""
        places = np.empty((len(centres), self.size, centres.shape[1]))
        places[:, 0], places[:, 1:] = centres, self._others(centres, rng)
        return places

    @abstractmethod
    def _others(self, centres: Array, rng: Generator) -> Array:
        pass


class Listed(Stars):
    """The same places for every centre."""

    def __init__(self, places: Array) -> None:
        self._places = places
        self.size = 1 + len(places)

    def _others(self, centres: Array, rng: Generator) -> Array:
        return self._places[None]


class Lines(Stars):
    """One coordinate takes another of its values, which are sorted. The one nearest to its own is left out."""

    def __init__(self, lines: Sequence[Array]) -> None:
        self._axes = np.repeat(np.arange(len(lines)), [len(line) - 1 for line in lines])
        self._lower = np.concatenate([line[:-1] for line in lines])
        self._higher = np.concatenate([line[1:] for line in lines])
        self._middles = (self._lower + self._higher) / 2
        self._changes = self._axes[:, None] == np.arange(len(lines))
        self.size = 1 + len(self._axes)

    def _others(self, centres: Array, rng: Generator) -> Array:
        values = np.where(centres[:, self._axes] > self._middles, self._lower, self._higher)
        return np.where(self._changes, values[..., None], centres[:, None])


class Steps(Stars):
    """Steps up and down some axes, of some shares of their lengths; then the nearest setting that is allowed."""

    def __init__(self, domain: Domain, lengths: Array, shares: Sequence[float]) -> None:
        self._domain = domain
        along_axes = np.diag(lengths)[lengths > 0]
        self._steps = np.concatenate([sign * share * along_axes for share in shares for sign in (1, -1)])
        self.size = 1 + len(self._steps)
        self.overhead = prices.CALL if domain.is_product else PROJECTION

    def _others(self, centres: Array, rng: Generator) -> Array:
        trials = centres[:, None] + self._steps
        return self._domain.nearest(trials.reshape(-1, centres.shape[1])).reshape(trials.shape)


class InTable(Stars):
    """The rows that are nearest to a centre's lines, and a few drawn from the rows that are ``favoured``."""

    overhead = prices.CALL

    def __init__(self, domain: Domain, rows: Array, favoured: Array) -> None:
        from scipy.spatial import KDTree

        order = np.argsort(_keys(rows))
        self._rows, self._keys = rows[order], _keys(rows)[order]
        self._favoured = favoured
        self._to_unit = domain.to_unit
        self._tree: Any = KDTree(domain.to_unit(self._rows), balanced_tree=False)
        self._lines = Lines([_spread(np.unique(column), TABLE_LINE) for column in rows.T])
        self._neighbours = np.full((len(rows), self._lines.size - 1), -1)  # they are found as they are needed
        self.size = self._lines.size + FAR_PLACES

    def _others(self, centres: Array, rng: Generator) -> Array:
        own = self._nearest(centres)
        new = np.unique(own[self._neighbours[own, 0] < 0])
        if new.size:
            trials = self._lines.around(self._rows[new], rng)[:, 1:]
            self._neighbours[new] = self._nearest(trials.reshape(-1, centres.shape[1])).reshape(len(new), -1)
        far = self._favoured[rng.integers(len(self._favoured), size=(len(centres), FAR_PLACES))]
        return np.concatenate([self._rows[self._neighbours[own]], far], axis=1)

    def _nearest(self, points: Array) -> Index:
        keys = _keys(points)
        found = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        is_missing = self._keys[found] != keys
        if is_missing.any():
            found[is_missing] = self._tree.query(self._to_unit(points[is_missing]))[1]
        return found


class Shifted(Stars):
    """The protocols that are ``favoured``, and some that differ from the centre by one shift, drawn at random."""

    overhead = PROJECTION

    def __init__(self, domain: Protocols, favoured: Array) -> None:
        self._shifts, self._favoured = Shifts(domain), favoured
        self._drawn = SHIFTS_DRAWN if self._shifts.axes else 0
        self.size = 1 + len(favoured) + self._drawn

    def _others(self, centres: Array, rng: Generator) -> Array:
        favoured = np.broadcast_to(self._favoured, (len(centres), *self._favoured.shape))
        if not self._drawn:
            return favoured
        line = self._shifts.along(centres, rng.choice(self._shifts.axes))
        return np.concatenate([favoured, line[:, np.resize(rng.permutation(line.shape[1]), self._drawn)]], axis=1)


class Nudged(Stars):
    """Small steps of each sample of a protocol, of its clusters, and of its settings."""

    overhead = PROJECTION

    def __init__(self, domain: Protocols) -> None:
        self._shifts = Shifts(domain)
        self.size = 1 + self._steps(domain.sample(1)).shape[1]

    def _steps(self, centres: Array) -> Array:
        parts = (self._shifts.stepped(centres, axis, NUDGE_SIZES) for axis in self._shifts.axes)
        return np.concatenate([centres[:, None], *parts], axis=1)

    def _others(self, centres: Array, rng: Generator) -> Array:
        return self._steps(centres)


def _spread(values: Array, most: int) -> Array:
    return values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]


def _keys(points: Array) -> Array:
    """A number for each point, by which it can be looked up. If two collide, a star merely holds another row."""
    return (points * np.sqrt(np.arange(2, 2 + points.shape[1]) + np.pi) ** 9).sum(axis=1)
