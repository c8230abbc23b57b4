"""Exact designs: against the best known, against other packages at equal CPU time, and against plain restarts.

    python -m benchmarks.exact [known] [peers] [restarts] [wide]

The peers are R's AlgDesign and pyoptex, if they are installed. Each restarts from random designs for as long as icaopt
has taken, with its approximate design, and always finishes the start that it has begun.
"""

import importlib.util
import io
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from unittest import mock

import numpy as np

import icaopt
from benchmarks.peers import in_r, installed
from benchmarks.timing import duration, header, row
from icaopt import Levels, Model, Space
from icaopt.solvers.exact.countries import Countries
from icaopt.solvers.exact.search import ExactSearch
from tests import exact_cases
from tests.exact_cases import CASES, runs_of

SEEDS = 5
HARD = ["quadratic-6-in-28", "quadratic-7-in-41", "quadratic-8-in-50", "eight-5-level-in-400"]
SEEDS_FOR_RESTARTS = 10
MOST_CANDIDATES = 40_000  # for AlgDesign, which gets a sample of a larger space
SAME = 1e-4

Trace = list[tuple[float, float]]  # CPU seconds, and the efficiency of a design found by then


def cpu_timed(function: Callable[..., object], *arguments: object, **options: object) -> tuple[float, object]:
    started = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - started, result


def approximate(case: dict) -> icaopt.Result:
    return icaopt.locally(*exact_cases.model_and_space(case), rng=0, progress=False)


def ours(case: dict, result: icaopt.Result, seed: int) -> Trace:
    """Its last entry is at the end of the search."""
    found, offer, started = [], ExactSearch._offer, time.process_time()

    def recording(search: ExactSearch, runs: object) -> float:
        found.append((time.process_time() - started, runs))
        return offer(search, runs)

    with mock.patch.object(ExactSearch, "_offer", recording):
        plan = result.exact(case["n"], rng=seed, progress=False)
    designs = [(seconds, runs.each_run()) for seconds, runs in found] + [(time.process_time() - started, runs_of(plan))]
    return [(seconds, exact_cases.efficiency(case, runs)) for seconds, runs in designs]


def levels_of(case: dict) -> list[np.ndarray]:
    """For a peer. A range gets 21 levels in up to three factors, and three in more."""
    if "categorical" in case:
        return [np.arange(size) for size in case["categorical"]]
    return [np.array(case.get("levels") or np.linspace(-1, 1, 21 if case["factors"] <= 3 else 3))] * case["factors"]


def algdesign(case: dict, seconds: float, seed: int) -> Trace:
    names, as_factor = exact_cases.names(case), "factor" if "categorical" in case else ""
    grid = ", ".join(
        f"{name} = {as_factor}(c({', '.join(map(str, own))}))" for name, own in zip(names, levels_of(case), strict=True)
    )
    terms = [f"({' + '.join(names)})" + ("^2" if case["terms"] in ("interactions", "quadratic") else "")]
    terms += [f"I({name}^2)" for name in names if case["terms"] in ("squares", "quadratic")]
    numbers = in_r(
        "AlgDesign",
        f"""set.seed({seed}); settings <- expand.grid({grid}); f <- ~ {" + ".join(terms)}
        if (nrow(settings) > {MOST_CANDIDATES}) settings <- settings[sample(nrow(settings), {MOST_CANDIDATES}), ]
        cpu <- function() sum(proc.time()[1:2]); X <- model.matrix(f, settings); trace <- c(); spent <- 0
        repeats <- if (length(X) > 1e5) 1 else 5
        while (spent < {seconds}) {{
          started <- cpu()
          found <- tryCatch(optFederov(~ . - 1, X, {case["n"]}, nRepeats = repeats)$rows, error = function(e) NULL)
          spent <- spent + cpu() - started
          if (!is.null(found)) trace <- c(trace, spent, determinant(crossprod(X[found, ]))$modulus)
        }}
        cat("\\n", ncol(X), format(trace, digits = 12), "\\n")""",
    )
    p, pairs = numbers[0], np.reshape(numbers[1:], (-1, 2))
    return [(spent, np.exp((value - case["logdet"]) / p)) for spent, value in pairs]


def pyoptex(case: dict, seconds: float, seed: int) -> Trace:
    from pyoptex._seed import set_seed
    from pyoptex.doe.fixed_structure import Factor, create_fixed_structure_design, create_parameters, default_fn
    from pyoptex.doe.fixed_structure.metric import Dopt
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    names, kind = exact_cases.names(case), "categorical" if "categorical" in case else "continuous"
    factors = [Factor(name, type=kind, levels=own.tolist()) for name, own in zip(names, levels_of(case), strict=True)]
    effects = {"main": "lin", "interactions": "tfi", "squares": "quad", "quadratic": "quad"}[case["terms"]]
    model = partial_rsm_names(dict.fromkeys(names, effects))
    if case["terms"] == "squares":
        model = model[(model > 0).sum(axis=1) <= 1]
    parameters = create_parameters(factors, default_fn(factors, Dopt(), model2Y2X(model, factors)), case["n"])
    set_seed(seed)
    trace, spent = [], 0.0
    with redirect_stderr(io.StringIO()):
        while spent < seconds:
            taken, (table, _) = cpu_timed(create_fixed_structure_design, parameters, n_tries=1)
            spent += taken
            trace.append((spent, exact_cases.efficiency(case, table[names].to_numpy(float))))
    return trace


def best(trace: Trace) -> float:
    return max((efficiency for _, efficiency in trace), default=0.0)


def time_to_reach(traces: list[Trace], target: float) -> float:
    """The median over the seeds."""
    return float(np.median([min((s for s, e in trace if e >= target - SAME), default=np.inf) for trace in traces]))


def against_the_best_known() -> None:
    header("Problem", "Least efficiency", "Mean", "Approximate design", "Exact design, at most")
    efficiencies = []
    for name, case in CASES.items():
        first, result = cpu_timed(approximate, case)
        times, own = zip(*(ours(case, result, seed)[-1] for seed in range(SEEDS)), strict=True)
        efficiencies += own
        row([name, f"{min(own):.4f}", f"{np.mean(own):.4f}", duration(first), duration(max(times))])
    print(f"\nThe mean efficiency is {np.mean(efficiencies):.4f}.")


def against_the_peers(seeds: int = 3) -> None:
    peers = {"AlgDesign": algdesign} if installed("AlgDesign") else {}
    if importlib.util.find_spec("pyoptex"):
        peers["pyoptex"] = pyoptex
        for name in ("main-9-in-10", "2x10-in-11"):  # to compile its own loops
            pyoptex(CASES[name], 0.1, 0)
    else:
        print("\npyoptex is not installed.")
    print("\nThe mean efficiency at equal time; then the median time to reach the better peer's efficiency.")
    print("In brackets is icaopt's without its approximate design.")
    header("Problem", "Time", "icaopt", *peers, "icaopt", *peers)
    for name, case in CASES.items():
        first, result = cpu_timed(approximate, case)
        own = [ours(case, result, seed) for seed in range(seeds)]
        seconds = first + np.mean([trace[-1][0] for trace in own])
        theirs = [[peer(case, seconds, seed) for seed in range(seeds)] for peer in peers.values()]
        target = max((np.median(list(map(best, traces))) for traces in theirs), default=1.0)
        our_time, *times = (time_to_reach(traces, target) for traces in [own, *theirs])
        means = [f"{np.mean(list(map(best, traces))):.4f}" for traces in [own, *theirs]]
        cells = [duration(taken) if np.isfinite(taken) else "not reached" for taken in times]
        row([name, duration(seconds), *means, f"{duration(first + our_time)} ({duration(our_time)})", *cells])


@contextmanager
def plain_restarts() -> Iterator[None]:
    """Each iteration takes new random designs through the same exchange, with the same budget of work."""

    def restart(self: Countries, search: Callable) -> None:
        self.__init__(self._slots, self._atlas, self._settings, self._slots.first, search, self._rng)

    with mock.patch.object(Countries, "advance", restart):
        yield


def against_restarts() -> None:
    header("Problem", "ICA", "Time", "Restarts", "Time")
    for name in HARD:
        result, cells = approximate(CASES[name]), []
        with mock.patch("icaopt.solvers.exact.search.HARD_PATIENCE", np.inf):
            of_the_ica = [ours(CASES[name], result, seed)[-1] for seed in range(SEEDS_FOR_RESTARTS)]
            with plain_restarts():
                of_restarts = [ours(CASES[name], result, seed)[-1] for seed in range(SEEDS_FOR_RESTARTS)]
        for seconds, efficiency in np.mean([of_the_ica, of_restarts], axis=1):
            cells += [f"{efficiency:.4f}", duration(seconds)]
        row([name, *cells])


def wide_problems() -> Iterator[tuple[str, Model, Space]]:
    sizes = {"a": 9, "b": 9, "c": 7, "d": 2}
    model = Model.linear("(a + b + c + d)**2 - a:d", levels={name: range(size) for name, size in sizes.items()})
    levels = {name: Levels(range(size)) for name, size in sizes.items()}
    yield "198 parameters on 756 settings", model, Space(levels, "(d == 0)*(a >= 3) <= 0")
    bounds = dict(zip("abcdef", [(0, 55), (0, 55), (15, 55), (5, 40), (0, 5), (0, 5)], strict=True))
    rules = ["a + b + c + d + e + f == 100", "a + b >= 15", "e + f <= 5"]
    yield (
        "A quadratic on a bounded mixture of six",
        Model.linear("(a + b + c + d + e + f)**2 - 1"),
        Space(bounds, rules),
    )
    rules = ["a + b + c + d + e == 1", "(a > 0) + (b > 0) <= 1"]
    space = Space(dict.fromkeys("abcde", (0, 1)), rules)
    yield "A mixture of five, two of them either/or", Model.linear("(a + b + c + d + e)**2 - a:b - 1"), space


def wide() -> None:
    """The time is that of building the model and finding the approximate design."""
    header("Problem", "Time", "Bound")
    problems = wide_problems()
    while True:
        built, problem = cpu_timed(next, problems, None)
        if problem is None:
            return
        solved, result = cpu_timed(icaopt.locally, *problem[1:], rng=0, progress=False)
        row([problem[0], duration(built + solved), f"{np.floor(result.elb * 1e5) / 1e5:.5f}"])


PARTS = {"known": against_the_best_known, "peers": against_the_peers, "restarts": against_restarts, "wide": wide}

if __name__ == "__main__":
    icaopt.locally(Model.linear("a + b"), Space(dict.fromkeys("ab", (0, 1)), "a + b <= 1.5"), progress=False).exact(
        5, progress=False
    )
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
