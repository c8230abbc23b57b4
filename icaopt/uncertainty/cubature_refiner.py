"""The nodes for a prior: those of a cubature rule that is refined along with the design.

What a bound needs is the sensitivity near its maximum, so that is what the rule is made to integrate well. Where
the sensitivity jumps with θ or does not exist, the rule integrates the value, and the error is charged twice.

Reference: Chaloner and Larntz (1989), Journal of Statistical Planning and Inference 21, 191-208.
"""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.certification.safeguard import safeguarded
from icaopt.criteria.base import COARSE, EXACT, Smoothing
from icaopt.domains import Box
from icaopt.domains.measures import DesignMeasure
from icaopt.errors import ModelError
from icaopt.information.length_scales import measured_domain
from icaopt.objective import Estimate, LocalOptima, Mean, NodeErrors, NodeRefiner, Nodes, Objective, Refinement
from icaopt.objective.information_term import ModelCriterion
from icaopt.tolerances import validity
from icaopt.tolerances.accuracy import Accuracy
from icaopt.uncertainty.base import nodes_of, require_finite
from icaopt.uncertainty.cubature import METHODS, Cubature, Integrand
from icaopt.uncertainty.cubature.rules import Plan
from icaopt.uncertainty.distributions import Joint
from icaopt.uncertainty.prior_sample import PriorSample
from icaopt.uncertainty.reach import PriorTails
from icaopt.uncertainty.singularities import find_singularity, require_bounded
from icaopt.uncertainty.tails import Ending

logger = logging.getLogger(__name__)

# ---- The sizes of rules. Whatever error is left is charged to the bound.
FIRST_TOLERANCE = 3e-3
FIRST_NODES = 48
TOLERANCE_DIVISOR = 10  # a rule may use up a tenth of the loss of efficiency that is allowed ...
FINEST_TOLERANCE = 1e-11  # ... but need not beat rounding
# Within a search a rule grows to so many nodes, or by this factor at a time.
SEARCH_NODES = 600
SEARCH_GROWTH = 8
MAX_NODES = 70_000
MAX_COSTLY_NODES = 3000  # E, G, T, KL and Custom cost far more at each node
# A rule for E or G stays if one of at most so many times its size moves the value by less than this share of the
# rule's tolerance.
SIMILAR_SIZE = 2
SAME_VALUE = 0.5
RECENT_RULES = 32  # their values under E or G are kept, since a certificate repeats the search's last rules
MANY_POINTS = 40  # for a design with more, as the reference design is, G's maximum is read off a coarse grid

# ---- A prior on a change point
CHANGE_POINT_NODES = 256
CHANGE_POINT_RESOLUTION = 0.01
CHANGE_POINT_END_WEIGHT = 1 / 512

# ---- Faults that a rule would step over
END_WEIGHT = 1e-12  # as a node, an end keeps the polish from a design that is singular there, and changes no mean
CHECKED_SCORES = validity.CHECKED_REACH * np.array([[-1], [-2 / 3], [2 / 3], [1]])  # the model must be defined there
CHECKED_POINTS_PER_AXIS = 8
# A mean counts as infinite if a rule of this tolerance and size ends with a large error. In more dimensions than
# these, a slow rule is no sign of that.
DIVERGENCE_TOLERANCE = 1e-2
DIVERGENCE_NODES = 4096
DIVERGENCE_AXES = 5


class PriorPlan(NamedTuple):
    """What it takes to go on from a rule."""

    rule: Plan
    reach: Array  # (axis, side)


class PriorSet(PriorSample):
    def refiner(self, criterion: ModelCriterion, optima: LocalOptima) -> NodeRefiner:
        return CubatureRefiner(self, criterion)


class CubatureRefiner(NodeRefiner):
    def __init__(self, parameters: PriorSample, criterion: ModelCriterion) -> None:
        self._parameters = parameters
        self._prior = parameters.prior
        self._criterion = criterion
        self._traits = criterion.traits
        self._reference_design = criterion.evaluator.reference_design
        self._ends = parameters.ends()
        self._tails = PriorTails(self._prior, criterion, parameters.sample)
        self._recent_values: dict[tuple[object, ...], Array] = {}
        self._poles: tuple[str, ...] = ()  # remarks on those that lie too far out to be refused
        on_sample = criterion.at(parameters.sample)
        require_finite(criterion, parameters.sample)
        if self._traits.additive:
            self._require_sound_tails()
            self._require_finite_mean(on_sample)

        # With a prior on a change point the optimum is a continuum, and no rule converges fast: each point that
        # is added makes a new jump in θ.
        self._has_change_point = self._traits.additive and self._jumps_move()
        self.efficiency_resolution = CHANGE_POINT_RESOLUTION if self._has_change_point else 0.0
        prefers_sobol = self._has_change_point and parameters.method == "auto"
        self._method = METHODS["sobol" if prefers_sobol else parameters.method]
        costly = self._traits.is_maximum or not self._traits.scale.is_homogeneous or criterion.traits.fits_a_rival
        self._max_nodes = MAX_COSTLY_NODES if costly or self._has_change_point else MAX_NODES
        self.initial = self._first_objective(on_sample) if self._traits.additive else on_sample

    def _first_objective(self, on_sample: Objective) -> Objective:
        prior = self._prior_for(self._reference_design)
        probes = on_sample.domain.sample(validity.CUBATURE_PROBES)
        integrand = self._integrand(prior, on_sample, self._reference_design, probes)
        if self._has_change_point:
            rule = self._method(prior, integrand, 0.0, CHANGE_POINT_NODES, None)
            return self._objective_with_ends(prior, rule, CHANGE_POINT_END_WEIGHT)
        return self._objective(prior, self._method(prior, integrand, FIRST_TOLERANCE, FIRST_NODES, None))

    def refine(
        self, objective: Objective, design: DesignMeasure, tolerance: float, accuracy: Accuracy = Accuracy.SEARCH
    ) -> Refinement:
        searching = accuracy == Accuracy.SEARCH
        if self._has_change_point and searching:
            return Refinement(objective, changed=False)
        if not any(np.isfinite(objective.value(tried)) for tried in (design, self._reference_design)):
            return Refinement(objective, changed=False)  # a node has no information; more nodes cannot change that

        most = min(self._max_nodes, max(SEARCH_NODES, SEARCH_GROWTH * objective.size)) if searching else self._max_nodes
        rule_tolerance = max(tolerance / TOLERANCE_DIVISOR, FINEST_TOLERANCE)
        finer = self._finer(objective, design, rule_tolerance, most)
        if finer.has_same_nodes(objective) or self._is_confirmed_by(finer, objective, design, rule_tolerance):
            return Refinement(objective, changed=False)
        if not searching and safeguarded(finer, design) is not None:  # which only the new nodes may have shown
            finer = self._finer(finer, design, rule_tolerance, most)
        return Refinement(finer, changed=True)

    def _is_confirmed_by(self, finer: Objective, objective: Objective, design: DesignMeasure, tolerance: float) -> bool:
        """Whether a rule for a maximum can stay, since one that is a little finer gives the design the same value.

        The kinks move with every polish, so each would ask for a few more cells, and those for another polish. What
        the rule gets wrong is measured against a far finer one, and charged, either way.
        """
        if not self._traits.is_maximum or finer.size > SIMILAR_SIZE * objective.size:
            return False
        own, other = (nodes_of(rule).plan for rule in (objective, finer))
        if own is None or not np.array_equal(own.reach, other.reach):
            return False
        value = finer.value(design)
        return bool(
            abs(objective.value(design) - value) < tolerance * SAME_VALUE * finer.trace_gm(design, value) < np.inf
        )

    def _finer(self, objective: Objective, design: DesignMeasure, tolerance: float, most: int) -> Objective:
        nodes = nodes_of(objective)
        plan, reach = nodes.plan or (None, None)
        prior = self._prior_for(design, min(tolerance / TOLERANCE_DIVISOR, validity.NEGLIGIBLE_TAIL), reach)
        probes = np.concatenate([design.points, objective.domain.sample(validity.CUBATURE_PROBES)])
        rule = self._method(prior, self._integrand(prior, objective, design, probes), tolerance, most, plan)
        logger.debug("cubature: %s rule of %d nodes, error %.1e", rule.plan.method, rule.theta.shape[1], rule.error)

        has_ends = self._ends.size and np.array_equal(nodes.theta[:, -1], self._ends[:, -1])
        if has_ends or self._fails_at_an_end(design):
            return self._objective_with_ends(prior, rule, END_WEIGHT)
        return self._objective(prior, rule)

    def _prior_for(
        self, design: DesignMeasure, share: float = validity.NEGLIGIBLE_TAIL, current: Array | None = None
    ) -> Joint:
        """With the reach that the design needs."""
        return self._prior.reaching(self._tails.reach_for(design, share, current))

    def estimate(self, objective: Objective, design: DesignMeasure) -> Estimate:
        if self._fails_at_an_end(design):
            return Estimate(np.inf)
        prior, tails = self._prior_for(design), self._tails.of(design)
        remainder = self._tails.remainder(tails, prior.reach)
        if not np.isfinite(remainder.size):
            name = self._infinite_by(design)
            return Estimate(
                np.inf, remarks=(f"the tail of the prior of {name!r} makes the mean infinite",) if name else ()
            )

        integrand = self._value_integrand(prior, objective, design, EXACT)
        rule = self._method(prior, integrand, validity.VALUE_TOLERANCE, 2 * self._max_nodes, None)
        value = float(rule.means[0])
        if not np.isfinite(value):
            return Estimate(np.inf)
        trace_gm = objective.trace_gm(design, value)
        caveats = tuple(
            f"Strictly, the mean is infinite: {cut}, where the criterion grows faster than that chance falls. "
            "The figures are for the prior as cut; truncate it yourself to say where it should end."
            for cut in self._tails.cuts(tails, Ending.RETURNS)
        )
        should_settle = rule.plan.method != "sobol"
        if should_settle and self._traits.scale.mean_can_diverge and rule.error > validity.UNSETTLED_ERROR:
            caveats += (
                f"The mean over the prior has not settled: finer rules still move it by {rule.error:.0%}. It may be "
                "infinite, as when the model has no information in a corner of the prior; if so, narrow the prior.",
            )
        remarks = (
            *(f"{cut}, where the mean would become infinite" for cut in self._tails.cuts(tails, Ending.RETURNS)),
            *(f"{cut}, where the criterion has no value" for cut in self._tails.cuts(tails, Ending.BREAKS_OFF)),
            *self._poles,
        )
        error = rule.error + remainder.size + prior.error
        return Estimate(value + remainder.shift * trace_gm, error * trace_gm, remarks, caveats)

    def estimate_afresh(self, design: DesignMeasure) -> Estimate:
        return self.estimate(self.initial, design)  # it makes a rule of its own anyway

    def node_errors(self, objective: Objective, design: DesignMeasure, peaks: Array, estimate: Estimate) -> NodeErrors:
        plan, reach = nodes_of(objective).plan
        prior = self._prior.reaching(reach)
        beyond = [
            self._tails.remainder(tails, reach).size for tails in (self._tails.of(design), self._tails.of_reference)
        ]
        of_tails = validity.TAIL_SAFETY_FACTOR * sum(beyond)
        if self._integrates_value(objective, design):
            # The rule's error enters twice: in this design's value, and in that of the optimum.
            error = abs(objective.value(design) - estimate.value) + estimate.error
            return NodeErrors(2 * error / objective.trace_gm(design, estimate.value), of_tails)
        probes = np.concatenate([design.points, peaks[: validity.CUBATURE_PROBES]])
        as_it_stands = METHODS[plan.method](prior, self._integrand(prior, objective, design, probes), np.inf, 0, plan)
        return NodeErrors(as_it_stands.error * plan.safety_factor + prior.error, of_tails)

    # ---- From rules to objectives

    def _objective(self, prior: Joint, rule: Cubature) -> Objective:
        nodes = Nodes(rule.theta, plan=PriorPlan(rule.plan, prior.reach))
        return self._criterion.objective(nodes, Mean(rule.probabilities))

    def _objective_with_ends(self, prior: Joint, rule: Cubature, weight: float) -> Objective:
        weights = np.append(rule.probabilities, np.full(self._ends.shape[1], weight))
        theta = np.hstack([rule.theta, self._ends])
        return self._objective(prior, rule._replace(theta=theta, probabilities=weights / weights.sum()))

    # ---- What a rule must integrate

    def _integrates_value(self, objective: Objective, design: DesignMeasure) -> bool:
        """Whether the sensitivity is missing, or jumps with θ, so that only the value can be integrated well."""
        return self._traits.is_maximum or not self._traits.additive or objective.nearly_singular(design)

    def _integrand(self, prior: Joint, objective: Objective, design: DesignMeasure, probes: Array) -> Integrand:
        if self._integrates_value(objective, design):
            return self._value_integrand(prior, objective, design, COARSE if design.size > MANY_POINTS else EXACT)
        neighbour = safeguarded(objective, design)
        return self._sensitivity_integrand(prior, design, None if neighbour is None else neighbour.design, probes)

    def _value_integrand(
        self, prior: Joint, objective: Objective, design: DesignMeasure, smoothing: Smoothing
    ) -> Integrand:
        """ψ, with errors as losses of efficiency."""
        scale = self._traits.scale
        measured_unit = None if scale.is_homogeneous else objective.trace_gm(design, objective.value(design))

        def values(theta: Array) -> Array:
            key = (design.points.tobytes(), design.weights.tobytes(), smoothing, theta.tobytes())
            found = self._recent_values.get(key)
            if found is None:
                found = self._criterion.at(theta).node_values(design, smoothing)[None]
                if self._traits.is_maximum:
                    self._recent_values = dict([*self._recent_values.items(), (key, found)][-RECENT_RULES:])
            return found

        def distance(base: Array, others: Array) -> Array:
            return np.abs(others - base)[0] / (measured_unit or scale.trace_gm(base[0]))

        return Integrand(values, distance, self._traits.is_maximum, prior.thinning)

    def _sensitivity_integrand(
        self, prior: Joint, design: DesignMeasure, neighbour: DesignMeasure | None, probes: Array
    ) -> Integrand:
        """tr(G M), what the ``neighbour`` gains if the tangent is taken there, and tr(G I(x)) at each probe.

        Over the mean of the first, the means of the last are h(x). Errors are shares of max h.
        """

        def values(theta: Array) -> Array:
            there = self._criterion.at(theta)
            tangent = there.tangent(design if neighbour is None else neighbour)
            gain = np.zeros(there.size) if neighbour is None else there.node_values(design) - tangent.values
            return np.vstack([tangent.trace_gm, gain, there.trace_products(tangent, probes)])

        def distance(base: Array, others: Array) -> Array:
            heights = base[2:] / base[0]
            relevance = (heights / heights.max()) ** validity.PROBE_HEIGHT_POWER
            of_heights = (np.abs(others[2:] / others[0] - heights) * relevance).max(axis=0) / abs(heights.max())
            return of_heights + np.abs(others[1] / others[0] - base[1] / base[0])

        return Integrand(values, distance, thinning=prior.thinning)

    # ---- Faults of the prior

    def _jumps_move(self) -> bool:
        """Whether the model's jumps move with the parameters: a sample of vectors then shows far more than one does."""
        evaluator = self._criterion.evaluator
        in_sample = evaluator.domain.features.jumps
        return in_sample > 0 and in_sample > 2 * max(measured_domain(evaluator, evaluator.central).features.jumps, 1)

    def _fails_at_an_end(self, design: DesignMeasure) -> bool:
        """Whether the design is singular at the very end of a range, which no rule samples."""
        return bool(self._ends.size) and not np.isfinite(self._criterion.at(self._ends).value(design))

    def _require_sound_tails(self) -> None:
        """Follow each axis of the prior far into both tails, so that a fault there shows before the search."""
        if not self._prior.smooth:
            return
        axes, evaluator = range(self._prior.axes), self._criterion.evaluator
        points = evaluator.domain.sample(CHECKED_POINTS_PER_AXIS * evaluator.domain.dimension)
        evaluator.rows(points, np.hstack([self._parameters.along(axis, CHECKED_SCORES) for axis in axes]))
        if self._traits.scale.has_poles:  # a log singularity is integrable; a pole is not
            scores = Box.of_ranges(CHECKED_SCORES[0], CHECKED_SCORES[-1])
            for axis in axes:
                require_bounded(self._parameters, self._criterion, scores, partial(self._parameters.along, axis))
            self._poles = tuple(filter(None, map(self._far_pole, self._prior.tailed_axes)))

    def _far_pole(self, axis: int) -> str | None:
        """One within the reach of the rules, which step over it."""
        scores = Box.of_ranges(*np.abs(self._prior.reach[axis, :, None]) * [[-1], [1]])
        try:
            node = find_singularity(self._parameters, self._criterion, scores, partial(self._parameters.along, axis))
        except (ValueError, ArithmeticError):  # the model is undefined out there, which the tails show
            return None
        if node is None:
            return None
        return (
            f"the criterion is infinite for every design at {inputs.describe(self._parameters.names, node)}, in a tail "
            f"of the prior with a chance below {scipy.special.ndtr(-validity.CHECKED_REACH):.0e}, which was passed over"
        )

    def _require_finite_mean(self, on_sample: Objective) -> None:
        if (name := self._infinite_by(self._reference_design)) is not None:
            raise _infinite_mean(name)
        if not self._traits.scale.mean_can_diverge:
            return
        prior = self._prior_for(self._reference_design)
        integrand = self._value_integrand(prior, on_sample, self._reference_design, COARSE)
        rule = METHODS[self._parameters.method](prior, integrand, DIVERGENCE_TOLERANCE, DIVERGENCE_NODES, None)
        should_converge = rule.plan.method != "sobol" and self._prior.axes <= DIVERGENCE_AXES
        if should_converge and not rule.error < validity.DIVERGENCE_ERROR:
            raise _infinite_mean(self._prior.labels[rule.worst_axis])

    def _infinite_by(self, design: DesignMeasure) -> str | None:
        """The parameter whose tail makes the mean infinite, for a design that is sound at the prior's centre."""
        if not np.isfinite(self._criterion.at(self._parameters.sample[:, :1]).value(design, COARSE)):
            return None
        axes = [axis for (axis, _), tail in self._tails.of(design).items() if tail.ending == Ending.DIVERGES]
        return self._prior.labels[axes[0]] if axes else None

    def why_infinite(self, design: DesignMeasure) -> ModelError | None:
        name = self._infinite_by(design)
        return None if name is None else _infinite_mean(name, " for the best design that was found")


def _infinite_mean(name: str, scope: str = "") -> ModelError:
    return ModelError(
        f"The prior of {name!r} has a tail that makes the mean of the criterion infinite{scope}, or too dominated by "
        "that tail to compute. Truncate it away from where the model has no information, as with lower= and upper= "
        "in icaopt.priors, or scipy.stats.truncate."
    )
