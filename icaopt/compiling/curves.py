"""The curves of a problem's models, and of their nearest rivals, for a plot."""

from functools import partial
from typing import Any

import numpy as np

from icaopt.arrays import Array, Index
from icaopt.compiling.compiled import CompiledProblem
from icaopt.compiling.compromise_statement import identity
from icaopt.compiling.labels import name_of_a_model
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
            label = (part.model_name or name_of_a_model(statement.model)) + _where_uncertain(part.problem, theta)
            curve = ModelCurve(label, False, means, *evaluator.model.labels())
            curves.setdefault((identity(statement.model), theta), curve)

        criterion, function = statement.criterion, part.problem.criterion.function
        for rival in rivals:
            assert isinstance(criterion, Discrimination)
            assert isinstance(function, LackOfFit)
            means = partial(_means, function.rival, function.axes, np.array(list(rival.parameters.values())))
            label = f"nearest rival, {name_of_a_model(criterion._rival)}"
            curves[len(curves)] = ModelCurve(label, True, means, *function.rival.labels())
    if not curves:
        raise ValueError("This plot draws the mean, which needs a model that has one, and its parameters' values.")
    return CurvesView(record, compiled.domain, list(curves.values()))


def _where_uncertain(problem: CompiledProblem, theta: tuple[float, ...]) -> str:
    """The values that a curve takes for the parameters that have more than one."""
    parameters = problem.parameters
    uncertain = np.flatnonzero(parameters.lower < parameters.upper)
    listing = ", ".join(f"{parameters.names[j]} = {theta[j]:.3g}" for j in uncertain)
    return f", at {listing}" if listing else ""


def _means(model: InformationModel, axes: Index, theta: Array, points: Array) -> list[Array]:
    return [np.broadcast_to(mean.value, len(points)) for mean in model.means(points.T[axes], theta[:, None])]
