"""Constraints, named levels, tables of settings, limits on weights, costs and earlier runs."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import icaopt
from icaopt import (
    ICA,
    Bayes,
    Design,
    Fedorov,
    Levels,
    Limit,
    Local,
    Minimax,
    Model,
    Problem,
    Robust,
    Space,
    criteria,
    models,
)
from tests import reference

SIMPLEX = Space(dict.fromkeys("xyz", (0, 1)), constraints=["x + y + z == 1"])
QUADRATIC = "a*x + b*y + c*z + d*x*y + e*x*z + f*y*z"
PLANE, LINE = Model("a + b*x + c*y", "x y"), Model("a + b*x", "x")
DECAY = models.exponential_decay()
# For a·exp(−b·x) the D-criterion is linear in b, so each of these has the same optimum as b = 1.
KINDS = [
    Local({"a": 1, "b": 1}),
    Bayes({"a": 1, "b": (0.8, 1.2)}),
    Minimax({"a": 1, "b": (0.8, 1)}),
    Robust({"a": [1, 1], "b": [0.9, 1.1]}),
]


def local(model, space, **options):
    return icaopt.locally(model, space, dict.fromkeys(model.parameters, 1), rng=0, progress=False, **options)


@pytest.mark.parametrize(
    ("formula", "criterion", "weights"),
    [
        (QUADRATIC, "D", [1 / 6, 1 / 6]),
        (QUADRATIC, "A", [0.1418, 0.1873, 0.0127]),
        (QUADRATIC + " + g*x*y*z", "D", [1 / 7] * 3),
        (QUADRATIC, "I", [0.1002, 0.2016, 0.0949]),
    ],  # the last is Goos, Jones and Syafitri's (2016)
)
def test_scheffe_mixtures(formula, criterion, weights):
    result = local(Model(formula, "x y z"), SIMPLEX, criterion=criterion)
    assert result.converged
    assert len(result.design) == [3, 6, 7][len(weights) - 1]
    for point, weight in zip(result.design.points, result.design.weights, strict=True):
        used = np.count_nonzero(point)
        assert point[point > 0] == pytest.approx([1 / used] * used, abs=1e-5)
        assert weight == pytest.approx(weights[used - 1], abs=1e-4)
    assert [text.get_text()[0] for text in result.plot().texts] == list("zyx")


def test_a_disc_gives_a_design_on_its_rim():
    result = local(PLANE, Space({"x": (-2, 1), "y": (-1, 3)}, "x^2 + y^2 <= 1"))
    assert np.hypot(*result.design.points.T) == pytest.approx(1)
    assert (result.value, result.converged) == (pytest.approx(np.log(4)), True)
    # At radius 1/2 the sensitivity is 8r² − 2, whose maximum over the disc is 6.
    inner = Design([(0.5, 0), (-0.5, 0), (0, 0.5), (0, -0.5)])
    assert result.problem.verify(inner).max_sensitivity == pytest.approx(6)
    assert result.plot().get_xlabel() == "x"


@pytest.mark.parametrize(
    "constraints", [["x + y <= 1"], ["x*y >= 0.1", "0.2 <= x - y + 0.5 <= 1"], ["(x - 0.5)^2 + (y - 0.5)^2 >= 0.3"]]
)
@pytest.mark.parametrize("kind", [Local, Minimax, Bayes])
def test_the_bound_is_against_the_allowed_designs(constraints, kind):
    formula, theta = "1/(1 + exp(-(a + b*x + c*y)))", {"a": -1, "b": 4 if kind is Local else (3, 5), "c": 3}
    problem = Problem(
        Model(formula, "x y", family="binomial"), Space({"x": (0, 1), "y": (0, 1)}, constraints), kind(theta)
    )
    result = problem.solve(rng=0, progress=False)
    x, y = reference.grid([(0, 1)] * 2, 101).T
    tests = [
        part for text in constraints for part in text.replace("^", "**").replace("5 <= 1", "5;x - y <= 0.5").split(";")
    ]
    allowed = np.column_stack([x, y])[np.all([eval(test, {"x": x, "y": y}) for test in tests], axis=0)]
    # A consistency check: the library's search under constraints, against its search on a table of allowed settings.
    on_grid = Problem(problem.model, Space(candidates=allowed), kind(theta)).solve(rng=0, progress=False)
    assert result.converged
    assert on_grid.converged
    assert 0.98 < problem.efficiency(on_grid.design, result.design) <= 1 / result.elb
    assert result.certificate.sensitivity(allowed).max() <= result.certificate.max_sensitivity + 1e-9


AWKWARD = {
    "thin ring": ["x^2 + y^2 <= 1", "x^2 + y^2 >= 0.98"],
    "hole": ["x^2 + y^2 >= 0.25"],
    "cusps": ["abs(x)^0.5 + abs(y)^0.5 <= 1"],
    "speck": ["(x - 0.5)^2 + (y - 0.5)^2 <= 0.001"],
    "step": ["y <= 1 - 0.7*(x > 0.3101)"],
    "slanting step": ["y >= -0.2 - 0.7*(x + y > -0.2101)"],
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_regions_are_certified_as_a_dense_grid_confirms(name):
    def rows(x, y):
        return np.column_stack([x**0, x, y, x * x, x * y, y * y])

    model = Model("a + b*x + c*y + d*x*x + e*x*y + f*y*y", "x y")
    result = local(model, Space({"x": (-1, 1), "y": (-1, 1)}, AWKWARD[name]))
    x, y = reference.grid([(-1, 1)] * 2, 801).T
    allowed = np.all([eval(text.replace("^", "**"), {"x": x, "y": y}) for text in AWKWARD[name]], axis=0)
    root = np.linalg.qr(rows(*result.design.points.T) * np.sqrt(result.design.weights)[:, None])[1]
    variance = np.square(np.linalg.solve(root.T, rows(x[allowed], y[allowed]).T)).sum(axis=0)
    assert 0.9999 <= result.elb <= 6 / variance.max() + 1e-7


def test_a_peak_on_a_hollow_edge_is_climbed_to_its_top():
    # The information falls steeply away from the hole, and is largest at (0.3, 0.4) on its edge.
    model = Model("a*exp(-40*(x^2 + y^2 - 0.25))*(1 + 0.01*(3*x + 4*y))", "x y")
    problem = Problem(model, Space({"x": (-1, 1), "y": (-1, 1)}, "x^2 + y^2 >= 0.25"), Local({"a": 1}))
    assert problem.verify(Design([(0.5, 0)]), prove=False).elb == pytest.approx((1.015 / 1.025) ** 2, rel=1e-9)


def test_constraints_on_levels_and_on_ranges_with_levels():
    levels = Levels(np.arange(11) / 10)
    for x in (levels, (0, 1)):
        result = local(PLANE, Space({"x": x, "y": levels}, "x + y <= 0.7"))
        assert result.design.points == pytest.approx(np.array([[0, 0], [0, 0.7], [0.7, 0]]))


@pytest.mark.parametrize("solver", [Fedorov(), ICA(polish=False)], ids=["Fedorov", "no polish"])
def test_every_solver_keeps_to_the_constraints(solver):
    result = local(PLANE, Space({"x": (0, 1), "y": (0, 1)}, "x + y <= 1"), solver=solver, target_elb=0.999)
    assert result.design.points.sum(axis=1).max() <= 1 + 1e-11


def test_named_levels():
    model = Model("a + b*(drug == 'new') + c*(drug == \"old\") + d*dose", "drug dose")
    space = {"drug": Levels(["placebo", "old", "new"]), "dose": (0, 1)}
    result = local(model, space)
    assert result.value == pytest.approx(np.log(27 * 4))
    assert "placebo" in str(result)
    mine = {"dose": [0, 1] * 3, "drug": ["new", "new", "placebo", "placebo", "old", "old"]}
    assert result.problem.efficiency(pd.DataFrame(mine), result.design) == pytest.approx(1)
    assert result.problem.verify(mine).sensitivity({"drug": ["old"], "dose": [0.5]}) == pytest.approx(-1)
    assert local(model, Space(candidates=mine)).value == pytest.approx(result.value)
    assert set(result.exact(6).run_sheet().to_dataframe()["drug"]) == {"placebo", "old", "new"}
    assert result.plot().lines[0].get_label() == "drug = placebo"


def test_named_levels_with_numbers():
    assert local(LINE, {"x": Levels({"none": 0, "some": 3, "much": 10})}).design.points.ravel().tolist() == [0, 10]


def test_a_large_table_of_settings():
    table = np.random.default_rng(0).normal(size=(100_000, 2))
    result = local(PLANE, Space(candidates=table))
    rows = np.column_stack([np.ones(len(table)), table])
    inverse = np.linalg.inv(PLANE.information(result.design, dict.fromkeys("abc", 1)))
    assert result.elb == pytest.approx(3 / np.einsum("ki,ij,kj->k", rows, inverse, rows).max())
    assert result.converged


@pytest.mark.parametrize("kind", KINDS, ids=repr)
@pytest.mark.parametrize("x", [(0, 5), Levels(np.arange(51) / 10)], ids=["range", "levels"])
def test_a_least_share_at_a_setting(kind, x):
    problem = Problem(DECAY, Space({"x": x}, limits=Limit({"x": 0}, at_least=0.7)), kind)
    result = problem.solve(rng=0)
    assert result.design.points.ravel() == pytest.approx([0, 1], abs=1e-5)
    assert result.design.weights == pytest.approx([0.7, 0.3])
    assert result.converged
    worse = Design([0, 0.5, 2], [0.8, 0.1, 0.1])
    assert 0.3 < problem.verify(worse).elb <= problem.efficiency(worse, result.design)
    assert list(result.exact(11).counts) == [8, 3]


def test_a_least_share_inside_a_range_where_no_one_would_measure():
    result = local(
        LINE, Space({"x": (-1, 1)}, limits=[Limit({"x": 0}, at_least=0.2), Limit({"x": (0.4, 0.5)}, at_least=0.1)])
    )
    assert result.design.points.ravel() == pytest.approx([-1, 0, 0.5, 1])
    assert result.design.weights == pytest.approx([0.375, 0.2, 0.1, 0.325], abs=1e-6)  # the mean of x is zero
    assert result.converged


@pytest.mark.parametrize("kind", [Local, Minimax])
def test_a_greatest_share_at_every_setting(kind):
    result = Problem(LINE, Space({"x": Levels(range(-5, 6))}, limits=Limit(at_most=0.2)), kind({"a": 0, "b": 1})).solve(
        rng=0
    )
    assert result.design.points.ravel().tolist() == [-5, -4, -3, 3, 4, 5]
    assert result.design.weights == pytest.approx([0.2, 0.2, 0.1, 0.1, 0.2, 0.2], abs=1e-6)
    assert result.converged


def test_a_limit_on_a_named_level_sums_over_the_rest():
    space = Space({"x": (-1, 1), "y": Levels(["control", "treated"])}, limits=Limit({"y": "treated"}, at_most=0.1))
    result = local(PLANE, space)
    assert result.value == pytest.approx(-np.log(0.09))


@pytest.mark.parametrize("kind", KINDS, ids=repr)
def test_costs(kind):
    # With cost exp(x), the information per unit of cost decays at the rate b + 1/2.
    problem = Problem(DECAY, Space({"x": (0, 5)}, cost="exp(x)"), kind)
    result = problem.solve(rng=0)
    assert result.design.points.ravel() == pytest.approx([0, 2 / 3], abs=1e-5)
    assert result.design.weights[0] / result.design.weights[1] == pytest.approx(
        np.exp(2 / 3), abs=1e-4
    )  # equal budgets
    even = Design([0, 1])
    plain = Problem(DECAY, {"x": (0, 5)}, kind).value(even)
    assert problem.value(even) == pytest.approx(plain + 2 * np.log((1 + np.e) / 2))
    assert problem.verify(even).elb <= problem.efficiency(even, result.design) < 0.95
    assert list(result.exact(9).counts) == [6, 3]


@pytest.mark.parametrize("kind", [Local, Minimax, Bayes])
def test_the_next_runs_fill_what_the_past_left_out(kind):
    known = kind({"a": 0, "b": 1 if kind is Local else (1, 2)})
    past = pd.DataFrame({"x": [-1] * 6 + [1] * 2, "y": np.arange(8.0), "operator": list("abababab")})
    result = Problem(LINE, {"x": (-1, 1)}, known, past=past, n=12).solve(rng=0)
    assert list(result.exact().counts) == [4, 8]
    assert result.value == pytest.approx(-np.log(400))
    same = Problem(LINE, {"x": (-1, 1)}, known, prior_information=[[8, -4], [-4, 8]], n=12)
    assert same.value(result.design) == pytest.approx(result.value)
    assert same.verify(Design([0.5])).elb <= same.efficiency(Design([0.5]), result.design)


def test_one_more_run_after_runs_outside_the_space():
    past, theta = Design([4, 9], [3, 3]), {"V": 1, "Km": 2}
    result = icaopt.locally(models.michaelis_menten(), {"x": (0, 3)}, theta, past=past, n=1, rng=0)

    def loss(x):
        return -np.linalg.slogdet(7 * result.problem.model.information(Design([4, 9, x], [3, 3, 1]), theta))[1]

    assert result.exact().points[0, 0] == pytest.approx(optimize.minimize_scalar(loss, bounds=(0, 3)).x, abs=1e-4)


def test_the_next_runs_matter_even_after_a_long_past():
    model, past = models.polynomial(3), Design(np.linspace(-1, 1, 9), [20_000] * 9)
    result = local(model, {"x": (-1, 1)}, past=past, n=2, criterion="A")
    # A consistency check: it tests the search against the library's own values.
    best = min(
        itertools.combinations_with_replacement(np.linspace(-1, 1, 41), 2),
        key=lambda runs: result.problem.value(Design(runs)),
    )
    assert result.value <= result.problem.value(Design(best))


SQUARE = {"x": (0, 1), "y": (0, 1)}
REFUSED = {
    "No setting in the space satisfies": lambda: local(PLANE, Space(SQUARE, "x + y >= 3")),
    "No setting in the space": lambda: local(PLANE, Space({"x": Levels([0, 1]), "y": Levels([0, 1])}, "x + y == 0.5")),
    "not linear": lambda: local(PLANE, Space(SQUARE, "x*y == 0.2")),
    "compares nothing": lambda: Space(SQUARE, "x + y"),
    "write <=": lambda: Space(SQUARE, "x + y < 1"),
    r"cannot have 'or'.*\(a > 0\) \+": lambda: Space(SQUARE, "x <= 0 or y <= 0"),
    "cannot have 'and'. Give a list": lambda: Space(SQUARE, "(x <= 0.5) and (y <= 0.5)"),
    "needs <= for <. To count": lambda: Space(SQUARE, "(x > 0) + (y > 0) < 2"),
    "not linear.*either/or": lambda: local(PLANE, Space(SQUARE, "x*y == 0")),
    "only at the end of a range": lambda: local(
        PLANE, Space({"x": (-0.7, 1), "y": (-0.4, 1)}, "(x != 0) + (y != 0) <= 1")
    ),
    "uses 'z'": lambda: local(PLANE, Space(SQUARE, "x + z <= 1")),
    "cannot be told apart": lambda: local(Model("a + b*x + c*y + d*z", "x y z"), SIMPLEX),
    "outside the space": lambda: local(PLANE, Space(SQUARE, "x + y <= 1"), initial=Design([(0, 0), (1, 1), (0, 1)])),
    "no level 'B'.*Did you mean 'b'": lambda: local(Model("a + c*(g == 'B')", "g"), {"g": Levels(["a", "b"])}),
    "calculates with it": lambda: local(LINE, {"x": Levels(["a", "b", "c"])}),
    r"write Levels\(": lambda: local(LINE, {"x": ["a", "b"]}),
    "names no setting": lambda: local(LINE, Space({"x": (0, 1)}, limits=Limit({"x": 2}, at_least=0.1))),
    "at_most needs Levels": lambda: local(LINE, Space({"x": (0, 1)}, limits=Limit({"x": 0}, at_most=0.1))),
    "at once": lambda: local(LINE, Space({"x": Levels([0, 1, 2])}, limits=Limit(at_most=0.3))),
    "raise k": lambda: local(LINE, Space({"x": Levels(range(9))}, limits=Limit(at_most=0.3)), k=3),
    "breaks Limit": lambda: local(LINE, Space({"x": (0, 1)}, limits=Limit({"x": 0}, at_least=0.6))).problem.verify(
        Design([0, 1])
    ),
    "cost is 0 at x = 0": lambda: local(LINE, Space({"x": (0, 1)}, cost="x")),
    "not supported": lambda: local(LINE, Space({"x": (0, 1)}, cost="1 + x"), past=[0, 1], n=3),
    "goes together with past": lambda: local(LINE, {"x": (0, 1)}, past=[0, 1]),
    r"result\.exact": lambda: local(LINE, {"x": (0, 1)}, n=10),
    "whole counts": lambda: local(LINE, {"x": (0, 1)}, past=Design([0, 1], [0.5, 0.5]), n=3),
    "semidefinite": lambda: local(LINE, {"x": (0, 1)}, prior_information=[[1, 2], [2, 1]], n=3),
    "polish=False": lambda: local(
        LINE, Space({"x": (0, 1)}, limits=Limit({"x": 0}, at_least=0.6)), solver=ICA(polish=False)
    ),
    "no limits or cost": lambda: criteria.I(Space(SQUARE, cost="1")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_work_is_refused(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSED[message]()
