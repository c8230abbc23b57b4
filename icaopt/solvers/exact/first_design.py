"""A first exact design: the approximate one rounded, and then made to keep the rules."""

import math

import numpy as np

from icaopt.arrays import Array
from icaopt.arrays.patterns import product
from icaopt.domains.measures import DesignMeasure, RunCounts
from icaopt.solvers.exact import rounding
from icaopt.solvers.exact.rules import RunRules

PACKING_GRID = 3000  # points, on which runs that must lie apart are first placed
SPARE_SETTINGS = 500  # from which runs are taken to meet the limits on weights
RASTER_PLACES_PER_RUN = 4
RASTER_ROUNDING = 1e-9
MOST_NEIGHBOURS = 20_000


def rounded(design: DesignMeasure, rules: RunRules) -> RunCounts | None:
    """None if no way was found to fit the runs in. It evaluates no model."""
    design = DesignMeasure(rules.domain.nearest(design.points), design.weights).distinct()
    design = design.subset(np.argsort(-design.weights, kind="stable")[: rules.k])
    runs = RunCounts(design.points, rounding.efficient_counts(design.weights, rules.n).astype(float)).used()
    if not rules.replicates or rules.spacing is not None:
        places = _packing_places(design.points, rules)
        placed = _placed(runs, places, rules, nearest=True) or _placed(runs, places, rules, nearest=False)
        placed = placed or _placed(runs, _lattice_of_gaps(rules), rules, nearest=True)
        if placed is None:
            return None
        runs = placed
    within_limits = runs if rules.keep_limits(*runs) else _within_limits(runs, rules)
    if within_limits is None or not rules.allow(within_limits):
        return None
    return dealt(within_limits, rules.blocks) if rules.blocks else within_limits.distinct()


def dealt(runs: RunCounts, sizes: tuple[int, ...]) -> RunCounts:
    """The runs dealt out to the blocks in turn, and then listed block by block."""
    turns = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
    return RunCounts(runs.each_run()[turns.argsort(kind="stable").argsort()], np.ones(len(turns)))


def _packing_places(points: Array, rules: RunRules) -> Array:
    """The points, those whole gaps away from them or from the low end of a range, and a grid."""
    domain = rules.domain
    multiples = int(np.clip(MOST_NEIGHBOURS // points.size, 1, rules.n))
    places = [points, rules.at_the_gaps(points, multiples), domain.sample(PACKING_GRID)]
    for axis in domain.ranges:
        if rules.spacing is not None and np.isfinite(gap := rules.spacing.gaps[axis]):
            fitting = 1 + int((domain.upper[axis] - domain.lower[axis]) / gap + RASTER_ROUNDING)
            line = domain.lower[axis] + gap * np.arange(min(RASTER_PLACES_PER_RUN * rules.n, fitting))
            places.append(domain.along(points[:1], axis, np.minimum(line, domain.upper[axis]))[0])
    return np.unique(np.concatenate(places), axis=0)


def _lattice_of_gaps(rules: RunRules) -> Array:
    """The closest packing of a box; nothing if it has very many places, since the runs then fit in other ways."""
    domain, lines = rules.domain, list(rules.domain.knots)
    for axis in domain.ranges:
        gap = np.inf if rules.spacing is None else rules.spacing.gaps[axis]
        fitting = int((domain.upper[axis] - domain.lower[axis]) / gap + RASTER_ROUNDING)
        steps = gap * np.arange(1, 1 + min(fitting, MOST_NEIGHBOURS))
        lines[axis] = np.minimum(domain.lower[axis] + np.append(0, steps), domain.upper[axis])
    if math.prod(map(len, lines)) > MOST_NEIGHBOURS:
        return np.empty((0, domain.dimension))
    return domain.nearest(product(lines))


def _placed(runs: RunCounts, places: Array, rules: RunRules, *, nearest: bool) -> RunCounts | None:
    """Place the runs one by one: near their own points, or else packed from the low end of the space.

    With replicates, all runs of a point are placed together.
    """
    unit, is_free = rules.domain.to_unit(places), np.ones(len(places), bool)
    order = np.lexsort(places.T[::-1])
    if not rules.replicates:
        turns = np.concatenate([np.flatnonzero(runs.counts > turn) for turn in range(int(runs.counts.max()))])
        runs = RunCounts(runs.points[turns], np.ones(len(turns)))
    placed = []
    for point in runs.points:
        if not is_free.any():
            return None
        if nearest:
            order = np.argsort(np.abs(unit - rules.domain.to_unit(point[None])).sum(axis=1), kind="stable")
        placed.append(places[order[is_free[order].argmax()]])
        is_free &= rules.fits(places, placed[-1][None])
    return RunCounts(np.array(placed), runs.counts).distinct()


def _within_limits(runs: RunCounts, rules: RunRules) -> RunCounts | None:
    """The nearest counts that keep them, with further settings to draw on."""
    domain = rules.domain
    others = domain.nearest(rules.limits.anchors)
    if not rules.replicates or not np.array_equal(others, rules.limits.anchors):
        others = np.concatenate([others, domain.sample(SPARE_SETTINGS)])
    others = others[rules.fits(others, runs.points)]
    if rules.spacing is not None:
        others = others[_apart_from_earlier(others, rules)]
    points, counts = RunCounts(np.concatenate([runs.points, others]), np.pad(runs.counts, (0, len(others)))).distinct()
    most = rules.n if rules.replicates else 1
    limited = rounding.limited_counts(counts / rules.n, rules.n, rules.limits.rows(points), most, rules.k)
    return None if limited is None else RunCounts(points, limited.astype(float)).used()


def _apart_from_earlier(points: Array, rules: RunRules) -> list[int]:
    kept: list[int] = []
    for number, point in enumerate(points):
        if rules.fits(point[None], points[kept])[0]:
            kept.append(number)
    return kept
