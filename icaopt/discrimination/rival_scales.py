"""The length scales of fitted rivals. The sensitivity is their distance from the truth, and has their features."""

import numpy as np

from icaopt.arrays import Array
from icaopt.criteria.discrimination import LackOfFit
from icaopt.domains import Box, Domain, peaks
from icaopt.domains.merging import with_features_of
from icaopt.errors import ModelError
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.length_scales import with_length_scales
from icaopt.tolerances import validity


def measured_for(domain: Domain, function: LackOfFit, beta: Array) -> Domain:
    """The domain, made fine also where these rivals, (parameter, rival), change fast."""
    if domain.is_finite:
        return domain
    axes = function.axes
    ends = [domain.knots[axis][[0, -1]] if domain.continuous[axis] else domain.knots[axis] for axis in axes]
    plain = Box(ends, domain.continuous[axes])
    try:
        measured = with_length_scales(InformationEvaluator(function.names, function.rival, plain, beta)).domain
    except ModelError:  # a pole, or a place where the rival is undefined; d is infinite there, which a scan can see
        return domain
    return with_features_of(domain, measured, axes)


def scan_points(domain: Domain, function: LackOfFit, beta: Array) -> Array | None:
    """A scan on the length scales of the most extreme of these rivals."""
    if domain.is_finite or not beta.size:
        return None
    extremes = list(dict.fromkeys([0, *beta.argmin(axis=1), *beta.argmax(axis=1)]))[: validity.RIVALS_MEASURED]
    finer = measured_for(domain, function, beta[:, extremes])
    landmarks = [] if finer.features.landmarks is None else [finer.nearest(finer.features.landmarks)]
    return np.concatenate([finer.scan_grid(finer.scan_size(peaks.usual_scan_points(finer))).points, *landmarks])
