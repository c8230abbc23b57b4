"""Finds parameter values near which the criterion is infinite for every design, such as a slope of zero.

The reference design's value is scanned over a box, and the search zooms in on its highest local maxima. A smooth
maximum flattens out as the window shrinks. A singularity stays as steep as ever.
"""

from collections.abc import Callable

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array
from icaopt.criteria.base import COARSE
from icaopt.domains import Domain, peaks
from icaopt.domains.peaks import Function
from icaopt.errors import ModelError
from icaopt.objective.information_term import ModelCriterion
from icaopt.uncertainty.base import ParameterSet

SCAN_POINTS = {0: 57, 1: 65}  # by the number of free parameters
SCAN_POINTS_BEYOND = 128
ZOOMED_MAXIMA = 3
ZOOMS = 8
ZOOM_FACTOR = 8  # each window reaches to the neighbours of the last one's highest point
FLAT = 0.5  # a window in which the log criterion varies by less holds no singularity
RISE_BETWEEN = (ZOOM_FACTOR**2, ZOOM_FACTOR**6)  # distances from a singularity, in last windows
BLAME_STEPS = 50  # the parameter to blame is the one whose change by 1/50 of its range helps most
SHOWN_AS_ZERO = 1e-6  # of the range


def require_bounded(
    parameters: ParameterSet, criterion: ModelCriterion, box: Domain, to_theta: Callable[[Array], Array]
) -> None:
    """Raise if there is a singularity in ``box``, whose points ``to_theta`` maps to nodes."""
    loss = _loss(parameters, criterion, to_theta)
    place = _singularity(loss, box)
    if place is None:
        return
    node = to_theta(place[None])[:, 0]
    ranges = np.maximum(parameters.upper - parameters.lower, TINY)
    steps = np.diag(box.upper - box.lower) / BLAME_STEPS
    nearby = box.clip(place + np.concatenate([steps, -steps]))
    best_nearby = to_theta(nearby[[np.argmin(loss(nearby))]])[:, 0]
    blamed = int(np.argmax(np.abs(best_nearby - node) / ranges))
    shown = _shown(parameters, node)
    raise ModelError(
        f"{criterion.when_useless} as the parameter {parameters.names[blamed]!r} nears "
        f"{shown[blamed]:.4g} ({inputs.describe(parameters.names, shown)}). "
        "Keep its range or its prior away from there."
    )


def find_singularity(
    parameters: ParameterSet, criterion: ModelCriterion, box: Domain, to_theta: Callable[[Array], Array]
) -> Array | None:
    """The parameter vector at which there is one, with finite values around it."""
    loss = _loss(parameters, criterion, to_theta)
    place = _singularity(loss, box)
    if place is None or not np.isfinite(loss(np.array([box.lower, box.upper]))).all():
        return None
    return _shown(parameters, to_theta(place[None])[:, 0])


def _shown(parameters: ParameterSet, node: Array) -> Array:
    return np.where(np.abs(node) < SHOWN_AS_ZERO * (parameters.upper - parameters.lower), 0, node)


def _loss(parameters: ParameterSet, criterion: ModelCriterion, to_theta: Callable[[Array], Array]) -> Function:
    """The reference design's value, on a scale on which differences are losses of efficiency."""
    design, scale = criterion.evaluator.reference_design, criterion.traits.scale
    unit = 1.0
    if not scale.is_homogeneous:
        on_sample = criterion.at(parameters.sample)
        unit = on_sample.trace_gm(design, on_sample.value(design))
    return lambda points: scale.linearised(criterion.at(to_theta(points)).node_values(design, COARSE)) / unit


def _singularity(loss: Function, box: Domain) -> Array | None:
    grid = box.grid(SCAN_POINTS.get(box.varying, SCAN_POINTS_BEYOND))
    values = loss(grid.points)
    if not np.isfinite(values.max()):
        return grid.points[values.argmax()]
    if box.is_finite:
        return None
    maxima = peaks.local_maxima(grid, values)
    for start in grid.points[maxima[np.argsort(-values[maxima])[:ZOOMED_MAXIMA]]]:
        place = _zoom(loss, box, start)
        if place is not None:
            return place
    return None


def _zoom(loss: Function, box: Domain, point: Array) -> Array | None:
    """Close in on a maximum along the axes; None if it flattens out."""
    window = np.diag(box.upper - box.lower)[box.continuous]  # (range, d)
    offsets = np.linspace(-1, 1, 2 * ZOOM_FACTOR + 1)[:, None, None]
    for _ in range(ZOOMS):
        trials = box.clip(point + offsets * window).reshape(-1, box.dimension)
        values = loss(trials)
        point = trials[values.argmax()]
        window = window / ZOOM_FACTOR
        if not np.isfinite(values.max()):
            return point
        if np.ptp(values) < FLAT:
            return None
    return point if _keeps_rising(loss, box, point, window) else None


def _keeps_rising(loss: Function, box: Domain, point: Array, window: Array) -> bool:
    """A step stays as steep as a singularity does, as between two atoms of a prior. But it is level on both sides."""
    offsets = np.concatenate([window, -window])
    near, far = (loss(box.clip(point + factor * offsets)) for factor in RISE_BETWEEN)
    return bool((near - far > FLAT).any() or not np.isfinite(near).all())
