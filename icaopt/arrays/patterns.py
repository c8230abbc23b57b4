"""Regular patterns of points and indices."""

import itertools
import math
from functools import cache

import numpy as np

from icaopt.arrays import Array, Index


def product(lines: list[Array]) -> Array:
    """Every combination of the values on ``lines``, as (point, d); the last axis runs fastest."""
    return np.stack(np.meshgrid(*lines, indexing="ij", copy=False), axis=-1).reshape(-1, len(lines))


def lattice(count: int, dimension: int) -> Array:
    """Evenly scattered points in the unit cube, from the centre on.

    This is Kronecker's sequence: point i is (1/2 + i·√prime) mod 1, with another prime for each axis.
    """
    return (0.5 + np.arange(count)[:, None] * np.sqrt(_first_primes(dimension))) % 1


@cache
def _first_primes(count: int) -> tuple[int, ...]:
    primes = (n for n in itertools.count(2) if all(n % i for i in range(2, math.isqrt(n) + 1)))
    return tuple(itertools.islice(primes, count))


def chunks(count: int, size: int) -> list[slice]:
    """Slices that cut ``count`` entries into runs of ``size``, or of 1 if that is 0."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def first_of_each(rows: Array) -> Index:
    """The place of the first of each kind of row, in order of appearance."""
    return np.sort(np.unique(rows, axis=0, return_index=True)[1])


def importance_sample(sizes: Array, count: int) -> tuple[Index, Array]:
    """About ``count`` entries, drawn in proportion to ``sizes``, and how many times over each must count.

    The draw is systematic and always the same, so that no result depends on it by chance.
    """
    share = sizes / sizes.sum()
    order = np.random.default_rng(0).permutation(len(share))  # a product rule's own order would alias
    picks = np.searchsorted(np.cumsum(share[order]), (np.arange(count) + 0.5) / count)
    members, times = np.unique(order[np.minimum(picks, len(share) - 1)], return_counts=True)
    return members, times / (count * share[members])
