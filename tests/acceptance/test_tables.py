"""Tables of every library are read by column name, as they were meant, or refused with the cause and the row."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import icaopt
from icaopt import Bayes, Design, InputWarning, Levels, Local, Model, Problem, Robust, Space, criteria

LIBRARIES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "arrow": pa.table,
    "mapping": dict,
    "rows": lambda columns: pd.DataFrame(columns).to_dict("records"),
    "records": lambda columns: pd.DataFrame(columns).to_records(index=False),
}
every_library = pytest.mark.parametrize("table", LIBRARIES.values(), ids=LIBRARIES)

PLANE = Model("a + b*x + c*y^2", "x y")
BOX, GUESS = {"x": (0, 9), "y": (0, 9)}, {"a": 1, "b": 1, "c": 1}
RUNS = {"y": [0, 0, 1, 3, 3], "name": list("vwxyz"), "x": [1, 8, 2, 0, 5]}  # not in the model's order
ROWS = np.c_[np.ones(5), RUNS["x"], np.square(RUNS["y"])]

LINE = Model("a + b*x", "x")
DECAY = Model("exp(-k*t)", "t")  # at one time t, −log M = 2kt − 2 log t


def plane(criterion="D", space=BOX, **options):
    return Problem(PLANE, space, Local(GUESS), criterion, **options)


def d_value(rows, weights):
    return -np.linalg.slogdet(rows.T @ (rows * np.reshape(weights, (-1, 1))))[1]


@every_library
def test_a_design_and_past_runs_go_by_column_name(table):
    assert plane().value(table(RUNS)) == pytest.approx(d_value(ROWS, 1 / 5))
    assert plane(past=table(RUNS), n=5).value(table(RUNS)) == pytest.approx(d_value(ROWS, 2))


@every_library
def test_candidates_and_regions_go_by_column_name(table):
    found = plane(space=Space(candidates=table(RUNS))).solve(rng=0).design
    assert set(map(tuple, found.points)) <= set(zip(RUNS["x"], RUNS["y"], strict=True))
    # The mean prediction variance over a design's own runs is the number of parameters.
    assert plane(criteria.I(Space(candidates=table(RUNS)))).value(table(RUNS)) == pytest.approx(3)


@every_library
@pytest.mark.parametrize("kind", [Robust, Bayes])
def test_scenarios_and_draws_go_by_column_name_with_their_probabilities(table, kind):
    scenarios = table({"chain": [1, 1, 2, 2], "prob": [0.5, 0.2, 0.2, 0.1], "K ": [1, 2, 6, 4]})
    assert Problem(DECAY, {"t": (0, 2)}, kind(scenarios)).value(Design([1])) == pytest.approx(2 * 2.5)


@every_library
def test_simulate_goes_by_column_name(table):
    study = icaopt.simulate(PLANE, table(RUNS), theta=GUESS, replicates=10, rng=0)
    assert list(study.asymptotic_variance.values()) == pytest.approx(np.diag(np.linalg.inv(ROWS.T @ ROWS)))


def test_repeated_rows_of_a_region_count():
    x = np.array([0] * 8 + [0.5, 1])
    problem = Problem(LINE, {"x": (0, 1)}, Local({"a": 1, "b": 1}), criteria.I(Space(candidates={"x": x})))
    assert problem.value(Design([0, 1])) == pytest.approx(np.mean(2 * ((1 - x) ** 2 + x**2)))


ARMS = pd.DataFrame({"drug": list("AAABBB"), "dose": [0, 1, 2] * 2})
AS_SAVED = {
    "run numbers": ARMS.assign(run=range(6)),
    "notes with gaps": ARMS.assign(notes=["ok"] + [None] * 5),
    "titles in capitals": ARMS.rename(columns=str.title),
    "a space after a title": ARMS.rename(columns={"dose": "dose "}),
    "a space after a level": ARMS.assign(drug=["A", "A", "A", "B", "B", "B "]),
    "a blank row": pd.read_csv(io.StringIO(ARMS.to_csv(index=False) + ",\n")),
    "numbers as text": ARMS.astype(str),
    "categories": ARMS.astype("category"),
    "an index": ARMS.set_index("drug"),
    "polars categories": pl.DataFrame(ARMS.to_dict("list")).cast({"drug": pl.Categorical}),
}


@pytest.mark.parametrize("table", AS_SAVED.values(), ids=AS_SAVED)
def test_candidates_as_colleagues_save_them(table):
    model = Model("a + b*dose + c*(drug == 'B')", "drug dose")
    # The factorial is optimal: the dose then has the variance 1, and the drug 1/4.
    assert icaopt.locally(model, Space(candidates=table), GUESS, rng=0).value == pytest.approx(np.log(4))


REPEATED = {"x": [1, 1, 1, 8, 2, 2], "y": [0, 0, 0, 0, 1, 1]}
TALLIES = {
    "pandas size": lambda: pd.DataFrame(REPEATED).groupby(["x", "y"], as_index=False).size(),
    "pandas value_counts": lambda: pd.DataFrame(REPEATED).value_counts().reset_index(),
    "polars len": lambda: pl.DataFrame(REPEATED).group_by("x", "y").len(),
    "arrow count_all": lambda: pa.table(REPEATED).group_by(["x", "y"]).aggregate([([], "count_all")]),
}


@pytest.mark.parametrize("tally", TALLIES.values(), ids=TALLIES)
def test_counts_from_grouping(tally):
    assert plane().value(tally()) == pytest.approx(d_value(ROWS[:3], np.array([3, 1, 2]) / 6))


def test_a_result_shows_how_many_past_runs_it_understood_even_after_saving(tmp_path):
    pilot = pd.DataFrame({"x": [0, 1, 2, 3, 4, 5], "count": [151, 88, 57, 33, 20, 12]})
    result = icaopt.locally(LINE, {"x": (0, 5)}, {"a": 1, "b": 1}, past=pilot, n=12, rng=0)
    result.save(tmp_path / "result.json")
    for shown in (result, icaopt.load(tmp_path / "result.json")):
        assert "361 past runs, from the column 'count'" in str(shown)


def test_a_count_beside_repeated_settings_may_be_a_measurement():
    with pytest.warns(InputWarning, match="taken as the number of runs in each row: 21 in all"):
        plane().value(pd.DataFrame(REPEATED).assign(count=range(1, 7)))


@pytest.mark.parametrize("levels", [["1", "0"], ["-", "+"], ["-20 C", "4 C"]])
@pytest.mark.parametrize("read_csv", [pd.read_csv, pl.read_csv])
@pytest.mark.filterwarnings("ignore::icaopt.InputWarning")
def test_a_run_sheet_comes_back_as_written(levels, read_csv):
    model = Model(f"a + b*(g == '{levels[1]}') + c*x", "g x")
    problem = Problem(model, {"g": Levels(levels), "x": (0, 1)}, Local(GUESS))
    design = Design({"g": [levels[0]] * 3 + [levels[1]], "x": [0, 1, 1, 0]})
    sheet = read_csv(io.StringIO(design.run_sheet(rng=0).to_csv()))
    assert problem.verify(sheet).design == problem.verify(design).design


def test_named_levels_keep_their_numbers_in_a_simulation():
    model, space = Model("a + b*temp + c*x", "temp x"), {"temp": Levels({"low": 10, "high": 50}), "x": (0, 1)}
    sheet = icaopt.locally(model, space, GUESS, rng=1).exact(12).run_sheet(rng=1).to_dataframe()
    study = icaopt.simulate(model, sheet, theta=GUESS, replicates=10, rng=1)
    assert study.asymptotic_variance["b"] == pytest.approx(1 / (12 * 20**2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('x,y\n1,0\n"2,5",1\n', r"'2,5' in row 2 .*comma may mark decimals"),
        ("Pilot study,\nx,y\n1,0\n2,1\n", r"header is in row 1 .*below a title"),
        ("x;y\n1;0\n2;1\n", r"not split at the semicolons"),
        ("x,y\n1,0\n2,\n3,1\n", r"\['y'\] has no value in row 2"),
        ("x,y\n1,0\n2,1\n3,l\n", r"'l' in row 3"),
        ("x,y,x\n1,0,2\n2,1,3\n", r"each of which could be 'x'"),
        ("x,y,reps\n1,0,2\n2,1,3\n", r"name it 'count'"),
    ],
)
@pytest.mark.parametrize("read_csv", [pd.read_csv, pl.read_csv])
def test_what_is_ambiguous_is_refused_with_its_cause(text, cause, read_csv):
    with pytest.raises(ValueError, match=cause):
        plane().value(read_csv(io.StringIO(text)))


def test_a_column_that_may_hold_counts_brings_a_warning():
    with pytest.warns(InputWarning, match="If the column 'trials' holds numbers of runs"):
        plane().value(RUNS | {"trials": [20, 20, 5, 5, 5]})
    with pytest.warns(InputWarning, match="If the column 'len' says how likely"):
        Problem(DECAY, {"t": (0, 2)}, Robust(pl.DataFrame({"k": [1, 1, 2]}).group_by("k").len()))


def test_titles_of_several_parts():
    summary = pd.DataFrame(RUNS).groupby(["x", "y"]).agg({"name": ["min", "max"]}).reset_index()
    assert plane().value(summary) == pytest.approx(d_value(ROWS, 1 / 5))


def test_a_list_of_rows_is_a_region():
    assert plane(criteria.I(LIBRARIES["rows"](RUNS))).value(RUNS) == pytest.approx(3)
