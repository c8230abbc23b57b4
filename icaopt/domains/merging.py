"""One domain with the features that several models have on it: it is fine wherever one of them changes fast."""

from dataclasses import dataclass, replace

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.domains.base import Domain, Events, Features


@dataclass(frozen=True, eq=False)
class JointEvents(Events):
    """Those of several models, each of which takes some of the domain's axes."""

    parts: tuple[tuple[Events, Index], ...]

    def at(self, points: Array) -> tuple[Array, Array]:
        found = [events.at(points[:, axes]) for events, axes in self.parts]
        times, margins = (np.hstack(each) for each in zip(*found, strict=True))
        order = np.argsort(times, axis=1, kind="stable")
        times, margins = (np.take_along_axis(each, order, axis=1) for each in (times, margins))
        is_a_repeat = np.diff(times, axis=1, prepend=-np.inf) == 0
        order = np.argsort(is_a_repeat | np.isinf(times), axis=1, kind="stable")
        times = np.take_along_axis(np.where(is_a_repeat, np.inf, times), order, axis=1)
        is_used = np.isfinite(times).any(axis=0)
        return times[:, is_used], np.take_along_axis(margins, order, axis=1)[:, is_used]


def with_features_of(domain: Domain, other: Domain, axes: Index | None = None) -> Domain:
    """``other`` has been measured for another model. Its axes are these ``axes`` of the domain; by default all."""
    axes = np.arange(domain.dimension) if axes is None else axes
    own, theirs = domain.features, other.features
    knots, extent = list(domain.knots), np.ones(domain.dimension) if own.extent is None else own.extent.copy()
    for place, axis in enumerate(axes.tolist()):
        if domain.continuous[axis] and theirs.extent is not None:
            knots[axis], extent[axis] = _finer_of(knots[axis], extent[axis], other.knots[place], theirs.extent[place])

    scan_points = own.scan_points
    if theirs.scan_points is not None:
        scan_points = np.ones(domain.dimension) if scan_points is None else scan_points.copy()
        scan_points[axes] = np.maximum(scan_points[axes], theirs.scan_points)

    landmarks = own.landmarks
    if theirs.landmarks is not None:
        placed = np.tile(domain.anchors()[0], (len(theirs.landmarks), 1))
        placed[:, axes] = theirs.landmarks
        landmarks = placed if landmarks is None else np.concatenate([landmarks, placed])

    events = joint_events(own.events, theirs.events, axes, domain.dimension)
    are_events = events is not None and all(each.jumps_are_events or not each.jumps for each in (own, theirs))
    features = Features(extent, scan_points, landmarks, max(own.jumps, theirs.jumps), events, are_events)
    return replace(domain, knots=knots, features=features)


def joint_events(own: Events | None, theirs: Events | None, axes: Index, dimension: int) -> Events | None:
    if theirs is None:
        return own
    time = int(axes[theirs.axis])
    if own is None:
        return JointEvents(time, theirs.are_exact, ((theirs, axes),))
    if own.axis != time:
        raise ValueError("The models' differential equations run in different predictors. Give them the same time.")
    return JointEvents(time, own.are_exact and theirs.are_exact, ((own, np.arange(dimension)), (theirs, axes)))


def _finer_of(knots: Array, extent: float, other_knots: Array, other_extent: float) -> tuple[Array, float]:
    """Knots at equal steps of ∫dx/ℓ, where ℓ is the shorter of the two feature lengths; and that integral."""
    marks = np.union1d(knots, other_knots.clip(knots[0], knots[-1]))
    lengths_passed = [
        np.diff(np.interp(marks, each, np.linspace(0, total, len(each))))
        for each, total in ((knots, extent), (other_knots, other_extent))
    ]
    integral = np.append(0, np.cumsum(np.maximum(*lengths_passed)))
    merged = np.interp(np.linspace(0, integral[-1], max(len(knots), len(other_knots))), integral, marks)
    merged[[0, -1]] = marks[[0, -1]]
    return np.unique(merged), float(integral[-1])
