"""What curve_fit, lmfit and statsmodels hand back serves as a guess and as a prior."""

import subprocess
import sys

import lmfit
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.optimize import curve_fit

import icaopt
from icaopt import Bayes, Design, InputWarning, Levels, Local, Model, Problem

X = np.linspace(0, 6, 30)
SPACE, DESIGN = {"x": (0, 6)}, Design([0, 2])


def decay(x, amp, rate):
    return amp * np.exp(-rate * x)


def value_for_decay(amp, rate):
    """Of DESIGN: det M = (2·amp·exp(−2·rate))²/4."""
    return 4 * rate - 2 * np.log(amp)


def value(model, uncertainty):
    return Problem(model, SPACE, uncertainty).value(DESIGN)


@pytest.fixture(scope="module")
def measured():
    return decay(X, 3, 0.5) + np.random.default_rng(0).normal(0, 0.1, len(X))


def test_curve_fit_goes_by_position(measured):
    popt, pcov = curve_fit(decay, X, measured)
    assert value(Model(decay, "x"), Local(popt)) == pytest.approx(value_for_decay(*popt))
    amp = stats.norm(popt[0], np.sqrt(pcov[0, 0]))
    expected = amp.expect(lambda own: value_for_decay(own, popt[1]), lb=1, ub=5)
    assert value(Model(decay, "x"), Bayes((popt, pcov))) == pytest.approx(expected, abs=1e-6)


def test_a_result_shows_which_names_a_positional_fit_was_given():
    fit = np.array([2.0, 50]), np.diag([0.04, 4])
    result = icaopt.bayes(Model("Vmax*x/(Km + x)", "x"), {"x": (0, 100)}, fit, rng=1)
    assert "Vmax = 2 (sd 0.2), Km = 50 (sd 2)" in str(result)


def test_lmfit_goes_by_name(measured):
    fit = lmfit.Model(decay).fit(measured, x=X, amp=1, rate=1)
    reversed_model = Model("exp(-rate*x)*amp", "x")
    for given in (fit, fit.params):
        assert value(reversed_model, Local(given)) == pytest.approx(value_for_decay(**fit.best_values))
    amp = stats.norm(fit.best_values["amp"], np.sqrt(fit.covar[0, 0]))
    expected = amp.expect(lambda own: value_for_decay(own, fit.best_values["rate"]), lb=1, ub=5)
    assert value(reversed_model, Bayes(fit)) == pytest.approx(expected, abs=1e-6)


def test_what_lmfit_held_fixed_is_pinned(measured):
    start = lmfit.create_params(amp={"value": 3, "vary": False}, rate=1)
    fit = lmfit.Model(decay).fit(measured, start, x=X)
    assert value(Model(decay, "x"), Bayes(fit)) == pytest.approx(value_for_decay(**fit.best_values))


@pytest.fixture(scope="module")
def regression():
    counts = np.random.default_rng(0).poisson(np.exp(3 - X / 2))
    return smf.glm("y ~ x", pd.DataFrame({"x": X, "y": counts}), family=sm.families.Poisson()).fit()


def test_statsmodels_goes_by_the_term_that_each_coefficient_multiplies(regression):
    model = Model("slope*x + level", "x", family="poisson", link="log")
    expected = -2 * regression.params.sum()  # det M = exp(level)·exp(level + 2·slope), whose logarithm is linear
    for uncertainty in (Local(regression), Bayes(regression), Bayes((regression.params, regression.cov_params()))):
        assert value(model, uncertainty) == pytest.approx(expected)


def test_coefficients_that_match_no_term_go_in_order_with_a_warning(regression):
    with pytest.warns(InputWarning, match="were taken for them, in that order"):
        Problem(Model("a*exp(b*x)", "x"), SPACE, Local(regression))


def test_a_fit_of_another_size_is_refused():
    with pytest.raises(ValueError, match="3 entries, for the 2 parameters amp, rate"):
        value(Model(decay, "x"), Local([1, 2, 3]))


def test_no_package_of_fits_or_frames_is_imported():
    script = """
import sys, icaopt
icaopt.locally(icaopt.Model("a + b*x", "x"), icaopt.Space(candidates={"x": [0, 1]}), [1, 1])
print(sorted({"lmfit", "statsmodels", "pandas", "polars", "pyarrow"} & sys.modules.keys()))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(0, 5, 400), "drug": rng.choice(["old", "new"], 400)})
    return frame.assign(y=rng.binomial(1, 1 / (1 + np.exp(3 - frame.x - 2 * (frame.drug == "new")))))


@pytest.mark.parametrize("arm", ["drug", "(drug == 'new')"])
@pytest.mark.parametrize("kind", [Local, Bayes])
def test_a_fit_with_another_baseline_is_converted(trial, arm, kind):
    model = Model(f"a + b*x + c*{arm}", "x drug", family="binomial", link="logit")
    space, design = (
        {"x": (0, 5), "drug": Levels(["old", "new"])},
        Design({"x": [1, 4, 1], "drug": ["old", "old", "new"]}),
    )
    by_alphabet = smf.logit("y ~ x + drug", trial).fit(disp=0)
    as_the_model = smf.logit("y ~ x + new", trial.assign(new=1 * (trial.drug == "new"))).fit(disp=0)
    by_position = as_the_model.params.to_numpy(), as_the_model.cov_params().to_numpy()
    found, expected = (Problem(model, space, kind(fit)).value(design) for fit in (by_alphabet, by_position))
    assert found == pytest.approx(expected)


def test_a_fit_to_bare_arrays_keeps_its_intercept(trial):
    fit = sm.Logit(trial.y.to_numpy(), sm.add_constant(trial.x.to_numpy())).fit(disp=0)
    model = Model("b*x + a", "x", family="binomial", link="logit")
    with pytest.warns(InputWarning, match="'x1'"):
        assert value(model, Local(fit)) == value(model, Local({"a": fit.params[0], "b": fit.params[1]}))


def test_a_fit_with_another_link_brings_a_warning(trial):
    with pytest.warns(InputWarning, match="probit link, but the model has the logit link"):
        value(Model("a + b*x", "x", family="binomial", link="logit"), Local(smf.probit("y ~ x", trial).fit(disp=0)))


def test_a_dispersion_is_not_taken_for_the_parameter_of_its_name():
    fit = pd.Series({"Intercept": 2, "x": 0.3, "alpha": 0.4})
    model = Model("alpha + beta*x", "x", family="poisson", link="log")
    assert value(model, Local(fit)) == pytest.approx(-2 * (2 + 0.3))
