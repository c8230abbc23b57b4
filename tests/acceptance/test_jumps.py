"""Models whose information jumps: change points, lag times and thresholds."""

import numpy as np
import pytest

import icaopt
from icaopt import Bayes, ConvergenceWarning, Design, Levels, Local, Minimax, Model, ModelError, Problem, Space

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


def bump(x):
    return (x % 24 - 7) * np.exp(-(((x % 24 - 7) / 0.1) ** 2)) * x * (1500 - x)


# Each is the term of c in a + b*x + c*term, with its range.
STAIRS = {
    "floor(x)": (np.floor, 5.5),
    "floor(x)^2": (lambda x: np.floor(x) ** 2, 300),
    "x % 24": (lambda x: x % 24, 170),
    "(x % 1)*exp(-(x - 40.3)^2/9000)": (lambda x: x % 1 * np.exp(-((x - 40.3) ** 2) / 9000), 700),
    "(floor(x) - floor(x - 0.001))*sin(x/7)": (lambda x: (np.floor(x) - np.floor(x - 0.001)) * np.sin(x / 7), 30),
    "exp(-(x % 12))/(1 + ceil(x/12))": (lambda x: np.exp(-(x % 12)) / (1 + np.ceil(x / 12)), 70),
    "(x % 24 - 7)*exp(-((x % 24 - 7)/0.1)^2)*x*(1500 - x)": (bump, 1000),
}


@pytest.mark.parametrize("term", STAIRS)
def test_a_bound_among_the_steps_of_a_floor_is_that_of_a_fine_grid(term):
    function, high = STAIRS[term]
    beside_steps = np.arange(high + 1)[:, None] + [-1e-9, 0, 1e-9, 0.001 - 1e-9, -0.1 / 2**0.5, 0.1 / 2**0.5]
    grid = np.append(np.linspace(0.5, high, 400_000), beside_steps).clip(0.5, high)

    def rows(x):
        return np.column_stack([np.ones_like(x), x, function(x)])

    def bound_on_grid(design):
        root = np.linalg.qr(rows(design.points[:, 0]) * np.sqrt(design.weights)[:, None], mode="r")
        return 3 / np.square(np.linalg.solve(root.T, rows(grid).T)).sum(axis=0).max()

    problem = Problem(Model(f"a + b*x + c*({term})", "x"), {"x": (0.5, high)}, Local(dict.fromkeys("abc", 1)))
    result = problem.solve(rng=0, progress=False)
    assert 0.9999 <= result.elb <= bound_on_grid(result.design) + 1e-7
    uneven = Design(result.design.points, np.arange(1, len(result.design) + 1))
    assert problem.verify(uneven).elb == pytest.approx(bound_on_grid(uneven), rel=1e-5)


def test_a_peak_in_a_corner_of_the_steps_of_two_predictors():
    model = Model("a*(x % 1)*(y % 1)*exp(-((x - 11.3)^2 + (y - 17.2)^2)/200)", "x y")
    certificate = Problem(model, {"x": (0, 30), "y": (0, 30)}, Local({"a": 1})).verify(Design([[11.5, 17.5]]))
    # The best point lies just below (11, 17), which is as far from the centre. Its slope in a is 4 times as large.
    assert certificate.max_sensitivity == pytest.approx(4**2 - 1, rel=1e-6)
    assert certificate.elb <= 1 / 4**2


def test_working_hours_as_a_constraint():
    space = Space({"x": (0, 100)}, "9 <= x % 24 <= 17")
    result = icaopt.locally(Model("a + b*x", "x"), space, {"a": 0, "b": 1}, rng=0, progress=False)
    assert result.design.points[:, 0] == pytest.approx([9, 89])


@pytest.mark.parametrize("term", ["(x > t)", "floor(x/t)", "ceil(x - t)"])
def test_a_parameter_that_only_moves_a_step_cannot_be_estimated(term):
    with pytest.raises(ModelError, match="'t' has no effect"):
        Problem(Model(f"a + b*{term}", "x"), {"x": (0, 10)}, Local({"a": 1, "b": 1, "t": 3}))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("floor(1e6*x)", "more than 1,000 steps along x"),
        ("floor(1/(x + 1e-9))", "more than 1,000 steps along x"),
        ("exp(-((x % 1 - 0.5)/1e-5)^2)", "narrower than"),
    ],
)
def test_steps_that_cannot_be_searched_are_refused(term, message):
    with pytest.raises(ModelError, match=message):
        Problem(Model(f"a + b*{term}", "x"), {"x": (0, 10)}, Local({"a": 1, "b": 1}))
