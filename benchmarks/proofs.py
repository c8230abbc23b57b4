"""How often bounds are proved, what that costs, and whether a planted peak ever escapes a proof."""

import argparse
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import icaopt
from benchmarks.timing import duration, header, row
from benchmarks.worst_cases import ic50
from tests import cases
from tests.generated import generate
from tests.planted import plant

TARGET = 0.9999


def cpu_timed(function: Callable[..., Any], **options: Any) -> tuple[float, Any]:
    started = time.process_time()
    result = function(**options)
    return time.process_time() - started, result


def generated(first: int, count: int, kinds: tuple[str, ...]) -> None:
    """Each problem is solved once to warm up, so that no time includes the derivatives of its formula."""
    proved, ratios = {None: 0, True: 0}, {None: [], True: []}
    for seed in range(first, first + count):
        case = generate(seed, kinds=kinds)

        def solve(prove: bool | None, case=case, seed=seed) -> icaopt.Result:
            return case.problem().solve(rng=seed, progress=False, prove=prove, max_time=60)

        solve(False)
        without, _ = cpu_timed(solve, prove=False)
        for prove in (True, None):
            seconds, result = cpu_timed(solve, prove=prove)
            succeeded = result.certificate.proved and result.elb >= TARGET
            proved[prove] += succeeded
            ratios[prove].append(seconds / without)
            if prove and (not succeeded or seconds > 2 + 3 * without):
                label = f"{seed}: {case.kind} {case.criterion}, {case.family} {case.formula}"
                remark = result.certificate._record.evidence_remark
                print(
                    f"{label}: {seconds:.1f} s, {result.elb:.6f}, {result.certificate.evidence}, {remark}", flush=True
                )
    header(
        f"{' and '.join(dict.fromkeys(kinds))}", f"Proved at {TARGET}", "Median time against prove=False", "95% within"
    )
    for prove, own in ratios.items():
        tail = statistics.quantiles(own, n=20)[-1]
        row([f"prove={prove}", f"{proved[prove]} of {count}", f"{statistics.median(own):.2f}×", f"{tail:.1f}×"])


def five_factor_logistic(**options: Any) -> icaopt.Result:
    names = [f"x{i}" for i in range(1, 6)]
    model = icaopt.Model(
        " + ".join(["b0", *(f"b{i}*x{i}" for i in range(1, 6))]), names, family="binomial", link="logit"
    )
    return icaopt.locally(model, dict.fromkeys(names, (-1, 1)), [1, -2, 1, 0.5, 1.5, -1], **options)


def log5(**options: Any) -> icaopt.Result:
    return cases.problem("log5").solve(k=3, **options)


def standardized_ic50(**options: Any) -> icaopt.Result:
    return ic50().solve(**options)


def named() -> None:
    header("Problem", "prove=False", "prove=True", "Bound", "Evidence")
    for solve in (five_factor_logistic, log5, standardized_ic50):
        solve(rng=1, progress=False, prove=False)
        without, _ = cpu_timed(solve, rng=1, progress=False, prove=False)
        seconds, result = cpu_timed(solve, rng=1, progress=False, prove=True)
        row([solve.__name__, duration(without), duration(seconds), f"{result.elb:.6f}", result.certificate.evidence])


def planted(first: int, count: int) -> int:
    """The design that ignores the bump is verified, and the problem is solved."""
    tally = {(call, prove): [0, 0, 0] for call in ("verify", "solve") for prove in (False, None, True)}
    for seed in range(first, first + count):
        case = plant(seed)
        problem = case.problem()
        for (call, prove), counts in tally.items():
            if call == "verify":
                certificate = problem.verify(case.corners(), prove=prove)
            else:
                certificate = problem.solve(rng=seed, progress=False, prove=prove, max_time=30).certificate
            is_false = (
                certificate.elb is not None and certificate.elb > case.highest_true_bound(certificate.design) + 1e-9
            )
            counts[0] += certificate.proved
            counts[1] += is_false and certificate.proved
            counts[2] += is_false and not certificate.proved
            if prove and (is_false or not certificate.proved):
                print(seed, call, case, certificate.elb, certificate._record.evidence_remark, flush=True)
    header(f"{count} planted peaks", "Proved", "Proved, and above the truth", "Searched, and above the truth")
    for (call, prove), counts in tally.items():
        row([f"{call}, prove={prove}", *counts])
    return sum(counts[1] for counts in tally.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="any of generated, minimax, named and planted; all by default")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
    options = parser.parse_args()
    parts = options.parts or ["named", "generated", "minimax", "planted"]
    warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
    icaopt.locally(icaopt.Model("a*x", "x"), {"x": (0, 1)}, {"a": 1}, progress=False)  # loads the kernels
    if "named" in parts:
        named()
    if "generated" in parts:
        generated(options.first, options.count, ("local", "local", "robust"))
    if "minimax" in parts:
        generated(options.first, options.count // 5, ("minimax",))
    return int("planted" in parts and planted(options.first, options.count) > 0)


if __name__ == "__main__":
    sys.exit(main())
