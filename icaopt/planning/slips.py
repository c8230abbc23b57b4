"""The earliest and the latest time at which each planned sample may be taken."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array, Mask
from icaopt.compiling.protocols import CompiledProtocols
from icaopt.domains import Box
from icaopt.domains.groups import Groups
from icaopt.information import switch_times
from icaopt.information.evaluator import InformationEvaluator
from icaopt.levels import Levels
from icaopt.samples import hull

PARAMETER_SHIFT = 1e-3  # relative; a switch that moves with it is at no set time, so nobody can keep to one side of it
CLEARANCE = 1e-9  # share of the latest time, by which a sample stays clear of a switch
JUMP = 1e-5  # a mean that changes by this share of its size within that clearance jumps


class Slips(NamedTuple):
    """Both ends are (group, sample), with the series side by side, and NaN where a group has no such sample."""

    earliest: Array
    latest: Array
    of_samples: InformationEvaluator  # the model, ready for all those times
    is_held_by_a_switch: Mask  # (group, sample)


def slips_of(compiled: CompiledProtocols, groups: Groups, by: Any, cross_doses: bool) -> Slips:
    planned = np.hstack(groups.series)
    amounts = _amounts(by, planned)
    first, last = _bounds(compiled, groups)
    # A range may stop a hair short of its stated end, where a sample can still be planned.
    earliest = np.minimum(np.maximum(planned - amounts, first), planned)
    latest = np.maximum(np.minimum(planned + amounts, last), planned)

    ends = np.vstack([groups._replace(series=(times,)).each_sample()[0] for times in (earliest, latest)])
    of_samples = compiled.of_samples
    domain = of_samples.domain
    if ends[:, groups.axis].max() > domain.upper[groups.axis]:
        of_samples = of_samples.refitted(np.vstack([ends, domain.anchors()]))

    free = earliest.copy(), latest.copy()
    for group, setting in enumerate([] if cross_doses else groups.settings):
        sides = _between_switches(of_samples, setting, groups.axis, planned[group], ends[:, groups.axis])
        earliest[group], latest[group] = np.maximum(earliest[group], sides[0]), np.minimum(latest[group], sides[1])
    clearance = 2 * CLEARANCE * np.abs(ends[:, groups.axis]).max()
    return Slips(earliest, latest, of_samples, (earliest > free[0] + clearance) | (latest < free[1] - clearance))


def _amounts(by: Any, planned: Array) -> Array:
    if not isinstance(by, Mapping):
        if not inputs.is_number(by):
            raise TypeError(f"by must be a time, or times by window as in {{(0, 2): 0.1, (2, 24): 1}}; got {by!r:.60}.")
        return np.full(planned.shape, _amount(by, "by"))
    windows = sorted((inputs.interval(key, "A window of by"), _amount(by[key], f"by[{key!r}]")) for key in by)
    for (one, _), (other, _) in pairwise(windows):
        if other[0] < one[1]:
            raise ValueError(f"The windows {one} and {other} of by overlap. Give each planned time one amount.")
    amounts = np.full(planned.shape, np.nan)
    for (start, end), amount in reversed(windows):
        amounts[(start <= planned) & (planned <= end)] = amount
    if (left_out := planned[np.isnan(amounts) & ~np.isnan(planned)]).size:
        raise ValueError(
            f"No window of by holds the planned time {left_out[0]:.15g}. Add one, with 0 if such samples are on time."
        )
    return amounts


def _amount(given: Any, what: str) -> float:
    if inputs.number(given, what) < 0:
        raise ValueError(f"{what} must be 0 or more, as it counts both early and late; got {given}.")
    return float(given)


def _bounds(compiled: CompiledProtocols, groups: Groups) -> tuple[Array, Array]:
    """(sample,) each: the ends of the range of the sample's series, or what there is of those for listed times."""
    sampling, domain, axis = compiled.statement.space._sampling, compiled.of_samples.domain, groups.axis
    assert sampling is not None
    factors = [hull(samples._factors()) for samples in sampling.series]
    if len(factors) != len(groups.series):
        factors = [hull(factors)] * len(groups.series)

    bounds = []
    for factor, times in zip(factors, groups.series, strict=True):
        if isinstance(factor, Levels):
            ends = _start_of_time(compiled), np.inf
        elif ((times < factor[0]) | (times > factor[1])).any():  # the design takes another response's times
            ends = domain.lower[axis], domain.upper[axis]
        else:
            ends = max(factor[0], domain.lower[axis]), min(factor[1], domain.upper[axis])
        bounds += [ends] * times.shape[1]
    first, last = np.transpose(bounds)
    return first, last


def _start_of_time(compiled: CompiledProtocols) -> float:
    """That of the equations; or else 0, where a formula for a dose given then has no meaning before."""
    model, axis = compiled.statement.model, compiled.domain.columns.axis
    constructor, options = model._recipe[0]
    if constructor == "from_ode" and options.get("time", model.predictors[0]) == model.predictors[axis]:
        return inputs.number(options.get("start", 0.0), "start")
    return 0.0 if compiled.of_samples.domain.lower[axis] >= 0 else -np.inf


def _between_switches(
    of_samples: InformationEvaluator, setting: Array, axis: int, planned: Array, reach: Array
) -> tuple[Array, Array]:
    """For one group's samples, the ends of the stretch without a switch in which each lies."""
    clearance = CLEARANCE * np.abs(reach).max()
    switches, margins = _set_switches(of_samples, setting, axis, reach, clearance)
    margins = np.maximum(margins, clearance)
    is_at = np.abs(planned[:, None] - switches) <= np.minimum(margins, clearance)  # (sample, switch)
    is_after = planned[:, None] > switches
    for sample, switch in np.argwhere(is_at):
        is_after[sample, switch] = _has_jumped(of_samples, setting, axis, planned[sample], margins[switch], reach)
    start = np.where(is_after, switches + margins, -np.inf).max(axis=1, initial=-np.inf)
    end = np.where(is_after, np.inf, switches - margins).min(axis=1, initial=np.inf)
    return np.minimum(start, planned), np.maximum(end, planned)


def _set_switches(
    of_samples: InformationEvaluator, setting: Array, axis: int, reach: Array, clearance: float
) -> tuple[Array, Array]:
    """The times of those that do not depend on the parameters, and how far from each its sides can be told apart."""
    point = np.where(np.arange(len(setting)) == axis, reach.max(), setting)
    knots = [
        np.array([reach.min() - clearance, reach.max() + clearance]) if a == axis else point[[a]]
        for a in range(len(point))
    ]
    line = Box(knots, np.arange(len(point)) == axis)

    def at(theta: Array) -> tuple[Array, Array]:
        timeline = of_samples.model.timeline(point[:, None], theta)
        if timeline is not None and timeline.axis == axis:
            times, margins = timeline.times, timeline.margins
        elif (events := switch_times.on_axis(replace(of_samples, domain=line, sample=theta), axis)) is not None:
            times, margins = events.at(point[None])
        else:
            return np.empty(0), np.empty(0)
        return times[np.isfinite(times)], margins[np.isfinite(times)]

    central = of_samples.central
    times, margins = at(central)
    if not times.size:
        return times, margins
    shifts = PARAMETER_SHIFT * np.sqrt(np.arange(1, len(central) + 1))[:, None]  # unequal, so that ratios change too
    others, _ = at(central + shifts * np.where(central == 0, 1, central))
    is_set = (np.abs(times[:, None] - others) <= margins[:, None]).any(axis=1)
    return times[is_set], margins[is_set]


def _has_jumped(
    of_samples: InformationEvaluator, setting: Array, axis: int, time: float, margin: float, reach: Array
) -> bool:
    """Whether the mean at the very instant of a switch is that of after a jump. If not, the sample counts as before."""
    if of_samples.model.integrates:  # equations give the state before a dose
        return False
    x = setting[:, None].repeat(4, axis=1)
    x[axis] = time - margin, time, time + margin, reach.mean()
    for mean in of_samples.model.means(x, of_samples.central):
        before, at, after, elsewhere = np.broadcast_to(mean.value, 4)
        if abs(at - before) > max(abs(after - at), JUMP * max(abs(at), abs(elsewhere))):
            return True
    return False
