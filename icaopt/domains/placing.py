"""Writes a user's groups as points of a domain of protocols.

A group may have fewer samples than the domain asks for, and groups need not make up whole sets of arms. Such points
are not in the domain, but can be evaluated, and their bound holds against the designs that are.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.domains.groups import Groups
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.protocols import Protocols
from icaopt.tolerances import validity

SHARE_ROUNDING = 1e-9  # of an arm's weight


class Misfit(NamedTuple):
    group: int
    cause: str  # completes "a group that ..."


def placed(groups: Groups, domain: Protocols) -> DesignMeasure | Misfit:
    columns = domain.columns
    if len(groups.series) != columns.series:
        return Misfit(0, f"has {len(groups.series)} list(s) of times, where the space has {columns.series}")
    points = np.tile(domain.upper, (groups.size, 1))
    points[:, columns.of_settings] = groups.settings[:, None]
    points[:, columns.slots] = domain.upper[columns.slots]
    for group, point in enumerate(points):
        for series, times in enumerate(groups.series):
            if cause := _fill_slots(point, times[group][~np.isnan(times[group])], series, domain):
                return Misfit(group, cause)
    return _in_sets_of_arms(DesignMeasure(points, groups.weights), domain)


def _fill_slots(point: Array, times: Array, series: int, domain: Protocols) -> str | None:
    """In place, by a matching of samples and slots in which those that must be taken go first. Else, why not."""
    from scipy.optimize import linear_sum_assignment

    windows = [window for window in domain.columns.windows if window.series == series]
    slots = np.concatenate([np.arange(domain.dimension)[window.slots] for window in windows])
    if len(times) > len(slots):
        return f"has {len(times)} samples, where the space allows {len(slots)}"
    gap = domain.gaps[series]
    rounding = validity.PRINTED_CONSTRAINT_SLACK * np.abs(times).max(initial=0)
    if (np.diff(times) < gap - min(rounding, gap / 2)).any():
        return f"has samples less than min_gap={gap:g} apart"

    is_allowed = np.column_stack([_allows(domain, slot, times) for slot in slots])
    is_optional = np.concatenate([np.arange(window.width) >= domain.lower[window.counter] for window in windows])
    samples, places = linear_sum_assignment(np.where(is_allowed, is_optional, len(slots) + 1))
    if not is_allowed[samples, places].all():
        return "does not keep to the windows and fixed times of the space"
    for window in windows:
        own = times[samples[(window.slots.start <= slots[places]) & (slots[places] < window.slots.stop)]]
        point[window.slots][: len(own)], point[window.counter] = np.sort(own), len(own)
    return None


def _allows(domain: Protocols, axis: int, values: Array) -> Array:
    """A range may stop a hair short of where it was stated to end."""
    marks = domain.knots[axis]
    if domain.continuous[axis]:
        predictor = domain.columns.predictors[axis]
        low, high = domain.settings.lower[predictor], domain.settings.upper[predictor]
        distances = np.abs(values.clip(low, high) - values.clip(marks[0], marks[-1]))
    else:
        distances = np.abs(values[:, None] - marks).min(axis=1)
    return distances <= validity.COORDINATE_SLACK * np.abs(marks).max()


def _in_sets_of_arms(design: DesignMeasure, domain: Protocols) -> DesignMeasure:
    """Each point comes with its own setting in every arm. Points with one schedule are joined where they can be.

    That takes for each arm one of them with a setting that it allows, and with its share of their weight left.
    """
    columns = domain.columns
    by_arm = columns.of_settings[:, np.ptp(columns.of_settings, axis=0) > 0]  # (arm, predictor that differs)
    if not by_arm.size:
        return design
    _, schedules = np.unique(np.delete(design.points, by_arm.ravel(), axis=1), axis=0, return_inverse=True)
    parts = []
    for schedule in range(schedules.max() + 1):
        points, weights = design.points[schedules == schedule], design.weights[schedules == schedule]
        joined, left = points[0].copy(), weights / weights.sum()
        narrowest_first = np.argsort((domain.upper - domain.lower)[by_arm].sum(axis=1), kind="stable")
        for arm in narrowest_first:
            fits = np.all([_allows(domain, axis, points[:, axis]) for axis in by_arm[arm]], axis=0)
            fits &= left > columns.arm_shares[arm] - SHARE_ROUNDING
            if not fits.any():
                parts.append((points, weights))
                break
            member = np.where(fits, left, np.inf).argmin()
            joined[by_arm[arm]] = points[member, by_arm[arm]]
            left[member] -= columns.arm_shares[arm]
        else:
            parts.append((joined[None], weights.sum(keepdims=True)))
    return DesignMeasure(*map(np.concatenate, zip(*parts, strict=True)))
