"""Which stars suit a space, and where runs are drawn from at random."""

from functools import cached_property

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Array
from icaopt.domains import ConstrainedBox
from icaopt.domains.measures import DesignMeasure, RunCounts
from icaopt.domains.protocols import Protocols
from icaopt.objective import NormalizedSensitivity, Objective, Smoothing
from icaopt.solvers.exact.places import InTable, Lines, Listed, Nudged, Shifted, Stars, Steps
from icaopt.solvers.exact.rules import RunRules

WHOLE_STAR = 64  # a space of no more settings is every run's star
# An axis with more values than these is taken at so many: on the lines of one, two, and three or more such axes.
FINE_LINES = (33, 17, 11)
ALL_LEVELS = 33
COARSE_LINE = 5  # the most values of the approximate design's own, beside the ends
SAME_VALUE = 0.04  # in unit coordinates; nearer values of the approximate design count as one

TABLE_ROWS = 20_000  # the most that are searched; half of them are those of the highest sensitivity
CONSTRAINED_SAMPLE = 1500  # settings within constraints on ranges, which then serve as a table
PROTOCOL_SAMPLE = 300
HIGH_PLACES = 40  # of the highest sensitivity, on a grid of about this size:
PLACE_GRID = 2000
PLACE_SMOOTHING = Smoothing(ridge=1e-4, softness=1e-2)
WORST_NODES = 3  # whose sensitivities count, for a maximum
STEP_SHARES = (3e-2, 5e-3, 1e-3, 2e-4)  # of a range


class Atlas:
    def __init__(self, objective: Objective, rules: RunRules, optimum: DesignMeasure, start: RunCounts) -> None:
        """``optimum`` is the best approximate design, and ``objective`` that of such designs."""
        self._objective, self._rules, self._domain, self._optimum = objective, rules, rules.domain, optimum
        self._support = rules.domain.nearest(optimum.points)
        self._start = start.points
        many_levels = np.array([len(marks) > ALL_LEVELS for marks in self._domain.knots])
        self._fine_axes = self._domain.continuous | many_levels

    @cached_property
    def exploring(self) -> list[Stars]:
        """The coarser first. With both, the first finds the pattern of a design and the second fits its points."""
        domain = self._domain
        if domain.size <= WHOLE_STAR and (domain.varying == 1 or not domain.is_product):
            return [Listed(domain.all_points())]
        if isinstance(domain, Protocols):
            return [Shifted(domain, self._support)]
        if not domain.is_product:
            return [InTable(domain, self._table, self._support)]
        if not self._fine_axes.any():
            return [Lines(domain.knots)]
        axes = range(domain.dimension)
        if domain.varying == 1:
            return [Listed(np.unique([*domain.sample(FINE_LINES[0]), *self._support, *self._start], axis=0))]
        return [Lines([self._coarse_line(axis) for axis in axes]), Lines([self._fine_line(axis) for axis in axes])]

    @cached_property
    def small_steps(self) -> Stars | None:
        """Along the axes that the exploring stars do not take whole; None if there are none."""
        domain = self._domain
        if isinstance(domain, Protocols):
            return Nudged(domain)
        if not self._fine_axes.any() or not (domain.is_product or isinstance(domain, ConstrainedBox)):
            return None
        ranges = np.where(self._fine_axes, domain.upper - domain.lower, 0)
        if domain.continuous[self._fine_axes].all():
            return Steps(domain, ranges, STEP_SHARES)
        levels = max(len(marks) - 1 for marks in domain.knots)
        return Steps(domain, ranges, sorted({max(share, 1 / levels) for share in (*STEP_SHARES, 0)}))

    def _coarse_line(self, axis: int) -> Array:
        """The ends, and the values on which the approximate design has the most weight."""
        domain = self._domain
        if not self._fine_axes[axis]:
            return domain.knots[axis]
        unit, weights = domain.to_unit(self._support)[:, axis], self._optimum.weights.copy()
        line = [domain.lower[axis], domain.upper[axis]]
        while weights.any() and len(line) < 2 + COARSE_LINE:
            heaviest = weights.argmax()
            line.append(self._support[heaviest, axis])
            weights[np.abs(unit - unit[heaviest]) < SAME_VALUE] = 0
        return np.unique(line)

    def _fine_line(self, axis: int) -> Array:
        if not self._fine_axes[axis]:
            return self._domain.knots[axis]
        count = FINE_LINES[min(self._fine_axes.sum(), len(FINE_LINES)) - 1]
        return np.union1d(self._coarse_line(axis), self._domain.line(axis, count))

    @cached_property
    def _table(self) -> Array:
        domain = self._domain
        if isinstance(domain, Protocols):
            rows = domain.sample(PROTOCOL_SAMPLE)
        elif isinstance(domain, ConstrainedBox):
            rows = np.concatenate([domain.sample(CONSTRAINED_SAMPLE), domain.grid(CONSTRAINED_SAMPLE).points])
        elif domain.size <= TABLE_ROWS:
            rows = domain.all_points()
        else:
            highest = self._highest(self._optimum, domain.all_points(), TABLE_ROWS // 2)
            rows = np.concatenate([highest, domain.sample(TABLE_ROWS // 2)])
        return np.unique(np.concatenate([rows, self._support, self._start]), axis=0)

    def random(self, shape: tuple[int, ...], rng: Generator) -> Array:
        """Settings (*shape, d). For each entry of the first axis, a random share is from the approximate design."""
        domain = self._domain
        if domain.is_product:
            lines = [self._fine_line(axis) for axis in range(domain.dimension)]
            anywhere = np.stack([rng.choice(line, shape) for line in lines], axis=-1)
        else:
            anywhere = rng.choice(self._table, shape)
        of_the_optimum = rng.choice(self._support, shape, p=self._optimum.weights)
        is_of_the_optimum = rng.random(shape) < rng.random((shape[0], 1))
        return np.where(is_of_the_optimum[..., None], of_the_optimum, anywhere)

    def last_places(self, runs: RunCounts) -> Stars:
        """Those that suit one design: its own points, their neighbours, and where its sensitivity is highest."""
        grid = self._domain.grid(PLACE_GRID).points if self._domain.is_product else self._table
        design = self._objective.cost.to_budget_shares(runs.shares())
        near = np.concatenate([runs.points, self._rules.at_the_gaps(runs.points)])
        near = near if len(near) <= 3 * HIGH_PLACES else near[:0]
        return Listed(np.unique(np.concatenate([near, self._highest(design, grid, HIGH_PLACES)]), axis=0))

    def _highest(self, design: DesignMeasure, points: Array, count: int) -> Array:
        """The points of the highest sensitivity; any, if there is no such function."""
        sensitivity = sensitivity_of(self._objective, design)
        if sensitivity is None:
            return points[:: 1 + len(points) // count]
        return points[np.argsort(-sensitivity(points), kind="stable")[:count]]


def sensitivity_of(objective: Objective, design: DesignMeasure) -> NormalizedSensitivity | None:
    """A smoothed one, which is good enough to choose places by."""
    if not objective.traits.additive:
        return None
    tangent = objective.tangent(design, PLACE_SMOOTHING)
    if not (np.isfinite(tangent.root).all() and np.isfinite(tangent.values).all()):
        return None
    return NormalizedSensitivity.of(objective, tangent, level=np.sort(tangent.values)[-WORST_NODES:][0])
