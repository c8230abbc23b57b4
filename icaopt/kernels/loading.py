"""Loads the compiled loops when they are first needed, since numba takes most of a second to start."""

from functools import cache
from typing import Any

from icaopt.runtime.imports import heavy

# What a tape can hold, in the order of their codes: NumPy's functions of these names, and some for equations alone.
NUMPY_OPERATIONS = (
    *("multiply", "divide", "add", "subtract", "exp", "sqrt", "maximum", "minimum"),
    *("heaviside", "log", "log1p", "expm1", "sin", "cos", "power", "ndtr", "floor"),
)
OPERATIONS = (
    *NUMPY_OPERATIONS,
    *("gated", "asin", "acos", "atan", "gamma function", "log gamma", "polygamma", "quantile", "lambert"),
)


@cache
def loops() -> Any:
    return heavy("icaopt.kernels.compiled")


@cache
def loops_of(module: str) -> Any:
    """Those for one kind of problem, such as differential equations, which are compiled only when they are needed."""
    return heavy(f"icaopt.kernels.compiled.{module}")
