"""The directions in which Newton's method moves each point, and how far it may go along each.

In a box they are the axes. Within linear constraints they span the face that the point touches, and one more leads off
that face if the sensitivity rises that way. So any combination of them stays within what is touched. It can still
cross another face, which `Directions.shares_inside` tells.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array
from icaopt.domains import ConstrainedBox, Domain
from icaopt.domains.climb import Stencil, free_directions

TOUCHING = 1e-5  # in steps of the differences
LEAST_RISE = 1e-6  # off a face, as a share of the gradient
CROSSING = 1e-6  # a move that passes a face by less than this share of the way only lands on it
PARALLEL = 1e-9  # a direction that changes a constraint by less than this share of its normal runs along it


class Directions(NamedTuple):
    steps: Array  # (point, range): the unit of each coordinate, in the user's units
    basis: Array | None  # (point, range, direction), in those units; a zero column is unused. None for the axes.
    room_below: Array  # (point, direction)
    room_above: Array
    # (point, face, direction): the share of the way to each face that a unit step covers. None for the axes.
    approach: Array | None = None

    def shares_inside(self, distances: Array) -> Array | None:
        """(point,): how much of each move, (point, direction), can be made before it crosses a face; None if all."""
        if self.approach is None:
            return None
        covered = np.einsum("kfc,kc->kf", self.approach, distances).max(axis=1)
        crosses = covered > 1 + CROSSING
        return np.where(crosses, 1 / np.maximum(covered, 1), 1.0) if crosses.any() else None

    def moves(self, distances: Array) -> Array:
        """(point, range) in the user's units, for distances (point, direction)."""
        return (distances if self.basis is None else np.einsum("krc,kc->kr", self.basis, distances)) * self.steps


def directions(domain: Domain, points: Array, slopes: Array, stencil: Stencil) -> Directions:
    """``slopes``, (point, range), are the sensitivity's over the stencil's steps."""
    units, steps = stencil.steps, stencil.steps.take(domain.ranges, 1)
    below, above = stencil.room_below, stencil.room_above
    if not isinstance(domain, ConstrainedBox) or not np.isfinite(slopes).all():  # no step is taken from such slopes
        return Directions(steps, None, below, above)

    above = np.abs(points - domain.constraints.ingredients.ceilings(points, domain.upper))[:, domain.ranges] / (
        steps + TINY
    )
    values, normals = domain.constraints.evaluate(points)
    eye = np.broadcast_to(np.eye(steps.shape[1]), (*steps.shape, steps.shape[1]))
    normals = np.concatenate([(normals * units[:, None])[..., domain.ranges], eye, -eye], axis=1)
    slack = np.concatenate([np.maximum(-values, 0), above, below], axis=1)[..., None]  # (point, face, 1)
    sizes = np.linalg.norm(normals, axis=2, keepdims=True) + TINY
    touched = np.where(slack < TOUCHING * sizes, normals / sizes, 0)
    along_the_face = eye - np.linalg.pinv(touched, PARALLEL) @ touched

    uphill = free_directions(domain, points, slopes, units)[0] @ slopes[..., None]
    away = uphill - along_the_face @ uphill
    distance = np.linalg.norm(away, axis=1, keepdims=True)
    away = np.where(distance > LEAST_RISE * np.linalg.norm(slopes, axis=1)[:, None, None], away / (distance + TINY), 0)
    # One orthonormal basis for both: the eigenvalue is 1 along the face, 2 for the way off it, and 0 for the rest.
    eigenvalues, basis = np.linalg.eigh(along_the_face + 2 * away @ away.mT)
    basis *= (eigenvalues > 1 / 2)[:, None]
    basis[np.abs(basis) < PARALLEL] = 0

    rates = normals @ basis  # (point, face, direction)
    meets = np.abs(rates) > PARALLEL * sizes
    back, ahead = (np.where(meets & (side * rates > 0), slack / np.abs(rates), np.inf).min(axis=1) for side in (-1, 1))
    is_ahead = meets & (slack >= TOUCHING * sizes)
    return Directions(steps, basis, back, ahead, np.where(is_ahead, rates / (slack + TINY), 0))
