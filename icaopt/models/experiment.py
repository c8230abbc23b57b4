"""A model on a region: designs and parameter values in, factored information out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.design import Support
from icaopt.errors import ModelError
from icaopt.formulas.formula import Formula
from icaopt.inputs import Array
from icaopt.kernels import Factor
from icaopt.limits import Limits
from icaopt.models import workers
from icaopt.models.source import Source
from icaopt.region import Region
from icaopt.space import Space

if TYPE_CHECKING:
    from icaopt.models.model import Model

Averaged = Callable[[Array, Array], Any]  # of x and theta, stacked as for a `Source`

HUGE = 1e100  # a row entry beyond this counts as infinite
# Steps towards a point at which the formula is 0/0 or 0·∞, in feature lengths.
APPROACH = 10.0 ** -np.array([*range(3, 13), 14, 17, 20, 25, 35, 50, 75, 110, 160, 240])


class Past(NamedTuple):
    """What is known before the experiment, and how many runs are still to be made."""

    runs: Support | None  # with counts for weights
    root: Array | None  # (parameter, row), of an information matrix
    n: float


@dataclass(frozen=True, eq=False)
class Experiment:
    """The columns of its information are the source's nuisance columns, the parameters, then ``averaged``."""

    model: Model
    source: Source
    region: Region
    sample: Array  # (parameter, node): a central vector, then others to fit rulers to
    second_sample: Callable[[], Array] | None = None  # yet others, to test rules on
    averaged: tuple[Averaged, ...] = ()  # probabilities whose mean over the design a criterion needs
    space: Space | None = None  # as the user stated it
    limits: Limits | None = None
    cost: Formula | None = None  # with a cost, weights are shares of the budget and rows are per unit of cost
    past: Past | None = None  # with a past, the information is the total: its own and that of the runs to come

    @classmethod
    def around(cls, model: Model, points: Array, theta: Array) -> Experiment:
        """The model on the box that holds ``points``, for a use that has no design space."""
        lower, upper = points.min(axis=0), points.max(axis=0)
        upper = np.where(upper > lower, upper, lower + np.abs(lower) + (lower == 0))
        region = Region(list(np.column_stack([lower, upper])), np.ones(len(lower), bool))
        return cls(model, model._source.tuned(points.T, theta), region, theta)

    @property
    def typical(self) -> Array:
        """(parameter,): a central value, against which a fault is traced to one parameter."""
        return self.sample[:, 0]

    @property
    def columns(self) -> int:
        return self.source.nuisance + len(self.typical) + len(self.averaged)

    @property
    def categories(self) -> inputs.Categories:
        return {} if self.space is None else self.space._categories

    def rows(self, points: Array, theta: Array) -> Array:
        """What all the weight at each of ``points``, (..., d), adds at each node: (column, rank, ..., node)."""
        x = _stacked(points)
        theta = theta.reshape(len(theta), *[1] * (points.ndim - 1), -1)
        rows = self.defined(self.source.rows, x, theta)
        if self.averaged:
            rows = self._with_averaged(rows, x, theta)
        if self.cost is not None:
            rows /= np.sqrt(self.costs(points))[..., None]
        if self.past is not None:
            rows *= np.sqrt(self.past.n)
        return rows

    def costs(self, points: Array) -> Array:
        """The cost of one observation at each of ``points``, (..., d)."""
        if self.cost is None:
            return np.ones(points.shape[:-1])
        costs = np.broadcast_to(self.cost(*np.moveaxis(points, -1, 0)).value, points.shape[:-1])
        for where in np.argwhere(~((costs > 0) & (costs < HUGE)))[:1]:
            place = inputs.describe(self.model.predictors, points[*where])
            raise ValueError(f"The cost is {costs[*where]:g} at {place}; it must be above 0 all over the space.")
        return costs

    def by_budget(self, designs: Support) -> Support:
        """Shares of the observations as shares of the budget, for one design or a batch."""
        return designs if self.cost is None else _rescaled(designs, self.costs(designs.points))

    def by_count(self, designs: Support) -> Support:
        """The inverse of `by_budget`."""
        return designs if self.cost is None else _rescaled(designs, 1 / self.costs(designs.points))

    def factor(self, designs: Support, theta: Array, start: Factor | None) -> Factor:
        """``start`` plus the information of designs, (design, k, d) and (design, k), as a batch design·node."""
        points, weights = designs.points.swapaxes(0, 1), designs.weights.T
        if self.source.additive:
            rows = self.rows(points, theta)
        else:
            x, nodes = _stacked(points), theta[:, None, None]
            rows = self.source.design_rows(x, weights[..., None], nodes, lambda: self.rows(points, theta))
            rows, weights = np.where(np.abs(rows) < HUGE, rows, 0), np.ones((1, 1))
        return Factor.of(rows.reshape(len(rows), -1, len(designs.weights) * theta.shape[1]), weights, start)

    def base(self, theta: Array) -> Factor | None:
        """The information that is there before any observation of the design, at each node."""
        given, factor = self.source.base_rows() if self.past is None else self.past.root, None
        if given is not None:
            rows = np.zeros((self.columns, given.shape[1], theta.shape[1]))
            rows[: len(given)] = given[..., None]
            factor = Factor.of(rows, np.ones((1, 1)))
        if self.past is not None and self.past.runs is not None:
            points, counts = self.past.runs
            for start in range(0, len(counts), 64):
                rows = self.rows(points[start : start + 64], theta).reshape(self.columns, -1, theta.shape[1])
                factor = Factor.of(rows, counts[start : start + 64, None] / self.past.n, factor)
        return factor

    @cached_property
    def spread(self) -> Support:
        """A design all over the region: it can estimate whatever any design can."""
        count = (24 + 8 * self.columns) * min(self.region.dimension, 3)
        return Support.even(self.region.spread(count))

    @cached_property
    def noise(self) -> float:
        """The relative error of a sensitivity: that of the rows, magnified by their collinearity."""
        reference = self.reference(self.typical[:, None])
        collinearity = np.sqrt((np.square(reference.root()).sum(axis=1) / reference.diagonal).max())
        return float(min(self.source.noise / 10 * collinearity, 1e-3))

    @property
    def step(self) -> float:
        """That of a sensitivity's second differences, in feature lengths."""
        return max(1e-4, self.noise**0.25 / 3)

    def reference(self, theta: Array) -> Factor:
        """The information of `spread`: the yardstick for what counts as singular."""
        rows = self.rows(self.spread.points, theta)
        rows = rows.reshape(len(rows), -1, theta.shape[1])
        factor = Factor.of(rows, self.spread.weights[:, None], self.base(theta))
        # No design has information in a direction where this one has none, so any amount there will do.
        size = np.square(rows).mean(axis=1)
        return Factor(factor.unit, np.where(factor.diagonal > 1e-26 * size, factor.diagonal, size + (size == 0)))

    def regressors(self, x: Array, theta: Array, relative: bool) -> Array:
        """The gradient of the mean, (parameter, response, ...), over the response's sd if ``relative``."""
        if relative:
            return self.defined(self.source.rows, x, theta)[self.source.nuisance :]
        return self.defined(self.source.gradients, x, theta)

    def _with_averaged(self, rows: Array, x: Array, theta: Array) -> Array:
        extra, (columns, rank, *shape) = len(self.averaged), rows.shape
        out = np.zeros((columns + extra, rank + extra, *shape))
        out[:columns, :rank] = rows
        for i, probability in enumerate(self.averaged):
            out[columns + i, rank + i] = np.sqrt(probability(x, theta))
            if not (out[columns + i, rank + i] <= 1 + 1e-9).all():
                raise ModelError("The criterion's Probability is undefined, or outside [0, 1], in part of the space.")
        return out

    def defined(self, function: Callable[[Array, Array], Array], x: Array, theta: Array) -> Array:
        """``function(x, theta)``, (column, rank, ...), with limits where it is 0/0; an error where there is none."""
        rows = workers.evaluate(function, x, theta, self.source)
        flat = rows.reshape(-1)
        if (
            not (flat.dot(flat) if len(flat) < 5000 else np.einsum("i,i->", flat, flat)) < HUGE**2
        ):  # BLAS may start threads
            bad: Any = ~(np.abs(rows) < HUGE).all(axis=(0, 1))
            x, theta = (np.broadcast_to(a, (len(a), *bad.shape))[:, bad] for a in (x, theta))
            for start in range(0, x.shape[1], 4096):  # a few at a time, so that a hopeless case fails at once
                part = slice(start, start + 4096)
                limits = self._limits(function, x[:, part], theta[:, part])
                for n in np.flatnonzero(np.isnan(limits).any(axis=(0, 1)))[:1]:
                    raise self._undefined(function, x[:, start + n], theta[:, start + n])
                rows[:, :, *(index[part] for index in bad.nonzero())] = limits
        return rows

    def _limits(self, function: Callable[[Array, Array], Array], x: Array, theta: Array) -> Array:
        """The value that rows settle on as x, (predictor, point), is approached from inside; else NaN."""
        region = self.region
        reach = np.where(region.continuous, region.length(x.T), region.upper - region.lower)
        inward = np.where(region.upper > x.T, reach, -reach).T
        near = x[..., None] + inward[..., None] * APPROACH
        rows = function(near, theta[..., None])
        rows[:, :, ~(np.abs(rows) < HUGE).all(axis=(0, 1))] = np.nan
        size = np.abs(rows[..., :1]).max(axis=1, keepdims=True) + 1e-300
        change = np.nan_to_num((np.abs(np.diff(rows)) / size).max(axis=(0, 1)), nan=np.inf)
        # Closer in, rounding can make the rows jump and then stand still at a wrong value.
        change[np.maximum.accumulate(change > 10 * np.minimum.accumulate(change, axis=1), axis=1)] = np.inf
        change[(near[..., 1:] == near[..., :-1]).all(axis=0) & (np.arange(change.shape[1]) > 0)] = np.inf
        limits = rows[:, :, np.arange(x.shape[1]), change.argmin(axis=1) + 1]
        return np.where(change.min(axis=1) < 1e-4, limits, np.nan)

    def _undefined(self, function: Callable[[Array, Array], Array], x: Array, theta: Array) -> ModelError:
        names = self.model.parameters
        place = f"at {inputs.describe(self.model.predictors, x)} when {inputs.describe(names, theta)}"
        # The parameter whose return to its typical value cures the fault.
        trials = np.where(np.eye(len(theta), dtype=bool), self.typical[:, None], theta[:, None])
        cured = (np.abs(function(x[:, None], trials)) < HUGE).all(axis=(0, 1))
        fix = "Change the space or the parameter values to leave that place out."
        if cured.any():
            i = int(cured.argmax())
            fix = f"The parameter {names[i]!r} reaches {theta[i]:.6g}: narrow its range, or truncate its prior."
        family = self.source.family
        for values in self.source.means(x[:, None], theta[:, None]) or []:
            mean = float(np.ravel(values.value)[0])
            if family and abs(mean) < HUGE and not family.lowest < mean < family.highest:
                allowed = "between 0 and 1" if family.highest == 1 else "above 0"
                hint = f" If the formula is a linear predictor, add link={family.usual_link!r}."
                hint = hint if "link" not in self.model._recipe[0][1] else ""
                return ModelError(
                    f"The mean is {mean:.6g} {place}, but a {family.name} mean must be {allowed}.{hint} {fix}"
                )
        what = "The model" if getattr(self.source, "variance", None) is None else "The model or its variance"
        return ModelError(f"{what} is undefined, or its information is infinite or negative, {place}. {fix}")


def _stacked(points: Array) -> Any:
    """(..., d) as a source takes it: (d, ..., 1)."""
    return points.transpose(-1, *range(points.ndim - 1))[..., None]


def _rescaled(designs: Support, factors: Array) -> Support:
    weights = designs.weights * factors
    return Support(designs.points, weights / weights.sum(axis=-1, keepdims=True))
