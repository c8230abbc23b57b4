"""Gauss rules on cells of the unit cube. The cells with the largest errors are halved along their worst axis.

A cell's error along an axis is the change in the whole mean if its order there is raised by two. So the cells close
in on a kink or a jump, on which a single Gauss rule converges slowly.

Reference: Berntsen, Espelid and Genz (1991), ACM Transactions on Mathematical Software 17, 437-451, for the
subdivision. Their rules have negative weights, so product rules take their place.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from icaopt.arrays import Array
from icaopt.arrays.patterns import product
from icaopt.tolerances import validity
from icaopt.uncertainty import gauss
from icaopt.uncertainty.cubature import rules
from icaopt.uncertainty.cubature.rules import Cubature, Integrand, Plan
from icaopt.uncertainty.distributions import Joint, Weighted

ORDER_BY_AXES = {1: 6, 2: 6, 3: 4, 4: 4}
ORDER_BEYOND = 2
SPLIT_TOGETHER = 8  # cells whose errors are within this factor of the largest
MAX_AXES_BY_SCORES = 3  # beyond, the normal density would take all the cells
# An axis has a tail if, between these two tail probabilities, it moves a parameter by this share of its
# interquartile range, and by more than rounding.
FAR_PROBABILITY = 1e-8
NEAR_PROBABILITY = 1e-5
QUARTILE = 0.25
TAIL_SHARE = 0.01
TAIL_ROUNDING = 1e-12

CORNER, WIDTH = 0, 1  # along the middle axis of an array of cells


@dataclass(frozen=True, eq=False)
class CellPlan(Plan):
    cells: Array  # (cell, corner and width, axis)
    method = "adaptive"


def adaptive(prior: Joint, integrand: Integrand, tolerance: float, most: int, plan: Plan | None) -> Cubature:
    on_cells = _CellRules(prior)
    cells = plan.cells if isinstance(plan, CellPlan) else np.array([[np.zeros(prior.axes), np.ones(prior.axes)]])
    sums = on_cells.sums(integrand, cells)  # (quantity + 1, cell, variant)
    while True:
        total = sums[..., 0].sum(axis=1)
        with_one_finer = total[:, None] + (sums[..., 1:] - sums[..., :1]).reshape(len(total), -1)
        errors = rules.distances(integrand, total, with_one_finer).reshape(len(cells), prior.axes)
        if errors.sum() <= tolerance and not rules.is_rough(tolerance):
            lines = (on_cells.line(cells, axis) for axis in range(prior.axes))
            missed = rules.cross_checked(errors.sum(axis=0), integrand, lines) - errors.sum(axis=0)
            is_widest = cells[:, WIDTH] == cells[:, WIDTH].max(axis=0)  # where something is most likely to hide
            errors += missed * is_widest / is_widest.sum(axis=0)

        room = most // on_cells.order**prior.axes - len(cells)
        if not tolerance < errors.sum() < np.inf or room < 1:
            whole = rules.joined(on_cells.rule(cell, 0) for cell in cells)
            return Cubature.of(integrand, whole, total, errors.sum(axis=0), CellPlan(cells))

        by_cell = errors.sum(axis=1)
        count = min(room, np.count_nonzero(by_cell > by_cell.max() / SPLIT_TOGETHER))
        split = np.argsort(-by_cell)[:count]
        halves = _halves(cells[split], errors[split].argmax(axis=1))
        cells = np.concatenate([np.delete(cells, split, axis=0), halves])
        sums = np.concatenate([np.delete(sums, split, axis=1), on_cells.sums(integrand, halves)], axis=1)


def _halves(cells: Array, axes: Array) -> Array:
    """The lower half of each cell along its axis, then the upper ones."""
    along = (np.arange(len(cells)), axes)
    lower = cells.copy()
    lower[:, WIDTH][along] /= 2
    upper = lower.copy()
    upper[:, CORNER][along] += lower[:, WIDTH][along]
    return np.concatenate([lower, upper])


class _CellRules:
    """Variant 0 is a cell's own rule. Variant i + 1 has an order higher by two along axis i."""

    def __init__(self, prior: Joint) -> None:
        self.axes = prior.axes
        self.order = ORDER_BY_AXES.get(prior.axes, ORDER_BEYOND)
        self._transform = _by_normal_scores(prior) if prior.axes <= MAX_AXES_BY_SCORES else prior.transform
        self._on_unit_cube = []
        for orders in self.order + 2 * np.eye(self.axes + 1, self.axes, k=-1, dtype=int):
            nodes, weights = zip(*map(gauss.legendre, orders.tolist()), strict=True)
            self._on_unit_cube.append((product(list(nodes)).T, product(list(weights)).prod(axis=1)))

    def rule(self, cell: Array, variant: int) -> Weighted:
        unit, shares = self._on_unit_cube[variant]
        theta, weights = self._transform(cell[CORNER][:, None] + cell[WIDTH][:, None] * unit)
        return theta, weights * shares * cell[WIDTH].prod()

    def sums(self, integrand: Integrand, cells: Array) -> Array:
        every = [self.rule(cell, variant) for cell in cells for variant in range(self.axes + 1)]
        return rules.weighted_sums(integrand, every).reshape(-1, len(cells), self.axes + 1)

    def line(self, cells: Array, axis: int) -> tuple[Weighted, Weighted]:
        """Along one axis through the centre: a rule on the cells' own edges, and one on far more."""
        edges = np.union1d(cells[:, CORNER, axis], [1.0])
        more_edges = np.union1d(edges, np.linspace(0, 1, validity.CROSS_CHECK_ORDER // self.order + 1))
        return self._on_line(axis, edges), self._on_line(axis, more_edges)

    def _on_line(self, axis: int, edges: Array) -> Weighted:
        nodes, shares = gauss.legendre(self.order)
        width = np.diff(edges)[:, None]
        unit = np.full((self.axes, width.size * self.order), rules.OFF_CENTRE)
        unit[axis] = (edges[:-1, None] + width * nodes).ravel()
        theta, weights = self._transform(unit)
        return theta, weights * (width * shares).ravel()


def _by_normal_scores(prior: Joint) -> Callable[[Array], Weighted]:
    """The prior's transform, but evenly in the normal score along an axis with a tail, so that cells reach into it."""
    eye = np.eye(prior.axes, dtype=bool)

    def both_quantiles(probability: float) -> Array:
        """(side, parameter, axis), with the other axes at their medians."""
        return np.array([prior.transform(np.where(eye, u, 0.5))[0] for u in (probability, 1 - probability)])

    far, near, quartiles = both_quantiles(FAR_PROBABILITY), both_quantiles(NEAR_PROBABILITY), both_quantiles(QUARTILE)
    noticeable = TAIL_SHARE * np.abs(quartiles[0] - quartiles[1]) + TAIL_ROUNDING * np.abs(near)
    has_tail = (np.abs(far - near) > noticeable).any(axis=(0, 1))[:, None]

    def transform(unit: Array) -> Weighted:
        scores = np.where(has_tail, validity.PRIOR_REACH * (2 * unit - 1), 0)
        theta, weights = prior.transform(np.where(has_tail, scipy.special.ndtr(scores), unit))
        return theta, weights * np.exp(-np.square(scores).sum(axis=0) / 2)

    return transform
