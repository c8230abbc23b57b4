"""Fedorov's vertex-direction algorithm: move weight, step by step, to the peak of the sensitivity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from icaopt import inputs
from icaopt.criteria.base import Smoothing
from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.solvers.bound import Majorant, highest
from icaopt.solvers.improve import Draft
from icaopt.solvers.run import Search, Solver, Task
from icaopt.solvers.tidy import tidy

RIDGE = Smoothing(1e-9)  # keeps the sensitivity defined on the way to a singular optimum
STEPS = {"line search": "line search", "halving": "halving", "harmonic": "harmonic", "1/k": "harmonic"}


@dataclass(frozen=True, kw_only=True)
class Fedorov(Solver):
    """Settings of Fedorov's algorithm, for local, Bayesian and robust problems with a differentiable criterion.

    It searches the space as given: use `Levels` for a grid. It starts from ``initial``, or from twice as
    many random points as the model has parameters.

    Parameters
    ----------
    step : {"line search", "halving", "harmonic"}
        The share of weight that moves to the peak. "halving" is Genstat's rule, and "harmonic" is 1/k at
        the k-th design. The line search takes the best share, from all points alike or from just one.
    first_step : float, optional
        For "halving", the first share; 0.1 by default.
    halve_every : int, optional
        For "halving", the iterations between halvings; 100 by default.
    max_iter : int
    drop_below : float
        Points with less weight leave the design.
    merge_within : float
        Points on a range merge when closer than this share of it, as measured on a ruler that is fine where
        the model changes fast. The line search merges them only if that costs nothing.
    check_every : int
        Iterations between checks of the certificate. It is also checked as soon as the peak is low enough.

    Examples
    --------
    >>> import icaopt
    >>> model = icaopt.Model("exp(-B*x) + C", predictors="x")
    >>> icaopt.locally(model, {"x": (0, 5)}, {"B": 1, "C": 5}, solver=icaopt.Fedorov(), rng=1).design.points.round(1)
    array([[0.],
           [1.]])
    """

    step: str = "line search"
    first_step: float | None = None
    halve_every: int | None = None
    max_iter: int = 2500
    drop_below: float = 1e-5
    merge_within: float = 0.01
    check_every: int = 100

    def __post_init__(self) -> None:
        object.__setattr__(self, "step", inputs.choice(self.step, STEPS, "step"))
        if self.step != "halving" and (self.first_step is not None or self.halve_every is not None):
            raise ValueError("first_step and halve_every belong to step='halving'.")
        if self.first_step is not None and inputs.fraction(self.first_step, "first_step") in (0, 1):
            raise ValueError(f"first_step must lie strictly between 0 and 1, not {self.first_step}.")
        for name, least in (("max_iter", 0), ("check_every", 1), ("halve_every", 1)):
            if name != "halve_every" or self.halve_every is not None:
                object.__setattr__(self, name, inputs.integer(getattr(self, name), name, least))
        inputs.fraction(self.drop_below, "drop_below")
        inputs.fraction(self.merge_within, "merge_within")

    def _search(self, task: Task, k: int | None, starts: Sequence[Support], rng: np.random.Generator) -> Search:
        objective = task.objective
        obstacles = {
            "a minimax problem": objective.nodes.probs is None,
            "the E- or G-criterion, which has no gradient at a tie": objective.rule.kinked,
            "information that does not add over points": not objective.experiment.source.additive,
            "limits on weights": objective.experiment.limits is not None,
            "k=, as it adds points freely": k is not None,
        }
        for obstacle in filter(obstacles.get, obstacles):
            raise ValueError(f"Fedorov's algorithm cannot work with {obstacle}. Use the default solver, ICA.")
        if starts:
            start = min(starts, key=lambda design: objective.value(design, RIDGE))
            if not np.isfinite(objective.value(start, RIDGE)):
                raise ValueError("initial cannot estimate the model, so it has no sensitivity. Give it more points.")
            return _Ascent(task, self, start, rng)
        region = objective.region
        start = Support.even(region.from_unit(rng.random((2 * len(objective.nodes.theta), region.dimension))))
        usable = objective.value(start, RIDGE) < np.inf and not objective.nearly_singular(start)
        return _Ascent(task, self, start if usable else objective.experiment.spread, rng)


class _Ascent(Search):
    def __init__(self, task: Task, settings: Fedorov, start: Support, rng: np.random.Generator) -> None:
        super().__init__(task, None, rng)
        self.settings, self.check_every = settings, settings.check_every
        self.design, self.objective = start.distinct(), task.objective
        self.threshold = np.inf  # of the peak, below which a check is worth its cost
        self.stuck = False

    def draft(self) -> Draft:
        return Draft(tidy(self.objective, self.design, RIDGE), self.objective, [(self.design, RIDGE)])

    def advance(self) -> tuple[Support, float, float]:
        objective, design, count = self.objective, self.design, len(self.history)
        tangent = objective.tangent(design, RIDGE)
        assert objective.nodes.probs is not None
        sensitivity = Majorant(objective, tangent, objective.nodes.probs / objective.combine(tangent.masses))
        found = highest(sensitivity, design.points, thorough=False)
        peak, self.excess = found.points[0], found.values[0] - 1
        self.ripe = self.excess < min(self.threshold, (1 - self.target) / 2)
        if not self.ripe:
            if self.settings.step == "line search":
                moved = self._best_step(design, peak)
                self.ripe = self.stuck = moved is design
            else:
                halved = (self.settings.first_step or 0.1) / 2 ** min(count // (self.settings.halve_every or 100), 200)
                moved = design.mixed(
                    Support.even(peak[None]), halved if self.settings.step == "halving" else 1 / (count + 2)
                )
            self.design = self._cleaned(moved.distinct(), peak)
        value = objective.value(self.design, RIDGE)
        return self.design, value, value

    def _best_step(self, design: Support, peak: Array) -> Support:
        """Search the lines to the peak, from all points or from one, and the lines away from each point."""
        k = len(design.weights)
        points, start = np.vstack([design.points, peak]), np.append(design.weights, 0)
        eye = np.eye(k + 1)
        away = (start - eye[:k]) * (design.weights / np.maximum(1 - design.weights, 1e-300))[:, None]
        ways = np.vstack([eye[k] - start, (eye[k] - eye[:k]) * design.weights[:, None], away])

        def values(weights: Array) -> Array:
            batch = np.maximum(weights, 0).reshape(-1, k + 1)
            designs = Support(np.broadcast_to(points, (len(batch), *points.shape)), batch)
            return self.objective.combine(self.objective.values(designs, RIDGE)).reshape(weights.shape[:-1])

        sizes = 0.2 ** np.arange(8)
        coarse = values(start + sizes[:, None, None] * ways)
        size, way = np.unravel_index(coarse.argmin(), coarse.shape)
        best, ratio = sizes[size], 5.0
        for _ in range(2):
            sizes = np.append(np.minimum(best * ratio ** np.linspace(-1, 1, 13), 1), 0)
            best, ratio = sizes[values(start + sizes[:, None] * ways[way]).argmin()], ratio ** (1 / 6)
        return Support(points, np.maximum(start + best * ways[way], 0)) if best else design

    def _cleaned(self, design: Support, peak: Array) -> Support:
        """Drop small weights, and merge the two closest points if they are neighbours."""
        region, careful = self.objective.region, self.settings.step == "line search"
        design = design.subset(design.weights > 0)

        def accepted(trial: Support, current: Support, careful: bool) -> Support:
            value = self.objective.value(trial, RIDGE)
            return trial if value <= (self.objective.value(current, RIDGE) if careful else 1e300) else current

        small = (design.weights < self.settings.drop_below) & (design.points != peak).any(axis=1)
        if small.any() and not small.all():
            design = accepted(design.subset(~small), design, False)
        (points, weights), unit = design, region.to_unit(design.points)
        distance = np.abs(unit[:, None] - unit) * np.where(region.continuous, 1, 1e30)
        distance = np.where(np.tri(len(unit), k=-1, dtype=bool), distance.max(axis=2), np.inf)
        for i, j in np.argwhere(distance < self.settings.merge_within)[:4]:
            middle = points[i] + (points[j] - points[i]) * weights[j] / (weights[i] + weights[j])
            merged = np.where(np.isin(np.arange(len(unit)), [i, j])[:, None], region.allowed(middle[None]), points)
            if (result := accepted(Support(merged, weights).distinct(), design, careful)) is not design:
                return result
        return design

    def check(self) -> bool:
        finer = self.task.scenarios.refined(self.objective, self.design, self.tolerance)
        changed, self.objective = finer is not self.objective, finer
        self.submit(self.draft())
        if self.ripe and not changed:
            self.threshold = self.excess / 4
        return not changed and (self.stuck or self.excess < 1e-12)
