"""icaopt.minimize beside scipy's differential evolution and mealpy's ICA, at equal numbers of evaluations.

No method polishes. Each gets the function one point at a time, and is cut off when its budget is spent.
"""

import argparse
import contextlib
import importlib.util
import statistics
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution, rosen

import icaopt
from benchmarks.timing import duration, header, row, timed

# Each has its minimum 0 at the origin, with the half-width of its usual box.
FUNCTIONS: dict[str, tuple[Callable[[np.ndarray], float], float]] = {
    "sphere": (lambda x: x @ x, 5.12),
    "Rosenbrock": (lambda x: rosen(x + 1), 5),
    "Rastrigin": (lambda x: x @ x + 10 * np.sum(1 - np.cos(2 * np.pi * x)), 5.12),
    "Ackley": (
        lambda x: 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(x @ x / len(x))) - np.exp(np.cos(2 * np.pi * x).mean()),
        32,
    ),
    "Griewank": (lambda x: 1 + x @ x / 4000 - np.prod(np.cos(x / np.sqrt(np.arange(1, len(x) + 1)))), 600),
    "Schwefel 1.2": (lambda x: np.sum(np.cumsum(x) ** 2), 100),
}


class Spent(Exception):
    pass


def ours(function: Callable, bounds: list, seed: int) -> None:
    icaopt.minimize(function, bounds, rng=seed, max_iter=10**6, patience=10**6, polish=False)


def evolution(function: Callable, bounds: list, seed: int) -> None:
    differential_evolution(function, bounds, rng=seed, maxiter=10**6, tol=0, polish=False)


def mealpy(function: Callable, bounds: list, seed: int) -> None:
    from mealpy import ICA, FloatVar

    lower, upper = zip(*bounds, strict=True)
    problem = {"obj_func": function, "bounds": FloatVar(lb=lower, ub=upper), "minmax": "min", "log_to": None}
    for restart in range(1000):  # it can fail once an empire has collapsed; it then gets the rest of its budget anew
        with contextlib.suppress(IndexError, ValueError), warnings.catch_warnings(action="ignore"):
            ICA.OriginalICA(epoch=10_000, pop_size=50).solve(problem, seed=1000 * seed + restart)


def attempt(method: Callable, name: str, size: int, seed: int, budget: int) -> tuple[float, float]:
    """The lowest value seen, and the seconds taken."""
    function, reach = FUNCTIONS[name]
    shift, seen = np.random.default_rng(seed).uniform(-0.6, 0.6, size) * reach, []

    def counted(x: np.ndarray) -> float:
        if len(seen) == budget:
            raise Spent
        seen.append(function(x - shift))
        return seen[-1]

    def run() -> None:
        with contextlib.suppress(Spent):
            method(counted, [(-reach, reach)] * size, seed)

    seconds = timed(run)[0]
    return max(min(seen), 0), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budget", type=int, default=1000, help="evaluations for each dimension")
    options = parser.parse_args()
    methods = {"icaopt": ours, "differential evolution": evolution, "mealpy": mealpy}
    if importlib.util.find_spec("mealpy") is None:
        print("mealpy is not installed, so it is left out.")
        del methods["mealpy"]
    header("Function", "Dimensions", *methods)
    for name in FUNCTIONS:
        for size in (2, 10, 30):
            cells = []
            for method in methods.values():
                runs = [attempt(method, name, size, seed, options.budget * size) for seed in range(options.seeds)]
                error, seconds = map(statistics.median, zip(*runs, strict=True))
                cells.append(f"{error:.1e}, {duration(seconds)}")
            row([name, size, *cells])


if __name__ == "__main__":
    main()
