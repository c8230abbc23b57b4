"""The step that minimises gᵀs + sᵀHs/2, where each variable has one limit and some keep their sum.

Let u ≥ 0 be the distances from those limits, and u₀ their values now. With H = V|Λ|Vᵀ, made positive by taking the
eigenvalues' sizes, and A = |Λ|^½ Vᵀ, the model is

    ‖A(u − u₀) + A⁻ᵀg‖²/2 + constant.

That is non-negative least squares. One heavy extra row keeps the sum.

Reference: Lawson and Hanson (1974), Solving Least Squares Problems, for both NNLS and the heavy row.
"""

import numpy as np
import scipy

from icaopt.arrays import Array, Mask
from icaopt.kernels.loading import loops

# None of these bears on validity.
LEAST_EIGENVALUE = 1e-12  # of the Hessian, once its diagonal is 1
HEAVY_ROW = 1e4
OVERSHOOT = 1e-9  # a step onto a limit goes this share farther, so that clipping lands exactly on it
NNLS_ITERATIONS_PER_VARIABLE = 20


def nearer_limits(
    gradient: Array, room_below: Array, room_above: Array, weights: Array, longest: float
) -> tuple[Array, Array]:
    """For each of a point's directions and then its weight: the sign of a move away from its limit, and its room.

    A weight's limit is 0. A direction's is the bound that is near, or else the ``longest`` step downhill.
    """
    inward, room = np.empty(gradient.shape), np.empty(gradient.shape)
    given = map(np.ascontiguousarray, (gradient, room_below, room_above, weights))
    loops().choose_limits(*given, longest, inward, room)
    return inward, room


def bounded_step(
    gradient: Array, hessian: Array, inward: Array, room: Array, is_summed: Mask, least_curvature: float
) -> tuple[Array, float] | None:
    """The step s, with room + inward·s ≥ 0, and the gain that it promises; None if it cannot be found.

    ``least_curvature`` only guards the scaling of the variables that are not summed.
    """
    size, in_sum = len(gradient), is_summed.astype(float)
    unit, scaled = np.empty(size), np.empty((size, size))  # s = unit·(u − u₀)
    loops().scale_to_unit_diagonal(hessian, inward, in_sum, least_curvature, unit, scaled)
    if not np.isfinite(scaled.sum()):
        return None
    eigenvalues, vectors = np.linalg.eigh(scaled)

    start = room / np.abs(unit)  # u₀
    matrix, offset, goal = np.empty((size + 1, size)), np.empty(size), np.empty(size + 1)
    loops().form_least_squares(
        eigenvalues, vectors, gradient, unit, start, in_sum, LEAST_EIGENVALUE, HEAVY_ROW, matrix, offset, goal
    )
    try:
        distance = scipy.optimize.nnls(matrix, goal, maxiter=NNLS_ITERATIONS_PER_VARIABLE * size)[0]
    except (RuntimeError, ValueError):  # too many iterations, or a gradient that is not finite
        return None
    change = distance - start
    moved = matrix[:-1].dot(change)
    step = change * unit * np.where(distance > 0, 1, 1 + OVERSHOOT)
    return step, float(-moved.dot(offset) - moved.dot(moved) / 2)
