"""Both sides of every step that a floor or a remainder makes, as landmarks.

Between two steps the sensitivity is smooth, and its maximum there usually lies against one of them. The steps may be
too many for a grid to tell apart, and too low to be seen as jumps. So they are found from the formula, by bisection
along lines, and a climb starts on either side of each. A narrow bump or window in x % T comes again on every step,
and is marked on each.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from icaopt.arrays import Array
from icaopt.arrays.patterns import product
from icaopt.domains import Domain
from icaopt.errors import ModelError
from icaopt.tolerances import validity

if TYPE_CHECKING:
    from icaopt.formulas.inner import Terms

Line = Callable[[Array], Array]  # values of one coordinate, (...) -> the terms there, (term, ...)

# ---- These bear on validity
MAX_STEPS = 1000  # along one line
MAX_CORNERS = 10_000  # the combinations of the steps' sides, where several predictors have steps
SIDE_OFFSET = 1e-12  # share of the range; a side lies this far from its step, so that rounding cannot carry it across
LEAST_SPACINGS = 8  # ... and at least so many floats
MAX_LANDMARKS = 4000  # where the steps move with θ, further parameter vectors are visited until there are so many
# Share of the range. A climb cannot follow a narrower bump, unless the length scales have been fitted to that one.
NARROWEST_REPEATED = 5e-5
ZOOM_POINTS = 9  # each round of the search for a term's zero narrows it to two of the gaps between so many
ZOOM_ROUNDS = 16


def find(terms: "Terms", domain: Domain, theta: Array, predictors: Sequence[str]) -> Array:
    """The places, (place, d), at the nodes ``theta``."""
    places = np.empty((0, domain.dimension))
    if not terms.stairs.any():
        return places
    for node in theta.T:
        places = np.unique(np.concatenate([places, _at_node(terms, domain, node, predictors)]), axis=0)
        if len(places) > MAX_LANDMARKS:
            break
    return domain.project(places) if len(places) else places


def _at_node(terms: "Terms", domain: Domain, node: Array, predictors: Sequence[str]) -> Array:
    """On lines along each range through the domain's anchors, and at the corners where steps along two meet."""
    anchors = domain.anchors()
    places = [anchors[:0]]
    shared: dict[int, Array] = {}  # for some axes, the marks that all lines along it have
    for axis in domain.ranges.tolist():
        low, high = domain.lower[axis], domain.upper[axis]
        marks = [_marks(terms, _line(terms, anchor, axis, node), low, high, predictors[axis]) for anchor in anchors]
        places += [_moved(anchor, [axis], own[:, None]) for anchor, own in zip(anchors, marks, strict=True)]
        if len(marks[0]) and all(np.array_equal(own, marks[0]) for own in marks):
            shared[axis] = marks[0]
    if len(shared) > 1:
        if np.prod([float(len(marks)) for marks in shared.values()]) > MAX_CORNERS:
            names = " and ".join(predictors[axis] for axis in shared)
            raise _too_many(f"The formula's steps along {names} meet in more than {MAX_CORNERS:,} corners")
        places.append(_moved(anchors[-1], list(shared), product(list(shared.values()))))
    return np.concatenate(places)


def _moved(anchor: Array, axes: list[int], values: Array) -> Array:
    points = np.tile(anchor, (len(values), 1))
    points[:, axes] = values
    return points


def _line(terms: "Terms", anchor: Array, axis: int, node: Array) -> Line:
    def at(values: Array) -> Array:
        x = [values if i == axis else coordinate for i, coordinate in enumerate(anchor)]
        return np.nan_to_num(np.array(np.broadcast_arrays(values, *terms.function(*x, *node))[1:], float))

    return at


def _marks(terms: "Terms", line: Line, low: float, high: float, predictor: str) -> Array:
    """The landmarks on one line."""
    offset = max(SIDE_OFFSET * (high - low), LEAST_SPACINGS * np.spacing(max(abs(low), abs(high))))
    samples = np.unique([*np.linspace(low, high, 2 * MAX_STEPS + 1), np.clip(0, low, high)])

    def sides(labels: Line, samples: Array, most: float) -> Array:
        before, after = _changes(labels, samples, np.spacing(offset), most)
        if len(before) > most:
            raise _too_many(f"The formula has more than {MAX_STEPS:,} steps along {predictor}")
        isolated = np.intersect1d(before, after)  # as 12 is for x % 12 + ceil(x/12), which differs on both its sides
        return np.unique(np.clip([*before - offset, *isolated, *after + offset], low, high))

    edges = sides(lambda values: line(values)[terms.stairs], samples, MAX_STEPS)
    if not len(edges) or not terms.repeats.any():
        return edges

    # A gradual function changes where its term is within 1 of zero, and any other where its term changes sign.
    def regimes(values: Array) -> Array:
        found = line(values)
        return np.where(terms.gradual[:, None], np.abs(found) < 1, found > 0)[is_steep]

    spans = np.ptp(line(np.append(samples, edges)), axis=1)
    is_steep = terms.repeats & (spans > validity.STEEP_TERM_IN_SEVERAL * terms.gradual)
    ends = np.unique([low, *edges, high])
    zeros = edges[:0]
    for term in np.flatnonzero(is_steep):
        own = _zeros(line, term, ends)
        if terms.gradual[term]:
            _require_wide_enough(line, term, own, NARROWEST_REPEATED * (high - low), predictor)
        zeros = np.append(zeros, own)
    flanks = sides(regimes, np.unique(np.concatenate([samples, edges, zeros])), np.inf)
    return np.unique(np.concatenate([edges, flanks, np.minimum(zeros + validity.LANDMARK_OFFSET * (high - low), high)]))


def _changes(labels: Line, samples: Array, width: float, most: float) -> tuple[Array, Array]:
    """The neighbouring floats, or ends ``width`` apart, between which a label changes. It stops at over ``most``."""
    before, after = samples[:-1], samples[1:]
    while True:
        differ = (labels(before) != labels(after)).any(axis=0)
        before, after = before[differ], after[differ]
        middle = (before + after) / 2
        is_closed = (after - before <= width) | (middle == before) | (middle == after)
        if len(before) > most or is_closed.all():
            return before, after
        before, after = np.append(before, middle), np.append(middle, after)


def _zeros(line: Line, term: np.intp, ends: Array) -> Array:
    """Where a term is nearest to zero between each two neighbours of ``ends``, unless that is at one of them."""
    low, high = ends[:-1], ends[1:]
    pieces = np.arange(len(low))
    for _ in range(ZOOM_ROUNDS):
        trials = np.linspace(low, high, ZOOM_POINTS)  # (trial, piece)
        best = np.abs(line(trials)[term]).argmin(axis=0)
        low, high = trials[np.maximum(best - 1, 0), pieces], trials[np.minimum(best + 1, ZOOM_POINTS - 1), pieces]
    is_inside = (low > ends[:-1]) & (high < ends[1:])
    holds_a_step = np.diff(ends) < validity.LANDMARK_OFFSET * (ends[-1] - ends[0])
    return ((low + high) / 2)[is_inside & ~holds_a_step]


def _require_wide_enough(line: Line, term: np.intp, zeros: Array, width: float, predictor: str) -> None:
    at_zero, *beside = np.abs(line(zeros + np.array([[0], [-width], [width]]))[term])
    is_narrow = (at_zero < 1) & (np.minimum(*beside) > 1)
    if np.count_nonzero(is_narrow) > 1:
        raise ModelError(
            f"The formula repeats a bump or a rise that is narrower than {NARROWEST_REPEATED:g} of the range of "
            f"{predictor}, which is too fine to search. Narrow the range, or list the settings with Levels."
        )


def _too_many(cause: str) -> ModelError:
    return ModelError(
        f"{cause}, which is too many to search. Narrow the range, list the settings with Levels, "
        "or leave out a floor, ceil or % that only rounds."
    )
