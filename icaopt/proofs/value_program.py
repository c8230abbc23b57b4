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


class RecordedDesign:
    """A design's information in a new recording. Its variables are θ, and z if it ``has_a_point``. A term is a point x
    of the design, and its weight. A box may have ``further`` numbers after those above."""

    def __init__(self, written: Written, has_a_point: bool, further: int = 0) -> None:
        p, size = written.parameters, written.columns
        matrices = sum(written.count_of_targets(part) ** 2 for part in written.parts if needs_a_matrix(part))
        by_box = size * (size + written.given_rows) + matrices + further
        self.recording = recording = Recording(p + has_a_point * written.predictors, by_box, written.predictors + 1)
        self.theta, self.z = recording.variables[:p], recording.variables[p:]
        self._written = written

        numbers = iter(recording.by_box)
        self._whitening = _upper_triangle(_matrix(numbers, size, size))
        given = [self._whitened(row) for row in _matrix(numbers, size, written.given_rows)]
        counts = [written.count_of_targets(part) * needs_a_matrix(part) for part in written.parts]
        self._matrices = [_matrix(numbers, count, count) for count in counts]
        self.further = list(numbers)

        *x, weight = recording.by_term
        weight = weight / written.cost_at(x)
        rows = [(own * weight, row) for own, row in written.model.rows(x, self.theta, self._whitened)]

        def entry(i: int, j: int) -> Value:
            of_the_design = recording.summed(sum(row[i] * row[j] * own for own, row in rows))
            return of_the_design + sum(row[i] * row[j] for row in given)

        self._information = _Factored.of([[entry(i, j) for j in range(i + 1)] for i in range(size)])
        self._averages = [recording.summed(weight * formula(*x, *self.theta).value) for formula in written.averages]

    def _whitened(self, column: Sequence[Value]) -> Vector:
        """A column of K lacks the nuisance entries, which come first."""
        padded = [0.0] * (self._written.columns - len(column)) + list(column)
        return [dot(own, padded) for own in self._whitening]

    def _solved(self, column: Sequence[Value]) -> Vector:
        return self._information.solve(self._whitened(column))

    def _solved_targets(self, part: WrittenPart, matrix: Matrix) -> Matrix:
        """U, for K times the part's ``matrix`` if it has one."""
        if part.columns is None:
            return [self._solved(column) for column in matrix or np.eye(len(self.theta)).tolist()]
        columns = [column.at(self.theta) for column in part.columns]
        mixed = [[dot(own, row) for row in zip(*columns, strict=True)] for own in matrix]
        return [self._solved(column) for column in mixed or columns]

    def _covariance(self, solved: Matrix) -> Matrix:
        """Its lower triangle."""
        return [[self._information.product(a, b) for b in solved[: i + 1]] for i, a in enumerate(solved)]

    def _each_part(self) -> Iterator[tuple[WrittenPart, Matrix]]:
        for part, matrix in zip(self._written.parts, self._matrices, strict=True):
            yield part, _upper_triangle(matrix) if part.summary == "determinant" else matrix

    def log_criterion(self) -> Value:
        return sum(self._log_criterion(part, matrix) * part.weight for part, matrix in self._each_part())

    def _log_criterion(self, part: WrittenPart, matrix: Matrix) -> Value:
        written, information = self._written, self._information
        if part.average is not None:
            return -np.log(self._averages[part.average])
        if part.summary == "determinant" and part.columns is None:
            return -_log_determinant(information.pivots, self._whitening, written.nuisance) / written.parameters
        if part.summary == "maximum":
            regressors = written.model.regressors(self.z, self.theta, part.relative, self._solved)
            return np.log(sum(information.product(solved, solved) * weight for weight, solved in regressors))

        solved = self._solved_targets(part, matrix)
        if part.summary == "trace":
            return np.log(sum(information.product(column, column) for column in solved))
        if part.summary == "diagonal":
            return sum(np.log(information.product(column, column)) for column in solved) / len(solved)
        if part.summary == "determinant":
            return _log_determinant(_Factored.of(self._covariance(solved)).pivots, matrix) / len(solved)
        # λ_max(C) ≤ λ_max(VᵀCV)/λ_min(VᵀV). No eigenvalue of VᵀV is farther from 1 than VᵀV is from I in norm.
        errors = [dot(a, b) - (i == j) for i, a in enumerate(matrix) for j, b in enumerate(matrix)]
        return np.log(_largest_eigenvalue(self._covariance(solved))) - np.log(1 - np.sqrt(dot(errors, errors)))

    def sensitivity(self) -> Value:
        """h(z) for the design's own tangent. The criterion must be smooth, and M the design's alone."""
        heights = (self._sensitivity(part, matrix) * part.weight for part, matrix in self._each_part())
        return sum(heights) / self._written.cost_at(self.z)

    def _sensitivity(self, part: WrittenPart, matrix: Matrix) -> Value:
        """With v = KᵀM⁻¹f, that is vᵀC⁻¹v/s for a determinant, ‖v‖²/tr C for a trace, and the mean vᵢ²/Cᵢᵢ for R."""
        written, product = self._written, self._information.product
        if part.average is not None:
            return written.averages[part.average](*self.z, *self.theta).value / self._averages[part.average]
        rows = written.model.rows(self.z, self.theta, self._solved)
        if part.summary == "determinant" and part.columns is None:
            return sum(product(row, row) * weight for weight, row in rows) / written.parameters

        solved = self._solved_targets(part, matrix)
        images = [(weight, [product(column, row) for column in solved]) for weight, row in rows]
        variances = [product(column, column) for column in solved]
        if part.summary == "trace":
            return sum(dot(v, v) * weight for weight, v in images) / sum(variances)
        covariance = _Factored([[0.0] * i for i in range(len(solved))], variances)
        if part.summary == "determinant":
            covariance = _Factored.of(self._covariance(solved))
        whitened = [(weight, covariance.solve(v)) for weight, v in images]
        return sum(covariance.product(v, v) * weight for weight, v in whitened) / len(solved)


@lru_cache(maxsize=64)
def value_program(written: Written, constraints: Constraints) -> Program:
    """``constraints`` are those on z."""
    design = RecordedDesign(written, has_a_point=any(part.summary == "maximum" for part in written.parts))
    return design.recording.program([design.log_criterion()], sides_at(constraints, design.z))


def _matrix(numbers: Iterator[Value], rows: int, columns: int) -> Matrix:
    return [[next(numbers) for _ in range(rows)] for _ in range(columns)]


def _upper_triangle(matrix: Matrix) -> Matrix:
    return [[entry if i <= j else 0.0 for i, entry in enumerate(column)] for j, column in enumerate(matrix)]


def _log_determinant(pivots: Vector, triangle: Matrix, first: int = 0) -> Value:
    """From the pivots of a matrix that a ``triangle`` has whitened; that of its Schur complement from ``first`` on."""
    return sum(np.log(pivots[i]) - 2 * np.log(triangle[i][i]) for i in range(first, len(pivots)))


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
