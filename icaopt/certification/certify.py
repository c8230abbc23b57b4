"""The last word on a design: its true value, and its bound with every known error deducted."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.bound import NodeBound, bound_on_nodes
from icaopt.certification.cuts import TangentCandidate
from icaopt.certification.error_budget import ErrorBudget
from icaopt.certification.maximizers import SensitivityMaximizer
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Estimate, NodeRefiner, NormalizedSensitivity, Objective
from icaopt.runtime.deadline import NO_DEADLINE, Deadline
from icaopt.tolerances import validity
from icaopt.tolerances.accuracy import Accuracy

logger = logging.getLogger(__name__)

VERIFY_TOLERANCE = 1e-5  # the loss of efficiency that the nodes may hide, unless a search says; it is charged anyway
HIGHEST_TARGET = 1 - 1e-10  # rounding keeps every bound below 1, so a target of 1 means this


class Proof(NamedTuple):
    """What has come of trying for one."""

    was_tried: bool = False
    parts: tuple[str, ...] = ()  # of the bound, that are proved
    remark: str | None = None  # why another is not, or what the proof had to assume
    witness: Any = None  # the numbers that it took as given
    searched: "Certification | None" = None  # what it started from
    was_insisted_on: bool = False  # to the end


@dataclass(frozen=True, eq=False)
class Certification:
    design: DesignMeasure
    objective: Objective  # on the certificate's own nodes
    estimate: Estimate  # of the design's true value
    elb: float | None  # the efficiency's lower bound; None where no theorem gives one
    bound: NodeBound | None  # None where there is no sensitivity function
    errors: ErrorBudget
    proof: Proof = Proof()  # noqa: RUF009 (it is immutable)

    @property
    def value(self) -> float:
        return self.estimate.value

    def meets(self, target: float) -> bool:
        return self.elb is not None and self.elb >= min(target, HIGHEST_TARGET)

    def limited_by_nodes(self, target: float) -> bool:
        """Whether the design meets the target on its nodes, and only their errors keep the bound short."""
        return self.bound is not None and (1 + self.bound.gap) * target <= 1 and not self.meets(target)

    # ---- The sensitivity as users see it: c(x) = m·(h(x) − 1), which is 0 at the support of an optimal design

    @cached_property
    def trace_gm(self) -> float:
        """m, the unit of c: p for the D-criterion, and the value itself for a variance."""
        return self.objective.trace_gm(self.design, self.objective.value(self.design))

    @property
    def peaks(self) -> Array:
        """The local maxima, (peak, d), highest first; none if there is no sensitivity."""
        return self.design.points[:0] if self.bound is None else self.bound.peaks.points

    @property
    def max_sensitivity(self) -> float | None:
        if self.bound is None:
            return None
        if self.bound.sensitivity is None:
            return np.inf
        return self.trace_gm * max(float(self.bound.peaks.values[0]) - 1, 0.0)

    def sensitivity(self, points: Array) -> Array:
        heights = self.normalized_sensitivity()(points)
        return self.trace_gm * (heights - 1)

    def normalized_sensitivity(self) -> NormalizedSensitivity:
        """h; an error that says why, if there is none."""
        if self.bound is None:
            raise ValueError(
                "This model's information is not linear in the weights, so there is no sensitivity function."
            )
        if self.bound.sensitivity is None:
            raise ValueError(
                "This design cannot estimate what the criterion asks for, so it has no sensitivity function."
            )
        return self.bound.sensitivity


def certify(
    refiner: NodeRefiner,
    objective: Objective,
    design: DesignMeasure,
    tolerance: float = VERIFY_TOLERANCE,
    *,
    candidates: Sequence[TangentCandidate] = (),
    known_bound: NodeBound | None = None,
    deadline: Deadline = NO_DEADLINE,
    maximizer: SensitivityMaximizer | None = None,
) -> Certification:
    """Certify a design, starting from the nodes of ``objective``.

    A search can pass on the ``candidates`` for tangents that it has met, and a ``known_bound``: one that it has
    taken for this design on these nodes, at the accuracy of a certificate.
    """
    objective, nodes_changed = refiner.refine(objective, design, tolerance, Accuracy.CERTIFY)
    estimate = refiner.estimate(objective, design)
    if not objective.traits.additive:
        return Certification(design, objective, estimate, None, None, ErrorBudget())

    if known_bound is None or nodes_changed:
        bound = bound_on_nodes(objective, design, candidates, Accuracy.CERTIFY, deadline=deadline, maximizer=maximizer)
    else:
        bound = known_bound

    elb: float | None = 0.0
    errors = ErrorBudget()
    if np.isfinite(estimate.value) and np.isfinite(bound.gap):
        errors = _error_budget(refiner, objective, design, bound, estimate)
        elb = errors.efficiency_bound(bound.max_height)
        estimate = _with_errors_of_the_criterion(estimate, objective, design, errors)
    if why_no_bound(objective):
        elb = None
    logger.debug(
        "certified %d points on %d nodes: value %.10g, max h = %.12g, bound %s, %s",
        design.size,
        objective.size,
        estimate.value,
        bound.max_height,
        elb,
        errors,
    )
    return Certification(design, objective, estimate, elb, bound, errors)


def why_no_bound(objective: Objective) -> str | None:
    """Why the equivalence theorem does not hold, or cannot be checked; None if it can."""
    if not objective.traits.additive:
        return "this information is not linear in the weights, so no equivalence theorem holds"
    if not objective.traits.convex:
        return "the criterion was not declared convex"
    if not objective.domain.searchable:
        return "the model oscillates too often for the space to be searched in full (narrow it, or use Levels)"
    return None


def _error_budget(
    refiner: NodeRefiner, objective: Objective, design: DesignMeasure, bound: NodeBound, estimate: Estimate
) -> ErrorBudget:
    of_nodes = refiner.errors_of_a_bound(objective, design, bound.peaks.points, estimate, bound.measure)
    peaks_are_hard_to_place = objective.domain.may_have_oblique_jump or objective.domain.is_rugged
    return ErrorBudget(
        prior_cubature=of_nodes.prior_cubature,
        prior_tails=of_nodes.prior_tails,
        local_optima=of_nodes.local_optima,
        criterion_quadrature=objective.aggregator.quadrature_penalty(objective.traits.quadrature_error),
        peak_location=validity.JUMP_PEAK_ERROR if peaks_are_hard_to_place else 0.0,
        model_rows=objective.relative_error,
        derivatives=_error_of_derivatives(objective, design, bound),
        tangent_rounding=bound.tangent_rounding,
    )


def _error_of_derivatives(objective: Objective, design: DesignMeasure, bound: NodeBound) -> float:
    """By how much shorter steps change the design's value, and the sensitivity at the support and at its peaks."""
    sensitivity, other = bound.sensitivity, objective.with_other_steps()
    if sensitivity is None or other is None:
        return 0.0
    points = np.concatenate([design.points, bound.peaks.points[: validity.CUBATURE_PROBES]])
    heights = sensitivity(points)
    other_heights = replace(sensitivity, objective=sensitivity.objective.with_other_steps() or other)(points)
    changes = np.abs(other_heights - heights)
    of_maximum = np.max(heights + changes) / np.max(heights) - 1

    # A singular design may lose its estimability to any change at all. To first order the value moves as Σ w·h does.
    of_value = abs(other.value(design) - bound.value) / objective.trace_gm(design, bound.value)
    if not np.isfinite(of_value) and objective.traits.allows_singular:
        of_value = design.weights @ changes[: design.size]
    return float(np.nan_to_num(validity.DIFFERENCE_SAFETY_FACTOR * (of_maximum + of_value), nan=np.inf))


def _with_errors_of_the_criterion(
    estimate: Estimate, objective: Objective, design: DesignMeasure, errors: ErrorBudget
) -> Estimate:
    """The value itself bears the errors of the criterion's quadrature and of numerical derivatives in full."""
    share = objective.traits.quadrature_error + errors.derivatives
    if not share:
        return estimate
    return estimate._replace(error=estimate.error + share * objective.trace_gm(design, estimate.value))
