"""The uniform distribution on a constrained domain: exact on a polytope, by rejection otherwise."""

from collections.abc import Iterator

import numpy as np
import scipy

from icaopt.arrays import Array
from icaopt.arrays.patterns import lattice, product
from icaopt.domains.corners import corners
from icaopt.domains.kinds import Box, ConstrainedBox
from icaopt.domains.measures import QuadratureRule

SIZES = (6000, 24_000, 96_000)  # about the nodes of each rule in turn
FIRST_ORDER_LIMIT = 16  # of the first Gauss rule on a simplex; it doubles for each further one
LEAST_USEFUL_ORDER = 3  # it is exact for a quadratic model
MOST_NODES = 2_000_000  # of the rule of the next order, which gives that one's error
COARSE_DIVISOR = 4  # the coarser of two scattered rules has a quarter of the points
REJECTION_TRIALS = 400_000
LEAST_ACCEPTED = 500
MAX_TRIANGULATED_AXES = 6
FLAT_SIMPLEX = 1e-13  # of the largest one's volume; most that Qhull returns lie within a face
FLAT_POLYTOPE = 1e-8  # one that is thinner than this share of the ranges has no volume


def uniform_rules(domain: ConstrainedBox) -> Iterator[QuadratureRule]:
    """Two or more rules, each finer than the one before."""
    constraints = domain.constraints
    varying = domain.lower < domain.upper
    simplices = _triangulation(domain) if constraints.linear.all() and (domain.continuous == varying).all() else None
    if simplices is not None:
        count, _, n = simplices.shape
        # The orders that the sizes afford; at least the least useful one and another, if those have room at all.
        orders = {int(min(FIRST_ORDER_LIMIT * 2**step, (size / count) ** (1 / n))) for step, size in enumerate(SIZES)}
        if count * (LEAST_USEFUL_ORDER + 1) ** n <= MOST_NODES:
            orders = {max(order, LEAST_USEFUL_ORDER) for order in orders}
            orders |= {max(orders) + 1} if len(orders) == 1 else set()
            return (_on_simplices(domain, simplices, order) for order in sorted(orders))
    if constraints.equal.any() and (domain.continuous != varying).any():
        raise ValueError(
            "The I-criterion cannot average over equalities mixed with Levels; give it a table as region=."
        )
    points = _scattered(domain)
    return (QuadratureRule.equally_weighted(points[:size]) for size in (len(points) // COARSE_DIVISOR, len(points)))


def _scattered(domain: ConstrainedBox) -> Array:
    """Those of a lattice's points that satisfy the constraints."""
    origin, basis = plane(domain)
    # The bounding box in the plane's coordinates, or the box itself if there is no equality.
    ends = np.array([domain.lower - origin, domain.upper - origin])[..., None] * np.linalg.pinv(basis).T
    low, high = ends.min(axis=0).sum(axis=0), ends.max(axis=0).sum(axis=0)
    unit = lattice(REJECTION_TRIALS, basis.shape[1])
    points = origin + (low + unit * (high - low)) @ basis.T
    if not domain.constraints.equal.any():
        levels = Box(domain.knots, domain.continuous).from_unit(
            lattice(len(unit), domain.dimension + len(low))[:, len(low) :]
        )
        points = np.where(domain.continuous, points, levels)
    points = points[((domain.lower <= points) & (points <= domain.upper)).all(axis=1)]
    points = points[domain.contains(points)][: SIZES[-1]]
    ingredients = domain.constraints.ingredients
    if len(points) < LEAST_ACCEPTED and (ingredients.counted & (ingredients.absent_up_to == domain.lower)).any():
        raise ValueError(
            "Either/or ingredients leave no volume for the I-criterion to average over; give it a region=."
        )
    if len(points) < LEAST_ACCEPTED:
        raise ValueError(
            "The constraints leave too small a part of the box to average over; narrow the ranges, "
            "or give the I-criterion a table as region=."
        )
    return points


def plane(domain: ConstrainedBox) -> tuple[Array, Array]:
    """A point of the domain, and a basis (d, direction) of the moves along its ranges that keep its equalities."""
    origin, span = domain.feasible_points[0], np.diag(domain.upper - domain.lower)[:, domain.continuous]
    normals = domain.constraints.evaluate(origin[None])[1][0, domain.constraints.equal]
    return origin, span @ scipy.linalg.null_space(normals @ span) if len(normals) else span


def vertices(domain: ConstrainedBox) -> Array | None:
    """The corners of a polytope, in the coordinates of `plane` and at its levels; None for a point, or for too many."""
    (origin, basis), (points, are_all) = plane(domain), corners(domain)
    if not are_all or not basis.size:
        return None
    points = points[(points == origin)[:, ~domain.continuous].all(axis=1)]
    span = (domain.upper - domain.lower)[domain.ranges]
    # Solve x − origin = basis·z, in shares of the ranges so that their units do not matter.
    shares, basis_in_shares = (points - origin)[:, domain.ranges] / span, basis[domain.ranges] / span[:, None]
    return shares @ np.linalg.pinv(basis_in_shares).T


def _triangulation(domain: ConstrainedBox) -> Array | None:
    """Simplices that fill a polytope, as (simplex, corner, coordinate); None if that is not feasible."""
    points = vertices(domain)
    if points is None:
        return None
    n = points.shape[1]
    if np.linalg.matrix_rank(points - points[0], FLAT_POLYTOPE) < n:
        return None
    if len(points) == n + 1:
        return points[None]
    if n > MAX_TRIANGULATED_AXES:
        return None
    simplices = points[scipy.spatial.Delaunay(points, qhull_options="QJ").simplices]
    volumes = np.abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1]))
    return simplices[volumes > FLAT_SIMPLEX * volumes.max()]


def _on_simplices(domain: ConstrainedBox, simplices: Array, order: int) -> QuadratureRule:
    """A conical Gauss rule on each."""
    n = simplices.shape[2]
    rules = [scipy.special.roots_jacobi(order, n - 1 - axis, 0) for axis in range(n)]
    unit, weights = product([(nodes + 1) / 2 for nodes, _ in rules]), product([w for _, w in rules]).prod(axis=1)
    shares = unit * np.cumprod(np.hstack([np.ones((len(unit), 1)), 1 - unit[:, :-1]]), axis=1)
    edges = simplices[:, 1:] - simplices[:, :1]
    weights = np.outer(np.abs(np.linalg.det(edges)), weights).ravel()
    origin, basis = plane(domain)
    points = origin + (simplices[:, :1] + shares @ edges).reshape(-1, n) @ basis.T
    return QuadratureRule(np.clip(points, domain.lower, domain.upper), weights / weights.sum())
