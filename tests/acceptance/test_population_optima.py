"""Searches for population designs, scored by the tests' own calculation against the best values known.

Any warning fails a test, so these also show that asking for few groups brings none.
"""

from functools import cache

import numpy as np
import pytest

import icaopt
from tests import first_order
from tests import population_cases as cases
from tests.first_order import Group
from tests.population_cases import FREE_GROUPS, POWER_VARIANCES, SEARCHES

CLOSE = 1e-4  # in log det
TARGET = 0.9999
ROUNDING = 2e-7  # of an efficiency against a log determinant that has six decimals


def log_det(search, design):
    return search.log_det(design.points, design.weights)


def efficiency(result, own, optimum):
    return np.exp((own - optimum) / len(result.problem.model.parameters))


@cache
def with_free_groups(name):
    return FREE_GROUPS[name].solve(seed=1)


@pytest.mark.parametrize("name", SEARCHES)
def test_a_set_number_of_groups_reaches_the_best_known_design(name):
    search = SEARCHES[name]
    result = search.solve(seed=1)
    own = log_det(search, result.design)
    assert own >= search.best - CLOSE
    if not search.may_be_beaten:
        assert own <= search.best + CLOSE  # or else the design has left its space
    assert len(result.problem.model.parameters) * np.log(search.subjects) - result.value == pytest.approx(
        own, abs=CLOSE
    )

    samples = result.design.points[:, : result.design.points.shape[1] - len(search.space) + 1]
    assert len(np.unique(samples, axis=0)) <= search.k  # arms share their times

    if search.free is not None:
        true_efficiency = efficiency(result, own, search.free)
        assert result.free_efficiency == pytest.approx(true_efficiency, rel=1 - TARGET)
        assert 0 < result.elb <= true_efficiency + ROUNDING


@pytest.mark.parametrize("name", FREE_GROUPS)
def test_free_groups_reach_the_optimum_and_are_certified(name):
    search, result = FREE_GROUPS[name], with_free_groups(name)
    own = log_det(search, result.design)
    assert result.converged
    assert TARGET <= result.elb <= efficiency(result, own, search.best) + ROUNDING
    assert own <= search.best + CLOSE
    assert (np.diff(result.design.points[:, :-1]) >= 0).all()  # the times rise; the last column is the dose


@pytest.mark.parametrize(("samples", "best"), [(3, 50.093717), (4, 52.487974)])
def test_whole_subjects(samples, best):
    name = f"warfarin_{samples}_samples_free"
    plan = with_free_groups(name).exact(32, rng=1)
    assert plan.counts.sum() == 32
    assert best - CLOSE <= log_det(FREE_GROUPS[name], plan) <= FREE_GROUPS[name].best


def test_one_group_with_two_samples_cannot_estimate_three_fixed_effects():
    model, theta, _ = cases.warfarin()
    with pytest.raises(ValueError, match="k=1"):
        icaopt.locally(model, cases.warfarin_space(2), theta, k=1, rng=1)


@pytest.mark.parametrize("name", POWER_VARIANCES)
def test_a_variance_with_parameters_of_its_own_moves_the_optimum(name):
    case = POWER_VARIANCES[name]
    model, theta, plain = case.twins()
    result = icaopt.locally(model, case.space, theta, rng=1)
    points, weights = result.design.points, result.design.weights
    own = first_order.log_det(plain, [Group(weight, point) for point, weight in zip(points, weights, strict=True)])
    assert own == pytest.approx(case.log_det, abs=CLOSE)
    assert TARGET <= result.elb <= efficiency(result, own, case.log_det) + ROUNDING
    assert points.ravel() == pytest.approx(case.points, rel=1e-3)
    assert weights == pytest.approx(case.weights, abs=1e-3)
