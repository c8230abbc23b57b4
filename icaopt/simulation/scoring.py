"""Fisher scoring for a batch of data sets, with step halving, and with a prior's box if there is one.

With the standardised rows F and residuals e, a step solves (FᵀF + C)·s = Fᵀe + ∇log prior, where C is the positive
part of the prior's curvature. A parameter that the score presses against a limit of the prior is held there.

Reference: McCullagh and Nelder (1989), Generalized Linear Models.
"""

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

    def _limits(self) -> tuple[Array, Array]:
        """Each as (parameter, 1)."""
        unlimited = np.full(len(self.unit), np.inf)
        lower, upper = (-unlimited, unlimited) if self.prior is None else self.prior.limits()
        return lower[:, None], upper[:, None]

    def _prior_terms(self, prior: Joint, theta: Array) -> tuple[Array, Array]:
        """The log prior's gradient (replicate, p) and the positive part of its curvature, by differences."""
        unit, (lower, upper) = self.unit[:, None], self._limits()
        step = PRIOR_STEP * np.minimum(unit, upper - lower)
        centre = np.clip(theta, lower + PRIOR_MARGIN * step, upper - PRIOR_MARGIN * step)
        moves = np.eye(len(theta))[..., None] * step

        def gradient(at: Array) -> Array:
            differences = np.array([prior.log_density(at + move) - prior.log_density(at - move) for move in moves])
            return differences * unit / (2 * step)

        here = gradient(centre)
        curvature = np.array([here - gradient(centre + move) for move in moves]) * (unit / step)[:, None]
        eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(curvature.T))
        return here.T, vectors * np.maximum(eigenvalues, 0)[:, None] @ vectors.swapaxes(1, 2)

    def _scoring_step(self, theta: Array, fit: Fitted, observed: Array) -> tuple[Array, Array, Mask]:
        """The step (parameter, replicate) and the curvature (replicate, p, p) in `unit`, and where that is regular."""
        rows, curvature = self._information(fit)
        residuals = self.model.family.residuals(observed, fit.moments)
        residuals = np.nan_to_num(fit.moments.standardised(residuals, self.counts, self.sigma))
        score = np.einsum("irkn,rkn->ni", rows, residuals)
        if self.prior is not None:
            prior_score, prior_curvature = self._prior_terms(self.prior, theta)
            score = score + prior_score
            curvature = curvature + prior_curvature
        lower, upper = self._limits()
        is_free = ~np.where(score > 0, (theta >= upper).T, (theta <= lower).T)
        among_free = np.where(is_free[:, None] & is_free[..., None], curvature, np.eye(len(theta)))
        step, is_regular = _solve(among_free, (score * is_free)[..., None])
        return step[..., 0].T, curvature, is_regular

    def fit(self, observed: Array, start: Array) -> Fits:
        """A fit has converged when its step is tiny. Under separation the steps never shrink, so it fails."""
        p, count = start.shape
        theta = np.clip(start, *self._limits())
        converged = np.zeros(count, bool)
        variances = np.full((p, count), np.nan)
        pending = np.arange(count)
        for _ in range(ITERATIONS):
            here, data = theta[:, pending], observed[..., pending]
            fit = Fitted.at(self.model, self.x, here)
            step, curvature, is_regular = self._scoring_step(here, fit, data)

            done = is_regular & (np.abs(step).max(axis=0) < CONVERGED_STEP)
            inverse, invertible = _solve(curvature[done], np.eye(p))
            in_units = np.where(invertible, inverse.diagonal(axis1=1, axis2=2).T, np.inf)
            variances[:, pending[done]] = in_units * self.unit[:, None] ** 2
            converged[pending[done]] = True

            going = ~done & (is_regular | (self.prior is not None))
            pending = pending[going]
            if not pending.size:
                break
            loss = self._loss(here, fit.moments, data)[going]
            inverse_sd = fit.moments.inverse_sd[..., going]
            theta[:, pending], moved = self._halved(here[:, going], step[:, going], loss, data[..., going], inverse_sd)
            pending = pending[moved]
            if not pending.size:
                break
        return Fits(theta, variances, converged)

    def _halved(self, theta: Array, step: Array, loss: Array, data: Array, inverse_sd: Array) -> tuple[Array, Mask]:
        """The best of the full step and its halves, tried until one is worse than the last; and which moved."""
        unit, limits = self.unit[:, None], self._limits()
        longest = LONGEST_STEP + np.abs(theta / unit).max(axis=0)
        step = step * unit / np.maximum(np.abs(step).max(axis=0) / longest, 1)
        result = theta.copy()
        lowest = loss + LOSS_ROUNDING * (1 + np.abs(loss))
        moved = np.zeros(len(loss), bool)
        trying = np.arange(len(loss))
        for halvings in range(HALVINGS):
            trial = np.clip(theta[:, trying] + step[:, trying] / 2**halvings, *limits)
            # A variance function's weights are held during a step, as quasi-likelihood has it.
            fitted = Fitted.at(self.model, self.x, trial).moments._replace(inverse_sd=inverse_sd[..., trying])
            new = self._loss(trial, fitted, data[..., trying])
            better = new < lowest[trying]
            result[:, trying[better]] = trial[:, better]
            lowest[trying[better]] = new[better]
            moved[trying[better]] = True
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
