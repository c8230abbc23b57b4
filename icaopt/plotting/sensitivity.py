"""The sensitivity function: a curve, contours or a surface, or profiles."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from icaopt.climb import climb
from icaopt.criteria import polytopes
from icaopt.inputs import Array
from icaopt.plotting import style
from icaopt.region import Region, product

if TYPE_CHECKING:
    from icaopt.certificate import Certificate


def sensitivity(certificate: Certificate, ax: Axes | None, *, log: bool | None = None) -> Axes:
    certificate._function()  # raises before a figure is made, if there is nothing to draw
    region = certificate._verdict.objective.region
    varying = np.flatnonzero(region.lower < region.upper).tolist() or [0]
    ranges = np.flatnonzero(region.continuous).tolist()
    combinations = np.prod([len(region.knots[axis]) for axis in varying if axis not in ranges])
    if len(varying) == 1 or (len(ranges) == 1 and combinations <= len(style.SERIES)):
        ax = style.axes(ax)
        _curves(certificate, ax, region, (ranges or varying)[0], log)
    elif log is not None:
        raise ValueError("log= applies to curves over one predictor; use ax.set_xscale on the Axes returned.")
    elif len(varying) == len(ranges) == 3 and (corners := _polygon(region)) is not None:
        ax = style.axes(ax, (5.6, 4.5))
        _on_plane(certificate, ax, region, corners)
    elif len(varying) == 2:
        ax = style.axes(ax, (5.6, 4.3))
        _contours(certificate, ax, region, varying)
    else:
        ax = style.axes(ax, (min(11, 2 + 1.5 * len(varying)), 3.5))
        _profiles(certificate, ax, region, varying)
    style.heading(ax, certificate)
    return ax


def _mark_support(certificate: Certificate, ax: Axes, x: Array, y: Array) -> None:
    ax.scatter(x, y, s=style.sizes(certificate.design.weights), label="support points", **style.MARKER)


def _curves(certificate: Certificate, ax: Axes, region: Region, axis: int, log: bool | None) -> None:
    names, points = style.predictors(certificate), certificate.design.points
    line = style.scale_axis(ax, "x", region, axis, points[:, axis], log)
    others = [other for other in range(region.dimension) if other != axis and len(region.knots[other]) > 1]
    settings = product([marks[:1] if other == axis else marks for other, marks in enumerate(region.knots)])
    for setting, colour in zip(settings, style.SERIES, strict=False):
        where = np.where(np.arange(region.dimension) == axis, line[:, None], setting)
        label = (
            ", ".join(f"{names[other]} = {style.levels(certificate, other, setting[[other]])[0]}" for other in others)
            or "sensitivity"
        )
        dotted = {} if region.continuous[axis] or len(line) > 60 else {"marker": "o", "markersize": 4, "linestyle": ":"}
        ax.plot(line, _inside(certificate, region, where), color=colour, label=label, **dotted)  # type: ignore[arg-type]
    ax.axhline(0, color=style.GUIDE, linewidth=0.8, linestyle="--", zorder=1)
    _mark_support(certificate, ax, points[:, axis], certificate.sensitivity(points))
    ax.set(xlabel=names[axis], ylabel="sensitivity")
    style.mark_levels(certificate, ax.set_xticks, axis)
    if others:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _inside(certificate: Certificate, region: Region, points: Array) -> Array:
    """The sensitivity, with NaN at points that the space does not allow."""
    values, inside = np.full(len(points), np.nan), region.contains(points)
    values[inside] = certificate.sensitivity(points[inside])
    return values


def _sheet(certificate: Certificate, region: Region, axes: list[int], count: int) -> tuple[Array, Array, Array]:
    lines = [marks[:1] for marks in region.knots]
    for axis in axes:
        even = np.linspace(region.lower[axis], region.upper[axis], count)
        lines[axis] = np.unique([*region.line(axis, count // 2), *even, *certificate.design.points[:, axis]])
    x, y = (lines[axis] for axis in axes)
    return x, y, _inside(certificate, region, product(lines)).reshape(len(x), len(y)).T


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


def _contours(certificate: Certificate, ax: Axes, region: Region, axes: list[int]) -> None:
    if region.continuous[axes].all() and not (region.constraints and region.constraints.equal.any()):
        _filled(ax, ax.contourf, *_sheet(certificate, region, axes, 101 if region.is_product else 301))
    else:
        points = region.grid(4000, whole=True).points
        points = points[:: max(1, len(points) // 50_000)]
        values = certificate.sensitivity(points)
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
        style.mark_levels(certificate, ax.set_xticks, axes[0])
        style.mark_levels(certificate, ax.set_yticks, axes[1])
        ax.figure.colorbar(picture, ax=ax, label="sensitivity")
    _mark_support(certificate, ax, *certificate.design.points[:, axes].T)
    names = style.predictors(certificate)
    ax.set(xlabel=names[axes[0]], ylabel=names[axes[1]])


def _polygon(region: Region) -> Array | None:
    """The corners of a region that is a flat polygon, as that of a mixture of three is."""
    if region.constraints is None or not region.constraints.linear.all():
        return None
    (origin, basis), corners = polytopes.plane(region), polytopes.vertices(region)
    return origin + corners @ basis.T if corners is not None and len(corners) > 2 == basis.shape[1] else None


def _on_plane(certificate: Certificate, ax: Axes, region: Region, corners: Array) -> None:
    """Contours in the polygon's own plane, with each corner labelled by its settings."""
    corners = corners[np.lexsort(corners.round(9).T[::-1])]
    centre, support, names = corners.mean(axis=0), certificate.design.points, style.predictors(certificate)
    basis = np.linalg.qr((corners[1:] - corners[0]).T)[0][:, :2]
    basis = basis * np.sign((centre - corners[0]) @ basis)
    flat = (corners - centre) @ basis
    ring = corners[np.argsort(np.arctan2(flat[:, 1], flat[:, 0]))]
    first, second = np.array([(i, j) for i in range(41) for j in range(41 - i)]).T[..., None] / 40
    points = np.concatenate(
        [centre + first * (a - centre) + second * (b - centre) for a, b in zip(ring, np.roll(ring, 1, 0), strict=True)]
    )
    points = region.nearest(points[np.unique(region.to_unit(points).round(7), axis=0, return_index=True)[1]])
    _filled(
        ax,
        ax.tricontourf,
        (points - centre) @ basis[:, 0],
        (points - centre) @ basis[:, 1],
        certificate.sensitivity(points),
    )
    _mark_support(certificate, ax, *((support - centre) @ basis).T)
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


def surface(certificate: Certificate, ax: Any) -> Axes:
    region = certificate._verdict.objective.region
    axes = np.flatnonzero(region.lower < region.upper).tolist()
    if len(axes) != 2 or not region.continuous[axes].all():
        raise ValueError("A surface needs exactly two predictors with ranges; use plot() for this space.")
    if ax is not None and ax.name != "3d":
        raise ValueError("A surface needs Axes in three dimensions: fig.add_subplot(projection='3d').")
    x, y, values = _sheet(certificate, region, axes, 49)
    ax = style.axes(ax, (5.6, 4.6), "3d")
    ax.computed_zorder = False  # so that the surface never hides a support point
    ax.plot_surface(
        *np.meshgrid(x, y), values, rstride=1, cstride=1, linewidth=0, antialiased=False, **_colours(values)
    )
    points, names = certificate.design.points, style.predictors(certificate)
    ax.scatter(
        *points[:, axes].T,
        certificate.sensitivity(points),
        s=style.sizes(certificate.design.weights),
        depthshade=False,
        **style.MARKER,
    )
    ax.set(xlabel=names[axes[0]], ylabel=names[axes[1]], zlabel="sensitivity")
    ax.locator_params(nbins=5)
    ax.set_box_aspect(None, zoom=0.88)
    style.heading(ax, certificate)
    return ax


def _profiles(certificate: Certificate, ax: Axes, region: Region, axes: list[int]) -> None:
    """Side by side, for each predictor, the sensitivity's maximum over all the others."""
    names, points = style.predictors(certificate), certificate.design.points
    heights, ends, labels = certificate.sensitivity(points), [], []
    for panel, axis in enumerate(axes):
        low, high, left = region.lower[axis], region.upper[axis], 1.3 * panel
        line, values = _profile(certificate, region, axis)
        dotted = {} if region.continuous[axis] else {"marker": "o", "markersize": 3, "linestyle": ":"}
        ax.axvspan(left, left + 1, color="0.95", linewidth=0, zorder=0)
        ax.plot(left + (line - low) / (high - low), values, color=style.LINE, **dotted)  # type: ignore[arg-type]
        _mark_support(certificate, ax, left + (points[:, axis] - low) / (high - low), heights)
        ends += [left, left + 1]
        labels += style.levels(certificate, axis, np.array([low, high]))
    ax.axhline(0, color=style.GUIDE, linewidth=0.8, linestyle="--", zorder=1)
    ax.set_xticks(ends, labels, fontsize="small")
    ax.set_xticks(1.3 * np.arange(len(axes)) + 0.5, [names[axis] for axis in axes], minor=True)
    ax.tick_params(axis="x", which="minor", length=0, pad=18)
    ax.set_ylabel("sensitivity, highest over the rest")
    bottom, top = ax.get_ylim()
    ax.set_ylim(min(bottom, -0.05 * certificate._mass), max(top, 0.01 * certificate._mass))


def _profile(certificate: Certificate, region: Region, axis: int) -> tuple[Array, Array]:
    support = certificate.design.points
    line = np.union1d(region.line(axis, 41), support[:, axis])
    if not region.is_product:  # the highest of the allowed points near each value
        points = np.concatenate([support, region.grid(40_000, whole=True).points])
        values = np.full(len(line), np.nan)
        np.fmax.at(
            values, np.searchsorted((line[1:] + line[:-1]) / 2, points[:, axis]), certificate.sensitivity(points)
        )
        return line[~np.isnan(values)], values[~np.isnan(values)]
    others = np.concatenate([support, certificate._function()[0].peaks.points, region.grid(200).points])
    trials = np.where(np.arange(region.dimension) == axis, line[:, None, None], others)

    def heights(points: Array, _: Any = None) -> Array:
        return certificate.sensitivity(points.reshape(-1, region.dimension)).reshape(points.shape[:2])

    frozen = replace(region, continuous=region.continuous & (np.arange(region.dimension) != axis))
    best = np.argsort(-heights(trials), axis=1)[:, :3, None]
    starts = np.take_along_axis(trials, best, axis=1).reshape(-1, region.dimension)
    return line, climb(heights, frozen, starts)[1].reshape(len(line), -1).max(axis=1)
