"""The same optimum on fewer points, where it is not unique.

With G = B Bᵀ, the value and the sensitivity stay as they are while M·B does. M·B is Σ wᵢ I(xᵢ) B. If those parts,
with the limits on weights and the sum of the weights, are linearly dependent, then weight can be shifted along the
dependence until one point is left with none. This is the step in the proof of Carathéodory's theorem.
"""

import numpy as np

from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Objective, Smoothing
from icaopt.polish.tidy import NEGLIGIBLE_WEIGHT

MAX_NODES = 64  # with more, the parts have too many entries to be dependent
DEPENDENT = 1e-5  # the least singular value over the largest
SMOOTHING = Smoothing(ridge=1e-10, softness=1e-5)  # enough for a gradient to exist


def fewer_points(objective: Objective, design: DesignMeasure) -> DesignMeasure:
    """The design itself if no point can go."""
    if objective.size > MAX_NODES or not objective.traits.additive:
        return design
    while design.size > 2 and (smaller := _one_fewer(objective, design)) is not None:
        design = smaller
    return design


def _one_fewer(objective: Objective, design: DesignMeasure) -> DesignMeasure | None:
    (points, weights), k = design, design.size
    images = objective.gradient_images(objective.tangent(design, SMOOTHING).root, points)
    invariants = np.hstack([images, objective.limits.rows(points), np.ones((k, 1))])  # (point, entry)
    if not np.isfinite(invariants).all():
        return None
    padded = np.hstack([invariants, np.zeros((k, k))])  # so that there are k singular values
    directions, singular_values, _ = np.linalg.svd(padded, full_matrices=False)
    if singular_values[-1] > DEPENDENT * singular_values[0]:
        return None
    relative_shift = directions[:, -1] / weights
    shifted = weights * (1 - relative_shift / relative_shift[np.abs(relative_shift).argmax()])
    return DesignMeasure(points, shifted).subset(shifted > NEGLIGIBLE_WEIGHT)
