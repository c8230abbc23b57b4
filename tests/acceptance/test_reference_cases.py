"""The reference problems, against their best known designs and the tests' own plain implementation."""

import os
import warnings

import numpy as np
import pytest

from icaopt import ICA, ConvergenceWarning, Design
from tests import cases, reference
from tests.cases import CASES

SEEDS = range(int(os.environ.get("ICAOPT_TEST_SEEDS", "2")))
PLAIN = [name for name, case in CASES.items() if not case.get("standardized")]


def solve(name, **options):
    with warnings.catch_warnings():
        if "k" in CASES[name] or "solver" in options:
            warnings.simplefilter("ignore", ConvergenceWarning)
        return cases.problem(name).solve(**{"k": CASES[name].get("k"), **options})


def efficiency(name, value, best):
    case = CASES[name]
    return best / value if "criterion" in case else np.exp((best - value) / len(case["parameters"]))


def plain(name):
    """The reference model on a fine set of nodes, and their probabilities (None for minimax)."""
    case, probs = CASES[name], None
    if case["kind"] == "locally":
        thetas, probs = case["theta"], np.ones(1)
    elif case["kind"] == "robust":
        thetas, probs = ({p: [t[p] for t in case["thetas"]] for p in case["parameters"]}, np.array(case["probs"]))
    elif case["kind"] == "bayes":
        thetas, probs = reference.gauss_legendre(case["prior"], 40 if len(case["prior"]) == 2 else 7)
    else:
        thetas = dict(zip(case["theta"], reference.grid(case["theta"].values(), 301).T, strict=True))
    return reference.Reference(case["formula"], case["space"], thetas, case["family"]), probs


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", CASES)
def test_default_settings_reach_the_best_known_design(name, seed):
    case, result = CASES[name], solve(name, rng=seed)
    assert result.value == pytest.approx(case["best"]["value"], abs=1e-5)
    optimum = CASES["log5-any-k" if "k" in case else name]["best"]["value"]
    assert result.elb <= efficiency(name, result.value, optimum) + 1e-7  # the reference's own precision
    assert result.converged == ("k" not in case) == (result.elb >= 0.9999)
    # Tidy: no twins, no dust, and a point near a bound is on it.
    assert len(result.design) == len(case["best"]["weights"])
    for column, expected, (low, high) in zip(
        result.design.points.T, np.transpose(case["best"]["points"]), case["space"].values(), strict=True
    ):
        for end in (low, high):
            assert np.sum(column == end) == np.sum(np.abs(expected - end) < 1e-6 * (high - low))


RECORDED_ATOL = 1e-6  # the recorded designs have seven digits, and a worst case moves with them in the first order
RECORDED_EFFICIENCY = 0.99999  # what the equivalence theorem must confirm of a recorded optimum


def plain_local_optima(case, model):
    """The D-criterion of the closed-form local design at each node of a model."""
    values = []
    for node in zip(*model.thetas.values(), strict=True):
        theta = dict(zip(model.thetas, node, strict=True))
        optimum = Design([eval(point, {}, theta) for point in case["local_points"]])
        local = reference.Reference(case["formula"], case["space"], theta, case["family"])
        values.append(local.criterion(optimum, "D")[0][0])
    return values


@pytest.mark.parametrize("name", CASES)
def test_the_recorded_best_design_and_value_agree_with_the_plain_implementation(name):
    case, (model, probs) = CASES[name], plain(name)
    values, gradient, masses = model.criterion(cases.best(name), case.get("criterion", "D"), case.get("target"))
    if case.get("standardized"):
        values = values - plain_local_optima(case, model)
    value = values.max() if probs is None else values @ probs
    assert value == pytest.approx(case["best"]["value"], abs=RECORDED_ATOL)
    if probs is not None:
        dense = case.get("points") or reference.grid(case["space"].values(), 501 if len(case["space"]) == 1 else 201)
        assert masses @ probs / (model.gains(gradient, dense) @ probs).max() >= RECORDED_EFFICIENCY


@pytest.mark.parametrize("name", PLAIN)
def test_value_and_bound_of_a_poor_design_agree_with_the_plain_implementation(name):
    case, problem = CASES[name], cases.problem(name)
    best, rng = cases.best(name), np.random.default_rng(1)
    lower, upper = np.transpose(list(case["space"].values()))
    points = (
        best.points
        if "points" in case
        else np.clip(best.points * rng.uniform(0.93, 1.07, best.points.shape), lower, upper)
    )
    design = Design(points, rng.dirichlet(np.full(len(best), 20)))
    model, probs = plain(name)
    values, gradient, masses = model.criterion(design, case.get("criterion", "D"), case.get("target"))
    certificate = problem.verify(design)
    assert certificate.value == pytest.approx(problem.value(design), abs=1e-9)
    optimum = CASES["log5-any-k" if "k" in case else name]["best"]["value"]
    assert certificate.elb <= efficiency(name, certificate.value, optimum)
    if probs is None:
        assert values.max() - 1e-9 <= certificate.value <= values.max() + 1e-4  # the grid misses a peak by a little
        return
    assert certificate.value == pytest.approx(values @ probs, abs=2e-6)
    dense = case.get("points") or reference.grid(
        case["space"].values(), 301 if len(lower) > 1 else 1201 if len(probs) > 9 else 200_001
    )
    sensitivity = model.gains(gradient, dense) @ probs - masses @ probs
    assert certificate.sensitivity(dense[::7]) == pytest.approx(sensitivity[::7], abs=2e-4)
    plain_bound = masses @ probs / (masses @ probs + sensitivity.max())
    assert plain_bound - 2e-3 <= certificate.elb <= plain_bound + 1e-9


def test_the_minimax_measure_proves_the_bound():
    result = solve("log5-any-k", rng=0)
    worst, measure = result.certificate.worst_cases, result.certificate.measure
    found = sorted((case["b0"], case["b1"]) for case in worst)
    assert np.array(found) == pytest.approx(np.array([(-6, 0.5), (-5.76, 2), (-2, 2)]), abs=0.3)
    model = reference.Reference(
        CASES["log5"]["formula"], "x", {p: [case[p] for case in worst] for p in ("b0", "b1")}, "binomial"
    )
    values, gradient, _ = model.criterion(result.design, "D")
    assert values == pytest.approx(result.value, abs=1e-5)
    assert (model.gains(gradient, np.linspace(0, 6, 6001)) @ measure).max() == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", cases.PAPER)
def test_the_population_alone_reaches_the_papers_results(name, seed):
    result = solve(name, k=cases.PAPER[name], solver=ICA(polish=False, max_iter=400), rng=seed)
    assert efficiency(name, result.value, CASES[name]["best"]["value"]) >= 0.999


def test_too_few_points_return_promptly_with_advice():
    with pytest.warns(ConvergenceWarning, match="More points would help"):
        result = cases.problem("bayes-logistic-wide").solve(k=3, rng=0)
    assert not result.converged
    assert len(result.design) == 3
    assert len(result.history) <= 100
