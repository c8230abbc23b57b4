"""One-dimensional Gauss rules. Their weights are positive, so a mean over their nodes keeps a criterion convex.

The polynomials that are orthogonal under a measure obey a three-term recurrence, whose coefficients Stieltjes'
procedure finds one by one. They form the tridiagonal Jacobi matrix. Its eigenvalues are the nodes, and the squared
first entries of its eigenvectors are the weights.

Reference: Golub and Welsch (1969), Calculation of Gauss quadrature rules, Mathematics of Computation 23, 221-230.
"""

import math
from functools import lru_cache

import numpy as np

from icaopt.arrays import TINY, Array
from icaopt.tolerances.validity import PRIOR_REACH

SPARE_ATOMS = 32  # a truncated normal is discretised on this many more atoms than its rule has nodes ...
ATOMS_PER_FURTHER_SCORE = 6  # ... and so many more for each unit by which it is wider than usual
LEAST_EXACT_WEIGHT = 1e-20  # an eigenvector's entries have an absolute error, which spoils a smaller weight


@lru_cache(maxsize=64)
def legendre(order: int) -> tuple[Array, Array]:
    """Nodes on (0, 1) and weights that sum to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def lobatto(order: int) -> tuple[Array, Array]:
    """The same with both ends among the nodes: the others are the zeros of P′ₙ₋₁, and w ∝ 1/Pₙ₋₁²."""
    polynomial = np.polynomial.Legendre.basis(order - 1)
    nodes = np.concatenate([[-1], polynomial.deriv().roots(), [1]])
    return (nodes + 1) / 2, 1 / (order * (order - 1) * polynomial(nodes) ** 2)


def for_measure(atoms: Array, masses: Array, order: int) -> tuple[Array, Array]:
    """The Gauss rules, (..., order), of discrete measures (..., atom)."""
    masses = masses / masses.sum(axis=-1, keepdims=True)
    centre = (atoms * masses).sum(axis=-1, keepdims=True)
    atoms = atoms - centre
    jacobi = np.zeros((*atoms.shape[:-1], order, order))
    before, current, off_diagonal = np.zeros_like(masses), np.sqrt(masses), np.zeros_like(centre)
    for n in range(order):
        mean = (atoms * current**2).sum(axis=-1, keepdims=True)
        jacobi[..., n, n] = mean[..., 0]
        if n + 1 < order:
            before, current = current, (atoms - mean) * current - off_diagonal * before
            off_diagonal = np.sqrt(np.square(current).sum(axis=-1, keepdims=True))
            current = current / (off_diagonal + TINY)
            jacobi[..., n + 1, n] = off_diagonal[..., 0]
    nodes, vectors = np.linalg.eigh(jacobi)
    weights = vectors[..., 0, :] ** 2
    if weights.min() < LEAST_EXACT_WEIGHT:
        weights = np.where(weights < LEAST_EXACT_WEIGHT, _christoffel(jacobi, nodes), weights)
    return nodes + centre, weights


def _christoffel(jacobi: Array, nodes: Array) -> Array:
    """The weights again, as 1/Σ pₖ(node)² over the orthonormal polynomials."""
    before, current, total = np.zeros_like(nodes), np.ones_like(nodes), np.ones_like(nodes)
    for n in range(nodes.shape[-1] - 1):
        previous = jacobi[..., n, n - 1, None] if n else 0.0
        following = ((nodes - jacobi[..., n, n, None]) * current - previous * before) / jacobi[..., n + 1, n, None]
        before, current = current, following
        total = total + current**2
    return np.minimum(np.nan_to_num(1 / total), LEAST_EXACT_WEIGHT)


def window(low: Array, high: Array, reach: Array) -> tuple[Array, Array]:
    """The part of an interval of normal scores that lies within ``reach``, (side,), of its densest point."""
    densest = np.clip(0, low, high)
    return np.maximum(low, densest + reach[0]), np.minimum(high, densest + reach[1])


def truncated_normal(low: Array, high: Array, order: int, reach: Array) -> tuple[Array, Array]:
    """Gauss rules, (interval, order), for the standard normal on each of the intervals."""
    low, high = window(low, high, reach)
    if np.ptp(low) == 0 and np.ptp(high) == 0:
        nodes, weights = normal(order, low[0], high[0])
        return np.tile(nodes, (len(low), 1)), np.tile(weights, (len(low), 1))
    return _truncated_normal(low[:, None], high[:, None], order)


@lru_cache(maxsize=256)
def normal(order: int, low: float = -PRIOR_REACH, high: float = PRIOR_REACH) -> tuple[Array, Array]:
    return _truncated_normal(np.array([low]), np.array([high]), order)


def _truncated_normal(low: Array, high: Array, order: int) -> tuple[Array, Array]:
    further = max(0, math.ceil(np.max(high - low) - 2 * PRIOR_REACH))
    unit, weights = legendre(order + SPARE_ATOMS + ATOMS_PER_FURTHER_SCORE * further)
    scores = low + (high - low) * unit
    squares = scores**2 / 2
    return for_measure(scores, weights * np.exp(squares.min(axis=-1, keepdims=True) - squares), order)
