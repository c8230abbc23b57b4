"""A problem as a proof sees it, and what its bound rests on before any proof."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.certify import Certification
from icaopt.criteria.discrimination import LackOfFit
from icaopt.domains import Box, quadrature
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import LocalOptima, Maximum, NodeRefiner, Nodes, Objective
from icaopt.objective.information_term import ModelCriterion
from icaopt.proofs.effort import Unproved
from icaopt.proofs.value import region_of_the_maximum
from icaopt.proofs.witness import Witness
from icaopt.proofs.written import regions_of
from icaopt.records import evidence as parts
from icaopt.records.evidence import Kind
from icaopt.uncertainty.base import ParameterSet, nodes_of
from icaopt.uncertainty.finite import FiniteSet
from icaopt.uncertainty.worst_case_refiner import ParameterBox


class Subject(NamedTuple):
    criterion: ModelCriterion
    parameters: ParameterSet
    refiner: NodeRefiner
    optima: LocalOptima
    optima_are_known: bool  # by a theorem
    local_designs: Callable[[Array], list[DesignMeasure]] | None  # at (parameter, node), if a search finds them

    @property
    def box(self) -> Box | None:
        return self.parameters.box if isinstance(self.parameters, ParameterBox) else None

    @property
    def is_standardized(self) -> bool:
        return isinstance(self.parameters, ParameterBox) and self.parameters.standardized

    def log_optima(self, theta: Array) -> Array:
        """What is taken off the log criterion at each of (node, parameter)."""
        if not self.is_standardized:
            return np.zeros(len(theta))
        return self.criterion.traits.scale.log_criterion(self.optima.values(np.ascontiguousarray(theta.T)))

    def with_cases(self, objective: Objective, cases: Array) -> Objective:
        """A worst case's objective, with further nodes (case, parameter) from its box."""
        theta = np.hstack([cases.T, nodes_of(objective).theta])
        optima = self.optima.values(theta) if self.is_standardized else None
        return self.criterion.objective(Nodes(theta, optima), Maximum())

    def evidence(self, certification: Certification) -> dict[str, Kind]:
        """With what has been proved of it; nothing, if there is no bound."""
        if certification.elb is None:
            return {}
        criterion, evidence = self.criterion, dict[str, Kind]()
        evidence[parts.SENSITIVITY] = "enumerated" if criterion.space.domain.enumerable else "searched"
        if self.box is not None:
            has_every_case = certification.objective.size >= self.box.size
            region = region_of_the_maximum(criterion)
            each_takes_a_search = (self.is_standardized and self.optima.are_costly) or not (
                region is None or region.enumerable
            )
            scans_every_case = self.box.is_finite and not each_takes_a_search
            evidence[parts.WORST_CASE] = "enumerated" if has_every_case or scans_every_case else "searched"
        elif not isinstance(self.parameters, FiniteSet):
            evidence[parts.PRIOR] = "estimated"
        if self.is_standardized:
            evidence[parts.LOCAL_OPTIMA] = "proved" if self.optima_are_known else "searched"

        regions = regions_of(criterion).values()
        if means := [quadrature.is_summed(region.evaluator.domain) for region in regions if region.mean_root]:
            evidence[parts.MEAN_OVER_REGION] = "enumerated" if all(means) else "estimated"
        if maxima := [region.evaluator.domain.enumerable for region in regions if not region.mean_root]:
            evidence[parts.MAXIMUM_OVER_REGION] = "enumerated" if all(maxima) else "searched"
        if isinstance(criterion.function, LackOfFit):
            evidence[parts.RIVAL] = "searched"
            if criterion.function.true.integrates or criterion.function.rival.integrates:
                evidence[parts.MODEL] = "estimated"
            return parts.in_order(evidence)
        if criterion.evaluator.model.formula_rows() is None:
            evidence[parts.MODEL] = "estimated"
        if criterion.function.statement is None:
            evidence[parts.CRITERION] = "estimated"
        return parts.in_order(evidence | dict.fromkeys(certification.proof.parts, "proved"))

    def admitted(self, saved: dict[str, Any], own: Witness) -> Witness:
        """A witness from a file, if it keeps the few rules that make any witness valid."""
        try:
            witness = Witness.of_lists(saved, own)
        except (ValueError, TypeError, KeyError, OverflowError):
            raise Unproved("the saved witness is damaged") from None
        box, region = self.box, region_of_the_maximum(self.criterion)
        numbers = [witness.theta, *witness.roots, witness.prices, witness.places, witness.multiples]
        is_valid = all(np.isfinite(array).all() for array in numbers) and bool((witness.prices >= 0).all())
        is_valid = is_valid and np.array_equal(witness.theta, own.theta if box is None else box.nearest(witness.theta))
        if is_valid and region is not None:
            places = witness.places.reshape(-1, region.dimension)
            is_valid = len(places) > 0 and np.array_equal(places, region.nearest(places))
        if not is_valid:
            raise Unproved("the saved witness is damaged")
        return witness
