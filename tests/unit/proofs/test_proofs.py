"""Each step of a proof, against plain linear algebra."""

from fractions import Fraction

import numpy as np
import pytest

from icaopt import Design, Local, Minimax, Model, Problem, Robust, Space, criteria
from icaopt.domains import Box
from icaopt.kernels.enclosure import Enclosure
from icaopt.proofs import boxes, polar, region_mean
from icaopt.proofs.balls import Ball
from icaopt.proofs.effort import Effort
from icaopt.proofs.value import DesignValue
from icaopt.proofs.value_program import RecordedDesign
from icaopt.proofs.witness import Witness
from icaopt.proofs.written import Written, regions_of
from icaopt.runtime.deadline import NO_DEADLINE

MODEL, SPACE = Model("e0 + a*x/(b + x)", "x", "e0 a b"), {"x": (0, 5)}
THETA = np.array([1, 2, 0.7])
DESIGN = Design([0, 0.4, 2, 5], [0.3, 0.2, 0.1, 0.4])
TARGETS = ["a*b", "e0 + b"]


def gradients(x, theta):
    _, a, b = theta
    return np.column_stack([np.ones(len(x)), x / (b + x), -a * x / (b + x) ** 2])


def covariance(matrix, theta, of_targets):
    targets = np.array([[0, theta[2], theta[1]], [1, 0, 1]]).T if of_targets else np.eye(3)
    return targets.T @ np.linalg.solve(matrix, targets)


SUMMARIES = {
    criteria.D: lambda c: np.linalg.slogdet(c)[1] / len(c),
    criteria.A: lambda c: np.log(np.trace(c)),
    criteria.R: lambda c: np.log(np.diag(c)).mean(),
    criteria.E: lambda c: np.log(np.linalg.eigvalsh(c)[-1]),
}


def log_criterion(kind, of_targets, points, weights, theta):
    rows = gradients(points, theta)
    return SUMMARIES[kind](covariance(rows.T @ (rows * weights[:, None]), theta, of_targets))


def compiled(kind, of_targets, uncertainty=None, space=SPACE):
    return Problem(MODEL, space, uncertainty or Local(THETA), kind(TARGETS if of_targets else None))._compiled


EACH_CRITERION = pytest.mark.parametrize(
    ("kind", "of_targets"), [(kind, given) for kind in SUMMARIES for given in (False, True)]
)


@EACH_CRITERION
def test_a_value_is_enclosed_over_a_box_of_parameters(kind, of_targets):
    problem, rng = compiled(kind, of_targets, Minimax({"e0": 1, "a": (1, 3), "b": (0.5, 1)})), np.random.default_rng(0)
    value = DesignValue(
        problem.criterion, Written.of(problem.criterion), problem.admit(DESIGN), {}, problem.parameters.box
    )
    for reach, slack in ((0.1, 0.5), (1e-3, 1e-6), (0, 1e-11)):
        lower, upper = THETA - [0, reach, reach], THETA + np.array([0, reach, reach])
        inside = [*rng.uniform(lower, upper, (20, 3)), *boxes.product(list(np.column_stack([lower, upper])))]
        highest = max(log_criterion(kind, of_targets, DESIGN.points[:, 0], DESIGN.weights, theta) for theta in inside)
        (bound,) = value.bounds(boxes.Boxes(lower[None], upper[None], np.zeros(1)), -np.inf).upper
        assert highest - 1e-13 <= bound <= highest + slack


@pytest.mark.parametrize("kind", [criteria.D, criteria.A, criteria.R])
@pytest.mark.parametrize("of_targets", [False, True])
def test_a_recorded_sensitivity_is_the_directional_derivative(kind, of_targets):
    problem = compiled(kind, of_targets, space=Space(SPACE, cost="1 + x"))
    written, design, place, step = Written.of(problem.criterion), problem.admit(DESIGN), 1.3, 1e-6
    recorded = RecordedDesign(written, has_a_point=True)
    enclosure = Enclosure(
        recorded.recording.program([recorded.sensitivity()]), np.zeros(4, bool), np.column_stack(design)
    )
    point = np.append(THETA, place)[None]
    forms = enclosure.forms(point, point, DesignValue(problem.criterion, written, design, {}).numbers(THETA[None]))

    points = np.append(design.points, place)
    less, more = (
        log_criterion(kind, of_targets, points, np.append(design.weights, s) / (1 + points), THETA)
        for s in (-step, step)
    )
    assert forms.low[0, 0] == pytest.approx((less - more) / (2 * step), rel=1e-7)


@EACH_CRITERION
@pytest.mark.parametrize("worst_case", [False, True])
def test_any_witness_bounds_every_design(kind, of_targets, worst_case):
    """Γ·Φ(design) ≤ Σ tr(G·M), for matrices G that are far from any tangent, and for those near one."""
    rng, nodes = np.random.default_rng(1), np.array([[1, 2, 0.5], [1, 2, 1]])
    box = Minimax({"e0": 1, "a": 2, "b": (0.5, 1)}, n_grid=2)
    problem = compiled(
        kind, of_targets, box if worst_case else Robust(dict(zip(MODEL.parameters, nodes.T, strict=True)), [0.3, 0.7])
    )
    written, objective, design = Written.of(problem.criterion), problem.refiner.initial, problem.admit(DESIGN)
    tangent, points = objective.tangent(design), DESIGN.points[:, 0]

    logs = np.array([log_criterion(kind, of_targets, points, DESIGN.weights, theta) for theta in nodes])
    is_logarithmic = kind in (criteria.D, criteria.R)
    loss = logs.max() if worst_case else logs @ [0.3, 0.7] if is_logarithmic else np.log(np.exp(logs) @ [0.3, 0.7])
    shares = (logs == logs.max()) + 1e-14 if worst_case else np.array([0.3, 0.7])
    for noise in (0, 0.01, 1, 100):
        root = (tangent.root * np.sqrt(shares) * (1 + noise * rng.normal(size=tangent.root.shape))).transpose(2, 0, 1)
        roots = np.split(root, root.shape[2], axis=2) if kind is criteria.R else [root]
        witness = Witness(nodes, roots, np.empty(0), np.empty((2, 0, 1)), np.empty((2, 0)))
        traces = [
            DESIGN.weights @ np.square(gradients(points, theta) @ own).sum(axis=1)
            for theta, own in zip(nodes, root, strict=True)
        ]
        gap = np.log(sum(traces)) + loss - polar.log_polar(written, witness, {}, objective, np.zeros(2))
        assert gap >= -1e-13
        assert (gap < 1e-10) == (noise == 0)


def test_a_mean_over_a_region_lies_within_its_slack():
    """For a·exp(b·x) at a = 1 and b = −1, the entries are the integrals of xᵏ·exp(−2x) over [0, 1]."""
    problem = Problem(Model("a*exp(b*x)", "x"), {"x": (0, 1)}, Local({"a": 1, "b": -1}), "I")._compiled
    tail = np.exp(-2)
    exact = np.array([[(1 - tail) / 2, (1 - 3 * tail) / 4], [(1 - 3 * tail) / 4, (1 - 5 * tail) / 4]])
    rough = np.linalg.cholesky(exact + np.diag([1e-3, 0]))
    region, effort = regions_of(problem.criterion)[0], Effort(1e9, False, NO_DEADLINE)
    mean = region_mean.enclosed_mean(Written.of(problem.criterion), region, np.array([1.0, -1.0]), rough, 1e-7, effort)
    assert np.abs(np.log(np.linalg.eigvals(np.linalg.solve(mean.root @ mean.root.T, exact)))).max() <= mean.slack < 1e-7


def test_a_product_of_balls_holds_the_exact_one():
    rng = np.random.default_rng(2)
    first, second = rng.normal(size=(4, 30)) * 10 ** rng.uniform(-8, 8, 30), rng.normal(size=(30, 3))
    as_fractions = np.vectorize(Fraction, otypes=[object])
    product = Ball.exactly(first) @ Ball.between(second, second + 1e-13)
    for other in (second, second + 1e-13):
        errors = np.abs(as_fractions(first) @ as_fractions(other) - as_fractions(product.centre))
        assert (errors <= as_fractions(product.radius)).all() and errors.any()


def test_the_first_boxes_cover_each_level_and_set_each_edge_apart():
    domain = Box([np.array([0.0, 1.0]), np.array([3.0, 5.0])], np.array([True, False]))
    cover = boxes.covering(domain, 2, [np.array([0.25, np.nan, 7]), np.array([3.0])])
    cells = [(0, 0.25), (0.25, 0.25), (0.25, 0.5), (0.5, 1)]
    assert sorted(np.hstack(cover[:2]).tolist()) == sorted(
        [low, level, high, level] for low, high in cells for level in (3, 5)
    )
