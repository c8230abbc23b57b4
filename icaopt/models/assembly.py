"""Puts an `InformationModel` together from the options of `Model`'s constructors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.formulas.formula import Formula, free_names
from icaopt.formulas.links import LINKS
from icaopt.information.families import FAMILIES, Family, NegativeBinomial
from icaopt.models.callables import FunctionResponse, UserFunction
from icaopt.models.means import FormulaResponse, MeanModel, Response
from icaopt.models.ode import EquationModel, Equations, Observation, SystemText
from icaopt.models.roles import Names, Roles


class ResponseSpec(NamedTuple):
    """How responses scatter about their means, as the user stated it."""

    family: str
    link: str | None
    variance: Any
    dispersion: float | None
    covariance: Any

    def checked(self) -> "ResponseSpec":
        family = inputs.choice(self.family, FAMILIES, "family").name
        if family != "gaussian" and (self.variance is not None or self.covariance is not None):
            raise ValueError(f"variance= and covariance= replace the family's variance; leave family={family!r} out.")
        if (self.dispersion is None) == (family == "negative binomial"):
            raise ValueError(
                "family='negative binomial' needs dispersion=, α in the variance μ + αμ²; no other takes it."
            )
        variance = self.variance
        if inputs.is_number(variance):
            variance = repr(inputs.positive(variance, "variance"))
        if not (variance is None or isinstance(variance, str) or callable(variance)):
            raise TypeError(f"variance must be a number, a formula such as 'mu**2', or a function; got {variance!r}.")
        return ResponseSpec(
            family,
            None if self.link is None else inputs.choice(self.link, {name: name for name in LINKS}, "link"),
            variance,
            None if self.dispersion is None else inputs.positive(self.dispersion, "dispersion"),
            None if self.covariance is None else inputs.array(self.covariance, "covariance").tolist(),
        )

    def parts(self, roles: Roles, responses: int) -> tuple[Family, Any, Any, bool]:
        """The arguments of a `MeanModel` that follow its responses."""
        variance, variables = self.variance, roles.predictors + roles.parameters
        if isinstance(variance, str):
            mean = "mean" if "mu" in (*variables, *roles.constants) else "mu"
            variance = Formula(variance, (mean, *variables), constants=roles.constants, what="variance")
        elif variance is not None:
            variance = roles.bound(variance)
        root = None if self.covariance is None else inputs.covariance_root(self.covariance, responses, "covariance")
        decorrelate = None if root is None else np.linalg.inv(root)
        family = FAMILIES[self.family]() if self.dispersion is None else NegativeBinomial(self.dispersion)
        return family, variance, decorrelate, self.link is not None


def from_means(
    formula: Any, roles: Roles, parameters: Names | None, spec: ResponseSpec, gradient: Callable[..., Any] | None
) -> tuple[Roles, MeanModel]:
    means = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not means or not (all(isinstance(mean, str) for mean in means) or all(map(callable, means))):
        raise TypeError(f"formula must be text, a function, or a list of either; got {formula!r:.80}.")
    if gradient is not None and not (callable(gradient) and callable(formula)):
        raise ValueError("gradient= must be a function, and goes with one function for the mean; a formula needs none.")
    link = spec.link or "identity"
    responses: list[Response]
    if callable(means[0]):
        roles = roles.of_function(means[0], parameters, skip=1)
        slopes = gradient and UserFunction(roles.bound(gradient), (len(roles.parameters),), "The gradient function")
        responses = [
            FunctionResponse(UserFunction(roles.bound(mean), (), "The mean function"), slopes, link) for mean in means
        ]
    else:
        roles = roles.of_formulas(means, parameters)
        options: Any = {"constants": roles.constants, "link": link, "with_complement": spec.family == "binomial"}
        variables = roles.predictors + roles.parameters
        responses = [FormulaResponse(Formula(mean, variables, by=roles.parameters, **options)) for mean in means]
    roles.require_constants_used([*means, spec.variance])
    return roles, MeanModel(responses, *spec.parts(roles, len(means)))


def as_formulas(given: Any, what: str) -> dict[str, str]:
    """Formulas by name; a number is a formula too."""
    entries = inputs.named(given, what, '{"C": "-k*C"}')
    return {
        name: v if isinstance(v, str) else repr(inputs.number(v, f"{what}[{name!r}]")) for name, v in entries.items()
    }


def from_equations(
    rates: Mapping[str, str],
    initial: Mapping[str, str],
    observe: Sequence[str],
    time: str,
    start: float,
    roles: Roles,
    parameters: Names | None,
    spec: ResponseSpec,
) -> tuple[Roles, MeanModel]:
    if not rates or not observe or not all(isinstance(text, str) for text in observe):
        raise TypeError("An ODE model needs rates such as {'C': '-k*C'}, and observe= as a formula or a list of them.")
    for name in rates:
        if not all(part.isidentifier() for part in name.split(".")):
            raise ModelError(f"rates has the key {name!r}. Give the state's name alone, as in {{'C': '-k*C'}}.")
    inputs.require_known([time], roles.predictors, "time", "predictor")
    inputs.require_known(initial, list(rates), "initial", "state")
    for name in rates.keys() & {*roles.predictors, *roles.constants}:
        raise ModelError(f"{name!r} is a state, but is also a predictor or a constant; keep one role.")
    for name, text in initial.items():
        if free_names(text, [*rates, time]) != free_names(text):
            raise ModelError(f"initial[{name!r}] may not use the states or the time; got {text!r}.")
    if all(free_names(text, list(rates)) == free_names(text) for text in observe):
        raise ModelError(f"observe uses none of the states, {', '.join(rates)}.{inputs.suggestion(observe[0], rates)}")
    texts = [*rates.values(), *initial.values(), *observe]
    roles = roles.of_formulas(texts, parameters, implicit=[*rates, time])
    roles.require_constants_used([*texts, spec.variance])
    system = tuple((name, rate, initial.get(name, "0")) for name, rate in rates.items())
    constants = tuple(sorted(roles.constants.items()))
    equations = Equations(
        SystemText(system, tuple(observe), time, roles.predictors, roles.parameters, constants), start
    )
    responses = [Observation(equations, i, spec.link or "identity") for i in range(len(equations.system.observations))]
    return roles, EquationModel(responses, *spec.parts(roles, len(responses)))
