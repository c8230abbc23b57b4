"""The information and the precision of given population designs, against reference values."""

import numpy as np
import pytest

from icaopt import Design, Local, Problem, Samples, criteria
from tests import first_order
from tests import population_cases as cases
from tests.first_order import Group
from tests.population_cases import GIVEN, POWER_VARIANCES, SEARCHES, design_of

CLOSE = 1e-4
CLOSE_IF_ROUNDED = CLOSE + 5e-4  # the reference standard errors have three decimals


def of_all(subjects, value, parameters):
    """The log determinant for all subjects, from a problem's value, which is −log det M for one."""
    return parameters * np.log(subjects) - value


def in_per_cent(precision, theta):
    """A logarithm's standard error is already a relative one."""
    return [
        100 * precision.standard_errors[name] if name.startswith("log_") else precision.relative_standard_errors[name]
        for name in theta
    ]


@pytest.mark.parametrize("name", GIVEN)
def test_a_given_design_has_the_reference_values(name):
    case = GIVEN[name]
    model, theta, _ = case.twins()
    problem, design = Problem(model, case.space, Local(theta)), design_of(case.groups)
    subjects = sum(group.subjects for group in case.groups)
    assert of_all(subjects, problem.value(design), len(theta)) == pytest.approx(case.log_det, abs=CLOSE)
    if case.errors:
        assert in_per_cent(problem.precision(design), theta) == pytest.approx(case.errors, abs=CLOSE_IF_ROUNDED)


@pytest.mark.parametrize("name", ["warfarin", "correlated effects, full", "multidose", "pkpd"])
def test_each_entry_of_the_information_is_that_of_the_plain_calculation(name):
    groups = GIVEN[name].groups
    model, theta, plain = GIVEN[name].twins()
    order = [list(theta).index(parameter) for parameter in model.parameters]
    expected = first_order.information(plain, groups)[np.ix_(order, order)] / sum(group.subjects for group in groups)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert model.information(design_of(groups), theta) / scale == pytest.approx(expected / scale, abs=1e-7)


def test_groups_may_differ_in_size_and_in_their_numbers_of_samples():
    model, theta, plain = cases.warfarin()
    groups = [Group(20, [0.5, 2, 24], {"dose": 70}), Group(9, [1, 8], {"dose": 70}), Group(3, [120], {"dose": 70})]
    problem = Problem(model, cases.warfarin_space(3), Local(theta))
    assert of_all(32, problem.value(design_of(groups)), len(theta)) == pytest.approx(first_order.log_det(plain, groups))
    errors = problem.precision(design_of(groups)).relative_standard_errors
    assert errors == pytest.approx(first_order.relative_standard_errors(plain, groups))


def test_ds_for_the_fixed_effects():
    model, theta, _ = cases.warfarin()
    problem = Problem(model, cases.warfarin_space(8), Local(theta), criteria.Ds(["CL", "V", "ka"]))
    assert of_all(32, problem.value(design_of(cases.USUAL)), 3) == pytest.approx(16.492037, abs=CLOSE)


def test_the_prior_mean_of_the_log_determinant():
    value = SEARCHES["warfarin_robust"].problem().value(design_of(cases.USUAL))
    assert of_all(32, value, 8) == pytest.approx(55.40525, abs=CLOSE)


@pytest.fixture(scope="module")
def after_the_adults():
    model, theta, _ = cases.children()
    space = {"t": Samples(4, (0, 248)), "dose": 40, "child": 1}
    return Problem(model, space, Local(theta), past=design_of(cases.ADULTS), n=6)


def test_a_study_in_children_is_pooled_with_an_earlier_one(after_the_adults):
    design = design_of(cases.CHILDREN)
    assert -after_the_adults.value(design) == pytest.approx(34.963677, abs=CLOSE)  # with past=, it is of all subjects
    expected = {"V": 6.381, "ka": 8.223, "CL": 4.355, "ratio": 12.592, "w_V": 31.809, "w_ka": 52.858, "w_CL": 25.602}
    assert after_the_adults.precision(design).relative_standard_errors == pytest.approx(expected, abs=CLOSE_IF_ROUNDED)


def test_the_power_to_tell_children_from_adults(after_the_adults):
    design = design_of(cases.CHILDREN)
    assert 100 * after_the_adults.power(design, {"ratio": 1}, n=6, alpha=0.05) == pytest.approx(51.018507, abs=CLOSE)
    assert after_the_adults.sample_size(design, null={"ratio": 1}, power=0.8) == 14


@pytest.mark.parametrize(
    ("name", "times", "log_det"),
    [
        ("correlated_constant", [0, 0.25, 0.5, 0.75, 1], 0.682933),
        ("correlated_line", [0, 0.2222, 0.5, 0.7778, 1], 0.548479),
        ("correlated_line", [0, 0.25, 0.5, 0.75, 1], 0.545275),
        ("correlated_quadratic", [-1, -0.6, -0.2, 0.2, 0.6, 1], 2.182704),
        ("correlated_compartment", [0, 0.1272, 0.8771, 11.8649, 18.6546, 25.6244], 13.991518),
        ("correlated_compartment_nugget", [0, 0.2056, 1.0914, 11.8618, 18.5455, 25.2618], 12.689481),
    ],
)
def test_one_run_with_correlated_errors(name, times, log_det):
    assert -SEARCHES[name].problem().value(design_of([Group(1, times)])) == pytest.approx(log_det, abs=CLOSE)


@pytest.mark.parametrize("name", POWER_VARIANCES)
def test_a_variance_with_parameters_of_its_own_carries_information(name):
    case = POWER_VARIANCES[name]
    model, theta, _ = case.twins()
    problem, optimum = Problem(model, case.space, Local(theta)), Design(case.points, case.weights)
    assert -problem.value(optimum) == pytest.approx(case.log_det, abs=CLOSE)
    assert problem.efficiency(Design(case.quasi_points), optimum) == pytest.approx(case.quasi_efficiency, abs=CLOSE)
