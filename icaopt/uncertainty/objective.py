"""The one evaluation path: a criterion at a finite set of parameter vectors, combined by a mean or a maximum."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from icaopt.criteria.base import EXACT, Rule, Smoothing
from icaopt.criteria.information import Information
from icaopt.design import Support
from icaopt.inputs import Array, Index
from icaopt.kernels import Factor, quadratic_forms
from icaopt.models.experiment import Experiment

BATCH = 16_384  # (point, node) pairs evaluated at once, so that the model's arrays stay in the cache
KEPT = 1.2e7  # the most numbers kept from one scan for the next
BLOCK = 1024  # the most nodes in a block
T = TypeVar("T")


class Nodes(NamedTuple):
    theta: Array  # (parameter, node)
    probs: Array | None  # (node,); None combines by the maximum
    optima: Array | None = None  # (node,): the best value at each, to measure values against
    plan: Any = None  # how the nodes were chosen, for whoever refines them


class Tangent(NamedTuple):
    """At each node, the criterion's value and G = −∇ψ = Σ_c weights_c root_c root_cᵀ."""

    values: Array  # (node,)
    masses: Array  # (node,): tr(G M)
    root: Array  # (column, c, node)
    weights: Array  # (c, node)
    constants: Array  # (node,): tr(G M) for the information that every design starts with


@dataclass(frozen=True, eq=False)
class _Block:
    """Some of the nodes, with what has been worked out for them."""

    experiment: Experiment
    rule: Rule
    place: slice
    theta: Array
    total: int  # of the nodes in all blocks
    scanned: dict[int, list[Array]] = field(default_factory=dict)

    @cached_property
    def prepared(self) -> Any:
        return self.rule.prepare(self.theta)

    @cached_property
    def base(self) -> Factor | None:
        return self.experiment.base(self.theta)

    @cached_property
    def reference(self) -> Factor:
        return self.experiment.reference(self.theta)

    def gains(self, tangent: Tangent, points: Array, shares: Array | None) -> Array:
        kept = self._kept_rows(points) if self.total * len(points) > 500 else None
        root, weights, parts = np.ascontiguousarray(tangent.root[..., self.place]), tangent.weights[:, self.place], []
        for number, part in enumerate(_chunks(len(points), BATCH // self.theta.shape[1])):
            rows = self.experiment.rows(points[part], self.theta) if kept is None else kept[number]
            forms = quadratic_forms(rows, root, weights)
            parts.append(forms if shares is None else forms.dot(shares[self.place]))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _kept_rows(self, points: Array) -> list[Array] | None:
        """In chunks, the rows at a grid of the region, which every scan comes back to; None for other points."""
        if not self.experiment.region.holds_grid(points) or len(points) * self.total * self.experiment.columns > KEPT:
            return None
        if id(points) not in self.scanned:
            parts = _chunks(len(points), BATCH // self.theta.shape[1])
            self.scanned[id(points)] = [self.experiment.rows(points[part], self.theta) for part in parts]
        return self.scanned[id(points)]

    def start(self, ridge: float) -> Factor | None:
        if not ridge:
            return self.base
        start = self.reference.scaled(ridge)
        return start if self.base is None else Factor.of(self.base.root(), np.ones((1, 1)), start)


def _remembered(method: Callable[["Objective", Support, Smoothing], T]) -> Callable[..., T]:
    """The steps of a search ask about the same design in turn, so the last few answers are kept, if they are small."""

    @wraps(method)
    def recall(self: "Objective", design: Support, smoothing: Smoothing = EXACT) -> T:
        if self.size > BLOCK:
            return method(self, design, smoothing)
        key = (method, design.points.tobytes(), design.weights.tobytes(), smoothing)
        answer = self._answers.get(key)
        if answer is None:
            if len(self._answers) > 15:
                self._answers.clear()
            answer = self._answers[key] = method(self, design, smoothing)
        return answer

    return recall


class Objective:
    def __init__(self, experiment: Experiment, rule: Rule, nodes: Nodes) -> None:
        self.experiment, self.rule, self.nodes = experiment, rule, nodes
        self.region, self.scale, self.size = experiment.region, rule.scale, nodes.theta.shape[1]
        self.partial = rule.least_rank < len(nodes.theta)  # it can be finite on a singular design
        step = max(1, min(BLOCK, 16 * BATCH // rule.width))
        places = [slice(start, start + step) for start in range(0, self.size, step)]
        self._blocks = [_Block(experiment, rule, s, np.ascontiguousarray(nodes.theta[:, s]), self.size) for s in places]
        self._answers: dict[Any, Any] = {}

    def at(self, nodes: Nodes) -> "Objective":
        return Objective(self.experiment, self.rule, nodes)

    def combine(self, values: Array) -> Any:
        """From (..., node) to (...)."""
        return values.max(axis=-1) if self.nodes.probs is None else values @ self.nodes.probs

    def value(self, design: Support, smoothing: Smoothing = EXACT) -> float:
        return float(self.combine(self.node_values(design, smoothing)))

    @_remembered
    def node_values(self, design: Support, smoothing: Smoothing) -> Array:
        factors = zip(self._blocks, self._factors(design, self._ridge(smoothing)), strict=True)
        return self._relative(np.concatenate([self._score(block, factor, smoothing) for block, factor in factors]))

    def values(self, designs: Support, smoothing: Smoothing = EXACT) -> Array:
        """(design, node), for a batch of designs with points (design, k, d) and weights (design, k)."""
        count, k = designs.weights.shape
        out = np.empty((count, self.size))
        width = k if smoothing.coarse else max(k, self.rule.width // 16)
        for block in self._blocks:
            nodes = block.theta.shape[1]
            for part in _chunks(count, BATCH // (width * nodes)):
                factor = self._factor(block, Support(*(a[part] for a in designs)), self._ridge(smoothing))
                out[part, block.place] = self._score(block, factor, smoothing).reshape(-1, nodes)
        return self._relative(out)

    def _score(self, block: _Block, factor: Factor, smoothing: Smoothing) -> Array:
        reference = (lambda: block.reference) if self.partial and not smoothing.ridge else None
        information = Information(factor, self.experiment.source.nuisance, len(block.theta), reference)
        return self.rule.score(information, block.prepared, smoothing, False).value

    def _relative(self, values: Array) -> Array:
        values = np.fmin(values, np.inf)  # NaN becomes infinite
        return values if self.nodes.optima is None else self.scale.relative(values, self.nodes.optima)

    def _ridge(self, smoothing: Smoothing) -> Smoothing:
        """The part of a smoothing that changes M."""
        return Smoothing(smoothing.ridge) if self.partial else EXACT

    def _factor(self, block: _Block, designs: Support, smoothing: Smoothing) -> Factor:
        return self.experiment.factor(designs, block.theta, block.start(smoothing.ridge))

    @_remembered
    def _factors(self, design: Support, smoothing: Smoothing) -> Iterable[Factor]:
        designs = Support(design.points[None], design.weights[None])
        factors = (self._factor(block, designs, smoothing) for block in self._blocks)
        return factors if self.size > BLOCK else list(factors)

    def factor(self, design: Support, smoothing: Smoothing) -> Factor:
        """The design's information at each node."""
        parts = list(self._factors(design, self._ridge(smoothing)))
        return parts[0] if len(parts) == 1 else Factor(*(np.concatenate(a, axis=-1) for a in zip(*parts, strict=True)))

    @_remembered
    def tangent(self, design: Support, smoothing: Smoothing) -> Tangent:
        parts = []
        for block, factor in zip(self._blocks, self._factors(design, self._ridge(smoothing)), strict=True):
            information = Information(factor, self.experiment.source.nuisance, len(block.theta))
            value, root, signs = self.rule.score(information, block.prepared, smoothing, True)
            assert root is not None
            weights = np.ones(root.shape[1:]) if signs is None else signs
            mass = self.scale.mass(value) if signs is None else np.einsum("icn,icn,cn->n", root, root, signs)
            root = factor.unwhiten(root)
            constant = np.zeros(len(value))
            if block.base is not None:
                constant = quadratic_forms(block.base.root()[:, :, None], root, weights)[0]
            parts.append(Tangent(np.fmin(value, np.inf), mass, root, weights, constant))
        tangent = parts[0] if len(parts) == 1 else _joined(parts)
        if self.nodes.optima is None:
            return tangent
        unit = 1 / self.nodes.optima if self.scale.kind == "inverse" else 1.0
        values, masses, root, weights, constants = tangent
        return Tangent(
            self.scale.relative(values, self.nodes.optima), masses * unit, root, weights * unit, constants * unit
        )

    def gains(self, tangent: Tangent, points: Array, shares: Array | None = None) -> Array:
        """tr(G I(x)) at each of ``points``: as (point, node), or as (point,) summed over nodes with ``shares``."""
        if not len(points):
            return np.empty((0, self.size) if shares is None else 0)
        found = [block.gains(tangent, points, shares) for block in self._blocks]
        if shares is None:
            return (found[0] if len(found) == 1 else np.hstack(found)) + tangent.constants
        return sum(found, tangent.constants @ shares)

    def mass(self, design: Support, value: float) -> float:
        """The change in value that a change of 100% in the sample size makes, to first order."""
        if self.scale.kind != "general":
            return float(self.scale.mass(value))
        fewer, more = (self.value(Support(design.points, design.weights * np.exp(step))) for step in (-1e-3, 1e-3))
        return abs(fewer - more) * 500 or abs(value) or 1.0

    def nearly_singular(self, design: Support) -> bool:
        """Whether the criterion may have a kink near this design because M is all but singular."""
        if not self.partial or self.rule.least_rank == 0:
            return False
        pairs = zip(self._blocks, self._factors(design, EXACT), strict=True)
        ratios = [(factor.diagonal / block.reference.diagonal).min(axis=0) for block, factor in pairs]
        return bool(self.combine((np.concatenate(ratios) < 1e-4).astype(float)) > 0.05)


def sampled(sizes: Array, count: int) -> tuple[Index, Array]:
    """About ``count`` nodes, drawn in proportion to ``sizes``, and how many times over each must count."""
    share = sizes / sizes.sum()
    order = np.random.default_rng(0).permutation(len(share))  # a product rule's own order would alias
    picks = np.searchsorted(np.cumsum(share[order]), (np.arange(count) + 0.5) / count)
    members, times = np.unique(order[np.minimum(picks, len(share) - 1)], return_counts=True)
    return members, times / (count * share[members])


def _chunks(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def _joined(parts: list[Tangent]) -> Tangent:
    """One tangent for all blocks; those with fewer root columns are padded with zeros."""
    most = max(len(part.weights) for part in parts)
    padded = [
        part._replace(
            root=np.pad(part.root, ((0, 0), (0, most - len(part.weights)), (0, 0))),
            weights=np.pad(part.weights, ((0, most - len(part.weights)), (0, 0))),
        )
        if len(part.weights) < most
        else part
        for part in parts
    ]
    return Tangent(*(np.concatenate(arrays, axis=-1) for arrays in zip(*padded, strict=True)))
