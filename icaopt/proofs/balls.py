"""Matrices that are known to within a radius, for the little linear algebra that a proof needs outside its kernel.

A sum of n products, taken in any order, is off by at most n·u/(1 − n·u) times the sum of their sizes, with u = 2⁻⁵³.

References: Higham (2002), Accuracy and Stability of Numerical Algorithms, section 3.5; Rump (1999), Fast and parallel
interval arithmetic, BIT 39, 534-554.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.tolerances.validity import BALL_ROUNDING, BALL_UNDERFLOW


class Ball(NamedTuple):
    """A stack of matrices, (..., row, column)."""

    centre: Array
    radius: Array

    @classmethod
    def exactly(cls, values: Array) -> "Ball":
        return cls(values, np.zeros(values.shape))

    @classmethod
    def between(cls, low: Array, high: Array) -> "Ball":
        return cls(low, (high - low) * (1 + BALL_ROUNDING))

    @property
    def transposed(self) -> "Ball":
        return Ball(self.centre.mT, self.radius.mT)

    def __matmul__(self, other: "Ball") -> "Ball":
        rounding = BALL_ROUNDING * (self.centre.shape[-1] + 2)
        sizes, other_sizes = np.abs(self.centre), np.abs(other.centre)
        radius = sizes @ (other.radius + rounding * other_sizes) + self.radius @ (other_sizes + other.radius)
        return Ball(self.centre @ other.centre, radius * (1 + rounding) + BALL_UNDERFLOW)

    def inner_product(self, other: "Ball") -> tuple[Array, Array]:
        """The least and the most that tr(AᵀB) can be."""
        stack = self.centre.shape[:-2]
        row = Ball(*(part.reshape(*stack, 1, -1) for part in self))
        centre, radius = (part[..., 0, 0] for part in row @ Ball(*(part.reshape(*stack, -1, 1) for part in other)))
        return np.nextafter(centre - radius, -np.inf), np.nextafter(centre + radius, np.inf)

    def distance_from_identity(self) -> Array:
        """For symmetric matrices: no eigenvalue is farther from 1, by Gershgorin's theorem."""
        size = self.centre.shape[-1]
        distances = (np.abs(self.centre - np.eye(size)) + self.radius).sum(axis=-1).max(axis=-1)
        return distances * (1 + BALL_ROUNDING * (size + 2))
