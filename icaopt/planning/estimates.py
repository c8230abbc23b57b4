"""The estimates of parameters, or of formulas in them: the values that they aim at, and their variances."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.compiling.compiled import CompiledProblem
from icaopt.compiling.compromise import compiled_for
from icaopt.criteria.base import Criterion
from icaopt.criteria.linear import A, C
from icaopt.design import Design
from icaopt.formulas.formula import Formula
from icaopt.objective import Estimate, Mean
from icaopt.planning import over_parameters
from icaopt.planning.over_parameters import OfParameters
from icaopt.tolerances.accuracy import Accuracy
from icaopt.uncertainty.base import nodes_of
from icaopt.uncertainty.worst_case_refiner import ParameterBox

CORRELATION_TOLERANCE = 1e-4  # of the cubature rule; correlations are shown to two decimals
UNSETTLED_MEAN = 0.01  # a mean over a prior with a larger relative error may not exist


def checked_n(compiled: CompiledProblem, design: Design, n: int | None) -> int:
    """The number of new observations or subjects: as given, or else that of the design or of the problem."""
    if n is None:
        n = compiled.statement.existing.n if design.counts is None else int(design.counts.sum())
    if n is None:
        raise TypeError(f"Give the number of {unit_of_n(compiled)}, as n=24; the design holds only their shares.")
    n = inputs.integer(n, "n", 1)
    if compiled.fixed_sample_size not in (None, n):
        raise ValueError(f"This small-sample model holds for {compiled.fixed_sample_size} trials only; got n={n}.")
    return n


def counts_subjects(compiled: CompiledProblem) -> bool:
    return compiled.statement.space._sampled is not None


def unit_of_n(compiled: CompiledProblem) -> str:
    return "subjects" if counts_subjects(compiled) else "observations"


def has_sigma(compiled: CompiledProblem) -> bool:
    return compiled.evaluator.model.has_sigma


def _require_usable(compiled: CompiledProblem, sigma: float) -> None:
    if inputs.positive(sigma, "sigma") == 1:
        return
    if not has_sigma(compiled):
        raise ValueError(compiled.evaluator.model.why_no_sigma)
    if compiled.statement.existing.prior_information is not None:
        raise ValueError("With prior_information, state the error variance in the model, as variance=sigma**2.")


# ---- Values


def quantity(compiled: CompiledProblem, label: str) -> OfParameters:
    """A parameter or a formula, as a function of the parameter vectors."""
    _, names, constants = compiled.evaluator.names
    if label in names:
        return lambda theta: theta[names.index(label)]
    formula = Formula(label, names, by=names, constants=constants, what=f"The target {label!r}")
    return lambda theta: np.broadcast_to(formula(*theta).value, theta.shape[1:])


def value(compiled: CompiledProblem, label: str) -> float:
    """At the guess, at the centre of ranges, or as a mean over a set or a prior. NaN if there is none."""
    parameters, function = compiled.parameters, quantity(compiled, label)
    if compiled.statement.uncertainty._omits_theta:
        return np.nan
    if isinstance(parameters, ParameterBox):
        return float(function((parameters.lower + parameters.upper)[:, None] / 2)[0])
    mean = over_parameters.mean(function, parameters, is_bounded=False)
    return mean.value if mean.error < UNSETTLED_MEAN else np.nan


def title_of_values(compiled: CompiledProblem) -> str:
    parameters = compiled.parameters
    if (parameters.lower == parameters.upper).all():
        return "value"
    return "central value" if isinstance(parameters, ParameterBox) else "mean value"


def require_theta(compiled: CompiledProblem, what: str) -> None:
    if compiled.statement.uncertainty._omits_theta:
        raise ValueError(f"{what} depends on the parameters' values, which were left out. Give the problem a theta.")


# ---- Variances


def variance(compiled: CompiledProblem, design: Design, label: str, sigma: float) -> Callable[[float], Estimate]:
    """The variance of one estimate as a function of the number of new observations."""
    planned = compiled.statement.existing.n
    plain = _in_plain_variances(compiled, C(_target(compiled, label)), sigma).suited_to(design)
    measure = plain.admit(design)

    def times(factor: float, estimate: Estimate) -> Estimate:
        return estimate._replace(value=factor * estimate.value, error=factor * estimate.error)

    if planned is None:
        of_one_observation = plain.estimate(measure)
        return lambda n: times(sigma**2 / n, of_one_observation)
    return lambda n: times(sigma**2, plain.estimate(measure.enlarged(n / planned)))


class Covariance:
    """That of several estimates from one design: σ²KᵀM⁻K, where K has their gradients and M is for all the runs."""

    def __init__(self, compiled: CompiledProblem, design: Design, labels: Sequence[str], sigma: float) -> None:
        criterion = A([_target(compiled, label) for label in labels])
        self._plain = _in_plain_variances(compiled, criterion, sigma).suited_to(design)
        self._measure, self._sigma = self._plain.admit(design), sigma
        self._planned = compiled.statement.existing.n  # None without past runs, where M is that of one observation

    @property
    def rank(self) -> int:
        """The number of estimates that are no functions of the others."""
        return self._plain.criterion.function.least_rank

    def root(self, theta: Array, n: float) -> Array:
        """Y, (parameter, estimate, node), whose YᵀY is the covariance; not finite for what cannot be estimated."""
        if self._planned is None:
            measure, factor = self._measure, self._sigma / np.sqrt(n)
        else:
            measure, factor = self._measure.enlarged(n / self._planned), self._sigma
        information = self._plain.evaluator.information(measure, theta, allow_singular=True)
        return factor * information.whiten(self._plain.criterion.function.prepare(theta))

    def correlation(self, n: int) -> Array:
        """Of the mean covariance, or of that at the centre of a box."""
        plain, objective = self._plain, self._plain.refiner.initial
        if isinstance(objective.aggregator, Mean):
            measure = self._measure.enlarged(n / (self._planned or n))
            objective, _ = plain.refiner.refine(objective, measure, CORRELATION_TOLERANCE, Accuracy.CERTIFY)
        else:
            objective = plain.criterion.at(plain.evaluator.central)
        root = self.root(nodes_of(objective).theta, n)
        covariance = objective.aggregator.combine(np.einsum("isn,itn->stn", root, root))
        return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def _in_plain_variances(compiled: CompiledProblem, criterion: Criterion, sigma: float) -> CompiledProblem:
    """The problem with another criterion: per observation, in units of σ², and not measured against local optima."""
    _require_usable(compiled, sigma)
    plain = compiled.with_plain_criterion(criterion)
    has_random_intercept = compiled.evaluator.model.cluster_size is not None
    if sigma != 1 and has_random_intercept:  # whose variance need not grow with σ²
        return compiled_for(plain.statement._replace(model=plain.statement.model._in_units_of(sigma)))
    return plain


def _target(compiled: CompiledProblem, label: str) -> Any:
    return {label: 1.0} if label in compiled.parameters.names else label
