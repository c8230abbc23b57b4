"""What the plots of whole protocols show."""

from collections.abc import Sequence

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.certification.certify import Certification
from icaopt.compiling.compiled import CompiledProblem
from icaopt.compiling.protocols import CompiledProtocols
from icaopt.design import Design, rows
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.protocols import Protocols
from icaopt.records.certificate import CertificateRecord
from icaopt.records.views import Curve, Profile, ProfileView, ScheduleView

GAP_ROUNDING = 1e-9  # share of the least gap between samples


def schedule_view(record: CertificateRecord, compiled: CompiledProblem) -> ScheduleView:
    if not isinstance(compiled, CompiledProtocols):
        raise ValueError(
            "The schedule plot shows the times of whole protocols, so it needs a space with Samples. For the mean "
            "with this design's points, use plot('prediction')."
        )
    model, theta, axis = compiled.of_samples.model, compiled.of_samples.central, compiled.domain.columns.axis

    def curves(setting: Array, times: Array) -> list[Curve]:
        if compiled.statement.uncertainty._omits_theta:
            return []
        x = setting[:, None].repeat(len(times), axis=1)
        x[axis] = times
        means = [np.broadcast_to(mean.value, times.shape) for mean in model.means(x, theta)]
        spreads = [] if model.has_sigma else model.spread(x, theta)
        if not spreads:
            return [Curve(mean, None) for mean in means]
        return [Curve(mean, np.sqrt(sum(parts) + 0 * times)) for mean, parts in zip(means, spreads, strict=True)]

    has_random_effects = model.caveat is not None
    return ScheduleView(record, compiled.domain, curves, has_random_effects, model.labels().each)


def profile_view(record: CertificateRecord, certification: Certification) -> ProfileView:
    certification.normalized_sensitivity()  # raises before a figure is made, if there is nothing to draw
    domain, points = certification.objective.domain, certification.design.points
    assert isinstance(domain, Protocols)

    def profiles(predictor: int, line: Array) -> list[Profile]:
        found = []
        for point in points:
            members, height = _members(point, domain, record.design), certification.sensitivity(point[None])[0]
            for series, axes in enumerate(_movable_axes(point, domain, predictor)):
                if axes:
                    values = np.union1d(line, point[axes])
                    envelope = np.fmax.reduce([_along(certification, domain, point, axis, values) for axis in axes])
                    found.append(Profile(members, series, values, envelope, point[axes], height))
        return sorted(found, key=lambda profile: (profile.groups, profile.series))

    movable = {domain.columns.predictors[axis] for axis in domain.varying_axes if axis < domain.columns.slots.stop}
    return ProfileView(record, domain, sorted(map(int, movable)), profiles, certification.trace_gm)


def _members(point: Array, domain: Protocols, design: Design) -> tuple[int, ...]:
    """The rows of the design that a point stands for, one for each arm. Verifying anew may have moved it by a hair."""
    assert design._sampling is not None
    arms = rows.as_rows(domain.columns.groups(DesignMeasure.uniform(point[None])), [design._sampling])
    differences = np.abs(arms[:, None] - design.points)  # (arm, row, column)
    has_other_length = (np.isnan(arms[:, None]) != np.isnan(design.points)).any(axis=2)
    distances = np.where(has_other_length, np.inf, np.nansum(differences, axis=2))
    return tuple(np.unique(distances.argmin(axis=1)).tolist())


def _movable_axes(point: Array, domain: Protocols, predictor: int) -> list[Sequence[int]]:
    """For each series the slots of the samples that are taken and not fixed; for a setting, its axis in each arm."""
    columns, varying = domain.columns, domain.varying_axes
    if predictor != columns.axis:
        return [[axis for axis in np.unique(columns.of_settings[:, predictor]) if axis in varying]]
    slots = np.arange(domain.dimension)[columns.slots]
    is_movable = columns.is_taken(point) & np.isin(slots, varying)
    return [slots[is_movable & (columns.series_of_slots == series)].tolist() for series in range(columns.series)]


def _along(certification: Certification, domain: Protocols, point: Array, axis: int, values: Array) -> Array:
    """The sensitivity with these values on one axis; NaN where the space does not allow that."""
    trials = point[None].repeat(len(values), axis=0)
    trials[:, axis] = values
    is_allowed = _is_allowed(domain, trials, axis) | (values == point[axis])
    heights = np.full(len(values), np.nan)
    heights[is_allowed] = certification.sensitivity(trials[is_allowed])
    return heights


def _is_allowed(domain: Protocols, trials: Array, axis: int) -> Mask:
    """For points that differ on this axis only."""
    columns, marks, values = domain.columns, domain.knots[axis], trials[:, axis]
    is_allowed = values == values.clip(marks[0], marks[-1]) if domain.continuous[axis] else np.isin(values, marks)
    if axis < columns.slots.start:
        is_restricted = not domain.settings.is_product
        return is_allowed & domain.settings.contains(columns.settings(trials)[:, 0]) if is_restricted else is_allowed

    slot = axis - columns.slots.start
    series = columns.series_of_slots[slot]
    is_other = columns.is_taken(trials[0]) & (columns.series_of_slots == series)
    is_other[slot] = False
    distances = np.abs(values[:, None] - trials[0, columns.slots][is_other])
    return is_allowed & (distances >= domain.gaps[series] * (1 - GAP_ROUNDING)).all(axis=1)
