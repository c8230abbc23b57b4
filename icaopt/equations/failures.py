"""Why a trajectory cannot be followed, in the user's own names. ``variables`` are those of that one, where it ended."""

import numpy as np

from icaopt import inputs
from icaopt.arrays import HUGE, Array, Mask
from icaopt.equations.flows import Task
from icaopt.equations.system import System
from icaopt.kernels import radau

PROBE = 1e-9  # a share of the span; the rates are tried this far ahead, to see which fails


def setting(system: System, variables: Array) -> str:
    """Such as "dose = 100, k = 0.3"."""
    names = [*system.text.predictors, *system.text.parameters]
    shown = [*system.inputs, *range(system.layout.predictors, len(names))]
    return inputs.describe([names[i] for i in shown], variables[system.layout.settings][shown])


def _stopped(task: Task, variables: Array) -> str:
    place = f"{task.system.text.time} = {variables[0]:.6g}"
    return f"The equations cannot be followed beyond {place} when {setting(task.system, variables)}"


def of_a_flow(task: Task, variables: Array, outcome: int) -> str:
    system, start = task.system, _stopped(task, variables)
    if outcome == radau.EXHAUSTED:
        return (
            f"{start}: that has taken too many steps. The solution oscillates or changes very often, or rounding "
            "swamps its rates. Shorten the range of time."
        )
    if outcome == radau.TOO_STIFF:
        return f"{start}: a rate constant is over 1e24 times the inverse of the time, which is too fast. Check it."

    layout, names = system.layout, system.text.state_names
    extended = variables[layout.extended].reshape(layout.states, layout.columns)
    values = extended[:, 0]
    if not (np.abs(extended) < HUGE).all():
        sizes = np.nan_to_num(np.abs(extended), nan=0)
        state, column = divmod(int(sizes.argmax()), layout.columns)
        if column and np.abs(values).max() < np.sqrt(HUGE):
            return (
                f"{start}: the derivative of {names[state]} by {system.text.parameters[column - 1]} grows beyond all "
                "numbers. Look for a rate that is infinite at a time or a level which that parameter sets."
            )
        return f"{start}: {names[state]} grows beyond all numbers. Check the rates, or shorten the range of time."

    rates = system.rates(variables[:, None])[:, 0]
    ahead, step = variables.copy(), PROBE * (task.horizon - system.text.start)
    ahead[0] += step
    ahead[layout.extended][:: layout.columns] += step * rates
    is_undefined = ~(np.abs(rates) < HUGE)
    if not is_undefined.any():
        is_undefined = ~(np.abs(system.rates(ahead[:, None])[:, 0]) < HUGE)
    states = inputs.describe(names[:8], values[:8])
    if is_undefined.any():
        name = names[is_undefined.argmax()]
        return (
            f"{start}: the rate of {name} is undefined or infinite from there on, with {states}. Look in it for a "
            "division by 0, or for a root or a logarithm of a negative number."
        )
    if outcome == radau.UNDEFINED:
        return (
            f"{start}: the rates have no finite derivative by a state or a parameter there, with {states}. "
            "Look for a root or a logarithm of 0."
        )
    state = int((np.abs(rates) / np.maximum(np.abs(values), 1 / HUGE)).argmax())
    return (
        f"{start}: {names[state]} has reached {values[state]:.3g}, and it or its rate becomes infinite there. "
        "Check the rates, or shorten the range of time."
    )


def of_chatter(task: Task, variables: Array, switch: int) -> str:
    return (
        f"{_stopped(task, variables)}: the system chatters on the switch where "
        f"{task.system.switches.descriptions[switch]}. The rates on each side drive it back to the other. "
        "Put a steep smooth function in its place, such as expit(u/0.01) for (u > 0)."
    )


def of_too_many_events(task: Task, variables: Array, switch: int) -> str:
    table = task.system.switches
    cause = "" if table.is_timed[switch] else " It may chatter on that switch; a steep smooth function would not."
    return (
        f"{_stopped(task, variables)}: there have been too many events, the last where "
        f"{table.descriptions[switch]}.{cause} Shorten the range of time."
    )


def of_no_steady_state(system: System, variables: Array, state: int, intervals: int) -> str:
    return (
        f"The doses reach no steady state when {setting(system, variables)}: {system.text.states[state].name} keeps "
        f"changing after {intervals} intervals. Check that nothing grows for ever, or leave steady_state out and give "
        "the number of doses."
    )


def of_the_start(system: System, variables: Array) -> dict[int, str]:
    """Faults in the initial values and in the doses, for all trajectories in ``variables``."""
    text, layout = system.text, system.layout
    is_finite: Mask = np.isfinite(variables[layout.extended]).reshape(layout.states, layout.columns, -1).all(axis=1)
    checks = [
        (holds, f"The initial value of {state.name}, or its derivative, is undefined", None, "Check its formula.")
        for state, holds in zip(text.states, is_finite, strict=True)
    ]
    periods = np.nan if system.period is None else system.period(variables)[0]
    for dose, (amount, at, duration, every) in zip(text.doses, system.regimens(variables), strict=True):
        subject = f"The dose into {dose.state}"
        too_early = (
            f"The equations start at {text.start:g}; give an earlier start=, or keep the dose from being so early."
        )
        checks += [
            (np.isfinite(amount), f"{subject} has the amount", amount, "Check its formula."),
            (np.isfinite(at) & (at >= text.start), f"{subject} is given at", at, too_early),
            (np.isfinite(duration) & (duration >= 0), f"{subject} has the duration", duration, "It must be 0 or more."),
        ]
        if dose.every is not None:
            checks.append((np.isfinite(every) & (every > 0), f"{subject} comes every", every, "That must be above 0."))
        if dose.steady_state:
            fix = "All doses at steady state need the same every=; list each dose of the longest interval on its own."
            checks.append((np.isclose(every, periods, rtol=1e-14, atol=0), f"{subject} comes every", every, fix))

    causes: dict[int, str] = {}
    for holds, fault, values, fix in checks:
        for lane in np.flatnonzero(~holds).tolist():
            value = "" if values is None else f" {values[lane]:.6g}"
            causes.setdefault(lane, f"{fault}{value} when {setting(system, variables[:, lane])}. {fix}")
    return causes
