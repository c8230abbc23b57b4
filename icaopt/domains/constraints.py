"""Constraints on the settings: reading them, and moving points onto the domain that they allow."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array, Mask
from icaopt.arrays.patterns import chunks
from icaopt.domains.base import Domain
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula
from icaopt.runtime.deadline import checkpoint
from icaopt.tolerances import validity

LINEARITY = 1e-9  # a constraint is linear if it departs from its tangent by less than this share of its scale
TRACE = 1e-12  # a share of its range, at which an ingredient must count as present
SAMPLE = 64  # points on which constraints are scaled, and tested for their kind
CHUNK = 65_536  # points tested at once
PROJECTION_ROUNDS = 40
ROUNDS_ONTO_EDGES = 6  # fewer, since a point that does not get there is none the worse
FRESH_START_EVERY = 8  # rounds
PROJECTION_MARGIN = 4  # a projection goes on until it is this many times nearer than is needed
LARGEST_EXCESS = 1e3  # a point that is farther out, or at which a constraint is undefined, is pulled as if from here
# Added to the diagonal of the normals' Gram matrix, which dependent constraints make singular.
RELATIVE_RIDGE = 1e-13
ABSOLUTE_RIDGE = 1e-100
EITHER_OR = "give the most ingredients that may be present, as in '(a > 0) + (b > 0) <= 1'"
_SIGN = re.compile(r"<=|>=|==|≤|≥|<|>|(?<!!)=")
_JOIN = re.compile(r"[\w)]\s*\b(or|and)\b")  # after an operator, such a word is a predictor's name


def sides(text: str) -> list[tuple[str, bool]]:
    """Formulas g with g ≤ 0, or g = 0 if flagged, that together say what ``text`` does."""
    if not isinstance(text, str):
        raise TypeError(f"A constraint must be text such as 'x + y <= 1'; got {text!r}.")
    bare = re.sub(r"'[^']*'|\"[^\"]*\"", lambda match: " " * len(match[0]), text)
    joins = _JOIN.findall(bare)
    if "or" in joins:
        raise ValueError(f"The constraint {text!r} cannot have 'or'. For either/or, {EITHER_OR}.")
    if "and" in joins:
        raise ValueError(f"The constraint {text!r} cannot have 'and'. Give a list of constraints, which must all hold.")
    signs = [m for m in _SIGN.finditer(bare) if bare.count("(", 0, m.start()) == bare.count(")", 0, m.start())]
    if not signs:
        syntax.parse(text)
        raise ValueError(f"The constraint {text!r} compares nothing; write it as in 'x + y <= 1' or 'x + y == 1'.")
    edges = [0, *(edge for sign in signs for edge in sign.span()), len(text)]
    parts = [text[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True)]
    for part in parts:
        syntax.parse(part)
    for sign in signs:
        if sign[0] in "<>" and any(map(syntax.compared, parts)):
            raise ValueError(f"The constraint {text!r} needs {sign[0]}= for {sign[0]}. To count, {EITHER_OR}.")
        if sign[0] in "<>":
            raise ValueError(f"The constraint {text!r} leaves out its own edge, where optima lie; write {sign[0]}=.")
    return [
        (f"({right}) - ({left})" if sign[0] in (">=", "≥") else f"({left}) - ({right})", sign[0] in "==")
        for sign, left, right in zip(signs, parts, parts[1:], strict=False)
    ]


def _sides_of(steps: syntax.Thresholds, domain: Domain, axis: int) -> list[list[float]]:
    """The last value before each step within a range, and one that is a trace further and beyond it."""
    low, high = domain.lower[axis], domain.upper[axis]
    pairs = [sorted([value, value + side * TRACE * (high - low)]) for value, side in steps]
    return [[before, beyond] for before, beyond in pairs if low <= before and beyond <= high]


def _first_steps(steps: list[list[syntax.Thresholds]], domain: Domain) -> Array:
    """(d,): the last value before any of these, (constraint, axis); the lower end where there is none."""
    firsts = domain.lower.copy()
    for axis in domain.ranges:
        befores = [before for own in steps for before, _ in _sides_of(own[axis], domain, axis)]
        firsts[axis] = min(befores, default=firsts[axis])
    return firsts


def _step_above(amounts: Array, steps: list[syntax.Thresholds], domain: Domain) -> bool:
    return any(before > amounts[axis] for axis in domain.ranges for before, _ in _sides_of(steps[axis], domain, axis))


class Constraints:
    """g(x) ≤ 0 or g(x) = 0, each scaled so that it changes by about 1 across the box."""

    def __init__(
        self, texts: Sequence[str], names: Sequence[str], categories: inputs.Categories, domain: Domain
    ) -> None:
        sample = domain.sample(SAMPLE)
        pieces = [(text, *side) for text in texts for side in sides(text)]
        self.texts = list(texts)
        self.formulas = [
            Formula(syntax.with_codes(g, categories), names, by=names, what=f"The constraint {text!r}")
            for text, g, _ in pieces
        ]
        self.equal = np.array([equal for *_, equal in pieces])
        self.scale = np.ones(len(pieces))
        values, slopes = self.evaluate(sample)
        change = np.median(np.nan_to_num(np.abs(slopes), posinf=0) @ np.ptp(sample, axis=0), axis=0)
        self.scale = np.where(change > 0, change, np.abs(np.nan_to_num(values, posinf=0)).max(axis=0) + TINY)
        self.linear = np.isclose(slopes, slopes[0], rtol=LINEARITY, atol=0).all(axis=(0, 2))
        self.linear &= (
            np.abs(values - values[0] - (sample - sample[0]) @ slopes[0].T).max(axis=0) <= LINEARITY * self.scale
        )
        self.curved_equalities = [piece[0] for piece, bad in zip(pieces, self.equal & ~self.linear, strict=True) if bad]

        compared = np.array([[syntax.canonical(name) in syntax.compared(g) for name in names] for _, g, _ in pieces])
        steps = [[syntax.thresholds(g).get(syntax.canonical(name), set()) for name in names] for _, g, _ in pieces]
        self.has_slope = (slopes != 0).any(axis=(0, 2))  # the others only step
        only_step = [own for own, has_slope in zip(steps, self.has_slope, strict=True) if not has_slope]
        self.absent_up_to = _first_steps(only_step, domain)  # (d,): an ingredient is present above this
        steps_elsewhere = np.array([_step_above(self.absent_up_to, own, domain) for own in steps])
        self.counting = self._which_count(sample, domain) & compared.any(axis=1) & ~steps_elsewhere & ~self.equal
        self.counted = compared[self.counting].any(axis=0)  # (d,): the ingredients
        self.switches = compared[~self.counting].any(axis=0)  # (d,): another g can jump along it
        self.linear &= ~self.counting & ~steps_elsewhere  # the sample can miss a narrow window

        # For each axis, the values beside which a g steps. A trace of an ingredient is no better than none.
        self.thresholds = [{self.absent_up_to[axis]} for axis in range(len(names))]
        for c, axis in itertools.product(np.flatnonzero(~self.counting), domain.ranges):
            self.thresholds[axis].update(*_sides_of(steps[c][axis], domain, axis))

    def _which_count(self, sample: Array, domain: Domain) -> Mask:
        """Those that only limit which *ingredients* are present, above some amount: (a > 0) + (b > 0.1) <= 1.

        Leaving one out never breaks such a constraint, and otherwise the amount of one never matters.
        """
        is_present = np.random.default_rng(0).random(sample.shape) < np.linspace(0, 1, len(sample))[:, None]
        traces = self.absent_up_to + 2 * TRACE * (domain.upper - domain.lower)  # twice, to be clear of rounding
        present = (domain.upper, traces, np.maximum(sample, traces))
        absent = (domain.lower, self.absent_up_to, np.minimum(sample, self.absent_up_to))
        full, *others = (
            self.evaluate(np.where(is_present, *amounts))[0] for amounts in zip(present, absent, strict=True)
        )
        counts = (full == np.array(others)).all(axis=(0, 1))
        for left_out in np.eye(domain.dimension, dtype=bool):
            without_it = self.evaluate(np.where(is_present & ~left_out, domain.upper, domain.lower))[0]
            counts &= (without_it <= full).all(axis=0)
        return counts

    @property
    def are_flat(self) -> bool:
        """Whether the domain is made of polytopes."""
        return bool((self.linear | self.counting).all())

    def _allow_ingredients(self, points: Array) -> Mask:
        """Whether each meets the constraints that count."""
        is_allowed = np.ones(len(points), bool)
        for c in np.flatnonzero(self.counting):
            is_allowed &= self.formulas[c](*points.T).value / self.scale[c] <= validity.PROJECTION_SLACK
        return is_allowed

    def ceilings(self, points: Array, upper: Array) -> Array:
        """(point, d): ``upper``, but for the ingredients that cannot be added."""
        ceilings = np.tile(upper, (len(points), 1))
        for axis in np.flatnonzero(self.counted):
            is_barred = ~self._allow_ingredients(np.where(np.arange(len(upper)) == axis, upper, points))
            ceilings[is_barred, axis] = self.absent_up_to[axis]
        return ceilings

    def _admitted(self, points: Array, lower: Array, upper: Array, movable: Mask) -> Array:
        """(point, d): ceilings, if ingredients are admitted from the largest share down while there is room."""
        axes, each = np.flatnonzero(self.counted & movable), np.arange(len(points))
        absent = np.clip(self.absent_up_to, lower, upper)
        shares = (points - absent)[:, axes] / ((upper - lower)[axes] + TINY)
        admitted = np.where(self.counted & movable, absent, points)
        for axis in axes[np.argsort(-shares, axis=1, kind="stable")].T:
            admitted[each, axis] = upper[axis]
            admitted[each, axis] = np.where(self._allow_ingredients(admitted), upper[axis], absent[axis])
        return np.where(self.counted & movable, admitted, upper)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Values (point, constraint), infinite where undefined, and gradients (point, constraint, d)."""
        checkpoint()
        values = np.empty((len(points), len(self.formulas)))
        slopes = np.empty((*values.shape, points.shape[1]))
        for c, formula in enumerate(self.formulas):
            values[:, c], gradient, _ = formula(*points.T)
            for axis, slope in enumerate(gradient):
                slopes[:, c, axis] = slope
        values[np.isnan(values)] = np.inf
        return values / self.scale, slopes / self.scale[:, None]

    def excess(self, values: Array) -> Array:
        return np.where(self.equal, np.abs(values), values)

    def satisfied(self, points: Array, slack: float = validity.PROJECTION_SLACK) -> Mask:
        parts = [self.excess(self.evaluate(points[part])[0]) for part in chunks(len(points), CHUNK)]
        return (np.concatenate([np.empty((0, len(self.equal))), *parts]) <= slack).all(axis=1)

    def project(
        self, points: Array, lower: Array, upper: Array, movable: Mask, edges: Mask | None = None
    ) -> tuple[Array, Mask]:
        """Points moved a short way onto the domain, and which of them got there.

        ``edges``, (point, constraint), marks inequalities that are to hold as equalities if they readily can.
        Each round takes the shortest step that satisfies, to first order, every constraint and bound met so far.
        """
        points, span = np.clip(points, lower, upper), (upper - lower) * movable
        pending = np.arange(len(points))
        may_move = np.tile(movable, (len(points), 1))
        ceilings = np.broadcast_to(upper, points.shape)
        if self.counted.any():
            ceilings = self._admitted(points, lower, upper, movable)
            points, may_move = np.minimum(points, ceilings), may_move & (lower < ceilings)
        exact, free = np.tile(self.equal, (len(points), 1)), may_move.copy()
        if edges is not None:
            exact |= edges
            free &= (lower < points) & (points < ceilings)
        active = exact.copy()
        for attempt in range(PROJECTION_ROUNDS if edges is None else ROUNDS_ONTO_EDGES):
            values, slopes = self.evaluate(points[pending])
            excess = np.where(exact[pending], np.abs(values), values)
            outside = (excess > validity.PROJECTION_SLACK / PROJECTION_MARGIN).any(axis=1)
            pending, values, slopes = pending[outside], values[outside], slopes[outside]
            if not pending.size:
                break
            starts_afresh = (attempt + 1) % FRESH_START_EVERY == 0
            if starts_afresh:  # the constraints met so far may contradict each other
                active[pending], free[pending] = self.equal, may_move[pending]
            active[pending] |= values > 0
            rows = np.nan_to_num(slopes, posinf=0, neginf=0) * span * free[pending, None] * active[pending, :, None]
            gram = rows @ rows.swapaxes(1, 2)
            ridge = RELATIVE_RIDGE * np.trace(gram, axis1=1, axis2=2) + ABSOLUTE_RIDGE
            gram += ridge[:, None, None] * np.eye(len(self.equal))
            to_undo = np.where(active[pending], values.clip(-LARGEST_EXCESS, LARGEST_EXCESS), 0)
            multipliers = np.linalg.solve(gram, to_undo[..., None])
            moved = points[pending] - (rows * multipliers).sum(axis=1) * span
            free[pending] &= (lower <= moved) & (moved <= ceilings[pending])
            points[pending] = np.clip(moved, lower, ceilings[pending])
        arrived = np.ones(len(points), bool)
        arrived[pending] = self.satisfied(points[pending])
        return points, arrived
