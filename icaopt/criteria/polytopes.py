"""The uniform distribution on a constrained region: exact on a polytope, by rejection otherwise."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import scipy

from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.region import Region, lattice, product

SIZES = (6000, 24_000, 96_000)  # about the nodes of each rule in turn


def uniform_rules(region: Region) -> Iterator[Support]:
    """Two or more rules, each finer than the one before."""
    constraints = region.constraints
    assert constraints is not None
    varying = region.lower < region.upper
    simplices = _triangulation(region) if constraints.linear.all() and (region.continuous == varying).all() else None
    if simplices is not None:
        count, _, n = simplices.shape
        orders = {int(min(16 * 2**step, (size / count) ** (1 / n))) for step, size in enumerate(SIZES)}
        if max(orders) >= 3:
            orders |= {max(orders) + 1} if len(orders) == 1 else set()
            return (_on_simplices(region, simplices, order) for order in sorted(orders))
    if constraints.equal.any() and (region.continuous != varying).any():
        raise ValueError(
            "The I-criterion cannot average over equalities mixed with Levels; give it a table as region=."
        )
    points = _scattered(region)
    return (Support.even(points[:size]) for size in (len(points) // 4, len(points)))


def _scattered(region: Region) -> Array:
    """Those of a lattice's points that satisfy the constraints."""
    assert region.constraints is not None
    origin, basis = plane(region)
    # The bounding box in the plane's coordinates, or the box itself if there is no equality.
    ends = np.array([region.lower - origin, region.upper - origin])[..., None] * np.linalg.pinv(basis).T
    low, high = ends.min(axis=0).sum(axis=0), ends.max(axis=0).sum(axis=0)
    unit = lattice(400_000, basis.shape[1])
    points = origin + (low + unit * (high - low)) @ basis.T
    if not region.constraints.equal.any():
        levels = Region(region.knots, region.continuous).from_unit(
            lattice(len(unit), region.dimension + len(low))[:, len(low) :]
        )
        points = np.where(region.continuous, points, levels)
    points = points[((region.lower <= points) & (points <= region.upper)).all(axis=1)]
    points = points[region.contains(points)][: SIZES[-1]]
    if len(points) < 500:
        raise ValueError("The constraints leave too small a part of the box to average over; narrow the ranges.")
    return points


def plane(region: Region) -> tuple[Array, Array]:
    """A point of the region, and a basis (d, direction) of the moves along its ranges that keep its equalities."""
    assert region.constraints is not None
    origin, span = region.pool[0], np.diag(region.upper - region.lower)[:, region.continuous]
    normals = region.constraints.evaluate(origin[None])[1][0, region.constraints.equal]
    return origin, span @ scipy.linalg.null_space(normals @ span) if len(normals) else span


def vertices(region: Region) -> Array | None:
    """The corners of a polytope, in the coordinates of `plane`; None if there are too many ways to form one."""
    assert region.constraints is not None
    (origin, basis), rest = plane(region), ~region.constraints.equal
    values, normals = (part[0, rest] for part in region.constraints.evaluate(origin[None]))
    span, moving = (region.upper - region.lower)[region.continuous], basis[region.continuous]
    rows = np.vstack([normals @ basis, moving / span[:, None], -moving / span[:, None]])
    room = np.concatenate(
        [-values, *((end[region.continuous] / span) for end in (region.upper - origin, origin - region.lower))]
    )
    if not basis.size or math.comb(len(rows), basis.shape[1]) > 200_000:
        return None
    chosen = np.array(list(combinations(range(len(rows)), basis.shape[1])))
    chosen = chosen[np.abs(np.linalg.det(rows[chosen])) > 1e-10]
    corners = np.linalg.solve(rows[chosen], room[chosen][..., None])[..., 0]
    corners = corners[(corners @ rows.T <= room + 1e-9).all(axis=1)]
    return corners[np.unique(corners.round(8) + 0.0, axis=0, return_index=True)[1]]


def _triangulation(region: Region) -> Array | None:
    """Simplices that fill a polytope, as (simplex, corner, coordinate); None if that is not feasible."""
    corners = vertices(region)
    if corners is None or corners.shape[1] > 6 or np.linalg.matrix_rank(corners - corners[0], 1e-8) < corners.shape[1]:
        return None
    n = corners.shape[1]
    if n == 1:
        return np.sort(corners, axis=0)[None]
    return corners[scipy.spatial.Delaunay(corners, qhull_options="QJ" if len(corners) > n + 1 else None).simplices]


def _on_simplices(region: Region, simplices: Array, order: int) -> Support:
    """A conical Gauss rule on each."""
    n = simplices.shape[2]
    rules = [scipy.special.roots_jacobi(order, n - 1 - axis, 0) for axis in range(n)]
    unit, weights = product([(nodes + 1) / 2 for nodes, _ in rules]), product([w for _, w in rules]).prod(axis=1)
    shares = unit * np.cumprod(np.hstack([np.ones((len(unit), 1)), 1 - unit[:, :-1]]), axis=1)
    edges = simplices[:, 1:] - simplices[:, :1]
    weights = np.outer(np.abs(np.linalg.det(edges)), weights).ravel()
    origin, basis = plane(region)
    points = origin + (simplices[:, :1] + shares @ edges).reshape(-1, n) @ basis.T
    return Support(np.clip(points, region.lower, region.upper), weights / weights.sum())
