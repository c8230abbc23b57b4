"""Single protocols, from a user's rows to points of the domain and back. The points need not be in the domain."""

from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.compiling.protocols import CompiledProtocols
from icaopt.design import Design, rows
from icaopt.design.sampling import SampleColumns
from icaopt.domains.measures import DesignMeasure


def read(compiled: CompiledProtocols, design: Design, given: Any) -> Array:
    """One point for each row. It has the row's settings in all arms, and takes no heed of windows."""
    columns, layouts = compiled.domain.columns, _layouts(compiled, design)
    groups = rows.protocols_in(given, layouts, compiled.statement.space._categories, "points")
    if len(groups.series) not in (1, columns.series):
        raise ValueError(
            f"points has {len(groups.series)} lists of times for each group, where the space has {columns.series}."
        )
    if len(groups.series) == 1:  # which is for all responses
        groups = groups._replace(series=groups.series * columns.series)

    points = np.tile(compiled.domain.upper, (groups.size, 1))
    points[:, columns.of_settings] = groups.settings[:, None]
    for series, (times, room) in enumerate(zip(groups.series, layouts[-1].widths, strict=True)):
        left = groups.sample_counts[:, series]
        if left.max() > room:
            raise ValueError(
                f"points has a list of {inputs.counted(left.max(), 'time')}, where the space allows {room}. The "
                "sensitivity is that of the protocols in the space; for longer ones, make a problem that has them."
            )
        times = np.hstack([times, np.full((groups.size, room), np.nan)])
        for window in [window for window in columns.windows if window.series == series]:
            own, times = np.hsplit(times, [window.width])
            points[:, window.slots] = np.where(np.isnan(own), compiled.domain.upper[window.slots], own)
            points[:, window.counter] = np.count_nonzero(~np.isnan(own), axis=1)
    return points


def written(compiled: CompiledProtocols, design: Design, point: Array) -> Array:
    """As a row of the design's points, or with arms as one row for each."""
    columns = compiled.domain.columns
    found = rows.as_rows(columns.groups(DesignMeasure.uniform(point[None])), _layouts(compiled, design))
    return found if len(columns.arm_sizes) > 1 else found[0]


def _layouts(compiled: CompiledProtocols, design: Design) -> tuple[SampleColumns, SampleColumns]:
    """That of the design, and that with a column for each sample that the space allows."""
    columns, own = compiled.domain.columns, design._sampling
    assert own is not None  # the problem has published it
    return own, own._replace(widths=tuple(np.bincount(columns.series_of_slots, minlength=columns.series).tolist()))
