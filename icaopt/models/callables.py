"""Users' Python functions: called in the largest batches that they can take, and differentiated numerically."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from icaopt.arrays import Array
from icaopt.errors import ModelError
from icaopt.formulas.formula import Values
from icaopt.formulas.links import LINKS
from icaopt.models.means import Response
from icaopt.tolerances import validity

Batching = Literal["numbers", "settings", "everything"]

# ---- Finding out what arrays a function takes
TRIAL_SETTINGS = 5
TRIAL_SHIFT = 1e-4  # relative; between the two trial parameter vectors
BATCH_FLOOR = 1e-12  # relative to the largest value

# ---- Numerical derivatives. Their error is measured, and charged to the bound.
LEAST_SIZE = 1e-3  # a parameter of one sign counts as at least this share of its smallest value
# Relative steps are powers of 4. From the first, smaller ones are tried and then larger ones.
FIRST_POWER = -5
OTHER_POWERS = (range(-6, -18, -1), range(-4, 16))
EXCELLENT_AGREEMENT = 1e-10  # of the slopes at two steps; no other step is then tried
USABLE_AGREEMENT = 1e-3


@dataclass(frozen=True)
class UserFunction:
    """``function(x, *parameters)``, written as for `scipy.optimize.curve_fit`, as a function on any arrays.

    ``batching`` says what it may be given as arrays: nothing, the settings, or the parameters too.
    """

    function: Callable[..., Any]
    shape: tuple[int, ...]  # of its value at one setting
    what: str
    batching: Batching = "numbers"

    @property
    def effort(self) -> int:
        return {"numbers": 200, "settings": 20, "everything": 2}[self.batching]

    def __call__(self, x: Array, theta: Array) -> Array:
        """(*shape, ...) for x and theta as an `InformationModel` gets them."""
        both = np.broadcast(x[0], theta[0]).shape
        flat_x, flat_theta = (np.stack([np.broadcast_to(row, both).ravel() for row in a]) for a in (x, theta))
        if self.batching == "everything":
            return self._batch(flat_x, flat_theta).reshape(*self.shape, *both)
        out = np.empty((flat_x.shape[1], *self.shape))
        if self.batching == "numbers":
            for i, (point, values) in enumerate(zip(flat_x.T, flat_theta.T, strict=True)):
                out[i] = self._single(point, values)
        else:
            node = np.broadcast_to(np.arange(theta[0].size).reshape(theta[0].shape), both).ravel()
            for members in np.argsort(node, kind="stable").reshape(theta[0].size, -1):
                # Sorted and distinct, as the times of an experiment would be.
                points, back = np.unique(flat_x[:, members], axis=1, return_inverse=True)
                out[members] = np.moveaxis(self._batch(points, flat_theta[:, members[0]]), -1, 0)[back.ravel()]
        return np.moveaxis(out, 0, -1).reshape(*self.shape, *both)

    def _single(self, point: Array, theta: Array) -> Array:
        value = self.function(point[0] if len(point) == 1 else point.copy(), *theta)
        result = _numbers(value, self.what)
        if result.size != np.prod(self.shape, dtype=int):
            raise ModelError(f"{self.what} must return {self._wanted()} for one setting; got shape {result.shape}.")
        return result.reshape(self.shape)

    def _batch(self, x: Array, theta: Array) -> Array:
        count = x.shape[1]
        if count > 1 and count in self.shape:  # the value's shape would not tell which axis holds the settings
            parts = [self._batch(x[:, s], theta[:, s] if theta.ndim > 1 else theta) for s in (slice(1), slice(1, None))]
            return np.concatenate(parts, axis=-1)
        value = self.function(x[0].copy() if len(x) == 1 else x.copy(), *theta)
        if isinstance(value, list | tuple) and len(self.shape) == 1 and len(value) == self.shape[0]:
            value = np.broadcast_arrays(np.empty(count), *value)[1:]
        elif self.shape and np.shape(value) == (count, *self.shape):
            value = np.moveaxis(value, 0, -1)  # one row for each setting, as curve_fit's jac has
        result = _numbers(value, self.what)
        if result.shape != (*self.shape, count):
            raise ModelError(
                f"{self.what} must return {self._wanted()} for each of {count} settings; got {result.shape}."
            )
        return result

    def _wanted(self) -> str:
        return f"an array of shape {self.shape}" if self.shape else "one number"

    def tuned(self, x: Array, theta: Array) -> Self:
        """The copy with the largest batches whose values agree with calls for one setting at a time."""
        count = TRIAL_SETTINGS
        x = x[:, np.linspace(0, x.shape[1] - 1, count + 2)[1:-1].astype(int), None]
        theta = theta[:, None, :1] * (1 + TRIAL_SHIFT * np.arange(2))
        try:
            truth, best = replace(self, batching="numbers")(x, theta), replace(self, batching="numbers")
        except Exception as error:
            best = replace(self, batching="settings")
            try:
                truth = np.concatenate([best(x[:, i : i + 1], theta) for i in range(count)], axis=-2)
            except Exception:
                raise error from None
        for batching in ("settings", "everything"):
            trial = replace(self, batching=batching)
            try:
                values = trial(x, theta)
            except Exception:  # it cannot take such arrays; a real fault would have shown above
                break
            size = np.abs(np.nan_to_num(truth)).max()
            if not np.allclose(
                values, truth, rtol=validity.BATCH_AGREEMENT[batching], atol=BATCH_FLOOR * size, equal_nan=True
            ):
                level = (truth == truth[..., :1, :]).all()  # as x − mean(x) is, for one setting at a time
                if batching == "settings" and (best.batching == "settings" or level):
                    raise ModelError(
                        f"{self.what} gives a value at one setting that depends on the other settings passed "
                        "with it. Compute each on its own: centre on a fixed number, and integrate from a fixed time."
                    )
                break
            best = trial
        return best


def _numbers(value: Any, what: str) -> Array:
    result = np.asarray(value)
    if result.dtype.kind not in "iufb":
        raise ModelError(f"{what} must return real numbers; got {value!r:.80}.")
    return result.astype(float)


@dataclass(frozen=True)
class FunctionResponse(Response):
    """A mean, or with a link a linear predictor, from a Python function."""

    mean: UserFunction
    gradient: UserFunction | None
    link: str
    steps: tuple[tuple[float, float], ...] = ()  # for each parameter: relative step, least size
    relative_error: float = validity.FORMULA_ROW_ERROR

    @property
    def effort(self) -> int:
        return self.mean.effort * (1 + 4 * len(self.steps) if self.gradient is None else 2)

    def __call__(self, x: Array, theta: Array) -> Values:
        centre = self.mean(x, theta)
        if self.gradient is None:
            slopes = [self._slope(x, theta, i, *step, centre) for i, step in enumerate(self.steps)]
        else:
            slopes = list(self.gradient(x, theta))
        mean, rate, complement = LINKS[self.link].numeric(centre)
        return Values(mean, [rate * slope for slope in slopes], complement)

    def _slope(
        self, x: Array, theta: Array, i: int, relative: float, least: float, centre: Array | None = None
    ) -> Array:
        """The five-point central difference; its error falls with the fourth power of the step."""
        step = 2 ** np.round(np.log2(relative * np.maximum(np.abs(theta[i]), least)))
        moved = np.repeat(theta[..., None], 4, axis=-1)
        moved[i] += step[..., None] * [-2, -1, 1, 2]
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
            slope = np.where(has_kink, one_sided, slope)
        return slope / step

    def tuned(self, x: Array, theta: Array) -> Self:
        self = replace(self, mean=self.mean.tuned(x, theta))
        x = x[:, np.unique(np.linspace(0, x.shape[1] - 1, validity.STEP_SETTINGS).astype(int)), None]
        sample = theta[:, None, np.unique(np.linspace(0, theta.shape[1] - 1, validity.STEP_NODES).astype(int))]
        steps, errors = [], []
        for i, values in enumerate(theta):
            one_sign = values.min() * values.max() > 0
            least = LEAST_SIZE * np.abs(values).min() if one_sign else np.abs(values).max() or 1.0
            relative, error = self._best_step(x, sample, i, least)
            steps.append((relative, least))
            errors.append(error)
        if self.gradient is None:
            return replace(self, steps=tuple(steps), relative_error=max(validity.LEAST_DIFFERENCE_ROW_ERROR, *errors))
        gradient = self.gradient.tuned(x[..., 0], theta)
        for i, (given, step, error) in enumerate(zip(gradient(x, sample), steps, errors, strict=True)):
            numerical = self._slope(x, sample, i, *step)
            slack = validity.GRADIENT_SLACK + validity.GRADIENT_ERRORS * error
            if np.any([given, numerical]) and _difference(given, numerical) > slack:
                raise ModelError(
                    f"Entry {i + 1} of gradient= is not the derivative of the mean by parameter {i + 1}. "
                    "Check its formula and the order, or leave gradient= out to have it taken numerically."
                )
        return replace(self, gradient=gradient)

    def _best_step(self, x: Array, theta: Array, i: int, least: float) -> tuple[float, float]:
        """The relative step at which the slope agrees best with that at a quarter of it, and how well."""
        slopes: dict[int, Array] = {}

        def error(rung: int) -> float:
            try:
                for r in {rung, rung - 1} - slopes.keys():
                    slopes[r] = self._slope(x, theta, i, 4.0**r, least)
            except (ValueError, ArithmeticError):  # the step left the function's domain
                return np.inf
            return _difference(slopes[rung], slopes[rung - 1])

        errors = {FIRST_POWER: error(FIRST_POWER)}
        for rungs in OTHER_POWERS:
            misses = 0  # steps in a row that did no better than a usable one
            for rung in rungs:
                lowest = min(errors.values())
                if lowest < EXCELLENT_AGREEMENT or misses == 2:
                    break
                errors[rung] = error(rung)
                misses = misses + 1 if errors[rung] >= lowest < USABLE_AGREEMENT else 0
        best = min(errors, key=errors.__getitem__)
        return 4.0**best, errors[best] if errors[best] < 1 else 0.0


def _difference(first: Array, second: Array) -> float:
    """The largest difference against the largest entry; 1 where there is nothing to compare."""
    usable = np.isfinite(first) & np.isfinite(second)
    size = np.abs(np.where(usable, [first, second], 0)).max()
    return float(np.abs(np.where(usable, first - second, 0)).max() / size) if size and usable.mean() > 0.5 else 1.0
