"""From the aims' own problems to one objective: their mean, their worst or their sum, and the floors."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from icaopt.aims.refiner import FIRST_PENALTY, AimsRefiner, Floors, FloorsRefiner
from icaopt.aims.term import AimTerm, Summand
from icaopt.arrays import Array
from icaopt.certification.certify import Certification
from icaopt.compiling.compromise_statement import Combine
from icaopt.objective import Aggregator, Maximum, Mean, NodeRefiner, Objective
from icaopt.objective.floors import WithFloors
from icaopt.outputs.tables import rounded_down
from icaopt.tolerances import validity


class Optimum(NamedTuple):
    """An aim's own, as losses."""

    attained: float
    gap: float  # by which the true one may be lower ...
    error: float  # ... or higher

    @classmethod
    def of(cls, best: Certification) -> "Optimum":
        error = best.estimate.error / best.trace_gm + best.objective.relative_error
        gap = 0.0 if best.elb is None else -np.log(best.elb)  # without a bound for it, the compromise has none either
        return cls(float(best.objective.traits.scale.log_criterion(best.value)), float(gap + error), error)


class Member(NamedTuple):
    """An aim, or several pairs of models that are summed as one."""

    label: str
    refiner: NodeRefiner
    optimum: Callable[[], Optimum]  # it takes a search
    weight: float  # in the goal
    at_least: float | None


def combined(members: Sequence[Member], combine: Combine) -> AimsRefiner:
    """Its nodes are the members in their order, except that a sum with floors is one node, before the floors."""
    weights = np.array([member.weight for member in members])
    has_floors = any(member.at_least is not None for member in members)
    if combine == "sum" and has_floors:
        summed = _sum([member for member in members if member.weight])
        whole = Member("", summed, members[0].optimum, 1.0, None)
        return combined([whole, *(own._replace(weight=0.0) for own in members if own.at_least is not None)], "mean")
    if combine == "sum":
        return _sum(members)

    in_the_goal = np.flatnonzero(weights)
    goal: Aggregator = Mean(weights[in_the_goal] / weights.sum())
    offsets, gap = np.zeros(len(members)), 0.0
    if combine == "worst":
        optima = [member.optimum() for member in members if member.weight]
        goal, gap = Maximum(), float(np.expm1(max(own.gap + own.error for own in optima)))
        offsets[in_the_goal] = [own.attained for own in optima]
    terms = [AimTerm(member.refiner.initial, offset) for member, offset in zip(members, offsets, strict=True)]
    refiners, space = [member.refiner for member in members], terms[0].objective.space
    if not has_floors:
        return AimsRefiner(refiners, Objective(terms, goal, space), gap)

    floored = np.flatnonzero([member.at_least is not None for member in members])
    with_floors = [member for member in members if member.at_least is not None]
    floors, lenient_levels = _floors(with_floors, offsets[floored])
    levels = floors.levels - validity.FLOOR_MARGIN - [member.optimum().error for member in with_floors]
    aggregator = WithFloors(len(members), goal, in_the_goal, floored, levels, lenient_levels, FIRST_PENALTY)
    return FloorsRefiner(AimsRefiner(refiners, Objective(terms, aggregator, space), gap), floors)


def _sum(members: Sequence[Member]) -> AimsRefiner:
    weights = np.array([member.weight for member in members])
    terms = [Summand(member.refiner.initial, float(np.log(weights.sum()))) for member in members]
    objective = Objective(terms, Mean(weights / weights.sum()), terms[0].objective.space)
    return AimsRefiner([member.refiner for member in members], objective)


def _floors(members: Sequence[Member], offsets: Array) -> tuple[Floors, Array]:
    """Those that a design must keep, and the losses that no design which truly keeps them exceeds."""
    attained, gaps, errors = np.transpose([member.optimum() for member in members])
    asked = np.array([member.at_least for member in members], float)
    for member, gap, floor in zip(members, gaps, asked, strict=True):
        if not np.log(floor) + gap + 2 * validity.FLOOR_MARGIN < 0:
            raise ValueError(
                f"The floor of {member.label} cannot be shown to be kept, since that aim's own optimum is only known "
                f"to have an efficiency of at least {rounded_down(float(np.exp(-gap)))}. Lower at_least."
            )
    floors = Floors([member.label for member in members], asked, attained - offsets - gaps)
    return floors, attained - offsets + errors - np.log(asked)


def against_their_floors(members: Sequence[Member]) -> AimsRefiner:
    """For the least of efficiency over floor. The floors can be kept if and only if some design takes that to 1."""
    optima = [member.optimum() for member in members]
    terms = [
        AimTerm(member.refiner.initial, own.attained - np.log(member.at_least or 1))
        for member, own in zip(members, optima, strict=True)
    ]
    return AimsRefiner([member.refiner for member in members], Objective(terms, Maximum(), terms[0].objective.space))


def require_feasible(members: Sequence[Member], best: Certification) -> None:
    """``best`` is the optimum `against_their_floors`."""
    reached = float(np.exp(-best.value - max(member.optimum().gap for member in members)))
    if reached >= 1:
        return
    floors = [member.at_least or 1 for member in members]
    highest = [f"{np.floor(reached * floor * 1e4) / 1e4:.4f}" for floor in floors]
    is_sure = bool(best.elb) and np.exp(-best.value) / (best.elb or 1) < 1
    outcome = "No design can keep all the floors" if is_sure else "No design was found that keeps all the floors"
    if len(set(floors)) == 1:
        raise ValueError(f"{outcome} of {floors[0]:g}. The highest common floor that can be kept is {highest[0]}.")
    listing = "; ".join(f"{floor} for {member.label}" for floor, member in zip(highest, members, strict=True))
    raise ValueError(
        f"{outcome}. In the same proportions, the highest that can be kept are {reached:.4f} times as high: {listing}."
    )
