"""D and Ds: the volume of the confidence ellipsoid. R: the volume of the box of confidence intervals."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.criteria.base import (
    INTERMEDIATE_HESSIAN,
    LOG_DETERMINANT_HESSIAN,
    CriterionContext,
    CriterionFunction,
    Score,
    Smoothing,
)
from icaopt.criteria.scales import LogScale
from icaopt.criteria.statement import Part
from icaopt.criteria.targets import CovarianceFunction, OnTargets
from icaopt.information.matrices import Information
from icaopt.kernels import Factor


class D(OnTargets):
    """D-optimality: −log det M. With ``targets``, log det of the covariance of those functions.

    Parameters
    ----------
    targets : list of str, optional
        Formulas in the parameters, none of which follows from the others.

    Examples
    --------
    >>> from icaopt import criteria
    >>> criteria.D(["a + log(9)/b", "a - log(9)/b"])
    D(targets=['a + log(9)/b', 'a - log(9)/b'])
    """

    _label = "D"

    @property
    def _formula(self) -> str:  # type: ignore[override]
        return "-log det M" if self._targets is None else "log det of the covariance"

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        if self._targets is None:
            return _Determinant(len(context.evaluator.names.parameters))
        targets, count, rank = self._gradients(context.evaluator)
        if rank < count:
            raise ValueError(f"One of the targets {self._targets} follows from the others; drop it, or use L.")
        part = Part("determinant", columns=self._columns(context.evaluator))
        return CovarianceFunction(
            targets,
            _log_determinant,
            LogScale(count),
            rank,
            INTERMEDIATE_HESSIAN,
            closed_form="determinant",
            stated_as=part,
        )


class Ds(D):
    """Ds-optimality: D for some of the parameters, while the rest are still estimated.

    Examples
    --------
    >>> from icaopt import criteria
    >>> criteria.Ds(["ed50", "hill"])
    Ds(parameters=['ed50', 'hill'])
    """

    _label = "Ds"

    def __init__(self, parameters: str | Iterable[str], *more: str) -> None:
        self._names = inputs.names([*inputs.names(parameters, "parameters"), *more], "parameters")
        super().__init__([{name: 1.0} for name in self._names])

    def _options(self) -> dict[str, Any]:
        return {"parameters": list(self._names)}

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        inputs.require_known(self._names, context.evaluator.names.parameters, "Ds", "parameter")
        return super()._function_for(context)


class R(OnTargets):
    """R-optimality: Σ log (M⁻¹)ᵢᵢ, the log of the product of the variances; of ``targets`` if given.

    Examples
    --------
    >>> from icaopt import criteria
    >>> criteria.R()
    R()
    """

    _label, _formula = "R", "sum of log variances"

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        targets, count, rank = self._gradients(context.evaluator)
        part = Part("diagonal", columns=self._columns(context.evaluator))
        return CovarianceFunction(targets, _log_variances, LogScale(count), rank, INTERMEDIATE_HESSIAN, stated_as=part)


class _Determinant(CriterionFunction):
    """ψ = −log det M; G = M⁻¹."""

    statement = (Part("determinant"),)

    def __init__(self, p: int) -> None:
        self.scale = LogScale(p)
        self.least_rank = p
        self.hessian_factor = LOG_DETERMINANT_HESSIAN
        self.closed_form = "determinant"

    def score(self, information: Information, prepared: None, smoothing: Smoothing, with_gradient: bool) -> Score:
        return Score(
            -information.factor.log_det(), information.embedded(information.identity()) if with_gradient else None
        )


def _log_determinant(y: Array, _: Smoothing) -> tuple[Array, Callable[[], Array]]:
    """ψ = log det YᵀY; the root is an orthonormal basis of Y."""
    covariance = Factor.of(y.swapaxes(0, 1), np.ones((1, 1)))
    value = np.where(np.isfinite(y).all(axis=(0, 1)), covariance.log_det(), np.inf)
    return value, lambda: covariance.whiten(y.swapaxes(0, 1)).swapaxes(0, 1)


def _log_variances(y: Array, _: Smoothing) -> tuple[Array, Callable[[], Array]]:
    """ψ = Σ log ‖Yᵢ‖²; the root is Y with columns of unit length."""
    variances = np.square(y).sum(axis=0)
    return np.log(variances).sum(axis=0), lambda: y / np.sqrt(variances)
