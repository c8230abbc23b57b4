"""Times standardized maximin and Bayesian G problems, whose criteria hold a search of their own at every node."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import icaopt
from icaopt import Minimax, Model, Problem
from tests.generated import generate

SEEDS = range(12)  # of each kind of generated problem
# The slowest of those kinds among the 500 problems of `benchmarks.generated`.
SLOW_STANDARDIZED_E = (24, 95, 183, 209, 241)
SLOW_BAYESIAN_G = (111, 207, 256, 399, 499)


def ic50() -> Problem:
    model = Model("bottom + (top - bottom)/(1 + 10^(hill*(x - logIC50)))", "x")
    box = {"bottom": 0, "top": 100, "logIC50": (-10, -6), "hill": (0.7, 2)}
    return Problem(model, {"x": (-11, -5)}, Minimax(box, standardized=True))


def damped_cosine() -> Problem:
    box = {"A": 1, "k": (0.1, 0.3), "w": (1, 3), "ph": (0, 3.14)}
    return Problem(Model("A*exp(-k*x)*cos(w*x + ph)", "x"), {"x": (0, 10)}, Minimax(box, standardized=True))


def generated(seed: int, **choices: tuple[str, ...]) -> Problem:
    return generate(seed, **choices).problem()


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "IC50 in four decades": ic50,
    "Damped cosine": damped_cosine,
    **{f"Standardized E, {seed}": partial(generated, seed, kinds=("standardized",), names=("E",)) for seed in SEEDS},
    **{f"Standardized E, default {seed}": partial(generated, seed) for seed in SLOW_STANDARDIZED_E},
    **{f"Bayesian G, {seed}": partial(generated, seed, kinds=("bayes",), names=("G",)) for seed in SEEDS},
    **{f"Bayesian G, default {seed}": partial(generated, seed) for seed in SLOW_BAYESIAN_G},
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the names of the problems to run")
    parser.add_argument("--max-time", type=float, default=120, help="seconds for each")
    options = parser.parse_args()
    warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
    for criterion in "DG":  # so that no problem pays for loading the kernels
        box = Minimax({"a": 1, "b": (1, 2)}, standardized=True)
        Problem(Model("a*x/(b + x)", "x"), {"x": (0, 9)}, box, criterion).solve(rng=1, progress=False)

    print("| Problem | CPU seconds | Points | Value | Bound |\n|---|---|---|---|---|")
    all_certified = True
    for name, problem in PROBLEMS.items():
        if options.only not in name:
            continue
        started = time.process_time()
        result = problem().solve(rng=1, progress=False, max_time=options.max_time)
        seconds, points = time.process_time() - started, len(result.design.weights)
        print(f"| {name} | {seconds:.2f} | {points} | {result.value:.6g} | {result.elb:.7f} |", flush=True)
        all_certified &= result.converged
    return int(not all_certified)


if __name__ == "__main__":
    sys.exit(main())
