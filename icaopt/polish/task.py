"""What stays the same during one descent."""

from typing import NamedTuple

from icaopt.objective import Objective, Smoothing
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.runtime.deadline import Deadline


class DescentTask(NamedTuple):
    objective: Objective
    smoothing: Smoothing
    restrictions: DesignRestrictions
    deadline: Deadline
    precision: float  # the loss of efficiency against the local optimum at which to stop
