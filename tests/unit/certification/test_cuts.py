import numpy as np
import pytest

from icaopt import Minimax, Model, Robust, criteria
from icaopt.certification.cuts import Cuts, TangentCandidate
from icaopt.objective import Smoothing
from tests.unit.problems import LINE, measure, objective_of

DECAY = Model("a*exp(-b*x)", "x")
GRID = np.linspace(0, 3, 13)[:, None]


def test_the_own_cut_of_a_line_is_its_variance_function_over_p():
    objective, design = objective_of(LINE), measure([-0.5, 0.5])
    cuts = Cuts(objective, objective.value(design))
    assert cuts.add_own(design) < 1e-14
    x = np.linspace(-1, 1, 9)
    assert cuts.table(x[:, None])[:, 0] == pytest.approx((1 + 4 * x**2) / 2)


def test_a_maximum_has_a_cut_for_each_node_whose_mean_is_the_ratio_of_sample_sizes():
    objective = objective_of(DECAY, {"x": (0, 3)}, Minimax({"a": 1, "b": (1, 2)}, n_grid=2))
    design = measure([0, 0.7])
    cuts = Cuts(objective, objective.value(design))
    cuts.add_own(design)
    # det M is in proportion to exp(−2·b·0.7), so r = exp(0.7·(2 − b)).
    assert design.weights @ cuts.table(design.points) == pytest.approx([np.exp(0.7), 1])


@pytest.mark.parametrize("criterion", ["D", "A", "E", criteria.C("b")], ids=str)
@pytest.mark.parametrize("uncertainty", [Robust({"a": [1, 2], "b": [1, 2]}), Minimax({"a": 1, "b": (1, 2)})], ids=repr)
def test_no_design_beats_a_cut_wherever_its_tangent_was_taken(criterion, uncertainty):
    rng = np.random.default_rng(0)
    objective = objective_of(DECAY, {"x": (0, 3)}, uncertainty, criterion)
    designs = [measure(GRID, rng.dirichlet(np.full(len(GRID), 0.5))) for _ in range(30)]
    value = objective.value(designs[0])
    cuts = Cuts(objective, value)
    for design in designs[:6]:
        cuts.add(TangentCandidate(design, Smoothing(1e-6, 1e-2)))
    table = cuts.table(GRID)
    assert cuts.count >= 6
    for other in designs:
        best = objective.value(other)
        inverse_efficiency = np.exp((value - best) / 2) if criterion == "D" else value / best
        assert inverse_efficiency <= (other.weights @ table).min() * (1 + 1e-4)  # the ridge is part of M there

    weights = rng.dirichlet(np.ones(cuts.count))
    sensitivity, on_nodes = cuts.mixture(weights)
    assert sensitivity(GRID) == pytest.approx(table @ weights)
    assert on_nodes.sum() == pytest.approx(1)
