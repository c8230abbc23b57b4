"""E and G: the largest variance, over all directions in the parameters or all points of a region.

A maximum has no gradient at a tie. The polish therefore sees a norm of high power in its place, and the
bound sees weighted means of the tied variances, each of which is an L-criterion below the maximum.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from icaopt import peaks
from icaopt.climb import climb
from icaopt.criteria.base import Rule, Scale, Score, Smoothing
from icaopt.criteria.information import Information
from icaopt.criteria.prediction import OnRegion
from icaopt.criteria.targets import CovarianceRule, OnTargets
from icaopt.inputs import Array, Index, Mask
from icaopt.models.experiment import Experiment
from icaopt.region import Region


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

    def _rule(self, experiment: Experiment) -> Rule:
        targets, count, rank = self._gradients(experiment)
        return CovarianceRule(targets, _largest_eigenvalue, Scale("inverse"), rank, kinked=count > 1)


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

    def _rule(self, experiment: Experiment) -> Rule:
        rule = _LargestVariance(self._where(experiment), self._relative)
        special = (self._region, experiment.limits, experiment.cost, experiment.past, experiment.source.nuisance)
        if self._relative and experiment.source.additive and not any(special):
            rule.local_optimum = len(experiment.typical)  # by Kiefer and Wolfowitz's theorem
        return rule


def _soft_maximum(values: Array, smoothing: Smoothing) -> tuple[Array, Array]:
    """The maximum over the first axis as ``smoothing`` has it, and its derivative by each of ``values``."""
    top = values.max(axis=0)
    ratios = np.maximum(values / top, 0)
    shares = ratios ** (1 / smoothing.softness - 1) if smoothing.softness else (ratios > 1 - 1e-12).astype(float)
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


class _LargestVariance(Rule):
    """Finds the peaks of the prediction variance anew for each design and node: on a grid, then by climbing."""

    scale, kinked = Scale("inverse"), True

    def __init__(self, where: Experiment, relative: bool) -> None:
        self.where, self.relative = where, relative
        region, p = where.region, len(where.typical)
        if not region.searchable:
            raise ValueError(
                "The model oscillates too often for the G-criterion's peak to be found; narrow its region."
            )
        self.grid = region.grid(region.budget({1: 193, 2: 41**2}.get(region.dimension, 7000)), whole=True)
        self.coarse = region.spread(20 * region.dimension + 4 * p)
        self.least_rank, self.width = p, len(self.grid.points)
        self.most = self.width if region.dense else p * (p + 1) // 2 + 8  # peaks to climb

    def prepare(self, theta: Array) -> tuple[Array, Callable[[bool], Array]]:
        @cache
        def targets(coarse: bool) -> Array:
            points = self.coarse if coarse else self.grid.points
            return self.where.regressors(points.T[..., None], theta[:, None], self.relative)

        return theta, targets

    def score(self, information: Information, prepared: Any, smoothing: Smoothing, slope: bool) -> Score:
        theta, targets = prepared
        heights = np.nan_to_num(_variances(information.factor, targets(smoothing.coarse)), nan=np.inf, posinf=np.inf)
        if smoothing.coarse:
            return Score(heights.max(axis=0))
        region = self.where.region
        if self.grid.shape is not None:
            summits = peaks.grid_summits(heights.reshape(*self.grid.shape, -1), np.flatnonzero(region.continuous))
            heights = heights * summits.reshape(heights.shape)
        # The high summits of each design and node, in order, with the place of each among its own.
        owner, best = ((heights > 0.6 * heights.max(axis=0)) & ~information.factor.singular).T.nonzero()
        best = best[np.lexsort((-heights[best, owner], owner))]
        slot = np.arange(len(owner)) - np.searchsorted(owner, owner)
        kept = slot < self.most * (1 if region.continuous.any() else 3)
        owner, best, slot = owner[kept], best[kept], slot[kept]
        if not slot.size:
            return Score(np.full(information.batch, np.inf), information.embedded(information.identity()))

        def rows_at(points: Array, who: Index) -> Array:
            nodes = theta[:, None, owner[who] % theta.shape[1]]
            return self.where.regressors(points.T, nodes, self.relative)

        def variance(points: Array, who: Index) -> Array:
            return _variances(information.factor.take(owner[who]), rows_at(points, who)).T

        points, found = climb(variance, region, self.grid.points[best])
        values = np.zeros((slot.max() + 1, information.batch))
        values[slot, owner] = found * _distinct(points, found, owner, region)
        value, shares = _soft_maximum(values, smoothing)
        if not slope:
            return Score(value)
        rows = rows_at(points[:, None], np.arange(len(points)))[:, :, 0]
        columns = np.zeros((*rows.shape[:2], *values.shape))
        columns[:, :, slot, owner] = rows * np.sqrt(shares[slot, owner])
        return Score(
            value, information.embedded(information.factor.whiten(columns.reshape(len(rows), -1, information.batch)))
        )


def _distinct(points: Array, heights: Array, owner: Index, region: Region) -> Mask:
    """The highest of the climbs that ended on each peak. Counted twice, a peak would make a soft maximum jump."""
    slant = np.sqrt(np.arange(2, region.dimension + 2))
    order = np.lexsort((region.to_unit(points) @ slant, owner))  # equal points become neighbours
    points, owner, kept = points[order], owner[order], np.zeros(len(owner), bool)
    apart = (np.abs(points[1:] - points[:-1]) > 1e-3 * region.length(points[1:])).any(axis=1)
    first = np.append(True, apart | (owner[1:] != owner[:-1]))
    kept[order[np.lexsort((-heights[order], first.cumsum()))][first]] = True
    return kept


def _variances(factor: Any, rows: Array) -> Array:
    """Σ over responses of gᵀM⁻¹g, as (point, batch), for rows (p, response, point, node)."""
    p, responses, points, nodes = rows.shape
    whitened = factor.whiten(rows.reshape(p, -1, nodes)).reshape(p * responses, points, -1)
    return np.einsum("ipn,ipn->pn", whitened, whitened)
