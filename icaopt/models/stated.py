"""Models that state their information directly, with no mean to differentiate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from icaopt.arrays import Array
from icaopt.errors import ModelError
from icaopt.information.matrices import rows_of
from icaopt.information.model import InformationModel, Outline
from icaopt.models.callables import UserFunction
from icaopt.runtime.deadline import checkpoint
from icaopt.tolerances import validity

EFFORT = 300  # about how many rows of a formula take as long as one call of a Python function with its factoring


@dataclass(frozen=True)
class MatrixModel(InformationModel):
    """A user's function for the information matrix of one observation."""

    function: UserFunction
    relative_error = validity.STATED_MATRIX_ROW_ERROR
    effort = EFFORT

    def rows(self, x: Array, theta: Array) -> Array:
        return rows_of(self.function(x, theta))

    def outline(self) -> Outline:
        return Outline(lambda x, theta: np.einsum("ii...->i...", self.function(x, theta)), self.function.effort)

    def tuned(self, x: Array, theta: Array) -> Self:
        return replace(self, function=self.function.tuned(x, theta))


@dataclass(frozen=True)
class WholeDesignModel(InformationModel):
    """A user's function ``(points, weights, *parameters)`` for the information matrix of a design."""

    function: Callable[..., Any]
    size: int
    additive = False
    relative_error = validity.STATED_MATRIX_ROW_ERROR
    effort = EFFORT

    def matrix(self, points: Array, weights: Array, theta: Array) -> Array:
        checkpoint()
        value = self.function(points[:, 0].copy() if points.shape[1] == 1 else points.copy(), weights.copy(), *theta)
        if np.size(value) != self.size**2:
            raise ModelError(
                f"The information function must return a {self.size} by {self.size} matrix, one row for each "
                f"parameter; got shape {np.shape(value)}."
            )
        return np.reshape(np.asarray(value, float), (self.size, self.size))

    def _one_point(self, x: Any, *theta: float) -> Array:
        return self.matrix(np.reshape(x, (1, -1)), np.ones(1), np.array(theta))

    def rows(self, x: Array, theta: Array) -> Array:
        return MatrixModel(UserFunction(self._one_point, (self.size,) * 2, "information")).rows(x, theta)

    def design_rows(self, x: Array, weights: Array, theta: Array, rows: Callable[[], Array]) -> Array:
        designs = zip(x[..., 0].T, weights[..., 0].T, strict=True)
        matrices = [[self.matrix(*design, node) for node in theta.reshape(self.size, -1).T] for design in designs]
        return rows_of(np.transpose(matrices, (2, 3, 0, 1)))

    def tuned(self, x: Array, theta: Array) -> InformationModel:
        """The model of one observation, if on trial designs the function adds over points as ICAOD's do."""
        rng = np.random.default_rng(0)
        for trial in range(validity.ADDITIVITY_TRIALS):
            points = x.T[rng.integers(x.shape[1], size=2 + trial)]
            weights, node = rng.dirichlet(np.ones(len(points))), theta[:, trial % theta.shape[1]]
            whole = self.matrix(points, weights, node)
            parts = sum(w * self._one_point(point, *node) for point, w in zip(points, weights, strict=True))
            scales = np.sqrt(np.abs(np.diag(whole)))
            if (np.abs(whole - parts) > validity.ADDITIVITY_SLACK * np.outer(scales, scales)).any():
                return self
        return MatrixModel(UserFunction(self._one_point, (self.size,) * 2, "information"))
