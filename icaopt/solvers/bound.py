"""The equivalence theorem as a bound on efficiency.

A tangent to the criterion, at any design and any node, gives a function h(x) such that no design η beats
the one in hand by more than the factor ∫h dη in sample size. So does any mixture of such functions, and
1/max h is a lower bound on the efficiency. A smooth mean has one tangent, and h is its usual sensitivity
function. A maximum, or a singular design, has many; a linear programme picks the mixture with the lowest peak.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from icaopt import peaks
from icaopt.criteria.base import EXACT, Smoothing
from icaopt.design import Support
from icaopt.inputs import Array, Mask
from icaopt.peaks import Peaks
from icaopt.region import Region
from icaopt.solvers import game
from icaopt.solvers.clock import Clock
from icaopt.uncertainty.objective import Nodes, Objective, Tangent, sampled

Witness = tuple[Support, Smoothing]  # a design near the optimum whose tangent is worth trying
CLOSED = 2e-7  # a height this near to the best possible one is not worth another round
WORK = 5e6  # (point, node) pairs in a scan; beyond it, the scan uses a sample of the nodes


@dataclass(frozen=True, eq=False)
class Majorant:
    """h(x) = Σ_node shares·tr(G I(x)), plus a price for each limit on weights: a design within them pays none."""

    objective: Objective
    tangent: Tangent
    shares: Array
    prices: Array | None = None

    def __call__(self, points: Array, face: Mask | None = None) -> Array:
        heights, limits = self.objective.gains(self.tangent, points, self.shares), self.objective.experiment.limits
        heights[np.isnan(heights)] = np.inf
        return heights if limits is None or self.prices is None else heights + limits.rows(points, face) @ self.prices

    def on(self, members: Array, shares: Array) -> "Majorant":
        """The same on some of the nodes."""
        nodes = Nodes(self.objective.nodes.theta[:, members], None)
        return Majorant(
            self.objective.at(nodes), Tangent(*(part[..., members] for part in self.tangent)), shares, self.prices
        )

    def thinned(self, count: int) -> "Majorant":
        """A likeness on ``count`` nodes, chosen in proportion to the most that each adds anywhere."""
        size = self.shares * np.abs(self.objective.gains(self.tangent, self.objective.region.spread(32))).max(axis=0)
        members, multiples = sampled(size, count)
        return self.on(members, self.shares[members] * multiples)


class Bound(NamedTuple):
    value: float  # of the design, on the objective's nodes
    height: float  # the peak of the majorant, at least 1; its inverse bounds the efficiency on these nodes
    majorant: Majorant | None
    peaks: Peaks
    measure: Array  # (node,): the share of each node in the majorant
    wanted: Array  # (point, d): where more weight would help


def bound(
    objective: Objective,
    design: Support,
    witnesses: Sequence[Witness] = (),
    thorough: bool = False,
    enough: float = 0.0,
    clock: Clock | None = None,
) -> Bound:
    """The bound on the objective's own nodes. The search for a mixture ends at a height of 1 + ``enough``.

    Any mixture gives a true bound, so when the clock runs out that search is cut short.
    """
    value, nowhere = objective.value(design), design.points[:0]
    if not np.isfinite(value):
        return Bound(value, np.inf, None, Peaks(nowhere, np.empty(0)), np.zeros(objective.size), nowhere)
    rough = objective.rule.kinked or objective.nearly_singular(design)
    cuts = _Cuts(objective, value)
    drift = 0.0
    if rough:
        for witness, smoothing in [(design, Smoothing(1e-6, 1e-4)), (design, Smoothing(1e-9, 0.0)), *witnesses]:
            cuts.add(witness, smoothing)
    else:
        drift = cuts.add_own(design)
    if not cuts.count:
        return Bound(value, np.inf, None, Peaks(nowhere, np.empty(0)), np.zeros(objective.size), nowhere)
    if cuts.count == 1 and objective.experiment.limits is None:
        majorant, measure = cuts.mixture(np.ones(1))
        found = highest(majorant, design.points, thorough)
        result = Bound(value, found.values[0], majorant, found, measure, found.points[found.values > 1])
    else:
        result = _best_mixture(cuts, design, witnesses, rough, thorough, enough, clock or Clock())
    return result._replace(height=max(result.height, 1.0) * (1 + drift))


def highest(majorant: Majorant, seeds: Array, thorough: bool) -> Peaks:
    """The peaks of a majorant over the design space."""
    region, nodes = majorant.objective.region, majorant.objective.size
    d = region.varying
    budget = region.budget({0: 1, 1: 257, 2: 41**2, 3: 15**3}.get(d, 2000 * d) * (4 if thorough else 1))
    affordable = int(max(32, WORK * (4 if thorough else 0.3) / (budget * majorant.objective.experiment.source.effort)))
    scout = majorant.thinned(affordable) if nodes > 2 * affordable else None
    most = (24 + 2 * len(seeds)) * (2 if thorough and d > 2 else 1)
    limits, step = majorant.objective.experiment.limits, majorant.objective.experiment.step
    if limits is None:
        return peaks.find_peaks(majorant, region, seeds, budget, most, step, sweep=thorough or d > 2, scout=scout)
    found = [
        peaks.find_peaks(
            partial(majorant, face=on),
            face,
            face.nearest(seeds),
            budget,
            most,
            step,
            scout=scout and partial(scout, face=on),
        )
        for face, on in limits.faces
    ]
    points = np.concatenate([part.points for part in found])
    return peaks.distinct(points, majorant(points), region, apart=0)


class _Cuts:
    """Tangents as candidates for the mixture: one from each for a mean, one for each node for a maximum."""

    def __init__(self, objective: Objective, value: float) -> None:
        self.objective, self.value = objective, value
        self.tangents: list[Tangent] = []
        self.scales: list[Array] = []  # (node,): what turns a node's gain into its part of h; 0 if unused

    def _width(self, scale: Array) -> int:
        return int(np.count_nonzero(scale)) if self.objective.nodes.probs is None else 1

    @property
    def count(self) -> int:
        return sum(map(self._width, self.scales))

    def add(self, design: Support, smoothing: Smoothing) -> None:
        self._take(self.objective.tangent(design, smoothing._replace(minorant=True)))

    def add_own(self, design: Support) -> float:
        """Add the design's exact tangent. Its sensitivity must average 1; return by how much rounding spoils that."""
        tangent = self.objective.tangent(design, EXACT)
        drift = np.abs(design.weights @ self.objective.gains(tangent, design.points) / tangent.masses - 1)
        probs = self.objective.nodes.probs
        if probs is None:
            self._take(tangent._replace(masses=np.where(drift < 1e-4, tangent.masses, np.nan)))
            return float(np.max(drift, where=drift < 1e-4, initial=0))
        self._take(tangent)
        return float(np.fmax(drift, 0) @ (probs * tangent.masses) / (probs @ tangent.masses))

    def _take(self, tangent: Tangent) -> None:
        probs = self.objective.nodes.probs
        values, masses = (a if probs is None else a @ probs for a in (tangent.values, tangent.masses))
        stretch = self.objective.scale.stretch(values, self.value, masses)
        finite = np.isfinite(tangent.root).all(axis=(0, 1))
        usable = (masses > 0) & (stretch > 0) & (stretch < 1e3) & (finite if probs is None else finite.all())
        if usable.any():
            self.tangents.append(tangent if finite.all() else tangent._replace(root=np.where(finite, tangent.root, 0)))
            self.scales.append(np.where(usable, stretch / masses, 0) * (1 if probs is None else probs))

    def table(self, points: Array, first: int = 0) -> Array:
        """(point, cut), for the tangents from ``first`` on."""
        columns = [np.empty((len(points), 0))]
        for tangent, scale in zip(self.tangents[first:], self.scales[first:], strict=True):
            if self.objective.nodes.probs is None:
                columns.append((self.objective.gains(tangent, points) * scale)[:, scale > 0])
            else:
                columns.append(self.objective.gains(tangent, points, scale)[:, None])
        return np.nan_to_num(np.hstack(columns), nan=np.inf).clip(-1e6, 1e6)

    def mixture(self, weights: Array) -> tuple[Majorant, Array]:
        """The majorant with these weights on the cuts, and the weight that falls on each node."""
        probs, measure, used = self.objective.nodes.probs, np.zeros(self.objective.size), []
        if probs is not None and len(weights) == 1:
            return Majorant(self.objective, self.tangents[0], self.scales[0]), probs
        parts = np.split(weights, np.cumsum(list(map(self._width, self.scales)))[:-1])
        for tangent, scale, part in zip(self.tangents, self.scales, parts, strict=True):
            if part.any():
                share = np.zeros_like(scale)
                share[scale > 0] = part
                measure += share if probs is None else share * probs
                used.append(
                    tangent._replace(
                        weights=tangent.weights * scale * share, constants=tangent.constants * scale * share
                    )
                )
        root, weight = (np.concatenate([t.root for t in used], axis=1), np.concatenate([t.weights for t in used]))
        mixed = used[0]._replace(root=root, weights=weight, constants=np.sum([t.constants for t in used], axis=0))
        whole = Majorant(self.objective, mixed, np.ones(self.objective.size))
        members = np.flatnonzero(measure)
        return (whole if len(members) == len(measure) else whole.on(members, np.ones(len(members)))), measure


def _best_mixture(
    cuts: _Cuts, design: Support, witnesses: Sequence[Witness], rough: bool, thorough: bool, enough: float, clock: Clock
) -> Bound:
    """Solve the game between mixtures and points, adding the peaks as points and, if ``rough``, new tangents."""
    objective, region = cuts.objective, cuts.objective.region
    anchors = [design, *(witness for witness, _ in witnesses)]
    points = np.concatenate([_with_neighbours(design.points, region), region.spread(16 * region.dimension + 16)])
    if (limits := objective.experiment.limits) is not None:
        points = np.concatenate([points, limits.anchors])
    table, best, stalls = cuts.table(points), None, 0
    for rounds in range(120 if rough else 30):
        weights, prices, answer, level = game.solve(table, points[:, :0] if limits is None else limits.rows(points))
        majorant, measure = cuts.mixture(weights)
        majorant = replace(majorant, prices=prices)
        found = highest(majorant, design.points, thorough=False)
        wanted = np.concatenate([found.points[found.values > 1], points[answer > 1e-6]])
        stalls = 0 if best is None or found.values[0] - 1 < 0.97 * (best.height - 1) else stalls + 1
        if best is None or found.values[0] < best.height:
            best = Bound(cuts.value, found.values[0], majorant, found, measure, wanted)
        settled = best.height - level < CLOSED + 1e-3 * (level - 1) * (1 if thorough else 100)
        if best.height < 1 + max(enough, CLOSED * (10 if rough else 1)) or (settled and not rough) or stalls > 12:
            break
        if rough and rounds > 2 and clock.expired:
            break
        new = found.points[found.values > level + CLOSED / 2]
        points, table = np.concatenate([points, new]), np.vstack([table, cuts.table(new)])
        if rough:
            # The tangents that answer the points' best reply lie on the way towards that reply.
            reply, first = Support(points[: len(answer)], answer).subset(answer > 0), len(cuts.tangents)
            steps = [anchors[len(anchors) // 2].mixed(reply, share) for share in (1e-1, 1e-2, 1e-3, 1e-4, 1e-6)]
            gain = max(
                objective.scale.stretch(objective.value(step), cuts.value, objective.mass(design, cuts.value))
                for step in steps[:3]
            )
            if gain - 1 > max(1e-5, (best.height - 1) / (3 if thorough else 300)):
                break  # the design is not optimal, and the bound is near enough to the truth
            for step in steps:
                cuts.add(step, Smoothing(1e-12, 1e-9))
            table = np.hstack([table, cuts.table(points, first)])
    assert best is not None and best.majorant is not None
    if thorough:
        found = highest(best.majorant, np.concatenate([design.points, best.peaks.points[:8]]), thorough=True)
        best = best._replace(height=max(best.height, found.values[0]), peaks=found)
    return best


def _with_neighbours(points: Array, region: Region) -> Array:
    """The points, and small steps from each: these make the mixture level at them from the first round."""
    axes = np.eye(region.dimension)[region.continuous]
    steps = np.array([-1e-2, -3e-4, 3e-4, 1e-2])[:, None, None, None] * axes[:, None] * region.length(points)
    near = region.allowed(np.clip(points + steps, region.lower, region.upper).reshape(-1, region.dimension))
    return np.concatenate([points, near[(near != np.tile(points, (4 * len(axes), 1))).any(axis=1)]])
