"""A problem as nothing but formulas, from which its programs are recorded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icaopt.criteria.statement import Column, Part, Region, SummaryName
from icaopt.domains import ConstrainedBox, Domain
from icaopt.formulas.formula import Formula
from icaopt.information.formula_rows import ProvableRows
from icaopt.kernels.monomials import MOST_AXES
from icaopt.kernels.programs import Value
from icaopt.objective.information_term import ModelCriterion
from icaopt.proofs.effort import Unproved
from icaopt.tolerances import validity

Constraints = tuple[tuple[Formula, float, float], ...]  # each g, with a sign and a slack: sign·g ≤ slack

MOST_COLUMNS = 60


class WrittenPart(NamedTuple):
    """A `Part` that can be compared, so that equal problems share their programs."""

    summary: SummaryName
    weight: float
    columns: tuple[Column, ...] | None
    average: int | None  # its number among the averages
    is_a_mean: bool  # over a region; its K is then given as numbers
    relative: bool


class Written(NamedTuple):
    model: ProvableRows
    predictors: int
    parameters: int
    nuisance: int  # the columns of M before the parameters'
    averages: tuple[Formula, ...]  # those after them
    cost: Formula | None
    given_rows: int  # of the information that is there before any run
    parts: tuple[WrittenPart, ...]

    @classmethod
    def of(cls, criterion: ModelCriterion) -> "Written":
        """Raises `Unproved` if it is more than formulas."""
        evaluator, statement = criterion.evaluator, criterion.function.statement
        model, layout = evaluator.model.formula_rows(), evaluator.layout
        if model is None:
            raise Unproved(evaluator.model.why_unprovable)
        if statement is None:
            raise Unproved("only formulas can be proved, not a criterion with a Python function or a search")
        if sum(part.summary == "maximum" for part in statement) > 1:
            raise Unproved("a proof takes one G-criterion at most")
        if layout.size > MOST_COLUMNS:
            raise Unproved(f"a proof takes {MOST_COLUMNS} parameters at most")
        given = evaluator.given_rows()
        return cls(
            model,
            evaluator.domain.dimension,
            len(layout.parameters),
            len(layout.nuisance),
            tuple(average.formula for average in evaluator.averages if average.formula is not None),
            next(iter(evaluator.cost.formulas()), None),
            0 if given is None else given.shape[1],
            tuple(_written(part, layout.parameter_columns.stop) for part in statement),
        )

    @property
    def columns(self) -> int:
        """Of the rows, without the averages."""
        return self.nuisance + self.parameters

    def cost_at(self, x: Sequence[Value]) -> Value:
        return 1.0 if self.cost is None else self.cost(*x).value

    def count_of_targets(self, part: WrittenPart) -> int:
        if part.average is not None:
            return 1
        return self.parameters if part.columns is None else len(part.columns)


def _written(part: Part, first_average: int) -> WrittenPart:
    average = None if part.average is None else part.average - first_average
    is_a_mean = part.region is not None and part.region.mean_root is not None
    relative = part.region is not None and part.region.relative
    return WrittenPart(part.summary, part.weight, part.columns, average, is_a_mean, relative)


def regions_of(criterion: ModelCriterion) -> dict[int, Region]:
    """By the number of the part."""
    return {i: part.region for i, part in enumerate(criterion.function.statement or ()) if part.region is not None}


def constraints_of(domain: Domain) -> Constraints:
    """With the slack that the domain gives them: 0.4 − 0.3 exceeds 0.1, and yet those levels are allowed."""
    if not isinstance(domain, ConstrainedBox):
        return ()
    given = domain.constraints
    sides = zip(given.formulas, given.equal, (validity.PROJECTION_SLACK * given.scale).tolist(), strict=True)
    return tuple(
        (g, sign, slack) for g, is_equality, slack in sides for sign in ((1.0, -1.0) if is_equality else (1.0,))
    )


def sides_at(constraints: Constraints, x: Sequence[Value]) -> list[Value]:
    return [formula(*x).value * sign - slack for formula, sign, slack in constraints]


def require_few_ranges(*domains: Domain) -> None:
    if np.sum([len(domain.ranges) for domain in domains]) > MOST_AXES:
        raise Unproved(f"a proof takes {MOST_AXES} ranges at most")
