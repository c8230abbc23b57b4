"""How precise the estimates will be, and how many observations a wanted precision takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.compiling.compiled import CompiledProblem
from icaopt.criteria.base import Criterion
from icaopt.criteria.linear import A, C
from icaopt.objective import Estimate, Mean
from icaopt.outputs import tables
from icaopt.tolerances.accuracy import Accuracy
from icaopt.uncertainty.base import nodes_of

VARIANCE_ROUNDING = 1e-12  # a variance that exceeds the wanted one by this share still meets it
COUNTLESS = 1e15  # observations; what these cannot estimate well enough, none can
CORRELATION_TOLERANCE = 1e-4  # of the cubature rule; correlations are shown to two decimals


@dataclass(frozen=True, repr=False, eq=False)
class Precision:
    """The expected precision of the estimates, from `Problem.precision`.

    Attributes
    ----------
    n : int
    standard_errors : dict
        By parameter or formula. With a prior or a set it is the root of the mean variance, and with a box the worst
        case of each. It is infinite if the design cannot estimate it, or if a prior's tail makes that mean infinite.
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
    _remarks: tuple[str, ...] = ()

    def _table(self) -> tables.Table:
        rows = [
            [name, f"{error:.4g}", *(f"{value:.2f}" for value in row.round(2) + 0)]
            for (name, error), row in zip(self.standard_errors.items(), self.correlation, strict=True)
        ]
        size = f"n = {self.n}" + ("" if self._sigma is None else f", sigma = {self._sigma:g}")
        return [[size, "standard error", "correlation", *[""] * (len(rows) - 1)], *rows]

    def __repr__(self) -> str:
        return "\n".join([*(line.rstrip() for line in tables.as_text(self._table()).splitlines()), *self._remarks])

    def _repr_html_(self) -> str:
        return tables.as_html(self._table()) + "".join(f"<p>{tables.escape(remark)}</p>" for remark in self._remarks)


def precision(compiled: CompiledProblem, design: Any, n: int | None, of: Any, sigma: float) -> Precision:
    model = compiled.statement.model
    design = compiled.as_design(design)
    counts = design.counts
    if n is None:
        n = compiled.statement.existing.n if counts is None else int(counts.sum())
    if n is None:
        raise TypeError("Give the number of observations, as n=24; the design holds only their shares.")
    n = inputs.integer(n, "n", 1)
    if compiled.fixed_sample_size not in (None, n):
        raise ValueError(f"This small-sample model holds for {compiled.fixed_sample_size} trials only; got n={n}.")
    labels = model.parameters if of is None else inputs.names([of] if isinstance(of, str) else of, "of")
    variances = {label: _variance(compiled, design, label, sigma)(n) for label in labels}
    errors = {label: math.sqrt(variance.value) for label, variance in variances.items()}
    estimable = [label for label in labels if np.isfinite(errors[label])]
    correlation = np.full((len(labels), len(labels)), np.nan)
    if estimable:
        places = [labels.index(label) for label in estimable]
        correlation[np.ix_(places, places)] = _correlation(compiled, design, estimable, n, sigma)
    remarks = [f"For {label}, {remark}." for label, variance in variances.items() for remark in variance.remarks]
    return Precision(n, errors, correlation, sigma if _has_sigma(compiled) else None, tuple(remarks))


def sample_size(compiled: CompiledProblem, design: Any, standard_errors: Any, sigma: float) -> int:
    if not compiled.criterion.traits.additive:
        raise ValueError("This model's information is not in proportion to the sample size; use precision() at each n.")
    needed = 0
    for label, error in inputs.named(standard_errors, "standard_errors", '{"ed50": 5}').items():
        wanted = inputs.positive(error, f"standard_errors[{label!r}]") ** 2 * (1 + VARIANCE_ROUNDING)
        variance = _variance(compiled, design, label, sigma)
        least = variance(COUNTLESS)
        if not least.value <= wanted:
            cause = least.remarks[0] if least.remarks and np.isinf(least.value) else "use another design"
            raise ValueError(f"No number of observations on this design estimates {label!r} that well; {cause}.")
        if compiled.statement.existing.is_empty:
            needed = max(needed, math.ceil(variance(1).value / wanted))
        else:
            needed = _least_sufficient(variance, wanted, at_least=needed)
    return needed


def _least_sufficient(variance: Callable[[float], Estimate], wanted: float, at_least: int) -> int:
    """By doubling and then bisection."""
    too_few, enough = at_least - 1, max(at_least, 1)
    while variance(enough).value > wanted:
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if variance(middle).value <= wanted:
            enough = middle
        else:
            too_few = middle
    return enough


def _in_plain_variances(compiled: CompiledProblem, criterion: Criterion, sigma: float) -> CompiledProblem:
    """The problem with another criterion: per observation, in units of σ², and not measured against local optima."""
    statement = compiled.statement
    space, uncertainty = statement.space._without_limits_or_cost(), statement.uncertainty._unstandardized()
    model = statement.model._in_units_of(sigma)
    return CompiledProblem(statement._replace(model=model, space=space, uncertainty=uncertainty, criterion=criterion))


def _has_sigma(compiled: CompiledProblem) -> bool:
    family = compiled.evaluator.model.family
    return family is None or family.has_sigma


def _target(compiled: CompiledProblem, label: str) -> Any:
    return {label: 1.0} if label in compiled.parameters.names else label


def _variance(compiled: CompiledProblem, design: Any, label: str, sigma: float) -> Callable[[float], Estimate]:
    """The variance of one estimate as a function of the number of new observations."""
    planned, _, prior_information, _ = compiled.statement.existing
    if inputs.positive(sigma, "sigma") != 1:
        if not _has_sigma(compiled):
            raise ValueError("A binomial, Poisson or negative binomial response has no sigma; leave it out.")
        if prior_information is not None:
            raise ValueError("With prior_information, state the error variance in the model, as variance=sigma**2.")
    plain = _in_plain_variances(compiled, C(_target(compiled, label)), sigma).suited_to(design)
    measure = plain.admit(design)

    def times(factor: float, estimate: Estimate) -> Estimate:
        return estimate._replace(value=factor * estimate.value, error=factor * estimate.error)

    if planned is None:
        of_one_observation = plain.estimate(measure)
        return lambda n: times(sigma**2 / n, of_one_observation)
    return lambda n: times(sigma**2, plain.estimate(measure.enlarged(n / planned)))


def _correlation(compiled: CompiledProblem, design: Any, labels: list[str], n: int, sigma: float) -> Array:
    """Of the mean covariance, or of that at the centre of a box."""
    plain = _in_plain_variances(compiled, A([_target(compiled, label) for label in labels]), sigma).suited_to(design)
    measure = plain.admit(design).enlarged(n / (compiled.statement.existing.n or n))
    objective = plain.refiner.initial
    if isinstance(objective.aggregator, Mean):
        objective, _ = plain.refiner.refine(objective, measure, CORRELATION_TOLERANCE, Accuracy.CERTIFY)
    else:
        objective = plain.criterion.at(plain.evaluator.central)
    theta = nodes_of(objective).theta
    targets = plain.criterion.function.prepare(theta)
    whitened = plain.evaluator.information(measure, theta, allow_singular=True).whiten(targets)
    covariance = objective.aggregator.combine(np.einsum("isn,itn->stn", whitened, whitened))
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
