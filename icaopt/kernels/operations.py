"""The codes of a program's steps, and the layout of a Taylor form. They are NumPy's integers, since numba would
compile a function anew for each plain one that it is given."""

import numpy as np

from icaopt.kernels.monomials import HIGHEST_ORDER, MOST_AXES

# Most are named as NumPy's functions are. The kernels tell the four groups by their order.
NAMES = (
    *("add", "subtract", "multiply", "divide"),
    *("exp", "expm1", "log", "log1p", "reciprocal", "sqrt", "power"),  # each derivative keeps its sign
    *("sin", "cos", "expit", "ndtr", "arctan", "arcsin", "arccos", "polygamma", "quantile", "lambert"),
    *("maximum", "heaviside", "floor"),  # these switch
)
ADD, SUBTRACT, MULTIPLY, DIVIDE = np.arange(4)
EXP, EXPM1, LOG, LOG1P, RECIPROCAL, SQRT, POWER = np.arange(4, 11)
SIN, COS, EXPIT, NDTR, ARCTAN, ARCSIN, ARCCOS, POLYGAMMA, QUANTILE, LAMBERT = np.arange(11, 21)
MAXIMUM, HEAVISIDE, FLOOR = np.arange(21, len(NAMES))

# The entries of a Taylor form: a plain interval, the radius, the degree, the sum of the coefficients' sizes for each
# degree, each axis's part in the radius, and the coefficients in the order of `Monomials`.
LOW, HIGH, RADIUS, DEGREE, NORMS = range(5)
BLAME = NORMS + HIGHEST_ORDER + 1
COEFFICIENTS = BLAME + MOST_AXES

SCRATCH = 3  # the first registers are the kernel's own
