"""What the solvers ask of every kind of uncertainty: a finite set of nodes, and a way to refine it."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from icaopt import inputs
from icaopt.design import Support
from icaopt.errors import ModelError
from icaopt.inputs import Array
from icaopt.models import diagnosis
from icaopt.uncertainty.objective import Nodes, Objective


class LocalOptima(Protocol):
    def __call__(self, objective: Objective, theta: Array) -> Array:
        """The best value at each of the nodes (parameter, node)."""

    def doubt(self, theta: Array) -> float:
        """The share by which those values may be off."""


class Estimate(NamedTuple):
    value: float
    error: float = 0.0  # of cubature, on the value's own scale


class Scenarios:
    """An uncertainty tied to a model's parameters."""

    names: tuple[str, ...]
    sample: Array  # (parameter, node): a central vector, then a few that cover the rest
    lower: Array  # (parameter,): the limits of the values that matter
    upper: Array
    grain = 0.0  # a search's nodes cannot tell designs apart by less efficiency than this

    def second_sample(self) -> Array:
        """Parameter vectors apart from ``sample``, on which to test what has been fitted to it."""
        raise TypeError("Scenarios must define a second sample.")

    def first(self, objective: Objective, optima: LocalOptima) -> Objective:
        """The objective on a few nodes to start from, given that on `sample`. Raises if no design can work."""
        raise TypeError("Scenarios must define their first nodes.")

    def refined(self, objective: Objective, design: Support, tolerance: float, thorough: bool = False) -> Objective:
        """The objective on nodes that judge this design better; the same object if its own are good enough.

        ``tolerance`` is the loss of efficiency that the choice of nodes may hide. With ``thorough`` the
        nodes must be fit for a certificate.
        """
        return objective

    def value(self, objective: Objective, design: Support) -> Estimate:
        """The design's true value, given an objective that has been thoroughly refined for it."""
        return Estimate(objective.value(design))

    def value_alone(self, objective: Objective, design: Support) -> Estimate:
        """The design's true value, given any objective."""
        return self.value(self.refined(objective, design, 0.0, thorough=True), design)

    def doubt(self, objective: Objective, design: Support, peaks: Array, estimate: Estimate) -> float:
        """By what share the sensitivity's height on these nodes may fall short of the true one."""
        return 0.0

    def why_infinite(self, objective: Objective) -> ModelError | None:
        """The error to raise after a search that found no finite value, if the parameters are to blame."""
        return None

    def worst_cases(self, points: Array, values: Array, measure: Array) -> tuple[Array, Array]:
        """For a maximum: the nodes, (node, parameter), that carry ``measure``, the worst first, and their shares."""
        raise TypeError("Only a maximum has worst cases.")

    def require_finite(self, objective: Objective) -> Array:
        """The spread design's value at each node; an error if at one of them no design has a finite value."""
        experiment, theta = objective.experiment, objective.nodes.theta
        if not experiment.source.additive or not objective.partial:
            error = diagnosis.why_singular(experiment, theta)
            if error:
                raise error
        if not experiment.source.additive:
            return np.zeros(objective.size)
        values = objective.node_values(experiment.spread)
        for node in np.flatnonzero(~np.isfinite(values))[:1]:
            raise diagnosis.why_singular(experiment, theta[:, [node]]) or ModelError(
                f"The criterion is not finite for any design when {inputs.describe(self.names, theta[:, node])}. "
                "Use other parameter values, or another space."
            )
        return values


class Uncertainty:
    """What is known of the parameters."""

    _title: str  # as in "Locally D-optimal design"
    _combined: str  # how values at single parameter vectors are combined, as in "mean of"

    def _scenarios(self, names: tuple[str, ...]) -> Scenarios:
        raise TypeError("Use Local, Minimax, Bayes or Robust.")

    def _options(self) -> dict[str, Any]:
        """The arguments that would make this again."""
        return {}

    def __repr__(self) -> str:
        listing = ", ".join(f"{key}={value!r:.200}" for key, value in self._options().items() if value is not None)
        return f"{type(self).__name__}({listing})"


def equally_likely(theta: Array) -> Nodes:
    return Nodes(theta, np.full(theta.shape[1], 1 / theta.shape[1]))
