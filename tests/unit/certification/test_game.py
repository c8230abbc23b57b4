from types import SimpleNamespace

import numpy as np
import pytest

from icaopt.certification import game, simplex


def no_limits(table):
    return np.empty((len(table), 0))


def test_a_two_by_two_game_has_its_textbook_solution():
    # For [[a, b], [c, d]] without a saddle point, the value is (ad − bc)/(a + d − b − c).
    table = np.array([[4.0, 1.0], [2.0, 3.0]])
    solution = game.solve(table, no_limits(table))
    assert solution.value == pytest.approx(2.5)
    assert solution.mixture == pytest.approx([0.5, 0.5])
    assert solution.reply == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize("seed", range(5))
def test_the_two_strategies_prove_each_other_optimal_to_seven_digits(seed):
    rng = np.random.default_rng(seed)
    table = 1 + 1e-4 * rng.normal(size=(40, 7))
    solution = game.solve(table, no_limits(table))
    assert (table @ solution.mixture).max() == pytest.approx(solution.value, abs=1e-9)
    assert (solution.reply @ table).min() == pytest.approx(solution.value, abs=1e-9)
    assert min(solution.mixture.min(), solution.reply.min()) >= 0


@pytest.mark.parametrize("seed", range(6))
def test_the_simplex_method_finds_the_value_that_highs_does(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    table = rng.integers(-2, 3, size=(30, 12)) if seed % 2 else rng.lognormal(size=(12, 30))  # with many ties, or none
    table = np.vstack([table, table[:3]]).astype(float)
    mixture, reply = simplex.strategies(table)
    monkeypatch.setattr(game, "SMALL_GAME", 0)
    value = game.solve(table, no_limits(table)).value
    assert [(table @ mixture).max(), (reply @ table).min()] == pytest.approx([value, value], abs=1e-9)


def test_strategies_that_do_not_prove_each_other_are_not_taken(monkeypatch):
    monkeypatch.setattr(simplex, "strategies", lambda _: (np.array([1.0, 0]), np.array([1.0, 0])))
    table = np.array([[4.0, 1.0], [2.0, 3.0]])
    assert game.solve(table, no_limits(table)).value == pytest.approx(2.5)


def test_a_limit_is_priced():
    # At least 30% must go to the second point, whose height is 0.5. The best design then has 0.7·2 + 0.3·0.5.
    solution = game.solve(np.array([[2.0], [0.5]]), np.array([[-0.3], [0.7]]))
    assert solution.value == pytest.approx(1.55)
    assert solution.prices == pytest.approx([1.5])
    assert solution.reply == pytest.approx([0.7, 0.3])


def test_a_failed_programme_falls_back_on_the_best_single_cut(monkeypatch):
    monkeypatch.setattr(simplex, "strategies", lambda _: None)
    monkeypatch.setattr("scipy.optimize.linprog", lambda *_, **__: SimpleNamespace(x=None, message="planted"))
    table = np.array([[4.0, 1.0], [2.0, 3.0]])
    solution = game.solve(table, no_limits(table))
    assert (solution.mixture.tolist(), solution.value) == ([0, 1], 3)
