"""Fisher scoring for a batch of data sets, with step halving, and with a prior's box if there is one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icaopt.inputs import Array, Mask
from icaopt.models.source import MeanSource
from icaopt.simulation import responses
from icaopt.simulation.responses import Fitted
from icaopt.uncertainty.distributions import Joint

ITERATIONS = 100


class Fits(NamedTuple):
    estimates: Array  # (parameter, replicate)
    variances: Array  # (parameter, replicate): from the curvature at the estimate
    converged: Mask  # (replicate,)


@dataclass
class Fitter:
    source: MeanSource
    x: Array  # (predictor, point)
    counts: Array  # (point,)
    sigma: float
    unit: Array  # (parameter,): a typical standard error, in which steps are measured
    prior: Joint | None  # for the posterior mode

    def _standardised(self, values: Array, scale: Array) -> Array:
        """(..., response, point, replicate) in units of the errors of the points' averages."""
        values = values * scale * (np.sqrt(self.counts)[:, None] / self.sigma)
        return (
            values
            if self.source.decorrelate is None
            else np.einsum("sr,...rkn->...skn", self.source.decorrelate, values)
        )

    def information(self, fit: Fitted) -> tuple[Array, Array]:
        """The rows (parameter, response, point, replicate) and their matrix (replicate, p, p), in units of `unit`."""
        rows = (
            np.nan_to_num(self._standardised(fit.slopes, fit.scale), posinf=0, neginf=0)
            * self.unit[:, None, None, None]
        )
        return rows, np.einsum("irkn,jrkn->nij", rows, rows)

    def _loss(self, theta: Array, fit: Fitted, observed: Array, scale: Array) -> Array:
        """Minus the log posterior. A variance function's weights are held at ``scale``, as quasi-likelihood has it."""
        if self.source.family.name == "gaussian":
            loss = np.square(self._standardised(observed - fit.mean, scale)).sum(axis=(0, 1)) / 2
        else:
            loss = (
                np.einsum("rkn,k->n", responses.deviance(self.source.family, observed, fit), self.counts)
                / self.sigma**2
            )
        return loss if self.prior is None else loss - self.prior.log_density(theta)

    def _prior_terms(self, theta: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The log prior's gradient (replicate, p) and the positive part of its curvature, by differences."""
        assert self.prior is not None
        p, step = len(theta), 1e-4 * np.minimum(self.unit[:, None], upper - lower)
        centre, moves = np.clip(theta, lower + 2.5 * step, upper - 2.5 * step), np.eye(p)[..., None] * step

        def slope(at: Array) -> Array:
            density = self.prior.log_density  # type: ignore[union-attr]
            return (
                np.array([density(at + move) - density(at - move) for move in moves]) * self.unit[:, None] / (2 * step)
            )

        here = slope(centre)
        bend = np.array([here - slope(centre + move) for move in moves]) * (self.unit[:, None] / step)[:, None]
        sizes, vectors = np.linalg.eigh(np.nan_to_num(bend.T))
        return here.T, vectors * np.maximum(sizes, 0)[:, None] @ vectors.swapaxes(1, 2)

    def fit(self, observed: Array, start: Array) -> Fits:
        """A fit has converged when its step is tiny. Under separation the steps never shrink, so it fails."""
        (p, count), theta = start.shape, start.copy()
        ends = self.prior.limits() if self.prior else (np.full(p, -np.inf), np.full(p, np.inf))
        lower, upper = ends[0][:, None], ends[1][:, None]
        theta = np.clip(theta, lower, upper)
        live, converged, variances = np.arange(count), np.zeros(count, bool), np.full((p, count), np.nan)
        for _ in range(ITERATIONS):
            here, data = theta[:, live], observed[..., live]
            fit = Fitted.at(self.source, self.x, here)
            rows, curvature = self.information(fit)
            # Near 1, the mean has lost the digits that its complement still has.
            residual = (
                np.where(fit.mean > 0.5, fit.complement - (1 - data), data - fit.mean)
                if self.source.family.name == "binomial"
                else data - fit.mean
            )
            score = np.einsum("irkn,rkn->ni", rows, np.nan_to_num(self._standardised(residual, fit.scale)))
            if self.prior is not None:
                pull, bend = self._prior_terms(here, lower, upper)
                score, curvature = score + pull, curvature + bend
            free = ~np.where(score > 0, (here >= upper).T, (here <= lower).T)
            step, regular = _solve(
                np.where(free[:, None] & free[..., None], curvature, np.eye(p)), (score * free)[..., None]
            )
            step = step[..., 0].T
            done = regular & (np.abs(step).max(axis=0) < 1e-6)
            inverse, invertible = _solve(curvature[done], np.eye(p))
            variances[:, live[done]] = (
                np.where(invertible, inverse.diagonal(axis1=1, axis2=2).T, np.inf) * self.unit[:, None] ** 2
            )
            converged[live[done]] = True
            going = ~done & (regular | (self.prior is not None))
            loss = self._loss(here, fit, data, fit.scale)
            live = live[going]
            if not live.size:
                break
            theta[:, live], moved = self._halved(
                here[:, going], step[:, going], loss[going], data[..., going], fit.scale[..., going], lower, upper
            )
            live = live[moved]
            if not live.size:
                break
        return Fits(theta, variances, converged)

    def _halved(
        self, theta: Array, step: Array, loss: Array, data: Array, scale: Array, lower: Array, upper: Array
    ) -> tuple[Array, Mask]:
        """The best of the full step and its halves, tried until one is worse than the last; and which moved."""
        size = np.maximum(np.abs(step).max(axis=0) / (10 + np.abs(theta / self.unit[:, None]).max(axis=0)), 1)
        step, result, moved = step * self.unit[:, None] / size, theta.copy(), np.zeros(len(loss), bool)
        lowest, trying = loss + 1e-13 * (1 + np.abs(loss)), np.arange(len(loss))
        for halvings in range(30):
            trial = np.clip(theta[:, trying] + step[:, trying] / 2**halvings, lower, upper)
            new = self._loss(trial, Fitted.at(self.source, self.x, trial), data[..., trying], scale[..., trying])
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
    spread = np.sqrt(matrices.diagonal(axis1=1, axis2=2))[..., None] + 1e-150
    sizes, vectors = np.linalg.eigh(np.nan_to_num(matrices / spread / spread.swapaxes(1, 2)))
    along = vectors.swapaxes(1, 2) @ (right / spread) / np.maximum(sizes, 1e-13)[..., None]
    return np.nan_to_num(vectors @ along / spread), sizes[:, 0] > 1e-13
