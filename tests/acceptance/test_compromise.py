"""Several aims at once.

Most problems are on a line and a parabola over (−1, 1). With the weight w at 0 and the rest at the ends, their
D-efficiencies are √(1 − w) and (27·w·(1 − w)²/4)^(1/3).
"""

import itertools
import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import icaopt
from icaopt import (
    Aim,
    Bayes,
    ConvergenceWarning,
    Design,
    Levels,
    Limit,
    Local,
    Minimax,
    Model,
    Problem,
    Robust,
    Samples,
    Space,
    compromise,
    criteria,
)
from tests import model_cases

LINE, PARABOLA = Model("a + b*x", "x"), Model("a + b*x + c*x^2", "x")
INTERVAL, DOSES = {"x": (-1, 1)}, {"x": (0, 150)}
EMAX, GUESS = Model("e0 + emax*x/(ed50 + x)", "x"), {"e0": 0, "emax": 0.4, "ed50": 25}
UNCERTAINTIES = {
    "guess": Local(GUESS),
    "set": Robust([GUESS, GUESS | {"ed50": 70}], [0.7, 0.3]),
    "prior": Bayes(GUESS | {"ed50": stats.lognorm(0.5, scale=25)}),
    "ranges": Minimax(GUESS | {"ed50": (5, 60)}),
    "standardized": Minimax(GUESS | {"ed50": (5, 60)}, standardized=True),
}


def for_the_line(w):
    return np.sqrt(1 - w)


def for_the_parabola(w):
    return (27 * w * (1 - w) ** 2 / 4) ** (1 / 3)


def centred(w):
    return Design([-1, 0, 1], [(1 - w) / 2, w, (1 - w) / 2])


def d_score(rows, counts):
    return max(np.linalg.det(rows.T @ (rows * counts[:, None]) / counts.sum()), 0) ** (1 / rows.shape[1])


# ---- The three ways to combine


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9])
def test_a_mean_of_log_efficiencies_has_its_closed_form(share):
    w = (1 - share) / 3 / (share / 2 + 1 - share)
    result = compromise([Aim(LINE, weight=10 * share), Aim(PARABOLA, weight=10 - 10 * share)], INTERVAL, rng=1)
    assert result.design.weights == pytest.approx(centred(w).weights, abs=1e-5)
    assert result.efficiencies == pytest.approx([for_the_line(w), for_the_parabola(w)], abs=1e-5)
    assert result.worst_efficiency is None


def test_the_worst_efficiency_is_where_the_two_cross():
    w = optimize.brentq(lambda w: for_the_line(w) - for_the_parabola(w), 0.01, 1 / 3)
    result = compromise([Aim(LINE), Aim(PARABOLA)], INTERVAL, combine="worst", rng=1)
    assert result.worst_efficiency == pytest.approx(for_the_line(w), abs=1e-6)
    assert result.efficiencies == pytest.approx([for_the_line(w)] * 2, abs=1e-6)


@pytest.mark.parametrize("floor", [0.5, 0.9, 0.9999])
def test_a_floor_is_kept_and_nothing_more_is_given_up(floor):
    w = optimize.brentq(lambda w: for_the_parabola(w) - floor, 0, 1 / 3)
    result = compromise([Aim(LINE), Aim(PARABOLA, at_least=floor)], INTERVAL, rng=1)
    assert for_the_parabola(result.design.weights[1]) >= floor
    assert 0.9999 <= result.elb <= result.efficiencies[0] / for_the_line(w) + 1e-9


def test_a_floor_that_does_not_bind_changes_nothing():
    result = compromise([Aim(PARABOLA), Aim(LINE, at_least=0.5)], INTERVAL, rng=1)
    assert result.design.weights == pytest.approx([1 / 3] * 3, abs=1e-6)


def test_floors_that_cannot_be_kept_are_refused_with_the_highest_that_can():
    shapes = model_cases.aims("mcpmod-maximin-D")  # their best worst efficiency is 0.84009

    def floors(*levels):
        return [Aim(aim.model, aim.uncertainty, at_least=level) for aim, level in zip(shapes, levels, strict=True)]

    with pytest.raises(ValueError, match=r"No design can keep .* is 0\.8400\."):
        compromise(floors(*[0.85] * 5), DOSES)
    with pytest.raises(ValueError, match=r"0\.9\d+ times as high: 0\.8\d+ for D: e0 \+ delta\*x"):
        compromise(floors(0.9, 0.9, 0.9, 0.9, 0.85), DOSES)
    assert min(compromise(floors(*[0.84] * 5), DOSES, rng=1).efficiencies) >= 0.84


def test_floors_that_so_few_points_cannot_keep_are_refused():
    decay = Aim(Model("exp(-k*x)", "x"), Robust({"k": [0.02, 2]}), at_least=0.99)
    with pytest.raises(ValueError, match=r"No design was found that keeps the floors.* 1 point"):
        compromise([Aim(Model("b*x", "x")), decay], DOSES, k=1, rng=1)


# ---- Bounds on designs that are not optimal


@pytest.mark.parametrize("w", [0.2, 0.3, 0.45])
def test_no_bound_exceeds_the_true_efficiency(w):
    crossing = optimize.brentq(lambda w: for_the_line(w) - for_the_parabola(w), 0.01, 1 / 3)
    at_the_floor = optimize.brentq(lambda w: for_the_parabola(w) - 0.9, 0, 1 / 3)
    both = [Aim(LINE), Aim(PARABOLA)]
    truths = [
        (both, "mean", np.sqrt(for_the_line(w) * for_the_parabola(w) / for_the_line(2 / 9) / for_the_parabola(2 / 9))),
        (both, "worst", min(for_the_line(w), for_the_parabola(w)) / for_the_line(crossing)),
        ([Aim(LINE), Aim(PARABOLA, at_least=0.9)], "mean", for_the_line(w) / for_the_line(at_the_floor)),
    ]
    for aims, combine, truth in truths:
        problem = compromise(aims, INTERVAL, combine=combine, rng=1).problem
        assert problem.efficiency(centred(w)) == pytest.approx(truth, abs=1e-6)
        assert 0.7 * truth < problem.verify(centred(w)).elb <= truth


def test_a_design_that_breaks_a_floor_has_a_value_but_no_certificate():
    problem = compromise([Aim(LINE), Aim(PARABOLA, at_least=0.9)], INTERVAL, rng=1).problem
    assert problem.value(centred(0.05)) == pytest.approx(-np.log(for_the_line(0.05)))
    with pytest.raises(ValueError, match=f"breaks a floor.* efficiency {for_the_parabola(0.05):.4f}"):
        problem.verify(centred(0.05))


# ---- An aim is its own problem


@pytest.mark.parametrize("known", UNCERTAINTIES)
@pytest.mark.parametrize("criterion", ["D", "A"])
def test_a_single_aim_is_its_own_problem_and_efficiencies_are_those_of_that_problem(known, criterion):
    aim, own = Aim(EMAX, UNCERTAINTIES[known], criterion), Problem(EMAX, DOSES, UNCERTAINTIES[known], criterion)
    best = own.solve(rng=1, prove=False).design
    assert own.efficiency(compromise([aim], DOSES, rng=1).design, best) == pytest.approx(1, abs=1e-4)

    worst = compromise([aim, Aim(LINE)], DOSES, combine="worst", rng=1)
    assert worst.efficiencies[0] == pytest.approx(own.efficiency(worst.design, best), abs=1e-4)
    assert worst.efficiencies[0] == pytest.approx(worst.efficiencies[1], abs=1e-4)

    floor = (1 + worst.worst_efficiency) / 2
    kept = compromise([Aim(LINE), Aim(EMAX, UNCERTAINTIES[known], criterion, at_least=floor)], DOSES, rng=1)
    assert floor - 1e-6 <= own.efficiency(kept.design, best) <= floor + 1e-4


@pytest.mark.parametrize("other", ["E", "G", "I", "R", criteria.C("ed50"), criteria.Ds(["ed50", "emax"])], ids=repr)
def test_aims_on_one_model_are_a_compound_criterion(other):
    compound = icaopt.locally(EMAX, DOSES, GUESS, criterion=criteria.Compound(["D", other], [0.3, 0.7]), rng=1)
    result = compromise([Aim(EMAX, GUESS, weight=3), Aim(EMAX, GUESS, other, weight=7)], DOSES, rng=1)
    assert result.value == pytest.approx(compound.value, abs=1e-5)
    assert result.problem.precision(result.design, 20).standard_errors == pytest.approx(
        compound.problem.precision(result.design, 20).standard_errors
    )


def test_aims_that_differ_only_in_theta_are_a_robust_design():
    robust = Problem(EMAX, DOSES, UNCERTAINTIES["set"]).solve(rng=1)
    result = compromise([Aim(EMAX, GUESS, weight=0.7), Aim(EMAX, GUESS | {"ed50": 70}, weight=0.3)], DOSES, rng=1)
    assert result.value == pytest.approx(robust.value / 3, abs=1e-8)


OPTIONS = {
    "past": (DOSES, {"past": Design([0, 150], [8, 8]), "n": 12}),
    "limit": (Space(DOSES, limits=[Limit({"x": 0}, at_least=0.5)]), {}),
    "cost": (Space(DOSES, cost="1 + x/30"), {}),
    "levels": ({"x": Levels([0, 10, 25, 50, 100, 150])}, {}),
    "samples": ({"x": Samples(3, (0, 150), min_gap=30)}, {}),
}


@pytest.mark.parametrize("option", OPTIONS)
def test_spaces_limits_costs_and_past_runs_mean_what_they_do_for_one_aim(option):
    space, options = OPTIONS[option]
    compound = criteria.Compound(["D", criteria.C("ed50")])
    expected = icaopt.locally(EMAX, space, GUESS, criterion=compound, rng=1, **options)
    result = compromise([Aim(EMAX, GUESS), Aim(EMAX, GUESS, criteria.C("ed50"))], space, rng=1, **options)
    assert result.value == pytest.approx(expected.value, abs=1e-5)
    assert result.exact(12).value == pytest.approx(expected.exact(12).value, abs=1e-3)


def test_models_may_use_different_predictors_in_any_order():
    space = {"x": (-1, 1), "z": Levels(["a", "b"])}
    shifted = "a + b*x + c*x^2 + d*(z == 'b')"
    result = compromise([Aim(LINE), Aim(Model(shifted, "z x"))], space, rng=1)
    # The weight w at 0 maximises log(1 − w)/2 + log(w·(1 − w)²)/4.
    assert result.design.weights[result.design.points[:, 0] == 0].sum() == pytest.approx(1 / 5, abs=1e-5)
    with pytest.raises(ValueError, match=r"Aim 1: .* must take them all"):
        compromise([Aim(Model(lambda x, a: a * x, "x"), {"a": 1}), Aim(Model(shifted, "z x"))], space)


def test_a_narrow_feature_of_any_aim_is_found():
    bump = Model("h*exp(-((x - 0.6137)/1e-5)^2)", "x")
    result = compromise([Aim(LINE), Aim(bump, {"h": 1})], INTERVAL, rng=1)
    assert np.abs(result.design.points - 0.6137).min() < 1e-7


def test_a_standard_error_needs_one_model():
    result = compromise([Aim(LINE), Aim(PARABOLA)], INTERVAL, rng=1)
    with pytest.raises(ValueError, match=r"Problem\(aim.model"):
        result.problem.precision(result.design, 10)
    assert not hasattr(result.problem, "model")


# ---- Whole runs


@pytest.mark.parametrize(("n", "floor"), [(5, 0.9), (7, 0.9), (8, 0.97), (11, 0.8), (23, 0.93)])
def test_an_exact_design_is_the_best_that_keeps_the_floor(n, floor):
    levels = np.linspace(-1, 1, 5)
    rows, best = np.vander(levels, 3, increasing=True), 0
    for runs in itertools.combinations_with_replacement(range(5), n):
        counts = np.bincount(runs, minlength=5)
        if d_score(rows, counts) >= floor * (4 / 27) ** (1 / 3):
            best = max(best, d_score(rows[:, :2], counts))
    aims = [Aim(LINE), Aim(PARABOLA, at_least=floor)]
    assert np.exp(-compromise(aims, {"x": Levels(levels)}, rng=1).exact(n).value) == pytest.approx(best)

    free = compromise(aims, INTERVAL, rng=1).exact(n)
    assert d_score(np.vander(free.points[:, 0], 3), free.counts) >= floor * (4 / 27) ** (1 / 3)
    assert np.exp(-free.value) >= best - 1e-6


def test_an_exact_design_says_when_it_cannot_keep_the_floor():
    result = compromise([Aim(LINE), Aim(PARABOLA, at_least=0.99)], INTERVAL, rng=1)
    with pytest.raises(ValueError, match=f"No design of 4 runs .* efficiency {for_the_parabola(1 / 2):.4f}"):
        result.exact(4)


def test_blocks_count_for_every_aim():
    expected = icaopt.locally(EMAX, DOSES, GUESS, criterion=criteria.Compound(["D", "A"]), rng=1).exact(8, blocks=2)
    found = compromise([Aim(EMAX, GUESS), Aim(EMAX, GUESS, "A")], DOSES, rng=1).exact(8, blocks=2)
    assert found.value == pytest.approx(expected.value, abs=1e-4)


# ---- Results


@pytest.fixture(scope="module")
def mixed():
    rival = criteria.T(LINE, within={"a": (-1, 1), "b": (-1, 1)})
    aims = [
        Aim(EMAX, UNCERTAINTIES["prior"], criteria.TargetDose(0.1), weight=2, name="<b>$5 & $6"),
        Aim(EMAX, GUESS, rival),
        Aim(LINE, at_least=0.7),
    ]
    return compromise(aims, DOSES, rng=1)


def test_a_result_shows_each_aim(mixed):
    table = str(mixed).split("Aims\n")[1].splitlines()
    assert table[1].split() == ["<b>$5", "&", "$6", "0.667", f"{mixed.efficiencies[0]:.4f}"]
    assert table[3].split()[-2:] == ["0.7", f"{mixed.efficiencies[2]:.4f}"]
    assert "<b>$5" not in mixed._repr_html_()


def test_a_result_is_saved_whole_and_goes_on(mixed, tmp_path):
    mixed.save(tmp_path / "mixed.json")
    for again in (icaopt.load(tmp_path / "mixed.json"), pickle.loads(pickle.dumps(mixed))):
        assert repr(again) == repr(mixed)
        assert again.certificate.rivals == mixed.certificate.rivals
        assert again.problem.value(mixed.design) == pytest.approx(mixed.value, abs=1e-6)
    assert again.resume().converged


def test_an_edited_floor_is_noticed(tmp_path):
    path = tmp_path / "floor.json"
    compromise([Aim(LINE), Aim(PARABOLA, at_least=0.9)], INTERVAL, rng=1).save(path)
    document = json.loads(path.read_text())
    document["problem"]["aims"][1]["at_least"] = 0.7
    path.write_text(json.dumps(document))
    with pytest.warns(UserWarning, match="does not hold"):
        assert icaopt.load(path).elb < 0.95


def test_aims_with_python_functions_are_handed_to_load(tmp_path):
    aims = [Aim(Model(lambda x, a, b: a + b * x, "x"), {"a": 0, "b": 1}), Aim(PARABOLA)]
    result = compromise(aims, INTERVAL, rng=1)
    result.save(tmp_path / "code.json")
    assert icaopt.load(tmp_path / "code.json").efficiencies == result.efficiencies
    assert icaopt.load(tmp_path / "code.json", aims=aims).problem.value(result.design) == pytest.approx(result.value)
    with pytest.raises(ValueError, match="has no model, but aims"):
        icaopt.load(tmp_path / "code.json", model=LINE)


def test_the_plots_show_the_curves_the_rival_and_the_efficiencies(mixed):
    lines = {line.get_label(): line for line in mixed.plot("curves", ax=Figure().add_subplot()).lines}
    x, y = lines["e0 + emax*x/(ed50 + x)"].get_data()
    assert y == pytest.approx(0.4 * x / (25 + x))
    rival = mixed.certificate.rivals[0]
    assert lines["nearest rival, a + b*x"].get_ydata() == pytest.approx(rival["a"] + rival["b"] * x)
    bars = mixed.plot("efficiency", ax=Figure().add_subplot()).patches
    assert [bar.get_width() for bar in bars] == pytest.approx(mixed.efficiencies)
    assert mixed.certificate.sensitivity(np.linspace(0, 150, 301)).max() < 1e-4


def test_only_an_enumeration_counts_as_a_proof():
    aims = [Aim(LINE), Aim(PARABOLA)]
    assert compromise(aims, {"x": Levels([-1, 0, 0.5, 1])}, rng=1).certificate.proved
    with pytest.warns(ConvergenceWarning, match="a compromise cannot be proved"):
        assert not compromise(aims, INTERVAL, prove=True, rng=1).certificate.proved


# ---- Refusals


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: compromise([], INTERVAL), "list of one Aim or more"),
        (lambda: compromise([LINE], INTERVAL), "list of one Aim or more"),
        (lambda: compromise([Aim(LINE)], INTERVAL, combine="best"), "combine"),
        (lambda: compromise([Aim(LINE)], INTERVAL, criterion="A"), "own criterion"),
        (lambda: compromise([Aim(LINE)], INTERVAL, prior_information=np.eye(2), n=5), "for one model"),
        (lambda: compromise([Aim(LINE), Aim(PARABOLA)], INTERVAL, combine="sum"), "T or KL"),
        (lambda: compromise([Aim(LINE, weight=2), Aim(PARABOLA)], INTERVAL, combine="worst"), "all aims alike"),
        (lambda: compromise([Aim(LINE), Aim(PARABOLA, weight=2, at_least=0.5)], INTERVAL), "would not count"),
        (lambda: compromise([Aim(LINE, weight=0)], INTERVAL), "the weight 0"),
        (lambda: compromise([Aim(LINE), Aim(EMAX, {"e0": 0})], DOSES), "Aim 2: theta"),
        (
            lambda: compromise(
                [Aim(LINE, None, criteria.Custom(lambda m, theta: np.trace(np.linalg.inv(m))))], INTERVAL
            ),
            "declare its scale",
        ),
        (lambda: Aim(LINE, at_least=90), "as in 0.9"),
        (lambda: Aim(LINE, weight=-1), "0 or more"),
        (lambda: Aim(EMAX, GUESS | {"ed50": (1, 2)}), r"Bayes\(theta\) for a prior"),
        (lambda: Aim("a + b*x"), "must be a Model"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


# ---- Advice that can be followed


def test_a_step_that_breaks_a_floor_is_named():
    result = compromise([Aim(LINE), Aim(EMAX, GUESS, at_least=0.9)], DOSES, rng=1)
    with pytest.raises(ValueError, match="Relax step"):
        result.exact(30, step=75)


def test_one_aim_is_judged_as_the_refusal_says():
    aims = [Aim(LINE), Aim(Model("a + b*x + c*z", "x z"))]
    result = compromise(aims, INTERVAL | {"z": (-1, 1)}, rng=1)
    with pytest.raises(ValueError, match=r"add '\+ 0\*\(z == z\)'"):
        result.problem.precision(result.design, 4)
    alone = Problem(Model("a + b*x + 0*(z == z)", "x z"), INTERVAL | {"z": (-1, 1)}, aims[0].uncertainty)
    assert alone.precision(result.design, 4).standard_errors == pytest.approx({"a": 0.5, "b": 0.5}, rel=1e-4)


def test_maximin_is_called_worst():
    with pytest.raises(ValueError, match="use combine='worst'"):
        compromise([Aim(LINE), Aim(PARABOLA)], INTERVAL, combine="maximin")


def test_efficiencies_follow_the_aims_that_load_is_given(tmp_path):
    aims = [Aim(Model(lambda x, a, b: a + b * x, "x"), {"a": 0, "b": 1}), Aim(PARABOLA)]
    compromise(aims, INTERVAL, rng=1).save(tmp_path / "both.json")
    w = 2 / 9  # it maximises (7/6)·log(1 − w) + (1/3)·log w
    expected = [(27 * w * (1 - w) ** 2 / 4) ** (1 / 3), np.sqrt(1 - w)]
    assert icaopt.load(tmp_path / "both.json", aims=aims[::-1]).efficiencies == pytest.approx(expected, rel=1e-4)
