"""From a model's formulas to the quantities that set each response's `Distribution`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icaopt.formulas.formula import Formula, Values
from icaopt.information.distributions.base import Distribution, Quantities, combined, is_zero

VARIANCE_STEP = 1e-5  # relative to the mean; for the slope of a Python function, which only guides the fit of a rival


@dataclass(frozen=True)
class Stated:
    """A scale, a precision or a time of censoring: a formula in the predictors and all parameters."""

    formula: Formula

    def __call__(self, mean: Values, x: Any, theta: Any) -> Values:
        return self.formula(*x, *theta)


@dataclass(frozen=True)
class Variance:
    """It is 1, a function of the mean, or a formula in the mean, the predictors and all parameters."""

    formula: Formula | Callable[[Any], Any] | None
    factor: float = 1.0  # σ²

    def __call__(self, mean: Values, x: Any, theta: Any) -> Values:
        value, slopes, _ = self._as_stated(mean, x, theta)
        return (
            Values(value, slopes) if self.factor == 1 else Values(self.factor * value, combined((self.factor, slopes)))
        )

    def _as_stated(self, mean: Values, x: Any, theta: Any) -> Values:
        if self.formula is None:
            return Values(1.0, [0.0] * len(theta))
        if isinstance(self.formula, Formula):
            value, (by_mean, *direct), _ = self.formula(mean.value + 0 * x[0], *x, *theta)
            through_mean = [] if is_zero(by_mean) else [(by_mean, mean.slopes)]
            return Values(value, combined((1, direct), *through_mean))
        centre = np.asarray(mean.value, float)
        step = VARIANCE_STEP * np.where(centre == 0, 1, centre)
        by_mean = (self.formula(centre + step) - self.formula(centre - step)) / (2 * step)
        return Values(self.formula(centre), combined((by_mean, mean.slopes)))


class Response(NamedTuple):
    distribution: Distribution
    further: tuple[Stated | Variance, ...] = ()  # the quantities that follow the response's own formula


def for_each(responses: Sequence[Response], formulas: int) -> list[Response]:
    """From one for all formulas, or one for each."""
    is_one_for_all = len(responses) == 1 and not responses[0].distribution.takes_all_formulas
    return list(responses) * (formulas if is_one_for_all else 1)


def unsettled(responses: Sequence[Response], formulas: list[Values], x: Any, theta: Any) -> list[Quantities]:
    """For each of the ``responses``, from the values of the model's ``formulas``."""
    if responses[0].distribution.takes_all_formulas:
        return [formulas]
    return [
        [own, *(quantity(own, x, theta) for quantity in response.further)]
        for response, own in zip(responses, formulas, strict=True)
    ]


def quantities(responses: Sequence[Response], formulas: list[Values], x: Any, theta: Any) -> list[Quantities]:
    """The same as the distributions take them."""
    each = zip(responses, unsettled(responses, formulas, x, theta), strict=True)
    return [response.distribution.settled(own, theta) for response, own in each]
