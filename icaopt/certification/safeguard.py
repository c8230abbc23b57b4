"""A neighbour of a design whose tangent gives a far better bound than the design's own.

Under a wide prior, a design can be all but blind at some very unlikely parameter values. The sensitivity is then
huge at settings that would help there, though next to nothing is to be gained: a weight of 10⁻⁶ on them takes it all.
The tangent at any design gives a valid bound (see `cuts`), so it is taken at the design with such a *safeguard*.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import NormalizedSensitivity, Objective

# None of these bears on validity.
SHARES = 10.0 ** -np.arange(3, 10.1, 0.5)  # the safeguard's weight, from the most that is worth trying
HIGH = 1.001  # settings with a higher normalized sensitivity get a part of it
SETTINGS_FACTOR = 6  # it chooses from so many times the settings of the reference design
CONCENTRATION = 3  # the power of the sensitivity by which its weights are multiplied at each step ...
EVEN_PART = 0.1  # ... apart from this part of them
SLIGHT_IMBALANCE = 10  # times the safeguard's weight
HOPELESS = 10  # times the least loss so far; no smaller weight is then tried
SPARE_LOSS = 1.5  # a larger weight is the safer between the settings, and is preferred for so many times the loss ...
NEGLIGIBLE_LOSS = 5e-6  # ... or for this


class Safeguarded(NamedTuple):
    design: DesignMeasure
    wanted_points: Array  # (point, d): where the safeguard is needed most


def safeguarded(objective: Objective, design: DesignMeasure) -> Safeguarded | None:
    """None unless a very small weight removes most of the sensitivity's excess."""
    traits = objective.traits
    if objective.size == 1 or not objective.aggregator.is_smooth or traits.is_maximum or not traits.additive:
        return None
    value = objective.value(design)
    if not np.isfinite(value) or objective.nearly_singular(design):
        return None
    own = NormalizedSensitivity.of(objective, objective.tangent(design))

    settings = objective.reference_design.points
    heights = own(settings)
    if not (heights > HIGH).any():
        return None
    trial = _Trial.of(objective, design, value, DesignMeasure.uniform(settings[heights > HIGH]), SHARES[0])
    if not trial.loss < (heights.max() - 1) / 2:
        return None

    settings = np.concatenate([settings, objective.domain.sample(SETTINGS_FACTOR * len(settings))])
    return _best_on_the_ladder(objective, design, value, settings[own(settings) > HIGH])


class _Trial(NamedTuple):
    design: DesignMeasure
    needs: Array  # the normalized sensitivity at the safeguard's settings
    loss: float  # of efficiency, by the bound from those settings and the design's own

    @classmethod
    def of(
        cls, objective: Objective, design: DesignMeasure, value: float, safeguard: DesignMeasure, share: float
    ) -> "_Trial":
        """The design's own weights first make room for the safeguard, by a step of the multiplicative algorithm."""
        at_support = NormalizedSensitivity.of(objective, objective.tangent(design.mixed(safeguard, share)))(
            design.points
        )
        weights = design.weights * at_support ** (1 / (objective.traits.hessian_factor or 2))
        is_slight = np.ptp(at_support) < SLIGHT_IMBALANCE * share  # a larger one is the design's own fault
        balanced = DesignMeasure(design.points, weights / weights.sum()) if is_slight else design

        neighbour = balanced.mixed(safeguard, share)
        tangent = objective.tangent(neighbour)
        there, trace_gm = (objective.aggregator.combine(part) for part in (tangent.values, tangent.trace_gm))
        heights = NormalizedSensitivity.of(objective, tangent)(neighbour.points)
        ratio = objective.traits.scale.sample_size_ratio(there, value, trace_gm)
        return cls(neighbour, heights[design.size :], float(ratio * heights.max() - 1))


def _best_on_the_ladder(
    objective: Objective, design: DesignMeasure, value: float, settings: Array
) -> Safeguarded | None:
    """As its weight falls, the safeguard moves to where it is needed most, as in the multiplicative algorithm."""
    even = weights = DesignMeasure.uniform(settings).weights
    trials: list[_Trial] = []
    least = np.inf
    for share in SHARES:
        trial = _Trial.of(objective, design, value, DesignMeasure(settings, weights), share)
        if not trial.loss < HOPELESS * least:
            break
        trials.append(trial)
        least = min(least, trial.loss)
        weights = weights * (trial.needs / trial.needs.max()) ** CONCENTRATION
        weights = (1 - EVEN_PART) * weights / weights.sum() + EVEN_PART * even
    for trial in trials:
        if trial.loss <= max(SPARE_LOSS * least, NEGLIGIBLE_LOSS):
            return Safeguarded(trial.design, settings[[trial.needs.argmax()]])
    return None
