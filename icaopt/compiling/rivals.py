"""What a certificate says of the nearest rivals."""

import numpy as np

from icaopt import inputs
from icaopt.compiling.compiled import CompiledProblem, Part
from icaopt.discrimination.scan import Minima
from icaopt.discrimination.term import RivalTerm
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Objective
from icaopt.records.certificate import NearestRival
from icaopt.uncertainty.finite import FiniteSet

LISTED_NODES = 4  # of more true parameter vectors, one stands for all
LISTED_TIES = 6
TIED = 1e-4  # a rival is, if its lack of fit is within this share of the least
TIE_BREAKING_RIDGE = 1e-7
UNDETERMINED = "the design does not determine all the rival's parameters; those shown are one of many best fits"


def nearest_rivals(
    compiled: CompiledProblem, objective: Objective, design: DesignMeasure
) -> tuple[list[NearestRival], list[str]]:
    """For each part that has a rival; and remarks on them."""
    rivals, remarks = [], []
    for part in compiled.parts_of(objective):
        term = part.objective.terms[0]
        if not isinstance(term, RivalTerm):
            continue
        listed = _on_the_listed_nodes(part, term, design)
        names, rival_names = part.problem.statement.model.parameters, term.comparison.function.names.parameters
        fits = _best_fits(listed, design)
        for owner, beta, value, _ in zip(*fits.take(fits.rank < LISTED_TIES), strict=True):
            theta = dict(zip(names, listed.nodes.theta[:, owner].tolist(), strict=True))
            parameters = dict(zip(rival_names, beta.tolist(), strict=True))
            rivals.append(NearestRival(part.label, theta, parameters, float(value)))

        said = [*_on_edges(part, term, design), *[UNDETERMINED] * bool(listed.nearly_singular(design).any())]
        is_uncertain = (part.problem.parameters.lower < part.problem.parameters.upper).any()
        if is_uncertain and part.objective.aggregator.is_smooth and not _has_few_nodes(part):
            central = inputs.describe(names, listed.nodes.theta[:, 0])
            said.append(f"each true parameter vector has its own rival; the one shown is for {central}")
        remarks += [f"{part.label}: {remark}" if part.label else remark for remark in said]
    return rivals, remarks


def _on_the_listed_nodes(part: Part, term: RivalTerm, design: DesignMeasure) -> RivalTerm:
    """All of a few; of many, the worst case or the central one."""
    objective = part.objective
    if not objective.aggregator.is_smooth:
        return term.select(np.array([objective.node_values(design).argmax()]))
    return term if _has_few_nodes(part) else term.at(part.problem.evaluator.central)


def _has_few_nodes(part: Part) -> bool:
    return part.objective.size <= LISTED_NODES and isinstance(part.problem.parameters, FiniteSet)


def _best_fits(term: RivalTerm, design: DesignMeasure) -> Minima:
    """With those that tie. Of a continuum, the one that is nearest elsewhere in the space."""
    minima = term.comparison.distinct(term.minima(design), term.nodes.theta)
    is_tied = minima.value <= (1 + TIED) * minima.lowest_of_its_fit
    is_undetermined = term.nearly_singular(design)
    if not is_undetermined.any():
        return minima.take(is_tied)
    central = term.minima(design, TIE_BREAKING_RIDGE)
    central = central.take(central.first)._replace(value=minima.lowest)
    return Minima.joined([minima.take(is_tied & ~is_undetermined[minima.owner]), central.take(is_undetermined)])


def _on_edges(part: Part, term: RivalTerm, design: DesignMeasure) -> list[str]:
    box, names = term.comparison.function.box, term.comparison.function.names.parameters
    aggregator, size, minima = part.objective.aggregator, part.objective.size, _best_fits(term, design)
    is_on_an_edge = ((minima.beta == box.lower) | (minima.beta == box.upper)) & (box.lower < box.upper)
    if not is_on_an_edge.any():
        return []
    places = [
        inputs.describe([names[parameter]], [value])
        for parameter in np.flatnonzero(is_on_an_edge.any(axis=0))
        for value in np.unique(minima.beta[is_on_an_edge[:, parameter], parameter])
    ]
    nodes, when = np.unique(minima.owner[is_on_an_edge.any(axis=1)]), ""
    if len(nodes) < size and aggregator.is_smooth:
        when = f"with a chance of about {aggregator.to_nodes(np.ones(1))[nodes].sum():.2g}, "
    elif len(nodes) < size:
        when = "for some of the true parameters, "
    edge = f"the nearest rival lies on the edge of its box, at {' and '.join(places)}"
    return [f"{when}{edge}; wider ranges in within= may change the design"]
