"""The best design by cutting planes, made presentable. They leave clusters of points, and many of next to no weight."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icaopt.certification.cuts import TangentCandidate
from icaopt.certification.cutting_planes import GAP_OF_A_CONTINUUM, CuttingPlanes
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Objective
from icaopt.polish.tidy import aligned, merge_duplicates
from icaopt.runtime.deadline import Deadline

GAP_DIVISOR = 20  # the planes close the gap to this part of the tolerance ...
LOSS_DIVISOR = 3  # ... and the simplifying may lose this part
NEAR_AN_END = 1e-3  # feature lengths; a point is put there
MENDING_SHARE = 0.3  # of the reference design, for a start that is worth nothing
# Tried in turn: points within so many feature lengths become one, and those with less than this weight go.
SIMPLIFICATIONS = ((0.3, 1e-3), (0.1, 1e-3), (0.1, 1e-4), (0.03, 1e-4), (0.01, 1e-5), (1e-3, 1e-6), (0.0, 1e-6))


class Found(NamedTuple):
    design: DesignMeasure
    candidates: list[TangentCandidate]  # the tangents that bound it
    stands_for_a_continuum: bool


def optimum(
    objective: Objective, start: DesignMeasure, known: Sequence[TangentCandidate], tolerance: float, deadline: Deadline
) -> Found:
    searching = objective.searching()
    if not np.isfinite(objective.value(start) + searching.value(start)):
        start = objective.limits.enforce(start.mixed(objective.reference_design, MENDING_SHARE))
    planes = CuttingPlanes(objective, start, known)
    planes.run(tolerance / GAP_DIVISOR, GAP_OF_A_CONTINUUM, deadline)
    is_a_continuum = planes.meets_a_continuum
    allowed_loss = max(tolerance, planes.gap * is_a_continuum) / LOSS_DIVISOR
    return Found(_simplified(objective, planes, allowed_loss, deadline), planes.candidates, is_a_continuum)


def _simplified(objective: Objective, planes: CuttingPlanes, allowed_loss: float, deadline: Deadline) -> DesignMeasure:
    best, least_gain, domain = planes.design, planes.gain * (1 - allowed_loss), objective.domain
    heaviest_first, tried = best.subset(np.argsort(-best.weights, kind="stable")), list[DesignMeasure]()
    for within, least_weight in SIMPLIFICATIONS:
        merged = merge_duplicates(heaviest_first, domain, within)
        merged = merged.subset(merged.weights > least_weight)
        with_ends = np.vstack([domain.lower, domain.upper, merged.points])
        snapped = aligned(with_ends, domain, min(within, NEAR_AN_END))[2:]
        for points in (aligned(snapped, domain, within), snapped):
            trial = DesignMeasure(domain.project(points), merged.weights).distinct()
            if any(map(trial.equals, tried)):
                continue
            tried.append(trial)
            if (found := planes.reweighted(trial, least_gain, deadline)) is not None:
                return found
    return best
