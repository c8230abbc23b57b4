"""From what a space says of protocols to their domain and their cost."""

import copy
from collections.abc import Sequence

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.compiling.statement import Statement
from icaopt.domains import ConstrainedBox, Domain, EmptyDomain, Events, Features
from icaopt.domains.constraints import sides
from icaopt.domains.costs import EQUAL_COST, Cost, FormulaCost, ProtocolCost
from icaopt.domains.gaps import GapRule
from icaopt.domains.protocol_columns import ProtocolColumns
from icaopt.domains.protocols import Protocols
from icaopt.errors import ModelError
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula, free_names, names_in
from icaopt.levels import Factor, Levels
from icaopt.samples import Samples, Sampling

LEAST_EXTENT = 2  # feature lengths, of a range


def as_protocols(sampling: Sampling, predictors: Sequence[str], settings: Domain, events: Events | None) -> Protocols:
    """Each range takes its length scales from ``settings``, the domain of one sample."""
    windows = [_windows(_with_room_for_gaps(samples)) for samples in sampling.series]
    widths = [[len(slots) for slots, _ in own] for own in windows]
    is_by_arm = [name in sampling.arms for name in predictors]
    columns = ProtocolColumns.of(predictors.index(sampling.predictor), is_by_arm, sampling.arm_sizes, widths)

    axes = []
    for axis, name in enumerate(predictors):
        if name in sampling.arms:
            axes += [_axis(settings, axis, arm) for arm in sampling.arms[name]._arms]
        elif name != sampling.predictor:
            axes.append(_axis(settings, axis, None))
    axes += [_axis(settings, columns.axis, times) for own in windows for slots, _ in own for times in slots]
    axes += [(np.arange(least, len(slots) + 1.0), False, 1.0) for own in windows for slots, least in own]
    return _assembled(axes, columns, tuple(samples._min_gap for samples in sampling.series), settings, events)


def with_any_times(domain: Protocols, widths: Sequence[int]) -> Protocols:
    """For designs from elsewhere: up to so many samples in each series, without windows, gaps or arms."""
    axis, settings = domain.columns.axis, domain.settings
    columns = ProtocolColumns.of(axis, [False] * settings.dimension, (1,), [[width] for width in widths])
    axes = [_axis(settings, other, None) for other in range(settings.dimension) if other != axis]
    axes += [_axis(settings, axis, None)] * sum(widths)
    axes += [(np.array([float(width)]), False, 1.0) for width in widths]  # a design may still take fewer
    return _assembled(axes, columns, (0.0,) * len(widths), settings, domain.events)


def _with_room_for_gaps(samples: Samples) -> Samples:
    """Where one window's number of samples is chosen, with no more there than the gap leaves room for."""
    varying = [number for number, window in enumerate(samples._windows) if window.least < window.most]
    if not samples._min_gap or len(varying) != 1:
        return samples
    (number,) = varying
    window, fewer = samples._windows[number], copy.copy(samples)
    for most in range(window.most, max(window.least, 1) - 1, -1):
        fewer._windows = [*samples._windows[:number], window._replace(most=most), *samples._windows[number + 1 :]]
        if _keeps_its_gap(fewer):
            break
    return fewer


def _keeps_its_gap(samples: Samples) -> bool:
    windows = _windows(samples)
    slots = [times for own, _ in windows for times in own]
    columns = ProtocolColumns.of(0, [False], (1,), [[len(own) for own, _ in windows]])
    knots = [times.values if isinstance(times, Levels) else np.array(times) for times in slots]
    try:
        GapRule(samples._min_gap, 0, columns, knots, np.array([not isinstance(times, Levels) for times in slots]))
    except EmptyDomain:
        return False
    return True


def _windows(samples: Samples) -> list[tuple[list[Factor], int]]:
    """For each, the times that its slots can take, and how many of them must be taken."""
    fixed: list[Factor] = [Levels([time]) for time in samples._fixed]
    windows = [([window.times] * window.most, window.least) for window in samples._windows]
    return [(fixed, len(fixed)), *windows] if fixed else windows


def _axis(settings: Domain, axis: int, part: Factor | None) -> tuple[Array, bool, float]:
    """The knots of a part of an axis or of all of it, whether it is a range, and its extent."""
    marks = settings.knots[axis]
    extent = 1.0 if settings.features.extent is None else float(settings.features.extent[axis])
    if part is None:
        return marks, bool(settings.continuous[axis]), extent
    if isinstance(part, Levels):
        return part.values, False, 1.0
    places = np.interp(part, marks, np.arange(len(marks)))
    knots = np.interp(np.linspace(places[0], places[1], len(marks)), np.arange(len(marks)), marks)
    knots[[0, -1]] = np.clip(part, marks[0], marks[-1])
    knots = np.unique(knots)
    return knots, len(knots) > 1, max(extent * np.ptp(places) / (len(marks) - 1), LEAST_EXTENT)


def _assembled(
    axes: Sequence[tuple[Array, bool, float]],
    columns: ProtocolColumns,
    gaps: tuple[float, ...],
    settings: Domain,
    events: Events | None,
) -> Protocols:
    knots, continuous, extent = zip(*axes, strict=True)
    parts = {"columns": columns, "gaps": gaps, "settings": settings, "events": events}
    return Protocols(list(knots), np.array(continuous), features=Features(np.array(extent)), **parts).completed()  # type: ignore[arg-type]


def require_plain_constraints(statement: Statement, settings: Domain) -> None:
    sampling = statement.space._sampling
    assert sampling is not None
    for text in statement.space._constraints:
        for name in [sampling.predictor, *sampling.arms]:
            if any(syntax.canonical(name) in names_in(side) for side, _ in sides(text)):
                raise ValueError(
                    f"The constraint {text!r} names {name}, which has several values in one protocol. Restrict it "
                    "within Samples or Arms, by windows, listed values or min_gap."
                )
        if sampling.arms:
            raise ValueError("Combining Arms with constraints is not supported; leave one out.")
    if isinstance(settings, ConstrainedBox):
        compares_a_range = settings.constraints.switches & settings.continuous
        if compares_a_range.any() or settings.constraints.ingredients.counted.any():
            raise ValueError(
                "With Samples, a constraint cannot hold a comparison of a range. Give that predictor Levels."
            )


def names_of_counts(series: int) -> list[str]:
    """In a cost: the number of a subject's samples, and with several series that of each."""
    return ["samples", *(f"samples_{number}" for number in range(1, series + 1) if series > 1)]


def cost_of(statement: Statement, columns: ProtocolColumns) -> Cost:
    space, (predictors, _, constants) = statement.space, statement.model._names
    if space._cost is None:
        return EQUAL_COST
    assert space._sampling is not None
    series = len(space._sampling.series)
    counts = names_of_counts(series)
    for name in set(counts).intersection([*predictors, *constants]):
        raise ValueError(f"In a cost, {name!r} is the number of a subject's samples. Rename the model's own {name!r}.")
    text = syntax.with_codes(space._cost, space._categories)
    if syntax.canonical(predictors[columns.axis]) in names_in(text):
        raise ValueError(
            f"The cost is that of a whole subject, so it cannot use {predictors[columns.axis]}. It may use the other "
            "predictors and the number of samples, as in '100 + 10*samples'."
        )
    allowed = [*(name for name in predictors if name != predictors[columns.axis]), *counts, *constants]
    for name in free_names(text, allowed)[:1]:
        hint = inputs.suggestion(name, allowed)
        raise ModelError(f"The cost uses {name!r}, which is not defined.{hint} It may use {', '.join(allowed)}.")
    variables = (*predictors, *counts)
    formula = Formula(text, variables, by=variables, constants=constants, what="The cost")
    return ProtocolCost(FormulaCost(formula, variables), columns, series)
