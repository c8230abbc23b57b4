"""What the benchmarks share."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def median_seconds(function: Callable[[int], Any], seeds: int) -> tuple[float, Any]:
    """The median time over seeds, after one run to warm up; and the last result."""
    function(seeds)
    runs = [timed(lambda seed=seed: function(seed)) for seed in range(seeds)]
    return statistics.median(seconds for seconds, _ in runs), runs[-1][1]


def in_new_process(code: str, environment: dict[str, str] | None = None) -> list[float]:
    """The numbers that a piece of code prints."""
    done = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True, env=environment, check=True)
    return [float(word) for word in done.stdout.split()]


def header(*titles: str) -> None:
    print()
    row(titles)
    row(["---"] * len(titles))


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
