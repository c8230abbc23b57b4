"""Newton's method on the points and weights of many local designs at once.

The derivatives are those of `polish.newton`, with two changes that make each quadratic model convex and cost nothing
at an optimum. The term −∇h(xᵢ) between a point and its weight is left out, since it vanishes there. And −∇²h(xᵢ) is
taken by the sizes of its eigenvalues, since there every support point is a maximum of h.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Index
from icaopt.criteria.base import Smoothing
from icaopt.domains.climb import Stencil
from icaopt.domains.measures import DesignBatch
from icaopt.kernels.loading import loops_of
from icaopt.local_optima import curvature
from icaopt.local_optima.problems import LocalProblems

MAX_STEPS = 30
REACH = 0.3  # the longest step of a point, in feature lengths
STRIDES = (np.array([1.0]), np.array([0.5, 0.25, 0.1, 0.03]), np.geomspace(1e-2, 1e-7, 11))  # tried in turn
SUFFICIENT_GAIN = 0.1  # of what the gradient promises
LOSS_ROUNDING = 1e-12  # a step may raise the loss by this, beside the rows' error: h settles later than the loss
LEAST_MOVING_WEIGHT = 1e-12
KINK = 300  # h bends by more, per feature length squared, only at a kink; a point there is held
PATH_STEP = 1e-3  # of a difference along the way from one smoothing to the next


class _Steps(NamedTuple):
    losses: Array  # (node,): where they start
    moves: Array  # (node, point, d)
    shifts: Array  # (node, point): of the weights
    gains: Array  # (node,): to first order
    residuals: Array  # (node,): about how far the peaks of h at these points lie above its mean over the design


def descend(problems: LocalProblems, designs: DesignBatch, smoothing: Smoothing, precision: float) -> DesignBatch:
    """Designs of no higher loss. Each ends once h is level to within ``precision`` around its own points."""
    points, weights = designs.points.copy(), designs.weights.copy()
    active = np.arange(problems.size)
    for _ in range(MAX_STEPS):
        steps = _newton_steps(problems.select(active), DesignBatch(points[active], weights[active]), smoothing)
        goes_on = steps.residuals > precision
        active, steps = active[goes_on], _Steps(*(part[goes_on] for part in steps))
        waiting = np.arange(len(active))
        for strides in STRIDES:
            if not waiting.size:
                break
            nodes, own_steps = active[waiting], _Steps(*(part[waiting] for part in steps))
            start = DesignBatch(points[nodes], weights[nodes])
            found, reached = _line_search(
                problems.select(np.tile(nodes, len(strides))), start, own_steps, strides, smoothing
            )
            points[nodes[found]], weights[nodes[found]] = reached
            waiting = np.delete(waiting, found)
        active = np.delete(active, waiting)
        if not active.size:
            break
    return DesignBatch(points, weights)


def predict(problems: LocalProblems, designs: DesignBatch, old: Smoothing, new: Smoothing) -> DesignBatch:
    """From the optima under one smoothing towards those under the next, along the tangent of the path of optima.

    At the old optimum the new criterion has all but a kink, from which Newton's method could only creep away.
    """
    steps = _newton_steps(problems, designs, old, towards=new)
    any_gain = steps._replace(losses=problems.losses(designs, new), gains=np.zeros(problems.size))
    found, reached = _line_search(problems, designs, any_gain, np.ones(1), new)
    points, weights = designs.points.copy(), designs.weights.copy()
    points[found], weights[found] = reached
    return DesignBatch(points, weights)


def _line_search(
    problems: LocalProblems, start: DesignBatch, steps: _Steps, strides: Array, smoothing: Smoothing
) -> tuple[Index, DesignBatch]:
    """The nodes at which one of the strides gains enough, and their best designs. ``problems`` repeat for each."""
    points = problems.domain.clip(start.points + strides[:, None, None, None] * steps.moves)
    weights = np.maximum(start.weights + strides[:, None, None] * steps.shifts, 0)
    weights /= weights.sum(axis=-1, keepdims=True)
    losses = problems.losses(DesignBatch(np.concatenate(points), np.concatenate(weights)), smoothing)
    losses = losses.reshape(len(strides), -1)
    rounding = LOSS_ROUNDING + problems.criterion.evaluator.relative_error
    is_enough = losses < steps.losses - SUFFICIENT_GAIN * strides[:, None] * steps.gains + rounding
    found = np.flatnonzero(is_enough.any(axis=0))
    best = np.where(is_enough, losses, np.inf).argmin(axis=0)[found]
    return found, DesignBatch(points[best, found], weights[best, found])


def _newton_steps(
    problems: LocalProblems, designs: DesignBatch, smoothing: Smoothing, towards: Smoothing | None = None
) -> _Steps:
    """The variables of a design are its weights, and then for each point its coordinates in steps of the stencil.

    With ``towards``, h is extrapolated linearly to that smoothing.
    """
    domain, (points, weights), step = problems.domain, designs, problems.difference_step
    (nodes, k, d), axes, n = points.shape, domain.ranges, len(domain.ranges)
    tangents = problems.tangents(designs, smoothing)
    stencil = Stencil(domain, points.reshape(-1, d), step)
    rows = problems.rows(stencil.trials.reshape(nodes, -1, d))
    heights = tangents.heights(rows)
    if towards is not None:
        ridge = smoothing.ridge + PATH_STEP * (towards.ridge - smoothing.ridge)
        softness = smoothing.softness + PATH_STEP * (towards.softness - smoothing.softness)
        heights += (problems.tangents(designs, Smoothing(ridge, softness)).heights(rows) - heights) / PATH_STEP
    heights = heights.T.reshape(nodes * k, -1)
    is_defined = np.isfinite(heights).reshape(nodes, -1).all(axis=1) & np.isfinite(tangents.losses)
    heights[~is_defined.repeat(k)] = 0
    slopes, bends = stencil.quadratic(heights)

    units = stencil.steps[:, axes]
    room_below = np.minimum((points - domain.lower).reshape(-1, d)[:, axes] / units, REACH / step)
    room_above = np.minimum((domain.upper - points).reshape(-1, d)[:, axes] / units, REACH / step)
    is_free = (np.where(slopes > 0, room_above, room_below) > 0) & (weights.reshape(-1, 1) > LEAST_MOVING_WEIGHT)
    is_free &= np.abs(np.diagonal(bends, axis1=1, axis2=2)) < KINK * step**2 * np.maximum(heights[:, -1:], 1)
    slopes = slopes * is_free
    bends = _by_size(bends * is_free[:, None] * is_free[..., None]) + np.abs(slopes)[..., None] * np.eye(n) * (
        step / REACH
    )
    rises = (np.square(slopes) / (np.diagonal(bends, axis1=1, axis2=2) + TINY)).sum(axis=1).reshape(nodes, k)
    at_points = heights[:, -1].reshape(nodes, k)
    above_mean = at_points - (weights * at_points).sum(axis=1, keepdims=True)

    whitened = tangents.factor.whiten(rows.reshape(len(rows), -1, nodes)).reshape(*rows.shape[:2], k, -1, nodes)
    hessian = curvature.between(_changes(whitened, weights, n), problems, tangents, smoothing)
    own = k + np.arange(k * n).reshape(k, n)
    hessian[:, own[:, :, None], own[:, None]] += weights[..., None, None] * bends.reshape(nodes, k, n, n)
    gradient = -np.hstack([above_mean, (weights.reshape(-1, 1) * slopes).reshape(nodes, -1)])
    lower = -np.hstack([weights, (room_below * is_free).reshape(nodes, -1)])
    upper = np.hstack([np.full((nodes, k), np.inf), (room_above * is_free).reshape(nodes, -1)])
    is_defined &= np.isfinite(hessian).all(axis=(1, 2))
    hessian[~is_defined] = np.eye(k * (n + 1))

    change = np.zeros((nodes, k * (n + 1)))
    loops_of("active_set").minimise_each(*map(np.ascontiguousarray, (gradient, hessian, lower, upper)), k, change)
    moves = np.zeros_like(points)
    moves[..., axes] = (change[:, k:].reshape(nodes * k, n) * units).reshape(nodes, k, n)
    residuals = np.where(is_defined, (above_mean + rises).max(axis=1), 0)
    return _Steps(tangents.losses, moves, change[:, :k], -(gradient * change).sum(axis=1), residuals)


def _changes(whitened: Array, weights: Array, n: int) -> Array:
    """That of M by each variable, as (node, variable, column, column), from rows (column, rank, point, trial, node)."""
    rows = whitened.transpose(4, 2, 3, 0, 1)  # (node, point, trial, column, rank)
    here = rows[:, :, -1]
    slopes = (rows[:, :, 1 : n + 1] - rows[:, :, n + 1 : 2 * n + 1]) * (weights[..., None, None, None] / 2)
    one_side = (slopes @ here[:, :, None].mT).reshape(len(rows), -1, len(whitened), len(whitened))
    return np.concatenate([here @ here.mT, one_side + one_side.mT], axis=1)


def _by_size(matrices: Array) -> Array:
    """Symmetric matrices with each eigenvalue replaced by its size."""
    if matrices.shape[-1] < 2:
        return np.abs(matrices)
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.abs(values)[:, None]) @ vectors.mT
