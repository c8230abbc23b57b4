"""What a certificate states, as plain data that can be printed and saved without the model."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from icaopt.design import Design
from icaopt.solvers.improve import why_no_bound
from icaopt.solvers.verdict import Verdict

if TYPE_CHECKING:
    from icaopt.problem import Problem


class Findings(NamedTuple):
    design: Design
    value: float
    value_error: float
    elb: float | None
    max_sensitivity: float | None
    peak: list[float] | None
    worst_cases: list[dict[str, float]] | None
    measure: list[float] | None
    worst_efficiency: float | None
    approach: str  # such as "Bayesian"
    criterion: str  # such as "D"
    meaning: str  # of the value, such as "prior mean of -log det M"
    no_bound: str | None  # why there is none

    @classmethod
    def of(cls, problem: Problem, verdict: Verdict) -> Findings:
        design, objective, (value, error), elb, bound, _ = verdict
        experiment, scale = objective.experiment, objective.scale
        highest, peak, cases, measure, efficiency = None if bound is None else np.inf, None, None, None, None
        if bound is not None and bound.majorant is not None:
            highest = objective.mass(design, bound.value) * max(float(bound.peaks.values[0]) - 1, 0.0)
            peak = bound.peaks.points[0].tolist()
        if objective.nodes.probs is None:
            values = objective.node_values(design)
            shares = (
                bound.measure if bound is not None and bound.measure.any() else np.eye(len(values))[values.argmax()]
            )
            points, shares = problem._task.scenarios.worst_cases(objective.nodes.theta.T, values, shares)
            cases, measure = (
                [dict(zip(problem.model.parameters, row, strict=True)) for row in points.tolist()],
                shares.tolist(),
            )
        if objective.nodes.optima is not None:
            efficiency = float(1 / scale.stretch(scale.relative(1.0, 1.0), np.float64(value), 1.0))
        meaning = f"{problem.uncertainty._combined} {problem.criterion._formula}".strip()
        meaning += ", per unit of cost" * (experiment.cost is not None) + ", for all runs together" * (
            experiment.past is not None
        )
        labels = problem.uncertainty._title, problem.criterion._label, meaning, why_no_bound(objective)
        return cls(problem._task.publish(design), value, error, elb, highest, peak, cases, measure, efficiency, *labels)

    @property
    def kind(self) -> str:
        """Such as "Bayesian D-optimality"."""
        return self.title.replace("Locally", "Local").replace("optimal design", "optimality")

    @property
    def title(self) -> str:
        """Such as "Bayesian D-optimal design"."""
        return f"{self.approach} {self.criterion}{'-' if len(self.criterion) < 3 else ' '}optimal design"
