"""Several models at once: their curves with the design, and each aim's efficiency."""

import textwrap

import numpy as np
from matplotlib.axes import Axes

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.plotting import style
from icaopt.records.views import AimsView, CurvesView

MOST_SETTINGS = 5  # of the other predictors; those with the most weight are drawn
MOST_IN_THE_LEGEND = 12
MOST_BARS = 30  # of more aims, those that fare worst are drawn
LABEL_WIDTH = 42  # characters
BELOW_THE_CURVES = 0.16  # share of the height, in which the weights stand
ABOVE_THE_CURVES = 0.08
RIVAL_OVERHANG = 0.5  # a rival may widen the vertical axis by this share of the true curves' span


def curves(view: CurvesView, ax: Axes | None, *, over: str | None = None, log: bool | None = None) -> Axes:
    """Each model's mean along one predictor, with the others at the design's own settings. Rivals are dashed."""
    design, axis = view.record.design, _axis(view, over)
    ax = style.axes(ax, (6.2, 3.9 + 0.17 * min(len(view.curves), MOST_IN_THE_LEGEND)))
    line = style.scale_axis(ax, "x", view.domain, axis, design.points[:, axis], log)
    if not view.domain.continuous[axis] and design._labels()[axis] not in design._categories:
        line = np.union1d(line, np.linspace(line[0], line[-1], 257))
    others = np.where(np.arange(view.domain.dimension) == axis, 0, design.points)
    settings, of_points = np.unique(others, axis=0, return_inverse=True)

    heights: dict[bool, list[Array]] = {True: [], False: []}  # by whether they are a rival's
    for turn, setting in enumerate(np.argsort(-np.bincount(of_points, design.weights))[:MOST_SETTINGS]):
        points = np.where(np.arange(view.domain.dimension) == axis, line[:, None], settings[setting])
        is_here = of_points == setting
        for number, curve in enumerate(view.curves):
            colour, dashes = style.SERIES[number % len(style.SERIES)], "--" if curve.is_a_rival else "-"
            responses = curve.means(points)
            for response, means in enumerate(responses):
                is_listed = not turn and not response and number < MOST_IN_THE_LEGEND
                ax.plot(line, means, dashes, color=colour, label=style.literal(curve.label) if is_listed else None)
                heights[curve.is_a_rival].append(means)
                if not curve.is_a_rival:
                    support = design.points[is_here, axis]
                    sizes = style.sizes(design.weights)[is_here] * 0.7
                    ax.scatter(support, np.interp(support, line, means), s=sizes, **style.marker(colour))
                if len(responses) > 1 and not number and not turn:
                    _name_the_response(
                        ax, curve.labels[response] if curve.labels else f"mean {response + 1}", line, means
                    )
                if len(settings) > 1 and not number and not response:
                    _name_the_setting(view, ax, axis, settings[setting], (line[-1], means[-1]))

    _set_the_height(ax, heights[False], heights[True])
    _mark_the_design(view, ax, axis)
    style.mark_levels(view.record, view.domain, ax.set_xticks, axis)
    ax.legend(frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.17))
    titles = dict.fromkeys(curve.title for curve in view.curves)
    ax.set(xlabel=style.predictors(view.record)[axis], ylabel=" or ".join(titles))
    style.heading(ax, view.record)
    return ax


def _axis(view: CurvesView, over: str | None) -> int:
    """By default the first predictor with a range, or else the first with a choice."""
    names = view.record.design._labels()
    if over is None:
        return int([*view.domain.ranges, *view.domain.varying_axes, 0][0])
    if not isinstance(over, str):
        raise TypeError(f"over must be the name of one predictor; got {over!r:.80}.")
    inputs.require_known([over], names, "over", "predictor")
    return names.index(over)


def _name_the_setting(view: CurvesView, ax: Axes, axis: int, setting: Array, place: tuple[float, float]) -> None:
    names = style.predictors(view.record)
    others = [other for other in view.domain.varying_axes if other != axis]
    text = "\n".join(f"{names[other]} = {style.levels(view.record, other, setting[[other]])[0]}" for other in others)
    ax.annotate(text, place, (7, 0), textcoords="offset points", va="center", fontsize="small", color=style.GUIDE)


def _name_the_response(ax: Axes, label: str, line: Array, means: Array) -> None:
    """Above its highest point."""
    top = int(np.nan_to_num(means, nan=-np.inf).argmax())
    side = "left" if top == 0 else "right" if top == len(line) - 1 else "center"
    ax.annotate(label, (line[top], means[top]), (0, 5), textcoords="offset points", ha=side, fontsize="small")


def _set_the_height(ax: Axes, of_models: list[Array], of_rivals: list[Array]) -> None:
    own, every = (np.ma.masked_invalid(np.concatenate(each)) for each in (of_models, [*of_models, *of_rivals]))
    overhang = RIVAL_OVERHANG * (np.ptp(own) or np.ptp(every))
    low, high = max(every.min(), own.min() - overhang), min(every.max(), own.max() + overhang)
    span = (high - low) or abs(high) or 1
    ax.set_ylim(low - BELOW_THE_CURVES * span, high + ABOVE_THE_CURVES * span)


def _mark_the_design(view: CurvesView, ax: Axes, axis: int) -> None:
    """A line at each of its values of the predictor, with the weight there."""
    design = view.record.design
    values, of_points = np.unique(design.points[:, axis], return_inverse=True)
    across = ax.get_xaxis_transform()
    for value, weight in zip(values, np.bincount(of_points, design.weights), strict=True):
        ax.axvline(value, ymin=0.12, color=style.GUIDE, linewidth=0.6, linestyle=":", zorder=0)
        share = f"{weight:.0%}" if weight >= 0.01 else f"{weight:.1%}"
        ax.text(value, 0.015, share, transform=across, ha="center", rotation=90, fontsize="small", color=style.POINT)


def efficiencies(view: AimsView, ax: Axes | None) -> Axes:
    """A bar for each aim, and a mark at each floor."""
    worst = np.sort(np.argsort([part.efficiency for part in view.parts], kind="stable")[:MOST_BARS])
    parts = [view.parts[number] for number in worst]
    ax = style.axes(ax, (6.8, 1.3 + 0.4 * len(parts)))
    bars = ax.barh(range(len(parts)), [part.efficiency for part in parts], color=style.LINE, height=0.6)
    ax.bar_label(bars, fmt="%.3f", padding=5, fontsize="small")
    floors = [(place, part.at_least) for place, part in enumerate(parts) if part.at_least is not None]
    if floors:
        places, levels = np.transpose(floors)
        ax.vlines(levels, places - 0.4, places + 0.4, color=style.POINT, linewidth=2)
    labels = [style.literal(textwrap.fill(part.label, LABEL_WIDTH)) for part in parts]
    ax.set_yticks(range(len(parts)), labels, fontsize="small")
    which = "" if len(parts) == len(view.parts) else f"\nthe {len(parts)} lowest of {len(view.parts)}"
    marks = "; the marks are floors" if floors else ""
    ax.set(
        xlabel=f"efficiency against each aim's own optimum{marks}{which}", xlim=(0, 1.12), ylim=(len(parts) - 0.4, -0.6)
    )
    style.heading(ax, view.record)
    return ax
