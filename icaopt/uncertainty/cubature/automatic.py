"""The default method: the Gauss product, unless it runs out of nodes and Sobol points or adaptive cells do better."""

import numpy as np

from icaopt.uncertainty.cubature.adaptive import CellPlan, adaptive
from icaopt.uncertainty.cubature.gauss_product import GaussPlan, gauss_product
from icaopt.uncertainty.cubature.rules import Cubature, Integrand, Plan
from icaopt.uncertainty.cubature.sobol import sobol
from icaopt.uncertainty.distributions import Joint

MOST_AXES_WITHOUT_SOBOL = 3
# Each is only worth trying with more than so many nodes to spend.
NODES_FOR_SOBOL = 256
NODES_FOR_CELLS = 2000
# Where kinks are expected, in up to so many dimensions, cells are tried before a product of more than so many nodes.
MOST_AXES_WITH_CELLS_FIRST = 2
SMALL_PRODUCT = 600
AGREEMENT = 3  # cells are believed if their mean lies within so many of the product's errors from its mean


def automatic(prior: Joint, integrand: Integrand, tolerance: float, most: int, plan: Plan | None) -> Cubature:
    if not prior.smooth:
        return sobol(prior, integrand, tolerance, most, plan)
    if isinstance(plan, CellPlan):  # going back from cells could make a search go round in circles
        return adaptive(prior, integrand, tolerance, most, plan)

    expects_kinks = integrand.has_kinks and most > NODES_FOR_CELLS
    cells = None
    if expects_kinks and prior.axes <= MOST_AXES_WITH_CELLS_FIRST:
        small = gauss_product(prior, integrand, tolerance, SMALL_PRODUCT, plan)
        if small.error <= tolerance:
            return small
        if small.error < 1:
            cells = adaptive(prior, integrand, tolerance, most, None)
            # Across a kink, a product's error falls about as its nodes grow.
            is_unbeatable = cells.error <= max(tolerance, small.error * small.theta.shape[1] / most)
            if is_unbeatable and _agree(integrand, small, cells):
                return cells
            plan = small.plan

    product = gauss_product(prior, integrand, tolerance, most, plan)
    if product.error <= tolerance:
        return product

    if prior.axes > MOST_AXES_WITHOUT_SOBOL and most > NODES_FOR_SOBOL:
        scattered = sobol(prior, integrand, tolerance, most, plan)
        return scattered if scattered.error < product.error else product

    if product.error < 1 and (expects_kinks or _exhausted_one_axis(product.plan)):
        cells = cells or adaptive(prior, integrand, tolerance, most, None)
        if cells.error < product.error and _agree(integrand, product, cells):
            return cells
    return product


def _agree(integrand: Integrand, product: Cubature, cells: Cubature) -> bool:
    return bool(integrand.distance(product.means[:, None], cells.means[:, None])[0] <= AGREEMENT * product.error)


def _exhausted_one_axis(plan: Plan) -> bool:
    """Running out of orders on the one axis that matters shows a kink or a jump, which cells can close in on."""
    if not isinstance(plan, GaussPlan):
        return False
    return np.count_nonzero(plan.rungs) == 1 and plan.is_at_top(int(np.argmax(plan.rungs)))
