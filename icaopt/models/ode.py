"""Means that come from differential equations.

A trajectory is one parameter vector with one setting of the inputs. Many are integrated as one system: by
DOP853, or where that takes too many steps by LSODA, whose stiff method sees a banded matrix. The solution is
kept as a piecewise polynomial up to the last time of the space, so one solve serves every sampling time.
"""

import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array, Index
from icaopt.errors import ModelError
from icaopt.formulas.formula import Values
from icaopt.formulas.links import LINKS
from icaopt.models.means import MeanModel, Responses
from icaopt.runtime.deadline import checkpoint
from icaopt.runtime.parallel import parallel_map
from icaopt.tolerances import validity

TOGETHER = 256  # trajectories in one system
MAX_STEPS = 50_000
LEAST_STEPS = 8
KEPT_BYTES = 200e6
KEPT_SOLUTIONS = 200
# The states' sizes are found from so many rough solutions, in at most so many rounds.
ROUGH_SOLUTIONS = 8
ROUGH_ROUNDS = 4
ROUGH_TOLERANCE = 1e-4
NEGATIVE_BY_ERROR = 100  # absolute tolerances
EXPLICIT_STEPS = 400  # beyond this the system counts as stiff
DEGREE = 7
NODES = (1 - np.cos(np.pi * np.arange(1, DEGREE + 1) / DEGREE)) / 2  # within a step, after its start
TO_POWERS = np.linalg.inv(NODES[:, None] ** np.arange(1, DEGREE + 1))
_SOLVER_LOCK = threading.Lock()  # before SciPy 1.17, LSODA could hold only one problem at a time


class Solution(NamedTuple):
    times: Array  # (step + 1,)
    powers: Array  # (step, trajectory, power, entry): in the share of the step that has passed
    stiff: bool

    def at(self, times: Array, trajectories: Index) -> Array:
        """(..., entry), for times and trajectories that broadcast together."""
        step = np.searchsorted(self.times[1:-1], times, side="right")
        share = ((times - self.times[step]) / (self.times[step + 1] - self.times[step]))[..., None]
        powers = self.powers[step, trajectories]
        values = powers[..., DEGREE, :]
        for power in reversed(range(DEGREE)):
            values = values * share + powers[..., power, :]
        return values


class SystemText(NamedTuple):
    """The arguments of `compile_system`."""

    states: tuple[tuple[str, str, str], ...]  # the name, rate and initial value of each
    observations: tuple[str, ...]
    time: str
    predictors: tuple[str, ...]
    parameters: tuple[str, ...]
    constants: tuple[tuple[str, float], ...]


@dataclass(frozen=True, eq=False)
class Equations:
    text: SystemText
    start: float
    horizon: float = -np.inf
    sizes: Array | None = None  # of each entry of the extended state
    stiff: bool = False
    solved: dict[bytes, Solution] = field(default_factory=dict)

    @property
    def system(self) -> Any:
        from icaopt.formulas.equations import compile_system

        return compile_system(*self.text)

    @property
    def time_axis(self) -> int:
        return self.text.predictors.index(self.text.time)

    def tuned(self, x: Array, theta: Array) -> Self:
        """With the space's last time, and the states' sizes from rough solutions at a few settings."""
        self = replace(self, horizon=max(float(x[self.time_axis].max()), self.start + TINY), solved={})
        count = ROUGH_SOLUTIONS if self.system.inputs else min(ROUGH_SOLUTIONS, theta.shape[1])
        settings = np.vstack([a[:, np.linspace(0, a.shape[1] - 1, count).astype(int)] for a in (x, theta)])
        states, magnitude = len(self.text.states), np.abs(theta).max(axis=1)
        size = np.abs(self._initial(settings)[:, :states]).max(axis=0)
        for _ in range(ROUGH_ROUNDS):
            guess = np.where(size > 0, size, size.max() or 1.0)
            self = replace(self, sizes=np.outer(np.append(1, 1 / np.where(magnitude > 0, magnitude, 1)), guess).ravel())
            rough = self._integrate(settings, self.horizon, ROUGH_TOLERANCE, range(states))
            self, size = replace(self, stiff=rough.stiff), np.abs(rough.powers[:, :, 0]).max(axis=(0, 1))
            if ((size == 0) | (np.abs(np.log10(size / guess)) < 1)).all():
                break
        return self

    def states(self, x: Array, theta: Array) -> Array:
        """The observed entries of the extended state, as (entry, ...)."""
        times, used = x[self.time_axis], self.system.inputs
        if times.min() < self.start:
            raise ModelError(
                f"The time {times.min():g} lies before the equations start, at {self.start:g}; see start=."
            )
        drivers = np.broadcast_arrays(*x[used], *theta)
        distinct, trajectory = np.unique(np.reshape(drivers, (len(drivers), -1)), axis=1, return_inverse=True)
        settings = np.zeros((len(x) + len(theta), distinct.shape[1]))
        settings[[*used, *range(len(x), len(settings))]] = distinct
        trajectory = trajectory.reshape(drivers[0].shape)
        solutions = self._solutions(settings, max(self.horizon, float(times.max())))
        if len(solutions) == 1:
            values = solutions[0].at(times, trajectory)
        else:
            times, trajectory = np.broadcast_arrays(times, trajectory)
            values = np.empty((*times.shape, len(self.system.observed)))
            for i, solution in enumerate(solutions):
                own = trajectory // TOGETHER == i
                values[own] = solution.at(times[own], trajectory[own] % TOGETHER)
        assert self.sizes is not None
        # What is negative only by the integrator's error would put a concentration out of a logarithm's reach.
        error = NEGATIVE_BY_ERROR * validity.ODE_ABSOLUTE_TOLERANCE * self.sizes[self.system.observed]
        values[(-error < values) & (values < 0)] = 0
        return np.moveaxis(values, -1, 0)

    def _solutions(self, settings: Array, horizon: float) -> list[Solution]:
        groups = [settings[:, i : i + TOGETHER] for i in range(0, settings.shape[1], TOGETHER)]
        keys = [np.append(group, horizon).tobytes() for group in groups]
        found = {key: self.solved.pop(key, None) for key in keys}
        missing = [i for i, key in enumerate(keys) if found[key] is None]
        pieces = [(groups[i], horizon, validity.ODE_RELATIVE_TOLERANCE, self.system.observed) for i in missing]
        found.update(
            zip((keys[i] for i in missing), parallel_map(replace(self, solved={})._integrate, pieces), strict=True)
        )
        solutions = {key: solution for key, solution in found.items() if solution is not None}
        self.solved.update(solutions)  # the latest used come last
        if missing:
            held = np.cumsum([solution.powers.nbytes for solution in reversed(list(self.solved.values()))])
            for key in list(self.solved)[: max(int(np.sum(held > KEPT_BYTES)), len(held) - KEPT_SOLUTIONS)]:
                self.solved.pop(key, None)
        return [solutions[key] for key in keys]

    def _initial(self, settings: Array) -> Array:
        return np.column_stack(np.broadcast_arrays(settings[0], *self.system.initial(*settings))[1:]).astype(float)

    def _integrate(self, settings: Array, horizon: float, tolerance: float, entries: Any) -> Solution:
        from scipy.integrate import DOP853, LSODA

        start, function, axis, entries = self._initial(settings), self.system.rates, self.time_axis, list(entries)
        (count, width), outer = start.shape, list(settings if settings.shape[1] > 1 else settings[:, 0])

        def rates(time: float, flat: Array) -> Array:
            outer[axis] = np.float64(time)
            if count == 1:  # plain numbers are several times faster than arrays of one
                return np.array(function(*outer, *flat))
            out = np.empty((count, width))
            for entry, rate in enumerate(function(*outer, *flat.reshape(count, width).T)):
                out[:, entry] = rate
            return out.ravel()

        assert self.sizes is not None
        forced_steps = validity.ODE_STEPS_WITH_TIMED_RATES if self.system.timed else 0
        longest = (horizon - self.start) / max(forced_steps, LEAST_STEPS)
        problem = rates, self.start, np.nan_to_num(start).ravel(), horizon
        options = {
            "rtol": tolerance,
            "atol": np.tile(validity.ODE_ABSOLUTE_TOLERANCE * self.sizes, count),
            "max_step": longest,
        }
        times = [self.start]
        if not self.stiff and np.isfinite(start).all() and np.isfinite(rates(self.start, start.ravel())).all():
            times, powers = _steps(DOP853(*problem, **options), count, entries, EXPLICIT_STEPS + forced_steps)
        if times[-1] >= horizon:
            return Solution(np.array(times), np.array(powers), stiff=False)
        with _SOLVER_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # a failure is reported below
            solver = LSODA(*problem, lband=width - 1, uband=width - 1, **options)
            times, powers = _steps(solver, count, entries, MAX_STEPS if np.isfinite(start).all() else 0)
        if times[-1] >= horizon:
            return Solution(np.array(times), np.array(powers), stiff=True)
        sizes = np.nan_to_num(np.abs(solver.y.reshape(count, width) + 0 * start) / self.sizes, nan=np.inf)
        names = [*self.text.predictors, *self.text.parameters]
        shown = [*self.system.inputs, *range(len(self.text.predictors), len(settings))]
        raise ModelError(
            f"The equations cannot be integrated beyond {self.text.time} = {times[-1]:.6g} when "
            f"{inputs.describe([names[i] for i in shown], settings[shown, sizes.max(axis=1).argmax()])}: a state "
            "becomes infinite or a rate undefined there. Check the rates, or shorten the range of time."
        )


def _steps(solver: Any, count: int, entries: list[int], most: int) -> tuple[list[float], list[Array]]:
    """The times and polynomials of a `Solution`, as far as the solver gets in ``most`` steps."""
    times, before = [solver.t], solver.y.reshape(count, -1)[:, entries]
    powers: list[Array] = []
    while solver.status == "running" and len(powers) < most:
        checkpoint()
        solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all() or solver.t == times[-1]:
            break
        inside = solver.dense_output()(times[-1] + (solver.t - times[-1]) * NODES).reshape(count, -1, DEGREE)[
            :, entries
        ]
        powers.append(
            np.concatenate([before[:, None], TO_POWERS @ (inside - before[..., None]).swapaxes(1, 2)], axis=1)
        )
        before = inside[..., -1]
        times.append(solver.t)
    return times, powers


@dataclass(frozen=True)
class Observation(Responses):
    """One observed function of the states."""

    equations: Equations
    index: int
    link: str
    integrates = True

    @property
    def relative_error(self) -> float:
        return validity.ODE_ROW_ERROR

    @property
    def effort(self) -> int:
        return 100 if self.equations.system.inputs else 10

    def values(self, x: Array, theta: Array) -> list[Values]:
        value, *slopes = self.equations.system.observations[self.index](*x, *theta, *self.equations.states(x, theta))
        mean, rate, complement = LINKS[self.link].numeric(value)
        return [Values(mean, [rate * slope for slope in slopes], complement)]


@dataclass(frozen=True)
class EquationModel(MeanModel):
    """Its responses are observations of one system, and share its solutions."""

    responses: Sequence[Observation]

    def tuned(self, x: Array, theta: Array) -> Self:
        equations = self.responses[0].equations.tuned(x, theta)
        return replace(self, responses=[replace(response, equations=equations) for response in self.responses])
