"""What any matrices G say of the best design: none has more than max h/Γ of the information function Φ.

At one node, let φ(M) be the information function: exp(−ψ/q), or 1/ψ for a variance. The *polar* g of G is the largest
number with g·φ(M) ≤ tr(G·M) for all M. Let G = B·Bᵀ, Z = BᵀK and C = KᵀM⁻K. Since M ≥ K·C⁻¹Kᵀ,

    tr(G·M) ≥ tr(ZᵀZ·C⁻¹) ≥  s·det(ZᵀZ)^(1/s) / det(C)^(1/s)    by the arithmetic and geometric means,
                              ‖Z‖²_* / tr C                       by Cauchy and Schwarz, with the nuclear norm,
                              ‖Z‖² / λ_max(C).

R is a mix of c-criteria, and G is at least any mean of its variances. Parts with weights λ, and nodes with
probabilities λ on a logarithmic scale, combine as Π (g/λ)^λ. Nodes of a mean variance combine as (Σ √(λ·g))², and those
of a worst case as Σ g.

Reference: Pukelsheim (1993), Optimal Design of Experiments, chapters 5 and 7.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from icaopt.arrays import Array
from icaopt.criteria.scales import LogScale
from icaopt.criteria.statement import Column
from icaopt.information.formula_rows import ProvableRows
from icaopt.kernels.enclosure import Enclosure
from icaopt.kernels.programs import Program, Recording
from icaopt.objective import Objective
from icaopt.proofs.balls import Ball
from icaopt.proofs.witness import Witness
from icaopt.proofs.written import Written, WrittenPart
from icaopt.tolerances.validity import BALL_ROUNDING


def log_polar(
    written: Written, witness: Witness, mean_roots: Mapping[int, Array], objective: Objective, log_optima: Array
) -> float:
    """log Γ, from below. ``mean_roots`` holds K for each mean over a region, as (node, parameter, column)."""
    pieces = zip(_pieces(written, witness, mean_roots), witness.roots, strict=True)
    at_nodes = sum(
        weight * (_of_one(summary, Ball.exactly(root.mT) @ targets) + correction - math.log(weight))
        for (summary, weight, targets, correction), root in pieces
    )
    if not objective.aggregator.is_smooth:
        return log_sum_exp(at_nodes - log_optima)
    probabilities = objective.aggregator.to_nodes(np.ones(1))
    if isinstance(objective.traits.scale, LogScale):
        return math.fsum(probabilities * (at_nodes - np.log(probabilities)))
    return 2 * log_sum_exp((at_nodes + np.log(probabilities)) / 2)


def log_sum_exp(logs: Array) -> float:
    top = logs.max()
    return float(top + np.log(math.fsum(np.exp(logs - top))))


def _pieces(
    written: Written, witness: Witness, mean_roots: Mapping[int, Array]
) -> Iterator[tuple[str, float, Ball, Array | float]]:
    """For each root of the witness: a summary, its weight, K as (node, column of M, target), and a term to add."""
    for number, part in enumerate(written.parts):
        targets = _targets(written, part, witness, mean_roots.get(number))
        if part.summary == "diagonal":
            count = targets.centre.shape[-1]
            for i in range(count):
                yield "trace", part.weight / count, Ball(*(half[..., [i]] for half in targets)), 0.0
        elif part.summary == "maximum":
            multiples = Ball.exactly(witness.multiples[:, None])
            yield "trace", part.weight, targets, -np.log(multiples.inner_product(multiples)[1])
        else:
            yield part.summary, part.weight, targets, 0.0


def _targets(written: Written, part: WrittenPart, witness: Witness, mean_root: Array | None) -> Ball:
    nodes, size = len(witness.theta), written.columns + len(written.averages)
    identity = np.eye(size)
    if part.average is not None:
        return Ball.exactly(np.tile(identity[:, [written.columns + part.average]], (nodes, 1, 1)))
    if mean_root is not None:
        own = Ball.exactly(mean_root)
    elif part.summary == "maximum":
        count = witness.multiples.shape[1]
        given = np.column_stack([witness.theta.repeat(count, axis=0), witness.places.reshape(nodes * count, -1)])
        program = _regressors_program(written.model, written.parameters, written.predictors, part.relative)
        own = _enclosed(program, np.column_stack([given, witness.multiples.ravel()]), nodes, written.parameters)
    elif part.columns is not None:
        own = _enclosed(_columns_program(part.columns, written.parameters), witness.theta, nodes, written.parameters)
    else:
        own = Ball.exactly(np.tile(np.eye(written.parameters), (nodes, 1, 1)))
    if size == written.parameters:
        return own
    return Ball(*(np.pad(half, ((0, 0), (written.nuisance, len(written.averages)), (0, 0))) for half in own))


def _enclosed(program: Program, points: Array, nodes: int, parameters: int) -> Ball:
    forms = Enclosure(program, np.zeros(points.shape[1], bool)).forms(points, points)
    return Ball.between(*(ends.reshape(nodes, -1, parameters).mT for ends in (forms.low, forms.high)))


@lru_cache(maxsize=64)
def _columns_program(columns: tuple[Column, ...], parameters: int) -> Program:
    recording = Recording(parameters)
    return recording.program([entry for column in columns for entry in column.at(recording.variables)])


@lru_cache(maxsize=64)
def _regressors_program(model: ProvableRows, parameters: int, predictors: int, relative: bool) -> Program:
    """Its variables are θ, x and a multiple."""
    recording = Recording(parameters + predictors + 1)
    *given, multiple = recording.variables
    rows = model.regressors(given[parameters:], given[:parameters], relative, list)
    return recording.program([entry * multiple for row in rows for entry in row.scaled()])


def _of_one(summary: str, z: Ball) -> Array:
    """log g for each node, from below; −∞ where nothing can be said."""
    is_finite = np.isfinite(z.centre + z.radius).all(axis=(1, 2), keepdims=True)
    z = Ball(*(np.where(is_finite, half, 0) for half in z))
    if summary == "eigenvalue" or z.centre.shape[2] == 1:  # with one target, all three are the same
        logs = np.log(z.inner_product(z)[0])
    else:
        logs = _log_determinant(z) if summary == "determinant" else _log_nuclear(z)
    return np.where(logs > -np.inf, logs, -np.inf)


def _log_determinant(z: Ball) -> Array:
    """For any triangular T, det ZᵀZ = det (ZT)ᵀ(ZT)/Π Tᵢᵢ². T is chosen to make that matrix nearly the identity."""
    count = z.centre.shape[2]
    triangle = np.triu(np.linalg.inv(np.linalg.qr(z.centre, mode="r")))
    whitened = z @ Ball.exactly(triangle)
    distance = (whitened.transposed @ whitened).distance_from_identity()
    logs = np.log(np.abs(triangle.diagonal(axis1=1, axis2=2)))
    rounding = BALL_ROUNDING * count * np.abs(logs).max(axis=1)
    return math.log(count) + np.log1p(-distance) - 2 * (logs.mean(axis=1) + rounding)


def _log_nuclear(z: Ball) -> Array:
    """For any Q, ‖Z‖_* ≥ tr(QᵀZ)/‖Q‖₂. The best is U·Vᵀ, from Z's singular vectors."""
    left, _, right = np.linalg.svd(z.centre, full_matrices=False)
    factor = Ball.exactly(left @ right)
    is_tall = z.centre.shape[1] >= z.centre.shape[2]
    gram = factor.transposed @ factor if is_tall else factor @ factor.transposed
    return 2 * np.log(factor.inner_product(z)[0]) - np.log1p(gram.distance_from_identity())
