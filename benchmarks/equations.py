"""Differential equations: time and peak memory. Each problem runs warm, in a process of its own.

    python -m benchmarks.equations [CHECKOUT]

CHECKOUT is the folder of another release, which is then timed beside this one.
"""

import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import icaopt
from icaopt import Bayes, Levels, Local, Model, Problem

PATIENCE = 120  # seconds


def boehm() -> Problem:
    """STAT5 dimerisation at the published estimates: Boehm et al. (2014), Journal of Proteome Research 13, 5685."""
    k, inward, outward = "1.25e-7*exp(-deg*t)*phos", "1.4/0.45", "0.45/1.4"
    rates = {
        "A": f"-{k}*A*(2*A + B) + (2*outH*nAA + outX*nAB)*{outward}",
        "B": f"-{k}*B*(2*B + A) + (2*outH*nBB + outX*nAB)*{outward}",
        "AA": f"{k}*A^2 - inH*AA",
        "AB": f"{k}*A*B - inX*AB",
        "BB": f"{k}*B^2 - inH*BB",
        "nAA": f"inH*AA*{inward} - outH*nAA",
        "nAB": f"inX*AB*{inward} - outX*nAB",
        "nBB": f"inH*BB*{inward} - outH*nBB",
    }
    a, b = "(AB + 0.107*(A + 2*AA))", "(AB + 0.893*(B + 2*BB))"
    shares = [f"100*(AB + 0.214*AA)/{a}", f"100*(AB + 1.786*BB)/{b}", f"100*{a}/({a} + {b})"]
    model = Model.from_ode(rates, {"A": 143.8668, "B": 63.7332}, shares, covariance=np.diag([3.85, 6.59, 3.15]) ** 2)
    theta = {"deg": 0.0269825, "phos": 15766.5, "outH": 0.00617023, "outX": 1.00068e-5, "inH": 97749.4}
    return Problem(model, {"t": (0, 240)}, Local(theta | {"inX": 0.0163679}))


def one_compartment() -> Problem:
    model = Model.from_ode({"gut": "-ka*gut", "C": "ka*gut/V - ke*C"}, {"gut": 100}, "C")
    return Problem(model, {"t": (0, 48)}, Local({"ka": 1.2, "ke": 0.1, "V": 30}))


def saturable() -> Problem:
    model = Model.from_ode({"gut": "-ka*gut", "C": "ka*gut/V - vmax*C/(km + C)"}, {"gut": 300}, "C")
    return Problem(model, {"t": (0, 24)}, Bayes({"ka": (0.8, 1.6), "V": (25, 35), "vmax": (0.8, 1.2), "km": (2, 4)}))


def infusion() -> Problem:
    model = Model.from_ode({"C": "100/T/V*(t < T) - ke*C"}, {}, "C", "t T")
    return Problem(model, {"t": (0, 24), "T": (0.5, 4)}, Local({"V": 30, "ke": 0.2}))


def reactor() -> Problem:
    """A → B → C, with the temperature free in each eighth of the run."""
    steps = [f"T{i}" for i in range(8)]
    temperature = " + ".join(["T0", *(f"(T{i} - T{i - 1})*(t >= {i / 8})" for i in range(1, 8))])
    k1, k2 = (f"A{i}*exp(-1000*E{i}/(8.314*({temperature})))" for i in (1, 2))
    rates = {"a": f"-{k1}*a", "b": f"{k1}*a - {k2}*b"}
    model = Model.from_ode(rates, {"a": "a0"}, ["a", "b", "a0 - a - b"], ["t", "a0", *steps])
    space = {"t": Levels(np.linspace(0, 1, 9)), "a0": (1, 5), **dict.fromkeys(steps, (300, 700))}
    return Problem(model, space, Local({"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05}))


def pathway(saturates: bool) -> Problem:
    """A chain of 20 steps, each with its own rate constant. Every second state is measured."""
    flows = [f"k{i}*y{i}/(1 + y{i})" if saturates else f"k{i}*y{i}" for i in range(20)]
    rates = {f"y{i}": f"{flows[i - 1] if i else 0} - {flows[i]}" for i in range(20)}
    model = Model.from_ode(rates, {"y0": 5}, [f"y{i}" for i in range(1, 20, 2)])
    theta = {f"k{i}": k for i, k in enumerate(np.random.default_rng(0).permutation(np.geomspace(0.3, 5, 20)))}
    return Problem(model, {"t": (0, 60)}, Local(theta))


PROBLEMS = {
    "One compartment, local": one_compartment,
    "Boehm's STAT5 model, local": boehm,
    "Michaelis-Menten elimination, Bayesian": saturable,
    "Sampling time and length of infusion": infusion,
    "Reactor with eight temperatures, to 0.999": reactor,
    "20 states and 20 parameters, linear": lambda: pathway(saturates=False),
    "20 states and 20 parameters, saturating": lambda: pathway(saturates=True),
}


def measure(name: str) -> None:
    warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
    for rate in ("-k*y", "-k*y^2"):  # to load the kernels
        icaopt.locally(Model.from_ode({"y": rate}, {"y": "a"}, "y"), {"t": (0, 5)}, {"a": 1, "k": 1}, progress=False)
    options = {"target_elb": 0.999} if name.endswith("0.999") else {}
    started = time.perf_counter()
    try:
        result = PROBLEMS[name]().solve(rng=0, progress=False, **options)
    except icaopt.ModelError:
        print("refused")
        return
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{seconds:.3g} s, {peak:.0f} MB, bound {np.floor(result.elb * 1e5) / 1e5:.5f}, value {result.value:.7f}")


def in_checkout(folder: Path, name: str) -> str:
    command, environment = [sys.executable, __file__, "--one", name], os.environ | {"PYTHONPATH": str(folder)}
    try:
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=environment, check=True, timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        return f"not done in {PATIENCE} s"
    return done.stdout.strip()


def main(others: list[str]) -> None:
    from benchmarks.timing import header, row

    folders = [Path(__file__).parent.parent, *map(Path, others)]
    header("Problem", "This checkout", *others)
    for name in PROBLEMS:
        row([name, *(in_checkout(folder, name) for folder in folders)])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        measure(sys.argv[2])
    else:
        main(sys.argv[1:])
