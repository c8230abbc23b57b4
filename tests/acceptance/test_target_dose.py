"""`criteria.TargetDose` against the c-criterion on the same dose in closed form."""

import pytest
from scipy import stats

import icaopt
from icaopt import Bayes, Design, Levels, Local, Minimax, Model, Problem, criteria
from icaopt.criteria import TargetDose

DOSES = {"x": (0, 150)}
SPREAD = Design([0, 5, 20, 60, 100, 150])
EMAX, GUESS = Model("e0 + emax*x/(ed50 + x)", "x"), {"e0": 1, "emax": 0.4, "ed50": 25}
HILL = "ed50*(0.2/(emax - 0.2))^(1/h)"

SHAPES = {
    "Emax": (EMAX, GUESS, 0.2, "0.2*ed50/(emax - 0.2)"),
    "falling": (EMAX, GUESS | {"emax": -0.5}, -0.2, "-0.2*ed50/(emax + 0.2)"),
    "steep at placebo": (Model("e0 + emax*x^h/(ed50^h + x^h)", "x"), GUESS | {"emax": 2, "h": 0.3}, 0.2, HILL),
    "0/0 at placebo": (Model("e0 + emax/(1 + (ed50/x)^h)", "x"), GUESS | {"h": 3}, 0.2, HILL),
    "umbrella": (Model("a + b*x + c*x^2", "x"), {"a": 0, "b": 0.01, "c": -7e-5}, 0.2, "(sqrt(b^2 + 0.8*c) - b)/(2*c)"),
    "binomial": (
        Model("a + b*x", "x", family="binomial", link="logit"),
        {"a": -2, "b": 0.03},
        0.2,
        "(log((expit(a) + 0.2)/(0.8 - expit(a))) - a)/b",
    ),
    "function": (Model(lambda x, a, b: a + b * x, "x"), {"a": 0, "b": 0.004}, 0.2, "0.2/b"),
    "equation": (
        Model.from_ode({"y": "k*(m - y)"}, {"y": 0}, "y", "x"),
        {"k": 0.02, "m": 0.5},
        0.2,
        "-log(1 - 0.2/m)/k",
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_it_is_the_variance_of_the_closed_form(shape):
    model, guess, effect, dose = SHAPES[shape]
    found, expected = (Problem(model, DOSES, Local(guess), each) for each in (TargetDose(effect), criteria.C(dose)))
    assert found.value(SPREAD) == pytest.approx(expected.value(SPREAD), rel=1e-6)
    assert found.solve(rng=1).value == pytest.approx(expected.solve(rng=1, prove=False).value, rel=1e-4)


@pytest.mark.parametrize(
    "known",
    [Bayes(GUESS | {"ed50": stats.lognorm(0.5, scale=25)}), Minimax(GUESS | {"ed50": (5, 60)})],
    ids=["prior", "box"],
)
def test_under_uncertainty_too(known):
    found, expected = (Problem(EMAX, DOSES, known, each) for each in (TargetDose(0.2), criteria.C(SHAPES["Emax"][3])))
    assert found.value(SPREAD) == pytest.approx(expected.value(SPREAD), rel=1e-7)


def test_other_predictors_responses_and_placebos(tmp_path):
    model = Model(["u + v*x", "a + (b + c*(sex == 'm'))*x"], "sex x")
    space, guess = {"sex": Levels(["f", "m"]), "x": Levels([-1, 0, 3])}, {"u": 0, "v": 1, "a": 0, "b": 1, "c": 1}
    criterion = TargetDose(3, placebo=-1, at={"sex": "m"}, response=2)
    found = icaopt.locally(model, space, guess, criterion=criterion, rng=1)
    assert found.value == pytest.approx(icaopt.locally(model, space, guess, criterion=criteria.C("3/(b + c)")).value)
    found.save(tmp_path / "dose.json")
    assert repr(icaopt.load(tmp_path / "dose.json").problem.criterion) == repr(criterion)


@pytest.mark.parametrize(
    ("model", "space", "guess", "criterion", "words"),
    [
        (EMAX, DOSES, GUESS, TargetDose(0.38), r"No dose up to x = 150 .* from 0 to 0\.3429"),
        (EMAX, DOSES, GUESS, TargetDose(-0.1), "No dose up to"),
        (EMAX, DOSES, GUESS, TargetDose(0.1, placebo=200), "no higher dose"),
        (EMAX, {"x": (-5, 5)}, GUESS, TargetDose(0.1), "need not be placebo"),
        (EMAX, DOSES, GUESS, TargetDose(0.1, response=2), "1 response"),
        (EMAX, DOSES, GUESS, TargetDose(0.1, dose="z"), "'z'"),
        (Model("a + b*(x > 40)", "x"), DOSES, {"a": 0, "b": 1}, TargetDose(0.5), "jumps"),
        (Model("a*z + b*x", "x z"), DOSES | {"z": (0, 1)}, {"a": 0, "b": 1}, TargetDose(0.5), "a value for each"),
    ],
)
def test_what_has_no_target_dose_is_refused(model, space, guess, criterion, words):
    with pytest.raises(ValueError, match=words):
        icaopt.locally(model, space, guess, criterion=criterion)


def test_a_mean_that_is_infinite_at_placebo_asks_for_another():
    with pytest.raises(icaopt.ModelError, match=r"not finite at placebo, x = 0.*placebo="):
        icaopt.locally(Model("a + b*log(x)", "x"), {"x": (1, 10)}, {"a": 0, "b": 1}, criterion=TargetDose(0.2))


def test_it_asks_for_a_theta_that_was_left_out():
    with pytest.raises(icaopt.ModelError, match="Give theta"):
        icaopt.locally(Model("a + b*x", "x"), DOSES, criterion=TargetDose(50))


def test_the_efficiency_plot_keeps_to_where_the_effect_is_reached():
    # No dose has an effect above emax, which is 0.2 at half the guess.
    result = icaopt.locally(EMAX, DOSES, GUESS, criterion=TargetDose(0.2), rng=1)
    assert result.plot("efficiency", over=["emax"]).lines[0].get_xdata()[[0, -1]] == pytest.approx([0.32, 0.48])
    with pytest.raises(icaopt.ModelError, match=r"^No dose up to"):
        result.plot("efficiency", over={"emax": (0.2, 0.6)})

    barely = icaopt.locally(EMAX, {"x": (0, 5000)}, GUESS, criterion=TargetDose(0.39), rng=1)
    with pytest.raises(icaopt.ModelError, match=r"over=.*No dose up to"):
        barely.plot("efficiency")
