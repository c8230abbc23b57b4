"""The program for a design's log criterion ℓ = −log φ, as a function of θ and, for G, of a point z of its region.

Its terms are the design's points. Each box has a triangular W that whitens M at its centre, so that S = WᵀMW stays near
the identity, and nothing cancels in S = L·D·Lᵀ. Then C = KᵀM⁻¹K = UᵀD⁻¹U with U = L⁻¹WᵀK, whatever W is.

A box's numbers are W, the given rows of information, and a square matrix for each part that `needs_a_matrix`.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from icaopt.information.formula_rows import dot
from icaopt.kernels.programs import Program, Recording, Value
from icaopt.proofs.written import Constraints, Written, WrittenPart, sides_at

Vector = list[Value]
Matrix = list[Vector]  # by columns


def needs_a_matrix(part: WrittenPart) -> bool:
    """K itself for a mean over a region; a triangle that whitens C for a determinant; C's eigenvectors for E."""
    return (
        part.is_a_mean or part.summary == "eigenvalue" or (part.summary == "determinant" and part.columns is not None)
    )


class _Factored(NamedTuple):
    """L·D·Lᵀ."""

    unit: Matrix  # for each row of L, its entries before the diagonal
    pivots: Vector

    @classmethod
    def of(cls, lower_triangle: Matrix) -> "_Factored":
        factored = cls([], [])
        for row in lower_triangle:
            solved = factored.solve(row[:-1])
            factored.unit.append([entry * (1 / pivot) for entry, pivot in zip(solved, factored.pivots, strict=True)])
            factored.pivots.append(row[-1] - factored.product(solved, solved))
        return factored

    def solve(self, column: Sequence[Value]) -> Vector:
        solved: Vector = []
        for entry, row in zip(column, self.unit, strict=True):
            solved.append(entry - dot(row, solved))
        return solved

    def product(self, first: Vector, second: Vector) -> Value:
        return dot([a * b for a, b in zip(first, second, strict=True)], [1 / pivot for pivot in self.pivots])


@lru_cache(maxsize=64)
def value_program(written: Written, constraints: Constraints) -> Program:
    """``constraints`` are those on z. A term is a point x, and its weight."""
    p, size = written.parameters, written.columns
    has_a_region = any(part.summary == "maximum" for part in written.parts)
    matrices = sum(written.count_of_targets(part) ** 2 for part in written.parts if needs_a_matrix(part))
    by_box = size * (size + written.given_rows) + matrices
    recording = Recording(p + has_a_region * written.predictors, by_box, written.predictors + 1)
    theta, z, numbers = recording.variables[:p], recording.variables[p:], iter(recording.by_box)
    *x, weight = recording.by_term
    weight = weight / written.cost_at(x)

    whitening = _upper_triangle(_matrix(numbers, size, size))

    def whitened(column: Sequence[Value]) -> Vector:
        return [dot(own, [0.0] * (size - len(column)) + list(column)) for own in whitening]

    rows = written.model.rows(x, theta, whitened)
    rows = [(own * weight, row) for own, row in rows]
    given = [whitened(row) for row in _matrix(numbers, size, written.given_rows)]
    information = _Factored.of(
        [
            [
                recording.summed(sum(row[i] * row[j] * own for own, row in rows))
                + sum(row[i] * row[j] for row in given)
                for j in range(i + 1)
            ]
            for i in range(size)
        ]
    )

    total = 0.0
    for part in written.parts:
        if part.average is not None:
            own = -np.log(recording.summed(weight * written.averages[part.average](*x, *theta).value))
        elif part.summary == "determinant" and part.columns is None:
            own = -_log_determinant(information.pivots, whitening, written.nuisance) / p
        elif part.summary == "maximum":
            regressors = written.model.regressors(z, theta, part.relative, lambda g: information.solve(whitened(g)))
            own = np.log(sum(information.product(solved, solved) * factor for factor, solved in regressors))
        else:
            count = written.count_of_targets(part)
            matrix = _matrix(numbers, count, count) if needs_a_matrix(part) else []
            matrix = _upper_triangle(matrix) if part.summary == "determinant" else matrix
            solved = (information.solve(whitened(column)) for column in _targets(part, theta, matrix))
            own = _summary(part, information, list(solved), matrix)
        total = total + own * part.weight
    return recording.program([total], sides_at(constraints, z))


def _matrix(numbers: Iterator[Value], rows: int, columns: int) -> Matrix:
    return [[next(numbers) for _ in range(rows)] for _ in range(columns)]


def _upper_triangle(matrix: Matrix) -> Matrix:
    return [[entry if i <= j else 0.0 for i, entry in enumerate(column)] for j, column in enumerate(matrix)]


def _log_determinant(pivots: Vector, triangle: Matrix, first: int = 0) -> Value:
    """From the pivots of a matrix that a ``triangle`` has whitened; that of its Schur complement from ``first`` on."""
    return sum(np.log(pivots[i]) - 2 * np.log(triangle[i][i]) for i in range(first, len(pivots)))


def _targets(part: WrittenPart, theta: Vector, matrix: Matrix) -> Matrix:
    """K, times the part's ``matrix`` if it has one."""
    if part.columns is None:
        return matrix or np.eye(len(theta)).tolist()
    columns = [column.at(theta) for column in part.columns]
    return [[dot(own, row) for row in zip(*columns, strict=True)] for own in matrix] or columns


def _summary(part: WrittenPart, information: _Factored, solved: Matrix, matrix: Matrix) -> Value:
    if part.summary == "trace":
        return np.log(sum(information.product(column, column) for column in solved))
    if part.summary == "diagonal":
        return sum(np.log(information.product(column, column)) for column in solved) / len(solved)
    covariance = [[information.product(a, b) for b in solved[: i + 1]] for i, a in enumerate(solved)]
    if part.summary == "determinant":
        return _log_determinant(_Factored.of(covariance).pivots, matrix) / len(solved)
    # λ_max(C) ≤ λ_max(VᵀCV)/λ_min(VᵀV), and no eigenvalue of VᵀV is farther from 1 than its Frobenius distance from I.
    errors = [dot(a, b) - (a is b) for a in matrix for b in matrix]
    return np.log(_largest_eigenvalue(covariance)) - np.log(1 - np.sqrt(dot(errors, errors)))


def _largest_eigenvalue(lower_triangle: Matrix) -> Value:
    """From above, and tightly if the matrix is nearly diagonal with a rising diagonal.

    If the leading block's eigenvalues are at most a, and (bᵀ, d) is the next row, then those of the block with that row
    are at most the larger one of [[a, ‖b‖], [‖b‖, d]].
    """
    largest = lower_triangle[0][0]
    for *beside, diagonal in lower_triangle[1:]:
        half_gap = (diagonal - largest) * 0.5
        largest = largest + half_gap + np.sqrt(half_gap * half_gap + dot(beside, beside))
    return largest
