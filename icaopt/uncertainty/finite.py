"""Parameters that are known, or known to be one of a weighted set."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import TINY, Array
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Estimate, LocalOptima, Mean, NodeErrors, NodeRefiner, Nodes, Objective, Refinement
from icaopt.objective.information_term import ModelCriterion
from icaopt.tolerances.accuracy import Accuracy
from icaopt.uncertainty.base import ParameterSet, Uncertainty, nodes_of, require_finite

SAMPLE_MEMBERS = 24
TEST_MEMBERS = 37  # prime to the sample's count, so that they are other members
FIRST_SUBSET = 64  # a larger set is explored on a subset of this size ...
SUBSET_GROWTH = 16  # ... which grows by this factor
CHECKED_IN_FULL = 4096  # a set up to this size is checked for faults at every member before a search


class Local(Uncertainty):
    """One best guess of the parameters.

    Examples
    --------
    >>> from icaopt import Local
    >>> Local({"b0": -4, "b1": 1.5})
    Local(theta={'b0': -4.0, 'b1': 1.5})
    """

    _title = "Locally"
    _combined = ""

    def __init__(self, theta: Mapping[str, float]) -> None:
        self._theta = {}
        for name, value in inputs.named(theta, "theta", '{"a": 1, "b": 2}').items():
            if isinstance(value, tuple | list) or hasattr(value, "ppf"):
                raise TypeError(f"theta[{name!r}] must be one number; for a range use minimax, for a prior bayes.")
            self._theta[name] = inputs.number(value, f"theta[{name!r}]")

    def _options(self) -> dict[str, Any]:
        return {"theta": self._theta}

    def _parameter_set(self, names: tuple[str, ...]) -> ParameterSet:
        inputs.order(list(self._theta), names, "theta", "parameter")
        return FiniteSet(names, np.array([[self._theta[name]] for name in names]), np.ones(1))


class Robust(Uncertainty):
    """A few plausible parameter vectors, each with its probability.

    Parameters
    ----------
    thetas : sequence of mappings, mapping of columns, or DataFrame
    probs : array_like, optional
        They sum to 1; equal by default.

    Examples
    --------
    >>> from icaopt import Robust
    >>> Robust([{"a": 0, "b": 1}, {"a": 1, "b": 2}], probs=[0.7, 0.3])
    Robust(thetas={'a': [0.0, 1.0], 'b': [1.0, 2.0]}, probs=[0.7, 0.3])
    """

    _title = "Robust"
    _combined = "mean of"

    def __init__(self, thetas: Any, probs: ArrayLike | None = None) -> None:
        index = thetas.index if hasattr(thetas, "columns") else None
        if not inputs.is_named(thetas):
            if isinstance(thetas, str) or not hasattr(thetas, "__len__") or not len(thetas):
                raise ValueError(f"thetas must hold at least one parameter vector, as in [{{'a': 1}}]; got {thetas!r}.")
            rows = [inputs.named(row, f"thetas[{i}]", '{"a": 1, "b": 2}') for i, row in enumerate(thetas)]
            every = list(dict.fromkeys(name for row in rows for name in row))
            for i, row in enumerate(rows):
                for name in every:
                    if name not in row:
                        raise ValueError(
                            f"thetas[{i}] has no value for {name!r}; every entry must name the same parameters."
                        )
            thetas = {name: [row[name] for row in rows] for name in every}
        self._names, self._values = inputs.columns(thetas, "thetas")
        count = len(self._values)
        probs = inputs.aligned(probs, range(count) if index is None else index, "probs")
        self._probs = inputs.probabilities(np.full(count, 1 / count) if probs is None else probs, count, "probs")

    def _options(self) -> dict[str, Any]:
        return {"thetas": dict(zip(self._names, self._values.T.tolist(), strict=True)), "probs": self._probs.tolist()}

    def _parameter_set(self, names: tuple[str, ...]) -> ParameterSet:
        columns = inputs.order(self._names, names, "thetas", "parameter")
        return FiniteSet(names, self._values[self._probs > 0][:, columns].T, self._probs[self._probs > 0])


class FiniteSet(ParameterSet):
    def __init__(self, names: Sequence[str], theta: Array, probabilities: Array) -> None:
        self.names = tuple(names)
        self.theta = theta
        self.probabilities = probabilities
        self.lower = theta.min(axis=1)
        self.upper = theta.max(axis=1)
        self.sample = theta if len(probabilities) == 1 else theta[:, self._covering()]

    def _covering(self) -> list[int]:
        """The most central member, the extremes of each parameter, and a few between."""
        theta = self.theta
        ranges = np.maximum(self.upper - self.lower, TINY)[:, None]
        central = np.abs((theta - np.median(theta, axis=1, keepdims=True)) / ranges).sum(axis=0).argmin()
        extremes = [*theta.argmin(axis=1), *theta.argmax(axis=1)]
        return list(dict.fromkeys([central, *extremes, *self.systematic_sample(SAMPLE_MEMBERS)]))

    def systematic_sample(self, count: int) -> Array:
        """Members at even steps of probability, so that they mirror the whole."""
        return np.searchsorted(np.cumsum(self.probabilities), (np.arange(count) + 0.5) / count)

    def test_sample(self) -> Array:
        return self.theta[:, np.unique(self.systematic_sample(TEST_MEMBERS))]

    def refiner(self, criterion: ModelCriterion, optima: LocalOptima) -> NodeRefiner:
        return SubsetRefiner(self, criterion)


class SubsetRefiner(NodeRefiner):
    """Approaches a large set through subsets of growing size. A subset's plan is that size; the whole set has none."""

    def __init__(self, parameters: FiniteSet, criterion: ModelCriterion) -> None:
        self._parameters = parameters
        self._criterion = criterion
        self._whole = criterion.objective(Nodes(parameters.theta), Mean(parameters.probabilities))
        require_finite(criterion, parameters.sample)
        if parameters.sample.shape[1] < self._whole.size <= CHECKED_IN_FULL:
            require_finite(criterion, parameters.theta)
        self.initial = self._on_subset(FIRST_SUBSET)

    def _on_subset(self, count: int) -> Objective:
        if 2 * count > self._whole.size:
            return self._whole
        members, times = np.unique(self._parameters.systematic_sample(count), return_counts=True)
        return self._criterion.objective(Nodes(self._parameters.theta[:, members], plan=count), Mean(times / count))

    def refine(
        self, objective: Objective, design: DesignMeasure, tolerance: float, accuracy: Accuracy = Accuracy.SEARCH
    ) -> Refinement:
        count = nodes_of(objective).plan
        if count is None:
            return Refinement(objective, changed=False)
        if accuracy == Accuracy.CERTIFY:
            return Refinement(self._whole, changed=True)
        return Refinement(self._on_subset(SUBSET_GROWTH * count), changed=True)

    def node_errors(self, objective: Objective, design: DesignMeasure, peaks: Array, estimate: Estimate) -> NodeErrors:
        return NodeErrors()  # a certificate is on the whole set
