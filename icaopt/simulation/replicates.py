"""Draws and fits the replicates of an experiment, in batches that leave something to show if they are cut short."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.domains.measures import RunCounts
from icaopt.information.evaluator import InformationEvaluator
from icaopt.models.adjusted import SmallSample
from icaopt.models.distributed import DistributionModel
from icaopt.models.means import MeanModel
from icaopt.runtime import deadline
from icaopt.simulation.likelihoods import OfAverages, OfDistributions, chosen
from icaopt.simulation.scoring import Fitter
from icaopt.uncertainty.distributions import Joint

BATCH = 200_000  # numbers in the data that are drawn together, and for a formula fitted together
# Any other model is fitted in batches that start at this size, and grow by this share of what has been done.
FIRST_COSTLY_BATCH = 4
COSTLY_GROWTH = 0.5
UNIT_QUANTILE = 0.25  # of the asymptotic variances, which gives the unit of a fit's steps


class Replicates(NamedTuple):
    estimates: Array  # (parameter, replicate)
    variances: Array  # from the curvature at the estimates
    converged: Mask  # (replicate,)
    asymptotic_variances: Array  # at the true values

    @classmethod
    def none(cls, parameters: int) -> "Replicates":
        empty = np.empty((parameters, 0))
        return cls(empty, empty, np.empty(0, bool), empty)


def replicate(
    evaluator: InformationEvaluator,
    runs: RunCounts,
    sigma: float,
    truths: Array,
    prior: Joint | None,
    rng: np.random.Generator,
) -> Iterator[Replicates]:
    """One for each of ``truths``, (parameter, replicate), in that order. A ``prior`` is for the posterior mode."""
    model = evaluator.model.inner if isinstance(evaluator.model, SmallSample) else evaluator.model
    assert isinstance(model, MeanModel | DistributionModel)  # `simulate` refuses any other
    evaluator = replace(evaluator, model=model)
    runs = _informative(model, runs, truths[:, :1])
    is_costly, is_constant = model.effort > 1, not np.ptp(truths, axis=1).any()

    x, counts = runs.points.T, runs.counts
    likelihood = (
        OfAverages(model, x, counts, sigma) if isinstance(model, MeanModel) else OfDistributions(model, x, counts)
    )

    batches = min(1 + truths.shape[1] * likelihood.size // BATCH, truths.shape[1])
    drawn_together = np.array_split(truths, batches, axis=1)
    if is_costly and not is_constant and deadline.is_enforced():  # even the true means may take too long
        drawn_together = [truths[:, part] for part in _growing(truths.shape[1])]
    for drawn in drawn_together:
        distinct = drawn[:, :1] if is_constant else drawn
        if isinstance(model, DistributionModel):
            evaluator.rows(runs.points, distinct)  # explains values that describe no distribution
        observed = likelihood.draw(distinct, drawn.shape[1], rng)
        for part in _growing(drawn.shape[1]) if is_costly else [slice(None)]:
            theory = _asymptotic_variances(evaluator, runs, sigma, drawn[:, part])
            unit = np.sqrt(np.nanquantile(theory, UNIT_QUANTILE, axis=1))
            yield Replicates(*Fitter(likelihood, unit, prior).fit(chosen(observed, part), drawn[:, part]), theory)


def _informative(model: MeanModel | DistributionModel, runs: RunCounts, theta: Array) -> RunCounts:
    """Without the settings at which every response is always 0, with variance 0."""
    if not model.can_be_silent:
        return runs
    is_silent = model.silent_responses(runs.points.T, theta.repeat(len(runs.counts), axis=1)).all(axis=0)
    return runs if is_silent.all() else RunCounts(runs.points[~is_silent], runs.counts[~is_silent])


def _growing(count: int) -> Iterator[slice]:
    start = 0
    while start < count:
        stop = start + max(FIRST_COSTLY_BATCH, int(COSTLY_GROWTH * start))
        yield slice(start, stop)
        start = stop


def _asymptotic_variances(evaluator: InformationEvaluator, runs: RunCounts, sigma: float, theta: Array) -> Array:
    information = evaluator.information(runs.divided_by(sigma**2), theta)
    variances = np.square(information.whiten(information.identity())).sum(axis=0)
    if not np.isfinite(variances).all(axis=0).any():
        raise ValueError(
            f"These {runs.counts.sum()} observations at {len(runs.counts)} points cannot estimate all {len(theta)} "
            "parameters."
        )
    return variances
