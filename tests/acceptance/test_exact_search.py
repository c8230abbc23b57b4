"""The search for whole runs, against known optima and against trying every design in plain NumPy."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import icaopt
from icaopt import ICA, Design, Fedorov, Levels, Limit, Local, Model, Problem, Robust, Space, criteria, models
from icaopt.solvers.exact import enumeration
from tests import exact_cases
from tests.exact_cases import runs_of

GUESS = {"ka": 1.2, "ke": 0.1, "V": 30}
QUADRATIC = Model.linear("a*b + I(a**2) + I(b**2)")
GRID = np.array(list(itertools.product([-1, 0, 1], repeat=2)), float)
ON_THE_GRID = dict.fromkeys("ab", Levels([-1, 0, 1]))


def quadratic(runs):
    a, b = np.moveaxis(runs, -1, 0)
    return np.stack([a**0, a, b, a * b, a**2, b**2], axis=-1)


def multisets(count, n):
    return np.array(list(itertools.combinations_with_replacement(range(count), n)))


@pytest.fixture
def by_search(monkeypatch):
    monkeypatch.setattr(enumeration, "MOST_DESIGNS", 0)


@pytest.mark.parametrize("name", exact_cases.CASES)
def test_the_best_known_designs_are_reached(name):
    case = exact_cases.CASES[name]
    plan = icaopt.locally(*exact_cases.model_and_space(case), rng=0, progress=False).exact(case["n"], progress=False)
    assert exact_cases.efficiency(case, runs_of(plan)) > (0.98 if "searches" in case["source"] else 0.9995)


def test_a_space_too_large_to_list():
    """A Hadamard matrix of order 24 exists; the space has 2²³ settings, and 24 runs of them can be orthogonal."""
    factors = [f"x{i}" for i in range(23)]
    result = icaopt.locally(Model.linear(" + ".join(factors)), dict.fromkeys(factors, Levels([-1, 1])), progress=False)
    rows = np.column_stack([np.ones(24), runs_of(result.exact(24, progress=False))])
    assert np.exp(np.linalg.slogdet(rows.T @ rows / 24)[1] / 24) > 0.9  # a random design has 0.35


COVARIANCE_CRITERIA = {
    "D": ("D", lambda v: np.linalg.slogdet(v)[1]),
    "Ds": (criteria.Ds("b_a2", "b_a_b"), lambda v: np.linalg.slogdet(v[:, 3:5, 3:5])[1]),
    "A": ("A", lambda v: np.trace(v, axis1=1, axis2=2)),
    "I": ("I", lambda v: np.einsum("ki,dij,kj->d", quadratic(GRID), v, quadratic(GRID)) / 9),
    "G": ("G", lambda v: np.einsum("ki,dij,kj->dk", quadratic(GRID), v, quadratic(GRID)).max(axis=1)),
    "E": ("E", lambda v: np.linalg.eigvalsh(v)[:, -1]),
    "R": ("R", lambda v: np.log(v.diagonal(axis1=1, axis2=2)).sum(axis=1)),
}


@pytest.mark.parametrize("rule", ["none", "k", "no replicates", "limit", "cost", "past"])
@pytest.mark.parametrize("name", COVARIANCE_CRITERIA)
def test_each_criterion_under_each_rule(name, rule, by_search):
    n = 11 if rule == "k" else 8
    members = multisets(9, n)
    rows, points = quadratic(GRID[members]), 1 + np.count_nonzero(np.diff(members), axis=1)
    information = rows.mT @ rows / n
    space, stated, options, is_allowed = {}, {}, {}, np.ones(len(members), bool)
    if rule == "k":
        options, is_allowed = {"k": 7}, points <= 7
    elif rule == "no replicates":
        options, is_allowed = {"replicates": False}, points == n
    elif rule == "limit":
        space, is_allowed = {"limits": Limit({"a": 0}, at_least=0.45)}, (GRID[members, 0] == 0).sum(axis=1) >= 4
    elif rule == "cost":
        space = {"cost": "3 + a + b"}
        information /= (3 + GRID[members].sum(axis=2)).mean(axis=1)[:, None, None]
    elif rule == "past":
        stated, information = {"past": GRID[:3], "n": n}, n * information + quadratic(GRID[:3]).T @ quadratic(GRID[:3])
    criterion, summary = COVARIANCE_CRITERIA[name]
    best = summary(np.linalg.inv(information[is_allowed & (np.linalg.matrix_rank(information) == 6)])).min()
    result = icaopt.locally(
        QUADRATIC, Space(ON_THE_GRID, **space), criterion=criterion, **stated, rng=0, progress=False
    )
    value = result.exact(n, **options, progress=False).value
    assert value == pytest.approx(best, rel=1e-7) or (name == "Ds" and value < best)  # which may be singular


@pytest.mark.parametrize("criterion", ["D", "A"])
@pytest.mark.parametrize("count", [3, 60])
def test_a_logistic_model_with_several_parameter_vectors(count, criterion, by_search):
    thetas = np.random.default_rng(0).normal([0, 2, -1], 0.7, (count, 3))
    rows = quadratic(GRID)[:, :3]
    weights = special.expit(thetas @ rows.T) * special.expit(-thetas @ rows.T)
    members = multisets(9, 5)
    members = members[np.linalg.matrix_rank(rows[members]) == 3]
    v = np.linalg.inv(np.einsum("ndr,dri,drj->dnij", weights[:, members], rows[members], rows[members]) / 5)
    best = (np.linalg.slogdet(v)[1] if criterion == "D" else np.trace(v, axis1=2, axis2=3)).mean(axis=1).min()
    model = Model.linear("a + b", family="binomial")
    problem = Problem(model, ON_THE_GRID, Robust(dict(zip(model.parameters, thetas.T, strict=True))), criterion)
    assert problem.solve(rng=0, progress=False).exact(5).value == pytest.approx(best)


def test_a_limit_on_every_setting_holds_in_whole_runs():
    space = Space({"x": Levels(np.linspace(-1, 1, 21))}, limits=Limit(at_most=0.3))
    result = icaopt.locally(Model.linear("x"), space, rng=0)
    for n, counts in [(10, [3, 2, 2, 3]), (25, [7, 5, 6, 7]), (1000, [300, 200, 200, 300])]:
        assert sorted(result.exact(n).counts) == sorted(counts)
    with pytest.raises(ValueError, match="3 runs do not fit into the space with the limits"):
        result.exact(3)


def test_runs_are_packed_in_two_predictors():
    plan = icaopt.locally(QUADRATIC, dict.fromkeys("ab", (-1, 1)), rng=0).exact(25, min_spacing={"a": 0.5, "b": 0.5})
    assert plan.points == pytest.approx(np.array(list(itertools.product(np.linspace(-1, 1, 5), repeat=2))))


def test_a_spacing_that_cannot_act_draws_a_warning():
    result = icaopt.locally(QUADRATIC, Space(candidates=np.random.default_rng(0).random((50, 2))), rng=0)
    with pytest.warns(icaopt.InputWarning, match="min_spacing has no effect"):
        result.exact(8, min_spacing={"a": 0.1})


# ---- k


def test_the_results_own_k_holds_and_efficiency_is_against_the_optimum():
    model = Model("bottom + (top - bottom)/(1 + (conc/IC50)^hill)", "conc")
    space = {"conc": Levels([0, *(1e-5 / 3.162 ** np.arange(13))])}
    prior = {"bottom": 0, "top": 100, "IC50": stats.loguniform(1e-10, 1e-6), "hill": 1}
    with pytest.warns(icaopt.ConvergenceWarning):
        result = icaopt.bayes(model, space, prior, k=5, rng=1, progress=False)
    optimum = icaopt.bayes(model, space, prior, rng=1, progress=False)
    plan, free = result.exact(96, progress=False), result.exact(96, k=96, progress=False)
    assert len(plan) == 5 < len(free)
    assert plan.efficiency == pytest.approx(np.exp((optimum.value - plan.value) / 4), abs=1e-4)
    assert plan.efficiency < 0.99 < free.efficiency < 1


@pytest.mark.parametrize("options", [{}, {"solver": ICA(equal_weights=True)}], ids=["few points", "equal weights"])
def test_a_small_k_reaches_the_best_saturated_design(options):
    """With as many points as parameters, the best weights are equal, so the best exact design is the answer."""
    case = exact_cases.CASES["main-12-in-13"]
    with pytest.warns(icaopt.ConvergenceWarning):
        result = icaopt.locally(*exact_cases.model_and_space(case), k=13, rng=0, progress=False, **options)
    assert exact_cases.efficiency(case, result.design.points) == pytest.approx(1, abs=1e-5)


# ---- step


@pytest.mark.parametrize("n", [4, 1000])
def test_a_step_gives_what_the_same_levels_do(n):
    model = models.one_compartment(100)
    plan = icaopt.locally(model, {"t": (0.2, 24)}, GUESS, rng=0).exact(n, step=0.7)
    on_levels = icaopt.locally(model, {"t": Levels((np.arange(1, 35) * 0.7).round(1))}, GUESS, rng=0)
    assert plan.value == pytest.approx(on_levels.exact(n).value, abs=1e-6)
    assert [float(f"{time:.1f}") for time in plan.points.ravel()] == plan.points.ravel().tolist()


def test_a_step_on_one_of_two_ranges_leaves_the_other_free():
    """For y = a·x·exp(−x)·z·exp(−z/0.37), each factor has its own best value: the nearest allowed to 1, and 0.37."""
    result = icaopt.locally(Model("a*x*exp(-x)*z*exp(-z/0.37)", "x z"), {"x": (0, 5), "z": (0, 5)}, rng=0)
    assert result.exact(3, step={"x": 0.3}).points == pytest.approx(np.array([[0.9, 0.37]]), abs=2e-3)


@pytest.mark.parametrize("step", [10, 1], ids=["listed", "too many to list"])
def test_a_mixture_on_a_raster(step):
    """The simplex lattice of Scheffé (1958) is optimal, and lies on both rasters."""
    space = Space(dict.fromkeys("abcd", (0, 100)), "a + b + c + d == 100")
    result = icaopt.locally(Model.linear("(a + b + c + d)**2 - 1"), space, rng=0, progress=False)
    plan = result.exact(12, step=dict.fromkeys("abcd", step), progress=False)
    assert (plan.points % step == 0).all() and (plan.points.sum(axis=1) == 100).all()
    assert plan.efficiency == pytest.approx(4 ** (1 / 10) * 10 / 12, abs=1e-4)


# ---- The solver


def test_the_same_seed_gives_the_same_design_and_the_solver_is_used():
    case = exact_cases.CASES["quadratic-4-in-17"]
    result = icaopt.locally(*exact_cases.model_and_space(case), rng=0)
    assert result.exact(17, rng=3) == result.exact(17, rng=3)
    alone, idle = (result.exact(17, solver=ICA(max_iter=count, local_search=False)) for count in (60, 0))
    assert idle.efficiency < alone.efficiency < result.exact(17, solver=ICA(countries=8, max_iter=5)).efficiency


def test_the_progress_bar(capsys):
    icaopt.locally(QUADRATIC, dict.fromkeys("ab", (-1, 1)), rng=0).exact(7, progress=True)
    assert "Searching: iteration" in capsys.readouterr().err


LINE = Problem(Model.linear("x"), {"x": (0.2, 0.9)}, Local())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 1}, "k=1 is too few points"),
        ({"k": 3, "min_spacing": 0.01}, "need replicates"),
        ({"step": 1}, r"No multiple of 1 lies in x's range"),
        ({"step": 0.5}, "Every design of 6 runs was tried, and none can estimate .* relax step"),
        ({"step": 1e-9}, "over 1,000,000 values"),
        ({"step": {"y": 1}}, "step names 'y'"),
        ({"step": -1}, "above 0"),
        ({"solver": Fedorov()}, "must be ICA"),
        ({"solver": ICA(equal_weights=True)}, "for approximate designs"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_faulty_options_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        LINE.solve(rng=0).exact(6, **options)


def test_too_few_runs_are_blamed_only_by_their_rank():
    result = icaopt.locally(models.polynomial(3), {"x": (-1, 1)}, criterion=criteria.C("b3"), rng=0)
    with pytest.raises(ValueError, match=r"^No design of 2 runs was found .* 4 points, so that many are enough"):
        result.exact(2)
    assert result.exact(4).value < result.problem.value(Design([-1, -0.3, 0.3, 1]))
