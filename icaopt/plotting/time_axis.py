"""The axis of sampling times: plain, logarithmic, or with the long pauses between windows drawn short."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from icaopt.arrays import Array
from icaopt.domains import Box
from icaopt.domains.protocols import Protocols
from icaopt.plotting import style

# A pause is at least this share of the whole time. Pauses are drawn short if the rest takes no more than the second.
LONG_PAUSE = 0.15
CROWDED = 0.3
PAUSE_WIDTH = 0.3  # of all pauses as drawn, relative to the rest
WINDOW_MARGIN = 0.03  # drawn at full scale on either side of a window, relative to the same
POINTS_ON_A_STRETCH = 401
FEW_STRETCHES = 30  # so few listed times or windows must not be crowded either
TICKS = 10  # in all windows together


def scale(ax: Axes, domain: Protocols, times: Array, log: bool | None) -> Array:
    """Set the x axis up for a design with these sampling ``times``, and return the times at which to draw curves."""
    allowed = _allowed_stretches(domain)
    first, last = min(allowed.min(), times.min()), max(allowed.max(), times.max())
    if first == last:
        return np.array([first])
    windows = _far_apart(allowed) if log is None else None
    if windows is None:
        span = Box([np.array([first, last])], np.ones(1, bool))
        marked = np.union1d(times, allowed) if len(allowed) <= FEW_STRETCHES else times
        line = style.scale_axis(ax, "x", span, 0, marked, log)
    else:
        edges = _shorten_pauses(ax, windows).clip(first, last)
        line = np.linspace(edges[:-1], edges[1:], POINTS_ON_A_STRETCH)
    return np.unique(np.concatenate([line.ravel(), times, allowed.ravel()]))


def _allowed_stretches(domain: Protocols) -> Array:
    """(stretch, 2): the ends of each range of times, and each listed time twice; in the order of their starts."""
    stretches = []
    for slot in range(domain.dimension)[domain.columns.slots]:
        marks = domain.knots[slot]
        stretches.append(marks[None, [0, -1]] if domain.continuous[slot] else np.column_stack([marks, marks]))
    return np.unique(np.concatenate(stretches), axis=0)


def _far_apart(allowed: Array) -> Array | None:
    """(window, 2): what lies between the long pauses; None unless it would be crowded on a plain axis."""
    starts, ends = allowed[:, 0], np.maximum.accumulate(allowed[:, 1])
    span = ends[-1] - starts[0]
    is_pause = starts[1:] - ends[:-1] > LONG_PAUSE * span
    windows = np.column_stack([starts[np.append(True, is_pause)], ends[np.append(is_pause, True)]])
    lengths = windows[:, 1] - windows[:, 0]
    only_thins_out = not lengths[1:].any()  # as times that double do, which suit a logarithmic axis
    return None if only_thins_out or lengths.sum() > CROWDED * span else windows


def _shorten_pauses(ax: Axes, windows: Array) -> Array:
    """A scale that is linear between the edges that it returns. The pauses are shaded."""
    total = np.ptp(windows, axis=1).sum()
    edges = (windows + WINDOW_MARGIN * total * np.array([-1, 1])).ravel()
    widths = np.diff(edges)
    widths[1::2] = PAUSE_WIDTH * total / (len(windows) - 1)
    places = np.append(0, widths.cumsum())

    def mapped(values: Array, old: Array, new: Array) -> Array:
        return np.interp(values, old, new) + (values - np.clip(values, old[0], old[-1]))

    ax.set_xscale("function", functions=(lambda t: mapped(t, edges, places), lambda x: mapped(x, places, edges)))
    ticks = []
    for start, end in windows:
        locator = ticker.MaxNLocator(max(1, round(TICKS * (end - start) / total)), steps=[1, 2, 5, 10])
        ticks += [tick for tick in locator.tick_values(start, end) if start <= tick <= end and start < end] or [start]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xlim(edges[0], edges[-1])
    for start, end in edges[1:-1].reshape(-1, 2):
        ax.axvspan(start, end, color="0.94", linewidth=0, zorder=0)
        look: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "top", "fontsize": "x-small"}
        middle = ((start + end) / 2, 0)
        ax.annotate("not to\nscale", middle, (0, -3), xycoords=ax.get_xaxis_transform(), color=style.GUIDE, **look)
    return edges
