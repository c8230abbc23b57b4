"""What is known before the experiment: past runs, and an information matrix from elsewhere."""

from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.design import Design, as_design, groups_in_order, in_order
from icaopt.domains.groups import Groups
from icaopt.domains.measures import RunCounts
from icaopt.information.matrices import rows_of
from icaopt.information.model import ModelNames
from icaopt.inputs import Categories
from icaopt.inputs.settings import LevelNames


class ExistingInformation(NamedTuple):
    """With M₀ for all of it, a design's information is M₀ + n·M: the total once the n new runs are made."""

    n: int | None = None  # None if there is nothing, and the information is that of one observation
    past: Design | None = None
    prior_information: Array | None = None
    runs: RunCounts | None = None  # ``past``, in the order of the predictors and with the space's codes for levels
    groups: Groups | None = None  # in its place, if it has whole protocols; their weights are the numbers of subjects

    @classmethod
    def checked(
        cls,
        names: ModelNames,
        categories: Categories,
        past: Any,
        prior_information: Any,
        n: Any,
        sampled: str | None = None,
        responses: int = 1,
    ) -> "ExistingInformation":
        if (n is None) != (past is None and prior_information is None):
            raise TypeError(
                "n=, the number of runs still to make, goes together with past= or prior_information=. "
                "For a first experiment of n runs, leave it out and call result.exact(n)."
            )
        if n is None:
            return cls()
        runs, groups = None, None
        if past is not None:
            past = as_design(
                past,
                names.predictors,
                "past",
                LevelNames(categories),
                of_runs=True,
                sampled=sampled,
                responses=responses,
            )
            if past.counts is None:
                raise ValueError(
                    "past must give runs or whole counts, as in Design([0, 10], weights=[6, 6]), not shares."
                )
            if sampled is None:
                points, shares = in_order(past, names.predictors, "past", categories)
                runs = RunCounts(points, shares * past.counts.sum())
            else:
                groups = groups_in_order(past, names.predictors, sampled, "past", categories)
                groups = groups._replace(weights=groups.weights * past.counts.sum())
        if prior_information is not None:
            prior_information = _checked_matrix(prior_information, names.parameters)
        return cls(inputs.integer(n, "n", 1), past, prior_information, runs, groups)

    @property
    def is_empty(self) -> bool:
        return self.n is None

    def settings(self) -> Array | None:
        """Those of the past observations, (point, predictor)."""
        if self.groups is not None:
            return np.unique(self.groups.each_sample()[0], axis=0)
        return None if self.runs is None else self.runs.points

    def readings(self) -> list[str]:
        if self.past is None:
            return []
        size = inputs.counted(self.past._runs or 0, "past run" if self.groups is None else "past subject")
        return ["; ".join([f"{size}{self.past._origin}", *self.past._remarks])]

    def arguments(self) -> dict[str, Any]:
        """Those of `Problem` that state it."""
        return {"past": self.past, "prior_information": self.prior_information, "n": self.n}


def _checked_matrix(given: Any, parameters: tuple[str, ...]) -> Array:
    p = len(parameters)
    matrix = np.atleast_2d(inputs.array(inputs.aligned(given, parameters, "prior_information"), "prior_information"))
    if matrix.shape != (p, p) or np.isnan(rows_of(matrix)).any():
        raise ValueError(
            f"prior_information must be a symmetric, positive semidefinite {p} by {p} matrix, in the order "
            f"{', '.join(parameters)}."
        )
    return matrix
