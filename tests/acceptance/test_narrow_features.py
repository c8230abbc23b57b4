"""Models whose sensitivity peaks where no ordinary grid looks: narrow bumps and windows, and fast oscillations."""

import itertools

import numpy as np
import pytest

import icaopt
from icaopt import Design, Levels, Local, Model, Problem, Space, criteria
from icaopt.arrays.patterns import product

CENTRE = [0.37, 0.61, 0.23, 0.79, 0.44, 0.52]
SHAPES = {
    "bump": "exp(-({squares})/(2*{s}**2))",
    "long tails": "1/(1 + ({squares})/{s}**2)",
    "tent": "max(0, 1 - sqrt({squares} + 1e-30)/{s})",
    "ball": "({squares} < {s}**2)",
    "box": "{walls}",
    "soft box": "{slopes}",
}


def with_feature(shape, count, s):
    """A plane, and a term that is x0² but for a feature of height 5 and width s; the problem and the names."""
    names = [f"x{i}" for i in range(count)]
    pairs = list(zip(names, CENTRE, strict=False))
    feature = SHAPES[shape].format(
        s=s,
        squares=" + ".join(f"({x} - {c})**2" for x, c in pairs),
        walls="*".join(f"({c - s} < {x} < {c + s})" for x, c in pairs),
        slopes="*".join(f"(expit(({x} - {c - s})*{20 / s}) - expit(({x} - {c + s})*{20 / s}))" for x, c in pairs),
    )
    model = Model(" + ".join(["a", *(f"b{x}*{x}" for x in names), f"h*(x0**2 + 5*{feature})"]), names)
    return Problem(model, dict.fromkeys(names, (0, 1)), Local(dict.fromkeys(model.parameters, 1)))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("count", "width"), [(1, 1e-5), (2, 1e-3), (3, 1e-2), (6, 1e-2)])
def test_a_narrow_feature_does_not_escape_the_bound(shape, count, width):
    points = np.array(list(itertools.product([0, 0.5, 1], *[[0, 1]] * (count - 1))))
    rows = np.column_stack([np.ones(len(points)), points, points[:, 0] ** 2])
    top = np.array([1, *CENTRE[:count], CENTRE[0] ** 2 + 5])
    height = top @ np.linalg.solve(rows.T @ rows / len(rows), top)
    elb = with_feature(shape, count, width).verify(Design(points)).elb
    assert 0.97 < elb / (len(top) / height) <= 1 + 1e-5


def test_the_search_finds_a_narrow_bump():
    result = with_feature("bump", 3, 0.01).solve(rng=1)
    assert result.converged
    assert np.abs(result.design.points - CENTRE[:3]).max(axis=1).min() < 1e-3


def test_a_narrow_dip_in_the_variance_is_found():
    model = Model("a + b*x + c*y", "x y", variance="1 - 0.99*exp(-((x - 0.3)**2 + (y - 0.6)**2)*1e6)")
    problem = Problem(model, {"x": (-1, 1), "y": (-1, 1)}, Local({"a": 0, "b": 1, "c": 1}))
    elb = problem.verify(Design([[-1, -1], [-1, 1], [1, -1], [1, 1]])).elb
    assert elb == pytest.approx(3 / (100 * (1 + 0.3**2 + 0.6**2)), rel=1e-4)  # M is the identity


def plain_bound(rows, design, points):
    support, grid = rows(*design.points.T), rows(*points.T)
    inverse = np.linalg.inv(support.T * design.weights @ support)
    return grid.shape[1] / ((grid @ inverse) * grid).sum(axis=1).max()


@pytest.mark.parametrize("periods", [384, 3000])
def test_the_highest_of_many_peaks_in_time(periods):
    def rows(t):
        return np.column_stack(
            [t**0, np.sin(2 * np.pi * t), np.cos(2 * np.pi * t), np.exp(-((t / periods - 0.37) ** 2))]
        )

    model = Model(f"m + a*sin(2*np.pi*t) + b*cos(2*np.pi*t) + c*exp(-(t/{periods} - 0.37)**2)", "t")
    problem = Problem(model, {"t": (0, periods)}, Local(dict.fromkeys("mabc", 1)))
    design = Design(periods * np.append(np.random.default_rng(0).uniform(0.8, 1, 6), 0))
    dense = plain_bound(rows, design, np.linspace(0, periods, 2_000_003)[:, None])
    assert dense * (1 - 1e-4) < problem.verify(design).elb <= dense


def test_the_highest_of_many_peaks_in_a_plane():
    def rows(x, y):
        wave = np.sin(500 * x) * np.sin(500 * y) * np.exp(-((x - 0.37) ** 2) - (y - 0.61) ** 2)
        return np.column_stack([x**0, x, y, wave])

    model = Model("a + b*x + c*y + d*sin(500*x)*sin(500*y)*exp(-(x - 0.37)**2 - (y - 0.61)**2)", "x y")
    result = icaopt.locally(model, {"x": (0, 1), "y": (0, 1)}, dict.fromkeys("abcd", 1), rng=1, progress=False)
    crests = np.append((np.arange(159) + 0.5) * np.pi / 500, [0, 1])
    assert result.converged
    assert result.elb <= plain_bound(rows, result.design, product([crests, crests])) + 1e-9


def test_the_largest_prediction_variance_among_many_peaks():
    def rows(t):
        return np.column_stack([t**0, np.sin(t) * np.exp(-((t / 900 - 0.4) ** 2))])

    model, design = Model("a + b*sin(t)*exp(-(t/900 - 0.4)**2)", "t"), Design([0, 1, 2])
    value = Problem(model, {"t": (0, 900)}, Local({"a": 1, "b": 1}), "G").value(design)
    assert value == pytest.approx(2 / plain_bound(rows, design, np.linspace(0, 900, 2_000_003)[:, None]), rel=1e-6)


def test_no_bound_is_claimed_where_the_oscillations_are_too_many_to_scan():
    model, guess = Model("a + b*sin(500*x)*sin(500*y)*sin(500*z)*x", "x y z"), Local({"a": 1, "b": 1})
    cube, design = dict.fromkeys("xyz", (0, 1)), Design(np.random.default_rng(0).random((5, 3)))
    certificate = Problem(model, cube, guess).verify(design)
    assert certificate.elb is None
    assert "oscillates too often" in str(certificate)
    with pytest.raises(ValueError, match="oscillates too often"):
        Problem(model, cube, guess, criteria.G())
    few = Space({"x": (0, 1), "y": Levels([0.1, 0.2]), "z": Levels([0.3])})
    assert Problem(model, few, guess).solve(rng=1, progress=False).converged
