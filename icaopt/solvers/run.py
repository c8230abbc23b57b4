"""The loop that every solver shares: iterate, check, record, and stop for a reason that can be stated."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from icaopt.design import Design, Support
from icaopt.ica.minimize import asks_to_stop
from icaopt.solvers.clock import Clock
from icaopt.solvers.improve import Draft
from icaopt.solvers.optima import Optima
from icaopt.solvers.verdict import Verdict, judge
from icaopt.uncertainty.objective import Objective
from icaopt.uncertainty.scenarios import Scenarios

Reason = Literal["target", "stalled", "max_iter", "max_time", "callback", "interrupted"]


class Step(NamedTuple):
    """One iteration of a search.

    Attributes
    ----------
    iteration : int
    value : float
        Of the best design so far. Between checks it is taken on the search's own parameter values, which
        for minimax and Bayesian problems only approximate the criterion.
    mean_value : float
        The mean over the imperialists; the same as ``value`` for a solver without any.
    elb : float or None
        The bound, at an iteration that ended with a check.
    design : Design

    Examples
    --------
    >>> import icaopt
    >>> result = icaopt.locally(icaopt.Model("a + b*x", "x"), {"x": (0, 1)}, {"a": 0, "b": 1})
    >>> result.history[0].iteration, result.history[-1].elb == result.elb
    (1, True)
    """

    iteration: int
    value: float
    mean_value: float
    elb: float | None
    design: Design


@dataclass(frozen=True)
class Task:
    """A problem in the solvers' terms."""

    scenarios: Scenarios
    objective: Objective  # on the first nodes
    least: int  # points without which the criterion cannot be finite
    regular: int  # points with which M can be nonsingular
    optima: Optima

    def publish(self, design: Support) -> Design:
        experiment = self.objective.experiment
        return Design._trusted(experiment.by_count(design), experiment.model.predictors, experiment.categories)


class Solver:
    """The settings of a way to search."""

    max_iter: int

    def _search(self, task: Task, k: int | None, starts: Sequence[Support], rng: np.random.Generator) -> "Search":
        raise TypeError("Use ICA or Fedorov.")


class Search:
    """The state of a search, from which it can go on."""

    check_every: int
    ripe = False  # the last iteration found a reason to check at once

    def __init__(self, task: Task, k: int | None, rng: np.random.Generator) -> None:
        self.task, self.k, self.rng = task, k, rng
        self.history: list[Step] = []
        self.verdict: Verdict | None = None  # on the best design that has been checked
        self.clock, self.target = Clock(), 0.9999
        self.stalls = 0

    @property
    def tolerance(self) -> float:
        return float(np.clip(1 - self.target, 1e-10, 1e-4))

    def advance(self) -> tuple[Support, float, float]:
        """One iteration: the best design, its value, and the mean value."""
        raise TypeError("A search must define its iteration.")

    def check(self) -> bool:
        """Bring `verdict` up to date; return whether going on is pointless."""
        raise TypeError("A search must define its check.")

    def draft(self) -> Draft:
        """The best design in hand, for a run that is cut short."""
        raise TypeError("A search must define its draft.")

    def advice(self, reason: Reason) -> str:
        """What would help a search that fell short of its target."""
        assert self.verdict is not None
        full = self.k is not None and len(self.verdict.design.weights) >= self.k
        if self.task.scenarios.grain and not full:
            return "With a prior on a change point the optimum is a continuum; on Levels the bound can close."
        if reason == "max_iter":
            return "resume() goes on from here" + (f"; more points than k={self.k} may help too." if full else ".")
        return f"More points would help: allow more points than k={self.k}, or leave k out." if self.k else ""

    def submit(self, draft: Draft) -> bool:
        """Judge a draft, and keep the verdict if it is the best so far; return whether it gained anything."""
        old, new = (self.verdict, judge(self.task.scenarios, draft, self.tolerance, self.clock))
        if old is None or not np.isfinite(old.estimate.value):
            self.verdict = new
            return bool(np.isfinite(new.estimate.value))
        gain = (old.estimate.value - new.estimate.value) / old.objective.mass(old.design, old.estimate.value)
        tighter = (new.elb or 0) > (old.elb or 0)
        if gain > 1e-9 or (tighter and gain > -1e-9) or (new.meets(self.target) and not old.meets(self.target)):
            self.verdict = new
        return gain > max(self.tolerance / 100, self.task.scenarios.grain)

    def fork(self) -> Self:
        """A copy that can go on without disturbing this one."""
        twin = copy.copy(self)
        twin.rng, twin.history, twin.stalls = copy.deepcopy(self.rng), list(self.history), 0
        return twin


def drive(
    search: Search, iterations: int, target: float, clock: Clock, callback: Callable[[Step], Any] | None
) -> Reason:
    """Run for at most ``iterations`` more. Afterwards ``search.verdict`` is that of the best design."""
    search.clock, search.target, clock.total = clock, target, iterations
    reason: Reason = "max_iter"
    checked = False
    try:
        for clock.iteration in range(1, iterations + 1):
            design, value, mean = search.advance()
            elb, hopeless = None, False
            due = clock.iteration % search.check_every == 0 or clock.iteration == iterations or search.ripe
            checked = due and not clock.expired
            if checked:
                hopeless = search.check()
                assert search.verdict is not None
                design, value, elb = search.verdict.design, search.verdict.estimate.value, search.verdict.elb
                clock.status = "" if elb is None else f", efficiency at least {elb:.6f}"
            search.history.append(Step(len(search.history) + 1, value, mean, elb, search.task.publish(design)))
            stopped = callback is not None and asks_to_stop(callback, search.history[-1])
            if stopped or clock.expired or hopeless or (checked and search.verdict and search.verdict.meets(target)):
                reason = "callback" if stopped else "max_time" if clock.expired else "stalled"
                break
    except KeyboardInterrupt:
        reason, checked = "interrupted", False
    finally:
        clock.close()
        search.clock = Clock(0 if reason in ("max_time", "interrupted") else None)
    if not checked:
        search.submit(search.draft())
    assert search.verdict is not None
    return "target" if search.verdict.meets(target) and reason != "interrupted" else reason
