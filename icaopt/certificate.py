"""The proof of how near a design is to the optimum."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from icaopt import inputs, report
from icaopt.design import Design, recoded
from icaopt.findings import Findings
from icaopt.inputs import Array, quiet
from icaopt.solvers.bound import Bound, Majorant
from icaopt.solvers.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from icaopt.problem import Problem


class Certificate(report.Displayed):
    """A design's value, its sensitivity function, and the bound on its efficiency that follows.

    The sensitivity at x is the rate at which the value would fall if observations were moved to x. By the
    equivalence theorem a design is optimal if and only if it is nowhere above zero.

    Attributes
    ----------
    design : Design
    value : float
    value_error : float
        The estimated error of cubature in ``value``; 0 where there is no integral.
    elb : float or None
        A lower bound on the efficiency against all designs on the space; None where no theorem gives one.
    max_sensitivity : float or None
        The sensitivity's highest value over the space.
    peak : ndarray or None
        Where it has that value.
    worst_cases : list of dict, or None
        For minimax, the parameter values that the bound rests on, the very worst first.
    measure : ndarray or None
        The weight of each of ``worst_cases`` in the sensitivity function.

    Examples
    --------
    >>> from icaopt import Design, Local, Model, Problem
    >>> problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}))
    >>> certificate = problem.verify(Design([-0.5, 0.5]))
    >>> round(certificate.max_sensitivity, 6), certificate.sensitivity([0, 0.5]).round(6) + 0
    (3.0, array([-1.,  0.]))
    """

    def __init__(self, findings: Findings, problem: Problem | str, verdict: Verdict | None = None) -> None:
        """``problem`` may be the reason why it is missing. A missing ``verdict`` is made when needed."""
        self._findings, self._stated, self._judged = findings, problem, verdict
        self.design: Design = findings.design
        self.value, self.value_error, self.elb = findings.value, findings.value_error, findings.elb
        self.max_sensitivity, self.worst_cases = findings.max_sensitivity, findings.worst_cases
        self.peak: Array | None = None if findings.peak is None else np.array(findings.peak)
        self.measure: Array | None = None if findings.measure is None else np.array(findings.measure)

    @classmethod
    def _of(cls, problem: Problem, verdict: Verdict) -> Certificate:
        return cls(Findings.of(problem, verdict), problem, verdict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate, (self._findings, self._stated)

    @property
    def _problem(self) -> Problem:
        if isinstance(self._stated, str):
            raise ValueError(self._stated)
        return self._stated

    @property
    def _verdict(self) -> Verdict:
        if self._judged is None:
            self._judged = self._problem.verify(self.design)._verdict
        return self._judged

    @cached_property
    def _mass(self) -> float:
        """The sensitivity's unit: p for the D-criterion, and the value itself for a variance."""
        return self._verdict.objective.mass(self._verdict.design, self._function()[0].value)

    def _function(self) -> tuple[Bound, Majorant]:
        bound = self._verdict.bound
        if bound is None:
            raise ValueError(
                "This model's information is not linear in the weights, so there is no sensitivity function."
            )
        if bound.majorant is None:
            raise ValueError(
                "This design cannot estimate what the criterion asks for, so it has no sensitivity function."
            )
        return bound, bound.majorant

    @quiet
    def sensitivity(self, points: Any) -> Array:
        """The sensitivity at points given as for `Design`: values, rows or columns by name.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}))
        >>> problem.verify(Design([-1, 1])).sensitivity({"x": [0, 0.5]}).round(6)
        array([-1.  , -0.75])
        """
        names = self._problem.model.predictors
        if inputs.is_table(points):
            given, points, categories = inputs.coded_columns(points, "points")
            points = points[:, inputs.order(given, names, "points", "predictor")]
            points = recoded(points, names, categories, self._problem.space._categories, "points")
        rows = inputs.array(points, "points")
        if rows.ndim > 2 or ((len(names) > 1 or rows.ndim == 2) and rows.shape[-1:] != (len(names),)):
            raise ValueError(f"points needs one value for each of {', '.join(names)} in a row; got shape {rows.shape}.")
        majorant = self._function()[1]
        return self._mass * (majorant(rows.reshape(-1, len(names))) - 1)

    def plot(self, kind: str = "sensitivity", *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the sensitivity function, or another view of the design; see `Result.plot`.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}))
        >>> problem.verify(Design([-1, 0, 1])).plot().get_xlabel()
        'x'
        """
        from icaopt import plotting

        return plotting.draw(kind, self, None, ax, options)

    def _report(self) -> report.Report:
        return report.of_certificate(self._findings)
