"""Randomised quasi-Monte Carlo: several independent scramblings of Sobol points, whose scatter gives the error.

Reference: Owen (1997), Scrambled net variance for integrals of smooth functions, Annals of Statistics 25.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from icaopt.arrays import Array
from icaopt.tolerances import validity
from icaopt.tolerances.validity import SOBOL_SCRAMBLINGS
from icaopt.uncertainty.cubature import rules
from icaopt.uncertainty.cubature.rules import Cubature, Integrand, Plan
from icaopt.uncertainty.distributions import Joint

ROUGH_POWER = 3  # a rule to start from has at least 2³ points in each scrambling
MOST_DOUBLINGS = 3  # at a time
HALF_A_CELL = 2.0**-31  # the points have 30 bits; this moves them off 0


@dataclass(frozen=True)
class SobolPlan(Plan):
    power: int  # each scrambling has 2**power points
    method = "sobol"
    safety_factor = 1  # the error is several standard errors already


def sobol(prior: Joint, integrand: Integrand, tolerance: float, most: int, plan: Plan | None) -> Cubature:
    power = ROUGH_POWER if rules.is_rough(tolerance) else validity.LEAST_SOBOL_POWER
    if isinstance(plan, SobolPlan):
        power = max(power, plan.power)
    highest_power = int(np.log2(max(1, most / SOBOL_SCRAMBLINGS)))
    while True:
        scramblings = [prior.transform(_points(prior.axes, power, seed)) for seed in range(SOBOL_SCRAMBLINGS)]
        sums = rules.weighted_sums(integrand, scramblings)
        deviations = rules.distances(integrand, sums.sum(axis=1), sums)
        sd = np.sqrt(np.square(deviations).sum() / (SOBOL_SCRAMBLINGS - 1))
        error = validity.SOBOL_STANDARD_ERRORS * sd / np.sqrt(SOBOL_SCRAMBLINGS)
        if not tolerance < error < np.inf or power >= highest_power:
            return Cubature.of(
                integrand, rules.joined(scramblings), sums.sum(axis=1), np.array([error]), SobolPlan(power)
            )
        # The error falls about as 1/n.
        power += int(np.clip(np.log2(error / tolerance), 1, min(highest_power - power, MOST_DOUBLINGS)))


@lru_cache(maxsize=2 * SOBOL_SCRAMBLINGS)
def _points(axes: int, power: int, seed: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(axes, rng=np.random.default_rng(seed)).random_base2(power).T + HALF_A_CELL
