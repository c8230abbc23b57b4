"""Precision and simulation where each subject gives several samples."""

import numpy as np
import pytest

import icaopt
from icaopt import Design, Limit, Local, Minimax, Model, Problem, Samples, Space
from icaopt.compiling.compiled import CompiledProblem
from tests import first_order, population_cases
from tests.first_order import Group

LINE, THETA = Model("a + b*t", "t"), {"a": 1, "b": 2}
TWO_GROUPS = Design({"t": [[0, 1, 1], [0.5]]}, weights=[3, 2])


@pytest.mark.parametrize(
    "extra", [{}, {"cost": "10 + samples*dose"}, {"limits": [Limit({"dose": (10, 20)}, at_least=0.5)]}]
)
def test_precision_sets_nothing_up_again_and_passes_over_costs_and_limits(monkeypatch, extra):
    model, theta, plain = population_cases.warfarin()
    problem = Problem(model, Space({"t": Samples(4, (0, 120)), "dose": (10, 70)}, **extra), Local(theta))
    groups = [Group(20, [0.5, 2, 6, 24, 120], {"dose": 70}), Group(12, [1, 50], {"dose": 30})]
    design = population_cases.design_of(groups)
    value = problem.value(design)
    monkeypatch.setattr(CompiledProblem, "__init__", None)
    found = problem.precision(design).relative_standard_errors
    assert found == pytest.approx(first_order.relative_standard_errors(plain, groups), rel=1e-6)
    assert problem.value(design) == value


def test_precision_is_not_standardized():
    problem = Problem(Model("exp(-b*t)", "t"), {"t": (0, 3)}, Minimax({"b": (1, 2)}, standardized=True))
    assert problem.precision(Design([1]), n=1).standard_errors["b"] == pytest.approx(np.exp(2))


def test_n_counts_subjects_wherever_the_space_has_samples():
    problem = Problem(LINE, {"t": Samples(3, (0, 1))}, Local(THETA))
    assert str(problem.precision(Design([0, 1]))).startswith("n = 2 subjects")
    with pytest.raises(ValueError, match="No number of subjects"):
        problem.sample_size(Design({"t": [[1, 1]]}), {"b": 1})
    with_past = Problem(LINE, {"t": Samples(3, (0, 1))}, Local(THETA), past=TWO_GROUPS, n=4)
    assert "The information of 5 past subjects is included." in str(with_past.precision(Design({"t": [[1]]})))


@pytest.mark.parametrize("title", ["DVID", "response"])
@pytest.mark.parametrize(("numbers", "lists"), [([1, 1], [[0, 1], [], []]), ([1, 2], [[0], [1], []])])
def test_a_long_table_need_not_have_a_row_for_the_last_responses(title, numbers, lists):
    model, space = Model(["a + b*t", "a*t", "a - b*t"], "t"), {"t": Samples(2, (0, 1))}
    table, typed = {"subject": [1, 1], "t": [0, 1], title: numbers}, Design({"t": [lists]})
    problem = Problem(model, space, Local(THETA))
    assert problem.value(table) == problem.value(typed)
    of_table, of_typed = (Problem(model, space, Local(THETA), past=past, n=1) for past in (table, typed))
    assert of_table.value(TWO_GROUPS) == of_typed.value(TWO_GROUPS)


def test_simulate_counts_subjects_and_agrees_with_least_squares():
    study = icaopt.simulate(LINE, TWO_GROUPS, 10, THETA, sigma=2, replicates=4000, rng=1)
    times = np.array([0, 1, 1] * 6 + [0.5] * 4)
    regressors = np.column_stack([np.ones(len(times)), times])
    variances = 4 * np.diag(np.linalg.inv(regressors.T @ regressors))
    assert list(study.asymptotic_variance.values()) == pytest.approx(variances)
    assert list(study.variance.values()) == pytest.approx(variances, rel=0.08)
    precision = Problem(LINE, {"t": Samples(3, (0, 1))}, Local(THETA)).precision(study.design, sigma=2)
    assert list(precision.standard_errors.values()) == pytest.approx(np.sqrt(variances))
    assert study.design == Design({"t": [[0, 1, 1], [0.5]]}, weights=[6, 4])
    assert "experiments of 10 subjects" in str(study)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (LINE.population(variances={"a": 0.1}), "random effects"),
        (LINE.correlated("exp(-gap)"), "correlated within a run"),
        (Model(["a*t", "b*t"], "t", variance=[1, 2], covariance=[[1, 0.5], [0.5, 1]]), "differs by response"),
    ],
)
def test_simulate_refuses_what_it_does_not_fit_before_anything_else(model, cause):
    with pytest.raises(ValueError, match=f"does not fit a model with .*{cause}"):
        icaopt.simulate(model, TWO_GROUPS)


def test_simulate_refuses_times_for_each_response():
    with pytest.raises(ValueError, match="its own times"):
        icaopt.simulate(Model(["a*t", "b*t"], "t"), Design({"t": [[[1], [2]]]}), 4, THETA)
