"""Means that come from differential equations: formulas in the states, with the gradient ∂/∂θ + (∂/∂y)·S.

The equations are solved at one of several levels of accuracy. Tuning takes the first at which the *rows* agree with
those of the next, and a certificate is checked at that next level.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from icaopt import inputs
from icaopt.arrays import HUGE, TINY, Array
from icaopt.equations.solutions import Request, Solutions
from icaopt.errors import ModelError
from icaopt.formulas.formula import Formula, Values
from icaopt.information.model import Timeline
from icaopt.models.means import MeanModel, Responses
from icaopt.tolerances import validity

# Tuning compares the levels on so many trajectories: at the given times, and at these shares of some segments.
TRIED_SETTINGS = 6
TRIED_NODES = 4
TRIED_SEGMENTS = 40
TRIED_SHARES = np.array([1e-6, 1e-3, 0.1, 0.6])
EARLIER_SHARES = np.geomspace(1e-6, 1, 40)  # of the span, where an effect that has faded may have been larger
BATCH_BYTES = 4e6
LARGEST_BATCH = 4096


@dataclass(frozen=True)
class Observations(Responses):
    """Their formulas take the predictors, the parameters and the observed states, and have slopes by the last two."""

    formulas: Sequence[Formula]
    solutions: Solutions
    check: Solutions | None = None  # at the next level, once tuned
    error: float = validity.ODE_ROW_ERROR
    may_fail: bool = False
    integrates = True

    @property
    def count(self) -> int:
        return len(self.formulas)

    @property
    def relative_error(self) -> float:
        return self.error

    @property
    def effort(self) -> int:
        return 100 if self.solutions.inputs else 10

    def values(self, x: Array, theta: Array) -> list[Values]:
        extended = self.solutions.states(x, theta, may_fail=self.may_fail)
        states = extended[:, 0]
        states[np.abs(states) < validity.ODE_SMALLEST_STATE] = 0
        means = []
        for formula in self.formulas:
            value, slopes, complement = formula(*x, *theta, *states)
            direct, by_states = slopes[: len(theta)], slopes[len(theta) :]
            total: Any = sum(_through(slope, own[1:], value) for slope, own in zip(by_states, extended, strict=True))
            means.append(
                Values(value, [a if _is_zero(b) else a + b for a, b in zip(total, direct, strict=True)], complement)
            )
        return means

    def with_other_steps(self) -> Self | None:
        return None if self.check is None else replace(self, solutions=self.check, check=None)


def _is_zero(slope: Any) -> bool:
    return np.ndim(slope) == 0 and slope == 0


def _through(slope: Any, sensitivities: Array, value: Any) -> Array:
    """(∂μ/∂y)·S. Before a dose y and S are 0, and a root or a power of y then has no slope but does not move."""
    if np.isfinite(slope).all():
        return slope * sensitivities
    return np.where((sensitivities == 0) & (np.abs(value) < HUGE), 0, slope * sensitivities)


@dataclass(frozen=True)
class EquationModel(MeanModel):
    responses: Sequence[Observations]  # one, for all
    in_the_equations: Sequence[Formula] = ()  # the rates, the initial values and the doses
    lost: Sequence[int] = ()

    @property
    def _observations(self) -> Observations:
        return self.responses[0]

    def _with(self, **changes: Any) -> Self:
        return replace(self, responses=[replace(self._observations, **changes)])

    def formulas(self) -> list[Formula]:
        return [*self._observations.formulas, *self.in_the_equations, *super().formulas()]

    def means_where_defined(self, x: Array, theta: Array) -> list[Values]:
        return self._with(may_fail=True).means(x, theta)

    def timeline(self, x: Array, theta: Array) -> Timeline:
        solutions = self._observations.solutions
        text, times = solutions.request.text, solutions.events(x, theta).reshape(x.shape[1], -1)
        span = solutions.request.horizon - text.start
        margins = validity.ODE_SAME_INSTANT * (3 * (np.abs(times) + abs(text.start)) + span)
        if not solutions.foresees_all_events:
            margins += validity.ODE_LOCATION_MARGIN * (times - text.start)
        return Timeline(text.time_axis, times, margins, solutions.foresees_all_events and not solutions.jumps_move)

    def why_undefined(self, x: Array, theta: Array, place: str) -> str:
        solutions = self._observations.solutions
        text, states = solutions.request.text, solutions.states(x, theta)[:, 0].ravel()
        names = [text.states[state].name for state in solutions.request.observed]
        cause = f"{super().why_undefined(x, theta, place)} There {inputs.describe(names, states)}."
        earlier = x.repeat(validity.KNOTS, axis=1)
        earlier[text.time_axis] = np.linspace(text.start, x[text.time_axis, 0], validity.KNOTS)
        sizes = np.abs(solutions.states(earlier, theta)[:, 0])
        has_faded = (sizes[:, -1] < validity.ODE_SMALLEST_STATE) & ((sizes > 0) & (sizes < 1 / HUGE)).any(axis=1)
        if has_faded.any():
            cause += f" {names[has_faded.argmax()]} has decayed below {validity.ODE_SMALLEST_STATE:g}, and counts as 0."
        return cause

    def lost_parameters(self) -> Sequence[int]:
        return self.lost

    def tuned(self, x: Array, theta: Array) -> Self:
        return self.tuned_for(MeanModel.rows, x, theta)

    def tuned_for(self, rows_of: Callable[[MeanModel, Array, Array], Array], x: Array, theta: Array) -> Self:
        """With the accuracy that these rows need."""
        request = self._observations.solutions.request
        request = request._replace(horizon=max(float(x[request.text.time_axis].max()), request.text.start))
        nodes = theta[:, :TRIED_NODES]
        check = Solutions(request)
        places = _tried_places(check, x, nodes)
        closer = rows_of(self._with(solutions=check), *places)
        for level in range(1, len(validity.ODE_LEVELS)):
            solutions, check = check, Solutions(request._replace(level=level))
            rows, closer = closer, rows_of(self._with(solutions=check), *places)
            errors, sizes = _differences(rows, closer)
            if errors.max() <= validity.ODE_WANTED_ROW_ERROR:
                break
        else:
            solutions, check = check, solutions  # the last level has none beyond it, so the one before must check it
        if errors.max() > validity.ODE_WORST_ROW_ERROR:
            earlier = rows_of(self._with(solutions=solutions), *_earlier(request, *places))
            _require_reliable(request, errors, np.fmax(sizes, _differences(earlier, earlier)[1]), sizes, nodes)
        for own in (solutions, check):
            own.together = int(np.clip(BATCH_BYTES / own.bytes_per_trajectory, 1, LARGEST_BATCH))
        tuned = self._with(solutions=solutions, check=check, error=max(float(errors.max()), validity.ODE_ROW_ERROR))
        is_lost = (errors[: len(theta)] > validity.ODE_WORST_ROW_ERROR).any(axis=1)
        return replace(tuned, lost=np.flatnonzero(is_lost).tolist())

    def refitted(self, x: Array, theta: Array) -> Self:
        return self if self.reaches(x) else self.tuned(x, theta)

    def reaches(self, x: Array) -> bool:
        """Whether it has been tuned up to the latest of these times."""
        request = self._observations.solutions.request
        return bool(x[request.text.time_axis].max() <= request.horizon)


def _tried_places(solutions: Solutions, x: Array, theta: Array) -> tuple[Array, Array]:
    """x and theta, stacked. Beside the given times there are some within the segments, however short those are."""
    axis = solutions.request.text.time_axis
    settings = x[:, np.unique(np.linspace(0, x.shape[1] - 1, TRIED_SETTINGS if solutions.inputs else 1).astype(int))]
    times, first, last = x[axis], x[axis].min(), x[axis].max()
    events = solutions.events(settings[:, :1], theta[:, :1]).ravel()
    edges = np.unique([solutions.request.text.start, *events[events < last][:TRIED_SEGMENTS], last])
    within = (edges[:-1, None] + np.diff(edges)[:, None] * TRIED_SHARES).ravel()
    times = np.concatenate([times[~np.isin(times, events)], [last], within[within >= first]])
    points = settings[:, :, None].repeat(len(times), axis=2)
    points[axis] = times
    return points.reshape(len(x), -1, 1), theta[:, None]


def _differences(rows: Array, closer: Array) -> tuple[Array, Array]:
    """The largest between rows (column, rank, point, node) relative to its column's size, and that size.

    Both are (column, node).
    """
    is_defined = (np.abs(rows) < HUGE) & (np.abs(closer) < HUGE)
    sizes = np.where(is_defined, np.abs(closer), 0).max(axis=(1, 2))
    return np.where(is_defined, np.abs(rows - closer), 0).max(axis=(1, 2)) / (sizes + TINY), sizes


def _earlier(request: Request, x: Array, theta: Array) -> tuple[Array, Array]:
    """The last of the settings, at times from the start on."""
    text, x = request.text, x[:, -1:].repeat(len(EARLIER_SHARES), axis=1)
    x[text.time_axis, :, 0] = text.start + (request.horizon - text.start) * EARLIER_SHARES
    return x, theta


def _require_reliable(request: Request, errors: Array, peaks: Array, sizes: Array, theta: Array) -> None:
    """A parameter whose effect has faded has nothing but error left. That is no fault of the solution's."""
    units = np.where(theta != 0, np.abs(theta), 1)
    has_faded = sizes[: len(theta)] * units < validity.ODE_FADED_EFFECT * (peaks[: len(theta)] * units).max(axis=0)
    error = np.where(has_faded, 0, errors[: len(theta)]).max()
    if error > validity.ODE_WORST_ROW_ERROR:
        raise ModelError(
            f"The equations have no reliable solution up to {request.text.time} = {request.horizon:g}: at the "
            f"tightest tolerances its derivatives still differ by {error:.0e} of their size. The system may be "
            "chaotic; or a rate or its slope may be infinite somewhere, as is that of a root of the time since a lag. "
            "Shorten the range of time, or check the rates."
        )
