"""How precise the estimates will be."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.compiling.compiled import CompiledProblem
from icaopt.information.model import UNIT_VARIANCE
from icaopt.outputs import tables
from icaopt.planning import estimates

MOST_ROWS_WITH_CORRELATIONS = 6


@dataclass(frozen=True, repr=False, eq=False)
class Precision:
    """The expected precision of the estimates, from `Problem.precision`.

    Attributes
    ----------
    n : int
        Observations, or subjects if each gives a list of samples.
    standard_errors : dict
        By parameter or formula. With a prior or a set it is the root of the mean variance, and with a box the worst
        case of each. It is infinite if the design cannot estimate it, or if a prior's tail makes that mean infinite.
    correlation : ndarray
        In the same order: of the mean covariance, or at the centre of a box. A large table is printed without it.
    values : dict
        What is estimated: its value at the guess, its mean over a prior or a set, or its value at the centre of a box.
        NaN if theta was left out, or if no mean over the prior could be found.
    relative_standard_errors : dict
        100 times the standard error over the absolute value, so in per cent. It is infinite for a value of 0.

    Examples
    --------
    >>> from icaopt import Design, Local, Model, Problem
    >>> problem = Problem(Model("a + b*x", "x"), {"x": (0, 1)}, Local({"a": 10, "b": 2}))
    >>> print(problem.precision(Design([0, 1]), n=8))
    n = 8, sigma = 1  value  standard error  RSE (%)  correlation
                   a     10             0.5      5.0         1.00  -0.71
                   b      2          0.7071     35.4        -0.71   1.00
    """

    n: int
    standard_errors: dict[str, float]
    correlation: Array
    _sigma: float | None = None  # if the response has one
    _remarks: tuple[str, ...] = ()
    values: dict[str, float] = field(default_factory=dict, kw_only=True)
    _title_of_values: str = field(default="value", kw_only=True)
    _counts_subjects: bool = field(default=False, kw_only=True)

    @property
    def relative_standard_errors(self) -> dict[str, float]:
        """In per cent, by parameter or formula.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> problem = Problem(Model("a + b*x", "x"), {"x": (0, 1)}, Local({"a": 10, "b": 2}))
        >>> round(problem.precision(Design([0, 1]), n=8).relative_standard_errors["a"], 6)
        5.0
        """
        sizes = {label: abs(self.values.get(label, math.nan)) for label in self.standard_errors}
        return {label: 100 * self.standard_errors[label] / size if size else math.inf for label, size in sizes.items()}

    def _table(self) -> tables.Table:
        size = inputs.counted(self.n, "subject") if self._counts_subjects else str(self.n)
        sigma = "" if self._sigma is None else f", sigma = {self._sigma:g}"
        table = [[f"n = {size}{sigma}"], *([label] for label in self.standard_errors)]
        values = [self.values.get(label, math.nan) for label in self.standard_errors]
        errors = [f"{error:.4g}" for error in self.standard_errors.values()]
        if np.isnan(values).all():
            table = tables.joined(table, "standard error", errors)
        else:
            table = tables.joined(table, self._title_of_values, ["" if np.isnan(v) else f"{v:.4g}" for v in values])
            table = tables.joined(table, "standard error", errors)
            shown = zip(self.relative_standard_errors.values(), values, strict=True)
            table = tables.joined(table, "RSE (%)", [_per_cent(rse) if abs(value) > 0 else "" for rse, value in shown])
        return self._with_correlations(table)

    def _with_correlations(self, table: tables.Table) -> tables.Table:
        """Unless there are none, or they make it too large to read."""
        if np.isnan(self.correlation).all():
            return table
        wider = table
        for place, column in enumerate(np.transpose(self.correlation).round(2) + 0):  # adding 0 turns −0 into 0
            cells = ["" if np.isnan(value) else f"{value:.2f}" for value in column]
            wider = tables.joined(wider, "" if place else "correlation", cells)
        has_few_rows = len(self.standard_errors) <= MOST_ROWS_WITH_CORRELATIONS
        return wider if has_few_rows and len(tables.as_text(wider).splitlines()[0]) <= tables.PRINTED_WIDTH else table

    def __repr__(self) -> str:
        lines = [line.rstrip() for line in tables.as_text(self._table()).splitlines()]
        return "\n".join([*lines, *(textwrap.fill(remark, tables.PRINTED_WIDTH) for remark in self._remarks)])

    def _repr_html_(self) -> str:
        return tables.as_html(self._table()) + "".join(f"<p>{tables.escape(remark)}</p>" for remark in self._remarks)


def _per_cent(value: float) -> str:
    """To one decimal, or to two digits where that would show fewer or very many."""
    return f"{value:.1f}" if 1 <= value < 1e5 else f"{value:.2g}"


def precision(compiled: CompiledProblem, design: Any, n: int | None, of: Any, sigma: float) -> Precision:
    design = compiled.as_design(design)
    n = estimates.checked_n(compiled, design, n)
    labels = compiled.parameters.names if of is None else inputs.names([of] if isinstance(of, str) else of, "of")
    variances = {label: estimates.variance(compiled, design, label, sigma)(n) for label in labels}
    errors = {label: math.sqrt(variance.value) for label, variance in variances.items()}
    estimable = [label for label in labels if np.isfinite(errors[label])]
    correlation = np.full((len(labels), len(labels)), np.nan)
    if estimable:
        places = [labels.index(label) for label in estimable]
        correlation[np.ix_(places, places)] = estimates.Covariance(compiled, design, estimable, sigma).correlation(n)

    remarks = [f"For {label}, {remark}." for label, variance in variances.items() for remark in variance.remarks]
    if at_fault := [label for label in labels if label not in estimable and not variances[label].remarks]:
        where = "" if estimates.title_of_values(compiled) == "value" else " at some of the parameter values"
        remarks.append(f"The information is singular{where}: this design cannot estimate {', '.join(at_fault)}.")
    existing = compiled.statement.existing
    if estimates.counts_subjects(compiled) and existing.groups is not None:
        past = inputs.counted(existing.groups.weights.sum(), "past subject")
        remarks.append(f"The information of {past} is included.")
    if UNIT_VARIANCE in compiled.readings:
        remarks.append("The model has no variance=, so each sample's error is taken to have the variance 1.")
    if (caveat := compiled.evaluator.model.caveat) is not None:
        remarks.append(f"The information is {caveat}.")
    return Precision(
        n,
        errors,
        correlation,
        sigma if estimates.has_sigma(compiled) else None,
        tuple(remarks),
        values={label: estimates.value(compiled, label) for label in labels},
        _title_of_values=estimates.title_of_values(compiled),
        _counts_subjects=estimates.counts_subjects(compiled),
    )
