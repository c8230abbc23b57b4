"""Running a search: its options, its result, and stopping and resuming it."""

import threading
import warnings

import matplotlib
import numpy as np
import pytest

import icaopt
from icaopt import ICA, ConvergenceWarning, Design, Levels, Local, Model, Problem, models
from tests import cases, reference

LOGISTIC, GUESS = models.logistic(), {"a": 0, "b": 1}
ETA = 1.5434046  # the D-optimal logits of a logistic model are ±this
short_of_target = pytest.mark.filterwarnings("ignore::icaopt.ConvergenceWarning")


@pytest.mark.parametrize("name", ["log1", "twoPL2", "log5-any-k"])
def test_the_same_seed_gives_the_same_result(name):
    first, second = (cases.problem(name).solve(rng=rng) for rng in (5, np.random.default_rng(5)))
    assert (first.design, first.value, first.elb, first.history) == (
        second.design,
        second.value,
        second.elb,
        second.history,
    )


@short_of_target
def test_resuming_goes_on_as_one_run_would_and_leaves_the_first_result_alone():
    problem = cases.problem("sig2")
    whole, half = (problem.solve(k=6, solver=ICA(polish=False, max_iter=n), rng=2) for n in (40, 20))
    for _ in range(2):
        assert half.resume(max_iter=20).history == whole.history
    assert [step.iteration for step in half.history] == list(range(1, 21))
    assert [step.elb is not None for step in half.history] == ([False] * 9 + [True]) * 2
    assert half.history[-1].design == half.design


def test_a_callback_stops_the_run_without_a_warning():
    result = cases.problem("sig2").solve(rng=0, callback=lambda step: step.iteration == 2)
    assert (len(result.history), result.converged) == (2, False)
    assert "callback" in result.message
    assert result.value == pytest.approx(result.problem.value(result.design))
    assert result.resume().converged


def interrupt(step):
    if step.iteration == 2:
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("options", "message"), [({"callback": interrupt}, "Interrupted"), ({"max_time": 0}, "max_time")]
)
def test_a_run_cut_short_keeps_its_best_design(options, message):
    with pytest.warns(ConvergenceWarning, match=message) as caught:
        result = cases.problem("log5-any-k").solve(rng=0, **options)
    assert caught[0].filename == __file__
    assert not result.converged
    assert 0 < result.elb <= np.exp((6.735345 - result.value) / 2)
    assert result.resume().value == pytest.approx(6.735345, abs=1e-5)


def test_an_interrupt_inside_the_model_loses_nothing():
    def mean(x, a, b):
        nonlocal calls
        if (calls := calls + 1) == 0:
            raise KeyboardInterrupt
        return a * x / (b + x)

    def solve(interrupt_at):
        nonlocal calls
        calls = 1
        problem = Problem(Model(mean, "x"), {"x": (0, 4)}, Local({"a": 1, "b": 2}))
        calls = -interrupt_at
        return problem.solve(rng=0)

    calls = 0
    solve(0)
    moments = range(calls // 4, calls + 1)  # from when there is a population, to the last call
    assert len(moments) > 20
    for moment in moments:
        with pytest.warns(ConvergenceWarning, match="Interrupted"):
            result = solve(moment)
        assert result.resume().design.points.ravel() == pytest.approx([1, 4], abs=1e-4)


@short_of_target
def test_the_initial_design_is_in_the_population():
    best = cases.best("sig2")
    result = cases.problem("sig2").solve(k=6, initial=best, solver=ICA(polish=False, max_iter=0), rng=0)
    assert result.design.points == pytest.approx(best.points)
    assert result.design.weights == pytest.approx(best.weights)


@short_of_target
@pytest.mark.parametrize("polish", [True, False])
def test_equal_weights(polish):
    result = cases.problem("bayes-logistic-narrow").solve(
        k=3, solver=ICA(equal_weights=True, polish=polish, max_iter=100), rng=0
    )
    assert result.design.weights == pytest.approx([1 / 3] * 3)
    # A consistency check: it tests the search against the library's own values.
    outer = min(np.linspace(0.25, 0.4, 151), key=lambda x: result.problem.value(Design([-x, 0, x])))
    assert result.design.points.ravel() == pytest.approx([-outer, 0, outer], abs=2e-3)


@pytest.mark.parametrize("k", [None, 7, 9])
def test_a_symmetric_design(k):
    result = cases.problem("bayes-logistic-wide").solve(k=k, solver=ICA(symmetric_about=0), rng=0)
    assert np.array_equal(result.design.points, -result.design.points[::-1])
    assert np.array_equal(result.design.weights, result.design.weights[::-1])
    assert result.value == pytest.approx(4.578349, abs=1e-5)


@short_of_target
@pytest.mark.parametrize("polish", [True, False])
def test_both_mirror_images_stay_in_the_space(polish):
    result = icaopt.locally(
        LOGISTIC, {"x": (-3, 3)}, GUESS, k=2, solver=ICA(symmetric_about=2.5, polish=polish, max_iter=50), rng=0
    )
    assert result.design.points.ravel() == pytest.approx([2, 3])


def test_without_polish_the_number_of_points_still_grows():
    result = cases.problem("bayes-logistic-narrow").solve(solver=ICA(polish=False), target_elb=0.999, rng=0)
    assert len(result.design) >= 3
    assert result.converged


@pytest.mark.parametrize("unit", [1e-12, 1e9])
@pytest.mark.parametrize("height", [3e-12, 1e8])
def test_units_do_not_change_the_design(unit, height):
    result = icaopt.locally(models.michaelis_menten(), {"x": (0, 3 * unit)}, {"V": height, "Km": 2 * unit}, rng=0)
    assert result.design.points.ravel() / unit == pytest.approx([6 / 7, 3], rel=1e-5)


@pytest.mark.parametrize(
    ("a", "b", "space"), [(3, 2000, (-100, 100)), (1e6 + 1, 5, (1e6, 1e6 + 50)), (2e-7, 1e8, (0, 1000))]
)
def test_a_narrow_feature_in_a_wide_space_is_found(a, b, space):
    result = icaopt.locally(LOGISTIC, {"x": space}, {"a": a, "b": b}, rng=0)
    assert (result.design.points.ravel() - a) * b == pytest.approx([-ETA, ETA], abs=1e-3)


def test_an_ill_conditioned_polynomial():
    model = models.polynomial(3)
    result = icaopt.locally(model, {"x": (999, 1001)}, dict.fromkeys(model.parameters, 1), rng=0)
    assert result.design.points.ravel() - 1000 == pytest.approx([-1, -(0.2**0.5), 0.2**0.5, 1], abs=5e-3)


@pytest.mark.parametrize(
    "levels", [{"y": Levels([0, 1, 3])}, {"x": Levels(np.linspace(-2, 2, 41)), "y": Levels([0, 1, 3])}, {}]
)
def test_several_predictors_against_the_multiplicative_algorithm(levels):
    formula, theta = "1/(1 + exp(-(a + b*x + c*y + d*z)))", {"a": 0.5, "b": 2, "c": -1, "d": 0.7}
    space = {"x": (-2, 2), "y": (0, 3), "z": Levels([-1, 1])} | levels
    result = icaopt.locally(Model(formula, "x y z", family="binomial"), space, theta, rng=0)
    points = np.array([(x, y, z) for x in np.linspace(-2, 2, 41) for y in (0, 1, 3) for z in (-1, 1)])
    plain = reference.Reference(formula, "xyz", theta, "binomial")
    on_grid = plain.criterion(Design(points, reference.optimal_weights(plain.rows(points)[:, 0])), "D")[0][0]
    assert on_grid - (1e-3 if len(levels) == 2 else 0.02) <= result.value <= on_grid + 1e-6


def test_a_grid_of_parameters_counts_only_its_own_points():
    box = {"b0": (-6, -2), "b1": (0.5, 2)}
    formula = cases.CASES["log5"]["formula"]
    result = icaopt.minimax(Model(formula, "x", family="binomial"), {"x": (0, 6)}, box, n_grid=6, rng=0)
    plain = reference.Reference(
        formula, "x", dict(zip(box, reference.grid(box.values(), 6).T, strict=True)), "binomial"
    )
    assert result.value == pytest.approx(plain.criterion(result.design, "D")[0].max())
    assert result.value < cases.problem("log5").value(result.design) - 1e-5


def test_a_singular_design_has_no_efficiency():
    problem = cases.problem("log1")
    assert (problem.value(Design([2])), problem.verify(Design([2, 2])).elb, problem.efficiency(Design([2]))) == (
        np.inf,
        0,
        0,
    )
    assert "inf" in str(problem.verify(Design([2])))


def test_designs_by_name_counts_and_rounded_weights():
    problem, best = cases.problem("mixed-inhibition"), cases.best("mixed-inhibition")
    swapped = {"I": best.points[:, 1], "S": best.points[:, 0]}
    for design in (Design(swapped, [3, 3, 3, 3]), Design(swapped, [0.249] * 4), swapped, best.points):
        assert problem.value(design) == pytest.approx(25.10695201)


def test_printing_shows_the_design_the_bound_and_the_reason():
    result = cases.problem("log1").solve(rng=0)
    for text in (str(result), repr(result), result._repr_html_()):
        for part in ("Locally D-optimal", "1.84249", "0.5000", "3.568679", "at least 0.9999", "reached the target"):
            assert part in text


def test_names_stay_text_in_a_notebook():
    result = icaopt.locally(Model(lambda x, a: a * x, ["<b>$x$"]), {"<b>$x$": (0, 1)}, {"a": 1})
    assert "<b>$" not in result._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_()


def test_the_bar_appears_only_when_asked_or_slow(capsys, monkeypatch):
    for patience, progress, shown in ((1e9, None, False), (1e9, True, True), (0, None, True), (0, False, False)):
        monkeypatch.setattr("icaopt.runtime.progress.PATIENCE", patience)
        cases.problem("log1").solve(progress=progress)
        assert ("Searching" in capsys.readouterr().err) == shown


def global_state():
    legacy = np.random.get_state()[1].tolist()  # noqa: NPY002
    return legacy, np.geterr(), dict(matplotlib.rcParams), list(warnings.filters)


def test_threads_agree_and_global_state_is_left_alone():
    before = global_state()
    problem, results = cases.problem("twoPL2"), []
    threads = [threading.Thread(target=lambda: results.append(problem.solve(rng=3))) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [result.design for result in results] == [problem.solve(rng=3).design] * 4
    with np.errstate(all="raise"):
        cases.problem("steep-logistic").solve().plot()
    assert before == global_state()
