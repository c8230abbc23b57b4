"""Fits a region's ruler to a model: marks crowd where the information changes fast."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.inputs import Array
from icaopt.models import landmarks
from icaopt.models.experiment import Experiment
from icaopt.region import Region, lattice

MARKS = 257
RESOLVED = 0.06  # the most that a column may change between samples, as a share of its largest value
SEEN = 0.5  # the same, where that would take over `SAMPLES` samples; a sine then has a dozen in each period
SAMPLES = 4000
WORK = 2e6  # no more samples are added once this many rows have been computed for an axis
GRADE = 4.0  # the most that the feature length may grow per unit of distance
JUMP = 0.02  # the feature length at a jump, as a share of the range
LEAP = 4.0  # a line leaps where it moves this many times as far as its samples are apart
WAVY = 10.0  # a column that rises and falls by this many times its size, as in 2.5 periods, oscillates

# Every other one is off the even spacing, so that no period can hide between them.
_BASE = (np.arange(385) + np.arange(385) % 2 * 0.8 * (lattice(385, 1)[:, 0] - 0.5)) / 384
_NEAR = 10.0 ** np.arange(-12, -2.4, 0.5)


class _Trace(NamedTuple):
    samples: Array
    change: Array  # between neighbours, in the column that changes most there
    swings: float  # the total change of the column that changes most; infinite if the samples cannot follow it
    jumps: int


def measured(experiment: Experiment, theta: Array) -> Region:
    """The experiment's region with a fitted ruler on each range, judged at the nodes ``theta``."""
    region = experiment.region
    if not region.ranges.size:
        return region
    knots, extent, needs = list(region.knots), np.ones(region.dimension), np.ones(region.dimension)
    jumps = np.zeros(region.dimension, int)
    places, anchors = landmarks.find(experiment, theta), region.anchors()
    nodes = theta[:, : max(4, 32 // len(anchors))]
    if region.dimension > 1:
        anchors = np.concatenate([anchors, places[:16]])
    for axis in region.ranges.tolist():
        samples, change, swings, jumps[axis] = _trace(experiment, axis, anchors, nodes, places[:16, axis])
        knots[axis], extent[axis] = _marks(samples, change, region.occupied(axis))
        if swings > WAVY:
            needs[axis] = np.ceil(2 * max(extent[axis], swings))  # eight points in each period
    if region.constraints is not None:  # a step in the region's edge stops a search as a jump does
        jumps = np.maximum(jumps, region.constraints.switches & region.continuous)
    wavy = needs if needs.max() > 1 else None
    return replace(region, knots=knots, extent=extent, needs=wavy, landmarks=places, jumps=int(jumps.max()))


def _trace(experiment: Experiment, axis: int, anchors: Array, theta: Array, places: Array) -> _Trace:
    """Samples on lines along one axis, close around ``places``, and refined until the rows change little."""
    region = experiment.region
    low, high = region.lower[axis], region.upper[axis]
    near = (high - low) * _NEAR
    around = places[:, None] + np.concatenate([-near[13:], [0], near[13:]])
    samples = np.concatenate([low + (high - low) * _BASE[:-1], [high], low + near, high - near, near, -near, *around])
    if (part := region.occupied(axis)) != (low, high):
        samples = np.append(samples, np.linspace(*part, 129))
    samples = np.unique(samples[(low <= samples) & (samples <= high)])

    def points_at(values: Array) -> Array:
        return region.along(anchors, axis, values).swapaxes(0, 1)

    def rows_at(points: Array) -> Array:
        rows = experiment.rows(points, theta)  # (column, rank, sample, anchor, node)
        # The sign of a factored matrix's rows is arbitrary; their squares are not.
        rows = rows[:, 0] if rows.shape[1] == 1 else np.sqrt(np.square(rows).sum(axis=1))
        return np.ascontiguousarray(rows.swapaxes(0, 1))

    points = points_at(samples)
    rows, most = rows_at(points), max(SAMPLES, WORK / (len(anchors) * theta.shape[1] * experiment.source.effort))
    for passes in range(13):
        steps = np.abs(rows[1:] - rows[:-1]) / (np.abs(rows).max(axis=(0, 2), keepdims=True) + 1e-300)
        if region.constraints is not None:
            steps *= _unbroken(region, axis, samples, points)[:, None, :, None]
        change, width = steps.max(axis=(1, 2, 3)), samples[1:] - samples[:-1]
        allowed = RESOLVED if len(samples) <= SAMPLES else SEEN
        coarse = np.flatnonzero((change > allowed) & (width > 1e-13 * np.abs(samples[1:])))
        if not coarse.size or passes == 12 or (len(samples) > SAMPLES and len(samples) + 7 * len(coarse) > most):
            break
        added = (samples[coarse, None] + width[coarse, None] * np.arange(1, 8) / 8).ravel()
        order = np.argsort(np.concatenate([samples, added]))
        more = points_at(added)
        samples, points, rows = (
            np.concatenate(parts)[order] for parts in ((samples, added), (points, more), (rows, rows_at(more)))
        )

    # What no refinement resolves is a jump or a pole. Only a pole towers over its surroundings.
    for gap in np.flatnonzero(change > allowed)[:50]:
        column, anchor, node = np.unravel_index(steps[gap].argmax(), steps[gap].shape)
        line = np.abs(rows[:, column, anchor, node])
        far = np.abs(samples - samples[gap]) > 1e4 * width[gap]
        if far.any() and line[far].max() < 0.05 * line[gap : gap + 2].max():
            point = anchors[anchor].copy()
            point[axis] = samples[gap] if abs(samples[gap]) > 1e-13 * (high - low) else 0
            raise _pole(experiment, point, theta[:, node])
    lost = np.count_nonzero(steps[coarse] > SEEN, axis=0).max() > 100 if coarse.size else False
    swings = np.inf if lost else float(steps[change <= allowed].sum(axis=0).max())
    # A jump has no length of its own. It gets a short one, unless there are many, as when it moves with θ.
    jumps = (change > allowed) & (width < 1e-9 * (high - low))
    nominal = width / (JUMP * (high - low)) * (np.count_nonzero(jumps) <= 8)
    return _Trace(samples, np.where(jumps, nominal, np.minimum(change, allowed)), swings, int(jumps[1:-1].sum()))


def _unbroken(region: Region, axis: int, samples: Array, points: Array) -> Array:
    """(gap, line): the share of each change that is the model's own.

    A line that is moved onto a region with a hole or a dent leaps across it. What changes in a leap is no jump.
    """
    span = region.upper - region.lower + 1e-300
    moved = (np.abs(np.diff(points, axis=0)) / span).max(axis=2)
    return np.minimum(1, LEAP * np.diff(samples)[:, None] / span[axis] / (moved + 1e-300))


def _pole(experiment: Experiment, point: Array, theta: Array) -> ModelError:
    return ModelError(
        f"The model's information is infinite near {inputs.describe(experiment.model.predictors, point)} when "
        f"{inputs.describe(experiment.model.parameters, theta)}, so no design is best. "
        "Change the space or the parameter values to leave that pole out."
    )


def _marks(samples: Array, change: Array, occupied: tuple[float, float]) -> tuple[Array, float]:
    """Marks that divide the range into equal amounts of change, and the range's total in feature lengths."""
    width, (low, high) = np.diff(samples), occupied
    span = np.where((low < samples[1:]) & (samples[:-1] < high), high - low, samples[-1] - samples[0])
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
