"""The sensitivity function: a curve, contours or a surface, or profiles."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from icaopt.arrays import Array
from icaopt.arrays.patterns import product
from icaopt.domains import ConstrainedBox, Domain, polytopes
from icaopt.domains.climb import climb
from icaopt.plotting import style
from icaopt.records.views import SensitivityView


def sensitivity(view: SensitivityView, ax: Axes | None, *, log: bool | None = None) -> Axes:
    domain = view.domain
    varying = list(domain.varying_axes) or [0]
    ranges = np.flatnonzero(domain.continuous).tolist()
    combinations = np.prod([len(domain.knots[axis]) for axis in varying if axis not in ranges])
    if len(varying) == 1 or (len(ranges) == 1 and combinations <= len(style.SERIES)):
        ax = style.axes(ax)
        _curves(view, ax, domain, (ranges or varying)[0], log)
    elif log is not None:
        raise ValueError("log= applies to curves over one predictor; use ax.set_xscale on the Axes returned.")
    elif len(varying) == len(ranges) == 3 and (corners := _polygon(domain)) is not None:
        ax = style.axes(ax, (5.6, 4.5))
        _on_plane(view, ax, domain, corners)
    elif len(varying) == 2:
        ax = style.axes(ax, (5.6, 4.3))
        _contours(view, ax, domain, varying)
    else:
        ax = style.axes(ax, (min(11, 2 + 1.5 * len(varying)), 3.5))
        _profiles(view, ax, domain, varying)
    style.heading(ax, view.record)
    return ax


def _mark_support(view: SensitivityView, ax: Axes, x: Array, y: Array) -> None:
    ax.scatter(x, y, s=style.sizes(view.record.design.weights), label="support points", **style.MARKER)


def _curves(view: SensitivityView, ax: Axes, domain: Domain, axis: int, log: bool | None) -> None:
    names, points = style.predictors(view.record), view.record.design.points
    line = style.scale_axis(ax, "x", domain, axis, points[:, axis], log)
    others = [other for other in range(domain.dimension) if other != axis and len(domain.knots[other]) > 1]
    settings = product([marks[:1] if other == axis else marks for other, marks in enumerate(domain.knots)])
    for setting, colour in zip(settings, style.SERIES, strict=False):
        where = np.where(np.arange(domain.dimension) == axis, line[:, None], setting)
        label = (
            ", ".join(f"{names[other]} = {style.levels(view.record, other, setting[[other]])[0]}" for other in others)
            or "sensitivity"
        )
        dotted = {} if domain.continuous[axis] or len(line) > 60 else {"marker": "o", "markersize": 4, "linestyle": ":"}
        ax.plot(line, _inside(view, domain, where), color=colour, label=label, **dotted)  # type: ignore[arg-type]
    ax.axhline(0, color=style.GUIDE, linewidth=0.8, linestyle="--", zorder=1)
    _mark_support(view, ax, points[:, axis], view.sensitivity(points))
    ax.set(xlabel=names[axis], ylabel="sensitivity")
    style.mark_levels(view.record, view.domain, ax.set_xticks, axis)
    if others:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _inside(view: SensitivityView, domain: Domain, points: Array) -> Array:
    """The sensitivity, with NaN at points that the space does not allow."""
    values, inside = np.full(len(points), np.nan), domain.contains(points)
    values[inside] = view.sensitivity(points[inside])
    return values


def _sheet(view: SensitivityView, domain: Domain, axes: list[int], count: int) -> tuple[Array, Array, Array]:
    lines = [marks[:1] for marks in domain.knots]
    for axis in axes:
        even = np.linspace(domain.lower[axis], domain.upper[axis], count)
        lines[axis] = np.unique([*domain.line(axis, count // 2), *even, *view.record.design.points[:, axis]])
    x, y = (lines[axis] for axis in axes)
    return x, y, _inside(view, domain, product(lines)).reshape(len(x), len(y)).T


def _colours(values: Array) -> dict[str, Any]:
    """Blue below zero, and red above it, where the design could be improved."""
    low, high = min(np.nanmin(values), -1e-9), np.nanmax(values)
    if high < -0.01 * low:
        return {"cmap": "Blues_r", "norm": colors.Normalize(low * 1.25, 0)}
    return {"cmap": "RdBu_r", "norm": colors.TwoSlopeNorm(0, low * 1.25, max(high, -0.3 * low))}


def _filled(ax: Axes, contourf: Any, x: Array, y: Array, values: Array) -> None:
    look = _colours(values)
    if look["cmap"] == "Blues_r":
        values = np.minimum(values, 0)
    levels = ticker.MaxNLocator(12).tick_values(np.nanmin(values), max(np.nanmax(values), 0))
    ax.figure.colorbar(contourf(x, y, values, levels=levels, **look), ax=ax, label="sensitivity")


def _contours(view: SensitivityView, ax: Axes, domain: Domain, axes: list[int]) -> None:
    has_equality = isinstance(domain, ConstrainedBox) and domain.constraints.equal.any()
    if domain.continuous[axes].all() and not has_equality:
        _filled(ax, ax.contourf, *_sheet(view, domain, axes, 101 if domain.is_product else 301))
    else:
        points = domain.scan_grid(4000).points
        points = points[:: max(1, len(points) // 50_000)]
        values = view.sensitivity(points)
        size = np.clip(20_000 / len(points), 4, 260)
        picture = ax.scatter(
            points[:, axes[0]],
            points[:, axes[1]],
            c=values,
            s=size,
            marker="s",
            edgecolors="0.6",
            linewidths=0.4 * (size > 50),
            **_colours(values),
        )
        ax.margins(0.08)
        style.mark_levels(view.record, view.domain, ax.set_xticks, axes[0])
        style.mark_levels(view.record, view.domain, ax.set_yticks, axes[1])
        ax.figure.colorbar(picture, ax=ax, label="sensitivity")
    _mark_support(view, ax, *view.record.design.points[:, axes].T)
    names = style.predictors(view.record)
    ax.set(xlabel=names[axes[0]], ylabel=names[axes[1]])


def _polygon(domain: Domain) -> Array | None:
    """The corners of a domain that is a flat polygon, as that of a mixture of three is."""
    if not isinstance(domain, ConstrainedBox) or not domain.constraints.linear.all():
        return None
    (origin, basis), corners = polytopes.plane(domain), polytopes.vertices(domain)
    return origin + corners @ basis.T if corners is not None and len(corners) > 2 == basis.shape[1] else None


def _on_plane(view: SensitivityView, ax: Axes, domain: Domain, corners: Array) -> None:
    """Contours in the polygon's own plane, with each corner labelled by its settings."""
    corners = corners[np.lexsort(corners.round(9).T[::-1])]
    centre, support, names = corners.mean(axis=0), view.record.design.points, style.predictors(view.record)
    basis = np.linalg.qr((corners[1:] - corners[0]).T)[0][:, :2]
    basis = basis * np.sign((centre - corners[0]) @ basis)
    flat = (corners - centre) @ basis
    ring = corners[np.argsort(np.arctan2(flat[:, 1], flat[:, 0]))]
    first, second = np.array([(i, j) for i in range(41) for j in range(41 - i)]).T[..., None] / 40
    points = np.concatenate(
        [centre + first * (a - centre) + second * (b - centre) for a, b in zip(ring, np.roll(ring, 1, 0), strict=True)]
    )
    points = domain.nearest(points[np.unique(domain.to_unit(points).round(7), axis=0, return_index=True)[1]])
    _filled(
        ax, ax.tricontourf, (points - centre) @ basis[:, 0], (points - centre) @ basis[:, 1], view.sensitivity(points)
    )
    _mark_support(view, ax, *((support - centre) @ basis).T)
    ax.fill(*((ring - centre) @ basis).T, fill=False, edgecolor=style.GUIDE, linewidth=0.8)
    for corner, place in zip(corners, flat, strict=True):
        label = "\n".join(
            f"{name} = {value:.3g}" for name, value in zip(names, corner, strict=True) if abs(value) > 1e-9
        )
        up = place[1] > 0
        ax.annotate(
            label,
            place,
            (0, 8 if up else -8),
            textcoords="offset points",
            ha="center",
            va="bottom" if up else "top",
            fontsize="small",
        )
    ax.set_aspect("equal")
    ax.use_sticky_edges = False
    ax.margins(0.08, 0.16)
    ax.set_axis_off()


def surface(view: SensitivityView, ax: Any) -> Axes:
    domain = view.domain
    axes = list(domain.varying_axes)
    if len(axes) != 2 or not domain.continuous[axes].all():
        raise ValueError("A surface needs exactly two predictors with ranges; use plot() for this space.")
    if ax is not None and ax.name != "3d":
        raise ValueError("A surface needs Axes in three dimensions: fig.add_subplot(projection='3d').")
    x, y, values = _sheet(view, domain, axes, 49)
    ax = style.axes(ax, (5.6, 4.6), "3d")
    ax.computed_zorder = False  # so that the surface never hides a support point
    ax.plot_surface(
        *np.meshgrid(x, y), values, rstride=1, cstride=1, linewidth=0, antialiased=False, **_colours(values)
    )
    points, names = view.record.design.points, style.predictors(view.record)
    ax.scatter(
        *points[:, axes].T,
        view.sensitivity(points),
        s=style.sizes(view.record.design.weights),
        depthshade=False,
        **style.MARKER,
    )
    ax.set(xlabel=names[axes[0]], ylabel=names[axes[1]], zlabel="sensitivity")
    ax.locator_params(nbins=5)
    ax.set_box_aspect(None, zoom=0.88)
    style.heading(ax, view.record)
    return ax


def _profiles(view: SensitivityView, ax: Axes, domain: Domain, axes: list[int]) -> None:
    """Side by side, for each predictor, the sensitivity's maximum over all the others."""
    names, points = style.predictors(view.record), view.record.design.points
    heights, ends, labels = view.sensitivity(points), [], []
    for panel, axis in enumerate(axes):
        low, high, left = domain.lower[axis], domain.upper[axis], 1.3 * panel
        line, values = _profile(view, domain, axis)
        dotted = {} if domain.continuous[axis] else {"marker": "o", "markersize": 3, "linestyle": ":"}
        ax.axvspan(left, left + 1, color="0.95", linewidth=0, zorder=0)
        ax.plot(left + (line - low) / (high - low), values, color=style.LINE, **dotted)  # type: ignore[arg-type]
        _mark_support(view, ax, left + (points[:, axis] - low) / (high - low), heights)
        ends += [left, left + 1]
        labels += style.levels(view.record, axis, np.array([low, high]))
    ax.axhline(0, color=style.GUIDE, linewidth=0.8, linestyle="--", zorder=1)
    ax.set_xticks(ends, labels, fontsize="small")
    ax.set_xticks(1.3 * np.arange(len(axes)) + 0.5, [names[axis] for axis in axes], minor=True)
    ax.tick_params(axis="x", which="minor", length=0, pad=18)
    ax.set_ylabel("sensitivity, highest over the rest")
    bottom, top = ax.get_ylim()
    ax.set_ylim(min(bottom, -0.05 * view.unit), max(top, 0.01 * view.unit))


def _profile(view: SensitivityView, domain: Domain, axis: int) -> tuple[Array, Array]:
    support = view.record.design.points
    line = np.union1d(domain.line(axis, 41), support[:, axis])
    if not domain.is_product:  # the highest of the allowed points near each value
        points = np.concatenate([support, domain.scan_grid(40_000).points])
        values = np.full(len(line), np.nan)
        np.fmax.at(values, np.searchsorted((line[1:] + line[:-1]) / 2, points[:, axis]), view.sensitivity(points))
        return line[~np.isnan(values)], values[~np.isnan(values)]
    others = np.concatenate([support, view.peaks, domain.grid(200).points])
    trials = np.where(np.arange(domain.dimension) == axis, line[:, None, None], others)

    def heights(points: Array, _: Any = None) -> Array:
        return view.sensitivity(points.reshape(-1, domain.dimension)).reshape(points.shape[:2])

    frozen = replace(domain, continuous=domain.continuous & (np.arange(domain.dimension) != axis))
    best = np.argsort(-heights(trials), axis=1)[:, :3, None]
    starts = np.take_along_axis(trials, best, axis=1).reshape(-1, domain.dimension)
    return line, climb(heights, frozen, starts)[1].reshape(len(line), -1).max(axis=1)
