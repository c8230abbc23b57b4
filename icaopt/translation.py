"""From the user's terms to the solvers': builds the `Task`, and admits designs into it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.criteria.base import Criterion
from icaopt.design import Design, Support, as_design, in_order
from icaopt.errors import ModelError
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula
from icaopt.inputs import Array
from icaopt.limits import Limits
from icaopt.models import diagnosis, ruler
from icaopt.models.experiment import Experiment, Past
from icaopt.models.information import rows_of
from icaopt.models.model import Model
from icaopt.solvers.optima import Optima
from icaopt.solvers.run import Task
from icaopt.space import Space, as_region
from icaopt.uncertainty.objective import Objective
from icaopt.uncertainty.scenarios import Uncertainty, equally_likely


class Earlier(NamedTuple):
    """What is known before the experiment, as checked from the user's options."""

    past: Design | None = None
    prior_information: Array | None = None
    n: int | None = None

    @classmethod
    def checked(cls, model: Model, past: Any, prior_information: Any, n: Any) -> "Earlier":
        if (n is None) != (past is None and prior_information is None):
            raise TypeError(
                "n=, the number of runs still to make, goes together with past= or prior_information=. "
                "For a first experiment of n runs, leave it out and call result.exact(n)."
            )
        if past is not None:
            past = as_design(past, model.predictors, "past", spare_columns=True)
            if past.counts is None:
                raise ValueError(
                    "past must give runs or whole counts, as in Design([0, 10], weights=[6, 6]), not shares."
                )
        if prior_information is not None:
            p = len(model.parameters)
            prior_information = inputs.aligned(prior_information, model.parameters, "prior_information")
            prior_information = np.atleast_2d(inputs.array(prior_information, "prior_information"))
            if prior_information.shape != (p, p) or np.isnan(rows_of(prior_information)).any():
                raise ValueError(
                    f"prior_information must be a symmetric, positive semidefinite {p} by {p} matrix, in the order "
                    f"{', '.join(model.parameters)}."
                )
        return cls(past, prior_information, None if n is None else inputs.integer(n, "n", 1))


def build_task(model: Model, space: Space, uncertainty: Uncertainty, criterion: Criterion, earlier: Earlier) -> Task:
    """Everything that can be settled before a search, including whether any design can work."""
    region = as_region(space, model.predictors)
    scenarios = uncertainty._scenarios(model.parameters)
    sample = scenarios.sample
    _require_numbers(model, space)
    model = model._with_categories(space._categories)
    source = model._source.tuned(np.vstack([region.spread(64), region.anchors()]).T, sample)
    experiment = _with_options(
        Experiment(model, source, region, sample, scenarios.second_sample, space=space), space, earlier
    )
    experiment = replace(experiment, region=ruler.measured(experiment, sample))
    if space._limits:
        experiment = replace(
            experiment, limits=Limits(space._limits, experiment.region, model.predictors, space._categories)
        )
    rule = criterion._rule(experiment)
    if rule.averaged:
        experiment = replace(experiment, averaged=rule.averaged)
    optima = Optima(_closed_form(uncertainty, experiment))
    objective = scenarios.first(Objective(experiment, rule, equally_likely(sample)), optima)
    rank, known = diagnosis.most_rank(experiment, sample), diagnosis.known_rank(experiment)
    least, regular = (max(1, -((known - needed) // rank)) for needed in (rule.least_rank, len(sample)))
    return Task(scenarios, objective, least, regular, optima)


def _require_numbers(model: Model, space: Space) -> None:
    """Three or more named levels have no natural numbers to calculate with."""
    for text in [*model._texts(), *filter(None, [space._cost])]:
        for name in space._nominal.intersection(syntax.in_arithmetic(text)):
            if len(levels := space._categories[name]) > 2:
                raise ModelError(
                    f"{name} has named levels, but {text!r:.80} calculates with it. Test for each level, as in "
                    f"({name} == {next(iter(levels))!r}), or give them numbers with Levels({{name: number}})."
                )


def _with_options(experiment: Experiment, space: Space, earlier: Earlier) -> Experiment:
    source, model = experiment.source, experiment.model
    used = {
        "a cost": space._cost is not None,
        "limits on weights": bool(space._limits),
        "past runs or prior information": earlier.n is not None,
        "information that does not add over points": not source.additive,
        "a random intercept": bool(source.nuisance),
    }
    names = list(used)
    for first, second in ((0, 1), (0, 2), (0, 3), (0, 4), (1, 3), (2, 3), (2, 4)):
        if used[names[first]] and used[names[second]]:
            raise ValueError(f"Combining {names[first]} with {names[second]} is not supported; leave one out.")
    if space._cost is not None:
        text = syntax.with_codes(space._cost, space._categories)
        return replace(
            experiment,
            cost=Formula(text, model.predictors, by=model.predictors, constants=model._constants, what="The cost"),
        )
    if earlier.n is None:
        return experiment
    runs = None
    if earlier.past is not None and earlier.past.counts is not None:
        points, shares = in_order(earlier.past, model.predictors, "past", space._categories)
        runs = Support(points, shares * earlier.past.counts.sum())
    root = None if earlier.prior_information is None else rows_of(earlier.prior_information)
    return replace(experiment, past=Past(runs, root, earlier.n))


def _closed_form(uncertainty: Uncertainty, experiment: Experiment) -> Callable[[Array], Support] | None:
    function, model = uncertainty._options().get("local_design"), experiment.model
    if function is None:
        return None

    def design_at(theta: Array) -> Support:
        design = as_design(
            function(**dict(zip(model.parameters, theta.tolist(), strict=True))), model.predictors, "local_design"
        )
        return experiment.by_budget(in_order(design, model.predictors, "local_design", experiment.categories))

    return design_at


def admitted(design: Any, task: Task, what: str) -> Support:
    """A user's design in the solvers' terms; an error if it leaves the space."""
    experiment = task.objective.experiment
    names, region = experiment.model.predictors, experiment.region
    points, weights = in_order(as_design(design, names, what), names, what, experiment.categories)
    inside = region.nearest(points)
    # Rounding may put a point just outside: in its last bits, or by six printed digits on a constraint.
    slack = 1e-9 * np.maximum(np.abs(inside), region.length(inside)) + 1e-14 * (region.upper - region.lower)
    if region.constraints is not None:
        slack = slack + 1e-5 * (region.upper - region.lower) * region.continuous
    for i in np.flatnonzero((np.abs(points - inside) > slack).any(axis=1))[:1]:
        raise ValueError(
            f"{what} has the point {_spoken(experiment, points[i])}, which is outside the space; the nearest "
            f"allowed one is {_spoken(experiment, inside[i])}. Move the point, or widen the space."
        )
    return experiment.by_budget(Support(inside, weights))


def _spoken(experiment: Experiment, point: Array) -> str:
    """A setting in the user's words, with levels by name."""
    parts = []
    for name, value in zip(experiment.model.predictors, point, strict=True):
        levels = [level for level, code in experiment.categories.get(name, {}).items() if code == value]
        parts.append(f"{name} = {levels[0]}" if levels else inputs.describe([name], [value]))
    return ", ".join(parts)
