"""The terms of a polynomial in a few variables, and the tables by which a kernel multiplies two polynomials."""

from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array

MOST_AXES = 12
HIGHEST_ORDER = 6


class Monomials(NamedTuple):
    """By rising degree: 1 first, then each variable in turn. All arrays are of int."""

    axes: int
    order: int
    starts: Array  # (order + 2,): where those of each degree start; the last entry is their number
    exponents: Array  # (monomial, axis)
    products: Array  # (monomial, monomial): the place of their product, if its degree is within the order
    without: Array  # (axis, monomial): the place of the same with that variable left out

    @property
    def size(self) -> int:
        return len(self.exponents)

    @property
    def multiplications(self) -> int:
        """Of coefficients, in a product of two polynomials."""
        return int(np.diff(self.starts) @ self.starts[:0:-1])

    def moments(self) -> Array:
        """(monomial, monomial): the mean of their product over the cube [−1, 1]ᵈ."""
        powers = self.exponents[:, None] + self.exponents
        return (powers % 2 == 0).all(axis=2) / (powers + 1).prod(axis=2)


@cache
def monomials(axes: int, order: int) -> Monomials:
    factors = [own for degree in range(order + 1) for own in combinations_with_replacement(range(axes), degree)]
    place = {own: number for number, own in enumerate(factors)}
    exponents = [[own.count(axis) for axis in range(axes)] for own in factors]
    products = [[place.get(tuple(sorted(a + b)), 0) for b in factors] for a in factors]
    without = [[place[tuple(f for f in own if f != axis)] for own in factors] for axis in range(axes)]
    return Monomials(
        axes,
        order,
        np.searchsorted([len(own) for own in factors], np.arange(order + 2)).astype(np.int64),
        np.array(exponents, np.int64).reshape(len(factors), axes),
        np.array(products, np.uint32),
        np.array(without, np.int64).reshape(axes, len(factors)),
    )
