import numpy as np
import pytest

from icaopt import Model
from icaopt.objective import EXACT
from icaopt.polish.reduction import fewer_points
from icaopt.polish.tidy import tidy
from tests.unit.problems import QUADRATIC, measure, objective_of


def test_duplicates_merge_negligible_weights_go_and_points_snap():
    design = measure([-1 + 1e-12, -1e-5, 1e-5, 0.5, 1], [1 / 3, 1 / 6, 1 / 6, 1e-9, 1 / 3 - 1e-9])
    tidied = tidy(objective_of(QUADRATIC), design, EXACT)
    assert tidied.points.ravel().tolist() == [-1, 0, 1]
    assert tidied.weights == pytest.approx([1 / 3] * 3)


def test_points_on_the_two_sides_of_a_jump_stay_apart():
    design = measure([0.25 - 1e-7, 0.25 + 1e-7])
    objective = objective_of(Model("a + b*(x > 0.25)", "x"))
    assert tidy(objective, design, EXACT, move_on_plateaus=False).equals(design)


def test_an_optimum_that_is_not_unique_loses_points_and_no_value():
    # Any evenly spaced points give M = diag(1, 1/2, 1/2), which has five free entries.
    objective = objective_of(Model("a + b*sin(x) + c*cos(x)", "x"), {"x": (0, 2 * np.pi)})
    smaller = fewer_points(objective, measure(np.arange(12) * np.pi / 6))
    assert smaller.size <= 5
    assert objective.value(smaller) == pytest.approx(np.log(4))
