"""Time and peak memory as problems grow. Each runs warm, in a process of its own."""

import resource
import sys
import warnings

import numpy as np

import icaopt
from benchmarks.timing import duration, header, in_new_process, row, timed
from icaopt import Bayes, Local, Model, Problem, Space, models

LOGIT = {"family": "binomial", "link": "logit"}


def draws(count: int) -> Problem:
    values = np.random.default_rng(0).uniform([4, 11, 100, 5], [8, 15, 130, 9], (count, 4))
    return Problem(
        models.sigmoid_emax(), {"x": (0, 1000)}, Bayes(dict(zip(["b1", "b2", "b3", "b4"], values.T, strict=True)))
    )


def candidates(count: int) -> Problem:
    table = np.random.default_rng(0).uniform(-1, 1, (count, 3))
    model = Model("a + b*x + c*y + d*z + e*x*y", "x y z", **LOGIT)
    return Problem(model, Space(candidates=table), Local({"a": 1, "b": -2, "c": 1, "d": 0.5, "e": 1}))


def parameters(count: int) -> Problem:
    model = models.polynomial(count - 1)
    return Problem(model, {"x": (-1, 1)}, Local(dict.fromkeys(model.parameters, 1)))


def predictors(count: int) -> Problem:
    names = [f"x{i}" for i in range(count)]
    model = Model(" + ".join(["a", *(f"b{name}*{name}" for name in names)]), names, **LOGIT)
    theta = dict(zip(model.parameters, np.resize([1, -2, 1, 0.5, 1.5, -1], count + 1), strict=True))
    return Problem(model, dict.fromkeys(names, (-1, 1)), Local(theta))


def uncertain(count: int) -> Problem:
    """A logistic model in four factors with three interactions, each coefficient known to ±0.5."""
    model = Model("b0 + b1*x1 + b2*x2 + b3*x3 + b4*x4 + b5*x1*x2 + b6*x1*x3 + b7*x2*x4", "x1 x2 x3 x4", **LOGIT)
    centres = dict(zip(model.parameters, [0.5, -1.5, 1, 0.5, 1.5, -1, 0.5, 0.5], strict=True))
    prior = centres | {name: (value - 0.5, value + 0.5) for name, value in list(centres.items())[:count]}
    return Problem(model, dict.fromkeys(model.predictors, (-1, 1)), Bayes(prior))


SIZES = {
    "5,000 prior draws": (draws, 5000),
    "50,000 prior draws": (draws, 50_000),
    "100,000 candidates": (candidates, 10**5),
    "1,000,000 candidates": (candidates, 10**6),
    "2 parameters": (parameters, 2),
    "20 parameters": (parameters, 20),
    "1 predictor": (predictors, 1),
    "10 predictors": (predictors, 10),
    "Bayesian, 8 uncertain parameters, 4 factors": (uncertain, 8),
}


def measure(name: str) -> None:
    warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
    make, size = SIZES[name]
    predictors(2).solve(progress=False)
    seconds, result = timed(lambda: make(size).solve(rng=0, progress=False))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(seconds, peak, result.elb, len(result.design))


def main() -> None:
    header("Problem", "Time", "Peak memory", "Bound", "Points")
    for name in SIZES:
        seconds, peak, elb, points = in_new_process(f"from benchmarks.scale import measure; measure({name!r})")
        row([name, duration(seconds), f"{peak:.0f} MB", f"{np.floor(elb * 1e5) / 1e5:.5f}", int(points)])


if __name__ == "__main__":
    main()
