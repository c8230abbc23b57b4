"""The modes of a batch of trajectories, and what happens when they change.

An event at the time τ changes the rates from f⁻ to f⁺, and may add a bolus a to the state. If τ moves with the
parameters, the sensitivities jump:

    S⁺ = S⁻ + ∂a/∂θ + (f⁻ − f⁺)·∂τ/∂θ.

The event is where a signal u(t, y, θ) meets its limit, so ∂τ/∂θ = −(∂u/∂y·S⁻ + ∂u/∂θ)/u', with u' its rate of change.

Reference: Galán, Feehery and Barton (1999), Parametric sensitivity functions for hybrid discrete/continuous systems.
"""

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.equations.system import System
from icaopt.tolerances import validity


class Events:
    """It works in place on ``variables``, (variable, trajectory). No mode rises above ``last_modes``."""

    def __init__(self, system: System, variables: Array, last_modes: Array) -> None:
        layout, self._table = system.layout, system.switches
        self._system = system
        self._variables = variables
        self._modes = variables[layout.modes]
        self._extended = variables[layout.extended].reshape(layout.states, layout.columns, -1)
        self._last_modes = last_modes
        self._is_floor = self._table.is_floor[:, None]
        self._is_comparison = ~self._is_floor & ~self._table.is_clock[:, None]
        self._timed = np.flatnonzero(self._table.is_timed)
        self._latest_shift = np.zeros((layout.columns - 1, variables.shape[1]))

    def set_first_modes(self) -> None:
        """A timed comparison that starts on its limit has not yet passed it, so that its event counts."""
        table = self._table
        own = np.flatnonzero(~table.is_clock)
        for _ in range(len(own) if table.is_nested else min(len(own), 1)):
            before, signals = self._modes.copy(), table.signals(self._variables)[0]
            slopes = np.zeros_like(signals)
            slopes[self._timed] = table.lines(self._variables)[1]
            modes = np.where(self._is_comparison & (signals == 0) & (slopes != 0), slopes < 0, self._modes_at(signals))
            self._modes[own] = modes[own]
            if np.array_equal(before, self._modes):
                break

    def shift_the_start(self, shift: Array) -> None:
        self._extended[:, 1:] -= np.where(shift != 0, self._system.rates(self._variables)[:, None] * shift, 0)

    def _modes_at(self, signals: Array) -> Array:
        return np.where(self._is_floor, np.floor(signals), np.heaviside(signals, self._table.at_zero[:, None]))

    def limits(self) -> Array:
        """(2, switch, trajectory): the values between which each signal keeps its mode."""
        modes = self._modes
        low = np.where(self._is_floor, modes, np.where(self._is_comparison & (modes == 1), 0, -np.inf))
        high = np.where(self._is_floor, modes + 1, np.where(modes < self._last_modes, 0, np.inf))
        return np.array([low, high])

    def foreseen(self, limits: Array) -> tuple[Array, Index]:
        """For each switch the time of its next event, infinite if that is unknown; and the change in its mode."""
        times, directions = np.full(limits.shape[1:], np.inf), np.zeros(limits.shape[1:], np.int64)
        if self._timed.size:
            intercepts, slopes = self._table.lines(self._variables)
            ahead = np.where(slopes > 0, limits[1, self._timed], limits[0, self._timed])
            times[self._timed] = np.where(slopes == 0, np.inf, (ahead - intercepts) / slopes)
            directions[self._timed] = np.where(slopes > 0, 1, -1)
        return times, directions

    def with_simultaneous(self, crossings: Index, limits: Array) -> Index:
        """Beside each located event, those whose signals are passing their limits too, as A/V > c does with A ≤ c·V."""
        signals, sizes = self._table.signals(self._variables)
        headings = np.sign(self._table.drifts(self._variables)[:, 0])
        gaps = np.abs(signals - np.where(headings > 0, limits[1], limits[0]))
        is_passing = (gaps <= validity.ODE_SAME_SIGNAL * sizes) & ~self._table.is_timed[:, None] & crossings.any(axis=0)
        return np.where(is_passing & (crossings == 0), headings, crossings).astype(np.int64)

    def cross(self, directions: Index) -> None:
        """Change the modes by ``directions``, (switch, trajectory), one switch after the other."""
        table, due = self._table, np.flatnonzero(directions.any(axis=1))
        shifts = self._shifts(directions) if table.moves[due].any() else None
        if shifts is None:
            self._latest_shift[:, directions.any(axis=0)] = 0
        for switch in due:
            lanes = directions[switch] != 0
            if shifts is None or not table.moves[switch]:
                self._change(switch, directions)
                continue
            rates_before = self._system.rates(self._variables)
            self._change(switch, directions)
            shift = shifts[switch]
            jump = (rates_before - self._system.rates(self._variables))[:, None] * shift
            total = self._extended[:, 1:] + np.where(lanes & (shift != 0), jump, 0)
            is_cancelled = np.abs(total) < validity.ODE_CANCELLED * np.abs(self._extended[:, 1:])
            self._extended[:, 1:] = np.where(is_cancelled, 0, total)

    def _shifts(self, directions: Index) -> Array:
        """∂τ/∂θ, as (switch, parameter, trajectory).

        A signal that leaves its limit from rest, as C > 0 does after a dose, moves with the event that set it off.
        """
        drifts = self._table.drifts(self._variables)
        shifts = -drifts[:, 1:] / drifts[:, :1]
        shifts = np.where(np.isfinite(shifts), shifts, self._latest_shift)
        for switch in np.flatnonzero(directions.any(axis=1)):
            np.copyto(self._latest_shift, shifts[switch], where=directions[switch] != 0)
        return shifts

    def _change(self, switch: np.intp, directions: Index) -> None:
        table, lanes = self._table, directions[switch] != 0
        before = table.signals(self._variables) if table.is_nested else None
        if table.is_clock[switch]:
            state = self._system.text.state_names.index(self._system.text.doses[table.doses[switch]].state)
            self._extended[state] += np.where(lanes, table.boluses(self._variables)[switch], 0)
        self._modes[switch] += directions[switch]
        if before is not None:
            directions[self._settle(*before)] = 0

    def _settle(self, signals_before: Array, sizes: Array) -> Mask:
        """Take anew the modes whose signals have jumped. Returns which those are."""
        has_jumped = np.zeros(self._modes.shape, bool)
        for _ in range(len(self._modes)):
            signals = self._table.signals(self._variables)[0]
            has_jumped |= np.abs(signals - signals_before) > validity.ODE_SAME_SIGNAL * sizes
            has_jumped[self._table.is_clock] = False
            modes = np.where(has_jumped, self._modes_at(signals), self._modes)
            if np.array_equal(modes, self._modes):
                break
            self._modes[:] = modes
        return has_jumped
