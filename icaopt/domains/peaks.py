"""The local maxima of a function over a domain, by a multistart search.

1. Scan a grid. On a finite domain that is every point, and the search ends here.
2. Choose starts: the caller's seeds, the grid's highest local maxima and the domain's landmarks. In several
   dimensions a grid is coarse, so scattered points and searches along lines add more, and so do the corners and
   edges that constraints make.
3. Climb from every start.
4. Where the function has jumps, climb again from beside the places at which climbs have stopped.
5. Where differential equations have events, scan and climb along both sides of each.

This finds the highest peak that leaves a trace on one of those scans. It proves nothing about any other.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.arrays.patterns import first_of_each, product
from icaopt.domains.base import Domain, Events, Grid
from icaopt.domains.climb import climb_on
from icaopt.domains.corners import extreme_settings
from icaopt.domains.events import kept_clear, peaks_beside
from icaopt.domains.kinds import ConstrainedBox
from icaopt.tolerances import validity

Function = Callable[[Array], Array]  # (point, d) -> (point,)

SAME_PEAK = 1e-3  # feature lengths
SAME_APPROXIMATE_PEAK = 0.02
SAME_PLACE_DECIMALS = 6  # of unit coordinates
CELLS_PER_PEAK = 100  # among very many points, those in one cell of this fineness count once from the start
PARTITION_ABOVE = 4  # the highest few are picked out before sorting, among this many times as many values


class Peaks(NamedTuple):
    """Distinct local maxima, highest first."""

    points: Array  # (peak, d)
    values: Array  # (peak,)

    def above(self, level: float) -> Array:
        """The points of those that are higher than ``level``."""
        return self.points[self.values > level]


class SearchEffort(NamedTuple):
    scan_points: int  # about; a finite domain is scanned point by point, whatever this says
    climbs: int  # from so many of the scan's peaks
    step: float = validity.CLIMB_STEP  # of the finite differences, in feature lengths
    line_searches: bool = True  # whether to add scattered starts, and to search whole lines through each start


def usual_scan_points(domain: Domain) -> int:
    """For a quick search for the peaks of a sensitivity, if nothing oscillates."""
    return validity.SCAN_POINTS.get(domain.varying, validity.SCAN_POINTS_PER_PREDICTOR * domain.varying)


def find_peaks(
    function: Function,
    domain: Domain,
    seeds: Array,
    effort: SearchEffort,
    approximation: Function | None = None,
    on_grid: Callable[[Grid], Array] | None = None,
) -> Peaks:
    """Climbs start from ``seeds`` too.

    ``approximation`` is a cheaper function of the same shape, used only to choose where to climb. ``on_grid``
    gives the function's own values on a grid, for a caller who has a quicker way to those.
    """
    grid = domain.scan_grid(effort.scan_points)
    exhaustive = len(grid.points) >= domain.size
    if exhaustive:
        approximation = None
    if approximation is not None:
        values = approximation(grid.points)
    else:
        values = function(grid.points) if on_grid is None else on_grid(grid)

    if isinstance(domain, ConstrainedBox):  # its edge has peaks of its own
        effort = effort._replace(climbs=2 * effort.climbs)
    maxima = _maxima_of_scan(domain, grid, values)
    highest = maxima[_highest(values[maxima], effort.climbs)]
    if exhaustive:
        return Peaks(grid.points[highest], values[highest])

    starts = np.concatenate([seeds, grid.points[highest]])
    if domain.features.landmarks is not None:
        starts = np.concatenate([starts, domain.features.landmarks])
    if effort.line_searches:
        starts = _with_line_searches(approximation or function, domain, starts, effort, grid)
    if isinstance(domain, ConstrainedBox) and len(extremes := extreme_settings(domain)[: effort.scan_points]):
        heights = (approximation or function)(extremes)
        starts = np.concatenate([starts, extremes[_highest(heights, effort.climbs + len(seeds))]])
    if domain.oscillation_grid_size and domain.searchable:
        # Among many like peaks, the grid's highest need not be the highest.
        rivals = maxima[values[maxima] > validity.RIVAL_PEAK_SHARE * values.max()]
        if len(rivals) > effort.climbs:
            starts = np.concatenate([starts, grid.points[rivals]])

    if approximation is not None:  # most starts lead to the same few peaks
        places = _climbed(approximation, domain, starts, effort).points
        rough = distinct(places, function(places), domain, SAME_APPROXIMATE_PEAK)
        high_enough = rough.values > validity.APPROXIMATE_PEAK_SHARE * rough.values[0]
        starts = np.concatenate([seeds, rough.points[high_enough]])
    found = _climbed(function, domain, starts, effort)
    if domain.may_have_oblique_jump:
        found = _along_jumps(function, domain, found, effort)
    if domain.features.events is not None:
        found = _with_events(function, domain, domain.features.events, found, effort)
    return found


def grid_maxima(values: Array, axes: Iterable[int]) -> Mask:
    """Entries that no neighbour along ``axes`` exceeds. A plateau counts once."""
    is_maximum = np.ones(values.shape, bool)
    for axis in axes:
        height, mark = values.swapaxes(axis, 0), is_maximum.swapaxes(axis, 0)
        rising = height[1:] > height[:-1]
        mark[1:] &= rising
        mark[:-1] &= ~rising
    return is_maximum


def local_maxima(grid: Grid, values: Array) -> Index:
    """Those of a product grid; all the points of any other, since they have no neighbours."""
    if grid.shape is None:
        return np.arange(len(values))
    return np.flatnonzero(grid_maxima(values.reshape(grid.shape), range(len(grid.shape))))


def distinct(points: Array, values: Array, domain: Domain, apart: float = SAME_PEAK) -> Peaks:
    """The highest in order, without any point within ``apart`` feature lengths of a higher one."""
    order = np.argsort(-values, kind="stable")
    if len(order) > validity.MAX_PEAKS and apart:  # or the copies of a few peaks would crowd out the rest
        cells = (domain.to_unit(points[order]) / (apart / CELLS_PER_PEAK)).round()
        order = order[first_of_each(cells)]
    order = order[: validity.MAX_PEAKS]
    points, values = points[order], values[order]
    near_a_higher_one = np.tril(domain.are_close(points[:, None], points, apart), -1).any(axis=1)
    return Peaks(points[~near_a_higher_one], values[~near_a_higher_one])


def _maxima_of_scan(domain: Domain, grid: Grid, values: Array) -> Index:
    # Rounded, or the noise on a plateau would crowd out real peaks.
    maxima = local_maxima(grid, values if grid.shape is None else values.round(validity.PLATEAU_DECIMALS))
    if isinstance(domain, ConstrainedBox):  # many grid points are moved onto the same place on the edge
        places = domain.to_unit(grid.points[maxima]).round(SAME_PLACE_DECIMALS)
        maxima = maxima[np.unique(places, axis=0, return_index=True)[1]]
    return maxima


def _highest(values: Array, count: int) -> Index:
    many = len(values) > PARTITION_ABOVE * count
    some = np.argpartition(-values, count)[:count] if many else np.arange(len(values))
    return some[np.argsort(-values[some], kind="stable")[:count]]


def _climbed(function: Function, domain: Domain, starts: Array, effort: SearchEffort) -> Peaks:
    return distinct(*climb_on(function, domain, starts, effort.step), domain)


def _with_line_searches(function: Function, domain: Domain, starts: Array, effort: SearchEffort, grid: Grid) -> Array:
    """``starts``, and more of them from scans that are finer than the grid along single axes."""
    on_lines = starts[:0]
    if domain.varying > 2:
        if grid.shape is not None:  # otherwise the grid is scattered itself
            scattered = domain.sample(effort.scan_points // 2)
            starts = np.concatenate([starts, scattered[_highest(function(scattered), effort.climbs // 2)]])
        on_lines = _maxima_on_lines(function, domain, starts, effort.scan_points, 2 * effort.climbs)
    if domain.varying > 1 or domain.is_finite:
        ascended = _coordinate_ascent(function, domain, starts, effort.scan_points)
        starts = np.unique(np.concatenate([starts, ascended]), axis=0)
    return np.concatenate([starts, on_lines])


def _maxima_on_lines(function: Function, domain: Domain, starts: Array, budget: int, most: int) -> Array:
    """The ``most`` highest local maxima along the edges of the box, and along the axes through each of ``starts``.

    With many axes most peaks lie on such lines. Coordinate ascent follows only the highest on each.
    """
    axes = domain.varying_axes
    corners = starts[:0]
    if len(axes) <= validity.MAX_AXES_WITH_EDGES:
        corners = product([np.unique(ends) for ends in zip(domain.lower, domain.upper, strict=True)])
    lines = len(axes) * (len(starts) + len(corners) // 2)
    count = _odd(np.clip(budget // lines, *validity.EDGE_SCAN_POINTS))
    places, heights = [], []
    for axis in axes:
        line = domain.line(axis, count)
        through = np.concatenate([starts, corners])
        through[:, axis] = line[0]
        through, line_of = np.unique(through, axis=0, return_inverse=True)
        trials = domain.along(through, axis, line)
        values = function(trials.reshape(-1, domain.dimension)).reshape(trials.shape[:2])
        is_maximum = grid_maxima(values.round(validity.PLATEAU_DECIMALS), [1])
        above = np.searchsorted(line, starts[:, axis])
        for beside in (above - 1, above):  # the starts are climbed anyway
            is_maximum[line_of[: len(starts)], beside.clip(0, len(line) - 1)] = False
        places.append(trials[is_maximum])
        heights.append(values[is_maximum])
    points, first = np.unique(np.concatenate(places), axis=0, return_index=True)
    return points[_highest(np.concatenate(heights)[first], most)]


def _coordinate_ascent(function: Function, domain: Domain, starts: Array, budget: int) -> Array:
    """Move each point to the best place on a line through it, axis by axis, until none moves."""
    points = starts.copy()
    values = function(starts)
    count = _odd(np.clip(budget // (len(points) * domain.dimension), *validity.LINE_SEARCH_POINTS))
    active = np.arange(len(points))
    for _ in range(2 + domain.dimension // 2):
        moved = np.zeros(len(points), bool)
        for axis in domain.varying_axes:
            line = domain.line(axis, count if domain.continuous[axis] else budget)
            trials = domain.along(points[active], axis, line)
            heights = function(trials.reshape(-1, domain.dimension)).reshape(len(active), -1)
            better = heights.max(axis=1) > values[active]
            points[active[better]] = trials[better, heights.argmax(axis=1)[better]]
            values[active[better]] = heights.max(axis=1)[better]
            moved[active[better]] = True
        active = np.flatnonzero(moved)
        if not active.size:
            break
    return points


def _along_jumps(function: Function, domain: Domain, found: Peaks, effort: SearchEffort) -> Peaks:
    """A climb stops at a jump, so it is started again from beside that place, at ever smaller distances."""
    halvings = validity.JUMP_RESTARTS if effort.line_searches else validity.QUICK_JUMP_RESTARTS
    for distance in 0.5 ** np.arange(halvings):
        best = found.points[: effort.climbs // 2]
        steps = domain.axis_steps(best) * distance
        beside = domain.project(domain.clip(np.concatenate([*(best + steps), *(best - steps)])))
        more = _climbed(function, domain, np.concatenate([best, beside]), effort)
        points, values = np.concatenate([found.points, more.points]), np.concatenate([found.values, more.values])
        found = distinct(points, values, domain, apart=distance / 4)
    return found


def _with_events(function: Function, domain: Domain, events: Events, found: Peaks, effort: SearchEffort) -> Peaks:
    """A peak that is moved clear of an event keeps its height, which is the safe side for a bound."""
    seeds = found.points[: effort.climbs]
    points, values = peaks_beside(function, domain, events, seeds, effort.scan_points, effort.climbs, effort.step)
    points = np.concatenate([points, kept_clear(domain, events, found.points)])
    return distinct(points, np.concatenate([values, found.values]), domain)


def _odd(count: int) -> int:
    """An odd count of points on a line holds its centre."""
    return int(count) | 1
