"""Local optima by a search: in batches where that is possible, and one by one where a batch leaves a gap.

Each search starts from the design for the nearest parameters so far, which saves most of the work. So a value can
depend on earlier calls, though only within its own gap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from icaopt.arrays import TINY, Array
from icaopt.arrays.patterns import chunks
from icaopt.certification.cuts import Cuts, TangentCandidate
from icaopt.certification.maximizers import maximizer_for
from icaopt.domains.measures import DesignMeasure
from icaopt.local_optima import batch
from icaopt.local_optima.problems import LocalProblems, scan_grid
from icaopt.objective import FixedNodes, LocalOptima
from icaopt.objective.information_term import ModelCriterion
from icaopt.polish.iterate import Iterate
from icaopt.polish.reduction import fewer_points
from icaopt.polish.refiner import GAP_DIVISOR, LocalRefiner
from icaopt.polish.smoothing import LADDER
from icaopt.tolerances.accuracy import Accuracy

TOLERANCE = 2e-5  # of each local problem; the gap that is left is charged to the bound
TARGET_GAP = TOLERANCE / GAP_DIVISOR
START_POINTS_PER_PARAMETER = 3  # and twice that in several predictors
BATCH_ENTRIES = 2e6  # of the arrays behind the Hessians of one batch
MOST_NODES_AT_ONCE = 512
SCAN_WORK = 1e7  # rows of a formula, for one scan of a box of parameters


@dataclass
class _Bracket:
    """What is known at one node. The optimal loss, as in `problems`, lies between ``lower`` and ``upper``."""

    theta: Array
    design: DesignMeasure
    lower: float = -np.inf
    upper: float = np.inf
    has_had_batch: bool = False  # to the end, and not only until its lower bound was enough
    is_confirmed: bool = False  # by the search for peaks that single problems get

    @property
    def gap(self) -> float:
        return max(float(np.expm1(self.upper - self.lower)), 0.0)

    @property
    def is_settled(self) -> bool:
        return self.is_confirmed or (self.has_had_batch and self.upper - self.lower <= TARGET_GAP)


class SearchedOptima(LocalOptima):
    are_costly = True

    def __init__(self, criterion: ModelCriterion) -> None:
        self._criterion = criterion
        self._scale = criterion.traits.scale
        self._brackets: dict[bytes, _Bracket] = {}
        self._settled: list[_Bracket] = []  # those to start from

    @cached_property
    def affordable_bounds(self) -> int:  # type: ignore[override]
        if not batch.applies(self._criterion):
            return 0
        rows = len(scan_grid(self._criterion.space.domain).points) * self._criterion.traits.effort
        return max(int(SCAN_WORK / rows), 1)

    def values(self, theta: Array) -> Array:
        brackets = self._bracketed(theta, np.full(theta.shape[1], np.inf))
        for bracket in brackets:
            if not bracket.is_settled:
                self._solve_alone(bracket)
        return self._as_values([bracket.upper for bracket in brackets])

    def lower_bounds(self, theta: Array, enough: Array) -> Array:
        if not self.affordable_bounds:
            return self.values(theta)
        enough = np.nan_to_num(self._scale.log_criterion(enough), nan=np.inf, posinf=np.inf)
        return self._as_values([bracket.lower for bracket in self._bracketed(theta, enough)])

    def largest_gap(self, theta: Array) -> float:
        return max(self._brackets[node.tobytes()].gap for node in theta.T)

    def confirm(self, theta: Array) -> None:
        for bracket in self._bracketed(theta, np.full(theta.shape[1], np.inf)):
            if not bracket.is_confirmed:
                bracket.lower = min(bracket.lower, self._closer_lower_bound(bracket))
                if not bracket.is_settled:
                    self._solve_alone(bracket)
                bracket.is_confirmed = True

    def designs(self, theta: Array) -> list[DesignMeasure]:
        """Those that reach the `values`."""
        self.values(theta)
        found = [self._brackets[node.tobytes()].design for node in theta.T]
        return [design.subset(design.weights > 0) for design in found]

    def _as_values(self, losses: list[float]) -> Array:
        """The inverse of `Scale.log_criterion`."""
        return self._scale.from_linearised(np.array(losses) * self._scale.trace_gm(1.0))

    # ---- In batches

    def _bracketed(self, theta: Array, enough: Array) -> list[_Bracket]:
        """The bracket at each node, after a batch has closed it or brought its lower end to ``enough``."""
        brackets, wanting = [], {}
        for node, least in zip(np.ascontiguousarray(theta.T), enough.tolist(), strict=True):
            key = node.tobytes()
            bracket = self._brackets.get(key) or self._brackets.setdefault(key, _Bracket(node, self._blind_start))
            brackets.append(bracket)
            if not (bracket.has_had_batch or bracket.is_confirmed or bracket.lower >= least):
                wanting[key] = bracket, least
        if wanting and self.affordable_bounds:
            self._solve_in_batches(list(wanting.values()))
        return brackets

    def _solve_in_batches(self, wanting: list[tuple[_Bracket, float]]) -> None:
        variables = self._blind_start.size * (1 + len(self._criterion.space.domain.ranges))
        entries = variables * max(variables, self._criterion.traits.columns**2)
        at_once = min(MOST_NODES_AT_ONCE, int(BATCH_ENTRIES / entries))
        nearest = self._nearest_designs(np.array([bracket.theta for bracket, _ in wanting]))
        for part in chunks(len(wanting), at_once):
            brackets, enough = zip(*wanting[part], strict=True)
            problems = LocalProblems.at(self._criterion, np.array([bracket.theta for bracket in brackets]).T)
            solved = batch.solve(problems, self._starts(problems, nearest[part]), np.array(enough))
            for bracket, least, lower, upper, design in zip(brackets, enough, *solved, strict=True):
                bracket.design = DesignMeasure(*design)
                bracket.lower, bracket.upper = max(bracket.lower, lower), min(bracket.upper, upper)
                bracket.has_had_batch = lower < least or self._is_smooth_and_closed(bracket)
                if bracket.is_settled:
                    self._settled.append(bracket)

    def _is_smooth_and_closed(self, bracket: _Bracket) -> bool:
        return len(batch.ladder_for(self._criterion)) == 1 and bracket.upper - bracket.lower <= batch.CLOSED

    def _starts(self, problems: LocalProblems, nearest: list[DesignMeasure]) -> list[DesignMeasure]:
        """At each node the better of a neighbour's design and a blind one; failing both, the reference design."""
        smoothing, blind = batch.ladder_for(self._criterion)[0].smoothing, self._blind_start
        of_nearest = problems.losses(batch.padded(nearest), smoothing)
        of_blind = problems.losses(batch.padded([blind] * problems.size), smoothing)
        reference = self._criterion.evaluator.reference_design
        return [
            own if own_loss < blind_loss else blind if blind_loss < np.inf else reference
            for own, own_loss, blind_loss in zip(nearest, of_nearest, of_blind, strict=True)
        ]

    @cached_property
    def _blind_start(self) -> DesignMeasure:
        domain, p = self._criterion.space.domain, self._criterion.traits.parameters
        return DesignMeasure.uniform(domain.sample(START_POINTS_PER_PARAMETER * p * min(domain.dimension, 2)))

    def _nearest_designs(self, nodes: Array) -> list[DesignMeasure]:
        """For each of ``nodes``, (node, parameter), that of the nearest parameters so far."""
        from scipy.spatial import KDTree

        if not self._settled:
            return [self._blind_start] * len(nodes)
        known = np.array([bracket.theta for bracket in self._settled])
        ranges = np.ptp(np.vstack([known, nodes]), axis=0)
        ranges[ranges < TINY] = 1
        _, nearest = KDTree(known / ranges, balanced_tree=False).query(nodes / ranges, p=1)
        return [self._settled[place].design for place in nearest]

    # ---- One by one

    def _solve_alone(self, bracket: _Bracket) -> None:
        objective = self._criterion.at(bracket.theta[:, None])

        def smoothed_value(design: DesignMeasure) -> float:
            return objective.value(design, LADDER[0])

        own = bracket.design.subset(bracket.design.weights > 0)
        (nearest,) = self._nearest_designs(bracket.theta[None])
        start = min(own, nearest.subset(nearest.weights > 0), key=smoothed_value)
        iterate = Iterate(start if np.isfinite(smoothed_value(start)) else objective.reference_design, objective)
        refiner = self._criterion.refiner_around(FixedNodes(objective))
        iterate.adopt(refiner.initial)
        LocalRefiner(refiner, TOLERANCE).polish_and_add_points(iterate)
        loss = float(self._scale.log_criterion(iterate.value))
        bracket.design = fewer_points(objective, iterate.design)
        bracket.lower, bracket.upper = loss - np.log1p(iterate.last_gap), min(bracket.upper, loss)
        bracket.is_confirmed = True
        self._settled.append(bracket)

    def _closer_lower_bound(self, bracket: _Bracket) -> float:
        """From the tangent at the design that a batch has reached."""
        objective = self._criterion.at(bracket.theta[:, None])
        domain, design = objective.domain, bracket.design.subset(bracket.design.weights > 0)
        cuts = Cuts(objective, float(self._as_values([bracket.upper])[0]))
        cuts.add(TangentCandidate(design, batch.ladder_for(self._criterion)[-1].smoothing))
        if not cuts.count:
            return -np.inf
        sensitivity, _ = cuts.mixture(np.ones(1))
        height = maximizer_for(domain).maximize(sensitivity, design.points, Accuracy.CERTIFY).height
        return bracket.upper - float(np.log(height))
