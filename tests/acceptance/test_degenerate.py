"""Models with settings that tell nothing, parameters that cannot be told apart, or names that can be misread."""

from itertools import combinations

import numpy as np
import pytest

import icaopt
from icaopt import Design, InputWarning, Levels, Local, Model, ModelError, Problem, Space
from tests.reference import weighted_gradient

ORAL, GUESS = "70*ka/(V*(ka - CL/V))*(exp(-CL/V*t) - exp(-ka*t))", {"ka": 1, "V": 8, "CL": 0.15}


def test_a_response_that_is_always_zero_with_no_variance_tells_nothing():
    times = np.array([0.5, 1, 2, 4, 6, 8, 12, 24, 36, 48, 72, 96, 120])
    rows = weighted_gradient(ORAL, GUESS | {"t": times}, GUESS, "gamma")
    best = max(combinations(range(len(times)), 3), key=lambda three: abs(np.linalg.det(rows[list(three)])))
    result = icaopt.locally(Model(ORAL, "t", variance="(0.1*mu)^2"), {"t": Levels([0, *times])}, GUESS, rng=1)
    assert 0 not in result.design.points
    assert result.exact(3).points.ravel().tolist() == times[list(best)].tolist()


def test_a_range_stops_short_of_such_a_setting():
    with pytest.warns(InputWarning, match="at t = 0 the response is always 0"):
        result = icaopt.locally(Model(ORAL, "t", variance="(0.1*mu)^2"), {"t": (0, 120)}, GUESS, rng=1)
    assert result.converged
    assert result.design.points.min() > 0


def test_a_bounded_mixture_with_an_intercept_is_refused():
    bounds = {"i": (0, 55), "j": (0, 55), "c": (15, 55), "a": (5, 40), "p": (0, 5), "q": (0, 5)}
    space = Space(bounds, [" + ".join(bounds) + " == 100", "i + j >= 15", "p + q <= 5"])
    model = Model("b0 + " + " + ".join(f"b_{name}*{name}" for name in bounds), list(bounds))
    with pytest.raises(ModelError, match="b0"):
        Problem(model, space, Local(dict.fromkeys(model.parameters, 1)))


def test_confounded_parameters_come_with_one_to_fix():
    with pytest.raises(ModelError, match=r"constants=\{'[ab]'"):
        Problem(Model("a*b*exp(-k*t)", "t"), {"t": (0, 5)}, Local({"a": 1, "b": 2, "k": 1}))


def test_sigma_does_not_scale_the_random_intercept_of_a_gamma_model():
    model = Model("b0 + b1*x", "x", family="gamma", link="log").random_intercept("b0", variance=0.25, cluster_size=10)
    found = Problem(model, {"x": (0, 1)}, Local({"b0": 0, "b1": 1})).precision(Design([0, 1]), 200, sigma=0.2)
    rows = np.c_[np.ones(10), np.repeat([0, 1], 5)]
    covariance = np.linalg.inv(20 * rows.T @ np.linalg.solve(0.04 * np.eye(10) + 0.25, rows))
    assert list(found.standard_errors.values()) == pytest.approx(np.sqrt(np.diag(covariance)))


def test_a_parameter_called_mu_is_not_the_mean():
    peak, theta = "b + A*exp(-(x - mu)**2/(2*s**2))", {"b": 5, "A": 1000, "mu": 500, "s": 10}
    with pytest.warns(InputWarning, match="write 'mean' in its place"):
        Model(peak, "x", variance="mu")
    row = weighted_gradient(peak, theta | {"x": 507}, theta, "poisson")
    assert Model(peak, "x", variance="mean").information(Design([507]), theta) == pytest.approx(np.outer(row, row))


def test_what_a_mixture_with_an_intercept_can_estimate():
    model, simplex = Model("c + a*x + b*y + d*z", "x y z"), Space(dict.fromkeys("xyz", (0, 1)), "x + y + z == 1")
    result = icaopt.locally(model, simplex, [1, 1, 1, 1], criterion="I", rng=1)
    assert result.value == pytest.approx(1.5)  # at the vertices: 3·E(x² + y² + z²)
    assert result.problem.precision(np.eye(3), of="a - b").standard_errors["a - b"] == pytest.approx(np.sqrt(2))
