"""Between the user's terms and the solvers': builds the `Task`, and converts designs both ways."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.criteria.base import Criterion
from icaopt.design import Design, Support
from icaopt.inputs import Array
from icaopt.models import diagnosis, ruler
from icaopt.models.experiment import Experiment
from icaopt.models.model import Model
from icaopt.solvers.optima import Optima
from icaopt.solvers.run import Task
from icaopt.space import Space, as_region
from icaopt.uncertainty.objective import Objective
from icaopt.uncertainty.scenarios import Uncertainty, equally_likely


def build_task(model: Model, space: Space, uncertainty: Uncertainty, criterion: Criterion) -> Task:
    """Everything that can be settled before a search, including whether any design can work."""
    region = as_region(space, model.predictors)
    scenarios = uncertainty._scenarios(model.parameters)
    sample = scenarios.sample
    experiment = Experiment(model, model._source.tuned(region.spread(64).T, sample), region, sample[:, 0])
    experiment = replace(experiment, region=ruler.measured(experiment, sample))
    rule = criterion._rule(experiment)
    if rule.averaged:
        experiment = replace(experiment, averaged=rule.averaged)
    optima = Optima(_closed_form(uncertainty, model))
    objective = scenarios.first(Objective(experiment, rule, equally_likely(sample)), optima)
    rank = diagnosis.most_rank(experiment, sample)
    least, regular = (max(1, -(-needed // rank)) for needed in (rule.least_rank, len(sample)))
    return Task(scenarios, objective, least, regular, optima)


def _closed_form(uncertainty: Uncertainty, model: Model) -> Callable[[Array], Support] | None:
    function = uncertainty._options().get("local_design")
    if function is None:
        return None
    return lambda theta: in_order(
        function(**dict(zip(model.parameters, theta.tolist(), strict=True))), model, "local_design"
    )


def in_order(design: Any, model: Model, what: str) -> Support:
    """A user's design, or a result's, with its columns in the order of the model's predictors."""
    design = getattr(design, "design", design) if not inputs.is_named(design) else design
    if not isinstance(design, Design):
        if isinstance(design, str) or not hasattr(design, "__len__"):
            raise TypeError(f"{what} must be a Design, as in Design([0, 1, 2]); got {design!r:.80}.")
        design = from_table(design, model)
    points = design.points
    if design.names is not None:
        points = points[:, inputs.order(design.names, model.predictors, what, "predictor")]
    elif points.shape[1] != len(model.predictors):
        raise ValueError(
            f"{what} has {points.shape[1]} value(s) for each point, but the model's predictors are "
            f"{', '.join(model.predictors)}. Give one row for each point, or columns by name."
        )
    return Support(points.copy(), design.weights.copy()).subset(design.weights > 0)


def from_table(table: Any, model: Model) -> Design:
    """Bare points, one row a run. A further column "weight" or "count" gives their shares."""
    if inputs.is_named(table) and getattr(table, "ndim", 2) == 2:
        data = inputs.named(table, "The design", '{"x": [1, 2]}')
        for name in ("count", "weight"):
            if name in data and name not in model.predictors:
                weights = data.pop(name)
                return Design(data, weights)
    return Design(table)


def admitted(design: Any, task: Task, what: str) -> Support:
    """A user's design in the solvers' terms; an error if it leaves the space."""
    experiment = task.objective.experiment
    points, weights = in_order(design, experiment.model, what)
    region = experiment.region
    inside = region.nearest(points)
    size = np.maximum(np.abs(inside), np.where(region.continuous, region.length(inside), 0))
    outside = (np.abs(points - inside) > 1e-9 * size + 1e-14 * (region.upper - region.lower)).any(axis=1)
    for i in np.flatnonzero(outside)[:1]:
        names = experiment.model.predictors
        raise ValueError(
            f"{what} has the point {inputs.describe(names, points[i])}, which is outside the space; the nearest "
            f"allowed one is {inputs.describe(names, inside[i])}. Move the point, or widen the space."
        )
    return Support(inside, weights)
