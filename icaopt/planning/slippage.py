"""The efficiency that is left when samples are taken early or late.

Subjects slip independently, so the information of a large study is the mean over the slips,

    M = Σ_g w_g·E[I(t_g + slip)].

That is the information of a design with many groups, here one for each point of a scrambled Sobol sequence. A convex
criterion is greatest at an extreme point, so the worst case has all subjects of a group slip alike. It is sought by
moving one sample at a time, from several starts.
"""

import textwrap
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array, Index
from icaopt.compiling.compiled import CompiledProblem
from icaopt.compiling.protocols import CompiledProtocols
from icaopt.design import Design
from icaopt.domains.groups import Groups
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.objective import Objective
from icaopt.objective.information_term import PIECE
from icaopt.outputs.tables import PRINTED_WIDTH
from icaopt.planning.slips import Slips, slips_of
from icaopt.tolerances.accuracy import Accuracy

# Draws for each group are doubled until the efficiency has twice changed by less than the tolerance.
FIRST_DRAWS = 16
MOST_DRAWS = 4096
MEAN_TOLERANCE = 1e-4  # figures are shown to three decimals
ROUGH_MEAN = 1e-3  # a larger last change is mentioned
MOST_ENTRIES = 3e7  # of the rows of all draws at the nodes of one piece; bears on memory

# The search for the worst case. It can only miss a worse one.
NODE_TOLERANCE = 1e-3  # of the nodes that guide it; the figure itself is worked out afresh
RANDOM_STARTS = 5
PLACES = np.linspace(-1, 1, 9)  # tried for a sample, in radii around where it stands
RADII = (2, 1 / 8, 1 / 32)  # in half widths of a sample's slip; each serves until no move makes the design worse
MOST_ROUNDS = 6  # for each radius
MOST_NODE_CHANGES = 3  # where the nodes are a design's worst cases
LEAST_LOSS = 1e-7  # of efficiency, for which a sample is moved


@dataclass(frozen=True, repr=False, eq=False)
class Slippage:
    """The efficiency that is left against the design as planned, from `Problem.slippage`.

    Attributes
    ----------
    efficiency : float
        If each sample of each subject slips at random. It may exceed 1, unless the design is optimal.
    worst_efficiency : float
        If every subject slips the worst way. A search finds it, so a worse case may exist.
    worst_design : Design
        The times of that case.
    """

    efficiency: float
    worst_efficiency: float
    worst_design: Design
    _remarks: tuple[str, ...] = ()

    def __repr__(self) -> str:
        lines = [
            "Efficiency against the design as planned",
            f"  {self.efficiency:.3f}  if each sample slips at random",
            f"  {self.worst_efficiency:.3f}  if every subject slips the worst way (the worst that a search found)",
        ]
        return "\n".join([*lines, *(textwrap.fill(remark, PRINTED_WIDTH) for remark in self._remarks)])


class Plan(NamedTuple):
    """A design in the solvers' terms, with the least and the greatest value of each coordinate."""

    design: DesignMeasure
    earliest: Array  # (group, d)
    latest: Array

    @property
    def slipping(self) -> Index:
        """(sample, 2): the group and the axis of each that can."""
        return np.argwhere(self.earliest < self.latest)

    def at(self, shares: Array) -> Array:
        """Points, (..., group, d), that lie these shares of the way from the earliest to the latest."""
        return np.minimum(self.earliest + shares * (self.latest - self.earliest), self.latest)


def slippage(compiled: CompiledProblem, design: Any, by: Any, cross_doses: bool, rng: np.random.Generator) -> Slippage:
    if not isinstance(compiled, CompiledProtocols):
        raise ValueError(
            "slippage moves sampling times, so the space must say which predictor is the time. For one sample from "
            "each run, write {'t': Samples(1, (0, 24))} in place of its range."
        )
    design = compiled.as_design(design)
    groups = compiled.groups(design)
    slips = slips_of(compiled, groups, by, cross_doses)
    roomy = compiled.with_room_for(groups, slips.of_samples)
    plan = _plan(roomy, groups, slips)
    if not np.isfinite(roomy.value(plan.design)):
        raise ValueError(
            "The design as planned cannot estimate what the criterion asks for, so it has no efficiency to lose. "
            "problem.precision names the parameters at fault."
        )

    mean_value, last_change = _value_at_random(roomy, plan, rng)
    worst = _worst(roomy, plan, rng)

    remarks = []
    if held := int(slips.is_held_by_a_switch.sum()):
        remarks.append(
            f"{inputs.counted(held, 'planned sample')} could not slip past a dose or a switch; see cross_doses=."
        )
    if last_change > ROUGH_MEAN:
        remarks.append(f"The first figure is rough: the last doubling of the draws moved it by {last_change:.3f}.")
    efficiency, worst_efficiency = (roomy.efficiency(own, plan.design) for own in (mean_value, roomy.value(worst)))
    worst_design = roomy.named(roomy.cost.to_observation_shares(worst), runs=design._runs)
    return Slippage(efficiency, worst_efficiency, worst_design, tuple(remarks))


def _plan(roomy: CompiledProtocols, groups: Groups, slips: Slips) -> Plan:
    columns = roomy.domain.columns

    def points_at(times: Array) -> Array:
        """``times`` has the series side by side. A slot that is not taken keeps a time that the space allows."""
        points = np.tile(roomy.domain.upper, (groups.size, 1))
        points[:, columns.of_settings[0]] = groups.settings
        points[:, columns.slots] = roomy.domain.upper[columns.slots]  # the settings have overwritten the first
        series = np.hsplit(times, np.cumsum([own.shape[1] for own in groups.series])[:-1])
        for window in columns.windows:
            own = series[window.series]
            np.copyto(points[:, window.slots][:, : own.shape[1]], own, where=~np.isnan(own))
            points[:, window.counter] = groups.sample_counts[:, window.series]
        return points

    planned = DesignMeasure(points_at(np.hstack(groups.series)), groups.weights)
    return Plan(roomy.cost.to_budget_shares(planned), points_at(slips.earliest), points_at(slips.latest))


# ---- At random


def _value_at_random(roomy: CompiledProtocols, plan: Plan, rng: np.random.Generator) -> tuple[float, float]:
    """The criterion at the mean information, and the change in efficiency at the last doubling of the draws."""
    from scipy.stats import qmc

    axes = np.unique(plan.slipping[:, 1])
    if not axes.size:
        return roomy.value(plan.design), 0.0
    shares = np.zeros((MOST_DRAWS, *plan.earliest.shape))  # (draw, group, d)
    for group in range(plan.design.size):
        shares[:, group, axes] = qmc.Sobol(len(axes), seed=rng).random(MOST_DRAWS)

    def spread_out(draws: int) -> DesignMeasure:
        points = plan.at(shares[:draws]).reshape(-1, shares.shape[-1])
        return DesignMeasure(points, np.tile(plan.design.weights, draws) / draws)

    # Seeking a rule for a prior, or the worst parameters, takes long for many draws. A few lead to much the same nodes.
    objective = roomy.refiner.refine(roomy.refiner.initial, spread_out(FIRST_DRAWS), 0.0, Accuracy.CERTIFY).objective
    entries_of_a_draw = roomy.evaluator.rows(plan.design.points, roomy.evaluator.central).size
    most = min(MOST_DRAWS, MOST_ENTRIES / (entries_of_a_draw * min(objective.size, PIECE)))

    draws, values = FIRST_DRAWS, [objective.value(spread_out(FIRST_DRAWS))]
    unit = objective.trace_gm(spread_out(FIRST_DRAWS), values[0])
    while True:
        draws *= 2
        values.append(objective.value(spread_out(draws)))
        changes = np.abs(np.diff(values[-3:])) / unit
        is_settled = len(changes) == 2 and changes.max() < MEAN_TOLERANCE
        if is_settled or 2 * draws > most:
            return values[-1], float(changes[-1])


# ---- The worst way


def _worst(roomy: CompiledProtocols, plan: Plan, rng: np.random.Generator) -> DesignMeasure:
    refiner = roomy.refiner
    objective = refiner.refine(refiner.initial, plan.design, NODE_TOLERANCE).objective
    worst = _worst_at_the_nodes(plan, objective, plan.design, rng)
    for _ in range(MOST_NODE_CHANGES if refiner.nodes_follow_design else 0):
        if not np.isfinite(objective.value(worst)):
            break
        objective, has_changed = refiner.refine(objective, worst, NODE_TOLERANCE)
        if not has_changed:
            break
        worst = _worst_at_the_nodes(plan, objective, worst, rng)
    return worst


def _worst_at_the_nodes(
    plan: Plan, objective: Objective, start: DesignMeasure, rng: np.random.Generator
) -> DesignMeasure:
    weights = plan.design.weights
    least_loss = LEAST_LOSS * objective.trace_gm(plan.design, objective.value(plan.design))

    def values_of(points: Array) -> Array:
        """(..., group, d) -> (...)."""
        flat = points.reshape(-1, *points.shape[-2:])
        return objective.batch_values(DesignBatch(flat, np.tile(weights, (len(flat), 1)))).reshape(points.shape[:-2])

    corners = plan.at(rng.integers(2, size=(RANDOM_STARTS, *plan.earliest.shape)))
    points = np.array([start.points, plan.earliest, plan.latest, *corners])  # (start, group, d)
    values = values_of(points)
    for radius in RADII:
        for _ in range(MOST_ROUNDS):
            before = values.copy()
            for group, axis in plan.slipping:
                trials = _moves(plan, points, group, axis, radius)
                found = values_of(trials)
                chosen = np.arange(len(points)), found.argmax(axis=1)
                is_worse = found[chosen] > values + least_loss
                points[is_worse], values[is_worse] = trials[chosen][is_worse], found[chosen][is_worse]
            if (values == before).all():
                break
        worst = [values.argmax()]  # only this one is worth the finer steps
        points, values = points[worst], values[worst]
    return DesignMeasure(points[0], weights)


def _moves(plan: Plan, points: Array, group: int, axis: int, radius: float) -> Array:
    """(start, place, group, d): one sample at other times, among them those of its neighbours in the plan."""
    earliest, latest = plan.earliest[group, axis], plan.latest[group, axis]
    steps = points[:, group, [axis]] + radius * PLACES * (latest - earliest) / 2
    neighbours = [other for own, other in plan.slipping if own == group and abs(other - axis) == 1]
    times = np.hstack([steps, points[:, group, neighbours]]).clip(earliest, latest)
    trials = points[:, None].repeat(times.shape[1], axis=1)
    trials[:, :, group, axis] = times
    return trials
