"""What stays the same during one descent."""

from typing import NamedTuple

from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Objective, Smoothing
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.polish.tidy import LIMIT_ROUNDING
from icaopt.runtime.deadline import Deadline


class DescentTask(NamedTuple):
    objective: Objective
    smoothing: Smoothing
    restrictions: DesignRestrictions
    deadline: Deadline
    precision: float  # the loss of efficiency against the local optimum at which to stop

    def allows(self, design: DesignMeasure) -> bool:
        """Whether a design keeps the limits on weights and the spacing."""
        spacing = self.restrictions.spacing
        return self.objective.limits.allow(design, LIMIT_ROUNDING) and (spacing is None or spacing.holds(design.points))
