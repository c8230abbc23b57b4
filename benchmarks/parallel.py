"""The speed-up from ``workers=`` on a costly model."""

import importlib.util
import math
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

from benchmarks.timing import duration, header, row, timed
from icaopt import Model, Problem, Result, Robust

ROUNDS = 3


def simulator(t: float, k: float, c0: float) -> float:
    """Saturable elimination by 500 Euler steps, in plain Python."""
    level = c0
    for _ in range(500):
        level -= t / 500 * k * math.tanh(level)
    return level


def solve(workers: Any) -> tuple[float, Result]:
    """The time of a search. The problem is new each time, since one keeps the values that it has scanned."""
    problem = Problem(Model(simulator, "t"), {"t": (0, 10)}, Robust({"k": [0.5, 1], "c0": [2, 3]}))
    return timed(lambda: problem.solve(rng=0, workers=workers, progress=False))


def main() -> None:
    cores = os.cpu_count() or 1
    with ExitStack() as stack:
        choices: dict[str, Any] = {"1": 1, str(cores): cores}
        choices["a running `ProcessPoolExecutor`"] = stack.enter_context(ProcessPoolExecutor(cores))
        if importlib.util.find_spec("distributed") is None:
            print("Dask is not installed, so it is left out.")
        else:
            from distributed import Client

            client = Client(n_workers=cores, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
            choices["a Dask `LocalCluster`"] = stack.enter_context(client).get_executor()
        rounds = [[solve(workers) for workers in choices.values()] for _ in range(ROUNDS)]
    header("`workers=`", "Time", "Speed-up", "Same design")
    serial, design = min(runs[0][0] for runs in rounds), rounds[0][0][1].design
    for label, runs in zip(choices, zip(*rounds, strict=True), strict=True):
        best = min(seconds for seconds, _ in runs)
        row([label, duration(best), f"{serial / best:.2f}×", all(result.design == design for _, result in runs)])


if __name__ == "__main__":
    main()
