"""The state at the start, if some doses have been repeated for ever before it.

Let P(y) be the state one interval after y, under those doses alone. The steady state solves y = P(y), and its
sensitivities solve S = Φ·S + ∂P/∂θ with Φ = ∂P/∂y. Both are found by the damped Newton step

    ((1 + ε)·I − Φ)·δ = P(y) − y.

With a large ε this follows the doses as they accumulate, so it reaches the state that they would. It also keeps
whatever the equations conserve, which makes I − Φ singular. ε falls with the residual, towards Newton's method.

Reference: Kelley and Keyes (1998), Convergence analysis of pseudo-transient continuation.
"""

import math

import numpy as np

from icaopt.arrays import TINY, Array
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
NEUTRAL_GROWTH = 1e-6  # an eigenvalue of Φ up to this far above 1 is that of something conserved
WEAK_EFFECT = 1e-3  # a derivative by log θ need not settle more finely than this share of its state does
NOT_PERIODIC = 100  # times the tolerance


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
    system, layout = task.system, task.system.layout
    extended = variables[layout.extended].reshape(layout.states, layout.columns, -1)
    settling = np.flatnonzero(~system.accumulates)
    if not settling.size:
        return
    tolerance = validity.ODE_STEADY_FACTOR * validity.ODE_LEVELS[task.level].tolerance
    lanes = np.setdiff1d(np.arange(variables.shape[1]), list(causes))
    most_damping = LEAST_DAMPING if isinstance(system.equations, LinearTerms) else FIRST_DAMPING
    restless = lanes[:0]

    for _ in range(MOST_ROUNDS):
        if not lanes.size:
            break
        after, transitions, faults = _one_interval(task, variables[:, lanes])
        causes |= {int(lanes[i]): cause for i, cause in faults.items()}
        before, after = extended[settling][..., lanes].transpose(2, 0, 1), after[:, settling]  # (lane, state, column)
        transitions = np.nan_to_num(transitions[:, settling][..., settling], posinf=0, neginf=0)
        scales = _scales(task, variables[:, lanes], after)
        residuals = np.nan_to_num(np.abs(after - before) / scales)
        damping = np.clip(residuals[..., 0].max(axis=1) ** 2, LEAST_DAMPING, most_damping)
        growth = np.abs(np.linalg.eigvals(transitions)).max(axis=1) - 1
        shift = 1 + np.maximum(damping, 2 * growth)[:, None, None]
        step = np.linalg.solve(shift * np.eye(len(settling)) - transitions, after - before)

        # P(y) + Φ·δ is y + (1 + ε)·δ, but keeps a small trough exact.
        new = after + transitions @ step
        overshoots = ((new[..., 0] < 0) & (after[..., 0] >= 0) & (before[..., 0] >= 0)).any(axis=1)
        new[overshoots] = after[overshoots]
        extended[np.ix_(settling, np.arange(layout.columns), lanes)] = new.transpose(1, 2, 0)

        changes = np.where(residuals <= validity.ODE_CANCELLED, 0, np.nan_to_num(np.abs(step) / scales))
        goes_on = (changes > tolerance).any(axis=(1, 2)) | (growth > NEUTRAL_GROWTH)
        goes_on[list(faults)] = False
        lanes, restless = lanes[goes_on], settling[changes[goes_on].max(axis=2).argmax(axis=1)]
        most_damping = max(most_damping / DAMPING_FACTOR, LEAST_DAMPING)

    for lane, state in zip(lanes.tolist(), restless, strict=True):
        causes[lane] = (
            f"The doses reach no steady state when {failures.setting(system, variables[:, lane])}: "
            f"{system.text.states[state].name} keeps changing from one interval to the next. Check that what is "
            "given can be eliminated, or leave steady_state out and give the number of doses."
        )
    if system.depends_on_time:
        _require_periodic(task, variables, causes, NOT_PERIODIC * tolerance)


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


def _one_interval(task: Task, variables: Array, earlier: int = 0) -> tuple[Array, Array, dict[int, str]]:
    """P as (lane, state, column), Φ as (lane, state, state), and the faults; ``earlier`` intervals before the last.

    Sensitivities obey linear equations. So in copies of each trajectory whose sensitivities start as huge multiples of
    the columns of the identity, they end as those multiples of the columns of Φ.
    """
    system, layout, count = task.system, task.system.layout, variables.shape[1]
    n, p = layout.states, layout.columns - 1
    probes = math.ceil(n / p)
    copies = np.repeat(variables[:, None], 1 + probes, axis=1)  # (variable, copy, lane)
    extended = copies[layout.extended].reshape(n, layout.columns, 1 + probes, count)
    extended[:, 1:, 1:] = PROBE_SIZE * np.eye(n, p * probes).reshape(n, probes, p).transpose(0, 2, 1)[..., None]

    flat = copies.reshape(layout.size, -1)
    assert system.period is not None
    period, is_steady = system.period(flat), _is_steady(task)
    flat[0] -= (1 + earlier) * period[0]
    modes = flat[layout.modes]
    modes[is_steady] -= 1 + earlier
    last_modes = np.where(is_steady[:, None], modes + 1, np.where(system.switches.is_clock[:, None], 0, 1))
    course = Course(task._replace(small_values_count=False, horizon=system.text.start), flat, last_modes, {})
    course.follow(system.text.start - earlier * period[0], shift=-period[1:])

    columns = extended[:, 1:, 1:] / PROBE_SIZE  # (state, parameter, probe, lane)
    transitions = columns.transpose(3, 0, 2, 1).reshape(count, n, -1)[..., :n]
    faults = {lane % count: cause for lane, cause in course.causes.items()}
    return extended[:, :, 0].transpose(2, 0, 1), transitions, faults


def _require_periodic(task: Task, variables: Array, causes: dict[int, str], tolerance: float) -> None:
    """The interval before the last must end in the same state, or the rates do not repeat with the doses."""
    system, layout = task.system, task.system.layout
    lanes = np.setdiff1d(np.arange(variables.shape[1]), list(causes))
    if not lanes.size:
        return
    steady = variables[layout.extended][:, lanes].reshape(layout.states, layout.columns, -1).transpose(2, 0, 1)
    after, _, _ = _one_interval(task, variables[:, lanes], earlier=1)
    repeats = (np.abs(after - steady) <= tolerance * _scales(task, variables[:, lanes], steady))[..., 0]
    for lane in lanes[~(repeats | system.accumulates).all(axis=1)].tolist():
        causes[lane] = (
            f"The doses reach no steady state when {failures.setting(system, variables[:, lane])}: before the start, "
            f"the rates change with {system.text.time} in a way that does not repeat with the doses. "
            "Leave steady_state out, and give the number of doses."
        )
