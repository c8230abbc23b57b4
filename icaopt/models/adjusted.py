"""Two corrections to a model's information: for a random intercept, and for small samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from icaopt.arrays import TINY, Array, Mask
from icaopt.formulas.formula import Formula, Values
from icaopt.information.families import Family
from icaopt.information.formula_rows import ProvableRows
from icaopt.information.model import InformationModel, MeanLabels, Outline, ParameterLayout, Timeline
from icaopt.models.distributed import DistributionModel
from icaopt.models.means import MeanModel


@dataclass(frozen=True)
class Adjusted(InformationModel):
    """A model that keeps the mean of another."""

    inner: MeanModel | DistributionModel

    @property
    def family(self) -> Family | None:
        return self.inner.family

    @property
    def has_sigma(self) -> bool:
        return self.inner.has_sigma

    @property
    def why_no_sigma(self) -> str:
        return self.inner.why_no_sigma

    @property
    def variance_parameters(self) -> Sequence[int]:
        return self.inner.variance_parameters

    @property
    def why_unprovable(self) -> str:
        return self.inner.why_unprovable

    @property
    def relative_error(self) -> float:
        return self.inner.relative_error

    @property
    def effort(self) -> int:
        return self.inner.effort

    @property
    def integrates(self) -> bool:
        return self.inner.integrates

    def rows(self, x: Array, theta: Array) -> Array:
        return self.inner.rows(x, theta)

    def means(self, x: Array, theta: Array) -> list[Values]:
        return self.inner.means(x, theta)

    def labels(self) -> MeanLabels:
        return self.inner.labels()

    def formulas(self) -> list[Formula]:
        return self.inner.formulas()

    def outline(self) -> Outline | None:
        return self.inner.outline()

    def timeline(self, x: Array, theta: Array) -> Timeline | None:
        return self.inner.timeline(x, theta)

    def readings(self) -> list[str]:
        return self.inner.readings()

    @property
    def can_be_silent(self) -> bool:
        return self.inner.can_be_silent

    def silent_responses(self, x: Array, theta: Array) -> Mask:
        return self.inner.silent_responses(x, theta)

    def why_undefined(self, x: Array, theta: Array, place: str) -> str:
        return self.inner.why_undefined(x, theta, place)

    def lost_parameters(self) -> Sequence[int]:
        return self.inner.lost_parameters()

    def tuned(self, x: Array, theta: Array) -> Self:
        return replace(self, inner=self.inner.tuned(x, theta))

    def refitted(self, x: Array, theta: Array) -> Self:
        return replace(self, inner=self.inner.refitted(x, theta))

    def with_other_steps(self) -> Self | None:
        inner = self.inner.with_other_steps()
        return None if inner is None else replace(self, inner=inner)


@dataclass(frozen=True)
class RandomIntercept(Adjusted):
    """The quasi-information FᵀV⁻¹F/n of a cluster of n observations, with V = diag(1/v) + σ²·11ᵀ.

    By Woodbury's identity that is what remains of the usual information once the cluster's own shift is
    estimated too, with prior precision 1/(nσ²). So the shift is one more column, and the theory is unchanged.
    """

    intercept: int  # its column
    variance: float
    size: int  # of a cluster

    @property
    def cluster_size(self) -> int:
        return self.size

    def layout(self, parameters: tuple[str, ...]) -> ParameterLayout:
        return ParameterLayout(nuisance=("the cluster's shift",), parameters=parameters)

    def rows(self, x: Array, theta: Array) -> Array:
        rows = self.inner.rows(x, theta)
        return np.concatenate([rows[self.intercept, None], rows])

    def formula_rows(self) -> ProvableRows | None:
        rows = self.inner.formula_rows()
        return None if rows is None else replace(rows, repeated_column=self.intercept)

    def base_rows(self) -> Array:
        return np.array([[(self.cluster_size * self.variance) ** -0.5]])


@dataclass(frozen=True)
class SmallSample(Adjusted):
    """Talebi and Poursina's M*/N, from the Bhattacharyya bound of order two, for n = N·w trials at a point.

    A point's usual information shrinks by 1 + (1 − 2μ)²/(4(n − 1)μ(1 − μ)), and vanishes as n falls to 1.
    """

    total: int
    additive = False

    @property
    def fixed_sample_size(self) -> int:
        return self.total

    def tuned(self, x: Array, theta: Array) -> Self:
        tuned = super().tuned(x, theta)
        if tuned.inner.count > 1:
            raise ValueError(f"small_sample needs one response, but the function returns {tuned.inner.count}.")
        return tuned

    def design_rows(self, x: Array, weights: Array, theta: Array, rows: Callable[[], Array]) -> Array:
        mean, _, complement = self.means(x, theta)[0]
        rest = 1 - mean if complement is None else complement
        spare = 4 * np.maximum(self.total * weights - 1, 0) * mean * rest
        kept = spare / (spare + (rest - mean) ** 2 + TINY)
        return super().design_rows(x, weights * np.nan_to_num(kept), theta, rows)
