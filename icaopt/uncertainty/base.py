"""What every kind of uncertainty must give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.design import Design
from icaopt.errors import ModelError
from icaopt.information import diagnosis
from icaopt.models.regression import FitTarget
from icaopt.objective import LocalOptima, NodeRefiner, Nodes, Objective
from icaopt.objective.information_term import ModelCriterion


class ParameterSet(ABC):
    """The parameter vectors that matter, in the order of a model's parameters."""

    names: tuple[str, ...]
    sample: Array  # (parameter, node): a central vector, then a few that cover the rest
    lower: Array  # (parameter,): the limits of the values that matter
    upper: Array

    @abstractmethod
    def test_sample(self) -> Array:
        """Parameter vectors apart from ``sample``, on which to test what has been fitted to it."""

    def extremes(self) -> Array:
        """Parameter vectors far beyond ``sample`` that still matter, and at which the model may change faster."""
        return self.sample[:, :0]

    @abstractmethod
    def refiner(self, criterion: ModelCriterion, optima: LocalOptima) -> NodeRefiner:
        """Raises if no design can work."""


class Uncertainty(ABC):
    """What is known of the parameters."""

    _title: str  # as in "Locally D-optimal design"
    _combined: str  # how values at single parameter vectors are combined, as in "mean of"
    _standardized = False  # whether those values are measured against the locally optimal ones
    _omits_theta = False  # whether no values were given, since the design should not depend on them
    _local_design: Callable[..., Design] | None = None  # the locally optimal design, if the user knows it

    @abstractmethod
    def _parameter_set(self, names: tuple[str, ...]) -> ParameterSet:
        pass

    @abstractmethod
    def _options(self) -> dict[str, Any]:
        """The arguments that would make this again."""

    def _read_for(self, target: FitTarget) -> tuple["Uncertainty", list[str]]:
        """The same in terms of a model's own parameters, and what was inferred on the way."""
        return self, []

    def _unstandardized(self) -> "Uncertainty":
        return self

    def __repr__(self) -> str:
        listing = ", ".join(f"{key}={value!r:.200}" for key, value in self._options().items() if value is not None)
        return f"{type(self).__name__}({listing})"


def nodes_of(objective: Objective) -> Nodes:
    """Those of an objective that one of these refiners has made."""
    (term,) = objective.terms
    return term.nodes


def require_finite(criterion: ModelCriterion, theta: Array) -> None:
    """Raise if at one of the nodes no design has a finite value."""
    evaluator, traits = criterion.evaluator, criterion.traits
    needs_full_rank = not traits.additive or not traits.allows_singular
    if needs_full_rank and (error := diagnosis.why_singular(evaluator, theta)):
        raise error
    if not traits.additive:  # the reference design may have more points than such a model allows
        return
    is_finite = np.isfinite(criterion.at(theta).node_values(evaluator.reference_design))
    if not is_finite.all():
        node = theta[:, is_finite.argmin()]
        raise diagnosis.why_singular(evaluator, node[:, None]) or ModelError(
            f"The criterion is not finite for any design when {inputs.describe(evaluator.names.parameters, node)}. "
            "Use other parameter values, or another space."
        )
