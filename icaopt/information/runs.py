"""The information of one subject or run, from the rows of its samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.design import Design, groups_in_order, in_order
from icaopt.domains.groups import Groups
from icaopt.domains.measures import DesignMeasure
from icaopt.domains.protocol_columns import ProtocolColumns
from icaopt.formulas.formula import Values
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.families import Family
from icaopt.information.model import InformationModel, ModelNames, Observations, Outline

JOINING_EFFORT = 2  # of one sample's part in the covariance of a run, in rows of a formula


@dataclass(frozen=True, eq=False)
class RunModel(InformationModel):
    """A run of one sample, whose settings are those of the model."""

    of_samples: InformationEvaluator  # on the settings of one sample; it takes limits, and explains what is undefined

    def rows(self, x: Array, theta: Array) -> Array:
        rows = self.of_samples.model_rows(x, theta)
        responses = np.arange(rows.shape[1])
        samples = np.zeros_like(responses)  # all responses come from the one sample ...
        times = np.zeros((len(responses), *[1] * (x.ndim - 1)))  # ... so no time lies between them
        return self._inner.of_one_run(rows, Observations(responses, samples, times), theta)

    @property
    def _inner(self) -> InformationModel:
        return self.of_samples.model

    @property
    def relative_error(self) -> float:
        return self._inner.relative_error

    @property
    def effort(self) -> int:
        return self._inner.effort + JOINING_EFFORT * self._inner.rows_are_terms

    @property
    def integrates(self) -> bool:
        return self._inner.integrates

    @property
    def family(self) -> Family | None:
        return self._inner.family

    @property
    def has_sigma(self) -> bool:
        return self._inner.has_sigma

    @property
    def why_no_sigma(self) -> str:
        return self._inner.why_no_sigma

    @property
    def variance_parameters(self) -> Sequence[int]:
        return self._inner.variance_parameters

    @property
    def correlates_samples(self) -> bool:
        return self._inner.correlates_samples

    @property
    def caveat(self) -> str | None:
        return self._inner.caveat

    @property
    def why_unprovable(self) -> str:
        return "proofs do not cover random effects, or variances that are estimated or differ by response"

    def means(self, x: Array, theta: Array) -> list[Values]:
        return self._inner.means(x, theta)

    def outline(self) -> Outline | None:
        return self._inner.outline()

    def lost_parameters(self) -> Sequence[int]:
        return self._inner.lost_parameters()

    def with_other_steps(self) -> Self | None:
        other = self._inner.with_other_steps()
        return None if other is None else replace(self, of_samples=replace(self.of_samples, model=other))


@dataclass(frozen=True, eq=False)
class ProtocolModel(RunModel):
    """A run of several samples, whose settings are the ``columns`` of a protocol. With arms, it is their mean."""

    columns: ProtocolColumns

    @property
    def effort(self) -> int:
        return super().effort * len(self.columns.series_of_slots) * len(self.columns.arm_sizes)

    @property
    def why_unprovable(self) -> str:
        return "proofs do not cover Samples"

    def means(self, x: Array, theta: Array) -> list[Values]:
        return []

    def rows(self, x: Array, theta: Array) -> Array:
        columns = self.columns
        is_taken = np.moveaxis(columns.is_taken(np.moveaxis(x, 0, -1)), -1, 0)  # (slot, ...)
        slots = np.flatnonzero(is_taken.reshape(len(is_taken), -1).any(axis=1)) if x.size else np.arange(1)
        times = x[columns.slots][slots, None]  # (slot, arm, ...)

        settings = x[columns.of_settings.T][:, None].repeat(len(slots), axis=1)  # (predictor, slot, arm, ...)
        settings[columns.axis] = times
        rows = self.of_samples.model_rows(settings, theta[:, None, None])  # (column, response, slot, arm, ...)
        if not is_taken[slots].all():
            rows *= is_taken[slots, None]

        if columns.series == 1:
            responses, samples = np.indices(rows.shape[1:3]).reshape(2, -1)
            rows = rows.reshape(len(rows), len(samples), *rows.shape[3:])
        else:
            responses, samples = columns.series_of_slots[slots], np.arange(len(slots))
            rows = rows[:, responses, samples]
        observed_at = times[samples] if self._inner.rows_are_terms else times
        rows = self._inner.of_one_run(rows, Observations(responses, samples, observed_at), theta[:, None])

        if len(columns.arm_sizes) > 1:
            rows = rows * np.sqrt(columns.arm_shares).reshape(-1, *[1] * (x.ndim - 1))
        return rows.reshape(len(rows), rows.shape[1] * rows.shape[2], *rows.shape[3:])


def of_protocols(of_samples: InformationEvaluator, columns: ProtocolColumns) -> ProtocolModel:
    """Raises unless the model can be sampled in this way."""
    model = of_samples.model
    if not model.additive or model.cluster_size is not None:
        raise ValueError(
            "Several samples from one run cannot be combined with random_intercept, small_sample or whole_design. "
            "For an intercept that varies between runs, use model.population."
        )
    if columns.series > 1:
        if not model.has_a_row_for_each_response:
            raise ValueError(
                "Responses cannot have their own times if they are categories, or if unlike families have a variance, "
                "a scale or a precision to estimate. Give one list of times for all."
            )
        point = of_samples.domain.sample(1)[:1].T[..., None]
        responses = len(model.means(point, of_samples.central[:, None]))
        if responses != columns.series:
            raise ValueError(
                f"There are times for {columns.series} responses, but the model has "
                f"{inputs.counted(responses, 'response') if responses else 'no means'}. Give one list of times for "
                "each response, or one for all."
            )
        if model.mixes_responses:
            raise ValueError(
                "covariance= is between responses that are measured together, so they cannot have their own times. "
                "Give one list of times for all, or a list in variance= for independent errors."
            )
    return ProtocolModel(of_samples, columns)


def of_groups(of_samples: InformationEvaluator, groups: Groups) -> tuple[ProtocolModel, DesignMeasure]:
    """The model with room for these groups, and their points."""
    columns = ProtocolColumns.fitting(groups)
    return of_protocols(of_samples, columns), columns.measure(groups)


def around(
    names: ModelNames, model: InformationModel, design: Design, theta: Array
) -> tuple[InformationEvaluator, DesignMeasure]:
    """The model for one design, for a use that has no design space; and the design in its terms."""
    if design._sampled is None:
        measure = in_order(design, names.predictors, "The design")
        evaluator = InformationEvaluator.around(names, model, measure.points, theta)
        require_no_correlation(model, "Give the design a list of times for each run, as in Design({'t': [[1, 2, 4]]}).")
        return (replace(evaluator, model=RunModel(evaluator)) if model.rows_are_terms else evaluator), measure
    groups = groups_in_order(design, names.predictors, design._sampled, "The design")
    of_samples = InformationEvaluator.around(names, model, groups.each_sample()[0], theta)
    protocol_model, measure = of_groups(of_samples, groups)
    return replace(of_samples, model=protocol_model), measure


def require_no_correlation(model: InformationModel, fix: str) -> None:
    if model.correlates_samples:
        raise ValueError(f"The model's errors are correlated within a run, but each run has one sample. {fix}")
