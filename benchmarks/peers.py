"""icaopt beside the R packages ICAOD and OptimalDesign, where they are installed."""

import argparse
import shutil
import statistics
import subprocess
import warnings

import numpy as np

import icaopt
from benchmarks.timing import duration, header, in_new_process, median_seconds, row, timed
from icaopt import Levels, Model
from tests import cases

PREAMBLE = """
suppressMessages(library({package})); pdf(NULL)
seconds <- function(run, times) median(replicate(times, {{
  started <- Sys.time(); invisible(capture.output(found <<- run())); as.numeric(Sys.time() - started, units = "secs")
}}))
"""
ICAOD_SETUP = """
logistic <- list(formula = ~exp(b0 + b1*x)/(1 + exp(b0 + b1*x)), predvars = "x", parvars = c("b0", "b1"),
                 family = "binomial", lx = 0, ux = 6)
emax <- list(formula = ~b1 + (b2 - b1)*x^b4/(x^b4 + b3^b4), predvars = "x", parvars = paste0("b", 1:4),
             lx = 0.001, ux = 1000)
two_pl <- list(formula = ~1/(1 + exp(-b*(x - a))), predvars = "x", parvars = c("a", "b"), family = "binomial",
               lx = -1, ux = 1)
box <- list(lp = c(-6, 0.5), up = c(-2, 2), crt.minimax.control = list(optslist = list(maxeval = 200)))
quiet <- list(rseed = 1, trace = FALSE, plot_cost = FALSE, plot_sens = FALSE)
at_end <- c(quiet, checkfreq = Inf)
until <- function(level, every) c(quiet, checkfreq = every, stop_rule = "equivalence", stoptol = level)
pull <- function(M, b) solve(M, c(1, -log(19)/b^2))
variance <- function(M, b) sum(pull(M, b) * c(1, -log(19)/b^2))
excess <- function(M, single, b) drop(pull(M, b) %*% single %*% pull(M, b)) - variance(M, b)
one <- list(
  crtfunc = function(x, w, a, b, fimfunc) variance(fimfunc(x = x, w = w, a = a, b = b), b),
  sensfunc = function(xi_x, x, w, a, b, fimfunc)
    excess(fimfunc(x = x, w = w, a = a, b = b), fimfunc(x = xi_x, w = 1, a = a, b = b), b))
many <- list(
  crtfunc = function(x, w, a, b, fimfunc) mapply(variance, fimfunc(x = x, w = w, a = a, b = b), b),
  sensfunc = function(xi_x, x, w, a, b, fimfunc)
    mapply(excess, fimfunc(x = x, w = w, a = a, b = b), fimfunc(x = xi_x, w = 1, a = a, b = b), b))
run <- function(f, shared, ...) do.call(f, c(shared, list(...)))
invisible(seconds(function() run(locally, logistic, inipars = c(-4, 1), k = 2, iter = 20, ICA.control = at_end), 2))
"""
SET = "rbind(c(4, 11, 100, 5), c(5, 12, 110, 6), c(6, 13, 120, 7), c(8, 15, 130, 9), c(12, 30, 160, 13))"
# Each with the paper's settings, its control, the ratio to reach, and how often it is timed.
ICAOD_RUNS = {
    "log1": ("locally, logistic, inipars = c(-4, 1.3333), k = 2, iter = 40", "at_end", 20, 7),
    "twoPL1": ("locally, c(two_pl, one), inipars = c(0, 7), k = 2, iter = 100", "at_end", 20, 5),
    "sig2": (f"robust, emax, parset = {SET}, prob = rep(0.2, 5), k = 6, iter = 400", "at_end", 100, 1),
    "log5": ("minimax, c(logistic, box), k = 3, iter = 500", "until(0.99, 50)", 100, 1),
    "log4": ("minimax, c(logistic, box), k = 2, iter = 200", "until(0.99, 50)", 100, 1),
    "twoPL2": (
        "bayes, c(two_pl, many), prior = uniform(c(-0.3, 6), c(0.3, 8)), k = 3, iter = 100, "
        "sens.bayes.control = list(cubature = list(maxEval = 100))",
        "c(at_end, ncount = 60)", 500, 1,
    ),
    "sig1": ("bayes, emax, prior = uniform(c(4, 11, 100, 5), c(8, 15, 130, 9)), k = 5, iter = 400", "at_end", 500, 1),
}  # fmt: skip
OWN_RULE = {"log1": 20, "twoPL1": 20, "sig2": 50}  # iterations between its checks


def installed(package: str) -> bool:
    rscript = shutil.which("Rscript")
    found = rscript and not subprocess.run([rscript, "-e", f"library({package})"], capture_output=True).returncode
    if not found:
        print(f"\nThe R package {package} is not installed, so only icaopt is timed.")
    return bool(found)


def in_r(package: str, code: str) -> list[float]:
    script = PREAMBLE.format(package=package) + code
    done = subprocess.run(["Rscript", "-"], input=script, stdout=subprocess.PIPE, text=True, check=True)
    return [float(word) for word in done.stdout.splitlines()[-1].split()]


def icaod(call: str, control: str, times: int) -> list[float]:
    """Its seconds and its value."""
    timing = f"seconds(function() run({call}, ICA.control = {control}), {times})"
    return in_r(
        "ICAOD",
        f'{ICAOD_SETUP}\ntaken <- {timing}\ncat("\\n", taken, found$evol[[length(found$evol)]]$min_cost, "\\n")',
    )


def first_time(name: str) -> None:
    """Print the seconds for a formula that this process, though warm, has not seen."""
    warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
    icaopt.minimax(Model("a*expit(b - x)", "x"), {"x": (0, 1)}, {"a": 1, "b": (0, 1)}, progress=False)
    print(timed(lambda: cases.problem(name).solve(k=cases.CASES[name].get("k"), rng=0, progress=False))[0])


def against_icaod(names: list[str], with_peer: bool) -> None:
    header("Run", "ICAOD", "icaopt", "Ratio", "Target", "Values", "icaopt, new formula", "ICAOD, own rule at 0.9999")
    ratios = []
    for name in names:
        call, control, target, times = ICAOD_RUNS[name]
        k = cases.CASES[name].get("k")
        ours, result = median_seconds(
            lambda seed, name=name, k=k: cases.problem(name).solve(k=k, rng=seed, progress=False), 15
        )
        fresh = in_new_process(f"from benchmarks.peers import first_time; first_time({name!r})")[0]
        cells = ["", duration(ours), "", f"{target}×", f"{result.value:.7g}", duration(fresh), ""]
        if with_peer:
            theirs, value = icaod(call, control, times)
            ratios.append(theirs / ours)
            cells[0], cells[2], cells[4] = duration(theirs), f"{ratios[-1]:.0f}×", f"{value:.7g}, {result.value:.7g}"
            if name in OWN_RULE:
                cells[6] = duration(icaod(call, f"until(0.9999, {OWN_RULE[name]})", times)[0])
        row([name, *cells])
    if ratios:
        print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.0f}×")


def grid_problems() -> dict[str, tuple]:
    """For each: the formula, its options, the parameters, the levels, and R code for the regressor matrix."""
    logit = {"family": "binomial", "link": "logit"}
    weighted = "mu <- plogis(drop(X %*% beta)); X * sqrt(mu * (1 - mu))"
    five = " + ".join(["b0", *(f"b{i}*x{i}" for i in range(1, 6))])
    return {
        "log1 on 1,001 points": (
            "b0 + b1*x1", logit, [-4, 1.3333], [np.linspace(0, 6, 1001)],
            f"X <- cbind(1, seq(0, 6, length.out = 1001)); beta <- c(-4, 1.3333); {weighted}",
        ),
        "Quadratic on 201²": (
            "b0 + b1*x1 + b2*x2 + b3*x1*x2 + b4*x1**2 + b5*x2**2", {}, [1] * 6, [np.linspace(-1, 1, 201)] * 2,
            "s <- seq(-1, 1, length.out = 201); u <- rep(s, 201); "
            "v <- rep(s, each = 201); cbind(1, u, v, u*v, u^2, v^2)",
        ),
        "Logistic on 11⁵": (
            five, logit, [1, -2, 1, 0.5, 1.5, -1], [np.linspace(-1, 1, 11)] * 5,
            "X <- cbind(1, as.matrix(expand.grid(rep(list(seq(-1, 1, length.out = 11)), 5)))); "
            f"beta <- c(1, -2, 1, 0.5, 1.5, -1); {weighted}",
        ),
    }  # fmt: skip


def against_rex(with_peer: bool) -> None:
    header("Problem", "od_REX", "icaopt", "Ratio", "Target", "Values")
    for name, (formula, options, theta, levels, matrix) in grid_problems().items():

        def solve(seed: int, formula=formula, options=options, theta=theta, levels=levels) -> icaopt.Result:
            space = {f"x{i + 1}": Levels(values) for i, values in enumerate(levels)}
            guess = {f"b{i}": value for i, value in enumerate(theta)}
            return icaopt.locally(Model(formula, list(space), **options), space, guess, rng=seed, progress=False)

        ours, result = median_seconds(solve, 15)
        cells = ["", duration(ours), "", "2×", f"{result.value:.7g}"]
        if with_peer:
            theirs, value = in_r(
                "OptimalDesign",
                f"rex <- function() od_REX(local({{{matrix}}}), eff = 0.9999, echo = FALSE, track = FALSE)\n"
                "set.seed(1); invisible(seconds(rex, 2)); taken <- seconds(rex, 15)\n"
                'cat("\\n", taken, -log(det(found$M.best)), "\\n")',
            )
            cells[0], cells[2], cells[4] = duration(theirs), f"{theirs / ours:.1f}×", f"{value:.7g}, {result.value:.7g}"
        row([name, *cells])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", help=f"any of rex, {', '.join(ICAOD_RUNS)}; all by default")
    parser.add_argument("--alone", action="store_true", help="time only icaopt")
    options = parser.parse_args()
    runs = options.runs or ["rex", *ICAOD_RUNS]
    warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
    if "rex" in runs:
        against_rex(not options.alone and installed("OptimalDesign"))
    if names := [name for name in runs if name != "rex"]:
        against_icaod(names, not options.alone and installed("ICAOD"))


if __name__ == "__main__":
    main()
