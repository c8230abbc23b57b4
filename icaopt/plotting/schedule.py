"""The typical curves with their bands, and beneath them one lane for each group's sampling times.

The first response that is drawn has the Axes' own y coordinates. Each further one gets a strip of the same height
below it, with a scale of its own, so that responses of very different sizes stay legible.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.design import Design
from icaopt.plotting import groups as of_groups
from icaopt.plotting import style, time_axis
from icaopt.records.views import Curve, ScheduleView

COVERAGE = 0.9  # of the band
BAND_SDS = NormalDist().inv_cdf((1 + COVERAGE) / 2)
BAND_OPACITY = 0.16
OPACITY_OF_ALL_BANDS = 0.6
# Heights, in inches.
ONE_STRIP = 2.5
EACH_OF_SEVERAL_STRIPS = 1.5
LANE = 0.24
PAUSE = 0.14  # between strips and lanes
FRAME = 1.3  # the title, the axis and the legend
TALLEST = 14
# Shares of the axis. Samples nearer than the first hide each other, so their number is written beside them.
SAME_PLACE = 0.004
SAME_TIME = 1e-5
MOST_SETTINGS_NAMED = 3  # in a curve's label


class Strip(NamedTuple):
    """Where one response is drawn."""

    low: float  # its values at the bottom and the top
    high: float
    bottom: float  # the y coordinates of those
    top: float

    def place(self, values: Array) -> Array:
        return self.bottom + (values - self.low) * (self.top - self.bottom) / (self.high - self.low)


def schedule(view: ScheduleView, ax: Axes | None, *, log: bool | None = None, response: int | None = None) -> Axes:
    design = view.record.design
    groups = design._groups()
    times = groups.each_sample()[0][:, groups.axis]
    _, firsts, setting_of = np.unique(of_groups.settings_of(design), axis=0, return_index=True, return_inverse=True)
    settings = groups.settings[firsts]
    means = len(view.curves(settings[0], times[:1]))
    responses = _chosen(response, max(means, len(groups.series)))
    has_own_times = len(groups.series) > 1

    strip_height = 0 if not means else ONE_STRIP if len(responses) == 1 else EACH_OF_SEVERAL_STRIPS
    lanes = groups.size * (len(responses) if has_own_times else 1)
    height = FRAME + len(responses) * (strip_height + 2 * PAUSE) + lanes * LANE
    ax = style.axes(ax, (6.8, min(height, TALLEST)))
    line = time_axis.scale(ax, view.domain, times, log)
    ax.update_datalim(np.column_stack([line[[0, -1]], [0, 0]]))
    ax.autoscale_view(scaley=False)
    curves = [view.curves(setting, line) for setting in settings]  # for each setting and response
    colours = of_groups.colours(len(settings))
    marks = [colours[setting] if len(settings) > 1 else style.POINT for setting in setting_of]

    low, high = _limits([own[responses[0]] for own in curves]) if means else (0.0, 1.0)
    inch = (high - low) / (strip_height or 1)
    level, ticks = high, dict[float, str]()  # the drawing goes down from the top
    for number in responses:
        series = groups.series[number if has_own_times else 0]
        title = f"response {number + 1}" if max(means, len(groups.series)) > 1 else "response"
        if means:
            title = view.labels[number] if view.labels else title
            own = [of_setting[number] for of_setting in curves]
            strip = Strip(*_limits(own), level - strip_height * inch, level)
            ticks |= _draw_curves(ax, strip, line, own, colours, title)
            for setting, row, colour in zip(setting_of, series, marks, strict=True):
                taken = row[~np.isnan(row)]
                heights = strip.place(own[setting].mean[line.searchsorted(taken)])
                ax.scatter(taken, heights, s=26, label="samples", **style.marker(colour))
            level = strip.bottom - PAUSE * inch
        if has_own_times or number == responses[-1]:
            for group, (row, colour) in enumerate(zip(series, marks, strict=True)):
                middle, label = level - LANE * inch / 2, of_groups.with_size(design, [group])
                _draw_lane(ax, row[~np.isnan(row)], middle, colour, of_groups.name([group]))
                ticks[middle] = f"{title}, {label}" if has_own_times and not means else label
                level -= LANE * inch
        level -= PAUSE * inch

    ax.set_yticks(list(ticks), list(ticks.values()), fontsize="small")
    ax.set(xlabel=style.literal(design._sampled or ""), ylim=(level + PAUSE * inch / 2, high))
    labels = _labels_of_curves(design, firsts, setting_of)
    handles: list[Any] = [Line2D([], [], color=c, label=label) for c, label in zip(colours, labels, strict=True)]
    if means and curves[0][0].sd is not None:
        handles.append(_band_in_legend(view, colours[0]))
    if means or len(settings) > 1:
        of_groups.legend_below(ax, handles, 2 if len(handles) < 7 else 3)
    style.heading(ax, view.record)
    return ax


def _chosen(response: int | None, count: int) -> list[int]:
    if response is None:
        return list(range(count))
    if inputs.integer(response, "response", 1) > count:
        raise ValueError(f"response={response}, but the model has {inputs.counted(count, 'response')}.")
    return [int(response) - 1]


def _band(curve: Curve) -> Array:
    """(2, time)."""
    return curve.mean + np.array([[-BAND_SDS], [BAND_SDS]]) * (0 if curve.sd is None else curve.sd)


def _limits(curves: Sequence[Curve]) -> tuple[float, float]:
    values = np.concatenate([[*_band(curve).ravel(), *curve.mean] for curve in curves])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    margin = 0.04 * (np.ptp(values) or np.abs(values).max() or 1)
    return values.min() - margin, values.max() + margin


def _draw_curves(
    ax: Axes, strip: Strip, line: Array, curves: Sequence[Curve], colours: Sequence[Any], title: str
) -> dict[float, str]:
    """Returns the strip's ticks."""
    opacity = min(BAND_OPACITY, OPACITY_OF_ALL_BANDS / len(curves))
    for curve, colour in zip(curves, colours, strict=True):
        ax.plot(line, strip.place(curve.mean), color=colour, linewidth=1.3, label=title)
        if curve.sd is not None:
            ax.fill_between(line, *strip.place(_band(curve)), color=colour, alpha=opacity, lw=0, label="band")
    ax.axhline(strip.bottom, color="black", linewidth=0.5)
    middle = (0.0, (strip.bottom + strip.top) / 2)
    look: dict[str, Any] = {"textcoords": "offset points", "rotation": 90, "ha": "right", "va": "center"}
    ax.annotate(title, middle, (-38, 0), xycoords=ax.get_yaxis_transform(), annotation_clip=False, **look)
    values = np.array(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(strip.low, strip.high))
    return {float(strip.place(value)): f"{value + 0:g}" for value in values if strip.low <= value <= strip.high}


def _draw_lane(ax: Axes, times: Array, level: float, colour: Any, label: str) -> None:
    ax.axhline(level, color="0.85", linewidth=0.7, zorder=1)
    ax.scatter(times, np.full(len(times), level), s=34, label=label, **style.marker(colour))
    scaled = ax.xaxis.get_transform().transform
    places = scaled(times) / np.ptp(scaled(np.array(ax.get_xlim())))
    starts = np.flatnonzero(np.diff(places, prepend=-np.inf) > SAME_PLACE)
    for cluster, own in zip(np.split(times, starts[1:]), np.split(places, starts[1:]), strict=True):
        if len(cluster) > 1:
            text = f"\N{MULTIPLICATION SIGN}{len(cluster)}" if np.ptp(own) < SAME_TIME else f"{len(cluster)} close"
            ax.annotate(text, (cluster[0], level), (3, 2), textcoords="offset points", fontsize="x-small", zorder=6)


def _labels_of_curves(design: Design, firsts: Array, setting_of: Array) -> list[str]:
    """``firsts`` has a group for each setting, and ``setting_of`` the setting of each group."""
    settings = of_groups.differing_settings(design)
    if len(settings[0]) > MOST_SETTINGS_NAMED:
        return [f"as set in {of_groups.name(np.flatnonzero(setting_of == own).tolist())}" for own in range(len(firsts))]
    return [", ".join(settings[group]) or "typical curve" for group in firsts]


def _band_in_legend(view: ScheduleView, colour: Any) -> Patch:
    source = "between subjects and residual,\nto first order" if view.has_random_effects else "residual error"
    return Patch(color=colour, alpha=BAND_OPACITY, linewidth=0, label=f"{COVERAGE:.0%} of samples: {source}")
