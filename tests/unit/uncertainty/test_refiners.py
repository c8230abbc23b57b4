import numpy as np
import pytest

from icaopt import Bayes, Minimax, Model, Robust
from icaopt.domains import Box
from icaopt.tolerances.accuracy import Accuracy
from icaopt.uncertainty import worst_case_search
from tests.unit.problems import compiled, measure

DECAY = Model("exp(-b*x)", "x")  # one point at x has the value 2·b·x − 2·log x


def test_direct_finds_an_inner_worst_case_on_its_own():
    box = Box.of_ranges(np.array([0.0, 5, 0]), np.array([1.0, 5, 1]))
    found = worst_case_search._direct(lambda theta: -np.square(theta - [0.31, 5, 0.72]).sum(axis=1), box)
    assert found[0] == pytest.approx([0.31, 5, 0.72], abs=0.01)


def test_a_worst_case_between_the_first_nodes_is_added_and_then_nothing_changes():
    # The information is (2 + sin b)², which is least at b = 3π/2.
    refiner = compiled(Model("x*(2*b - cos(b))", "x"), {"x": (0, 1)}, Minimax({"b": (0.5, 6)})).refiner
    design = measure([1])
    objective, changed = refiner.refine(refiner.initial, design, 1e-6)
    assert changed
    assert refiner.initial.value(design) < -0.1
    assert objective.value(design) == pytest.approx(0, abs=1e-9)
    assert not refiner.refine(objective, design, 1e-6).changed


def test_a_large_set_is_explored_on_a_subset_and_certified_whole():
    rates = np.random.default_rng(0).uniform(1, 3, 5000)
    refiner = compiled(DECAY, {"x": (0, 2)}, Robust({"b": rates})).refiner
    assert refiner.initial.size == 64
    objective, changed = refiner.refine(refiner.initial, measure([1]), 1e-4, Accuracy.CERTIFY)
    assert changed
    assert objective.value(measure([1])) == pytest.approx(2 * rates.mean())
    assert not refiner.refine(objective, measure([1]), 1e-4, Accuracy.CERTIFY).changed


def test_a_rule_that_is_good_enough_is_kept():
    refiner, design = compiled(DECAY, {"x": (0, 2)}, Bayes({"b": (1, 3)})).refiner, measure([0.3, 1])
    objective, changed = refiner.refine(refiner.initial, design, 1e-8)
    assert changed
    assert not refiner.refine(objective, design, 1e-8).changed
