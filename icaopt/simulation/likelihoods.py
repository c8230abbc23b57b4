"""A model at the points of a design: its random data, and their likelihood for a batch of parameter vectors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.formulas.formula import Values
from icaopt.information.distributions.base import Gradient, Quantities
from icaopt.information.families import Moments
from icaopt.models import quantities
from icaopt.models.distributed import DistributionModel
from icaopt.models.means import MeanModel
from icaopt.runtime.deadline import checkpoint

Batch = list[Array]  # the last axis of each is the replicate


def chosen(batch: Batch, replicates: Any) -> Batch:
    return [array[..., replicates] for array in batch]


class Expansion(NamedTuple):
    """Of the log likelihood about some parameter vectors."""

    loss: Array  # (replicate,): minus its value
    score: Array  # (parameter, replicate)
    rows: Array  # (parameter, row, point, replicate): those of the information of all observations
    held: Batch  # what stays as it is here during a step: the weights of a quasi-likelihood


class Likelihood(ABC):
    """``theta`` is (parameter, replicate)."""

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many numbers the data of one replicate take."""

    @abstractmethod
    def draw(self, theta: Array, replicates: int, rng: np.random.Generator) -> Batch:
        """``theta`` may also be one vector for all."""

    @abstractmethod
    def expanded(self, theta: Array, data: Batch) -> Expansion: ...

    @abstractmethod
    def loss(self, theta: Array, data: Batch, held: Batch) -> Array: ...


@dataclass(frozen=True)
class OfAverages(Likelihood):
    """For one `Family`, whose data are the average at each point."""

    model: MeanModel
    x: Array  # (predictor, point)
    counts: Array
    sigma: float

    @property
    def size(self) -> int:
        return len(self.counts)

    def _at(self, theta: Array) -> tuple[Moments, Array]:
        """With the slopes of the means, (parameter, response, point, replicate)."""
        checkpoint()
        x, theta = self.x[..., None], theta[:, None]
        parts = []
        for response in self.model.means_where_defined(x, theta):
            complement = 1 - response.value if response.complement is None else response.complement
            entries = response.value, complement, self.model.inverse_sd(response, x, theta), *response.slopes
            parts.append(np.broadcast_arrays(x[0], theta[0], *entries)[2:])
        mean, complement, inverse_sd, *slopes = np.stack(parts, axis=1, dtype=float)
        return Moments(mean, complement, inverse_sd, self.model.decorrelate), np.array(slopes)

    def draw(self, theta: Array, replicates: int, rng: np.random.Generator) -> Batch:
        moments, _ = self._at(theta)
        mean, complement, inverse_sd = (np.broadcast_to(part, (*part.shape[:2], replicates)) for part in moments[:3])
        truth = Moments(mean, complement, inverse_sd, moments.decorrelate)
        return [self.model.family.draw_averages(truth, self.counts, self.sigma, rng)]

    def expanded(self, theta: Array, data: Batch) -> Expansion:
        (moments, slopes), family = self._at(theta), self.model.family
        rows = _finite(moments.standardised(slopes, self.counts, self.sigma))
        residuals = np.nan_to_num(moments.standardised(family.residuals(data[0], moments), self.counts, self.sigma))
        loss = family.negative_log_likelihood(data[0], moments, self.counts, self.sigma)
        return Expansion(loss, np.einsum("irkn,rkn->in", rows, residuals), rows, [moments.inverse_sd])

    def loss(self, theta: Array, data: Batch, held: Batch) -> Array:
        moments = self._at(theta)[0]._replace(inverse_sd=held[0])
        return self.model.family.negative_log_likelihood(data[0], moments, self.counts, self.sigma)


@dataclass(frozen=True)
class OfDistributions(Likelihood):
    """For independent responses, each with the data that its `Distribution` draws."""

    model: DistributionModel
    x: Array  # (predictor, point)
    counts: Array

    @property
    def size(self) -> int:
        has_each = any(distribution.draws_each_observation for distribution in self.model.distributions)
        return int(self.counts.sum()) if has_each else len(self.counts)

    def _at(self, theta: Array, replicates: int) -> list[Quantities]:
        checkpoint()
        x, theta, shape = self.x[..., None], theta[:, None], (len(self.counts), replicates)

        def in_full(quantity: Values) -> Values:
            complement = None if quantity.complement is None else np.broadcast_to(quantity.complement, shape)
            return Values(np.broadcast_to(quantity.value, shape), quantity.slopes, complement)

        found = quantities.quantities(self.model.responses, self.model.means_where_defined(x, theta), x, theta)
        return [list(map(in_full, own)) for own in found]

    def _stacked(self, gradient: Gradient, replicates: int) -> Array:
        return _finite(np.array([np.broadcast_to(entry, (len(self.counts), replicates)) for entry in gradient], float))

    def draw(self, theta: Array, replicates: int, rng: np.random.Generator) -> Batch:
        each = zip(self.model.distributions, self._at(theta, replicates), strict=True)
        return [distribution.draw(own, self.counts, rng) for distribution, own in each]

    def expanded(self, theta: Array, data: Batch) -> Expansion:
        replicates = theta.shape[1]
        loss, score, rows, held = np.zeros(replicates), np.zeros(theta.shape), [], []
        for distribution, own, observed in zip(
            self.model.distributions, self._at(theta, replicates), data, strict=True
        ):
            loss += distribution.negative_log_likelihood(observed, own, self.counts)
            score += self._stacked(distribution.score(observed, own, self.counts), replicates).sum(axis=1)
            rows += [self._stacked(row, replicates) for row in distribution.rows(own)]
            held.append(np.array([quantity.value for quantity in own]))
        return Expansion(loss, score, np.stack(rows, axis=1) * np.sqrt(self.counts)[:, None], held)

    def loss(self, theta: Array, data: Batch, held: Batch) -> Array:
        loss = np.zeros(theta.shape[1])
        each = zip(self.model.distributions, self._at(theta, len(loss)), data, held, strict=True)
        for distribution, own, observed, start in each:
            loss += distribution.negative_log_likelihood(observed, distribution.during_a_step(own, start), self.counts)
        return loss


def _finite(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0, neginf=0)
