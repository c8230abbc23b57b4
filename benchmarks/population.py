"""Population designs: icaopt beside the R package PopED, where that is installed.

Both are timed in CPU seconds. icaopt's time is the median over seeds, after one run to warm up, and includes building
the model and bounding the efficiency. PopED's is that of one search, by the methods that its own examples use; its
differential equations are compiled, which takes deSolve and a C compiler. All its searches take about seven minutes.

Both designs are scored by the plain calculation of the tests. With four groups, PopED keeps them equal in size, while
icaopt chooses their sizes too.
"""

import argparse
import statistics
import time

import numpy as np

import icaopt
from benchmarks.peers import in_r, installed
from benchmarks.timing import duration, header, row
from tests.population_cases import FREE_GROUPS, SEARCHES, Search

SEEDS = 3

POPED_MODELS = """
# PopED's structural model, from a function of the times, a subject's values and the number of each sample's response.
structural <- function(curve) function(model_switch, xt, parameters, poped.db)
  list(y = curve(xt, as.list(parameters), model_switch), poped.db = poped.db)
oral <- function(x, a, bpop, b, bocc)
  c(CL = bpop[1] * exp(b[1]), V = bpop[2] * exp(b[2]), ka = bpop[3] * exp(b[3]), dose = a[1])

one_dose <- function(t, p, ...) {
  ke <- p$CL / p$V
  p$dose * p$ka / (p$V * (p$ka - ke)) * (exp(-ke * t) - exp(-p$ka * t))
}
daily_doses <- function(t, p, ...) {
  ke <- p$CL / p$V
  since <- t %% 24
  accumulated <- function(k) (exp(-k * since) - exp(-k * (t + 24))) / (1 - exp(-24 * k))
  0.9 * p$dose * p$ka / (p$V * (p$ka - ke)) * (accumulated(ke) - accumulated(p$ka))
}

# The same two curves from compiled rates. Later doses are events.
by_equations <- function(daily) {
  file <- file.path(tempdir(), "oral.c")
  cat("static double constants[2]; /* ka, ke */
       void receive(void (*copy)(int *, double *)) { int count = 2; copy(&count, constants); }
       void rates(int *count, double *t, double *amount, double *rate, double *extra, int *sizes) {
         double absorbed = constants[0] * amount[0];
         rate[0] = -absorbed;
         rate[1] = absorbed - constants[1] * amount[1];
       }", file = file)
  stopifnot(tools::Rcmd(c("SHLIB", shQuote(file)), stdout = FALSE, input = "") == 0)
  dyn.load(sub("[.]c$", .Platform$dynlib.ext, file))
  function(t, p, ...) {
    given <- if (daily) seq(0, max(t), 24) else 0
    events <- if (daily) list(data = data.frame(var = "gut", time = given, value = 0.9 * p$dose, method = "add"))
    stops <- sort(union(given, t))
    amounts <- deSolve::lsoda(c(gut = if (daily) 0 else p$dose, central = 0), stops, "rates", c(p$ka, p$CL / p$V),
                              dllname = "oral", initfunc = "receive", events = events)
    matrix(amounts[match(t, stops), "central"] / p$V)
  }
}

guess <- c(CL = 0.15, V = 8, ka = 1)
log_normal <- cbind(kind = 4, mean = guess, variance = (guess / 10)^2)
warfarin <- function(start = c(0.5, 1, 2, 6, 24, 36, 72, 120), curve = one_dose, fixed = guess, ...) {
  groups <- if (is.list(start)) length(start) else 1
  create.poped.database(
    ff_fun = structural(curve), fg_fun = oral, fError_fun = feps.add.prop,
    bpop = fixed, d = c(0.07, 0.02, 0.6), sigma = c(0.01, 0.25),
    m = groups, groupsize = 32 / groups, xt = start, minxt = 0, maxxt = 120, a = 70, mina = 0, maxa = 100, ...)
}

hours <- list(c(0:10, 240:248))
multidose <- function(curve = daily_doses, ...) create.poped.database(
  ff_fun = structural(curve), fg_fun = oral, fError_fun = feps.add.prop,
  bpop = c(3.75, 72.8, 0.25), d = c(0.0625, 0.09, 0.09), sigma = c(0.04, 5e-6), notfixed_sigma = c(1, 0),
  m = 2, groupsize = 20, a = list(20, 40), mina = 0, maxa = 200, bUseGrouped_xt = TRUE,
  xt = c(1, 2, 8, 240, 245), minxt = rep(c(0, 240), 3:2), maxxt = rep(c(10, 248), 3:2), ...)

bolus_and_effect <- function(t, p, response) {
  C <- p$dose / p$V * exp(-p$CL / p$V * t)
  ifelse(response == 1, C, p$E0 + p$Emax * C / (p$EC50 + C))
}
pkpd <- function() create.poped.database(
  ff_fun = structural(bolus_and_effect),
  fg_fun = function(x, a, bpop, b, bocc) c(
    CL = bpop[1] * exp(b[1]), V = bpop[2] * exp(b[2]), E0 = bpop[3] * exp(b[3]), EC50 = bpop[4] * exp(b[4]),
    Emax = bpop[5], dose = a[1]),
  fError_fun = function(model_switch, xt, parameters, epsi, poped.db) {
    mu <- bolus_and_effect(xt, as.list(parameters), model_switch)
    list(y = ifelse(model_switch == 1, mu * (1 + epsi[, 1]), mu + epsi[, 2]), poped.db = poped.db)
  },
  bpop = c(0.5, 0.2, 1, 1, 1), d = c(0.09, 0.09, 0.04, 0.09), sigma = c(0.15, 0.015),
  m = 3, groupsize = 20, a = list(0, 1, 2), mina = 0, maxa = 10, bUseGrouped_xt = TRUE, ourzero = 0,
  xt = c(0.33, 0.66, 0.9, 5, 0.1, 1, 2, 5), model_switch = rep(1:2, each = 4), minxt = 0, maxxt = 5)
"""
POPED_SEARCH = """
problem <- {problem}
set.seed(1)
clock <- system.time(capture.output(found <- suppressMessages(poped_optim(problem, {arguments}))))
design <- found$poped.db$design
cat("\\n", clock[["user.self"]] + clock[["sys.self"]], nrow(design$xt),
    format(t(cbind(design$xt, design$a)), digits = 15), "\\n")
"""
DOSES_TOO, LINE_SEARCH = "opt_a = TRUE", 'method = "LS"'
# For each case, PopED's problem and the options of its search.
POPED_RUNS = {
    "warfarin_times": ("warfarin()", []),
    "warfarin_times_dose": ("warfarin()", [DOSES_TOO]),
    "warfarin_discrete": (
        "warfarin(c(1, 2, 3, 6, 24, 36, 72, 120), discrete_xt = list(0:120), discrete_a = list(10 * 1:10))",
        [DOSES_TOO],
    ),
    "warfarin_3_samples": ("warfarin(c(1, 24, 120))", []),
    "warfarin_4_samples": ("warfarin(c(0.5, 3, 50, 120))", []),
    "warfarin_3_samples_4_groups": ("warfarin(list(c(0.5, 2, 24), c(1, 6, 72), c(2, 36, 120), c(1, 24, 120)))", []),
    "multidose_times": ("multidose()", []),
    "multidose_times_dose": ("multidose()", [DOSES_TOO]),
    "multidose_discrete": ("multidose(discrete_xt = hours)", []),
    "pkpd_times_dose": ("pkpd()", [DOSES_TOO, LINE_SEARCH]),
    "warfarin_robust": (
        "warfarin(fixed = log_normal, ED_samp_size = 20)",
        [LINE_SEARCH, "d_switch = FALSE", "ED_samp_size = 20"],
    ),
    "warfarin_ode": ("warfarin(curve = by_equations(daily = FALSE))", [LINE_SEARCH]),
    "multidose_ode_discrete": ("multidose(by_equations(daily = TRUE), discrete_xt = hours)", [LINE_SEARCH]),
}
ALONE = {f"warfarin_{m}_samples_free": FREE_GROUPS[f"warfarin_{m}_samples_free"] for m in (3, 4, 8)}
ALONE["reactor"] = SEARCHES["reactor"]


def poped_script(name: str) -> str:
    problem, options = POPED_RUNS[name]
    return POPED_MODELS + POPED_SEARCH.format(problem=problem, arguments=", ".join(["opt_xt = TRUE", *options]))


def poped(name: str) -> tuple[float, float]:
    """Its seconds, and the log determinant of its design."""
    seconds, groups, *numbers = in_r("PopED", poped_script(name))
    points = np.reshape(numbers, (int(groups), -1))
    return seconds, SEARCHES[name].log_det(points, np.full(len(points), 1 / groups))


def ours(search: Search) -> tuple[float, float, icaopt.Result]:
    """The median seconds; and of the worst design over the seeds, the log determinant and the result."""
    search.solve(SEEDS)
    seconds, results = [], []
    for seed in range(SEEDS):
        started = time.process_time()
        results.append(search.solve(seed))
        seconds.append(time.process_time() - started)
    worst = max(results, key=lambda result: result.value)
    return statistics.median(seconds), search.log_det(worst.design.points, worst.design.weights), worst


def against_poped(names: list[str], with_peer: bool) -> None:
    header("Case", "PopED", "icaopt", "Ratio", "log det, PopED", "log det, icaopt")
    ratios = []
    for name in names:
        our_seconds, our_value, _ = ours(SEARCHES[name])
        their_time = ratio = their_value = ""
        if with_peer:
            seconds, value = poped(name)
            ratios.append(seconds / our_seconds)
            their_time, ratio, their_value = duration(seconds), f"{ratios[-1]:.0f}×", f"{value:.5f}"
        row([name, their_time, duration(our_seconds), ratio, their_value, f"{our_value:.5f}"])
    if ratios:
        print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.1f}×")


def alone(names: list[str]) -> None:
    header("Case", "icaopt", "Groups", "log det", "Best known", "Bound")
    for name in names:
        seconds, value, result = ours(ALONE[name])
        bound = f"{np.floor(result.elb * 1e5) / 1e5:.5f}"
        row([name, duration(seconds), len(result.design), f"{value:.5f}", ALONE[name].best, bound])


def main() -> None:
    known = [*POPED_RUNS, *ALONE]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--alone", action="store_true", help="time only icaopt")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in known]:
        parser.error(f"no case is named {', '.join(unknown)}; --help lists them")
    chosen = options.cases or known
    if names := [name for name in chosen if name in POPED_RUNS]:
        against_poped(names, not options.alone and installed("PopED"))
    if names := [name for name in chosen if name in ALONE]:
        alone(names)


if __name__ == "__main__":
    main()
