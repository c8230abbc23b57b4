"""A ladder of smoothings, which leads a gradient method to an optimum at a kink.

A criterion has no gradient at a singular M, or at a tie in E or G, and that is where its optimum often lies. So the
polish solves a sequence of smooth problems, each from the optimum of the last: M gets an ever smaller ridge, and a
maximum becomes a norm of ever higher power. This is a continuation method.
"""

from icaopt.domains.measures import DesignMeasure
from icaopt.objective import Objective, Smoothing

LADDER = [
    Smoothing(ridge=1e-4, softness=1e-2),
    Smoothing(ridge=1e-6, softness=1e-3),
    Smoothing(ridge=1e-8, softness=1e-4),
    Smoothing(ridge=1e-10, softness=1e-5),
    Smoothing(ridge=1e-10, softness=1e-6),
]
UNSMOOTHED = Smoothing(ridge=1e-13)  # the ridge only keeps a singular trial design finite

WEIGHT_OF_RIDGE = 10  # a point with less than this many times the ridge may owe its weight to the ridge
NEARLY_WORST = 1e-3  # loss of efficiency; the blur at a node that is farther from being worst does not matter
BLUR_DIVISOR = 300  # the blur may use up 1/300 of the tolerance
# The largest ridge that a criterion which allows a singular M may end on, by whether the design is singular.
FINAL_RIDGE = {True: 1e-10, False: 1e-8}
LOOSE_SOFTNESS = 3e-4  # the optimum of a softer maximum only leads to the next rung ...
LOOSE_DIVISOR = 100  # ... so it is found to softness² over this


def first_smoothing(objective: Objective) -> Smoothing:
    can_have_a_kink = objective.traits.allows_singular or objective.traits.is_maximum
    return LADDER[0] if can_have_a_kink else UNSMOOTHED


def next_smoothing(
    objective: Objective, design: DesignMeasure, smoothing: Smoothing, tolerance: float, precision: float
) -> Smoothing | None:
    """The next rung, if the design sits at a kink that this one has blurred; None if it is done."""
    if smoothing in (UNSMOOTHED, LADDER[-1]) or objective.is_beyond_smoothing(design):
        return None
    following = LADDER[LADDER.index(smoothing) + 1]
    singular = objective.nearly_singular(design.subset(design.weights > WEIGHT_OF_RIDGE * smoothing.ridge))
    if not objective.traits.is_maximum:
        if not singular:
            return UNSMOOTHED
        return following if following.ridge < smoothing.ridge else None

    ridge_is_large = objective.traits.allows_singular and smoothing.ridge > FINAL_RIDGE[singular]
    if _is_blurred(objective, design, smoothing, tolerance) or ridge_is_large:
        return following
    was_polished_loosely = precision_for(objective, smoothing, precision) > precision
    return LADDER[-1] if was_polished_loosely else None


def precision_for(objective: Objective, smoothing: Smoothing, precision: float) -> float:
    """How closely the optimum on one rung is to be found."""
    if objective.traits.is_maximum and smoothing.softness > LOOSE_SOFTNESS:
        return max(precision, smoothing.softness**2 / LOOSE_DIVISOR)
    return precision


def _is_blurred(objective: Objective, design: DesignMeasure, smoothing: Smoothing, tolerance: float) -> bool:
    """The true maximum lies between the soft one and its minorant. Whether those two differ by enough to matter."""
    aggregator = objective.aggregator
    above = objective.node_values(design, smoothing)
    below = objective.node_values(design, smoothing._replace(minorant=True))
    trace_gm = objective.trace_gm(design, aggregator.combine(above))
    matters = aggregator.active_weights(above, aggregator.combine(above) - NEARLY_WORST * trace_gm) > 0
    return aggregator.effect_of((above - below) * matters) > tolerance / BLUR_DIVISOR * trace_gm
