"""The responses of a Python function, with their derivatives by central differences.

Each parameter gets the relative step at which its differences agree best with those at a quarter of it. That is
judged at settings all over the space, and again on the flanks of every narrow feature. A certificate repeats the
comparison at the design's own points and at the peaks of its sensitivity, and pays for what it finds.

Reference: Press et al. (2007), Numerical Recipes, section 5.7.
"""

from dataclasses import dataclass, replace
from itertools import cycle
from typing import NamedTuple, Self

import numpy as np

from icaopt.arrays import Array
from icaopt.errors import ModelError
from icaopt.formulas.formula import Values
from icaopt.formulas.links import LINKS
from icaopt.information.model import Outline
from icaopt.models.callables import MeanFunction, UserFunction
from icaopt.models.means import Responses
from icaopt.tolerances import validity

LEAST_SIZE = 1e-3  # a parameter of one sign counts as at least this share of its smallest value
# Relative steps are powers of 4. From the first, smaller ones are tried and then larger ones.
FIRST_POWER = -5
OTHER_POWERS = (range(-6, -22, -1), range(-4, 16))
POWERS_AT_ZERO = (range(-6, -60, -1), range(-4, 50))  # a parameter that is 0 gives no hint of its scale
EXCELLENT_AGREEMENT = 1e-10  # of the slopes at two steps; no other step is then tried
USABLE_AGREEMENT = 1e-3
GOOD_AGREEMENT = 1e-9  # at further settings a step is kept if it does this well, or within this factor of before
SIMILAR_AGREEMENT = 10


class Step(NamedTuple):
    power: int  # of 4, relative to the parameter
    least_size: float  # that the parameter counts as
    error: float = 0.0  # the disagreement with the next smaller step, relative to the largest slope

    def at(self, values: Array) -> Array:
        """A power of 2, so that adding it rounds as little as possible."""
        return 2 ** np.round(np.log2(4.0**self.power * np.maximum(np.abs(values), self.least_size)))


@dataclass(frozen=True)
class FunctionResponses(Responses):
    """Means, or with a link linear predictors."""

    mean: MeanFunction
    gradient: UserFunction | None
    links: tuple[str, ...]  # one for all responses, or one for each
    steps: tuple[Step, ...] = ()  # for each parameter, once tuned

    @property
    def count(self) -> int:
        return self.mean.count

    @property
    def relative_error(self) -> float:
        if self.gradient is not None:
            return validity.FORMULA_ROW_ERROR
        return max([validity.LEAST_DIFFERENCE_ROW_ERROR, *(step.error for step in self.steps)])

    @property
    def effort(self) -> int:
        return self.mean.effort * (1 + 4 * len(self.steps) if self.gradient is None else 2)

    def values(self, x: Array, theta: Array) -> list[Values]:
        centre = self.mean(x, theta)  # (response, ...)
        if self.gradient is None:
            slopes = [self._slope(x, theta, i, step, centre) for i, step in enumerate(self.steps)]
        else:
            slopes = list(self.gradient(x, theta)[:, None])
        found = []
        for response, (predictor, link) in enumerate(zip(centre, cycle(self.links))):
            mean, rate, complement = LINKS[link].numeric(predictor)
            found.append(Values(mean, [rate * slope[response] for slope in slopes], complement))
        return found

    def outline(self) -> Outline:
        return Outline(self.mean, self.mean.effort)

    def readings(self) -> list[str]:
        return self.mean.readings()

    def _slope(self, x: Array, theta: Array, i: int, step: Step, centre: Array | None = None) -> Array:
        """f′ = (8(f₁ − f₋₁) − (f₂ − f₋₂))/12h, whose error falls with the fourth power of the step h."""
        h = step.at(theta[i])
        moved = np.repeat(theta[..., None], 4, axis=-1)
        moved[i] += h[..., None] * [-2, -1, 1, 2]
        values = self.mean(x[..., None], moved)
        far_left, left, right, far_right = np.moveaxis(values, -1, 0)
        slope = (8 * (right - left) - (far_right - far_left)) / 12
        if centre is not None:  # with a kink on one side, as at a lag time, only the other side tells the slope
            before, after = far_left - 2 * left + centre, centre - 2 * right + far_right
            middle = left - 2 * centre + right
            floor = validity.KINK_FLOOR_OF_CHANGE * np.abs(far_right - far_left)
            floor = floor + validity.KINK_FLOOR_OF_MEAN * np.abs(centre)
            bends = np.abs([before, middle, after])
            has_kink = bends.max(axis=0) > validity.KINK_CONTRAST * np.minimum(bends[0], bends[2]) + floor
            one_sided = np.where(np.abs(before) < np.abs(after), centre - left + before / 2, right - centre - after / 2)
            slope = np.where(has_kink, one_sided, slope) + _spike(centre, values)
        return slope / h

    # ---- Choosing the steps

    def tuned(self, x: Array, theta: Array) -> Self:
        self = replace(self, mean=self.mean.tuned(x, theta))
        x = x[:, np.unique(np.linspace(0, x.shape[1] - 1, validity.STEP_SETTINGS).astype(int)), None]
        sample = theta[:, None, np.unique(np.linspace(0, theta.shape[1] - 1, validity.STEP_NODES).astype(int))]
        steps = []
        for i, values in enumerate(theta):
            one_sign = values.min() * values.max() > 0
            least = LEAST_SIZE * np.abs(values).min() if one_sign else np.abs(values).max() or 1.0
            steps.append(self._best_step(x, sample, i, least))
        self = replace(self, steps=tuple(steps))
        return self if self.gradient is None else self._with_checked_gradient(self.gradient, x, sample, theta)

    def refitted(self, x: Array, theta: Array) -> Self:
        if self.gradient is not None:
            return self
        x, sample = x[..., None], theta[:, None, : validity.STEP_NODES]
        steps = []
        for i, step in enumerate(self.steps):
            error = _Ladder(self, x, sample, i, step.least_size).error(step.power)
            is_as_before = step.error / SIMILAR_AGREEMENT <= error <= SIMILAR_AGREEMENT * step.error
            if error <= GOOD_AGREEMENT:
                steps.append(step._replace(error=error))
            elif is_as_before and error <= USABLE_AGREEMENT:
                steps.append(step)
            else:  # also if it does far better, since then the earlier settings showed mostly rounding
                steps.append(self._best_step(x, sample, i, step.least_size))
        return replace(self, steps=tuple(steps))

    def with_other_steps(self) -> Self | None:
        if self.gradient is not None:
            return None
        return replace(self, steps=tuple(step._replace(power=step.power - 1) for step in self.steps))

    def _best_step(self, x: Array, theta: Array, i: int, least: float) -> Step:
        ladder = _Ladder(self, x, theta, i, least)
        errors = {FIRST_POWER: ladder.error(FIRST_POWER)}
        for powers in OTHER_POWERS if theta[i].any() else POWERS_AT_ZERO:
            misses = 0  # steps in a row that did no better than a usable one
            for power in powers:
                lowest = min(errors.values())
                if lowest < EXCELLENT_AGREEMENT or misses == 2:
                    break
                errors[power] = ladder.error(power)
                misses = misses + 1 if errors[power] >= lowest < USABLE_AGREEMENT else 0
        best = min(errors, key=errors.__getitem__)
        return Step(best, least, errors[best] if errors[best] < 1 else 0.0)

    def _with_checked_gradient(self, gradient: UserFunction, x: Array, sample: Array, theta: Array) -> Self:
        if self.count > 1:
            raise ModelError("gradient= goes with a function of one real response; leave it out for several.")
        gradient = gradient.tuned(x[..., 0], theta)
        for i, (given, step) in enumerate(zip(gradient(x, sample), self.steps, strict=True)):
            numerical = self._slope(x, sample, i, step)
            slack = validity.GRADIENT_SLACK + validity.GRADIENT_ERRORS * step.error
            if np.any([given, numerical[0]]) and _difference(given[None], numerical) > slack:
                raise ModelError(
                    f"Entry {i + 1} of gradient= is not the derivative of the mean by parameter {i + 1}. "
                    "Check its formula, and that its entries follow model.parameters; or leave gradient= out."
                )
        return replace(self, gradient=gradient)


def _spike(centre: Array, around: Array) -> Array:
    """The height of a feature so narrow that the steps, (..., 4), pass over it; else 0.

    The slope is then unknown. With this height added to their differences, no two such steps can agree on it.
    The height is f₀ − (4(f₋₁ + f₁) − (f₋₂ + f₂))/6, by which the centre misses the cubic through the other four.
    It is held against their own second and third differences.
    """
    far_left, left, right, far_right = np.moveaxis(around, -1, 0)
    height = centre - (4 * (left + right) - (far_left + far_right)) / 6
    bend = np.abs(far_left - left - right + far_right) + np.abs(far_right - 2 * right + 2 * left - far_left)
    stands_out = np.abs(height) > validity.SPIKE_CONTRAST * bend + validity.KINK_FLOOR_OF_MEAN * np.abs(centre)
    return np.where(stands_out, height, 0)


class _Ladder:
    """The slopes by one parameter at each power of the step, worked out as they are needed."""

    def __init__(self, responses: FunctionResponses, x: Array, theta: Array, i: int, least: float) -> None:
        centre = responses.mean(x, theta)
        self._slope_at = lambda power: responses._slope(x, theta, i, Step(power, least), centre)
        self._slopes: dict[int, Array] = {}

    def error(self, power: int) -> float:
        try:
            for needed in {power, power - 1} - self._slopes.keys():
                self._slopes[needed] = self._slope_at(needed)
        except (ValueError, ArithmeticError):  # the step left the function's domain
            return np.inf
        return _difference(self._slopes[power], self._slopes[power - 1])


def _difference(first: Array, second: Array) -> float:
    """The largest difference against the largest entry, for slopes (response, ...); 1 if there is none to compare."""
    usable = np.isfinite(first) & np.isfinite(second)
    sizes = np.abs(np.where(usable, [first, second], 0)).max(axis=0).reshape(len(first), -1).max(axis=1)
    differences = np.abs(np.where(usable, first - second, 0)).reshape(len(first), -1).max(axis=1)
    is_affected = sizes > validity.UNAFFECTED_RESPONSE * sizes.max()
    return float((differences / sizes)[is_affected].max()) if sizes.any() and usable.mean() > 0.5 else 1.0
