"""Every mistake gets an error that names the cause and the fix."""

import numpy as np
import pytest
from scipy import stats

import icaopt
from icaopt import ICA, Design, Levels, Local, Model, ModelError, Problem, Space, criteria

MODEL = Model("b0 + b1*x", "x", family="binomial", link="logit")
SPACE, THETA = {"x": (0, 6)}, {"b0": -4, "b1": 1.3}
PROBLEM = Problem(MODEL, SPACE, Local(THETA))


def local(model=MODEL, space=SPACE, theta=THETA, **options):
    return icaopt.locally(model, space, theta, **options)


MISTAKES = {
    "Did you mean 'b1'": lambda: local(theta={"b0": 1, "B1": 1}),
    "no value for the parameter 'b1'": lambda: local(theta={"b0": 1}),
    "3 entries, for the 2 parameters b0, b1": lambda: local(theta=[1, 2, 3]),
    "by name": lambda: local(theta="1 2"),
    r"theta\['b1'\] is nan": lambda: local(theta={"b0": 1, "b1": np.nan}),
    "must be a number": lambda: local(theta={"b0": 1, "b1": "2"}),
    "use minimax": lambda: local(theta={"b0": 1, "b1": (1, 2)}),
    "'dose', which is not a predictor": lambda: local(space={"dose": (0, 1)}),
    r"reversed: \(6, 0\). Write \(0, 6\)": lambda: local(space={"x": (6, 0)}),
    "holds inf": lambda: local(space={"x": (0, np.inf)}),
    "Levels.*got 3 numbers": lambda: local(space={"x": (0, 1, 2)}),
    "Levels takes": lambda: Levels([]),
    "k=1 is too few.*at least 2": lambda: local(k=1),
    "k must be a whole number": lambda: local(k=2.5),
    "target_elb must lie": lambda: local(target_elb=99),
    "max_time must": lambda: local(max_time=-1),
    "Use rng=": lambda: local(seed=1),
    "Did you mean 'criterion'": lambda: local(criteria="A"),
    "Unknown criterion": lambda: local(criterion="Z"),
    r"criteria\.C": lambda: local(criterion="c"),
    "uses 'b2'": lambda: local(criterion=criteria.C("b0/b2")),
    "does not change": lambda: local(criterion=criteria.C("3")),
    "solver must be": lambda: local(solver="ica"),
    "initial has 3 points": lambda: local(k=2, initial=Design([1, 2, 3])),
    "needs the number of points": lambda: local(solver=ICA(equal_weights=True)),
    "inside the range": lambda: local(solver=ICA(symmetric_about=7)),
    "between 0 and 1": lambda: ICA(revolution_rate=2),
    "must be a Model": lambda: local(model="a*x"),
    "uncertainty must be": lambda: Problem(MODEL, SPACE, THETA),
    r"theta\['b0'\] is reversed": lambda: icaopt.minimax(MODEL, SPACE, {"b0": (2, 1), "b1": 1}),
    "n_grid must be at least 2": lambda: icaopt.minimax(MODEL, SPACE, {"b0": (1, 2), "b1": 1}, n_grid=1),
    "exceeds the limit": lambda: icaopt.minimax(MODEL, SPACE, {"b0": (1, 2), "b1": (1, 2)}, n_grid=10**5),
    "freeze it": lambda: icaopt.bayes(MODEL, SPACE, {"b0": 1, "b1": stats.lognorm}),
    "valid parameters": lambda: icaopt.bayes(MODEL, SPACE, {"b0": 1, "b1": stats.norm(0, -1)}),
    "got 3 numbers": lambda: icaopt.bayes(MODEL, SPACE, {"b0": 1, "b1": [1, 2, 3]}),
    "must sum to 1, not 0.5": lambda: icaopt.robust(MODEL, SPACE, [THETA, THETA], [0.25, 0.25]),
    "must hold 2 numbers": lambda: icaopt.robust(MODEL, SPACE, [THETA, THETA], [1]),
    r"thetas\['b1'\] has no value in row 2": lambda: icaopt.robust(MODEL, SPACE, [THETA, {"b0": 1}]),
    "x = 7, which is outside the space": lambda: PROBLEM.verify(Design([1, 7])),
    "nearest allowed one is x = 2": lambda: Problem(MODEL, {"x": Levels([1, 2])}, Local(THETA)).value(Design([1, 1.9])),
    "one row for each point": lambda: PROBLEM.value(Design([[1, 2], [3, 4]])),
    "none may be negative": lambda: Design([1, 2], [1.5, -0.5]),
    "weights must sum to 1": lambda: Design([1, 2], [0.5, 0.2]),
    "points holds nan": lambda: Design([1, np.nan]),
    "Did you mean 'binomial'": lambda: Model("a*x", "x", family="binomal"),
    "Did you mean 'logit'": lambda: Model("a*x", "x", link="logti"),
    "predictor 'dose' does not appear.*Did you mean 'Dose'": lambda: Model("a*Dose", "dose"),
    "uses 'bb'.*Did you mean 'b'": lambda: Model("a + bb*x", "x", "a b"),
    "'c' does not appear": lambda: Model("a + b*x", "x", "a b c"),
    "no parameter": lambda: Model("2*x", "x"),
    "state's name alone": lambda: Model.from_ode({"dC/dt": "-k*C"}, {"C": 1}, "C"),
    "maps settings to numbers": lambda: PROBLEM.value({1: 4, 2: 4}),
    r"column 'cost'.*Space\(cost=": lambda: local(space=Space(candidates={"x": [1, 2, 3], "cost": [1, 1, 2]})),
    "depends on the other settings": lambda: local(Model(lambda x, b0, b1: b0 + b1 * (x - np.mean(x)), "x")),
    "constant 'd' is not used": lambda: Model("a*x", "x", constants={"d": 1}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISTAKES[message]()


TWO_PL = icaopt.models.logistic()
HOPELESS = {
    "'k1' and 'k2' cannot be told apart": lambda: local(Model("k1*k2*x + c", "x"), theta={"k1": 1, "k2": 2, "c": 0}),
    "'k1' and 'k2' cannot be told": lambda: local(
        Model(lambda x, k1, k2, c: k1 * k2 * x + c, "x"), theta={"k1": 1, "k2": 2, "c": 0}
    ),
    "'a' and 'c' cannot be told": lambda: local(Model("a*exp(c - b*x)", "x"), theta={"a": 1.3, "b": 0.7, "c": 0.2}),
    "'b' has no effect": lambda: local(Model("a*exp(-b*x)", "x"), theta={"a": 0, "b": 1}),
    "too few to estimate": lambda: local(space={"x": Levels([1])}),
    "between 0 and 1.*link='logit'": lambda: local(Model("b0 + b1*x", "x", family="binomial")),
    "mean is -4 at x = 0.*poisson": lambda: local(Model("b0 + b1*x", "x", family="poisson")),
    r"infinite near x = 3\.07692": lambda: local(Model("1/(b0 + b1*x)", "x")),
    "undefined.*at x = 0 when": lambda: local(Model("b0 + b1*log(x)", "x")),
    "undefined.*at x = -1": lambda: local(Model("b0 + b1*sqrt(x)", "x"), {"x": (-1, 1)}),
    "'b' nears 0|'a' has no effect": lambda: icaopt.minimax(TWO_PL, SPACE, {"a": 1, "b": (-1, 2.3)}),
    "prior of 'a' has a tail": lambda: icaopt.bayes(
        icaopt.models.logistic(), {"x": (-5, 5)}, {"a": stats.cauchy(), "b": 1}
    ),
    "prior of 's' has a tail": lambda: icaopt.bayes(
        Model("c + a*exp(-((x - m)/s)^2)", "x"),
        {"x": Levels([0, 0.7, 2.8, 6.3, 11])},
        {"c": 2.5, "a": 3, "m": 2.1, "s": stats.lognorm(0.12, scale=0.52)},
    ),
    "parameter 'b' reaches -": lambda: icaopt.bayes(Model("a*log(x + b)", "x"), SPACE, {"a": 1, "b": stats.norm(3, 1)}),
    "parameter 'b' nears 0": lambda: icaopt.bayes(TWO_PL, SPACE, {"a": 1, "b": stats.norm(1, 0.3)}, criterion="A"),
    "'b'.*infinite|infinite.*'b'": lambda: icaopt.bayes(TWO_PL, SPACE, {"a": 1, "b": (0, 2)}, criterion="A"),
}


@pytest.mark.parametrize("message", HOPELESS)
def test_a_model_that_cannot_work_is_explained(message):
    with pytest.raises(ModelError, match=message):
        HOPELESS[message]()


def test_too_few_points_for_a_target_is_an_error():
    with pytest.raises(ValueError, match="Raise k"):
        local(icaopt.models.polynomial(2), theta={"b0": 0, "b1": 0, "b2": 0}, criterion=criteria.C("b2"), k=2, rng=0)
