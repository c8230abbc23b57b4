"""Makes a `System` from its text."""

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from icaopt.equations import switches
from icaopt.equations.switches import Gate, Switches
from icaopt.equations.system import Layout, LinearTerms, Quantity, SwitchTable, System
from icaopt.equations.text import DoseText, SystemText
from icaopt.equations.tracing import Tracer
from icaopt.formulas import inner, symbolic, tails
from icaopt.formulas.special import Step
from icaopt.formulas.tails import Expr
from icaopt.kernels import trace
from icaopt.kernels.derivatives import Partials, Value, gated, is_zero, plus
from icaopt.kernels.radau import Program
from icaopt.kernels.tape import tape_of


class _Regimen(NamedTuple):
    amount: Expr
    at: Expr
    duration: Expr
    every: Expr


class _Clock(NamedTuple):
    dose: int
    mode: Expr
    marks_the_end: bool  # of an infusion


class _Symbolic:
    """The system in SymPy's terms, with its switches taken out and its infusions put in."""

    def __init__(self, text: SystemText) -> None:
        names = [*text.predictors, *text.parameters, *text.state_names]
        made, self._meanings = symbolic.symbols(names, text.constants)
        self.names = dict(zip(made, names, strict=True))
        self.settings, self.states = made[: -len(text.states)], made[-len(text.states) :]
        self.time = made[text.time_axis]
        self.varying = {self.time, *self.states}
        self.initial = [_finished(self._built(state.initial)) for state in text.states]
        self.regimens = [self._regimen(dose) for dose in text.doses]

        found = Switches(self.varying)
        as_written = [self._built(state.rate) for state in text.states]
        self.rates = [_finished(found.taken_out_of(rate)) for rate in as_written]
        observations = [self._built(observation) for observation in text.observations]
        for switch in switches.in_observations(observations, set(self.states)):
            found.taken_out_of(switch)
        self.switches = [switch._replace(signal=_finished(switch.signal)) for switch in found.found]
        self.jumping = found.jumping
        self.in_the_rates = set().union(*(rate.free_symbols for rate in as_written))
        self.clocks: list[_Clock] = []
        for number, dose in enumerate(text.doses):
            self._add_clocks(number, dose, text.state_names.index(dose.state))
        self.modes = [switch.mode for switch in self.switches] + [clock.mode for clock in self.clocks]

    def _built(self, text: str) -> Expr:
        return sympy.S(symbolic.build(text, self._meanings))

    def _regimen(self, dose: DoseText) -> _Regimen:
        return _Regimen(
            *(_finished(self._built(part or "0")) for part in (dose.amount, dose.at, dose.duration, dose.every))
        )

    def _add_clocks(self, number: int, dose: DoseText, state: int) -> None:
        """Each infusion that has started and not ended adds amount/duration to its state's rate."""
        started, ended = sympy.symbols(f"started{number:04} ended{number:04}")
        self.clocks.append(_Clock(number, started, marks_the_end=False))
        if dose.duration is not None:
            self.clocks.append(_Clock(number, ended, marks_the_end=True))
            amount, _, duration, _ = self.regimens[number]
            if not duration.is_zero:
                self.rates[state] += Gate(started - ended, Gate(Step(duration, 0), amount / duration))


def _finished(expr: Expr) -> Expr:
    return tails.finish(tails.stabilise(sympy.S(expr)))


class _Trace:
    """The same as traced arithmetic. A `Program` needs ``staged`` variables, which tell what is constant."""

    def __init__(self, system: _Symbolic, layout: Layout, *, staged: bool) -> None:
        varying = layout.extended.stop if staged else layout.size
        self.given = trace.variables(varying, layout.size - varying)
        self._layout = layout
        self._extended = self.given[layout.extended]
        self._state_numbers = range(1, layout.extended.stop, layout.columns)
        self._meanings = dict(zip(system.settings, self.given[layout.settings], strict=True))
        self._meanings |= dict(zip(system.states, self._extended[:: layout.columns], strict=True))
        self._meanings |= dict(zip(system.modes, self.given[layout.modes], strict=True))
        self._meanings[system.time] = self.given[0]
        self._modes = system.modes
        self._partials = Partials(self.given[: layout.settings.stop])
        self.value = self.tracer_with({})

    def tracer_with(self, fixed: dict[Expr, float]) -> Tracer:
        return Tracer(self._meanings | {s: np.float64(v) for s, v in fixed.items()}, self._modes, self.given[0])

    def by_time(self, value: Value) -> Value:
        return self._partials.of(value).get(0, 0.0)

    def by_states(self, value: Value) -> dict[int, Value]:
        partials = self._partials.of(value)
        return {i: partials[number] for i, number in enumerate(self._state_numbers) if number in partials}

    def varies(self, value: Value) -> bool:
        return bool(self.by_states(value)) or not is_zero(self.by_time(value))

    def columns(self, value: Value) -> list[Value]:
        """The value, and its total derivative by each parameter: ∂/∂θ + (∂/∂y)·S."""
        partials, by_states, width = self._partials.of(value), self.by_states(value), self._layout.columns
        columns = [value]
        for column, number in enumerate(range(self._layout.size)[self._layout.parameters], start=1):
            through_states = (gated(partial, self._extended[i * width + column]) for i, partial in by_states.items())
            columns.append(reduce(plus, through_states, partials.get(number, 0.0)))
        return columns

    def quantity(self, values: Iterable[Any], *shape: int) -> Quantity:
        """From values, or from lists of them that have one length."""
        flat = [entry for value in values for entry in (value if isinstance(value, list) else [value])]
        return Quantity(tape_of(self.given, flat), shape)


@lru_cache(maxsize=64)
def assemble(text: SystemText) -> System:
    with np.errstate(all="ignore"):
        return _assembled(text)


def _assembled(text: SystemText) -> System:
    system = _Symbolic(text)
    n, width = len(text.states), 1 + len(text.parameters)
    layout = Layout(n, width, len(text.predictors), len(system.modes))
    traced = _Trace(system, layout, staged=False)
    rates = [traced.value(rate) for rate in system.rates]
    table = _switch_table(text, system, traced, rates)
    located = [system.switches[k].signal for k in np.flatnonzero(~table.is_timed)]
    pulses = inner.gradual_terms([*system.rates, *located], system.varying)
    linear = None if located else _linear_terms(system, traced)

    parts = [*system.initial, *located, *(part for regimen in system.regimens for part in regimen)]
    used = system.in_the_rates.union(*(part.free_symbols for part in parts))
    periods = [regimen.every for regimen, dose in zip(system.regimens, text.doses, strict=True) if dose.steady_state]
    return System(
        text=text,
        layout=layout,
        inputs=[i for i in range(layout.predictors) if i != text.time_axis and system.settings[i] in used],
        initial=traced.quantity([traced.columns(traced.value(start)) for start in system.initial], n, width),
        rates=traced.quantity(rates, n),
        regimens=traced.quantity([list(map(traced.value, regimen)) for regimen in system.regimens], len(text.doses), 4),
        period=traced.quantity(traced.columns(traced.value(periods[0])), width) if periods else None,
        accumulates=np.array([state not in system.in_the_rates for state in system.states]),
        depends_on_time=system.time in system.in_the_rates,
        switches=table,
        pulses=traced.quantity(map(traced.value, pulses), len(pulses)),
        equations=linear or _program(system, layout, located, pulses),
    )


def _switch_table(text: SystemText, system: _Symbolic, traced: _Trace, rates: list[Value]) -> SwitchTable:
    own, clocks, width = system.switches, system.clocks, 1 + len(text.parameters)
    at_time_zero = traced.tracer_with({system.time: 0.0})
    times = [_next_time(clock, system.regimens[clock.dose], traced.value) for clock in clocks]
    signals = [traced.value(switch.signal) for switch in own] + [traced.given[0] - time for time in times]
    sizes = [_size(switch.signal, traced.value) for switch in own] + [0.0] * len(clocks)
    intercepts = [at_time_zero(switch.signal) for switch in own] + [-time for time in times]
    slopes = [traced.by_time(signal) for signal in signals]

    drifts = []
    for signal, slope in zip(signals, slopes, strict=True):
        through_states = (gated(partial, rates[i]) for i, partial in traced.by_states(signal).items())
        drifts.append([reduce(plus, through_states, slope), *traced.columns(signal)[1:]])
    boluses = [[0.0] * width for _ in own]
    for clock in clocks:
        regimen = system.regimens[clock.dose]
        share = _share_at_once(clock, regimen, text.doses[clock.dose], traced.value)
        boluses.append([gated(share, column) for column in traced.columns(traced.value(regimen.amount))])

    is_timed = np.array(
        [not (traced.by_states(u) or traced.varies(b)) for u, b in zip(signals, slopes, strict=True)], bool
    )
    timed = np.flatnonzero(is_timed)
    jumps = np.array([switch.mode in system.jumping for switch in own] + [True] * len(clocks), bool)
    nested_in = {*system.states, *system.modes}
    return SwitchTable(
        is_floor=np.array([switch.at_zero is None for switch in own] + [False] * len(clocks), bool),
        at_zero=np.array([switch.at_zero or 0.0 for switch in own] + [0.0] * len(clocks)),
        last_modes=np.array([1.0] * len(own) + [text.doses[clock.dose].number for clock in clocks]),
        is_clock=np.arange(len(signals)) >= len(own),
        is_timed=is_timed,
        moves=jumps & np.array([not all(map(is_zero, drift[1:])) for drift in drifts], bool),
        doses=np.array([0] * len(own) + [clock.dose for clock in clocks], np.intp),
        descriptions=[switches.in_words(switch, system.names) for switch in own]
        + [f"a dose enters {text.doses[clock.dose].state}" for clock in clocks],
        signals=traced.quantity([signals, sizes], 2, len(signals)),
        lines=traced.quantity([[intercepts[k] for k in timed], [slopes[k] for k in timed]], 2, len(timed)),
        drifts=traced.quantity(drifts, len(signals), width),
        boluses=traced.quantity(boluses, len(signals), width),
        is_nested=any(switch.signal.free_symbols & nested_in for switch in own),
    )


def _size(signal: Expr, value: Tracer) -> Value:
    terms = [coefficient * value(flow) for coefficient, flow in value.terms(signal)]
    return reduce(plus, [np.maximum(term, -term) for term in terms], 0.0)


def _beginning(clock: _Clock, regimen: _Regimen, value: Tracer) -> Value:
    return plus(value(regimen.at), gated(value(clock.mode), value(regimen.every)))


def _next_time(clock: _Clock, regimen: _Regimen, value: Tracer) -> Value:
    """An infusion of no length is a bolus in its middle, which moves by half of any change in its length."""
    if not clock.marks_the_end:
        return _beginning(clock, regimen, value)
    duration = value(regimen.duration)
    return _beginning(clock, regimen, value) + duration * (1 + np.heaviside(duration, 0.0)) / 2


def _share_at_once(clock: _Clock, regimen: _Regimen, dose: DoseText, value: Tracer) -> Value:
    """All of a bolus. The end of an infusion makes up for the rounding of its length, and for a length of 0."""
    if dose.duration is None:
        return 1.0
    if not clock.marks_the_end:
        return 0.0
    length = _next_time(clock, regimen, value) - _beginning(clock, regimen, value)
    duration = value(regimen.duration)
    return gated(duration - length, 1 / duration) + np.heaviside(-duration, 1.0)


def _linear_terms(system: _Symbolic, traced: _Trace) -> LinearTerms | None:
    at_zero = traced.tracer_with(dict.fromkeys(system.states, 0.0))
    places, values = [], []
    for row, rate in enumerate(system.rates):
        for coefficient, flow in traced.value.terms(rate):
            slopes = traced.by_states(traced.value(flow))
            if not is_zero(traced.by_time(traced.value(flow))) or any(map(traced.varies, slopes.values())):
                return None
            is_proportional = bool(set(sympy.Mul.make_args(flow)) & set(system.states))
            constant = 0.0 if is_proportional else at_zero(flow)
            for place, entry in [*slopes.items(), (len(system.states), constant)]:
                for column, part in enumerate(traced.columns(entry)):
                    if not is_zero(part):
                        places.append((row, place, column))
                        values.append(gated(coefficient, part))
    return LinearTerms(np.array(places, np.int64).reshape(-1, 3), traced.quantity(values, len(values)))


def _program(system: _Symbolic, layout: Layout, located: Sequence[Expr], pulses: Sequence[Expr]) -> Program:
    traced = _Trace(system, layout, staged=True)
    n, width = layout.states, layout.columns
    first_of_jacobian = n * width + len(located) + len(pulses)
    terms: list[tuple[int, float, Value]] = []  # the sum, the coefficient and the flow
    for row, rate in enumerate(system.rates):
        for coefficient, flow in traced.value.terms(rate):
            value = traced.value(flow)
            terms += [(row * width + column, coefficient, part) for column, part in enumerate(traced.columns(value))]
            terms += [(first_of_jacobian + row * n + i, coefficient, d) for i, d in traced.by_states(value).items()]
    for number, signal in enumerate(located, start=n * width):
        terms += [(number, coefficient, traced.value(flow)) for coefficient, flow in traced.value.terms(signal)]
    terms += [(number, 1.0, traced.value(term)) for number, term in enumerate(pulses, start=n * width + len(located))]
    terms = sorted((term for term in terms if not is_zero(term[2])), key=lambda term: term[0])

    tape = tape_of(traced.given, [flow for _, _, flow in terms])
    return Program(
        steps=tape.steps,
        first_varying=int(tape.stages[1]),
        constants=tape.constants,
        registers=tape.outputs,
        sums=np.array([number for number, _, _ in terms], np.int64),
        coefficients=np.array([coefficient for _, coefficient, _ in terms], float),
        states=n,
        columns=width,
        switches=len(located),
        signals=len(located) + len(pulses),
        is_timed=any(system.time in expr.free_symbols for expr in [*system.rates, *located]),
    )
