"""A system of equations as the user wrote it, with any named intermediates written out."""

from typing import NamedTuple


class StateText(NamedTuple):
    name: str
    rate: str
    initial: str


class DoseText(NamedTuple):
    state: str
    amount: str
    at: str
    duration: str | None
    every: str | None
    number: float  # of doses; infinite if they never stop
    steady_state: bool


class SystemText(NamedTuple):
    states: tuple[StateText, ...]
    doses: tuple[DoseText, ...]
    time: str
    start: float
    predictors: tuple[str, ...]
    parameters: tuple[str, ...]
    constants: tuple[tuple[str, float], ...]
    observations: tuple[str, ...]

    @property
    def state_names(self) -> list[str]:
        return [state.name for state in self.states]

    @property
    def time_axis(self) -> int:
        return self.predictors.index(self.time)
