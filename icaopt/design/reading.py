"""From whatever users give as a design to a `Design`, and from that to arrays in the order of a model's predictors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.design.design import Design
from icaopt.design.sampling import SampleColumns, in_columns
from icaopt.domains.groups import Groups
from icaopt.domains.measures import DesignMeasure
from icaopt.errors import warn_of_ambiguity
from icaopt.inputs import Categories, Column, InputTable, schedules, subjects
from icaopt.inputs.columns import folded
from icaopt.inputs.schedules import Scheduled
from icaopt.inputs.settings import LevelNames, read_settings
from icaopt.run_sheet import RunSheet

TALLY_NAMES = ("count", "proportion")  # of the Series that pandas' value_counts returns


def as_design(
    given: Any,
    predictors: Sequence[str],
    what: str,
    known: LevelNames,
    *,
    of_runs: bool = False,
    sampled: str | None = None,
    responses: int = 1,
) -> Design:
    """From a `Design`, a result, a run sheet, a table or bare runs. With ``of_runs``, no column holds shares.

    If a predictor is ``sampled``, a table may also have one column or one row for each sample. If it says which
    response each sample is of, the design has a list of times for all of the model's ``responses``.
    """
    if isinstance(given, RunSheet) and given._design is not None:
        return as_design(given._design, predictors, what, known)
    if isinstance(given, RunSheet):
        return _from_table(given._as_input(what), None, predictors, known, of_runs, sampled, responses)
    if _is_tally(given, predictors):
        if None in given.index.names:
            return as_design(Design(list(given.index), given.to_numpy()), predictors, what, known)
        given = given.to_frame(given.name or "count")
    if sampled is not None:
        schedules.refuse_a_flat_list(given, what)
        given = _with_titles(given, tuple(predictors), sampled)
    if inputs.is_table(given):
        if isinstance(given, dict) and given and all(map(inputs.is_number, given)):
            raise TypeError(f"{what} maps settings to numbers; write Design(list(it), weights=list(it.values())).")
        return _from_table(inputs.read_table(given, what), None, predictors, known, of_runs, sampled, responses)

    given = given if hasattr(given, "__len__") else getattr(given, "design", given)
    if isinstance(given, str) or not hasattr(given, "__len__"):
        raise TypeError(f"{what} must be a Design, as in Design([0, 1, 2]); got {given!r:.80}.")
    design = given if isinstance(given, Design) else Design(given)
    brings_loose_names = known.categories is None and design._numbered_here
    if design.names is None or (set(design._predictors()) == set(predictors) and not brings_loose_names):
        return design
    amounts = design.weights if design.counts is None else design.counts
    return _from_table(design._as_input(what), amounts, predictors, known, of_runs, sampled, responses)


def _with_titles(given: Any, predictors: tuple[str, ...], sampled: str) -> Any:
    """A bare array that is laid out as `Design.points`, NaN and all, as a wide table; anything else as it is."""
    if not isinstance(given, np.ndarray) or given.ndim != 2 or given.shape[1] <= len(predictors):
        return given
    columns = SampleColumns(predictors, predictors.index(sampled), (given.shape[1] - len(predictors) + 1,))
    return dict(zip(columns.names, given.T, strict=True))


def _is_tally(given: Any, predictors: Sequence[str]) -> bool:
    """Whether it is a Series of counts with the settings in its index, as from `value_counts` or `groupby`."""
    if not hasattr(type(given), "loc") or given.ndim != 1:
        return False
    titles = {folded(str(title)) for title in given.index.names}
    is_indexed_by_settings = all(folded(name) in titles for name in predictors)
    return given.name in TALLY_NAMES or (is_indexed_by_settings and given.name not in predictors)


def _from_table(
    table: InputTable,
    amounts: Array | None,
    predictors: Sequence[str],
    known: LevelNames,
    of_runs: bool,
    sampled: str | None,
    responses: int,
) -> Design:
    """``amounts`` are those that the rows have already."""
    scheduled = _with_a_row_for_each_group(table, predictors, sampled)
    if scheduled is None and sampled is not None and (amounts is None or (amounts == amounts.round()).all()):
        scheduled = subjects.from_long(table, sampled, predictors, known.categories, amounts, responses)
        amounts = amounts if scheduled is None else None  # those of a long table count samples
    if scheduled is not None:
        scheduled = schedules.with_subjects_as_counts(scheduled, predictors)
        table = scheduled.table
    points, categories, numbered_here, tally = read_settings(table, predictors, known, shares_allowed=not of_runs)
    if tally.amounts is not None:
        amounts = tally.amounts if amounts is None else amounts * tally.amounts
    design = Design(points, amounts, names=predictors)
    design._categories = {name: categories[name] for name in predictors if name in categories}
    design._numbered_here, design._remarks, design._origin = numbered_here, tuple(tally.remarks), tally.origin
    if scheduled is not None:
        design._take_times_from(scheduled)
        design._remarks = (*scheduled.remarks, *design._remarks)
    return design


def _with_a_row_for_each_group(table: InputTable, predictors: Sequence[str], sampled: str | None) -> Scheduled | None:
    if sampled is None:
        return schedules.from_lists(table, predictors)
    table = schedules.with_lists_read_from_text(table, sampled)
    return schedules.from_lists(table, predictors) or schedules.from_wide(table, sampled, predictors)


def in_order(
    design: Design, predictors: Sequence[str], what: str, categories: Categories | None = None
) -> DesignMeasure:
    """The points that have weight, in the order of ``predictors``, with named levels numbered by ``categories``."""
    if design._sampled is not None:
        raise ValueError(
            f"{what} has a list of values of {design._sampled} for each group, but here a run is one observation. For "
            "several samples from each run, give the space Samples(...), as in "
            f"{{{design._sampled!r}: Samples(4, (0, 24))}}."
        )
    if design._blocks:
        warn_of_ambiguity(
            f"{what} has blocks, which are passed over here; problem.value, efficiency and precision allow for them. "
            "To mean the runs without their blocks, give design.to_dataframe()."
        )
    if design.names is None and design.points.shape[1] != len(predictors):
        raise ValueError(
            f"{what} has {design.points.shape[1]} value(s) for each point, but the model's predictors are "
            f"{', '.join(predictors)}. Give one row for each point, or columns by name."
        )
    points = design.points[:, inputs.order(design.names or predictors, predictors, what, "predictor")]
    if categories is not None and design.names is not None:
        points = recoded(points, predictors, design._categories, categories, what)
    return DesignMeasure(points, design.weights.copy()).subset(design.weights > 0)


def groups_in_order(
    design: Design, predictors: Sequence[str], sampled: str, what: str, categories: Categories | None = None
) -> Groups:
    """As `in_order`, for whole protocols. In a design without lists of times, each subject gives one sample."""
    predictors = tuple(predictors)
    axis = predictors.index(sampled)
    if design._sampled is None:
        surplus = design.points.shape[1] - len(predictors)
        if design.names is None and surplus > 0:  # the times stand side by side, as in `Design.points`
            measure = design._measure.subset(design.weights > 0)
        else:
            measure, surplus = in_order(design, predictors, what, categories), 0
        columns, measure = in_columns(SampleColumns(predictors, axis, (1 + surplus,)).groups(measure), predictors)
        return columns.groups(measure)

    order = inputs.order(design._predictors(), predictors, what, "predictor")
    if design._sampled != sampled:
        raise ValueError(
            f"{what} has lists of values of {design._sampled}, but the predictor that is sampled is {sampled}. "
            f"Give each group a list for {sampled}, and one value of {design._sampled}."
        )
    groups, has_weight = design._groups(), design.weights > 0
    settings, weights = DesignMeasure(groups.settings[:, order], groups.weights).subset(has_weight)
    if categories is not None:
        of_others = {name: codes for name, codes in categories.items() if name != sampled}
        settings = recoded(settings, predictors, design._categories, of_others, what)
    series = [times[has_weight] for times in groups.series]
    return Groups(axis, settings, tuple(times[:, ~np.isnan(times).all(axis=0)] for times in series), weights)


def recoded(points: Array, predictors: Sequence[str], old: Categories, new: Categories, what: str) -> Array:
    """Points whose named levels are numbered by ``old``, with the numbers of ``new``."""
    points = points.copy()
    for axis, name in enumerate(predictors):
        if old.get(name) != new.get(name):
            column = Column.of_codes(name, what, points[:, axis], old.get(name))
            points[:, axis] = column.as_read(new.get(name))
    return points
