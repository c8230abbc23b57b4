"""The proof of how near a design is to the optimum."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from icaopt import inputs, report
from icaopt.design import Design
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

    def __init__(self, problem: Problem, verdict: Verdict) -> None:
        self._problem, self._verdict = problem, verdict
        self.design: Design = problem._task.publish(verdict.design)
        self.value: float = verdict.estimate.value
        self.value_error: float = verdict.estimate.error
        self.elb: float | None = verdict.elb
        self.max_sensitivity: float | None = None
        self.peak: Array | None = None
        if verdict.bound is not None:
            self.max_sensitivity = np.inf
            if verdict.bound.majorant is not None:
                self._mass = verdict.objective.mass(verdict.design, verdict.bound.value)
                self.max_sensitivity = self._mass * max(float(verdict.bound.peaks.values[0]) - 1, 0.0)
                self.peak = verdict.bound.peaks.points[0].copy()

    @property
    def worst_cases(self) -> list[dict[str, float]] | None:
        names = self._problem.model.parameters
        return self._worst and [dict(zip(names, row, strict=True)) for row in self._worst[0].tolist()]

    @property
    def measure(self) -> Array | None:
        return None if self._worst is None else self._worst[1].copy()

    @cached_property
    @quiet
    def _worst(self) -> tuple[Array, Array] | None:
        design, objective, _, _, bound, _ = self._verdict
        if objective.nodes.probs is not None:
            return None
        values = objective.node_values(design)
        measure = np.eye(len(values))[values.argmax()] if bound is None or not bound.measure.any() else bound.measure
        return self._problem._task.scenarios.worst_cases(objective.nodes.theta.T, values, measure)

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
        if inputs.is_named(points) and getattr(points, "ndim", 2) == 2:
            given, points = inputs.columns(points, "points")
            points = points[:, inputs.order(given, names, "points", "predictor")]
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
        return report.of_certificate(self)
