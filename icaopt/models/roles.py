"""Which of a model's names are predictors, parameters and constants."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.formulas.formula import free_names

Names = str | Iterable[str]


@dataclass(frozen=True)
class Roles:
    predictors: tuple[str, ...]
    constants: dict[str, float]
    parameters: tuple[str, ...] = ()

    @classmethod
    def declared(cls, predictors: Names, constants: Mapping[str, float] | None) -> Self:
        names = inputs.names(predictors, "predictors")
        if not names:
            raise ValueError("predictors is empty; name what the experimenter sets, as in predictors='x'.")
        given = {} if constants is None else inputs.named(constants, "constants", '{"dose": 100}')
        for name in given.keys() & names:
            raise ValueError(f"{name!r} is both a predictor and a constant; keep it as one of the two.")
        return cls(names, {name: inputs.number(value, f"constants[{name!r}]") for name, value in given.items()})

    def of_formulas(self, texts: Sequence[str], declared: Names | None, implicit: Sequence[str] = ()) -> Self:
        """With the parameters of these formulas. ``implicit`` names have a role already, and need not appear."""

        def appears(name: str) -> bool:
            return name in implicit or any(free_names(text, [name]) != free_names(text) for text in texts)

        def others(known: Sequence[str]) -> list[str]:
            return list(dict.fromkeys(name for text in texts for name in free_names(text, known)))

        taken = [*self.predictors, *self.constants, *implicit]
        for name in self.predictors:
            if not appears(name):
                raise ModelError(
                    f"The predictor {name!r} does not appear in the formula.{inputs.suggestion(name, others([]))} "
                    f"The formula uses {', '.join(others([])) or 'no names'}."
                )
        result = self._with(others(taken) if declared is None else declared, taken)
        unused = [name for name in result.parameters if not appears(name)]
        for name in others([*taken, *result.parameters]):
            raise ModelError(
                f"The formula uses {name!r}, which is not a predictor, a constant or in parameters=."
                f"{inputs.suggestion(name, unused)} Declare it or correct it."
            )
        for name in unused:
            raise ModelError(f"The parameter {name!r} does not appear in the formula; remove it from parameters=.")
        return result

    def of_function(self, function: Any, declared: Names | None, skip: int) -> Self:
        """With the parameters that a function takes after its first ``skip`` arguments."""
        arguments = _arguments(function)
        positional = [a.name for a in arguments.values() if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
        found = [name for name in positional[skip:] if name not in self.constants]
        if declared is None and not found:
            raise ModelError("Cannot read the parameters' names from the function; give them in parameters=.")
        result = self._with(found if declared is None else declared, [*self.predictors, *self.constants])
        if set(result.parameters) == set(found) and list(result.parameters) != found:
            raise ModelError(f"parameters= must follow the function's own order, {', '.join(found)}.")
        try:
            if arguments:
                inspect.signature(function).bind(*range(skip + len(result.parameters)), **self.bound(function).keywords)
        except TypeError as error:
            raise ModelError(
                f"The function cannot be called with the settings, then {', '.join(result.parameters)}: {error}. "
                "Write it as f(x, a, b), with one argument x for all predictors and any constants last."
            ) from None
        return result

    def _with(self, parameters: Names, taken: Sequence[str]) -> Self:
        names = inputs.names(parameters, "parameters")
        for name in set(names).intersection(taken):
            raise ModelError(
                f"{name!r} is a parameter, but is also a predictor, a constant or a state; keep one role. "
                "(A Python function takes all predictors in its first argument, as x[0], x[1], ...)"
            )
        if not names:
            raise ModelError("The model has no parameter to estimate; name at least one, as a in 'a*x'.")
        return replace(self, parameters=names)

    def bound(self, function: Callable[..., Any]) -> "partial[Any]":
        """The function with those constants filled in that it takes by name."""
        return partial(
            function, **{name: self.constants[name] for name in self.constants.keys() & _arguments(function)}
        )

    def require_constants_used(self, parts: Sequence[Any]) -> None:
        texts = [part for part in parts if isinstance(part, str)]
        taken = {name for part in parts if callable(part) for name in self.bound(part).keywords}
        for name in self.constants.keys() - taken:
            if all(free_names(text, [name]) == free_names(text) for text in texts):
                raise ModelError(
                    f"The constant {name!r} is not used by the model.{inputs.suggestion(name, self.parameters)}"
                )


def _arguments(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):  # as for many compiled functions
        return {}
