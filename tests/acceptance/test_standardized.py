"""Standardized maximin values, against local optima that are worked out without the library."""

import numpy as np
import pytest
from scipy.optimize import linprog

import icaopt
from icaopt import Design, Minimax, Model, Problem, criteria

DAMPED_COSINE = Model("A*exp(-k*x)*cos(w*x + ph)", "x", ["A", "k", "w", "ph"])
COSINE_BOX = {"A": 1, "k": (0.1, 0.3), "w": (1, 3), "ph": (0, 3.14)}


def gradients(mean, x, theta):
    """(point, parameter), by complex steps."""
    return np.column_stack([mean(x, *(np.array(theta) + 1e-30j * unit)).imag * 1e30 for unit in np.eye(len(theta))])


def information(rows, weights):
    return (rows.T * weights) @ rows


def d_bracket(rows, iterations=1500):
    """The least −log det M on these rows lies between the two, by the multiplicative algorithm and Atwood's bound."""
    weights, p = np.full(len(rows), 1 / len(rows)), rows.shape[1]
    for _ in range(iterations):
        variances = ((rows @ np.linalg.inv(information(rows, weights))) * rows).sum(axis=1)
        value, weights = -np.linalg.slogdet(information(rows, weights))[1], weights * variances / p
    return value - p * np.log(variances.max() / p), value


def d_value(mean, design, theta):
    return -np.linalg.slogdet(information(gradients(mean, design.points.ravel(), theta), design.weights))[1]


def test_an_ic50_anywhere_in_four_decades():
    def mean(x, bottom, top, middle, hill):
        return bottom + (top - bottom) / (1 + 10 ** (hill * (x - middle)))

    model = Model("bottom + (top-bottom)/(1 + 10^(hill*(x - m)))", "x", ["bottom", "top", "m", "hill"])
    box = {"bottom": 0, "top": 100, "m": (-10, -6), "hill": (0.7, 2)}
    result = icaopt.minimax(model, {"x": (-11, -5)}, box, standardized=True, rng=1, progress=False)
    assert result.elb >= 0.9999
    doses, lowest, highest = np.linspace(-11, -5, 601), [], []
    for theta in [(0, 100, middle, 2) for middle in np.linspace(-10, -6, 13)]:
        lower, upper = d_bracket(gradients(mean, doses, theta))
        lowest.append(d_value(mean, result.design, theta) - upper)
        highest.append(d_value(mean, result.design, theta) - lower)
    assert max(lowest) <= result.value + 1e-6
    assert max(highest) > result.value - 2e-3  # the grid of doses costs a little


def test_the_worst_case_of_a_damped_cosine_is_not_hidden_by_its_phase():
    def mean(x, amplitude, k, w, phase):
        return amplitude * np.exp(-k * x) * np.cos(w * x + phase)

    result = icaopt.minimax(DAMPED_COSINE, {"x": (0, 10)}, COSINE_BOX, standardized=True, rng=1, progress=False)
    assert result.elb >= 0.9999
    times = np.linspace(0, 10, 501)
    for theta in [(1, k, w, 0) for k in (0.1, 0.3) for w in (1, 1.08, 1.26, 2.56, 2.78, 2.81, 2.94, 3)]:
        assert d_value(mean, result.design, theta) - d_bracket(gradients(mean, times, theta))[1] <= result.value + 1e-6


def test_the_variance_of_an_ed50_over_three_decades_agrees_with_elfving():
    def mean(x, e0, emax, ed50):
        return e0 + emax * x / (ed50 + x)

    def ratio(ed50):
        """By Elfving's theorem the least variance is the square of the least Σ|uᵢ| with Σ uᵢ·f(xᵢ) = c."""
        rows = gradients(mean, np.append(0, np.geomspace(0.05, 1000, 1500)), (0, 1, ed50)) * [1, 1, ed50]
        best = linprog(np.ones(2 * len(rows)), A_eq=np.hstack([rows.T, -rows.T]), b_eq=[0, 0, ed50]).fun ** 2
        own = information(gradients(mean, result.design.points.ravel(), (0, 1, ed50)), result.design.weights)
        return np.linalg.inv(own)[2, 2] / best

    model, box = Model("e0 + emax*x/(ed50 + x)", "x"), Minimax({"e0": 0, "emax": 1, "ed50": (0.5, 500)}, True)
    result = Problem(model, {"x": (0, 1000)}, box, criteria.C("ed50")).solve(rng=1, progress=False)
    assert result.elb >= 0.9999
    assert max(map(ratio, np.geomspace(0.5, 500, 19))) == pytest.approx(result.value, rel=2e-5)


def test_two_predictors_agree_with_the_known_local_designs():
    """For exp(a − b·x − c·y), a third of the weight goes to the origin, and to 2/b and to 2/c on the axes.

    Reference: Russell, Woods, Lewis and Eccleston (2009), Statistica Sinica 19, 721-730.
    """

    def value(design, b, c):
        rows = np.column_stack([np.ones(len(design.weights)), design.points])
        return -np.linalg.slogdet(information(rows, design.weights * np.exp(-design.points @ [b, c])))[1]

    def loss(b, c):
        return value(result.design, b, c) - value(Design([[0, 0], [2 / b, 0], [0, 2 / c]]), b, c)

    model, space = Model("exp(a - b*x - c*y)", ["x", "y"], family="poisson"), {"x": (0, 5), "y": (0, 5)}
    box = {"a": 0, "b": (0.5, 3), "c": (0.5, 2)}
    result = icaopt.minimax(model, space, box, standardized=True, rng=1, progress=False)
    assert result.elb >= 0.9999
    worst = max(loss(b, c) for b in np.linspace(0.5, 3, 21) for c in np.linspace(0.5, 2, 21))
    assert worst == pytest.approx(result.value, abs=1e-6)


def test_a_second_run_of_one_problem_takes_the_same_path():
    box = Minimax({"a": 1, "w": (1, 4)}, standardized=True)
    problem = Problem(Model("a*sin(w*x)", "x"), {"x": (0, 10)}, box)
    first, second = (problem.solve(rng=3, progress=False) for _ in range(2))
    assert np.array_equal(first.design.points, second.design.points)
    assert first.value == second.value
