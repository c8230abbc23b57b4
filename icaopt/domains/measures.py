"""Points with a number on each. The type says what the numbers are: shares, counts or quadrature weights.

All are unchecked, unsorted and unnamed; `icaopt.Design` is what users see.
"""

from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array


class DesignMeasure(NamedTuple):
    """An approximate design. Its weights are shares that sum to 1, unless it was enlarged on purpose.

    Where observations have a cost, the solvers' designs share out the budget; see `costs`.
    """

    points: Array  # (k, d)
    weights: Array  # (k,)

    @classmethod
    def uniform(cls, points: Array) -> "DesignMeasure":
        return cls(points, np.full(len(points), 1 / len(points)))

    @property
    def size(self) -> int:
        """The number of support points."""
        return len(self.weights)

    def subset(self, keep: Any) -> "DesignMeasure":
        return DesignMeasure(self.points[keep], self.weights[keep] / self.weights[keep].sum())

    def mixed(self, other: "DesignMeasure", share: float) -> "DesignMeasure":
        """The design that takes ``share`` of its observations from ``other``."""
        weights = np.concatenate([(1 - share) * self.weights, share * other.weights])
        return DesignMeasure(np.concatenate([self.points, other.points]), weights)

    def distinct(self) -> "DesignMeasure":
        """Sorted, with the weights of equal points added up."""
        return DesignMeasure(*_added_up(self.points, self.weights))

    def enlarged(self, factor: float) -> "DesignMeasure":
        """The measure of total mass ``factor``, whose information is that of so many times the observations."""
        return DesignMeasure(self.points, self.weights * factor)

    def equals(self, other: "DesignMeasure") -> bool:
        same_points = self.size == other.size and (self.points == other.points).all()
        return bool(same_points and (self.weights == other.weights).all())

    def as_batch(self) -> "DesignBatch":
        return DesignBatch(self.points[None], self.weights[None])


class DesignBatch(NamedTuple):
    """Several approximate designs with the same number of points."""

    points: Array  # (design, k, d)
    weights: Array  # (design, k)

    def design(self, number: int) -> DesignMeasure:
        return DesignMeasure(self.points[number], self.weights[number])

    def part(self, members: slice) -> "DesignBatch":
        return DesignBatch(self.points[members], self.weights[members])


class RunCounts(NamedTuple):
    """An exact design: a whole number of runs at each point."""

    points: Array  # (k, d)
    counts: Array  # (k,)

    @classmethod
    def of_runs(cls, runs: Array) -> "RunCounts":
        """From one row for each run."""
        return cls(runs, np.ones(len(runs))).distinct()

    def used(self) -> "RunCounts":
        """Without the points that have no run."""
        return RunCounts(self.points[self.counts > 0], self.counts[self.counts > 0])

    def distinct(self) -> "RunCounts":
        """Sorted, with the counts of equal points added up."""
        return RunCounts(*_added_up(self.points, self.counts))

    def each_run(self) -> Array:
        """(run, d)."""
        return self.points.repeat(self.counts.astype(int), axis=0)

    def shares(self) -> DesignMeasure:
        return self.divided_by(self.counts.sum())

    def divided_by(self, divisor: float) -> DesignMeasure:
        """The measure whose information is that of all the runs, over ``divisor``."""
        return DesignMeasure(self.points, self.counts / divisor)


class QuadratureRule(NamedTuple):
    """Stands for the uniform distribution on a domain. Its weights sum to 1."""

    points: Array  # (node, d)
    weights: Array  # (node,)

    @classmethod
    def equally_weighted(cls, points: Array) -> "QuadratureRule":
        return cls(points, np.full(len(points), 1 / len(points)))


def _added_up(points: Array, amounts: Array) -> tuple[Array, Array]:
    order = np.lexsort(points.T[::-1])
    points = points[order]
    differs_from_previous = np.append(True, (points[1:] != points[:-1]).any(axis=1))
    first = np.flatnonzero(differs_from_previous)
    return points[first], np.add.reduceat(amounts[order], first)
