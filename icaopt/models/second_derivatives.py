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
    units = np.where(theta == 0, 1, np.abs(theta))[:, None]
    found = []
    for place, step in zip(places, steps, strict=True):
        around = []
        for multiple in MULTIPLES:
            moved = theta.copy()
            moved[place] += multiple * step
            around.append(model.gradients(x, moved))
        found.append(_change(centre, around, units) / step)
    return [[of_place[:, response] for of_place in found] for response in range(len(means))]


def _change(centre: Array, around: Sequence[Array], units: Array) -> Array:
    """Of gradients (parameter, ...) over one step: (8(f₁ − f₋₁) − (f₂ − f₋₂))/12.

    If the gradient jumps or bends within the steps, as at a lag, only the straighter side tells. That side is chosen
    for all its entries together: where one entry only bends, another jumps and so shows the side.
    """
    far_left, left, right, far_right = around
    before, after = far_left - 2 * left + centre, centre - 2 * right + far_right

    def size(change: Array) -> Array:
        return np.abs(change * units).max(axis=0)

    bends = np.array([size(before), size(left - 2 * centre + right), size(after)])
    floor = validity.KINK_FLOOR_OF_CHANGE * size(far_right - far_left) + validity.KINK_FLOOR_OF_MEAN * size(centre)
    has_kink = bends.max(axis=0) > validity.KINK_CONTRAST * np.minimum(bends[0], bends[2]) + floor
    one_sided = np.where(bends[0] < bends[2], centre - left + before / 2, right - centre - after / 2)
    return np.where(has_kink, one_sided, (8 * (right - left) - (far_right - far_left)) / 12)
