"""A prior or a box has infinitely many parameter vectors. A refiner chooses the few that stand for all of them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from icaopt.arrays import Array
from icaopt.domains.measures import DesignMeasure
from icaopt.objective.objective import Objective
from icaopt.tolerances.accuracy import Accuracy

LEAST_BATCH = 300


class Refinement(NamedTuple):
    objective: Objective
    changed: bool  # whether it has other nodes than before


class Estimate(NamedTuple):
    value: float
    error: float = 0.0  # of cubature, on the value's own scale
    remarks: tuple[str, ...] = ()  # on approximations that the error does not cover, or on why it is infinite
    caveats: tuple[str, ...] = ()  # those grave enough for a warning too


class NodeErrors(NamedTuple):
    """The shares by which a bound on the nodes may overstate the true one. They enter the `ErrorBudget`."""

    prior_cubature: float = 0.0
    prior_tails: float = 0.0
    local_optima: float = 0.0


class WorstCases(NamedTuple):
    theta: Array  # (case, parameter), the very worst first
    measure: Array  # (case,)


class NodeRefiner(ABC):
    initial: Objective  # on a few nodes to start from
    nodes_follow_design = False  # whether they are a design's worst cases, which another design can simply dodge
    efficiency_resolution = 0.0  # a search's nodes cannot tell designs apart by less efficiency than this

    @abstractmethod
    def refine(
        self, objective: Objective, design: DesignMeasure, tolerance: float, accuracy: Accuracy = Accuracy.SEARCH
    ) -> Refinement:
        """The objective on nodes that judge this design better, unless its own are good enough.

        ``tolerance`` is the loss of efficiency that the choice of nodes may hide.
        """

    @abstractmethod
    def node_errors(self, objective: Objective, design: DesignMeasure, peaks: Array, estimate: Estimate) -> NodeErrors:
        """For an objective that has been refined to certify the design, whose sensitivity has these ``peaks``."""

    def errors_of_a_bound(
        self, objective: Objective, design: DesignMeasure, peaks: Array, estimate: Estimate, measure: Array
    ) -> NodeErrors:
        """The same for a refiner that needs to know the weight of each node in the bound."""
        return self.node_errors(objective, design, peaks, estimate)

    def estimate(self, objective: Objective, design: DesignMeasure) -> Estimate:
        """The design's true value, given an objective that has been refined to certify it."""
        return Estimate(objective.value(design))

    def estimate_afresh(self, design: DesignMeasure) -> Estimate:
        """The same from scratch."""
        return self.estimate(self.refine(self.initial, design, 0.0, Accuracy.CERTIFY).objective, design)

    def why_infinite(self, design: DesignMeasure) -> ValueError | None:
        """The error to raise if the best design of a search has no finite value, if the cause is known here."""
        return None

    def worst_cases(self, objective: Objective, design: DesignMeasure, measure: Array) -> WorstCases | None:
        """The nodes that carry a bound's ``measure``, for showing; None unless the value is a worst case."""
        return None


class FixedNodes(NodeRefiner):
    """For an objective whose nodes are all that there are."""

    def __init__(self, objective: Objective) -> None:
        self.initial = objective

    def refine(
        self, objective: Objective, design: DesignMeasure, tolerance: float, accuracy: Accuracy = Accuracy.SEARCH
    ) -> Refinement:
        return Refinement(objective, changed=False)

    def node_errors(self, objective: Objective, design: DesignMeasure, peaks: Array, estimate: Estimate) -> NodeErrors:
        return NodeErrors()


class LocalOptima(ABC):
    """The locally optimal value at any parameter vector, against which a standardized criterion is measured."""

    are_costly: bool  # whether each takes a search
    affordable_bounds = 0  # how many `lower_bounds` a scan can afford, if they are cheaper than searches one by one

    @abstractmethod
    def values(self, theta: Array) -> Array:
        """At each of the nodes (parameter, node)."""

    @abstractmethod
    def largest_gap(self, theta: Array) -> float:
        """The share by which the true optimum at any of these nodes may be better than its value here."""

    @property
    def come_in_batches(self) -> bool:
        """Whether hundreds of them are cheap."""
        return self.affordable_bounds >= LEAST_BATCH

    def lower_bounds(self, theta: Array, enough: Array) -> Array:
        """Values that no design beats. Each either reaches ``enough``, or is about as close as the work can get."""
        return self.values(theta)

    def confirm(self, theta: Array) -> None:  # noqa: B027 (only a search has anything to confirm)
        """Hold the optima at these nodes against a closer search, since a certificate is to rest on them."""
