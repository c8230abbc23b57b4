"""From a result's weights to whole runs."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.certify import Certification
from icaopt.compiling.compiled import CompiledProblem
from icaopt.compiling.run_plan import RunPlanner
from icaopt.compiling.run_request import RunRequest
from icaopt.design import Design
from icaopt.domains.measures import DesignMeasure, RunCounts
from icaopt.domains.protocols import Protocols
from icaopt.errors import ConvergenceWarning, caller_level
from icaopt.kernels.loading import loops_of
from icaopt.outputs import tables
from icaopt.runtime.deadline import CUT_SHORT, Deadline
from icaopt.runtime.progress import ProgressBar
from icaopt.solvers.run import EARLY_ENDS, SEARCH_GRACE, VALUE_GRACE, why_cut_short

NEAR_OPTIMAL = 0.999  # with a lower bound, an approximate design is not called the optimum


class ExactDesign(Design):
    """A `Design` with whole ``counts``, from `Result.exact`.

    Attributes
    ----------
    value : float
        The criterion's value, with any blocks.
    efficiency : float
        Against the best approximate design on the space, which has no limit on its points, no spacing, no step and no
        fixed blocks. NaN if the search was cut short with no time left for it.
    blocks : tuple of Design
        The runs of each block or cluster; empty if there are none.

    Examples
    --------
    >>> import icaopt
    >>> exact = icaopt.locally(icaopt.Model("a + b*x", "x"), {"x": (0, 1)}, {"a": 0, "b": 1}).exact(5)
    >>> sorted(exact.counts.tolist()), round(exact.efficiency, 4)
    ([2, 3], 0.9798)
    """

    value: float = np.nan
    efficiency: float = np.nan
    _is_against_the_optimum = True

    @property
    def blocks(self) -> tuple[Design, ...]:
        return self._blocks

    def _summary(self) -> str:
        runs = f"{self._runs} {'runs' if self._sampled is None else 'subjects'}"
        if self._blocks:
            runs += f" in {len(self._blocks)} blocks"
        against = "the approximate optimum"
        if not self._is_against_the_optimum:
            against = "the best approximate design that was found"
        return f"{runs}; efficiency {self.efficiency:.4f} against {against}"

    def __str__(self) -> str:
        return f"{super().__str__()}\n\n{self._summary()}"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{tables.escape(self._summary())}</p>"


class Approximate(NamedTuple):
    """The result that an exact design starts from."""

    design: Design
    k: int | None
    unrestricted: Callable[[Deadline], Certification]  # the best design with any points and weights; it may take time
    with_groups: Callable[[int, Deadline], DesignMeasure]  # the best with at most so many protocols


def exact_design(compiled: CompiledProblem, approximate: Approximate, request: RunRequest) -> ExactDesign:
    rules, schedule = request.rules(compiled, approximate.k), request.schedule()
    bar = ProgressBar(request.progress, None)
    deadline = Deadline(request.max_time, heartbeat=bar.refresh)
    own = compiled.admit(approximate.design)
    planner = RunPlanner(compiled, rules, own, np.random.default_rng(request.rng), schedule, bar)
    if request.max_time is not None:
        loops_of("exchange")  # loading it cannot be cut short
        deadline = deadline.not_before_now()

    cause: BaseException | None = None  # what has cut the search short
    optimum, bound = own, None
    try:
        with closing(bar), deadline.enforced(SEARCH_GRACE):
            best = approximate.unrestricted(deadline)
            optimum, bound = best.design, best.elb
            start = own if approximate.k is not None and rules.k <= approximate.k else optimum
            if isinstance(compiled.domain, Protocols) and rules.k < min(optimum.size, rules.n):
                start = approximate.with_groups(rules.k, deadline)
            planner.search(best, start, deadline)
    except CUT_SHORT as error:
        deadline, cause = deadline.at_the_latest_now(), error
    design = _published(compiled, planner.best_so_far(), rules.blocks)
    design._is_against_the_optimum = bound is not None and bound >= NEAR_OPTIMAL

    try:
        with deadline.enforced(VALUE_GRACE):
            _evaluate(design, compiled, planner, optimum, was_cut_short=cause is not None)
    except CUT_SHORT as error:
        cause = cause or error
    if cause is not None:
        message = f"{EARLY_ENDS[why_cut_short(cause)]}. This is the best design of {rules.n} runs so far."
        if np.isnan(design.efficiency):
            message += " There was no time to work out its efficiency; problem.efficiency does."
        warnings.warn(message, ConvergenceWarning, stacklevel=caller_level())
    return design


def _published(compiled: CompiledProblem, runs: RunCounts, sizes: tuple[int, ...]) -> ExactDesign:
    """With blocks, ``runs`` has a point for each run, in their order."""
    names, categories = compiled.statement.model.predictors, compiled.statement.space._categories
    design: ExactDesign = compiled.named(runs.shares(), ExactDesign, int(runs.counts.sum()) * compiled.runs_per_point)
    if sizes:
        parts = np.split(runs.points, np.cumsum(sizes)[:-1])
        design._blocks = tuple(
            Design._trusted(DesignMeasure.uniform(part), names, categories, len(part)) for part in _in_order(parts)
        )
    return design


def _in_order(blocks: list[Array]) -> list[Array]:
    """Blocks of one size are interchangeable. They are sorted by their runs, so that rounding has no say."""
    by_size = defaultdict(list)
    for runs in sorted(blocks, key=lambda runs: sorted(runs.tolist())):
        by_size[len(runs)].append(runs)
    return [by_size[len(block)].pop(0) for block in blocks]


def _evaluate(
    design: ExactDesign, compiled: CompiledProblem, planner: RunPlanner, optimum: DesignMeasure, *, was_cut_short: bool
) -> None:
    suited = compiled.suited_to(design)
    measure = suited.admit(design)
    design.value = suited.value(measure)
    if not np.isfinite(design.value) and not was_cut_short:
        raise planner.why_singular(optimum)
    if not was_cut_short and (broken := suited.broken_floors(measure)) is not None:
        raise planner.why_below_a_floor(broken)
    design.efficiency = compiled.efficiency(design.value, optimum)
    if suited.remarks_on_jumps(measure):
        design._digits = tables.ALL_DIGITS
