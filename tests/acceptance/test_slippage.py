"""The efficiency that is left when samples are early or late, against quadrature and closed forms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from icaopt import Design, Dose, Levels, Local, Minimax, Model, Problem, Robust, Samples, Space
from tests import first_order, population_cases
from tests.first_order import Group

ACCURACY = 5e-4  # figures are shown to three decimals


def at_gauss_nodes(group, intervals, order=4):
    """Groups whose information is the mean over uniform times in these intervals."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    starts, ends = np.transpose(intervals)
    for index in map(list, itertools.product(range(order), repeat=len(intervals))):
        times = starts + (ends - starts) * (nodes[index] + 1) / 2
        yield replace(group, subjects=group.subjects * np.prod(weights[index] / 2), times=times.tolist())


def d_efficiency(plain, groups, planned):
    return np.exp((first_order.log_det(plain, groups) - first_order.log_det(plain, planned)) / len(plain.theta))


@pytest.mark.parametrize("cost", [None, "10 + samples"])
def test_warfarin_against_quadrature_and_all_corners(cost):
    model, theta, plain = population_cases.warfarin()
    problem = Problem(model, Space({"t": Samples(3, (0, 120)), "dose": 70}, cost=cost), Local(theta))
    planned = [Group(20, [0.5, 6, 119], {"dose": 70}), Group(12, [2, 50], {"dose": 70})]
    intervals = [[(0.2, 0.8), (4, 8), (117, 120)], [(1.7, 2.3), (48, 52)]]
    found = problem.slippage(population_cases.design_of(planned), {(2, 120): 2, (0, 2): 0.3})

    spread = [node for pair in zip(planned, intervals, strict=True) for node in at_gauss_nodes(*pair)]
    assert found.efficiency == pytest.approx(d_efficiency(plain, spread, planned), abs=ACCURACY)
    corners = itertools.product(*(itertools.product(*own) for own in intervals))
    cases = [[replace(group, times=times) for group, times in zip(planned, c, strict=True)] for c in corners]
    assert found.worst_efficiency <= min(d_efficiency(plain, case, planned) for case in cases) + 1e-6
    rows = zip(found.worst_design.counts, found.worst_design.points[:, :-1], strict=True)
    worst = [Group(count, times[~np.isnan(times)], {"dose": 70}) for count, times in rows]
    assert found.worst_efficiency == pytest.approx(d_efficiency(plain, worst, planned), rel=1e-6)
    assert "a search found" in str(found)


def test_responses_with_their_own_times_keep_to_their_own_ranges():
    model = Model(["a*t", "a*t^2"], "t")
    problem = Problem(model, {"t": [Samples(1, (0, 1)), Samples(1, (0, 2))]}, Local({"a": 1}))
    found = problem.slippage(Design({"t": [[[1], [1]]]}), 0.5)
    # M = t₁² + t₂⁴, with t₁ in (0.5, 1) and t₂ in (0.5, 1.5).
    assert found.efficiency == pytest.approx((7 / 12 + (1.5**5 - 0.5**5) / 5) / 2, abs=ACCURACY)
    assert found.worst_efficiency == pytest.approx((0.5**2 + 0.5**4) / 2)


def mean_information(rate, start, end):
    """Of exp(−rate·t), whose information is t²·exp(−2·rate·t)."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    times = start + (end - start) * (nodes + 1) / 2
    return weights @ (times**2 * np.exp(-2 * rate * times)) / 2


@pytest.mark.parametrize("criterion", ["D", "A", "E"])
def test_a_set_and_a_range_of_parameters(criterion):
    model, space, design = Model("exp(-b*t)", "t"), {"t": Samples(1, (0, 5))}, Design({"t": [[1]]})
    planned = np.exp(-2 * np.array([1, 2]))
    at_random, late = np.array([mean_information(b, 0.5, 1.5) for b in (1, 2)]), 2.25 * np.exp(-3 * np.array([1, 2]))

    found = Problem(model, space, Minimax({"b": (1, 2)}), criterion).slippage(design, 0.5)
    assert found.efficiency == pytest.approx(at_random[1] / planned[1], abs=ACCURACY)
    assert found.worst_efficiency == pytest.approx(late[1] / planned[1])
    found = Problem(model, space, Robust([{"b": 1}, {"b": 2}]), criterion).slippage(design, 0.5)
    expected = np.sqrt(np.prod(at_random / planned)) if criterion == "D" else sum(1 / planned) / sum(1 / at_random)
    assert found.efficiency == pytest.approx(expected, abs=ACCURACY)


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (Model("exp(-b*t)", "t"), 0),
        (Model.from_ode({"y": "-b*y"}, {"y": 1}, "y", "t"), 0),
        (Model.from_ode({"y": "-b*y"}, {"y": 1}, "y", "t", start=0.1), 0.1),
    ],
)
@pytest.mark.parametrize("times", [Samples(2, Levels([0.25, 1, 3])), Samples(fixed=[0.25, 3])])
def test_listed_times_slip_off_the_list_but_not_before_the_start(model, start, times):
    found = Problem(model, {"t": times}, Local({"b": 1})).slippage(Design({"t": [[0.25, 3]]}), 0.5)
    elapsed = np.array([0.25, 3]) - start
    slipped = mean_information(1, 0, elapsed[0] + 0.5) + mean_information(1, elapsed[1] - 0.5, elapsed[1] + 0.5)
    assert found.efficiency == pytest.approx(slipped / np.sum(elapsed**2 * np.exp(-2 * elapsed)), abs=ACCURACY)


STAIRS = Model("a*(1 + floor(t))", "t")  # at t = 1 it has jumped
DOSED = Model.from_ode({"y": "0*y"}, {}, "a*y", "t", doses=[Dose("y", 1, every=1)])  # at t = 1 it has not


@pytest.mark.parametrize(
    ("model", "time", "height"),
    [(STAIRS, 0.9, 1), (STAIRS, 1, 2), (STAIRS, 1.1, 2), (DOSED, 0.9, 1), (DOSED, 1, 1), (DOSED, 1.1, 2)],
)
@pytest.mark.parametrize("times", [(0, 3), Levels([0.9, 1, 1.1])])
def test_a_sample_keeps_its_side_of_a_dose_unless_it_may_cross(model, time, height, times):
    problem, design = Problem(model, {"t": Samples(1, times)}, Local({"a": 1})), Design({"t": [[time]]})
    kept = problem.slippage(design, 0.25)
    assert (kept.efficiency, kept.worst_efficiency) == pytest.approx((1, 1))
    assert "1 planned sample could not slip past a dose" in str(kept)
    crossing, after = problem.slippage(design, 0.25, cross_doses=True), (time - 0.75) / 0.5
    assert crossing.efficiency == pytest.approx((1 + 3 * after) / height**2, abs=0.01)
    assert crossing.worst_efficiency == pytest.approx(1 / height**2)


def test_a_switch_at_an_unknown_time_holds_no_sample_back():
    problem = Problem(Model("a*max(t - lag, 0)", "t"), {"t": Samples(2, (0, 4))}, Local({"a": 1, "lag": 1}))
    assert problem.slippage(Design({"t": [[1.1, 4]]}), 0.2).worst_efficiency == 0


def test_no_slip_loses_nothing_and_bad_input_is_refused():
    line, theta, design = Model("a + b*t", "t"), Local({"a": 0, "b": 1}), Design({"t": [[0, 1]]})
    problem = Problem(line, {"t": Samples(2, (0, 1))}, theta)
    found = problem.slippage(design, 0)
    assert (found.efficiency, found.worst_efficiency, found.worst_design) == (1, 1, design)
    for by, cause in [
        (-1, "0 or more"),
        ({(0, 0.5): 0.1}, "holds the planned time 1"),
        ({(0, 0.6): 0.1, (0.5, 1): 0.2}, "overlap"),
        ([0.1, 0.2], "times by window"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            problem.slippage(design, by)
    with pytest.raises(ValueError, match="no efficiency to lose"):
        problem.slippage(Design({"t": [[1, 1]]}), 0.1)
    with pytest.raises(ValueError, match=r"Samples\(1"):
        Problem(line, {"t": (0, 1)}, theta).slippage(Design([0, 1]), 0.1)
