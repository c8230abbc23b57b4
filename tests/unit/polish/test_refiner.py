import pytest

from icaopt import criteria
from icaopt.certification.cuts import TangentCandidate
from icaopt.objective.refinement import FixedNodes
from icaopt.polish.iterate import Iterate
from icaopt.polish.refiner import LocalRefiner
from icaopt.polish.smoothing import UNSMOOTHED
from tests.unit.problems import QUADRATIC, measure, objective_of


@pytest.mark.parametrize(("target", "variance", "is_singular"), [("c", 4, False), ("b", 1, True)])
def test_a_design_that_was_regular_takes_the_ladder_only_if_it_turns_singular(target, variance, is_singular):
    # By Elfving's theorem: weights of 1/4, 1/2 and 1/4 on −1, 0 and 1 for c, and of 1/2 on both ends for b.
    objective, start = objective_of(QUADRATIC, criterion=criteria.C(target)), measure([-0.9, 0.2, 0.8])
    iterate = Iterate(start, objective, [TangentCandidate(start, UNSMOOTHED)])
    LocalRefiner(FixedNodes(objective), 1e-4).polish(iterate)
    assert iterate.value == pytest.approx(variance)
    assert (len(iterate.candidates) > 1) == is_singular
