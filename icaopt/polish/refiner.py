"""From any design to the best one near it: polish and tidy, refine the nodes, add the sensitivity's peaks.

A polish moves the points and weights that a design has. By the equivalence theorem, a design that is still not
optimal has a sensitivity above zero somewhere, and gains from a new point there. Alternating the two is the method of
Yang, Biedermann and Tang (2013), Journal of the American Statistical Association 108, 1411-1420.
"""

import logging
from dataclasses import dataclass

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.bound import NodeBound, bound_on_nodes
from icaopt.certification.cuts import TangentCandidate
from icaopt.domains import Domain
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import NodeRefiner, Objective, Smoothing
from icaopt.polish import finite_space, without_gradients
from icaopt.polish.descent import by_newtons_method, descend
from icaopt.polish.iterate import Iterate
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.polish.smoothing import UNSMOOTHED, first_smoothing, next_smoothing, precision_for
from icaopt.polish.task import DescentTask
from icaopt.polish.tidy import tidy
from icaopt.runtime.deadline import NO_DEADLINE, Deadline
from icaopt.tolerances.accuracy import Accuracy

logger = logging.getLogger(__name__)

# Losses of efficiency.
FULL_PRECISION = 1e-13  # of the polish; the bound is off by about its root
SMOOTHING_LOSS = 1e-7  # the most that a polish with smoothing may lose, beside so many times the rows' error ...
SMOOTHING_LOSS_ERRORS = 10
UNCHANGED_BY_TIDYING = 1e-12
LEAST_GAIN = 1e-11  # from new points, beside the rows' error
GAP_DIVISOR = 4  # points are added until the gap is a quarter of the tolerance; the rest is for the error budget

TIDYING_ROUNDS = 4
MAX_ROUNDS = 200  # of refining nodes and adding points
ROUNDS_BEFORE_CUTTING = 12  # the same where the cutting planes can take over, and if rivals tie:
ROUNDS_WITH_TIES = 3
CUTTING_ROUNDS = 8  # runs of those, each on the nodes that the last has shown to be lacking
ROUNDS_BETWEEN_POINTS = 3  # worst cases need not settle on a design that still lacks points
MOST_HARMLESS_GAP = 0.03  # a larger one is worth new points however far they are from settled
# Against a continuum of worst cases the optimum can be a continuum too, and each round only adds points. After so many,
# a design will do that loses this share of the tolerance.
PATIENT_ROUNDS = 9
LATE_SHARE = 0.8
MANY_NODES = 200  # before a polish on more, points are sought on the old nodes
FEW_NODES = 100  # on fewer, in one predictor, a certifying search for peaks costs little more than a quick one

# ---- New points
MENDING_COUNTS = (4, 8, 16, 32, 64)  # so many are tried in turn, to make a singular design regular ...
MENDING_SHARE = 0.05  # ... with this weight in all
LEAST_ADDED_AT_ONCE = 4  # or as many as the design has
APART = 2e-2  # feature lengths; a wanted point that is nearer to one of the design is taken only for want of others
# Their weight in all is a quarter of the gap, within these limits.
WEIGHT_PER_GAP = 1 / 4
LEAST_NEW_WEIGHT = 2.5e-4
MOST_NEW_WEIGHT = 0.2


class _Stalled(Exception):
    """Newton's method has failed, and the cutting planes can take over."""


@dataclass(frozen=True)
class LocalRefiner:
    """Each method changes an `Iterate` in place."""

    nodes: NodeRefiner
    tolerance: float  # the loss of efficiency allowed
    restrictions: DesignRestrictions = DesignRestrictions()  # noqa: RUF009 (it is immutable)
    max_points: float = np.inf
    deadline: Deadline = NO_DEADLINE
    precision: float = FULL_PRECISION
    known: DesignMeasure | None = None  # a polished design, at which a polish that comes near it may end

    def polish(self, iterate: Iterate) -> None:
        """Polish and tidy on the nodes in hand, with ever less smoothing."""
        try:
            self._polish(iterate)
        except _Stalled:
            iterate.has_stalled = True

    def _polish(self, iterate: Iterate) -> None:
        objective = iterate.objective
        start = objective.limits.enforce(iterate.design, self.max_points)
        iterate.move_to(start, iterate.candidates)
        ridge_can_help = objective.traits.allows_singular and not objective.is_beyond_smoothing(start)
        if not ridge_can_help and not np.isfinite(iterate.value):
            start = self._made_regular(objective, start)

        if self._polished_without_a_ridge(iterate):
            return

        design, candidates = start, []
        smoothing: Smoothing | None = first_smoothing(objective)
        was_smoothed = smoothing != UNSMOOTHED
        quicker = objective.for_one_descent()
        while smoothing is not None:
            design = self._descend_and_tidy(quicker, design, smoothing)
            candidates.append(TangentCandidate(design, smoothing))
            if self.deadline.poll_expired():
                break
            smoothing = next_smoothing(quicker, design, smoothing, self.tolerance, self.precision)

        if was_smoothed and not _smoothing_lost_nothing(objective, design, start):
            logger.debug("polish: the smoothed optimum is worse than the start, which is kept")
            return
        iterate.move_to(design, candidates)
        logger.debug(
            "polish: %d points on %d nodes, after %d smoothing(s)", design.size, objective.size, len(candidates)
        )

    def _polished_without_a_ridge(self, iterate: Iterate) -> bool:
        """A design whose last polish left the ladder as regular most likely stays so; return whether it did."""
        objective, candidates = iterate.objective, iterate.candidates
        was_regular = bool(candidates) and candidates[-1].smoothing == UNSMOOTHED
        if objective.traits.is_maximum or not (objective.traits.allows_singular and was_regular):
            return False
        if not np.isfinite(iterate.value) or objective.nearly_singular(iterate.design):
            return False
        design = self._descend_and_tidy(objective, iterate.design, UNSMOOTHED)
        if objective.nearly_singular(design) or not _smoothing_lost_nothing(objective, design, iterate.design):
            return False
        iterate.move_to(design, [TangentCandidate(design, UNSMOOTHED)])
        logger.debug("polish: %d points on %d nodes, still regular", design.size, objective.size)
        return True

    def polish_and_refine_nodes(self, iterate: Iterate) -> None:
        """Polish and refine in turn, until the nodes are good enough for the design that they give."""
        self._alternate(iterate, add_points=False)

    def polish_and_add_points(self, iterate: Iterate) -> None:
        """The same, and add points for as long as the sensitivity asks for them and there is room."""
        self._alternate(iterate, add_points=True)
        is_unfinished = iterate.has_stalled or not iterate.last_gap < self.tolerance / 2
        if is_unfinished and self._can_cut_planes(iterate.objective) and not self.deadline.poll_expired():
            self._by_cutting_planes(iterate)

    def _can_cut_planes(self, objective: Objective) -> bool:
        """They serve a lack of fit, and need any number of points with any weights."""
        is_free = self.max_points >= objective.domain.size and not self.restrictions.ties_weights
        return objective.traits.fits_a_rival and objective.traits.additive and is_free

    def _by_cutting_planes(self, iterate: Iterate) -> None:
        """Then Newton's method gets one more try, from near the optimum."""
        for _ in range(CUTTING_ROUNDS):
            objective = iterate.objective
            found = without_gradients.optimum(
                objective, iterate.design, iterate.candidates, self.tolerance, self.deadline
            )
            iterate.move_to(found.design, found.candidates)
            iterate.stands_for_a_continuum = found.stands_for_a_continuum
            iterate.adopt(self.nodes.refine(objective, iterate.design, self.tolerance).objective)
            believed = objective.searching().value(iterate.design)
            allowed_change = self.tolerance / GAP_DIVISOR * objective.trace_gm(iterate.design, believed)
            if abs(iterate.value - believed) < allowed_change:  # the new nodes have told nothing new
                break
        iterate.has_stalled, iterate.last_gap = False, self.tolerance / 2
        if iterate.stands_for_a_continuum:
            return
        trial = Iterate(iterate.design, iterate.objective)
        self.polish(trial)
        trial.adopt(self.nodes.refine(trial.objective, trial.design, self.tolerance).objective)
        if trial.value < iterate.value:
            iterate.adopt(trial.objective)
            iterate.move_to(trial.design, [*trial.candidates, *iterate.candidates])

    def _alternate(self, iterate: Iterate, *, add_points: bool) -> None:
        self.polish(iterate)
        can_cut_planes = add_points and self._can_cut_planes(iterate.objective)
        for round_number in range(1, MAX_ROUNDS + 1):
            patience = ROUNDS_WITH_TIES if iterate.objective.traits.is_maximum else ROUNDS_BEFORE_CUTTING
            iterate.has_stalled |= can_cut_planes and round_number > patience
            if self.deadline.poll_expired() or iterate.has_stalled:
                return
            finer, nodes_changed = self.nodes.refine(iterate.objective, iterate.design, self.tolerance)
            # Points are cheaper to find on few nodes, but worst cases must keep pace with the design.
            is_overdue = self.nodes.nodes_follow_design and round_number % ROUNDS_BETWEEN_POINTS == 0
            seek_points = add_points and (not nodes_changed or finer.size > MANY_NODES or is_overdue)
            lost = self._lost_to_worst_cases(iterate, finer)
            is_late = self.nodes.nodes_follow_design and round_number >= PATIENT_ROUNDS
            allowed_gap = LATE_SHARE * self.tolerance - lost if is_late else 0.0
            gained_points = seek_points and self._add_points(iterate, max(lost, allowed_gap))
            if seek_points and not gained_points and iterate.last_gap < allowed_gap and self._has_room(iterate):
                iterate.adopt(finer)
                return
            if nodes_changed:
                iterate.adopt(finer)
                if iterate.objective.traits.fits_a_rival:
                    iterate.last_gap = np.inf
                self.polish(iterate)
            elif not gained_points:
                return

    def _lost_to_worst_cases(self, iterate: Iterate, finer: Objective) -> float:
        """The loss of efficiency that new worst cases show. A smaller gap on the old nodes is not worth new points."""
        if not self.nodes.nodes_follow_design or not np.isfinite(iterate.value):
            return 0.0
        return (finer.value(iterate.design) - iterate.value) / finer.trace_gm(iterate.design, iterate.value)

    def _descend_and_tidy(self, objective: Objective, design: DesignMeasure, smoothing: Smoothing) -> DesignMeasure:
        restrictions, domain = self.restrictions, objective.domain
        if self.max_points >= domain.size and finite_space.applies(objective, restrictions):
            design, converged = finite_space.descend(objective, design, smoothing, self.deadline)
            if converged:
                return tidy(objective, design, smoothing)
            logger.debug("polish: the method for a finite space did not converge")
            if self._can_cut_planes(objective):
                raise _Stalled

        precision = precision_for(objective, smoothing, self.precision)
        task = DescentTask(objective, smoothing, restrictions, self.deadline, precision, self.known)
        for _ in range(TIDYING_ROUNDS):
            design = restrictions.symmetrised(design, domain)
            design = self._descended(task, design)
            if self.known is not None and design.equals(self.known):
                break
            if restrictions.spacing is not None:  # merging or moving points could break it
                break
            tidied = tidy(objective, design, smoothing, move_on_plateaus=not restrictions.ties_weights)
            if tidied.equals(design):
                break
            before, after = objective.value(design, smoothing), objective.value(tidied, smoothing)
            design = tidied
            if abs(after - before) < UNCHANGED_BY_TIDYING * objective.trace_gm(design, after):
                break
        return restrictions.symmetrised(design, domain)

    def _descended(self, task: DescentTask, design: DesignMeasure) -> DesignMeasure:
        can_cut_planes = self._can_cut_planes(task.objective)
        if can_cut_planes and task.objective.domain.features.jumps and task.objective.traits.is_maximum:
            raise _Stalled  # as where the rival has a change point
        found = by_newtons_method(task, design) if can_cut_planes else None
        if found is None:
            return descend(task, design)
        design, converged = found
        if not converged:
            logger.debug("polish: Newton's method did not converge; the cutting planes take over")
            raise _Stalled
        return design

    def _made_regular(self, objective: Objective, design: DesignMeasure) -> DesignMeasure:
        """A design that is singular at some node, with a few more points that help there, if there is room."""
        if self.restrictions.ties_weights or objective.limits or not objective.traits.additive:
            return design
        for count in MENDING_COUNTS:
            larger = design.mixed(DesignMeasure.uniform(objective.domain.sample(count)), MENDING_SHARE)
            if design.size + count <= self.max_points and np.isfinite(objective.value(larger)):
                return larger
        return design

    def _add_points(self, iterate: Iterate, harmless_gap: float = 0.0) -> bool:
        """Take a bound, and add the points that it wants; return whether that helped."""
        objective, design = iterate.objective, iterate.design
        if not self._has_room(iterate):
            return False
        accuracy = _affordable_accuracy(iterate)
        target_gap = max(self.tolerance / GAP_DIVISOR, min(harmless_gap, MOST_HARMLESS_GAP))
        bound = bound_on_nodes(
            objective, design, iterate.candidates, accuracy, target_gap=target_gap, deadline=self.deadline
        )
        iterate.last_gap = bound.gap
        if accuracy == Accuracy.CERTIFY:
            iterate.certifying_bound = bound
        if bound.gap <= max(target_gap, self.nodes.efficiency_resolution):
            return False
        return self.add_wanted_points(iterate, bound)

    def _has_room(self, iterate: Iterate) -> bool:
        can_grow = not self.restrictions.fixed_weights and iterate.objective.traits.additive
        return can_grow and iterate.design.size + 1 <= self.max_points

    def add_wanted_points(self, iterate: Iterate, bound: NodeBound) -> bool:
        """Add the points that a bound for this design wants, and polish; return whether that helped."""
        if not bound.wanted_points.size or not self._has_room(iterate):
            return False
        objective, design, value = iterate.objective, iterate.design, iterate.value
        trial = Iterate(self._with_wanted_points(design, bound, objective.domain), objective)
        logger.debug("gap %.1e: trying %d new point(s)", bound.gap, trial.design.size - design.size)
        self.polish(trial)
        least_gain = (LEAST_GAIN + objective.relative_error) * objective.trace_gm(design, value)
        if not trial.value < value - least_gain:
            return False
        iterate.move_to(trial.design, trial.candidates)
        return True

    def _with_wanted_points(self, design: DesignMeasure, bound: NodeBound, domain: Domain) -> DesignMeasure:
        """The design with a little weight on the points that the bound wants most."""
        most = int(min(self.max_points - design.size, max(design.size, LEAST_ADDED_AT_ONCE)))
        new = _new_points(design, bound.wanted_points, domain, most, APART)
        new = new or _new_points(design, bound.wanted_points, domain, most, 0.0)
        share = min(MOST_NEW_WEIGHT, max(WEIGHT_PER_GAP * bound.gap, LEAST_NEW_WEIGHT))
        while new:
            larger = self.restrictions.symmetrised(design.mixed(DesignMeasure.uniform(np.array(new)), share), domain)
            if larger.size <= self.max_points:  # mirror images count too
                return larger
            new.pop()
        return design


def _new_points(design: DesignMeasure, wanted: Array, domain: Domain, most: int, apart: float) -> list[Array]:
    """The first of the ``wanted`` points that lie ``apart`` from the design's own and from each other."""
    new: list[Array] = []
    for point in wanted:
        if len(new) == most:
            break
        if not domain.are_close(point, np.vstack([design.points, *new]), apart).any():
            new.append(point)
    return new


def _smoothing_lost_nothing(objective: Objective, design: DesignMeasure, start: DesignMeasure) -> bool:
    before, after = objective.value(start), objective.value(design)
    if not np.isfinite(before):
        return True
    allowed_loss = SMOOTHING_LOSS + SMOOTHING_LOSS_ERRORS * objective.relative_error
    return after <= before + allowed_loss * objective.trace_gm(design, after) < np.inf


def _affordable_accuracy(iterate: Iterate) -> Accuracy:
    """Where a certifying search costs little more than a quick one, it saves the certificate its own."""
    objective, domain = iterate.objective, iterate.objective.domain
    went_down_the_ladder = len(iterate.candidates) > 2
    has_one_cut = objective.aggregator.is_smooth and not objective.traits.is_maximum and not went_down_the_ladder
    scan_is_small = domain.enumerable or (domain.dimension == 1 and objective.size < FEW_NODES)
    return Accuracy.CERTIFY if has_one_cut and scan_is_small and not objective.traits.fits_a_rival else Accuracy.SEARCH
