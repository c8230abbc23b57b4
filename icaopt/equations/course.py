"""Follows a batch of trajectories from event to event.

All move in rounds. In each, every trajectory goes through one segment: up to its next timed event, or less far if the
flow meets another on the way. One that has ended has segments of no length.
"""

from dataclasses import dataclass, field

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.equations import failures
from icaopt.equations.events import Events
from icaopt.equations.flows import Flow, Task
from icaopt.equations.linear import LinearFlow
from icaopt.equations.stepped import SteppedFlow
from icaopt.equations.system import LinearTerms
from icaopt.kernels import radau
from icaopt.runtime.deadline import checkpoint

MOST_EVENTS = 10_000
# A system chatters if so many events follow each other without progress, beyond two for each switch.
STALLED_EVENTS = 20
NO_PROGRESS = 1e-13  # of the time


@dataclass
class Course:
    """The trajectories in ``variables``, (variable, trajectory), which is changed in place. The clocks must be set."""

    task: Task
    variables: Array
    last_modes: Array  # (switch, trajectory)
    causes: dict[int, str]  # why some trajectories have ended early; those that are in it at the start are passed over
    starts: list[Array] = field(default_factory=list)  # of the segments, for each round

    def follow(self, end: float | Array, shift: Array | None = None) -> Flow:
        """If the start τ moves with θ, ``shift`` is ∂τ/∂θ, and the sensitivities given are those of y(τ)."""
        system, variables = self.task.system, self.variables
        is_linear = isinstance(system.equations, LinearTerms)
        flow = LinearFlow(self.task) if is_linear else SteppedFlow(self.task, variables)
        events = Events(system, variables, self.last_modes)
        events.set_first_modes()
        if shift is not None:
            events.shift_the_start(shift)
        is_going = np.ones(variables.shape[1], bool)
        is_going[list(self.causes)] = False
        stalled = np.zeros(len(is_going), int)

        while True:
            checkpoint()
            now, limits = variables[0].copy(), events.limits()
            times, directions = events.foreseen(limits)
            earliest = np.fmin(np.fmin.reduce(times, axis=0, initial=np.inf), end)
            stops = np.where(is_going, np.maximum(earliest, now), now)
            arrival = flow.advance(variables, stops - now, limits)
            self.starts.append(now)
            has_arrived = arrival.outcomes == radau.ARRIVED
            variables[0] = np.where(has_arrived, stops, np.minimum(now + arrival.elapsed, stops))

            has_failed = is_going & (arrival.outcomes > radau.SWITCHED)
            for lane in np.flatnonzero(has_failed).tolist():
                self.causes[lane] = failures.of_a_flow(self.task, variables[:, lane], arrival.outcomes[lane])
            is_going &= ~has_failed & (variables[0] < end)
            if not is_going.any():
                return flow

            directions *= is_going & has_arrived & (times <= stops)
            if arrival.crossings is not None and arrival.crossings.any():
                crossings = np.zeros_like(directions)
                crossings[~system.switches.is_timed] = arrival.crossings * is_going
                directions += events.with_simultaneous(crossings, limits)
            stalled = np.where(variables[0] - now > NO_PROGRESS * np.abs(now), 0, stalled + 1)
            is_going &= ~self._is_endless(directions, stalled * is_going, is_going)
            events.cross(directions * is_going)

    def _is_endless(self, directions: Index, stalled: Index, is_going: Array) -> Array:
        chatters = stalled > STALLED_EVENTS + 2 * len(directions)
        is_endless = chatters | (is_going & (len(self.starts) > MOST_EVENTS))
        for lane in np.flatnonzero(is_endless).tolist():
            switch = int(np.abs(directions[:, lane]).argmax())
            explain = failures.of_chatter if chatters[lane] else failures.of_too_many_events
            self.causes[lane] = explain(self.task, self.variables[:, lane], switch)
        return is_endless
