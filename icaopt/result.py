"""What a search returns."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from icaopt import inputs, report
from icaopt.certificate import Certificate
from icaopt.design import Design
from icaopt.errors import ConvergenceWarning, caller_level
from icaopt.inputs import quiet
from icaopt.models import workers as pools
from icaopt.solvers.clock import Clock
from icaopt.solvers.run import Search, Solver, Step, drive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from icaopt.problem import Problem


class Controls(NamedTuple):
    """The options that may differ between a run and its resumption."""

    target: float
    max_time: float | None
    callback: Callable[[Step], Any] | None
    progress: bool | None
    workers: Any

    @classmethod
    def checked(
        cls, target: float, max_time: float | None, callback: Any, progress: bool | None, workers: Any
    ) -> Controls:
        if not 0 < inputs.number(target, "target_elb") <= 1:
            raise ValueError(f"target_elb must lie above 0 and at most at 1, as in 0.9999; got {target}.")
        if max_time is not None and max_time != np.inf and inputs.number(max_time, "max_time") < 0:
            raise ValueError(f"max_time must be a number of seconds, 0 or more; got {max_time}.")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one Step; got {callback!r}.")
        return cls(
            float(target),
            max_time,
            callback,
            None if progress is None else inputs.flag(progress, "progress"),
            workers,
        )


def run(problem: Problem, start: Callable[[], Search], solver: Solver, iterations: int, controls: Controls) -> Result:
    """Start a search and drive it to its end."""
    clock = Clock(controls.max_time, controls.progress)
    with pools.in_use(controls.workers):
        search = start()
        reason = drive(search, iterations, controls.target, clock, controls.callback)
    assert search.verdict is not None
    if reason in ("stalled", "max_iter") and not np.isfinite(search.verdict.estimate.value):
        fix = "Raise k, or leave it out." if search.k else "Narrow the range of the parameters."
        size = f" with k={search.k} points" if search.k else ""
        raise ValueError(f"No design{size} was found that can estimate what the criterion asks for. {fix}")
    certificate = Certificate(problem, search.verdict)
    converged = reason == "target" or (reason == "stalled" and certificate.elb is None)
    result = Result(
        problem,
        certificate,
        converged,
        report.why_stopped(reason, search, controls.target),
        tuple(search.history),
    )
    result._search, result._solver, result._target = search, solver, controls.target
    if not converged and reason != "callback":
        warnings.warn(result.message, ConvergenceWarning, stacklevel=caller_level())
    return result


class Result(report.Displayed):
    """A design with its certificate, and how it was found.

    Attributes
    ----------
    design : Design
    value : float
        The criterion's value, which is minimised.
    elb : float or None
        A lower bound on the design's efficiency against all designs on the space; None where no theorem
        gives one.
    converged : bool
        Whether the bound reached ``target_elb``. Without a bound: whether the search ran until it found
        nothing better.
    message : str
        Why the search stopped, and what would help if it fell short.
    history : tuple of Step
        One for each iteration.
    certificate : Certificate
    problem : Problem

    Examples
    --------
    >>> import icaopt
    >>> model = icaopt.Model("a*x / (b + x)", predictors="x")
    >>> result = icaopt.locally(model, {"x": (0, 4)}, theta={"a": 1, "b": 2}, rng=1)
    >>> result.converged, result.design.weights.round(4)
    (True, array([0.5, 0.5]))
    """

    _search: Search
    _solver: Solver
    _target: float

    def __init__(
        self,
        problem: Problem,
        certificate: Certificate,
        converged: bool,
        message: str,
        history: tuple[Step, ...],
    ) -> None:
        self.problem, self.certificate = problem, certificate
        self.design: Design = certificate.design
        self.value: float = certificate.value
        self.elb: float | None = certificate.elb
        self.converged, self.message, self.history = converged, message, history

    @property
    def worst_efficiency(self) -> float | None:
        """For a standardized minimax design, its least efficiency against the locally optimal designs."""
        return report.worst_efficiency(self.certificate)

    @cached_property
    def efficiencies(self) -> tuple[float, ...]:
        """For each part of a `Compound`, the design's efficiency against the best design for that part alone."""
        return tuple(self.problem._with(part).efficiency(self.design) for part, _ in self.problem.criterion._parts())

    @quiet
    def resume(
        self,
        max_iter: int | None = None,
        *,
        target_elb: float | None = None,
        max_time: float | None = None,
        callback: Callable[[Step], bool | None] | None = None,
        progress: bool | None = None,
        workers: Any = 1,
    ) -> Result:
        """A new result that goes on from this one, which is left as it is.

        ``max_iter`` counts further iterations. It and ``target_elb`` default to those of the first run;
        the other options are as in `Problem.solve`.

        Examples
        --------
        >>> import icaopt
        >>> model = icaopt.Model("a*x / (b + x)", predictors="x")
        >>> early = icaopt.locally(model, {"x": (0, 4)}, {"a": 1, "b": 2}, rng=1, callback=lambda step: True)
        >>> early.converged, early.resume(max_iter=100).converged
        (False, True)
        """
        iterations = self._solver.max_iter if max_iter is None else inputs.integer(max_iter, "max_iter", 0)
        controls = Controls.checked(
            self._target if target_elb is None else target_elb, max_time, callback, progress, workers
        )
        return run(self.problem, self._search.fork, self._solver, iterations, controls)

    def plot(self, kind: str = "sensitivity", *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on ``ax``, or on a new figure, and return the Axes. It never calls ``show``.

        Parameters
        ----------
        kind : str, optional
            - "sensitivity": a curve for one predictor, contours for two, and profiles for more;
            - "surface": the sensitivity of two predictors in three dimensions;
            - "weights": the design;
            - "convergence": the search's progress;
            - "efficiency": the design's efficiency against the locally optimal one, over the parameters;
            - "prediction": the mean curve of one predictor, with its prediction variance.
        ax : matplotlib.axes.Axes, optional
        log : bool, optional
            For curves over one predictor: whether its axis is logarithmic. By default it is if the design
            would be crowded otherwise.
        over : mapping or sequence of str, optional
            For "efficiency": one or two parameters, with their ranges if those differ from the problem's.

        Examples
        --------
        >>> import icaopt
        >>> model = icaopt.Model("a*x / (b + x)", predictors="x")
        >>> result = icaopt.locally(model, {"x": (0, 4)}, theta={"a": 1, "b": 2})
        >>> result.plot("efficiency", over={"b": (1, 4)}).get_xlabel()
        'b'
        """
        from icaopt import plotting

        return plotting.draw(kind, self.certificate, self.history, ax, options)

    def _report(self) -> report.Report:
        return report.of_result(self)
