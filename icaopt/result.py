"""What a search returns."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from icaopt import inputs, report
from icaopt.certificate import Certificate
from icaopt.design import Design
from icaopt.errors import ConvergenceWarning, caller_level
from icaopt.exact import ExactDesign, exact_design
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
            float(target), max_time, callback, None if progress is None else inputs.flag(progress, "progress"), workers
        )


class Plan(NamedTuple):
    """What it takes to go on with a search whose population is gone."""

    solver: Solver
    k: int | None
    target: float
    seed: int


def run(problem: Problem, solver: Solver, start: Callable[[], Search], iterations: int, controls: Controls) -> Result:
    """Start a search and drive it to its end."""
    clock = Clock(controls.max_time, controls.progress)
    with pools.in_use(controls.workers, problem._task.objective.experiment.source):
        search = start()
        reason = drive(search, iterations, controls.target, clock, controls.callback)
    assert search.verdict is not None
    if reason in ("stalled", "max_iter") and not np.isfinite(search.verdict.estimate.value):
        if error := problem._task.scenarios.why_infinite(problem._task.objective):
            raise error
        fix = "Raise k, or leave it out." if search.k else "Narrow the range of the parameters."
        size = f" with k={search.k} points" if search.k else ""
        raise ValueError(f"No design{size} was found that can estimate what the criterion asks for. {fix}")
    certificate = Certificate._of(problem, search.verdict)
    converged = reason == "target" or (reason == "stalled" and certificate.elb is None)
    message = report.why_stopped(reason, search, controls.target, certificate._findings.no_bound)
    plan = Plan(solver, search.k, controls.target, int(copy.deepcopy(search.rng).integers(2**53)))
    if not converged and reason != "callback":
        warnings.warn(message, ConvergenceWarning, stacklevel=caller_level())
    return Result(certificate, converged, message, tuple(search.history), plan, search=search)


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

    def __init__(
        self,
        certificate: Certificate,
        converged: bool,
        message: str,
        history: tuple[Step, ...],
        plan: Plan,
        parts: list[tuple[str, float, float]] | None = None,
        search: Search | None = None,
    ) -> None:
        self.certificate, self.converged, self.message, self.history = certificate, converged, message, history
        self.design: Design = certificate.design
        self.value: float = certificate.value
        self.elb: float | None = certificate.elb
        self._plan, self._known_parts, self._search = plan, parts, search

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self.certificate, self.converged, self.message, self.history, self._plan, self._known_parts)

    @property
    def problem(self) -> Problem:
        return self.certificate._problem

    @property
    def worst_efficiency(self) -> float | None:
        """For a standardized minimax design, its least efficiency against the locally optimal designs."""
        return self.certificate._findings.worst_efficiency

    @property
    def efficiencies(self) -> tuple[float, ...]:
        """For each part of a `Compound`, the design's efficiency against the best design for that part alone."""
        return tuple(efficiency for _, _, efficiency in self._parts())

    def _parts(self) -> list[tuple[str, float, float]]:
        if self._known_parts is None:
            parts = self.problem.criterion._parts()
            self._known_parts = [(repr(part), w, self.problem._with(part).efficiency(self.design)) for part, w in parts]
        return self._known_parts

    @quiet
    def exact(
        self,
        n: int | None = None,
        *,
        replicates: bool | None = None,
        min_spacing: float | Mapping[str, float] | None = None,
        rng: int | np.random.Generator | None = 0,
    ) -> ExactDesign:
        """The best design of ``n`` whole runs that rounding and an exchange search can find.

        The search may move points, split them and add new ones. A small finite problem is solved by trying
        every design.

        Parameters
        ----------
        n : int
            The number of runs. It may be left out if the problem states it.
        replicates : bool, optional
            Whether a setting may be run more than once. By default it may, unless ``min_spacing`` is given.
        min_spacing : float or mapping, optional
            The least distance between settings, by predictor if there are several. Settings that differ in
            the level of another predictor are apart anyway.
        rng : int or numpy.random.Generator, optional
            For the search's restarts.

        Examples
        --------
        >>> import icaopt
        >>> result = icaopt.locally(icaopt.Model("a + b*t", "t"), {"t": (0, 10)}, {"a": 0, "b": 1})
        >>> result.exact(4, min_spacing=1).points.round(6).ravel()
        array([ 0.,  1.,  9., 10.])
        """
        return exact_design(self, n, replicates, min_spacing, rng)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its problem to a JSON file, from which `icaopt.load` reads them.

        Python functions are not saved; `load` takes them as arguments.

        Examples
        --------
        >>> import icaopt, tempfile
        >>> result = icaopt.locally(icaopt.Model("a + b*x", "x"), {"x": (0, 1)}, {"a": 0, "b": 1})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/line.json")
        ...     icaopt.load(f"{folder}/line.json").design == result.design
        True
        """
        from icaopt.storage import document

        document.save(self, path)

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
        solver, k, target, seed = self._plan
        iterations = solver.max_iter if max_iter is None else inputs.integer(max_iter, "max_iter", 0)
        controls = Controls.checked(target if target_elb is None else target_elb, max_time, callback, progress, workers)

        def restart() -> Search:
            verdict = self.certificate._verdict
            search = solver._search(self.problem._task, k, [verdict.design], np.random.default_rng(seed))
            search.history, search.verdict = list(self.history), verdict
            return search

        return run(self.problem, solver, restart if self._search is None else self._search.fork, iterations, controls)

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
        return report.of_result(self.certificate._findings, self.converged, self.message, self._parts())
