"""The formulas within the options of a model, which may be lists, mappings or doses."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

from icaopt.models.doses import Dose

T = TypeVar("T")
Each: TypeAlias = T | Sequence[T | None] | None  # one for all responses, or one for each
Mean = str | Callable[..., Any]
Variance = Mean | float
Quantity = str | float
Censoring = Quantity | Mapping[str, Quantity]


def leaves(value: Any) -> list[Any]:
    """The formulas and functions in an option."""
    if isinstance(value, Dose):
        return list(value._formulas().values())
    if isinstance(value, dict | list | tuple):
        return [leaf for entry in (value.values() if isinstance(value, dict) else value) for leaf in leaves(entry)]
    return [value]


def rewritten(value: Any, rewrite: Callable[[str], str]) -> Any:
    """An option with each of its formulas rewritten."""
    if isinstance(value, Dose):
        return value._rewritten(rewrite)
    if isinstance(value, dict):
        return {name: rewritten(entry, rewrite) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [rewritten(entry, rewrite) for entry in value]
    return rewrite(value) if isinstance(value, str) else value
