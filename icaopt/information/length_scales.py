"""Measures where a model's information changes fast, so that every search can be fine there and coarse elsewhere.

Along each range, the rows f(x, θ) are sampled on a few lines and at a few parameter vectors. Gaps are subdivided
until no column changes by much between neighbours. With Δ for the largest relative change across a gap of width w,
in a range of width W, the *feature length* there is

    ℓ = 1/(Δ/w + 2/W):

the distance over which a column would change by its whole size, and at most half the range. It is then graded, so
that it grows only gradually away from a narrow feature. The domain's knots are placed at equal steps of ∫dx/ℓ, and
that integral is the range's *extent*. This is equidistribution, as in an adaptive mesh.

A gap that no subdivision resolves holds a jump or a pole. A pole is an error, and jumps are counted.

Reference: de Boor (1973), Good approximation by splines with variable knots.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array, Mask
from icaopt.arrays.patterns import lattice
from icaopt.domains import ConstrainedBox, Domain, Events, Features
from icaopt.domains.events import passed
from icaopt.errors import ModelError
from icaopt.information import landmarks, narrow_features, timeline
from icaopt.information.evaluator import InformationEvaluator
from icaopt.tolerances import validity

GRADING = 4.0  # the most that the feature length may grow per unit of distance
SHORTEST_FEATURE = 1e-11  # relative to the coordinate, so that knots stay distinct floats
FITTED_FEATURES = 6  # numerical derivatives get their steps on the flanks of so many

# ---- Sampling
JITTER = 0.8  # of a spacing; every other sample is off the even spacing, so that no period can hide between them
NEAR_AN_END = 10.0 ** np.arange(-12, -2.4, 0.5)  # distances from each end and from zero, as shares of the range
NEAR_A_LANDMARK = NEAR_AN_END[NEAR_AN_END > validity.LANDMARK_RESOLUTION]
OCCUPIED_SAMPLES = 129  # more, in the small part of a range that constraints leave
SUBDIVISIONS = 8  # of an unresolved gap, in each pass
NARROWEST_GAP = 1e-13  # relative to the coordinate
LEAP = 4.0  # a line leaps where a projection moves it this many times as far as its samples are apart

# ---- What stays unresolved
GAPS_TESTED_FOR_POLES = 50
POLE_SURROUNDINGS = 1e4  # gap widths; beyond them, all rows are below this share of a pole's ...
POLE_CONTRAST = 0.05
JUMP_WIDTH = 1e-9  # a narrower gap, as a share of the range, holds a jump
JUMP_LENGTH = 0.02  # a jump has no length of its own, so it gets this share of the range ...
FEW_JUMPS = 8  # ... unless there are more than these, as when it moves with θ


class _Profile(NamedTuple):
    """How the rows change along one axis."""

    samples: Array
    change: Array  # (gap,): between neighbours, in the column that changes most there
    variation: float  # the total change of the column that changes most; infinite if the samples cannot follow it
    jumps: Array  # (jump, 2, d): the points on both sides of each, on the line where it is highest


class _Samples(NamedTuple):
    values: Array  # (sample,): of the coordinate, in rising order
    rows: Array  # (column, line, node, sample)
    changes: Array  # (column, line, node, gap): as shares of each column's largest size
    largest: Array  # (gap,): of those changes
    allowed: float  # the change up to which a gap counts as resolved
    divisible: Mask  # (gap,): unresolved, and still wide enough to divide


def with_length_scales(evaluator: InformationEvaluator, extremes: Array | None = None) -> InformationEvaluator:
    """The evaluator on a domain that has been measured at its sample of parameter vectors, and at ``extremes``.

    Numerical derivatives are fitted to the narrow features first, since the measuring needs them there.
    """
    places = narrow_features.find(evaluator, evaluator.sample)
    flanks = narrow_features.surroundings(evaluator.domain, places[:FITTED_FEATURES])
    if len(places):
        evaluator = evaluator.refitted(np.concatenate([evaluator.domain.sample(validity.STEP_SETTINGS), flanks]))
    evaluator = replace(evaluator, domain=measured_domain(evaluator, evaluator.sample, places, extremes))
    if evaluator.model.with_other_steps() is None or evaluator.domain.is_finite:
        return evaluator
    return evaluator.refitted(np.concatenate([evaluator.domain.sample(validity.STEP_SETTINGS), flanks]))


def measured_domain(
    evaluator: InformationEvaluator, theta: Array, known: Array | None = None, extremes: Array | None = None
) -> Domain:
    """The evaluator's domain, with knots and features that fit the model at the nodes ``theta`` and ``extremes``.

    ``known`` are places at which it has narrow features, beside those that its formulas show.
    """
    domain = evaluator.domain
    if domain.is_finite:
        return domain
    places = landmarks.find(evaluator, theta)
    if known is not None:
        places = np.concatenate([places, known])
    anchors = domain.anchors()
    nodes = theta[:, : max(validity.LEAST_SAMPLED_NODES, validity.SAMPLED_LINES_TIMES_NODES // len(anchors))]
    if extremes is not None:
        nodes = np.hstack([nodes, extremes])
    if domain.dimension > 1:
        anchors = np.concatenate([anchors, places[: validity.LANDMARKS_SAMPLED]])

    events = timeline.on_domain(evaluator.model, domain, theta)
    knots = list(domain.knots)
    extent = np.ones(domain.dimension)
    scan_points = np.ones(domain.dimension)
    jumps = np.zeros(domain.dimension, int)
    jumps_are_events = True
    for axis in domain.ranges.tolist():
        has_events = events is not None and events.axis == axis
        first = _first_samples(domain, axis, places[: validity.LANDMARKS_SAMPLED, axis])
        profile = _profile(
            evaluator, axis, anchors, nodes, _with_events(evaluator, anchors, nodes, first) if has_events else first
        )
        per_feature = validity.KNOTS_PER_FEATURE if has_events else 0
        knots[axis], extent[axis] = equidistributed(profile.samples, profile.change, domain.occupied(axis), per_feature)
        jumps[axis] = len(profile.jumps)
        jumps_are_events = jumps_are_events and _are_events(events, profile.jumps)
        if profile.variation > validity.OSCILLATING_VARIATION:
            scan_points[axis] = np.ceil(validity.SCAN_POINTS_PER_VARIATION * max(extent[axis], profile.variation))
    if isinstance(domain, ConstrainedBox):  # a step in the domain's edge stops a search as a jump does
        jumps = np.maximum(jumps, domain.constraints.switches & domain.continuous)
        jumps_are_events = jumps_are_events and not domain.constraints.switches.any()
    oscillates = scan_points.max() > 1
    features = Features(extent, scan_points if oscillates else None, places, int(jumps.max()), events, jumps_are_events)
    return replace(domain, knots=knots, features=features)


def equidistributed(
    samples: Array, change: Array, occupied: tuple[float, float], knots_per_feature: int = 0
) -> tuple[Array, float]:
    """Knots at equal steps of ∫dx/ℓ, and that integral, from the ``change`` across each gap of ``samples``."""
    low, high = occupied
    width = np.diff(samples)
    is_occupied = (low < samples[1:]) & (samples[:-1] < high)
    span = np.where(is_occupied, high - low, samples[-1] - samples[0])
    length = np.maximum(1 / (change / width + 2 / span), SHORTEST_FEATURE * np.abs(samples[1:]))

    # The graded length at x is the least, over y, of ℓ(y) + GRADING·|x − y|.
    slope = GRADING * (samples[1:] + samples[:-1]) / 2
    from_below = np.minimum.accumulate(length - slope) + slope
    from_above = np.minimum.accumulate((length + slope)[::-1])[::-1] - slope
    length = np.clip(np.minimum(from_below, from_above), np.minimum(length, width), length)

    integral = np.append(0, np.cumsum(width / length))
    count = max(validity.KNOTS, int(knots_per_feature * integral[-1]))
    knots = np.interp(np.linspace(0, integral[-1], count), integral, samples)
    knots[[0, -1]] = samples[[0, -1]]
    return np.unique(knots), float(integral[-1])


def _profile(evaluator: InformationEvaluator, axis: int, anchors: Array, theta: Array, first: Array) -> _Profile:
    """On lines along one axis through ``anchors``, from the ``first`` samples."""
    span = evaluator.domain.upper[axis] - evaluator.domain.lower[axis]
    sampled = _refined(evaluator, axis, anchors, theta, first)
    change = sampled.largest
    width = np.diff(sampled.values)
    unresolved = change > sampled.allowed
    for gap in np.flatnonzero(unresolved)[:GAPS_TESTED_FOR_POLES]:
        _require_no_pole(evaluator, axis, anchors, theta, sampled, gap)

    unseen_changes = np.count_nonzero(sampled.changes[..., sampled.divisible] > validity.SEEN_CHANGE, axis=-1).max()
    if unseen_changes > validity.MAX_UNSEEN_CHANGES:
        variation = np.inf
    else:
        variation = float(sampled.changes.sum(axis=-1, where=~unresolved).max())

    is_jump = unresolved & (width < JUMP_WIDTH * span)
    change_at_jumps = width / (JUMP_LENGTH * span) if np.count_nonzero(is_jump) <= FEW_JUMPS else 0.0
    change = np.where(is_jump, change_at_jumps, np.minimum(change, sampled.allowed))
    gaps = 1 + np.flatnonzero(is_jump[1:-1])
    sides = np.repeat(anchors[sampled.changes[..., gaps].max(axis=(0, 2)).argmax(axis=0), None], 2, axis=1)
    sides[..., axis] = sampled.values[np.column_stack([gaps, gaps + 1])]
    return _Profile(sampled.values, change, variation, sides)


def _are_events(events: Events | None, jumps: Array) -> bool:
    if events is None or not len(jumps):
        return events is not None
    before, after = jumps.swapaxes(0, 1)
    times, margins = events.at(before)
    is_on_an_event = np.isfinite(times) & (np.abs(times - before[:, [events.axis]]) <= margins)
    return bool((is_on_an_event.any(axis=1) | (passed(events, before) != passed(events, after))).all())


def _first_samples(domain: Domain, axis: int, places: Array) -> Array:
    low, high = domain.lower[axis], domain.upper[axis]
    near, beside = (high - low) * NEAR_AN_END, (high - low) * NEAR_A_LANDMARK
    around_landmarks = places[:, None] + np.concatenate([-beside, [0], beside])
    parts = [low + (high - low) * _JITTERED, [high], low + near, high - near, near, -near, *around_landmarks]
    occupied = domain.occupied(axis)
    if occupied != (low, high):
        parts.append(np.linspace(*occupied, OCCUPIED_SAMPLES))
    samples = np.concatenate(parts)
    return np.unique(samples[(low <= samples) & (samples <= high)])


def _with_events(evaluator: InformationEvaluator, anchors: Array, theta: Array, times: Array) -> Array:
    found = evaluator.model.timeline(anchors.T, theta)
    assert found is not None
    more = timeline.samples(found, times[-1] - times[0])
    return np.union1d(times, more[(times[0] <= more) & (more <= times[-1])])


def _jittered(count: int) -> Array:
    """About evenly spaced values from 0 to 1, without the last."""
    steps = np.arange(count)
    offsets = np.where(steps % 2 == 1, JITTER * (lattice(count, 1)[:, 0] - 0.5), 0)
    return ((steps + offsets) / (count - 1))[:-1]


_JITTERED = _jittered(validity.FIRST_SAMPLES)


def _refined(evaluator: InformationEvaluator, axis: int, anchors: Array, theta: Array, values: Array) -> _Samples:
    """Subdivide the gaps between ``values`` until the rows change little across each."""
    domain = evaluator.domain

    def points_at(values: Array) -> Array:
        return domain.along(anchors, axis, values).swapaxes(0, 1)

    def rows_at(points: Array) -> Array:
        rows = evaluator.rows(points, theta)  # (column, rank, sample, line, node)
        whole_rows = rows * np.sqrt(evaluator.cost.at(points))[..., None] if evaluator.cost.varies else rows
        if len(derived := evaluator.model.derived_features(whole_rows, theta)):
            rows = np.concatenate([rows, derived])
        # The sign of a factored matrix's rows is arbitrary; their squares are not.
        rows = rows[:, 0] if rows.shape[1] == 1 else np.sqrt(np.square(rows).sum(axis=1))
        return np.ascontiguousarray(rows.transpose(0, 2, 3, 1))

    work_per_sample = len(anchors) * theta.shape[1] * evaluator.model.effort
    affordable = max(validity.FINE_SAMPLES, validity.SAMPLING_WORK / work_per_sample)
    points = points_at(values)
    rows = rows_at(points)
    passes = 0
    while True:
        changes = np.abs(rows[..., 1:] - rows[..., :-1]) / (np.abs(rows).max(axis=(1, 3), keepdims=True) + TINY)
        if isinstance(domain, ConstrainedBox):
            changes *= _share_without_leaps(domain, axis, values, points).T[:, None]
        largest = changes.max(axis=(0, 1, 2))
        many = len(values) > validity.FINE_SAMPLES
        allowed = validity.SEEN_CHANGE if many else validity.RESOLVED_CHANGE
        width = np.diff(values)
        divisible = (largest > allowed) & (width > NARROWEST_GAP * np.abs(values[1:]))
        offsets = width[divisible, None] * np.arange(1, SUBDIVISIONS) / SUBDIVISIONS
        added = (values[:-1][divisible, None] + offsets).ravel()
        too_costly = many and len(values) + len(added) > affordable
        if not added.size or passes == validity.SUBDIVISION_PASSES or too_costly:
            return _Samples(values, rows, changes, largest, allowed, divisible)
        passes += 1
        new_points = points_at(added)
        order = np.argsort(np.concatenate([values, added]))
        values = np.concatenate([values, added])[order]
        points = np.concatenate([points, new_points])[order]
        rows = np.concatenate([rows, rows_at(new_points)], axis=-1).take(order, axis=-1)


def _share_without_leaps(domain: Domain, axis: int, values: Array, points: Array) -> Array:
    """(gap, line): the share of each change that is the model's own.

    A line that is projected onto a domain with a hole or a dent leaps across it. What changes in a leap is no jump.
    """
    span = domain.upper - domain.lower + TINY
    moved = (np.abs(np.diff(points, axis=0)) / span).max(axis=2)
    return np.minimum(1, LEAP * np.diff(values)[:, None] / span[axis] / (moved + TINY))


def _require_no_pole(
    evaluator: InformationEvaluator, axis: int, anchors: Array, theta: Array, sampled: _Samples, gap: np.intp
) -> None:
    """An unresolved gap holds a jump or a pole. Only a pole towers over its surroundings."""
    values, changes = sampled.values, sampled.changes[..., gap]
    column, line, node = np.unravel_index(changes.argmax(), changes.shape)
    sizes = np.abs(sampled.rows[column, line, node])
    far = np.abs(values - values[gap]) > POLE_SURROUNDINGS * (values[gap + 1] - values[gap])
    if not far.any() or sizes[far].max() >= POLE_CONTRAST * sizes[gap : gap + 2].max():
        return
    point = anchors[line].copy()
    is_zero = abs(values[gap]) <= NARROWEST_GAP * (values[-1] - values[0])
    point[axis] = 0 if is_zero else values[gap]
    raise ModelError(
        f"The model's information is infinite near {inputs.describe(evaluator.names.predictors, point)} when "
        f"{inputs.describe(evaluator.names.parameters, theta[:, node])}, so no design is best. "
        "Change the space or the parameter values to leave that pole out."
    )
