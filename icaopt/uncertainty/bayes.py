"""Parameters with a prior. The nodes are those of a cubature rule that is refined along with the design."""

from functools import partial
from typing import Any

import numpy as np
import scipy

from icaopt import inputs
from icaopt.criteria.base import EXACT, Smoothing
from icaopt.design import Support
from icaopt.errors import ModelError
from icaopt.inputs import Array
from icaopt.models import ruler
from icaopt.region import Region, lattice
from icaopt.uncertainty import cubature, gauss, reading
from icaopt.uncertainty.cubature import METHODS, Cubature, Integrand
from icaopt.uncertainty.distributions import Joint
from icaopt.uncertainty.finite import Finite
from icaopt.uncertainty.objective import Nodes, Objective
from icaopt.uncertainty.scenarios import Estimate, LocalOptima, Scenarios, Uncertainty, equally_likely
from icaopt.uncertainty.spikes import require_bounded

MAX_NODES = 70_000
MAX_KINKED_NODES = 3000  # E and G cost far more at each node
CHECKED = 4.5  # the normal score out to which a prior must keep the model defined


class Bayes(Uncertainty):
    """A prior distribution of the parameters, over which the criterion is averaged.

    Parameters
    ----------
    prior
        One of:

        - a mapping by name, in which a number pins the guess, a pair is a uniform range and a distribution
          of `scipy.stats` is a margin; a tuple of names as a key takes a joint prior for those parameters;
        - a joint prior from `icaopt.priors`, or a frozen multivariate distribution of `scipy.stats`;
        - posterior draws, as a mapping of arrays or a DataFrame;
        - the pair (estimate, covariance) that `scipy.optimize.curve_fit` returns.

        What has no names follows the order of the model's parameters.
    cubature : {"auto", "gauss", "adaptive", "sobol"}, optional
        The rule: a Gauss product with its own order for each parameter, Gauss rules on cells that are
        halved where needed, or scrambled Sobol points. Each grows until it is accurate enough.

    Examples
    --------
    >>> from icaopt import Bayes
    >>> from scipy import stats
    >>> known = Bayes({"e0": 0, "emax": (0.5, 1), "ed50": stats.lognorm(0.5, scale=25)})
    """

    _title, _combined = "Bayesian", "prior mean of"

    def __init__(self, prior: Any, *, cubature: str = "auto") -> None:
        self._prior = reading.read(prior)
        self._cubature = inputs.choice(cubature, {name: name for name in METHODS}, "cubature")
        if self._cubature != "auto" and isinstance(self._prior, reading.Draws):
            raise ValueError("Draws are averaged as they are; leave cubature= out.")

    def _options(self) -> dict[str, Any]:
        return {"prior": self._prior.given, "cubature": None if self._cubature == "auto" else self._cubature}

    def _scenarios(self, names: tuple[str, ...]) -> Scenarios:
        if isinstance(self._prior, reading.Draws):
            draws = self._prior.ordered(names)
            return Finite(names, draws, np.full(draws.shape[1], 1 / draws.shape[1]))
        joint = self._prior.joint(names)
        if not joint.axes:
            return Finite(names, *joint.product([]))
        if not joint.smooth and self._cubature in ("gauss", "adaptive"):
            raise ValueError(f"This prior can only be sampled; use cubature='sobol', not {self._cubature!r}.")
        if self._cubature == "adaptive" and joint.axes > 10:
            raise ValueError("cubature='adaptive' takes 10 uncertain parameters at most; use 'sobol'.")
        return Averaged(names, joint, METHODS[self._cubature])


def _ends(prior: Joint) -> Array:
    """Parameter vectors, (parameter, node), just inside each end of a range, with the other parameters central."""
    if not prior.smooth:
        return np.empty((prior.size, 0))
    eye = np.eye(prior.axes, dtype=bool)
    theta = prior.transform(np.hstack([np.where(eye, end, 0.5013) for end in (1e-6, 1 - 1e-6)]))[0]
    lower, upper = (limit[:, None] for limit in prior.limits())
    near = np.minimum(theta - lower, upper - theta) < 2e-6 * (upper - lower)
    return theta[:, (near & np.isfinite(upper - lower)).any(axis=0)]


class Averaged(Scenarios):
    def __init__(self, names: tuple[str, ...], prior: Joint, method: cubature.Method) -> None:
        self.names, self.prior, self.method = names, prior, method
        # Just off the centre, where a symmetric prior may put a slope of exactly zero.
        self.sample = prior.transform(
            np.clip(1.1 * lattice(32, prior.axes).T - 0.0487 + 1e-4 * np.arange(prior.axes)[:, None], 0.005, 0.995)
        )[0]
        self.lower, self.upper = self.sample.min(axis=1), self.sample.max(axis=1)
        self.ends = _ends(prior)

    def second_sample(self) -> Array:
        return self.prior.transform(np.clip(lattice(70, self.prior.axes).T[:, 32:] + 0.0013, 0.005, 0.995))[0]

    def first(self, objective: Objective, optima: LocalOptima) -> Objective:
        self.require_finite(objective)
        spread = objective.experiment.spread
        if not objective.experiment.source.additive:
            return objective
        if self.prior.smooth:
            self._check_reach(objective)
        if objective.scale.kind != "log":
            rule = self.method(
                self.prior, self._value_integrand(objective, spread, Smoothing(coarse=True)), 1e-2, 4096, None
            )
            if not rule.error < 0.1 and rule.plan[0] != "sobol" and self.prior.axes < 6:
                raise ModelError(
                    f"The prior of {self.prior.labels[rule.worst_axis]!r} makes the mean of the criterion "
                    "infinite, or too dominated by its tail to compute. Truncate it away from where the model "
                    "has no information."
                )
        if objective.region.jumps and self._jumps_move(objective):
            # The optimum is then a continuum, and no rule converges fast: each point added makes a new jump in θ.
            self.grain = 0.01
            self.method = cubature.sobol if self.method is cubature.automatic else self.method
            rule = self.method(self.prior, self._integrand(objective, spread), 0.0, 256, None)
            return objective.at(self._with_ends(rule, 1 / 512))
        rule = self.method(self.prior, self._integrand(objective, spread), 3e-3, 48, None)
        return objective.at(Nodes(rule.theta, rule.probs, plan=rule.plan))

    def _jumps_move(self, objective: Objective) -> bool:
        """Whether the model's jumps move with the uncertain parameters, as at a change point."""
        return objective.region.jumps > 2 * max(ruler.measured(objective.experiment, self.sample[:, :1]).jumps, 1)

    def _with_ends(self, rule: Cubature, weight: float) -> Nodes:
        probs = np.append(rule.probs, np.full(self.ends.shape[1], weight))
        return Nodes(np.hstack([rule.theta, self.ends]), probs / probs.sum(), plan=rule.plan)

    def _fails_at_an_end(self, objective: Objective, design: Support) -> bool:
        """Whether the design is singular at the very end of a range, which no rule samples."""
        return bool(self.ends.size) and not np.isfinite(objective.at(equally_likely(self.ends)).value(design))

    def _along(self, axis: int, scores: Array) -> Array:
        """The parameter vectors at normal scores (node, 1) on one axis, with the other axes central."""
        unit = np.full((self.prior.axes, len(scores)), 0.5013)
        unit[axis] = scipy.special.ndtr(scores[:, 0])
        return self.prior.transform(unit)[0]

    def why_infinite(self, objective: Objective) -> ModelError | None:
        if not (self.prior.smooth and objective.experiment.source.additive):
            return None
        for axis in range(self.prior.axes):
            tails = self._along(axis, np.array([[-gauss.REACH], [gauss.REACH]]))
            values = objective.at(equally_likely(tails)).node_values(objective.experiment.spread)
            if not (finite := np.isfinite(values)).all():
                return ModelError(
                    f"The prior of {self.prior.labels[axis]!r} has a tail that reaches "
                    f"{inputs.describe(self.names, tails[:, finite.argmin()])}, where no setting in the space gives "
                    "enough information to compute with. Truncate it, as with lower= and upper= in icaopt.priors."
                )
        return None

    def _check_reach(self, objective: Objective) -> None:
        """Follow each axis of the prior far into both tails, so that a fault there shows before the search."""
        axes, region = range(self.prior.axes), objective.region
        ends = np.array([[-CHECKED], [-3.0], [3.0], [CHECKED]])
        objective.experiment.rows(region.spread(8 * region.dimension), np.hstack([self._along(a, ends) for a in axes]))
        if objective.scale.kind == "inverse":  # a log singularity is integrable; a pole is not
            for axis in axes:
                require_bounded(self, objective, Region.box(ends[0], ends[-1]), partial(self._along, axis))

    def _most(self, objective: Objective) -> int:
        costly = objective.rule.kinked or objective.scale.kind == "general" or self.grain
        return MAX_KINKED_NODES if costly else MAX_NODES

    def _by_value(self, objective: Objective, design: Support) -> bool:
        """Whether the sensitivity is missing, or jumps with θ, so that only the value can be integrated well."""
        return objective.rule.kinked or not objective.experiment.source.additive or objective.nearly_singular(design)

    def _value_integrand(self, objective: Objective, design: Support, smoothing: Smoothing = EXACT) -> Integrand:
        general = objective.scale.kind == "general"
        unit = objective.mass(design, objective.value(design)) if general else None

        def values(theta: Array) -> Array:
            return objective.at(equally_likely(theta)).node_values(design, smoothing)[None]

        def distance(base: Array, others: Array) -> Array:
            return np.abs(others - base)[0] / (unit or objective.scale.mass(base[0]))

        return Integrand(values, distance, objective.rule.kinked)

    def _integrand(self, objective: Objective, design: Support, peaks: Array | None = None) -> Integrand:
        """The sensitivity at the design's points and elsewhere. Errors count in full only near its maximum."""
        if self._by_value(objective, design):
            return self._value_integrand(objective, design, Smoothing(coarse=len(design.weights) > 40))
        probes = objective.region.spread(24) if peaks is None else peaks[:24]
        probes = probes if design is objective.experiment.spread else np.concatenate([design.points, probes])

        def values(theta: Array) -> Array:
            there = objective.at(equally_likely(theta))
            tangent = there.tangent(design)
            return np.vstack([tangent.masses, there.gains(tangent, probes)])

        def distance(base: Array, others: Array) -> Array:
            height = base[1:] / base[0]
            return (np.abs(others[1:] / others[0] - height) * (height / height.max()) ** 4).max(axis=0) / abs(
                height.max()
            )

        return Integrand(values, distance)

    def refined(self, objective: Objective, design: Support, tolerance: float, thorough: bool = False) -> Objective:
        if self.grain and not thorough:
            return objective
        if not any(np.isfinite(objective.value(tried)) for tried in (design, objective.experiment.spread)):
            return objective  # a node has no information, and more nodes cannot change that
        most = self._most(objective) if thorough else min(self._most(objective), max(600, 8 * objective.size))
        plan = objective.nodes.plan
        rule = self.method(self.prior, self._integrand(objective, design), max(tolerance / 10, 1e-11), most, plan)
        nodes = Nodes(rule.theta, rule.probs, plan=rule.plan)
        guarded = self.ends.size and np.array_equal(objective.nodes.theta[:, -1], self.ends[:, -1])
        if guarded or self._fails_at_an_end(objective, design):  # as nodes, the ends keep the polish from going there
            nodes = self._with_ends(rule, 1e-12)
        return objective if np.array_equal(nodes.theta, objective.nodes.theta) else objective.at(nodes)

    def value(self, objective: Objective, design: Support) -> Estimate:
        if self._fails_at_an_end(objective, design):
            return Estimate(np.inf)
        rule: Cubature = self.method(
            self.prior, self._value_integrand(objective, design), 1e-7, 2 * self._most(objective), None
        )
        value = float(rule.means[0])
        return Estimate(value, rule.error * objective.mass(design, value)) if np.isfinite(value) else Estimate(np.inf)

    def value_alone(self, objective: Objective, design: Support) -> Estimate:
        return self.value(objective, design)

    def doubt(self, objective: Objective, design: Support, peaks: Array, estimate: Estimate) -> float:
        if self._by_value(objective, design):
            # The rule's error enters twice: in this design's value, and in that of the optimum.
            error = abs(objective.value(design) - estimate.value) + estimate.error
            return 2 * error / objective.mass(design, estimate.value)
        method = METHODS[objective.nodes.plan[0]]
        rule = method(self.prior, self._integrand(objective, design, peaks), np.inf, 0, objective.nodes.plan)
        return rule.error * (1 if rule.plan[0] == "sobol" else 2)
