"""A system of equations, ready to be solved: tapes of everything that is needed along a trajectory.

The *extended state* is a table with a row for each state y. Its first column is y itself, and the others are the
sensitivities S = ∂y/∂θ. Other quantities that depend on the parameters come in the same columns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.equations.text import SystemText
from icaopt.kernels.radau import Program
from icaopt.kernels.tape import Tape

_NO_NODES = np.empty((0, 1))


class Layout(NamedTuple):
    """The variables of every tape: the time, the extended state row by row, the settings, and the modes.

    The settings are the predictors and then the parameters.
    """

    states: int
    columns: int
    predictors: int
    switches: int

    @property
    def extended(self) -> slice:
        return slice(1, 1 + self.states * self.columns)

    @property
    def settings(self) -> slice:
        return slice(self.extended.stop, self.extended.stop + self.predictors + self.columns - 1)

    @property
    def parameters(self) -> slice:
        return slice(self.settings.start + self.predictors, self.settings.stop)

    @property
    def modes(self) -> slice:
        return slice(self.settings.stop, self.size)

    @property
    def size(self) -> int:
        return self.settings.stop + self.switches


class Quantity(NamedTuple):
    """A function from the variables, (variable, trajectory), to (*shape, trajectory)."""

    tape: Tape
    shape: tuple[int, ...]

    def __call__(self, variables: Array) -> Array:
        return self.tape(variables, _NO_NODES).reshape(*self.shape, variables.shape[1])


class SwitchTable(NamedTuple):
    """Each array has an entry for each switch. Those of the rates come first, and then the doses' clocks.

    A clock's mode counts the doses that have started, or the infusions that have ended. Its signal is the time less
    that of the next one.
    """

    is_floor: Mask
    at_zero: Array  # a comparison's mode where its signal is 0
    last_modes: Array  # beyond which the mode cannot rise
    is_clock: Mask
    is_timed: Mask  # its signal is linear in the time and free of the states, so its event can be foreseen
    moves: Mask  # its event can move with the parameters, and the rates or the states jump there
    doses: Index  # whose clock it is
    descriptions: list[str]
    signals: Quantity  # (2, switch): each, and the sum of the sizes of its terms
    lines: Quantity  # (2, timed switch): the signal at time 0, and its slope
    drifts: Quantity  # (switch, column): the signal's rate of change, and then its derivatives by the parameters
    boluses: Quantity  # (switch, column): what its event adds to the dosed state
    is_nested: bool  # whether some signal depends on a state, or on another switch's mode


class LinearTerms(NamedTuple):
    """The rates as A·y + b, with A and b constant between events. The column of b follows those of A."""

    places: Index  # (term, 3): the row, the column of (A, b), and the column of the extended state
    values: Quantity  # (term,)


@dataclass(frozen=True, eq=False)
class System:
    text: SystemText
    layout: Layout
    inputs: list[int]  # the predictors, other than the time, on which the states depend
    initial: Quantity  # (state, column)
    rates: Quantity  # (state,)
    regimens: Quantity  # (dose, 4): its amount, first time, duration and interval
    period: Quantity | None  # (column,): that of the doses at steady state, if there are any
    accumulates: Mask  # (state,): no rate depends on it, so it only adds up what flows in
    depends_on_time: bool  # whether the rates do, by a switch or otherwise
    switches: SwitchTable
    pulses: Quantity  # (pulse,): the inner terms near whose zeros a rate may have a smooth, narrow pulse
    equations: LinearTerms | Program
