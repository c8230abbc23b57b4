"""Where the time goes in the seven problems of ICAOD's paper. A stage does not count the stages that it calls."""

import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest import mock

import icaopt
from benchmarks.peers import ICAOD_RUNS
from benchmarks.timing import header, row
from icaopt.compiling.compiled import CompiledProblem
from icaopt.polish.iterate import Iterate
from icaopt.polish.refiner import LocalRefiner
from icaopt.proofs.prover import IntervalProver
from icaopt.solvers.exact import as_a_start
from icaopt.solvers.population import Population
from icaopt.uncertainty.cubature_refiner import CubatureRefiner
from icaopt.uncertainty.worst_case_refiner import WorstCaseRefiner
from tests import cases

SEEDS = 15
STAGES: dict[str, list[tuple[Any, str]]] = {
    "Set-up": [(cases, "problem"), (CompiledProblem, "__init__")],
    "ICA": [(Population, "__init__"), (Population, "advance")],
    "Polish": [(LocalRefiner, "polish")],
    "Exact start": [(as_a_start, "on_points")],
    "Nodes": [(CubatureRefiner, "refine"), (CubatureRefiner, "estimate"), (WorstCaseRefiner, "refine")],
    "Bound": [(LocalRefiner, "_add_points"), (Iterate, "certified")],
    "Proof": [(IntervalProver, "proved")],
    "Rest": [(icaopt.Problem, "solve")],
}


def stage_seconds(name: str) -> Counter[str]:
    seconds, in_callees = Counter[str](), [0.0]

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any, **options: Any) -> Any:
            in_callees.append(0.0)
            started = time.perf_counter()
            result = function(*arguments, **options)
            taken = time.perf_counter() - started
            seconds[stage] += taken - in_callees.pop()
            in_callees[-1] += taken
            return result

        return wrapper

    with ExitStack() as stack:
        for stage, places in STAGES.items():
            for owner, method in places:
                stack.enter_context(mock.patch.object(owner, method, timed(stage, getattr(owner, method))))
        for seed in range(SEEDS + 1):
            if seed == 1:  # the first was to warm up
                seconds.clear()
            cases.problem(name).solve(k=cases.CASES[name].get("k"), rng=seed, progress=False)
    return seconds


def main() -> None:
    warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
    header("Run", *STAGES, "All")
    for name in ICAOD_RUNS:
        seconds = stage_seconds(name)
        row([name, *(f"{1000 * own / SEEDS:.1f}" for own in (*(seconds[stage] for stage in STAGES), seconds.total()))])


if __name__ == "__main__":
    main()
