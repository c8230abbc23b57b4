"""What a search returns."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import quiet
from icaopt.certificate import Certificate
from icaopt.certification.certify import Certification
from icaopt.compiling import unfinished
from icaopt.compiling.run_request import RunRequest
from icaopt.design import Design
from icaopt.domains.measures import DesignMeasure
from icaopt.errors import ConvergenceWarning, caller_level
from icaopt.exact import Approximate, ExactDesign, exact_design
from icaopt.kernels.loading import loops
from icaopt.records.certificate import CertificateRecord, CompoundPart, IncompleteProblem
from icaopt.records.history import Step
from icaopt.reports import report
from icaopt.runtime.deadline import CUT_SHORT, Deadline, OutOfTime
from icaopt.runtime.progress import ProgressBar
from icaopt.solvers.base import Plan, Search, Start
from icaopt.solvers.imperialist import ICA
from icaopt.solvers.run import SET_UP_GRACE, Controls, before_any_search, run, why_cut_short
from icaopt.storage import document

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from icaopt.problem import Problem


DEFAULT_TARGET = 0.9999
SEEDS = 2**53  # a seed for resuming stays below this, so that any reader of JSON holds it exactly


class Result(report.Displayed):
    """A design with its certificate, and how it was found.

    Attributes
    ----------
    design : Design
    value : float
        The criterion's value, which is minimised.
    elb : float or None
        A lower bound on the design's efficiency against all designs on the space; None where no theorem
        gives one, and 0 if there was no time to certify the design.
    converged : bool
        Whether the bound reached ``target_elb``. Without a bound, or with `Samples` and a ``k`` that binds:
        whether the search ran until it found nothing better.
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
        parts: Sequence[CompoundPart] | None = None,
        search: Search | None = None,
    ) -> None:
        self.certificate = certificate
        self.converged = converged
        self.message = message
        self.history = history
        self.design: Design = certificate.design
        self.value: float = certificate.value
        self.elb: float | None = certificate.elb
        self._plan = plan
        self._known_parts = parts
        self._search = search
        self._optimum: Certification | None = None  # see `_unrestricted`

    @classmethod
    def _found(
        cls,
        problem: Problem,
        plan: Plan,
        begin: Callable[[], Search],
        unsearched: Callable[[], CertificateRecord],
        controls: Controls,
        workers: Any,
        history: tuple[Step, ...] = (),
    ) -> Result:
        """Set a search up, on the clock, and run it to its end. If there is no time for that, ``unsearched`` stands."""
        bar = ProgressBar(controls.progress, controls.iterations)
        deadline = Deadline(controls.max_time, heartbeat=bar.refresh)
        if controls.max_time is not None:
            loops()  # loading them cannot be cut short, so the time to certify is counted from afterwards
            deadline = deadline.not_before_now()
        with closing(bar), ExitStack() as stack:
            try:
                with deadline.enforced(SET_UP_GRACE):
                    stack.enter_context(problem._compiled.using(workers))
                    search = begin()
            except CUT_SHORT as cause:
                message = before_any_search(why_cut_short(cause))
                warnings.warn(message, ConvergenceWarning, stacklevel=caller_level())
                return cls(Certificate(unsearched(), problem), False, message, history, plan)
            outcome = run(search, controls, deadline, bar, problem._compiled.prover(plan.prove))

        if outcome.unverified is None:
            certificate = Certificate._of(problem, search.best)
            if search.unrestricted is not None and not search.best.meets(controls.target):
                certificate = certificate._against(search.unrestricted)
            problem._compiled.warn_if_at_a_moved_end(search.best.design)
        else:
            design, value = outcome.unverified
            record = unfinished.uncertified_record(problem._statement, problem._compiled.publish(design), value)
            certificate = Certificate(record, problem)
        if not outcome.converged and outcome.reason != "callback":
            warnings.warn(outcome.message, ConvergenceWarning, stacklevel=caller_level())
        if plan.prove:
            certificate._warn_unless_proved()
        plan = plan._replace(target=controls.target, seed=int(copy.deepcopy(search.rng).integers(SEEDS)))
        return cls(certificate, outcome.converged, outcome.message, tuple(search.history), plan, search=search)

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self.certificate, self.converged, self.message, self.history, self._plan, self._known_parts)

    @property
    def problem(self) -> Problem:
        return self.certificate._problem

    @property
    def worst_efficiency(self) -> float | None:
        """The least efficiency: of a standardized minimax design, or over the aims of a compromise for the worst."""
        return self.certificate._record.worst_efficiency

    @property
    def free_efficiency(self) -> float | None:
        """With `Samples` and a ``k``: the efficiency against the best mix of any number of groups."""
        record = self.certificate._record
        is_the_free_optimum = record.free_design is None and self.converged and self.elb is not None
        if self.design._sampled is not None and self._plan.k is not None and is_the_free_optimum:
            return 1.0 if self.elb and self.elb >= min(self._plan.target, DEFAULT_TARGET) else None
        return record.free_efficiency

    @property
    def efficiencies(self) -> tuple[float, ...]:
        """For each aim, or part of a `Compound`, the design's efficiency against the best design for that alone."""
        return tuple(part.efficiency for part in self._parts())

    def _parts(self) -> Sequence[CompoundPart]:
        if self._known_parts is None:
            self._known_parts = self.problem._parts(
                self.design, is_certified=not self.certificate._record.is_unverified
            )
        return self._known_parts

    @quiet
    def exact(
        self,
        n: int | None = None,
        *,
        k: int | None = None,
        blocks: int | Sequence[int] | None = None,
        step: float | Mapping[str, float] | None = None,
        replicates: bool | None = None,
        min_spacing: float | Mapping[str, float] | None = None,
        solver: ICA | None = None,
        rng: int | np.random.Generator | None = 0,
        max_time: float | None = None,
        progress: bool | None = None,
    ) -> ExactDesign:
        """The best design of ``n`` whole runs that the ICA and an exchange of runs can find.

        Its points need not be those of the approximate design. A small finite problem is solved by trying every design.

        Parameters
        ----------
        n : int
            The number of runs. It may be left out if the problem states it.
        k : int, optional
            The most distinct settings. By default the result's own limit holds, if runs may be replicated.
        blocks : int or list of int, optional
            The number of blocks, or their sizes. Each shifts the linear predictor by a fixed effect of its own. With a
            random intercept they are its clusters, and by default of the model's size.
        step : float or mapping, optional
            Keeps the settings of a range to the multiples of this; by predictor if there are several.
        replicates : bool, optional
            Whether a setting may be run more than once. By default it may, unless ``min_spacing`` is given.
        min_spacing : float or mapping, optional
            The least distance between settings, by predictor if there are several. Settings that differ in
            the level of another predictor are apart anyway.
        solver : ICA, optional
            By default the effort suits the problem, and is a few seconds at most. With a solver, the search ends
            after its ``max_iter``, or after ``patience`` times ``check_every`` iterations without a gain.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same design.
        max_time : float, optional
            Seconds after which the best design so far is returned, with a warning. Ctrl-C acts alike.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after a second and a half.

        Examples
        --------
        >>> import icaopt
        >>> result = icaopt.locally(icaopt.Model("a + b*t", "t"), {"t": (0, 10)}, {"a": 0, "b": 1})
        >>> result.exact(4, min_spacing=1).points.round(6).ravel()
        array([ 0.,  1.,  9., 10.])
        """
        max_time, progress = (
            inputs.time_limit(max_time),
            progress if progress is None else inputs.flag(progress, "progress"),
        )
        request = RunRequest(n, k, blocks, step, replicates, min_spacing, solver, rng, max_time, progress)
        approximate = Approximate(self.design, self._plan.k, self._unrestricted, self._with_groups)
        return exact_design(self.problem._compiled, approximate, request)

    def _unrestricted(self, deadline: Deadline) -> Certification:
        """Its own, unless ``k``, equal weights or symmetry may have kept it from the optimum."""
        solver, k, target, *_ = self._plan
        is_restricted = k is not None or (isinstance(solver, ICA) and solver.symmetric_about is not None)
        if not is_restricted or (self.converged and self.elb is not None and self.elb >= min(target, DEFAULT_TARGET)):
            return self.certificate._certification
        if self._optimum is None and self._search is not None:
            self._optimum = self._search.unrestricted
        if self._optimum is None:
            start = self.certificate._record.free_design or self.design
            self._optimum = self._searched_again(None, start, deadline)
        return self._optimum

    def _with_groups(self, k: int, deadline: Deadline) -> DesignMeasure:
        """The best design of k groups of any sizes. An exchange of subjects alone does not find that surely."""
        solver, own_k, *_ = self._plan
        if k == own_k and isinstance(solver, ICA) and solver.polish and not solver.equal_weights:
            return self.problem._compiled.admit(self.design)
        return self._searched_again(k, self.design if len(self.design) <= k else None, deadline).design

    def _searched_again(self, k: int | None, start: Design | None, deadline: Deadline) -> Certification:
        compiled = self.problem._compiled
        starts = [] if start is None else [compiled.admit(start)]
        search = ICA()._search(compiled.for_solvers, Start(k, starts, np.random.default_rng(0)))
        controls = Controls(ICA.max_iter, min(self._plan.target, DEFAULT_TARGET), None, None, False)
        outcome = run(search, controls, deadline, ProgressBar(False, None))
        if outcome.reason in ("interrupted", "max_time"):
            raise KeyboardInterrupt if outcome.reason == "interrupted" else OutOfTime
        return search.best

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
        record = document.ResultRecord(
            self.certificate._record, self.converged, self.message, self._parts(), self._plan, self.history
        )
        stated = self.certificate._stated
        document.write(path, record, stated if isinstance(stated, IncompleteProblem) else stated._arguments())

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
        prove: bool | None = None,
    ) -> Result:
        """A new result that goes on from this one, which is left as it is.

        ``max_iter`` counts further iterations. It, ``target_elb`` and ``prove`` default to those of the first run;
        the other options are as in `Problem.solve`.

        Examples
        --------
        >>> import icaopt
        >>> model = icaopt.Model("a*x / (b + x)", predictors="x")
        >>> early = icaopt.locally(model, {"x": (0, 4)}, {"a": 1, "b": 2}, rng=1, callback=lambda step: True)
        >>> early.converged, early.resume(max_iter=100).converged
        (False, True)
        """
        plan = self._plan if prove is None else self._plan._replace(prove=inputs.flag(prove, "prove"))
        solver, k, target, seed, _ = plan
        iterations = solver.max_iter if max_iter is None else inputs.integer(max_iter, "max_iter", 0)
        target = target if target_elb is None else target_elb
        controls = Controls.checked(iterations, target, max_time, callback, progress)
        record = self.certificate._record

        def begin() -> Search:
            if self._search is not None:
                return self._search.fork()
            # The search's state is gone, as after loading, so a new one starts from the design.
            best = None if record.is_unverified else self.certificate._certification
            design = self.problem._compiled.admit(self.design) if best is None else best.design
            start = Start(k, [design], np.random.default_rng(seed), self.history, best)
            return solver._search(self.problem._compiled.for_solvers, start)

        return Result._found(self.problem, plan, begin, lambda: record, controls, workers, self.history)

    def plot(self, kind: str | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on ``ax``, or on a new figure, and return the Axes. It never calls ``show``.

        Parameters
        ----------
        kind : str, optional
            By default "sensitivity", or with `Samples` "schedule".

            - "sensitivity": a curve for one predictor, contours for two, and profiles for more. With `Samples`, a curve
              for each group, as one of its samples is moved and the others are held;
            - "schedule": with `Samples`, the typical curves at the central parameters, and each group's times. If the
              model states its variances, a band holds 90% of the samples, to first order;
            - "surface": the sensitivity of two predictors in three dimensions;
            - "weights": the design;
            - "convergence": the search's progress;
            - "efficiency": the design's efficiency against the locally optimal one, over the parameters. For a
              compromise, each aim's efficiency;
            - "prediction": the mean curve of one predictor, with its prediction variance;
            - "curves": the design on each model's mean, with any nearest rivals. For a compromise, T and KL,
              "prediction" draws this too.
        ax : matplotlib.axes.Axes, optional
        log : bool, optional
            For curves over one predictor: whether its axis is logarithmic. By default it is if the design
            would be crowded otherwise; and long pauses between windows of `Samples` are drawn short, and shaded.
        over : mapping or sequence of str, optional
            For "efficiency": one or two parameters, with their ranges if those differ from the problem's.
            For "sensitivity" with `Samples`: other predictors, to be changed in place of a time.
            For "curves": the predictor along the axis. The others are at the design's own settings.
        response : int, optional
            For "schedule": the one response to draw, counted from 1. By default each has a strip with its own scale.

        Examples
        --------
        >>> import icaopt
        >>> model = icaopt.Model("a*x / (b + x)", predictors="x")
        >>> result = icaopt.locally(model, {"x": (0, 4)}, theta={"a": 1, "b": 2})
        >>> result.plot("efficiency", over={"b": (1, 4)}).get_xlabel()
        'b'
        """
        return self.certificate._draw(kind, self.history, ax, options)

    def _report(self) -> report.Report:
        return report.of_result(self.certificate._record, self.converged, self.message, self._parts())
