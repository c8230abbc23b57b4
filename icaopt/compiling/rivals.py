"""What a certificate says of the nearest rivals."""

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array, Index
from icaopt.compiling.compiled import CompiledProblem, Part
from icaopt.discrimination.scan import Minima
from icaopt.discrimination.term import RivalTerm
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Objective
from icaopt.records.certificate import NearestRival

LISTED_NODES = 4  # of more true parameter vectors, one stands for all
TIED = 1e-4  # a rival is, if its lack of fit is within this share of the least


def nearest_rivals(
    compiled: CompiledProblem, objective: Objective, design: DesignMeasure
) -> tuple[list[NearestRival], list[str]]:
    """For each part that has a rival; and remarks on them."""
    rivals, remarks = [], []
    for part in compiled.parts_of(objective):
        term = part.objective.terms[0]
        if not isinstance(term, RivalTerm):
            continue
        minima = term.criterion.distinct(term.minima(design), term.nodes.theta)
        minima = minima.take(minima.value <= (1 + TIED) * minima.lowest[minima.owner])
        is_undetermined = term.nearly_singular(design)
        minima = minima.take((minima.rank == 0) | ~is_undetermined[minima.owner])
        names, rival_names = part.problem.statement.model.parameters, term.criterion.function.names.parameters
        for owner, beta, value, _ in zip(*minima.take(np.isin(minima.owner, _listed(part, design))), strict=True):
            theta = dict(zip(names, term.nodes.theta[:, owner].tolist(), strict=True))
            rivals.append(
                NearestRival(part.label, theta, dict(zip(rival_names, beta.tolist(), strict=True)), float(value))
            )

        said = _on_edges(part, term, minima.take(~is_undetermined[minima.owner]))
        if is_undetermined.all():
            said.append(
                "the design does not determine all the rival's parameters; those shown are one of many best fits"
            )
        remarks += [f"{part.label}: {remark}" if part.label else remark for remark in said]
    return rivals, remarks


def _listed(part: Part, design: DesignMeasure) -> Index:
    objective = part.objective
    if not objective.aggregator.is_smooth:
        return np.array([objective.node_values(design).argmax()])
    if objective.size <= LISTED_NODES:
        return np.arange(objective.size)
    theta = objective.terms[0].nodes.theta
    distances = np.abs(theta - part.problem.evaluator.central) / (np.ptp(theta, axis=1, keepdims=True) + TINY)
    return np.array([distances.sum(axis=0).argmin()])


def _on_edges(part: Part, term: RivalTerm, minima: Minima) -> list[str]:
    box, names = term.criterion.function.box, term.criterion.function.names.parameters
    aggregator, size = part.objective.aggregator, part.objective.size
    is_on_an_edge = ((minima.beta == box.lower) | (minima.beta == box.upper)) & (box.lower < box.upper)
    if not is_on_an_edge.any():
        return []
    places = [
        inputs.describe([names[parameter]], [value])
        for parameter in np.flatnonzero(is_on_an_edge.any(axis=0))
        for value in np.unique(minima.beta[is_on_an_edge[:, parameter], parameter])
    ]
    nodes = np.unique(minima.owner[is_on_an_edge.any(axis=1)])
    when = ""
    if len(nodes) < size:
        chances: Array = aggregator.to_nodes(np.ones(1)) if aggregator.is_smooth else np.zeros(size)
        when = f"with a chance of {chances[nodes].sum():.2g}, " if chances.any() else "for some true parameters, "
    edge = f"the nearest rival lies on the edge of its box, at {' and '.join(places)}"
    return [f"{when}{edge}; wider ranges in within= may change the design"]
