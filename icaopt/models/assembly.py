"""Puts an `InformationModel` together from the options of `Model`'s constructors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from icaopt import inputs
from icaopt.formulas.intermediates import Intermediates
from icaopt.models.callables import MeanFunction, UserFunction
from icaopt.models.differences import FunctionResponses
from icaopt.models.means import FormulaResponse, MeanModel, Responses
from icaopt.models.residuals import ResponseSpec
from icaopt.models.roles import Names, Roles


def from_means(
    formula: Any, roles: Roles, parameters: Names | None, spec: ResponseSpec, gradient: Callable[..., Any] | None
) -> tuple[Roles, MeanModel]:
    means = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not means or not (all(isinstance(mean, str) for mean in means) or all(map(callable, means))):
        raise TypeError(f"formula must be text, a function, or a list of either; got {formula!r:.80}.")
    if gradient is not None and not (callable(gradient) and callable(formula)):
        raise ValueError("gradient= must be a function, and goes with one function for the mean; a formula needs none.")
    responses: list[Responses]
    if callable(means[0]):
        roles = roles.of_functions(means, parameters)
        slopes = gradient and UserFunction(roles.caller(gradient), (len(roles.parameters),), "The gradient function")
        functions = [MeanFunction(UserFunction(roles.caller(mean), (), "The mean function")) for mean in means]
        each = [spec.each] if len(means) == 1 else [[own] for own in spec.for_responses(len(means))]
        links = [tuple(own.link_of_the_formula for own in of_one_function) for of_one_function in each]
        responses = [FunctionResponses(function, slopes, own) for function, own in zip(functions, links, strict=True)]
    else:
        roles = roles.of_formulas(means, spec.declared_for_the_mean(parameters, means), spec.predictors_in(roles))
        formulas = spec.mean_formulas(means, roles.predictors + roles.parameters, roles.parameters, roles.constants)
        responses = list(map(FormulaResponse, formulas))
    roles.require_constants_used([*means, *spec.formulas])
    return roles, MeanModel(responses, **spec.parts(roles, None if callable(means[0]) else len(means)))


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
