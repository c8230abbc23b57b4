"""Problems on which a careless rule or search gives a wrong value, against brute force."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit

import icaopt
from icaopt import Design, Levels, Local, Minimax, Model, Problem, Robust, Space, criteria
from tests import reference

STEEP = Model("b*(x - a)", "x", family="binomial", link="logit")


def steep_variance(design, a, b=20):
    def rows(x):
        spread = expit(b * (x - a)) * expit(-b * (x - a))
        return np.array([-b + 0 * x, x - a]), spread

    (f, v), (g, u) = rows(design.points[:, 0]), rows(-10 + 20 * (np.arange(100_000) + 0.5) / 100_000)
    return np.trace(np.linalg.solve((f * v * design.weights) @ f.T, (g * u**2) @ g.T / len(u)))


def test_a_region_of_prediction_is_resolved_for_every_scenario():
    known = Robust([{"a": 0, "b": 20}, {"a": 7, "b": 20}])
    result = Problem(STEEP, {"x": (-10, 10)}, known, criteria.I({"x": (-10, 10)})).solve(rng=1)
    assert result.value == pytest.approx(np.mean([steep_variance(result.design, a) for a in (0, 7)]), rel=1e-5)


def test_the_mean_prediction_variance_is_resolved_all_over_a_box():
    design = Design(np.linspace(-10, 10, 101))
    value = Problem(STEEP, {"x": (-10, 10)}, Minimax({"a": (-7, 7), "b": 20}, n_grid=561), "I").value(design)
    # The design repeats every 0.2, and so does the value.
    assert value == pytest.approx(max(steep_variance(design, a) for a in np.linspace(0, 0.1, 5)), rel=1e-3)


def test_the_mean_prediction_variance_of_a_cubic_among_eight_predictors():
    names = [f"x{i}" for i in range(8)]
    model = Model("b + c*x0**2 + d*x0**3 + " + " + ".join(f"b{i}*x{i}" for i in range(8)), names)
    x = np.random.default_rng(0).uniform(-1, 1, (30, 8))
    rows = np.column_stack([x[:, :1] ** [0, 1, 2, 3], x[:, 1:]])
    moments = np.eye(11) / 3
    moments[:4, :4] = [[(1 + (-1) ** (i + j)) / (2 * (i + j + 1)) for j in range(4)] for i in range(4)]
    problem = Problem(model, dict.fromkeys(names, (-1, 1)), Local(dict.fromkeys(model.parameters, 1)), "I")
    assert problem.value(Design(x)) == pytest.approx(np.trace(np.linalg.solve(rows.T @ rows / 30, moments)))


def test_a_worst_case_that_oscillates():
    x, w = np.random.default_rng(1).uniform(0, 10, 8), np.linspace(1, 300, 150_001)[:, None]
    rows = np.stack([np.sin(w * x), np.cos(w * x), x * (np.cos(w * x) - np.sin(w * x))], axis=-1)
    dense = -np.linalg.slogdet(rows.swapaxes(1, 2) @ rows / 8)[1].min()
    problem = Problem(Model("a*sin(w*x) + b*cos(w*x)", "x"), {"x": (0, 10)}, Minimax({"a": 1, "b": 1, "w": (1, 300)}))
    assert dense - 1e-9 <= problem.verify(Design(x)).value <= dense + 0.01


@pytest.mark.parametrize("count", [2, 5, 10])
def test_the_sensitivity_is_nowhere_above_its_reported_maximum(count):
    names, rng = [f"x{i}" for i in range(count)], np.random.default_rng(count)
    model = Model(" + ".join(["c", *(f"b{i}*x{i}" for i in range(count))]), names, family="binomial", link="logit")
    guess = Local(dict(zip(model.parameters, rng.uniform(-2, 2, count + 1), strict=True)))
    certificate = Problem(model, dict.fromkeys(names, (-1, 1)), guess).verify(Design(rng.uniform(-1, 1, (40, count))))
    dense = np.clip(rng.uniform(-3, 3, (300_000, count)), -1, 1)  # mostly on faces and edges, where the peaks are
    assert certificate.sensitivity(dense).max() <= certificate.max_sensitivity * (1 + 1e-9)


def test_an_efficiency_that_the_bound_would_not_bound_is_refused():
    custom = criteria.Custom(lambda matrix, theta: np.trace(np.linalg.inv(matrix)), convex=True)
    problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}), custom, past=[-1, 1] * 20, n=10)
    with pytest.raises(ValueError, match="scale="):
        problem.efficiency(Design([-0.3, 0.3]), Design([-1, 1]))


def test_a_symmetric_spelling_of_the_logistic_holds_in_the_tails():
    model = Model("exp(a + b*x)/(exp(a + b*x) + exp(-a - b*x))", "x", family="binomial")
    result = icaopt.locally(model, {"x": (-30, 30)}, {"a": 0, "b": 1}, rng=1)
    assert result.design.points[:, 0] == pytest.approx([-1.5434 / 2, 1.5434 / 2], abs=1e-3)


REGRET_ATOL = 1e-6  # each side finds its local optima by iteration


def ds_of_last_two(rows, weights):
    """The Ds value log det M₁₁ − log det M for the last two of four parameters, and its gradient by the weights."""
    value, gradient = 0, 0
    for sign, block in ((1, rows[:, :2]), (-1, rows)):
        matrix = block.T @ (weights[:, None] * block)
        value += sign * np.linalg.slogdet(matrix)[1]
        gradient += sign * np.sum(block * np.linalg.solve(matrix, block.T).T, axis=1)
    return value, gradient


def least_ds_of_last_two(rows):
    """The optimal value over all weights on the rows. The problem is convex, so a local search solves it."""
    count = len(rows)
    found = optimize.minimize(
        lambda weights: ds_of_last_two(rows, weights),
        np.full(count, 1 / count),
        jac=True,
        method="SLSQP",
        bounds=[(1e-12, 1)] * count,
        constraints=optimize.LinearConstraint(np.ones(count), 1, 1),
        options={"ftol": 1e-14, "maxiter": 500},
    )
    value, gradient = ds_of_last_two(rows, found.x / found.x.sum())
    assert -gradient.min() < 2 + 1e-5  # the equivalence theorem
    return value


def test_a_standardized_worst_case_where_the_local_optimum_changes_its_support():
    formula, known = "c + a*sin(w*x + f)", {"c": 0, "a": 2, "f": 1.89}
    x, weights = 9.17 * np.linspace(0, 1, 9) ** 2, np.array([0, 0, 0.3, 0.01, 0.05, 0.21, 0.18, 0.12, 0.13])

    def regret(w):
        rows = reference.Reference(formula, "x", known | {"w": w}).rows(x)[:, 0]
        return ds_of_last_two(rows, weights / weights.sum())[0] - least_ds_of_last_two(rows)

    frequencies, step = np.linspace(0.8, 2.4, 59, retstep=True)
    regrets = [regret(w) for w in frequencies]
    start = frequencies[np.argmax(regrets)]
    around = np.clip([start - step, start + step], 0.8, 2.4)
    peak = -optimize.minimize_scalar(lambda w: -regret(w), bounds=around, options={"xatol": 1e-8}).fun

    def value(**options):
        box = Minimax(known | {"w": (0.8, 2.4)}, standardized=True, **options)
        problem = Problem(Model(formula, "x"), {"x": Levels(x)}, box, criteria.Ds(["w", "f"]))
        return problem.value(Design(x[2:], weights[2:]))

    assert peak > max(regrets) + 0.01  # the worst case lies between the nodes of the grid
    assert value() == pytest.approx(peak, abs=REGRET_ATOL)
    assert value(n_grid=59) == pytest.approx(max(regrets), abs=REGRET_ATOL)


def test_the_mean_prediction_variance_on_a_disc_states_its_error():
    disc = Space({"x": (-1, 1), "y": (-1, 1)}, constraints="x**2 + y**2 <= 1")
    result = icaopt.locally(Model("a + b*x + c*y", "x y"), disc, dict.fromkeys("abc", 1), criterion="I", rng=1)
    assert result.converged
    assert 0 < abs(result.value - 2) <= result.certificate.value_error < 0.01  # 1 + 2·(1/4)/(1/2), on the circle


def test_the_mean_prediction_variance_on_a_triangle_is_refined():
    triangle = Space({"x": (0, 1), "y": (0, 1)}, constraints="x + y <= 1")
    problem = Problem(Model("a*exp(-200*x) + b*y", "x y"), triangle, Local({"a": 1, "b": 1}), "I")
    # At these points g is (1, 0) and about (0, 1/2); over the triangle, x has the density 2(1 − x).
    expected = 2 * 2 * (1 / 400 - 1 / 400**2) + 8 / 6
    assert problem.value(Design([[0, 0], [0.5, 0.5]])) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("criterion", ["D", "A"])
@pytest.mark.parametrize("count", [30, 9000])
def test_the_weights_on_a_table_meet_the_equivalence_theorem_at_every_row(criterion, count):
    formula, table = "1/(1 + exp(a - b*x - c*y - d*x*y))", np.random.default_rng(count).uniform(-2, 2, (count, 2))
    thetas = {"a": [0.5, -1], "b": [1, 2], "c": [-1, 0.5], "d": [0.3, 0.3]}
    model = Model(formula, "x y", family="binomial")
    result = icaopt.robust(model, Space(candidates=table), thetas, [0.3, 0.7], criterion=criterion, rng=1)
    plain = reference.Reference(formula, "xy", thetas, "binomial")
    _, gradient, masses = plain.criterion(result.design, criterion)
    assert 0.99999 < result.elb <= masses @ [0.3, 0.7] / (plain.gains(gradient, table) @ [0.3, 0.7]).max()
    assert len(result.history) == 1


def test_the_local_optimum_of_g_is_the_number_of_parameters_unless_it_predicts_elsewhere():
    model, box, design = Model("a*x/(b + x)", "x"), {"a": 1, "b": (1, 2)}, Design([0.5, 1, 4])
    plain, standardized = (Problem(model, {"x": (0, 4)}, Minimax(box, flag), "G") for flag in (False, True))
    assert standardized.value(design) == pytest.approx(plain.value(design) / 2)
    # All runs at x = 4 give the variance 1 there; a third of them give 3 at most.
    at_the_end = Problem(model, {"x": (0, 4)}, Minimax(box, True, n_grid=2), criteria.G({"x": Levels([3.9, 4])}))
    assert 2 < at_the_end.value(design) < 3


def logistic_plane(beta):
    """The local problem on [-1, 1]^d, and the bound that given settings allow a design by the equivalence theorem."""
    names = [f"x{i}" for i in range(len(beta) - 1)]
    model = Model(" + ".join(["c", *(f"b{x}*{x}" for x in names)]), names, family="binomial", link="logit")
    guess = Local(dict(zip(["c", *(f"b{x}" for x in names)], beta, strict=True)))

    def rows(points):
        f = np.column_stack([np.ones(len(points)), points])
        return f * np.sqrt(expit(f @ beta) * expit(-f @ beta))[:, None]

    def bound(design, settings):
        root = np.linalg.qr(rows(design.points) * np.sqrt(design.weights)[:, None])[1]
        return len(beta) / np.square(np.linalg.solve(root.T, rows(settings).T)).sum(axis=0).max()

    return Problem(model, dict.fromkeys(names, (-1, 1)), guess), bound


def edges(count):
    corners, line = reference.grid([(-1, 1)] * (count - 1), 2), np.linspace(-1, 1, 401)
    lines = [np.insert(corners.repeat(len(line), 0), i, np.tile(line, len(corners)), axis=1) for i in range(count)]
    return np.concatenate(lines)


def test_no_edge_of_a_box_in_seven_predictors_hides_a_peak():
    problem, bound = logistic_plane([-1.8, -2.5, 0.9, -0.2, 2.9, 2.1, 2.0, -2.7])
    result = problem.solve(rng=22)
    assert 0.9999 <= result.elb <= bound(result.design, edges(7)) + 1e-7
