"""The nodes for a box of parameter values: the worst cases found so far.

This is the exchange method for a semi-infinite programme. The design is optimised against finitely many parameter
vectors, the worst cases of that design join them, and so on until no worse one is found.

Reference: Hettich and Kortanek (1993), Semi-infinite programming, SIAM Review 35, 380-429.
"""

import logging
from functools import cached_property, partial

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.arrays.patterns import first_of_each, lattice
from icaopt.domains import Box
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.peaks import Peaks
from icaopt.objective import Estimate, LocalOptima, Maximum, NodeErrors, NodeRefiner, Nodes, Objective, Refinement
from icaopt.objective.information_term import ModelCriterion
from icaopt.objective.refinement import WorstCases
from icaopt.tolerances import validity
from icaopt.tolerances.accuracy import Accuracy
from icaopt.uncertainty import standardized, worst_case_search
from icaopt.uncertainty.base import ParameterSet, nodes_of, require_finite
from icaopt.uncertainty.excess import Excess
from icaopt.uncertainty.interpolant import Interpolant
from icaopt.uncertainty.singularities import require_bounded

logger = logging.getLogger(__name__)

# ---- The samples of a box
SAMPLE_CORNERS = 32
SAMPLE_POINTS_PER_AXIS = 8  # inside the box, for each of up to two free parameters
TEST_SAMPLE = slice(20, 60)  # the lattice points that follow those
# The first nodes are a grid of three values on each axis, up to so many; beyond, the corners, up to so many.
FIRST_GRID = 27
FIRST_CORNERS = 64

# ---- The exchange
SEEDS = 8  # the worst nodes, from which the search climbs again
ADDED_AT_ONCE = 8  # worst cases, and two more for each free parameter
CASES_PER_POINT = 2  # a design can balance about so many worst cases for each of its points; both grow to that
# Beyond so many nodes, the worst few stay, and the worst in each cell of a grid. A place that was simply forgotten
# would be the next design's worst case, and the exchange could go round in circles.
MAX_NODES = 120
ALWAYS_KEPT = 40
KEPT_PER_POINT = 4  # or so many for each point of the design
CELLS_PER_AXIS = 48
# Polishing against the nodes alone leaves an error of about the root of the excess in the design. So a search goes
# on until the excess is below this, and below a hundredth of its tolerance.
NEGLIGIBLE_EXCESS = 1e-8
TOLERANCE_DIVISOR = 100
WAYPOINTS = np.array([-0.2, -0.04, 0.04, 0.15, 0.3, 0.6])  # shares of the way back to where a worst case was
NEARLY_WORST = 1e-2  # loss of efficiency; for a certificate, cases within this of the worst get neighbours ...
NEIGHBOUR_DISTANCE = 1e-3  # ... at this many feature lengths
SMALL_GRID = 150  # on a grid of no more vectors, local optima are not worth interpolating

# ---- What is shown
SAME_CASE = 0.03  # feature lengths
LEAST_SHOWN_MEASURE = 1e-7


class ParameterBox(ParameterSet):
    def __init__(self, names: tuple[str, ...], box: Box, standardized: bool) -> None:
        self.names = names
        self.box = box
        self.standardized = standardized
        self.lower = box.lower
        self.upper = box.upper
        corners = box.grid(min(2**box.varying, SAMPLE_CORNERS)).points
        inside = box.from_unit(lattice(1 + SAMPLE_POINTS_PER_AXIS * min(box.varying, 2), len(names)))
        self.sample = _each_once(np.concatenate([inside[:1], corners, inside[1:]])).T

    def test_sample(self) -> Array:
        return self.box.from_unit(lattice(TEST_SAMPLE.stop, len(self.names))[TEST_SAMPLE]).T

    def refiner(self, criterion: ModelCriterion, optima: LocalOptima) -> NodeRefiner:
        return WorstCaseRefiner(self, criterion, optima if self.standardized else None)


class WorstCaseRefiner(NodeRefiner):
    """With ``optima``, the value at each parameter vector is measured against the best one there."""

    nodes_follow_design = True

    def __init__(self, parameters: ParameterBox, criterion: ModelCriterion, optima: LocalOptima | None) -> None:
        if optima is not None and not criterion.traits.scale.is_homogeneous:
            raise ValueError("standardized=True needs a Custom criterion to declare its scale=.")
        self._parameters = parameters
        self._box = box = parameters.box
        self._criterion = criterion
        self._optima = optima
        self._nodes_are_costly = optima is not None and optima.are_costly
        self._nodes_are_found_one_by_one = self._nodes_are_costly and not (optima and optima.come_in_batches)
        require_finite(criterion, parameters.sample)
        if criterion.traits.additive:
            require_bounded(parameters, criterion, box, np.transpose)
        count = min(3**box.varying, max(FIRST_GRID, min(2**box.varying, FIRST_CORNERS)))
        self.initial = self._objective(box.grid(count).points)

    def _objective(self, points: Array, interpolant: Interpolant | None = None) -> Objective:
        """On the parameter vectors (node, parameter).

        The nodes carry the interpolant, so that what one run has learnt cannot change the path of another.
        """
        theta = np.ascontiguousarray(points.T)
        optima = None if self._optima is None else self._optima.values(theta)
        return self._criterion.objective(Nodes(theta, optima, interpolant), Maximum())

    def refine(
        self, objective: Objective, design: DesignMeasure, tolerance: float, accuracy: Accuracy = Accuracy.SEARCH
    ) -> Refinement:
        known = nodes_of(objective).theta.T
        values = objective.node_values(design)
        if len(known) >= self._box.size or not np.isfinite(values.max()):
            return Refinement(objective, changed=False)
        worst_first = known[np.argsort(-values)]
        found, interpolant = self._search(objective, design, self._seeds(worst_first, design), accuracy)
        was_misled = interpolant is not None and interpolant.size > self._interpolant_of(objective).size
        is_negligible = found.values[0] <= min(NEGLIGIBLE_EXCESS, tolerance / TOLERANCE_DIVISOR)
        if accuracy == Accuracy.SEARCH and is_negligible and not was_misled:
            return Refinement(objective, changed=False)

        count = max(ADDED_AT_ONCE + 2 * self._box.varying, CASES_PER_POINT * design.size)
        cases, excess = found.points[:count], found.values[:count]
        if accuracy == Accuracy.CERTIFY:
            companions = self._neighbours(cases[excess > -NEARLY_WORST])
        elif self._nodes_are_found_one_by_one:
            companions = cases[:0]
        else:
            companions = self._waypoints(cases[excess > 0], known)
        kept = known
        if len(known) > MAX_NODES and accuracy == Accuracy.SEARCH:  # a bound is the tighter for every node
            kept = self._thinned(worst_first, max(ALWAYS_KEPT, KEPT_PER_POINT * design.size))
        finer = self._objective(_each_once(np.concatenate([cases, companions, kept])), interpolant)
        logger.debug("worst cases: the worst exceeds the old nodes by %.1e; now %d nodes", excess[0], finer.size)
        return Refinement(finer, changed=True)

    def node_errors(self, objective: Objective, design: DesignMeasure, peaks: Array, estimate: Estimate) -> NodeErrors:
        # Any nodes give a valid bound, once the worst case is among them.
        if self._optima is None:
            return NodeErrors()
        return NodeErrors(local_optima=self._optima.largest_gap(nodes_of(objective).theta))

    def worst_cases(self, objective: Objective, design: DesignMeasure, measure: Array) -> WorstCases:
        order = np.argsort(-objective.node_values(design), kind="stable")
        points = nodes_of(objective).theta.T[order]
        is_worst = np.arange(len(points)) == 0
        measure = measure[order] if measure.any() else is_worst.astype(float)
        # A node that stands for a slight shift of a worse one is counted with it.
        counted_with = self._box.are_close(points[:, None], points, SAME_CASE).argmax(axis=1)
        shares = np.bincount(counted_with, measure, len(points))
        shown = (shares > LEAST_SHOWN_MEASURE) | is_worst
        return WorstCases(points[shown], shares[shown] / shares[shown].sum())

    def _search(
        self, objective: Objective, design: DesignMeasure, seeds: Array, accuracy: Accuracy
    ) -> tuple[Peaks, Interpolant | None]:
        """The local worst cases, each with its excess over the objective's value as a loss of efficiency.

        With them comes the interpolant of the local optima that the next search should use, if there is one.
        """
        level = objective.value(design)
        excess = Excess(self._criterion, self._optima, design, level, objective.trace_gm(design, level))
        thinning = 1 + self._criterion.function.width // validity.WORST_CASE_THINNING_WIDTH
        search = partial(worst_case_search.search, box=self._box, seeds=seeds, thinning=thinning, accuracy=accuracy)
        if not self._nodes_are_costly or self._box.size <= SMALL_GRID:
            return search(excess), None

        # Each new parameter vector costs a search of its own, so the optimal values are interpolated first.
        interpolant = self._interpolant_of(objective)
        guessed = search(partial(excess.interpolated, interpolant))
        if accuracy == Accuracy.SEARCH:
            found = standardized.evaluated(guessed, excess, self._box)
        else:
            found = standardized.confirmed(guessed, excess, interpolant, self._box, self._parameters.test_sample().T)
        return found, interpolant.corrected_at(found.above(found.values[0] - NEARLY_WORST))

    def _interpolant_of(self, objective: Objective) -> Interpolant:
        return nodes_of(objective).plan or self._first_interpolant

    @cached_property
    def _first_interpolant(self) -> Interpolant:
        assert self._optima is not None  # only costly optima are interpolated
        return Interpolant.on_a_grid(self._optima, self._criterion.traits.scale, self._box)

    def _worst_of_each_cell(self, worst_first: Array) -> Index:
        return first_of_each((self._box.to_unit(worst_first) * CELLS_PER_AXIS).round())

    def _seeds(self, worst_first: Array, design: DesignMeasure) -> Array:
        return worst_first[self._worst_of_each_cell(worst_first)[: max(SEEDS, CASES_PER_POINT * design.size)]]

    def _thinned(self, worst_first: Array, always_kept: int) -> Array:
        return worst_first[np.union1d(np.arange(len(worst_first))[:always_kept], self._worst_of_each_cell(worst_first))]

    def _is_free(self, points: Array) -> Mask:
        """Which coordinates lie inside a range."""
        return (self._box.lower < points) & (points < self._box.upper) & self._box.continuous

    def _waypoints(self, cases: Array, known: Array) -> Array:
        """Nodes along the way that each worst case has just moved: it will settle there, and they save rounds."""
        box = self._box
        nearest = np.abs(box.to_unit(cases)[:, None] - box.to_unit(known)).sum(axis=2).argmin(axis=1)
        way_back = np.where(self._is_free(cases), known[nearest] - cases, 0)
        return box.clip(cases + WAYPOINTS[:, None, None] * way_back).reshape(-1, box.dimension)

    def _neighbours(self, cases: Array) -> Array:
        """Near neighbours of worst cases inside the box. A measure on them can stand for a slight shift."""
        box = self._box
        steps = box.length_scale(cases)[:, None] * np.eye(box.dimension)  # (case, axis, d)
        moved = cases[:, None] + np.array([-NEIGHBOUR_DISTANCE, NEIGHBOUR_DISTANCE])[:, None, None, None] * steps
        return box.clip(moved[:, self._is_free(cases)]).reshape(-1, box.dimension)


def _each_once(points: Array) -> Array:
    """Each distinct row once, in order of first appearance."""
    return points[first_of_each(points)]
