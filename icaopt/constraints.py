"""Constraints on the settings: reading them, and moving points onto the region that they allow."""

import re
from collections.abc import Sequence

import numpy as np

from icaopt import inputs
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula
from icaopt.inputs import Array, Mask

SLACK = 1e-12  # a point this far outside, as a share of the ranges, counts as inside
_SIGN = re.compile(r"<=|>=|==|≤|≥|<|>|(?<!!)=")


def sides(text: str) -> list[tuple[str, bool]]:
    """Formulas g with g ≤ 0, or g = 0 if flagged, that together say what ``text`` does."""
    if not isinstance(text, str):
        raise TypeError(f"A constraint must be text such as 'x + y <= 1'; got {text!r}.")
    bare = re.sub(r"'[^']*'|\"[^\"]*\"", lambda match: " " * len(match[0]), text)
    signs = [m for m in _SIGN.finditer(bare) if bare.count("(", 0, m.start()) == bare.count(")", 0, m.start())]
    if not signs:
        syntax.parse(text)
        raise ValueError(f"The constraint {text!r} compares nothing; write it as in 'x + y <= 1' or 'x + y == 1'.")
    edges = [0, *(edge for sign in signs for edge in sign.span()), len(text)]
    parts = [text[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True)]
    for part in parts:
        syntax.parse(part)
    for sign in signs:
        if sign[0] in "<>":
            raise ValueError(f"The constraint {text!r} leaves out its own edge, where optima lie; write {sign[0]}=.")
    return [
        (f"({right}) - ({left})" if sign[0] in (">=", "≥") else f"({left}) - ({right})", sign[0] in "==")
        for sign, left, right in zip(signs, parts, parts[1:], strict=False)
    ]


class Constraints:
    """g(x) ≤ 0 or g(x) = 0, each scaled so that it changes by about 1 across the box."""

    def __init__(
        self, texts: Sequence[str], names: Sequence[str], categories: inputs.Categories, sample: Array
    ) -> None:
        pieces = [(text, *side) for text in texts for side in sides(text)]
        self.texts = list(texts)
        self.formulas = [
            Formula(syntax.with_codes(g, categories), names, by=names, what=f"The constraint {text!r}")
            for text, g, _ in pieces
        ]
        self.equal = np.array([equal for *_, equal in pieces])
        compared = {name for _, g, _ in pieces for name in syntax.compared(g)}
        self.switches = np.array([syntax.canonical(name) in compared for name in names])  # (d,): g can jump along it
        self.scale = np.ones(len(pieces))
        values, slopes = self.evaluate(sample)
        spread = np.median(np.nan_to_num(np.abs(slopes), posinf=0) @ np.ptp(sample, axis=0), axis=0)
        self.scale = np.where(spread > 0, spread, np.abs(np.nan_to_num(values, posinf=0)).max(axis=0) + 1e-300)
        self.linear = np.isclose(slopes, slopes[0], rtol=1e-9, atol=0).all(axis=(0, 2))
        self.linear &= np.abs(values - values[0] - (sample - sample[0]) @ slopes[0].T).max(axis=0) <= 1e-9 * self.scale
        self.curved_equalities = [piece[0] for piece, bad in zip(pieces, self.equal & ~self.linear, strict=True) if bad]

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Values (point, constraint), infinite where undefined, and gradients (point, constraint, d)."""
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

    def satisfied(self, points: Array, slack: float = SLACK) -> Mask:
        parts = [self.excess(self.evaluate(points[i : i + 65_536])[0]) for i in range(0, len(points), 65_536)]
        return (np.concatenate([np.empty((0, len(self.equal))), *parts]) <= slack).all(axis=1)

    def project(
        self, points: Array, lower: Array, upper: Array, movable: Mask, edges: Mask | None = None
    ) -> tuple[Array, Mask]:
        """Points moved a short way onto the region, and which of them got there.

        ``edges``, (point, constraint), marks inequalities that are to hold as equalities if they readily can.
        Each round takes the shortest step that satisfies, to first order, every constraint and bound met so far.
        """
        points, span = np.clip(points, lower, upper), (upper - lower) * movable
        live = np.arange(len(points))
        exact, free = np.tile(self.equal, (len(points), 1)), np.tile(movable, (len(points), 1))
        if edges is not None:
            exact |= edges
            free &= (lower < points) & (points < upper)
        active = exact.copy()
        for attempt in range(40 if edges is None else 6):
            values, slopes = self.evaluate(points[live])
            outside = (np.where(exact[live], np.abs(values), values) > SLACK / 4).any(axis=1)
            live, values, slopes = live[outside], values[outside], slopes[outside]
            if not live.size:
                break
            if attempt % 8 == 7:  # what has been met may contradict itself; start afresh from here
                active[live], free[live] = self.equal, movable
            active[live] |= values > 0
            rows = np.nan_to_num(slopes, posinf=0, neginf=0) * span * free[live, None] * active[live, :, None]
            gram = rows @ rows.swapaxes(1, 2)
            gram += (1e-13 * np.trace(gram, axis1=1, axis2=2) + 1e-100)[:, None, None] * np.eye(len(self.equal))
            pull = np.linalg.solve(gram, np.where(active[live], values.clip(-1e3, 1e3), 0)[..., None])
            moved = points[live] - (rows * pull).sum(axis=1) * span
            free[live] &= (lower <= moved) & (moved <= upper)
            points[live] = np.clip(moved, lower, upper)
        arrived = np.ones(len(points), bool)
        arrived[live] = self.satisfied(points[live])
        return points, arrived
