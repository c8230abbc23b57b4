"""The loop that every solver shares: iterate, check, record, and stop for a reason that can be stated."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.certification.certify import why_no_bound
from icaopt.certification.proof import NoProver, Prover
from icaopt.domains.measures import DesignMeasure
from icaopt.outputs.tables import rounded_down
from icaopt.records.history import Step
from icaopt.runtime.callbacks import asks_to_stop
from icaopt.runtime.deadline import CUT_SHORT, Deadline
from icaopt.runtime.progress import ProgressBar
from icaopt.solvers.base import Goal, Reason, Search

__all__ = ["Controls", "Outcome", "Step", "run", "why_cut_short"]

logger = logging.getLogger(__name__)

# Seconds after the deadline at which work is abandoned. Each stage leaves some time for the next.
SET_UP_GRACE = 0.7
SEARCH_GRACE = 0.35
CERTIFYING_GRACE = 0.9
VALUE_GRACE = 1.0

MOST_FINDINGS = 12  # peaks and worst cases that proofs may hand back to a search

EARLY_ENDS = {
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
        max_time = inputs.time_limit(max_time)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one Step; got {callback!r}.")
        if progress is not None:
            progress = inputs.flag(progress, "progress")
        return cls(iterations, float(target), max_time, callback, progress)


class Outcome(NamedTuple):
    search: Search  # its ``best`` is the result, if it has been checked
    reason: Reason
    converged: bool
    message: str
    unverified: tuple[DesignMeasure, float] | None = None  # else its best design, and that design's value on its nodes


def run(
    search: Search, controls: Controls, deadline: Deadline, bar: ProgressBar, prover: Prover | None = None
) -> Outcome:
    """Drive a search to its end."""
    goal = Goal(controls.target, deadline, prover or NoProver())
    try:
        with deadline.enforced(SEARCH_GRACE):
            reason, ended_with_a_check = _iterate(search, goal, controls, bar)
    except CUT_SHORT as cause:
        reason, ended_with_a_check = why_cut_short(cause), False
    if reason == "interrupted":
        deadline = deadline.at_the_latest_now()
    if not ended_with_a_check:
        try:
            with deadline.enforced(CERTIFYING_GRACE):
                search.submit(search.iterate(), goal._replace(deadline=deadline))
        except CUT_SHORT as cause:
            reason = "interrupted" if reason == "interrupted" else why_cut_short(cause)
    if search.has_been_checked and reason != "interrupted":
        try:
            with deadline.enforced(CERTIFYING_GRACE):
                search.prove(goal)
        except CUT_SHORT as cause:
            reason = why_cut_short(cause)
    logger.debug("stopped after %d iterations: %s", len(search.history), reason)
    if not search.has_been_checked:
        return _unverified(search, reason, deadline.at_the_latest_now())

    if search.best.meets(goal.target) and reason != "interrupted":
        reason = "target"
    if reason in ("stalled", "max_iter") and not np.isfinite(search.best.value):
        raise search.problem.refiner.why_infinite(search.best.design) or _nothing_found(search.k)
    converged = reason == "target" or (reason == "stalled" and (search.best.elb is None or bool(search.conclusion())))
    return Outcome(search, reason, converged, _why_stopped(reason, search, goal.target))


def why_cut_short(cause: BaseException) -> Reason:
    return "interrupted" if isinstance(cause, KeyboardInterrupt) else "max_time"


def before_any_search(reason: Reason) -> str:
    return (
        f"{EARLY_ENDS[reason]} while the search was being set up, so this design has not been improved or certified; "
        "resume() starts the search."
    )


def _unverified(search: Search, reason: Reason, deadline: Deadline) -> Outcome:
    design, objective = search.in_hand()
    value = np.nan
    with suppress(*CUT_SHORT), deadline.enforced(VALUE_GRACE):
        value = objective.value(design)
    message = (
        f"{EARLY_ENDS[reason]} after {inputs.counted(len(search.history), 'iteration')}. This is the best design so "
        "far, but there was no time to certify it; problem.verify does that, and resume() goes on from it."
    )
    return Outcome(search, reason, False, message, (design, value))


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
            if search.best.meets(goal.target) or is_pointless:
                bar.status = ", proving the bound"
                was_refuted_too_often = _prove(search, goal)
                is_pointless = was_refuted_too_often or (is_pointless and not search.best.meets(goal.target))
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


def _prove(search: Search, goal: Goal) -> bool:
    """What a proof finds goes back to the search. Return whether that has happened too often to go on."""
    while search.prove(goal) and not search.best.meets(goal.target) and not goal.deadline.poll_expired():
        if goal.prover.findings > MOST_FINDINGS:
            return True
        search.take_up_findings(goal)
        if search.best.proof.was_tried:  # no better design has come of it
            break
    return False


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
    if reason in EARLY_ENDS:
        return f"{EARLY_ENDS[reason]} {after}. This is the best design so far; resume() goes on from it."
    if reason == "stalled" and (conclusion := search.conclusion()):
        return f"{conclusion} {after}."
    start = f"No better design was found {after}" if reason == "stalled" else f"max_iter was reached {after}"
    if best.elb is None:
        return f"{start}. There is no bound: {why_no_bound(best.objective)}."
    start += f", and the bound {rounded_down(best.elb)} is short of the target {target:.10g}."
    if search.has_too_few_groups:
        return f"{start} With k={search.k}, the information is all but singular; raise k, or take more samples."
    if best.errors.derivatives > max(best.errors.discretization, 1 - target) / 2:
        return (
            f"{start} The model's numerical derivatives are uncertain at the design's points, which costs "
            f"{min(best.errors.derivatives, 1):.1g} of the bound. For a Python function, give gradient=, or compute it "
            "more exactly; for differential equations, shorten the range of time; for a formula, keep away from "
            "parameter values at which it is nearly 0/0; for correlated errors, give a min_gap."
        )
    if best.limited_by_nodes(target) and best.errors.peak_location > best.errors.discretization / 2:
        return (
            f"{start} The sensitivity's peaks are hard to place exactly, which costs {best.errors.peak_location:.1g} "
            "of the bound; lower target_elb."
        )
    if best.limited_by_nodes(target):
        return (
            f"{start} The design is optimal for the parameter values used, but their error as a stand-in for the "
            f"whole costs {best.errors.discretization:.1g} of the bound; lower target_elb."
        )
    return f"{start} {search.advice(reason)}".strip()
