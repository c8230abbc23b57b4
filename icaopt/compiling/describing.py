"""From a live certification to the plain records that reports, plots and files are made from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.certify import Certification, why_no_bound
from icaopt.compiling import protocol_points
from icaopt.compiling.compiled import CompiledProblem
from icaopt.compiling.protocols import CompiledProtocols
from icaopt.compiling.rivals import nearest_rivals
from icaopt.design import Design
from icaopt.information.runs import RunModel
from icaopt.records.certificate import CertificateRecord
from icaopt.records.evidence import Evidence, is_conclusive
from icaopt.records.views import EfficiencyView, PredictionView, SensitivityView
from icaopt.tolerances import validity

NOTICEABLE_ERROR = 1e-6  # of a bound


def certificate_record(
    compiled: CompiledProblem, certification: Certification, readings: Sequence[str], subjects: int | None = None
) -> CertificateRecord:
    """``readings`` are those beside the problem's own. ``subjects`` is their number, if the design is to keep it."""
    model, stated = compiled.statement.model, compiled.stated
    design, objective, bound = certification.design, certification.objective, certification.bound

    worst = compiled.refiner.worst_cases(
        objective, design, np.zeros(objective.size) if bound is None else bound.measure
    )
    worst_cases, measure = None, None
    if worst is not None:
        worst_cases = [dict(zip(model.parameters, case, strict=True)) for case in worst.theta.tolist()]
        measure = worst.measure.tolist()

    models = [part.problem.evaluator.model for part in compiled.parts_of(objective)]
    rivals, on_rivals = nearest_rivals(compiled, objective, design)
    remarks = [*certification.estimate.remarks, *compiled.remarks_on_jumps(design), *on_rivals]
    if any(own.correlates_samples for own in models) and certification.errors.derivatives > NOTICEABLE_ERROR:
        remarks.append(
            f"{validity.LEAST_NUGGET:g} of each sample's variance is taken as independent noise; that matters if "
            "samples all but coincide, which a min_gap or a correlation below 1 at a gap of 0 prevents"
        )
    if compiled.domain.is_rugged:
        remarks.append("the sensitivity may have very many peaks of like height, so its search is less sure than usual")
    evidence = compiled.evidence(certification)
    published = compiled.named(compiled.cost.to_observation_shares(design), runs=subjects)
    return CertificateRecord(
        design=published,
        value=certification.value,
        value_error=certification.estimate.error,
        elb=certification.elb,
        max_sensitivity=certification.max_sensitivity,
        peak=_peak(compiled, published, certification.peaks[0]) if len(certification.peaks) else None,
        worst_cases=worst_cases,
        measure=measure,
        worst_efficiency=compiled.worst_efficiency(certification.value),
        approach=stated.approach,
        criterion=stated.label,
        meaning=stated.meaning_of_value(),
        no_bound=why_no_bound(objective),
        readings=tuple(dict.fromkeys([*compiled.readings, *readings, *remarks])),
        evidence=evidence,
        evidence_remark=certification.proof.remark or _remark_on_a_singular_design(certification, evidence),
        witness=compiled.witness(certification) if is_conclusive(evidence) else None,
        caveat="; ".join(dict.fromkeys(own.caveat for own in models if own.caveat)) or None,
        rivals=rivals or None,
    )


def _peak(compiled: CompiledProblem, design: Design, point: Array) -> list[Any]:
    if isinstance(compiled, CompiledProtocols):
        point = protocol_points.written(compiled, design, point)
    return point.tolist()


def against_the_free_optimum(
    compiled: CompiledProblem, record: CertificateRecord, own: Certification, free: Certification
) -> CertificateRecord:
    """Efficiencies multiply: eff(ξ) = eff(ξ against the free design)·eff(the free design). The first has two errors."""
    if not compiled.scale.is_homogeneous or not np.isfinite(own.value + free.value):
        return record
    ratio = min(float(compiled.scale.efficiency(own.value, free.value)), 1.0)
    elb = record.elb
    if elb and free.elb:
        errors = sum(part.estimate.error / part.trace_gm + part.errors.model_rows for part in (own, free))
        errors += own.errors.local_optima + free.errors.local_optima + validity.ROUNDING_ERROR
        elb = max(elb, ratio * free.elb / (1 + errors))
    return record._replace(elb=elb, free_design=compiled.publish(free.design), free_efficiency=ratio)


def _remark_on_a_singular_design(certification: Certification, evidence: Evidence) -> str | None:
    """An enumeration takes such a design's value as the search does."""
    is_enumerated = not certification.proof.parts and is_conclusive(evidence)
    if not (is_enumerated and certification.elb and certification.objective.nearly_singular(certification.design)):
        return None
    return f"M is singular; a target counts as estimable to within {validity.ESTIMABLE_EXCESS:g} of its length"


def sensitivity_view(record: CertificateRecord, certification: Certification) -> SensitivityView:
    certification.normalized_sensitivity()  # raises before a figure is made, if there is nothing to draw
    domain = certification.objective.domain
    return SensitivityView(record, domain, certification.sensitivity, certification.trace_gm, certification.peaks)


def efficiency_view(
    record: CertificateRecord, compiled: CompiledProblem, certification: Certification
) -> EfficiencyView:
    traits, parameters = compiled.criterion.traits, compiled.parameters
    if not traits.scale.is_homogeneous or not traits.additive:
        raise ValueError("This plot needs locally optimal designs that can be certified, and a criterion with a scale.")

    def efficiency(theta: Array) -> Array:
        values = compiled.criterion.at(theta).node_values(certification.design)
        return traits.scale.efficiency(values, compiled.local_optima.values(theta))

    central = parameters.sample[:, 0]
    is_costly = traits.fits_a_rival or isinstance(compiled, CompiledProtocols)
    return EfficiencyView(record, parameters.names, central, parameters.lower, parameters.upper, efficiency, is_costly)


def prediction_view(
    record: CertificateRecord, compiled: CompiledProblem, certification: Certification
) -> PredictionView:
    evaluator, design = compiled.evaluator, certification.design
    theta = evaluator.central
    if isinstance(compiled, CompiledProtocols):
        raise ValueError(
            "The prediction plot is for designs of single observations. With Samples, plot('schedule') draws the mean "
            "with each group's times."
        )
    of_the_mean = compiled.of_predictions if isinstance(evaluator.model, RunModel) else evaluator
    if compiled.domain.dimension != 1 or not evaluator.model.means(design.points.T, theta):
        raise ValueError("The prediction plot needs a model with a mean and one predictor.")
    if compiled.statement.uncertainty._omits_theta:
        raise ValueError("The prediction plot draws the mean, which needs the parameters' values. Give theta.")

    def means(line: Array) -> list[Array]:
        return [np.broadcast_to(mean.value, line.shape) for mean in evaluator.model.means(line[None], theta)]

    def variance(line: Array) -> Array:
        regressors = of_the_mean.regressors(line[None], theta, relative=True)
        whitened = evaluator.information(design, theta).whiten(regressors.reshape(len(theta), -1, 1))
        return np.square(whitened).reshape(-1, len(line)).sum(axis=0)

    return PredictionView(record, compiled.domain, means, variance, *evaluator.model.labels())
