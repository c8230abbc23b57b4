"""Generated differential equations against their closed forms; see tests/systems.py.

python -m benchmarks.systems [FIRST SEED] [COUNT]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.timing import timed
from tests import systems

MAX_TIME = 600
SLOW = 5


def attempt(seed: int) -> tuple[float, tuple[str, str]]:
    return timed(lambda: systems.verdict(seed, MAX_TIME))


def main(first: int = 0, count: int = 300) -> None:
    seeds, tally = range(first, first + count), Counter()
    with ProcessPoolExecutor(2) as pool:
        for seed, (seconds, (verdict, particulars)) in zip(seeds, pool.map(attempt, seeds), strict=True):
            tally[verdict] += 1
            if verdict != "certified" or seconds > SLOW:
                print(f"{seed}: {verdict} in {seconds:.1f} s: {particulars}", flush=True)
    print(dict(tally))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
