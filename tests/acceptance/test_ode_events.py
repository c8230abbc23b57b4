"""Switches in the rates. Each right value is a closed form, differentiated by complex steps."""

import numpy as np
import pytest
from scipy import special

import icaopt
from icaopt import Design, Dose, Local, Model, ModelError, Problem
from tests.systems import after, later, require_same_rows, require_same_search

IDLE = {"idle": "1 - idle^2"}  # it has no effect, but rules out the exact method
BOTH_METHODS = pytest.mark.parametrize("more", [{}, IDLE], ids=["exact", "stepped"])


def infused(t, start, length, rate, k):
    given = after(t, start) - after(t, start + length)
    return rate / k * -np.expm1(-k * given) * np.exp(-k * after(t, start + length))


@BOTH_METHODS
def test_a_short_infusion_in_a_long_study_is_not_stepped_over(more):
    model = Model.from_ode({"C": "200/V*((t < 0.5) + (t >= 168)*(t < 168.5)) - ke*C"} | more, {}, "C")

    def mean(t, V, ke):
        return infused(t, 0, 0.5, 200 / V, ke) + infused(t, 168, 0.5, 200 / V, ke)

    require_same_search(model, (0, 672), {"V": 5, "ke": 2 / 168}, mean)


@BOTH_METHODS
def test_a_parameter_in_a_comparison_has_its_jump(more):
    model = Model.from_ode({"C": "100/(30*D)*(t < D) - ke*C"} | more, {}, "C")
    problem = Problem(model, {"t": (0, 24)}, Local({"D": 2, "ke": 0.2}))
    assert problem.precision(Design([3, 8], [6, 6]), sigma=0.1).standard_errors["D"] == pytest.approx(0.2961, abs=1e-4)
    require_same_rows(model, [1, 3, 8], {"D": 2, "ke": 0.2}, lambda t, D, ke: infused(t, 0, D, 100 / 30 / D, ke))


@BOTH_METHODS
@pytest.mark.parametrize("lag", [0.5, 0.0])
@pytest.mark.parametrize("sign", [">", ">="])
def test_a_lag_time(lag, sign, more):
    rates = {"gut": "-flow", "C": "flow/V - ke*C"} | more
    model = Model.from_ode(rates, {"gut": 100}, "C", where={"flow": f"ka*gut*(t {sign} lag)"})

    def mean(t, ka, lag, V, ke):
        return 100 * ka / V / (ka - ke) * (np.exp(-ke * after(t, lag)) - np.exp(-ka * after(t, lag)))

    require_same_rows(model, [0.2, 0.7, 1.5, 4, 10], {"ka": 1, "lag": lag, "V": 30, "ke": 0.2}, mean)


@BOTH_METHODS
@pytest.mark.parametrize("phase", ["t % P", "mod(t, P)", "t - P*floor(t/P)", "t - P*(ceil(t/P) - 1)"])
def test_a_period_and_a_length_that_are_estimated(phase, more):
    def mean(t, P, D, k):
        return sum(infused(t, i * P, D, 3, k) for i in range(5))

    model = Model.from_ode({"A": f"3*({phase} < D) - k*A"} | more, {}, "A")
    require_same_rows(model, [0.5, 20, 24.5, 50, 97.3, 110], {"P": 24, "D": 1.5, "k": 0.1}, mean)


def test_a_switch_that_is_not_linear_in_time():
    def mean(t, w, c, k):
        rise = np.arcsin(c) / w
        return sum(infused(t, rise + 2 * np.pi * i / w, np.pi / w - 2 * rise, 1, k) for i in range(30))

    model = Model.from_ode({"A": "(sin(w*t) > c) - k*A"}, {}, "A")
    require_same_rows(model, [5, 31, 170, 600], {"w": 0.26, "c": 0.99999, "k": 0.01}, mean, 1e-6)


@pytest.mark.parametrize(
    "rate", ["-(g + (k - g)*(y > c))*y", "-k*y*(y > c) - g*y*(y <= c)", "-k*y*(y/c >= 1) - g*y*(log(y) < log(c))"]
)
def test_a_threshold_in_a_state_however_it_is_spelt(rate):
    def mean(t, k, g, c):
        below = after(t, np.log(10 / c) / k)
        return 10 * np.exp(-k * (t - below) - g * below)

    require_same_search(Model.from_ode({"y": rate}, {"y": 10}, "y"), (0, 24), {"k": 0.7, "g": 0.1, "c": 2}, mean)


@pytest.mark.parametrize("rate", ["-min(k*y, v)", "-(k*y + v - abs(k*y - v))/2", "max(-k*y, -v)"])
def test_a_kink_in_a_state(rate):
    def mean(t, k, v):
        below = after(t, (10 - v / k) / v)
        return (10 - v * (t - below)) * np.exp(-k * below)

    require_same_rows(Model.from_ode({"y": rate}, {"y": 10}, "y"), [1, 7, 9, 20], {"k": 0.5, "v": 1}, mean)


def test_a_floor_of_a_state():
    def mean(t, a, y0):
        second, third = (1 - y0) / a, (1 - y0) / a + 1 / (2 * a)
        return y0 + a * (t + after(t, second) + after(t, third))

    model = Model.from_ode({"y": "a*(1 + floor(y))"}, {"y": "y0"}, "y")
    require_same_rows(model, [0.3, 0.9, 1.4], {"a": 1, "y0": 0.25}, mean)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_state_that_runs_out_stays_empty_until_the_next_dose(family):
    model = Model.from_ode({"y": "-v*(y > 0)"}, {}, "y", doses=Dose("y", "F", every=7), family=family)
    theta = {"v": 0.7, "F": 3.3}
    assert model.information([6, 13], theta) == pytest.approx(np.zeros((2, 2)), abs=1e-30)
    variance = 3.3 - 0.7 * 2 if family == "poisson" else 1
    assert model.information([16], theta) == pytest.approx(np.outer([-2, 1], [-2, 1]) / variance)


@pytest.mark.parametrize("root", ["sqrt(y)", "sqrt(max(y, 0))", "sqrt(y)*(y > 0)"])
def test_a_tank_drains_to_the_end(root):
    def mean(t, k, h):
        return np.where(later(np.sqrt(h), k * t / 2), (np.sqrt(h) - k * t / 2) ** 2, 0)

    require_same_rows(Model.from_ode({"y": f"-k*{root}"}, {"y": "h"}, "y"), [1, 5, 9], {"k": 0.7, "h": 5}, mean)


def test_a_switch_that_a_lagged_dose_sets_off_moves_with_it():
    rates = {"a": "-a", "b": "a - b", "c": "b - c", "on": "r*(c > 0)"}
    model = Model.from_ode(rates, {}, "on", doses=Dose("a", 1, at="lag"))
    require_same_rows(model, [1, 3, 4], {"r": 2, "lag": 1.5}, lambda t, r, lag: r * after(t, lag))


@pytest.mark.parametrize("width", [0.5, 1e-3])
def test_a_smooth_pulse_is_not_stepped_over(width):
    model = Model.from_ode({"y": f"a*dnorm(t, m, {width}) - k*y"}, {}, "y")

    def mean(t, a, m, k):
        return a * np.exp(-k * (t - m) + (k * width) ** 2 / 2) * special.ndtr((t - m) / width - k * width)

    require_same_rows(model, [100, 168.3 + width, 300, 672], {"a": 2, "m": 168.3, "k": 0.01}, mean, 1e-6)


@BOTH_METHODS
def test_the_best_time_lies_on_an_event_that_another_predictor_moves(more):
    """At the end of an infusion of length T, the slope by a is T·(1 − e⁻ᵀ)·e⁻ᵀ, which is greatest inside the range."""
    model = Model.from_ode({"y": "a*T*exp(-T)*(t < T) - y"} | more, {}, "y", "t T")
    result = icaopt.locally(model, {"t": (0, 10), "T": (0.2, 5)}, {"a": 1}, rng=0, progress=False)
    lengths = np.linspace(1, 2, 100_001)
    slopes = lengths * -np.expm1(-lengths) * np.exp(-lengths)
    assert result.design.points == pytest.approx(np.full((1, 2), lengths[slopes.argmax()]), abs=1e-4)
    assert result.value == pytest.approx(-2 * np.log(slopes.max()), abs=1e-8)


def test_a_brief_spike_after_the_last_of_many_doses_is_found():
    doses = [Dose("gut", 1, every=24, count=27), Dose("gut", 1.5, at=650)]
    model = Model.from_ode({"gut": "-2000*gut", "C": "2000*gut - 1000*C"}, {}, "a*C", doses=doses)
    result = icaopt.locally(model, {"t": (0, 672)}, {"a": 1}, rng=0, progress=False)
    assert result.design.points.ravel() - 650 == pytest.approx([np.log(2) / 1000], rel=1e-3)
    assert result.value == pytest.approx(-2 * np.log(0.75), abs=1e-7)


def test_a_brief_spike_after_an_event_that_moves_is_found():
    """After a bolus at s, C peaks at 1/2 when log(2)/10⁶ has passed. The response weighs that by a bump in s."""
    rates, dose = {"gut": "-2e6*gut", "C": "2e6*gut - 1e6*C"}, Dose("gut", 1, at="s")
    model = Model.from_ode(rates, {}, "a*(0.1 + C*s*exp(-s/0.37))", "t s", doses=dose)
    certificate = Problem(model, {"t": (0, 1), "s": (0, 0.9)}, Local({"a": 1})).verify(Design([[0.1, 0.5]]))
    assert certificate.elb == pytest.approx((0.1 / (0.1 + 0.37 / np.e / 2)) ** 2, rel=1e-4)


@pytest.mark.parametrize("width", [3, 0.01])
@pytest.mark.parametrize("window", ["(z - 20)^2 < s^2", "exp(-((z - 20)/s)^2) > exp(-1)"])
def test_a_signal_that_soon_returns_neither_chatters_nor_is_missed(window, width):
    model = Model.from_ode({"z": "v", "c": f"a*({window})"}, {}, "c")
    require_same_rows(model, [30], {"v": 1, "a": 2, "s": width}, lambda t, v, a, s: 2 * a * s / v + 0 * t, 1e-5)


def test_a_relay_that_is_crossed_at_speed_does_not_chatter():
    """From rest at 2, x takes 2/√w to reach 0; then its parabolas alternate."""
    model = Model.from_ode({"x": "y", "y": "-w*sign(x)"}, {"x": 2}, "x")
    require_same_rows(model, [97], {"w": 1}, lambda t, w: 2 - w / 2 * (t - 96 / np.sqrt(w)) ** 2)


def test_a_dose_whose_peak_just_touches_a_threshold_does_not_chatter():
    rates = {"g": "-1.2*g", "c": "1.2*g/30 - 0.1*c", "B": "growth*B - kill*B*(c > 1)"}
    model = Model.from_ode(rates, {"g": "dose", "B": 1}, "log(B)", "t dose")
    result = icaopt.locally(model, {"t": (0, 24), "dose": (0, 200)}, {"growth": 0.1, "kill": 1}, rng=1, progress=False)
    times = np.linspace(0, 24, 2_400_001)
    above = times[200 / 30 * 1.2 / 1.1 * (np.exp(-0.1 * times) - np.exp(-1.2 * times)) > 1]
    rows, weights = np.array([[24, 0], [24, np.ptp(above)], [above[-1], np.ptp(above)]]), np.ones(3) / 3
    for _ in range(5000):  # the multiplicative algorithm, on the corners of the set of all rows (t, time above)
        information = rows.T * weights @ rows
        weights *= (rows @ np.linalg.inv(information) * rows).sum(axis=1) / 2
    assert result.value == pytest.approx(-np.linalg.slogdet(information)[1], abs=1e-5)


@pytest.mark.parametrize("feature", ["(c > 20)*(c < 20.02)", "exp(-((c - 20)/0.01)^2)", "max(0, 1 - 100*abs(c - 20))"])
def test_something_brief_in_what_is_observed_is_found(feature):
    model = Model.from_ode({"c": "-0.1*c"}, {"c": 100}, f"a*(c/100 + 5*{feature})")
    result = icaopt.locally(model, {"t": (0, 500)}, {"a": 1}, rng=1, progress=False)
    assert result.value == pytest.approx(-2 * np.log(5.2), abs=1e-4)


def test_a_state_is_not_tested_for_equality():
    with pytest.raises(ModelError, match=r"tests g with == or !=.*\(g <= 0\)"):
        Model.from_ode({"g": "-r*(g != 0)"}, {"g": 10}, "g")


def test_weibull_absorption_after_a_lag_is_right_or_refused():
    model = Model.from_ode({"g": "-(t > L)*b/s*(max(t - L, 0)/s)^(b - 1)*g"}, {"g": 1}, "g")
    require_same_rows(model, [3], {"L": 0.5, "b": 1.8, "s": 4}, lambda t, L, b, s: np.exp(-(((t - L) / s) ** b)), 1e-7)
    for shape in (1.1, 1.02, 0.7):
        with pytest.raises(ModelError, match="infinite"):
            model.information([3], {"L": 0.5, "b": shape, "s": 4})


def test_chatter_is_refused_with_its_switch_and_its_time():
    model = Model.from_ode({"C": "r*(C < target) - k*C"}, {}, "C")
    with pytest.raises(ModelError, match=rf"beyond t = {10 * np.log(2):.6g} .* chatters on .* -C \+ target passes 0"):
        Problem(model, {"t": (0, 24)}, Local({"r": 1, "target": 5, "k": 0.1}))


def test_too_many_events_are_refused(monkeypatch):
    monkeypatch.setattr("icaopt.equations.course.MOST_EVENTS", 50)
    with pytest.raises(ModelError, match="too many events, the last where a dose enters C"):
        Model.from_ode({"C": "-k*C"}, {}, "C", doses=Dose("C", 1, every=1)).information([60], {"k": 1})
