"""Designs whose points are whole protocols: as typed, printed, listed by subject, read back and saved."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from icaopt import Design
from icaopt.design import as_design, groups_in_order, in_order
from icaopt.domains.groups import Groups
from icaopt.exact import ExactDesign
from icaopt.inputs.settings import LevelNames
from icaopt.storage.codec import decode, encode
from icaopt.storage.damage import Damage

NAN = np.nan
USUAL = Design({"t": [[0.5, 2, 24], [1, 8]], "dose": [70, 70]}, weights=[20, 12])
DESIGNS = {
    "usual": USUAL,
    "times alone": Design({"t": [[1, 1, 2], [3]]}, weights=[1, 2]),
    "levels": Design({"form": ["=pill", "syrup", "syrup"], "t": [[1, 2], [1, 2], [0.1]]}, weights=[2, 3, 1]),
    "responses": Design({"t": [[[0.33, 0.66], [0.1, 1, 2]], [[], [5]]], "dose": [1, 2]}, weights=[2, 3]),
    "an unmeasured response": Design({"t": [[[1, 2], []]], "dose": 1}, weights=[4]),
    "clashing names": Design(
        {"t": [[1, 2], [3]], "t_1": [5, 6], "subject": [1, 1], "weight": [70, 80], "sample": 0}, weights=[2, 3]
    ),
}
each_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


def read(given, predictors=("t", "dose"), sampled="t", **options):
    return as_design(given, predictors, "past", LevelNames(), sampled=sampled, **options)


def through_csv(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)))


def test_the_times_take_the_place_of_their_predictor():
    design = Design({"dose": [70, 10], "t": [[24, 0.5, 2], [8, 1]], "age": 30}, weights=[20, 12])
    assert design.names == ("dose", "t_1", "t_2", "t_3", "age")
    assert_array_equal(design.points, [[10, 1, 8, NAN, 30], [70, 0.5, 2, 24, 30]])
    assert design.counts.tolist() == [12, 20]


def test_series_follow_each_other():
    design = DESIGNS["responses"]
    assert design.names == ("t1_1", "t1_2", "t2_1", "t2_2", "t2_3", "dose")
    assert_array_equal(design.points, [[NAN, NAN, 5, NAN, NAN, 2], [0.33, 0.66, 0.1, 1, 2, 1]])
    assert DESIGNS["clashing names"].names[:3] == ("t__1", "t__2", "t_1")


@pytest.mark.parametrize(
    "points",
    [
        {"t": [(24, 2, 0.5), np.array([8, 1])], "dose": 70},
        {"t": np.array([[0.5, 2, 24], [1, 8, NAN]]), "dose": [70, 70]},
        pd.DataFrame({"t": [[0.5, 2, 24], [1, 8]], "dose": 70}),
        [{"t": [0.5, 2, 24], "dose": 70}, {"t": {1, 8}, "dose": 70}],
    ],
)
def test_lists_come_in_any_container(points):
    assert Design(points, weights=[20, 12]) == USUAL


def test_permutations_are_one_group():
    design = Design({"t": [[2, 1], [3], [1, 2], 3, [-0.0], [0]]}, weights=[1, 2, 3, 4, 5, 6])
    assert design.counts.tolist() == [11, 4, 6]
    assert_array_equal(design.points, [[0, NAN], [1, 2], [3, NAN]])


def test_designs_that_differ_in_their_series_differ():
    times = [[[1, 2]], [[[1], [2]]], [[[1, 2], []]], [[[], [1, 2]]], [1, 2]]
    assert len({Design({"t": entry}) for entry in times} | {Design([[1, 2]])}) == 6


@each_design
def test_copies_are_equal(design):
    saved = json.loads(json.dumps(encode(design), allow_nan=False))
    for copy in (eval(repr(design)), pickle.loads(pickle.dumps(design)), decode(saved)):
        assert copy == design
        assert hash(copy) == hash(design)
        assert (copy.names, str(copy)) == (design.names, str(design))


def test_each_series_prints_as_a_list():
    assert str(DESIGNS["responses"]).splitlines() == [
        "t (response 1)  t (response 2)  dose  subjects  weight",
        "          none               5     2         3  0.6000",
        "    0.33, 0.66       0.1, 1, 2     1         2  0.4000",
    ]
    assert "<b>" not in Design({"<b>": [[1]], "form": "<b>"})._repr_html_()


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"t": [[1], [2]], "dose": [[1], [2]]}, "only one predictor"),
        ({"t": [[1], []]}, "Group 2 .* has no sample"),
        ({"t": [[[], []]]}, "has no sample"),
        ({"t": [[1], None], "dose": [1, 2]}, "Group 2 .* has no sample"),
        ({"t": [[1, [2]]]}, "mixes times and lists"),
        ({"t": [[[1], [2]], [1, 2]]}, "2 lists of times for group 1, but 1 for group 2"),
        ({"t": [[1, "noon"]]}, "'noon', where a time is needed"),
        ({"t": [[[[1]]]]}, "where a time is needed"),
        ({"t": [[1, np.inf]]}, "finite times"),
        ({"t": [[NAN, 1]]}, "finite times"),
        ({"t": [[1], [2]], "dose": [1, 2, 3]}, "one length"),
        ({"t": [0.5, 2, 24], "dose": 70}, r"write 't': \[\[...\]\]"),
    ],
)
def test_bad_lists_are_refused(points, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Design(points)


@pytest.mark.parametrize(
    "times", [{"x": [[[1]], [[2]]]}, {"t": [[[1]]]}, {"t": [[[1]], [[]]]}, {"t": [[1], [2]]}, {}, [[[1]], [[2]]]]
)
def test_damaged_times_are_refused(times):
    with pytest.raises((Damage, ValueError)):
        decode(encode(USUAL) | {"times": times})


# ---- To and from plain arrays


def test_groups_from_a_solver_are_sorted_trimmed_and_merged():
    times = np.array([[NAN, 2, 1], [1, NAN, 2], [NAN, NAN, 5]])
    groups = Groups(1, np.array([[7.0, 0], [7, 0], [7, 0]]), (times,), np.array([0.25, 0.25, 0.5]))
    design = ExactDesign._of_groups(groups, ("dose", "t"), {}, 4)
    assert type(design) is ExactDesign
    assert (design._sampled, design.names) == ("t", ("dose", "t_1", "t_2"))
    assert design == Design({"dose": 7, "t": [[1, 2], [5]]}, weights=[2, 2])


def test_groups_follow_the_order_and_the_levels_of_the_model():
    design = Design({"form": ["b", "a", "b"], "t": [[1, 2], [3], [4, 5, 6]]}, weights=[1, 3, 0])
    groups = groups_in_order(design, ("t", "form"), "t", "It", {"form": {"a": 10, "b": 20}})
    assert groups.axis == 0
    assert_array_equal(groups.settings, [[0, 20], [0, 10]])
    assert_array_equal(groups.series[0], [[1, 2], [3, NAN]])
    assert_allclose(groups.weights, [0.25, 0.75])


def test_without_lists_a_subject_gives_one_sample():
    groups = groups_in_order(Design({"t": [1, 2], "dose": [5, 5]}), ("dose", "t"), "t", "It")
    assert_array_equal(groups.settings, [[5, 0], [5, 0]])
    assert_array_equal(groups.series[0], [[1], [2]])


def test_spare_columns_without_names_are_times():
    groups = groups_in_order(Design([[5, 3, 1, 9]]), ("dose", "t", "age"), "t", "It")
    assert_array_equal(groups.settings, [[5, 0, 9]])
    assert_array_equal(groups.series[0], [[1, 3]])


def test_lists_are_refused_where_they_do_not_belong():
    with pytest.raises(ValueError, match=r"give the space Samples\(...\)"):
        in_order(read(USUAL, sampled=None), ("t", "dose"), "It")
    with pytest.raises(ValueError, match="the predictor that is sampled is dose"):
        groups_in_order(USUAL, ("t", "dose"), "dose", "It")


# ---- Run sheets


def test_a_sheet_lists_each_subjects_samples_in_time_order():
    sheet = DESIGNS["responses"].run_sheet(1).to_dataframe()
    assert list(sheet) == ["subject", "group", "dose", "response", "sample", "t"]
    assert sheet.subject.is_monotonic_increasing
    assert sheet.groupby("group").subject.nunique().tolist() == [3, 2]
    for _, rows in sheet[sheet.group == 2].groupby("subject"):
        assert rows.t.tolist() == [0.1, 0.33, 0.66, 1, 2]
        assert rows.response.tolist() == [2, 1, 1, 2, 2]
        assert rows["sample"].tolist() == [1, 2, 3, 4, 5]


def test_subjects_are_allotted_at_random():
    firsts = [USUAL.run_sheet(seed).to_dataframe().group[0] for seed in range(200)]
    assert abs(firsts.count(1) - 200 * 20 / 32) < 4 * np.sqrt(200 * 20 / 32 * 12 / 32)
    assert USUAL.run_sheet(3).to_csv() == USUAL.run_sheet(3).to_csv()
    assert "'=pill" in DESIGNS["levels"].run_sheet(3).to_csv()


# ---- Reading tables back


@each_design
@pytest.mark.parametrize(
    "route",
    [
        lambda design: design,
        lambda design: design.to_dataframe(),
        lambda design: through_csv(design.to_dataframe()),
        lambda design: design.run_sheet(1),
        lambda design: design.run_sheet(1).to_dataframe().sample(frac=1, random_state=1),
        lambda design: pd.read_csv(io.StringIO(design.run_sheet(1).to_csv())),
        lambda design: Design(design.run_sheet(1).to_dataframe()),
        lambda design: pd.DataFrame(design._columns() | {"subjects": design.counts}),
        lambda design: through_csv(pd.DataFrame(design._columns() | {"count": design.counts})),
    ],
)
def test_a_design_is_read_back(design, route):
    known = LevelNames(design._categories)
    again = as_design(route(design), design._predictors(), "past", known, of_runs=True, sampled="t")
    assert str(again) == str(design)


def test_bare_points_are_read_back():
    assert read(USUAL.points) == Design({"t": [[0.5, 2, 24], [1, 8]], "dose": 70})


def test_a_level_may_be_spelt_in_two_ways_within_a_subject():
    table = {"id": [1, 1], "t": [1, 2], "form": ["PILL", "pill"]}
    design = as_design(table, ("t", "form"), "past", LevelNames({"form": {"pill": 0.0}}), sampled="t")
    assert design == Design({"t": [[1, 2]], "form": "pill"})


def test_shares_are_read_back():
    design = Design({"t": [[1, 2], [3]], "dose": 5}, weights=[0.25, 0.75])
    assert read(through_csv(design.to_dataframe())) == design


@pytest.mark.parametrize("flags", [["EVID", "MDV", "AMT"], ["MDV"], ["AMT"]])
def test_nonmem_doses_are_no_samples(flags):
    text = """ID,TIME,DOSE,DV,AMT,EVID,MDV
        7,0,70,.,70,1,1
        7,1,70,3.5,.,0,0
        7,8,70,2.5,.,0,0
        9,0,35,.,35,1,1
        9,2,35,1.5,.,0,0"""
    design = read(pd.read_csv(io.StringIO(text))[["ID", "TIME", "DOSE", "DV", *flags]])
    assert design == Design({"t": [[1, 8], [2]], "dose": [70, 35]})
    assert design._readings()[0].startswith("design: 2 subjects; subjects from the column 'ID'")
    assert "2 rows without a sample" in design._readings()[0]


def test_results_that_were_written_into_a_sheet_are_passed_over():
    sheet = USUAL.run_sheet(1).to_dataframe()
    assert read(sheet.assign(response=np.linspace(0.1, 9, len(sheet)), weight=71.5)) == USUAL


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"id": ["a", "a"], "t": [1, 2], "dose": [5, 6]}, "both 5 and 6 for id 'a'"),
        ({"id": [1, None], "t": [1, 2], "dose": [5, 5]}, "'id'.* has no value in row 2"),
        ({"id": [1, 1], "t": [1, None], "dose": [5, 5]}, "'t'.* has no value in row 2"),
        ({"id": [1], "t": [1], "dose": [5], "dvid": [0]}, "number the responses from 1"),
        ({"id": [1], "t": [1], "dose": [5], "evid": [1]}, "has no sample"),
        ({"t_1": [1, None], "dose": [5, 5]}, "no sampling time in row 2"),
        ({"t_1;t_2;dose": ["1;2;5"]}, "not split at the semicolons"),
        ({"Plan": ["t_1", "1"], "B": ["dose", "5"]}, "its header is in row 1"),
        ({"t_1": [1], "t2_1": [1], "dose": [5]}, "Keep one kind"),
        ({"t_1": [1], "t_2": ["noon"], "dose": [5]}, "'noon'"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        read(table)
