"""Fits a region's ruler to a model: marks crowd where the information changes fast."""

from dataclasses import replace

import numpy as np

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.inputs import Array
from icaopt.models.experiment import Experiment
from icaopt.region import Region

MARKS = 257
RESOLVED = 0.06  # the most that a column may change between samples, as a share of its largest value
GRADE = 4.0  # the most that the feature length may grow per unit of distance


def measured(experiment: Experiment, theta: Array) -> Region:
    """The experiment's region with a fitted ruler on each range, judged at the nodes ``theta``."""
    region = experiment.region
    knots, extent = list(region.knots), np.ones(region.dimension)
    for axis in np.flatnonzero(region.continuous).tolist():
        anchors = region.anchors()
        nodes = theta[:, : max(4, 32 // len(anchors))]
        samples, change = _trace(experiment, axis, anchors, nodes)
        knots[axis], extent[axis] = _marks(samples, change)
    return replace(region, knots=knots, extent=extent)


def _trace(experiment: Experiment, axis: int, anchors: Array, theta: Array) -> tuple[Array, Array]:
    """Samples along one axis, refined until the rows change little between neighbours, and those changes."""
    region = experiment.region
    low, high = region.lower[axis], region.upper[axis]
    near = (high - low) * 10.0 ** np.arange(-12, -2.4, 0.5)
    samples = np.concatenate([np.linspace(low, high, 385), low + near, high - near, near, -near])
    samples = np.unique(samples[(low <= samples) & (samples <= high)])

    def rows_at(values: Array) -> Array:
        points = np.repeat(anchors[None], len(values), axis=0)
        points[:, :, axis] = values[:, None]
        rows = experiment.rows(region.allowed(points), theta)  # (column, rank, sample, anchor, node)
        # The sign of a factored matrix's rows is arbitrary; their squares are not.
        rows = rows[:, 0] if rows.shape[1] == 1 else np.sqrt(np.square(rows).sum(axis=1))
        return np.ascontiguousarray(rows.swapaxes(0, 1))

    rows = rows_at(samples)
    for _ in range(12):
        size = np.abs(rows).max(axis=(0, 2), keepdims=True) + 1e-300
        steps = np.abs(np.diff(rows, axis=0)) / size
        change, width = steps.max(axis=(1, 2, 3)), np.diff(samples)
        coarse = np.flatnonzero((change > RESOLVED) & (width > 1e-13 * np.abs(samples[1:])))
        if not coarse.size or len(samples) > 4000:
            break
        added = (samples[coarse, None] + width[coarse, None] * np.arange(1, 8) / 8).ravel()
        order = np.argsort(np.concatenate([samples, added]))
        samples, rows = np.concatenate([samples, added])[order], np.concatenate([rows, rows_at(added)])[order]
    else:
        steps = np.abs(np.diff(rows, axis=0)) / (np.abs(rows).max(axis=(0, 2), keepdims=True) + 1e-300)
        change, width = steps.max(axis=(1, 2, 3)), np.diff(samples)

    # What no refinement resolves is a jump or a pole. Only a pole towers over its surroundings.
    for gap in np.flatnonzero(change > RESOLVED)[:50]:
        column, anchor, node = np.unravel_index(steps[gap].argmax(), steps[gap].shape)
        line = np.abs(rows[:, column, anchor, node])
        far = np.abs(samples - samples[gap]) > 1e4 * width[gap]
        if far.any() and line[far].max() < 0.05 * line[gap : gap + 2].max():
            point = anchors[anchor].copy()
            point[axis] = samples[gap] if abs(samples[gap]) > 1e-13 * (high - low) else 0
            model = experiment.model
            raise ModelError(
                f"The model's information is infinite near {inputs.describe(model.predictors, point)} when "
                f"{inputs.describe(model.parameters, theta[:, node])}, so no design is best. "
                "Change the space or the parameter values to leave that pole out."
            )
    return samples, np.minimum(change, RESOLVED)


def _marks(samples: Array, change: Array) -> tuple[Array, float]:
    """Marks that divide the range into equal amounts of change, and the range's total in feature lengths."""
    width, span = np.diff(samples), samples[-1] - samples[0]
    length = np.maximum(1 / (change / width + 2 / span), 1e-11 * np.abs(samples[1:]))
    middle = GRADE * (samples[1:] + samples[:-1]) / 2
    graded = np.minimum(
        np.minimum.accumulate(length - middle) + middle, np.minimum.accumulate((length + middle)[::-1])[::-1] - middle
    )
    length = np.clip(graded, np.minimum(length, width), length)
    total = np.append(0, np.cumsum(width / length))
    marks = np.interp(np.linspace(0, total[-1], MARKS), total, samples)
    marks[[0, -1]] = samples[[0, -1]]
    return np.unique(marks), float(total[-1])
