"""The loop that every solver shares: iterate, check, record, and stop for a reason that can be stated."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.certification.certify import why_no_bound
from icaopt.outputs.tables import rounded_down
from icaopt.records.history import Step
from icaopt.runtime.callbacks import asks_to_stop
from icaopt.runtime.deadline import NO_DEADLINE, Deadline
from icaopt.runtime.progress import ProgressBar
from icaopt.solvers.base import Goal, Reason, Search

__all__ = ["Controls", "Outcome", "Step", "run"]

logger = logging.getLogger(__name__)

CUT_SHORT = {
    "callback": "The callback stopped the search",
    "max_time": "max_time ran out",
    "interrupted": "Interrupted",
}


class Controls(NamedTuple):
    """The options that may differ between a run and its resumption."""

    iterations: int
    target: float
    max_time: float | None
    callback: Callable[[Step], Any] | None
    progress: bool | None

    @classmethod
    def checked(cls, iterations: int, target: Any, max_time: Any, callback: Any, progress: Any) -> "Controls":
        if not 0 < inputs.number(target, "target_elb") <= 1:
            raise ValueError(f"target_elb must lie above 0 and at most at 1, as in 0.9999; got {target}.")
        if max_time is not None and max_time != np.inf and inputs.number(max_time, "max_time") < 0:
            raise ValueError(f"max_time must be a number of seconds, 0 or more; got {max_time}.")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one Step; got {callback!r}.")
        if progress is not None:
            progress = inputs.flag(progress, "progress")
        return cls(iterations, float(target), max_time, callback, progress)


class Outcome(NamedTuple):
    search: Search  # its ``best`` is the result
    reason: Reason
    converged: bool
    message: str


def run(begin: Callable[[], Search], controls: Controls) -> Outcome:
    """Begin a search, on the clock, and drive it to its end."""
    bar = ProgressBar(controls.progress, controls.iterations)
    goal = Goal(controls.target, Deadline(controls.max_time, heartbeat=bar.refresh))
    search = begin()
    try:
        reason, ended_with_a_check = _iterate(search, goal, controls, bar)
    except KeyboardInterrupt:
        reason, ended_with_a_check = "interrupted", False
    finally:
        bar.close()
    if not ended_with_a_check:
        in_a_hurry = reason in ("max_time", "interrupted")
        search.submit(search.iterate(), Goal(goal.target, Deadline(0) if in_a_hurry else NO_DEADLINE))
    if search.best.meets(goal.target) and reason != "interrupted":
        reason = "target"
    logger.debug("stopped after %d iterations: %s", len(search.history), reason)

    if reason in ("stalled", "max_iter") and not np.isfinite(search.best.value):
        raise search.problem.refiner.why_infinite() or _nothing_found(search.k)
    converged = reason == "target" or (reason == "stalled" and search.best.elb is None)
    return Outcome(search, reason, converged, _why_stopped(reason, search, goal.target))


def _iterate(search: Search, goal: Goal, controls: Controls, bar: ProgressBar) -> tuple[Reason, bool]:
    """Why the loop ended, and whether its last iteration had a check."""
    checked = False
    for iteration in range(1, controls.iterations + 1):
        bar.iteration = iteration
        design, value, mean_value, check_requested = search.advance(goal)
        check_is_due = check_requested or iteration % search.check_every == 0 or iteration == controls.iterations
        checked = check_is_due and not goal.deadline.poll_expired()
        elb, is_pointless = None, False
        if checked:
            logger.debug("check at iteration %d, with the value %.10g", len(search.history) + 1, value)
            is_pointless = search.check(goal)
            design, value, elb = search.best.design, search.best.value, search.best.elb
            bar.status = "" if elb is None else f", efficiency at least {elb:.6f}"
        step = Step(len(search.history) + 1, value, mean_value, elb, search.problem.publish(design))
        search.history.append(step)

        if controls.callback is not None and asks_to_stop(controls.callback, step):
            return "callback", checked
        if goal.deadline.poll_expired():
            return "max_time", checked
        if checked and search.best.meets(goal.target):
            return "target", checked
        if is_pointless:
            return "stalled", checked
    return "max_iter", checked


def _nothing_found(k: int | None) -> ValueError:
    found = "was found that can estimate what the criterion asks for."
    if k is None:
        return ValueError(f"No design {found} Narrow the range of the parameters.")
    return ValueError(f"No design with k={k} points {found} Raise k, or leave it out.")


def _why_stopped(reason: Reason, search: Search, target: float) -> str:
    best, count = search.best, len(search.history)
    after = "after 1 iteration" if count == 1 else f"after {count} iterations"
    if reason == "target":
        return f"The bound reached the target {target:.10g} {after}."
    if reason in CUT_SHORT:
        return f"{CUT_SHORT[reason]} {after}. This is the best design so far; resume() goes on from it."
    start = f"No better design was found {after}" if reason == "stalled" else f"max_iter was reached {after}"
    if best.elb is None:
        return f"{start}. There is no bound: {why_no_bound(best.objective)}."
    start += f", and the bound {rounded_down(best.elb)} is short of the target {target:.10g}."
    if best.errors.derivatives > max(best.errors.discretization, 1 - target) / 2:
        return (
            f"{start} The function's numerical derivatives are uncertain at the design's points, which costs "
            f"{min(best.errors.derivatives, 1):.1g} of the bound; give gradient=, or compute the function more exactly."
        )
    if best.limited_by_nodes(target):
        return (
            f"{start} The design is optimal for the parameter values used, but their error as a stand-in for the "
            f"whole costs {best.errors.discretization:.1g} of the bound; lower target_elb."
        )
    return f"{start} {search.advice(reason)}".strip()
