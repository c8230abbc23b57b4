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
