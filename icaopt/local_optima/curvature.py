"""The curvature of a criterion in M, between any changes Sₐ of M, for a batch of nodes.

Take coordinates in which M is the identity, and let G/m = B Bᵀ be the gradient of the loss. For a function of the
covariance C = KᵀM⁻¹K, the second derivative along S is 2‖BᵀS‖², from the curvature of C in M, plus the curvature of
the function in C:

- for a trace, nothing;
- for a log determinant of s targets, −s‖BᵀSB‖²;
- for the sum of s log variances, −s times the squares on the diagonal of BᵀSB;
- for a norm of the eigenvalues, see `_of_eigenvalues`.

Any other criterion gets ``hessian_factor``·‖BᵀS‖², with which Newton's method converges more slowly.

Reference: Lewis and Sendov (2001), Twice differentiable spectral functions, SIAM Journal on Matrix Analysis and
Applications 23, 368-386.
"""

import numpy as np

from icaopt.arrays import TINY, Array
from icaopt.criteria.base import LINEAR_HESSIAN, LOG_DETERMINANT_HESSIAN, CriterionFunction, Smoothing
from icaopt.local_optima.problems import LocalProblems, LocalTangents

EVERY_EIGENVALUE = Smoothing(softness=1.0)  # the norm of power 1, whose root has all principal axes at full length
TIED = 1e-6  # eigenvalues are as one if they differ by this share of the softness


def is_known(function: CriterionFunction) -> bool:
    return function.hessian_factor is not None or _summary(function) == "eigenvalue"


def between(changes: Array, problems: LocalProblems, tangents: LocalTangents, smoothing: Smoothing) -> Array:
    """(node, change, change), for whitened ``changes`` as (node, change, column, column)."""
    function = problems.criterion.function
    root = tangents.whitened_root.transpose(2, 0, 1)[:, None]
    along_root = root.mT @ changes
    summary, targets = _summary(function), root.shape[-1]
    if function.is_maximum:
        return LINEAR_HESSIAN * _gram(along_root) + _of_eigenvalues(changes, problems, tangents, smoothing)
    if summary == "determinant" and function.hessian_factor != LOG_DETERMINANT_HESSIAN:
        return LINEAR_HESSIAN * _gram(along_root) - targets * _gram(along_root @ root)
    if summary == "diagonal":
        return LINEAR_HESSIAN * _gram(along_root) - targets * _gram((along_root * root.mT).sum(axis=-1))
    assert function.hessian_factor is not None  # see `is_known`
    return function.hessian_factor * _gram(along_root)


def _of_eigenvalues(changes: Array, problems: LocalProblems, tangents: LocalTangents, smoothing: Smoothing) -> Array:
    """The curvature in C of ψ = (Σ λᵢᵃ)^(1/a), over ψ.

    With λ in units of ψ, the slopes μᵢ = λᵢ^(a − 1), and dC on the principal axes, it is

        Σ_{i ≠ j} dCᵢⱼ²·(μᵢ − μⱼ)/(λᵢ − λⱼ) + (a − 1)·Σ λᵢᵃ·(dCᵢᵢ/λᵢ − Σ μₖ·dCₖₖ)².
    """
    power = 1 / smoothing.softness
    axes = problems.score(tangents.factor, EVERY_EIGENVALUE, True).root
    assert axes is not None  # it was asked for
    axes = (axes * np.exp(-tangents.losses / 2)).transpose(2, 0, 1)  # (node, column, i)
    eigenvalues = np.square(axes).sum(axis=1) + TINY
    slopes = eigenvalues ** (power - 1)
    on_axes = axes.mT[:, None] @ changes @ axes[:, None]  # −dC, as (node, change, i, j)

    apart = eigenvalues[:, :, None] - eigenvalues[:, None]
    at_a_tie = ((power - 1) * slopes / eigenvalues)[:, None]
    are_tied = np.abs(apart) < TIED * smoothing.softness
    quotients = np.where(are_tied, at_a_tie, (slopes[:, :, None] - slopes[:, None]) / np.where(are_tied, 1, apart))
    of_turning = on_axes * np.sqrt(np.abs(quotients) * (1 - np.eye(eigenvalues.shape[1])))[:, None]

    own = np.diagonal(on_axes, axis1=2, axis2=3)
    from_the_mean = own / eigenvalues[:, None] - own @ slopes[..., None]
    return _gram(of_turning) + (power - 1) * _gram(from_the_mean * np.sqrt(slopes * eigenvalues)[:, None])


def _summary(function: CriterionFunction) -> str | None:
    """What a criterion of one part takes of the covariance."""
    parts = function.statement or ()
    return parts[0].summary if len(parts) == 1 else None


def _gram(vectors: Array) -> Array:
    """The inner products of (node, change, ...)."""
    flat = vectors.reshape(*vectors.shape[:2], -1)
    return flat @ flat.mT
