"""Plots, the sensitivity and its peak, where a point is a whole protocol."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import icaopt
from icaopt import Arms, Design, Levels, Local, Model, Problem, Samples, Space
from tests import first_order, population_cases
from tests.first_order import Group

WARFARIN = population_cases.warfarin()
GROUPS = [Group(20, [0.5, 6, 6, 100], {"dose": 70}), Group(12, [1, 24, 72], {"dose": 70})]
LINE, THETA = Model("a + b*t", "t"), Local({"a": 1, "b": 2})


def verified(twins, space, groups):
    return Problem(twins.model, space, Local(twins.theta)).verify(population_cases.design_of(groups))


def of_warfarin(**options):
    return verified(WARFARIN, {"t": Samples(4, (0, 120), **options), "dose": (50, 70)}, GROUPS)


def sensitivity(plain, groups, group):
    """tr(M⁻¹I) − p."""
    information = first_order.information(plain, groups) / sum(own.subjects for own in groups)
    return np.trace(np.linalg.solve(information, first_order.of_one_subject(plain, group))) - len(information)


def labelled(artists, label):
    return [artist for artist in artists if artist.get_label() == label]


def legend_of(ax):
    return " ".join(text.get_text() for text in ax.get_legend().get_texts())


def test_the_schedule_has_the_typical_curve_its_band_and_each_group():
    _, given = pyplot.subplots()
    ax = of_warfarin().plot(ax=given)
    assert ax is given
    (times, curve), values = labelled(ax.lines, "response")[0].get_data(), WARFARIN.theta | {"dose": 70}
    assert curve == pytest.approx(first_order.means(WARFARIN.plain, [times], values)[0])
    corners = labelled(ax.collections, "band")[0].get_paths()[0].vertices
    sd = np.sqrt(first_order.covariance(WARFARIN.plain, [np.array([6.0])], values)[0, 0])
    assert np.ptp(corners[corners[:, 0] == 6, 1]) == pytest.approx(2 * stats.norm.ppf(0.95) * sd)
    assert "90%" in legend_of(ax)

    for number, group in enumerate(GROUPS, start=1):
        assert labelled(ax.collections, f"group {number}")[0].get_offsets()[:, 0].tolist() == group.times
        assert f"group {number}: {group.subjects} subjects" in [label.get_text() for label in ax.get_yticklabels()]
    assert [text.xy[0] for text in ax.texts if text.get_text() == "\N{MULTIPLICATION SIGN}2"] == [6]
    assert (ax.get_xscale(), of_warfarin().plot(log=False).get_xscale()) == ("symlog", "linear")


def test_a_pause_between_windows_is_drawn_short_and_each_arm_has_its_curve():
    certificate = verified(population_cases.multidose(), population_cases.ON_THE_HOUR, population_cases.TWO_ARMS)
    for kind in ("schedule", "sensitivity"):
        start, end, restart = certificate.plot(kind).xaxis.get_transform().transform(np.array([0.0, 10, 240]))
        assert restart - end < end - start
    low, high = (line.get_ydata() for line in labelled(certificate.plot().lines, "response"))
    assert high == pytest.approx(2 * low)
    assert "dose = 20 dose = 40" in legend_of(certificate.plot())


def test_each_response_gets_a_strip_or_the_whole_axes():
    model = Model(["a*t", "1000*(a + b*t)"], "t")
    certificate = Problem(model, {"t": [Samples(1, (0, 1))] * 2}, THETA).verify(Design({"t": [[[1], [0.5]]]}))
    ax = certificate.plot()
    first, second = (labelled(ax.lines, f"response {number}")[0].get_ydata() for number in (1, 2))
    assert np.ptp(first) == pytest.approx(np.ptp(second))
    assert second.max() < first.min()
    assert not labelled(ax.collections, "band")  # sigma is not stated
    times, curve = certificate.plot(response=2).lines[0].get_data()
    assert curve == pytest.approx(1000 * (1 + 2 * times))
    with pytest.raises(ValueError, match="has 2 responses"):
        certificate.plot(response=3)


@pytest.mark.parametrize(
    ("model", "uncertainty"),
    [(LINE, Local()), (Model.from_information(lambda t, a: np.array([[t * t]]), "t", "a"), Local({"a": 1}))],
)
def test_without_a_curve_the_schedule_still_has_the_times(model, uncertainty):
    ax = Problem(model, {"t": Samples(2, (0, 1))}, uncertainty).verify(Design({"t": [[0, 1]]})).plot()
    assert not labelled(ax.lines, "response")
    assert labelled(ax.collections, "group 1")[0].get_offsets()[:, 0].tolist() == [0, 1]


def test_the_profile_is_the_highest_over_the_samples_that_could_be_moved():
    ax = of_warfarin().plot("sensitivity")
    for number, group in enumerate(GROUPS, start=1):
        times, heights = labelled(ax.lines, f"group {number}")[0].get_data()
        for time, height in zip(times[::150], heights[::150], strict=True):
            moved = [[*group.times[:i], time, *group.times[i + 1 :]] for i in range(len(group.times))]
            expected = max(sensitivity(WARFARIN.plain, GROUPS, replace(group, times=own)) for own in moved)
            assert height == pytest.approx(expected, abs=1e-6)


def test_the_profile_keeps_to_windows_gaps_and_fixed_samples():
    space = {"t": Samples({(0, 4): 1, (6, 10): 1}, fixed=[3], min_gap=0.5)}
    ax = Problem(LINE, space, THETA).verify(Design({"t": [[0, 3, 10]]})).plot("sensitivity")
    times, heights = labelled(ax.lines, "group 1")[0].get_data()
    is_barred = (np.abs(times - 3) < 0.5) | (np.abs(times - 5) < 1)
    assert np.isnan(heights).tolist() == is_barred.tolist()
    assert labelled(ax.collections, "support points")[0].get_offsets().tolist() == pytest.approx(
        np.array([[0, 0], [10, 0]]), abs=1e-9
    )


def test_with_fixed_times_the_profile_is_over_the_settings():
    model, design = Model("a*t*x", "t x"), Design({"t": [[1, 2]], "x": 2})
    certificate = Problem(model, {"t": Samples(fixed=[1, 2]), "x": (0, 4)}, Local({"a": 1})).verify(design)
    place, heights = labelled(certificate.plot("sensitivity").lines, "group 1")[0].get_data()
    assert heights == pytest.approx((4 * place / 2) ** 2 - 1)
    with pytest.raises(ValueError, match="no choice of t"):
        certificate.plot("sensitivity", over="t")
    with pytest.raises(ValueError, match="nothing can be moved"):
        Problem(model, {"t": Samples(fixed=[1, 2]), "x": 2}, Local({"a": 1})).verify(design).plot("sensitivity")


def test_the_other_kinds_work_or_say_why_not():
    result = icaopt.locally(Model("exp(-b*t)", "t"), {"t": Samples(2, (0, 5))}, {"b": 1}, rng=1)
    assert result.plot("weights").get_xlabel() == "share of the subjects"
    assert result.plot("convergence").get_xlabel() == "iteration"
    rates, efficiencies = result.plot("efficiency").lines[0].get_data()
    assert efficiencies == pytest.approx(rates**2 * np.exp(2 - 2 * rates), abs=1e-3)  # both samples are at 1/b
    pyplot.close("all")
    for kind, cause in [("surface", "whole protocol"), ("prediction", "single observations")]:
        with pytest.raises(ValueError, match=cause):
            result.plot(kind)
    with pytest.raises(ValueError, match="needs a space with Samples"):
        Problem(LINE, {"t": (0, 1)}, THETA).verify(Design([0, 1])).plot("schedule")
    assert not pyplot.get_fignums()


def test_with_one_sample_a_run_the_prediction_variance_is_that_of_the_typical_curve():
    model = Model("a + b*t", "t", variance=2).population(variances={"a": 3}, normal=["a"])
    ax = Problem(model, {"t": (-1, 1)}, THETA).verify(Design([-1, 1])).plot("prediction")
    times, variance = ax.figure.axes[1].lines[0].get_data()
    assert variance == pytest.approx((1 + times**2) * (3 + 2) / 2)


def test_the_sensitivity_keeps_the_order_and_the_repeats_of_its_points():
    certificate, lists, doses = of_warfarin(), [[50, 2], [1, 2, 3, 4], [2, 50], [7]], [70, 50, 70, 60]
    groups = [Group(1, times, {"dose": dose}) for times, dose in zip(lists, doses, strict=True)]
    expected = pytest.approx([sensitivity(WARFARIN.plain, GROUPS, group) for group in groups], abs=1e-6)
    rows = np.array([[*group.times, *[np.nan] * (4 - len(group.times)), group.settings["dose"]] for group in groups])
    assert certificate.sensitivity({"dose": doses, "t": lists}) == expected
    assert certificate.sensitivity(rows) == expected
    assert certificate.sensitivity(dict(zip(certificate.design.names, rows.T, strict=True))) == expected
    assert certificate.sensitivity(certificate.design.points) @ certificate.design.weights == pytest.approx(0, abs=1e-9)
    with pytest.raises(ValueError, match="5 times, where the space allows 4"):
        certificate.sensitivity({"t": [[1, 2, 3, 4, 5]], "dose": 70})
    with pytest.raises(ValueError, match="at least one time"):
        certificate.sensitivity([np.nan, 70])


TWO_LINES = Model(["a*t", "a*t^2"], "t")


@pytest.mark.parametrize(
    ("model", "space", "design", "peak"),
    [
        (
            Model("a*t*x", "x t"),
            {"t": Samples(2, (0, 3), fixed=[1]), "x": (0, 2)},
            {"t": [[1, 1, 2]], "x": 1},
            [2, 1, 3, 3],
        ),
        (Model("a*t", "t"), {"t": Samples(3, (0, 3))}, {"t": [[1]]}, [3, 3, 3]),
        (Model("a*t", "t"), Space({"t": Samples((1, 2), (0, 3))}, cost="samples^2"), {"t": [[1, 2]]}, [3, np.nan]),
        (TWO_LINES, {"t": [Samples(2, (0, 3)), Samples(1, (0, 2))]}, {"t": [[[1], [1]]]}, [3, 3, 2]),
    ],
)
def test_the_peak_is_laid_out_as_a_row_of_the_design(model, space, design, peak):
    certificate = Problem(model, space, Local({"a": 1})).verify(Design(design))
    assert certificate.peak == pytest.approx(peak, nan_ok=True)
    assert certificate.sensitivity(certificate.peak) == pytest.approx([certificate.max_sensitivity])


def test_with_arms_the_peak_has_a_row_for_each():
    space = {"t": Samples(1, (0, 3)), "x": Arms([1, 2], sizes=[3, 1])}
    problem = Problem(Model("a*t*x", "t x"), space, Local({"a": 1}))
    certificate = problem.verify(Design({"t": [[1], [1]], "x": [1, 2]}, weights=[3, 1]))
    assert certificate.peak == pytest.approx(np.array([[3, 1], [3, 2]]))
    assert certificate.sensitivity(certificate.peak) == pytest.approx(np.array([9, 36]) / (7 / 4) - 1)
    assert certificate.max_sensitivity == pytest.approx(8)


@pytest.mark.parametrize(
    "space",
    [
        {"t": Samples(2, (0, 5)), "x": Arms([1, 2])},
        Space({"t": Samples((1, 3), Levels([0, 1, 2, 4])), "x": 1}, cost="1 + samples^2"),
    ],
)
def test_the_peak_the_sensitivity_and_the_plots_survive_saving(tmp_path, space):
    result = icaopt.locally(Model("a*x*exp(-b*t)", "t x"), space, {"a": 1, "b": 1}, rng=1)
    result.save(tmp_path / "result.json")
    loaded = icaopt.load(tmp_path / "result.json")
    assert np.array_equal(loaded.certificate.peak, result.certificate.peak, equal_nan=True)
    assert loaded.certificate.sensitivity(loaded.certificate.peak).mean() == pytest.approx(0, abs=1e-3)
    for kind in ("schedule", "sensitivity"):
        before, after = (own.plot(kind).lines[0].get_ydata() for own in (result, loaded))
        assert after == pytest.approx(before, abs=1e-3, nan_ok=True)


def test_settings_that_differ_by_rounding_share_a_curve_and_keep_their_groups():
    space = Space({"t": Samples(1, (0, 1)), "x": (1, 3)}, constraints=["x <= 2"])
    design = Design({"t": [[0], [1]], "x": [2 - 1e-11, 2 + 1e-11]}, weights=[1, 3])
    certificate = Problem(Model("x*(a + b*t)", "t x"), space, THETA).verify(design)
    assert len(labelled(certificate.plot().lines, "response")) == 1
    assert legend_of(certificate.plot("sensitivity")).startswith("group 1: 1 subject group 2: 3 subjects")
