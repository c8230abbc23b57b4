"""Other views of a result: its weights, the search's progress, its efficiency, and its predictions."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from icaopt import inputs, tables
from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.plotting import style
from icaopt.region import product
from icaopt.uncertainty.scenarios import equally_likely

if TYPE_CHECKING:
    from icaopt.certificate import Certificate
    from icaopt.solvers.run import Step


def weights(certificate: Certificate, ax: Axes | None, *, log: bool | None = None) -> Axes:
    region, names, design = (certificate._verdict.objective.region, style.predictors(certificate), certificate.design)
    if region.dimension == 1:
        ax = style.axes(ax)
        x = design.points[:, 0]
        line = style.scale_axis(ax, "x", region, 0, x, log)
        ax.plot(line[[0, -1]], [0, 0], color=style.GUIDE, linewidth=0.8)
        ax.vlines(x, 0, design.weights, color=style.LINE)
        ax.scatter(x, design.weights, s=45, **style.MARKER)
        for place, weight, label in zip(x, design.weights, style.levels(certificate, 0, x), strict=True):
            ax.annotate(label, (place, weight), (0, 6), textcoords="offset points", ha="center", fontsize="small")
        style.mark_levels(certificate, ax.set_xticks, 0)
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
    style.heading(ax, certificate)
    return ax


def convergence(certificate: Certificate, ax: Axes | None, history: tuple[Step, ...]) -> Axes:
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
    style.heading(ax, certificate)
    return ax


def efficiency(certificate: Certificate, ax: Axes | None, *, over: Any = None) -> Axes:
    """Against the locally optimal design at each parameter vector, with the other parameters at their centre."""
    task, names = certificate._problem._task, certificate._problem.model.parameters
    objective, centre = task.objective, task.scenarios.sample[:, 0]
    if objective.scale.kind == "general" or not objective.experiment.source.additive:
        raise ValueError("This plot needs locally optimal designs that can be certified, and a criterion with a scale.")

    def efficiencies(lines: Mapping[str, Array]) -> Array:
        theta = product([lines.get(name, centre[i : i + 1]) for i, name in enumerate(names)]).T
        values = objective.at(equally_likely(theta)).node_values(certificate._verdict.design)
        return 1 / objective.scale.stretch(task.optima(objective, theta), values, 1.0)

    ranges = _ranges(certificate, over)
    if over is None:  # the two parameters that matter most
        effect = {name: np.ptp(efficiencies({name: np.linspace(*ends, 3)})) for name, ends in ranges.items()}
        chosen = sorted(ranges, key=lambda name: -effect[name])[: 1 + (sum(e > 1e-4 for e in effect.values()) > 1)]
        ranges = {name: ends for name, ends in ranges.items() if name in chosen}
    lines = {name: np.linspace(*ranges[name], 41 if len(ranges) == 1 else 17) for name in names if name in ranges}
    values, labels = efficiencies(lines), [style.literal(name) for name in lines]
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
    title = f"{certificate._findings.kind}: efficiency {values.min():.2f} to {values.max():.2f}"
    held = [
        f"{style.literal(name)} = {value:.3g}" for name, value in zip(names, centre, strict=True) if name not in lines
    ]
    ax.set_title(title + f"\nat {textwrap.fill(', '.join(held), 56)}" * bool(held), fontsize="medium", pad=10)
    return ax


def _ranges(certificate: Certificate, over: Any) -> dict[str, tuple[float, float]]:
    """Each parameter's range: as given, else the problem's, else half its guess either way."""
    scenarios = certificate._problem._task.scenarios
    limits = dict(zip(scenarios.names, zip(scenarios.lower, scenarios.upper, strict=True), strict=True))
    uncertain = {name: ends for name, ends in limits.items() if ends[0] < ends[1]}
    usual = {
        name: (low - (abs(low) or 2) / 2, low + (abs(low) or 2) / 2) for name, (low, _) in limits.items()
    } | uncertain
    if over is None:
        return uncertain or usual
    chosen = inputs.names(over, "over")
    inputs.require_known(chosen, scenarios.names, "over", "parameter")
    if len(chosen) not in (1, 2):
        raise ValueError(f"over must name one or two parameters; got {len(chosen)}.")
    return {
        name: inputs.interval(over[name], f"over[{name!r}]") if inputs.is_named(over) else usual[name]
        for name in chosen
    }


def prediction(certificate: Certificate, ax: Axes | None, *, log: bool | None = None) -> Axes:
    """The mean at the central parameters, and on a second axis its variance over that of one observation."""
    experiment, design = certificate._verdict.objective.experiment, certificate._verdict.design
    theta, first = experiment.typical[:, None], experiment.source.nuisance
    if experiment.region.dimension != 1 or experiment.source.means(design.points.T, theta) is None:
        raise ValueError("The prediction plot needs a model with a mean and one predictor.")
    ax = style.axes(ax, (6, 3.9))
    line, support = (style.scale_axis(ax, "x", experiment.region, 0, design.points[:, 0], log), design.points[:, 0])
    for r, mean in enumerate(experiment.source.means(line[None], theta) or []):
        values = np.broadcast_to(mean.value, line.shape)
        ax.plot(line, values, color=style.SERIES[r % len(style.SERIES)], label=f"mean {r + 1}" if r else "mean")
        ax.scatter(
            support,
            np.interp(support, line, values),
            s=style.sizes(design.weights),
            label=None if r else "support points",
            **style.MARKER,
        )
    factor = experiment.factor(Support(design.points[None], design.weights[None]), theta, experiment.base(theta))
    rows = experiment.regressors(line[None], theta, relative=True)
    whitened = factor.block(first, first + len(theta)).whiten(rows.reshape(len(theta), -1, 1))
    right = ax.twinx()
    right.plot(
        line,
        np.square(whitened).reshape(-1, len(line)).sum(axis=0),
        color=style.GUIDE,
        linestyle="--",
        label="prediction variance",
    )
    right.set(ylabel="standardised prediction variance", ylim=(0, None))
    right.spines["top"].set_visible(ax.spines["top"].get_visible())
    handles = [*ax.get_legend_handles_labels()[0], *right.get_legend_handles_labels()[0]]
    ax.legend(
        handles=handles, frameon=False, fontsize="small", ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.17)
    )
    ax.set(xlabel=style.predictors(certificate)[0], ylabel="mean response")
    style.heading(ax, certificate)
    return ax
