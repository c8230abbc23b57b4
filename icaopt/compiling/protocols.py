"""A problem whose points are whole protocols."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from icaopt.arrays import Array
from icaopt.compiling import protocol_domain
from icaopt.compiling.compiled import CompiledProblem
from icaopt.compiling.measured import MeasuredModel
from icaopt.criteria.base import Criterion
from icaopt.design import Design, groups_in_order
from icaopt.domains import Events, placing
from icaopt.domains.groups import Groups
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.protocols import Protocols
from icaopt.domains.weight_limits import WeightLimits
from icaopt.information import runs
from icaopt.information.evaluator import InformationEvaluator
from icaopt.objective.information_term import ModelCriterion
from icaopt.samples import Sampling


def compiled_from(measured: MeasuredModel) -> CompiledProblem:
    return CompiledProblem(measured) if measured.statement.space._sampling is None else CompiledProtocols(measured)


class CompiledProtocols(CompiledProblem):
    domain: Protocols

    def __init__(self, measured: MeasuredModel) -> None:
        self._sample_events = measured.sample_events
        self._widened: tuple[tuple[int, ...], CompiledProtocols] | None = None  # the latest of `suited_to`
        super().__init__(measured)

    @property
    def _sampling(self) -> Sampling:
        assert self.statement.space._sampling is not None
        return self.statement.space._sampling

    def _of_whole_runs(self, of_samples: InformationEvaluator) -> InformationEvaluator:
        predictors, sampling = self.statement.model.predictors, self._sampling
        return self._on(protocol_domain.as_protocols(sampling, predictors, of_samples.domain, self._sample_events))

    def _on(self, domain: Protocols) -> InformationEvaluator:
        model = runs.of_protocols(self.of_samples, domain.columns)
        cost = protocol_domain.cost_of(self.statement, domain.columns)
        return self._with_past_runs(replace(self.of_samples, model=model, domain=domain, cost=cost))

    def with_plain_criterion(self, criterion: Criterion) -> Self:
        twin = super().with_plain_criterion(criterion)
        twin._widened = None
        return twin

    @property
    def axis_names(self) -> list[str]:
        predictors = self.statement.model.predictors
        return [predictors[predictor] for predictor in self.domain.columns.predictors]

    @property
    def runs_per_point(self) -> int:
        return sum(self.domain.columns.arm_sizes)

    def in_blocks(self, sizes: tuple[int, ...]) -> CompiledProblem:
        raise ValueError(
            "blocks= cannot be combined with Samples. Put the block into the model as a predictor with Levels, and "
            "give each level its share with a Limit."
        )

    # ---- Designs in and out

    def suited_to(self, design: Any) -> CompiledProblem:
        """With room for the design's samples, if the space has none."""
        groups = self.groups(design)
        if not isinstance(placing.placed(groups, self.domain), placing.Misfit):
            return self
        widths = self._widths_for(groups)
        if self._widened is None or self._widened[0] != widths:
            self._widened = widths, self._with_any_times(widths)
        return self._widened[1]

    def _widths_for(self, groups: Groups) -> tuple[int, ...]:
        own = np.bincount(self.domain.columns.series_of_slots)
        least = own if len(own) == len(groups.series) else own.sum()  # so that its reference design is as good
        return tuple(np.maximum([times.shape[1] for times in groups.series], least).tolist())

    def _with_any_times(self, widths: tuple[int, ...]) -> "CompiledProtocols":
        twin = copy.copy(self)
        twin.domain = protocol_domain.with_any_times(self.domain, widths)
        twin.evaluator = self._on(twin.domain)
        twin.cost, twin.limits = twin.evaluator.cost, WeightLimits([], twin.domain)
        twin.criterion = ModelCriterion(twin.evaluator, self.criterion.function, twin.limits)
        twin.refiner = self.parameters.refiner(twin.criterion, self.local_optima)
        return twin

    def with_room_for(self, groups: Groups, of_samples: InformationEvaluator) -> "CompiledProtocols":
        """For these groups at any times that ``of_samples``, the same model, can be evaluated at."""
        twin = copy.copy(self)
        twin.of_samples = of_samples
        return twin._with_any_times(self._widths_for(groups))

    def groups(self, design: Any, what: str = "The design") -> Groups:
        """An error if a sample is outside the space."""
        predictors, categories = self.statement.model.predictors, self.statement.space._categories
        groups = groups_in_order(self.as_design(design, what), predictors, self._sampling.predictor, what, categories)
        samples, group = groups.each_sample()
        inside = self._inside(samples, what)
        settings, times = groups.settings.copy(), np.hstack(groups.series)
        settings[group], times[~np.isnan(times)] = inside, inside[:, groups.axis]
        settings[:, groups.axis] = 0
        series = np.hsplit(times, np.cumsum([own.shape[1] for own in groups.series])[:-1])
        return groups._replace(settings=settings, series=tuple(series))

    def admit(self, design: Any, what: str = "The design") -> DesignMeasure:
        return self.cost.to_budget_shares(self._read(design, what))

    def _read(self, design: Any, what: str) -> DesignMeasure:
        groups = self.groups(design, what)
        measure = placing.placed(groups, self.domain)
        if isinstance(measure, placing.Misfit):
            times = [own[measure.group][~np.isnan(own[measure.group])].tolist() for own in groups.series]
            raise ValueError(
                f"{what} has a group, at {self._sampling.predictor} = {times if len(times) > 1 else times[0]}, that "
                f"{measure.cause}. So it cannot be compared with the designs allowed; problem.value, efficiency and "
                "precision take it as it is."
            )
        return measure

    def named(self, design: DesignMeasure, kind: type[Design] = Design, runs: int | None = None) -> Any:
        predictors, categories = self.statement.model.predictors, self.statement.space._categories
        return kind._of_groups(self.domain.columns.groups(design), predictors, categories, runs)

    def _free_settings(self, design: DesignMeasure) -> Array:
        """Without the samples whose times were stated."""
        columns = self.domain.columns
        is_free = columns.is_taken(design.points) & self.domain.continuous[columns.slots]
        settings = columns.settings(design.points)[:, :, None].repeat(is_free.shape[1], axis=2)
        settings[..., columns.axis] = np.where(is_free, design.points[:, columns.slots], np.nan)[:, None]
        return settings.reshape(-1, settings.shape[-1])

    @property
    def _events(self) -> Events | None:
        return self.domain.events

    def _each_setting(self, design: DesignMeasure) -> Array:
        return np.unique(self.domain.columns.groups(design).each_sample()[0], axis=0)
