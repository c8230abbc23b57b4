"""One problem by several routes; `python -m benchmarks.routes` tries many more."""

import pytest

from tests import routes

SEEDS = [*range(10), 11, 12, 16, 17, *range(19, 28), 32, 35, 41]  # the quick ones among the first


@pytest.mark.parametrize("seed", SEEDS)
def test_every_route_gives_the_same_certified_answer(seed):
    answers, silent = routes.compare(routes.state(seed))
    assert silent == []
    assert {route: answer.said for route, answer in answers.items() if answer.said} == {}


def test_a_route_that_states_another_problem_is_caught(monkeypatch):
    truthful = routes.Stated._information
    monkeypatch.setattr(routes.Stated, "_information", lambda *arguments: 1.001 * truthful(*arguments))
    assert any("information" in sentence for sentence in routes.compare(routes.state(0)).silent)


def test_a_function_that_rounding_ends_in_a_tail_still_judges_the_design_of_its_formula():
    stated = routes.state(949)
    result = stated.problem("formula").solve(rng=949, progress=False)
    assert stated.problem("function").value(result.design) == pytest.approx(result.value, abs=1e-4)
