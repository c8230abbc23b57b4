"""The derivatives of an aim as one node, against differences of its values. The polish would hide wrong ones."""

import numpy as np
import pytest

from icaopt import Aim, Bayes, Minimax, Model, Problem, criteria
from icaopt.arrays import quiet
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Smoothing

EMAX, GUESS = Model("e0 + emax*x/(ed50 + x)", "x"), {"e0": 0, "emax": 0.4, "ed50": 25}
PRIOR, RANGES = Bayes(GUESS | {"ed50": (10, 40)}), Minimax(GUESS | {"ed50": (24, 26)})
RISE = criteria.T(Model("a*(1 - exp(-k*x))", "x"), within={"a": (0, 2), "k": (1e-3, 1)})
TIED = criteria.T(Model("a + b*exp(k*(x/75 - 1))", "x"), within={"a": (-5, 5), "b": (-5, 5), "k": (-4, 4)})
AIMS = {
    "D": (Aim(EMAX, GUESS), "mean"),
    "mean variance": (Aim(EMAX, PRIOR, criteria.C("ed50")), "mean"),
    "worst case": (Aim(EMAX, RANGES), "mean"),
    "T": (Aim(EMAX, PRIOR, RISE), "mean"),
    "sum of T": (Aim(EMAX, PRIOR, RISE, weight=30), "sum"),
    "tied rivals": (Aim(Model("c*(x/75 - 1)^2", "x"), {"c": 1}, TIED), "mean"),
}
DESIGN = DesignMeasure(np.array([[0.0], [30], [75], [120], [150]]), np.array([0.25, 0.1, 0.3, 0.1, 0.25]))
SMOOTHING, STEP = Smoothing(softness=0.1), 1e-4


@pytest.mark.parametrize("name", AIMS)
@quiet
def test_the_gradient_and_the_hessian_in_the_weights(name):
    aim, combine = AIMS[name]
    objective = Problem._prepared_from(aims=[aim], space={"x": (0, 150)}, combine=combine)._compiled.refiner.initial
    direction = np.array([0.3, -0.2, -0.4, 0.5, -0.1])
    below, here, above = (
        objective.value(DESIGN._replace(weights=DESIGN.weights + step * direction), SMOOTHING)
        for step in (-STEP, 0, STEP)
    )
    tangent = objective.tangent(DESIGN, SMOOTHING)
    assert -direction @ objective.trace_products(tangent, DESIGN.points) == pytest.approx(
        (above - below) / (2 * STEP), rel=1e-5
    )

    entries = objective.whitened_information(DESIGN, SMOOTHING, tangent.root, DESIGN.points)
    assert np.square(direction @ entries).sum() == pytest.approx((above + below - 2 * here) / STEP**2, rel=1e-2)
    total = objective.whitened_total(DESIGN, SMOOTHING, tangent.root)
    assert entries @ total == pytest.approx(objective.trace_products(tangent, DESIGN.points)[:, 0])
