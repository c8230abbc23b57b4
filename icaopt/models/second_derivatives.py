"""Second derivatives of a mean that is no formula, by differences of its gradient."""

from collections.abc import Sequence

import numpy as np

from icaopt.arrays import Array
from icaopt.formulas.formula import Values
from icaopt.models.means import MeanModel
from icaopt.tolerances import validity

MULTIPLES = (-2, -1, 1, 2)  # of a step
EVALUATIONS = len(MULTIPLES)


def by_differences(
    model: MeanModel, x: Array, theta: Array, means: Sequence[Values], places: Sequence[int], steps: Sequence[Array]
) -> list[list[Array]]:
    """(response, one of the parameters ``places``, any parameter, ...)."""
    centre = np.stack([np.broadcast_arrays(x[0], theta[0], *mean.slopes)[2:] for mean in means], axis=1, dtype=float)
    found = []
    for place, step in zip(places, steps, strict=True):
        around = []
        for multiple in MULTIPLES:
            moved = theta.copy()
            moved[place] += multiple * step
            around.append(model.gradients(x, moved))
        found.append(_change(centre, around) / step)
    return [[of_place[:, response] for of_place in found] for response in range(len(means))]


def _change(centre: Array, around: Sequence[Array]) -> Array:
    """Over one step: (8(f₁ − f₋₁) − (f₂ − f₋₂))/12. With a jump or a kink on one side, as at a lag, the other's."""
    far_left, left, right, far_right = around
    before, after = far_left - 2 * left + centre, centre - 2 * right + far_right
    floor = validity.KINK_FLOOR_OF_CHANGE * np.abs(far_right - far_left) + validity.KINK_FLOOR_OF_MEAN * np.abs(centre)
    smaller, larger = np.sort(np.abs([before, after]), axis=0)
    one_sided = np.where(np.abs(before) < np.abs(after), centre - left + before / 2, right - centre - after / 2)
    has_kink = larger > validity.KINK_CONTRAST * smaller + floor
    return np.where(has_kink, one_sided, (8 * (right - left) - (far_right - far_left)) / 12)
