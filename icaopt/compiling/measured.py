"""The first half of setting a problem up: its model is tuned, and the space's length scales are measured for it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icaopt.compiling import free_of_theta, protocol_domain
from icaopt.compiling.statement import Statement
from icaopt.criteria.base import CriterionContext
from icaopt.criteria.discrimination import Discrimination
from icaopt.discrimination import rival_scales
from icaopt.discrimination.comparison import Comparison
from icaopt.domains import Box, Domain, Events
from icaopt.domains.costs import FormulaCost
from icaopt.domains.merging import joint_events, with_features_of
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula
from icaopt.information import switch_times
from icaopt.information.evaluator import InformationEvaluator, SampledBetween
from icaopt.information.length_scales import with_length_scales
from icaopt.information.silent_ends import MovedEnd, without_silent_ends
from icaopt.samples import span
from icaopt.space import as_domain
from icaopt.uncertainty.base import ParameterSet

TUNING_POINTS = 64  # of the domain, on which a model finds its batch sizes and steps


class MeasuredModel(NamedTuple):
    statement: Statement
    parameters: ParameterSet
    evaluator: InformationEvaluator  # of single settings
    stated_domain: Domain  # with its ends as they were stated
    moved_ends: list[MovedEnd]
    sample_events: Events | None  # with Samples, the times at which one sample's rows bend or jump
    readings: list[str]


def measured(statement: Statement) -> MeasuredModel:
    model, space = statement.model, statement.space
    domain = as_domain(space, model.predictors)
    parameters = statement.uncertainty._parameter_set(model.parameters)
    statement.require_numbers_in_arithmetic()

    sample = parameters.sample
    settings = np.vstack([domain.sample(TUNING_POINTS), domain.anchors()])
    coded = model._with_categories(space._categories)._information_model
    omits_theta = statement.uncertainty._omits_theta
    of_theta = free_of_theta.require_of_model(coded, model._names, settings, sample) if omits_theta else []
    tuned = coded.tuned(settings.T, sample)
    statement.require_compatible_options(tuned)
    evaluator = _with_what_the_space_says(InformationEvaluator(model._names, tuned, domain, sample), statement)
    if (past := statement.existing.settings()) is not None:
        evaluator = evaluator.refitted(np.vstack([settings, past[:TUNING_POINTS], past[past.argmax(axis=0)]]))
    evaluator, moved_ends = (evaluator, []) if space._limits else without_silent_ends(evaluator)
    evaluator = with_length_scales(evaluator, parameters.extremes())
    if isinstance(statement.criterion, Discrimination):
        evaluator = _with_the_rivals_scales(evaluator, statement, statement.criterion, parameters)

    events = None
    if space._sampling is not None:
        protocol_domain.require_plain_constraints(statement, evaluator.domain)
        events = switch_times.on_axis(evaluator, model.predictors.index(space._sampling.predictor))
    of_ends = [end.in_words(model.predictors) for end in moved_ends]
    readings = [*of_theta, *tuned.readings(), *statement.readings, *of_ends]
    stated_domain = domain if moved_ends else evaluator.domain
    return MeasuredModel(statement, parameters, evaluator, stated_domain, moved_ends, events, readings)


def on_one_domain(each: Sequence[MeasuredModel]) -> list[MeasuredModel]:
    """For several models on one space: with a domain that is fine wherever any of them changes fast."""
    domain, events = each[0].evaluator.domain, each[0].sample_events
    moved_ends = list(dict.fromkeys(end for own in each for end in own.moved_ends))
    if moved_ends:
        assert isinstance(domain, Box)  # only its ends move
        ends = np.array([[own.evaluator.domain.lower, own.evaluator.domain.upper] for own in each])
        domain = domain.within(ends[:, 0].max(axis=0), ends[:, 1].min(axis=0))
        domain = with_features_of(domain, each[0].evaluator.domain)
    for own in each[1:]:
        domain = with_features_of(domain, own.evaluator.domain)
        events = joint_events(events, own.sample_events, np.arange(domain.dimension), domain.dimension)
    stated = each[0].stated_domain if moved_ends else domain
    shared = {"stated_domain": stated, "moved_ends": moved_ends, "sample_events": events}
    return [own._replace(evaluator=replace(own.evaluator, domain=domain), **shared) for own in each]  # type: ignore[arg-type]


def _with_what_the_space_says(evaluator: InformationEvaluator, statement: Statement) -> InformationEvaluator:
    """Of one sample: its cost, or the times between which each response is sampled."""
    space, (predictors, _, constants) = statement.space, statement.model._names
    if (sampling := space._sampling) is not None:
        if len(sampling.series) == 1:
            return evaluator
        first, last = np.transpose([span(samples._factors()) for samples in sampling.series])
        return replace(evaluator, sampled_between=SampledBetween(predictors.index(sampling.predictor), first, last))
    if space._cost is None:
        return evaluator
    text = syntax.with_codes(space._cost, space._categories)
    formula = Formula(text, predictors, by=predictors, constants=constants, what="The cost")
    return replace(evaluator, cost=FormulaCost(formula, predictors))


def _with_the_rivals_scales(
    evaluator: InformationEvaluator, statement: Statement, criterion: Discrimination, parameters: ParameterSet
) -> InformationEvaluator:
    """Those of the rivals that are nearest over the whole space. A certificate also looks at its own."""
    function = criterion._function_for(CriterionContext(evaluator, statement.space, parameters.test_sample))
    if evaluator.domain.is_finite:
        return evaluator
    fits = Comparison(evaluator, function).central_fits
    return replace(evaluator, domain=rival_scales.measured_for(evaluator.domain, function, fits.beta.T))
