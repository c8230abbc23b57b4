"""Exact designs, their run sheets, and the precision to expect of them."""

import csv
import itertools

import numpy as np
import pandas as pd
import pytest

import icaopt
from icaopt import Bayes, Design, Levels, Local, Minimax, Model, Problem, Robust, Space, criteria, models
from icaopt.solvers.exact import enumeration
from icaopt.solvers.exact.rounding import efficient_counts
from tests import cases, reference

EMAX, DOSES = "e0 + emax*x/(ed50 + x)", [0, 5, 10, 25, 50, 100, 150]
LINE = Problem(Model("a + b*x", "x"), {"x": (0, 10)}, Local({"a": 0, "b": 1}))


@pytest.mark.parametrize("seed", range(20))
def test_efficient_rounding_maximises_the_least_share_kept(seed):
    rng = np.random.default_rng(seed)
    weights, n = rng.dirichlet([0.7] * 3), int(rng.integers(3, 25))
    best = max(min(np.array([i, j, n - i - j]) / weights) for i in range(n) for j in range(n - i))
    counts = efficient_counts(weights, n)
    assert (counts.sum(), min(counts / weights)) == (n, pytest.approx(best))


@pytest.mark.parametrize("exhaustive", [True, False], ids=["as shipped", "exchange alone"])
@pytest.mark.parametrize(("n", "replicates"), [(3, True), (4, True), (7, True), (5, False)])
@pytest.mark.parametrize(("kind", "criterion"), [(Robust, "D"), (Minimax, "A"), (Robust, "A")])
def test_small_discrete_problems_match_exhaustive_search(kind, criterion, n, replicates, exhaustive, monkeypatch):
    monkeypatch.setattr(enumeration, "MOST_DESIGNS", enumeration.MOST_DESIGNS * exhaustive)
    thetas = {"e0": np.zeros(3), "emax": np.full(3, 30.0), "ed50": np.array([5, 32.5, 60])}
    known = Robust(thetas) if kind is Robust else Minimax({"e0": 0, "emax": 30, "ed50": (5, 60)}, n_grid=3)
    exact = (
        Problem(Model(EMAX, "x"), {"x": Levels(DOSES)}, known, criterion).solve(rng=0).exact(n, replicates=replicates)
    )
    plain, combine = reference.Reference(EMAX, "x", thetas), np.mean if kind is Robust else np.max
    plans = (itertools.combinations_with_replacement if replicates else itertools.combinations)(DOSES, n)
    assert exact.value == pytest.approx(
        min(combine(plain.criterion(Design(p), criterion)[0]) for p in plans if len(set(p)) > 2)
    )
    assert exact.counts.sum() == n


def test_points_move_to_suit_the_counts():
    # Box and Draper's (1971) six runs for the quadratic in two factors leave the 3 by 3 grid.
    exact = cases.problem("response-surface").solve(rng=0).exact(6)
    published = Design([(-1, -1), (1, -1), (-1, 1), (-0.1315, -0.1315), (1, 0.3945), (0.3945, 1)])
    assert exact.value == pytest.approx(cases.problem("response-surface").value(published), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "n"), [("log5-any-k", 10), ("sig1", 12), ("twoPL2", 9), ("maximin-michaelis-menten", 5)]
)
def test_no_worse_than_rounding_and_honest_about_its_efficiency(name, n):
    problem = cases.problem(name)
    result = problem.solve(rng=0)
    exact, rounded = result.exact(n), Design(result.design.points, efficient_counts(result.design.weights, n))
    assert problem.efficiency(rounded, result.design) - 1e-9 <= exact.efficiency <= 1
    assert exact.efficiency == pytest.approx(problem.efficiency(exact, cases.best(name)), abs=1e-5)
    assert f"{n} runs; efficiency" in str(exact)


@pytest.mark.parametrize(
    "kind", [Local({"ka": 1.2, "ke": 0.1, "V": 30}), Bayes({"ka": (1, 1.5), "ke": 0.1, "V": 30})], ids=repr
)
def test_sampling_times_keep_their_distance(kind):
    model = models.one_compartment(100)
    exact = Problem(model, {"t": (0, 24)}, kind).solve(rng=0).exact(8, min_spacing=0.5)
    on_grid = Problem(model, {"t": Levels(np.arange(49) / 2)}, kind).solve(rng=0).exact(8, replicates=False)
    assert list(exact.counts) == [1] * 8
    assert np.diff(exact.points.ravel()).min() >= 0.5 - 1e-9
    assert exact.value <= on_grid.value


def test_spacing_when_the_range_is_full_or_replicates_are_allowed():
    result = LINE.solve(rng=0)
    assert result.exact(5, min_spacing=2.5).points.ravel() == pytest.approx([0, 2.5, 5, 7.5, 10])
    assert list(result.exact(6, min_spacing=2.5, replicates=True).counts) == [3, 3]


def test_spacing_holds_within_each_level_of_another_factor():
    problem = Problem(
        Model("a + b*t + c*g", "t g"), {"t": (0, 10), "g": Levels([0, 1])}, Local(dict.fromkeys("abc", 1))
    )
    assert problem.solve(rng=0).exact(8, min_spacing=1).points == pytest.approx(
        np.array([(t, g) for t in (0, 1, 9, 10) for g in (0, 1)])
    )


def test_a_singular_optimum_and_a_mixture_stay_where_they_must():
    area = Problem(
        Model("s*(exp(-e*t) - exp(-a*t))", "t"),
        {"t": (0, 48)},
        Local({"a": 4.298, "e": 0.05884, "s": 21.8}),
        criteria.C("s*(1/e - 1/a)"),
    )
    assert 0.9 < area.solve(rng=0).exact(20).efficiency <= 1
    simplex = Space(dict.fromkeys("xyz", (0, 1)), "x + y + z == 1")
    exact = icaopt.locally(Model("a*x + b*y + c*z + d*x*y", "x y z"), simplex, dict.fromkeys("abcd", 1)).exact(6)
    assert exact.points.sum(axis=1) == pytest.approx(1)
    assert exact.efficiency == pytest.approx((4 / 6**4 * 4**4) ** 0.25)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cases.problem("sig2").solve().exact(3), "at least 4"),
        (lambda: LINE.solve().exact(), "number of runs"),
        (lambda: LINE.solve().exact(2.5), "whole number"),
        (lambda: LINE.solve().exact(4, replicates=False), "min_spacing"),
        (lambda: LINE.solve().exact(6, min_spacing=2.5), "do not fit"),
        (lambda: cases.problem("log3").solve().exact(4, replicates=False), "do not fit"),
        (lambda: cases.problem("response-surface").solve().exact(9, min_spacing=0.1), "by name"),
        (lambda: Problem(LINE.model, LINE.space, LINE.uncertainty, past=[1], n=3).solve().exact(4), "found for 3"),
        (lambda: LINE.solve().design.run_sheet(), "Make it exact"),
    ],
)
def test_what_cannot_be_run_is_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_the_run_sheet_is_a_seeded_shuffle_that_reads_back(tmp_path):
    design = Design({"x": [0, 1 / 3, 10]}, [8, 3, 9])
    frame = design.run_sheet(rng=1).to_dataframe()
    assert list(frame["run"]) == list(range(1, 21))
    assert list(frame["x"]) != sorted(frame["x"])
    design.run_sheet(rng=1).to_csv(tmp_path / "runs.csv")
    read = pd.read_csv(tmp_path / "runs.csv")
    assert read.to_numpy() == pytest.approx(frame.to_numpy(), rel=1e-15)
    assert LINE.value(read) == pytest.approx(LINE.value(design))


def test_text_stays_text_in_a_spreadsheet_and_a_notebook(tmp_path):
    names = ["=SUM(A1)", "+1", "-2", "@x", " =1", "a;=1", 'say "µ", then\ngo', "<script>"]
    sheet = Design({"=cmd": names, "run": np.full(len(names), -1.5)}).run_sheet(rng=0)
    sheet.to_csv(tmp_path / "runs.csv")
    with open(tmp_path / "runs.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["run_number", "'=cmd", "run"]
    assert {row[1] for row in rows} == {f"'{name}" for name in names[:5]} | set(names[5:])
    assert {row[2] for row in rows} == {"-1.5"}
    assert set(sheet.to_dataframe()["=cmd"]) == set(names)
    assert "<script>" not in sheet._repr_html_()


@pytest.mark.parametrize("kind", [Local, Bayes, Minimax])
def test_standard_errors_and_correlations(kind):
    design, ed50 = Design([0, 20, 150], [0.3, 0.3, 0.4]), np.linspace(*((25, 25) if kind is Local else (20, 30)), 2001)
    problem = Problem(
        Model(EMAX, "x"),
        Space({"x": (0, 150)}, cost="1 + x"),
        kind({"e0": 0, "emax": 1, "ed50": 25 if kind is Local else (20, 30)}),
    )
    covariance = (
        0.3**2
        / 60
        * np.linalg.inv(reference.Reference(EMAX, "x", {"e0": 0, "emax": 1, "ed50": ed50}).information(design))
    )
    variances = covariance.diagonal(axis1=1, axis2=2)
    expected = np.sqrt(variances.max(axis=0) if kind is Minimax else variances.mean(axis=0))
    found = problem.precision(design, 60, sigma=0.3)
    assert list(found.standard_errors.values()) == pytest.approx(expected, rel=1e-4)
    assert found.correlation[1, 2] == pytest.approx(
        covariance[1000, 1, 2] / np.sqrt(variances[1000, 1:].prod()), abs=0.01
    )
    n = problem.sample_size(design, {"2*ed50": 10, "e0": 1}, sigma=0.3)
    errors = [problem.precision(design, m, of="2*ed50", sigma=0.3).standard_errors["2*ed50"] for m in (n, n - 1)]
    assert errors[0] <= 10 < errors[1]


def test_precision_counts_past_runs_and_marks_what_is_not_estimable():
    problem = Problem(LINE.model, LINE.space, LINE.uncertainty, past=Design([0], [25]), n=4)
    assert problem.precision(Design([10]), 100).standard_errors["b"] == pytest.approx(np.sqrt(1 / 25 + 1 / 100) / 10)
    assert problem.sample_size(Design([10]), {"b": np.sqrt(1 / 25 + 1 / 37) / 10}) == 37
    assert problem.sample_size(Design([10]), {"a": 0.5}) == 0
    with pytest.raises(ValueError, match="No number of observations"):
        problem.sample_size(Design([10]), {"a": 0.1})
    assert LINE.precision(Design([0], [4])).standard_errors == {"a": pytest.approx(0.5), "b": np.inf}
