"""Fedorov's vertex-direction algorithm: move weight, step by step, to the peak of the sensitivity.

With x* for that peak, the next design is (1 − α)·ξ + α·δ(x*). It converges if α is found by a line search, or if
the α fall to zero and have an infinite sum. Halved steps have a finite sum, and can stop short. The line search
here also tries to move the weight of a single point to the peak, and to take weight away from a point, which ends the
slow zigzag of the plain method.

References: Fedorov (1972), Theory of Optimal Experiments; Wynn (1970), Annals of Mathematical Statistics 41,
1655-1664; Atwood (1973), Annals of Statistics 1, 342-352, for the steps away; Böhning (1986), Metrika 33, 337-347,
for the exchange between two points.
"""

from dataclasses import dataclass

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array
from icaopt.certification.cuts import TangentCandidate
from icaopt.certification.maximizers import quick_peaks
from icaopt.domains.measures import DesignBatch, DesignMeasure
from icaopt.objective import NormalizedSensitivity, Objective, Smoothing
from icaopt.polish.iterate import Iterate
from icaopt.polish.tidy import tidy
from icaopt.solvers.base import Goal, Progress, Search, SearchProblem, Solver, Start

STEPS = {"line search": "line search", "halving": "halving", "harmonic": "harmonic", "1/k": "harmonic"}
RIDGE = Smoothing(ridge=1e-9)  # keeps the sensitivity defined on the way to a singular optimum

# ---- Halving, as Genstat has it
FIRST_STEP = 0.1
HALVE_EVERY = 100
MOST_HALVINGS = 200

# ---- The line search: a geometric grid of step lengths, then finer ones around the best
COARSE_STEPS = 0.2 ** np.arange(8)
COARSE_RATIO = 5.0
REFINEMENTS = 2
FINE_STEPS = 6  # on each side

MERGES_TRIED = 4
NO_EXCESS = 1e-12  # a peak that is no higher above 1 is rounding
RECHECK_FACTOR = 4  # after a check that failed, the next waits until the excess has fallen by this factor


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
        Points on a range merge when closer than this share of it, as measured on a scale that is fine where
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
        object.__setattr__(self, "max_iter", inputs.integer(self.max_iter, "max_iter", 0))
        object.__setattr__(self, "check_every", inputs.integer(self.check_every, "check_every", 1))
        if self.halve_every is not None:
            object.__setattr__(self, "halve_every", inputs.integer(self.halve_every, "halve_every", 1))
        inputs.fraction(self.drop_below, "drop_below")
        inputs.fraction(self.merge_within, "merge_within")

    def _search(self, problem: SearchProblem, start: Start) -> Search:
        objective = problem.objective
        obstacles = {
            "a minimax problem, the worst of several aims, or floors": not objective.aggregator.is_smooth,
            "the E- or G-criterion, which has no gradient at a tie": objective.traits.is_maximum,
            "information that does not add over points": not objective.traits.additive,
            "limits on weights": bool(objective.limits),
            "k=, as it adds points freely": start.k is not None,
        }
        for obstacle, is_present in obstacles.items():
            if is_present:
                raise ValueError(f"Fedorov's algorithm cannot work with {obstacle}. Use the default solver, ICA.")
        return FedorovSearch(problem, start, self)


class FedorovSearch(Search):
    def __init__(self, problem: SearchProblem, start: Start, settings: Fedorov) -> None:
        super().__init__(problem, start, settings.check_every)
        self._settings = settings
        self._objective = problem.objective
        self._design = self._first_design(start).distinct()
        self._excess = np.inf  # of the last peak over 1
        self._check_below = np.inf  # the excess below which a check is worth its cost
        self._check_requested = False
        self._is_stuck = False

    def _first_design(self, start: Start) -> DesignMeasure:
        objective, domain = self._objective, self._objective.domain
        if start.designs:
            design = min(start.designs, key=self._value)
            if not np.isfinite(self._value(design)):
                raise ValueError("initial cannot estimate the model, so it has no sensitivity. Give it more points.")
            return design
        unit = start.rng.random((2 * objective.traits.parameters, domain.dimension))
        design = DesignMeasure.uniform(domain.from_unit(unit))
        is_usable = np.isfinite(self._value(design)) and not objective.nearly_singular(design)
        return design if is_usable else objective.reference_design

    def _value(self, design: DesignMeasure) -> float:
        return self._objective.value(design, RIDGE)

    def iterate(self) -> Iterate:
        tidied = tidy(self._objective, self._design, RIDGE)
        return Iterate(tidied, self._objective, [TangentCandidate(self._design, RIDGE)])

    def in_hand(self) -> tuple[DesignMeasure, Objective]:
        return self._design, self._objective

    def advance(self, goal: Goal) -> Progress:
        sensitivity = NormalizedSensitivity.of(self._objective, self._objective.tangent(self._design, RIDGE))
        peaks = quick_peaks(sensitivity, self._design.points)
        self._excess = peaks.values[0] - 1
        self._check_requested = self._excess < min(self._check_below, (1 - goal.target) / 2)
        if not self._check_requested:
            peak = peaks.points[0]
            moved = self._step(peak)
            self._check_requested = self._is_stuck = moved is None
            self._design = self._cleaned((moved or self._design).distinct(), peak)
        value = self._value(self._design)
        return Progress(self._design, value, value, self._check_requested)

    def check(self, goal: Goal) -> bool:
        self._objective, nodes_changed = self.problem.refiner.refine(self._objective, self._design, goal.tolerance)
        self.submit(self.iterate(), goal)
        if nodes_changed:
            return False
        if self._check_requested:
            self._check_below = self._excess / RECHECK_FACTOR
        return self._is_stuck or self._excess < NO_EXCESS

    def _step(self, peak: Array) -> DesignMeasure | None:
        """The design with weight moved to the peak; None if a line search finds that no move helps."""
        settings, iterations = self._settings, len(self.history)
        if settings.step == "line search":
            return self._line_search(peak)
        if settings.step == "halving":
            halvings = min(iterations // (settings.halve_every or HALVE_EVERY), MOST_HALVINGS)
            share = (settings.first_step or FIRST_STEP) / 2**halvings
        else:
            share = 1 / (iterations + 2)
        return self._design.mixed(DesignMeasure.uniform(peak[None]), share)

    def _line_search(self, peak: Array) -> DesignMeasure | None:
        old, k = self._design.weights, self._design.size
        points = np.vstack([self._design.points, peak])
        start = np.append(old, 0)
        # A step of length 1 in any direction takes some weight to zero.
        vertices = np.eye(k + 1)
        from_all_points = vertices[k] - start
        from_one_point = (vertices[k] - vertices[:k]) * old[:, None]
        away_from_one_point = (start - vertices[:k]) * (old / np.maximum(1 - old, TINY))[:, None]
        directions = np.vstack([from_all_points, from_one_point, away_from_one_point])

        def values(weights: Array) -> Array:
            flat = np.maximum(weights, 0).reshape(-1, k + 1)
            designs = DesignBatch(np.broadcast_to(points, (len(flat), *points.shape)), flat)
            return self._objective.batch_values(designs, RIDGE).reshape(weights.shape[:-1])

        coarse = values(start + COARSE_STEPS[:, None, None] * directions)
        best_step, best_direction = np.unravel_index(coarse.argmin(), coarse.shape)
        length, direction = COARSE_STEPS[best_step], directions[best_direction]
        ratio = COARSE_RATIO
        for _ in range(REFINEMENTS):
            lengths = np.append(np.minimum(length * ratio ** np.linspace(-1, 1, 2 * FINE_STEPS + 1), 1), 0)
            length = lengths[values(start + lengths[:, None] * direction).argmin()]
            ratio **= 1 / FINE_STEPS
        return DesignMeasure(points, np.maximum(start + length * direction, 0)) if length else None

    def _cleaned(self, design: DesignMeasure, peak: Array) -> DesignMeasure:
        """Drop small weights, and merge one pair of neighbours."""
        design = design.subset(design.weights > 0)
        is_small = (design.weights < self._settings.drop_below) & (design.points != peak).any(axis=1)
        if is_small.any() and not is_small.all() and np.isfinite(self._value(design.subset(~is_small))):
            design = design.subset(~is_small)

        domain, (points, weights) = self._objective.domain, design
        unit = domain.to_unit(points)
        distances = np.abs(unit[:, None] - unit)
        is_near_on_axis = np.where(domain.continuous, distances < self._settings.merge_within, distances == 0)
        are_neighbours = is_near_on_axis.all(axis=2)
        for i, j in np.argwhere(np.tril(are_neighbours, -1))[:MERGES_TRIED]:
            middle = points[i] + (points[j] - points[i]) * weights[j] / (weights[i] + weights[j])
            moved = points.copy()
            moved[[i, j]] = domain.project(middle[None])
            merged = DesignMeasure(moved, weights).distinct()
            if self._settings.step == "line search":  # which must never go uphill
                is_acceptable = self._value(merged) <= self._value(design)
            else:
                is_acceptable = bool(np.isfinite(self._value(merged)))
            if is_acceptable:
                return merged
        return design
