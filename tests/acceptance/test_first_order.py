"""The tests' own first-order information, against published values and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from tests import first_order
from tests.first_order import Group, Study

WARFARIN = Study(
    means=[first_order.one_oral_dose],
    variances=[lambda mu, p: p.s_prop * mu**2],
    fixed={"CL": 0.15, "V": 8, "ka": 1},
    scatter={"w_CL": 0.07, "w_V": 0.02, "w_ka": 0.6, "s_prop": 0.01},
    omega={"CL": "w_CL", "V": "w_V", "ka": "w_ka"},
)
USUAL = [Group(32, [0.5, 1, 2, 6, 24, 36, 72, 120], {"dose": 70})]


@pytest.mark.parametrize(("full", "determinant"), [(False, 5.996147e22), (True, 1.220371e24)])
def test_warfarin_has_the_determinants_of_popeds_test_suite(full, determinant):
    assert first_order.log_det(replace(WARFARIN, full=full), USUAL) == pytest.approx(np.log(determinant), abs=2e-6)


def test_warfarin_has_popeds_standard_errors():
    errors = first_order.relative_standard_errors(WARFARIN, USUAL)
    assert list(errors.values()) == pytest.approx([4.738, 2.756, 13.926, 25.627, 30.344, 25.777, 11.171], abs=5e-4)


def test_a_bolus_has_the_determinant_of_pfims_test_suite():
    study = Study(
        means=[lambda t, p: 100 / p.V * np.exp(-p.k * t)],
        variances=[lambda mu, p: (p.a + p.b * mu) ** 2],
        fixed={"k": 0.25, "V": 15},
        scatter={"w_k": 0.25, "w_V": 0.1, "a": 0.5, "b": 0.15},
        omega={"k": "w_k", "V": "w_V"},
    )
    log_det = first_order.log_det(study, [Group(200, [0.33, 1.5, 5, 12])])
    assert log_det == pytest.approx(np.log(1.456484950098967e18), abs=1e-7)


def test_a_random_intercept_has_its_closed_form():
    """The mean of m samples has the variance ω + 1/m."""
    study = Study([lambda t, p: p.a], [lambda mu, p: 1], {"a": 3}, {"w": 0.5}, {"a": "w"}, normal=["a"])
    precision = 1 / (0.5 + 1 / 4)
    assert first_order.information(study, [Group(1, range(4))]) == pytest.approx(np.diag([precision, precision**2 / 2]))


def test_a_constant_under_correlated_errors_has_its_closed_form():
    """With the correlation exp(−λ·gap), M = 1 + Σ tanh(λ·gap/2)."""
    study = Study([lambda t, p: p.a], [lambda mu, p: 1], {"a": 1}, correlation=lambda gap, p: np.exp(-2 * gap))
    times = [0, 0.1, 0.5, 1.5]
    assert first_order.information(study, [Group(1, times)]).item() == pytest.approx(1 + np.tanh(np.diff(times)).sum())
