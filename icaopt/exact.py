"""From a result's weights to whole runs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from icaopt import inputs, tables, translation
from icaopt.design import Design, Support
from icaopt.solvers.exchange import Exchange
from icaopt.solvers.shape import Spacing

if TYPE_CHECKING:
    from icaopt.result import Result

MAX_SEPARATE_RUNS = 1000


class ExactDesign(Design):
    """A `Design` with whole ``counts``, from `Result.exact`.

    Attributes
    ----------
    value : float
        The criterion's value.
    efficiency : float
        Against the approximate design that it came from.

    Examples
    --------
    >>> import icaopt
    >>> exact = icaopt.locally(icaopt.Model("a + b*x", "x"), {"x": (0, 1)}, {"a": 0, "b": 1}).exact(5)
    >>> sorted(exact.counts.tolist()), round(exact.efficiency, 4)
    ([2, 3], 0.9798)
    """

    value: float
    efficiency: float

    def _summary(self) -> str:
        return f"{self._runs} runs; efficiency {self.efficiency:.4f} against the approximate design"

    def __str__(self) -> str:
        return f"{super().__str__()}\n\n{self._summary()}"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{tables.escape(self._summary())}</p>"


def exact_design(result: Result, n: int | None, replicates: bool | None, min_spacing: Any, rng: Any) -> ExactDesign:
    problem = result.problem
    task, experiment = problem._task, problem._task.objective.experiment
    n = _number_of_runs(n, result)
    replicates = min_spacing is None if replicates is None else inputs.flag(replicates, "replicates")
    spacing = None if min_spacing is None else _spacing(min_spacing, result)
    if not replicates:
        if spacing is None and experiment.region.continuous.any():
            raise ValueError("On a range, runs can differ by any tiny amount. Give min_spacing= too, or use Levels.")
        if n > MAX_SEPARATE_RUNS:
            raise ValueError(f"Without replicates the limit is {MAX_SEPARATE_RUNS} runs; got n={n}.")
    optimum = translation.admitted(result.design, task, "The design")
    exchange = Exchange(task, n, replicates, spacing, np.random.default_rng(rng))
    runs = exchange.search(optimum, result.certificate._verdict.objective)
    if runs is None:
        rules = [
            name
            for name, used in (
                ("no replicates", not replicates),
                ("min_spacing", spacing),
                ("the limits", experiment.limits),
            )
            if used
        ]
        raise ValueError(f"{n} runs do not fit into the space with {' and '.join(rules)}. Change n, or relax that.")
    design = ExactDesign._trusted(
        Support(runs.points, runs.weights / n), problem.model.predictors, experiment.categories, n
    )
    design.value = problem.value(design)
    if not np.isfinite(design.value):
        enough = next(
            (m for m in range(n + 1, len(optimum.weights)) if _can_estimate(result, m, optimum)),
            max(n + 1, len(optimum.weights)),
        )
        raise ValueError(f"n={n} is too few runs to estimate what the criterion asks for: it needs at least {enough}.")
    design.efficiency = problem.efficiency(design, result.design)
    return design


def _can_estimate(result: Result, n: int, optimum: Support) -> bool:
    exchange = Exchange(result.problem._task, n, True, None, np.random.default_rng(0))
    runs = exchange.search(optimum, result.certificate._verdict.objective)
    return runs is not None and bool(np.isfinite(exchange.value(runs)))


def _number_of_runs(n: int | None, result: Result) -> int:
    task = result.problem._task
    floor = task.objective.experiment.source.least_weight()
    planned = result.problem._earlier.n or (round(1 / floor) if floor else None)
    if n is None and planned is None:
        raise TypeError("Give the number of runs, as in result.exact(24).")
    n = inputs.integer(planned if n is None else n, "n", 1)
    if planned not in (None, n):
        raise ValueError(
            f"This design was found for {planned} runs, and depends on that number. Solve again for n={n}."
        )
    if n < task.least:
        raise ValueError(f"n={n} is too few runs to estimate the model: it needs at least {task.least}.")
    return n


def _spacing(given: Any, result: Result) -> Spacing:
    names, region = result.problem.model.predictors, result.problem._task.objective.region
    if not inputs.is_named(given):
        axes = region.ranges if region.continuous.any() else np.flatnonzero(region.lower < region.upper)
        if len(axes) != 1:
            raise ValueError(f"With several predictors, give min_spacing by name, as in {{{names[0]!r}: {given}}}.")
        given = {names[axes[0]]: given}
    gaps = inputs.named(given, "min_spacing", '{"t": 0.5}')
    inputs.require_known(gaps, names, "min_spacing", "predictor")
    # Runs at different levels of another factor are apart anyway.
    others = [
        np.inf if c else np.diff(marks).min(initial=np.inf) / 2
        for marks, c in zip(region.knots, region.continuous, strict=True)
    ]
    return Spacing(
        np.array(
            [
                inputs.positive(gaps[name], "min_spacing") if name in gaps else gap
                for name, gap in zip(names, others, strict=True)
            ]
        )
    )
