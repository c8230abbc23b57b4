"""The quantile functions of a SciPy distribution: its own where they can be trusted, and else by bisection.

SciPy finds some quantiles by a root search that can fail without a word. For a mixture with values near 10⁸, nearly
every quantile comes out as the mean.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.tolerances import validity

MAGNITUDE_BITS = np.iinfo(np.int64).max
HALVINGS = 64  # one for each bit of a float

Function = Callable[[Any], Any]


class Quantiles(NamedTuple):
    from_below: Function  # at a probability of lying below
    from_above: Function | None  # at one of lying above, which keeps its digits in the upper tail


def quantiles_of(law: Any) -> Quantiles:
    if is_new_style_continuous(law):
        below, above = partial(_checked, law, law.icdf, law.cdf, 1), partial(_checked, law, law.iccdf, law.ccdf, -1)
        return Quantiles(below, above)
    return Quantiles(getattr(law, "ppf", None) or law.icdf, getattr(law, "isf", None) or getattr(law, "iccdf", None))


def is_new_style_continuous(law: Any) -> bool:
    return any(kind.__name__ in ("ContinuousDistribution", "Mixture") for kind in type(law).__mro__)


def _checked(law: Any, quantile: Function, chance: Function, sign: int, wanted: Any) -> Array:
    """``chance`` is the inverse of ``quantile``; it rises with the value if ``sign`` is 1, and else falls."""
    values = np.array(quantile(wanted), float)
    if np.size(law.support()[0]) != 1 or np.isnan(law.support()[0]):  # no single valid law; it is refused elsewhere
        return values
    is_in_a_gap = type(law).__name__ == "Mixture" and law.pdf(values) == 0
    is_wrong = is_in_a_gap | ~(np.abs(chance(values) - wanted) <= validity.QUANTILE_SLACK)
    if is_wrong.any():
        missed = np.broadcast_to(wanted, values.shape)[is_wrong]
        values[is_wrong] = _least_value(lambda x: sign * (chance(x) - missed) >= 0, law.support(), missed.shape)
    return values


def _least_value(holds: Callable[[Array], Mask], support: tuple[float, float], shape: tuple[int, ...]) -> Array:
    """The least float from which a condition holds. Floats are halved by their rank, so their scale does not matter."""
    low, high = (_mirrored(np.full(shape, end, float).view(np.int64)) for end in support)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # far out, some laws overflow
        for _ in range(HALVINGS):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)  # their sum could overflow
            is_beyond = holds(_mirrored(middle).view(float))
            low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
    return _mirrored(high).view(float)


def _mirrored(bits: Index) -> Index:
    """From the bits of floats to their ranks, or back: among negative floats, the bits rise as the value falls."""
    return np.where(bits < 0, bits ^ MAGNITUDE_BITS, bits)
