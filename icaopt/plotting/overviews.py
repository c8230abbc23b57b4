"""Other views of a result: its weights, the search's progress, its efficiency, and its predictions."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.arrays.patterns import product
from icaopt.design import Design
from icaopt.design.sampling import schedules_of
from icaopt.errors import ModelError
from icaopt.outputs import tables
from icaopt.plotting import groups, style
from icaopt.records.views import ConvergenceView, DesignView, EfficiencyView, PredictionView

LABEL_WIDTH = 40  # characters
# The values of each parameter in a plot over one or two. Each node takes a search.
STEPS = {1: 41, 2: 17}
COSTLY_STEPS = {1: 21, 2: 9}
# A parameter with no range is moved by the first of these shares of its guess at which the problem still makes sense.
REACHES = (0.5, 0.2, 0.05)


def weights(view: DesignView, ax: Axes | None, *, log: bool | None = None) -> Axes:
    domain, names, design = (view.domain, style.predictors(view.record), view.record.design)
    if design._sampled is not None:
        if log is not None:
            raise ValueError("log= applies to an axis of times, which plot('schedule') has.")
        ax = _shares_of_groups(design, ax)
    elif domain.dimension == 1:
        ax = style.axes(ax)
        x = design.points[:, 0]
        line = style.scale_axis(ax, "x", domain, 0, x, log)
        ax.plot(line[[0, -1]], [0, 0], color=style.GUIDE, linewidth=0.8)
        ax.vlines(x, 0, design.weights, color=style.LINE)
        ax.scatter(x, design.weights, s=45, **style.MARKER)
        for place, weight, label in zip(x, design.weights, style.levels(view.record, 0, x), strict=True):
            ax.annotate(label, (place, weight), (0, 6), textcoords="offset points", ha="center", fontsize="small")
        style.mark_levels(view.record, view.domain, ax.set_xticks, 0)
        ax.set(xlabel=names[0], ylabel="share of the observations", ylim=(0, 1.15 * design.weights.max()))
    elif log is not None:
        raise ValueError("log= applies to a design in one predictor.")
    else:
        ax = style.axes(ax, (5.6, 1.4 + 0.28 * len(design)))
        rows = tables.settings(design.names or (), design.points, design._categories, digits=3)[1:]
        bars = ax.barh(range(len(design)), design.weights, color=style.LINE, height=0.65)
        ax.bar_label(bars, fmt="%.3f", padding=3, fontsize="small")
        ax.set_yticks(range(len(design)), [style.literal(f"({', '.join(row)})") for row in rows])
        ax.set(xlabel="share of the observations", ylabel=f"({', '.join(names)})", ylim=(len(design) - 0.4, -0.6))
        ax.margins(x=0.12)
    style.heading(ax, view.record)
    return ax


def _shares_of_groups(design: Design, ax: Axes | None) -> Axes:
    labels = []
    for schedule, settings in zip(schedules_of(design._groups()), groups.differing_settings(design), strict=True):
        times = " | ".join(", ".join(f"{time:.4g}" for time in series) or "none" for series in schedule)
        label = "; ".join([f"{style.literal(design._sampled or '')} = {times}", *settings])
        labels.append(textwrap.fill(label.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"), LABEL_WIDTH))
    lines = max(label.count("\n") for label in labels) + 1
    ax = style.axes(ax, (6.8, 1.2 + (0.14 + 0.16 * lines) * len(design)))
    bars = ax.barh(range(len(design)), design.weights, color=style.LINE, height=0.65)
    ax.bar_label(bars, fmt="%.3f", padding=3, fontsize="small")
    ax.set_yticks(range(len(design)), labels, fontsize="small")
    ax.set(xlabel="share of the subjects", ylim=(len(design) - 0.4, -0.6))
    ax.margins(x=0.15)
    return ax


def convergence(view: ConvergenceView, ax: Axes | None) -> Axes:
    history = view.history
    if not history:
        raise ValueError("There is no history to plot: only a Result of at least one iteration has one.")
    ax = style.axes(ax)
    iteration, value, mean = np.array([step[:3] for step in history]).T
    checks = np.array([step.elb is not None for step in history])
    if (mean != value)[~checks].any():
        ax.plot(iteration, mean, color=style.GUIDE, linewidth=1, linestyle="--", label="mean of the imperialists")
    ax.plot(iteration, value, color=style.LINE, label="best design")
    if checks.any():
        ax.scatter(iteration[checks], value[checks], s=30 if checks.sum() < 15 else 14, label="checked", **style.MARKER)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel="iteration", ylabel="criterion")
    ax.legend(frameon=False)
    style.heading(ax, view.record)
    return ax


def efficiency(view: EfficiencyView, ax: Axes | None, *, over: Any = None) -> Axes:
    """Against the locally optimal design at each parameter vector, with the other parameters at their centre."""
    names, centre = view.parameters, view.central
    lines, values = _widest_grid(view, over)
    labels = [style.literal(name) for name in lines]
    ax = style.axes(ax, (5.6, 3.7 if len(lines) == 1 else 4.3))
    if len(lines) == 1:
        ax.plot(*lines.values(), values, color=style.LINE)
        ax.set(xlabel=labels[0], ylabel="efficiency against the local optimum", ylim=(0, 1.03))
    else:
        x, y = lines.values()
        levels = ticker.MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(min(values.min(), 0.99), min(values.max(), 1))
        filled = ax.contourf(x, y, np.minimum(values, 1).reshape(len(x), len(y)).T, levels=levels, cmap="viridis")
        ax.contour(filled, colors="white", linewidths=0.4)
        ax.figure.colorbar(filled, ax=ax, label="efficiency against the local optimum")
        ax.set(xlabel=labels[0], ylabel=labels[1])
    title = f"{view.record.kind}: efficiency {values.min():.2f} to {values.max():.2f}"
    held = [
        f"{style.literal(name)} = {value:.3g}" for name, value in zip(names, centre, strict=True) if name not in lines
    ]
    if held:
        title += f"\nat {textwrap.fill(', '.join(held), 56)}"
    ax.set_title(title, fontsize="medium", pad=10)
    return ax


def _widest_grid(view: EfficiencyView, over: Any) -> tuple[dict[str, Array], Array]:
    """Ranges that nobody has stated may reach where categories cross or a target is lost. They are then narrowed."""
    trials = [_ranges(view, over, reach) for reach in REACHES]
    if trials[0] == trials[-1]:
        return _grid(view, trials[0], chooses=over is None)
    for ranges in trials:
        try:
            return _grid(view, ranges, chooses=over is None)
        except ModelError as error:
            fault = error
    raise ModelError(
        f"This plot moves the parameters by {REACHES[-1]:.0%} at least, which fails. Choose them and their ranges, as "
        f"in over={{{view.parameters[-1]!r}: (low, high)}}. The cause: {fault}"
    )


def _grid(
    view: EfficiencyView, ranges: dict[str, tuple[float, float]], *, chooses: bool
) -> tuple[dict[str, Array], Array]:
    """The values of each parameter that is moved, and the efficiencies. It ``chooses`` the two that matter most."""
    names, centre = view.parameters, view.central

    def efficiencies(lines: Mapping[str, Array]) -> Array:
        theta = product([lines.get(name, centre[i : i + 1]) for i, name in enumerate(names)]).T
        return view.efficiency(theta)

    if chooses:
        effect = {name: np.ptp(efficiencies({name: np.linspace(*ends, 3)})) for name, ends in ranges.items()}
        chosen = sorted(ranges, key=lambda name: -effect[name])[: 1 + (sum(e > 1e-4 for e in effect.values()) > 1)]
        ranges = {name: ends for name, ends in ranges.items() if name in chosen}
    steps = COSTLY_STEPS if view.is_costly else STEPS
    lines = {name: np.linspace(*ranges[name], steps[len(ranges)]) for name in names if name in ranges}
    return lines, efficiencies(lines)


def _ranges(view: EfficiencyView, over: Any, reach: float) -> dict[str, tuple[float, float]]:
    """Each parameter's range: as given, else the problem's, else that share of its guess either way."""
    limits = dict(zip(view.parameters, zip(view.lower, view.upper, strict=True), strict=True))
    uncertain = {name: ends for name, ends in limits.items() if ends[0] < ends[1]}
    usual = {
        name: (low - reach * (abs(low) or 2), low + reach * (abs(low) or 2)) for name, (low, _) in limits.items()
    } | uncertain
    if over is None:
        return uncertain or usual
    chosen = inputs.names(over, "over")
    inputs.require_known(chosen, view.parameters, "over", "parameter")
    if len(chosen) not in (1, 2):
        raise ValueError(f"over must name one or two parameters; got {len(chosen)}.")
    return {
        name: inputs.interval(over[name], f"over[{name!r}]") if inputs.is_named(over) else usual[name]
        for name in chosen
    }


def prediction(view: PredictionView, ax: Axes | None, *, log: bool | None = None) -> Axes:
    """The mean at the central parameters, and on a second axis its variance over that of one observation."""
    design = view.record.design
    support = design.points[:, 0]
    ax = style.axes(ax, (6, 3.9))
    line = style.scale_axis(ax, "x", view.domain, 0, support, log)
    curves = view.means(line)
    for r, values in enumerate(curves):
        label = view.labels[r] if view.labels else f"mean {r + 1}" if r else "mean"
        ax.plot(line, values, color=style.SERIES[r % len(style.SERIES)], label=label)
        ax.scatter(
            support,
            np.interp(support, line, values),
            s=style.sizes(design.weights),
            label="support points" if r == len(curves) - 1 else None,
            **style.MARKER,
        )
    right = ax.twinx()
    right.plot(line, view.variance(line), color=style.GUIDE, linestyle="--", label="prediction variance")
    right.set(ylabel="standardised prediction variance", ylim=(0, None))
    right.spines["top"].set_visible(ax.spines["top"].get_visible())
    handles = [*ax.get_legend_handles_labels()[0], *right.get_legend_handles_labels()[0]]
    ax.legend(
        handles=handles, frameon=False, fontsize="small", ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.17)
    )
    ax.set(xlabel=style.predictors(view.record)[0], ylabel=view.title)
    style.heading(ax, view.record)
    return ax
