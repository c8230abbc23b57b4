"""Each operator of the algorithm, and the general minimiser."""

import numpy as np
import pytest
from scipy.optimize import Bounds, OptimizeResult, rosen

import icaopt
from icaopt.ica import engine, moves, politics
from icaopt.ica.world import Settings, World


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def world_of(costs, ruler, positions=None, rate=0.3):
    positions = np.linspace(0, 1, len(costs))[:, None] * [1, 1] if positions is None else np.array(positions, float)
    return World(positions, np.array(costs, float), np.array(ruler), rate)


def sphere(positions):
    return np.square(positions - 0.3).sum(axis=1)


def test_empires_go_to_the_best_in_order_of_power(rng):
    costs = rng.permutation(40).astype(float)
    ruler = politics.form_empires(costs, 4, rng)
    sizes = [np.sum(costs[ruler] == cost) for cost in range(4)]
    assert sum(sizes) == 40
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[-1] >= 2


def test_empires_do_not_depend_on_the_units_of_the_cost():
    costs = np.random.default_rng(1).random(40)
    rulers = [politics.form_empires(c, 4, np.random.default_rng(2)) for c in (costs, 1e9 * costs - 5e12)]
    assert np.array_equal(*rulers)


def test_assimilation_moves_colonies_by_a_factor_between_minus_one_and_three(rng):
    world = world_of(range(2001), [0] * 2001, [[1.0]] + [[0.0]] * 2000)
    countries, positions = moves.assimilate(world, 4, rng)
    assert list(countries) == list(range(1, 2001))
    assert [positions.min(), positions.mean(), positions.max()] == pytest.approx([-1, 1, 3], abs=0.08)


def test_revolution_takes_every_imperialist_and_its_share_of_colonies_both_ways(rng):
    world = world_of(range(3000), [0, 1] * 1500, np.zeros((3000, 4)))
    countries, positions = moves.revolt(world, rng)
    assert list(countries[:2]) == [0, 1]
    assert len(countries) == pytest.approx(900, abs=80)
    assert [positions.min(), positions.max()] == pytest.approx([-0.1, 0.1], abs=0.002)
    assert np.bincount(np.count_nonzero(positions, axis=1)) / len(countries) == pytest.approx(
        [0, *[0.25] * 4], abs=0.05
    )


def test_local_search_moves_imperialists_even_when_all_countries_coincide(rng):
    countries, positions = moves.search_locally(world_of(range(6), [0, 1] * 3, np.full((6, 3), 0.5)), rng)
    assert set(countries) == {0, 1}
    assert list(np.count_nonzero(positions[::2] != 0.5, axis=1)) == [1] * (len(countries) // 2)


def test_pursuit_steps_from_the_best_country_by_about_its_last_move(rng):
    world = world_of([3, 1, 2], [1, 1, 1], [[0.1, 0.1], [0.5, 0.5], [0.9, 0.9]])
    world.trend = np.array([1e-9, 0])
    countries, positions = moves.pursue(world, rng)
    assert set(countries) == {1}
    assert 1e-10 < np.abs(positions - 0.5).max() < 1e-8
    assert (positions - 0.5).mean(axis=0)[0] > 0


def test_reflection_mirrors_at_the_faces():
    assert moves.reflect(np.array([-0.2, 0.4, 1.3, 2.4, -1.1])) == pytest.approx([0.2, 0.4, 0.7, 0.4, 0.9])


def test_only_the_best_improving_move_is_accepted():
    world = world_of([5, 5, 5], [0, 0, 0], [[0.0], [0.0], [0.0]])
    moves.accept(
        world, moves.Proposal(np.array([0, 0, 1, 2]), np.array([[0.1], [0.2], [0.3], [0.4]])), np.array([3.0, 4, 5, 6])
    )
    assert list(world.costs) == [3, 5, 5]
    assert list(world.positions[:, 0]) == [0.1, 0, 0]


def test_exchange_crowns_the_best_colony_only_if_strictly_better():
    world = world_of([3, 2, 1, 5, 5], [0, 0, 0, 3, 3])
    politics.exchange(world)
    assert list(world.ruler) == [2, 2, 2, 3, 3]


def test_total_cost_adds_a_share_of_the_colonies_mean():
    assert politics.total_costs(world_of([1, 4, 6, 2, 10], [0, 0, 0, 3, 3]), 0.1) == pytest.approx([1.5, 3])


def test_any_two_close_empires_unite_under_the_better():
    world = world_of([1, 3, 2, 9, 9, 9], [0, 1, 2, 0, 1, 2], [[0], [0.5], [0.51], [1], [1], [1]])
    politics.unite(world, 0.005)
    assert list(world.imperialists) == [0, 1, 2]
    politics.unite(world, 0.02)
    assert list(world.ruler) == [0, 2, 2, 0, 2, 2]


def test_competition_hands_a_colony_of_the_weakest_to_the_stronger_more_often(rng):
    winners = []
    for _ in range(600):
        world = world_of([0, 2, 3, *[9] * 6], [0, 1, 2, 0, 1, 2, 2, 2, 2])
        politics.compete(world, 0.1, rng)
        assert np.sum(world.ruler == 2) == 4
        winners.append(np.sum(world.ruler == 0) - 2)
    assert np.mean(winners) == pytest.approx(3 / 4, abs=0.06)


def test_a_collapsing_empire_brings_its_last_colony_along():
    world = world_of(range(7), [0, 0, 2, 2, 4, 4, 4])
    politics.collapse(world, 4, 0)
    assert list(world.imperialists) == [0, 2, 4]
    politics.collapse(world, 2, 0)
    assert list(world.ruler) == [0, 0, 0, 0, 4, 4, 4]


@pytest.mark.parametrize("cost", [sphere, lambda x: np.where(x[:, 0] < 0.9, np.nan, x[:, 1])])
def test_no_country_is_lost_and_none_gets_worse(cost, rng):
    settings = Settings(competition_rate=1)
    world = engine.populate(cost, np.empty((0, 3)), settings, rng)
    for _ in range(150):
        before = world.costs.copy()
        engine.advance(world, cost, settings, rng)
        assert len(world.imperialists) + len(world.colonies) == 40
        assert (world.ruler[world.ruler] == world.ruler).all()
        assert (world.costs <= before).all()
        assert (world.costs[world.ruler] <= world.costs).all()
    assert len(world.imperialists) == 1
    assert world.revolution_rate == pytest.approx(0.3 * 0.99**150)


def rastrigin(x):
    return np.sum((x - 1.3) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - 1.3))), axis=0)


@pytest.mark.parametrize(("function", "size", "optimum"), [(rosen, 2, 1), (rastrigin, 5, 1.3)])
def test_minimize_finds_the_global_minimum_without_polish(function, size, optimum):
    result = icaopt.minimize(function, [(-5, 5)] * size, rng=1, vectorized=True, polish=False)
    assert isinstance(result, OptimizeResult)
    assert result.x == pytest.approx([optimum] * size, abs=1e-4)


def test_minimize_follows_scipys_conventions():
    seen = []

    def function(x, shift):
        seen.append(x.copy())
        return (x[0] - shift) ** 2 + x[1]

    result = icaopt.minimize(function, Bounds([-1, 2], [1, 3]), args=(0.5,), x0=[0.25, 2.5], rng=3)
    assert result.success
    assert result.x == pytest.approx([0.5, 2], abs=1e-4)
    assert result.nfev == len(seen)
    assert list(seen[0]) == [0.25, 2.5]
    assert (np.min(seen, axis=0) >= [-1, 2]).all()
    assert (np.max(seen, axis=0) <= [1, 3]).all()


def test_the_same_seed_gives_the_same_run_vectorized_or_not():
    runs = [icaopt.minimize(rosen, [(-2, 2)] * 3, rng=7, max_iter=20, vectorized=flag) for flag in (True, False)]
    assert np.array_equal(runs[0].population, runs[1].population)
    assert not runs[0].success


@pytest.mark.parametrize("raises", [False, True])
def test_a_callback_stops_the_run(raises):
    def callback(intermediate_result):
        if intermediate_result.nit == 3 and raises:
            raise StopIteration
        return intermediate_result.nit == 3

    result = icaopt.minimize(rosen, [(-2, 2)] * 2, rng=0, callback=callback)
    assert (result.nit, result.success) == (3, False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(1, 0)]}, "reversed"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"bounds": (0, 1)}, "pair"),
        ({"x0": [2]}, "outside"),
        ({"countries": 8, "empires": 4}, "at least 9"),
        ({"maxiter": 5}, "max_iter"),
        ({"fun": lambda x: [1, 2]}, "one number"),
    ],
)
def test_minimize_refuses_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        icaopt.minimize(**{"fun": lambda x: x[0], "bounds": [(0, 1)], **options})
