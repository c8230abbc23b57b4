"""Doses, and the ready-made compartment models. The right values add up the responses to single doses."""

import numpy as np
import pytest
from scipy import special

import icaopt
from icaopt import Bayes, Design, Dose, Levels, Local, Minimax, Model, ModelError, Problem, criteria, models
from tests.acceptance.test_ode_events import BOTH_METHODS, infused
from tests.systems import after, later, require_same_rows, require_same_search

DECAY = {"A": "-k*A"}
STEADY = Dose("A", 10, every=12, steady_state=True)


def bolus(t, time, k):
    return later(t, time) * np.exp(-k * after(t, time))


@BOTH_METHODS
def test_every_field_of_an_infusion_can_be_estimated(more):
    model = Model.from_ode(DECAY | more, {}, "A", doses=[Dose("A", "F", "lag", duration="D", every="P", count=3)])

    def mean(t, k, F, lag, D, P):
        return sum(infused(t, lag + i * P, D, F / D, k) for i in range(3))

    for length in (2, 11):  # the longer ones overlap
        theta = {"k": 0.2, "F": 5, "lag": 0.6, "D": length, "P": 8}
        require_same_rows(model, [0.3, 1, 4, 9, 12, 17, 21, 40], theta, mean)


@BOTH_METHODS
def test_a_sample_at_the_instant_of_a_dose_comes_before_it(more):
    model = Model.from_ode(DECAY | more, {"A": 2}, "a*A", doses=Dose("A", 1, every=0.7), constants={"k": 1})
    assert 3 * 0.7 < 2.1
    trough = 2 * np.exp(-2.1) + np.exp(-0.7 * np.arange(1, 4)).sum()
    for time, expected in [(0, 2), (1e-12, 3), (2.1, trough), (2.1 + 1e-12, trough + 1)]:
        assert model.information([time, 5], {"a": 1}) * 2 - model.information([5], {"a": 1}) == pytest.approx(
            expected**2
        )


@BOTH_METHODS
@pytest.mark.parametrize("length", [0, 1e-15, 1e-11])
def test_a_very_short_infusion_is_a_bolus(length, more):
    model = Model.from_ode(DECAY | more, {}, "A", doses=Dose("A", "F", at=168.1, duration=length))
    require_same_rows(model, [170, 180], {"k": 0.1, "F": 3}, lambda t, k, F: F * bolus(t, 168.1, k))


@BOTH_METHODS
@pytest.mark.parametrize("k", [2.0, 0.05, 1e-4])
@pytest.mark.parametrize("lag", [0.0, 3.0, 30.0])
def test_a_steady_state_with_a_lag_and_an_estimated_interval(k, lag, more):
    dose = Dose("A", "F", "lag", every="P", count=2, steady_state=True)

    def mean(t, k, F, lag, P):
        return F * (sum(bolus(t, lag + i * P, k) for i in range(-4, 2)) + bolus(t, lag - 5 * P, k) / -np.expm1(-k * P))

    model = Model.from_ode(DECAY | more, {}, "A", doses=dose)
    require_same_rows(model, [0.5, 4, 13, 31, 50], {"k": k, "F": 5, "lag": lag, "P": 12}, mean, 1e-7)


def test_a_steady_state_keeps_what_is_conserved_and_starts_what_accumulates():
    rates = {"A": "-k*A", "free": "0.01*bound - 0.03*free", "bound": "0.03*free - 0.01*bound", "area": "A"}
    doses = [
        Dose("A", 1, every=24, steady_state=True),
        Dose("A", 2, at=8, every=24, steady_state=True),
        Dose("A", 7, at=1),
    ]
    model = Model.from_ode(rates, {"free": "total", "area": 1}, "area + bound", doses=doses)

    def mean(t, k, total):
        trough = (np.exp(-24 * k) + 2 * np.exp(-16 * k)) / -np.expm1(-24 * k)
        areas = (amount * -np.expm1(-k * after(t, time)) / k for amount, time in [(trough + 1, 0), (2, 8), (7, 1)])
        return 1 + sum(areas) + 0.75 * total

    require_same_rows(model, [0, 3, 20], {"k": 0.1, "total": 4}, mean)


def test_a_saturable_steady_state_close_to_its_capacity():
    """Between doses km·log(y) + y falls by vmax·t, which gives the trough; Lambert's function gives the rest."""
    model = Model.from_ode({"y": "-vmax*y/(km + y)"}, {}, "y", doses=Dose("y", 11.9, every=12, steady_state=True))

    def mean(t, vmax, km):
        peak = 11.9 / -np.expm1((11.9 - 12 * vmax) / km)
        return km * special.wrightomega(np.log(peak / km) + (peak - vmax * t) / km + 0j)

    require_same_rows(model, [1, 6, 12], {"vmax": 1, "km": 2}, mean, 1e-6)
    with pytest.raises(ModelError, match=r"no steady state when vmax = 0\.9.*y keeps changing"):
        model.information([1], {"vmax": 0.9, "km": 2})


def test_a_steady_state_under_a_daily_rhythm():
    model = Model.from_ode({"A": "-k*(1 + b*sinpi(t/12))*A"}, {}, "A", doses=Dose("A", 1, every=24, steady_state=True))

    def mean(t, k, b):
        return np.exp(-k * (t + b * 12 / np.pi * (1 - np.cos(np.pi * t / 12)))) / -np.expm1(-24 * k)

    require_same_rows(model, [2, 11, 23], {"k": 0.05, "b": 0.4}, mean)


def test_a_steady_state_under_a_schedule_that_is_longer_than_the_interval():
    model = Model.from_ode({"A": "a*(t % 168 < 120) - k*A"}, {}, "A", doses=Dose("A", 10, every=12, steady_state=True))

    def mean(t, a, k):
        weeks = sum(infused(t, 168 * week, 120, a, k) for week in range(-40, 1))
        return weeks + 10 * np.exp(-k * (t % 12)) / -np.expm1(-12 * k)

    require_same_rows(model, [5, 20, 130], {"a": 1, "k": 0.01}, mean, 1e-7)


@pytest.mark.parametrize("volume", [0.5, 1, 3, 5])
def test_a_steady_state_whose_conserved_total_depends_on_a_parameter(volume):
    """V·x + y stays at V·x0, and y settles where b·y = a·x."""
    rates = {"A": "-A", "x": "(b*y - a*x)/V", "y": "a*x - b*y"}
    model = Model.from_ode(rates, {"x": "x0"}, "y + A", doses=Dose("A", 1, every=12, steady_state=True))
    theta = {"b": 0.05, "a": 0.02, "V": volume, "x0": 2}
    require_same_rows(model, [1, 7], theta, lambda t, b, a, V, x0: V * x0 * a / (a + b * V) + 0 * t, 1e-7)


def test_a_steady_state_keeps_what_earlier_doses_have_filled():
    model = Model.from_ode({"A": "-A", "x": "a*(x < L)*A"}, {}, "x", constants={"a": 0.01}, doses=STEADY)
    require_same_rows(model, [1], {"L": 2}, lambda t, L: L + 0 * t)


@pytest.mark.parametrize("rhythm", ["1", "(2 + sinpi(t/6))"])
def test_an_initial_value_that_the_steady_state_forgets_has_no_effect(rhythm):
    model = Model.from_ode({"A": "-A", "R": f"kin*{rhythm} - 0.1*R*(1 + A)"}, {"R": "R0"}, "R", doses=STEADY)
    with pytest.raises(ModelError, match="'R0' has no effect"):
        Problem(model, {"t": (0, 24)}, Local({"kin": 1, "R0": 10}))


def test_what_grows_for_ever_has_no_steady_state():
    model = Model.from_ode({"A": "-A", "x": "g*x - 0.01*A*x"}, {"x": 1}, "x", doses=STEADY)
    with pytest.raises(ModelError, match=r"no steady state .* x keeps changing"):
        model.information([1], {"g": 0.1})


def test_the_time_and_the_length_of_a_dose_as_predictors():
    model = Model.from_ode(DECAY, {}, "A/V", "t s T", doses=[Dose("A", 10, at="s", duration="T")])
    formula = "10/(T*k*V)*(1 - exp(-k*min(max(t - s, 0), T)))*exp(-k*max(t - s - T, 0))"
    space, theta = {"t": Levels([4, 9]), "s": (0, 3), "T": (0.5, 3)}, {"k": 0.3, "V": 2}
    result = icaopt.locally(model, space, theta, rng=0, progress=False)
    check = Problem(Model(formula, "t s T"), space, Local(theta)).verify(result.design)
    assert (result.value, result.converged) == (pytest.approx(check.value, abs=1e-9), True)
    assert check.elb > 0.9999


def test_a_point_just_after_a_dose_is_said_to_be_so():
    model = models.one_compartment(100, "bolus", every=24, count=2)
    result = icaopt.locally(model, {"t": (12, 48)}, {"ke": 0.1, "V": 30}, rng=0, progress=False)
    assert 24 < result.design.points[0, 0] < 24 + 1e-6
    assert "is just after a dose or a switch; rounded to 24, it is not" in " ".join(str(result).split())


@pytest.mark.parametrize("route", ["oral", "bolus", "infusion"])
@pytest.mark.parametrize("regimen", [{}, {"every": 12, "count": 3}, {"every": 12, "steady_state": True}], ids=str)
@pytest.mark.parametrize("make", [models.one_compartment, models.two_compartment])
def test_the_ready_made_models_against_the_textbook(make, route, regimen):
    """Gibaldi and Perrier (1982), Pharmacokinetics, chapters 1 to 3."""
    model = make(100, route, **regimen, duration=1.5 if route == "infusion" else None)
    times = 12 * np.arange(-120, 3) if "steady_state" in regimen else 12 * np.arange(regimen.get("count", 1))

    def mean(t, ke, V, ka=None, k12=None, k21=None):
        modes = [(1, ke)]
        if k12 is not None:
            fast = (ke + k12 + k21 + np.sqrt((ke + k12 + k21) ** 2 - 4 * ke * k21)) / 2
            slow = ke * k21 / fast
            modes = [((fast - k21) / (fast - slow), fast), ((k21 - slow) / (fast - slow), slow)]
        single = {
            "oral": lambda s, k: ka / (ka - k) * (bolus(t, s, k) - bolus(t, s, ka)),
            "bolus": lambda s, k: bolus(t, s, k),
            "infusion": lambda s, k: infused(t, s, 1.5, 1 / 1.5, k),
        }[route]
        return 100 / V * sum(share * single(s, k) for share, k in modes for s in times)

    guess = {"ka": 2.2, "ke": 0.15, "k12": 0.5, "k21": 0.3, "V": 30}
    require_same_search(model, (0, 36), {name: guess[name] for name in model.parameters}, mean)


TWICE = models.one_compartment(100, "infusion", duration=1, every=12, count=2)
TWICE_AS_A_FORMULA = Model(
    " + ".join(f"100/(ke*V)*(1 - exp(-ke*min(max(t - {s}, 0), 1)))*exp(-ke*max(t - {s + 1}, 0))" for s in (0, 12)), "t"
)


@pytest.mark.parametrize(
    ("kind", "criterion"),
    [
        (Bayes({"ke": (0.1, 0.4), "V": 30}), "D"),
        (Minimax({"ke": (0.1, 0.4), "V": 30}), "D"),
        (Minimax({"ke": (0.1, 0.4), "V": 30}, standardized=True), "D"),
        *((Local({"ke": 0.2, "V": 30}), name) for name in ("A", "E", "G", "I", criteria.C("ke*V"))),
    ],
    ids=repr,
)
def test_doses_with_each_uncertainty_and_criterion(kind, criterion):
    ode, closed = (Problem(model, {"t": (0, 24)}, kind, criterion) for model in (TWICE, TWICE_AS_A_FORMULA))
    result = ode.solve(rng=0, progress=False)
    check = closed.verify(result.design)
    assert (result.value, result.converged) == (pytest.approx(check.value, rel=1e-5), True)
    assert check.elb > 0.999


def test_doses_with_exact_designs_precision_simulation_and_plots():
    theta = {"ke": 0.2, "V": 30}
    ode, closed = (icaopt.locally(m, {"t": (0, 24)}, theta, rng=0, progress=False) for m in (TWICE, TWICE_AS_A_FORMULA))
    plan = ode.exact(7, rng=0)
    assert plan.value == pytest.approx(closed.exact(7, rng=0).value, abs=1e-5)
    errors = ode.problem.precision(plan, sigma=0.05).standard_errors
    assert errors == pytest.approx(closed.problem.precision(plan, sigma=0.05).standard_errors, rel=1e-8)
    assert ode.plot().lines


def test_a_fit_that_strays_before_the_start_does_not_stop_a_simulation():
    model = Model.from_ode(DECAY, {}, "A", doses=Dose("A", 10, at="lag"))
    study = icaopt.simulate(
        model, Design([1, 4], [3, 3]), theta={"k": 0.3, "lag": 0.05}, sigma=0.5, replicates=40, rng=0
    )
    assert 0 < study.failed.sum() < 40


def test_doses_and_intermediates_are_saved(tmp_path):
    doses = [Dose("A", "100*(1 + (drug == 'B'))", every=12, count=2, steady_state=True), Dose("A", 5, 3, duration=2)]
    where = {"k": "CL/V", "C": "A/V"}
    model = Model.from_ode(DECAY, {}, "C", "t drug", doses=doses, where=where)
    space = {"t": (0, 30), "drug": Levels(["A", "B"])}
    result = icaopt.locally(model, space, {"CL": 3, "V": 20}, rng=0, progress=False)
    result.save(tmp_path / "doses.json")
    loaded = icaopt.load(tmp_path / "doses.json")
    assert (repr(loaded.problem.model), str(loaded)) == (repr(model), str(result))
    assert "steady_state=True" in repr(model) and "CL/V" in repr(model)


def information(*doses, **options):
    return Model.from_ode(DECAY, {}, "A", doses=list(doses), **options).information([1], {"k": 1})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Dose(100, "A"), "starts with the name of a state"),
        (lambda: Dose("A", None), "amount must be a number or a formula"),
        (lambda: Dose("A", np.nan), "finite"),
        (lambda: Dose("A", "2 x"), "In a dose's amount: .*operator is missing"),
        (lambda: Dose("A", 1, at=[0, 12]), "one Dose for each"),
        (lambda: Dose("A", 1, count=3), "needs every="),
        (lambda: Dose("A", 1, steady_state=True), "needs every="),
        (lambda: Dose("A", 1, every=0), "above 0"),
        (lambda: Dose("A", 1, every=1, count=2.5), "count"),
        (lambda: Dose("A", 1, duration=-1), "0 or more"),
        (lambda: information(("A", 1)), "doses must be a list"),
        (lambda: information(Dose("a", 1)), "Did you mean 'A'"),
        (lambda: information(Dose("A", "A/2")), "may not use the states"),
        (lambda: information(Dose("A", 1, at="t - 1")), "sampling time"),
        (lambda: information(Dose("A", 1), start=0.5), "before the equations start"),
        (lambda: information(Dose("A", 1, at="k - 2")), "is given at -1 when k = 1"),
        (lambda: information(Dose("A", 1, duration="-k")), "has the duration -1"),
        (lambda: information(Dose("A", 1, every="k - 1")), "comes every 0"),
        (lambda: information(*(Dose("A", 1, every=e, steady_state=True) for e in (8, 12))), "the same every="),
        (lambda: models.one_compartment(1, "infusion"), "needs duration="),
        (lambda: models.two_compartment(1, "oral", duration=2), "no other route"),
        (lambda: models.one_compartment(1, count=2), "needs every="),
    ],
)
def test_faulty_doses_are_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
