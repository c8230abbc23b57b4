"""In a sum, aims that differ only in the true parameters are one problem over a set, whose fits are made together."""

from typing import Any, NamedTuple

import numpy as np

from icaopt.compiling.compiled import CompiledProblem
from icaopt.compiling.compromise_statement import Compromise, identity
from icaopt.compiling.labels import name_of_a_model
from icaopt.compiling.statement import Statement
from icaopt.criteria.discrimination import Discrimination
from icaopt.discrimination.criterion import RivalCriterion
from icaopt.uncertainty.finite import FiniteSet, Local, Robust


class Group(NamedTuple):
    aims: list[int]
    label: str
    model_name: str
    statement: Statement
    weight: float  # in the goal
    at_least: float | None

    @property
    def counts(self) -> bool:
        """Whether it bears on the design."""
        return self.weight > 0 or self.at_least is not None

    def require_usable(self, problem: CompiledProblem) -> None:
        if not problem.scale.is_homogeneous:
            raise ValueError("A Custom criterion in a compromise must declare its scale=, or it has no log efficiency.")
        if len(self.aims) == 1:
            return
        assert isinstance(problem.criterion, RivalCriterion)  # only summands are grouped
        assert isinstance(problem.parameters, FiniteSet)
        comparison, theta = problem.criterion.comparison, problem.parameters.theta
        for node in np.flatnonzero(comparison.global_minima(comparison.spread_design, theta).lowest == 0):
            comparison.require_a_difference(theta[:, [node]])


def grouped(compromise: Compromise) -> list[Group]:
    in_the_goal, labels = set(compromise.in_the_goal), compromise.labels
    alike: dict[Any, list[int]] = {}
    for number, (aim, own) in enumerate(zip(compromise.aims, compromise.statements, strict=True)):
        has_one_guess = isinstance(own.uncertainty, Local) and not own.uncertainty._omits_theta
        is_a_summand = compromise.combine == "sum" and number in in_the_goal and aim.at_least is None
        key = (identity(aim.model), identity(aim.criterion)) if is_a_summand and has_one_guess else number
        alike.setdefault(key, []).append(number)

    groups = []
    for numbers in alike.values():
        first, weights = numbers[0], np.array([compromise.aims[number].weight for number in numbers])
        statement, label = compromise.statements[first], labels[first]
        if len(numbers) > 1:
            names = statement.model.parameters
            guesses = [compromise.statements[number].uncertainty._parameter_set(names).sample for number in numbers]
            as_a_set = Robust(dict(zip(names, np.hstack(guesses), strict=True)), weights / weights.sum())
            statement, label = statement._replace(uncertainty=as_a_set), f"{label} and {len(numbers) - 1} like it"
        weight = float(weights.sum()) if first in in_the_goal else 0.0
        aim = compromise.aims[first]
        is_named = aim.name is not None and not isinstance(aim.criterion, Discrimination)  # that would name the pair
        groups.append(
            Group(numbers, label, label if is_named else name_of_a_model(aim.model), statement, weight, aim.at_least)
        )
    return groups
