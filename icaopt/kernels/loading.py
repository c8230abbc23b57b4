"""Loads the compiled loops when they are first needed, since numba takes most of a second to start."""

from functools import cache
from typing import Any

from icaopt.runtime.imports import heavy

# The NumPy functions that a tape can hold, in the order of their codes.
OPERATIONS = (
    *("multiply", "divide", "add", "subtract", "exp", "sqrt", "maximum", "minimum"),
    *("heaviside", "log", "log1p", "expm1", "sin", "cos", "power", "ndtr", "floor"),
)


@cache
def loops() -> Any:
    return heavy("icaopt.kernels.compiled")
