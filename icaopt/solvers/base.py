"""What a solver must define, and what every search shares."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np

from icaopt.certification.certify import Certification
from icaopt.certification.proof import NoProver, Prover
from icaopt.design import Design
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import NodeRefiner, Objective
from icaopt.polish.iterate import Iterate
from icaopt.records.history import Step
from icaopt.runtime.deadline import Deadline

Reason = Literal["target", "stalled", "max_iter", "max_time", "callback", "interrupted"]

# Losses of efficiency. A search's tolerance is 1 − target, within these limits.
LOOSEST_TOLERANCE = 1e-4
TIGHTEST_TOLERANCE = 1e-10
GAIN_DIVISOR = 100  # a gain counts if it exceeds a hundredth of the tolerance
SAME_VALUE = 1e-9  # between designs this near, the one with the higher bound is kept


class SearchProblem(NamedTuple):
    """A problem in the solvers' terms."""

    refiner: NodeRefiner
    min_points: int  # without which the criterion cannot be finite
    full_rank_points: int  # with which M can be nonsingular
    publish: Callable[[DesignMeasure], Design]  # puts a design into the user's terms

    @property
    def objective(self) -> Objective:
        """On the first nodes."""
        return self.refiner.initial


class Start(NamedTuple):
    """What a search begins with."""

    k: int | None  # the most points that the user allows
    designs: Sequence[DesignMeasure]
    rng: np.random.Generator
    history: Sequence[Step] = ()  # of an earlier search that this one resumes ...
    best: Certification | None = None  # ... and its outcome


class Goal(NamedTuple):
    """When a run is to end."""

    target: float  # for the bound
    deadline: Deadline
    prover: Prover = NoProver()

    @property
    def tolerance(self) -> float:
        """The loss of efficiency that the polish and the choice of nodes may leave."""
        return min(max(1 - self.target, TIGHTEST_TOLERANCE), LOOSEST_TOLERANCE)

    @property
    def least_gain(self) -> float:
        return self.tolerance / GAIN_DIVISOR


class Progress(NamedTuple):
    """The outcome of one iteration."""

    design: DesignMeasure  # the best so far
    value: float
    mean_value: float
    check_requested: bool = False  # there is a reason to check at once


class Search(ABC):
    """The state of a search, from which it can go on."""

    def __init__(self, problem: SearchProblem, start: Start, check_every: int) -> None:
        self.problem = problem
        self.k = start.k
        self.rng = start.rng
        self.check_every = check_every
        self.history = list(start.history)
        self._best = start.best

    @abstractmethod
    def advance(self, goal: Goal) -> Progress:
        """One iteration."""

    @abstractmethod
    def iterate(self) -> Iterate:
        """The best design in hand, for a run that is cut short."""

    def in_hand(self) -> tuple[DesignMeasure, Objective]:
        """The same with its nodes, without evaluating anything."""
        iterate = self.iterate()
        return iterate.design, iterate.objective

    @abstractmethod
    def check(self, goal: Goal) -> bool:
        """`submit` the best design in hand; return whether going on is pointless."""

    @property
    def has_been_checked(self) -> bool:
        return self._best is not None

    @property
    def best(self) -> Certification:
        """That of the best design that has been submitted."""
        assert self._best is not None  # every check submits one
        return self._best

    def submit(self, iterate: Iterate, goal: Goal) -> bool:
        """Certify a design, and keep it if it is the best so far; return whether it gained anything."""
        refiner = self.problem.refiner
        old, new = self._best, goal.prover.informed(iterate.certified(refiner, goal.tolerance, goal.deadline))
        if old is None or not np.isfinite(old.value):
            self._best = new
            return bool(np.isfinite(new.value))
        gain = (old.value - new.value) / old.objective.trace_gm(old.design, old.value)
        is_better = gain > SAME_VALUE
        is_as_good_with_a_higher_bound = gain > -SAME_VALUE and (new.elb or 0) > (old.elb or 0)
        is_first_to_meet_the_target = new.meets(goal.target) and not old.meets(goal.target)
        if is_better or is_as_good_with_a_higher_bound or is_first_to_meet_the_target:
            self._best = new
        return gain > max(goal.least_gain, refiner.efficiency_resolution)

    def prove(self, goal: Goal) -> bool:
        """Prove what can be of the best design's bound; return whether that has shown the search a mistake."""
        findings = goal.prover.findings
        self._best = goal.prover.proved(self.best, goal.target, goal.deadline)
        return goal.prover.findings > findings

    def take_up_findings(self, goal: Goal) -> None:  # noqa: B027 (a search without a polish cannot)
        """Improve the best design, whose certificate now holds a peak or a worst case that the search had missed."""

    @property
    def has_too_few_groups(self) -> bool:
        """Whether the limit on the groups leaves next to nothing of the information that a mix of them gives."""
        return False

    @property
    def unrestricted(self) -> Certification | None:
        """The best design without a limit on its points, if the search has sought that too."""
        return None

    def conclusion(self) -> str | None:
        """For a search that has done all it was asked to once it stalls, whatever the bound: what it has found."""
        return None

    def advice(self, reason: Reason) -> str:
        """What would help a search that fell short of its target."""
        uses_all_points = self.k is not None and self.best.design.size >= self.k
        if self.problem.refiner.efficiency_resolution and not uses_all_points:
            return "With a prior on a change point the optimum is a continuum; on Levels the bound can close."
        if reason == "max_iter" and uses_all_points:
            return f"resume() goes on from here; more points than k={self.k} may help too."
        if reason == "max_iter":
            return "resume() goes on from here."
        return f"More points would help: allow more points than k={self.k}, or leave k out." if self.k else ""

    def fork(self) -> Self:
        """A copy that can go on without disturbing this one."""
        twin = copy.copy(self)
        twin.rng = copy.deepcopy(self.rng)
        twin.history = list(self.history)
        return twin


class Solver(ABC):
    """The settings of a way to search."""

    max_iter: int

    @abstractmethod
    def _search(self, problem: SearchProblem, start: Start) -> Search:
        """Raises if this solver cannot take the problem."""


class Plan(NamedTuple):
    """What it takes to go on with a search whose state is gone."""

    solver: Solver
    k: int | None
    target: float
    seed: int
    prove: bool | None = None
