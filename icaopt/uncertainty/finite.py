"""Parameters that are known, or known to be one of a weighted set."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import TINY, Array
from icaopt.arrays.patterns import lattice
from icaopt.domains.measures import DesignMeasure
from icaopt.inputs import InputTable, tallies
from icaopt.inputs.fits import as_estimates
from icaopt.inputs.tables import passed_over
from icaopt.models.estimates import read_theta
from icaopt.models.regression import FitTarget
from icaopt.objective import Estimate, LocalOptima, Mean, NodeErrors, NodeRefiner, Nodes, Objective, Refinement
from icaopt.objective.information_term import ModelCriterion
from icaopt.tolerances.accuracy import Accuracy
from icaopt.uncertainty.base import ParameterSet, Uncertainty, nodes_of, require_finite

STAND_IN = 2.0**-10  # about the size of values that were left out; small, so that no mean overflows
SAMPLE_MEMBERS = 24
TEST_MEMBERS = 37  # prime to the sample's count, so that they are other members
FIRST_SUBSET = 64  # a larger set is explored on a subset of this size ...
SUBSET_GROWTH = 16  # ... which grows by this factor
CHECKED_IN_FULL = 4096  # a set up to this size is checked for faults at every member before a search


class Local(Uncertainty):
    """One best guess of the parameters.

    Parameters
    ----------
    theta : mapping, array_like or fit, optional
        Values by name or in the order of the model's parameters, or a fit of lmfit or statsmodels. It may be left out
        where the design does not depend on them, as for a linear model.

    Examples
    --------
    >>> from icaopt import Local
    >>> Local({"b0": -4, "b1": 1.5})
    Local(theta={'b0': -4.0, 'b1': 1.5})
    """

    _title = "Locally"
    _combined = ""

    def __init__(self, theta: Mapping[str, float] | Any = None) -> None:
        self._theta: dict[str, float] = {}
        self._omits_theta = theta is None
        self._fit = None if theta is None else as_estimates(theta, "theta")  # until a model tells which is which
        if theta is None or self._fit is not None:
            return
        for name, value in inputs.named(theta, "theta", '{"a": 1, "b": 2}').items():
            if isinstance(value, tuple | list) or hasattr(value, "ppf") or hasattr(value, "icdf"):
                raise TypeError(f"theta[{name!r}] must be one number; for a range use minimax, for a prior bayes.")
            self._theta[name] = inputs.number(value, f"theta[{name!r}]")

    def _options(self) -> dict[str, Any]:
        if self._omits_theta:
            return {"theta": None}
        return {"theta": self._theta if self._fit is None else self._fit.plain_values()}

    def _read_for(self, target: FitTarget) -> tuple[Uncertainty, list[str]]:
        if self._fit is None:
            return self, []
        theta, readings = read_theta(self._fit, target)
        return Local(theta), readings

    def _parameter_set(self, names: tuple[str, ...]) -> ParameterSet:
        if self._omits_theta:
            return FiniteSet(names, STAND_IN * (1 + lattice(2, len(names))[1:].T), np.ones(1))
        inputs.order(list(self._theta), names, "theta", "parameter")
        return FiniteSet(names, np.array([[self._theta[name]] for name in names]), np.ones(1))


class Robust(Uncertainty):
    """A few plausible parameter vectors, each with its probability.

    Parameters
    ----------
    thetas : sequence of mappings, mapping of columns, or data frame
        Columns that are no parameter are passed over.
    probs : array_like, optional
        They sum to 1. By default they are those of a column "prob" or "weight", or else equal.

    Examples
    --------
    >>> from icaopt import Robust
    >>> Robust([{"a": 0, "b": 1}, {"a": 1, "b": 2}], probs=[0.7, 0.3])
    Robust(thetas={'a': [0.0, 1.0], 'b': [1.0, 2.0]}, probs=[0.7, 0.3])
    """

    _title = "Robust"
    _combined = "mean of"

    def __init__(self, thetas: Any, probs: ArrayLike | None = None) -> None:
        if not inputs.is_table(thetas) and not inputs.is_named(thetas):
            raise ValueError(f"thetas must hold parameter vectors by name, as in [{{'a': 1}}]; got {thetas!r:.80}.")
        self._table = inputs.read_table(thetas if inputs.is_table(thetas) else [thetas], "thetas")
        self._probs = None
        if probs is not None:
            rows = len(self._table) + len(self._table.blank_rows)
            probs = inputs.aligned(probs, thetas.index if hasattr(thetas, "loc") else range(rows), "probs")
            self._probs = inputs.probabilities(self._table.for_each_row(probs, "probs"), len(self._table), "probs")

    def _options(self) -> dict[str, Any]:
        return {"thetas": self._table.as_mapping(), "probs": None if self._probs is None else self._probs.tolist()}

    def _read_for(self, target: FitTarget) -> tuple[Uncertainty, list[str]]:
        names = target.names.parameters
        theta, probabilities, readings = read_vectors(self._table, names, self._probs)
        return Robust(dict(zip(names, theta, strict=True)), probabilities) if readings else self, readings

    def _parameter_set(self, names: tuple[str, ...]) -> ParameterSet:
        theta, probabilities, _ = read_vectors(self._table, names, self._probs)
        return FiniteSet(names, theta[:, probabilities > 0], probabilities[probabilities > 0])


def read_vectors(
    table: InputTable, names: Sequence[str], probabilities: Array | None = None
) -> tuple[Array, Array, list[str]]:
    """A table's parameter vectors (parameter, node), their probabilities unless given, and what was inferred."""
    selection = table.select(names, "parameter")
    theta = np.array([column.numbers() for column in selection.columns])
    remarks, origin = selection.remarks + passed_over(selection.spare), ""
    if probabilities is None:
        tally = tallies.of_parameter_vectors(selection)
        weights = np.ones(len(table)) if tally.amounts is None else tally.amounts
        probabilities, remarks = weights / weights.sum(), tally.remarks
        origin = "" if tally.source is None else f", with probabilities from the column {tally.source!r}"
    start = f"{table.what}: {inputs.counted(len(table), 'parameter vector')}{origin}"
    return theta, probabilities, ["; ".join([start, *remarks])] if remarks or origin else []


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
