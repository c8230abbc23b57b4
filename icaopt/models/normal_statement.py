"""The arguments of `Model.population` and `Model.correlated`, and a variance with parameters, as a `NormalModel`.

A model with none of them stays what its mean and its families make it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY
from icaopt.errors import ModelError
from icaopt.formulas.formula import Formula, free_names, names_in
from icaopt.formulas.syntax import canonical
from icaopt.information.model import InformationModel
from icaopt.models.around_a_mean import MeanParameters
from icaopt.models.covariances import Effect, ErrorCorrelation, RandomEffects
from icaopt.models.differences import FunctionResponses
from icaopt.models.distributed import DistributionModel
from icaopt.models.means import MeanModel
from icaopt.models.normal import PAST_A_TIE, NormalModel, Variance
from icaopt.models.residuals import ResponseSpec, as_variance
from icaopt.models.roles import Names, Roles

GAP = "gap"
EXAMPLE = '{"CL": "w_CL", "V": 0.1, ("CL", "V"): "c"}'


class Population(NamedTuple):
    variances: dict[str | tuple[str, str], str]
    normal: tuple[str, ...]
    full: bool

    @classmethod
    def checked(cls, variances: Any, normal: Names, full: bool) -> "Population":
        if not (inputs.is_named(variances) and len(variances)):
            raise TypeError(
                f"variances must name those that vary between subjects, as {EXAMPLE}; got {variances!r:.80}."
            )
        entries: dict[str | tuple[str, str], str] = {}
        for key, value in dict(variances).items():
            is_a_pair = isinstance(key, tuple) and len(key) == 2 and all(isinstance(name, str) for name in key)
            if not (isinstance(key, str) or is_a_pair):
                raise TypeError(
                    f"A key of variances is a parameter's name or a pair of them, as in {EXAMPLE}; got {key!r}."
                )
            if is_a_pair and (key[0] == key[1] or key[::-1] in entries):
                raise ValueError(f"variances has {key!r} twice, or pairs a name with itself. Give each entry once.")
            entries[key] = value if isinstance(value, str) else repr(inputs.number(value, f"variances[{key!r}]"))
        self = cls(entries, inputs.names(normal, "normal"), inputs.flag(full, "full"))
        in_pairs = [name for key in entries if isinstance(key, tuple) for name in key]
        for name in (*in_pairs, *self.normal):
            if name not in self.names:
                where = "in a pair of variances=" if name in in_pairs else "in normal="
                raise ValueError(
                    f"{name!r} is {where}, but has no variance of its own.{inputs.suggestion(name, self.names)} "
                    f"Give it one, as in {{{name!r}: 'w_{name}'}}."
                )
        return self

    @property
    def names(self) -> list[str]:
        """Of the parameters that have a random effect."""
        return [key for key in self.variances if isinstance(key, str)]

    def require_in(self, statement: "NormalStatement", where: Mapping[str, str]) -> None:
        for name in self.names:
            if name in where:
                raise ValueError(
                    f"variances has {name!r}, which where= defines. Put the effect on a parameter in {where[name]!r}."
                )
        constants = statement.roles.constants
        inputs.require_known(self.names, [*statement.mean_roles.parameters, *constants], "variances", "fixed effect")
        for name in self.names:
            if constants.get(name) == 0 and name not in self.normal:
                raise ValueError(
                    f"The constant {name} is 0, so a log-normal effect cannot move it. List it in normal=."
                )

    def options(self) -> dict[str, Any]:
        return {"variances": self.variances, "normal": list(self.normal), "full": self.full}


class NormalStatement(NamedTuple):
    mean: MeanModel
    mean_roles: Roles  # with the parameters that the mean takes
    spec: ResponseSpec  # with its intermediates written out
    roles: Roles  # with those and the residual variance's own, and with the constants as the user stated them
    population: Population | None = None
    correlation: str | None = None

    @classmethod
    def of(cls, mean: MeanModel, roles: Roles, spec: ResponseSpec, declared: Sequence[str] | None) -> "NormalStatement":
        """``declared`` are all the parameters, if the user has listed them."""
        own = spec.names_beyond([*roles.predictors, *roles.parameters, *roles.constants])
        if declared is None:
            return cls(mean, roles, spec, replace(roles, parameters=(*roles.parameters, *own)))
        for name, option in own.items():
            if canonical(name) not in map(canonical, declared):
                raise ModelError(
                    f"{option} uses {name!r}, which is not defined.{inputs.suggestion(name, ['mu', *declared])} "
                    "If it is to be estimated, add it to parameters=."
                )
        return cls(mean, roles, spec, replace(roles, parameters=tuple(declared)))

    @property
    def declarable_parameters(self) -> tuple[str, ...]:
        """As ``parameters=`` takes them. For a Python function it lists the function's own."""
        is_a_function = isinstance(self.mean.responses[0], FunctionResponses)
        return self.mean_roles.parameters if is_a_function else self.roles.parameters

    def with_the_mean_of(self, other: "NormalStatement") -> "NormalStatement":
        return self._replace(mean=other.mean, mean_roles=other.mean_roles)

    def assembled(self) -> tuple[Roles, InformationModel]:
        if not self.spec.has_one_mean_family:
            return self.roles, self._with_distributions()
        if self.population is None and self.correlation is None and self.spec.is_plain(self.mean_roles):
            return self.mean_roles, self.mean
        roles = replace(self.roles, parameters=self._parameters())
        names = roles.parameters
        fixed = [name for name in self.mean_roles.parameters if name in names]
        in_switches = set().union(*(formula.names_in_switches() for formula in self.mean.formulas()))
        constants = {name: roles.constants[name] for name in self.mean_roles.parameters[len(fixed) :]}
        known = [v + PAST_A_TIE * (abs(v) + TINY) if name in in_switches else v for name, v in constants.items()]
        has_own_parameters = len(names) > len(fixed)
        full = has_own_parameters if self.population is None else self.population.full

        stated = self.spec.variances
        if full and any(map(callable, stated)):
            raise ValueError(
                "The full information needs the slope of the variance; write variance= as a formula in mu."
            )
        variances: tuple[Variance, ...] = tuple(as_variance(variance, roles) for variance in stated)
        model = NormalModel(
            replace(self.mean, variance=None, decorrelate=None),
            names,
            MeanParameters(tuple(map(names.index, fixed)), tuple(known)),
            variances,
            self._effects(roles),
            self._error_correlation(roles),
            full,
        )
        return roles, model

    def _with_distributions(self) -> DistributionModel:
        names, responses = self.roles.parameters, self.spec.responses(self.roles, self.mean_roles)
        if not isinstance(self.mean.responses[0], FunctionResponses):
            responses[0].distribution.require_formulas(self.mean.count)
        of_mean = MeanParameters(tuple(map(names.index, self.mean_roles.parameters)))
        return DistributionModel(self.mean, names, of_mean, responses)

    def _parameters(self) -> tuple[str, ...]:
        """Those of the random effects follow the fixed effects, and those of the correlation come last."""
        names = list(self.roles.parameters)
        of_effects = [] if self.population is None else self._new_names(self.population.variances.values(), names)
        last_fixed = max(names.index(name) for name in self.mean_roles.parameters if name in names)
        names[last_fixed + 1 : last_fixed + 1] = of_effects
        if self.correlation is not None:
            if canonical(GAP) in map(canonical, [*names, *self.roles.predictors, *self.roles.constants]):
                raise ModelError(
                    "In a correlation, 'gap' is the time between two samples. Rename the model's own 'gap'."
                )
            names += self._new_names([self.correlation], [*names, GAP])
        return tuple(names)

    def _new_names(self, texts: Any, known: Sequence[str]) -> list[str]:
        new: list[str] = []
        for text in texts:
            for name in self.roles.predictors:
                if canonical(name) in names_in(text):
                    raise ModelError(
                        f"{text!r} uses the predictor {name!r}, but must be the same for every subject and time. "
                        "It may use numbers and parameters, and a correlation may use gap."
                    )
            new += free_names(text, [*known, *new, *self.roles.constants])
        return new

    def _effects(self, roles: Roles) -> RandomEffects:
        if self.population is None:
            return RandomEffects()
        names, normal = self.population.names, self.population.normal
        for name in set(names).difference(self.mean_roles.parameters):
            raise ValueError(f"variances has the constant {name!r}, which is not in the mean. Leave it out.")
        members = tuple(Effect(name, self.mean_roles.parameters.index(name), name in normal) for name in names)
        entries = []
        for key, text in self.population.variances.items():
            j, i = sorted(map(names.index, (key, key) if isinstance(key, str) else key))
            entries.append((i, j, Formula(text, roles.parameters, by=roles.parameters, constants=roles.constants)))
        return RandomEffects(members, tuple(entries))

    def _error_correlation(self, roles: Roles) -> ErrorCorrelation:
        between = None if self.spec.covariance is None else np.atleast_2d(np.array(self.spec.covariance, float))
        if self.correlation is None:
            return ErrorCorrelation(between_responses=between)
        used = [name for name in roles.parameters if canonical(name) in names_in(self.correlation)]
        formula = Formula(self.correlation, (GAP, *roles.parameters), by=used, constants=roles.constants)
        return ErrorCorrelation(formula, tuple(map(roles.parameters.index, used)), between)
