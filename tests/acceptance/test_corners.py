"""Regions whose peaks lie at corners that a grid of the box does not hold."""

import itertools

import numpy as np
import pytest

import icaopt
from icaopt import Levels, Model, Space
from icaopt.domains.corners import corners


def corners_of(space, names):
    model = Model(" + ".join(f"p{name}*{name}" for name in names), predictors=list(names))
    problem = icaopt.Problem(model, space, icaopt.Local())
    return corners(problem._compiled.domain)


def as_set(points):
    return set(map(tuple, np.round(points, 9) + 0.0))


def mixture_corners(lower, upper, normal, limit):
    """Every way for the sum and d − 1 faces to meet."""
    d = len(lower)
    rows, ends = np.vstack([np.eye(d), -np.eye(d), normal]), np.concatenate([upper, -lower, [limit]])
    found = []
    for faces in map(list, itertools.combinations(range(len(rows)), d - 1)):
        matrix = np.vstack([rows[faces], np.ones(d)])
        if np.linalg.matrix_rank(matrix) == d:
            found.append(np.linalg.solve(matrix, [*ends[faces], 1]))
    return np.array([point for point in found if (rows @ point <= ends + 1e-12).all()]).reshape(-1, d)


PARTS = {"a": (0, 0.62), "b": (0, 0.35), "c": (0, 0.47), "d": (0.05, 0.46), "e": (0, 0.37), "f": (0, 0.61)}


def pieces(threshold):
    """The corners of the three polytopes in which one of a, b and c is at most ``threshold``."""
    lower, upper = np.transpose(list(PARTS.values()))
    uppers = [np.where(np.arange(6) == axis, threshold, upper) for axis in range(3)]
    return [mixture_corners(lower, own, [1, -2, 1, 3, -1, 0], 0.64) for own in uppers]


def not_all_three(threshold):
    counted = " + ".join(f"({name} > {threshold})" for name in "abc")
    return Space(PARTS, ["a + b + c + d + e + f == 1", "a - 2*b + c + 3*d - e <= 0.64", f"{counted} <= 2"])


@pytest.mark.parametrize("threshold", [0, 0.11])
def test_every_corner_of_every_piece_is_found(threshold):
    found = corners_of(not_all_three(threshold), PARTS)
    assert found.are_all and as_set(np.concatenate(pieces(threshold))) <= as_set(found.points)


@pytest.mark.parametrize("threshold", [0, 0.11])
def test_the_bound_on_an_either_or_mixture_holds_at_the_corners_of_its_pieces(threshold):
    pairs = ["ad", "af", "bd", "be", "bf", "cd", "ce", "cf", "de", "df", "ef"]
    model = Model.linear(" + ".join([*PARTS, *map(":".join, pairs)]) + " - 1")
    result = icaopt.locally(model, not_all_three(threshold), rng=0, progress=False)

    def rows(points):
        parts = dict(zip(PARTS, points.T, strict=True))
        return np.column_stack([points, *(parts[u] * parts[v] for u, v in pairs)])

    design = rows(result.design.points)
    others = rows(np.concatenate([(own[:, None] + own).reshape(-1, 6) / 2 for own in pieces(threshold)]))
    variances = np.sum(others @ np.linalg.inv(design.T * result.design.weights @ design) * others, axis=1)
    assert 0.9999 <= result.elb <= 17 / variances.max() + 1e-7


def test_the_corners_differ_by_level():
    space = Space({"x": (0, 1), "y": (0, 1), "z": Levels([0, 1])}, "x + y <= 1.5 - (z > 0.5)")
    at_first = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 0.5, 0), (0.5, 1, 0)]
    assert as_set(corners_of(space, "xyz").points) == {*at_first, (0, 0, 1), (0.5, 0, 1), (0, 0.5, 1)}


def test_corners_where_a_curved_edge_meets_the_box():
    space = Space({"x": (-4, 4), "y": (-4, 4)}, "x**2 + y**2 <= 25")
    assert as_set(corners_of(space, "xy").points) == {
        *itertools.product([-4, 4], [-3, 3]),
        *itertools.product([-3, 3], [-4, 4]),
    }


def test_corners_on_both_sides_of_a_forbidden_window():
    space = Space({"x": (0, 1), "y": (0, 1)}, "(x > 0.5)*(x < 0.501) <= 0")
    assert as_set(corners_of(space, "xy").points) == set(itertools.product([0, 0.5, 0.501, 1], [0, 1]))


def test_a_sample_of_choices_holds_the_corners_of_a_simplex_of_twenty():
    names = [f"x{i}" for i in range(20)]
    found = corners_of(Space(dict.fromkeys(names, (0, 1)), " + ".join(names) + " == 1"), names)
    assert not found.are_all and as_set(found.points) == as_set(np.eye(20))


@pytest.mark.parametrize("criterion", ["D", "A", "E"])
@pytest.mark.parametrize("sign", [">", ">="])
def test_doses_that_must_not_both_be_high_against_the_same_region_as_a_table(criterion, sign):
    model = Model.linear("a*b + I(a**2) + I(b**2)")
    space = Space(dict.fromkeys("ab", (0, 1)), f"(a {sign} 0.3) + (b {sign} 0.45) <= 1")
    result = icaopt.locally(model, space, criterion=criterion, rng=0, progress=False)
    table = [(a, b) for a, b in itertools.product(np.arange(201) / 200, repeat=2) if a <= 0.3 or b <= 0.45]
    on_the_table = icaopt.locally(model, Space(candidates=table), criterion=criterion, rng=0, progress=False)
    assert result.converged and result.value == pytest.approx(on_the_table.value, rel=3e-4)
    for design in (result.design, result.exact(9, progress=False)):
        assert not (design.points > [0.3, 0.45]).all(axis=1).any()


def test_a_predictor_may_be_named_or():
    space = Space({"or": (0, 1), "x": (0, 1)}, "x + or <= 1")
    result = icaopt.locally(Model("a + b*or + c*x", "or x"), space, rng=0, progress=False)
    assert as_set(result.design.points) == {(0, 0), (1, 0), (0, 1)}


def test_a_narrow_window_in_an_either_or_rule_is_part_of_the_space():
    """Both ingredients are allowed together only for c near 0.65."""
    space = Space(dict.fromkeys("abc", (0, 1)), "(a > 0) + (b > 0) <= 1 + (abs(c - 0.65) <= 0.03)")
    domain = icaopt.Problem(Model.linear("a + b + c"), space, icaopt.Local())._compiled.domain
    inside = np.array([[0.6, 0.6, 0.65]])
    assert domain.project(inside) == pytest.approx(inside)


@pytest.mark.parametrize(
    ("rule", "counts"),
    [
        ("(a > 1/3) + (0.2 < b) <= 1", True),
        ("(a + b > 0) + (c != 0) <= 1", True),
        ("(a >= 0.2)*(b > 0) <= 0", True),
        ("(a > 0) + (b > 0) + (z == 1) <= 1", True),
        ("(a + d > 0) + (c > 0) <= 1", False),
        ("(a > 0) <= (b > 0)", False),
        ("(a > 0) + (b > 0) <= 1 + 1000*max(0, 0.002 - abs(c - 0.65))", False),
        ("(a > 0) + (b > 0) <= 1 + (0.65 < c < 0.651)", False),
        ("(a > 0) + (b > 0) <= 1 + (c/2 >= 0.31)*(c/2 <= 0.311)", False),
    ],
)
def test_which_constraints_only_count_ingredients(rule, counts):
    space = Space({**dict.fromkeys("abc", (0, 1)), "d": (-0.01, 1), "z": Levels([0, 1, 2])}, rule)
    domain = icaopt.Problem(Model.linear("a + b + c + d + z"), space, icaopt.Local())._compiled.domain
    assert domain.constraints.ingredients.counting.tolist() == [counts]


@pytest.mark.parametrize("rule", ["(a + b + c > 0) >= 1", "max(0, 0.001 - a - b - c) <= 0"])
def test_a_constraint_that_is_flat_almost_everywhere_is_not_taken_for_a_plane(rule):
    """Over the cube, the mean variance of the 2³ factorial is 1 + 3·(1/3)."""
    space = Space(dict.fromkeys("abc", (0, 1)), rule)
    problem = icaopt.Problem(Model.linear("a + b + c"), space, icaopt.Local(), criterion="I")
    half = icaopt.Design([(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)])
    assert problem.value(half) == pytest.approx(2, rel=2e-3)
    lopsided = icaopt.Design([(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)], [0.3, 0.3, 0.3, 0.1])
    rows = np.column_stack([np.ones(4), lopsided.points])
    means = np.array([1, 0.5, 0.5, 0.5])
    moments = np.outer(means, means) + np.diag([0, 1, 1, 1]) / 12
    expected = np.trace(np.linalg.solve(rows.T * lopsided.weights @ rows, moments))
    assert problem.value(lopsided) == pytest.approx(expected, rel=2e-3)


def test_the_mean_variance_over_a_simplex_of_nine():
    """With equal weights on the q vertices it is q·E(Σx²) = 2q/(q + 1)."""
    names = [f"x{i}" for i in range(9)]
    space = Space(dict.fromkeys(names, (0, 1)), " + ".join(names) + " == 1")
    result = icaopt.locally(Model.linear(" + ".join(names) + " - 1"), space, criterion="I", rng=0, progress=False)
    assert result.value == pytest.approx(18 / 10, rel=1e-6)


def test_one_value_inside_a_range_is_refused_even_where_a_grid_holds_it():
    space = Space(dict.fromkeys("abc", (-1, 1)), "(a != 0) + (b != 0) <= 1")
    with pytest.raises(ValueError, match="only at the end of a range"):
        icaopt.locally(Model.linear("a + b + c + I(a**2)"), space, progress=False)
