"""The region over which I and G judge predictions."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array
from icaopt.arrays.patterns import first_of_each
from icaopt.criteria.base import Criterion, CriterionContext
from icaopt.domains import quadrature
from icaopt.domains.costs import EQUAL_COST
from icaopt.domains.measures import QuadratureRule
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.length_scales import with_length_scales
from icaopt.space import Space, as_domain, as_space
from icaopt.tolerances import validity

LEAST_SHARE = 1e-12  # keeps the ratio finite along a direction that only one of them sees


class OnRegion(Criterion):
    def __init__(self, region: Any, relative: bool) -> None:
        self._region = None if region is None else as_space(region)
        if self._region is not None and (self._region._limits or self._region._cost):
            raise ValueError("A region of prediction takes no limits or cost; give them to the design space.")
        if self._region is not None and self._region._sampling is not None:
            raise ValueError("A region of prediction takes a range or Levels of times, not Samples.")
        self._relative = inputs.flag(relative, "relative")

    def _options(self) -> dict[str, Any]:
        return ({} if self._region is None else {"region": self._region}) | {"relative": self._relative}

    def _readings(self, predictors: tuple[str, ...], space: Space) -> list[str]:
        return [] if self._region is None else self._region._read_for(predictors, (), space)[1]

    def _evaluator_on_region(self, context: CriterionContext) -> InformationEvaluator:
        evaluator = context.of_predictions or context.evaluator
        if self._region is None:
            return evaluator
        domain = as_domain(self._region, evaluator.names.predictors, "region", context.space)
        return with_length_scales(replace(evaluator, domain=domain, cost=EQUAL_COST))


def uniform_rule(
    evaluator: InformationEvaluator, test_sample: Callable[[], Array], root: Callable[[QuadratureRule, Array], Array]
) -> tuple[QuadratureRule, float]:
    """A rule for the mean over the evaluator's domain, and the share by which it may put the criterion off.

    ``root`` gives the root of the matrix that a rule yields, as (parameter, column, node). Gauss rules grow
    until two agree on it at parameter values that their panels were not fitted to; scattered points take
    their place if those do better.
    """
    exact = quadrature.exact_rule(evaluator.domain)
    if exact is not None:
        return exact, 0.0
    theta = np.hstack([test_sample(), evaluator.sample])
    theta = theta[:, first_of_each(theta.T)]
    tried = []
    for coarse, fine in quadrature.rule_pairs(evaluator.domain):
        nodes = theta[:, : max(2, quadrature.LARGEST_RULE // len(fine.weights))]
        error = _difference(root(coarse, nodes), root(fine, nodes))
        if error <= validity.QUADRATURE_AGREEMENT:
            return coarse, error
        tried.append((fine, error))
    return min(tried, key=lambda pair: pair[1])


def _difference(first: Array, second: Array) -> float:
    """The most by which tr(B·M⁻¹) can differ, as a share, between the matrices B that have these roots.

    Whitened by B₁ + B₂, the two have the eigenvalues s and 1 − s along the same directions.
    """
    worst = 0.0
    for one, other in zip(np.moveaxis(first, -1, 0), np.moveaxis(second, -1, 0), strict=True):
        both = np.hstack([one, other])
        _, sizes, axes = np.linalg.svd(both / (np.linalg.norm(both, axis=1, keepdims=True) + TINY), False)
        compared = axes[sizes > validity.UNCOMPARED_DIRECTION * sizes[0]]
        shares = np.linalg.svd(compared[:, : one.shape[1]], compute_uv=False) ** 2
        smaller = np.maximum(np.minimum(shares, 1 - shares), LEAST_SHARE)
        worst = max(worst, (np.abs(2 * shares - 1) / smaller).max(initial=0))
    return worst
