"""The time to import icaopt, and to solve the quickstart in a new process."""

import os
import statistics
import tempfile

from benchmarks.timing import duration, header, in_new_process, row

CODE = """
import time
started = time.perf_counter()
import icaopt
imported = time.perf_counter()
model = icaopt.Model("exp(b0 + b1*x) / (1 + exp(b0 + b1*x))", predictors="x", family="binomial")
icaopt.locally(model, {"x": (0, 6)}, theta={"b0": -4, "b1": 1.3333}, rng=1, progress=False)
print(imported - started, time.perf_counter() - started)
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        first = in_new_process(CODE, environment)[1]
        imports, solves = zip(*(in_new_process(CODE, environment) for _ in range(7)), strict=True)
    header("Step", "Time", "Target")
    row(["`import icaopt`", duration(statistics.median(imports)), "0.5 s"])
    row(["Import and solve the quickstart", duration(statistics.median(solves)), "2 s"])
    row(["The same, the first time ever", duration(first), "15 s"])


if __name__ == "__main__":
    main()
