"""The arguments of `Result.exact`, checked and put into the search's terms."""

from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.compiling.compiled import CompiledProblem
from icaopt.domains import Domain, EmptyDomain, Table
from icaopt.domains.protocols import Protocols
from icaopt.errors import warn_of_ambiguity
from icaopt.polish.restrictions import Spacing
from icaopt.solvers.exact import raster
from icaopt.solvers.exact.rules import RunRules
from icaopt.solvers.exact.search import Schedule
from icaopt.solvers.ica_search import CHECK_EVERY
from icaopt.solvers.imperialist import ICA

MAX_RUNS = 10**12
MAX_SEPARATE_RUNS = 1000


class RunRequest(NamedTuple):
    n: int | None
    k: int | None
    blocks: Any
    step: Any
    replicates: bool | None
    min_spacing: Any
    solver: Any
    rng: Any
    max_time: float | None
    progress: bool | None

    def rules(self, compiled: CompiledProblem, own_k: int | None) -> RunRules:
        """``own_k`` is that of the approximate design."""
        listed = None if self.blocks is None or inputs.is_number(self.blocks) else _listed_sizes(self.blocks)
        n = _number_of_runs(sum(listed) if self.n is None and listed else self.n, compiled)
        if isinstance(compiled.domain, Protocols):
            self._require_suited_to_protocols()
        spacing = None if self.min_spacing is None else _spacing(self.min_spacing, compiled)
        domain = compiled.domain if self.step is None else _raster(self.step, compiled)
        replicates = spacing is None if self.replicates is None else inputs.flag(self.replicates, "replicates")
        if not replicates and spacing is None and not domain.is_finite:
            name = compiled.statement.model.predictors[domain.ranges[0]]
            raise ValueError(
                f"On a range, runs can differ by any tiny amount. Give {name} a min_spacing= or a step=, or Levels."
            )
        if not replicates and n > MAX_SEPARATE_RUNS:
            raise ValueError(f"Without replicates the limit is {MAX_SEPARATE_RUNS} runs; got n={n}.")

        k = _most_points(self.k, own_k, n, replicates, compiled)
        sizes = _block_sizes(self.blocks, listed, n, compiled)
        return RunRules(
            n, replicates, spacing, domain, compiled.limits, n if k >= domain.size else k, sizes, self.step is not None
        )

    def _require_suited_to_protocols(self) -> None:
        if self.min_spacing is not None or self.replicates is False:
            raise ValueError(
                "min_spacing and replicates=False keep runs apart, and cannot be combined with Samples. To keep one "
                "subject's samples apart, give Samples a min_gap."
            )

    def schedule(self) -> Schedule | None:
        solver = self.solver
        if solver is None:
            return None
        if not isinstance(solver, ICA):
            raise TypeError(f"Exact designs are found by the ICA, so solver must be ICA(...); got {solver!r:.80}.")
        if solver.equal_weights or solver.symmetric_about is not None:
            raise ValueError("equal_weights and symmetric_about are for approximate designs; leave them out of exact.")
        return Schedule(solver, solver.max_iter, solver.patience * (solver.check_every or CHECK_EVERY), solver.polish)


def _number_of_runs(n: int | None, compiled: CompiledProblem) -> int:
    planned = compiled.statement.existing.n or compiled.fixed_sample_size
    if n is None and planned is None:
        raise TypeError("Give the number of runs, as in result.exact(24).")
    n = inputs.integer(planned if n is None else n, "n", 1)
    if n > MAX_RUNS:
        raise ValueError(f"n may be {MAX_RUNS:,} at most; got {n:,}. For more, the approximate design serves as it is.")
    if planned not in (None, n):
        raise ValueError(
            f"This design was found for {planned} runs, and depends on that number. Solve again for n={n}."
        )
    each, least = compiled.runs_per_point, compiled.min_points * compiled.runs_per_point
    if n < least:
        raise ValueError(f"n={n} is too few runs to estimate the model: it needs at least {least}.")
    if n % each:
        fewer = n - n % each
        raise ValueError(
            f"The sizes of the arms need a multiple of {each} subjects; use n={fewer} or n={fewer + each}."
        )
    return n // each


def _most_points(given: Any, own: int | None, n: int, replicates: bool, compiled: CompiledProblem) -> int:
    """Without replicates each run is a point, so the approximate design's own limit cannot be meant."""
    if given is None:
        return min(own or n, n) if replicates else n
    k = inputs.integer(given, "k", 1)
    if k < compiled.min_points:
        raise ValueError(f"k={k} is too few points to estimate the model: it needs at least {compiled.min_points}.")
    if k < n and not replicates:
        raise ValueError(f"{n} runs at k={k} points need replicates. Give replicates=True, or leave k out.")
    return min(k, n)


def _listed_sizes(given: Any) -> tuple[int, ...]:
    if isinstance(given, str) or inputs.is_named(given) or not hasattr(given, "__len__") or not len(given):
        raise TypeError(f"blocks must be their number, or a list of their sizes such as [4, 4, 6]; got {given!r:.80}.")
    return tuple(inputs.integer(size, "The size of a block", 1) for size in given)


def _block_sizes(given: Any, listed: tuple[int, ...] | None, n: int, compiled: CompiledProblem) -> tuple[int, ...]:
    """Empty where the problem's own information holds: without blocks, or for one cluster of the stated size."""
    cluster = compiled.evaluator.model.cluster_size
    if listed is not None:
        sizes = listed
        if sum(sizes) != n:
            raise ValueError(f"The blocks hold {sum(sizes)} runs, but n={n}. Correct one of them, or leave n out.")
    elif given is not None:
        count = inputs.integer(given, "blocks", 1)
        if count > n:
            raise ValueError(f"{n} runs cannot fill {count} blocks. blocks= is their number, or a list of their sizes.")
        sizes = tuple(n // count + (block < n % count) for block in range(count))
    elif cluster is not None:
        sizes = (cluster,) * (n // cluster) + (n % cluster,) * (n % cluster > 0)
    else:
        return ()
    if sizes == (cluster or n,):
        return ()

    free_effects = compiled.in_blocks(sizes).evaluator.model.blocks
    assert free_effects is not None
    lost = free_effects.free_effects if cluster is None else 0
    if n - lost < compiled.min_points:
        raise ValueError(
            f"n={n} is too few runs for {len(sizes)} blocks: their effects take up {lost}, and the model needs at "
            f"least {compiled.min_points} more. Use fewer blocks, or more runs."
        )
    return sizes


def _by_predictor(given: Any, what: str, axes: Any, compiled: CompiledProblem) -> dict[str, float]:
    """Positive numbers by name. One number alone is for the only one of ``axes``."""
    names = compiled.statement.model.predictors
    if not inputs.is_named(given):
        meant = {compiled.axis_names[axis] for axis in axes}
        if len(meant) != 1:
            raise ValueError(f"With several predictors, give {what} by name, as in {{{names[0]!r}: {given}}}.")
        given = {meant.pop(): given}
    stated = inputs.named(given, what, '{"t": 0.5}')
    inputs.require_known(stated, names, what, "predictor")
    return {name: inputs.positive(value, what) for name, value in stated.items()}


def _spacing(given: Any, compiled: CompiledProblem) -> Spacing:
    domain = compiled.domain
    stated = _by_predictor(given, "min_spacing", domain.varying_axes if domain.is_finite else domain.ranges, compiled)
    gaps = np.full(domain.dimension, np.inf)
    for axis, name in enumerate(compiled.statement.model.predictors):
        if name in stated:
            gaps[axis] = stated[name]
        elif not domain.continuous[axis]:  # runs at different levels of another factor are apart anyway
            gaps[axis] = np.diff(domain.knots[axis]).min(initial=np.inf) / 2
    others = [axis for axis, name in enumerate(compiled.statement.model.predictors) if name not in stated]
    if isinstance(domain, Table) and others and len(np.unique(domain.rows[:, others], axis=0)) == domain.size:
        warn_of_ambiguity(
            "min_spacing has no effect: any two candidates differ in a predictor that it does not name, and so count "
            "as apart. Name those predictors too, with the difference in each that keeps two runs apart."
        )
    return Spacing(gaps)


def _raster(given: Any, compiled: CompiledProblem) -> Domain:
    domain, levels = compiled.domain, dict[int, Array]()
    if domain.is_finite:
        raise ValueError("step= is for a predictor with a range, and this space has none. Leave it out.")
    for name, step in _by_predictor(given, "step", domain.ranges, compiled).items():
        axes = [axis for axis in domain.ranges.tolist() if compiled.axis_names[axis] == name]
        if not axes:
            raise ValueError(f"step= is for a predictor with a range, but {name} has none. Leave it out.")
        if (
            isinstance(domain, Protocols)
            and not domain.settings.is_product
            and name != compiled.statement.space._sampled
        ):
            raise ValueError(f"With Samples and constraints, step= is for the times alone. Give {name} Levels instead.")
        levels |= {axis: _multiples(name, domain.lower[axis], domain.upper[axis], step) for axis in axes}
    try:
        return raster.on_raster(domain, levels)
    except EmptyDomain:
        raise ValueError(
            "No setting was found that meets the constraints with these steps. Use smaller ones."
        ) from None


def _multiples(name: str, low: float, high: float, step: float) -> Array:
    if (high - low) / step > raster.MOST_MULTIPLES:
        raise ValueError(f"A step of {step:g} gives {name} over {raster.MOST_MULTIPLES:,} values. Use a larger one.")
    levels = raster.multiples(low, high, step)
    if not levels.size:
        raise ValueError(f"No multiple of {step:g} lies in {name}'s range ({low:g}, {high:g}). Use a smaller step.")
    return levels
