"""Single numbers, ranges, vectors and matrices."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from icaopt.arrays import Array

PRINTED_SUM_SLACK = 0.0201  # by how much shares that were rounded for a table may miss a sum of 1
SYMMETRY_SLACK = 1e-6  # on the scale of a correlation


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


def time_limit(value: Any) -> float | None:
    """``max_time``."""
    if value is not None and value != np.inf and number(value, "max_time") < 0:
        raise ValueError(f"max_time must be a number of seconds, 0 or more; got {value}.")
    return None if value is None else float(value)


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
    if abs(result.sum() - 1) > PRINTED_SUM_SLACK:
        raise ValueError(f"{what} must sum to 1, not {result.sum():g}. Divide them by their sum.")
    return result / result.sum()


def covariance_root(values: Any, size: int, what: str) -> Array:
    """The lower Cholesky factor of a symmetric, positive definite matrix."""
    matrix = np.atleast_2d(array(values, what))
    if matrix.shape != (size, size):
        raise ValueError(f"{what} must be a {size} by {size} matrix; got shape {matrix.shape}.")
    spread = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > SYMMETRY_SLACK * np.outer(spread, spread)).any():
        raise ValueError(f"{what} must be symmetric.")
    try:
        return np.linalg.cholesky((matrix + matrix.T) / 2)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{what} must be positive definite: every variance above 0, and no perfect correlation."
        ) from None
