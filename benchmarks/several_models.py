"""Several models and discrimination: icaopt beside the R packages DoseFinding and rodd, where those are installed.

All are timed in CPU seconds, after one run to warm up; icaopt's time is the median over seeds, and includes building
the models and bounding the efficiency. The peers have their default settings. DoseFinding takes fixed doses,
so on a range it gets a grid of 31. rodd starts from 7 equally spaced points, fits each rival from a guess of its
parameters, and knows no box. An efficiency is against the best known design, as icaopt scores it.
"""

import argparse
import re
import statistics
import time
import warnings

import numpy as np

from benchmarks.peers import in_r, installed
from benchmarks.timing import duration, header, row
from icaopt import Design
from tests import model_cases
from tests.model_cases import CASES

SEEDS = 5
PEER_SECONDS = 30  # after which rodd is given up

FIVE_SHAPES = """Mods(linear = NULL, emax = 25, exponential = 85, linlog = NULL, logistic = c(50, 10.8811),
                      doses = doses, addArgs = list(off = 1), placEff = 0, maxEff = 0.4)"""
# The criterion and the doses.
DOSE_FINDING = {
    "mcpmod-D": ("Dopt", "c(0, 10, 25, 50, 100, 150)"),
    "mcpmod-TD": ("TD", "c(0, 10, 25, 50, 100, 150)"),
    "mcpmod-D-TD": ("Dopt&TD", "c(0, 10, 25, 50, 100, 150)"),
    "mcpmod-D-range": ("Dopt", "seq(0, 150, 5)"),
}
# The guess for each model that is only a rival; any other parameter starts at 1.
RODD_GUESSES = {
    "dose-response-T": {"degree1": [60, 0.56]},
    "dose-response-bayes-T": {"degree1": [60, 0.56]},
    "growth-bayes-T": {"exponential": [2, 1, 1]},
}


def _vector(values) -> str:
    return f"c({', '.join(map(str, values))})"


def _timed(package: str, set_up: str, call: str, design: str) -> tuple[float, Design | None]:
    seconds, *numbers = in_r(
        package,
        f"""{set_up}
        search <- function() {{
          setTimeLimit(cpu = {PEER_SECONDS}); on.exit(setTimeLimit())
          invisible(capture.output(found <<- tryCatch(suppressWarnings({call}), error = function(e) NULL)))
        }}
        taken <- sum(system.time(search())[1:2])
        if (taken < 1) taken <- median(replicate(5, sum(system.time(search())[1:2])))
        cat("\\n", taken, if (!is.null(found)) format(t({design}), digits = 15), "\\n")
        """,
    )
    table = np.reshape(numbers, (-1, 2))
    table = table[table[:, 1] > 0]
    return seconds, Design(table[:, 0], table[:, 1] / table[:, 1].sum()) if len(table) else None


def dose_finding(name: str) -> tuple[float, Design | None]:
    criterion, doses = DOSE_FINDING[name]
    call = f'optDesign({FIVE_SHAPES}, rep(0.2, 5), Delta = 0.2, designCrit = "{criterion}")'
    return _timed("DoseFinding", f"doses <- {doses}", call, "cbind(doses, found$design)")


def rodd(name: str) -> tuple[float, Design | None]:
    """Its table of comparisons has a row for each true parameter vector, and a column for each rival."""
    case, functions, values, entries = CASES[name], [], [], []

    def add(model: str, theta: dict[str, float]) -> int:
        formula = case["models"][model]["formula"].replace("expit", "plogis")
        for place, parameter in enumerate(theta, 1):
            formula = re.sub(rf"\b{parameter}\b", f"th[{place}]", formula)
        functions.append(f"function(x, th) {formula}")
        values.append(_vector(theta.values()))
        return len(values)

    pairs, places = case["aims"][0]["pairs"], {}
    for pair in pairs:
        for number in range(len(pair["weights"])):
            if (pair["true"], number) not in places:
                places[pair["true"], number] = add(pair["true"], {k: own[number] for k, own in pair["theta"].items()})
    for pair in pairs:
        if (pair["rival"], 0) not in places:
            guess = RODD_GUESSES.get(name, {}).get(pair["rival"], [1] * len(pair["box"]))
            places[pair["rival"], 0] = add(pair["rival"], dict(zip(pair["box"], guess, strict=True)))
        for number, weight in enumerate(pair["weights"]):
            entries.append(f"p[{places[pair['true'], number]}, {places[pair['rival'], 0]}] <- {weight}")
    set_up = [
        f"eta <- list({', '.join(functions)})".replace("), f", "),\nf"),
        f"fixed <- list({', '.join(values)})".replace("), c", "),\nc"),
        "p <- matrix(0, length(eta), length(eta))",
        *entries,
    ]
    low, high = case["space"]["x"]
    call = f"tpopt(x = seq({low}, {high}, length.out = 7), eta = eta, theta.fix = fixed, p = p)"
    return _timed("rodd", "\n".join(set_up), call, "cbind(found$x, found$w)")


def peer_of(name: str):
    case = CASES[name]
    if name in DOSE_FINDING:
        return "DoseFinding", dose_finding
    is_a_sum_of_t = case["combine"] == "single" and case["aims"][0]["criterion"] == "T"
    return ("rodd", rodd) if is_a_sum_of_t else ("", None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--alone", action="store_true", help="time only icaopt")
    options = parser.parse_args()
    warnings.simplefilter("error")
    peers = [] if options.alone else [package for package in ("DoseFinding", "rodd") if installed(package)]
    header("Problem", "icaopt", "Least efficiency", "Least bound", "Peer", "Its time", "Its efficiency", "Ratio")
    for name in options.cases or CASES:
        runs = []
        for seed in range(SEEDS + 1):
            started = time.process_time()
            result = model_cases.solve(name, rng=seed, progress=False)
            runs.append((time.process_time() - started, model_cases.efficiency(name, result.value), result.elb))
        seconds, efficiencies, bounds = zip(*runs[1:], strict=True)
        cells = [name, duration(statistics.median(seconds)), f"{min(efficiencies):.6f}", f"{min(bounds):.6f}"]
        package, run = peer_of(name)
        if package not in peers:
            row([*cells, "", "", "", ""])
            continue
        their_seconds, design = run(name)
        theirs = (
            "fails" if design is None else f"{result.problem.efficiency(design, model_cases.best_design(name)):.6f}"
        )
        ratio = "" if design is None else f"{their_seconds / statistics.median(seconds):.2g}×"
        row([*cells, package, duration(their_seconds), theirs, ratio])


if __name__ == "__main__":
    main()
