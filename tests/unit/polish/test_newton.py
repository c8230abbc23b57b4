import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from icaopt import Local, Model, Robust, Space, criteria
from icaopt.domains.measures import DesignMeasure
from icaopt.kernels.bounded_steps import bounded_step
from icaopt.objective import EXACT
from icaopt.polish import newton
from tests import reference
from tests.unit.problems import QUADRATIC, measure, objective_of, task_of

FORMULA = "V*x/(K*(1 + y/J) + x)"
THETAS = {"V": [2.0, 3.0], "K": [1.0, 2.0], "J": [1.5, 0.7]}
PROBABILITIES = np.array([0.3, 0.7])
DESIGN = measure([[1, 0.5], [8, 0.4], [6, 4], [2, 2]], [0.3, 0.2, 0.35, 0.15])
DIFFERENCE = 3e-3  # in the variables' own sizes


@pytest.mark.parametrize("name", ["D", "A", "c"])
def test_the_gradient_and_the_hessian_are_those_of_the_plain_criterion(name):
    criterion = criteria.C("K/V") if name == "c" else name
    space = {"x": (0, 10), "y": (0, 5)}
    objective = objective_of(Model(FORMULA, "x y", "V K J"), space, Robust(THETAS, PROBABILITIES), criterion)
    model = newton.quadratic_model(objective, DESIGN, objective.tangent(DESIGN), EXACT, reach=np.inf)
    plain = reference.Reference(FORMULA, "xy", THETAS)
    trace_gm = plain.criterion(DESIGN, name, "K/V")[2] @ PROBABILITIES

    def loss(change):
        moved = DesignMeasure(DESIGN.points + change[:, :2] * model.directions.steps, DESIGN.weights + change[:, 2])
        return plain.criterion(moved, name, "K/V")[0] @ PROBABILITIES / trace_gm

    rng = np.random.default_rng(0)
    sizes = np.column_stack([DESIGN.points / model.directions.steps, np.full(4, 0.2)])
    for _ in range(40):  # more directions than it takes to tell each block of the Hessian
        direction = DIFFERENCE * sizes * rng.normal(size=(4, 3)) * (rng.random((4, 3)) < 0.6)
        direction[:, 2] -= direction[:, 2].mean()  # the weights keep their sum
        up, middle, down = loss(direction), loss(0 * direction), loss(-direction)
        flat = direction.ravel()
        assert model.gradient.ravel() @ flat == pytest.approx((up - down) / 2, abs=1e-3 * DIFFERENCE)
        assert flat @ model.hessian @ flat == pytest.approx(up + down - 2 * middle, abs=2e-3 * DIFFERENCE**2)


@pytest.mark.parametrize("seed", range(5))
def test_the_bounded_step_solves_its_quadratic_programme(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(6, 6))
    hessian, gradient = root @ root.T + np.eye(6), 3 * rng.normal(size=6)
    is_weight, inward, room = np.arange(6) >= 3, np.array([1, -1, -1, 1, 1, 1.0]), rng.random(6) / 3

    step, gain = bounded_step(gradient, hessian, inward, room, is_weight, 0.0)
    expected = minimize(
        lambda s: gradient @ s + s @ hessian @ s / 2,
        np.zeros(6),
        jac=lambda s: gradient + hessian @ s,
        constraints=[LinearConstraint(np.diag(inward), -room), LinearConstraint(is_weight * 1.0, 0, 0)],
        method="SLSQP",
        tol=1e-14,
    )
    assert step == pytest.approx(expected.x, abs=1e-6)
    assert gain == pytest.approx(-expected.fun, abs=1e-6)


def test_it_reaches_the_optimum_on_its_own():
    start = measure([-0.8, 0.3, 0.7], [0.5, 0.3, 0.2])
    design, converged = newton.descend(task_of(objective_of(QUADRATIC)), start, np.full(3, True))
    assert converged
    assert design.points.ravel() == pytest.approx([-1, 0, 1], abs=1e-5)
    assert design.weights == pytest.approx([1 / 3] * 3, abs=1e-5)


def test_a_point_that_is_held_does_not_move():
    start = measure([-0.8, 0.3, 0.7])
    design, _ = newton.descend(task_of(objective_of(QUADRATIC)), start, np.array([True, False, True]))
    assert design.points.ravel().tolist() == [-1, 0.3, 1]


@pytest.mark.parametrize("seed", range(4))
def test_it_converges_where_faces_meet_obliquely(seed):
    """A step along one face then soon crosses another."""
    bounds = dict(zip("abcde", [(0, 55), (15, 55), (5, 40), (0, 5), (0, 5)], strict=True))
    space = Space(bounds, ["a + b + c + d + e == 100", "d + e <= 5"])
    objective = objective_of(Model.linear("(a + b + c + d + e)**2 - 1"), space, Local())
    settings = objective.domain.sample(400)
    start = DesignMeasure.uniform(np.random.default_rng(seed).permutation(settings)[:22])
    design, converged = newton.descend(task_of(objective), start, np.full(start.size, True))
    assert converged

    # Where the weights are best, xᵀM⁻¹x is the number of parameters at every point that has weight.
    parts = design.points.T / 50
    rows = np.column_stack([*parts, *(u * v for u, v in itertools.combinations(parts, 2))])
    variances = np.sum(rows @ np.linalg.inv(rows.T * design.weights @ rows) * rows, axis=1)
    assert variances[design.weights > 1e-6] == pytest.approx(15, rel=1e-4)


@pytest.mark.parametrize(
    ("points", "weights", "is_returned"),
    [
        ([1, 0, -1], [1 / 3] * 3, True),  # the optimum, in another order
        ([-1, 0.3, 1], [1 / 3] * 3, False),
        ([-1, 0, 1], [0.3, 0.4, 0.3], False),
        ([-1, 0, 1], [0.337, 0.33, 0.333], False),  # near, but worse than the designs that pass by it
    ],
)
def test_it_ends_at_a_known_optimum_only_if_it_is_bound_for_it(points, weights, is_returned):
    known, objective = measure(points, weights), objective_of(QUADRATIC)
    start = measure([-1, 0.01, 1], [0.33, 0.34, 0.33])
    design, converged = newton.descend(task_of(objective)._replace(known=known), start, np.full(3, True))
    assert converged
    assert design.equals(known) == is_returned
    assert objective.value(design) == pytest.approx(np.log(27 / 4))
