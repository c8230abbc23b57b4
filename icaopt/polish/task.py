"""What stays the same during one descent."""

from typing import NamedTuple

import numpy as np

from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Objective, Smoothing
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.polish.tidy import LIMIT_ROUNDING
from icaopt.runtime.deadline import Deadline

# A design this near to a known optimum is taken to lead there: in feature lengths, and as a share of each weight.
ARRIVED = 0.02


class DescentTask(NamedTuple):
    objective: Objective
    smoothing: Smoothing
    restrictions: DesignRestrictions
    deadline: Deadline
    precision: float  # the loss of efficiency against the local optimum at which to stop
    known: DesignMeasure | None = None  # a local optimum that need not be found again

    def allows(self, design: DesignMeasure) -> bool:
        """Whether a design keeps the limits on weights and the spacing."""
        spacing = self.restrictions.spacing
        return self.objective.limits.allow(design, LIMIT_ROUNDING) and (spacing is None or spacing.holds(design.points))

    def has_arrived(self, design: DesignMeasure, value: float) -> bool:
        """Whether a design of this value is all but the ``known`` one, point for point, and no better."""
        known = self.known
        if known is None or design.size != known.size:
            return False
        is_same = self.objective.domain.are_close(design.points[:, None], known.points, ARRIVED)
        if not is_same.any(axis=1).all():
            return False
        is_same &= np.abs(design.weights[:, None] - known.weights) <= ARRIVED * known.weights
        is_matched = is_same.any(axis=0).all() and is_same.any(axis=1).all()
        return bool(is_matched) and value >= self.objective.value(known, self.smoothing)
