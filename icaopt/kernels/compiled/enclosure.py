"""Runs a `Program` in Taylor forms on each of a batch of boxes.

A comparison, a maximum or a floor may switch inside a box. The box is then run once for each *case*: below the switch,
on it, and above. Each case is smooth, and is bounded under the condition that defines it. A logarithm that reaches −∞
has two cases as well, so that xʰ·log x is seen to vanish at 0: far out xʰ underflows, and nearer in log x is modest.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from icaopt.arrays import Array
from icaopt.kernels import operations as op
from icaopt.kernels.compiled import elementary, form_bounds, intervals, taylor
from icaopt.kernels.compiled.building import floats, helper, integers, kernel, part_of_a_loop, record
from icaopt.kernels.compiled.intervals import Interval, exactly, is_known
from icaopt.kernels.compiled.taylor import span
from icaopt.kernels.monomials import HIGHEST_ORDER, Monomials
from icaopt.kernels.operations import BLAME, COEFFICIENTS, DEGREE, HIGH, LOW, RADIUS, SCRATCH
from icaopt.kernels.programs import Code

MOST_CHOICES = 6  # switches that get cases in one box; any more are enclosed with both their sides
MOST_CASES = 250  # in one box; with more it gets no bound
FAR_LOGARITHM = -1e6
UNDECIDED = 2  # in place of a sign
# Shares of a box's excess over the level, by which slopes and conditions count in the choice of an axis to cut.
SLOPE_BLAME = 0.02
CONDITION_BLAME = 0.05

OPERATION, RESULT, FIRST, SECOND, SIGNAL, NUMBER = range(6)  # the columns of a step; the last is its switch's
SWITCH, OWNER, SIGN, LAST_SIGN = range(4)  # the columns of a choice


class Cases(NamedTuple):
    """The choices that define the case in hand, in the order in which they were met."""

    choices: Array  # (choice, 4) of int
    made: Array  # (1,) of int: how many there are
    most: int  # that there may be
    first_signal: int  # the register of the first one's signal; the others follow


@helper
def _choice(cases: Cases, switch: int, owner: int, signs: tuple[int, int]) -> int:
    """The number of the choice for this switch. A new one starts at the first of the possible ``signs``."""
    for number in range(cases.made[0]):
        if cases.choices[number, SWITCH] == switch and cases.choices[number, OWNER] == owner:
            return number
    number = cases.made[0]
    if number == cases.most:
        return -1
    cases.choices[number, SWITCH], cases.choices[number, OWNER] = switch, owner
    cases.choices[number, SIGN], cases.choices[number, LAST_SIGN] = signs
    cases.made[0] += 1
    return number


@helper
def _next_case(cases: Cases) -> bool:
    """Return whether there is one."""
    while cases.made[0]:
        last = cases.choices[cases.made[0] - 1]
        if last[SIGN] < last[LAST_SIGN]:
            last[SIGN] += 1
            return True
        cases.made[0] -= 1
    return False


@helper
def _sign(r: Array, signal: int, threshold: float, switch: int, owner: int, cases: Cases, terms: Monomials) -> int:
    """That of signal − threshold in this case. A negative ``switch`` is the same one with its sides swapped."""
    low, high = intervals.minus(span(r, signal), exactly(threshold))
    least, most = int(np.sign(low)), int(np.sign(high))
    if least == most:
        return least
    if not high - low < math.inf:
        return UNDECIDED
    orientation = 1 if switch > 0 else -1
    made_before = cases.made[0]
    number = _choice(cases, abs(switch), owner, (least, most) if switch > 0 else (-most, -least))
    if number < 0:
        return UNDECIDED
    if number == made_before:
        kept = cases.first_signal + number
        taylor.set_interval(r, kept, exactly(-orientation * threshold), terms.axes)
        taylor.add_multiple(r, kept, signal, exactly(float(orientation)), terms)
    return orientation * cases.choices[number, SIGN]


@part_of_a_loop
def _switch(r: Array, step: Array, owner: int, cases: Cases, terms: Monomials) -> None:
    operation, out, a, b = step[OPERATION], step[RESULT], step[FIRST], step[SECOND]
    signal, switch = step[SIGNAL], step[NUMBER]
    first, second = span(r, a), span(r, b)
    if operation == op.FLOOR:
        value = np.floor(first[0]), np.floor(first[1])
        sign = _sign(r, a, value[1], switch, owner, cases, terms) if value[1] - value[0] == 1 else UNDECIDED
        if sign != UNDECIDED:
            value = exactly(value[0] if sign < 0 else value[1])
        taylor.set_unresolved(r, out, value, a, a, terms.axes)
        return

    if operation == op.MAXIMUM and (r[signal, LOW] >= 0 or r[signal, HIGH] <= 0):  # a tie needs no case
        sign = 1 if r[signal, LOW] >= 0 else -1
    else:
        sign = _sign(r, signal, 0.0, switch, owner, cases, terms) if is_known(span(r, signal)) else UNDECIDED
    if operation == op.HEAVISIDE:  # its value at 0 lies between the other two
        if sign == UNDECIDED:
            value = 0.0, 1.0
        elif sign == 0:
            value = second
        else:
            value = exactly(1.0 if sign > 0 else 0.0)
        taylor.set_unresolved(r, out, value, a, a, terms.axes)
        return
    value = max(first[0], second[0]), max(first[1], second[1])
    if sign == UNDECIDED:
        taylor.set_unresolved(r, out, value, signal, signal, terms.axes)
    else:
        taylor.copy(r, out, a if sign > 0 else b, terms)
        r[out, LOW] = value[0]
        r[out, HIGH] = max(r[out, HIGH], value[0])


@part_of_a_loop
def _unbounded_logarithm(r: Array, step: Array, owner: int, cases: Cases, terms: Monomials) -> None:
    out, a, switch = step[RESULT], step[FIRST], step[NUMBER]
    value = elementary.range_of(op.LOG, (0.0, r[a, HIGH]), 0.0)
    number = _choice(cases, switch, owner, (np.int64(0), np.int64(1)))
    if number >= 0:
        taylor.set_interval(r, cases.first_signal + number, exactly(0.0), terms.axes)  # a condition that always holds
        value = (value[0], FAR_LOGARITHM) if cases.choices[number, SIGN] else (FAR_LOGARITHM, value[1])
    taylor.set_unresolved(r, out, value, a, a, terms.axes)


@helper
def _arithmetic(r: Array, operation: int, out: int, a: int, b: int, terms: Monomials, series: Array) -> None:
    first, second = span(r, a), span(r, b)
    if operation == op.ADD:
        value = intervals.plus(first, second)
    elif operation == op.SUBTRACT:
        value = intervals.minus(first, second)
    elif operation == op.MULTIPLY:
        value = intervals.squared(first) if a == b else intervals.times(first, second)
    else:
        value = intervals.over(first, second)

    if r[a, DEGREE] == 0 and r[b, DEGREE] == 0:
        taylor.set_unresolved(r, out, value, a, b, terms.axes)
        return
    if operation <= op.SUBTRACT:
        taylor.copy(r, out, a, terms)
        taylor.add_multiple(r, out, b, exactly(1.0 if operation == op.ADD else -1.0), terms)
    elif operation == op.MULTIPLY:
        taylor.multiply(r, out, a, b, terms)
    else:
        taylor.compose(r, out, op.RECIPROCAL, b, 0.0, terms, series)
        taylor.copy(r, taylor.INNER, out, terms)
        taylor.multiply(r, out, a, taylor.INNER, terms)
    taylor.settle(r, out, value, a, b, terms.axes)


@helper
def _run(r: Array, steps: Array, owners: Array, cases: Cases, terms: Monomials, series: Array) -> None:
    for step in steps:
        operation, out, a, b = step[OPERATION], step[RESULT], step[FIRST], step[SECOND]
        if not (is_known(span(r, a)) and is_known(span(r, b))):
            taylor.set_unresolved(r, out, intervals.UNKNOWN, a, b, terms.axes)
        elif operation <= op.DIVIDE:
            _arithmetic(r, operation, out, a, b, terms, series)
        elif operation >= op.MAXIMUM:
            _switch(r, step, owners[abs(step[NUMBER])], cases, terms)
        elif operation == op.LOG and step[NUMBER] and r[a, LOW] <= 0 < r[a, HIGH]:
            _unbounded_logarithm(r, step, owners[step[NUMBER]], cases, terms)
        else:
            taylor.compose(r, out, operation, a, r[b, LOW], terms, series)


@helper
def _is_outside(r: Array, code: Code) -> bool:
    """Whether some constraint fails all over the box."""
    is_outside = False
    for constraint in code.constraints:
        is_outside |= r[constraint, LOW] > 0
    return is_outside


@part_of_a_loop
def _run_case(
    r: Array, code: Code, by_term: Array, owners: Array, cases: Cases, terms: Monomials, series: Array
) -> bool:
    """Return whether any of the box may lie within the constraints. They count only where there may be cases."""
    steps, stages = code.steps, code.stages
    _run(r, steps[: stages[0]], owners[0], cases, terms, series)
    if cases.most and _is_outside(r, code):
        return False
    for total in code.sums:
        taylor.set_interval(r, total, exactly(0.0), terms.axes)
    for term in range(len(by_term)):
        for i in range(by_term.shape[1]):
            taylor.set_interval(r, code.first_of_term + i, exactly(by_term[term, i]), terms.axes)
        _run(r, steps[stages[0] : stages[1]], owners[term], cases, terms, series)
        for i in range(len(code.sums)):
            taylor.copy(r, taylor.POWER, code.sums[i], terms)
            _arithmetic(r, op.ADD, code.sums[i], taylor.POWER, code.summands[i], terms, series)
    _run(r, steps[stages[1] :], owners[0], cases, terms, series)
    return True


@part_of_a_loop
def _collect_conditions(r: Array, code: Code, cases: Cases, first: int, is_equality: Array, terms: Monomials) -> int:
    """Put those that may cut the box into the registers from ``first`` on, as g ≤ 0 or g = 0; return their number."""
    count = 0
    for c in range(len(code.constraints) + cases.made[0]):
        if c < len(code.constraints):
            source, sign = code.constraints[c], -1
            if r[source, HIGH] <= 0:
                continue
        else:
            number = c - len(code.constraints)
            source, sign = cases.first_signal + number, cases.choices[number, SIGN]
        if r[source, RADIUS] < math.inf:
            taylor.set_interval(r, first + count, exactly(0.0), terms.axes)
            taylor.add_multiple(r, first + count, source, exactly(-1.0 if sign > 0 else 1.0), terms)
            is_equality[count] = sign == 0
            count += 1
    return count


@helper
def _add_influences(r: Array, a: int, amount: float, scores: Array) -> None:
    total = 0.0
    for axis in range(len(scores)):
        total += taylor.influence(r, a, axis)
    for axis in range(len(scores) if total > 0 else 0):
        scores[axis] += amount * (taylor.influence(r, a, axis) / total)


@part_of_a_loop
def _bound_case(
    r: Array, a: int, first: int, is_equality: Array, level: float, terms: Monomials, scratch: Array, scores: Array
) -> Interval:
    """A guess at the least that the maximum of ``a`` can be under the conditions, and an upper bound on it."""
    count, priced, prices = len(is_equality), taylor.INNER, scratch[2]
    scores[:] = 0.0
    bound = r[a, HIGH] if is_known(span(r, a)) else math.inf
    if bound <= level:
        return -math.inf, bound
    taylor.copy(r, priced, a, terms)
    if r[a, RADIUS] < math.inf:
        form_bounds.find_prices(r, a, first, count, is_equality, terms.axes, prices)
        for c in range(count):
            if prices[c] != 0:
                taylor.add_multiple(r, priced, first + c, exactly(-prices[c]), terms)
        of_the_form = form_bounds.upper_bound(r, priced, level, terms, scratch, scores)
        if of_the_form < bound:
            bound = of_the_form

    guess = bound - 2 * (r[priced, RADIUS] + scores.sum())
    excess = min(bound - level, taylor.MOST_BLAME)
    for axis in range(terms.axes):
        scores[axis] += r[priced, BLAME + axis]
    _add_influences(r, priced, SLOPE_BLAME * excess, scores)
    for c in range(count):
        _add_influences(r, first + c, CONDITION_BLAME * excess, scores)
    for c in range(count):  # where little else is to blame
        if r[first + c, DEGREE] == 0 and r[first + c, RADIUS] > 0:
            _add_influences(r, first + c, excess, scores)
    return guess, bound


LIST, TABLE = integers(1, written=True), integers(2, written=True)  # a record's members must match exactly
CODE = record(Code, TABLE, LIST, floats(1, written=True), numba.int64, LIST, LIST, LIST, LIST)
MONOMIALS = record(Monomials, numba.int64, numba.int64, LIST, TABLE, numba.uint32[:, ::1], TABLE)
WRITTEN = floats(2, written=True), floats(2, written=True), floats(3, written=True)


@kernel(CODE, MONOMIALS, integers(1), floats(2), floats(2), floats(2), floats(2), integers(2), floats(1), *WRITTEN)
def enclose(
    code: Code,
    terms: Monomials,
    axis_of: Array,
    lower: Array,
    upper: Array,
    by_box: Array,
    by_term: Array,
    owners: Array,
    levels: Array,
    bounds: Array,
    scores: Array,
    forms: Array,
) -> None:
    """Fill either ``forms``, (box, output, entry), or ``bounds`` and ``scores``; `Enclosure` explains them all.

    ``axis_of`` gives each variable's axis in the forms, or −1. A row of ``bounds`` holds a guess, an upper bound on the
    first output, and the number of cases.
    """
    variables, count = lower.shape[1], terms.starts[terms.order + 1]
    most_conditions = len(code.constraints) + MOST_CHOICES
    first_constant = code.first_of_term + by_term.shape[1] + len(code.sums)
    first_signal = first_constant + len(code.constants) + len(code.steps)
    first_condition = first_signal + MOST_CHOICES
    r = np.empty((first_condition + most_conditions, COEFFICIENTS + count))
    series, scratch = np.empty((HIGHEST_ORDER + 2, 2)), np.empty((3, count + most_conditions))
    is_equality, own_scores = np.empty(most_conditions, np.int64), np.empty(terms.axes)
    cases = Cases(
        np.empty((MOST_CHOICES, 4), np.int64), np.zeros(1, np.int64), 0 if len(forms) else MOST_CHOICES, first_signal
    )
    for i in range(len(code.constants)):
        taylor.set_interval(r, first_constant + i, exactly(code.constants[i]), terms.axes)

    for box in range(len(lower)):
        for i in range(variables):
            ends = lower[box, i], upper[box, i]
            if axis_of[i] >= 0 and ends[0] < ends[1]:
                taylor.set_variable(r, SCRATCH + i, ends, axis_of[i], terms.axes)
            else:
                taylor.set_interval(r, SCRATCH + i, ends, terms.axes)
        for i in range(by_box.shape[1]):
            taylor.set_interval(r, SCRATCH + variables + i, exactly(by_box[box, i]), terms.axes)

        guess, highest, tried = -math.inf, -math.inf, 0
        cases.made[0] = 0
        while tried == 0 or _next_case(cases):
            tried += 1
            if tried > MOST_CASES:
                highest = math.inf
                break
            if not _run_case(r, code, by_term, owners, cases, terms, series) or len(forms):
                continue
            conditions = is_equality[: _collect_conditions(r, code, cases, first_condition, is_equality, terms)]
            found = _bound_case(
                r, code.outputs[0], first_condition, conditions, levels[box], terms, scratch, own_scores
            )
            guess = max(guess, found[0])
            if found[1] > highest:
                highest = found[1]
                for axis in range(terms.axes):
                    scores[box, axis] = own_scores[axis]

        if len(forms):
            for i in range(len(code.outputs)):
                for entry in range(COEFFICIENTS + terms.starts[int(r[code.outputs[i], DEGREE]) + 1]):
                    forms[box, i, entry] = r[code.outputs[i], entry]
        else:
            bounds[box, 0], bounds[box, 1], bounds[box, 2] = guess, highest, tried
