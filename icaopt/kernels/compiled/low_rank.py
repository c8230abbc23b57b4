"""Keeps V = M⁻¹, and the quadratic forms of all moves in it, up to date as rows enter and leave M.

Adding s·g·gᵀ to M changes V by −σ·a·aᵀ, with a = V·g and σ = s/(1 + s·gᵀa), and multiplies det M by 1 + s·gᵀa. With
b = U·g, it changes U = V·K·Kᵀ·V by −σ·(a·cᵀ + c·aᵀ), where c = b − σ·(gᵀb)·a/2. It lowers tr(KᵀVK) by σ·gᵀb.

Reference: Sherman and Morrison (1950); Fedorov (1972), Theory of Optimal Experiments, section 3.3.
"""

import math

from icaopt.arrays import Array
from icaopt.kernels.compiled.building import helper, vectorised

LEAST_PIVOT = 1e-12  # of a whitened matrix; it has a ridge far above this, so only rounding can make one smaller


@vectorised
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@vectorised
def combine(coefficients: Array, rows: Array, out: Array) -> None:
    """out = Σ coefficientsᵢ·rowsᵢ. Four rows are taken at once, so that ``out`` is read and written less often."""
    count = len(rows)
    for k in range(len(out)):
        out[k] = 0.0
    for i in range(0, count - 3, 4):
        a, b, c, d = coefficients[i], coefficients[i + 1], coefficients[i + 2], coefficients[i + 3]
        for k in range(len(out)):
            out[k] += a * rows[i, k] + b * rows[i + 1, k] + c * rows[i + 2, k] + d * rows[i + 3, k]
    for i in range(count - count % 4, count):
        a = coefficients[i]
        for k in range(len(out)):
            out[k] += a * rows[i, k]


@vectorised
def add_outer(matrix: Array, multiple: float, a: Array, b: Array) -> None:
    for i in range(len(a)):
        factor = multiple * a[i]
        for j in range(len(b)):
            matrix[i, j] += factor * b[j]


@helper
def invert(matrix: Array, column: Array) -> float:
    """A positive definite matrix in place, by the sweep operator. Returns the logarithm of its determinant."""
    size, log_determinant = len(matrix), 0.0
    for k in range(size):
        pivot = max(matrix[k, k], LEAST_PIVOT)
        log_determinant += math.log(pivot)
        for i in range(size):
            column[i] = matrix[k, i]
        add_outer(matrix, -1 / pivot, column, column)
        for i in range(size):
            matrix[i, k] = matrix[k, i] = column[i] / pivot
        matrix[k, k] = -1 / pivot
    for i in range(size):
        for j in range(size):
            matrix[i, j] = -matrix[i, j]
    return log_determinant


@helper
def read_row(rows: Array, move: int, out: Array) -> None:
    for i in range(len(out)):
        out[i] = rows[i, move]


@helper
def fill_forms(rows: Array, matrix: Array, first: int, size: int, forms: Array, vectors: Array) -> None:
    """fᵀ·matrix·f and fᵀ·matrix·g, for the rows f of the star that begins with the row g at the move ``first``."""
    own, row, image = vectors[0], vectors[1], vectors[2]
    read_row(rows, first, own)
    for move in range(first, first + size):
        read_row(rows, move, row)
        combine(row, matrix, image)
        forms[0, move], forms[1, move] = dot(image, row), dot(image, own)


@vectorised
def _subtract_products(multiple: float, a: Array, b: Array, size: int, forms: Array) -> None:
    """From the forms of a matrix that loses multiple·(u·vᵀ + v·uᵀ)/2, where a = fᵀu and b = fᵀv for each move."""
    for first in range(0, len(a), size):
        own_a, own_b = multiple / 2 * a[first], multiple / 2 * b[first]
        for move in range(first, first + size):
            forms[0, move] -= multiple * a[move] * b[move]
            forms[1, move] -= own_a * b[move] + own_b * a[move]


@helper
def add_row(
    rows: Array, move: int, weight: float, size: int, inverses: Array, forms: Array, vectors: Array, products: Array
) -> float:
    """Add a move's row to M with this weight, which is negative to remove it. Returns the change in the term."""
    row, a, c = vectors[0], vectors[1], vectors[2]
    read_row(rows, move, row)
    combine(row, inverses[0], a)
    growth = max(1 + weight * dot(row, a), LEAST_PIVOT)
    sigma = weight / growth
    combine(a, rows, products[0])
    _subtract_products(sigma, products[0], products[0], size, forms[:2])
    add_outer(inverses[0], -sigma, a, a)
    if len(inverses) == 1:
        return -math.log(growth)

    combine(row, inverses[1], c)
    variance = dot(row, c)
    for i in range(len(c)):
        c[i] -= sigma * variance / 2 * a[i]
    combine(c, rows, products[1])
    _subtract_products(2 * sigma, products[0], products[1], size, forms[2:])
    add_outer(inverses[1], -sigma, a, c)
    add_outer(inverses[1], -sigma, c, a)
    return -sigma * variance
