"""The 62 problems of ICAOD's manual."""

import numpy as np
import pytest

from tests import icaod_cases
from tests.icaod_cases import CASES


@pytest.mark.parametrize("name", CASES)
def test_each_is_certified_and_no_worse_than_the_stated_designs(name):
    problem = icaod_cases.problem(name)
    result = problem.solve(rng=0, progress=False)
    assert result.elb >= 0.9999
    criterion, p = CASES[name]["criterion"], len(problem.model.parameters)
    for design, entry in icaod_cases.stated(name):
        value, total = problem.value(design), sum(entry["w"])
        assert result.value <= value + 2e-7  # the accuracy of the integrals
        if entry["independent"] is None:
            continue
        # The independent value takes the weights as printed; its worst cases come from a grid.
        if criterion.get("standardized"):
            value = np.exp(-value / p) * total
        elif criterion["name"] in ("A", "c"):
            value /= total
        else:
            value -= np.log(total) * (p if criterion["name"] == "D" else 1)
        assert value == pytest.approx(entry["independent"], abs=2e-5)


def test_the_singular_ed50_design():
    # Its rounded middle dose leaves the ED50 just out of reach; ICAOD's pseudo-inverse gives 2.2016 regardless.
    result = icaod_cases.problem("multiple_4pl_ed50").solve(rng=0)
    assert len(result.design) == 3
    assert result.value == pytest.approx(2.2016, abs=0.01)
