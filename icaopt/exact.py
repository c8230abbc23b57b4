"""From a result's weights to whole runs."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.certification.certify import Certification
from icaopt.compiling.compiled import CompiledProblem
from icaopt.design import Design
from icaopt.domains.measures import DesignMeasure
from icaopt.errors import ConvergenceWarning, caller_level
from icaopt.objective import Objective
from icaopt.outputs import tables
from icaopt.polish.restrictions import Spacing
from icaopt.runtime.deadline import CUT_SHORT, Deadline
from icaopt.solvers.exchange import Exchange
from icaopt.solvers.run import EARLY_ENDS, SEARCH_GRACE, VALUE_GRACE, why_cut_short
from icaopt.solvers.run_rules import RunRules

MAX_SEPARATE_RUNS = 1000


class ExactDesign(Design):
    """A `Design` with whole ``counts``, from `Result.exact`.

    Attributes
    ----------
    value : float
        The criterion's value.
    efficiency : float
        Against the approximate design that it came from; NaN if the search was cut short with no time left for it.

    Examples
    --------
    >>> import icaopt
    >>> exact = icaopt.locally(icaopt.Model("a + b*x", "x"), {"x": (0, 1)}, {"a": 0, "b": 1}).exact(5)
    >>> sorted(exact.counts.tolist()), round(exact.efficiency, 4)
    ([2, 3], 0.9798)
    """

    value: float
    efficiency: float

    @classmethod
    def _evaluated(cls, design: Design, value: float, efficiency: float) -> "ExactDesign":
        self = cls._trusted(design._measure, design.names, design._categories, design._runs)
        self.value = value
        self.efficiency = efficiency
        return self

    def _summary(self) -> str:
        return f"{self._runs} runs; efficiency {self.efficiency:.4f} against the approximate design"

    def __str__(self) -> str:
        return f"{super().__str__()}\n\n{self._summary()}"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{tables.escape(self._summary())}</p>"


class RunRequest(NamedTuple):
    """The arguments of `Result.exact`."""

    n: int | None
    replicates: bool | None
    min_spacing: Any
    rng: Any
    max_time: float | None


def exact_design(
    compiled: CompiledProblem, approximate: Design, certification: Callable[[], Certification], request: RunRequest
) -> ExactDesign:
    """From the ``approximate`` design, whose ``certification`` may have to be made first."""
    deadline = Deadline(request.max_time)
    cause: BaseException | None = None  # what has cut the search short
    rules = _rules(compiled, request.n, request.replicates, request.min_spacing)
    optimum = compiled.admit(approximate)
    exchange = Exchange(compiled.refiner, rules, optimum, np.random.default_rng(request.rng))
    try:
        with deadline.enforced(SEARCH_GRACE):
            runs = exchange.search(certification().objective)
    except CUT_SHORT as error:
        deadline, cause, runs = deadline.at_the_latest_now(), error, exchange.best_so_far()
    if runs is None:
        used = {"no replicates": not rules.replicates, "min_spacing": rules.spacing, "the limits": rules.limits}
        listing = " and ".join(name for name, rule in used.items() if rule)
        raise ValueError(f"{rules.n} runs do not fit into the space with {listing}. Change n, or relax that.")

    model, space = compiled.statement.model, compiled.statement.space
    design = Design._trusted(runs.shares(), model.predictors, space._categories, rules.n)
    value = efficiency = np.nan
    try:
        with deadline.enforced(VALUE_GRACE):
            value = compiled.value(compiled.admit(design))
            if not np.isfinite(value) and cause is None:
                enough = _enough_runs(compiled, rules, optimum, certification().objective)
                raise ValueError(
                    f"n={rules.n} is too few runs to estimate what the criterion asks for: it needs at least {enough}."
                )
            efficiency = compiled.efficiency(value, optimum)
    except CUT_SHORT as error:
        cause = cause or error
    if cause is not None:
        unknown = (
            " There was no time to work out its efficiency; problem.efficiency does." if np.isnan(efficiency) else ""
        )
        message = f"{EARLY_ENDS[why_cut_short(cause)]}. This is the best design of {rules.n} runs so far.{unknown}"
        warnings.warn(message, ConvergenceWarning, stacklevel=caller_level())
    return ExactDesign._evaluated(design, value, efficiency)


def _enough_runs(compiled: CompiledProblem, failed: RunRules, optimum: DesignMeasure, certified_on: Objective) -> int:
    """The fewest runs, above those that failed, for which a design is found. One at each point of the optimum do."""
    for n in range(failed.n + 1, optimum.size):
        rules = replace(failed, n=n, replicates=True, spacing=None)
        exchange = Exchange(compiled.refiner, rules, optimum, np.random.default_rng(0))
        runs = exchange.search(certified_on)
        if runs is not None and np.isfinite(exchange.value(runs)):
            return n
    return max(failed.n + 1, optimum.size)


def _rules(compiled: CompiledProblem, n: int | None, replicates: bool | None, min_spacing: Any) -> RunRules:
    n = _number_of_runs(n, compiled)
    replicates = min_spacing is None if replicates is None else inputs.flag(replicates, "replicates")
    spacing = None if min_spacing is None else _spacing(min_spacing, compiled)
    if not replicates and spacing is None and not compiled.domain.is_finite:
        raise ValueError("On a range, runs can differ by any tiny amount. Give min_spacing= too, or use Levels.")
    if not replicates and n > MAX_SEPARATE_RUNS:
        raise ValueError(f"Without replicates the limit is {MAX_SEPARATE_RUNS} runs; got n={n}.")
    return RunRules(n, replicates, spacing, compiled.domain, compiled.limits)


def _number_of_runs(n: int | None, compiled: CompiledProblem) -> int:
    planned = compiled.statement.existing.n or compiled.fixed_sample_size
    if n is None and planned is None:
        raise TypeError("Give the number of runs, as in result.exact(24).")
    n = inputs.integer(planned if n is None else n, "n", 1)
    if planned not in (None, n):
        raise ValueError(
            f"This design was found for {planned} runs, and depends on that number. Solve again for n={n}."
        )
    if n < compiled.min_points:
        raise ValueError(f"n={n} is too few runs to estimate the model: it needs at least {compiled.min_points}.")
    return n


def _spacing(given: Any, compiled: CompiledProblem) -> Spacing:
    names, domain = compiled.statement.model.predictors, compiled.domain
    if not inputs.is_named(given):
        axes = domain.varying_axes if domain.is_finite else domain.ranges
        if len(axes) != 1:
            raise ValueError(f"With several predictors, give min_spacing by name, as in {{{names[0]!r}: {given}}}.")
        given = {names[axes[0]]: given}
    stated = inputs.named(given, "min_spacing", '{"t": 0.5}')
    inputs.require_known(stated, names, "min_spacing", "predictor")
    gaps = np.full(domain.dimension, np.inf)
    for axis, name in enumerate(names):
        if name in stated:
            gaps[axis] = inputs.positive(stated[name], "min_spacing")
        elif not domain.continuous[axis]:  # runs at different levels of another factor are apart anyway
            gaps[axis] = np.diff(domain.knots[axis]).min(initial=np.inf) / 2
    return Spacing(gaps)
