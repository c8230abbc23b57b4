"""The nodes for a prior: those of a cubature rule that is refined along with the design.

What a bound needs is the sensitivity near its maximum, so that is what the rule is made to integrate well. Where
the sensitivity jumps with θ or does not exist, the rule integrates the value, and the error is charged twice.

Reference: Chaloner and Larntz (1989), Journal of Statistical Planning and Inference 21, 191-208.
"""

import logging
from functools import partial

import numpy as np
import scipy

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.arrays.patterns import lattice
from icaopt.criteria.base import COARSE, EXACT, Smoothing
from icaopt.domains import Box
from icaopt.domains.measures import DesignMeasure
from icaopt.errors import ModelError
from icaopt.information.length_scales import measured_domain
from icaopt.objective import Estimate, LocalOptima, Mean, NodeErrors, NodeRefiner, Nodes, Objective, Refinement
from icaopt.objective.information_term import ModelCriterion
from icaopt.tolerances import validity
from icaopt.tolerances.accuracy import Accuracy
from icaopt.uncertainty.base import ParameterSet, nodes_of, require_finite
from icaopt.uncertainty.cubature import METHODS, Cubature, Integrand
from icaopt.uncertainty.cubature.rules import OFF_CENTRE
from icaopt.uncertainty.distributions import Joint
from icaopt.uncertainty.singularities import require_bounded

logger = logging.getLogger(__name__)

# ---- The samples of a prior: lattice points, kept between two quantiles
SAMPLE_SIZE = 32
TEST_SAMPLE_SIZE = 38
SAMPLE_QUANTILES = (0.005, 0.995)
SAMPLE_STRETCH = 1.1  # so that several lie at those quantiles
SAMPLE_SHIFT = 0.0487  # takes the stretched centre to OFF_CENTRE
TEST_SHIFT = 0.0013
AXIS_SHIFT = 1e-4  # another for each axis, so that no two parameters with the same prior are equal

# ---- The sizes of rules. Whatever error is left is charged to the bound.
FIRST_TOLERANCE = 3e-3
FIRST_NODES = 48
TOLERANCE_DIVISOR = 10  # a rule may use up a tenth of the loss of efficiency that is allowed ...
FINEST_TOLERANCE = 1e-11  # ... but need not beat rounding
# Within a search a rule grows to so many nodes, or by this factor at a time.
SEARCH_NODES = 600
SEARCH_GROWTH = 8
MAX_NODES = 70_000
MAX_COSTLY_NODES = 3000  # E, G and Custom cost far more at each node
MANY_POINTS = 40  # for a design with more, as the reference design is, G's maximum is read off a coarse grid

# ---- A prior on a change point
CHANGE_POINT_NODES = 256
CHANGE_POINT_RESOLUTION = 0.01
CHANGE_POINT_END_WEIGHT = 1 / 512

# ---- Faults that a rule would step over
END_WEIGHT = 1e-12  # as a node, an end keeps the polish from a design that is singular there, and changes no mean
CHECKED_SCORES = np.array([[-4.5], [-3.0], [3.0], [4.5]])  # the normal scores at which the model must be defined
CHECKED_POINTS_PER_AXIS = 8
# A mean counts as infinite if a rule of this tolerance and size ends with a large error. In more dimensions than
# these, a slow rule is no sign of that.
DIVERGENCE_TOLERANCE = 1e-2
DIVERGENCE_NODES = 4096
DIVERGENCE_AXES = 5


class PriorSet(ParameterSet):
    def __init__(self, names: tuple[str, ...], prior: Joint, method: str) -> None:
        self.names = names
        self.prior = prior
        self.method = method
        unit = SAMPLE_STRETCH * lattice(SAMPLE_SIZE, prior.axes).T - SAMPLE_SHIFT
        self.sample = self._at_quantiles(unit + AXIS_SHIFT * np.arange(prior.axes)[:, None])
        self.lower = self.sample.min(axis=1)
        self.upper = self.sample.max(axis=1)

    def test_sample(self) -> Array:
        unit = lattice(SAMPLE_SIZE + TEST_SAMPLE_SIZE, self.prior.axes).T[:, SAMPLE_SIZE:]
        return self._at_quantiles(unit + TEST_SHIFT)

    def refiner(self, criterion: ModelCriterion, optima: LocalOptima) -> NodeRefiner:
        return CubatureRefiner(self, criterion)

    def _at_quantiles(self, unit: Array) -> Array:
        return self.prior.transform(np.clip(unit, *SAMPLE_QUANTILES))[0]

    def along(self, axis: int, scores: Array) -> Array:
        """The parameter vectors at normal scores (node, 1) on one axis, with the other axes central."""
        unit = np.full((self.prior.axes, len(scores)), OFF_CENTRE)
        unit[axis] = scipy.special.ndtr(scores[:, 0])
        return self.prior.transform(unit)[0]

    def ends(self) -> Array:
        """Parameter vectors, (parameter, node), just inside each end of a range, with the other parameters central."""
        prior = self.prior
        if not prior.smooth:
            return np.empty((prior.size, 0))
        eye = np.eye(prior.axes, dtype=bool)
        unit = np.hstack([np.where(eye, end, OFF_CENTRE) for end in (validity.END_QUANTILE, 1 - validity.END_QUANTILE)])
        theta = prior.transform(unit)[0]
        lower, upper = (limit[:, None] for limit in prior.limits())
        at_an_end = np.minimum(theta - lower, upper - theta) < 2 * validity.END_QUANTILE * (upper - lower)
        return theta[:, (at_an_end & np.isfinite(upper - lower)).any(axis=0)]


class CubatureRefiner(NodeRefiner):
    def __init__(self, parameters: PriorSet, criterion: ModelCriterion) -> None:
        self._parameters = parameters
        self._prior = parameters.prior
        self._criterion = criterion
        self._traits = criterion.traits
        self._reference_design = criterion.evaluator.reference_design
        self._ends = parameters.ends()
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
        costly = self._traits.is_maximum or not self._traits.scale.is_homogeneous or self._has_change_point
        self._max_nodes = MAX_COSTLY_NODES if costly else MAX_NODES
        self.initial = self._first_objective(on_sample) if self._traits.additive else on_sample

    def _first_objective(self, on_sample: Objective) -> Objective:
        probes = on_sample.domain.sample(validity.CUBATURE_PROBES)
        integrand = self._integrand(on_sample, self._reference_design, probes)
        if self._has_change_point:
            rule = self._method(self._prior, integrand, 0.0, CHANGE_POINT_NODES, None)
            return self._objective_with_ends(rule, CHANGE_POINT_END_WEIGHT)
        return self._objective(self._method(self._prior, integrand, FIRST_TOLERANCE, FIRST_NODES, None))

    def refine(
        self, objective: Objective, design: DesignMeasure, tolerance: float, accuracy: Accuracy = Accuracy.SEARCH
    ) -> Refinement:
        searching = accuracy == Accuracy.SEARCH
        if self._has_change_point and searching:
            return Refinement(objective, changed=False)
        if not any(np.isfinite(objective.value(tried)) for tried in (design, self._reference_design)):
            return Refinement(objective, changed=False)  # a node has no information; more nodes cannot change that

        most = min(self._max_nodes, max(SEARCH_NODES, SEARCH_GROWTH * objective.size)) if searching else self._max_nodes
        nodes = nodes_of(objective)
        probes = np.concatenate([design.points, objective.domain.sample(validity.CUBATURE_PROBES)])
        rule_tolerance = max(tolerance / TOLERANCE_DIVISOR, FINEST_TOLERANCE)
        rule = self._method(self._prior, self._integrand(objective, design, probes), rule_tolerance, most, nodes.plan)

        has_ends = self._ends.size and np.array_equal(nodes.theta[:, -1], self._ends[:, -1])
        if has_ends or self._fails_at_an_end(design):
            finer = self._objective_with_ends(rule, END_WEIGHT)
        else:
            finer = self._objective(rule)
        if finer.has_same_nodes(objective):
            return Refinement(objective, changed=False)
        logger.debug("cubature: %s rule of %d nodes, error %.1e", rule.plan.method, finer.size, rule.error)
        return Refinement(finer, changed=True)

    def estimate(self, objective: Objective, design: DesignMeasure) -> Estimate:
        if self._fails_at_an_end(design):
            return Estimate(np.inf)
        integrand = self._value_integrand(objective, design, EXACT)
        rule = self._method(self._prior, integrand, validity.VALUE_TOLERANCE, 2 * self._max_nodes, None)
        value = float(rule.means[0])
        if not np.isfinite(value):
            return Estimate(np.inf)
        return Estimate(value, rule.error * objective.trace_gm(design, value))

    def true_value(self, design: DesignMeasure) -> float:
        return self.estimate(self.initial, design).value  # it makes a rule of its own anyway

    def node_errors(self, objective: Objective, design: DesignMeasure, peaks: Array, estimate: Estimate) -> NodeErrors:
        if self._integrates_value(objective, design):
            # The rule's error enters twice: in this design's value, and in that of the optimum.
            error = abs(objective.value(design) - estimate.value) + estimate.error
            return NodeErrors(prior_cubature=2 * error / objective.trace_gm(design, estimate.value))
        plan = nodes_of(objective).plan
        probes = np.concatenate([design.points, peaks[: validity.CUBATURE_PROBES]])
        as_it_stands = METHODS[plan.method](self._prior, self._integrand(objective, design, probes), np.inf, 0, plan)
        return NodeErrors(prior_cubature=as_it_stands.error * plan.safety_factor)

    # ---- From rules to objectives

    def _objective(self, rule: Cubature) -> Objective:
        return self._criterion.objective(Nodes(rule.theta, plan=rule.plan), Mean(rule.probabilities))

    def _objective_with_ends(self, rule: Cubature, weight: float) -> Objective:
        weights = np.append(rule.probabilities, np.full(self._ends.shape[1], weight))
        theta = np.hstack([rule.theta, self._ends])
        return self._objective(rule._replace(theta=theta, probabilities=weights / weights.sum()))

    # ---- What a rule must integrate

    def _integrates_value(self, objective: Objective, design: DesignMeasure) -> bool:
        """Whether the sensitivity is missing, or jumps with θ, so that only the value can be integrated well."""
        return self._traits.is_maximum or not self._traits.additive or objective.nearly_singular(design)

    def _integrand(self, objective: Objective, design: DesignMeasure, probes: Array) -> Integrand:
        if self._integrates_value(objective, design):
            return self._value_integrand(objective, design, COARSE if design.size > MANY_POINTS else EXACT)
        return self._sensitivity_integrand(design, probes)

    def _value_integrand(self, objective: Objective, design: DesignMeasure, smoothing: Smoothing) -> Integrand:
        """ψ, with errors as losses of efficiency."""
        scale = self._traits.scale
        measured_unit = None if scale.is_homogeneous else objective.trace_gm(design, objective.value(design))

        def values(theta: Array) -> Array:
            return self._criterion.at(theta).node_values(design, smoothing)[None]

        def distance(base: Array, others: Array) -> Array:
            return np.abs(others - base)[0] / (measured_unit or scale.trace_gm(base[0]))

        return Integrand(values, distance, has_kinks=self._traits.is_maximum)

    def _sensitivity_integrand(self, design: DesignMeasure, probes: Array) -> Integrand:
        """tr(G M), then tr(G I(x)) at each probe. The ratio of their means is h(x), and errors are shares of max h."""

        def values(theta: Array) -> Array:
            there = self._criterion.at(theta)
            tangent = there.tangent(design)
            return np.vstack([tangent.trace_gm, there.trace_products(tangent, probes)])

        def distance(base: Array, others: Array) -> Array:
            heights = base[1:] / base[0]
            relevance = (heights / heights.max()) ** validity.PROBE_HEIGHT_POWER
            return (np.abs(others[1:] / others[0] - heights) * relevance).max(axis=0) / abs(heights.max())

        return Integrand(values, distance)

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

    def _require_finite_mean(self, on_sample: Objective) -> None:
        if not self._traits.scale.mean_can_diverge:
            return
        integrand = self._value_integrand(on_sample, self._reference_design, COARSE)
        rule = METHODS[self._parameters.method](self._prior, integrand, DIVERGENCE_TOLERANCE, DIVERGENCE_NODES, None)
        should_converge = rule.plan.method != "sobol" and self._prior.axes <= DIVERGENCE_AXES
        if should_converge and not rule.error < validity.DIVERGENCE_ERROR:
            raise ModelError(
                f"The prior of {self._prior.labels[rule.worst_axis]!r} makes the mean of the criterion "
                "infinite, or too dominated by its tail to compute. Truncate it away from where the model "
                "has no information."
            )

    def why_infinite(self) -> ModelError | None:
        if not (self._prior.smooth and self._traits.additive):
            return None
        for axis in range(self._prior.axes):
            tails = self._parameters.along(axis, np.array([[-validity.PRIOR_REACH], [validity.PRIOR_REACH]]))
            is_finite = np.isfinite(self._criterion.at(tails).node_values(self._reference_design))
            if not is_finite.all():
                place = inputs.describe(self._parameters.names, tails[:, is_finite.argmin()])
                return ModelError(
                    f"The prior of {self._prior.labels[axis]!r} has a tail that reaches {place}, where no setting in "
                    "the space gives enough information to compute with. Truncate it, as with lower= and upper= in "
                    "icaopt.priors."
                )
        return None
