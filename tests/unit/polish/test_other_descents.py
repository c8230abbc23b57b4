"""SLSQP, the method for a finite space, and the choice among the methods."""

import numpy as np
import pytest

from icaopt import Levels, Minimax, Model, Space
from icaopt.objective import EXACT
from icaopt.polish import descent, finite_space, slsqp
from icaopt.runtime.deadline import NO_DEADLINE
from tests.unit.problems import QUADRATIC, measure, objective_of, task_of


def test_slsqp_reaches_the_a_optimum_of_a_quadratic():
    task = task_of(objective_of(QUADRATIC, criterion="A"))
    design, converged = slsqp.descend(task, measure([-0.8, 0.3, 0.7]), np.full(3, True))
    assert converged
    assert design.points.ravel() == pytest.approx([-1, 0, 1], abs=1e-5)
    assert design.weights == pytest.approx([0.25, 0.5, 0.25], abs=1e-5)


def test_slsqp_balances_two_worst_cases():
    # One point for exp(−b·x) has the efficiency (b·x)²·exp(2 − 2·b·x). Those at b = 1 and 2 meet at x = log 2.
    objective = objective_of(Model("exp(-b*x)", "x"), {"x": (0, 5)}, Minimax({"b": (1, 2)}, True, n_grid=2))
    design, converged = slsqp.descend(task_of(objective), measure([1.5]), np.full(1, True))
    assert converged
    assert design.points.item() == pytest.approx(np.log(2), abs=1e-7)


def test_slsqp_follows_a_curved_edge():
    # For a plane through the origin on a disc, two points at a right angle on the rim give M = I/2.
    disc = Space({"x": (-1, 1), "y": (-1, 1)}, "x**2 + y**2 <= 1")
    objective = objective_of(Model("a*x + b*y", "x y"), disc)
    design, _ = slsqp.descend(task_of(objective), measure([[0.5, 0.2], [0.3, 0.6]]), np.full(2, True))
    assert objective.value(design) == pytest.approx(np.log(4), abs=1e-9)


@pytest.mark.parametrize("levels", [21, 2 * finite_space.POOL + 1])
def test_the_method_for_a_finite_space_finds_its_own_points(levels):
    objective = objective_of(QUADRATIC, {"x": Levels(np.linspace(-1, 1, levels))})
    design, converged = finite_space.descend(objective, measure([-0.6, 0.2, 0.4]), EXACT, NO_DEADLINE)
    assert converged
    assert objective.value(design) == pytest.approx(np.log(27 / 4), abs=1e-6)


def test_a_smooth_mean_does_not_fall_back_on_slsqp(monkeypatch):
    monkeypatch.setattr(slsqp, "descend", lambda *_: pytest.fail("SLSQP was called"))
    objective = objective_of(QUADRATIC)
    design = descent.descend(task_of(objective), measure([-0.8, 0.3, 0.7]))
    assert objective.value(design) == pytest.approx(np.log(27 / 4), abs=1e-10)
