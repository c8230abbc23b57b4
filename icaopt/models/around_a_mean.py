"""What models share whose mean takes only some of their parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from icaopt.arrays import Array
from icaopt.formulas.formula import Values
from icaopt.information.model import InformationModel, Outline, Timeline
from icaopt.models.means import FormulaResponse, MeanModel
from icaopt.models.ode import EquationModel


class MeanParameters(NamedTuple):
    """Those that the mean takes: the fixed effects, and then any constants that have a random effect."""

    columns: tuple[int, ...]  # of the fixed effects, among all parameters
    known: tuple[float, ...] = ()

    def of(self, theta: Any) -> list[Any]:
        return [*(theta[column] for column in self.columns), *(value + 0 * theta[0] for value in self.known)]

    def stacked(self, theta: Array) -> Array:
        return np.array(self.of(theta))

    def by_all(self, means: Sequence[Values], parameters: int) -> list[Values]:
        """With a slope for each of the model's parameters."""
        found = []
        for values in means:
            slopes = dict(zip(self.columns, values.slopes, strict=False))
            found.append(values._replace(slopes=[slopes.get(column, 0.0) for column in range(parameters)]))
        return found

    def among(self, own: Array, others: Array) -> list[Any]:
        """All parameters, from the mean's ``own`` and one vector that has the ``others``."""
        theta: list[Any] = list(others)
        for column, values in zip(self.columns, own, strict=False):
            theta[column] = values
        return theta


@dataclass(frozen=True, eq=False)
class AroundAMean(InformationModel):
    mean: MeanModel  # it gives the values of the formulas; its own family and variance are not used
    parameters: tuple[str, ...]
    of_mean: MeanParameters

    @property
    def integrates(self) -> bool:
        return self.mean.integrates

    @property
    def variance_parameters(self) -> Sequence[int]:
        return [column for column in range(len(self.parameters)) if column not in self.of_mean.columns]

    @property
    def _has_formulas_for_means(self) -> bool:
        return all(isinstance(response, FormulaResponse) for response in self.mean.responses)

    def _own(self, theta: Any) -> Any:
        """The mean's parameters. Those of formulas may be the stand-ins of a tape, which no array can hold."""
        return self.of_mean.of(theta) if self._has_formulas_for_means else self.of_mean.stacked(theta)

    def of_formulas(self, x: Array, theta: Array) -> list[Values]:
        return self.of_mean.by_all(self.mean.means(x, self._own(theta)), len(theta))

    def means_where_defined(self, x: Array, theta: Array) -> list[Values]:
        """The same, with NaN in place of an error where equations cannot be solved."""
        return self.of_mean.by_all(self.mean.means_where_defined(x, self._own(theta)), len(theta))

    def outline(self) -> Outline | None:
        outline = self.mean.outline()
        if outline is None:
            return None
        return outline._replace(values=lambda x, theta: outline.values(x, self.of_mean.stacked(theta)))

    def timeline(self, x: Array, theta: Array) -> Timeline | None:
        return self.mean.timeline(x, self.of_mean.stacked(theta))

    def lost_parameters(self) -> Sequence[int]:
        columns = self.of_mean.columns
        return [columns[place] for place in self.mean.lost_parameters() if place < len(columns)]

    def _with_a_tuned_mean(self, x: Array, theta: Array, rows: Callable[[MeanModel, Array, Array], Array]) -> Self:
        """``rows``, one for each of the mean's parameters, are those by which the accuracy of equations is judged."""
        own = self.of_mean.stacked(theta)
        if isinstance(self.mean, EquationModel):
            return replace(self, mean=self.mean.tuned_for(rows, x, own))
        return replace(self, mean=self.mean.tuned(x, own))

    def refitted(self, x: Array, theta: Array) -> Self:
        if isinstance(self.mean, EquationModel):
            return self if self.mean.reaches(x) else self.tuned(x, theta)  # type: ignore[return-value]
        return replace(self, mean=self.mean.refitted(x, self.of_mean.stacked(theta)))
