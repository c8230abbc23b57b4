"""Information matrices as a criterion sees them, and as rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from icaopt.arrays import Array
from icaopt.information.model import ParameterLayout
from icaopt.kernels import Factor
from icaopt.tolerances import validity


class Information:
    """M for the model's parameters, for each of a batch of designs at each node.

    ``whole`` has all the columns of ``layout``. `factor` is the information on the parameters that remains once
    the nuisance columns are estimated too. ``reference`` gives the information of a design all over the domain. It
    is passed where a singular M is to be read through its generalised inverse.
    """

    def __init__(self, whole: Factor, layout: ParameterLayout, reference: Callable[[], Factor] | None = None) -> None:
        self.whole = whole
        self.layout = layout
        self.factor = whole.block(layout.parameter_columns)
        self.batch = whole.diagonal.shape[1]
        self._reference = reference

    def whiten(self, targets: Array) -> Array:
        """Y with YᵀY = KᵀM⁻K, for K = ``targets``, (p, target, node); not finite where K is not estimable."""
        whitened = self.factor.whiten(targets)
        if self._reference is None:
            return whitened
        root = self.factor.root()
        small_pivot = self.factor.diagonal <= validity.DOUBTFUL_PIVOT * np.square(root).sum(axis=1)
        doubtful = np.flatnonzero(small_pivot.any(axis=0))
        if not doubtful.size:
            return whitened
        # In coordinates in which the reference information is the identity, no judgement depends on units.
        reference = self._reference().block(self.layout.parameter_columns)
        reference = reference.take(doubtful % reference.diagonal.shape[1])
        vectors, singular_values, _ = np.linalg.svd(reference.whiten(root[..., doubtful]).transpose(2, 0, 1))
        components = np.einsum("nij,isn->jsn", vectors, reference.whiten(targets[..., doubtful % targets.shape[2]]))
        is_null = (singular_values.T < validity.NULL_SINGULAR_VALUE)[:, None]
        outside_range = np.square(components * is_null).sum(axis=0)
        estimable = (outside_range <= validity.ESTIMABLE_EXCESS**2 * np.square(components).sum(axis=0)).all(axis=0)
        by_pseudoinverse = components / np.where(is_null, np.inf, singular_values.T[:, None])
        whitened[..., doubtful[estimable]] = by_pseudoinverse[..., estimable]
        return whitened

    def embedded(self, root: Array) -> Array:
        """A root in the parameters' whitened coordinates, (p, c, batch), padded to all columns."""
        before, after = len(self.layout.nuisance), len(self.layout.averages)
        return np.pad(root, ((before, after), (0, 0), (0, 0))) if before or after else root

    def identity(self) -> Array:
        return np.eye(len(self.layout.parameters))[:, :, None].repeat(self.batch, axis=2)


def with_ridge(base: Factor | None, reference: Factor, ridge: float) -> Factor:
    """base + ridge·reference."""
    of_ridge = reference.scaled(ridge)
    return of_ridge if base is None else Factor.of(base.root(), np.ones((1, 1)), of_ridge)


def rows_of(matrices: Array) -> Array:
    """Rows (p, p, ...) with Σ f fᵀ equal to ``matrices``, (p, p, ...); NaN for one that is no information."""
    stacked = np.moveaxis(matrices, (0, 1), (-2, -1))
    scales = np.sqrt(np.diagonal(stacked, axis1=-2, axis2=-1))
    divisor = np.where(scales > validity.ZERO_ROOT_OF_DIAGONAL, scales, np.inf)
    scaled = stacked / divisor[..., None] / divisor[..., None, :]
    symmetric = (np.abs(scaled - np.swapaxes(scaled, -1, -2)) < validity.STATED_MATRIX_SLACK).all(axis=(-1, -2))
    valid: Any = symmetric & np.isfinite(scales).all(-1)
    values, vectors = np.linalg.eigh(np.where(valid[..., None, None], scaled, 0))
    valid &= values[..., 0] > -validity.STATED_MATRIX_SLACK
    values = np.where(values > validity.ZERO_EIGENVALUE * values[..., -1:], values, 0)
    rows = scales[..., None] * vectors * np.sqrt(values)[..., None, :]
    return np.moveaxis(np.where(valid[..., None, None], rows, np.nan), (-2, -1), (0, 1))
