"""Parameters that are known, or known to be one of a weighted set."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.uncertainty.objective import Nodes, Objective
from icaopt.uncertainty.scenarios import LocalOptima, Scenarios, Uncertainty

FEW = 64  # a larger set is explored on a subset of this size


class Local(Uncertainty):
    """One best guess of the parameters.

    Examples
    --------
    >>> from icaopt import Local
    >>> Local({"b0": -4, "b1": 1.5})
    Local(theta={'b0': -4.0, 'b1': 1.5})
    """

    _title, _combined = "Locally", ""

    def __init__(self, theta: Mapping[str, float]) -> None:
        self._theta = {}
        for name, value in inputs.named(theta, "theta", '{"a": 1, "b": 2}').items():
            if isinstance(value, tuple | list) or hasattr(value, "ppf"):
                raise TypeError(f"theta[{name!r}] must be one number; for a range use minimax, for a prior bayes.")
            self._theta[name] = inputs.number(value, f"theta[{name!r}]")

    def _options(self) -> dict[str, Any]:
        return {"theta": self._theta}

    def _scenarios(self, names: tuple[str, ...]) -> Scenarios:
        inputs.order(list(self._theta), names, "theta", "parameter")
        return Finite(names, np.array([[self._theta[name]] for name in names]), np.ones(1))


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

    _title, _combined = "Robust", "mean of"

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

    def _scenarios(self, names: tuple[str, ...]) -> Scenarios:
        columns = inputs.order(self._names, names, "thetas", "parameter")
        return Finite(names, self._values[self._probs > 0][:, columns].T, self._probs[self._probs > 0])


class Finite(Scenarios):
    """The mean over given nodes. A large set is approached through subsets of growing size."""

    def __init__(self, names: Sequence[str], theta: Array, probs: Array) -> None:
        self.names, self.theta, self.probs = tuple(names), theta, probs
        self.lower, self.upper = theta.min(axis=1), theta.max(axis=1)
        self.sample = theta if len(probs) == 1 else theta[:, self._covering()]

    def _covering(self) -> list[int]:
        """The most central node, the extremes of each parameter, and a few between."""
        theta = self.theta
        spread = np.maximum(self.upper - self.lower, 1e-300)[:, None]
        central = np.abs((theta - np.median(theta, axis=1, keepdims=True)) / spread).sum(axis=0).argmin()
        return list(dict.fromkeys([central, *theta.argmin(axis=1), *theta.argmax(axis=1), *self._members(24)]))

    def second_sample(self) -> Array:
        return self.theta[:, np.unique(self._members(37))]

    def _members(self, count: int) -> Array:
        """Nodes at even steps of probability, so that a subset mirrors the whole."""
        return np.searchsorted(np.cumsum(self.probs), (np.arange(count) + 0.5) / count)

    def _subset(self, count: int) -> Nodes:
        if 2 * count > len(self.probs):
            return Nodes(self.theta, self.probs)
        members, times = np.unique(self._members(count), return_counts=True)
        return Nodes(self.theta[:, members], times / count, plan=count)

    def first(self, objective: Objective, optima: LocalOptima) -> Objective:
        self.require_finite(objective)
        self.whole = objective.at(Nodes(self.theta, self.probs))
        if objective.size < self.whole.size <= 4096:
            self.require_finite(self.whole)
        nodes = self._subset(FEW)
        return self.whole if nodes.plan is None else objective.at(nodes)

    def refined(self, objective: Objective, design: Support, tolerance: float, thorough: bool = False) -> Objective:
        count = objective.nodes.plan
        nodes = None if count is None or thorough else self._subset(16 * count)
        return self.whole if nodes is None or nodes.plan is None else objective.at(nodes)
