"""What a model with random effects predicts for a typical subject, for the criteria that judge predictions."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.formulas.formula import Formula, Values
from icaopt.information.families import Family
from icaopt.information.model import InformationModel, Outline, Timeline


@dataclass(frozen=True, eq=False)
class TypicalCurve(InformationModel):
    """Its rows are the gradient of the mean at η = 0, over the residual sd."""

    model: InformationModel  # its first terms are that gradient ...
    columns: tuple[int, ...]  # ... by these parameters

    def rows(self, x: Array, theta: Array) -> Array:
        terms, columns = self.model.rows(x, theta), self.columns
        rows = np.zeros((len(theta), *terms.shape[1:]))
        rows[list(columns)] = terms[: len(columns)]
        return rows

    @property
    def family(self) -> Family | None:
        return self.model.family

    @property
    def relative_error(self) -> float:
        return self.model.relative_error

    @property
    def effort(self) -> int:
        return self.model.effort

    @property
    def integrates(self) -> bool:
        return self.model.integrates

    @property
    def can_be_silent(self) -> bool:
        return self.model.can_be_silent

    def silent_responses(self, x: Array, theta: Array) -> Mask:
        return self.model.silent_responses(x, theta)

    def why_undefined(self, x: Array, theta: Array, place: str) -> str:
        return self.model.why_undefined(x, theta, place)

    def means(self, x: Array, theta: Array) -> list[Values]:
        return self.model.means(x, theta)

    def formulas(self) -> list[Formula]:
        return self.model.formulas()

    def outline(self) -> Outline | None:
        return self.model.outline()

    def timeline(self, x: Array, theta: Array) -> Timeline | None:
        return self.model.timeline(x, theta)

    def refitted(self, x: Array, theta: Array) -> Self:
        return replace(self, model=self.model.refitted(x, theta))
