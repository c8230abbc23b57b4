import numpy as np
import pytest
from scipy import special

import icaopt
from icaopt import Bayes, Design, Levels, Local, Minimax, Model, ModelError, Problem, models
from icaopt.equations import solutions

RATES, THETA = {"gut": "-ka*gut", "C": "ka*gut/V - ke*C"}, {"ka": 1.2, "ke": 0.1, "V": 30}
ORAL = Model.from_ode(RATES, {"gut": 100}, "C", parameters="ka ke V")
TIMES = Design([0.3, 2, 9, 24])


@pytest.mark.parametrize(
    "kind", [Local(THETA), Bayes(THETA | {"ke": (0.05, 0.2)}), Minimax(THETA | {"ke": (0.05, 0.2)})], ids=repr
)
def test_the_one_compartment_model_gives_the_design_of_its_closed_form(kind):
    ode, closed = (
        Problem(model, {"t": (0, 48)}, kind).solve(rng=0, progress=False)
        for model in (ORAL, models.one_compartment(100))
    )
    assert ode.design.points == pytest.approx(closed.design.points, rel=1e-3)
    assert (ode.value, ode.converged) == (pytest.approx(closed.value, abs=1e-6), True)


def test_one_solve_serves_a_whole_local_search(monkeypatch):
    problem, calls, solve = Problem(ORAL, {"t": (0, 48)}, Local(THETA)), [], solutions.solve
    monkeypatch.setattr(solutions, "solve", lambda *arguments: calls.append(1) or solve(*arguments))
    assert problem.solve(rng=0).converged
    assert not calls


@pytest.mark.parametrize(
    ("dose", "theta"),
    [(1e-9, THETA), (100, THETA | {"ka": 1e6}), (1e9, THETA | {"V": 3e7})],
    ids=["tiny", "stiff", "large"],
)
def test_scales_and_stiffness(dose, theta):
    model, design = Model.from_ode(RATES, {"gut": dose}, "C", parameters="ka ke V"), Design([1e-6, 0.3, 2, 24])
    closed = models.one_compartment(dose).information(design, theta)
    spread = np.sqrt(np.outer(np.diag(closed), np.diag(closed)))
    assert model.information(design, theta) / spread == pytest.approx(closed / spread, abs=1e-6)


def test_michaelis_menten_elimination_against_lamberts_function():
    def closed(t, vmax, km, c0):
        return km * special.lambertw(c0 / km * np.exp((c0 - vmax * t) / km)).real

    model, theta = (
        Model.from_ode({"C": "-vmax*C/(km + C)"}, {"C": "c0"}, "C", variance="0.01 + mu**2"),
        {"vmax": 1, "km": 2, "c0": 10},
    )
    assert model.information(TIMES, theta) == pytest.approx(
        Model(closed, "t", variance="0.01 + mu**2").information(TIMES, theta), rel=1e-6
    )


@pytest.mark.parametrize("dose", [(10, 100), Levels([10, 50, 100])], ids=["range", "levels"])
def test_the_dose_as_a_predictor(dose):
    model = Model.from_ode({"C": "-k*C"}, {"C": "dose/V"}, "C", predictors="dose t", time="t")
    result = icaopt.locally(model, {"t": (0, 10), "dose": dose}, {"k": 0.5, "V": 5}, rng=0, progress=False)
    assert result.design.points == pytest.approx(np.array([[100, 0], [100, 2]]), abs=1e-3)


def test_several_responses_a_link_a_later_start_and_an_infusion():
    model = Model.from_ode(
        {"A": "r*(t < 3) - k*A", "B": "k*A"}, {}, ["A", "A + 2*B"], start=1, covariance=[[1, 0.3], [0.3, 1]]
    )

    def states(t, r, k):
        given = r * (min(t, 3) - 1)
        left = r / k * (1 - np.exp(-k * (min(t, 3) - 1))) * np.exp(-k * max(t - 3, 0))
        return np.array([left, given - left])

    plain = Model(
        [lambda t, r, k: states(t, r, k)[0], lambda t, r, k: states(t, r, k) @ [1, 2]],
        "t",
        covariance=[[1, 0.3], [0.3, 1]],
    )
    design, theta = Design([2, 4, 9]), {"r": 2, "k": 0.4}
    assert model.information(design, theta) == pytest.approx(plain.information(design, theta), rel=1e-6)
    counts = Model.from_ode({"y": "b"}, {"y": "a"}, "y", parameters="a b", family="poisson", link="log")
    assert counts.information(design, {"a": 1, "b": 0.2}) == pytest.approx(
        Model("exp(a + b*t)", "t", family="poisson").information(design, {"a": 1, "b": 0.2})
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Model.from_ode(RATES, {"Gut": 1}, "C"), "Did you mean 'gut'"),
        (lambda: Model.from_ode(RATES, {"gut": "C"}, "C"), "may not use the states"),
        (lambda: Model.from_ode(RATES, {"gut": 1}, "c"), "Did you mean 'C'"),
        (lambda: Model.from_ode(RATES, {"gut": 1}, "C", time="time"), "not a predictor"),
        (lambda: Problem(ORAL, {"t": (-1, 5)}, Local(THETA)), "before the equations start"),
        (
            lambda: Problem(Model.from_ode({"y": "a*y**2"}, {"y": 1}, "y"), {"t": (0, 5)}, Local({"a": 1})),
            r"beyond t = (0\.99|1 ).*a = 1",
        ),
    ],
)
def test_faulty_equations_are_refused(make, message):
    with pytest.raises((ModelError, ValueError), match=message):
        make()
