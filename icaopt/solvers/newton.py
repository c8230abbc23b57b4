"""Newton's method on points and weights, for a smooth mean with no constraints but the bounds.

With Sₐ the change in M by one variable, the Hessian is bend·tr(G Sₐ M⁻¹ S_b) plus the sensitivity's own
curvature at each point. That is exact for D and the linear criteria, and within a factor of 2 for the rest.
It takes a fifth of SLSQP's iterations, which mostly go into learning this matrix.
"""

from typing import NamedTuple

import numpy as np

from icaopt.climb import Stencil
from icaopt.criteria.base import Smoothing
from icaopt.design import Support
from icaopt.inputs import Array, Mask
from icaopt.kernels import Factor
from icaopt.region import Region
from icaopt.solvers.clock import Clock
from icaopt.solvers.shape import Shape
from icaopt.solvers.tidy import merge_twins
from icaopt.uncertainty.objective import Nodes, Objective, Tangent, sampled

HESSIAN_NODES = 200  # a sample of the nodes is enough for the Hessian; the gradient uses all
REACH = 0.3  # about the longest step of a point, in feature lengths
SHORTER, LONGER = np.array([0.5, 0.2, 0.05, 0.005]), np.array([1.6, 2.5, 4, 8, 30])  # multiples of a step


class _Step(NamedTuple):
    moves: Array  # of the points
    shifts: Array  # of the weights
    gain: float  # in efficiency, as the quadratic model expects it

    def taken(self, design: Support, strides: Array, region: Region) -> Support:
        """One design, or a batch for several ``strides``."""
        points = np.minimum(
            np.maximum(design.points + strides[..., None, None] * self.moves, region.lower), region.upper
        )
        weights = np.maximum(design.weights + strides[..., None] * self.shifts, 0)
        return Support(points, weights / weights.sum(axis=-1, keepdims=True))


def applies(objective: Objective, shape: Shape) -> bool:
    experiment = objective.experiment
    unusual = [
        experiment.limits,
        experiment.region.constraints,
        shape.centre,
        shape.spacing,
        (shape.fixed_weights and experiment.cost) or None,
    ]
    smooth = objective.nodes.probs is not None and experiment.source.additive and objective.rule.bend is not None
    return smooth and all(entry is None for entry in unusual)


def descend(
    objective: Objective,
    design: Support,
    smoothing: Smoothing,
    shape: Shape,
    clock: Clock,
    precision: float,
    moving: Mask,
) -> tuple[Support, bool]:
    """A design of no higher value, and whether it is a local optimum. Only the points marked ``moving`` move."""
    precision = max(precision, objective.experiment.noise / 10)
    tangent, before = objective.tangent(design, smoothing), np.inf
    value = objective.combine(tangent.values)
    for _ in range(60):
        step = (
            None
            if clock.expired or not np.isfinite(value)
            else _step(objective, design, tangent, smoothing, shape, moving)
        )
        if step is None:
            break
        if step.gain < precision:
            return design, True
        trial = step.taken(design, np.array(1.0), objective.region)
        new = objective.tangent(trial, smoothing)
        reached = objective.combine(new.values)
        share = (value - reached) / (objective.combine(tangent.masses) * step.gain)  # of what was expected
        # Progress is slow where two points converge on one, and along a tail that flattens out.
        slow, before = 1e-3 > step.gain > 0.05 * before, step.gain
        used = trial.subset(trial.weights > 0)
        others = (
            [merged]
            if slow and moving.all() and (merged := merge_twins(used, objective.region, 0.2)) is not used
            else []
        )
        if not share > 0.3 or (slow and share > 1.03):
            batch = step.taken(design, LONGER if share > 1 else SHORTER, objective.region)
            best = objective.combine(objective.values(batch, smoothing)).argmin()
            others.append(Support(batch.points[best], batch.weights[best]))
        for other in others:
            candidate = objective.tangent(other, smoothing)
            if objective.combine(candidate.values) < reached:
                trial, new, reached = other, candidate, objective.combine(candidate.values)
        if not reached < value:
            return design, bool(step.gain < 100 * precision)
        design, tangent, value, moving = trial, new, reached, moving[: len(trial.weights)]
        if step.gain < 1e-9 and abs(share - 1) < 0.01:  # the model is exact, so what is left is below the precision
            return design, True
    return design, False


def _step(
    objective: Objective, design: Support, tangent: Tangent, smoothing: Smoothing, shape: Shape, moving: Mask
) -> _Step | None:
    from scipy.optimize import nnls

    (points, weights), region, probs = design, objective.region, objective.nodes.probs
    assert probs is not None
    k, axes, mass = len(weights), region.ranges, probs @ tangent.masses
    n, step = len(axes), objective.experiment.step
    stencil = Stencil(region, points, step)
    heights = objective.gains(tangent, stencil.trials.reshape(-1, region.dimension), probs / mass).reshape(k, -1)
    slope, bend = stencil.quadratic(heights)
    # Variables: each point's coordinates in units of the stencil's step, then its weight.
    gradient = np.column_stack([-weights[:, None] * slope, weights @ heights[:, -1] - heights[:, -1]])
    own = np.zeros((k, n + 1, n + 1))
    own[:, :n, :n] = -weights[:, None, None] * bend + np.abs(gradient[:, :n, None]) * np.eye(n) * (step / REACH)
    own[:, n, :n] = own[:, :n, n] = -slope
    hessian = _outer_part(objective, design, tangent, smoothing, stencil) / mass
    hessian.reshape(k, n + 1, k, n + 1)[np.arange(k), :, np.arange(k)] += own

    # Each variable keeps one limit: the bound that is near, or else a long step downhill.
    reach, far = stencil.reach[:, axes], 3 * REACH / step
    below, above = (np.minimum(np.abs(points - end)[:, axes] / reach, far) for end in (region.lower, region.upper))
    upward = np.where(below == above, gradient[:, :n] < 0, above < below)
    side = np.column_stack([np.where(upward, -1.0, 1.0), np.ones(k)]).ravel()
    room = np.column_stack([np.where(upward, above, below), weights]).ravel()
    movable = np.column_stack(
        [np.repeat(((weights > 1e-10) & moving)[:, None], n, axis=1), np.full(k, not shape.fixed_weights)]
    ).ravel()
    gradient, is_weight = gradient.ravel(), np.arange(k * (n + 1)) % (n + 1) == n
    free = np.flatnonzero(movable & ((room > 0) | (gradient * side < 0)))
    change = np.zeros(k * (n + 1))
    if free.size:
        hessian = hessian[np.ix_(free, free)] + np.outer(is_weight[free], is_weight[free])
        unit = side[free] / np.sqrt(np.abs(hessian.diagonal()) + np.where(is_weight[free], 0, 1e-12 * step**2))
        if not np.isfinite(hessian.sum() + gradient.sum() + unit.sum()):
            return None
        sizes, vectors = np.linalg.eigh(hessian * unit * unit[:, None])
        sizes = np.sqrt(np.maximum(np.abs(sizes), 1e-12))
        # As least squares in the distances from the limits; a heavy last row keeps the sum of the weights.
        total = unit * is_weight[free]
        matrix, start = (
            np.vstack([sizes[:, None] * vectors.T, 1e4 * total / (np.abs(total).max() or 1)]),
            room[free] / np.abs(unit),
        )
        pull = np.append(vectors.T @ (gradient[free] * unit) / sizes, 0)
        try:
            distance = nnls(matrix, matrix @ start - pull, maxiter=20 * len(free))[0]
        except RuntimeError:
            return None
        change[free] = np.where(distance > 0, (distance - start) * unit, -side[free] * room[free] * (1 + 1e-9))
        taken = matrix[:-1] @ (distance - start)
        gain = float(-taken @ (pull[:-1] + taken / 2))
    moves = np.zeros_like(points)
    moves[:, axes] = change.reshape(k, -1)[:, :n].clip(-far, far) * reach
    return _Step(moves, change[is_weight], gain if free.size else 0.0)


def _outer_part(
    objective: Objective, design: Support, tangent: Tangent, smoothing: Smoothing, stencil: Stencil
) -> Array:
    """bend·tr(G Sₐ M⁻¹ S_b), as the Gram matrix of BᵀSₐW, where G = B Bᵀ and M⁻¹ = W Wᵀ."""
    shares, root, (k, _, d) = objective.nodes.probs, tangent.root * np.sqrt(tangent.weights), stencil.trials.shape
    assert shares is not None and objective.rule.bend is not None
    n = len(objective.region.ranges)
    affordable = max(16, min(HESSIAN_NODES, int(2e7 / (k * (2 * n + 1) * root[..., 0].size))))
    if objective.size > affordable:
        members, multiples = sampled(shares * tangent.masses, affordable)
        shares, root = shares[members] * multiples, root[..., members]
        objective = objective.at(Nodes(objective.nodes.theta[:, members], shares))
    points = stencil.trials[:, [*range(1, 2 * n + 1), -1]].reshape(-1, d)
    rows = objective.experiment.rows(points, objective.nodes.theta)
    parts = changes(rows, root * np.sqrt(shares), objective.factor(design, smoothing)).reshape(k, 2 * n + 1, -1)
    by_point = (parts[:, :n] - parts[:, n:-1]) * (design.weights[:, None, None] / 2)
    by_variable = np.concatenate([by_point, parts[:, -1:]], axis=1).reshape(k * (n + 1), -1)
    return objective.rule.bend * (by_variable @ by_variable.T)


def changes(rows: Array, root: Array, factor: Factor) -> Array:
    """Bᵀ I(x) W as (point, node·c·column), for rows (column, rank, point, node) and B = ``root``, (column, c, node)."""
    flat = rows.reshape(len(rows), -1, rows.shape[-1])
    along = (root.T @ flat.transpose(2, 0, 1)).reshape(*root.shape[:0:-1], *rows.shape[1:3])
    return np.einsum("ncrk,irkn->knci", along, factor.whiten(flat).reshape(rows.shape)).reshape(rows.shape[2], -1)
