"""Models whose information jumps: change points, lag times and thresholds."""

import numpy as np
import pytest

import icaopt
from icaopt import Bayes, ConvergenceWarning, Design, Levels, Local, Minimax, Model, Problem

STICK = Model("a + b*x + c*max(x - t, 0)", "x")
KNOT = Bayes({"a": 0, "b": 1, "c": 1, "t": (3, 7)})
LAGGED = Model("top*(1 - exp(-k*max(x - lag, 0)))", "x")


def stick_value(design):
    x, t = design.points[:, 0], 3 + 4 * (np.arange(20_000)[:, None] + 0.5) / 20_000
    rows = np.stack(np.broadcast_arrays(1.0, x, np.maximum(x - t, 0), x > t), axis=-1)
    return -np.linalg.slogdet(np.einsum("nki,k,nkj->nij", rows, design.weights, rows))[1].mean()


def test_a_change_point_between_the_lowest_gauss_nodes():
    design = Design([0, 1, 3.5, 6.5, 9, 10])
    certificate = Problem(STICK, {"x": (0, 10)}, KNOT).verify(design)
    assert certificate.value == pytest.approx(stick_value(design), abs=0.01)


def test_no_certificate_for_a_design_that_is_singular_on_part_of_the_prior():
    problem = Problem(STICK, {"x": Levels([0, 1, 3.5, 6.5, 9, 10])}, KNOT)
    certificate = problem.verify(Design([0, 3.5, 6.5, 10]))
    assert (certificate.value, certificate.elb) == (np.inf, 0)


@pytest.mark.parametrize("cubature", ["auto", "gauss", "adaptive", "sobol"])
def test_every_rule_sees_the_end_of_a_prior(cubature):
    known = Bayes({"a": 0, "b": 1, "c": 1, "t": (3, 7)}, cubature=cubature)
    # Past t = 6.975 only one point lies beyond the change.
    certificate = Problem(STICK, {"x": (0, 10)}, known).verify(Design([0, 2, 6.975, 10]))
    assert (certificate.value, certificate.elb) == (np.inf, 0)


def test_a_prior_on_a_change_point_is_integrated_closely():
    result = Problem(STICK, {"x": Levels([0, 1, 3.5, 6.5, 9, 10])}, KNOT).solve(rng=1)
    assert result.converged
    assert result.value == pytest.approx(stick_value(result.design), abs=1e-5)


def lagged(x, top, k, lag):
    return top * (1 - np.exp(-k * np.maximum(x - lag, 0)))


def test_a_broken_stick_is_measured_on_both_sides_of_its_knot():
    result = icaopt.locally(STICK, {"x": (0, 10)}, {"a": 0, "b": 1, "c": 1, "t": 4}, rng=1)
    assert result.design.points[:, 0] == pytest.approx([0, 4, 4, 10], abs=1e-3)  # two separate lines
    assert result.value == pytest.approx(-np.log((4 * 6) ** 2 / 4**4), abs=4e-4)
    assert len({line.split()[0] for line in str(result.design).splitlines()[1:]}) == 4


@pytest.mark.parametrize("model", [LAGGED, Model(lagged, "x")], ids=["formula", "function"])
def test_a_lag_time_leaves_an_exponential_from_there_on(model):
    result = icaopt.locally(model, {"x": (0, 24)}, {"top": 100, "k": 0.5, "lag": 10}, rng=1, progress=False)
    s = np.array([0, 2 - 14 / np.expm1(7), 14])  # the known optimum for an exponential with an offset
    rows = np.column_stack([1 - np.exp(-s / 2), 100 * s * np.exp(-s / 2), -50 * np.exp(-s / 2)])
    assert result.converged
    assert result.design.points[:, 0] == pytest.approx(10 + s, abs=2e-3)
    assert result.value == pytest.approx(-np.linalg.slogdet(rows.T @ rows / 3)[1], abs=3e-4)


def test_scenarios_with_their_own_lag_times():
    lags = np.linspace(1, 3, 10)
    result = icaopt.robust(LAGGED, {"x": (0, 24)}, {"top": [1] * 10, "k": lags / 5, "lag": lags}, rng=1, progress=False)
    assert result.converged
    assert result.certificate.sensitivity(np.append(lags + 1e-12, np.linspace(0, 24, 5000))).max() < 3e-4


def test_a_peak_against_a_slanting_jump():
    model = Model("a + b*(x + 2*y > 1.3)*exp(-(x - 0.2)**2 - 3*(y - 0.1)**2)", "x y")
    problem = Problem(model, {"x": (0, 1), "y": (0, 1)}, Local({"a": 1, "b": 1}))
    certificate, x = problem.verify(Design([[0, 0], [1, 1]])), np.linspace(0, 1, 20_001)
    along = certificate.sensitivity(np.column_stack([x, (1.3 - x) / 2 + 1e-12]))
    assert 0.9999 < certificate.elb * (2 + along.max()) / 2 <= 1


def test_a_prior_on_a_lag_time_gives_a_design_and_says_why_the_bound_is_open():
    prior = {"top": 1, "k": 0.4, "lag": (1, 3)}
    with pytest.warns(ConvergenceWarning, match="continuum"):
        result = icaopt.bayes(LAGGED, {"x": (0, 24)}, prior, rng=1, progress=False)
    grid = Levels([*np.linspace(1, 3, 11), 5, 5.5, 24])
    rival = icaopt.bayes(LAGGED, {"x": grid}, prior, rng=1, progress=False, target_elb=0.999)
    assert 0.9 < result.elb <= result.problem.efficiency(result.design, rival.design)


def test_a_range_for_a_change_point_is_not_taken_for_a_fault():
    design = Design(np.arange(0, 11, 2) + 0.123)
    value = Problem(STICK, {"x": (0, 11)}, Minimax({"a": 0, "b": 1, "c": 1, "t": (3, 7)})).value(design)
    # The model is two lines; the worst split leaves two points to one, and four to the other.
    assert value == pytest.approx(-np.log(4 * 80 / 6**4))
