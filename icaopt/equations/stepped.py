"""The flow of any system, by Radau steps. Each step leaves a polynomial, so one solve serves all times."""

from dataclasses import dataclass

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.equations.flows import Arrival, Flow, Paths, Task
from icaopt.kernels import radau
from icaopt.kernels.loading import loops_of
from icaopt.kernels.radau import Control, Pieces, Program, Progress, Scratch
from icaopt.runtime.deadline import checkpoint
from icaopt.tolerances import validity

MOST_STEPS = 50_000  # of one trajectory
FIRST_STEP = 1 / 100  # of the span
WORK_AT_ONCE = 40_000  # steps times entries, between two looks at the clock
# An observed state that has all but vanished rises through many decades after an event. If its small values count, the
# steps start at this share of the span, and grow with it.
VANISHED = 1e-6  # of its peak
RISING_STEP = 1e-16


@dataclass(frozen=True, eq=False)
class SteppedPaths(Paths):
    first: Index  # (segment + 1,): the number of its first piece
    spans: Array
    polynomials: Array

    def at(self, segments: Index, elapsed: Array) -> Array:
        out = np.full((self.polynomials.shape[1], len(segments)), np.nan)
        loops_of("integration").interpolate(self.first, self.spans, self.polynomials, segments, elapsed, out)
        return out

    @property
    def nbytes(self) -> int:
        return self.first.nbytes + self.spans.nbytes + self.polynomials.nbytes


class SteppedFlow(Flow):
    """For the trajectories in ``variables``, which stand at their start."""

    def __init__(self, task: Task, variables: Array) -> None:
        system, layout, count = task.system, task.system.layout, variables.shape[1]
        assert isinstance(system.equations, Program)
        self._task = task
        self._program = system.equations
        self._span = max(task.horizon - variables[0].min(), np.spacing(task.horizon))
        self._observed = np.array(task.observed) * layout.columns  # the entries of their values
        self._control = self._control_for(validity.ODE_LEVELS[task.level])
        self._work = Scratch.for_program(self._program, layout.size)
        self._located = np.flatnonzero(~system.switches.is_timed)

        sizes = np.abs(variables[layout.parameters])
        self._units = np.vstack([np.zeros(count), 1 / np.where(sizes > 0, sizes, 1)])
        self._peaks = np.zeros((layout.states * layout.columns, count))
        self._next_steps = np.full(count, FIRST_STEP * self._span)
        self._steps_taken = np.zeros(count, np.int64)
        self._pieces: list[tuple[Index, Array, Array]] = []
        self._segments = 0

    def _control_for(self, level: validity.OdeLevel) -> Control:
        layout = self._task.system.layout
        depths = np.full(layout.states, level.depth)
        if self._task.small_values_count:
            depths[list(self._task.observed)] = 0
        return Control(
            tolerance=level.tolerance,
            depths=depths,
            shortest_first_step=level.shortest_step * self._span,
            excused_roundings=level.excused_roundings,
            longest_step=level.longest_timed_step * self._span if self._program.is_timed else np.inf,
            most_steps=MOST_STEPS * (1 + self._task.level),
            kept=(self._observed[:, None] + np.arange(layout.columns)).ravel(),
        )

    def advance(self, variables: Array, lengths: Array, limits: Array) -> Arrival:
        progress = self._at_the_start(variables, lengths, limits)
        room = max(1, WORK_AT_ONCE // len(self._peaks))
        while (progress.outcomes == radau.RUNNING).any():
            checkpoint()
            polynomials = np.empty((room, len(self._control.kept), radau.TERMS))
            pieces = Pieces(np.zeros(1, np.int64), np.empty(room, np.int64), np.empty((room, 2)), polynomials)
            loops_of("integration").integrate(self._program, self._control, progress, pieces, self._work)
            used = pieces.filled[0]
            self._pieces.append(
                (self._segments + pieces.owners[:used], pieces.spans[:used].copy(), polynomials[:used].copy())
            )
        self._segments += len(lengths)
        return Arrival(progress.elapsed, progress.outcomes, progress.crossings)

    def _at_the_start(self, variables: Array, lengths: Array, limits: Array) -> Progress:
        system, count = self._task.system, len(lengths)
        sizes = np.abs(variables[system.layout.extended])
        np.fmax(self._peaks, sizes, out=self._peaks)
        if self._task.small_values_count:
            has_vanished = (sizes[self._observed] <= VANISHED * self._peaks[self._observed]).any(axis=0)
            self._next_steps[has_vanished] = RISING_STEP * self._span

        # A signal that rounding has left just beyond a limit must move further to pass it.
        signals = system.switches.signals(variables)[0, self._located]
        low, high = limits[:, self._located]
        return Progress(
            variables=variables,
            lengths=lengths,
            elapsed=np.zeros(count),
            next_steps=self._next_steps,
            steps_taken=self._steps_taken,
            outcomes=np.where(lengths > 0, radau.RUNNING, radau.ARRIVED),
            peaks=self._peaks,
            units=self._units,
            signals=np.vstack([signals, system.pulses(variables)]),
            limits=np.array([np.fmin(low, signals), np.fmax(high, signals)]),
            headings=system.switches.drifts(variables)[self._located, 0],
            crossings=np.zeros((len(signals), count), np.int64),
        )

    def paths(self) -> Paths:
        nothing = np.empty(0, np.int64), np.empty((0, 2)), np.empty((0, len(self._control.kept), radau.TERMS))
        segments, spans, polynomials = map(np.concatenate, zip(nothing, *self._pieces, strict=True))
        return SteppedPaths(np.searchsorted(segments, np.arange(self._segments + 1)), spans, polynomials)
