"""The last word on a design: its true value, and its bound with every known doubt paid for."""

from typing import NamedTuple

import numpy as np

from icaopt.design import Support
from icaopt.solvers.bound import Bound, bound
from icaopt.solvers.clock import Clock
from icaopt.solvers.improve import Draft, why_no_bound
from icaopt.uncertainty.objective import Objective
from icaopt.uncertainty.scenarios import Estimate, Scenarios

ROUNDING = 1e-12
GRAVE = 0.1  # rules that differ by this much say nothing of their own error, so the bound is then 0
ALONG_A_JUMP = 2e-5  # a peak that lies against a slanting jump is found less exactly than others


class Verdict(NamedTuple):
    design: Support
    objective: Objective  # on the certificate's own nodes
    estimate: Estimate
    elb: float | None
    bound: Bound | None
    doubt: float = 0.0  # the share of the bound given up for the error of cubature

    def meets(self, target: float) -> bool:
        return self.elb is not None and self.elb >= min(target, 1 - 100 * ROUNDING)

    def limited_by_nodes(self, target: float) -> bool:
        """Whether the design meets the target on its nodes, and only the doubt about those keeps the bound short."""
        return self.bound is not None and self.bound.height * target <= 1 and not self.meets(target)


def judge(scenarios: Scenarios, draft: Draft, tolerance: float, clock: Clock | None = None) -> Verdict:
    design = draft.design
    objective = scenarios.refined(draft.objective, design, tolerance, thorough=True)
    estimate = scenarios.value(objective, design)
    if not objective.experiment.source.additive:
        return Verdict(design, objective, estimate, None, None)
    known = draft.known and draft.known[0] is design and draft.known[1] is objective and draft.known[2]
    found = known or bound(objective, design, draft.witnesses, thorough=True, clock=clock)
    elb, doubt = 0.0, 0.0
    if np.isfinite(estimate.value) and np.isfinite(found.height):
        # A rule's own error moves a mean's optimum, which costs its square; a maximum's, also which node is worst.
        own = objective.rule.error
        doubt = scenarios.doubt(objective, design, found.peaks.points, estimate)
        doubt += 2 * own if objective.nodes.probs is None else own**2
        doubt += ALONG_A_JUMP * (objective.region.jumps > 0 and len(objective.region.ranges) > 1)
        estimate = estimate._replace(error=estimate.error + (own and own * objective.mass(design, estimate.value)))
        if doubt < GRAVE:
            elb = float(1 / (found.height * (1 + doubt + ROUNDING + objective.experiment.noise)))
    return Verdict(design, objective, estimate, None if why_no_bound(objective) else elb, found, doubt)


def verify(scenarios: Scenarios, objective: Objective, design: Support) -> Verdict:
    """The verdict on a design that comes from outside, with no search behind it."""
    return judge(scenarios, Draft(design, objective), 1e-5)
