"""A problem in the solvers' terms: everything that can be settled before a search."""

import copy
import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.certify import Certification
from icaopt.certification.proof import NoProver, Prover
from icaopt.compiling import free_of_theta
from icaopt.compiling.compromise_statement import Compromise
from icaopt.compiling.measured import MeasuredModel
from icaopt.compiling.statement import Statement, responses_of
from icaopt.criteria.base import Criterion, CriterionContext, CriterionFunction
from icaopt.criteria.discrimination import LackOfFit
from icaopt.design import Design, as_design, in_order
from icaopt.discrimination.criterion import RivalCriterion
from icaopt.domains import ConstrainedBox, Events
from icaopt.domains.costs import EQUAL_COST
from icaopt.domains.measures import DesignMeasure, RunCounts
from icaopt.errors import warn_of_ambiguity
from icaopt.information import diagnosis, runs
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.runs import RunModel
from icaopt.inputs.settings import LevelNames
from icaopt.limits import as_weight_limits
from icaopt.local_optima import KnownOptima, SearchedOptima, StatedOptima
from icaopt.models import blocked
from icaopt.objective import Estimate, LocalOptima, NodeRefiner, Objective
from icaopt.objective.information_term import ModelCriterion
from icaopt.outputs import tables
from icaopt.proofs.prover import IntervalProver, witness_to_save
from icaopt.proofs.subject import Subject
from icaopt.records.evidence import Kind
from icaopt.run_sheet import RunSheet
from icaopt.runtime import parallel
from icaopt.solvers.base import SearchProblem
from icaopt.tolerances import validity
from icaopt.uncertainty.base import nodes_of

logger = logging.getLogger(__name__)

# For a criterion without a scale, the matching sample size is sought within these logarithms in turn.
LOG_SIZE_BRACKETS = (1, 5, 40)
LOG_SIZE_PRECISION = 1e-10
NOTICEABLE_JUMP = 0.01  # of a column of the rows
NEAR_A_MOVED_END = 10  # times the distance that it was moved


class Part(NamedTuple):
    label: str
    problem: "CompiledProblem"
    objective: Objective
    model_name: str = ""  # for a plot


class CompiledProblem:
    """Making one raises an error if no design can work."""

    def __init__(self, measured: MeasuredModel) -> None:
        self.statement = measured.statement
        self.stated: Statement | Compromise = measured.statement  # the whole problem, if this stands for several
        self.parameters = measured.parameters
        self.moved_ends = measured.moved_ends
        self.readings = measured.readings
        self.of_samples = replace(measured.evaluator, cost=EQUAL_COST)  # the model at single settings
        self._stated_domain = measured.stated_domain
        self._blocked: tuple[tuple[int, ...], CompiledProblem] | None = None  # the latest of `in_blocks`
        self._set_criterion_on(self._of_whole_runs(measured.evaluator))
        features = self.domain.features
        logger.debug(
            "compiled: %d first nodes; ranges of %s feature lengths, with %d jumps; %s",
            self.refiner.initial.size,
            features.extent,
            features.jumps,
            self.criterion.traits,
        )

    def _set_criterion_on(self, evaluator: InformationEvaluator) -> None:
        """All that depends on the statement's criterion, limits and cost."""
        statement, space = self.statement, self.statement.space
        self.domain = evaluator.domain
        self.cost = evaluator.cost
        self.limits = as_weight_limits(space._limits, self.domain, self.axis_names, space._categories)
        context = CriterionContext(evaluator, space, self.parameters.test_sample)
        if isinstance(evaluator.model, RunModel):
            context = context._replace(of_predictions=self.of_predictions)
        if statement.uncertainty._omits_theta:
            free_of_theta.require_no_target_dose(statement.criterion, evaluator.names)
        function = statement.criterion._function_for(context)
        self.evaluator = evaluator.with_averages(function.averages)
        self.criterion = self._criterion_for(function)
        if statement.uncertainty._omits_theta:
            free_of_theta.require_of_criterion(self.criterion, self.parameters.sample)
        self.scale = function.scale
        self.local_optima = self._local_optima()
        self.refiner = self.criterion.refiner_around(self.parameters.refiner(self.criterion, self.local_optima))
        self.min_points, self.full_rank_points = diagnosis.points_for_ranks(
            self.evaluator, function.least_rank, self.criterion.traits.parameters
        )

    def _criterion_for(self, function: CriterionFunction) -> ModelCriterion:
        if not isinstance(function, LackOfFit):
            return ModelCriterion(self.evaluator, function, self.limits)
        criterion = RivalCriterion(self.evaluator, function, self.limits)
        if not self.statement.uncertainty._omits_theta:
            criterion.comparison.require_a_difference(self.parameters.sample)
        return criterion

    def with_plain_criterion(self, criterion: Criterion) -> Self:
        """The same model with another criterion, and without limits, a cost or standardization."""
        space, uncertainty = (
            self.statement.space._without_limits_or_cost(),
            self.statement.uncertainty._unstandardized(),
        )
        twin = copy.copy(self)
        twin.statement = self.statement._replace(space=space, uncertainty=uncertainty, criterion=criterion)
        twin.parameters = uncertainty._parameter_set(self.statement.model.parameters)
        twin._blocked = None
        twin._set_criterion_on(replace(self.evaluator, cost=EQUAL_COST, averages=()))
        return twin

    @property
    def of_predictions(self) -> InformationEvaluator:
        """At single settings, with the gradient of the mean over the response's sd as its rows."""
        return replace(self.of_samples, model=self.of_samples.model.for_predictions())

    def _of_whole_runs(self, evaluator: InformationEvaluator) -> InformationEvaluator:
        """From the evaluator of single settings, that of the points of a design."""
        runs.require_no_correlation(evaluator.model, "Give the space several, as in {'t': Samples(4, (0, 24))}.")
        if evaluator.model.rows_are_terms:
            evaluator = replace(evaluator, model=RunModel(self.of_samples))
        return self._with_past_runs(evaluator)

    def _with_past_runs(self, evaluator: InformationEvaluator) -> InformationEvaluator:
        existing = self.statement.existing
        if existing.groups is None:
            return replace(evaluator, existing=existing)
        model, (points, counts) = runs.of_groups(self.of_samples, existing.groups)
        return replace(evaluator, existing=existing._replace(runs=RunCounts(points, counts)), of_past_runs=model)

    def _local_optima(self) -> LocalOptima:
        names, local_design = self.statement.model.parameters, self.statement.uncertainty._local_design
        if local_design is None:
            known = self.criterion.traits.known_optimum
            return SearchedOptima(self.criterion) if known is None else KnownOptima(known)

        def design_at(theta: Array) -> DesignMeasure:
            design = local_design(**dict(zip(names, theta.tolist(), strict=True)))
            return self.cost.to_budget_shares(self._read(design, "local_design"))

        return StatedOptima(self.criterion, design_at, names)

    @property
    def for_solvers(self) -> SearchProblem:
        return SearchProblem(self.refiner, self.min_points, self.full_rank_points, self.publish)

    @property
    def subject(self) -> Subject:
        """For proofs."""
        optima = self.local_optima
        designs = optima.designs if isinstance(optima, SearchedOptima) else None
        return Subject(self.criterion, self.parameters, self.refiner, optima, isinstance(optima, KnownOptima), designs)

    def evidence(self, certification: Certification) -> dict[str, Kind]:
        """What each part of a bound rests on."""
        return self.subject.evidence(certification)

    def witness(self, certification: Certification) -> dict[str, Any] | None:
        """The numbers from which a proved bound can be checked again."""
        return witness_to_save(self.subject, certification)

    def parts_of(self, objective: Objective) -> list[Part]:
        """Each problem that has a share in one of this problem's objectives."""
        return [Part("", self, objective)]

    def on_the_nodes_of(self, objective: Objective) -> Objective:
        """This problem's objective, on the nodes of one of a twin's."""
        return self.criterion.objective(nodes_of(objective), objective.aggregator)

    def worst_efficiency(self, value: float) -> float | None:
        """What a value stands for, if it is that of the least efficiency."""
        if not self.statement.uncertainty._standardized:
            return None
        return float(self.scale.standardized_efficiency(np.float64(value)))

    def for_planning(self) -> "CompiledProblem":
        """The problem whose model and parameters give standard errors."""
        return self

    def for_verifying(self, design: DesignMeasure) -> NodeRefiner:
        """An error if the design is not among those allowed."""
        broken = self.limits.first_broken(design.points, design.weights, validity.PRINTED_LIMIT_SLACK)
        if broken is not None:
            raise ValueError(f"The design breaks {broken}, so it cannot be compared with the designs allowed.")
        return self.refiner

    def broken_floors(self, design: DesignMeasure) -> str | None:
        """In words. Only a compromise has any."""
        return None

    def prover(self, prove: bool | None) -> Prover:
        """A new one, for the user's ``prove=``."""
        if prove is False:
            return NoProver()
        if self.criterion.traits.fits_a_rival:
            return NoProver("the fit of a rival cannot be proved")
        if self.moved_ends:
            return NoProver("the range stops short of its stated end")
        return IntervalProver(self.subject, insists=prove is True)

    @property
    def axis_names(self) -> Sequence[str]:
        """The predictor along each axis of the domain."""
        return self.statement.model.predictors

    @property
    def runs_per_point(self) -> int:
        """The least number of runs that one point can have: more than 1 if it stands for several arms."""
        return 1

    @property
    def fixed_sample_size(self) -> int | None:
        return self.evaluator.model.fixed_sample_size

    def in_blocks(self, sizes: tuple[int, ...]) -> "CompiledProblem":
        """The same for designs whose points are single runs, which fill blocks of these sizes in their order."""
        if self.criterion.traits.fits_a_rival:
            raise ValueError(
                f"{self.statement.label} cannot be combined with blocks. Put the block into both models as a predictor "
                "with Levels, and give each level its share with a Limit."
            )
        if self._blocked is None or self._blocked[0] != sizes:
            twin = copy.copy(self)
            twin.evaluator = replace(self.evaluator, model=blocked.in_blocks(self.evaluator, sizes))
            twin.criterion = ModelCriterion(twin.evaluator, self.criterion.function, self.limits)
            twin.refiner = self.parameters.refiner(twin.criterion, self.local_optima)
            self._blocked = sizes, twin
        return self._blocked[1]

    def suited_to(self, design: Any) -> "CompiledProblem":
        """With the design's blocks, if it has any."""
        blocks = self.as_design(design)._blocks if isinstance(design, Design | RunSheet) else ()
        return self.in_blocks(tuple(block._runs or 0 for block in blocks)) if blocks else self

    def using(self, workers: Any) -> AbstractContextManager[None]:
        """Within this block, ``workers`` evaluate the model."""
        return parallel.in_use(workers, self.of_samples.model)

    # ---- Designs in and out

    def as_design(self, given: Any, what: str = "The design") -> Design:
        model, space = self.statement.model, self.statement.space
        known, responses = LevelNames(space._categories), responses_of(self.of_samples.model)
        return as_design(given, model.predictors, what, known, sampled=space._sampled, responses=responses)

    def admit(self, design: Any, what: str = "The design") -> DesignMeasure:
        """A user's design in the solvers' terms; an error if it leaves the space."""
        points, weights = self._read(design, what)
        return self.cost.to_budget_shares(DesignMeasure(self._inside(points, what), weights))

    def _inside(self, points: Array, what: str) -> Array:
        """Settings without what rounding has put outside the space."""
        inside = self._stated_domain.nearest(points)
        is_outside = (np.abs(points - inside) > self._rounding_slack(inside)).any(axis=1)
        if is_outside.any():
            first = is_outside.argmax()
            given, allowed = self._in_words(points[first]), self._in_words(inside[first])
            if given == allowed:
                given = self._in_words(points[first], tables.ALL_DIGITS)
            raise ValueError(
                f"{what} has the point {given}, which is outside the space; the nearest "
                f"allowed one is {allowed}. Move the point, or widen the space."
            )
        return inside

    def publish(self, design: DesignMeasure) -> Design:
        """A solver's design in the user's terms."""
        return self.named(self.cost.to_observation_shares(design))

    def named(self, design: DesignMeasure, kind: type[Design] = Design, runs: int | None = None) -> Any:
        """One of this ``kind``, from shares of the observations."""
        return kind._trusted(design, self.statement.model.predictors, self.statement.space._categories, runs)

    @property
    def _events(self) -> Events | None:
        return self.domain.features.events

    def _each_setting(self, design: DesignMeasure) -> Array:
        return design.points

    def _free_settings(self, design: DesignMeasure) -> Array:
        return design.points

    def warn_if_at_a_moved_end(self, design: DesignMeasure) -> None:
        settings = self._free_settings(design)
        for end in self.moved_ends:
            if (np.abs(settings[:, end.axis] - end.stated) <= NEAR_A_MOVED_END * abs(end.used - end.stated)).any():
                cause = end.in_words(self.statement.model.predictors)
                warn_of_ambiguity(
                    f"The design has a point at the very end of a range: {cause}. "
                    "Start the range where the response can be measured, or add a constant term to the variance."
                )

    def remarks_on_jumps(self, design: DesignMeasure) -> list[str]:
        """On the points whose times, as they are printed, would fall on the other side of an event's jump."""
        events, points = self._events, self._each_setting(design)
        if events is None:
            return []
        printed = points.copy()
        printed[:, events.axis] = [float(f"{time:.6g}") for time in printed[:, events.axis]]
        printed = self.of_samples.domain.clip(printed)
        rows = self.of_samples.rows(np.array([points, printed]), self.evaluator.central)[..., 0]
        sizes = np.abs(rows).max(axis=(1, 2, 3), keepdims=True)[:, 0]
        jumps = (np.abs(rows[:, :, 0] - rows[:, :, 1]) > NOTICEABLE_JUMP * sizes).any(axis=(0, 1))
        name, remarks = self.statement.model.predictors[events.axis], []
        for time, short in zip(points[jumps, events.axis], printed[jumps, events.axis], strict=True):
            side = "after" if time > short else "before"
            remarks.append(f"{name} = {time:.15g} is just {side} a dose or a switch; rounded to {short:g}, it is not")
        return remarks

    def _read(self, design: Any, what: str) -> DesignMeasure:
        predictors, categories = self.statement.model.predictors, self.statement.space._categories
        if self.evaluator.model.blocks is None:
            return in_order(self.as_design(design, what), predictors, what, categories)
        blocks = [
            in_order(self.as_design(block, what), predictors, what, categories)
            for block in self.as_design(design, what)._blocks
        ]
        runs = [
            points.repeat(np.round(shares * size).astype(int), axis=0)
            for (points, shares), size in zip(blocks, self.evaluator.model.blocks.sizes, strict=True)
        ]
        return DesignMeasure.uniform(np.concatenate(runs))

    def _rounding_slack(self, points: Array) -> Array:
        """Rounding may put a point just outside: in its last bits, or by six printed digits on a constraint."""
        domain = self.of_samples.domain
        ranges = domain.upper - domain.lower
        size = np.maximum(np.abs(points), domain.length_scale(points))
        slack = validity.COORDINATE_SLACK * size + validity.RANGE_SLACK * ranges
        if isinstance(domain, ConstrainedBox):
            slack += np.where(domain.continuous, validity.PRINTED_CONSTRAINT_SLACK * ranges, 0)
        return slack

    def _in_words(self, point: Array, digits: int = tables.DIGITS) -> str:
        """A setting, with levels by name."""
        parts = []
        for name, value in zip(self.statement.model.predictors, point, strict=True):
            levels = [level for level, code in self.statement.space._categories.get(name, {}).items() if code == value]
            parts.append(f"{name} = {levels[0]}" if levels else f"{name} = {value:.{digits}g}")
        return ", ".join(parts)

    # ---- Judging them

    def value(self, design: DesignMeasure) -> float:
        return self.estimate(design).value

    def estimate(self, design: DesignMeasure) -> Estimate:
        estimate = self.refiner.estimate_afresh(design)
        for caveat in estimate.caveats:
            warn_of_ambiguity(caveat)
        return estimate

    def efficiency(self, value: float, reference: DesignMeasure) -> float:
        """That of a design of this value against ``reference``."""
        best = self.value(reference)
        if not np.isfinite(best):
            raise ValueError("The reference design cannot estimate what the criterion asks for; use another.")
        if not np.isfinite(value):
            return 0.0
        if self.scale.is_homogeneous:
            return float(self.scale.efficiency(value, best))
        return self._matching_sample_size(value, reference)

    def _matching_sample_size(self, value: float, reference: DesignMeasure) -> float:
        """The t at which Ψ(t·M(reference)) equals ``value``."""
        from scipy.optimize import brentq

        if not self.statement.existing.is_empty or self.evaluator.layout.nuisance:
            raise ValueError(
                "With past runs, prior information or a random intercept, an efficiency needs the Custom criterion "
                "to declare its scale=."
            )

        def excess(log_size: float) -> float:
            return self.value(reference.enlarged(np.exp(log_size))) - value

        for end in LOG_SIZE_BRACKETS:
            with_fewer, with_more = excess(-end), excess(end)
            if with_fewer >= 0 >= with_more and with_fewer > with_more:
                return float(np.exp(brentq(excess, -end, end, xtol=LOG_SIZE_PRECISION)))
        raise ValueError("No number of observations makes the reference match the design under this Custom criterion.")
