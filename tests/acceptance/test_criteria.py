"""Every criterion with every kind of uncertainty, and the designs known from theory."""

import numpy as np
import pytest

import icaopt
from icaopt import Bayes, Design, Levels, Local, Minimax, Model, Problem, Robust, criteria, models
from icaopt.criteria import C, Compound, Custom, Ds, L
from icaopt.criteria.base import Smoothing
from icaopt.domains.measures import DesignMeasure
from icaopt.polish.gradients import gradients
from tests import optima, reference

FORMULA, SPACE = "1/(1 + exp(-b*(x - a)))", {"x": (-3, 4)}
MODEL = Model(FORMULA, "x", "a b", family="binomial")
GRID = np.linspace(-3, 4, 1401)
SET = {"a": [-1, 0, 1], "b": [1, 2, 1.5]}
UNCERTAINTIES = {
    "local": Local({"a": 0.3, "b": 1.5}),
    "robust": Robust(SET, [0.2, 0.5, 0.3]),
    "bayes": Bayes({"a": (-1, 1), "b": 1.5}),
    "minimax": Minimax({"a": (-1, 1), "b": 1.5}),
    "standardized": Minimax({"a": (-1, 1), "b": 1.5}, standardized=True, n_grid=5),
}


def frobenius(matrix, theta):
    return np.sqrt(np.sum(np.linalg.inv(matrix) ** 2))


def variance(plain, inverse, target):
    c = plain.gradient_of(target)
    return np.einsum("ni,nij,nj->n", c, inverse, c)


def predictions(plain, inverse, points, weighted):
    rows = plain.rows(points, weighted)
    return np.einsum("kni,nij,knj->kn", rows, inverse, rows)


def mean_probability(plain, design):
    return design.weights @ reference.differentiate(FORMULA, {"x": design.points} | plain.thetas, "a")[0]


# Each with its degree (None where the value is in proportion to 1/n), and its value from the definition.
CRITERIA = {
    "D": ("D", 2, lambda plain, inverse, _: np.linalg.slogdet(inverse)[1]),
    "A": ("a", None, lambda plain, inverse, _: inverse[:, 0, 0] + inverse[:, 1, 1]),
    "R": ("R", 2, lambda plain, inverse, _: np.log(inverse[:, 0, 0] * inverse[:, 1, 1])),
    "E": ("E", None, lambda plain, inverse, _: np.linalg.eigvalsh(inverse)[:, -1]),
    "G": ("G", None, lambda plain, inverse, _: predictions(plain, inverse, GRID, True).max(axis=0)),
    "I": (
        "I",
        None,
        lambda plain, inverse, _: np.trapezoid(predictions(plain, inverse, GRID, False), GRID, axis=0) / 7,
    ),
    "I on a region": (
        criteria.I({"x": Levels([0, 5])}),
        None,
        lambda plain, inverse, _: predictions(plain, inverse, [0, 5], False).mean(axis=0),
    ),
    "c": (C("a + 3/b"), None, lambda plain, inverse, _: variance(plain, inverse, "a + 3/b")),
    "L": (
        L(["a", "1/b"], [1, 3]),
        None,
        lambda plain, inverse, _: inverse[:, 0, 0] + 3 * variance(plain, inverse, "1/b"),
    ),
    "Ds": (Ds("b"), 1, lambda plain, inverse, _: np.log(inverse[:, 1, 1])),
    "D of functions": (
        criteria.D(["a", "1/b"]),
        2,
        lambda plain, inverse, _: np.linalg.slogdet(inverse)[1] - 4 * np.log(plain.thetas["b"]),
    ),
    "compound": (
        Compound(["D", "E", criteria.Probability(FORMULA)], [0.5, 0.3, 0.2]),
        1,
        lambda plain, inverse, design: (
            0.25 * np.linalg.slogdet(inverse)[1]
            + 0.3 * np.log(np.linalg.eigvalsh(inverse)[:, -1])
            - 0.2 * np.log(mean_probability(plain, design))
        ),
    ),
    "custom": (
        Custom(frobenius, convex=True),
        None,
        lambda plain, inverse, _: np.sqrt(np.sum(inverse**2, axis=(1, 2))),
    ),
    "custom with a scale": (
        Custom(frobenius, convex=True, scale="inverse"),
        None,
        lambda plain, inverse, _: np.sqrt(np.sum(inverse**2, axis=(1, 2))),
    ),
}
PAIRS = [(c, u) for c in CRITERIA for u in UNCERTAINTIES if (c, u) != ("custom", "standardized")]
# The optimal values by criterion and uncertainty, from a calculation that shares no code with the library.
OPTIMA = optima.recorded()
OPTIMA["custom with a scale"] = OPTIMA["custom"]
OPTIMUM_RTOL = 1e-5  # in efficiency; that calculation has a grid of doses and a grid of parameter values


def plain_values(name, design, thetas):
    plain = reference.Reference(FORMULA, "x", thetas, "binomial")
    return CRITERIA[name][2](plain, np.linalg.inv(plain.information(design)), design)


def efficiency_of(name, value, against):
    degree = CRITERIA[name][1]
    return np.exp((against - value) / degree) if degree else against / value


def plain_value(name, kind, design):
    if kind == "local":
        return plain_values(name, design, {"a": 0.3, "b": 1.5})[0]
    if kind == "robust":
        return plain_values(name, design, SET) @ [0.2, 0.5, 0.3]
    a = np.linspace(-1, 1, 5 if kind == "standardized" else 801)
    values = plain_values(name, design, {"a": a, "b": 1.5 + 0 * a})
    if kind == "standardized":
        local_optima = OPTIMA[name]["local optima"]
        values = values - local_optima if CRITERIA[name][1] else values / local_optima
    return np.trapezoid(values, a) / 2 if kind == "bayes" else values.max()


@pytest.mark.parametrize(("name", "kind"), PAIRS)
def test_every_criterion_with_every_uncertainty(name, kind):
    criterion, optimum = CRITERIA[name][0], OPTIMA[name][kind]
    problem, rng = Problem(MODEL, SPACE, UNCERTAINTIES[kind], criterion), np.random.default_rng(3)
    best = problem.solve(rng=0, progress=False)
    assert best.elb >= 0.9999
    assert problem.verify(best.design).elb >= 0.9999
    assert best.elb - OPTIMUM_RTOL <= efficiency_of(name, best.value, optimum) <= 1 + OPTIMUM_RTOL

    for share in (1, 0.3, 0.02):  # from a random design to one near the optimum
        points = np.append(best.design.points, rng.uniform(-3, 4, 4))
        design = Design(points, np.append((1 - share) * best.design.weights, share * rng.dirichlet([3] * 4)))
        certificate, value = problem.verify(design), plain_value(name, kind, design)
        assert certificate.value == pytest.approx(value, rel=2e-5, abs=2e-5)
        efficiency = efficiency_of(name, value, best.value)
        assert problem.efficiency(design, best.design) == pytest.approx(efficiency, rel=3e-5)
        assert 0 < certificate.elb <= efficiency * (1 + 2e-5)
        assert certificate.elb <= efficiency_of(name, value, optimum) * (1 + 2e-5)

    # The gradient that the polish and the bound rest on, against differences of the value.
    objective, smoothing = problem._compiled.refiner.initial, Smoothing(1e-4, 0.05)
    support = DesignMeasure(rng.uniform(-2, 3, (4, 1)), rng.dirichlet([5] * 4))
    found = gradients(objective, support, smoothing, objective.domain.length_scale(support.points)).gradients
    for i, step in enumerate(1e-5 * np.eye(8)):
        sides = []
        for sign in (1, -1):
            weights = support.weights + sign * step[4:]
            values = objective.node_values(
                DesignMeasure(support.points + sign * step[:4, None], weights / weights.sum()), smoothing
            )
            sides.append(objective.aggregator.to_branches(values))
        assert found[:, i] == pytest.approx(np.subtract(*sides) / 2e-5, abs=2e-4 * np.abs(found).max())


@pytest.mark.parametrize("name", optima.NAMES_OVER_SLOPES)
def test_a_standardized_optimum_over_a_whole_range_of_slopes(name):
    # A change of location leaves most local optima as they are; a change of slope does not.
    slopes_in_doubt = Minimax({"a": 0.3, "b": (1, 3)}, standardized=True)
    best = Problem(MODEL, SPACE, slopes_in_doubt, CRITERIA[name][0]).solve(rng=0, progress=False)
    efficiency = efficiency_of(name, best.value, OPTIMA[name]["standardized over slopes"])
    assert best.elb >= 0.9999
    assert best.elb - OPTIMUM_RTOL <= efficiency <= 1 + OPTIMUM_RTOL


def test_the_independent_optima_agree_with_theory():
    def weight(logit):
        return np.exp(logit) / (1 + np.exp(logit)) ** 2

    # Equal weights at the logits ±z give M = weight(z)·diag(b², z²/b²), here with b = 1.5.
    theory = {
        "D": -2 * np.log(1.5434046 * weight(1.5434046)),
        "Ds": np.log(1.5**2 / (2.3993573**2 * weight(2.3993573))),
        "G": 2,  # Kiefer and Wolfowitz
        # Elfving: the target has the logit 3, and for any beyond 2.399 the optimal points are at ±2.399.
        "c": 3**2 / (1.5**2 * 2.3993573**2 * weight(2.3993573)),
    }
    for name, value in theory.items():
        assert [OPTIMA[name]["local"], *OPTIMA[name]["local optima"]] == pytest.approx([value] * 6, rel=1e-6)
        assert optima.local_optimum(name, a=0.3, b=1.5) == pytest.approx(value, rel=1e-6)


COMPARTMENTS = Model("s*(exp(-e*t) - exp(-a*t))", "t"), {"t": (0, 48)}, Local({"a": 4.298, "e": 0.05884, "s": 21.8})
AREA, TIME = "s*(1/e - 1/a)", "log(a/e)/(a - e)"
HEIGHT = f"s*(exp(-e*{TIME}) - exp(-a*{TIME}))"


def polynomial(degree, reach=1):
    return models.polynomial(degree), {"x": (-reach, reach)}, Local({f"b{i}": 1 for i in range(degree + 1)})


def emax(height):
    return models.emax(), {"x": (0, 150)}, Local({"e0": 0, "emax": height, "ed50": 25})


# Atkinson, Chaloner, Herzberg and Juritz (1993); Dette, Bretz, Pepelyshev and Pinheiro (2008); Elfving's theorem.
KNOWN = {
    "area": (COMPARTMENTS, C(AREA), [0.2327, 17.63], [0.0135, 0.9865], 2193.9),
    "time of peak": (COMPARTMENTS, C(TIME), [0.1793, 3.567], [0.606, 0.394], 0.02814),
    "height of peak": (COMPARTMENTS, C(HEIGHT), [1.0122], [1], 1),
    "dose, regular": (emax(2 / 3), C("0.2*ed50/(emax - 0.2)"), [0, 18.75, 150], [0.442, 0.5, 0.058], None),
    "dose, singular": (emax(7 / 15), C("0.2*ed50/(emax - 0.2)"), [0, 18.75], [0.5, 0.5], None),
    "E": (polynomial(2), "E", [-1, 0, 1], [0.2, 0.6, 0.2], 5),
    "E, double eigenvalue": (polynomial(2, 3), "E", [-3, 0, 3], [4 / 81, 73 / 81, 4 / 81], 9 / 8),
    "G": (polynomial(2), "G", [-1, 0, 1], [1 / 3] * 3, 3),
    "I": (polynomial(2), "I", [-1, 0, 1], [0.25, 0.5, 0.25], 32 / 15),
    "extrapolation": (polynomial(2), C([1, 2, 4]), [-1, 0, 1], [1 / 7, 3 / 7, 3 / 7], 49),
    "linear term": (polynomial(2), C("b1"), [-1, 1], [0.5, 0.5], 1),
    "linear term by Ds": (polynomial(2), Ds(["b1"]), [-1, 1], [0.5, 0.5], 0),
    "both ends by L": (polynomial(2), L(matrix=[[2, 0, 2], [0, 2, 0], [2, 0, 2]]), [-1, 1], [0.5, 0.5], 4),
    "cubic term": (polynomial(3), C({"b3": 1}), [-1, -0.5, 0.5, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6], 16),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_designs(name):
    setting, criterion, points, weights, value = KNOWN[name]
    problem = Problem(*setting, criterion)
    result = problem.solve(rng=0)
    assert result.design.points.ravel() == pytest.approx(points, rel=4e-4, abs=1e-4)  # published to four digits
    assert result.design.weights == pytest.approx(weights, abs=5e-4)
    if value is not None:
        assert result.value == pytest.approx(value, rel=1e-4, abs=1e-6)
    assert min(result.elb, problem.verify(result.design).elb) >= 0.9999
    if setting is not COMPARTMENTS and name != "dose, regular":  # the points are exact
        assert problem.verify(Design(points, weights)).elb >= 0.9999


def test_the_three_variances_of_the_compartment_model_together():
    aims = [AREA, TIME, HEIGHT]
    problem = Problem(*COMPARTMENTS, L(aims, [1 / Problem(*COMPARTMENTS, C(aim)).solve(rng=0).value for aim in aims]))
    published = Design([0.2176, 1.4343, 18.297], [0.2337, 0.3878, 0.3785])
    result = problem.solve(rng=0)
    assert result.value <= problem.value(published)
    assert result.design.weights == pytest.approx(published.weights, abs=2e-4)


@pytest.mark.parametrize(
    "uncertainty", [Bayes, Minimax, lambda box: Robust({"e0": [0, 0], "emax": [1, 1], "ed50": box["ed50"]})]
)
def test_a_singular_optimum_under_uncertainty(uncertainty):
    known = uncertainty({"e0": 0, "emax": 1, "ed50": (10, 30)})
    result = Problem(models.emax(), {"x": (0, 150)}, known, C("emax*50/(50 + ed50)")).solve(rng=0)
    assert result.design.points.ravel() == pytest.approx([0, 50])  # a difference of two means
    assert (result.value, result.converged) == (pytest.approx(4), True)


def test_a_singular_design_that_misses_the_target_is_infinitely_bad():
    problem = Problem(*polynomial(2), C("b1"))
    assert (problem.value(Design([-1, 0.99])), problem.verify(Design([-1, 0.99])).elb) == (np.inf, 0)
    assert problem.value(Design([-0.5, 0.5])) == pytest.approx(4)
    assert problem.verify(Design([-0.5, 0.5])).elb <= 0.25


def test_a_target_can_be_estimable_where_the_model_is_not():
    model, _, guess = polynomial(2)
    assert Problem(model, {"x": Levels([-1, 1])}, guess, C("b1")).solve(rng=0).value == pytest.approx(1)


def test_an_optimum_that_is_not_unique_comes_with_few_points():
    model = Model("c0 + c1*x + c2*y + c3*x*y + c4*x**2 + c5*y**2", "x y")
    result = icaopt.locally(
        model, {"x": (-1, 1), "y": (-1, 1)}, dict.fromkeys(model.parameters, 1), criterion=C("c4"), rng=1
    )
    assert result.value == pytest.approx(4)
    assert len(result.design) <= 6  # Elfving


def test_a_compound_shows_the_efficiency_of_each_part():
    result = Problem(*polynomial(2), Compound({"D": 0.5, C("b2"): 0.5})).solve(rng=0)
    # With weight w at each end, det M = 4w²(1 − 2w) and var(b2) = 1/(2w(1 − 2w)); the mix is best at w = 5/18.
    w = 5 / 18
    assert result.design.weights == pytest.approx([w, 1 - 2 * w, w], abs=1e-6)
    assert result.efficiencies == pytest.approx([(27 * w**2 * (1 - 2 * w)) ** (1 / 3), 8 * w * (1 - 2 * w)])
    assert "C(target='b2')" in str(result)


def test_custom_claims_only_what_was_declared():
    def tiny_trace(matrix, theta):
        return 1e-3 * np.trace(np.linalg.inv(matrix))

    setting, poor = (models.logistic(), {"x": (-2, 2)}, Local({"a": 0, "b": 1.5})), Design([-2, 2])
    undeclared = Problem(*setting, Custom(tiny_trace)).solve(rng=0)
    assert undeclared.elb is None
    assert "not declared convex" in undeclared.message
    assert undeclared.value == pytest.approx(1e-3 * Problem(*setting, "A").solve().value)
    # ICAOD claims 0.981 here; the true efficiency is 0.608.
    gradient = lambda matrix, theta: -1e-3 * np.linalg.matrix_power(matrix, -2)  # noqa: E731
    for criterion in (Custom(tiny_trace, convex=True), Custom(tiny_trace, gradient, convex=True)):
        assert Problem(*setting, criterion).verify(poor).elb == pytest.approx(Problem(*setting, "A").verify(poor).elb)


def test_a_closed_form_of_the_local_optima_gives_the_same_design():
    def closed_form(V, Km):
        return Design([Km * 1000 / (Km + 1000), 2000])

    result = icaopt.minimax(
        models.michaelis_menten(),
        {"x": (0, 2000)},
        {"V": 1, "Km": (100, 500)},
        standardized=True,
        local_design=closed_form,
    )
    assert (result.value, result.worst_efficiency) == pytest.approx((0.2520932648, np.exp(-0.2520932648 / 2)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Problem(*polynomial(2), Custom(lambda m, _: np.linalg.slogdet(m)[1], convex=True)), "not convex"),
        (lambda: Problem(*polynomial(2), Custom(frobenius, scale="log")), "does not answer"),
        (lambda: Problem(*polynomial(2), Custom(frobenius, lambda m, _: m)), "not the derivative"),
        (lambda: Problem(*polynomial(2), Custom(lambda m, _: m)), "one real number"),
        (lambda: Problem(*polynomial(2), Compound(["D", Custom(frobenius)])), "declare its scale"),
        (lambda: Problem(MODEL, SPACE, UNCERTAINTIES["standardized"], Custom(frobenius)), "declare its scale"),
        (lambda: Compound(["D", "A"], [0.5, 0.1]), "sum to 1"),
        (lambda: Problem(*polynomial(2), Ds("b3")), "not a parameter"),
        (lambda: Problem(*polynomial(2), criteria.D(["b0", "2*b0"])), "follows from the others"),
        (lambda: Problem(*polynomial(2), L(matrix=-np.eye(3))), "semidefinite"),
        (lambda: L(np.eye(3)), "matrix=B"),
        (lambda: Problem(*polynomial(2), criteria.Probability("x")), r"outside \[0, 1\]"),
        (
            lambda: Problem(
                MODEL, SPACE, Minimax({"a": (0, 1), "b": 1}, True, local_design=lambda a, b: Design([0, 1]))
            ),
            "does not give",
        ),
    ],
)
def test_a_criterion_that_is_not_what_it_claims_is_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
