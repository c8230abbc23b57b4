"""Categories, censored lives and beta responses: icaopt beside the R package ForLion, where that is installed.

Both are timed in CPU seconds, as the median over seeds, after one run to warm up. icaopt's time includes building the
model and bounding the efficiency. ForLion has its default settings, and takes only categories with linear predictors.
An efficiency is against the best known design. It is the median over the seeds, with the least in brackets.
"""

import argparse
import statistics
import time

import numpy as np

from benchmarks.peers import in_r, installed
from benchmarks.timing import duration, header, row
from icaopt import Design
from tests import response_cases
from tests.response_cases import CASES

SEEDS = 5

# ForLion's model matrix at the setting x: a row for each linear predictor, and a column for each entry of theta.
MATRICES = {
    "flies-continuation": "rbind(c(1, x, x^2, 0, 0), c(0, 0, 0, 1, x))",
    "cumulative-odds": "cbind(diag(3), -x)",
    "baseline-category": "rbind(c(1, x, 0, 0), c(0, 0, 1, x))",
    "adjacent-category": "cbind(diag(3), x)",
    "surface-defects": "cbind(diag(4), outer(rep(-1, 4), x[c(6, 1:5)]))",
}


def _vector(values) -> str:
    return f"c({', '.join(map(str, values))})"


def forlion(name: str, seed: int) -> tuple[float, float]:
    """Its seconds and its efficiency."""
    case = CASES[name]
    factors = [
        (own, 0) if isinstance(own, list) else (own["levels"], len(own["levels"])) for own in case["space"].values()
    ]
    seconds, *numbers = in_r(
        "ForLion",
        f"""
        matrix_at <- function(x) rbind({MATRICES[name]}, 0)
        search <- function() invisible(capture.output(found <<- ForLion_MLM_Optimal(
          J = {len(case["model"]["formula"]) + 1}, link = "{case["model"]["family"]}",
          n.factor = {_vector(count for _, count in factors)},
          factor.level = list({", ".join(_vector(levels) for levels, _ in factors)}),
          hfunc = matrix_at, h.prime = NULL, bvec = {_vector(case["theta"].values())})))
        set.seed({seed}); search(); set.seed({seed}); taken <- system.time(search())
        cat("\\n", sum(taken[1:2]), format(t(cbind(found$p, found$x.factor)), digits = 15), "\\n")
        """,
    )
    table = np.reshape(numbers, (-1, 1 + len(factors)))
    table = table[table[:, 0] > 0]
    design = Design(table[:, 1:], table[:, 0] / table[:, 0].sum(), names=list(case["space"]))
    return seconds, response_cases.efficiency(name, response_cases.problem(name).value(design))


def ours(name: str, seed: int) -> tuple[float, float, float]:
    """Its seconds, its efficiency and its bound."""
    started = time.process_time()
    result = response_cases.problem(name).solve(rng=seed, progress=False)
    return time.process_time() - started, response_cases.efficiency(name, result.value), result.elb


def _efficiencies(values) -> str:
    return f"{statistics.median(values):.6f} ({min(values):.6f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--alone", action="store_true", help="time only icaopt")
    options = parser.parse_args()
    with_peer = not options.alone and installed("ForLion")
    header("Problem", "icaopt", "Efficiency", "Least bound", "ForLion", "Its efficiency", "Ratio")
    for name in options.cases or CASES:
        ours(name, SEEDS)
        seconds, efficiencies, bounds = zip(*(ours(name, seed) for seed in range(SEEDS)), strict=True)
        cells = [
            name,
            duration(statistics.median(seconds)),
            _efficiencies(efficiencies),
            f"{min(bounds):.6f}",
            "",
            "",
            "",
        ]
        if with_peer and name in MATRICES:
            their_seconds, theirs = zip(*(forlion(name, seed) for seed in range(SEEDS)), strict=True)
            ratio = statistics.median(their_seconds) / statistics.median(seconds)
            cells[4:] = duration(statistics.median(their_seconds)), _efficiencies(theirs), f"{ratio:.1f}×"
        row(cells)


if __name__ == "__main__":
    main()
