"""The speed-up from ``workers=`` on a costly model."""

import math
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import icaopt
from benchmarks import scale
from benchmarks.timing import duration, header, row, timed
from icaopt import Model, Problem, Robust


def simulator(t: float, k: float, c0: float) -> float:
    """Saturable elimination by 1500 Euler steps, in plain Python."""
    level = c0
    for _ in range(1500):
        level -= t / 1500 * k * math.tanh(level)
    return level


def main() -> None:
    warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
    cores = os.cpu_count() or 1
    costly = Problem(Model(simulator, "t"), {"t": (0, 10)}, Robust({"k": [0.5, 1], "c0": [2, 3]}))
    header("Problem", "Workers", "Serial", "Parallel", "Speed-up", "Same design")
    with ProcessPoolExecutor(cores) as pool:
        for name, problem, label, workers in [
            ("A simulator in plain Python", costly, f"`workers={cores}`", cores),
            ("The same", costly, "a running `ProcessPoolExecutor`", pool),
        ]:
            scale.predictors(2).solve(progress=False)
            (serial, one), (parallel, many) = (
                timed(lambda w=w, p=problem: p.solve(rng=0, workers=w, progress=False)) for w in (1, workers)
            )
            row(
                [
                    name,
                    label,
                    duration(serial),
                    duration(parallel),
                    f"{serial / parallel:.2f}×",
                    one.design == many.design,
                ]
            )


if __name__ == "__main__":
    main()
