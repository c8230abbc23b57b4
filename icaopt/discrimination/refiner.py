"""Looks for the rivals that a term's anchors have missed, and makes anchors of them.

That is the exchange method, as for a worst case: the design is fitted against the minima that are known, the global
search at that design adds what it finds, and so on until it finds nothing lower.
"""

import logging

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array, Mask
from icaopt.arrays.patterns import first_of_each
from icaopt.discrimination.scan import Minima
from icaopt.discrimination.term import Anchors, RivalTerm
from icaopt.domains.measures import DesignMeasure
from icaopt.errors import ModelError
from icaopt.objective import Estimate, NodeErrors, NodeRefiner, Objective, Refinement
from icaopt.objective.refinement import WorstCases
from icaopt.tolerances import validity
from icaopt.tolerances.accuracy import Accuracy

logger = logging.getLogger(__name__)

MISSED = 1e-9  # a minimum was, if it is lower than those known by this share, beside the error of the fits
NEAR_A_TIE = 1.05  # two minima within this factor may cross as the design moves
TIE_BREAKING_RIDGE = 1e-4
MOST_ANCHORS = 16  # of a node


class RivalRefiner(NodeRefiner):
    nodes_follow_design = True

    def __init__(self, of_parameters: NodeRefiner) -> None:
        self._of_parameters = of_parameters
        self.efficiency_resolution = of_parameters.efficiency_resolution
        first = of_parameters.initial
        self.initial, _ = _refitted(first, first.reference_design, None, Accuracy.SEARCH)

    def refine(
        self, objective: Objective, design: DesignMeasure, tolerance: float, accuracy: Accuracy = Accuracy.SEARCH
    ) -> Refinement:
        known = term_of(objective)
        objective, was_missed = _refitted(objective, design, known, accuracy)
        finer, has_new_nodes = self._of_parameters.refine(objective, design, tolerance, accuracy)
        if has_new_nodes:
            objective, _ = _refitted(finer, design, term_of(objective), accuracy)
        return Refinement(objective, changed=was_missed or has_new_nodes)

    def estimate(self, objective: Objective, design: DesignMeasure) -> Estimate:
        estimate = self._of_parameters.estimate(objective, design)
        term = term_of(objective)
        minima = term.minima(design)
        caveats = []
        if not minima.has_converged[minima.first].all():
            caveats.append(
                "The fit of the rival has not converged, so the criterion and the bound may be too good. Narrow "
                "within=, or pin a parameter that the others can stand in for."
            )
        if term.anchors is not None and not term.anchors.is_resolved:
            caveats.append(
                "The rival's lack of fit has very many local minima, so its best fit may have been missed, and the "
                "criterion and the bound may be too good. Narrow within=."
            )
        return estimate._replace(remarks=(*estimate.remarks, *caveats), caveats=(*estimate.caveats, *caveats))

    def node_errors(self, objective: Objective, design: DesignMeasure, peaks: Array, estimate: Estimate) -> NodeErrors:
        return self._of_parameters.node_errors(objective, design, peaks, estimate)

    def worst_cases(self, objective: Objective, design: DesignMeasure, measure: Array) -> WorstCases | None:
        return self._of_parameters.worst_cases(objective, design, measure)

    def why_infinite(self, design: DesignMeasure) -> ModelError | None:
        points = inputs.counted(design.size, "point")
        return ModelError(
            f"The rival can match the true model exactly on the best design that was found, which has {points}. "
            "Allow more points, or narrow within=."
        )


def term_of(objective: Objective) -> RivalTerm:
    (term,) = objective.terms
    assert isinstance(term, RivalTerm)
    return term


def _refitted(objective: Objective, design: DesignMeasure, before: RivalTerm | None, accuracy: Accuracy) -> Refinement:
    """With the minima at this design as its anchors. Those of ``before``, on any nodes, may still serve."""
    term = term_of(objective)
    comparison, misfit = term.comparison, term.misfit(design.as_batch())
    thoroughness = 1
    if accuracy == Accuracy.CERTIFY:
        affordable = validity.CERTIFYING_RIVAL_FITS // (misfit.size * comparison.search.scan_size)
        thoroughness = int(np.clip(affordable, 1, validity.CERTIFYING_RIVAL_FACTOR))
    found, is_resolved = comparison.search.minima(misfit, thoroughness)
    was_missed = False
    if term.anchors is not None:
        followed = term.minima(design)
        was_missed = bool((found.lowest < followed.lowest * (1 - MISSED - term.relative_error)).any())
        found = Minima.joined([found, followed])
    found = comparison.distinct(found, term.nodes.theta)

    is_near = _is_near_a_tie(found)
    is_undetermined = term.is_undetermined(misfit, found)
    if is_undetermined.any():
        found, is_near = _with_ties_broken(term, design, found, is_undetermined)
    did_tie = before is not None and before.traits.is_maximum
    may_tie = did_tie or was_missed or bool(is_near.any())
    anchors = Anchors(found.owner, found.beta, may_tie, is_resolved)
    if was_missed and before is not None:
        anchors = _with_earlier_ones(anchors, term.nodes.theta, before)
    logger.debug("rivals: %d anchors for %d nodes; missed one: %s", len(anchors.owner), misfit.size, was_missed)
    refitted = Objective([term.anchored(anchors)], objective.aggregator, objective.space)
    return Refinement(refitted, changed=was_missed or may_tie != did_tie)


def _is_near_a_tie(minima: Minima) -> Mask:
    return (minima.rank > 0) & (minima.value < NEAR_A_TIE * minima.lowest_of_its_fit)


def _with_ties_broken(
    term: RivalTerm, design: DesignMeasure, found: Minima, is_undetermined: Mask
) -> tuple[Minima, Mask]:
    """Of a continuum of best fits, those that are near the truth elsewhere in the space too give the best bound.

    Returns the minima to follow, and which of them are near a tie.
    """
    nodes, comparison = np.flatnonzero(is_undetermined), term.comparison
    central = comparison.search.minima(term.misfit(design.as_batch(), TIE_BREAKING_RIDGE).take(nodes)).minima
    central = comparison.distinct(central._replace(owner=nodes[central.owner]), term.nodes.theta)
    found = found.take((found.rank == 0) | ~is_undetermined[found.owner])
    return Minima.joined([found, central]), np.append(_is_near_a_tie(found), central.rank > 0)


def _with_earlier_ones(anchors: Anchors, theta: Array, before: RivalTerm) -> Anchors:
    """A minimum that was forgotten could be the next design's best, and the exchange would go round in circles."""
    assert before.anchors is not None
    places = {node.tobytes(): place for place, node in enumerate(np.ascontiguousarray(theta.T))}
    now = np.array([places.get(node.tobytes(), -1) for node in np.ascontiguousarray(before.nodes.theta.T)])
    owner = np.concatenate([anchors.owner, now[before.anchors.owner]])
    beta = np.concatenate([anchors.beta, before.anchors.beta])
    is_kept = np.zeros(len(owner), bool)
    cells = before.comparison.search.layout.cells(beta)
    is_kept[first_of_each(np.column_stack([owner, cells]))] = True
    is_kept[: len(anchors.owner)] = True
    order = np.flatnonzero(is_kept & (owner >= 0))
    order = order[np.argsort(owner[order], kind="stable")]
    rank = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    order = order[rank < MOST_ANCHORS]
    return anchors._replace(owner=owner[order], beta=beta[order])
