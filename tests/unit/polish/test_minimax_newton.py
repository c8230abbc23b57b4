import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize

from icaopt import Minimax, Model
from icaopt.polish import minimax_newton, slsqp
from icaopt.polish.minimax_step import MinimaxProgramme
from icaopt.polish.restrictions import DesignRestrictions
from tests.unit.problems import measure, objective_of, task_of

DECAY = Model("exp(-b*x)", "x")
EMAX = Model("a + b*x/(c + x)", "x")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("variables", "nodes"), [(4, 5), (12, 80)])
def test_the_step_solves_its_quadratic_programme(variables, nodes, seed):
    rng = np.random.default_rng(seed)
    root, gradients = rng.normal(size=(variables, variables)), rng.normal(size=(variables, nodes)) + 0.5
    hessian, losses = root @ root.T + np.eye(variables), np.append(0, -rng.random(nodes - 1))
    lower, upper = -rng.random(variables) / 20, rng.random(variables) / 20

    step = MinimaxProgramme(gradients, hessian, np.eye(variables), None).solve(losses, lower, upper)
    expected = minimize(
        lambda z: z[-1] + z[-1] ** 2 / 2 + z[:-1] @ hessian @ z[:-1] / 2,
        np.zeros(variables + 1),
        jac=lambda z: np.append(hessian @ z[:-1], 1 + z[-1]),
        bounds=Bounds(np.append(lower, -np.inf), np.append(upper, np.inf)),
        constraints=LinearConstraint(np.column_stack([gradients.T, -np.ones(nodes)]), ub=-losses),
        method="SLSQP",
        tol=1e-14,
    )
    assert step.change == pytest.approx(expected.x[:-1], abs=1e-6)
    at_the_step = losses + step.change @ gradients
    assert step.multipliers.sum() == pytest.approx(1)
    assert step.multipliers @ at_the_step == pytest.approx(at_the_step.max(), abs=1e-9)
    assert step.promised_gain == pytest.approx(-at_the_step.max() - step.change @ hessian @ step.change / 2, abs=1e-6)


def test_a_loss_that_is_not_finite_gives_no_step():
    programme = MinimaxProgramme(np.ones((1, 2)), np.eye(1), np.eye(1), None)
    assert programme.solve(np.array([0, np.inf]), -np.ones(1), np.ones(1)) is None


def test_one_point_balances_the_two_ends_of_a_range():
    # The efficiency of x at b is (bx)²·exp(2 − 2bx). That is the same at b = 1 and 3 for x = log(3)/2.
    objective = objective_of(DECAY, {"x": (0, 5)}, Minimax({"b": (1, 3)}, standardized=True))
    design, converged = minimax_newton.descend(task_of(objective), measure([1.5]), np.full(1, True))
    assert converged
    assert design.points.item() == pytest.approx(np.log(3) / 2, abs=1e-6)


@pytest.mark.parametrize("criterion", ["D", "A"])
@pytest.mark.parametrize("fixed_weights", [False, True])
def test_it_reaches_the_value_that_slsqp_does(criterion, fixed_weights):
    ranges = Minimax({"a": 0, "b": 1, "c": (0.5, 20)}, standardized=True)
    task = task_of(objective_of(EMAX, {"x": (0, 100)}, ranges, criterion))
    task = task._replace(restrictions=DesignRestrictions(fixed_weights))
    start, moving = measure([0.05, 1, 10, 80]), np.full(4, True)
    design, converged = minimax_newton.descend(task, start, moving)
    assert converged
    assert task.objective.value(design) == pytest.approx(task.objective.value(slsqp.descend(task, start, moving)[0]))
    assert design.points[[0, -1], 0].tolist() == [0, 100]
    assert not fixed_weights or design.weights == pytest.approx(start.weights)


def test_it_converges_on_its_own_with_most_coordinates_on_bounds():
    model = Model("a + b*x + c*y + d*z", "x y z", family="binomial", link="logit")
    ranges = Minimax({"a": (-1, 1), "b": (1, 3), "c": (1, 3), "d": (1, 3)})
    objective = objective_of(model, dict.fromkeys("xyz", (-1, 1)), ranges)
    start = measure(np.random.default_rng(0).uniform(-1, 1, (12, 3)))
    design, converged = minimax_newton.descend(task_of(objective), start, np.full(12, True))
    assert converged
    further, _ = slsqp.descend(task_of(objective), design, np.full(12, True))
    assert objective.value(further) == pytest.approx(objective.value(design), abs=1e-8)
