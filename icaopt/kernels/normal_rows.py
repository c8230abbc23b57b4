"""The information of a normal vector whose covariance has parameters; `compiled.normal_rows` has the formulas."""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.kernels.loading import loops_of

NONE = -1  # in place of an index


class VarianceParameter(NamedTuple):
    """A parameter on which V depends, and where its slopes are."""

    column: int  # of M
    variance_slope: int  # the term that is ∂ log(variance)/∂a
    effect_slopes: int  # the first of the terms that are the columns of ∂L/∂a
    correlation_slope: int  # its place among those of the correlation


class WithSlopes(NamedTuple):
    matrix: Array  # (row, column, node or run)
    slopes: Array  # (parameter, row, column, node or run)


UNCORRELATED = WithSlopes(np.empty((0, 0, 0)), np.empty((0, 0, 0, 0)))


def load() -> None:
    loops_of("normal_rows")


def normal_rows(
    terms: Array,
    of_mean: Index,
    of_variance: Index,
    covariance: WithSlopes,
    correlation: WithSlopes,
    nugget: float,
    columns: int,
) -> Array:
    """(column, row, run), from terms (term, sample, run). ``of_variance`` has a `VarianceParameter` in each row."""
    rows = np.zeros((columns, len(of_mean) + len(of_variance), terms.shape[2]))
    matrices = map(np.ascontiguousarray, (*covariance, *correlation))
    loops_of("normal_rows").normal_rows(np.ascontiguousarray(terms), of_mean, of_variance, *matrices, nugget, rows)
    return rows
