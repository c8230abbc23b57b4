"""One step of a tabu search for each of several designs: score every move, and make the best one that is open.

Let a slot of the weight w move from the row g to the row f. With d(f, g) = w·fᵀVg, that multiplies det M by

    ρ = (1 + d(f, f))·(1 − d(g, g)) + d(f, g)².

With φ(f, g) = w·fᵀUg, it lowers tr(KᵀM⁻¹K) by ((1 − d(g, g))·φ(f, f) + 2·d(f, g)·φ(f, g) − (1 + d(f, f))·φ(g, g))/ρ.

The best move is made even if it is a loss. The coordinates that it changes are then *tabu* for some steps, unless
changing them gives the best design yet. So a walk crosses plateaus and leaves local optima.

References: Fedorov (1972), Theory of Optimal Experiments, section 3.3; Glover (1989), Tabu search, part I.
"""

import math

import numba
import numpy as np

from icaopt.arrays import Array, Index
from icaopt.kernels.compiled import low_rank
from icaopt.kernels.compiled.building import floats, helper, integers, kernel, part_of_a_loop, record, vectorised
from icaopt.kernels.compiled.move_rules import RULES, allows, fill_margins
from icaopt.kernels.exchange import LowRankForm, MoveRules, Walk

# All of these bear on speed only; whoever asks for a walk evaluates its outcome afresh.
LEAST_RATIO = 1e-3  # no move is made that leaves less of a determinant; the update would lose too many digits
STALE = 300  # updates, after which the inverse is calculated afresh ...
LARGE_GAIN = 1e2  # ... as it is once a determinant has grown by this factor, since rounding errors are then magnified
LARGE_GAIN_AGE = 60  # so such an update counts as so many


@helper
def _refresh(form: LowRankForm, walk: Walk, design: int, size: int, vectors: Array, spare: Array) -> None:
    for term in range(len(form.nodes)):
        rows, inverses = walk.rows[design, term], walk.inverses[design, term]
        inverse = inverses[0]
        for i in range(len(inverse)):
            for j in range(len(inverse)):
                inverse[i, j] = form.starts[term, i, j]
        for slot in range(walk.weights.shape[1]):
            low_rank.read_row(rows, slot * size, vectors[0])
            low_rank.add_outer(inverse, walk.weights[design, slot], vectors[0], vectors[0])
        value = -low_rank.invert(inverse, vectors[0])
        if len(form.targets):
            value = 0.0
            for i in range(len(inverse)):
                low_rank.combine(inverse[i], form.targets[term], spare[i])
                low_rank.combine(spare[i], inverse, inverses[1, i])
                value += spare[i, i]
        walk.term_values[design, term] = value
    walk.ages[design] = 0


@vectorised
def _fill_ratios(forms: Array, weights: Array, size: int, ratios: Array) -> None:
    for slot in range(len(weights)):
        first, w = slot * size, weights[slot]
        staying = 1 - w * forms[0, first]
        for move in range(first, first + size):
            ratios[move] = (1 + w * forms[0, move]) * staying + (w * forms[1, move]) ** 2


@vectorised
def _add_traces(forms: Array, weights: Array, size: int, ratios: Array, coefficient: float, sums: Array) -> None:
    for slot in range(len(weights)):
        first, w = slot * size, weights[slot]
        staying, own = 1 - w * forms[0, first], forms[2, first]
        for move in range(first, first + size):
            gain = staying * forms[2, move] + 2 * w * forms[1, move] * forms[3, move] - (1 + w * forms[0, move]) * own
            sums[move] += -coefficient * w * gain / ratios[move] if ratios[move] > LEAST_RATIO else math.inf


@helper
def _add_logarithms(ratios: Array, coefficient: float, sums: Array) -> None:
    for move in range(len(sums)):
        sums[move] += -coefficient * math.log(ratios[move]) if ratios[move] > LEAST_RATIO else math.inf


@helper
def _score(form: LowRankForm, walk: Walk, design: int, size: int, values: Array, work: Array) -> None:
    """The value after each move. A slot's own point gives the present value."""
    ratios, sums, weights = work[0], work[1], walk.weights[design]
    terms_per_branch = len(form.nodes) // len(form.offsets)
    for move in range(len(values)):
        values[move] = -math.inf
    for branch in range(len(form.offsets)):
        now = form.offsets[branch]
        for move in range(len(sums)):
            sums[move] = 0.0
        for term in range(branch * terms_per_branch, (branch + 1) * terms_per_branch):
            now += form.coefficients[term] * walk.term_values[design, term]
            _fill_ratios(walk.forms[design, term], weights, size, ratios)
            if len(form.targets):
                _add_traces(walk.forms[design, term], weights, size, ratios, form.coefficients[term], sums)
            else:
                _add_logarithms(ratios, form.coefficients[term], sums)
        for move in range(len(values)):
            values[move] = max(values[move], now + sums[move])

    if form.costs_vary:  # M is per unit of the total cost
        costs, total = walk.costs[design], form.held_cost
        for slot in range(len(weights)):
            total += weights[slot] * costs[slot * size]
        for slot in range(len(weights)):
            for move in range(slot * size, (slot + 1) * size):
                new = total + weights[slot] * (costs[move] - costs[slot * size])
                values[move] = values[move] * new if len(form.targets) else values[move] + form.degree * math.log(new)


@helper
def _best_open_move(
    rules: MoveRules,
    walk: Walk,
    design: int,
    step: int,
    values: Array,
    record_below: float,
    below: float,
    margins: Array,
) -> int:
    """Among those whose values are ``below`` something; −1 if there is none."""
    points, counts, best = walk.points[design], walk.counts[design], -1
    size = len(values) // len(counts)
    fill_margins(rules, points, counts, margins)
    for move in range(len(values)):
        if not values[move] < below:
            continue
        slot, differs, is_tabu = move // size, False, False
        for axis in range(points.shape[1]):
            if walk.places[design, move, axis] != points[slot, axis]:
                differs = True
                is_tabu = is_tabu or walk.tabu_until[design, slot, axis] > step
        is_open = differs and (not is_tabu or values[move] < record_below)
        walk.checks[design] += is_open
        if is_open and allows(rules, points, counts, margins, slot, walk.places[design, move]):
            best, below = move, values[move]
    return best


@part_of_a_loop
def _make(walk: Walk, design: int, move: int, size: int, tabu_until: int, vectors: Array, work: Array) -> None:
    slot = move // size
    weight = walk.weights[design, slot]
    for term in range(walk.rows.shape[1]):
        rows, inverses, forms = walk.rows[design, term], walk.inverses[design, term], walk.forms[design, term]
        if weight * forms[0, move] > LARGE_GAIN:
            walk.ages[design] += LARGE_GAIN_AGE * len(inverses) ** 3
        change = low_rank.add_row(rows, move, weight, size, inverses, forms, vectors, work)
        change += low_rank.add_row(rows, slot * size, -weight, size, inverses, forms, vectors, work)
        walk.term_values[design, term] += change
    walk.ages[design] += 1
    walk.moved[design] = slot
    for axis in range(walk.points.shape[2]):
        if walk.points[design, slot, axis] != walk.places[design, move, axis]:
            walk.points[design, slot, axis] = walk.places[design, move, axis]
            walk.tabu_until[design, slot, axis] = tabu_until


@helper
def _remember(walk: Walk, design: int, value: float) -> None:
    walk.best_values[design], walk.stalls[design] = value, 0
    for slot in range(walk.points.shape[1]):
        for axis in range(walk.points.shape[2]):
            walk.best_points[design, slot, axis] = walk.points[design, slot, axis]


_F1, _F2, _F3, _F4, _F5 = (floats(dimensions, written=True) for dimensions in range(1, 6))
_I1, _I3 = integers(1, written=True), integers(3, written=True)
_FORM = record(LowRankForm, _F3, _I1, _F3, _F3, _F1, _F1, numba.float64, numba.float64, numba.boolean)
_WALK = record(Walk, _F3, _F2, _F2, _F3, _F2, _F4, _F5, _F4, _F2, _I1, _I3, _I1, _F3, _F1, _I1, _I1)


@kernel(_FORM, _WALK, integers(1), integers(1), _F3, _F2, _F3)
def install(
    form: LowRankForm, walk: Walk, designs: Index, slots: Index, places: Array, costs: Array, rows: Array
) -> None:
    """Give some slots new stars: their ``places``, (star, place, d), with ``rows`` as (node, column, star·place)."""
    size, columns = places.shape[1], rows.shape[1]
    whitened = np.empty(rows.shape[2])
    for term in range(len(form.nodes)):
        for i in range(columns):
            low_rank.combine(form.whitening[term, i], rows[form.nodes[term]], whitened)
            for star in range(len(designs)):
                for j in range(size):
                    walk.rows[designs[star], term, i, slots[star] * size + j] = whitened[star * size + j]
    for star in range(len(designs)):
        for j in range(size):
            walk.costs[designs[star], slots[star] * size + j] = costs[star, j]
            for axis in range(places.shape[2]):
                walk.places[designs[star], slots[star] * size + j, axis] = places[star, j, axis]


@kernel(_FORM, RULES, _WALK, numba.int64, integers(1), numba.float64, numba.boolean)
def advance(
    form: LowRankForm, rules: MoveRules, walk: Walk, step: int, tenures: Index, least_gain: float, only_gains: bool
) -> None:
    """The slots that were moved last must have their new stars. ``least_gain`` is in efficiency."""
    slots, (_, terms, columns, moves) = walk.counts.shape[1], walk.rows.shape
    size = moves // slots
    vectors, spare, work = np.empty((3, columns)), np.empty((columns, columns)), np.empty((2, moves))
    values, margins = np.empty(moves), np.empty(len(rules.margins))
    # One determinant alone is ranked by −ρ, which saves the logarithms.
    by_ratio = terms == 1 and not len(form.targets) and not form.costs_vary

    for design in range(len(walk.counts)):
        first, stop, walk.checks[design] = walk.moved[design], walk.moved[design] + 1, 0
        if not 0 <= walk.ages[design] < STALE:
            _refresh(form, walk, design, size, vectors, spare)
            first, stop = 0, slots
        elif first < 0 and only_gains:
            continue
        for term in range(terms):
            for kind in range(walk.inverses.shape[2]):
                matrix, forms = walk.inverses[design, term, kind], walk.forms[design, term, 2 * kind :]
                for slot in range(max(first, 0), stop):
                    low_rank.fill_forms(walk.rows[design, term], matrix, slot * size, size, forms, vectors)

        if by_ratio:
            value = walk.term_values[design, 0]
            _fill_ratios(walk.forms[design, 0], walk.weights[design], size, values)
            for move in range(moves):
                values[move] = -values[move]
        else:
            _score(form, walk, design, size, values, work)
            value = values[0]
        margin = least_gain * (abs(value) if len(form.targets) else form.degree)
        walk.stalls[design] += 1
        if value < walk.best_values[design] - margin / 2:
            _remember(walk, design, value)

        record_below, below = walk.best_values[design] - margin, math.inf
        if by_ratio:
            record_below, below = -math.exp(value - record_below), -LEAST_RATIO
        move = _best_open_move(
            rules, walk, design, step, values, record_below, record_below if only_gains else below, margins
        )
        walk.moved[design] = -1
        if move >= 0:
            if values[move] < record_below:
                walk.stalls[design] = -1
            _make(walk, design, move, size, step + 1 + tenures[design], vectors, work)
