import numpy as np
import pytest

import icaopt
from icaopt import Design, Fedorov, Levels, Local, Model, Problem, criteria
from tests import cases
from tests.cases import CASES

LINE = Problem(Model("a + b*x", "x"), {"x": Levels([-1, 0, 1])}, Local({"a": 0, "b": 1}))


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case["kind"] != "minimax"])
def test_default_settings_reach_the_best_known_design(name):
    problem = cases.problem(name)
    result = problem.solve(solver=Fedorov(), rng=0, progress=False)
    assert result.elb >= 0.9999
    assert result.elb <= problem.efficiency(result.design, cases.best(name)) + 1e-6


@pytest.mark.filterwarnings("ignore::icaopt.ConvergenceWarning")
@pytest.mark.parametrize(
    ("solver", "steps"),
    [
        (Fedorov(step="halving", halve_every=2, max_iter=5), [0.1, 0.1, 0.05, 0.05, 0.025]),
        (Fedorov(step="1/k", max_iter=1), [1 / 2]),
    ],
)
def test_the_fixed_step_rules(solver, steps):
    # The peak stays at 1, so the weight at −1 shrinks by each step.
    result = LINE.solve(solver=solver, initial=Design([-1, 0], [0.9, 0.1]))
    assert [step.design.weights[0] for step in result.history] == pytest.approx(0.9 * np.cumprod(1 - np.array(steps)))


@pytest.mark.parametrize("step", ["halving", "harmonic"])
def test_the_fixed_rules_merge_neighbours_and_drop_small_weights(step):
    result = cases.problem("log1").solve(
        solver=Fedorov(step=step, drop_below=0.01, merge_within=0.05), target_elb=0.999, rng=1, progress=False
    )
    assert result.design.points.ravel() == pytest.approx([1.8425, 4.1577], abs=0.1)


@pytest.mark.parametrize("criterion", ["A", "R", "I", criteria.Ds("ed50"), criteria.Compound(["D", "A"])], ids=repr)
def test_other_criteria_agree_with_ica(criterion):
    problem = Problem(
        icaopt.models.emax(),
        {"x": (0, 150)},
        icaopt.Robust({"e0": [0, 0], "emax": [1, 1], "ed50": [10, 40]}),
        criterion,
    )
    assert problem.efficiency(problem.solve(solver=Fedorov(), rng=0, progress=False).design) == pytest.approx(
        1, abs=1e-4
    )


def test_a_run_can_be_resumed():
    early = cases.problem("twoPL2").solve(solver=Fedorov(), rng=0, callback=lambda step: step.iteration == 2)
    assert early.resume().converged
    assert len(early.history) == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cases.problem("log5").solve(solver=Fedorov()), "minimax"),
        (lambda: Problem(LINE.model, LINE.space, LINE.uncertainty, "E").solve(solver=Fedorov()), "no gradient"),
        (lambda: LINE.solve(solver=Fedorov(), k=2), "k="),
        (lambda: LINE.solve(solver=Fedorov(), initial=Design([0])), "more points"),
        (lambda: Fedorov(first_step=0.2), "step='halving'"),
    ],
)
def test_what_it_cannot_do_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
