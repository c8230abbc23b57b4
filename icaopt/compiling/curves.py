"""The curves of a problem's models, and of their nearest rivals, for a plot."""

from functools import partial
from typing import Any

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.compiling.compiled import CompiledProblem
from icaopt.compiling.compromise_statement import formula_of, identity
from icaopt.criteria.discrimination import Discrimination, LackOfFit
from icaopt.information.model import InformationModel
from icaopt.records.certificate import CertificateRecord
from icaopt.records.views import CurvesView, ModelCurve


def curves_view(record: CertificateRecord, compiled: CompiledProblem) -> CurvesView:
    """Each model is at its central parameters, or at those for which the ``record`` lists a rival."""
    if compiled.statement.space._sampling is not None:
        raise ValueError("With Samples, plot('schedule') draws the mean with each group's times.")
    curves: dict[Any, ModelCurve] = {}
    every_axis = np.arange(compiled.domain.dimension)
    for part in compiled.parts_of(compiled.refiner.initial):
        statement, evaluator = part.problem.statement, part.problem.of_samples
        has_a_mean = bool(evaluator.model.means(record.design.points.T, evaluator.central))
        if statement.uncertainty._omits_theta or not has_a_mean:
            continue
        rivals = [rival for rival in record.rivals or () if rival.aim == part.label]
        for theta in [tuple(rival.theta.values()) for rival in rivals] or [tuple(evaluator.central[:, 0])]:
            means = partial(_means, evaluator.model, every_axis, np.array(theta))
            label = part.model_name or formula_of(statement.model)
            curves.setdefault((identity(statement.model), theta), ModelCurve(label, False, means))

        criterion, function = statement.criterion, part.problem.criterion.function
        for rival in rivals:
            assert isinstance(criterion, Discrimination)
            assert isinstance(function, LackOfFit)
            means = partial(_means, function.rival, function.axes, np.array(list(rival.parameters.values())))
            curves[len(curves)] = ModelCurve(f"nearest rival, {formula_of(criterion._rival)}", True, means)
    if not curves:
        raise ValueError("This plot draws the mean, which needs a model that has one, and its parameters' values.")
    return CurvesView(record, compiled.domain, list(curves.values()))


def _means(model: InformationModel, axes: Index, theta: Array, points: Array) -> list[Array]:
    return [np.broadcast_to(mean.value, len(points)) for mean in model.means(points.T[axes], theta[:, None])]
