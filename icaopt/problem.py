"""A design problem: a model, a space, what is known of the parameters, and a criterion."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import quiet
from icaopt.certificate import Certificate
from icaopt.certification.certify import certify
from icaopt.compiling import unfinished
from icaopt.compiling.compiled import CompiledProblem
from icaopt.compiling.compromise import CompiledCompromise, compiled_for
from icaopt.compiling.compromise_statement import Compromise
from icaopt.compiling.labels import name_of_a_part
from icaopt.compiling.statement import Statement
from icaopt.criteria.base import Criterion
from icaopt.design import Design
from icaopt.domains.measures import DesignMeasure
from icaopt.models.model import Model
from icaopt.planning.power import power
from icaopt.planning.sample_size import Demands, sample_size
from icaopt.planning.slippage import Slippage, slippage
from icaopt.precision import Precision, precision
from icaopt.records.certificate import CertificateRecord, CompoundPart
from icaopt.records.history import Step
from icaopt.result import DEFAULT_TARGET, Result
from icaopt.runtime.deadline import Deadline
from icaopt.solvers.base import Plan, Search, Solver, Start
from icaopt.solvers.imperialist import ICA
from icaopt.solvers.run import Controls
from icaopt.space import Space
from icaopt.uncertainty.base import Uncertainty

MAX_POINTS = 2000


class Problem:
    """A design problem. It scores and certifies any design, and finds the best one.

    Parameters
    ----------
    model : Model
    space : mapping or Space
        For each predictor a range ``(low, high)`` or `Levels`.
    uncertainty : Local, Minimax, Bayes or Robust
        What is known of the parameters.
    criterion : str or criterion, optional
        "D", "A", "R", "E", "G" or "I", or an object from `icaopt.criteria`.
    past : Design, table or array of runs, optional
        Runs already made, inside the space or not. A table's column "count" says how often each was made,
        and its other columns are passed over.
    prior_information : array_like, optional
        Information from elsewhere, as a matrix in the order of the model's parameters and on the scale of
        the model's variance (1 for a gaussian model, unless ``variance=`` says otherwise).
    n : int, optional
        With ``past`` or ``prior_information``, the number of runs still to make. Designs then describe the
        new runs, and the criterion is that of the total information.

    Raises
    ------
    ModelError
        If the model is undefined somewhere in the space, or no design can estimate it.

    Examples
    --------
    >>> from icaopt import Design, Local, Model, Problem
    >>> problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}))
    >>> round(problem.efficiency(Design([-1, 0, 1]), Design([-1, 1])), 4)
    0.8165
    >>> round(problem.verify(Design([-1, 0, 1])).elb, 4)
    0.8
    """

    @quiet
    def __init__(
        self,
        model: Model,
        space: Space | Mapping[str, Any],
        uncertainty: Uncertainty,
        criterion: str | Criterion = "D",
        *,
        past: Any = None,
        prior_information: ArrayLike | None = None,
        n: int | None = None,
    ) -> None:
        self._statement: Statement | Compromise = Statement.read(
            model, space, uncertainty, criterion, past=past, prior_information=prior_information, n=n
        )
        self._prepared: CompiledProblem | None = compiled_for(self._statement)

    @classmethod
    @quiet
    def _unprepared(cls, **arguments: Any) -> "Problem":
        """One whose set-up waits until it is needed, so that it can be put on the clock of a search."""
        self = cls.__new__(cls)
        self._statement, self._prepared = (Compromise if "aims" in arguments else Statement).read(**arguments), None
        return self

    @classmethod
    def _prepared_from(cls, **arguments: Any) -> "Problem":
        """As by the constructor, but also from the arguments of a compromise."""
        self = cls._unprepared(**arguments)
        self._prepared = self._compiled
        return self

    @property
    @quiet
    def _compiled(self) -> CompiledProblem:
        if self._prepared is None:
            self._prepared = compiled_for(self._statement)
        return self._prepared

    @property
    def model(self) -> Model:
        """That of a compromise is the one that all its aims share; so are its uncertainty and criterion."""
        return self._statement.shared("model")

    @property
    def space(self) -> Space:
        return self._statement.space

    @property
    def uncertainty(self) -> Uncertainty:
        return self._statement.shared("uncertainty")

    @property
    def criterion(self) -> Criterion:
        return self._statement.shared("criterion")

    def __repr__(self) -> str:
        if isinstance(self._statement, Compromise):
            return repr(self._statement)
        return f"Problem({self.model!r}, {self.space!r}, {self.uncertainty!r}, criterion={self.criterion!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Problem._unprepared, **self._arguments()), ()

    def _arguments(self) -> dict[str, Any]:
        return self._statement.arguments()

    @quiet
    def _parts(self, design: Design, is_certified: bool = True) -> list[CompoundPart]:
        """With the design's efficiency for each; NaN if a search has not even had the time to set its aims up."""
        if not isinstance(self._statement, Compromise):
            parts = self.criterion._parts()
            return [
                CompoundPart(name_of_a_part(part), weight, self._with(part).efficiency(design))
                for part, weight in parts
            ]
        if not is_certified and self._prepared is None:
            return self._statement.parts([np.nan] * len(self._statement.aims))
        compiled = self._compiled
        assert isinstance(compiled, CompiledCompromise)
        return self._statement.parts(compiled.efficiencies(compiled.admit(design)))

    def _with(self, criterion: Criterion) -> "Problem":
        arguments: dict[str, Any] = {**self._arguments(), "criterion": criterion}
        return Problem(**arguments)

    @quiet
    def value(self, design: Design) -> float:
        """The criterion's value for a design; lower is better, and infinite if it cannot estimate what it should.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}), "A").value(Design([-1, 1]))
        2.0
        """
        suited = self._compiled.suited_to(design)
        return suited.value(suited.admit(design))

    @quiet
    def verify(self, design: Design, *, prove: bool | None = None, max_time: float | None = None) -> Certificate:
        """The design's `Certificate`: its value, its sensitivity function and a lower bound on its efficiency.

        ``prove`` is as in `solve`, and ``max_time`` limits the seconds that the proof may take.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}))
        >>> round(problem.verify(Design([-1, 1])).elb, 6)
        1.0
        """
        prove = None if prove is None else inputs.flag(prove, "prove")
        max_time = inputs.time_limit(max_time)
        design = self._compiled.as_design(design)
        measure = self._compiled.admit(design)
        refiner = self._compiled.for_verifying(measure)
        searched = certify(refiner, refiner.initial, measure)
        certification = self._compiled.prover(prove).proved(searched, DEFAULT_TARGET, Deadline(max_time))
        subjects = None if design._sampled is None else design._runs
        certificate = Certificate._of(self, certification, design._readings(), subjects)
        if prove:
            certificate._warn_unless_proved()
        return certificate

    @quiet
    def efficiency(self, design: Design, reference: Design | None = None) -> float:
        """The efficiency of ``design`` against ``reference``, which is the optimal design by default.

        It is a ratio of sample sizes: at 0.5, ``design`` needs twice the observations to do as well.
        Either design may break the space's limits on weights, so it can show what those limits cost.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}))
        >>> round(problem.efficiency(Design([-0.5, 0.5])), 4)
        0.5
        """
        value = self.value(design)
        best = self.solve(rng=0) if reference is None else reference
        suited = self._compiled.suited_to(best)
        return suited.efficiency(value, suited.admit(best, "The reference"))

    @quiet
    def precision(
        self, design: Design, n: int | None = None, *, of: str | Sequence[str] | None = None, sigma: float = 1.0
    ) -> Precision:
        """The standard errors and correlations to expect from ``n`` observations, by large-sample theory.

        Parameters
        ----------
        design : Design
        n : int, optional
            Needed unless the design has counts. Past runs come on top of it. With lists of times it counts subjects.
        of : str or sequence of str, optional
            Parameters or formulas in them; all parameters by default.
        sigma : float, optional
            The sd of a gaussian response's error; in general, the root of the dispersion.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> problem = Problem(Model("a + b*x", "x"), {"x": (0, 1)}, Local({"a": 0, "b": 1}))
        >>> round(problem.precision(Design([0, 1]), n=50, of="a + b", sigma=2).standard_errors["a + b"], 6)
        0.4
        """
        return precision(self._compiled.for_planning(), design, n, of, sigma)

    @quiet
    def power(
        self,
        design: Design,
        null: Mapping[str, float],
        n: int | None = None,
        *,
        alpha: float = 0.05,
        sigma: float = 1.0,
    ) -> float:
        """The chance that a two-sided Wald test rejects ``null``, by large-sample theory.

        The true parameters are the problem's. Under a prior or a set this is the mean power, and over ranges the least.

        Parameters
        ----------
        design : Design
        null : mapping
            The value of a parameter or a formula under the null hypothesis. Several are tested jointly, by χ².
        n : int, optional
            As in `precision`.
        alpha : float, optional
            The level of the test.
        sigma : float, optional
            As in `precision`. It counts as known, so a t or F test on few observations has a little less power.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> problem = Problem(Model("a + b*x", "x"), {"x": (0, 1)}, Local({"a": 0, "b": 1}))
        >>> round(problem.power(Design([0, 1]), {"b": 0}, n=32), 4)
        0.8074
        """
        return power(self._compiled.for_planning(), design, null, n, alpha, sigma)

    @quiet
    def sample_size(
        self,
        design: Design,
        standard_errors: Mapping[str, float] | None = None,
        *,
        relative_standard_errors: Mapping[str, float] | None = None,
        null: Mapping[str, float] | None = None,
        power: float | None = None,
        alpha: float | None = None,
        sigma: float = 1.0,
    ) -> int:
        """The least n at which `precision` and `power` meet all that is asked. With past runs it counts the new ones.

        The design's weights are kept as they are, so they need not give whole numbers at that n.

        Parameters
        ----------
        design : Design
        standard_errors : mapping, optional
            The largest allowed, by parameter or formula.
        relative_standard_errors : mapping, optional
            The same in per cent of the values.
        null : mapping, optional
            A null hypothesis, as in `power`.
        power : float, optional
            The least chance of rejecting it, such as 0.8.
        alpha : float, optional
            The level of that test; 0.05 by default.
        sigma : float, optional
            As in `precision`.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem
        >>> problem = Problem(Model("a + b*x", "x"), {"x": (0, 1)}, Local({"a": 0, "b": 1}))
        >>> problem.sample_size(Design([0, 1]), {"b": 0.5}, sigma=2)
        64
        >>> problem.sample_size(Design([0, 1]), relative_standard_errors={"b": 10})
        400
        >>> problem.sample_size(Design([0, 1]), null={"b": 0}, power=0.8)
        32
        """
        demands = Demands(standard_errors, relative_standard_errors, null, power, alpha)
        return sample_size(self._compiled.for_planning(), design, demands, sigma)

    @quiet
    def slippage(
        self,
        design: Design,
        by: float | Mapping[tuple[float, float], float],
        *,
        cross_doses: bool = False,
        rng: int | np.random.Generator | None = 0,
    ) -> Slippage:
        """The efficiency that is left if samples are taken early or late, against the design as planned.

        The space must have `Samples`. The analysis is taken to use the times at which the samples were truly taken.
        They stay within the space's range of times, but not within its windows, and may come closer than its
        ``min_gap``. If the space lists its times, they slip off the list, but not to before the start of the model's
        equations, or for any other model from 0 or later to before 0.

        Parameters
        ----------
        design : Design
        by : float or mapping
            Each sample lands anywhere within this time of its plan, with equal chances and independently of all others.
            A mapping such as ``{(0, 2): 0.1, (2, 120): 2}`` gives it for windows of planned times. Where two windows
            meet, the earlier one holds.
        cross_doses : bool, optional
            By default a sample stays on its side of each dose, and of any other switch in the model at a set time. So a
            trough sample can only be early. With True it may slip past them.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same figures.

        Returns
        -------
        Slippage
            With the ``efficiency`` of a large study, and the ``worst_efficiency`` that a search finds if every subject
            slips the worst way. ``worst_design`` has those times.

        Examples
        --------
        >>> from icaopt import Design, Local, Model, Problem, Samples
        >>> problem = Problem(Model("a + b*t", "t"), {"t": Samples(2, (-1, 1))}, Local({"a": 0, "b": 1}))
        >>> slipped = problem.slippage(Design({"t": [[-1, 1]]}), by=0.2)
        >>> round(slipped.efficiency, 3), round(slipped.worst_efficiency, 3)
        (0.902, 0.8)
        """
        if isinstance(self._statement, Compromise):
            raise ValueError(f"slippage takes one aim at a time. {self._statement.how_to_take_one}")
        return slippage(self._compiled, design, by, inputs.flag(cross_doses, "cross_doses"), np.random.default_rng(rng))

    @quiet
    def solve(
        self,
        *,
        k: int | None = None,
        target_elb: float = 0.9999,
        solver: Solver | None = None,
        initial: Any = None,
        rng: int | np.random.Generator | None = None,
        max_time: float | None = None,
        callback: Callable[[Step], bool | None] | None = None,
        progress: bool | None = None,
        workers: Any = 1,
        prove: bool | None = None,
    ) -> Result:
        """Find the optimal design and certify it.

        Parameters
        ----------
        k : int, optional
            The most support points allowed. By default the number needed is found.
        target_elb : float, optional
            Stop once the lower bound on the efficiency reaches this.
        solver : ICA or Fedorov, optional
            ``ICA()`` by default.
        initial : Design or list of Design, optional
            Designs to start from.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same result.
        max_time : float, optional
            Seconds after which the search stops. The call returns within about a second more, with the best
            design so far. Its bound is 0 if that was too short to certify it. Ctrl-C acts alike.
        callback : callable, optional
            Gets a `Step` after each iteration. It stops the run by returning True or raising `StopIteration`.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after a second and a half.
        workers : int, map-like callable or concurrent.futures.Executor, optional
            Where to evaluate a costly model: that many processes (-1 for all cores), or your own pool.
        prove : bool, optional
            By default the bound is proved if that takes no more work than a search. True goes on until it is, or
            until ``max_time`` or a limit of some minutes' work; False never tries.

        Warns
        -----
        ConvergenceWarning
            If the search ends short of ``target_elb``, or if ``prove=True`` leaves a part of the bound to a search.

        Examples
        --------
        >>> from icaopt import Local, Model, Problem
        >>> problem = Problem(Model("a*x / (b + x)", "x"), {"x": (0, 4)}, Local({"a": 1, "b": 2}))
        >>> problem.solve(rng=1).design.points.round(4).ravel()
        array([1., 4.])
        """
        solver = ICA() if solver is None else solver
        if not isinstance(solver, Solver):
            raise TypeError(f"solver must be ICA(...) or Fedorov(...); got {solver!r}.")
        controls = Controls.checked(solver.max_iter, target_elb, max_time, callback, progress)
        k = None if k is None else inputs.integer(k, "k", 1)
        prove = None if prove is None else inputs.flag(prove, "prove")
        own_rng = np.random.default_rng(np.random.default_rng(rng).integers(2**63))  # so that resuming can copy it

        def begin() -> Search:
            self._require_usable(k)
            return solver._search(self._compiled.for_solvers, Start(k, self._initial_designs(initial, k), own_rng))

        def unsearched() -> CertificateRecord:
            return unfinished.uncertified_record(self._statement, unfinished.spread_design(self._statement, k), np.nan)

        return Result._found(
            self, Plan(solver, k, controls.target, seed=0, prove=prove), begin, unsearched, controls, workers
        )

    def _require_usable(self, k: int | None) -> None:
        if k is not None and k < self._compiled.min_points:
            raise ValueError(
                f"k={k} is too few points to estimate the model: it needs at least {self._compiled.min_points}. "
                "Raise k, or leave it out to have the number of points found."
            )
        if k is not None and min(k, self._compiled.domain.size) > MAX_POINTS:
            raise ValueError(
                f"k may be {MAX_POINTS:,} at most; got {k:,}. It limits the distinct settings, not the runs: leave it "
                "out, and ask for the number of runs with result.exact(n)."
            )

    def _initial_designs(self, initial: Any, k: int | None) -> list[DesignMeasure]:
        if initial is None:
            return []
        are_several = isinstance(initial, list | tuple) and all(isinstance(entry, Design | Result) for entry in initial)
        designs = [self._compiled.admit(entry, "initial") for entry in (initial if are_several else [initial])]
        for design in designs:
            if k is not None and design.size > k:
                raise ValueError(f"initial has {design.size} points, but k={k}. Raise k, or start from fewer points.")
        return designs
