"""The peaks of a prediction variance, against a dense grid."""

import numpy as np
import pytest

from icaopt import Model, Robust
from icaopt.criteria.base import Smoothing
from icaopt.domains.measures import DesignMeasure
from tests.unit.problems import compiled

SLOPES = np.linspace(0.8, 2.5, 7)
DESIGN = DesignMeasure(np.array([[-1.9, 0], [0.3, 0], [-0.4, 2], [1.0, 0.6]]), np.array([0.3, 0.3, 0.25, 0.15]))


def largest_variances(design):
    def rows(points, slope):
        chance = 1 / (1 + np.exp(-points @ [slope, 1]))
        return np.column_stack([np.ones(len(points)), points]) * np.sqrt(chance * (1 - chance))[:, None]

    grid = np.stack(np.meshgrid(np.linspace(-3, 3, 2001), np.linspace(0, 2, 21)), axis=-1).reshape(-1, 2)
    largest = []
    for slope in SLOPES:
        own, everywhere = rows(design.points, slope), rows(grid, slope)
        largest.append(((everywhere @ np.linalg.inv((own.T * design.weights) @ own)) * everywhere).sum(axis=1).max())
    return np.array(largest)


@pytest.fixture(scope="module")
def objective():
    model = Model("1/(1 + exp(-a - b*x - c*y))", ["x", "y"], family="binomial")
    nodes = Robust({"a": 0 * SLOPES, "b": SLOPES, "c": 0 * SLOPES + 1})
    return compiled(model, {"x": (-3, 3), "y": (0, 2)}, nodes, "G").refiner.initial


def test_a_search_finds_the_highest_peak_at_each_node(objective):
    assert objective.node_values(DESIGN) == pytest.approx(largest_variances(DESIGN), rel=1e-5)


@pytest.mark.parametrize("move", [1e-4, 1e-2, 0.5])
def test_a_follower_keeps_up_with_the_peaks(objective, move):
    follower, sharp = objective.for_one_descent(), Smoothing(softness=1e-7)
    moved = DesignMeasure(DESIGN.points + move * np.array([[1, 0], [-1, 0], [0.5, 0], [1, 1]]), DESIGN.weights)
    follower.node_values(DESIGN, sharp)
    assert follower.node_values(moved, sharp) == pytest.approx(largest_variances(moved), rel=1e-5)
    assert np.array_equal(follower.node_values(moved), objective.node_values(moved))
