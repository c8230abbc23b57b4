"""Removable singularities: the rows of a model at points where its formula is 0/0 or 0·∞.

Dose zero in a Hill model is such a point, and is usually a support point too. The limit is found numerically, by
approaching the point from inside the domain in ever smaller steps and taking the rows where they change least.
"""

from collections.abc import Callable

import numpy as np

from icaopt.arrays import HUGE, TINY, Array, Mask
from icaopt.domains import Domain
from icaopt.tolerances import validity

RowFunction = Callable[[Array, Array], Array]  # x and theta, stacked -> (column, rank, ...)

DISTANCES = 10.0 ** -np.array([*range(3, 13), 14, 17, 20, 25, 35, 50, 75, 110, 160, 240])  # in feature lengths
ROUNDING_TAKES_OVER = 10  # once the change grows by this factor over its least so far
LONGEST_DOT_PRODUCT = 5000  # for a longer one, BLAS may start threads


def all_defined(rows: Array) -> bool:
    flat = rows.reshape(-1)
    sum_of_squares = flat.dot(flat) if len(flat) < LONGEST_DOT_PRODUCT else np.einsum("i,i->", flat, flat)
    return sum_of_squares < HUGE**2


def is_defined(rows: Array) -> Mask:
    """From (column, rank, ...) to (...)."""
    return (np.abs(rows) < HUGE).all(axis=(0, 1))


def limits(function: RowFunction, domain: Domain, x: Array, theta: Array) -> Array:
    """The rows that ``function`` settles on as each x, (predictor, point), is approached; NaN if there are none."""
    lengths = np.where(domain.continuous, domain.length_scale(x.T), domain.upper - domain.lower)
    inward = np.where(domain.upper > x.T, lengths, -lengths).T
    near = x[..., None] + inward[..., None] * DISTANCES
    rows = function(near, theta[..., None])  # (column, rank, point, distance)
    rows[:, :, ~is_defined(rows)] = np.nan
    size = np.abs(rows[..., :1]).max(axis=1, keepdims=True) + TINY
    change = np.nan_to_num((np.abs(np.diff(rows)) / size).max(axis=(0, 1)), nan=np.inf)  # (point, step)

    # Closer in, rounding can make the rows jump and then stand still at a wrong value.
    has_grown = change > ROUNDING_TAKES_OVER * np.minimum.accumulate(change, axis=1)
    change[np.maximum.accumulate(has_grown, axis=1)] = np.inf
    # They also stand still once the steps are lost in the rounding of x.
    x_stands_still = (near[..., 1:] == near[..., :-1]).all(axis=0)
    change[x_stands_still & (np.arange(change.shape[1]) > 0)] = np.inf

    calmest = rows[:, :, np.arange(x.shape[1]), change.argmin(axis=1) + 1]
    return np.where(change.min(axis=1) < validity.SETTLED_LIMIT, calmest, np.nan)
