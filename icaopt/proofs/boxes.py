"""The boxes that cover a domain, and how each is cut. None of the choices here bears on validity; the cover does."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.arrays.patterns import product
from icaopt.domains import Domain, Table

# Within this share of a range from 0, where a power or a logarithm may be singular, a box is cut unevenly ...
NEAR_ZERO = 1 / 64
UNEVEN_FROM = 256  # ... if its far end is so many times farther out than its near one.
UNEVEN_SHARE = 1 / 16
AS_GOOD_AS_ZERO = 1e-320


class Boxes(NamedTuple):
    lower: Array  # (box, variable)
    upper: Array
    offsets: Array  # (box,): a number that its parts inherit

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def centres(self) -> Array:
        return self.lower / 2 + self.upper / 2

    def take(self, members: Index | Mask | slice) -> "Boxes":
        return Boxes(self.lower[members], self.upper[members], self.offsets[members])

    def crossed(self, other: "Boxes") -> "Boxes":
        """Each of these with each of the others, which have further variables."""
        own, theirs = np.divmod(np.arange(self.size * other.size), other.size)
        lower, upper = (np.hstack([a[own], b[theirs]]) for a, b in zip(self[:2], other[:2], strict=True))
        return Boxes(lower, upper, self.offsets[own])

    def cut(self, axes: Index, places: Array) -> "Boxes":
        """Each in two: first all the lower parts, then all the upper ones."""
        lower, upper, offsets = (np.concatenate([part, part]) for part in self)
        upper[np.arange(self.size), axes] = places
        lower[np.arange(self.size, 2 * self.size), axes] = places
        return Boxes(lower, upper, offsets)


def at_points(points: Array) -> Boxes:
    return Boxes(points, points, np.zeros(len(points)))


def count_of_levels(domain: Domain) -> float:
    """The least number of boxes that cover it."""
    if isinstance(domain, Table):
        return domain.size
    return math.prod(float(len(domain.knots[axis])) for axis in np.flatnonzero(~domain.continuous))


def covering(domain: Domain, cells: int, edges: Sequence[Array] | None = None) -> Boxes:
    """Each level, and so many ``cells`` along each range. Each of the ``edges`` on an axis is a cell of its own."""
    if isinstance(domain, Table):
        return at_points(domain.rows)
    starts, ends = [], []
    for axis, marks in enumerate(domain.knots):
        first = last = marks
        if domain.continuous[axis]:
            given = np.empty(0) if edges is None else edges[axis]
            inside = np.unique(given[(marks[0] <= given) & (given <= marks[-1])])
            cuts = np.unique([marks[0], *domain.line(axis, cells + 1)[1:-1], *inside, marks[-1]])
            first, last = np.append(cuts[:-1], inside), np.append(cuts[1:], inside)
        starts.append(first)
        ends.append(last)
    lower = product(starts)
    return Boxes(lower, product(ends), np.zeros(len(lower)))


def place_to_cut(low: Array, high: Array, ranges: Array, is_unbounded: Mask) -> Array:
    """The middle, except beside 0. There it is much nearer to 0, or halves the decades if nothing is known."""
    middle = low / 2 + high / 2
    near, far = np.minimum(np.abs(low), np.abs(high)), np.maximum(np.abs(low), np.abs(high))
    is_beside_zero = (far <= NEAR_ZERO * ranges) & (far > UNEVEN_FROM * near) & ((low >= 0) | (high <= 0))
    if is_beside_zero.any():
        by_decades = np.sqrt(np.maximum(near, AS_GOOD_AS_ZERO)) * np.sqrt(far)
        middle = np.where(
            is_beside_zero, np.sign(middle) * np.where(is_unbounded, by_decades, UNEVEN_SHARE * far), middle
        )
    if is_unbounded.any():
        middle = np.where(is_unbounded & (low < 0) & (high > 0) & (far <= NEAR_ZERO * ranges), 0.0, middle)
    return middle
