"""The observed states at any settings. A trajectory is solved once up to the horizon, and then serves every time."""

import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.equations import failures, steady_state
from icaopt.equations.course import Course
from icaopt.equations.flows import Paths, Task
from icaopt.equations.system import LinearTerms
from icaopt.equations.text import SystemText
from icaopt.errors import ModelError
from icaopt.kernels.loading import loops_of
from icaopt.runtime.imports import heavy
from icaopt.runtime.parallel import parallel_map
from icaopt.tolerances import validity

KEPT_BYTES = 200e6
KEPT_SOLUTIONS = 200
TOGETHER = 16  # trajectories in one batch, until it is known how much room one takes


@dataclass(frozen=True, eq=False)
class Solution:
    """Of a batch of trajectories."""

    start: float
    first: Array  # (observed state·column, trajectory): at the start, before any dose that is given then
    starts: Array  # (round, trajectory): of the segments
    paths: Paths
    ends: Array  # (trajectory,): how far each could be followed
    causes: dict[int, str]  # why some end early

    def at(self, times: Array, lanes: Index) -> Array:
        """(observed state·column, request). At the instant of an event it is the value before; NaN beyond an end."""
        segments, elapsed = np.empty(len(times), np.int64), np.empty(len(times))
        slack = np.array([validity.ODE_SAME_INSTANT, abs(self.start)])
        loops_of("segments").locate(self.starts, lanes, times, slack, segments, elapsed)
        values = self.paths.at(segments, elapsed)
        at_the_start = np.flatnonzero(elapsed == 0)
        values[:, at_the_start] = self.first[:, lanes[at_the_start]]
        if self.causes:
            values[:, times > self.ends[lanes]] = np.nan
        return values

    @property
    def nbytes(self) -> int:
        return self.first.nbytes + self.starts.nbytes + self.paths.nbytes


class Request(NamedTuple):
    """A `Task` that can be sent to another process."""

    text: SystemText
    observed: tuple[int, ...]
    small_values_count: bool
    horizon: float
    level: int

    @property
    def task(self) -> Task:
        return Task(heavy("icaopt.equations.assembly").assemble(self.text), *self[1:])


def solve(request: Request, settings: Array) -> Solution:
    """For ``settings`` as (predictor and parameter, trajectory)."""
    task = request.task
    system, layout, start = task.system, task.system.layout, request.text.start
    variables = np.zeros((layout.size, settings.shape[1]))
    variables[0], variables[layout.settings] = start, settings
    extended = variables[layout.extended].reshape(layout.states, layout.columns, -1)
    extended[:] = system.initial(variables)
    causes = failures.of_the_start(system, variables)
    if system.period is not None:
        steady_state.set_clocks(task, variables)
        steady_state.settle(task, variables, causes)
    has_no_start = list(causes)

    first = extended[list(task.observed)].reshape(-1, settings.shape[1])
    course = Course(task, variables, system.switches.last_modes[:, None], causes)
    paths = course.follow(task.horizon).paths()
    ends = np.full(settings.shape[1], np.inf)
    ends[list(causes)] = variables[0, list(causes)]
    ends[has_no_start] = -np.inf
    return Solution(start, first, np.array(course.starts), paths, ends, causes)


class Solutions:
    """Solves trajectories in batches of ``together``, and keeps the latest."""

    def __init__(self, request: Request, together: int = TOGETHER) -> None:
        self.request = request
        self.together = together
        system = request.task.system
        self.inputs = system.inputs
        self.foresees_all_events = bool(system.switches.is_timed.all())
        self.jumps_move = bool(system.switches.moves.any())
        for module in ("segments", "exponential" if isinstance(system.equations, LinearTerms) else "integration"):
            loops_of(module)  # now, so that a first compilation does not use up a search's time
        self._kept: dict[bytes, Solution] = {}
        self._kept_bytes = 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Solutions, (self.request, self.together)

    def states(self, x: Array, theta: Array, *, may_fail: bool = False) -> Array:
        """(observed state, column, ...), for x and theta stacked. If it ``may_fail``, a failure gives NaN."""
        text, times = self.request.text, x[self.request.text.time_axis]
        if times.min() < text.start:
            raise ModelError(
                f"The time {times.min():g} lies before the equations start, at {text.start:g}; see start=."
            )
        settings, lanes = self.trajectories(x, theta)
        solutions = self.solved(settings, float(times.max()), may_fail=may_fail)
        shape = np.broadcast_shapes(times.shape, lanes.shape)
        times, lanes = (_spread(given, shape) for given in (times, lanes))
        if len(solutions) == 1:
            values = solutions[0].at(times, lanes)
        else:
            values = np.empty((len(solutions[0].first), len(times)))
            batches, lanes = np.divmod(lanes, self.together)
            order = np.argsort(batches, kind="stable")
            parts = np.split(order, np.cumsum(np.bincount(batches))[:-1])
            for solution, own in zip(solutions, parts, strict=True):
                values[:, own] = solution.at(times[own], lanes[own])
        return values.reshape(len(self.request.observed), -1, *shape)

    def events(self, x: Array, theta: Array) -> Array:
        """Their times, as (point, node, round), for x as (predictor, point); infinite from the horizon on."""
        settings, lanes = self.trajectories(x[..., None], theta[:, None])
        solutions = self.solved(settings)
        times = np.full((settings.shape[1], max(len(solution.starts) for solution in solutions) - 1), np.inf)
        for first, solution in zip(range(0, len(times), self.together), solutions, strict=True):
            times[first : first + self.together, : len(solution.starts) - 1] = solution.starts[1:].T
        times[times >= self.request.horizon] = np.inf
        return np.broadcast_to(times[lanes], (x.shape[1], theta.shape[1], times.shape[1]))

    @property
    def bytes_per_trajectory(self) -> float:
        """Among those that are kept."""
        return self._kept_bytes / sum(len(solution.ends) for solution in self._kept.values())

    def trajectories(self, x: Array, theta: Array) -> tuple[Array, Index]:
        """The distinct settings, (predictor and parameter, trajectory), and which is meant at each place."""
        nodes = theta.reshape(len(theta), -1)
        is_crossed = x.shape[-1] == 1 and nodes.shape[1] == theta.shape[-1]
        if is_crossed:
            inputs, which = _distinct(x[self.inputs]) if self.inputs else (np.empty((0, 1)), np.zeros(1, np.int64))
            lanes = which * nodes.shape[1] + np.arange(nodes.shape[1])
            distinct = np.vstack([inputs.repeat(nodes.shape[1], axis=1), np.tile(nodes, inputs.shape[1])])
        else:
            distinct, lanes = _distinct(np.array(np.broadcast_arrays(*x[self.inputs], *theta)))
        settings = np.zeros((len(x) + len(theta), distinct.shape[1]))
        settings[[*self.inputs, *range(len(x), len(settings))]] = distinct
        return settings, lanes.reshape(*[1] * (max(x.ndim, theta.ndim) - 1 - lanes.ndim), *lanes.shape)

    def solved(self, settings: Array, latest: float = -np.inf, *, may_fail: bool = False) -> list[Solution]:
        """One for each batch, up to the horizon or to the ``latest`` time if that is beyond it."""
        request = self.request if latest <= self.request.horizon else self.request._replace(horizon=latest)
        batches = [settings[:, i : i + self.together] for i in range(0, settings.shape[1], self.together)]
        keys = [batch.tobytes() + np.float64(request.horizon).tobytes() for batch in batches]
        found = {key: solution for key in keys if (solution := self._kept.get(key)) is not None}
        missing = {key: (request, batch) for key, batch in zip(keys, batches, strict=True) if key not in found}
        found |= zip(missing, parallel_map(solve, list(missing.values())), strict=True)
        self._keep(found)
        for solution in found.values():
            if solution.causes and not may_fail:
                raise ModelError(next(iter(solution.causes.values())))
        return [found[key] for key in keys]

    def _keep(self, solutions: dict[bytes, Solution]) -> None:
        """The latest used come last, and are the last to go."""
        with self._lock:
            for key, solution in solutions.items():
                if self._kept.pop(key, None) is None:
                    self._kept_bytes += solution.nbytes
                self._kept[key] = solution
            while len(self._kept) > 1 and (self._kept_bytes > KEPT_BYTES or len(self._kept) > KEPT_SOLUTIONS):
                self._kept_bytes -= self._kept.pop(next(iter(self._kept))).nbytes


def _spread(values: Array, shape: tuple[int, ...]) -> Array:
    out = np.empty(shape, values.dtype)
    out[...] = values
    return out.ravel()


def _distinct(stacked: Array) -> tuple[Array, Index]:
    """The distinct columns of (row, ...), and which one stands at each place."""
    flat = stacked.reshape(len(stacked), -1)
    order = np.lexsort(flat)
    in_order = flat[:, order]
    is_new = np.append(True, (in_order[:, 1:] != in_order[:, :-1]).any(axis=0))
    which = np.empty(len(order), np.int64)
    which[order] = np.cumsum(is_new) - 1
    return in_order[:, is_new], which.reshape(stacked.shape[1:])
