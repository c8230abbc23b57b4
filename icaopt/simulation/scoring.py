"""Fisher scoring for a batch of data sets, with step halving, and with a prior's box if there is one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.information.families import Moments
from icaopt.models.means import MeanModel
from icaopt.simulation.responses import Fitted
from icaopt.uncertainty.distributions import Joint

ITERATIONS = 100
HALVINGS = 30
# In typical standard errors.
CONVERGED_STEP = 1e-6
LONGEST_STEP = 10  # beyond the size of the parameter itself
PRIOR_STEP = 1e-4  # of the differences of the log prior ...
PRIOR_MARGIN = 2.5  # ... which keep so many such steps away from its limits
LOSS_ROUNDING = 1e-13  # relative
SINGULAR_EIGENVALUE = 1e-13  # of a matrix with a unit diagonal
LEAST_SCALE = 1e-150


class Fits(NamedTuple):
    estimates: Array  # (parameter, replicate)
    variances: Array  # (parameter, replicate): from the curvature at the estimate
    converged: Mask  # (replicate,)


@dataclass
class Fitter:
    model: MeanModel
    x: Array  # (predictor, point)
    counts: Array  # (point,)
    sigma: float
    unit: Array  # (parameter,): a typical standard error, in which steps are measured
    prior: Joint | None  # for the posterior mode

    def _information(self, fit: Fitted) -> tuple[Array, Array]:
        """The rows (parameter, response, point, replicate) and their matrix (replicate, p, p), in units of `unit`."""
        rows = np.nan_to_num(fit.moments.standardised(fit.slopes, self.counts, self.sigma), posinf=0, neginf=0)
        rows = rows * self.unit[:, None, None, None]
        return rows, np.einsum("irkn,jrkn->nij", rows, rows)

    def _loss(self, theta: Array, fitted: Moments, observed: Array) -> Array:
        """Minus the log posterior."""
        loss = self.model.family.negative_log_likelihood(observed, fitted, self.counts, self.sigma)
        return loss if self.prior is None else loss - self.prior.log_density(theta)

    def _prior_terms(self, theta: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The log prior's gradient (replicate, p) and the positive part of its curvature, by differences."""
        assert self.prior is not None
        p, step = len(theta), PRIOR_STEP * np.minimum(self.unit[:, None], upper - lower)
        centre, moves = (
            np.clip(theta, lower + PRIOR_MARGIN * step, upper - PRIOR_MARGIN * step),
            np.eye(p)[..., None] * step,
        )

        def slope(at: Array) -> Array:
            density = self.prior.log_density  # type: ignore[union-attr]
            return (
                np.array([density(at + move) - density(at - move) for move in moves]) * self.unit[:, None] / (2 * step)
            )

        here = slope(centre)
        prior_curvature = (
            np.array([here - slope(centre + move) for move in moves]) * (self.unit[:, None] / step)[:, None]
        )
        sizes, vectors = np.linalg.eigh(np.nan_to_num(prior_curvature.T))
        return here.T, vectors * np.maximum(sizes, 0)[:, None] @ vectors.swapaxes(1, 2)

    def fit(self, observed: Array, start: Array) -> Fits:
        """A fit has converged when its step is tiny. Under separation the steps never shrink, so it fails."""
        (p, count), theta = start.shape, start.copy()
        ends = self.prior.limits() if self.prior else (np.full(p, -np.inf), np.full(p, np.inf))
        lower, upper = ends[0][:, None], ends[1][:, None]
        theta = np.clip(theta, lower, upper)
        pending, converged, variances = np.arange(count), np.zeros(count, bool), np.full((p, count), np.nan)
        for _ in range(ITERATIONS):
            here, data = theta[:, pending], observed[..., pending]
            fit = Fitted.at(self.model, self.x, here)
            rows, curvature = self._information(fit)
            residuals = self.model.family.residuals(data, fit.moments)
            residuals = np.nan_to_num(fit.moments.standardised(residuals, self.counts, self.sigma))
            score = np.einsum("irkn,rkn->ni", rows, residuals)
            if self.prior is not None:
                prior_score, prior_curvature = self._prior_terms(here, lower, upper)
                score, curvature = score + prior_score, curvature + prior_curvature
            free = ~np.where(score > 0, (here >= upper).T, (here <= lower).T)
            step, regular = _solve(
                np.where(free[:, None] & free[..., None], curvature, np.eye(p)), (score * free)[..., None]
            )
            step = step[..., 0].T
            done = regular & (np.abs(step).max(axis=0) < CONVERGED_STEP)
            inverse, invertible = _solve(curvature[done], np.eye(p))
            variances[:, pending[done]] = (
                np.where(invertible, inverse.diagonal(axis1=1, axis2=2).T, np.inf) * self.unit[:, None] ** 2
            )
            converged[pending[done]] = True
            going = ~done & (regular | (self.prior is not None))
            loss = self._loss(here, fit.moments, data)
            pending = pending[going]
            if not pending.size:
                break
            theta[:, pending], moved = self._halved(
                here[:, going],
                step[:, going],
                loss[going],
                data[..., going],
                fit.moments.inverse_sd[..., going],
                lower,
                upper,
            )
            pending = pending[moved]
            if not pending.size:
                break
        return Fits(theta, variances, converged)

    def _halved(
        self, theta: Array, step: Array, loss: Array, data: Array, inverse_sd: Array, lower: Array, upper: Array
    ) -> tuple[Array, Mask]:
        """The best of the full step and its halves, tried until one is worse than the last; and which moved."""
        size = np.maximum(np.abs(step).max(axis=0) / (LONGEST_STEP + np.abs(theta / self.unit[:, None]).max(axis=0)), 1)
        step, result, moved = step * self.unit[:, None] / size, theta.copy(), np.zeros(len(loss), bool)
        lowest, trying = loss + LOSS_ROUNDING * (1 + np.abs(loss)), np.arange(len(loss))
        for halvings in range(HALVINGS):
            trial = np.clip(theta[:, trying] + step[:, trying] / 2**halvings, lower, upper)
            # A variance function's weights are held during a step, as quasi-likelihood has it.
            fitted = Fitted.at(self.model, self.x, trial).moments._replace(inverse_sd=inverse_sd[..., trying])
            new = self._loss(trial, fitted, data[..., trying])
            better = new < lowest[trying]
            result[:, trying[better]], lowest[trying[better]], moved[trying[better]] = (
                trial[:, better],
                new[better],
                True,
            )
            trying = trying[better | ~moved[trying]]
            if not trying.size:
                break
        return result, moved


def _solve(matrices: Array, right: Array) -> tuple[Array, Mask]:
    """Solutions by the equilibrated eigenvalues, and which matrices are regular."""
    scales = np.sqrt(matrices.diagonal(axis1=1, axis2=2))[..., None] + LEAST_SCALE
    sizes, vectors = np.linalg.eigh(np.nan_to_num(matrices / scales / scales.swapaxes(1, 2)))
    along = vectors.swapaxes(1, 2) @ (right / scales) / np.maximum(sizes, SINGULAR_EIGENVALUE)[..., None]
    return np.nan_to_num(vectors @ along / scales), sizes[:, 0] > SINGULAR_EIGENVALUE
