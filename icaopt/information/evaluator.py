"""A model on a domain: designs and parameter values in, factored information out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import HUGE, Array, Mask
from icaopt.arrays.patterns import chunks
from icaopt.domains import Box, ConstrainedBox, Domain
from icaopt.domains.costs import EQUAL_COST, Cost
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.errors import ModelError
from icaopt.formulas.formula import Formula
from icaopt.information import removable
from icaopt.information.existing import ExistingInformation
from icaopt.information.matrices import Information, rows_of
from icaopt.information.model import InformationModel, ModelNames, ParameterLayout
from icaopt.information.removable import RowFunction
from icaopt.kernels import Factor
from icaopt.runtime import parallel
from icaopt.runtime.deadline import checkpoint
from icaopt.tolerances import validity

# The reference design has so many points, and so many more for each column of M, for each of up to three predictors.
REFERENCE_POINTS = 24
REFERENCE_POINTS_PER_COLUMN = 8
EMPTY_DIRECTION = 1e-26  # a pivot below this share of its column's mean square is rounding error
PROBABILITY_ROUNDING = 1e-9
PAST_RUNS_AT_ONCE = 64
LIMITS_AT_ONCE = 4096  # few, so that a hopeless case fails at once


class AveragedProbability(NamedTuple):
    """A probability P(x, θ) whose mean over the design a criterion needs."""

    label: str
    function: Callable[[Array, Array], Any]  # of x and theta, stacked as for an `InformationModel`
    formula: Formula | None = None  # the same, unless it is a Python function


class SampledBetween(NamedTuple):
    """The first and the last time of each response. Outside those it need not be defined."""

    axis: int
    first: Array  # (response,)
    last: Array

    def is_outside(self, x: Array) -> Mask:
        """(response, pair)."""
        return (x[self.axis] < self.first[:, None]) | (x[self.axis] > self.last[:, None])


@dataclass(frozen=True, eq=False)
class InformationEvaluator:
    names: ModelNames
    model: InformationModel
    domain: Domain
    sample: Array  # (parameter, node): a central vector, then a few that cover the rest
    cost: Cost = EQUAL_COST  # rows are per unit of it
    existing: ExistingInformation = ExistingInformation()  # noqa: RUF009 (it is immutable)
    averages: tuple[AveragedProbability, ...] = ()
    sampled_between: SampledBetween | None = None  # if each response has its own times
    of_past_runs: InformationModel | None = None  # if their points have other columns than the domain's

    @classmethod
    def around(cls, names: ModelNames, model: InformationModel, points: Array, theta: Array) -> "InformationEvaluator":
        """The model on the box that holds ``points``, for a use that has no design space."""
        lower, upper = points.min(axis=0), points.max(axis=0)
        some_width = np.where(lower == 0, 1, np.abs(lower))
        upper = np.where(upper > lower, upper, lower + some_width)
        box = Box(list(np.column_stack([lower, upper])), np.ones(len(lower), bool))
        return cls(names, model.tuned(points.T, theta), box, theta)

    def with_averages(self, averages: tuple[AveragedProbability, ...]) -> "InformationEvaluator":
        return replace(self, averages=self.averages + averages) if averages else self

    def refitted(self, points: Array) -> "InformationEvaluator":
        """With numerical derivatives that also serve at these points."""
        return replace(self, model=self.model.refitted(points.T, self.sample))

    @property
    def central(self) -> Array:
        """The central parameter vector, as one node: (parameter, 1)."""
        return self.sample[:, :1]

    @cached_property
    def layout(self) -> ParameterLayout:
        own = self.model.layout(self.names.parameters)
        return replace(own, averages=tuple(average.label for average in self.averages))

    # ---- Rows

    def rows(self, points: Array, theta: Array) -> Array:
        """What all the weight at each of ``points``, (..., d), adds at each node: (column, rank, ..., node)."""
        return self.own_rows(points[..., None, :], theta)

    def own_rows(self, points: Array, theta: Array) -> Array:
        """The same where each node has points of its own, as (..., node, d)."""
        x = points.transpose(-1, *range(points.ndim - 1))
        theta = theta.reshape(len(theta), *[1] * (points.ndim - 2), -1)
        rows = self.model_rows(x, theta)
        if self.averages:
            rows = self._with_average_blocks(rows, x, theta)
        if self.cost.varies:
            rows /= np.sqrt(self.cost.at(points))
        if self.existing.n is not None:
            rows *= np.sqrt(self.existing.n)
        return rows

    def model_rows(self, x: Array, theta: Array) -> Array:
        """The model's own, for x and theta stacked as it takes them, with limits where they are 0/0."""
        return self._defined(self.model.rows, x, theta)

    def regressors(self, x: Array, theta: Array, relative: bool) -> Array:
        """The gradient of the mean, (parameter, response, ...), over the response's sd if ``relative``."""
        if relative:
            return self.model_rows(x, theta)[self.layout.parameter_columns]
        return self._defined(self.model.gradients, x, theta)

    def _with_average_blocks(self, rows: Array, x: Array, theta: Array) -> Array:
        """Each probability gets a column and a row of its own, holding √P, so that M has Σ w·P on its diagonal."""
        columns, rank, *shape = rows.shape
        out = np.zeros((columns + len(self.averages), rank + len(self.averages), *shape))
        out[:columns, :rank] = rows
        for i, average in enumerate(self.averages):
            out[columns + i, rank + i] = np.sqrt(average.function(x, theta))
            if not (out[columns + i, rank + i] <= 1 + PROBABILITY_ROUNDING).all():
                raise ModelError(
                    f"The criterion's {average.label} is undefined, or outside [0, 1], in part of the space."
                )
        return out

    def _defined(self, function: RowFunction, x: Array, theta: Array) -> Array:
        """``function(x, theta)``, with 0 for a silent response and limits where it is 0/0; an error for the rest."""
        checkpoint()
        rows = parallel.evaluate(function, x, theta, self.model)
        if removable.all_defined(rows):
            return rows
        undefined = ~removable.is_defined(rows)
        x, theta = (np.broadcast_to(given, (len(given), *undefined.shape))[:, undefined] for given in (x, theta))
        for part in chunks(x.shape[1], LIMITS_AT_ONCE):
            places = tuple(index[part] for index in undefined.nonzero())
            rows[:, :, *places] = self._mended(function, rows[:, :, *places], x[:, part], theta[:, part])
        return rows

    def _mended(self, function: RowFunction, rows: Array, x: Array, theta: Array) -> Array:
        """For rows (column, rank, pair) that are undefined."""
        is_silent = np.zeros(rows.shape[1:], bool)
        if self.model.can_be_silent:
            is_silent |= self.model.silent_responses(x, theta)
        if self.sampled_between is not None and len(self.sampled_between.first) == len(is_silent):
            is_silent |= self.sampled_between.is_outside(x) & ~(np.abs(rows) < HUGE).all(axis=0)
        rows = np.where(is_silent, 0, rows)
        rest = np.flatnonzero(~removable.is_defined(rows))
        if not rest.size:
            return rows

        def of_the_others(near: Array, nodes: Array) -> Array:
            return np.where(is_silent[:, rest, None], 0, function(near, nodes))

        rows[:, :, rest] = removable.limits(of_the_others, self.domain, x[:, rest], theta[:, rest])
        has_no_limit = np.isnan(rows).any(axis=(0, 1))
        if has_no_limit.any():
            raise self._undefined_error(function, x[:, has_no_limit.argmax()], theta[:, has_no_limit.argmax()])
        return rows

    def _undefined_error(self, function: RowFunction, x: Array, theta: Array) -> ModelError:
        predictors, parameters, _ = self.names
        place = f"at {inputs.describe(predictors, x)} when {inputs.describe(parameters, theta)}"
        # To blame is a parameter whose return to its central value cures the fault.
        each_centred = np.where(np.eye(len(theta), dtype=bool), self.central, theta[:, None])
        cures = removable.is_defined(function(x[:, None], each_centred))
        fix = "Change the space or the parameter values to leave that place out."
        if cures.any():
            i = int(cures.argmax())
            fix = f"The parameter {parameters[i]!r} reaches {theta[i]:.6g}: narrow its range, or truncate its prior."
        return ModelError(f"{self.model.why_undefined(x[:, None], theta[:, None], place)} {fix}")

    # ---- Matrices

    def factor(self, designs: DesignBatch, theta: Array, start: Factor | None) -> Factor:
        """``start`` plus the information of the designs, as a batch of design·node."""
        points, weights = designs.points.swapaxes(0, 1), designs.weights.T
        if self.model.additive:
            rows = self.rows(points, theta)
        else:
            x, nodes = _stacked(points), theta[:, None, None]
            rows = self.model.design_rows(x, weights[..., None], nodes, lambda: self.rows(points, theta))
            rows = np.where(np.abs(rows) < HUGE, rows, 0)
            weights = np.ones((1, 1))  # they are in the rows already
        return Factor.of(rows.reshape(len(rows), -1, len(designs.weights) * theta.shape[1]), weights, start)

    def information(self, design: DesignMeasure, theta: Array, allow_singular: bool = False) -> Information:
        """That of one design at each node, with what was there before. Its `whiten` gives covariances."""
        factor = self.factor(design.as_batch(), theta, self.base(theta))
        return Information(factor, self.layout, (lambda: self.reference(theta)) if allow_singular else None)

    def given_rows(self) -> Array | None:
        """(column, row): those of the information that is there before any run, past or new."""
        matrix = self.existing.prior_information
        given = self.model.base_rows() if matrix is None else rows_of(matrix)
        if given is None:
            return None
        rows = np.zeros((self.layout.size, given.shape[1]))
        rows[slice(len(given)) if matrix is None else self.layout.parameter_columns] = given
        return rows

    def base(self, theta: Array) -> Factor | None:
        """The information that is there before any observation of the design, at each node."""
        n, runs, given = self.existing.n, self.existing.runs, self.given_rows()
        factor = None if given is None else Factor.of(given[..., None].repeat(theta.shape[1], axis=2), np.ones((1, 1)))
        if runs is not None and n is not None:
            points, weights = runs.divided_by(n)  # `rows` are those of n runs
            evaluator = self if self.of_past_runs is None else replace(self, model=self.of_past_runs)
            for part in chunks(len(weights), PAST_RUNS_AT_ONCE):
                rows = evaluator.rows(points[part], theta).reshape(self.layout.size, -1, theta.shape[1])
                if self.model.blocks is not None:  # they are in none of the blocks
                    rows[0] = 0
                factor = Factor.of(rows, weights[part, None], factor)
        return factor

    @cached_property
    def reference_design(self) -> DesignMeasure:
        """A design all over the domain: it can estimate whatever any design can."""
        per_predictor = REFERENCE_POINTS + REFERENCE_POINTS_PER_COLUMN * self.layout.size
        return DesignMeasure.uniform(self.domain.sample(per_predictor * min(self.domain.dimension, 3)))

    def reference(self, theta: Array) -> Factor:
        """The information of `reference_design`, against which others count as singular or not."""
        points, weights = self.reference_design
        rows = self.rows(points, theta)
        rows = rows.reshape(len(rows), -1, theta.shape[1])
        factor = Factor.of(rows, weights[:, None], self.base(theta))
        # No design has information in a direction where this one has none, so any amount there will do.
        size = np.square(rows).mean(axis=1)
        is_constrained = isinstance(self.domain, ConstrainedBox)
        least_share = validity.DEPENDENCE_UNDER_CONSTRAINTS**2 if is_constrained else EMPTY_DIRECTION
        has_information = factor.diagonal > least_share * size
        return Factor(factor.unit, np.where(has_information, factor.diagonal, np.where(size == 0, 1, size)))

    @cached_property
    def relative_error(self) -> float:
        """That of a sensitivity: the error of the rows, magnified by their collinearity.

        The collinearity is the root of the largest ratio of a diagonal entry of M to its pivot, a variance
        inflation factor.
        """
        reference = self.reference(self.central)
        collinearity = np.sqrt((np.square(reference.root()).sum(axis=1) / reference.diagonal).max())
        error = self.model.relative_error / validity.ROW_ERROR_DISCOUNT * collinearity
        return float(min(error, validity.MAX_ROW_ERROR_CHARGED))


def _stacked(points: Array) -> Any:
    """(..., d) as a model takes it: (d, ..., 1)."""
    return points.transpose(-1, *range(points.ndim - 1))[..., None]
