"""Each recipe of docs/architecture.md, followed as it is written there."""

from dataclasses import dataclass

import numpy as np
import pytest

import icaopt
from icaopt import Bayes, Design, Local, Minimax, Model, Problem, Robust
from icaopt.criteria.base import INTERMEDIATE_HESSIAN
from icaopt.criteria.scales import LogScale
from icaopt.criteria.targets import CovarianceFunction, OnTargets
from icaopt.domains.measures import DesignMeasure
from icaopt.information.families import FAMILIES, Family
from icaopt.information.model import InformationModel
from icaopt.models.roles import Roles
from icaopt.polish.iterate import Iterate
from icaopt.polish.refiner import LocalRefiner
from icaopt.solvers.base import Progress, Search, Solver
from icaopt.storage import kinds

UNCERTAINTIES = [
    Local({"a": 1, "b": 1}),
    Robust({"a": [1, 2], "b": [1, 3]}),
    Bayes({"a": 1, "b": (1, 3)}),
    Minimax({"a": 1, "b": (1, 3)}),
    Minimax({"a": 1, "b": (1, 3)}, standardized=True),
]

# ---- A criterion

SHARES = np.array([0.25, 0.75])


class WeightedLogVariances(OnTargets):
    _label = "weighted R"
    _formula = "weighted sum of log variances"

    def _function_for(self, context):
        targets, _, rank = self._gradients(context.evaluator)
        return CovarianceFunction(targets, weighted_log_variances, LogScale(1), rank, INTERMEDIATE_HESSIAN)


def weighted_log_variances(y, smoothing):
    variances = np.square(y).sum(axis=0)  # (target, batch)
    return SHARES @ np.log(variances), lambda: y * np.sqrt(SHARES[:, None] / variances)


@pytest.mark.parametrize("uncertainty", UNCERTAINTIES, ids=repr)
def test_a_new_criterion(uncertainty, tmp_path):
    # With w at x = 0 and the rest at 1, the variances are 1/w and 1/(w(1 − w)). So ψ = −log w − 0.75·log(1 − w).
    criterion = WeightedLogVariances()
    result = Problem(Model("a + b*x", "x"), {"x": (0, 1)}, uncertainty, criterion).solve(rng=0)
    assert result.elb >= 0.9999
    assert result.design.weights == pytest.approx([4 / 7, 3 / 7], abs=1e-5)
    result.save(tmp_path / "result.json")
    assert icaopt.load(tmp_path / "result.json", criterion=criterion).resume().converged


# ---- A family


class Exponential(Family):
    name = "exponential"
    has_sigma = False
    mean_range = (0, np.inf)
    usual_link = "log"

    def inverse_sd(self, response):
        return 1 / np.sqrt(response.value) ** 2

    def draw_averages(self, truth, counts, sigma, rng):
        return rng.gamma(counts[:, None], truth.mean / counts[:, None])

    def negative_log_likelihood(self, averages, fitted, counts, sigma):
        return np.einsum("rkn,k->n", averages / fitted.mean + np.log(fitted.mean), counts)

    def half_deviance(self, true, rival):
        return true.value / rival.value - 1 - np.log(true.value / rival.value)


def test_a_new_family(monkeypatch, tmp_path):
    # With a log link, its information is that of a straight line with unit variance.
    monkeypatch.setitem(FAMILIES, "exponential", Exponential)
    model, theta = Model("a + b*x", "x", family="exponential", link="log"), {"a": 0, "b": 2}
    result = icaopt.locally(model, {"x": (0, 1)}, theta, rng=0)
    assert result.value == pytest.approx(np.log(4))
    study = icaopt.simulate(model, result.design, 400, theta, replicates=4000, rng=0)
    assert study.variance["b"] == pytest.approx(4 / 400, rel=0.1)
    with pytest.raises(ValueError, match="no sigma"):
        result.problem.precision(result.design, 400, sigma=2)
    result.save(tmp_path / "result.json")
    assert icaopt.load(tmp_path / "result.json").design == result.design


# ---- A model


class DecayInformation(InformationModel):
    """The rows of a·exp(−b·x)."""

    relative_error = 1e-15

    def rows(self, x, theta):
        a, b = theta
        decay = np.exp(-b * x[0])
        return np.array([[decay], [-a * x[0] * decay]])


def decay_model():
    return Model._of(DecayInformation(), Roles(("x",), {}, ("a", "b")), "decay", {})


@pytest.mark.parametrize("uncertainty", UNCERTAINTIES, ids=repr)
def test_a_new_kind_of_model(uncertainty, tmp_path):
    result = Problem(decay_model(), {"x": (0, 5)}, uncertainty).solve(rng=0)
    as_formula = Problem(Model("a*exp(-b*x)", "x"), {"x": (0, 5)}, uncertainty).verify(result.design)
    assert min(result.elb, as_formula.elb) >= 0.9999
    assert result.value == pytest.approx(as_formula.value, abs=1e-7)
    result.save(tmp_path / "result.json")
    assert icaopt.load(tmp_path / "result.json", model=decay_model()).resume().converged


# ---- A solver


@dataclass(frozen=True)
class RandomSearch(Solver):
    max_iter: int = 30
    points: int = 4

    def _search(self, problem, start):
        return RandomSearchState(problem, start, self.points)


class RandomSearchState(Search):
    def __init__(self, problem, start, points):
        super().__init__(problem, start, check_every=5)
        self.points = points
        self.design = start.designs[0] if start.designs else self.random_design()

    def random_design(self):
        domain = self.problem.objective.domain
        return DesignMeasure.uniform(domain.from_unit(self.rng.random((self.points, domain.dimension))))

    def advance(self, goal):
        value = self.problem.objective.value
        self.design = min(self.design, self.random_design(), key=value)
        return Progress(self.design, value(self.design), value(self.design))

    def iterate(self):
        return Iterate(self.design, self.problem.objective)

    def check(self, goal):
        iterate = self.iterate()
        LocalRefiner(self.problem.refiner, goal.tolerance, deadline=goal.deadline).polish_and_add_points(iterate)
        return not self.submit(iterate, goal)


@pytest.fixture
def registered():
    kinds.register_solver(RandomSearch, ["max_iter", "points"])
    yield
    del kinds.KINDS["RandomSearch"]


def solve_decay(uncertainty, **options):
    problem = Problem(Model("a*exp(-b*x)", "x"), {"x": (0, 5)}, uncertainty)
    return problem.solve(solver=RandomSearch(points=3), rng=0, **options)


@pytest.mark.parametrize("uncertainty", UNCERTAINTIES, ids=repr)
def test_a_new_solver_is_certified_saved_and_resumed(uncertainty, registered, tmp_path):
    early = solve_decay(uncertainty, callback=lambda step: True)
    assert not early.converged
    assert early.resume().elb >= 0.9999
    early.save(tmp_path / "result.json")
    loaded = icaopt.load(tmp_path / "result.json")
    assert loaded._plan.solver == RandomSearch(points=3)
    assert loaded.resume().elb >= 0.9999


def test_a_new_solver_finds_the_known_optimum_and_says_how_to_save_it(tmp_path):
    result = solve_decay(UNCERTAINTIES[0])
    assert result.problem.efficiency(result.design, Design([0, 1])) == pytest.approx(1)
    with pytest.raises(ValueError, match=r"cannot hold RandomSearch.*register_solver"):
        result.save(tmp_path / "result.json")
    assert not list(tmp_path.iterdir())
