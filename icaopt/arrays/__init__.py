"""The array types of the package, and the guards that keep arithmetic on them finite."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of float64, unless a comment says otherwise
Index = NDArray[np.intp]
Mask = Any  # an array of bool; NumPy types the result of a reduction as perhaps a scalar
_Function = TypeVar("_Function", bound=Callable[..., Any])

TINY = 1e-300  # added to a divisor, so that 0/0 gives 0; it changes no number above 1e-284
HUGE = 1e100  # a number beyond this counts as infinite; its square still fits into a float


def quiet(function: _Function) -> _Function:
    """For the public entry points: overflow and 0/0 are expected inside, and are handled where they matter."""
    return np.errstate(all="ignore")(function)
