"""Solves random problems with default settings, and audits every certificate against a plain implementation."""

import argparse
import sys
import time
import warnings

import numpy as np

import icaopt
from tests.generated import audit, generate


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
    parser.add_argument("--max-time", type=float, default=120, help="seconds for each")
    options = parser.parse_args()
    warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
    certified, false, seconds = 0, 0, []
    for seed in range(options.first, options.first + options.count):
        case, started = generate(seed), time.perf_counter()
        label = f"{seed}: {case.kind} {case.criterion}, {case.family} {case.formula}"
        try:
            result = case.problem().solve(rng=seed, progress=False, max_time=options.max_time)
            seconds.append(time.perf_counter() - started)
            faults = audit(case, result, np.random.default_rng(seed))
        except Exception as error:  # any error counts against the library, and the run goes on
            print(f"{label}: {error!r}", flush=True)
            continue
        certified, false = certified + result.converged, false + bool(faults)
        if faults or not result.converged or seconds[-1] > 10:
            print(f"{label}: {seconds[-1]:.0f} s, bound {result.elb:.6f}", *faults, sep="\n    FALSE: ", flush=True)
    median, most = np.quantile(seconds, [0.5, 0.95])
    print(f"{certified} of {options.count} certified at 0.9999; {false} false certificates")
    print(f"seconds: median {median:.2f}, 95% within {most:.1f}, longest {max(seconds):.0f}")
    return int(false > 0 or certified < 0.99 * options.count)


if __name__ == "__main__":
    sys.exit(main())
