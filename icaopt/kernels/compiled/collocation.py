"""One step of the Radau method: the increments at its nodes, and their error.

The sensitivities S = ∂y/∂θ obey S' = (∂f/∂y)·S + ∂f/∂θ. So they share the Jacobian J = ∂f/∂y with the state, and one
simplified Newton iteration solves for both. In the eigenbasis of the method it needs only (λ/h − J)⁻¹.
"""

import math
from typing import Any

import numpy as np

from icaopt.arrays import Array
from icaopt.kernels.compiled.arithmetic import ADD, DIVIDE, GATED, MULTIPLY, operate
from icaopt.kernels.compiled.building import helper, inlined, part_of_a_loop
from icaopt.kernels.compiled.stage_vectors import (
    complex_inverse,
    complex_product,
    everywhere,
    finite_part,
    gated,
    largest,
    put,
    row,
    total,
)
from icaopt.kernels.radau import (
    EIGENVALUES,
    FROM_EIGENBASIS,
    NODES,
    PAIRS,
    SLOPES,
    STAGES,
    TO_CHEBYSHEV,
    TO_EIGENBASIS,
    Control,
    Program,
    Progress,
    Scratch,
)

REAL_ONES = np.tile([1.0, 0.0], PAIRS)
LAST_COEFFICIENTS = TO_CHEBYSHEV.T[-2:].copy()
ALLOWED, ROUNDING, SIZE, CORRECTION = range(4)  # the rows of `Scratch.allowed`
MIDDLE, LAST = STAGES // 2, STAGES - 1

EPSILON = 2.0**-52
ROUNDING_MARGIN = 50  # an error of so many roundings is excused
UNDERFLOW = 1e-290  # and so is an error of this size
# A derivative by log θ that is below this share of its state is only followed to an absolute tolerance.
WEAK_EFFECT = 1e-4
NEXT_TO_LAST_SHARE = 1 / 16  # the error is the last Chebyshev coefficient, or this share of the one before it

MOST_ITERATIONS = 14
NEWTON_SHARE = 0.03  # of the allowed error, for the iteration
JACOBIANS = 2  # the first iterations each take a new one
PATIENT_ITERATIONS = 5  # after these, a correction that does not shrink ends the attempt
SIZES_KNOWN = 1e7  # once a correction is within so many times the allowed error, that need not be worked out again
NOT_CONVERGED = 0


@inlined
def times(table: Array, i: int, matrix: Array) -> Any:
    """Row i of a table, times a matrix. Even and odd terms are summed apart, so that both sums can run at once."""
    even, odd = table[i, 0] * row(matrix, 0), table[i, 1] * row(matrix, 1)
    for j in range(2, STAGES, 2):
        even = even + table[i, j] * row(matrix, j)
        odd = odd + table[i, j + 1] * row(matrix, j + 1)
    return even + odd


@inlined
def clear(table: Array) -> None:
    for i in range(len(table)):
        put(table, i, everywhere(0.0))


@helper
def evaluate(program: Program, time: float, step: float, work: Scratch) -> None:
    """Fill the sums at the nodes of a step from ``time``."""
    r, steps = work.registers, program.steps
    put(r, 0, time + step * row(NODES, 0))
    for entry in range(len(work.state)):
        put(r, 1 + entry, work.state[entry] + row(work.increments, entry))
    for i in range(program.first_varying, len(steps)):
        operation, out, a, b = steps[i, 0], steps[i, 1], steps[i, 2], steps[i, 3]
        if operation == MULTIPLY:
            put(r, out, row(r, a) * row(r, b))
        elif operation == GATED:
            put(r, out, gated(row(r, a), row(r, b)))
        elif operation == ADD:
            put(r, out, row(r, a) + row(r, b))
        elif operation == DIVIDE:
            put(r, out, row(r, a) / row(r, b))
        else:
            for stage in range(r.shape[1]):
                r[out, stage] = operate(operation, r[a, stage], r[b, stage])

    # Knuth's compensated sum lets a slow loss survive beside two fast flows that cancel.
    partial, lost, size = everywhere(0.0), everywhere(0.0), 0.0
    for term in range(len(program.sums)):
        register, coefficient, target = program.registers[term], program.coefficients[term], program.sums[term]
        before, added = partial, coefficient * row(r, register)
        partial = before + added
        part = partial - before
        lost = lost + ((before - (partial - part)) + (added - part))
        size += abs(coefficient * r[register, LAST])
        if term + 1 == len(program.sums) or program.sums[term + 1] != target:
            put(work.sums, target, partial + lost)
            work.sizes[target] = size
            partial, lost, size = everywhere(0.0), everywhere(0.0), 0.0


@part_of_a_loop
def solve(program: Program, control: Control, progress: Progress, lane: int, step: float, work: Scratch) -> int:
    """Find the increments. Returns the number of iterations, or `NOT_CONVERGED`."""
    time = progress.variables[0, lane] + progress.elapsed[lane]
    clear(work.increments)
    previous = math.inf
    for iteration in range(1, MOST_ITERATIONS + 1):
        evaluate(program, time, step, work)
        if iteration <= JACOBIANS:
            _factorise(program, step, work)
        _correct(program, step, iteration == 1, work)
        if previous > SIZES_KNOWN:
            _allow(program, control, progress, lane, step, work)
        change = _largest_correction(work.allowed)
        if change != change or (iteration > PATIENT_ITERATIONS and change >= previous):
            return NOT_CONVERGED
        # With corrections that shrink at this rate, the rest of them add up to change·rate/(1 − rate).
        rate = change / previous if iteration > JACOBIANS + 1 else 1.0
        if iteration > 1 and (change <= 1 or change * rate <= 1 - rate):
            return iteration
        previous = change
    return NOT_CONVERGED


@inlined
def _factorise(program: Program, step: float, work: Scratch) -> None:
    """The LU factors of each λ/h − J, with the same pivots for all. The diagonal is kept inverted.

    J is that in the middle of the step. It only steers the iteration, so an undefined entry may count as 0.
    """
    n, lu = program.states, work.factors
    for entry in range(n * n):
        slope = work.sums[len(work.state) + program.signals + entry, MIDDLE]
        work.jacobian[entry] = slope if math.isfinite(slope) else 0.0
        put(lu, entry, -work.jacobian[entry] * row(REAL_ONES, 0))
    for k in range(n):
        put(lu, k * n + k, row(lu, k * n + k) + (1 / step) * row(EIGENVALUES, 0))
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if largest(row(lu, i * n + k)) > largest(row(lu, pivot * n + k)):
                pivot = i
        work.pivots[k] = pivot
        for j in range(k, n):
            upper, lower = row(lu, pivot * n + j), row(lu, k * n + j)
            put(lu, pivot * n + j, lower)
            put(lu, k * n + j, upper)
        inverse = complex_inverse(row(lu, k * n + k))
        put(lu, k * n + k, inverse)
        for i in range(k + 1, n):
            if lu[i * n + k, 0] != 0:
                factor = complex_product(row(lu, i * n + k), inverse)
                put(lu, i * n + k, factor)
                for j in range(k + 1, n):
                    put(lu, i * n + j, row(lu, i * n + j) - complex_product(factor, row(lu, k * n + j)))


@inlined
def _correct(program: Program, step: float, is_first: bool, work: Scratch) -> None:
    """One Newton step, from the residuals F − Z·SLOPES/h. At the very start a rate may be undefined; it counts as 0."""
    n, width, lu, b = program.states, program.columns, work.factors, work.transformed
    for entry in range(n * width):
        rates = row(work.sums, entry)
        put(b, entry, finite_part(rates) if is_first else rates - (1 / step) * times(work.increments, entry, SLOPES))
    for entry in range(n * width):
        put(b, entry, times(b, entry, TO_EIGENBASIS))

    for k in range(n):
        for c in range(width):
            here, there = k * width + c, work.pivots[k] * width + c
            upper = row(b, there)
            put(b, there, row(b, here))
            put(b, here, upper)
        for i in range(k + 1, n):
            for c in range(width if lu[i * n + k, 0] != 0 else 0):
                put(
                    b, i * width + c, row(b, i * width + c) - complex_product(row(lu, i * n + k), row(b, k * width + c))
                )
    for k in range(n - 1, -1, -1):
        for c in range(width):
            put(b, k * width + c, complex_product(row(lu, k * n + k), row(b, k * width + c)))
        for i in range(k):
            for c in range(width if lu[i * n + k, 0] != 0 else 0):
                put(
                    b, i * width + c, row(b, i * width + c) - complex_product(row(lu, i * n + k), row(b, k * width + c))
                )

    for entry in range(n * width):
        correction = times(b, entry, FROM_EIGENBASIS)
        increments = row(work.increments, entry) + correction
        put(work.increments, entry, increments)
        work.allowed[CORRECTION, entry] = largest(correction) + 0 * work.increments[entry, LAST]  # NaN spreads to all
        work.allowed[SIZE, entry] = max(abs(work.state[entry]), largest(work.state[entry] + increments))


@inlined
def _allow(program: Program, control: Control, progress: Progress, lane: int, step: float, work: Scratch) -> None:
    """The error that each entry may have: a share of its own size, and what rounding makes unavoidable.

    That is the rounding of the entry itself, of the terms of its rate, of the states that feed it, and of the time.
    All but the first act for the length of the step, or for as long as the state remembers them.
    """
    n, width, allowed = program.states, program.columns, work.allowed
    time_rounding = EPSILON * abs(progress.variables[0, lane] + progress.elapsed[lane]) if program.is_timed else 0.0
    for entry in range(n * width):
        allowed[ROUNDING, entry] = EPSILON * allowed[SIZE, entry]
    for i in range(n):
        first = i * width
        for c in range(width):
            spread = abs(work.sums[first + c, LAST] - work.sums[first + c, 0])
            noise = step * EPSILON * work.sizes[first + c] + time_rounding * spread
            allowed[ALLOWED, first + c] = noise if math.isfinite(noise) else 0.0
        for k in range(n):
            coupling = step * abs(work.jacobian[i * n + k])
            if k != i and coupling > 0:
                for c in range(width):
                    allowed[ALLOWED, first + c] += coupling * allowed[ROUNDING, k * width + c]
        memory = 1 / (1 + step * abs(work.jacobian[i * n + i]))
        for c in range(width):
            entry = first + c
            allowed[ROUNDING, entry] += memory * allowed[ALLOWED, entry]
            size = allowed[SIZE, entry] + control.depths[i] * progress.peaks[entry, lane]
            size += WEAK_EFFECT * allowed[SIZE, first] * progress.units[c, lane]
            allowed[ALLOWED, entry] = control.tolerance * size


@inlined
def _largest_correction(allowed: Array) -> float:
    """Relative to what is allowed; NaN if one is undefined."""
    worst = 0.0
    for entry in range(allowed.shape[1]):
        excused = ROUNDING_MARGIN * allowed[ROUNDING, entry] + UNDERFLOW
        ratio = allowed[CORRECTION, entry] / (NEWTON_SHARE * allowed[ALLOWED, entry] + excused)
        if ratio != ratio:
            return ratio
        worst = max(worst, ratio)
    return worst


@inlined
def truncation(increments: Any) -> float:
    """The error of the polynomial through a step's increments, anywhere in the step."""
    next_to_last, last = total(increments * row(LAST_COEFFICIENTS, 0)), total(increments * row(LAST_COEFFICIENTS, 1))
    return max(abs(last), NEXT_TO_LAST_SHARE * abs(next_to_last))


@inlined
def relative_error(increments: Array, allowed: Array) -> float:
    """That of the worst entry, relative to what is allowed."""
    worst = 0.0
    for entry in range(len(increments)):
        excused = ROUNDING_MARGIN * allowed[ROUNDING, entry] + UNDERFLOW
        worst = max(worst, truncation(row(increments, entry)) / (allowed[ALLOWED, entry] + excused))
    return worst
