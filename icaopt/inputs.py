"""Checks that turn what users type into plain numbers, with errors that name the cause and the fix."""

import difflib
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of float64, unless a comment says otherwise
Index = NDArray[np.intp]
Mask = Any  # an array of bool; NumPy types the result of a reduction as perhaps a scalar
Categories = dict[str, dict[str, float]]  # for some predictors, the number that stands for each named level
T = TypeVar("T")
Function = TypeVar("Function", bound=Callable[..., Any])


def quiet(function: Function) -> Function:
    """For the public entry points: overflow and 0/0 are expected inside, and are handled where they matter."""
    return np.errstate(all="ignore")(function)


def is_number(value: object) -> bool:
    """Whether ``value`` is one real number, of Python's or NumPy's."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iuf"
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(value: Any, what: str) -> float:
    """One finite number."""
    if not is_number(value):
        raise TypeError(f"{what} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{what} is {value}; give a finite number.")
    return float(value)


def positive(value: Any, what: str) -> float:
    """One finite number above zero."""
    if number(value, what) <= 0:
        raise ValueError(f"{what} must be above 0, not {value}.")
    return float(value)


def fraction(value: Any, what: str) -> float:
    """A number from 0 to 1."""
    if not 0 <= number(value, what) <= 1:
        raise ValueError(f"{what} must lie between 0 and 1, not {value}.")
    return float(value)


def integer(value: Any, what: str, least: int) -> int:
    """A whole number of at least ``least``."""
    if not is_number(value) or not float(value).is_integer():
        raise TypeError(f"{what} must be a whole number, not {value!r}.")
    if value < least:
        raise ValueError(f"{what} must be at least {least}, not {value}.")
    return int(value)


def flag(value: Any, what: str) -> bool:
    """True or False, and nothing that merely acts like them."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{what} must be True or False, not {value!r}.")
    return bool(value)


def array(values: Any, what: str) -> Array:
    """A fresh array of finite numbers."""
    try:
        raw = np.asarray(list(values) if isinstance(values, set | frozenset) else values)
        if raw.dtype.kind not in "iufbO":
            raise TypeError
        result = np.array(raw, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{what} must hold numbers only, in rows of equal length; got {values!r:.80}.") from None
    if not np.isfinite(result).all():
        raise ValueError(f"{what} holds {result[~np.isfinite(result)].flat[0]}; give finite numbers only.")
    return result


def interval(value: Any, what: str, otherwise: str = "") -> tuple[float, float]:
    """A pair (low, high) with low <= high. ``otherwise`` names the other forms that the caller takes."""
    if isinstance(value, str | Mapping | set) or not hasattr(value, "__len__") or is_number(value):
        raise TypeError(f"{what} must be a pair (low, high){otherwise}; got {value!r:.80}.")
    ends = array(value, what)
    if ends.shape != (2,):
        raise ValueError(f"{what} must be a pair (low, high){otherwise}; got {ends.size} numbers.")
    low, high = ends
    if low > high:
        raise ValueError(f"{what} is reversed: ({low:g}, {high:g}). Write ({high:g}, {low:g}).")
    return float(low), float(high)


def probabilities(values: Any, count: int, what: str) -> Array:
    """``count`` non-negative numbers that sum to 1, up to the rounding of a printed table."""
    result = array(values, what)
    if result.shape != (count,):
        raise ValueError(f"{what} must hold {count} numbers, one for each entry; got {result.size}.")
    if (result < 0).any():
        raise ValueError(f"{what} holds {result.min():g}; none may be negative.")
    if abs(result.sum() - 1) > 0.0201:
        raise ValueError(f"{what} must sum to 1, not {result.sum():g}. Divide them by their sum.")
    return result / result.sum()


def covariance_root(values: Any, size: int, what: str) -> Array:
    """The lower Cholesky factor of a symmetric, positive definite matrix."""
    matrix = np.atleast_2d(array(values, what))
    if matrix.shape != (size, size):
        raise ValueError(f"{what} must be a {size} by {size} matrix; got shape {matrix.shape}.")
    spread = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(spread, spread)).any():
        raise ValueError(f"{what} must be symmetric.")
    try:
        return np.linalg.cholesky((matrix + matrix.T) / 2)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{what} must be positive definite: every variance above 0, and no perfect correlation."
        ) from None


def is_named(value: object) -> bool:
    """Whether ``value`` holds its entries by name, as a dict, a Series or a DataFrame does."""
    return hasattr(value, "keys") and hasattr(value, "__getitem__")


def named(value: Any, what: str, example: str) -> dict[str, Any]:
    """A plain dict from anything that holds entries by name."""
    if not is_named(value):
        raise TypeError(f"{what} must give its values by name, as in {example}; got {value!r:.80}.")
    keys = list(value.keys())
    return {name: value[key] for name, key in zip(names(keys, what), keys, strict=True)}


def columns(table: Any, what: str) -> tuple[tuple[str, ...], Array]:
    """The names and the (row, column) values of a mapping of columns or a DataFrame."""
    data = named(table, what, '{"x": [1, 2, 3]}')
    values = [np.atleast_1d(array(column, f"{what}[{name!r}]")) for name, column in data.items()]
    if not values or any(v.ndim != 1 or len(v) != len(values[0]) or not len(v) for v in values):
        shapes = ", ".join(f"{name}: {v.shape}" for name, v in zip(data, values, strict=True))
        raise ValueError(f"{what} must hold columns of one length, at least 1; got {shapes or 'none'}.")
    return tuple(data), np.column_stack(values)


def coded_columns(table: Any, what: str) -> tuple[tuple[str, ...], Array, Categories]:
    """As `columns`, where a column may hold names: they are numbered from 0 in order of appearance."""
    data, categories = named(table, what, '{"x": [1, 2, 3]}'), {}
    for name, column in data.items():
        if is_text(column):
            categories[name] = {str(level): float(code) for code, level in enumerate(dict.fromkeys(column))}
            data[name] = [categories[name][level] for level in column]
    return (*columns(data, what), categories)


def is_text(column: Any) -> bool:
    """Whether ``column`` is a sequence of names."""
    if isinstance(column, str) or is_number(column) or not hasattr(column, "__len__"):
        return False
    return len(column) > 0 and all(isinstance(entry, str) for entry in column)


def is_table(value: Any) -> bool:
    """Whether ``value`` holds columns by name. A Series is one column, though it has keys."""
    return is_named(value) and getattr(value, "ndim", 2) == 2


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


def aligned(values: Any, labels: Sequence[Any], what: str) -> Any:
    """A labelled Series or square DataFrame as an array in the order of ``labels``; anything else as it is."""
    if not hasattr(values, "loc"):
        return values
    labels, axes = list(labels), [list(axis) for axis in values.axes]
    if len(axes) == 2 and axes[0] == list(range(len(axes[1]))):  # unlabelled rows follow the columns
        axes[0] = axes[1]
    for number, axis in enumerate(axes):
        if len(axis) == len(labels) and all(label in axis and labels.count(label) == 1 for label in labels):
            values = values.take([axis.index(label) for label in labels], axis=number)
        elif axis not in (labels, list(range(len(axis)))):
            raise ValueError(
                f"{what} is labelled {axis!r:.80}, but must match {labels!r:.80}. Relabel it, or give a plain list."
            )
    return values.to_numpy()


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
