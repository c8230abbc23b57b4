"""The bound on an objective's own nodes: efficiency ≥ 1/max h, for the best mixture h of cuts that can be found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.cuts import TangentCandidate
from icaopt.certification.cutting_planes import GAP_OF_A_CONTINUUM, CuttingPlanes
from icaopt.certification.floor_cuts import cuts_for
from icaopt.certification.maximizers import SensitivityMaximizer, maximizer_for
from icaopt.certification.mixture import MixtureSearch
from icaopt.certification.safeguard import safeguarded
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.peaks import Peaks
from icaopt.objective import NormalizedSensitivity, Objective, Smoothing
from icaopt.runtime.deadline import NO_DEADLINE, Deadline
from icaopt.tolerances.accuracy import Accuracy

# At a kink, the design's own tangents are taken with these smoothings. Any would be valid.
OWN_SMOOTHINGS = (Smoothing(ridge=1e-6, softness=1e-4), Smoothing(ridge=1e-9))
# A certificate for a lack of fit with a larger gap goes on by cutting planes, unless they find a design of this
# efficiency against it. Without a search's tangents they go further, so that a saved bound can be confirmed.
GAP_OF_FITS = 5e-5
TELLING_GAIN = 1.002
VERIFYING_DIVISOR = 4
PEAKS_AS_SEEDS = 8  # of a mixture's quick search, for the certifying one


class NodeBound(NamedTuple):
    value: float  # Ψ, the design's value on these nodes
    sensitivity: NormalizedSensitivity | None  # h; None if the design cannot estimate what it should
    max_height: float  # max h, and at least 1
    tangent_rounding: float  # the share by which rounding may have lowered that
    peaks: Peaks  # of h
    measure: Array  # (node,): the part of the mixture on each node
    wanted_points: Array  # (point, d): where more weight would help

    @property
    def gap(self) -> float:
        """The share by which another design may be better on these nodes."""
        return self.max_height * (1 + self.tangent_rounding) - 1


def bound_on_nodes(
    objective: Objective,
    design: DesignMeasure,
    candidates: Sequence[TangentCandidate] = (),
    accuracy: Accuracy = Accuracy.SEARCH,
    *,
    target_gap: float = 0.0,
    deadline: Deadline = NO_DEADLINE,
    maximizer: SensitivityMaximizer | None = None,
) -> NodeBound:
    """The search for a better mixture ends at ``target_gap``, or at the ``deadline``; the bound is valid anyway."""
    maximizer = maximizer or maximizer_for(objective.domain)
    value = objective.value(design)
    if not np.isfinite(value):
        return _no_bound(objective, value)

    bound = _from_tangents_nearby(objective, design, candidates, accuracy, target_gap, deadline, maximizer)
    if objective.traits.fits_a_rival and accuracy == Accuracy.CERTIFY and bound.gap > max(target_gap, GAP_OF_FITS):
        return _tightened_by_cutting_planes(bound, objective, design, candidates, deadline, maximizer)
    return bound


def _from_tangents_nearby(
    objective: Objective,
    design: DesignMeasure,
    candidates: Sequence[TangentCandidate],
    accuracy: Accuracy,
    target_gap: float,
    deadline: Deadline,
    maximizer: SensitivityMaximizer,
) -> NodeBound:
    value, cuts = objective.value(design), cuts_for(objective, design)
    nonsmooth = objective.traits.is_maximum or objective.nearly_singular(design)
    tangent_rounding, neighbour = 0.0, None
    if not nonsmooth:
        neighbour = safeguarded(objective, design)
        tangent_rounding = cuts.add_own(design if neighbour is None else neighbour.design)
    if not cuts.count:  # the design's exact tangent does not exist, or rounding has spoilt it
        nonsmooth, tangent_rounding = True, 0.0
        for candidate in [*(TangentCandidate(design, smoothing) for smoothing in OWN_SMOOTHINGS), *candidates]:
            cuts.add(candidate)
    if not cuts.count:
        return _no_bound(objective, value)

    if cuts.count == 1 and not objective.limits:
        sensitivity, measure = cuts.mixture(np.ones(1))
        maximum = maximizer.maximize(sensitivity, design.points, accuracy)
        height = maximum.height
        wanted = maximum.peaks.above(1)
    else:
        adds_tangents = nonsmooth and not objective.traits.fits_a_rival  # for a fit, the cutting planes do that
        search = MixtureSearch(cuts, design, candidates, maximizer, nonsmooth=adds_tangents, accuracy=accuracy)
        sensitivity, maximum, measure, wanted = search.run(target_gap, deadline)
        height = maximum.height
        if accuracy == Accuracy.CERTIFY:  # the mixture was chosen by quick searches
            seeds = np.concatenate([design.points, maximum.peaks.points[:PEAKS_AS_SEEDS]])
            maximum = maximizer.maximize(sensitivity, seeds, accuracy)
            height = max(height, maximum.height)
    if neighbour is not None:
        wanted = np.concatenate([neighbour.wanted_points, wanted])
    return NodeBound(value, sensitivity, max(height, 1.0), tangent_rounding, maximum.peaks, measure, wanted)


def _tightened_by_cutting_planes(
    bound: NodeBound,
    objective: Objective,
    design: DesignMeasure,
    candidates: Sequence[TangentCandidate],
    deadline: Deadline,
    maximizer: SensitivityMaximizer,
) -> NodeBound:
    """A rival that the design barely determines makes a poor tangent. The bound stays if the design is poor itself."""
    planes = CuttingPlanes(objective, design, candidates)
    of_a_continuum = GAP_OF_A_CONTINUUM / (1 if candidates else VERIFYING_DIVISOR)
    planes.run(GAP_OF_FITS / 2, of_a_continuum, deadline, TELLING_GAIN)
    if planes.mixture is None or planes.gain > TELLING_GAIN or planes.height >= bound.max_height:
        return bound
    sensitivity, found, measure, wanted = planes.mixture
    seeds = np.concatenate([design.points, found.peaks.points[:PEAKS_AS_SEEDS]])
    maximum = maximizer.maximize(sensitivity, seeds, Accuracy.CERTIFY)
    height = max(found.height, maximum.height, 1.0)
    return NodeBound(bound.value, sensitivity, height, 0.0, maximum.peaks, measure, wanted)


def _no_bound(objective: Objective, value: float) -> NodeBound:
    nowhere = np.empty((0, objective.domain.dimension))
    return NodeBound(value, None, np.inf, 0.0, Peaks(nowhere, np.empty(0)), np.zeros(objective.size), nowhere)
