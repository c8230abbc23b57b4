"""Words and colours for the groups of a design with lists of times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.design import Design
from icaopt.outputs import tables
from icaopt.plotting import style

DIGITS = 3
TELLING_DIGITS = 9
LEGEND_DROP = 0.48  # inches


def name(members: Sequence[int]) -> str:
    """Groups are numbered as the rows of the design, and as in its run sheet."""
    return f"group{'s' * (len(members) > 1)} {', '.join(str(group + 1) for group in members)}"


def with_size(design: Design, members: Sequence[int]) -> str:
    """Such as "group 2: 12 subjects"."""
    if design.counts is not None:
        return f"{name(members)}: {inputs.counted(design.counts[list(members)].sum(), 'subject')}"
    per_cent = 100 * design.weights[list(members)].sum()
    return f"{name(members)}: {per_cent:.0f}%" if per_cent >= 10 else f"{name(members)}: {per_cent:.2g}%"


def settings_of(design: Design) -> Array:
    """(group, predictor), without the last digits, in which settings on a constraint differ by accident."""
    return np.vectorize(lambda value: float(f"{value:.{TELLING_DIGITS}g}"))(design._groups().settings)


def differing_settings(design: Design) -> list[list[str]]:
    """For each group, such as ["dose = 20"]. Those that all groups share are left out."""
    settings = settings_of(design)
    axes = np.flatnonzero(np.ptp(settings, axis=0))
    if not axes.size:
        return [[] for _ in settings]
    names, *rows = tables.settings(
        [design._predictors()[a] for a in axes], settings[:, axes], design._categories, DIGITS
    )
    return [[style.literal(f"{title} = {cell}") for title, cell in zip(names, row, strict=True)] for row in rows]


def colours(count: int) -> list[Any]:
    if count <= len(style.SERIES):
        return style.SERIES[:count]
    return list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def legend_below(ax: Axes, handles: Sequence[Any], columns: int) -> None:
    """At a set distance under the axis and its label, however tall the figure is."""
    below = ax.transAxes + ScaledTranslation(0, -LEGEND_DROP, ax.figure.dpi_scale_trans)
    ax.legend(
        handles=handles,
        frameon=False,
        fontsize="small",
        ncols=columns,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
    )
