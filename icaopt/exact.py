"""From a result's weights to whole runs."""

from dataclasses import replace
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.compiling.compiled import CompiledProblem
from icaopt.design import Design
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Objective
from icaopt.outputs import tables
from icaopt.polish.restrictions import Spacing
from icaopt.solvers.exchange import Exchange
from icaopt.solvers.run_rules import RunRules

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


def exact_design(
    compiled: CompiledProblem,
    approximate: Design,
    certified_on: Objective,
    n: int | None,
    replicates: bool | None,
    min_spacing: Any,
    rng: Any,
) -> ExactDesign:
    """From the ``approximate`` design, whose certificate has the objective ``certified_on``."""
    rules = _rules(compiled, n, replicates, min_spacing)
    optimum = compiled.admit(approximate)
    runs = Exchange(compiled.refiner, rules, optimum, np.random.default_rng(rng)).search(certified_on)
    if runs is None:
        used = {"no replicates": not rules.replicates, "min_spacing": rules.spacing, "the limits": rules.limits}
        listing = " and ".join(name for name, rule in used.items() if rule)
        raise ValueError(f"{rules.n} runs do not fit into the space with {listing}. Change n, or relax that.")

    model, space = compiled.statement.model, compiled.statement.space
    design = Design._trusted(runs.shares(), model.predictors, space._categories, rules.n)
    value = compiled.value(compiled.admit(design))
    if not np.isfinite(value):
        enough = _enough_runs(compiled, rules, optimum, certified_on)
        raise ValueError(
            f"n={rules.n} is too few runs to estimate what the criterion asks for: it needs at least {enough}."
        )
    return ExactDesign._evaluated(design, value, compiled.efficiency(value, optimum))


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
