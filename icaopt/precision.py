"""How precise the estimates will be, and how many observations a wanted precision takes."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from icaopt import inputs, tables, translation
from icaopt.criteria.information import Information
from icaopt.criteria.linear import A, C
from icaopt.design import Support, as_design
from icaopt.inputs import Array
from icaopt.uncertainty.minimax import Minimax

if TYPE_CHECKING:
    from icaopt.problem import Problem


@dataclass(frozen=True, repr=False, eq=False)
class Precision:
    """The expected precision of the estimates, from `Problem.precision`.

    Attributes
    ----------
    n : int
    standard_errors : dict
        By parameter or formula; infinite for one that the design cannot estimate. With a prior or a set it is
        the root of the mean variance, and with a box the worst case of each.
    correlation : ndarray
        In the same order: of the mean covariance, or at the centre of a box.

    Examples
    --------
    >>> from icaopt import Design, Local, Model, Problem
    >>> problem = Problem(Model("a + b*x", "x"), {"x": (0, 1)}, Local({"a": 0, "b": 1}))
    >>> print(problem.precision(Design([0, 1]), n=8))
    n = 8, sigma = 1  standard error  correlation
                   a             0.5         1.00  -0.71
                   b          0.7071        -0.71   1.00
    """

    n: int
    standard_errors: dict[str, float]
    correlation: Array
    _sigma: float | None = None  # if the response has one

    def _table(self) -> tables.Table:
        rows = [
            [name, f"{error:.4g}", *(f"{value:.2f}" for value in row.round(2) + 0)]
            for (name, error), row in zip(self.standard_errors.items(), self.correlation, strict=True)
        ]
        size = f"n = {self.n}" + ("" if self._sigma is None else f", sigma = {self._sigma:g}")
        return [[size, "standard error", "correlation", *[""] * (len(rows) - 1)], *rows]

    def __repr__(self) -> str:
        return "\n".join(line.rstrip() for line in tables.as_text(self._table()).splitlines())

    def _repr_html_(self) -> str:
        return tables.as_html(self._table())


def precision(problem: Problem, design: Any, n: int | None, of: Any, sigma: float) -> Precision:
    counts = as_design(design, problem.model.predictors, "The design").counts
    n = n if n is not None else problem._earlier.n if counts is None else int(counts.sum())
    if n is None:
        raise TypeError("Give the number of observations, as n=24; the design holds only their shares.")
    n = inputs.integer(n, "n", 1)
    floor = problem._task.objective.experiment.source.least_weight()
    if floor and n != round(1 / floor):
        raise ValueError(f"This small-sample model holds for {round(1 / floor)} trials only; got n={n}.")
    labels = problem.model.parameters if of is None else inputs.names([of] if isinstance(of, str) else of, "of")
    errors = {label: math.sqrt(_variance(problem, design, label, sigma)(n)) for label in labels}
    estimable = [label for label in labels if np.isfinite(errors[label])]
    correlation = np.full((len(labels), len(labels)), np.nan)
    if estimable:
        place = [labels.index(label) for label in estimable]
        correlation[np.ix_(place, place)] = _correlation(problem, design, estimable, n)
    return Precision(n, errors, correlation, sigma if _has_sigma(problem) else None)


def sample_size(problem: Problem, design: Any, standard_errors: Any, sigma: float) -> int:
    if not problem._task.objective.experiment.source.additive:
        raise ValueError("This model's information is not in proportion to the sample size; use precision() at each n.")
    needed = 0
    for label, error in inputs.named(standard_errors, "standard_errors", '{"ed50": 5}').items():
        wanted = inputs.positive(error, f"standard_errors[{label!r}]") ** 2 * (1 + 1e-12)
        variance = _variance(problem, design, label, sigma)
        if not variance(1e15) <= wanted:
            raise ValueError(
                f"No number of observations on this design estimates {label!r} that well; use another design."
            )
        if problem._earlier.n is None:
            needed = max(needed, math.ceil(variance(1) / wanted))
            continue
        low, high = needed - 1, max(needed, 1)  # too few, and perhaps enough
        while variance(high) > wanted:
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if variance(middle) <= wanted else (middle, high)
        needed = high
    return needed


def _plain(problem: Problem, criterion: Any) -> Problem:
    """The problem in terms of plain variances: per observation, and not measured against local optima."""
    space, uncertainty = copy.copy(problem.space), problem.uncertainty
    space._cost, space._limits = None, []
    if isinstance(uncertainty, Minimax):
        uncertainty = Minimax(uncertainty._theta, n_grid=uncertainty._n_grid)
    return type(problem)(problem.model, space, uncertainty, criterion, **problem._earlier._asdict())


def _has_sigma(problem: Problem) -> bool:
    family = problem._task.objective.experiment.source.family
    return family is None or family.name not in ("binomial", "poisson", "negative binomial")


def _target(problem: Problem, label: str) -> Any:
    return {label: 1.0} if label in problem.model.parameters else label


def _variance(problem: Problem, design: Any, label: str, sigma: float) -> Callable[[float], float]:
    """The variance of one estimate as a function of the number of new observations."""
    if inputs.positive(sigma, "sigma") != 1:
        if not _has_sigma(problem):
            raise ValueError("A binomial, Poisson or negative binomial response has no sigma; leave it out.")
        if problem._earlier.prior_information is not None:
            raise ValueError("With prior_information, state the error variance in the model, as variance=sigma**2.")
    plain = _plain(problem, C(_target(problem, label)))
    (points, weights), planned = translation.admitted(design, plain._task, "The design"), problem._earlier.n
    if planned is None:
        single = sigma**2 * plain._value(Support(points, weights))
        return lambda n: single / n
    return lambda n: sigma**2 * plain._value(Support(points, weights * n / planned))


def _correlation(problem: Problem, design: Any, labels: list[str], n: int) -> Array:
    task = _plain(problem, A([_target(problem, label) for label in labels]))._task
    experiment, (points, weights) = task.objective.experiment, translation.admitted(design, task, "The design")
    support = Support(points, weights * n / (problem._earlier.n or n))
    theta, probs = experiment.typical[:, None], np.ones(1)
    if task.objective.nodes.probs is not None:
        theta, probs = task.scenarios.refined(task.objective, support, 1e-4, thorough=True).nodes[:2]  # type: ignore[assignment]
    factor = experiment.factor(Support(*(part[None] for part in support)), theta, experiment.base(theta))
    information = Information(factor, experiment.source.nuisance, len(theta), lambda: experiment.reference(theta))
    whitened = information.whiten(task.objective.rule.prepare(theta))
    covariance = np.einsum("isn,itn,n->st", whitened, whitened, probs)
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
