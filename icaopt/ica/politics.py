"""Changes of rule between countries and empires. None moves a country or removes one."""

import numpy as np
from numpy.random import Generator

from icaopt.arrays import Array, Index
from icaopt.ica.world import World

BASE_POWER = 0.3  # of every imperialist, as a share of the greatest lead, so that the weakest gets colonies too
MAX_DIFFERENCES = 1_000_000  # between all imperialists' coordinates; for more, a tree finds the closest two
LARGEST_COST = 1e300  # costs are cut off here before they are added up


def form_empires(costs: Array, empires: int, rng: Generator) -> Index:
    """Each country's ruler: the best become imperialists, and share the rest at random by their power."""
    ranked = np.argsort(costs, kind="stable")
    imperialists, colonies = ranked[:empires], rng.permutation(ranked[empires:])
    lead = _advantage(costs[imperialists])
    power = lead + BASE_POWER * (lead.max() or 1.0)
    shares = 1 + (power / power.sum() * (len(colonies) - empires)).astype(int)
    shares[0] += len(colonies) - shares.sum()
    ruler = np.arange(len(costs))
    ruler[colonies] = imperialists.repeat(shares)
    return ruler


def exchange(world: World) -> None:
    """Put the best colony of each empire in its imperialist's place, if it is strictly better."""
    better = (world.costs < world.costs[world.ruler]).nonzero()[0]
    if better.size:
        better = better[np.argsort(world.costs[better], kind="stable")]
        deposed, first = np.unique(world.ruler[better], return_index=True)
        successor = np.arange(len(world.ruler))
        successor[deposed] = better[first]
        world.ruler = successor[world.ruler]


def total_costs(world: World, colony_weight: float) -> Array:
    """For each of ``world.imperialists``, its cost plus ``colony_weight`` times its colonies' mean cost."""
    costs, colonies, count = _capped(world.costs), world.colonies, len(world.ruler)
    sums = np.bincount(world.ruler[colonies], costs[colonies], count)
    sizes = np.bincount(world.ruler[colonies], minlength=count)
    return (costs + colony_weight * sums / np.maximum(sizes, 1))[world.imperialists]


def unite(world: World, threshold: float, unit_positions: Array | None = None) -> None:
    """Join the two closest empires under the better imperialist, if within ``threshold`` of the diagonal."""
    imperialists = world.imperialists
    if len(imperialists) < 2:
        return
    seats = (world.positions if unit_positions is None else unit_positions)[imperialists]
    closest = _closest_pair(seats)
    if np.square(seats[closest[0]] - seats[closest[1]]).sum() <= threshold**2 * seats.shape[1]:
        pair = imperialists[closest]
        winner, loser = pair[np.argsort(world.costs[pair], kind="stable")]
        world.ruler[world.ruler == loser] = winner


def _closest_pair(points: Array) -> list[int]:
    """The rows of the two points that are nearest to each other."""
    if len(points) * points.size <= MAX_DIFFERENCES:
        distance = np.square(points[:, None] - points).sum(axis=2)
        np.fill_diagonal(distance, np.inf)
        return list(divmod(int(distance.argmin()), len(points)))

    from scipy.spatial import KDTree

    distances, nearest = KDTree(points).query(points, k=2)  # each point itself, and its nearest neighbour
    return sorted(nearest[distances[:, 1].argmin()].tolist())


def compete(world: World, colony_weight: float, rng: Generator) -> None:
    """The weakest empire loses a colony to another, drawn in proportion to its lead in total cost."""
    imperialists = world.imperialists
    if len(imperialists) < 2:
        return
    lead = _advantage(total_costs(world, colony_weight))
    weakest = lead.argmin()
    odds = lead if lead.any() else (np.arange(len(lead)) != weakest).astype(float)
    loser, winner = imperialists[weakest], rng.choice(imperialists, p=odds / odds.sum())
    colonies = world.colonies
    world.ruler[rng.choice(colonies[world.ruler[colonies] == loser])] = winner
    collapse(world, loser, winner)


def collapse(world: World, loser: int, winner: int) -> None:
    """An empire that is down to one colony or none joins the winner, with all that it has."""
    members = world.ruler == loser
    if members.sum() <= 2:
        world.ruler[members] = winner


def _capped(costs: Array) -> Array:
    """Costs that can be added up: an infinite one counts as the nearest finite one."""
    finite = costs[np.isfinite(costs)]
    if not finite.size:
        return np.zeros_like(costs)
    return np.clip(costs, finite.min(), finite.max()).clip(-LARGEST_COST, LARGEST_COST)


def _advantage(costs: Array) -> Array:
    """How far each cost lies below the worst."""
    capped = _capped(costs)
    return capped.max() - capped
