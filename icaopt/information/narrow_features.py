"""Finds the places where a Python function may have a feature too narrow for a grid to show.

Nothing is known of its form, so its values are examined, which need no derivatives. On a fine, even line the fourth
differences of a smooth function are next to nothing. Where they stand out from their surroundings there is a spike,
a step or a kink, even if the line meets only its tail. A spike usually sits at the value of a parameter, so those
places are tried too, and there it can be as narrow as it likes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from icaopt.arrays import TINY, Array
from icaopt.arrays.patterns import first_of_each, product
from icaopt.domains import Domain
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.model import Outline
from icaopt.runtime.deadline import checkpoint
from icaopt.tolerances import validity

BLOCKS = 256  # of a line; the surroundings of a place are the blocks at these distances
SURROUNDINGS = np.array([-6, -5, -4, -3, 3, 4, 5, 6])
ROUNDING = 1e-13  # of a difference, relative to the largest value
APART = 4  # samples; of two places that are nearer, the rougher stands for both
ZOOMS = 3
ZOOM_OFFSETS = np.linspace(-3, 3, 49)  # in spacings; each zoom's own spacing is an eighth of the last
# Around a parameter's value, five samples have this spacing, as a share of the ranges. Five more lie further on.
STENCIL_SPACING = 3e-4
STENCIL = np.array([[-2, -1, 0, 1, 2], [10, 11, 12, 13, 14]])
BESIDE = 10.0 ** np.arange(-9, -2.4, 0.5)  # shares of a range


def find(evaluator: InformationEvaluator, theta: Array) -> Array:
    """The places, (place, d), at the nodes ``theta``; those for the first node come first."""
    domain, outline = evaluator.domain, evaluator.model.outline()
    if outline is None or domain.is_finite:
        return np.empty((0, domain.dimension))
    affordable = validity.OUTLINE_WORK / outline.effort
    anchors = domain.anchors()
    lines = len(anchors) * len(domain.ranges)
    least, most = validity.OUTLINE_LINE_POINTS
    scanned_nodes = min(theta.shape[1], validity.LEAST_SAMPLED_NODES, int(affordable / (lines * least)))

    found = [np.empty((0, domain.dimension))]
    nodes = theta.T[: validity.LANDMARK_SEARCHES]
    for number, node in enumerate(nodes):
        found.append(_at_parameter_values(outline, domain, node, int(affordable / (len(nodes) * STENCIL.size))))
        if number < scanned_nodes:
            count = int(min(most, affordable / (lines * scanned_nodes))) // BLOCKS * BLOCKS
            found += [
                _on_line(outline, domain, node, anchor, axis, count) for axis in domain.ranges for anchor in anchors
            ]
    places = np.concatenate(found)
    if not len(places):
        return places
    return places[first_of_each(domain.to_unit(places).round(validity.LANDMARK_DECIMALS))][
        : validity.MAX_OUTLINE_PLACES
    ]


def surroundings(domain: Domain, places: Array) -> Array:
    """Points at every distance from ``places``, so that some lie on the flanks of whatever is there."""
    steps = np.where(domain.continuous, domain.upper - domain.lower, 0) * np.append(-BESIDE, BESIDE)[:, None]
    return domain.project(domain.clip(places[:, None] + steps)).reshape(-1, domain.dimension)


def _values(outline: Outline, points: Array, node: Array) -> Array:
    """(quantity, ...) at points (..., d)."""
    checkpoint()
    flat = points.reshape(-1, points.shape[-1])
    return outline.values(flat.T[..., None], node[:, None, None]).reshape(-1, *points.shape[:-1])


def _roughness(values: Array, order: int) -> Array:
    return np.nan_to_num(np.abs(np.diff(values, order)), posinf=0)


def _rounding(values: Array) -> Array:
    return ROUNDING * np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=-1, keepdims=True) + TINY


def _at_parameter_values(outline: Outline, domain: Domain, node: Array, most: int) -> Array:
    """Those of the points whose coordinates are values of parameters at which the function is rough."""
    centre = domain.from_unit(np.full((1, domain.dimension), 0.5))[0]
    lines = []
    for axis, (low, high) in enumerate(zip(domain.lower, domain.upper, strict=True)):
        inside = node[(low < node) & (node < high)] if domain.continuous[axis] else node[:0]
        lines.append(np.append(np.unique(inside), centre[axis]))
    if np.prod([len(line) for line in lines], dtype=float) <= most:
        points = product(lines)
    else:
        points = np.concatenate([domain.along(centre[None], axis, line)[0] for axis, line in enumerate(lines)])
    points = domain.project(points)

    step = STENCIL_SPACING * np.where(domain.continuous, domain.upper - domain.lower, 0)
    inward = np.where(points > (domain.lower + domain.upper) / 2, -step, step)
    stencils = points[:, None, None] + STENCIL[..., None] * inward[:, None, None]  # (point, here and further on, 5, d)
    is_inside = (domain.clip(stencils) == stencils).all(axis=(1, 2, 3))
    if not is_inside.any():
        return points[:0]
    values = _values(outline, domain.project(stencils[is_inside]), node)
    roughness = _roughness(values, 3).max(axis=-1)  # two third differences see a spike, odd or even
    stands_out = roughness[..., 0] > validity.OUTLINE_CONTRAST * (roughness[..., 1] + _rounding(values)[..., 0, 0])
    return points[is_inside][stands_out.any(axis=0)]


def _on_line(outline: Outline, domain: Domain, node: Array, anchor: Array, axis: int, count: int) -> Array:
    """The rough places along one range, the roughest first."""
    line, spacing = np.linspace(*domain.occupied(axis), count + 4, retstep=True)
    values = _values(outline, domain.along(anchor[None], axis, line)[0], node)
    roughness = _roughness(values, 4)  # (quantity, sample), for the line without two samples at each end

    by_block = roughness.reshape(len(values), BLOCKS, -1).max(axis=2)
    neighbours = np.abs(np.arange(BLOCKS)[:, None] + SURROUNDINGS)  # reflected at the ends
    neighbours = np.minimum(neighbours, 2 * (BLOCKS - 1) - neighbours)
    usual = np.median(by_block[:, neighbours], axis=2) + _rounding(values)
    contrast = roughness / usual.repeat(count // BLOCKS, axis=1)

    highest = contrast.max(axis=0)
    samples = np.flatnonzero(highest > validity.OUTLINE_CONTRAST)
    samples = samples[(samples > 0) & (samples < count - 1)]  # the ends of a range are sampled closely anyway
    nearby = sliding_window_view(np.pad(roughness, ((0, 0), (APART, APART))), 2 * APART + 1, axis=1)
    quantities = contrast[:, samples].argmax(axis=0)
    is_roughest = roughness[quantities, samples] >= nearby[quantities, samples].max(axis=1, initial=0)
    order = np.argsort(-highest[samples[is_roughest]])[: validity.LANDMARKS_SAMPLED]
    if not order.size:
        return np.empty((0, domain.dimension))

    places, quantities = line[samples[is_roughest][order] + 2], quantities[is_roughest][order]
    for _ in range(ZOOMS):
        trials = np.clip(places[:, None] + spacing * ZOOM_OFFSETS, line[0], line[-1])
        points = domain.along(anchor[None], axis, trials.ravel()).reshape(*trials.shape, -1)
        heights = np.nan_to_num(_values(outline, points, node)[quantities, np.arange(len(places))])
        chords = np.linspace(heights[:, 0], heights[:, -1], len(ZOOM_OFFSETS), axis=1)
        places = trials[np.arange(len(places)), np.abs(heights - chords).argmax(axis=1)]
        spacing *= ZOOM_OFFSETS[1] - ZOOM_OFFSETS[0]
    return domain.along(anchor[None], axis, places)[0]
