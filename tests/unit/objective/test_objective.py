"""An objective hides its models, so the polish and the certificate must work on terms of two different ones."""

import numpy as np
import pytest

from icaopt import Model, Robust, criteria
from icaopt.certification.certify import certify
from icaopt.domains.measures import DesignBatch
from icaopt.objective import FixedNodes, Maximum, Mean, Nodes, Objective
from icaopt.polish.iterate import Iterate
from icaopt.polish.refiner import LocalRefiner
from tests.unit.problems import LINE, QUADRATIC, compiled, measure, objective_of

# With w at each end of [−1, 1] and the rest at 0, det M is 2w for a line and 4w²(1 − 2w) for a quadratic.
BEST_LOG_CRITERIA = (0.0, np.log(27 / 4) / 3)


def line_and_quadratic(aggregator):
    """Each term is minus a model's log D-efficiency."""
    terms = []
    for model, best in zip((LINE, QUADRATIC), BEST_LOG_CRITERIA, strict=True):
        criterion = compiled(model, criterion=criteria.Compound(["D"])).criterion
        terms.append(criterion.term(Nodes(criterion.evaluator.central, optima=np.array([best]))))
    return Objective(terms, aggregator, criterion.space)


@pytest.mark.parametrize(
    ("aggregator", "end_weight"),
    [
        (Mean(np.array([0.5, 0.5])), 7 / 18),  # where (1/2 + 2/3)/w = (2/3)/(1 − 2w)
        (Maximum(), max(np.roots([4 * 27**2, -4 * 27**2, 27**2, -8]).real[1:])),  # where 8 = 27²·w·(1 − 2w)²
    ],
    ids=["mean", "maximum"],
)
def test_a_design_for_two_models_is_found_and_certified(aggregator, end_weight):
    objective = line_and_quadratic(aggregator)
    iterate = Iterate(measure([-0.7, 0.2, 0.5, 0.9]), objective)
    LocalRefiner(FixedNodes(objective), tolerance=1e-6).polish_and_add_points(iterate)
    points, weights = iterate.design.distinct()
    assert points.ravel() == pytest.approx([-1, 0, 1], abs=1e-5)
    assert weights == pytest.approx([end_weight, 1 - 2 * end_weight, end_weight], abs=1e-5)
    assert certify(FixedNodes(objective), objective, iterate.design).elb > 0.99999

    other = measure([-1, 0, 1])
    efficiency = np.exp(iterate.value - objective.value(other))
    assert 0.75 < certify(FixedNodes(objective), objective, other).elb <= efficiency < 1


def test_selecting_nodes_cuts_across_terms():
    objective, design = line_and_quadratic(Maximum()), measure([-1, 0, 1])
    assert objective.node_values(design) == pytest.approx([-np.log(2 / 3) / 2, 0])
    assert objective.select(np.array([1])).value(design) == pytest.approx(0)


def test_terms_on_different_scales_are_refused():
    on_log_scale, on_inverse_scale = objective_of(LINE), objective_of(LINE, criterion="A")
    with pytest.raises(ValueError, match="one scale"):
        Objective([*on_log_scale.terms, *on_inverse_scale.terms], Maximum(), on_log_scale.space)


def test_many_nodes_are_evaluated_in_pieces_that_agree_with_the_closed_form():
    # For exp(−b·x), I(x) = x²·exp(−2bx).
    rates = np.linspace(0.5, 3, 2500)
    objective = compiled(Model("exp(-b*x)", "x"), {"x": (0, 2)}, Robust({"b": rates})).criterion.at(rates[None])
    design, x = measure([0.4, 1], [0.3, 0.7]), np.array([[0.2], [1.5]])
    matrices = design.weights @ (design.points**2 * np.exp(-2 * rates * design.points))
    products = x**2 * np.exp(-2 * rates * x) / matrices

    tangent = objective.tangent(design)
    assert objective.node_values(design) == pytest.approx(-np.log(matrices))
    twice = DesignBatch(np.array([design.points] * 2), np.array([design.weights] * 2))
    assert objective.batch_values(twice) == pytest.approx([-np.log(matrices).mean()] * 2)
    assert objective.trace_products(tangent, x) == pytest.approx(products)
    assert objective.summed_trace_products(tangent, x, rates) == pytest.approx(products @ rates)
