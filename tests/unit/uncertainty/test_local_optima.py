"""Local optima in batches, against closed forms."""

import numpy as np
import pytest

from icaopt import Local, Model, criteria
from icaopt.criteria.base import Smoothing
from icaopt.domains.measures import DesignBatch
from icaopt.kernels.loading import loops_of
from icaopt.local_optima import SearchedOptima, batch, curvature
from icaopt.local_optima.problems import LocalProblems
from tests.unit.problems import compiled

MICHAELIS_MENTEN = Model("a*x/(b + x)", "x", ["a", "b"])
QUADRATIC = Model("a + b*x + c*x**2", "x", ["a", "b", "c"])
HALF_SATURATIONS = np.geomspace(0.01, 10, 40)


def criterion_of(model, space, criterion):
    return compiled(model, space, Local(dict.fromkeys(model.parameters, 1.0)), criterion).criterion


def michaelis_menten_optima(b):
    """On [0, 1], half the weight goes to b/(1 + 2b) and half to 1. Then det M = 1/(64·b²·(1 + b)⁶)."""
    return np.log(64 * b**2 * (1 + b) ** 6)


@pytest.fixture(autouse=True)
def _quiet_arithmetic():
    with np.errstate(all="ignore"):
        yield


def test_a_batch_reaches_the_known_optima_over_three_decades():
    optima = SearchedOptima(criterion_of(MICHAELIS_MENTEN, {"x": (0, 1)}, "D"))
    theta = np.array([np.ones(40), HALF_SATURATIONS])
    assert optima.values(theta) == pytest.approx(michaelis_menten_optima(HALF_SATURATIONS), abs=1e-9)
    optima.confirm(theta[:, :3])
    assert optima.largest_gap(theta) < 1e-7


@pytest.mark.parametrize("shortfall", [3.0, 0.01, -1.0])
def test_a_lower_bound_is_one_however_early_it_stops(shortfall):
    # With one parameter, all the weight goes to x = 1/b, where the variance is (e·b)².
    optima = SearchedOptima(criterion_of(Model("exp(-b*x)", "x"), {"x": (0, 200)}, "E"))
    truth = np.square(np.e * HALF_SATURATIONS)
    enough = truth * np.exp(-shortfall)
    bounds = optima.lower_bounds(HALF_SATURATIONS[None], enough)
    assert (bounds <= truth * (1 + 1e-12)).all()
    assert (bounds >= np.minimum(enough, truth * (1 - 1e-6))).all()


@pytest.mark.parametrize(
    ("model", "space", "criterion", "best"),
    [
        (QUADRATIC, (-1, 1), "A", 8),
        (QUADRATIC, (-1, 1), "E", 5),
        (QUADRATIC, (-1, 1), criteria.C("b"), 1),  # on the two ends alone, so M is singular
        (QUADRATIC, (-1, 1), criteria.Ds(["c"]), np.log(4)),
        (Model("a + b*x", "x", ["a", "b"]), (-1, 1), "E", 1),  # M is the identity, so the eigenvalues tie
        (Model("a + b*x", "x", ["a", "b"]), (-1, 1), "R", 0),
    ],
)
def test_a_bracket_closes_on_the_textbook_value(model, space, criterion, best):
    stated = criterion_of(model, {"x": space}, criterion)
    problems = LocalProblems.at(stated, np.ones((len(model.parameters), 1)))
    start = np.array([[-0.9], [-0.3], [0.2], [0.7]]), np.full(4, 0.25)
    (lower,), (upper,), _ = batch.solve(problems, [start], np.array([np.inf]))
    loss = stated.traits.scale.log_criterion(float(best))
    assert loss - 1e-6 < lower <= loss + 1e-12
    assert loss - 1e-12 <= upper < loss + 1e-8


@pytest.mark.parametrize("criterion", ["D", "A", "E", "R", criteria.Ds(["b", "c"])])
def test_the_curvature_is_the_second_difference_of_the_value(criterion):
    stated, smoothing, step = criterion_of(QUADRATIC, {"x": (-2, 2)}, criterion), Smoothing(softness=0.2), 1e-4
    problems = LocalProblems.at(stated, np.ones((3, 1)))
    points, weights = np.array([[[-2.0], [-0.3], [0.5], [1.8]]]), np.array([[0.1, 0.4, 0.3, 0.2]])
    shift = np.array([1.0, -0.5, 0.2, 0.4])
    below, here, above = (
        stated.traits.scale.from_linearised(
            problems.losses(DesignBatch(points, weights + t * shift), smoothing) * stated.traits.scale.trace_gm(1.0)
        )[0]
        for t in (-step, 0, step)
    )
    tangents = problems.tangents(DesignBatch(points, weights), smoothing)
    rows = tangents.factor.whiten(problems.rows(points)[:, 0])[..., 0]
    found = curvature.between(((rows * shift) @ rows.T)[None, None], problems, tangents, smoothing)
    second_difference = (below - 2 * here + above) / step**2
    assert found.item() == pytest.approx(second_difference / stated.traits.scale.trace_gm(here), rel=1e-4)


def test_quadratic_programmes_meet_the_conditions_for_a_minimum():
    rng, summed = np.random.default_rng(0), 4
    roots, gradients = rng.normal(size=(50, 7, 9)), 3 * rng.normal(size=(50, 7))
    hessians, steps = roots @ roots.mT, np.zeros((50, 7))
    lower, upper = -rng.random((50, 7)) * (np.arange(7) != 1), rng.random((50, 7))
    loops_of("active_set").minimise_each(gradients, hessians, lower, upper, summed, steps)
    assert ((lower <= steps) & (steps <= upper)).all()
    assert steps[:, :summed].sum(axis=1) == pytest.approx(0, abs=1e-12)
    slopes = gradients + (hessians @ steps[..., None])[..., 0]
    up, down = np.where(steps < upper, slopes, np.inf), np.where(steps > lower, slopes, -np.inf)
    assert (up[:, summed:] > -1e-9).all()
    assert (down[:, summed:] < 1e-9).all()
    assert (up[:, :summed].min(axis=1) > down[:, :summed].max(axis=1) - 1e-9).all()
