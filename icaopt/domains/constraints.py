"""Constraints on the settings: reading them, and moving points onto the domain that they allow.

Searches are quick within *linear* constraints and those that count `ingredients`. They follow a curved one by its
slope, and work their way along any other step as they do along a jump in the model.
"""

import re
from collections.abc import Sequence

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array, Mask
from icaopt.arrays.patterns import chunks
from icaopt.domains.base import Domain
from icaopt.domains.ingredients import Condition, Ingredients
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula
from icaopt.runtime.deadline import checkpoint
from icaopt.tolerances import validity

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
        if sign[0] in ("<", ">") and any(map(syntax.compared, parts)):
            raise ValueError(f"The constraint {text!r} needs {sign[0]}= for {sign[0]}. To count, {EITHER_OR}.")
        if sign[0] in ("<", ">"):
            raise ValueError(f"The constraint {text!r} leaves out its own edge, where optima lie; write {sign[0]}=.")
    return [
        (f"({right}) - ({left})" if sign[0] in (">=", "≥") else f"({left}) - ({right})", sign[0] in ("=", "=="))
        for sign, left, right in zip(signs, parts, parts[1:], strict=False)
    ]


def _are_linear_on(sample: Array, values: Array, slopes: Array, scale: Array) -> Mask:
    """Which constraints keep the slope that they have at the first point, and lie on their tangent there."""
    keep_slope = np.isclose(slopes, slopes[0], rtol=validity.CONSTRAINT_LINEARITY, atol=0).all(axis=(0, 2))
    off_tangent = np.abs(values - values[0] - (sample - sample[0]) @ slopes[0].T).max(axis=0)
    return keep_slope & (off_tangent <= validity.CONSTRAINT_LINEARITY * scale)


class Constraints:
    """g(x) ≤ 0 or g(x) = 0, each scaled so that it changes by about 1 across the box."""

    def __init__(
        self, texts: Sequence[str], names: Sequence[str], categories: inputs.Categories, domain: Domain
    ) -> None:
        sample = domain.sample(validity.CONSTRAINT_SAMPLE)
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
        self.linear = _are_linear_on(sample, values, slopes, self.scale)
        self.curved_equalities = [piece[0] for piece, bad in zip(pieces, self.equal & ~self.linear, strict=True) if bad]

        # A sample can miss a bend or a window, so the text has the last word.
        self.linear &= [not syntax.beyond_arithmetic(g) for _, g, _ in pieces]
        conditions = [
            Condition.of(g, formula, equal, names, domain)
            for (_, g, equal), formula in zip(pieces, self.formulas, strict=True)
        ]
        self.ingredients = Ingredients(conditions, domain)
        self.only_steps = np.array([condition.only_steps for condition in conditions])  # see `Condition`

        not_counting = np.flatnonzero(~self.ingredients.counting)
        compared = {name for c in not_counting for name in syntax.compared(pieces[c][1])}
        self.switches = np.array([syntax.canonical(name) in compared for name in names])  # (d,): a g can jump along it
        # For each axis, the values beside which a g steps. A trace of an ingredient is no better than none.
        self.beside_steps = [[amount] for amount in self.ingredients.absent_up_to]
        for c in not_counting:
            for beside, steps in zip(self.beside_steps, conditions[c].steps, strict=True):
                beside.extend(side for step in steps for side in step)

    @property
    def are_flat(self) -> bool:
        """Whether the domain is made of polytopes."""
        return bool((self.linear | self.ingredients.counting).all())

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
        if self.ingredients.counted.any():
            ceilings = self.ingredients.admitted(points, lower, upper, movable)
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
