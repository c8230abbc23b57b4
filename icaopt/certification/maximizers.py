"""The maximum of a sensitivity function over the design space."""

from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.domains import Domain, peaks
from icaopt.domains.peaks import Peaks, SearchEffort
from icaopt.domains.protocol_peaks import effort_on, find_protocol_peaks
from icaopt.domains.protocols import Protocols
from icaopt.objective import NormalizedSensitivity
from icaopt.tolerances import validity
from icaopt.tolerances.accuracy import Accuracy

SEARCH_WORK_SHARE = 0.3  # of `validity.SCAN_WORK`, for a scan that only steers a search


class SensitivityMaximum(NamedTuple):
    peaks: Peaks  # the best found; the first of them is a lower bound on max h
    upper_bound: float | None  # on max h, if one is known

    @property
    def height(self) -> float:
        """What a bound takes for max h. Without an upper bound, it rests on the search having found the highest."""
        return self.peaks.values[0] if self.upper_bound is None else self.upper_bound


class SensitivityMaximizer(ABC):
    @abstractmethod
    def maximize(self, sensitivity: NormalizedSensitivity, seeds: Array, accuracy: Accuracy) -> SensitivityMaximum:
        """``seeds`` are points near which peaks are likely, such as the design's own."""


class Enumeration(SensitivityMaximizer):
    """Visits every point of a finite domain."""

    def maximize(self, sensitivity: NormalizedSensitivity, seeds: Array, accuracy: Accuracy) -> SensitivityMaximum:
        found = _find_peaks(sensitivity, seeds, _effort(sensitivity, seeds, accuracy), approximation=None)
        return SensitivityMaximum(found, upper_bound=found.values[0])


class MultistartSearch(SensitivityMaximizer):
    """Scans a grid and climbs; see `domains.peaks`. A peak that leaves no trace on any scan escapes it."""

    def maximize(self, sensitivity: NormalizedSensitivity, seeds: Array, accuracy: Accuracy) -> SensitivityMaximum:
        objective, effort = sensitivity.objective, _effort(sensitivity, seeds, accuracy)
        share = validity.CERTIFYING_SCAN_FACTOR if accuracy == Accuracy.CERTIFY else SEARCH_WORK_SHARE
        work_per_node = effort.scan_points * objective.traits.effort
        affordable_nodes = int(max(validity.MIN_SCAN_NODES, validity.SCAN_WORK * share / work_per_node))
        approximation = sensitivity.approximation(affordable_nodes) if objective.size > 2 * affordable_nodes else None
        if accuracy == Accuracy.CERTIFY:
            seeds = np.concatenate([seeds, _highest_narrow_places(sensitivity)])
        return SensitivityMaximum(_find_peaks(sensitivity, seeds, effort, approximation), upper_bound=None)


class ProtocolSearch(SensitivityMaximizer):
    """Shifts samples and climbs; see `domains.protocol_peaks`."""

    def maximize(self, sensitivity: NormalizedSensitivity, seeds: Array, accuracy: Accuracy) -> SensitivityMaximum:
        objective = sensitivity.objective
        assert isinstance(objective.domain, Protocols)
        effort = effort_on(objective.domain, certifying=accuracy == Accuracy.CERTIFY)
        nodes = effort.scanned_nodes
        approximation = sensitivity.approximation(nodes) if objective.size > 2 * nodes else None
        places = []
        for face in objective.limits.faces:
            assert isinstance(face.domain, Protocols)
            rougher = None if approximation is None else partial(approximation, face=face)
            heights = partial(sensitivity, face=face)
            places.append(find_protocol_peaks(heights, face.domain, seeds, effort, objective.difference_step, rougher))
        found = places[0]
        if len(places) > 1:
            points = np.concatenate([own.points for own in places])
            found = peaks.distinct(points, sensitivity(points), objective.domain, apart=0)
        return SensitivityMaximum(found, upper_bound=None)


def maximizer_for(domain: Domain) -> SensitivityMaximizer:
    if domain.enumerable:
        return Enumeration()
    return ProtocolSearch() if isinstance(domain, Protocols) else MultistartSearch()


def quick_peaks(sensitivity: NormalizedSensitivity, seeds: Array) -> Peaks:
    """Places where more weight would help, for a search."""
    return maximizer_for(sensitivity.objective.domain).maximize(sensitivity, seeds, Accuracy.SEARCH).peaks


def _highest_narrow_places(sensitivity: NormalizedSensitivity) -> Array:
    tangent = sensitivity.tangent
    root = tangent.root * np.sqrt(np.abs(tangent.weights * sensitivity.node_weights))
    places = sensitivity.objective.narrow_places(root)
    return places[np.argsort(-sensitivity(places))[: validity.NARROW_PLACES_CLIMBED]] if len(places) else places


def _effort(sensitivity: NormalizedSensitivity, seeds: Array, accuracy: Accuracy) -> SearchEffort:
    objective, domain = sensitivity.objective, sensitivity.objective.domain
    certifying, many_predictors = accuracy == Accuracy.CERTIFY, domain.varying > 2
    scan_points = peaks.usual_scan_points(domain)
    climbs = validity.CLIMBS + 2 * len(seeds)
    if certifying:
        scan_points *= validity.CERTIFYING_SCAN_FACTOR
    if certifying and many_predictors:
        climbs *= 2
    line_searches = certifying or many_predictors or bool(objective.limits)
    return SearchEffort(domain.scan_size(scan_points), climbs, objective.difference_step, line_searches)


def _find_peaks(
    sensitivity: NormalizedSensitivity, seeds: Array, effort: SearchEffort, approximation: NormalizedSensitivity | None
) -> Peaks:
    domain, limits = sensitivity.objective.domain, sensitivity.objective.limits
    if not limits:
        return peaks.find_peaks(sensitivity, domain, seeds, effort, approximation, sensitivity.on_grid)
    # The prices of limits make h jump at the edges of their boxes, so each face is searched on its own.
    places = []
    for face in limits.faces:
        is_whole_domain = not face.limits.any()
        found = peaks.find_peaks(
            partial(sensitivity, face=face),
            face.domain,
            face.domain.nearest(seeds),
            effort,
            approximation=None if approximation is None else partial(approximation, face=face),
            on_grid=partial(sensitivity.on_grid, face=face) if is_whole_domain else None,
        )
        places.append(found.points)
    points = np.concatenate(places)
    return peaks.distinct(points, sensitivity(points), domain, apart=0)
