"""A maximum inside a term, rounded off for the polish: s·log Σ exp(ℓ/s), for losses of efficiency ℓ and a softness s.

Its gradient is the mean of theirs with the *shares* π ∝ exp(ℓ/s). With those shares held, Σ π·ℓ is a minorant of the
maximum, whose tangent is valid in a bound. Its Hessian is the mean of theirs, and 1/s times the covariance of their
gradients under π.

Reference: Nesterov (2005), Smooth minimization of non-smooth functions, Mathematical Programming 103, 127-152.
"""

import numpy as np

from icaopt.arrays import Array
from icaopt.criteria.base import Smoothing

# A function that is linear along the gradient is given the square of this as its curvature there, since the method
# for a finite space reads the gradient off the Hessian's entries. It bears on speed only.
NEARLY_FLAT = 0.03


def soft_maximum(losses: Array, smoothing: Smoothing) -> tuple[Array, Array]:
    """From (..., member) to its value as (...), and the shares."""
    highest = losses.max(axis=-1, keepdims=True)
    if smoothing.softness:
        parts = np.exp(np.where(losses == highest, 0, losses - highest) / smoothing.softness)
    else:
        parts = (np.arange(losses.shape[-1]) == losses.argmax(axis=-1, keepdims=True)).astype(float)
    total = parts.sum(axis=-1, keepdims=True)
    shares = parts / total
    if smoothing.minorant:
        return (shares * np.where(shares > 0, losses, 0)).sum(axis=-1), shares
    return (highest + smoothing.softness * np.log(total))[..., 0], shares


def spread_entries(heights: Array, shares: Array, softness: float) -> Array:
    """Entries whose inner products are that covariance, for the members' own sensitivities as (point, ..., member)."""
    heights = np.where(shares > 0, heights, 0)
    return (heights - (heights * shares).sum(axis=-1, keepdims=True)) * np.sqrt(shares / softness)
