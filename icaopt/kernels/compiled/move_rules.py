"""Whether a slot may move to a place, under the rules on replicates, spacing and limits on weights."""

import numba

from icaopt.arrays import Array
from icaopt.kernels.compiled.building import floats, helper, record
from icaopt.kernels.exchange import MoveRules

_F1, _F2 = floats(1, written=True), floats(2, written=True)
RULES = record(MoveRules, _F1, numba.boolean, _F2, _F2, _F2, _F1, _F1)


@helper
def _is_inside(rules: MoveRules, limit: int, point: Array) -> int:
    for axis in range(len(point)):
        if not rules.lower[limit, axis] <= point[axis] <= rules.upper[limit, axis]:
            return 0
    return 1


@helper
def fill_margins(rules: MoveRules, points: Array, counts: Array, margins: Array) -> None:
    """By how many runs the design keeps each limit."""
    for limit in range(len(margins)):
        margins[limit] = rules.margins[limit]
        for slot in range(len(counts)):
            margins[limit] += rules.signs[limit] * counts[slot] * _is_inside(rules, limit, points[slot])


@helper
def _clashes(rules: MoveRules, place: Array, points: Array, left_out: int) -> bool:
    for other in range(len(points)):
        is_same, is_near = True, len(rules.gaps) > 0
        for axis in range(len(place)):
            distance = abs(place[axis] - points[other, axis])
            is_same = is_same and distance == 0
            is_near = is_near and distance < rules.gaps[axis]
        if other != left_out and (not rules.replicates if is_same else is_near):
            return True
    return False


@helper
def allows(rules: MoveRules, points: Array, counts: Array, margins: Array, slot: int, place: Array) -> bool:
    for limit in range(len(margins)):
        change = _is_inside(rules, limit, place) - _is_inside(rules, limit, points[slot])
        if margins[limit] + rules.signs[limit] * counts[slot] * change < 0:
            return False
    if rules.replicates and not len(rules.gaps):
        return True
    return not _clashes(rules, place, points, slot) and not _clashes(rules, place, rules.held, len(rules.held))
