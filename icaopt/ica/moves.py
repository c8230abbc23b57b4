"""Moves within empires. Each proposes new positions for the whole population; none scores them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Array, Index
from icaopt.ica.world import World

REVOLUTION_REACH = 0.1  # as a share of each range
LOCAL_TRIES = 8  # for each imperialist and iteration
LOCAL_DECADES = 6  # a local step is from 1 down to 10⁻⁶ of the range ...
LOCAL_SKEW = 1.5  # ... with its exponent raised to this power, which favours the longer ones
PURSUIT_OCTAVES = 5  # a pursuing step is from twice the last gain down to a sixteenth of it
PURSUIT_TRIES = 48  # divided by the dimension, as the worth of a step in a random direction is


class Proposal(NamedTuple):
    countries: Index  # (move,); a country may be named several times
    positions: Array  # (move, coordinate)


def assimilate(world: World, coefficient: float, rng: Generator) -> Proposal:
    """Move each colony, in each coordinate, by U(−1, coefficient − 1) times the way to its imperialist."""
    colonies = world.colonies
    here = world.positions[colonies]
    way = world.positions[world.ruler[colonies]] - here
    return Proposal(colonies, here + (coefficient * rng.random(here.shape) - 1) * way)


def revolt(world: World, rng: Generator) -> Proposal:
    """Shake a random subset of the coordinates of every imperialist, and of colonies at the current rate."""
    count = len(world.ruler)
    rebels = ((world.ruler == np.arange(count)) | (rng.random(count) < world.revolution_rate)).nonzero()[0]
    here = world.positions[rebels]
    lots, shift = rng.random((2, *here.shape))
    # Coordinates up to the rank of a random one: the subset's size is uniform from 1 to all.
    shaken = lots <= lots[np.arange(len(rebels)), rng.integers(here.shape[1], size=len(rebels)), None]
    return Proposal(rebels, here + shaken * REVOLUTION_REACH * (2 * shift - 1))


def search_locally(world: World, rng: Generator) -> Proposal:
    """Try small steps from each imperialist: half along one coordinate, half along the population's spread.

    Steps of one coordinate are log-uniform in size, so they work at whatever precision has been reached,
    even after the colonies have collapsed onto their imperialist. The others follow the difference
    between two countries, which lines up with a narrow valley as the population does.
    """
    who = world.imperialists.repeat(LOCAL_TRIES)
    trials = world.positions[who]
    half, (count, dimension) = len(who) // 2, world.positions.shape
    axis, size, sign, first, second, stride = rng.random((6, half))
    steps = np.copysign(10 ** (-LOCAL_DECADES * size**LOCAL_SKEW), sign - 0.5)
    trials[np.arange(0, len(who), 2), (axis * dimension).astype(int)] += steps
    difference = world.positions[(first * count).astype(int)] - world.positions[(second * count).astype(int)]
    trials[1::2] += stride[:, None] * difference
    return Proposal(who, trials)


def pursue(world: World, rng: Generator) -> Proposal:
    """Try steps from the best country of about the size of the last gain, and partly in its direction.

    So their size follows the distance to the optimum, which then falls by a steady factor in each iteration.
    """
    dimension = world.positions.shape[1]
    tries = max(PURSUIT_TRIES // dimension, 1)
    size, onward = rng.random((2, tries, 1))
    squares = np.square(world.trend)
    around = rng.standard_normal((tries, dimension)) * np.sqrt(squares.sum() / squares.size)
    steps = 2 ** (1 - PURSUIT_OCTAVES * size) * (around + 2 * onward * world.trend)
    best = world.best
    return Proposal(np.full(tries, best), world.positions[best] + steps)


def reflect(positions: Array) -> Array:
    """Fold positions back into the unit cube, as mirrors on its faces would."""
    folded = np.abs(positions) % 2
    return np.minimum(folded, 2 - folded)


def accept(world: World, proposal: Proposal, costs: Array) -> None:
    """Give each country the best position proposed for it, if that beats its own."""
    lowest = world.costs.copy()
    np.minimum.at(lowest, proposal.countries, costs)
    won = (costs == lowest[proposal.countries]) & (costs < world.costs[proposal.countries])
    world.positions[proposal.countries[won]] = proposal.positions[won]
    world.costs = lowest
