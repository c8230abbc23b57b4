"""How the arguments of a user's function are filled: by name where the names tell, and else as `curve_fit` does."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from icaopt.errors import ModelError
from icaopt.information.model import ModelNames

Parameter = inspect.Parameter


class Signature:
    """``leading`` arguments come before the parameters: the settings, or a design's points and weights."""

    def __init__(
        self, function: Any, predictors: Sequence[str], constants: Mapping[str, float], leading: int = 1
    ) -> None:
        self._function, self._constants, self._leading = function, constants, leading
        self._arguments = arguments_of(function)
        self._positional = [a.name for a in self._arguments.values() if a.kind <= Parameter.POSITIONAL_OR_KEYWORD]
        keywords = [a for a in self._arguments.values() if a.kind == Parameter.KEYWORD_ONLY]
        names = [*self._positional, *(a.name for a in keywords if _lacks_default(a))]

        # The first argument holds all predictors, unless each has one of its own.
        self._names_predictors = leading == 1 and set(predictors) <= set(names) and list(predictors) != names[:1]
        others = [name for name in names if name not in predictors] if self._names_predictors else names[leading:]
        self.parameters = [name for name in others if name not in constants]
        self.required = [name for name in self.parameters if _lacks_default(self._arguments[name])]

    def takes_in_order(self, parameters: Sequence[str]) -> bool:
        """Whether it can take just these by position, with none in the place of another."""
        pairs = zip(self._positional[self._leading :], parameters, strict=False)
        has_one_misplaced = any(own != name and own in parameters for own, name in pairs)
        names_all = self._names_predictors and set(self.parameters) <= set(parameters)
        return not (has_one_misplaced or names_all or self._why_not_by_position(len(parameters)))

    def respelt(self, parameters: Sequence[str]) -> tuple[str, ...] | None:
        """These parameters as the function spells them, if it has each in one way, but for the letter case."""
        own = {name.casefold(): name for name in self.parameters}
        spelt = tuple(own.get(name.casefold(), "") for name in parameters)
        is_one_to_one = len(own) == len(self.parameters) and len(set(spelt)) == len(spelt)
        return spelt if is_one_to_one and all(spelt) and set(self.required) <= set(spelt) else None

    def caller(self, names: ModelNames) -> Callable[..., Any]:
        """The function as ``f(x, *theta)``, with theta in the model's order."""
        names = names._replace(parameters=self.respelt(names.parameters) or names.parameters)
        is_named_in_full = bool(self.parameters) and set(self.required) <= set(names.parameters)
        if is_named_in_full and not self.takes_in_order(names.parameters) and self._leading == 1:
            return self._by_name(names)
        if cause := self._why_not_by_position(len(names.parameters)):
            raise ModelError(
                f"The function cannot be called with the settings, then {', '.join(names.parameters)}: {cause}. "
                "Write it as f(x, a, b), and name its arguments as the model's parameters and constants are named."
            )
        return with_constants(self._function, self._constants)

    def _why_not_by_position(self, count: int) -> str:
        if not self._arguments:  # unknown, so it has to be tried
            return ""
        keywords = with_constants(self._function, self._constants).keywords
        try:
            inspect.signature(self._function).bind(*range(self._leading + count), **keywords)
        except TypeError as error:
            return str(error)
        return ""

    def _by_name(self, names: ModelNames) -> "CallByName":
        known = {*names.parameters, *names.constants, *(names.predictors if self._names_predictors else ())}
        settings = None if self._names_predictors else self._positional[0]
        filled = [name for name in self._arguments if name in known or name == settings]
        in_order = tuple(name for name in filled if self._arguments[name].kind == Parameter.POSITIONAL_ONLY)
        return CallByName(self._function, names, settings, in_order, tuple(filled[len(in_order) :]))


@dataclass(frozen=True, eq=False)
class CallByName:
    function: Callable[..., Any]
    names: ModelNames
    settings: str | None  # the argument that holds all predictors, if they have none of their own
    positional: tuple[str, ...]
    keywords: tuple[str, ...]

    def __call__(self, x: Any, *theta: Any) -> Any:
        predictors, parameters, constants = self.names
        values = {**constants, **dict(zip(parameters, theta, strict=True))}
        if self.settings is not None:
            values[self.settings] = x
        else:
            values |= zip(predictors, [x] if len(predictors) == 1 else x, strict=True)
        return self.function(*(values[name] for name in self.positional), **{key: values[key] for key in self.keywords})


def with_constants(function: Callable[..., Any], constants: Mapping[str, float]) -> "partial[Any]":
    """The function with those constants filled in that it takes by name."""
    return partial(function, **{name: constants[name] for name in constants.keys() & arguments_of(function)})


def arguments_of(function: Any) -> Mapping[str, Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):  # as for many compiled functions
        return {}


def _lacks_default(argument: Parameter) -> bool:
    return isinstance(argument.default, type) and argument.default == Parameter.empty
