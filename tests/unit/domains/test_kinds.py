"""What every kind of domain promises, and the rules for a mean over one."""

import math

import numpy as np
import pytest

from icaopt import Levels, Limit, Space
from icaopt.domains import quadrature
from icaopt.limits import as_weight_limits
from icaopt.space import as_domain
from tests.unit.problems import measure

SQUARE = {"x": (0, 1), "y": (0, 1)}
# Each with an independent test of membership.
DOMAINS = {
    "box": (
        Space({"x": (0, 1), "y": Levels([0, 0.5, 2])}),
        lambda x, y: (abs(x - 0.5) <= 0.5) & np.isin(y, [0, 0.5, 2]),
    ),
    "ring": (Space(SQUARE, "0.25 <= x**2 + y**2 <= 1"), lambda x, y: abs(np.hypot(x, y) - 0.75) <= 0.25 + 1e-9),
    "table": (
        Space(candidates={"x": [0, 0.5, 1], "y": [0, 0.25, 1]}),
        lambda x, y: np.isin(x, [0, 0.5, 1]) & (y == x**2),
    ),
}


@pytest.mark.parametrize("kind", DOMAINS)
def test_every_point_that_a_domain_gives_lies_in_it(kind):
    space, is_member = DOMAINS[kind]
    domain, anywhere = as_domain(space, "xy"), np.random.default_rng(0).uniform(-0.5, 1.5, (200, 2))
    for points in (domain.sample(50), domain.grid(100).points, domain.from_unit(anywhere), domain.nearest(anywhere)):
        assert is_member(*points.T).all()
        assert domain.contains(points).all()
        assert domain.from_unit(domain.to_unit(points)) == pytest.approx(points, abs=1e-9)


def test_closeness_is_in_feature_lengths_and_levels_must_be_equal():
    domain = as_domain(Space({"x": (0, 100), "y": Levels([0, 1e-9])}), "xy")
    others = np.array([[50.9, 0], [51.1, 0], [50, 1e-9]])
    assert domain.are_close(np.array([50.0, 0]), others, 0.01).tolist() == [True, False, False]


@pytest.mark.parametrize(("i", "j"), [(0, 0), (1, 0), (2, 3), (7, 8)])
def test_the_rules_integrate_monomials_exactly(i, j):
    on_triangle = 2 * math.factorial(i) * math.factorial(j) / math.factorial(i + j + 2)  # Dirichlet's integral
    for space, mean in ((Space(SQUARE), 1 / (i + 1) / (j + 1)), (Space(SQUARE, "x + y <= 1"), on_triangle)):
        for points, weights in next(quadrature.rule_pairs(as_domain(space, "xy"))):
            assert weights.min() > 0
            assert weights @ (points[:, 0] ** i * points[:, 1] ** j) == pytest.approx(mean, rel=1e-8)


def test_limits_are_enforced_by_the_least_change_that_keeps_every_point():
    domain = as_domain(Space({"x": (0, 1)}), "x")
    limits = as_weight_limits([Limit({"x": 0}, at_least=0.2)], domain, "x", {})
    design = measure([0.5, 1], [0.25, 0.75])
    assert limits.first_broken(*design) == "Limit({'x': 0.0}, at_least=0.2)"
    enforced = limits.enforce(design)
    assert enforced.points.ravel().tolist() == [0, 0.5, 1]
    assert enforced.weights[0] == pytest.approx(0.2)
    assert np.abs(enforced.weights - [0, 0.25, 0.75]).sum() == pytest.approx(2 * 0.2)
