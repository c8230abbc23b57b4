"""The nodes of a compromise: each aim's own refiner chooses them, and their errors add up by the aims' weights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.aims.term import AimTerm
from icaopt.arrays import Array
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Estimate, NodeErrors, NodeRefiner, NormalizedSensitivity, Objective, Refinement
from icaopt.objective.floors import WithFloors
from icaopt.tolerances import validity
from icaopt.tolerances.accuracy import Accuracy

# In a worst case or a floor, the error of an aim's value counts in full. So its nodes are so many times as fine.
FINER_NODES = 10

# None of these bears on validity: a design that breaks a floor has no value.
FIRST_PENALTY = 4.0
PENALTY_GROWTH = 8
LARGEST_PENALTY = 1e6
SLIGHT_EXCESS = 1e-5  # a floor that is broken by less has met the error of the polish, and not too small a penalty


class AimEstimates(NamedTuple):
    """Each array is (aim,), and errors are losses of efficiency."""

    own: list[Estimate]  # in each aim's own problem
    values: Array  # as the compromise takes them
    errors: Array


class AimsRefiner(NodeRefiner):
    def __init__(self, refiners: Sequence[NodeRefiner], initial: Objective, gap_of_optima: float = 0.0) -> None:
        """``gap_of_optima`` is the share by which an aim's true optimum may beat the one that has been found."""
        self.refiners = refiners
        self.initial = initial
        self._gap_of_optima = gap_of_optima
        self.nodes_follow_design = any(refiner.nodes_follow_design for refiner in refiners)
        self.efficiency_resolution = max(refiner.efficiency_resolution for refiner in refiners)

    def refine(
        self, objective: Objective, design: DesignMeasure, tolerance: float, accuracy: Accuracy = Accuracy.SEARCH
    ) -> Refinement:
        tolerance = tolerance if objective.aggregator.is_smooth else tolerance / FINER_NODES
        terms = terms_of(objective)
        each = [
            refiner.refine(term.objective, design, tolerance, accuracy)
            for refiner, term in zip(self.refiners, terms, strict=True)
        ]
        finer = [term.around(own.objective) for term, own in zip(terms, each, strict=True)]
        if finer == terms:
            return Refinement(objective, changed=False)
        return Refinement(Objective(finer, objective.aggregator, objective.space), any(own.changed for own in each))

    def estimates(self, objective: Objective, design: DesignMeasure) -> AimEstimates:
        terms = terms_of(objective)
        own = [refiner.estimate(term.objective, design) for refiner, term in zip(self.refiners, terms, strict=True)]
        values = np.array([term.of_own_value(found.value) for term, found in zip(terms, own, strict=True)])
        errors = [
            found.error and found.error / term.objective.trace_gm(design, found.value)
            for term, found in zip(terms, own, strict=True)
        ]
        return AimEstimates(own, values, np.array(errors))

    def estimate(self, objective: Objective, design: DesignMeasure) -> Estimate:
        own, values, errors = self.estimates(objective, design)
        scale, aggregator = objective.traits.scale, objective.aggregator
        value = aggregator.goal_value(values) if isinstance(aggregator, WithFloors) else aggregator.combine(values)
        error = aggregator.effect_of(errors * scale.trace_gm(values)) if errors.any() else 0.0
        remarks = tuple(dict.fromkeys(remark for found in own for remark in found.remarks))
        caveats = tuple(dict.fromkeys(caveat for found in own for caveat in found.caveats))
        return Estimate(float(scale.of_a_design(value)), float(error), remarks, caveats)

    def node_errors(self, objective: Objective, design: DesignMeasure, peaks: Array, estimate: Estimate) -> NodeErrors:
        """For a mean."""
        return self.errors_of_a_bound(objective, design, peaks, estimate, objective.aggregator.to_nodes(np.ones(1)))

    def errors_of_a_bound(
        self, objective: Objective, design: DesignMeasure, peaks: Array, estimate: Estimate, measure: Array
    ) -> NodeErrors:
        terms, found = terms_of(objective), self.estimates(objective, design)
        places = np.concatenate([design.points, peaks[: validity.CUBATURE_PROBES]])
        each = np.zeros((len(terms), len(NodeErrors._fields)))
        for number, (refiner, term, own) in enumerate(zip(self.refiners, terms, found.own, strict=True)):
            if np.isfinite(own.value):
                each[number] = refiner.node_errors(term.objective, design, peaks, own)
            if each[number, 0]:  # a share of the aim's own highest sensitivity, which may be far above 1
                each[number, 0] *= _highest_sensitivity(term.objective, design, places)

        on_nodes = objective.node_values(design)
        units = objective.traits.scale.trace_gm(on_nodes)
        if objective.aggregator.is_smooth:  # the errors of the values cancel between the design and the optimum
            return NodeErrors(*((measure * units) @ each / (measure @ units)).tolist())
        of_values = np.abs(found.values - on_nodes) + found.errors
        cubature, tails, optima = measure @ each
        cubature += measure @ of_values + of_values.max()
        return NodeErrors(cubature, tails, optima + each[:, -1].max() + self._gap_of_optima)

    def why_infinite(self, design: DesignMeasure) -> ValueError | None:
        for refiner in self.refiners:
            if not np.isfinite(refiner.estimate_afresh(design).value):
                return refiner.why_infinite(design)
        return None


class Floors(NamedTuple):
    labels: list[str]
    asked: Array  # (floor,): the efficiencies
    best: Array  # each aim's least loss, on the safe side

    @property
    def levels(self) -> Array:
        """A design with no higher loss surely keeps its floor."""
        return self.best - np.log(self.asked)

    def broken(self, losses: Array, slack: float = 0.0) -> str | None:
        """In words; None if these losses keep them all."""
        efficiencies = np.exp(self.best - losses)
        is_broken = ~(efficiencies >= self.asked - slack)
        each = [
            f"{self.labels[floor]} has the efficiency {efficiencies[floor]:.6g}, against at_least={self.asked[floor]:g}"
            for floor in np.flatnonzero(is_broken)
        ]
        return "; ".join(each) or None


class FloorsRefiner(AimsRefiner):
    """It also raises the penalty, or aims further inside the floors, until the design keeps them."""

    def __init__(self, of_aims: AimsRefiner, floors: Floors, slack: float = 0.0) -> None:
        """A design may miss a floor by ``slack`` and still have a value."""
        super().__init__(of_aims.refiners, of_aims.initial, of_aims._gap_of_optima)
        self.nodes_follow_design = True
        self.floors, self._slack = floors, slack

    def refine(
        self, objective: Objective, design: DesignMeasure, tolerance: float, accuracy: Accuracy = Accuracy.SEARCH
    ) -> Refinement:
        objective, changed = super().refine(objective, design, tolerance, accuracy)
        if changed or accuracy == Accuracy.CERTIFY:
            return Refinement(objective, changed)
        aggregator = _floors_of(objective)
        excess = objective.node_values(design)[aggregator.floored] - aggregator.levels
        if excess.max() > SLIGHT_EXCESS:
            stricter = replace(aggregator, penalty=min(PENALTY_GROWTH * aggregator.penalty, LARGEST_PENALTY))
        else:
            shortfall = self._highest_losses(objective, design) - self.floors.levels
            stricter = replace(
                aggregator, levels=aggregator.levels - 2 * np.nan_to_num(shortfall, posinf=0).clip(min=0)
            )
        if stricter.is_like(aggregator):
            return Refinement(objective, changed=False)
        return Refinement(Objective(objective.terms, stricter, objective.space), changed=True)

    def estimate(self, objective: Objective, design: DesignMeasure) -> Estimate:
        estimate = super().estimate(objective, design)
        is_kept = self.floors.broken(self._highest_losses(objective, design), self._slack) is None
        return estimate if is_kept else estimate._replace(value=np.inf)

    def broken(self, design: DesignMeasure) -> str | None:
        """The floors that a design breaks, in words."""
        objective, _ = self.refine(self.initial, design, validity.FLOOR_TOLERANCE, Accuracy.CERTIFY)
        return self.floors.broken(self._highest_losses(objective, design), self._slack)

    def _highest_losses(self, objective: Objective, design: DesignMeasure) -> Array:
        found = self.estimates(objective, design)
        return (found.values + found.errors)[_floors_of(objective).floored]

    def why_infinite(self, design: DesignMeasure) -> ValueError | None:
        if (error := super().why_infinite(design)) or (broken := self.broken(design)) is None:
            return error
        points = inputs.counted(design.size, "point")
        return ValueError(
            f"No design was found that keeps the floors. In the nearest, which has {points}, {broken}. "
            "Lower that floor, or allow more points."
        )


def terms_of(objective: Objective) -> list[AimTerm]:
    terms = [term for term in objective.terms if isinstance(term, AimTerm)]
    assert len(terms) == objective.size  # it is a compromise's
    return terms


def _floors_of(objective: Objective) -> WithFloors:
    assert isinstance(objective.aggregator, WithFloors)
    return objective.aggregator


def _highest_sensitivity(objective: Objective, design: DesignMeasure, places: Array) -> float:
    """At least 1; that too where there is no gradient, since the error is then measured on the value."""
    heights = NormalizedSensitivity.of(objective, objective.tangent(design))(places)
    return float(np.max(heights, where=np.isfinite(heights), initial=1.0))
