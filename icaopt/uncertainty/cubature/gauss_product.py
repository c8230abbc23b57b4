"""A product of Gauss rules, with an order of its own for each axis.

An axis's error is the change that its next higher order makes, and the axes with the largest errors are raised.
So a parameter that only shifts the mean keeps one node, and one that only scales it needs few. This is the idea of
dimension-adaptive quadrature, on a full product so that the weights stay positive.

Reference: Gerstner and Griebel (2003), Dimension-adaptive tensor-product quadrature, Computing 71, 65-87.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from icaopt.arrays import Array
from icaopt.tolerances import validity
from icaopt.uncertainty.cubature import rules
from icaopt.uncertainty.cubature.rules import Cubature, Integrand, Plan
from icaopt.uncertainty.distributions import Joint, Weighted

ORDERS = (1, 2, 3, 4, 5, 6, 8, 11, 15, 20, 28, 40, 56, 80, 112, 160, 224)
EVEN_ORDERS = tuple(order for order in ORDERS if order % 2 == 0)  # these never sample the centre
ALWAYS_AFFORDABLE = 256  # nodes of the least product of even orders
RAISED_TOGETHER = 100  # axes whose errors are within this factor of the largest


@dataclass(frozen=True)
class GaussPlan(Plan):
    ladder: tuple[int, ...]  # the orders to choose from
    rungs: tuple[int, ...]  # for each axis, the place of its order among them
    method = "gauss"

    @property
    def orders(self) -> list[int]:
        return [self.ladder[rung] for rung in self.rungs]

    def raised(self, axis: int) -> "GaussPlan":
        return GaussPlan(self.ladder, (*self.rungs[:axis], self.rungs[axis] + 1, *self.rungs[axis + 1 :]))

    def is_at_top(self, axis: int) -> bool:
        """The very last order is only there to estimate the error of the one before."""
        return self.rungs[axis] + 2 >= len(self.ladder)


def gauss_product(prior: Joint, integrand: Integrand, tolerance: float, most: int, plan: Plan | None) -> Cubature:
    lowest = (0,) * prior.axes
    current = plan if isinstance(plan, GaussPlan) else GaussPlan(ORDERS, lowest)
    while True:
        product = prior.product(current.orders)
        higher_products = (prior.product(current.raised(axis).orders) for axis in range(prior.axes))
        sums = rules.weighted_sums_in_turn(integrand, itertools.chain([product], higher_products))
        errors = rules.distances(integrand, sums[:, 0], sums[:, 1:])

        can_avoid_the_centre = current.ladder == ORDERS and 2**prior.axes <= max(most, ALWAYS_AFFORDABLE)
        if not np.isfinite(sums).all() and can_avoid_the_centre:
            current = GaussPlan(EVEN_ORDERS, lowest)
            continue

        # A finite mean beside an infinite one must go on to the rule that sees why.
        is_finite = np.isfinite(sums[:, 0]).all()
        higher = _raised(current, np.minimum(errors, rules.LARGEST_ERROR) if is_finite else errors, tolerance, most)
        if higher == current and np.isfinite(errors).all() and not rules.is_rough(tolerance):
            errors = rules.cross_checked(errors, integrand, _lines(prior, current))
            higher = _raised(current, errors, tolerance, most)
        if higher == current:
            return Cubature.of(integrand, product, sums[:, 0], errors, current)
        current = higher


def _raised(plan: GaussPlan, errors: Array, tolerance: float, most: int) -> GaussPlan:
    """One rung higher on the axes with the largest errors, as far as ``most`` nodes allow."""
    if not tolerance < errors.sum() < np.inf:
        return plan
    worth_raising = errors > max(tolerance / len(errors), errors.max() / RAISED_TOGETHER)
    for axis in np.argsort(-errors)[: np.count_nonzero(worth_raising)].tolist():
        if not plan.is_at_top(axis) and math.prod(plan.raised(axis).orders) <= most:
            plan = plan.raised(axis)
    return plan


def _lines(prior: Joint, plan: GaussPlan) -> Iterator[tuple[Weighted, Weighted]]:
    """For each axis, its own order and a far higher one, with the lowest order on all other axes."""
    lowest = plan.ladder[0]
    if lowest**prior.axes > validity.MAX_CROSS_CHECK_LINES:
        return

    def along(axis: int, order: int) -> Weighted:
        return prior.product([order if other == axis else lowest for other in range(prior.axes)])

    for axis, order in enumerate(plan.orders):
        yield along(axis, order), along(axis, validity.CROSS_CHECK_ORDER)
