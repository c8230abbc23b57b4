"""The start of a run, and one iteration."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Array
from icaopt.arrays.patterns import chunks
from icaopt.ica import moves, politics
from icaopt.ica.world import Settings, World

Cost = Callable[[Array], Array]  # (country, coordinate) in the unit cube -> (country,)

COUNTRIES_PER_EMPIRE = 10  # at the start, unless the settings give the number of empires
MAX_COORDINATES = 20_000_000  # of all countries together; an iteration holds about a dozen copies of them
LARGEST_BATCH = 4096  # positions scored at once; a cost may hold a value at every node for each of them
TREND_DECAY = 8  # an iteration without a gain shortens the pursuit's steps by this factor


def score(cost: Cost, positions: Array) -> Array:
    """The costs of a batch, with an undefined one counted as infinite."""
    costs = np.concatenate([cost(positions[part]) for part in chunks(len(positions), LARGEST_BATCH)])
    return np.where(np.isnan(costs), np.inf, costs)


def populate(cost: Cost, starts: Array, settings: Settings, rng: Generator) -> World:
    """A world of the countries in ``starts``, (start, coordinate), and random ones for the rest."""
    size = starts.shape[1]
    if settings.countries * size > MAX_COORDINATES:
        raise ValueError(
            f"countries={settings.countries:,}, each of {size:,} coordinates, exceeds the limit of "
            f"{MAX_COORDINATES:,} coordinates in all. Use at most {MAX_COORDINATES // size:,} countries."
        )
    positions = rng.random((max(settings.countries, len(starts)), size))
    positions[: len(starts)] = starts
    return found(positions, score(cost, positions), settings, rng)


def found(positions: Array, costs: Array, settings: Settings, rng: Generator) -> World:
    """A world of countries that have been scored."""
    empires = settings.empires or max(1, settings.countries // COUNTRIES_PER_EMPIRE)
    ruler = politics.form_empires(costs, empires, rng)
    return World(positions, costs, ruler, settings.revolution_rate, len(costs))


def advance(world: World, cost: Cost, settings: Settings, rng: Generator) -> None:
    """One iteration. All moves are scored together, and each is kept only if it improves."""
    world.revolution_rate *= settings.damping
    proposals = [moves.assimilate(world, settings.assimilation, rng), moves.revolt(world, rng)]
    if settings.local_search:
        proposals += [moves.search_locally(world, rng), moves.pursue(world, rng)]
    countries, positions = map(np.concatenate, zip(*proposals, strict=True))
    positions = moves.reflect(positions)
    before = world.positions[world.best].copy()
    moves.accept(world, moves.Proposal(countries, positions), score(cost, positions))
    move = world.positions[world.best] - before
    world.trend = move if move.any() else world.trend / TREND_DECAY
    world.evaluations += len(positions)
    govern(world, world.positions, settings, rng)


def govern(world: World, unit_positions: Array, settings: Settings, rng: Generator) -> None:
    """The politics of one iteration. Empires meet by their places in the unit cube."""
    politics.exchange(world)
    politics.unite(world, settings.uniting_threshold, unit_positions)
    if rng.random() < settings.competition_rate:
        politics.compete(world, settings.colony_weight, rng)
        politics.exchange(world)  # a country that changed hands may outdo its new imperialist


def admit(world: World, cost: Cost, position: Array) -> None:
    """Put a position found by other means in the place of the worst colony."""
    colonies = world.colonies
    worst = colonies[world.costs[colonies].argmax()]
    world.positions[worst] = position
    world.costs[worst] = score(cost, position[None])[0]
    world.evaluations += 1
    politics.exchange(world)


def rescore(world: World, cost: Cost) -> None:
    """Bring the world up to date after the cost function has changed."""
    world.costs = score(cost, world.positions)
    world.evaluations += len(world.costs)
    politics.exchange(world)
