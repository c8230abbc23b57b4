"""The sensitivity of whole protocols, near those of the design.

A protocol has too many coordinates to draw. So one sample or one setting of a group is moved, and the rest are held.
Each curve is the highest over the samples, or the arms, that could be moved to that value. For an optimal design it
stays below 0, and touches 0 at the group's own values.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.plotting import groups as of_groups
from icaopt.plotting import style, time_axis
from icaopt.records.views import Profile, ProfileView

DASHES = ["-", "--", "-.", ":"]  # for each response that has its own times
SYMBOLS = ["o", "x", "^", "+"]  # the same on listed times
POINTS_ON_A_SETTING = 41
PANEL_PITCH = 1.3  # in widths of a panel
VISIBLE_PEAK = 0.005  # in the sensitivity's natural unit


def sensitivity(view: ProfileView, ax: Axes | None, *, log: bool | None = None, over: Any = None) -> Axes:
    predictors, sampled = _chosen(view, over), view.domain.columns.axis
    if predictors == [sampled]:
        ax = style.axes(ax, (6.4, 4.3))
        profiles = _over_time(view, ax, log)
    elif log is not None:
        raise ValueError("log= applies to a plot over the sampling times.")
    else:
        ax = style.axes(ax, (min(11, 4.5 + len(predictors)), 4.1))
        profiles = _over_settings(view, ax, predictors)

    ax.axhline(0, color=style.GUIDE, linewidth=0.8, linestyle="--", zorder=1)
    handles, highest = _legend(view, profiles), view.record.max_sensitivity
    if highest is not None and highest > VISIBLE_PEAK * view.unit:
        handles.append(ax.axhline(highest, color=style.POINT, linewidth=0.8, ls=":", label="highest of any protocol"))
    of_groups.legend_below(ax, handles, 3)
    style.heading(ax, view.record)
    return ax


def _chosen(view: ProfileView, over: Any) -> list[int]:
    """The times if they can be moved, and otherwise all settings that can."""
    names, sampled = view.record.design._predictors(), view.domain.columns.axis
    if not view.movable:
        raise ValueError("The space sets every time and every setting, so nothing can be moved. Use plot('schedule').")
    if over is None:
        return [sampled] if sampled in view.movable else list(view.movable)
    given = inputs.names(over, "over")
    inputs.require_known(given, names, "over", "predictor")
    for name in given:
        if names.index(name) not in view.movable:
            raise ValueError(f"The space leaves no choice of {name}, so the sensitivity cannot be drawn over it.")
    if not given or (names[sampled] in given and len(given) > 1):
        raise ValueError(f"over must name {names[sampled]} alone, or one or more of the other predictors.")
    return [names.index(name) for name in given]


def _over_time(view: ProfileView, ax: Axes, log: bool | None) -> list[Profile]:
    design, domain = view.record.design, view.domain
    line = time_axis.scale(ax, domain, design._groups().each_sample()[0][:, domain.columns.axis], log)
    profiles = view.profiles(domain.columns.axis, line)
    for profile, look in zip(profiles, _looks(profiles), strict=True):
        _draw(ax, profile, profile.values, profile.own, look, _has_listed_times(view))
    ax.set(xlabel=style.literal(design._sampled or ""), ylabel="sensitivity,\nwith one sample moved here")
    return profiles


def _over_settings(view: ProfileView, ax: Axes, predictors: Sequence[int]) -> list[Profile]:
    """Side by side."""
    domain, design = view.domain, view.record.design
    ends, labels, profiles = [], [], []
    for panel, predictor in enumerate(predictors):
        axes, left = np.unique(domain.columns.of_settings[:, predictor]), PANEL_PITCH * panel
        line = np.unique(np.concatenate([domain.line(axis, POINTS_ON_A_SETTING) for axis in axes]))
        profiles = view.profiles(predictor, line)
        ax.axvspan(left, left + 1, color="0.95", linewidth=0, zorder=0)
        for profile, look in zip(profiles, _looks(profiles), strict=True):
            x, own = (left + (values - line[0]) / np.ptp(line) for values in (profile.values, profile.own))
            _draw(ax, profile, x, own, look, is_listed=not domain.continuous[axes].any())
        ends += [left, left + 1]
        labels += style.values_of(design, design._predictors()[predictor], line[[0, -1]])
    ax.set_xticks(ends, labels, fontsize="small")
    titles = [style.literal(design._predictors()[predictor]) for predictor in predictors]
    ax.set_xticks(PANEL_PITCH * np.arange(len(predictors)) + 0.5, titles, minor=True)
    ax.tick_params(axis="x", which="minor", length=0, pad=18)
    ax.set_ylabel("sensitivity,\nwith one setting changed")
    return profiles


def _looks(profiles: Sequence[Profile]) -> list[dict[str, Any]]:
    """A colour for each protocol, and a kind of line for each series."""
    protocols = list(dict.fromkeys(profile.groups for profile in profiles))
    colours = dict(zip(protocols, of_groups.colours(len(protocols)), strict=True))
    return [{"color": colours[own.groups], "linestyle": DASHES[own.series % len(DASHES)]} for own in profiles]


def _draw(ax: Axes, profile: Profile, x: Array, own: Array, look: dict[str, Any], is_listed: bool) -> None:
    label, heights = of_groups.name(profile.groups), profile.heights
    if is_listed:
        symbol = SYMBOLS[profile.series % len(SYMBOLS)]
        ax.plot(x, heights, label=label, color=look["color"], linestyle="", marker=symbol, markersize=3)
    else:
        ax.plot(x, heights, label=label, linewidth=1.3, **look)
    marker = style.marker(look["color"])
    ax.scatter(own, np.full(len(own), profile.own_height), s=40, label="support points", **marker)


def _legend(view: ProfileView, profiles: Sequence[Profile]) -> list[Any]:
    colours = {profile.groups: look["color"] for profile, look in zip(profiles, _looks(profiles), strict=True)}
    design, series = view.record.design, sorted({profile.series for profile in profiles})
    handles = [Line2D([], [], color=colour, label=of_groups.with_size(design, own)) for own, colour in colours.items()]
    for number in series if any(series) else []:
        look: dict[str, Any] = {"linestyle": DASHES[number % len(DASHES)]}
        if _has_listed_times(view):
            look = {"linestyle": "", "marker": SYMBOLS[number % len(SYMBOLS)], "markersize": 3}
        handles.append(Line2D([], [], color=style.GUIDE, label=f"response {number + 1}", **look))
    return handles


def _has_listed_times(view: ProfileView) -> bool:
    return not view.domain.continuous[view.domain.columns.slots].any()
