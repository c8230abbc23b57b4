"""max_time and Ctrl-C at every stage. The clock here moves only when the model is called, so nothing is timed."""

import types

import numpy as np
import pytest

import icaopt
from icaopt import ConvergenceWarning, Design, Model
from icaopt.runtime import deadline

SPACE, GUESS = {"x": (0, 10)}, {"a": 1, "b": 2}
SECONDS_PER_CALL = 0.01
SEARCHES = {
    "locally": lambda model, **options: icaopt.locally(model, SPACE, GUESS, **options),
    "bayes": lambda model, **options: icaopt.bayes(model, SPACE, {"a": 1, "b": (1, 4)}, **options),
    "standardized": lambda model, **options: icaopt.minimax(
        model, SPACE, {"a": 1, "b": (1, 4)}, standardized=True, **options
    ),
}


class Costly:
    """A model, and the clock that it moves."""

    def __init__(self):
        self.now, self.ctrl_c_at = 0.0, np.inf
        self.model = Model(self.mean, "x")

    def mean(self, x, a, b):
        self.now += SECONDS_PER_CALL
        if self.now >= self.ctrl_c_at:
            self.ctrl_c_at = np.inf
            raise KeyboardInterrupt
        return a * x / (b + x)

    def cut_short(self, call, seconds, by):
        """The call's outcome, and by how much it overran."""
        end = self.now + seconds
        self.ctrl_c_at = end if by == "Interrupted" else np.inf
        with pytest.warns(ConvergenceWarning, match=by):
            outcome = call(rng=0, max_time=seconds if by == "max_time" else None)
        return outcome, self.now - end


@pytest.fixture
def costly(monkeypatch):
    costly = Costly()
    monkeypatch.setattr(deadline, "time", types.SimpleNamespace(monotonic=lambda: costly.now))
    return costly


both_ways = pytest.mark.parametrize("by", ["max_time", "Interrupted"])


@both_ways
@pytest.mark.parametrize("share", [0.01, 0.2, 0.6])
@pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
def test_a_search_ends_with_a_design_and_an_honest_bound(costly, search, share, by):
    best = search(costly.model, rng=0, progress=False)
    whole = costly.now

    result, overrun = costly.cut_short(lambda **options: search(costly.model, **options), share * whole / 2, by)
    assert overrun <= 1.1
    assert not result.converged
    assert result.elb <= best.problem.efficiency(result.design, best.design) + 1e-6
    assert result.resume().value == pytest.approx(best.value, abs=2e-4)


def test_a_result_without_a_certificate_is_saved_and_resumed(costly, tmp_path):
    result, _ = costly.cut_short(lambda **options: SEARCHES["locally"](costly.model, **options), 0.02, "Interrupted")
    result.save(tmp_path / "early.json")
    loaded = icaopt.load(tmp_path / "early.json", model=costly.model)
    assert (loaded.design, loaded.elb, loaded.message) == (result.design, 0, result.message)
    assert loaded.resume().design.points.ravel() == pytest.approx([2 * 10 / (2 * 2 + 10), 10], rel=1e-4)


@both_ways
def test_exact_ends_with_whole_runs(costly, by):
    result = SEARCHES["bayes"](costly.model, rng=0)
    plan, overrun = costly.cut_short(lambda **options: result.exact(7, **options), 0.05, by)
    assert overrun <= 1.1
    assert plan.counts.sum() == 7


@both_ways
def test_simulate_ends_with_the_replicates_so_far(costly, by):
    def simulate(**options):
        return icaopt.simulate(costly.model, Design([1, 10]), 20, GUESS, sigma=0.05, replicates=10**6, **options)

    study, overrun = costly.cut_short(simulate, 3, by)
    assert overrun <= 1.1
    assert 0 < len(study.failed) < 10**6


def test_a_huge_k_costs_no_more_calls_than_a_large_one(costly):
    result = SEARCHES["locally"](costly.model, rng=0, k=100)
    for_large = costly.now
    assert SEARCHES["locally"](costly.model, rng=0, k=2000).design == result.design
    assert costly.now - for_large <= 1.01 * for_large
