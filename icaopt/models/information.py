"""Models that state their information directly, with no mean to differentiate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from icaopt.errors import ModelError
from icaopt.inputs import Array
from icaopt.models.callables import UserFunction
from icaopt.models.source import Source


def rows_of(matrices: Array) -> Array:
    """Rows (p, p, ...) with Σ f fᵀ equal to ``matrices``, (p, p, ...); NaN for one that is no information."""
    stacked = np.moveaxis(matrices, (0, 1), (-2, -1))
    spread = np.sqrt(np.diagonal(stacked, axis1=-2, axis2=-1))
    divisor = np.where(spread > 1e-150, spread, np.inf)
    scaled = stacked / divisor[..., None] / divisor[..., None, :]
    valid: Any = (np.abs(scaled - np.swapaxes(scaled, -1, -2)) < 1e-6).all(axis=(-1, -2)) & np.isfinite(spread).all(-1)
    values, vectors = np.linalg.eigh(np.where(valid[..., None, None], scaled, 0))
    valid &= values[..., 0] > -1e-6
    rows = spread[..., None] * vectors * np.sqrt(np.where(values > 1e-14 * values[..., -1:], values, 0))[..., None, :]
    return np.moveaxis(np.where(valid[..., None, None], rows, np.nan), (-2, -1), (0, 1))


@dataclass(frozen=True)
class MatrixSource(Source):
    """A user's function for the information matrix of one observation."""

    function: UserFunction
    noise = 1e-10
    effort = 300

    def rows(self, x: Array, theta: Array) -> Array:
        return rows_of(self.function(x, theta))

    def tuned(self, x: Array, theta: Array) -> Self:
        return replace(self, function=self.function.tuned(x, theta))


@dataclass(frozen=True)
class WholeDesignSource(Source):
    """A user's function ``(points, weights, *parameters)`` for the information matrix of a design."""

    function: Callable[..., Any]
    size: int
    additive = False
    effort = 300
    noise = 1e-10

    def matrix(self, points: Array, weights: Array, theta: Array) -> Array:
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
        return MatrixSource(UserFunction(self._one_point, (self.size,) * 2, "information")).rows(x, theta)

    def design_rows(self, x: Array, weights: Array, theta: Array, rows: Callable[[], Array]) -> Array:
        designs = zip(x[..., 0].T, weights[..., 0].T, strict=True)
        matrices = [[self.matrix(*design, node) for node in theta.reshape(self.size, -1).T] for design in designs]
        return rows_of(np.transpose(matrices, (2, 3, 0, 1)))

    def tuned(self, x: Array, theta: Array) -> Source:
        """The source of one observation, if on trial designs the function adds over points as ICAOD's do."""
        rng = np.random.default_rng(0)
        for trial in range(8):
            points = x.T[rng.integers(x.shape[1], size=2 + trial)]
            weights, node = rng.dirichlet(np.ones(len(points))), theta[:, trial % theta.shape[1]]
            whole = self.matrix(points, weights, node)
            parts = sum(w * self._one_point(point, *node) for point, w in zip(points, weights, strict=True))
            spread = np.sqrt(np.abs(np.diag(whole)))
            if (np.abs(whole - parts) > 1e-9 * np.outer(spread, spread)).any():
                return self
        return MatrixSource(UserFunction(self._one_point, (self.size,) * 2, "information"))
