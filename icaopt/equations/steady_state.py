"""The state at the start, if some doses have been repeated for ever before it.

That is the limit of the states that N intervals under those doses alone leave, from the initial values. *Looking back*
takes ever larger N, and serves every system.

Most systems forget their past, and have rates that do not depend on the time. Let P(y) be the state one interval after
y. The steady state then solves y = P(y), and its sensitivities solve S = Φ·S + ∂P/∂θ with Φ = ∂P/∂y. Both are found far
more quickly by the damped Newton step

    ((1 + ε)·I − Φ)·δ = P(y) − y.

With a large ε this follows the doses as they accumulate, so it reaches the state that they would. ε falls with the
residual, towards Newton's method. Something conserved gives Φ an eigenvalue of 1, and is left to looking back.

Reference: Kelley and Keyes (1998), Convergence analysis of pseudo-transient continuation.
"""

import math

import numpy as np

from icaopt.arrays import TINY, Array, Index
from icaopt.equations import failures
from icaopt.equations.course import Course
from icaopt.equations.flows import Task
from icaopt.equations.system import LinearTerms
from icaopt.tolerances import validity

FIRST_DAMPING = 1.0
DAMPING_FACTOR = 4
LEAST_DAMPING = 1e-6
MOST_ROUNDS = 50
PROBE_SIZE = 2.0**200
NEUTRAL = 1e-6  # an eigenvalue of Φ this near to 1 may be that of something conserved
WEAK_EFFECT = 1e-3  # a derivative by log θ need not settle more finely than this share of its state does
LOOKS_BACK = (8, 16, 32, 64, 128, 256, 512, 1024, 2048)  # intervals
FORGOTTEN = 1e-3  # a derivative that is negligible, and falls by this factor from one look to the next, tends to 0


def set_clocks(task: Task, variables: Array) -> None:
    """The clocks of doses at steady state count back to the first event that is not before the start."""
    system = task.system
    modes = variables[system.layout.modes]
    clocks = np.flatnonzero(_is_steady(task))
    signals = system.switches.signals(variables)[0, clocks]  # the start, less the time of the event numbered 0
    assert system.period is not None
    intervals = signals / system.period(variables)[0]
    modes[clocks] = np.ceil(intervals - validity.ODE_SAME_INSTANT * (1 + np.abs(intervals)))


def _is_steady(task: Task) -> Array:
    table, doses = task.system.switches, task.system.text.doses
    return table.is_clock & np.array([dose.steady_state for dose in doses])[table.doses]


def settle(task: Task, variables: Array, causes: dict[int, str]) -> None:
    """Put the steady state in place of the initial values in ``variables``. States that only accumulate keep theirs."""
    settling = np.flatnonzero(~task.system.accumulates)
    if not settling.size:
        return
    lanes = np.setdiff1d(np.arange(variables.shape[1]), list(causes))
    if not task.system.depends_on_time:
        trial = variables.copy()
        settled = _by_newton(task, trial, settling, lanes)
        variables[:, settled] = trial[:, settled]
        lanes = np.setdiff1d(lanes, settled)
    causes |= _by_looking_back(task, variables, settling, lanes)


def _extended(task: Task, variables: Array) -> Array:
    """A view, as (state, column, ...)."""
    layout = task.system.layout
    return variables[layout.extended].reshape(layout.states, layout.columns, *variables.shape[1:])


def _tolerance(task: Task) -> float:
    return validity.ODE_STEADY_FACTOR * validity.ODE_LEVELS[task.level].tolerance


def _by_looking_back(task: Task, variables: Array, settling: Index, lanes: Index) -> dict[int, str]:
    """Returns why some lanes have no steady state."""
    system, before = task.system, None
    causes: dict[int, str] = {}
    restless = np.zeros(variables.shape[1], int)  # the state that has changed the most
    for intervals in LOOKS_BACK:
        if not lanes.size:
            break
        ends = np.ascontiguousarray(variables[:, lanes])
        faults = _follow_to_the_start(task, ends, intervals)
        after = _extended(task, ends)[settling].transpose(2, 0, 1)  # (lane, state, column)
        has_failed, has_settled = np.isin(np.arange(len(lanes)), list(faults)), np.zeros(len(lanes), bool)
        if before is None:
            causes |= {int(lanes[i]): cause for i, cause in faults.items()}
            restless[lanes] = settling[np.nan_to_num(np.abs(after[..., 0])).argmax(axis=1)]
        else:
            changes = np.nan_to_num(np.abs(after - before) / _scales(task, ends, after), nan=np.inf)
            has_settled = (changes <= _tolerance(task)).all(axis=(1, 2)) & ~has_failed
            restless[lanes[~has_failed]] = settling[changes.max(axis=2).argmax(axis=1)][~has_failed]
            is_forgotten = np.abs(after) < FORGOTTEN * np.abs(before)
            is_forgotten[..., 0] = False
            steady = np.where(is_forgotten, 0, after)[has_settled].transpose(1, 2, 0)
            _extended(task, variables)[np.ix_(settling, np.arange(after.shape[2]), lanes[has_settled])] = steady
            for lane in lanes[has_failed].tolist():
                causes[lane] = failures.of_no_steady_state(system, variables[:, lane], restless[lane], intervals // 2)
        lanes, before = lanes[~has_settled & ~has_failed], after[~has_settled & ~has_failed]
    for lane in lanes.tolist():
        causes[lane] = failures.of_no_steady_state(system, variables[:, lane], restless[lane], LOOKS_BACK[-1])
    return causes


def _by_newton(task: Task, variables: Array, settling: Index, lanes: Index) -> Index:
    """Returns the lanes that have settled."""
    system, layout, extended = task.system, task.system.layout, _extended(task, variables)
    extended[settling, 1:] = 0  # the initial values are forgotten
    most_damping = LEAST_DAMPING if isinstance(system.equations, LinearTerms) else FIRST_DAMPING
    settled = [lanes[:0]]
    for _ in range(MOST_ROUNDS):
        if not lanes.size:
            break
        after, transitions, faults = _one_interval(task, variables[:, lanes])
        before, after = extended[settling][..., lanes].transpose(2, 0, 1), after[:, settling]  # (lane, state, column)
        transitions = np.nan_to_num(transitions[:, settling][..., settling], posinf=0, neginf=0)
        scales = _scales(task, variables[:, lanes], after)
        residuals = np.nan_to_num(np.abs(after - before) / scales)
        damping = np.clip(residuals[..., 0].max(axis=1) ** 2, LEAST_DAMPING, most_damping)
        eigenvalues = np.linalg.eigvals(transitions)
        growth = np.abs(eigenvalues).max(axis=1) - 1
        shift = 1 + np.maximum(damping, 2 * growth)[:, None, None]
        step = np.linalg.solve(shift * np.eye(len(settling)) - transitions, after - before)

        # P(y) + Φ·δ is y + (1 + ε)·δ, but keeps a small trough exact.
        new = after + transitions @ step
        overshoots = ((new[..., 0] < 0) & (after[..., 0] >= 0) & (before[..., 0] >= 0)).any(axis=1)
        new[overshoots] = after[overshoots]
        extended[np.ix_(settling, np.arange(layout.columns), lanes)] = new.transpose(1, 2, 0)

        changes = np.where(residuals <= validity.ODE_CANCELLED, 0, np.nan_to_num(np.abs(step) / scales))
        has_settled = (changes <= _tolerance(task)).all(axis=(1, 2)) & (growth < 0)
        is_unfit = (np.abs(eigenvalues - 1) < NEUTRAL).any(axis=1) | np.isin(np.arange(len(lanes)), list(faults))
        settled.append(lanes[has_settled & ~is_unfit])
        lanes = lanes[~has_settled & ~is_unfit]
        most_damping = max(most_damping / DAMPING_FACTOR, LEAST_DAMPING)
    return np.concatenate(settled)


def _scales(task: Task, variables: Array, extended: Array) -> Array:
    """The size against which a change in each entry, (lane, state, column), is judged."""
    sizes = np.abs(variables[task.system.layout.parameters]).T
    units = np.column_stack([np.zeros(len(sizes)), 1 / np.where(sizes > 0, sizes, 1)])
    largest_dose = np.abs(task.system.regimens(variables)[:, 0]).max(axis=0)[:, None, None]
    values = np.abs(extended[..., :1]) + validity.ODE_LEVELS[task.level].depth * largest_dose
    return (
        np.maximum(np.abs(extended), values * np.maximum(WEAK_EFFECT * units, np.eye(1, units.shape[1]))[:, None])
        + TINY
    )


def _one_interval(task: Task, variables: Array) -> tuple[Array, Array, dict[int, str]]:
    """P as (lane, state, column), Φ as (lane, state, state), and the faults.

    Sensitivities obey linear equations. So in copies of each trajectory whose sensitivities start as huge multiples of
    the columns of the identity, they end as those multiples of the columns of Φ.
    """
    layout, count = task.system.layout, variables.shape[1]
    n, p = layout.states, layout.columns - 1
    probes = math.ceil(n / p)
    copies = np.repeat(variables[:, None], 1 + probes, axis=1)  # (variable, copy, lane)
    extended = _extended(task, copies)
    extended[:, 1:, 1:] = PROBE_SIZE * np.eye(n, p * probes).reshape(n, probes, p).transpose(0, 2, 1)[..., None]

    causes = _follow_to_the_start(task, copies.reshape(layout.size, -1), 1)
    columns = extended[:, 1:, 1:] / PROBE_SIZE  # (state, parameter, probe, lane)
    transitions = columns.transpose(3, 0, 2, 1).reshape(count, n, -1)[..., :n]
    faults = {lane % count: cause for lane, cause in causes.items()}
    return extended[:, :, 0].transpose(2, 0, 1), transitions, faults


def _follow_to_the_start(task: Task, variables: Array, intervals: int) -> dict[int, str]:
    """In place, from so many intervals before it. Returns the faults."""
    system = task.system
    assert system.period is not None
    period, is_steady = system.period(variables), _is_steady(task)
    variables[0] -= intervals * period[0]
    modes = variables[system.layout.modes]
    last_modes = np.where(is_steady[:, None], modes, np.where(system.switches.is_clock[:, None], 0, 1))
    modes[is_steady] -= intervals
    course = Course(task._replace(small_values_count=False, horizon=system.text.start), variables, last_modes, {})
    course.follow(system.text.start, shift=-intervals * period[1:])
    return course.causes
