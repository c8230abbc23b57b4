"""The batched descent against SciPy's bounded least squares, so that the scan's many starts cannot hide a fault."""

import numpy as np
import pytest
from scipy import optimize

from icaopt import Local, Model, Problem, criteria
from icaopt.arrays import quiet
from icaopt.discrimination.descent import to_a_minimum
from icaopt.domains.measures import DesignMeasure

X = np.array([0.0, 0.4, 1, 2, 3.5, 5])


@pytest.mark.parametrize("top", [50, 0.8], ids=["inside", "on the edge"])
@quiet
def test_every_start_reaches_the_minimum_of_a_rival_with_one_basin(top):
    lower, upper = np.array([-5, 0.01, 0.01]), np.array([5, top, 50])
    rival = criteria.T(Model("a + b*x/(c + x)", "x"), dict(zip("abc", zip(lower, upper, strict=True), strict=True)))
    problem = Problem(Model("1 - exp(-k*x)", "x"), {"x": (0, 5)}, Local({"k": 0.7}), rival)
    comparison, starts = (
        problem._compiled.criterion.comparison,
        np.random.default_rng(0).uniform([-1, 0.5, 0.2], [1, 0.8, 20], (30, 3)),
    )
    assert comparison.distance.linear.tolist() == [True, True, False]

    misfit = comparison.misfit(DesignMeasure.uniform(X[:, None]).as_batch(), np.full((1, 30), 0.7))
    end, has_converged = to_a_minimum(misfit, misfit.at(starts), 1e-10)
    expected = optimize.least_squares(
        lambda b: 1 - np.exp(-0.7 * X) - b[0] - b[1] * X / (b[2] + X),
        starts[0],
        bounds=(lower, upper),
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
    )
    assert has_converged.all()
    assert end.value == pytest.approx(2 * expected.cost / len(X), rel=1e-10)
    assert end.beta == pytest.approx(np.tile(expected.x, (30, 1)), rel=1e-5)
