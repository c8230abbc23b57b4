"""Fisher scoring for a batch of data sets, with step halving, and with a prior's box if there is one.

With the information M and the score u of the data, a step solves (M + C)·s = u + ∇log prior, where C is the
positive part of the prior's curvature. A parameter that the score presses against a limit of the prior stays there.

Reference: McCullagh and Nelder (1989), Generalized Linear Models.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.simulation.likelihoods import Batch, Expansion, Likelihood, chosen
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
    likelihood: Likelihood
    unit: Array  # (parameter,): a typical standard error, in which steps are measured
    prior: Joint | None  # for the posterior mode

    def _with_prior(self, loss: Array, theta: Array) -> Array:
        """Minus the log posterior."""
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

    def _scoring_step(self, theta: Array, fit: Expansion) -> tuple[Array, Array, Mask]:
        """The step (parameter, replicate) and the curvature (replicate, p, p) in `unit`, and where that is regular."""
        rows = fit.rows * self.unit[:, None, None, None]
        score, curvature = fit.score.T * self.unit, np.einsum("irkn,jrkn->nij", rows, rows)
        if self.prior is not None:
            prior_score, prior_curvature = self._prior_terms(self.prior, theta)
            score = score + prior_score
            curvature = curvature + prior_curvature
        lower, upper = self._limits()
        is_free = ~np.where(score > 0, (theta >= upper).T, (theta <= lower).T)
        among_free = np.where(is_free[:, None] & is_free[..., None], curvature, np.eye(len(theta)))
        step, is_regular = _solve(among_free, (score * is_free)[..., None])
        return step[..., 0].T, curvature, is_regular

    def fit(self, observed: Batch, start: Array) -> Fits:
        """A fit has converged when its step is tiny. Under separation the steps never shrink, so it fails."""
        p, count = start.shape
        theta = np.clip(start, *self._limits())
        converged = np.zeros(count, bool)
        variances = np.full((p, count), np.nan)
        pending = np.arange(count)
        for _ in range(ITERATIONS):
            here, data = theta[:, pending], chosen(observed, pending)
            fit = self.likelihood.expanded(here, data)
            step, curvature, is_regular = self._scoring_step(here, fit)

            done = is_regular & (np.abs(step).max(axis=0) < CONVERGED_STEP)
            inverse, invertible = _solve(curvature[done], np.eye(p))
            in_units = np.where(invertible, inverse.diagonal(axis1=1, axis2=2).T, np.inf)
            variances[:, pending[done]] = in_units * self.unit[:, None] ** 2
            converged[pending[done]] = True

            going = ~done & (is_regular | (self.prior is not None))
            pending = pending[going]
            if not pending.size:
                break
            loss, data, held = self._with_prior(fit.loss, here)[going], chosen(data, going), chosen(fit.held, going)
            theta[:, pending], moved = self._halved(here[:, going], step[:, going], loss, data, held)
            pending = pending[moved]
            if not pending.size:
                break
        return Fits(theta, variances, converged)

    def _halved(self, theta: Array, step: Array, loss: Array, data: Batch, held: Batch) -> tuple[Array, Mask]:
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
            new = self._with_prior(self.likelihood.loss(trial, chosen(data, trying), chosen(held, trying)), trial)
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
