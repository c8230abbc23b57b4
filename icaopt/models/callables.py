"""Users' Python functions: called in the largest batches that they can take."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from icaopt.arrays import Array
from icaopt.errors import ModelError
from icaopt.runtime import deadline
from icaopt.tolerances import validity

Batching = Literal["numbers", "settings", "everything"]

# ---- Finding out what arrays a function takes
TRIAL_SETTINGS = 5
TRIAL_SHIFT = 1e-4  # relative; between the two trial parameter vectors
BATCH_FLOOR = 1e-12  # relative to the largest value

FIRST_PIECE = 64  # settings; under a time limit, batches grow from this size for as long as they are quick


@dataclass(frozen=True)
class UserFunction:
    """``function(x, *parameters)``, written as for `scipy.optimize.curve_fit`, as a function on any arrays.

    ``batching`` says what it may be given as arrays: nothing, the settings, or the parameters too.
    """

    function: Callable[..., Any]
    shape: tuple[int, ...]  # of its value at one setting
    what: str
    batching: Batching = "numbers"
    is_complex: bool = False
    pace: deadline.Pace = field(default_factory=lambda: deadline.Pace(FIRST_PIECE), compare=False)

    @property
    def effort(self) -> int:
        return {"numbers": 200, "settings": 20, "everything": 2}[self.batching]

    def __call__(self, x: Array, theta: Array) -> Array:
        """(*shape, ...) for x and theta as an `InformationModel` gets them."""
        both = np.broadcast(x[0], theta[0]).shape
        flat_x, flat_theta = (np.stack([np.broadcast_to(row, both).ravel() for row in a]) for a in (x, theta))
        if self.batching == "everything":
            return self._paced(flat_x, flat_theta).reshape(*self.shape, *both)
        out = np.empty((flat_x.shape[1], *self.shape), complex if self.is_complex else float)
        if self.batching == "numbers":
            for i, (point, values) in enumerate(zip(flat_x.T, flat_theta.T, strict=True)):
                out[i] = self._single(point, values)
        else:
            node = np.broadcast_to(np.arange(theta[0].size).reshape(theta[0].shape), both).ravel()
            for members in np.argsort(node, kind="stable").reshape(theta[0].size, -1):
                # Sorted and distinct, as the times of an experiment would be.
                points, back = np.unique(flat_x[:, members], axis=1, return_inverse=True)
                out[members] = np.moveaxis(self._paced(points, flat_theta[:, members[0]]), -1, 0)[back.ravel()]
        return np.moveaxis(out, 0, -1).reshape(*self.shape, *both)

    def _single(self, point: Array, theta: Array) -> Array:
        deadline.checkpoint()
        value = self.function(point[0] if len(point) == 1 else point.copy(), *theta)
        result = self._numbers(value)
        if result.size != np.prod(self.shape, dtype=int):
            raise ModelError(f"{self.what} must return {self._wanted()} for one setting; got shape {result.shape}.")
        return result.reshape(self.shape)

    def _paced(self, x: Array, theta: Array) -> Array:
        """One batch; or under a time limit, as many as it takes to look at the clock every moment."""
        if not deadline.is_enforced():
            return self._batch(x, theta)
        parts = [self._batch(x[:, s], theta[:, s] if theta.ndim > 1 else theta) for s in self.pace.pieces(x.shape[1])]
        return np.concatenate([np.empty((*self.shape, 0)), *parts], axis=-1)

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
        result = self._numbers(value)
        if result.shape != (*self.shape, count):
            raise ModelError(
                f"{self.what} must return {self._wanted()} for each of {count} settings; got {result.shape}."
            )
        return result

    def _numbers(self, value: Any) -> Array:
        result = np.asarray(value)
        if result.dtype.kind not in ("iufbc" if self.is_complex else "iufb"):
            raise ModelError(f"{self.what} must return real numbers; got {value!r:.80}.")
        return result.astype(complex if self.is_complex else float)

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


@dataclass(frozen=True)
class _OnArrayOfOne:
    """A function that takes only arrays of settings, as one of a single setting."""

    function: Callable[..., Any]

    def __call__(self, setting: Any, *theta: float) -> Any:
        return self.function(np.asarray(setting)[..., None], *theta)


@dataclass(frozen=True)
class MeanFunction:
    """A function for the mean. Only a call shows whether it has one response or several, and real or complex ones."""

    function: UserFunction

    @property
    def count(self) -> int:
        """Of real responses."""
        return math.prod(self.function.shape) * (2 if self.function.is_complex else 1)

    @property
    def effort(self) -> int:
        return self.function.effort

    def __call__(self, x: Array, theta: Array) -> Array:
        """(response, ...). A complex one is its real part followed by its imaginary part."""
        values = self.function(x, theta)
        if self.function.is_complex:
            values = np.stack([values.real, values.imag], axis=len(self.function.shape))
        return values.reshape(self.count, *np.broadcast(x[0], theta[0]).shape)

    def tuned(self, x: Array, theta: Array) -> "MeanFunction":
        value = self._one_value(x[:, x.shape[1] // 2], theta[:, 0])
        if value.ndim > 1:
            raise ModelError(
                f"{self.function.what} must return a number or a flat list of them; got shape {value.shape}."
            )
        typed = replace(self.function, shape=value.shape, is_complex=value.dtype.kind == "c")
        try:
            return MeanFunction(typed.tuned(x, theta))
        except ValueError as error:
            if isinstance(error, ModelError) or value.size == 1:
                raise
        return MeanFunction(replace(typed, function=_OnArrayOfOne(typed.function)))  # as np.concatenate needs

    def _one_value(self, point: Array, theta: Array) -> Array:
        """At one setting, which is given as an array of one if the function takes only arrays."""
        setting = point[0] if len(point) == 1 else point
        try:
            value = self.function.function(setting.copy(), *theta)
        except Exception as error:
            try:
                value = self.function.function(setting[..., None].copy(), *theta)
            except Exception:
                raise error from None
        return np.squeeze([np.squeeze(part) for part in value] if isinstance(value, list | tuple) else value)

    def readings(self) -> list[str]:
        if self.count == 1:
            return []
        parts = ", as real and imaginary parts" if self.function.is_complex else ""
        return [f"model: the function returns {self.count} responses{parts}"]
