import numpy as np
import pytest

from icaopt import Bayes, Levels, Minimax, Model
from icaopt.certification.certify import certify
from icaopt.certification.error_budget import ErrorBudget
from icaopt.certification.maximizers import MultistartSearch, SensitivityMaximizer, maximizer_for
from icaopt.objective import NormalizedSensitivity, Objective
from icaopt.tolerances.accuracy import Accuracy
from tests.unit.problems import LINE, compiled, measure, objective_of

DECAY = Model("a*exp(-b*x)", "x")
HALF_WAY = measure([-0.5, 0.5])  # for a line, h(x) = (1 + 4x²)/2, which is 2.5 at the ends


def certified(problem, design, **options):
    return certify(problem.refiner, problem.refiner.initial, design, **options)


@pytest.mark.parametrize("entry", ErrorBudget._fields)
def test_every_entry_of_the_budget_is_deducted(entry):
    budget = ErrorBudget(rounding=0.0)._replace(**{entry: 0.05})
    assert budget.efficiency_bound(2.0) == pytest.approx(1 / 2.1, rel=1e-15)


@pytest.mark.parametrize("error", [0.1, np.inf, np.nan])
def test_errors_too_large_to_estimate_leave_no_bound(error):
    assert ErrorBudget(prior_cubature=error).efficiency_bound(1.0) == 0


@pytest.mark.parametrize(
    ("entry", "problem", "points"),
    [
        ("prior_cubature", (DECAY, {"x": (0, 5)}, Bayes({"a": 1, "b": (0.5, 2)})), [0, 0.5, 2]),
        ("derivatives", (Model(lambda x, a, b: a * np.exp(-b * x), "x"), {"x": (0, 5)}), [0, 0.5, 2]),
        ("local_optima", (DECAY, {"x": (0, 5)}, Minimax({"a": 1, "b": (1, 2)}, True, 3), "A"), [0, 0.5, 2]),
        ("criterion_quadrature", (Model("a*sqrt(x) + b", "x"), {"x": (0, 5)}, None, "I"), [0, 5]),
        ("peak_location", (Model("a*x + b*(x + y > 1)", "x y"), {"x": (0, 1), "y": (0, 1)}), [[1, 0], [0.5, 1]]),
    ],
)
def test_each_approximation_is_charged_to_its_own_entry(entry, problem, points):
    certification = certified(compiled(*problem), measure(points))
    always_charged = {"model_rows", "tangent_rounding", "rounding"}
    charged = {name for name in set(ErrorBudget._fields) - always_charged if getattr(certification.errors, name) > 0}
    assert charged == {entry}
    assert certification.elb < 1 / certification.bound.max_height


def test_only_an_enumeration_knows_an_upper_bound():
    for space, upper_bound in (({"x": Levels([-1, -0.5, 0.5, 1])}, pytest.approx(2.5)), ({"x": (-1, 1)}, None)):
        objective = objective_of(LINE, space)
        sensitivity = NormalizedSensitivity.of(objective, objective.tangent(HALF_WAY))
        maximum = maximizer_for(objective.domain).maximize(sensitivity, HALF_WAY.points, Accuracy.CERTIFY)
        assert maximum.upper_bound == upper_bound
        assert maximum.height == pytest.approx(2.5)


@pytest.mark.parametrize("uncertainty", [None, Minimax({"a": 1, "b": (1, 2)})], ids=["one cut", "a mixture"])
def test_the_bound_rests_on_an_upper_bound_where_a_maximizer_has_one(uncertainty):
    class Cautious(SensitivityMaximizer):
        def maximize(self, sensitivity, seeds, accuracy):
            return MultistartSearch().maximize(sensitivity, seeds, accuracy)._replace(upper_bound=4.0)

    problem = compiled(LINE, uncertainty=uncertainty)
    assert certified(problem, HALF_WAY).elb == pytest.approx(1 / 2.5)
    assert certified(problem, HALF_WAY, maximizer=Cautious()).elb == pytest.approx(1 / 4)


def test_the_error_of_the_rows_is_charged_with_their_collinearity():
    # Over an even spread on [100, 101], 1 and x have a collinearity of √(mean x²/var x) = 100.5·√12.
    stated = Model.from_information(lambda x, a, b: np.array([[1, x], [x, x * x]]), "x")
    errors = certified(compiled(stated, {"x": (100, 101)}), measure([100, 101])).errors
    assert errors.model_rows == pytest.approx(1e-10 / 10 * 100.5 * np.sqrt(12), rel=0.05)


def test_a_tangent_that_does_not_average_to_one_is_charged(monkeypatch):
    exact = Objective.tangent

    def spoilt(*arguments):
        tangent = exact(*arguments)
        return tangent._replace(weights=0.99 * tangent.weights)

    problem = compiled(LINE)
    monkeypatch.setattr(Objective, "tangent", spoilt)
    certification = certified(problem, HALF_WAY)
    assert certification.errors.tangent_rounding == pytest.approx(0.01)
    assert certification.elb == pytest.approx(1 / (0.99 * 2.5 * 1.01))
