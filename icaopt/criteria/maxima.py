"""E and G: the largest variance, over all directions in the parameters or all points of a region.

A maximum has no gradient at a tie. The polish therefore sees a norm of high power in its place, and the
bound sees weighted means of the tied variances, each of which is an L-criterion below the maximum.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.criteria.base import LINEAR_HESSIAN, CriterionContext, CriterionFunction, Score, Smoothing
from icaopt.criteria.prediction import OnRegion
from icaopt.criteria.scales import InverseScale
from icaopt.criteria.statement import Part, Region
from icaopt.criteria.targets import CovarianceFunction, OnTargets
from icaopt.domains import Domain, peaks
from icaopt.domains.climb import climb
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.matrices import Information
from icaopt.kernels import Factor
from icaopt.tolerances import validity

TIE = 1e-12  # values within this share of the largest share its gradient
# The coarse grid that a population sees has so many points for each predictor, and for each parameter.
COARSE_POINTS_PER_PREDICTOR = 20
COARSE_POINTS_PER_PARAMETER = 4
FINITE_PEAK_FACTOR = 3  # on a finite region every point is a peak, so more are kept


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
    """Finds the peaks of the prediction variance anew for each design and node: on a grid, then by climbing."""

    scale = InverseScale()
    is_maximum = True

    def __init__(self, evaluator: InformationEvaluator, relative: bool, known_optimum: float | None) -> None:
        domain, p = evaluator.domain, len(evaluator.names.parameters)
        if not domain.searchable:
            raise ValueError(
                "The model oscillates too often for the G-criterion's peak to be found; narrow its region."
            )
        self.evaluator = evaluator
        self.domain = domain
        self.relative = relative
        self.known_optimum = known_optimum
        self.statement = (Part("maximum", region=Region(evaluator, relative)),)
        self.least_rank = p
        usual_scan = validity.PREDICTION_SCAN_POINTS.get(domain.dimension, validity.PREDICTION_SCAN_POINTS_BEYOND)
        self.grid = domain.scan_grid(domain.scan_size(usual_scan))
        self.coarse = domain.sample(COARSE_POINTS_PER_PREDICTOR * domain.dimension + COARSE_POINTS_PER_PARAMETER * p)
        self.width = len(self.grid.points)
        self.max_peaks = p * (p + 1) // 2 + validity.SPARE_PREDICTION_PEAKS
        if domain.oscillation_grid_size:
            self.max_peaks = self.width
        elif domain.is_finite:
            self.max_peaks *= FINITE_PEAK_FACTOR

    def prepare(self, theta: Array) -> tuple[Array, Callable[[bool], Array]]:
        @cache
        def regressors(coarse: bool) -> Array:
            points = self.coarse if coarse else self.grid.points
            return self.evaluator.regressors(points.T[..., None], theta[:, None], self.relative)

        return theta, regressors

    def score(self, information: Information, prepared: Any, smoothing: Smoothing, with_gradient: bool) -> Score:
        theta, regressors = prepared
        factor = information.factor
        heights = np.nan_to_num(_variances(factor, regressors(smoothing.coarse)), nan=np.inf, posinf=np.inf)
        if smoothing.coarse:
            return Score(heights.max(axis=0))
        starts, owner, rank = self._high_grid_maxima(heights, factor)
        if not starts.size:
            return Score(np.full(information.batch, np.inf), information.embedded(information.identity()))

        def rows_at(points: Array, climbers: Index) -> Array:
            nodes = theta[:, None, owner[climbers] % theta.shape[1]]
            return self.evaluator.regressors(points.T, nodes, self.relative)

        def variance(points: Array, climbers: Index) -> Array:
            return _variances(factor.take(owner[climbers]), rows_at(points, climbers)).T

        points, found = climb(variance, self.domain, self.grid.points[starts])
        values = np.zeros((rank.max() + 1, information.batch))
        values[rank, owner] = np.where(_is_distinct(points, found, owner, self.domain), found, 0)
        value, shares = _soft_maximum(values, smoothing)
        if not with_gradient:
            return Score(value)
        rows = rows_at(points[:, None], np.arange(len(points)))[:, :, 0]
        columns = np.zeros((*rows.shape[:2], *values.shape))
        columns[:, :, rank, owner] = rows * np.sqrt(shares[rank, owner])
        return Score(value, information.embedded(factor.whiten(columns.reshape(len(rows), -1, information.batch))))

    def _high_grid_maxima(self, heights: Array, factor: Factor) -> tuple[Index, Index, Index]:
        """Where to climb from: each grid point, the member of the batch that it is for, and its rank in that one."""
        if self.grid.shape is not None:
            is_maximum = peaks.grid_maxima(heights.reshape(*self.grid.shape, -1), self.domain.ranges)
            heights = heights * is_maximum.reshape(heights.shape)
        is_high = heights > validity.RIVAL_PEAK_SHARE * heights.max(axis=0)
        owner, starts = (is_high & ~factor.singular).T.nonzero()
        starts = starts[np.lexsort((-heights[starts, owner], owner))]
        rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
        kept = rank < self.max_peaks
        return starts[kept], owner[kept], rank[kept]


def _is_distinct(points: Array, heights: Array, owner: Index, domain: Domain) -> Mask:
    """The highest of the climbs that ended on each peak. Counted twice, a peak would make a soft maximum jump."""
    irrational_direction = np.sqrt(np.arange(2, domain.dimension + 2))
    order = np.lexsort((domain.to_unit(points) @ irrational_direction, owner))  # equal points become neighbours
    points, owner = points[order], owner[order]
    repeats_previous = domain.are_close(points[:-1], points[1:], peaks.SAME_PEAK) & (owner[1:] == owner[:-1])
    starts_a_peak = np.append(True, ~repeats_previous)
    highest_first = order[np.lexsort((-heights[order], starts_a_peak.cumsum()))]
    kept = np.zeros(len(owner), bool)
    kept[highest_first[starts_a_peak]] = True
    return kept


def _variances(factor: Factor, rows: Array) -> Array:
    """Σ over responses of gᵀM⁻¹g, as (point, batch), for rows (p, response, point, node)."""
    p, responses, points, nodes = rows.shape
    whitened = factor.whiten(rows.reshape(p, -1, nodes)).reshape(p * responses, points, -1)
    return np.einsum("ipn,ipn->pn", whitened, whitened)
