"""The one evaluation path: a criterion function of a model's information matrix, at some parameter vectors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from icaopt.arrays import TINY, Array, Index, Mask
from icaopt.arrays.patterns import chunks
from icaopt.criteria.base import EXACT, CriterionFunction, Smoothing
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.domains.weight_limits import WeightLimits
from icaopt.information.blocks import Blocks
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.matrices import Information, with_ridge
from icaopt.kernels import Factor, quadratic_forms
from icaopt.objective.aggregators import Aggregator, Mean
from icaopt.objective.memory import RecentAnswers
from icaopt.objective.objective import DesignSpace, Objective
from icaopt.objective.refinement import NodeRefiner
from icaopt.objective.terms import Nodes, Tangent, Term, TermOfRows, Traits, Whitened
from icaopt.runtime.deadline import checkpoint

BATCH = 16_384  # (point, node) pairs evaluated at once, so that the model's arrays stay in the cache
VECTORS_PER_PAIR = 16  # a criterion whitens about so many vectors in the time of one such pair
PIECE = 1024  # the most nodes in a piece
# The rows on a grid are kept for the next scan from so many (point, node) pairs, up to so many numbers.
LEAST_KEPT_PAIRS = 500
MOST_KEPT_NUMBERS = 1.2e7
NEARLY_SINGULAR = 1e-4  # a pivot below this share of the reference design's
JUMP_TEST_NODES = 1000  # about the most nodes at which `largest_changes` looks


class ModelCriterion:
    """A criterion on a model and a design space. It lacks only nodes to be an objective."""

    when_useless = "The criterion is infinite for every design"  # how a refusal of some parameter values begins

    def __init__(self, evaluator: InformationEvaluator, function: CriterionFunction, limits: WeightLimits) -> None:
        self.evaluator = evaluator
        self.function = function
        self.space = DesignSpace(evaluator.domain, limits, evaluator.cost)
        model, p = evaluator.model, len(evaluator.names.parameters)
        self.traits = Traits(
            scale=function.scale,
            convex=function.convex,
            additive=model.additive,
            is_maximum=function.is_maximum,
            allows_singular=function.least_rank < p,
            hessian_factor=function.hessian_factor,
            closed_form=function.closed_form,
            quadrature_error=function.quadrature_error,
            known_optimum=function.known_optimum,
            min_weight=0.0 if model.fixed_sample_size is None else 1 / model.fixed_sample_size,
            parameters=p,
            columns=evaluator.layout.size,
            width=function.width,
            effort=model.effort,
            fits_a_rival=function.fits_a_rival,
        )

    def term(self, nodes: Nodes) -> Term:
        return InformationTerm(self, nodes, nodes.theta.shape[1])

    def objective(self, nodes: Nodes, aggregator: Aggregator) -> Objective:
        return Objective([self.term(nodes)], aggregator, self.space)

    def at(self, theta: Array) -> Objective:
        """The mean over equally likely parameter vectors, (parameter, node)."""
        return self.objective(Nodes(theta), Mean.equally_likely(theta.shape[1]))

    def refiner_around(self, of_parameters: NodeRefiner) -> NodeRefiner:
        """One that also refines whatever the criterion's own nodes hold beside the parameters."""
        return of_parameters


class InformationTerm(TermOfRows):
    def __init__(self, criterion: ModelCriterion, nodes: Nodes, nodes_in_all_pieces: int) -> None:
        self.nodes = nodes
        self.traits = criterion.traits
        self._criterion = criterion
        self._evaluator = criterion.evaluator
        self._function = criterion.function
        self._theta = np.ascontiguousarray(nodes.theta)
        self._size = nodes.theta.shape[1]
        self._nodes_in_all_pieces = nodes_in_all_pieces
        self._recent = RecentAnswers(nodes_in_all_pieces)
        self._rows_on_grids: dict[int, list[Array]] = {}

    @property
    def relative_error(self) -> float:
        return self._evaluator.relative_error

    @property
    def reference_design(self) -> DesignMeasure:
        return self._evaluator.reference_design

    def select(self, members: Index) -> Term:
        return self._criterion.term(self.nodes.select(members))

    def with_other_steps(self) -> Term | None:
        model = self._evaluator.model.with_other_steps()
        if model is None:
            return None
        evaluator = replace(self._evaluator, model=model)
        return ModelCriterion(evaluator, self._function, self._criterion.space.limits).term(self.nodes)

    def for_one_descent(self) -> Term:
        function = self._function.for_one_descent()
        if function == self._function:
            return self
        return ModelCriterion(self._evaluator, function, self._criterion.space.limits).term(self.nodes)

    def pieces(self) -> list[Term]:
        if self._size <= PIECE:
            return [self]
        return [
            InformationTerm(self._criterion, self.nodes.select(part), self._size) for part in chunks(self._size, PIECE)
        ]

    # ---- What depends on the nodes alone

    @cached_property
    def _prepared(self) -> object:
        return self._function.prepare(self._theta)

    @cached_property
    def _base(self) -> Factor | None:
        return self._evaluator.base(self._theta)

    @cached_property
    def _reference(self) -> Factor:
        return self._evaluator.reference(self._theta)

    # ---- The information matrix

    def _factor(self, design: DesignMeasure, smoothing: Smoothing) -> Factor:
        return self._recent.recall(self._new_factor, design, self._ridge_of(smoothing))

    def _new_factor(self, design: DesignMeasure, ridge: Smoothing) -> Factor:
        return self._evaluator.factor(design.as_batch(), self._theta, self._start(ridge))

    def _ridge_of(self, smoothing: Smoothing) -> Smoothing:
        """The part of a smoothing that changes M. A criterion that is infinite on a singular M needs no ridge."""
        return Smoothing(smoothing.ridge) if self.traits.allows_singular else EXACT

    def _start(self, smoothing: Smoothing) -> Factor | None:
        """The information to which a design's own is added."""
        if not smoothing.ridge:
            return self._base
        return with_ridge(self._base, self._reference, smoothing.ridge)

    # ---- Values and gradients

    def values(self, design: DesignMeasure, smoothing: Smoothing) -> Array:
        return self._standardized(self._score(self._factor(design, smoothing), smoothing))

    def batch_values(self, designs: DesignBatch, smoothing: Smoothing) -> Array:
        count, k = designs.weights.shape
        pairs_per_node = k if smoothing.coarse else max(k, self._function.width // VECTORS_PER_PAIR)
        start = self._start(self._ridge_of(smoothing))
        values = np.empty((count, self._size))
        for part in chunks(count, BATCH // (pairs_per_node * self._size)):
            factor = self._evaluator.factor(designs.part(part), self._theta, start)
            values[part] = self._score(factor, smoothing).reshape(-1, self._size)
        return self._standardized(values)

    def _score(self, factor: Factor, smoothing: Smoothing) -> Array:
        may_be_singular = self.traits.allows_singular and not smoothing.ridge
        information = Information(
            factor, self._evaluator.layout, (lambda: self._reference) if may_be_singular else None
        )
        return self._function.score(information, self._prepared, smoothing, with_gradient=False).value

    def _standardized(self, values: Array) -> Array:
        values = np.fmin(values, np.inf)  # NaN becomes infinite
        return values if self.nodes.optima is None else self.traits.scale.standardized(values, self.nodes.optima)

    def tangent(self, design: DesignMeasure, smoothing: Smoothing) -> Tangent:
        factor, scale = self._factor(design, smoothing), self.traits.scale
        information = Information(factor, self._evaluator.layout)
        values, whitened_root, signs = self._function.score(information, self._prepared, smoothing, with_gradient=True)
        assert whitened_root is not None  # it was asked for
        if signs is None:
            weights = np.ones(whitened_root.shape[1:])
            trace_gm = scale.trace_gm(values)
        else:
            weights = signs
            trace_gm = np.einsum("icn,icn,cn->n", whitened_root, whitened_root, signs)
        root = factor.unwhiten(whitened_root)
        if self._base is None:
            trace_base = np.zeros(self._size)
        else:
            trace_base = quadratic_forms(self._base.root()[:, :, None], root, weights)[0]
        if self.nodes.optima is not None:
            slope = scale.standardized_slope(self.nodes.optima)
            trace_gm, weights, trace_base = trace_gm * slope, weights * slope, trace_base * slope
        return Tangent(self._standardized(values), trace_gm, root, weights, trace_base)

    def trace_products(
        self, root: Array, weights: Array, points: Array, node_weights: Array | None, grid_key: int | None
    ) -> Array:
        root = np.ascontiguousarray(root[: self.traits.columns])
        parts = chunks(len(points), BATCH // self._size)
        kept = None if grid_key is None else self._kept_rows(points, parts, grid_key)
        found = []
        for number, part in enumerate(parts):
            checkpoint()
            rows = self._evaluator.rows(points[part], self._theta) if kept is None else kept[number]
            products = quadratic_forms(rows, root, weights)
            found.append(products if node_weights is None else products.dot(node_weights))
        return found[0] if len(found) == 1 else np.concatenate(found)

    def _kept_rows(self, points: Array, parts: list[slice], grid_key: int) -> list[Array] | None:
        pairs = len(points) * self._nodes_in_all_pieces
        if pairs <= LEAST_KEPT_PAIRS or pairs * self.traits.columns > MOST_KEPT_NUMBERS:
            return None
        if grid_key not in self._rows_on_grids:
            self._rows_on_grids[grid_key] = [self._evaluator.rows(points[part], self._theta) for part in parts]
        return self._rows_on_grids[grid_key]

    def nearly_singular(self, design: DesignMeasure) -> Mask:
        if not self.traits.allows_singular or self._function.least_rank == 0:
            return np.zeros(self._size, bool)
        return (self._factor(design, EXACT).diagonal / self._reference.diagonal).min(axis=0) < NEARLY_SINGULAR

    # ---- What the polish needs beyond the gradient

    def whitened_information(self, design: DesignMeasure, smoothing: Smoothing, root: Array, points: Array) -> Array:
        rows = self._evaluator.rows(points, self._theta)  # (column, rank, point, node)
        columns, rank, count, nodes = rows.shape
        flat = rows.reshape(columns, -1, nodes)
        along_root = (root[:columns].T @ flat.transpose(2, 0, 1)).reshape(nodes, -1, rank, count)  # Bᵀf
        whitened = self._factor(design, smoothing).whiten(flat).reshape(rows.shape)  # Wᵀf
        return np.einsum("ncrk,irkn->knci", along_root, whitened).reshape(count, -1)

    def curvatures(self, design: DesignMeasure, smoothing: Smoothing, root: Array, points: Array) -> Array:
        rows = self._evaluator.rows(points, self._theta)
        columns, rank, count, nodes = rows.shape
        flat = rows.reshape(columns, -1, nodes)
        along_root = root[:columns].T @ flat.transpose(2, 0, 1)  # Bᵀf, as (node, c, row)
        whitened = np.ascontiguousarray(self._factor(design, smoothing).whiten(flat).transpose(2, 0, 1))  # Wᵀf
        products = sum((a.T @ a) * (w.T @ w) for a, w in zip(along_root, whitened, strict=True))
        return np.reshape(products, (rank, count, rank, count)).sum(axis=(0, 2))

    def whitened_total(self, design: DesignMeasure, smoothing: Smoothing, root: Array) -> Array:
        return np.einsum("jcn,jin->nci", root[: self.traits.columns], self._factor(design, smoothing).root()).ravel()

    def gradient_images(self, root: Array, points: Array) -> Array:
        rows = self._evaluator.rows(points, self._theta)
        along_root = np.einsum("irkn,icn->crkn", rows, root[: len(rows)])
        rows = rows / (np.abs(rows).max(axis=(1, 2), keepdims=True) + TINY)
        along_root = along_root / np.abs(along_root).max(axis=(0, 1, 2))
        return np.einsum("irkn,crkn->kicn", rows, along_root).reshape(len(points), -1)

    def largest_changes(self, paths: Array) -> Array:
        theta = self._theta[:, :: 1 + self._size // JUMP_TEST_NODES]
        sizes = np.abs(self._evaluator.rows(paths, theta))  # (column, rank, step, direction, point, node)
        changes = np.abs(np.diff(sizes, axis=2)) / (sizes.max(axis=(1, 2, 3, 4), keepdims=True) + TINY)
        return changes.max(axis=(0, 1, 2, 3, 5))

    # ---- What an exchange of runs needs

    @property
    def blocks(self) -> Blocks | None:
        return self._evaluator.model.blocks

    def rows(self, points: Array) -> Array:
        return self._evaluator.rows(points, self._theta)

    def whitened(self, design: DesignMeasure, smoothing: Smoothing) -> Whitened:
        layout = self._evaluator.layout
        columns = slice(0, layout.size) if self.blocks is None else layout.parameter_columns
        if self.blocks is not None:
            layout = replace(layout, nuisance=())
        base, start = (part and part.block(columns) for part in (self._base, self._start(self._ridge_of(smoothing))))
        rows = self.rows(design.points)[columns]
        factor = Factor.of(rows.reshape(len(rows), -1, self._size), design.weights[:, None], start)
        values, root, signs = self._function.score(Information(factor, layout), self._prepared, smoothing, True)
        assert root is not None  # it was asked for
        weights = 1.0 if signs is None else np.maximum(signs, 0)
        if self.nodes.optima is not None:
            weights = weights * self.traits.scale.standardized_slope(self.nodes.optima)
        identity = np.eye(layout.size)[..., None].repeat(self._size, axis=2)
        known = np.zeros_like(identity) if base is None else factor.whiten(base.root())
        whitening, known, targets = (
            part.transpose(2, 0, 1) for part in (factor.whiten(identity), known, root * np.sqrt(weights))
        )
        return Whitened(whitening, known @ known.mT, targets, self._standardized(values))
