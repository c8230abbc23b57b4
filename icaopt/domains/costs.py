"""What an observation costs.

With a cost c(x), designs are compared at equal total cost. That is the ordinary problem with I(x)/c(x) for the
information, and with shares of the budget, w·c(x)/Σ w·c, for the weights. So solvers never see the difference.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from icaopt import inputs
from icaopt.arrays import HUGE, Array
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.domains.protocol_columns import ProtocolColumns
from icaopt.formulas.formula import Formula

Designs = TypeVar("Designs", DesignMeasure, DesignBatch)


class Cost(ABC):
    varies: bool  # whether it depends on the setting

    @abstractmethod
    def at(self, points: Array) -> Array:
        """The cost of one observation at each of ``points``, (..., d)."""

    @abstractmethod
    def gradient(self, points: Array) -> Array:
        """(point, d)."""

    @abstractmethod
    def formulas(self) -> list[Formula]:
        """Those that it is made from."""

    def to_budget_shares(self, designs: Designs) -> Designs:
        """From shares of the observations."""
        return _rescaled(designs, self.at(designs.points)) if self.varies else designs

    def to_observation_shares(self, designs: Designs) -> Designs:
        """From shares of the budget."""
        return _rescaled(designs, 1 / self.at(designs.points)) if self.varies else designs


class EqualCost(Cost):
    """Every observation costs 1."""

    varies = False

    def at(self, points: Array) -> Array:
        return np.ones(points.shape[:-1])

    def gradient(self, points: Array) -> Array:
        return np.zeros_like(points)

    def formulas(self) -> list[Formula]:
        return []


EQUAL_COST = EqualCost()


@dataclass(frozen=True)
class FormulaCost(Cost):
    formula: Formula
    predictors: Sequence[str]
    varies = True

    def at(self, points: Array) -> Array:
        costs = np.broadcast_to(self.formula(*np.moveaxis(points, -1, 0)).value, points.shape[:-1])
        valid = (costs > 0) & (costs < HUGE)
        if not valid.all():
            where = tuple(np.argwhere(~valid)[0])
            place = inputs.describe(self.predictors, points[where])
            raise ValueError(f"The cost is {costs[where]:g} at {place}; it must be above 0 all over the space.")
        return costs

    def gradient(self, points: Array) -> Array:
        return self.formula.gradient(points.T).T

    def formulas(self) -> list[Formula]:
        return [self.formula]


@dataclass(frozen=True, eq=False)
class ProtocolCost(Cost):
    """That of one subject; with arms, their mean."""

    of_a_subject: FormulaCost  # in the predictors, the number of samples, and with several series that of each
    columns: ProtocolColumns
    series: int  # of the space; a design with one list of times has it for each
    varies = True

    def at(self, points: Array) -> Array:
        return self.of_a_subject.at(self._variables(points)) @ self.columns.arm_shares

    def gradient(self, points: Array) -> Array:
        gradient, variables = np.zeros_like(points), self._variables(points)
        for arm, (own, share) in enumerate(zip(self.columns.of_settings, self.columns.arm_shares, strict=True)):
            gradient[:, own] += share * self.of_a_subject.gradient(variables[:, arm])[:, : len(own)]
        return gradient

    def formulas(self) -> list[Formula]:
        return self.of_a_subject.formulas()

    def _variables(self, points: Array) -> Array:
        """(..., arm, variable)."""
        settings, counts = self.columns.settings(points), self.columns.sample_counts(points)
        if self.series > 1:
            counts = np.broadcast_to(counts, (*counts.shape[:-1], self.series))
        total = counts.sum(axis=-1, keepdims=True)
        counts = np.concatenate([total, counts], axis=-1) if self.series > 1 else total
        return np.concatenate([settings, counts[..., None, :].repeat(settings.shape[-2], axis=-2)], axis=-1)


def _rescaled(designs: Designs, factors: Array) -> Designs:
    weights = designs.weights * factors
    return designs._replace(weights=weights / weights.sum(axis=-1, keepdims=True))
