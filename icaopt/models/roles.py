"""Which of a model's names are predictors, parameters and constants."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from icaopt import inputs
from icaopt.errors import ModelError, warn_of_ambiguity
from icaopt.formulas import syntax
from icaopt.formulas.formula import free_names, names_in
from icaopt.information.model import ModelNames
from icaopt.models.signatures import Signature, arguments_of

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
            return name in implicit or any(syntax.canonical(name) in names_in(text) for text in texts)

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

    def of_functions(self, functions: Sequence[Any], declared: Names | None, leading: int = 1) -> Self:
        """With the parameters that some functions take, in order of first appearance."""
        first, *others = (self.signature(function, leading) for function in functions)
        found = list(first.parameters)
        if declared is None and not found:
            raise ModelError("Cannot read the parameters' names from the function; give them in parameters=.")
        for other in others:
            if not other.takes_in_order(first.parameters) and other.respelt(first.parameters) is None:
                found += [name for name in other.parameters if name not in found]
        result = self._with(found if declared is None else declared, [*self.predictors, *self.constants])
        for signature in [first, *others]:
            result._warn_if_renamed(signature, is_declared=declared is not None)
        return result

    def _warn_if_renamed(self, signature: Signature, *, is_declared: bool) -> None:
        """A function's own names give way to others quietly only where the user has said so, and none is swapped."""
        foreign = [name for name in signature.required if name not in self.parameters and not name.startswith("_")]
        is_as_declared = is_declared and signature.takes_in_order(self.parameters)
        is_matched = is_as_declared or signature.respelt(self.parameters) is not None
        if foreign and not is_matched and len(signature.required) == len(self.parameters):
            warn_of_ambiguity(
                f"A function's arguments {', '.join(signature.required)} were filled by position with the parameters "
                f"{', '.join(self.parameters)}. Name them alike; or if {inputs.listed(foreign)} should be estimated "
                "too, list all parameters in parameters=."
            )

    def signature(self, function: Any, leading: int = 1) -> Signature:
        return Signature(function, self.predictors, self.constants, leading)

    def caller(self, function: Any, leading: int = 1) -> Callable[..., Any]:
        """The function as one of the settings and then of all parameters in their order."""
        return self.signature(function, leading).caller(ModelNames(self.predictors, self.parameters, self.constants))

    def _with(self, parameters: Names, taken: Sequence[str]) -> Self:
        names = inputs.names(parameters, "parameters")
        for name in set(names).intersection(taken):
            raise ModelError(
                f"{name!r} is a parameter, but is also a predictor, a constant or a state; keep one role. "
                "(A Python function takes each predictor by name, or all in its first argument, as x[0], x[1], ...)"
            )
        if not names:
            raise ModelError("The model has no parameter to estimate; name at least one, as a in 'a*x'.")
        return replace(self, parameters=names)

    def require_constants_used(self, parts: Sequence[Any]) -> None:
        texts = [part for part in parts if isinstance(part, str)]
        taken = {name for part in parts if callable(part) for name in arguments_of(part)}
        for name in self.constants.keys() - taken:
            if all(free_names(text, [name]) == free_names(text) for text in texts):
                raise ModelError(
                    f"The constant {name!r} is not used by the model.{inputs.suggestion(name, self.parameters)}"
                )
