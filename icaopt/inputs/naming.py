"""Names, values by name, and choices among named options."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from icaopt.arrays import Array
from icaopt.inputs.numbers import is_number, number

T = TypeVar("T")

MOST_LISTED = 8


def is_named(value: object) -> bool:
    """Whether ``value`` holds its entries by name, as a dict, a Series or a DataFrame does."""
    return hasattr(value, "keys") and hasattr(value, "__getitem__")


def named(value: Any, what: str, example: str) -> dict[str, Any]:
    """A plain dict from anything that holds entries by name."""
    if not is_named(value):
        raise TypeError(f"{what} must give its values by name, as in {example}; got {value!r:.80}.")
    keys = list(value.keys())
    return {name: value[key] for name, key in zip(names(keys, what), keys, strict=True)}


def names(value: str | Iterable[str], what: str) -> tuple[str, ...]:
    """Distinct names, from a sequence or from text that separates them by commas or spaces."""
    if isinstance(value, str):
        value = value.replace(",", " ").split()
    result = tuple(value) if isinstance(value, Iterable) else (value,)
    for name in result:
        if not isinstance(name, str):
            raise TypeError(f"{what} must use text for names; got {name!r}.")
        if result.count(name) > 1:
            raise ValueError(f"{what} names {name!r} twice; keep one.")
    return tuple(map(str, result))


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    lowered = {candidate.lower(): candidate for candidate in known}
    near = difflib.get_close_matches(name.lower(), lowered, n=1, cutoff=0.5)
    return f" Did you mean {lowered[near[0]]!r}?" if near else ""


def require_known(given: Iterable[str], known: Sequence[str], what: str, kind: str) -> None:
    """Refuse a name that is not among the model's."""
    given = list(given)
    for name in given:
        if name not in known:
            unused = [candidate for candidate in known if candidate not in given]
            raise ValueError(
                f"{what} names {name!r}, which is not a {kind} of the model."
                f"{suggestion(name, unused) or suggestion(name, known)} The {kind}s are {', '.join(known)}."
            )


def order(given: Sequence[str], wanted: Sequence[str], what: str, kind: str) -> list[int]:
    """Where each wanted name stands among those given. None may be unknown or missing."""
    require_known(given, wanted, what, kind)
    missing = [name for name in wanted if name not in given]
    if missing:
        fix = "Give one for each"
        if kind == "parameter":
            fix += f", or declare a known number with Model(..., constants={{{missing[0]!r}: ...}})"
        raise ValueError(f"{what} has no value for the {kind} {', '.join(map(repr, missing))}. {fix}.")
    return [list(given).index(name) for name in wanted]


def vector(values: Any, wanted: Sequence[str], what: str) -> Array:
    """One number for each parameter, given by name."""
    given = named(values, what, '{"a": 1, "b": 2}')
    order(list(given), wanted, what, "parameter")
    return np.array([number(given[name], f"{what}[{name!r}]") for name in wanted])


def choice(value: Any, options: Mapping[str, T], what: str, exact: bool = False) -> T:
    """The option with this name; unless ``exact``, in any letter case and with any separator between words."""
    listing = ", ".join(map(repr, options))
    if not isinstance(value, str):
        raise TypeError(f"{what} must be one of {listing}; got {value!r}.")
    for name, option in options.items():
        if name == value or (not exact and _letters(name) == _letters(value)):
            return option
    raise ValueError(f"Unknown {what} {value!r}.{suggestion(value, options)} Choose from {listing}.")


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))


def describe(labels: Sequence[str], values: Iterable[float]) -> str:
    """Values by name, for a message: ``a = 1, b = 2.5``."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(labels, values, strict=True))


def listed(texts: Sequence[str]) -> str:
    """For a message: 'a', 'b' and 'c'."""
    quoted = [f"{text!r:.60}" for text in texts[:MOST_LISTED]]
    if len(texts) > MOST_LISTED:
        quoted.append(f"{len(texts) - MOST_LISTED} more")
    return quoted[0] if len(quoted) == 1 else f"{', '.join(quoted[:-1])} and {quoted[-1]}"


def counted(count: float, noun: str) -> str:
    return f"{count:.0f} {noun}{'' if count == 1 else 's'}"


def is_text(column: Any) -> bool:
    """Whether ``column`` is a sequence of names."""
    if isinstance(column, str) or is_number(column) or not hasattr(column, "__len__"):
        return False
    return len(column) > 0 and all(isinstance(entry, str) for entry in column)


def aligned(values: Any, labels: Sequence[Any], what: str) -> Any:
    """A labelled Series or square DataFrame as an array in the order of ``labels``; anything else as it is."""
    if not hasattr(values, "loc"):
        return values
    labels, axes = list(labels), [list(axis) for axis in values.axes]
    if len(axes) == 2 and axes[0] == list(range(len(axes[1]))):  # unlabelled rows follow the columns
        axes[0] = axes[1]
    for dimension, axis in enumerate(axes):
        if len(axis) == len(labels) and all(label in axis and labels.count(label) == 1 for label in labels):
            values = values.take([axis.index(label) for label in labels], axis=dimension)
        elif axis not in (labels, list(range(len(axis)))):
            raise ValueError(
                f"{what} is labelled {axis!r:.80}, but must match {labels!r:.80}. Relabel it, or give a plain list."
            )
    return values.to_numpy()
