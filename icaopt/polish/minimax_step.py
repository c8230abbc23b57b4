"""The step that minimises a quadratic model of a maximum, within a box:

    minimise t + t²/2 + sᵀHs/2  subject to  fⱼ + gⱼᵀs ≤ t for every node j,  lower ≤ s ≤ upper.

The term t²/2 makes the programme strictly convex, and vanishes with the step. Let s = By with BᵀHB = I, and let
u = (y, t + 1). Then it asks for the shortest u with Cu ≥ b. That *least distance programme* is solved by non-negative
least squares: fit (0, ..., 0, 1) by the columns (Cᵢ, bᵢ). With the residual (r, ρ), u = −r/ρ, and the coefficients are
in proportion to the multipliers.

Few constraints bind, and mostly those of the step before. So the fit begins with these, and takes
up others only if it breaks them.

Reference: Lawson and Hanson (1974), Solving Least Squares Problems.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from icaopt.arrays import Array, Mask
from icaopt.kernels.bounded_steps import OVERSHOOT

LEAST_CURVATURE = 1e-6  # in the units of the columns of `moves`
DEPENDENT = 1e-7  # a smaller singular value of the active nodes' gradients, over the largest, counts as zero
NNLS_ITERATIONS_PER_CONSTRAINT = 20
FEW_ENTRIES = 600  # a programme with no more is quickest to solve with all its constraints
NEARLY_WORST = 1e-3  # loss of efficiency; the first step begins with the nodes within this of the worst
BROKEN = 1e-15  # a constraint that is missed by less holds


class Step(NamedTuple):
    change: Array  # (variable,): s
    multipliers: Array  # (node,): they sum to 1
    promised_gain: float
    binding: Mask  # (constraint,): the nodes, the lower and the upper limits


class MinimaxProgramme:
    """Holds H and the gⱼ, so that it can be solved for several boxes and values fⱼ."""

    def __init__(self, gradients: Array, hessian: Array, moves: Array, previous: Step | None) -> None:
        """``gradients`` is (variable, node). s is a combination of the columns of ``moves``."""
        self._gradients = gradients
        self._binding = None if previous is None else previous.binding
        self._basis = moves.dot(_inverse_root(moves.T.dot(hessian).dot(moves), moves, gradients, previous))  # B
        (variables, nodes), size = gradients.shape, moves.shape[1]
        self._columns = np.zeros((size + 2, nodes + 2 * variables))  # for the nodes, the lower and the upper limits
        self._columns[:size, :nodes] = -self._basis.T.dot(gradients)
        self._columns[size, :nodes] = 1
        self._columns[:size, nodes:-variables] = self._basis.T
        self._columns[:size, -variables:] = -self._basis.T

    def solve(self, losses: Array, lower: Array, upper: Array) -> Step | None:
        """For ``losses`` fⱼ, with lower ≤ 0 ≤ upper. None if the minimum cannot be found."""
        columns, nodes, variables = self._columns, len(losses), len(lower)
        np.concatenate([losses + 1, lower, -upper], out=columns[-1])
        if self._binding is None:
            self._binding = np.concatenate([losses > -NEARLY_WORST, lower == 0, upper == 0])
        try:
            coefficients = _non_negative_fit(columns, self._binding)
        except (RuntimeError, ValueError):  # too many iterations, or an entry that is not finite
            return None
        residual = columns.dot(coefficients)
        u = residual[:-1] / (1 - residual[-1])
        y, t = u[:-1], u[-1] - 1
        gain, on_nodes = float(-t - y.dot(y) / 2), residual[-2]  # that entry is the sum of the nodes' coefficients
        if not (on_nodes > 0 and np.isfinite(gain)):
            return None
        self._binding = binding = coefficients > 0
        change = np.where(binding[nodes:-variables], lower * (1 + OVERSHOOT), self._basis.dot(y))
        change = np.where(binding[-variables:], upper * (1 + OVERSHOOT), change)
        return Step(change, coefficients[:nodes] / on_nodes, gain, binding)

    def corrected(self, step: Step, losses_there: Array, lower: Array, upper: Array) -> Step | None:
        """The *second-order correction*: each fⱼ is shifted so that its model is exact at the end of ``step``."""
        return self.solve(losses_there - step.change.dot(self._gradients), lower, upper)


def _non_negative_fit(columns: Array, likely: Mask) -> Array:
    """The coefficients for (0, ..., 0, 1), beginning with the ``likely`` columns."""
    goal = np.zeros(len(columns))
    goal[-1] = 1
    iterations = NNLS_ITERATIONS_PER_CONSTRAINT * columns.shape[1]
    if columns.size <= FEW_ENTRIES:
        return scipy.optimize.nnls(columns, goal, maxiter=iterations)[0]
    coefficients, used = np.zeros(columns.shape[1]), likely
    while True:
        coefficients[used] = scipy.optimize.nnls(columns[:, used], goal, maxiter=iterations)[0]
        is_broken = ~used & ((goal - columns.dot(coefficients)).dot(columns) > BROKEN)
        if not is_broken.any():
            return coefficients
        used = used | is_broken


def _inverse_root(hessian: Array, moves: Array, gradients: Array, previous: Step | None) -> Array:
    """W with WᵀHW = I, once H has been made positive definite."""
    hessian.flat[:: len(hessian) + 1] += LEAST_CURVATURE
    with suppress(np.linalg.LinAlgError):
        return np.linalg.inv(np.linalg.cholesky(hessian)).T
    if previous is not None:
        active = gradients[:, previous.multipliers > 0]
        hessian = _decoupled(hessian, moves.T.dot(active[:, 1:] - active[:, :1]))
    eigenvalues, vectors = np.linalg.eigh(hessian)
    return vectors / np.sqrt(np.maximum(np.abs(eigenvalues), LEAST_CURVATURE))


def _decoupled(hessian: Array, normals: Array) -> Array:
    """H without the terms that join the ridge on which the active nodes are level with the ``normals`` across it.

    At an optimum H need only be positive along the ridge. So the curvature there is kept as it is when the rest is
    made positive.
    """
    if not normals.size:
        return hessian
    vectors, sizes, _ = np.linalg.svd(normals, full_matrices=False)
    vectors = vectors[:, sizes > DEPENDENT * sizes[0]]
    across = vectors.dot(vectors.T)
    joint = (hessian - across.dot(hessian)).dot(across)
    return hessian - joint - joint.T
