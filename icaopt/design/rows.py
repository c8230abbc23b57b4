"""Protocols one by one, in the order given and with any repeats, which a `Design` would sort and merge."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.design.sampling import SampleColumns
from icaopt.domains.groups import Groups
from icaopt.domains.measures import DesignMeasure
from icaopt.inputs import Categories, schedules


def protocols_in(given: Any, layouts: Sequence[SampleColumns], categories: Categories, what: str) -> Groups:
    """From a table, or from rows in the first of the ``layouts`` that fits. One series may have any width."""
    predictors, axis, sampled = layouts[0].predictors, layouts[0].axis, layouts[0].sampled
    if not inputs.is_table(given):
        rows = _as_rows(given, what)
        groups = _layout_for(rows, layouts, what).groups(DesignMeasure(rows, np.ones(len(rows))))
        if np.isnan(groups.settings).any() or not groups.sample_counts.any(axis=1).all():
            raise ValueError(f"{what} may have NaN only in place of a time, and each row needs at least one time.")
        return groups._replace(series=tuple(np.sort(times, axis=1) for times in groups.series))

    schedules.refuse_a_flat_list(given, what)
    table = schedules.with_lists_read_from_text(inputs.read_table(given, what), sampled)
    scheduled = schedules.from_lists(table, predictors) or schedules.from_wide(table, sampled, predictors)
    if scheduled is not None and scheduled.sampled != sampled:
        raise ValueError(f"{what} has lists of {scheduled.sampled}, but the predictor that is sampled is {sampled}.")
    columns = (table if scheduled is None else scheduled.table).select(predictors, "predictor").columns
    settings = np.column_stack(
        [column.as_read(categories.get(name)) for name, column in zip(predictors, columns, strict=True)]
    )
    series = (settings[:, [axis]],) if scheduled is None else scheduled.series_at(settings[:, axis])
    settings[:, axis] = 0
    return Groups(axis, settings, series, np.ones(len(settings)))


def as_rows(groups: Groups, layouts: Sequence[SampleColumns]) -> Array:
    """In the first of the ``layouts`` that has room for their samples; the last must have."""
    needed = groups.sample_counts.max(axis=0)
    widths = next(layout.widths for layout in layouts if (needed <= layout.widths).all())
    series = [
        np.hstack([times, np.full((groups.size, width), np.nan)])[:, :width]
        for times, width in zip(groups.series, widths, strict=True)
    ]
    return np.hstack([groups.settings[:, : groups.axis], *series, groups.settings[:, groups.axis + 1 :]])


def _as_rows(given: Any, what: str) -> Array:
    try:
        rows = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or not rows.size or np.isinf(rows).any():
        raise ValueError(
            f"{what} must be rows of finite numbers as in design.points, where NaN fills up a shorter list of times; "
            f"or columns by name, as in {{'t': [[1, 2], [4]]}}. Got {given!r:.60}."
        )
    return rows


def _layout_for(rows: Array, layouts: Sequence[SampleColumns], what: str) -> SampleColumns:
    usual = layouts[0]
    width = rows.shape[1] - len(usual.others)
    if len(usual.widths) == 1 and width > 0:
        return usual._replace(widths=(width,))
    for layout in layouts:
        if sum(layout.widths) == width:
            return layout
    raise ValueError(f"{what} needs one value for each of {', '.join(usual.names)} in a row; got shape {rows.shape}.")
