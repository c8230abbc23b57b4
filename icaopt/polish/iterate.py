"""A design under way."""

from collections.abc import Sequence

import numpy as np

from icaopt.certification.bound import NodeBound
from icaopt.certification.certify import Certification, certify
from icaopt.certification.cuts import TangentCandidate
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import NodeRefiner, Objective
from icaopt.runtime.deadline import Deadline


class Iterate:
    """A design with the nodes that have been fitted to it.

    It is changed in place and is valid after every step, so that an interrupt loses nothing.
    """

    def __init__(
        self, design: DesignMeasure, objective: Objective, candidates: Sequence[TangentCandidate] = ()
    ) -> None:
        self.design = design
        self.objective = objective
        self.candidates = candidates  # the smoothed optima that led here, whose tangents make good cuts
        self.certifying_bound: NodeBound | None = None  # for this design on these nodes, if one has been taken
        self.last_gap = np.inf  # that of the last bound taken on the way
        self.has_stalled = False  # whether a polish has left it to the cutting planes
        self.stands_for_a_continuum = False  # whether they have found that no finite design is optimal

    @property
    def value(self) -> float:
        return self.objective.value(self.design)

    def move_to(self, design: DesignMeasure, candidates: Sequence[TangentCandidate]) -> None:
        self.certifying_bound = None
        self.design = design
        self.candidates = candidates

    def adopt(self, objective: Objective) -> None:
        self.certifying_bound = None
        self.objective = objective

    def certified(self, refiner: NodeRefiner, tolerance: float, deadline: Deadline) -> Certification:
        return certify(
            refiner,
            self.objective,
            self.design,
            tolerance,
            candidates=self.candidates,
            known_bound=self.certifying_bound,
            deadline=deadline,
        )
