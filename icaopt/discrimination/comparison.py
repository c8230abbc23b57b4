"""A true model and a rival on a design space: all that their terms share, whatever the true parameters."""

from functools import cached_property

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array
from icaopt.criteria.discrimination import LackOfFit
from icaopt.discrimination.layout import Layout
from icaopt.discrimination.misfit import Distance, Misfit
from icaopt.discrimination.scan import Minima, RivalSearch
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.errors import ModelError
from icaopt.information.evaluator import InformationEvaluator
from icaopt.tolerances import validity

SPREAD_POINTS = 4  # for each of the rival's parameters and one more, and for each of up to three predictors
SHOWN_DECIMALS = 12
SAME_RIVAL = 1e-3  # two count as one if their distances from the truth differ by less than this share everywhere
WORTH_FOLLOWING = 4  # a local minimum is, if it is within this factor of the lowest ...
MOST_FOLLOWED = 12  # ... and among so many lowest


class Comparison:
    def __init__(self, evaluator: InformationEvaluator, function: LackOfFit) -> None:
        """``evaluator`` is the true model's."""
        self.evaluator, self.function = evaluator, function
        domain = evaluator.domain
        size = SPREAD_POINTS * (function.box.varying + 1) * min(domain.dimension, 3)
        self.spread_design = DesignMeasure.uniform(domain.sample(size))  # a small one all over the space
        layout = Layout(function, domain, self.spread_design.points)
        self.distance = Distance(function, domain, layout.linear)
        self.search = RivalSearch(self.distance, layout)

    def require_a_difference(self, theta: Array) -> None:
        """Raise if at all these nodes no design can tell the rival from the true model."""
        is_central = np.array_equal(theta, self.evaluator.central)
        minima = self.central_fits if is_central else self.global_minima(self.evaluator.reference_design, theta)
        best = minima.take(minima.first)
        at_the_truth = inputs.describe(self.evaluator.names.parameters, theta[:, 0])
        if not np.isfinite(best.value).all():
            raise ModelError(
                "The rival is undefined in part of the space, or cannot give what the true model does there, at every "
                "value in within= that was tried. Change its ranges, or leave that part of the space out."
            )
        if not best.value.any():
            at_the_rival = inputs.describe(self.function.names.parameters, best.beta[0].round(SHOWN_DECIMALS) + 0.0)
            raise ModelError(
                f"The rival contains the true model: with {at_the_rival} it matches that at {at_the_truth} all over "
                "the space, so no design can tell them apart. Swap the two models, or narrow within= to leave "
                "that rival out."
            )

    # ---- Designs as weighted runs

    def runs_at(self, points: Array) -> Array:
        """The observations that all the weight at each of ``points``, (..., d), stands for."""
        return (self.evaluator.existing.n or 1) / self.evaluator.cost.at(points)

    def _with_all_runs(self, designs: DesignBatch, ridge: float) -> DesignBatch:
        """Weighted by their observations, with the past runs, and with ``ridge`` times the spread design."""
        parts = [(designs.points, designs.weights * self.runs_at(designs.points))]
        if ridge:
            points, weights = self.spread_design
            parts.append((points, ridge * weights * self.runs_at(points)))
        if (past := self.evaluator.existing.runs) is not None:
            parts.append(past)
        if len(parts) == 1:
            return DesignBatch(*parts[0])
        count, dimension = len(designs.weights), designs.points.shape[-1]
        return DesignBatch(
            np.concatenate([np.broadcast_to(own, (count, own.shape[-2], dimension)) for own, _ in parts], axis=1),
            np.concatenate([np.broadcast_to(own, (count, own.shape[-1])) for _, own in parts], axis=1),
        )

    def misfit(self, designs: DesignBatch, theta: Array, ridge: float = 0.0) -> Misfit:
        """With a fit for each design, and within that for each of the true parameter vectors."""
        points, weights = self._with_all_runs(designs, ridge)
        x = points.T  # (predictor, point, design)
        truth = self.distance.truth(x[..., None], theta[:, None, None])
        repeats = theta.shape[1] if len(weights) > 1 else 1
        x, weights = x.repeat(repeats, axis=2), weights.T.repeat(repeats, axis=1)
        return Misfit(self.distance, x, weights, truth.reshape(*truth.shape[:2], -1))

    # ---- Rivals

    def global_minima(self, design: DesignMeasure, theta: Array) -> Minima:
        return self.search.minima(self.misfit(design.as_batch(), theta)).minima

    def distinct(self, minima: Minima, theta: Array) -> Minima:
        """Those worth following, each curve once: parameters that swap their roles give the same one."""
        minima = minima.take(~(minima.value > WORTH_FOLLOWING * minima.lowest_of_its_fit))
        x = self.spread_design.points.T[..., None]
        truth = self.distance.truth(x, theta[:, None])[..., minima.owner]
        curves = np.sqrt(self.distance.to_rival(truth, x, minima.beta.T[:, None])[0])  # (point, minimum)

        is_kept, is_open = np.zeros((2, len(minima.owner)), bool)
        is_open[:] = True
        for _ in range(MOST_FOLLOWED):
            open_ones = np.flatnonzero(is_open)
            if not open_ones.size:
                break
            leaders = open_ones[minima.take(open_ones).first]
            is_kept[leaders] = True
            of_leaders = curves[:, leaders[np.searchsorted(minima.owner[leaders], minima.owner[open_ones])]]
            differences = np.abs(curves[:, open_ones] - of_leaders).max(axis=0)
            is_open[open_ones] = differences > SAME_RIVAL * of_leaders.max(axis=0)
        return minima.take(is_kept)

    @cached_property
    def central_fits(self) -> Minima:
        """The rivals nearest to the true model at its central parameters, over the whole space."""
        theta = self.evaluator.central
        return self.distinct(self.global_minima(self.evaluator.reference_design, theta), theta)

    @cached_property
    def relative_error(self) -> float:
        """That of d = (a − b)², where a and b have their own errors and nearly cancel."""
        best = self.central_fits.take(np.zeros(1, int))
        misfit = self.misfit(self.evaluator.reference_design.as_batch(), self.evaluator.central)
        resolution = misfit.resolution(misfit.at(best.beta))[0]
        error = 2 * resolution / np.sqrt(best.value[0] + TINY) if best.value[0] else self.distance.prediction_error
        return float(min(error, 2 / validity.EXACT_FIT_ERRORS))
