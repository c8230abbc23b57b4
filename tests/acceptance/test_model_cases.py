"""The problems of data/model-cases.json, whose best designs come from a separate implementation."""

import pytest

from tests import model_cases
from tests.model_cases import CASES

ROUNDING = 2e-6  # of the stored designs, values and optima


@pytest.mark.parametrize("name", CASES)
def test_the_best_known_design_is_found_and_has_the_same_value_here(name):
    result = model_cases.solve(name, rng=1)
    efficiency = model_cases.efficiency(name, result.value)
    assert efficiency == pytest.approx(1, abs=1e-5)
    assert 0.9999 <= result.elb <= efficiency + ROUNDING
    of_the_best = result.problem.value(model_cases.best_design(name))
    assert model_cases.efficiency(name, of_the_best) == pytest.approx(1, abs=ROUNDING)
