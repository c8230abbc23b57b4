"""Rules for a mean over a prior, which grow until their own error estimate is small enough.

All have positive weights, so that the mean of a convex criterion over their nodes is convex. Each method takes a
prior, an `Integrand`, a tolerance, the most nodes allowed, and the plan of an earlier rule to go on from.
"""

from collections.abc import Callable

from icaopt.uncertainty.cubature.adaptive import adaptive
from icaopt.uncertainty.cubature.automatic import automatic
from icaopt.uncertainty.cubature.gauss_product import gauss_product
from icaopt.uncertainty.cubature.rules import Cubature, Integrand, Plan
from icaopt.uncertainty.cubature.sobol import sobol
from icaopt.uncertainty.distributions import Joint

Method = Callable[[Joint, Integrand, float, int, Plan | None], Cubature]
METHODS: dict[str, Method] = {"auto": automatic, "gauss": gauss_product, "adaptive": adaptive, "sobol": sobol}

__all__ = ["METHODS", "Cubature", "Integrand", "Method"]
