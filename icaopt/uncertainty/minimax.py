"""Parameters that are only known to lie in a box. The nodes are the worst cases found so far."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.design import Design, Support
from icaopt.inputs import Array
from icaopt.peaks import Function, Peaks
from icaopt.region import Region, lattice
from icaopt.uncertainty import worst
from icaopt.uncertainty.objective import Nodes, Objective
from icaopt.uncertainty.scenarios import Estimate, LocalOptima, Scenarios, Uncertainty
from icaopt.uncertainty.spikes import require_bounded

MAX_GRID = 2_000_000
MAX_NODES = 120  # beyond this, the nodes that are farthest from being worst are let go


class Minimax(Uncertainty):
    """A box of parameter values, of which the worst counts.

    Parameters
    ----------
    theta : mapping
        A range ``(low, high)`` for each parameter, or a number to pin it.
    standardized : bool, optional
        Judge a design at each θ against the best design for that θ, and so maximise the least efficiency.
    n_grid : int, optional
        Count only a grid of this many equally spaced values for each range, ends included.
    local_design : callable, optional
        With ``standardized``, the locally optimal `Design` in closed form, as a function of the parameters
        by name. It only saves time.

    Examples
    --------
    >>> from icaopt import Minimax
    >>> Minimax({"a": 1, "b": (100, 500)}, standardized=True)
    Minimax(theta={'a': (1.0, 1.0), 'b': (100.0, 500.0)}, standardized=True)
    """

    def __init__(
        self,
        theta: Mapping[str, Any],
        standardized: bool = False,
        n_grid: int | None = None,
        *,
        local_design: Callable[..., Design] | None = None,
    ) -> None:
        self._theta = {
            name: inputs.interval(
                (value, value) if inputs.is_number(value) else value, f"theta[{name!r}]", " or a number"
            )
            for name, value in inputs.named(theta, "theta", '{"a": (0, 1), "b": 2}').items()
        }
        self._standardized = inputs.flag(standardized, "standardized")
        self._n_grid = None if n_grid is None else inputs.integer(n_grid, "n_grid", 2)
        free = sum(low < high for low, high in self._theta.values())
        if self._n_grid is not None and self._n_grid**free > MAX_GRID:
            raise ValueError(
                f"n_grid={n_grid} on {free} ranges exceeds the limit of {MAX_GRID:,} grid points. "
                "Use a smaller n_grid, or leave it out to search the continuous box."
            )
        if local_design is not None and not (callable(local_design) and standardized):
            raise ValueError("local_design must be a function of the parameters, and needs standardized=True.")
        self._local_design = local_design
        self._title = "Standardized maximin" if standardized else "Minimax"
        self._combined = "worst case against the best of" if standardized else "worst case of"

    def _options(self) -> dict[str, Any]:
        return {
            "theta": self._theta,
            "standardized": self._standardized or None,
            "n_grid": self._n_grid,
            "local_design": self._local_design,
        }

    def _scenarios(self, names: tuple[str, ...]) -> Scenarios:
        inputs.order(list(self._theta), names, "theta", "parameter")
        lower, upper = np.array([self._theta[name] for name in names]).T
        box = Region.box(lower, upper)
        if self._n_grid is not None:
            lines = [np.unique(np.linspace(low, high, self._n_grid)) for low, high in zip(lower, upper, strict=True)]
            box = Region(lines, np.zeros(len(names), bool))
        return WorstCases(names, box, self._standardized, costly=self._standardized and self._local_design is None)


class WorstCases(Scenarios):
    def __init__(self, names: tuple[str, ...], box: Region, standardized: bool, costly: bool) -> None:
        self.names, self.box, self.standardized, self.costly = names, box, standardized, costly
        self.lower, self.upper = box.lower, box.upper
        self.free = box.varying
        self._fitted: Function | None = None
        corners = box.grid(min(2**self.free, 32)).points
        inside = box.from_unit(lattice(1 + 8 * min(self.free, 2), len(names)))
        self.sample = _once(np.concatenate([inside[:1], corners, inside[1:]])).T

    def second_sample(self) -> Array:
        return self.box.from_unit(lattice(60, len(self.names))[20:]).T

    def nodes(self, objective: Objective, points: Array) -> Nodes:
        theta = np.ascontiguousarray(points.T)
        return Nodes(theta, None, self._optima(objective, theta) if self.standardized else None)

    def first(self, objective: Objective, optima: LocalOptima) -> Objective:
        if self.standardized and objective.scale.kind == "general":
            raise ValueError("standardized=True needs a Custom criterion to declare its scale=.")
        self._optima = optima
        self.costly &= objective.rule.local_optimum is None
        self.require_finite(objective)
        if objective.experiment.source.additive:
            require_bounded(self, objective, self.box, lambda points: points.T)
        return objective.at(
            self.nodes(objective, self.box.grid(min(3**self.free, max(27, 2 ** min(self.free, 6)))).points)
        )

    def refined(self, objective: Objective, design: Support, tolerance: float, thorough: bool = False) -> Objective:
        known, values = objective.nodes.theta.T, objective.node_values(design)
        if len(known) >= self.box.size or not np.isfinite(values.max()):
            return objective
        mass = objective.mass(design, values.max())
        found = self._search(objective, design, known[np.argsort(-values)[:8]], values.max(), mass, thorough)
        # Polishing against the nodes alone leaves an error of about the root of the excess in the design.
        if not thorough and found.values[0] <= min(1e-8, tolerance / 100):
            return objective
        added = found.points[: 8 + 2 * self.free]
        if not thorough and not self.costly:
            added = np.concatenate([added, self._between(added[found.values[: len(added)] > 0], known)])
        if thorough:
            added = np.concatenate([added, self._around(added[found.values[: len(added)] > -1e-2])])
        kept = known if len(known) <= MAX_NODES else known[np.argsort(-values)[: MAX_NODES // 2]]
        return objective.at(self.nodes(objective, _once(np.concatenate([added, kept]))))

    def worst_cases(self, points: Array, values: Array, measure: Array) -> tuple[Array, Array]:
        order = np.argsort(-values, kind="stable")
        points, measure = points[order], measure[order]
        # A node that stands for a slight shift of a worse one is counted with it.
        close = (np.abs(points[:, None] - points) <= 0.03 * self.box.length(points)).all(axis=2)
        shares = np.bincount(close.argmax(axis=1), measure, len(points))
        shown = (shares > 1e-7) | (np.arange(len(points)) == 0)
        return points[shown], shares[shown] / shares[shown].sum()

    def _between(self, points: Array, known: Array) -> Array:
        """Nodes along the way that each worst case has just moved: it will settle there, and they save rounds."""
        nearest = np.abs(self.box.to_unit(points)[:, None] - self.box.to_unit(known)).sum(axis=2).argmin(axis=1)
        inside = (self.lower < points) & (points < self.upper) & self.box.continuous
        moved = (
            points + np.array([-0.2, -0.04, 0.04, 0.15, 0.3, 0.6])[:, None, None] * (known[nearest] - points) * inside
        )
        return np.clip(moved, self.lower, self.upper).reshape(-1, len(self.names))

    def _around(self, points: Array) -> Array:
        """Near neighbours of worst cases inside the box. A measure on them can stand for a slight shift."""
        inside = (self.lower < points) & (points < self.upper) & self.box.continuous
        steps = (self.box.length(points) * inside)[:, None] * np.eye(len(self.names))
        moved = points[:, None] + np.array([-1e-3, 1e-3])[:, None, None, None] * steps
        return np.clip(moved[:, inside], self.lower, self.upper).reshape(-1, len(self.names))

    def doubt(self, objective: Objective, design: Support, peaks: Array, estimate: Estimate) -> float:
        return self._optima.doubt(objective.nodes.theta) if self.standardized else 0.0

    def _search(
        self, objective: Objective, design: Support, seeds: Array, level: float, mass: float, thorough: bool
    ) -> Peaks:
        """The local worst cases, each with its excess over ``level`` as a loss of efficiency."""

        def excess(points: Array) -> Array:
            return (objective.at(self.nodes(objective, points)).node_values(design) - level) / mass

        def guess(points: Array) -> Array:
            nodes = Nodes(np.ascontiguousarray(points.T), None, self._surface(objective)(points))
            return (objective.at(nodes).node_values(design) - level) / mass

        thinning = 1 + objective.rule.width // 200
        if not self.costly or self.box.size <= 150:
            return worst.search(excess, self.box, seeds, thinning, thorough)
        # Each new parameter vector costs a search of its own, so the optimal values are interpolated first.
        found = worst.search(guess, self.box, seeds, thinning, thorough)
        return worst.confirm(found, excess, guess, self.box, self.second_sample().T if thorough else None)

    def _surface(self, objective: Objective) -> Function:
        """The locally optimal value over the box, interpolated."""
        if self._fitted is None:
            logarithmic = objective.scale.kind == "inverse"
            self._fitted = worst.interpolant(lambda points: self._optima(objective, points.T), self.box, logarithmic)
        return self._fitted


def _once(points: Array) -> Array:
    """Each distinct row once, in order of first appearance."""
    return np.array(list(dict.fromkeys(map(tuple, points.tolist()))))
