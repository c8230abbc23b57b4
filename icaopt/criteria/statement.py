"""A criterion written out as plain data, for a proof to calculate with in intervals.

Every built-in criterion is a weighted sum, on the scale of log efficiency, of summaries of a covariance C = KᵀM⁻K.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from icaopt.arrays import Array
from icaopt.formulas.formula import Formula
from icaopt.information.evaluator import InformationEvaluator

# det C, tr C, the product of its diagonal, its largest eigenvalue, and the largest tr C over a region.
SummaryName = Literal["determinant", "trace", "diagonal", "eigenvalue", "maximum"]


class Column(NamedTuple):
    """One of K: ``multiple`` times the gradient of a formula in the parameters, or times fixed coefficients."""

    source: Formula | tuple[float, ...]
    multiple: float = 1.0

    def at(self, theta: Sequence[Any]) -> list[Any]:
        entries = self.source(*theta).slopes if isinstance(self.source, Formula) else self.source
        return [entry * self.multiple for entry in entries]


class Region(NamedTuple):
    """Where the mean is predicted. K holds its gradients there."""

    evaluator: InformationEvaluator  # on that domain
    relative: bool
    mean_root: Callable[[Array], Array] | None = None  # for a mean over it: nodes -> K, by a quadrature rule


class Part(NamedTuple):
    """K is given by one of the last three fields. With none of them it is the identity."""

    summary: SummaryName
    weight: float = 1.0
    columns: tuple[Column, ...] | None = None
    region: Region | None = None
    average: int | None = None  # the column of M that holds a mean probability, which K picks out


def fixed_columns(matrix: Array) -> tuple[Column, ...]:
    return tuple(Column(tuple(column)) for column in matrix.T.tolist())
