"""What the figures share: colours, axes and labels."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.design import Design
from icaopt.domains import Domain
from icaopt.outputs import tables
from icaopt.records.certificate import CertificateRecord
from icaopt.reports import report

# From Okabe and Ito's palette, which stays distinct for colour-blind readers.
LINE, POINT, GUIDE = "#0072B2", "#D55E00", "0.45"
SERIES = [LINE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKER: dict[str, Any] = {"color": POINT, "edgecolors": "white", "linewidths": 0.8, "zorder": 5, "clip_on": False}


def axes(ax: Axes | None, size: tuple[float, float] = (5.6, 3.7), projection: str | None = None) -> Axes:
    """The user's Axes as it is, or a new one."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    made = pyplot.figure(figsize=size, layout="constrained").add_subplot(projection=projection)
    if projection is None:
        made.spines[["top", "right"]].set_visible(False)
    return made


def marker(colour: Any) -> dict[str, Any]:
    return MARKER | {"color": colour}


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def predictors(record: CertificateRecord) -> list[str]:
    return [literal(name) for name in record.design._labels()]


def levels(record: CertificateRecord, axis: int, values: Array) -> list[str]:
    """Short labels for values of one predictor."""
    return values_of(record.design, record.design._labels()[axis], values)


def values_of(design: Design, predictor: str, values: Array) -> list[str]:
    """The same by the predictor's name."""
    return [literal(row[0]) for row in tables.settings([predictor], values[:, None], design._categories, 3)[1:]]


def mark_levels(record: CertificateRecord, domain: Domain, set_ticks: Any, axis: int) -> None:
    """Put the ticks at a predictor's levels, if it has few."""
    if not domain.continuous[axis] and len(domain.knots[axis]) <= 10:
        set_ticks(domain.knots[axis], levels(record, axis, domain.knots[axis]))


def heading(ax: Axes, record: CertificateRecord) -> None:
    ax.set_title(f"{record.kind}: {report.bound_text(record.elb)}", fontsize="medium", pad=10)


def sizes(weights: Array) -> Array:
    """Marker areas that grow with the weight."""
    return 18 + 62 * weights / weights.max()


def scale_axis(ax: Axes, which: str, domain: Domain, axis: int, support: Array, log: bool | None) -> Array:
    """Make the axis logarithmic if asked, or if the design would be crowded; return values to draw at."""
    low, high = domain.lower[axis], domain.upper[axis]
    values = np.unique(support)
    inner = values[values > low]
    if log is None:
        gaps = np.diff(values)
        log = (
            low >= 0
            and inner.size > 0
            and (inner[0] < 0.02 * high or (gaps.size > 1 and np.sum(gaps < 0.03 * high) > 1))
        )
        log = log and low < 0.05 * high
    elif inputs.flag(log, "log") and low < 0:
        raise ValueError(f"log=True needs a range without negative values; this one starts at {low:g}.")
    marks = domain.line(axis, 513)
    if not domain.continuous[axis]:
        marks = domain.knots[axis]
    dense = np.linspace(low, high, 257)
    if log:
        # Linear up to the decade below the first point of interest: empty decades would crowd the rest.
        first = inner[0] if inner.size else high
        edge = 10 ** np.floor(np.log10(first / 3))
        if low >= edge / 10:
            getattr(ax, f"set_{which}scale")("log")
        else:
            getattr(ax, f"set_{which}scale")("symlog", linthresh=edge, linscale=0.25, subs=range(2, 10))
        getattr(ax, f"{which}axis").set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
        dense = np.concatenate([np.geomspace(max(low, edge), high, 257), np.linspace(low, max(low, edge), 33)])
    return np.unique(np.concatenate([marks, values, dense])) if domain.continuous[axis] else marks
