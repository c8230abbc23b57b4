"""Either/or ingredients: constraints that only limit which are present, as in (a > 0) + (b > 0.1) <= 1.

An *ingredient* is a range that is present above one amount, and absent up to it. A constraint *counts* if

- its text uses ranges only to ask whether they are present, so that their amounts never matter, and
- leaving an ingredient out never breaks it.

The settings that it allows are then a union of boxes, and a search treats it as a ceiling on the ingredients that
cannot be added. Any other constraint with a step is searched far more slowly.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Mask
from icaopt.arrays.patterns import product
from icaopt.domains.base import Domain
from icaopt.formulas import syntax, thresholds
from icaopt.formulas.formula import Formula
from icaopt.tolerances import validity


class Step(NamedTuple):
    """Two values, a trace apart, between which a comparison changes its answer."""

    before: float
    beyond: float


class Condition(NamedTuple):
    """g(x) ≤ 0 or g(x) = 0, with what its text tells of g."""

    formula: Formula
    is_equality: bool
    steps: list[list[Step]]  # for each axis: those within a range
    named: Mask  # (d,)
    only_steps: bool  # whether it uses ranges only to compare them with numbers

    @classmethod
    def of(cls, g: str, formula: Formula, is_equality: bool, names: Sequence[str], domain: Domain) -> "Condition":
        marks, used_otherwise = thresholds.read(g)
        spelled = [syntax.canonical(name) for name in names]
        steps = [_steps_within(domain, axis, marks.get(name, set())) for axis, name in enumerate(spelled)]
        named = np.array([name in marks or name in used_otherwise for name in spelled])
        only_steps = not any(spelled[axis] in used_otherwise for axis in domain.ranges)
        return cls(formula, is_equality, steps, named, only_steps)


class Ingredients:
    """Which constraints count, which ranges they count, and the ceilings that follow."""

    def __init__(self, conditions: Sequence[Condition], domain: Domain) -> None:
        stepping = [condition for condition in conditions if condition.only_steps]
        self.absent_up_to = domain.lower.copy()  # (d,): the last value before the first step along each axis
        for axis in domain.ranges:
            befores = [step.before for condition in stepping for step in condition.steps[axis]]
            self.absent_up_to[axis] = min(befores, default=domain.lower[axis])

        self.counting = np.array([self._counts(condition, domain) for condition in conditions])  # (constraint,)
        self._conditions = list(itertools.compress(conditions, self.counting))
        self.counted = np.zeros(domain.dimension, bool)  # (d,): which axes are ingredients
        for condition in self._conditions:
            self.counted |= condition.named & domain.continuous

    def _counts(self, condition: Condition, domain: Domain) -> bool:
        """The text must allow it. The values are then tried for each pattern of presence, at the extreme amounts."""
        axes = np.flatnonzero(condition.named & domain.continuous)
        if condition.is_equality or not condition.only_steps or not axes.size:
            return False
        if any(step.before > self.absent_up_to[axis] for axis in axes for step in condition.steps[axis]):
            return False  # a range has a second threshold
        patterns = _patterns(condition, domain)
        is_present = patterns == domain.upper

        def values(present: Array, absent: Array) -> Array:
            amounts = np.where(domain.continuous, np.where(is_present, present, absent), patterns)
            return np.asarray(condition.formula(*amounts.T).value)

        full = values(domain.upper, domain.lower)
        traces = self.absent_up_to + 2 * _trace(domain)  # twice, to be clear of rounding
        extremes = itertools.product([domain.upper, traces], [domain.lower, self.absent_up_to])
        if not all((values(*amounts) == full).all() for amounts in extremes):
            return False  # an amount matters
        without_one = np.where(np.eye(domain.dimension, dtype=bool)[axes], domain.lower, domain.upper)
        return all((values(present, domain.lower) <= full).all() for present in without_one)

    def _allow(self, points: Array) -> Mask:
        is_allowed = np.ones(len(points), bool)
        for condition in self._conditions:
            is_allowed &= condition.formula(*points.T).value <= validity.PROJECTION_SLACK
        return is_allowed

    def ceilings(self, points: Array, upper: Array) -> Array:
        """(point, d): ``upper``, but for the ingredients that cannot be added."""
        ceilings = np.tile(upper, (len(points), 1))
        for axis in np.flatnonzero(self.counted):
            is_barred = ~self._allow(np.where(np.arange(len(upper)) == axis, upper, points))
            ceilings[is_barred, axis] = self.absent_up_to[axis]
        return ceilings

    def admitted(self, points: Array, lower: Array, upper: Array, movable: Mask) -> Array:
        """(point, d): ceilings, if ingredients are admitted from the largest share down while there is room."""
        axes, each = np.flatnonzero(self.counted & movable), np.arange(len(points))
        absent = np.clip(self.absent_up_to, lower, upper)
        shares = (points - absent)[:, axes] / ((upper - lower)[axes] + TINY)
        admitted = np.where(self.counted & movable, absent, points)
        for axis in axes[np.argsort(-shares, axis=1, kind="stable")].T:
            admitted[each, axis] = upper[axis]
            admitted[each, axis] = np.where(self._allow(admitted), upper[axis], absent[axis])
        return np.where(self.counted & movable, admitted, upper)


def _trace(domain: Domain) -> Array:
    """(d,): an amount that changes a comparison and nothing else; no less than floats can tell apart."""
    largest = np.maximum(np.abs(domain.lower), np.abs(domain.upper))
    return np.maximum(validity.TRACE_AMOUNT * (domain.upper - domain.lower), np.spacing(largest))


def _steps_within(domain: Domain, axis: int, marks: set[thresholds.Threshold]) -> list[Step]:
    if not domain.continuous[axis]:
        return []
    steps = [Step(*sorted([value, value + side * _trace(domain)[axis]])) for value, side in marks]
    return [step for step in steps if domain.lower[axis] <= step.before and step.beyond <= domain.upper[axis]]


def _patterns(condition: Condition, domain: Domain) -> Array:
    """Every combination of the levels and of the ends of the ranges that it names; a sample, if they are too many."""
    lines = [marks[:1] for marks in domain.knots]
    for axis in np.flatnonzero(condition.named):
        lines[axis] = domain.knots[axis][[0, -1]] if domain.continuous[axis] else domain.knots[axis]
    if math.prod(map(len, lines)) <= validity.PRESENCE_PATTERNS:
        return product(lines)
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.choice(line, validity.PRESENCE_PATTERNS) for line in lines])
    is_present = rng.random(points.shape) < rng.random((len(points), 1))  # from none of them to all
    return np.where(domain.continuous, np.where(is_present, domain.upper, domain.lower), points)
