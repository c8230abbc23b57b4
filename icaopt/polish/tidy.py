"""Makes a polished design presentable: no negligible weights, no duplicate points, and points exactly on bounds."""

from collections.abc import Iterator

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.domains import Domain
from icaopt.domains.events import passed
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.protocols import Protocols
from icaopt.objective import Objective, Smoothing

NEGLIGIBLE_WEIGHT = 1e-7
ABOVE_MIN_WEIGHT = 1e-3  # where a point needs a least weight, the polish keeps this share above it
LIMIT_ROUNDING = 1e-11  # by which the polish may break a limit on weights

# In feature lengths.
DUPLICATE = 1e-3  # or so many times the root of the rows' error, which is how well a point can be located
DUPLICATE_ERRORS = 10
REPEATED_SAMPLE = 1e-11  # if one at the distance of a duplicate lies across a jump
NEAR_ZERO = 1e-6
NEAR_A_BOUND = 1e-9

# Losses of efficiency.
TIDYING_LOSS = 1e-5  # the most that tidying may cost, beside so many times the rows' error; a polish follows
TIDYING_LOSS_ERRORS = 10
FREE = 1e-9  # a move on a plateau may cost this
NEARLY_WORST = 1e-4  # nodes within this of a maximum count for the test of a plateau ...
LEVEL = 1e-5  # ... which is that the sensitivity differs by less than this share


def tidy(
    objective: Objective, design: DesignMeasure, smoothing: Smoothing, move_on_plateaus: bool = True
) -> DesignMeasure:
    """A design that is nearly as good; an equal one if there is nothing to tidy."""
    domain, error = objective.domain, objective.relative_error
    least_weight = max(NEGLIGIBLE_WEIGHT, objective.traits.min_weight * (1 + 2 * ABOVE_MIN_WEIGHT))
    trimmed = design.subset(design.weights > least_weight)
    for trial in _tidier(trimmed, domain, max(DUPLICATE, DUPLICATE_ERRORS * error**0.5)):
        if np.array_equal(trial.points, design.points):
            break
        if _is_acceptable(objective, trial, design, smoothing, TIDYING_LOSS + TIDYING_LOSS_ERRORS * error):
            design = trial
            break

    if objective.traits.fits_a_rival:  # it often pays to repeat a setting of all the predictors that the rival has
        trial = DesignMeasure(domain.project(aligned(design.points, domain, NEAR_ZERO)), design.weights)
        design = trial if _is_acceptable(objective, trial, design, smoothing, FREE) else design
    if move_on_plateaus and objective.traits.additive and not domain.is_finite:
        while (moved := _moved_on_a_plateau(objective, design, smoothing)) is not None:
            design = moved
    return design


def _tidier(design: DesignMeasure, domain: Domain, within: float) -> Iterator[DesignMeasure]:
    """The tidiest first. Merging and snapping are a loss where they take a point across a jump."""
    merged = merge_duplicates(design, domain, within)
    if isinstance(domain, Protocols):
        for distance in (within, REPEATED_SAMPLE):
            repeated = domain.with_equal_repeats(merged.points, distance)
            yield DesignMeasure(domain.project(_snapped(repeated, domain)), merged.weights)
    yield DesignMeasure(domain.project(_snapped(merged.points, domain)), merged.weights)
    if (events := domain.features.events) is not None:
        merged = merge_duplicates(design, domain, within, sides=passed(events, design.points))
        snapped = domain.project(_snapped(merged.points, domain))
        stays = passed(events, snapped) == passed(events, merged.points)
        yield DesignMeasure(np.where(stays[:, None], snapped, domain.project(merged.points)), merged.weights)
    yield design


def merge_duplicates(design: DesignMeasure, domain: Domain, within: float, sides: Index | None = None) -> DesignMeasure:
    """Points within so many feature lengths of each other and on one side become one, at their centre of weight."""
    points, weights = design
    close = domain.are_close(points[:, None], points, within)
    if sides is not None:
        close &= sides[:, None] == sides
    first_close = (close | close.T).argmax(axis=1)
    if (first_close == np.arange(design.size)).all():
        return design
    first, group = np.unique(first_close, return_inverse=True)
    totals = np.bincount(group, weights)
    moments = np.zeros_like(points[first])  # about each group's first point, so that levels stay exact
    np.add.at(moments, group, weights[:, None] * (points - points[first][group]))
    return DesignMeasure(points[first] + moments / totals[:, None], totals)


def _is_acceptable(
    objective: Objective, new: DesignMeasure, old: DesignMeasure, smoothing: Smoothing, loss: float
) -> bool:
    """Whether ``new`` is within the limits on weights, and loses at most ``loss`` of efficiency against ``old``."""
    if not objective.limits.allow(new, LIMIT_ROUNDING):
        return False
    value = objective.value(old, smoothing)
    return objective.value(new, smoothing) <= value + loss * objective.trace_gm(old, value)


def _snapped(points: Array, domain: Domain) -> Array:
    """Coordinates within rounding of zero, or of a bound, are put there."""
    lengths = domain.length_scale(points)
    can_be_zero = (domain.lower <= 0) & (domain.upper >= 0)
    points = np.where(can_be_zero & (np.abs(points) <= NEAR_ZERO * lengths), 0.0, points)
    for bound in (domain.lower, domain.upper):
        points = np.where(np.abs(points - bound) <= NEAR_A_BOUND * lengths, bound, points)
    return points


def aligned(points: Array, domain: Domain, within: float) -> Array:
    """Each coordinate takes the value of the first point that is within so many feature lengths along that axis."""
    is_shared = np.abs(points[:, None] - points) <= within * domain.length_scale(points)  # (point, other, axis)
    return np.take_along_axis(points, is_shared.argmax(axis=1), axis=0)


def _moved_on_a_plateau(objective: Objective, design: DesignMeasure, smoothing: Smoothing) -> DesignMeasure | None:
    """The design with a point moved onto another, or onto a bound, if that is free.

    Points that carry the same information have the same sensitivity, and so has the way between them. That
    test is cheap, so only the moves that pass it are tried.
    """
    domain, (points, weights), k = objective.domain, design, design.size
    movers, ends = _simplifying_moves(points, domain)
    if not movers.size:
        return None
    tangent = objective.tangent(design, smoothing)
    value = float(objective.aggregator.combine(tangent.values))
    nearly_worst = value - NEARLY_WORST * objective.trace_gm(design, value)
    node_weights = objective.aggregator.active_weights(tangent.values, nearly_worst)
    middles = np.where(domain.continuous, (ends + points[movers]) / 2, ends)
    heights = objective.summed_trace_products(tangent, np.concatenate([points, ends, middles]), node_weights)
    is_level = np.abs(heights[k:].reshape(2, -1) / heights[movers] - 1).max(axis=0) < LEVEL
    for mover, end in zip(movers[is_level], ends[is_level], strict=True):
        trial = DesignMeasure(points.copy(), weights)
        trial.points[mover] = end
        if _is_acceptable(objective, trial, design, smoothing, FREE):
            return trial.distinct()
    return None


def _simplifying_moves(points: Array, domain: Domain) -> tuple[Index, Array]:
    """Each point onto its nearest neighbour, and along each range onto its bounds: the point, and where it ends."""
    k, d = points.shape
    unit = domain.to_unit(points)
    distances = np.abs(unit[:, None] - unit).sum(axis=2) + np.diag(np.full(k, np.inf))
    goals = [points[distances.argmin(axis=1)]]
    for axis in domain.ranges:
        on_a_bound = (points[:, axis] == domain.lower[axis]) | (points[:, axis] == domain.upper[axis])
        moves = np.eye(d, dtype=bool)[axis] & ~on_a_bound[:, None]
        goals += [np.where(moves, domain.lower, points), np.where(moves, domain.upper, points)]
    movers, ends = np.tile(np.arange(k), len(goals)), np.concatenate(goals)
    is_a_move = (ends != points[movers]).any(axis=1) & domain.contains(ends)
    return movers[is_a_move], ends[is_a_move]
