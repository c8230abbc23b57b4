"""E and G: the largest variance, over all directions in the parameters or all points of a region.

A maximum has no gradient at a tie. The polish therefore sees a norm of high power in its place, and the
bound sees weighted means of the tied variances, each of which is an L-criterion below the maximum.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from icaopt.arrays import Array
from icaopt.criteria.base import LINEAR_HESSIAN, CriterionContext, CriterionFunction, Score, Smoothing
from icaopt.criteria.prediction import OnRegion
from icaopt.criteria.scales import InverseScale
from icaopt.criteria.statement import Part, Region
from icaopt.criteria.targets import CovarianceFunction, OnTargets
from icaopt.criteria.variance_peaks import PeakFollower, PeakSearch, ScannedRegion, ranks
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.matrices import Information

TIE = 1e-12  # values within this share of the largest share its gradient


class E(OnTargets):
    """E-optimality: the largest eigenvalue of M⁻¹, or of the covariance of ``targets``.

    That is 1 over the least eigenvalue of M: the variance in the direction that is estimated worst.

    Examples
    --------
    >>> from icaopt import criteria
    >>> criteria.E()
    E()
    """

    _label, _formula = "E", "largest eigenvalue of the covariance"

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        targets, count, rank = self._gradients(context.evaluator)
        hessian_factor = None if count > 1 else LINEAR_HESSIAN  # with one target it is the c-criterion
        part = Part("eigenvalue", columns=self._columns(context.evaluator))
        return CovarianceFunction(
            targets, _largest_eigenvalue, InverseScale(), rank, hessian_factor, is_maximum=count > 1, stated_as=part
        )


class G(OnRegion):
    """G-optimality: the largest variance of the predicted mean over a region.

    Parameters
    ----------
    region : mapping or Space, optional
        Where to predict; the design space by default. Predictors left out keep their range in it.
    relative : bool, optional
        Divide each prediction's variance by that of one observation there, as in Kiefer and Wolfowitz's
        theorem: over the design space, the locally G-optimal design is then the D-optimal one, of value p.

    Examples
    --------
    >>> from icaopt import criteria
    >>> criteria.G()
    G(relative=True)
    """

    _label, _formula = "G", "largest prediction variance"

    def __init__(self, region: Any = None, *, relative: bool = True) -> None:
        super().__init__(region, relative)

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        evaluator = context.evaluator
        # By Kiefer and Wolfowitz's theorem the best value is p, in the plain problem that it speaks of.
        plain_space = not context.space._limits and not evaluator.cost.varies
        plain_information = evaluator.model.additive and evaluator.existing.is_empty and not evaluator.layout.nuisance
        plain_information = plain_information and context.of_predictions is None
        theorem_holds = self._relative and self._region is None and plain_space and plain_information
        known_optimum = len(evaluator.names.parameters) if theorem_holds else None
        return _LargestVariance(self._evaluator_on_region(context), self._relative, known_optimum)


def _soft_maximum(values: Array, smoothing: Smoothing) -> tuple[Array, Array]:
    """The maximum over the first axis as ``smoothing`` has it, and its derivative by each of ``values``.

    The norm (Σ vᵢᵃ)^(1/a), with a = 1/softness, has derivatives in proportion to vᵢ^(a − 1).
    """
    top = values.max(axis=0)
    ratios = np.maximum(values / top, 0)
    shares = ratios ** (1 / smoothing.softness - 1) if smoothing.softness else (ratios > 1 - TIE).astype(float)
    if smoothing.minorant or not smoothing.softness:
        shares /= shares.sum(axis=0)
    else:
        shares /= (shares * ratios).sum(axis=0) ** (1 - smoothing.softness)
    return (shares * values).sum(axis=0), shares


def _largest_eigenvalue(y: Array, smoothing: Smoothing) -> tuple[Array, Callable[[], Array]]:
    covariance = np.einsum("isn,itn->nst", y, y)
    finite = np.isfinite(covariance).all(axis=(1, 2))
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], covariance, 1))
    value, shares = _soft_maximum(values.T, smoothing)
    return np.where(finite, value, np.inf), lambda: np.einsum("isn,nst->itn", y, vectors) * np.sqrt(shares)


class _LargestVariance(CriterionFunction):
    """The highest of the prediction variance's peaks, for each design and node."""

    scale = InverseScale()
    is_maximum = True

    def __init__(self, evaluator: InformationEvaluator, relative: bool, known_optimum: float | None) -> None:
        if not evaluator.domain.searchable:
            raise ValueError(
                "The model oscillates too often for the G-criterion's peak to be found; narrow its region."
            )
        self.known_optimum = known_optimum
        self.statement = (Part("maximum", region=Region(evaluator, relative)),)
        self.least_rank = len(evaluator.names.parameters)
        self._region = ScannedRegion(evaluator, relative)
        self._finder: type[PeakSearch] = PeakSearch
        self.width = len(self._region.grid.points)

    def for_one_descent(self) -> CriterionFunction:
        if not self._region.has_smooth_peaks:
            return self
        twin = copy.copy(self)
        twin._finder = PeakFollower
        return twin

    def prepare(self, theta: Array) -> PeakSearch:
        return self._finder(self._region, theta)

    def score(self, information: Information, prepared: PeakSearch, smoothing: Smoothing, with_gradient: bool) -> Score:
        if smoothing.coarse:
            return Score(prepared.coarse_maxima(information.factor))
        owner, heights, whitened = prepared.peaks(information.factor, 0.0 if smoothing.minorant else smoothing.softness)
        if not owner.size:
            return Score(np.full(information.batch, np.inf), information.embedded(information.identity()))

        rank = ranks(owner)
        values = np.zeros((rank.max() + 1, information.batch))
        values[rank, owner] = heights
        value, shares = _soft_maximum(values, smoothing)
        if not with_gradient:
            return Score(value)
        own_shares = shares[rank, owner]
        counts = own_shares != 0  # most peaks have no share in a sharp maximum, and need no column
        owner, rank = owner[counts], ranks(owner[counts])
        columns = np.zeros((*whitened.shape[:0:-1], rank.max() + 1, information.batch))
        columns[:, :, rank, owner] = whitened[counts].T * np.sqrt(own_shares[counts])
        return Score(value, information.embedded(columns.reshape(len(columns), -1, information.batch)))
