"""The arguments of `Model.from_ode`: checked against each other, and made into an `EquationModel`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.equations.solutions import Request, Solutions
from icaopt.equations.text import StateText, SystemText
from icaopt.errors import ModelError
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula, free_names
from icaopt.models.assembly import as_formulas
from icaopt.models.doses import Dose, as_doses
from icaopt.models.ode import EquationModel, Observations
from icaopt.models.residuals import NAMES_OF_THE_MEAN, ResponseSpec
from icaopt.models.roles import Names, Roles


class OdeStatement(NamedTuple):
    rates: Mapping[str, str]
    initial: Mapping[str, str]
    observe: Sequence[str]
    time: str
    start: float
    doses: Sequence[Dose]

    @classmethod
    def checked(cls, rates: Any, initial: Any, observe: Any, time: str, start: Any, doses: Any) -> "OdeStatement":
        self = cls(
            rates=as_formulas(rates, "rates"),
            initial=as_formulas(initial, "initial"),
            observe=list(observe) if isinstance(observe, list | tuple) else [observe],
            time=time,
            start=inputs.number(start, "start"),
            doses=as_doses(doses),
        )
        if not self.rates or not self.observe or not all(isinstance(text, str) for text in self.observe):
            raise TypeError(
                "An ODE model needs rates such as {'C': '-k*C'}, and observe= as a formula or a list of them."
            )
        return self

    def texts(self) -> list[str]:
        """All formulas, in the order that gives the parameters theirs."""
        of_doses = [text for dose in self.doses for text in dose._formulas().values()]
        return [*self.rates.values(), *self.initial.values(), *of_doses, *self.observe]

    def rewritten(self, rewrite: Callable[[str], str]) -> "OdeStatement":
        return self._replace(
            rates={name: rewrite(text) for name, text in self.rates.items()},
            initial={name: rewrite(text) for name, text in self.initial.items()},
            observe=list(map(rewrite, self.observe)),
            doses=[dose._rewritten(rewrite) for dose in self.doses],
        )

    def assembled(self, roles: Roles, parameters: Names | None, spec: ResponseSpec) -> tuple[Roles, EquationModel]:
        self._require_consistent(roles)
        states = list(self.rates)
        of_the_mean = spec.declared_for_the_mean(parameters, self.texts())
        roles = roles.of_formulas(self.texts(), of_the_mean, implicit=[*states, self.time, *spec.predictors_in(roles)])
        roles.require_constants_used([*self.texts(), *spec.formulas])
        for variance in spec.variances:
            if isinstance(variance, str) and _uses(
                variance, [state for state in states if state not in NAMES_OF_THE_MEAN]
            ):
                raise ModelError(f"variance={variance!r} may not use the states. For the mean response, write mu.")
        for name, option in spec.names_beyond([]).items():
            if name in states:
                raise ModelError(
                    f"{option}= may not use the states, as it does {name!r}; only predictors and parameters."
                )
        text = SystemText(
            states=tuple(StateText(name, rate, self.initial.get(name, "0")) for name, rate in self.rates.items()),
            doses=tuple(dose._text() for dose in self.doses),
            time=self.time,
            start=self.start,
            predictors=roles.predictors,
            parameters=roles.parameters,
            constants=tuple(sorted(roles.constants.items())),
            observations=tuple(self.observe),
        )

        observed = tuple(name for name in states if any(_uses(formula, [name]) for formula in self.observe))
        outer = roles.predictors + roles.parameters
        means = spec.mean_formulas(self.observe, outer + observed, roles.parameters + observed, roles.constants)
        rows_are_linear = spec.is_gaussian and spec.variance is None
        rows_are_linear = rows_are_linear and all(mean.is_linear_in(observed) for mean in means)
        request = Request(text, tuple(map(states.index, observed)), not rows_are_linear, horizon=-np.inf, level=0)

        # Only these can hide something narrow from a search over the predictors.
        with_predictors = [part for part in self.texts()[: -len(means)] if _uses(part, roles.predictors)]
        in_the_equations = [Formula(part, [*outer, *states], constants=roles.constants) for part in with_predictors]
        observations = Observations(means, Solutions(request))
        return roles, EquationModel([observations], in_the_equations=in_the_equations, **spec.parts(roles, len(means)))

    def _require_consistent(self, roles: Roles) -> None:
        states = list(self.rates)
        for name in states:
            if not all(part.isidentifier() for part in name.split(".")):
                raise ModelError(f"rates has the key {name!r}. Give the state's name alone, as in {{'C': '-k*C'}}.")
            if name in (*roles.predictors, *roles.constants):
                raise ModelError(f"{name!r} is a state, but is also a predictor or a constant; keep one role.")
        inputs.require_known([self.time], roles.predictors, "time", "predictor")
        inputs.require_known(self.initial, states, "initial", "state")
        inputs.require_known([dose.state for dose in self.doses], states, "A dose", "state")
        for name, text in self.initial.items():
            if _uses(text, [*states, self.time]):
                raise ModelError(f"initial[{name!r}] may not use the states or the time; got {text!r}.")
        for name, text in self.rates.items():
            for state in sorted(syntax.tested_for_equality(text).intersection(map(syntax.canonical, states))):
                raise ModelError(
                    f"The rate of {name} tests {state} with == or !=, but a computed state is seldom exactly equal to "
                    f"anything. Say on which side it is, as in ({state} <= 0) or ({state} > 0)."
                )
        for dose in self.doses:
            for field, text in dose._formulas().items():
                if _uses(text, [*states, self.time]):
                    raise ModelError(
                        f"A dose's {field} may not use the states or the sampling time; got {text!r}. "
                        "Write an input that depends on them into the rates."
                    )
            if not isinstance(dose.at, str) and dose.at < self.start:
                raise ModelError(f"{dose!r} comes before the equations start at {self.start:g}; see at= and start=.")
        if not any(_uses(text, states) for text in self.observe):
            hint = inputs.suggestion(self.observe[0], states)
            raise ModelError(f"observe uses none of the states, {', '.join(states)}.{hint}")


def _uses(text: str, names: Sequence[str]) -> bool:
    return free_names(text, names) != free_names(text)
