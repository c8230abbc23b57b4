"""The corners of a constrained domain, and the midpoints between neighbouring ones.

The variance of a fitted surface peaks at or near them, and a grid of the box can miss them.

At a corner some constraints bind, and they determine as many ranges. Every other predictor is at a *stop*: an end of
its range, a level, or one side of a threshold in a constraint. Each such choice is solved, and kept if it is allowed.
This is the extreme vertices method of McLean and Anderson (1966), Technometrics 8. It is complete for linear
constraints; a curved one is solved from two starts, and can have more corners than they find.
"""

import math
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Index
from icaopt.arrays.patterns import chunks, first_of_each, product
from icaopt.domains.constraints import CHUNK
from icaopt.domains.kinds import ConstrainedBox
from icaopt.tolerances import validity

MOST_CHOICES = 100_000  # for each number of binding constraints; beyond it they are drawn at random
NEWTON_ROUNDS = 8  # onto curved constraints; one is enough for linear ones
CURVED_STARTS = (0.1, 0.9)  # as shares of the ranges; a ball has no slope at its centre
INDEPENDENT_NORMALS = 1e-10  # constraints whose normals have a smaller determinant do not meet in a point
CORNER_DECIMALS = 8  # corners that agree this far, as shares of the ranges, are one
MOST_PAIRED_CORNERS = 2000


class Corners(NamedTuple):
    points: Array  # (corner, d)
    are_all: bool  # whether none can be missing


class _Choices(NamedTuple):
    points: Array  # (choice, d): at stops, but for the ranges that are still to be determined
    binding: Index  # (choice, m): the constraints
    determined: Index  # (choice, m): the ranges


@lru_cache(maxsize=2)
def corners(domain: ConstrainedBox) -> Corners:
    constraints, stops = domain.constraints, _stops(domain)
    equalities = _independent_equalities(domain)
    inequalities = np.flatnonzero(~constraints.equal & ~constraints.only_steps)
    starts = CURVED_STARTS[:1] if constraints.are_flat else CURVED_STARTS
    found, are_all = [np.empty((0, domain.dimension))], constraints.are_flat
    most_binding = min(len(inequalities), len(domain.ranges) - len(equalities))
    for count in range(most_binding + 1):
        if _count_choices(domain, stops, equalities, inequalities, count) <= MOST_CHOICES:
            choices = _all_choices(domain, stops, equalities, inequalities, count)
        else:
            choices, are_all = _random_choices(domain, stops, equalities, inequalities, count), False
        for part in chunks(len(choices.points), CHUNK // domain.dimension):
            some = _Choices(*(each[part] for each in choices))
            found += [_allowed(domain, stops, _solved(domain, some, start)) for start in starts]
    return Corners(_distinct(domain, np.concatenate(found)), are_all)


@lru_cache(maxsize=2)
def extreme_settings(domain: ConstrainedBox) -> Array:
    """The corners, then the midpoints of edges, then those of two-dimensional faces' diagonals.

    Each kind is shuffled, so that a search that can afford only the first few sees all parts of the domain.
    """
    rng = np.random.default_rng(0)
    points = rng.permutation(corners(domain).points)
    paired = points[:MOST_PAIRED_CORNERS]
    dimensions = _shared_face_dimensions(domain, paired)
    midpoints = [
        rng.permutation(paired[np.argwhere(np.triu(is_of_this_kind, 1))].mean(axis=1))
        for is_of_this_kind in (dimensions <= 1, dimensions == 2)
    ]
    settings = np.concatenate([points, *midpoints])
    return _distinct(domain, settings[domain.constraints.satisfied(settings)])


def _stops(domain: ConstrainedBox) -> list[Array]:
    """For each axis: its levels, or the ends of its range and the values beside each step in a constraint."""
    stops = list(domain.knots)
    for axis in domain.ranges:
        low, high = domain.lower[axis], domain.upper[axis]
        marks = np.unique([low, high, *domain.constraints.beside_steps[axis]])
        stops[axis] = marks[(low <= marks) & (marks <= high)]
    return stops


def _independent_equalities(domain: ConstrainedBox) -> Index:
    """Without those that follow from others, or that hold levels alone."""
    normals = domain.constraints.evaluate(domain.feasible_points[:1])[1][0] * (domain.upper - domain.lower)
    kept: list[int] = []
    for constraint in np.flatnonzero(domain.constraints.equal).tolist():
        if np.linalg.matrix_rank(normals[[*kept, constraint]][:, domain.ranges], INDEPENDENT_NORMALS) > len(kept):
            kept.append(constraint)
    return np.array(kept, int)


def _count_choices(
    domain: ConstrainedBox, stops: list[Array], equalities: Index, inequalities: Index, count: int
) -> int:
    """An upper bound on the number of `_all_choices`."""
    determined = len(equalities) + count
    ways_to_bind = math.comb(len(inequalities), count)
    ways_to_determine = math.comb(len(domain.ranges), determined)
    ways_to_stop = math.prod(sorted(map(len, stops))[determined:])  # as if the axes with fewest stops were determined
    return ways_to_bind * ways_to_determine * ways_to_stop


def _all_choices(
    domain: ConstrainedBox, stops: list[Array], equalities: Index, inequalities: Index, count: int
) -> _Choices:
    """Every way for ``count`` of the inequalities to bind beside the equalities."""
    bindings = np.array([[*equalities, *some] for some in combinations(inequalities, count)], int)
    parts = []
    for determined in combinations(domain.ranges.tolist(), len(equalities) + count):
        points = product([marks[:1] if axis in determined else marks for axis, marks in enumerate(stops)])
        points, binding = np.tile(points, (len(bindings), 1)), np.repeat(bindings, len(points), axis=0)
        parts.append((points, binding, np.tile(np.array(determined, int), (len(points), 1))))
    return _Choices(*map(np.concatenate, zip(*parts, strict=True)))


def _random_choices(
    domain: ConstrainedBox, stops: list[Array], equalities: Index, inequalities: Index, count: int
) -> _Choices:
    """From few to all of the ranges are at their lower ends, since a mixture's corners have few that are not."""
    rng, size = np.random.default_rng(0), MOST_CHOICES

    def drawn(among: Index, many: int) -> Index:
        return rng.permuted(np.tile(among, (size, 1)), axis=1)[:, :many]

    points = np.column_stack([rng.choice(marks, size) for marks in stops])
    is_low = domain.continuous & (rng.random(points.shape) < rng.random((size, 1)))
    binding = np.hstack([np.tile(equalities, (size, 1)), drawn(inequalities, count)])
    return _Choices(np.where(is_low, domain.lower, points), binding, drawn(domain.ranges, binding.shape[1]))


def _solved(domain: ConstrainedBox, choices: _Choices, start: float) -> Array:
    """By Newton's method from a share ``start`` of the ranges; without the choices whose constraints do not meet.

    Each step solves J·δ = −g, for the binding constraints g and their slopes J along the determined ranges.
    """
    points, binding, determined = choices
    span = domain.upper - domain.lower
    points = points.copy()
    np.put_along_axis(points, determined, (domain.lower + start * span)[determined], axis=1)
    for _ in range(1 if domain.constraints.are_flat else NEWTON_ROUNDS):
        each = np.arange(len(points))[:, None]
        values, slopes = domain.constraints.evaluate(points)
        excess = values[each, binding]  # (choice, m)
        jacobian = (slopes * span)[each[..., None], binding[..., None], determined[:, None]]  # (choice, m, m)
        meet = np.isfinite(excess).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2))
        meet[meet] = np.abs(np.linalg.det(jacobian[meet])) > INDEPENDENT_NORMALS
        points, binding, determined = points[meet], binding[meet], determined[meet]
        steps = np.linalg.solve(jacobian[meet], -excess[meet, :, None])[..., 0]
        points[each[: len(points)], determined] += steps * span[determined]
    return points


def _allowed(domain: ConstrainedBox, stops: list[Array], points: Array) -> Array:
    """Those in the domain. Rounding must not leave a trace of an ingredient, or put a point beyond an end."""
    for axis in domain.ranges:
        rounding = validity.TRACE_AMOUNT / 2 * (domain.upper - domain.lower)[axis]
        for stop in stops[axis]:
            points[np.abs(points[:, axis] - stop) < rounding, axis] = stop
    points = points[((domain.lower <= points) & (points <= domain.upper)).all(axis=1)]
    return points[domain.constraints.satisfied(points)]


def _distinct(domain: ConstrainedBox, points: Array) -> Array:
    shares = (points - domain.lower) / (domain.upper - domain.lower + TINY)
    return points[first_of_each(shares.round(CORNER_DECIMALS) + 0.0)]  # the sum turns −0 into 0


def _shared_face_dimensions(domain: ConstrainedBox, points: Array) -> Array:
    """(corner, corner): the dimension of the least face that holds both; infinite if their levels differ."""
    stops, values = _stops(domain), domain.constraints.evaluate(points)[0]
    touched = [points[:, [axis]] == stops[axis] for axis in domain.ranges]
    touched.append(~domain.constraints.only_steps & (values >= -validity.MEMBERSHIP_SLACK))
    touches = np.hstack(touched).astype(float)
    levels = np.unique(points * ~domain.continuous, axis=0, return_inverse=True)[1].ravel()
    return np.where(levels[:, None] == levels, len(domain.ranges) - touches @ touches.T, np.inf)
