"""The sum Σ wᵢ·d(xᵢ, β) and its derivatives in β, for many fits at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Index, Mask
from icaopt.criteria.discrimination import LackOfFit
from icaopt.domains import Domain
from icaopt.runtime.deadline import checkpoint
from icaopt.tolerances import validity

NUDGE = 1e-12  # share of the way to the domain's centre, by which a setting moves if a model is 0/0 there
DIFFERENCE_STEP = 1e-6  # of a parameter's size, where a formula's own derivative is 0·∞
LEAST_RESOLUTION = 1e-60  # where all parameters tend to 0, so does the error of the predictions
# A point that is fitted to the last bit shows no curvature. So the error of a sum below this is taken beside its β.
ALL_BUT_EXACT = 1e-30
# The Hessian is found from the gradients at steps that would add the square of this share to the sum.
CURVATURE_STEP = 1e-5
CURVATURE_STEP_ERRORS = 1e3  # ... but no shorter than so many times the error of the rival's predictions
LEAST_EIGENVALUE = 1e-13  # of a curvature whose diagonal is 1
LEAST_CURVATURE = 1e-4  # of the Hessian in any direction, as a share of its Gauss-Newton part


@dataclass(frozen=True, eq=False)
class Distance:
    """d(x, β) on a domain, with limits where a model is 0/0. Settings are stacked as (predictor, ...)."""

    function: LackOfFit
    domain: Domain
    linear: Mask  # (parameter,): those in which the rival's means are; it bears on the search, not on any value

    @cached_property
    def movable(self) -> Mask:
        return self.function.box.lower < self.function.box.upper

    @cached_property
    def is_linear(self) -> bool:
        """Whether the fit is linear least squares."""
        return self.function.divergence.is_a_sum_of_squares and bool((self.linear == self.movable).all())

    @cached_property
    def prediction_error(self) -> float:
        """That of both models' means, relative. Differences give a Python function's gradient only."""
        solved = [model.relative_error for model in (self.function.true, self.function.rival) if model.integrates]
        return max([validity.LEAST_PREDICTION_ERROR, *solved])

    def truth(self, x: Array, theta: Array) -> Array:
        """(quantity, ...)."""
        found = self.function.divergence.truth(x, theta)
        is_undefined = np.isnan(found).any(axis=0)
        if is_undefined.any():
            nearby = self._nudged(_where(x, is_undefined))
            found[:, is_undefined] = self.function.divergence.truth(nearby, _where(theta, is_undefined))
        return found

    def to_rival(self, truth: Array, x: Array, beta: Array) -> tuple[Array, Array]:
        """d as (...), infinite where the rival is undefined; and its gradient as (parameter, ...)."""
        checkpoint()
        distances, slopes = self._as_stated(truth, x, beta)
        if np.isfinite(slopes.sum() + distances.sum()):
            return distances, slopes
        is_faulty = np.isnan(distances) | (np.isfinite(distances) & ~np.isfinite(slopes).all(axis=0))
        if is_faulty.any():
            truth, x, beta = (_where(part, is_faulty) for part in (truth, x, beta))
            distances[is_faulty], slopes[:, is_faulty] = self._mended(truth, x, beta, np.isnan(distances[is_faulty]))
        return np.fmin(distances, np.inf), slopes

    def _as_stated(self, truth: Array, x: Array, beta: Array) -> tuple[Array, Array]:
        return self.function.divergence.to_rival(truth, x[self.function.axes], beta)

    def _mended(self, truth: Array, x: Array, beta: Array, has_no_value: Mask) -> tuple[Array, Array]:
        """For pairs of x and β. The gradient is taken by central differences."""
        x = np.where(has_no_value, self._nudged(x), x)
        steps = DIFFERENCE_STEP * np.where(beta == 0, 1, np.abs(beta))  # (parameter, pair)
        count = len(beta)
        moves = np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count)])[..., None] * steps[:, None]
        found, _ = self._as_stated(truth[:, None], x[:, None], beta[:, None] + moves)
        return found[0], (found[1 : 1 + count] - found[1 + count :]) / (2 * steps + TINY)

    def _nudged(self, x: Array) -> Array:
        centre = (self.domain.lower + self.domain.upper) / 2
        return x + NUDGE * (centre[:, None] - x)


class Local(NamedTuple):
    """The sum near one β for each fit."""

    beta: Array  # (fit, parameter)
    value: Array  # (fit,): infinite where the rival is undefined
    gradient: Array  # (fit, parameter)
    gauss_newton: Array  # (fit, parameter, parameter): Σ w·∇d·∇dᵀ/2d, the Hessian if the residuals were linear in β

    def take(self, members: Index | Mask) -> "Local":
        return Local(*(part[members] for part in self))

    def joined(self, other: "Local") -> "Local":
        return Local(*map(np.concatenate, zip(self, other, strict=True)))


class Misfit(NamedTuple):
    """A design and a true model for each fit. Where all fits have the same design, that axis has the length 1."""

    distance: Distance
    x: Array  # (predictor, point, fit)
    weights: Array  # (point, fit)
    truth: Array  # (quantity, point, fit)

    @property
    def size(self) -> int:
        return self.truth.shape[-1]

    def take(self, members: Index) -> "Misfit":
        x, weights = (part if part.shape[-1] == 1 else part.take(members, -1) for part in (self.x, self.weights))
        return Misfit(self.distance, x, weights, self.truth.take(members, -1))

    def at(self, beta: Array) -> Local:
        distances, slopes = self.distance.to_rival(self.truth, self.x, beta.T[:, None])
        value, weighted = (self.weights * distances).sum(axis=0), slopes * self.weights
        gauss_newton = (weighted / (2 * distances + TINY)).transpose(2, 0, 1) @ slopes.T
        is_defined = np.isfinite(value + gauss_newton.sum(axis=(1, 2)))
        return Local(beta, np.where(is_defined, value, np.inf), weighted.sum(axis=1).T, gauss_newton)

    def resolution(self, here: Local) -> Array:
        """(fit,): the error in the root of the sum, from that of the rival's predictions."""
        on_doubling = np.einsum("fii,fi->f", here.gauss_newton, here.beta**2)
        return self.distance.prediction_error * np.sqrt(on_doubling) + LEAST_RESOLUTION

    def without_rounding(self, here: Local) -> Array:
        """The sums, with 0 where the rival fits to within its own error."""
        resolution = self.resolution(here)
        if (tiny := np.flatnonzero((here.value > 0) & (here.value < ALL_BUT_EXACT))).size:
            beside = self.take(tiny).at(here.beta[tiny] * (1 + DIFFERENCE_STEP))
            resolution[tiny] = np.fmax(resolution[tiny], np.where(beside.value < np.inf, self.resolution(beside), 0))
        is_exact = np.isfinite(here.value) & (here.value <= (validity.EXACT_FIT_ERRORS * resolution) ** 2)
        return np.where(is_exact, 0, here.value)

    def hessian(self, here: Local, free: Mask) -> Array:
        """(fit, parameter, parameter), made positive. Only the rows and columns that are ``free`` mean anything.

        It is found by differences of the gradient along directions W with Wᵀ·G·W = I, for G the Gauss-Newton part. So
        collinear parameters cost no digits.
        """
        box, count = self.distance.function.box, here.beta.shape[1]
        across_the_box = (here.value[:, None] + TINY) / np.where(free, box.upper - box.lower, 1) ** 2
        curvature = np.where(free[:, :, None] & free[:, None], here.gauss_newton, 0)
        directions, inverse = inverse_root(curvature + across_the_box[:, None] * np.eye(count))

        lengths = np.maximum(CURVATURE_STEP * np.sqrt(here.value), CURVATURE_STEP_ERRORS * self.resolution(here))
        moves = directions * free[:, :, None] * lengths[:, None, None]  # (fit, parameter, direction)
        trials = (here.beta[:, :, None] + moves).transpose(1, 2, 0)[:, None]
        _, slopes = self.distance.to_rival(self.truth[:, :, None], self.x[:, :, None], trials)
        gradients = (slopes * self.weights[:, None]).sum(axis=1).transpose(2, 0, 1)  # (fit, parameter, direction)
        whitened = moves.mT @ (gradients - here.gradient[:, :, None]) / lengths[:, None, None] ** 2

        whitened[~np.isfinite(whitened).all(axis=(1, 2))] = np.eye(count)  # a step has left the rival's domain
        eigenvalues, vectors = np.linalg.eigh((whitened + whitened.mT) / 2)
        of_gauss_newton = np.einsum("fic,fic->fc", directions @ vectors, curvature @ directions @ vectors)
        eigenvalues = np.maximum(np.abs(eigenvalues), LEAST_CURVATURE * of_gauss_newton)
        root = inverse.mT @ vectors * np.sqrt(eigenvalues)[:, None]
        return root @ root.mT


def inverse_root(matrices: Array) -> tuple[Array, Array]:
    """W with Wᵀ·A·W = I, and its inverse, for positive semidefinite A as (fit, parameter, parameter)."""
    units = np.sqrt(np.einsum("fii->fi", matrices) + TINY)
    eigenvalues, vectors = np.linalg.eigh(matrices / units[:, :, None] / units[:, None])
    roots = np.sqrt(np.maximum(eigenvalues, LEAST_EIGENVALUE))[:, None]
    return vectors / roots / units[:, :, None], (vectors * roots * units[:, :, None]).mT


def _where(stacked: Array, chosen: Mask) -> Array:
    """(entry, pair), for the ``chosen`` places of the shape to which it broadcasts."""
    return np.broadcast_to(stacked, (len(stacked), *chosen.shape))[:, chosen]
