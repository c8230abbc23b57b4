"""The rules on moves, for those that are made outside the compiled exchange."""

import numba
import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.kernels.compiled.building import floats, integers, kernel
from icaopt.kernels.compiled.move_rules import RULES, allows, fill_margins
from icaopt.kernels.exchange import MoveRules

_F2, _F3, _F4 = (floats(dimensions, written=True) for dimensions in (2, 3, 4))


@kernel(RULES, _F3, _F2, integers(1), _F4, numba.types.Array(numba.boolean, 3, "C"))
def mark_allowed(rules: MoveRules, points: Array, counts: Array, slots: Index, places: Array, out: Mask) -> None:
    """For each of some ``slots`` of each design, and each of its ``places``, (design, slot, place, d)."""
    margins = np.empty(len(rules.margins))
    for design in range(len(points)):
        own, amounts = points[design], counts[design]
        fill_margins(rules, own, amounts, margins)
        for i in range(len(slots)):
            for j in range(places.shape[2]):
                out[design, i, j] = allows(rules, own, amounts, margins, slots[i], places[design, i, j])


@kernel(RULES, _F3, _F2, _F3)
def move_where_allowed(rules: MoveRules, points: Array, counts: Array, wanted: Array) -> None:
    """Move one slot after the other to its ``wanted`` place, unless that breaks a rule."""
    margins = np.empty(len(rules.margins))
    for design in range(len(points)):
        own, amounts = points[design], counts[design]
        fill_margins(rules, own, amounts, margins)
        for slot in range(len(amounts)):
            place = wanted[design, slot]
            if allows(rules, own, amounts, margins, slot, place):
                for axis in range(len(place)):
                    own[slot, axis] = place[axis]
                fill_margins(rules, own, amounts, margins)
