"""Follows trajectories through one segment each, by Radau steps, until they arrive or a signal passes its limit."""

import math

import numba
import numpy as np

from icaopt.arrays import HUGE, Array
from icaopt.kernels import radau
from icaopt.kernels.compiled import collocation, polynomials
from icaopt.kernels.compiled.arithmetic import operate
from icaopt.kernels.compiled.building import floats, helper, inlined, integers, kernel, part_of_a_loop, record
from icaopt.kernels.compiled.collocation import EPSILON, LAST, NOT_CONVERGED, SIZE, UNDERFLOW
from icaopt.kernels.compiled.polynomials import NOWHERE
from icaopt.kernels.compiled.stage_vectors import everywhere, largest, put, row, total
from icaopt.kernels.radau import NODES, STAGES, Control, Pieces, Program, Progress, Scratch

# ---- The length of a step
SAFETY = 0.85
LARGEST_GROWTH = 10.0
LARGEST_CUT = 0.1
CUT_WITHOUT_CONVERGENCE = 0.3
SLOW_ITERATIONS = 10  # after so many, the next step is no longer
STRETCH = 1.05  # a step is made longer by up to this, if it then ends the segment
# In roundings of the elapsed time, and of the time itself if the rates depend on that.
SHORTEST_STEP = 16
SHORTEST_TIMED_STEP = 500
SLIGHT_CHANGE = 1e-5  # of a state's peak; the most that a shortest step may make without meeting the tolerance

# ---- Smooth pulses. One lies where an inner term is within this of zero; a step there may change it by twice as much.
PULSE_REACH = 40.0
PULSE_ROUNDING = 1e-13
PULSE_CUT = 0.25
CANCELLED = 1e-13  # what is left of an entry at a switch counts as 0 below this share of its size in the step


@inlined
def _load(program: Program, progress: Progress, lane: int, work: Scratch) -> None:
    """Set up the registers, and take the steps of the tape that hold for the whole segment."""
    r, count, steps = work.registers, len(progress.variables), program.steps
    for i in range(count + len(program.constants)):
        value = progress.variables[i, lane] if i < count else program.constants[i - count]
        put(r, i, everywhere(value))
    for i in range(program.first_varying):
        put(r, steps[i, 1], everywhere(operate(steps[i, 0], r[steps[i, 2], 0], r[steps[i, 3], 0])))
    for entry in range(len(work.state)):
        work.state[entry] = progress.variables[1 + entry, lane]


@helper
def _fit_signal(start: float, signal: int, work: Scratch) -> float:
    """Leave its increments in the first of the vectors, and its polynomial. Returns its size."""
    values = row(work.sums, len(work.state) + signal)
    put(work.vectors, 0, -start + values)
    polynomials.fit(start, work.vectors, 0, work.polynomial)
    size = max(abs(start), work.sizes[len(work.state) + signal], largest(values))
    return size if math.isfinite(work.polynomial[0]) else math.inf


@inlined
def _error_of_switches(program: Program, control: Control, progress: Progress, lane: int, work: Scratch) -> float:
    """A switch is found on its signal's polynomial, so that must be as exact as the states'."""
    worst = 0.0
    for switch in range(program.switches):
        size = _fit_signal(progress.signals[switch, lane], switch, work)
        if size == math.inf:
            return math.inf
        worst = max(worst, collocation.truncation(row(work.vectors, 0)) / (control.tolerance * size + UNDERFLOW))
    return worst


@inlined
def _share_before_pulses(program: Program, progress: Progress, lane: int, work: Scratch) -> float:
    """1, unless a pulse such as exp(−((t − a)/s)²) could lie between the nodes. Its inner term shows that."""
    share = 1.0
    for signal in range(program.switches, program.signals):
        start = progress.signals[signal, lane]
        size = _fit_signal(start, signal, work)
        if size < HUGE and largest(row(work.vectors, 0)) > 2 * PULSE_REACH:
            edge = math.copysign(PULSE_REACH + PULSE_ROUNDING * size, start)
            entry, _ = polynomials.first_passage(work.polynomial, edge, -math.copysign(1.0, start), 1.0)
            if entry != NOWHERE:
                share = min(share, max(SAFETY * entry, PULSE_CUT))
    return share


@inlined
def _first_switch(
    program: Program, control: Control, progress: Progress, lane: int, is_exact: bool, work: Scratch
) -> float:
    """The share of the step at which one happens, which is then marked; negative if a shorter step must decide."""
    first, which, direction = NOWHERE, 0, 0
    for switch in range(program.switches):
        size = _fit_signal(progress.signals[switch, lane], switch, work)
        for side in range(2):
            limit, sense = progress.limits[side, switch, lane], 2.0 * side - 1
            if not math.isfinite(limit):
                continue
            if is_exact:
                margin = control.tolerance * size + UNDERFLOW
                share, was_clear = polynomials.first_passage(work.polynomial, limit, sense, margin)
                if share < 0:
                    return share
                heads_away = sense * progress.headings[switch, lane] < 0
                leaves_at_once = progress.elapsed[lane] == 0 and not was_clear and not heads_away
                starts_on_the_limit = abs(progress.signals[switch, lane] - limit) <= CANCELLED * size
                if share != NOWHERE and leaves_at_once and starts_on_the_limit:
                    share = 0.0
                elif share != NOWHERE:
                    share = polynomials.root_before(work.polynomial, limit, share)
            else:
                share = 1.0 if sense * (work.sums[len(work.state) + switch, LAST] - limit) > 0 else NOWHERE
            if share < first:
                first, which, direction = share, switch, 2 * side - 1
    if first != NOWHERE:
        progress.crossings[which, lane] = direction
    return first


@inlined
def _creep(program: Program, step: float, work: Scratch) -> None:
    """Euler's step, over a place where the rates end, as √y does. A state that runs out there stays at 0."""
    width = program.columns
    for first in range(0, len(work.state), width):
        runs_out = work.state[first] > 0 and work.state[first] + step * work.sums[first, 0] <= 0
        for entry in range(first, first + width):
            change = -work.state[entry] if runs_out else step * work.sums[entry, 0]
            put(work.increments, entry, change * row(NODES, 0))
            work.allowed[SIZE, entry] = abs(work.state[entry])


@inlined
def _outcome_of_shortest_step(program: Program, progress: Progress, lane: int, work: Scratch) -> int:
    """Such a step is taken whatever its error, if it starts a segment or changes next to nothing."""
    for entry in range(len(work.state)):
        change = abs(work.increments[entry, LAST])
        if not math.isfinite(change):
            return radau.UNDEFINED
        is_large = entry % program.columns == 0 and change > SLIGHT_CHANGE * progress.peaks[entry, lane] > 0
        if is_large and progress.elapsed[lane] > 0:
            return radau.UNBOUNDED
    return radau.RUNNING


@inlined
def _take(
    control: Control, progress: Progress, lane: int, step: float, share: float, pieces: Pieces, work: Scratch
) -> None:
    """Keep the step's polynomials, and move to its end, or to the ``share`` of it at which a switch happens."""
    piece = pieces.filled[0]
    pieces.filled[0] += 1
    pieces.owners[piece] = lane
    pieces.spans[piece, 0], pieces.spans[piece, 1] = progress.elapsed[lane], step
    for i in range(len(control.kept)):
        polynomials.fit(work.state[control.kept[i]], work.increments, control.kept[i], pieces.polynomials[piece, i])

    for entry in range(len(work.state)):
        value = work.state[entry] + work.increments[entry, LAST]
        if share == 0:
            value = work.state[entry]
        elif share < 1:
            polynomials.fit(work.state[entry], work.increments, entry, work.polynomial)
            value, _ = polynomials.value_and_slope(work.polynomial, share)
            value = value if abs(value) > CANCELLED * work.allowed[SIZE, entry] else 0.0
        work.state[entry] = value if abs(value) > UNDERFLOW else 0.0
        progress.variables[1 + entry, lane] = work.state[entry]
        progress.peaks[entry, lane] = max(progress.peaks[entry, lane], work.allowed[SIZE, entry])
    for signal in range(len(progress.signals)):
        progress.signals[signal, lane] = work.sums[len(work.state) + signal, LAST]
    progress.elapsed[lane] += min(share, 1.0) * step
    progress.steps_taken[lane] += 1


@part_of_a_loop
def _attempt(program: Program, control: Control, progress: Progress, lane: int, pieces: Pieces, work: Scratch) -> int:
    """Take a step, or shorten it. Returns how the segment stands."""
    elapsed = progress.elapsed[lane]
    time, remaining = progress.variables[0, lane] + elapsed, progress.lengths[lane] - elapsed
    shortest = SHORTEST_STEP * EPSILON * elapsed if elapsed > 0 else control.shortest_first_step
    if program.is_timed:
        shortest = max(shortest, SHORTEST_TIMED_STEP * EPSILON * abs(time))
    wanted = max(min(progress.next_steps[lane], control.longest_step), shortest)
    is_last = STRETCH * wanted >= remaining
    step = remaining if is_last else wanted
    is_shortest = min(wanted, step) <= shortest

    iterations = collocation.solve(program, control, progress, lane, step, work)
    if iterations == NOT_CONVERGED and not is_shortest:
        progress.next_steps[lane] = CUT_WITHOUT_CONVERGENCE * step
        return radau.RUNNING
    if program.is_timed and elapsed == 0 and step <= control.excused_roundings * EPSILON * abs(time):
        is_shortest = True
    if iterations == NOT_CONVERGED:
        collocation.clear(work.increments)
        collocation.evaluate(program, time, 0.0, work)
        _creep(program, step, work)
    if program.signals:
        collocation.evaluate(program, time, step, work)

    error = max(
        collocation.relative_error(work.increments, work.allowed),
        _error_of_switches(program, control, progress, lane, work),
    )
    is_exact = error <= 1 and iterations != NOT_CONVERGED
    factor = min(max(SAFETY * error ** (-1 / STAGES), LARGEST_CUT), LARGEST_GROWTH)
    if not is_shortest:
        allowed_share = _share_before_pulses(program, progress, lane, work) if is_exact else factor
        if allowed_share < 1:
            progress.next_steps[lane] = allowed_share * step
            return radau.RUNNING
    elif not is_exact:
        outcome = _outcome_of_shortest_step(program, progress, lane, work)
        if outcome != radau.RUNNING:
            return outcome

    share = _first_switch(program, control, progress, lane, is_exact and not is_shortest, work)
    if share < 0:
        progress.next_steps[lane] = CUT_WITHOUT_CONVERGENCE * step
        return radau.RUNNING
    _take(control, progress, lane, step, share, pieces, work)
    if not is_last:
        progress.next_steps[lane] = step * (min(factor, 1.0) if iterations > SLOW_ITERATIONS else factor)
    if progress.steps_taken[lane] > control.most_steps:
        return radau.EXHAUSTED
    if share != NOWHERE:
        return radau.SWITCHED
    return radau.ARRIVED if is_last else radau.RUNNING


_INT, _FLOAT = numba.int64, numba.float64
_I1, _I2 = integers(1, written=True), integers(2, written=True)
_F1, _F2, _F3 = (floats(dimensions, written=True) for dimensions in (1, 2, 3))


@kernel(
    record(Program, _I2, _INT, _F1, _I1, _I1, _F1, _INT, _INT, _INT, _INT, numba.boolean),
    record(Control, _FLOAT, _F1, _FLOAT, _FLOAT, _FLOAT, _INT, _I1),
    record(Progress, _F2, _F1, _F1, _F1, _I1, _I1, _F2, _F2, _F2, _F3, _F2, _I2),
    record(Pieces, _I1, _I1, _F2, _F3),
    record(Scratch, _F2, _F1, _F2, _F2, _F1, _F2, _F1, _F2, _I1, _F2, _F2, _F1),
    makes_arrays=False,
)
def integrate(program: Program, control: Control, progress: Progress, pieces: Pieces, work: Scratch) -> None:
    """Go on with the trajectories that are running, until all have ended or ``pieces`` is full."""
    for lane in range(len(progress.outcomes)):
        if progress.outcomes[lane] == radau.RUNNING:
            _load(program, progress, lane, work)
        while progress.outcomes[lane] == radau.RUNNING:
            if pieces.filled[0] == len(pieces.owners):
                return
            progress.outcomes[lane] = _attempt(program, control, progress, lane, pieces, work)


@inlined
def _sum_series(polynomials: Array, basis: Array, out: Array, request: int) -> None:
    for entry in range(len(out)):
        out[entry, request] = polynomials[entry, 0] + total(row(polynomials[entry, 1:], 0) * row(basis, 0))


@kernel(integers(1), floats(2), floats(3), integers(1), floats(1), floats(2, written=True))
def interpolate(first: Array, spans: Array, polynomials: Array, segments: Array, elapsed: Array, out: Array) -> None:
    """Fill ``out``, (kept entry, request). The pieces of segment s are those from first[s] up to first[s + 1]."""
    basis = np.empty(STAGES)  # Chebyshev's polynomials from the first on
    for request in range(len(segments)):
        low, high = first[segments[request]], first[segments[request] + 1]
        if low == high:
            continue
        while high - low > 1:
            middle = (low + high) // 2
            if spans[middle, 0] < elapsed[request]:
                low = middle
            else:
                high = middle
        x = 2 * min((elapsed[request] - spans[low, 0]) / spans[low, 1], 1.0) - 1
        before, value = 1.0, x
        for k in range(STAGES):
            basis[k] = value
            before, value = value, 2 * x * value - before
        _sum_series(polynomials[low], basis, out, request)
