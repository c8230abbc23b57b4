"""Makes a polished design presentable: no dust weights, no twins, and points exactly on their bounds."""

import numpy as np

from icaopt.criteria.base import Smoothing
from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.region import Region
from icaopt.uncertainty.objective import Objective

DUST = 1e-7
TWINS = 1e-3  # in feature lengths
FREE = 1e-9  # a change that costs less efficiency than this is free


def tidy(objective: Objective, design: Support, smoothing: Smoothing, simple: bool = False) -> Support:
    """The same object if there is nothing to change. With ``simple``, points in flat regions are left alone."""
    region, noise = objective.region, objective.experiment.noise
    floor = objective.experiment.source.least_weight()
    result, heavy = design, design.subset(design.weights > max(DUST, floor * (1 + 2e-3)))
    merged = merge_twins(heavy, region, max(TWINS, 10 * noise**0.5))
    # Twins on the two sides of a jump are no twins.
    for trial in (merged._replace(points=region.allowed(_snapped(merged.points, region))), heavy, design):
        same = len(trial.weights) == len(design.weights) and (trial.points == design.points).all()
        if same or _no_worse(objective, trial, design, smoothing, 1e-5 + 10 * noise):
            result = design if same else trial
            break
    while not simple and objective.experiment.source.additive and region.continuous.any():
        simpler = _use_flatness(objective, result, smoothing)
        if simpler is result:
            break
        result = simpler
    return result


def _no_worse(objective: Objective, new: Support, old: Support, smoothing: Smoothing, loss: float) -> bool:
    """Whether ``new`` is within the limits on weights, and loses at most ``loss`` of efficiency against ``old``."""
    limits, value = objective.experiment.limits, objective.value(old, smoothing)
    allowed = limits is None or limits.broken(new, 1e-11) is None
    return allowed and objective.value(new, smoothing) <= value + loss * objective.mass(old, value)


def _snapped(points: Array, region: Region) -> Array:
    """Coordinates within rounding of a bound, or of zero, are put there."""
    length = region.length(points)
    for mark, within in ((0.0, 1e-6), (region.lower, 1e-9), (region.upper, 1e-9)):
        near = (np.abs(points - mark) <= within * length) & (region.lower <= mark) & (mark <= region.upper)
        points = np.where(near, mark, points)
    return points


def merge_twins(design: Support, region: Region, within: float) -> Support:
    points, weights = design
    close = (np.abs(points[:, None] - points) <= within * region.length(points)).all(axis=2)
    group = (close | close.T).argmax(axis=1)
    if (group == np.arange(len(group))).all():
        return design
    first, group = np.unique(group, return_inverse=True)
    total, shift = np.bincount(group, weights), np.zeros_like(points[first])
    np.add.at(shift, group, weights[:, None] * (points - points[first][group]))
    return Support(points[first] + shift / total[:, None], total)


def _use_flatness(objective: Objective, design: Support, smoothing: Smoothing) -> Support:
    """Move a point onto another, or onto a bound, where that is free.

    Points that carry the same information have the same sensitivity, and so has the way between them. That
    test is cheap, so only the moves that pass it are tried.
    """
    region, (points, weights) = objective.region, design
    k, d = points.shape
    unit = region.to_unit(points)
    distance = np.abs(unit[:, None] - unit).sum(axis=2) + np.diag(np.full(k, np.inf))
    goals = [points[distance.argmin(axis=1)]]
    for axis in np.flatnonzero(region.continuous):
        on_bound = (points[:, axis] == region.lower[axis]) | (points[:, axis] == region.upper[axis])
        for end in (region.lower, region.upper):
            goals.append(np.where(np.eye(d, dtype=bool)[axis] & ~on_bound[:, None], end, points))
    who = np.tile(np.arange(k), len(goals))
    ends = np.concatenate([points[:0], *goals])
    real = (ends != points[who]).any(axis=1) & (region.constraints is None or region.contains(ends))
    who, ends = who[real], ends[real]
    if not who.size:
        return design

    tangent = objective.tangent(design, smoothing)
    value, probs = float(objective.combine(tangent.values)), objective.nodes.probs
    mass = objective.mass(design, value)
    shares = (tangent.values >= value - 1e-4 * mass).astype(float) if probs is None else probs
    middles = np.where(region.continuous, (ends + points[who]) / 2, ends)
    heights = objective.gains(tangent, np.concatenate([points, ends, middles]), shares)
    level = np.abs(heights[k:].reshape(2, -1) / heights[who] - 1).max(axis=0) < 1e-5
    for i, end in zip(who[level], ends[level], strict=True):
        trial = points.copy()
        trial[i] = end
        if _no_worse(objective, Support(trial, weights), design, smoothing, FREE):
            return Support(trial, weights).distinct()
    return design


def fewer_points(objective: Objective, design: Support) -> Support:
    """The same optimum on fewer points, where it is not unique; otherwise the same object."""
    fewer = _one_fewer(objective, design)
    return design if fewer is design else fewer_points(objective, fewer)


def _one_fewer(objective: Objective, design: Support) -> Support:
    """The value and the sensitivity stay as they are while M·B does, with G = B Bᵀ.

    If the points' shares of M·B are linearly dependent, weight can be shifted along the dependence until one is
    left with none.
    """
    (points, weights), k = design, len(design.weights)
    if objective.size > 64 or k < 3 or not objective.experiment.source.additive:
        return design
    rows = objective.experiment.rows(points, objective.nodes.theta)  # (column, rank, point, node)
    root = objective.tangent(design, Smoothing(1e-10, 1e-5)).root
    along = np.einsum("irkn,icn->crkn", rows, root)
    rows = rows / (np.abs(rows).max(axis=(1, 2), keepdims=True) + 1e-300)
    shares = np.einsum("irkn,crkn->kicn", rows, along / np.abs(along).max(axis=(0, 1, 2))).reshape(k, -1)
    if (limits := objective.experiment.limits) is not None:
        shares = np.hstack([shares, limits.rows(points)])
    if not np.isfinite(shares).all():
        return design
    directions, sizes, _ = np.linalg.svd(np.hstack([shares, np.ones((k, 1)), np.zeros((k, k))]), full_matrices=False)
    if sizes[-1] > 1e-5 * sizes[0]:
        return design
    step = directions[:, -1] / weights
    shifted = weights * (1 - step / step[np.abs(step).argmax()])
    return Support(points, shifted).subset(shifted > DUST)
