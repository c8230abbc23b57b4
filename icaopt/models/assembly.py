"""Puts an `InformationModel` together from the options of `Model`'s constructors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.errors import warn_of_ambiguity
from icaopt.formulas.formula import Formula, free_names
from icaopt.formulas.intermediates import Intermediates
from icaopt.formulas.links import LINKS
from icaopt.information.families import FAMILIES, Family, NegativeBinomial
from icaopt.models.callables import MeanFunction, UserFunction
from icaopt.models.differences import FunctionResponses
from icaopt.models.means import FormulaResponse, MeanModel, Responses
from icaopt.models.roles import Names, Roles
from icaopt.models.signatures import with_constants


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

    def rewritten(self, rewrite: Callable[[str], str]) -> "ResponseSpec":
        return self._replace(variance=rewrite(self.variance)) if isinstance(self.variance, str) else self

    def parts(self, roles: Roles, responses: int | None) -> tuple[Family, Any, Any, str | None]:
        """The arguments of a `MeanModel` that follow its responses, whose number a function does not tell."""
        variance, variables = self.variance, roles.predictors + roles.parameters
        if isinstance(variance, str):
            mean = _name_of_the_mean(variance, roles)
            variance = Formula(variance, (mean, *variables), constants=roles.constants, what="variance")
        elif variance is not None:
            variance = with_constants(variance, roles.constants)
        decorrelate = None
        if self.covariance is not None:
            size = len(np.atleast_2d(self.covariance)) if responses is None else responses
            decorrelate = np.linalg.inv(inputs.covariance_root(self.covariance, size, "covariance"))
        family = FAMILIES[self.family]() if self.dispersion is None else NegativeBinomial(self.dispersion)
        return family, variance, decorrelate, self.link


def _name_of_the_mean(variance: str, roles: Roles) -> str:
    """It is ``mu`` or ``mean``, unless the model has a name of its own that is spelt so."""
    taken = (*roles.predictors, *roles.parameters, *roles.constants)
    uses = {name for name in ("mu", "mean") if free_names(variance, [name]) != free_names(variance)}
    mu_is_taken = not free_names("mu", taken)
    if mu_is_taken and uses == {"mu"}:
        warn_of_ambiguity(
            f"In variance={variance!r}, mu was taken as the model's own 'mu', not as the mean response. "
            "For the mean, write 'mean' in its place; to keep the model's own, give it another name."
        )
    return "mean" if mu_is_taken or (uses == {"mean"} and "mean" not in taken) else "mu"


def from_means(
    formula: Any, roles: Roles, parameters: Names | None, spec: ResponseSpec, gradient: Callable[..., Any] | None
) -> tuple[Roles, MeanModel]:
    means = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not means or not (all(isinstance(mean, str) for mean in means) or all(map(callable, means))):
        raise TypeError(f"formula must be text, a function, or a list of either; got {formula!r:.80}.")
    if gradient is not None and not (callable(gradient) and callable(formula)):
        raise ValueError("gradient= must be a function, and goes with one function for the mean; a formula needs none.")
    link = spec.link or "identity"
    responses: list[Responses]
    if callable(means[0]):
        roles = roles.of_functions(means, parameters)
        slopes = gradient and UserFunction(roles.caller(gradient), (len(roles.parameters),), "The gradient function")
        functions = [MeanFunction(UserFunction(roles.caller(mean), (), "The mean function")) for mean in means]
        responses = [FunctionResponses(function, slopes, link) for function in functions]
    else:
        roles = roles.of_formulas(means, parameters)
        options: Any = {"constants": roles.constants, "link": link, "with_complement": spec.family == "binomial"}
        variables = roles.predictors + roles.parameters
        responses = [FormulaResponse(Formula(mean, variables, by=roles.parameters, **options)) for mean in means]
    roles.require_constants_used([*means, spec.variance])
    return roles, MeanModel(responses, *spec.parts(roles, None if callable(means[0]) else len(means)))


def intermediates(
    where: Mapping[str, str],
    formulas: Sequence[Any],
    roles: Roles,
    parameters: Names | None,
    states: Sequence[str] = (),
) -> Intermediates:
    """Those of ``where``, each of which one of the ``formulas`` must use."""
    declared = () if parameters is None else inputs.names(parameters, "parameters")
    found = Intermediates(where, [*roles.predictors, *roles.constants, *declared, *states])
    if where and not any(isinstance(formula, str) for formula in formulas):
        raise ValueError("where= names parts of formulas; in a Python function, use variables of its own.")
    if where:
        found.require_all_used(formulas)
    return found


def as_formulas(given: Any, what: str) -> dict[str, str]:
    """Formulas by name; a number is a formula too."""
    entries = inputs.named(given, what, '{"C": "-k*C"}')
    return {
        name: v if isinstance(v, str) else repr(inputs.number(v, f"{what}[{name!r}]")) for name, v in entries.items()
    }


def as_levels(given: Any) -> dict[str, list[str | float]]:
    """For each categorical factor two or more names, or as many numbers."""
    result: dict[str, list[str | float]] = {}
    for name, values in ({} if given is None else inputs.named(given, "levels", '{"drug": ["A", "B"]}')).items():
        if isinstance(values, str | set | Mapping) or not hasattr(values, "__len__"):
            raise TypeError(
                f"levels[{name!r}] must be a list with the baseline first, as ['A', 'B']; got {values!r:.80}."
            )
        listed = (
            map(str, values) if inputs.is_text(values) else inputs.array(values, f"levels[{name!r}]").ravel().tolist()
        )
        result[name] = list(dict.fromkeys(listed))
        if len(result[name]) < 2:
            raise ValueError(f"levels[{name!r}] needs two levels or more; a factor with one can be left out.")
    return result


def usual_link(family: str) -> str | None:
    chosen = inputs.choice(family, FAMILIES, "family")
    return None if chosen.name == "gaussian" else chosen.usual_link
