"""A user's own function of the information matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.criteria.base import Criterion, Rule, Scale, Score, Smoothing
from icaopt.criteria.information import Information
from icaopt.inputs import Array
from icaopt.models.experiment import Experiment

Function = Callable[[Array, dict[str, float]], Any]
STEP = 1e-4  # of the differences, as a share of M itself in each direction


class Custom(Criterion):
    """A criterion of your own, to be minimised.

    Parameters
    ----------
    function : callable
        ``function(M, theta)``: the value for the information matrix ``M``, in the order of the model's
        parameters, at ``theta``, a dict by name. It is only called with a positive definite ``M``.
    gradient : callable, optional
        ``gradient(M, theta)``: the matrix of derivatives by the entries of ``M``. Numerical by default.
    convex : bool, optional
        Declare that the function is convex in ``M`` and never rises with more information. Only then is a
        bound claimed; the declaration is spot-checked.
    scale : {"inverse", "log"}, optional
        Declare how the value answers to the sample size: f(tM) = f(M)/t, as for a variance, or
        f(tM) = f(M) − constant·log t, as for −log det M. It is checked. It tightens the minimax bound, and
        is needed in a `Compound` and with ``standardized=True``.

    Examples
    --------
    >>> import numpy as np
    >>> from icaopt import criteria
    >>> def squared_variances(M, theta):
    ...     return np.sum(np.linalg.inv(M) ** 2)
    >>> criteria.Custom(squared_variances, convex=True)
    Custom(function=squared_variances, convex=True)
    """

    _label = "custom"

    def __init__(
        self, function: Function, gradient: Function | None = None, *, convex: bool = False, scale: str | None = None
    ) -> None:
        if not callable(function) or not (gradient is None or callable(gradient)):
            raise TypeError("Custom takes functions of (M, theta) for the value and, if given, the gradient.")
        self._function, self._gradient, self._convex = function, gradient, inputs.flag(convex, "convex")
        self._scale = scale and inputs.choice(scale, {"inverse": "inverse", "log": "log"}, "scale")
        self._formula = getattr(function, "__name__", "function")

    def _options(self) -> dict[str, Any]:
        given = {"function": self._function, "gradient": self._gradient, "convex": self._convex, "scale": self._scale}
        return {name: value for name, value in given.items() if value is not None}

    def _rule(self, experiment: Experiment) -> Rule:
        rule = _UserRule(self, experiment.model.parameters)
        theta, first = experiment.typical[:, None], experiment.source.nuisance
        root = experiment.reference(theta).block(first, first + len(theta)).root()[..., 0]
        rule.check(root, rule.prepare(theta)[0], self._scale)
        return rule


class _UserRule(Rule):
    scale = Scale("general")

    def __init__(self, criterion: Custom, names: tuple[str, ...]) -> None:
        self.function, self.gradient, self.convex = (criterion._function, criterion._gradient, criterion._convex)
        self.names, self.least_rank = names, len(names)

    def prepare(self, theta: Array) -> list[dict[str, float]]:
        return [dict(zip(self.names, node, strict=True)) for node in theta.T.tolist()]

    def value(self, matrix: Array, theta: dict[str, float]) -> float:
        value = np.asarray(self.function(matrix, dict(theta)))
        if value.size != 1 or value.dtype.kind not in "iuf":
            raise ValueError(f"The Custom function must return one real number; got {value!r:.80}.")
        return float(value.item())

    def slope(self, root: Array, theta: dict[str, float], numerical: bool = False) -> Array:
        """−∇f at M = root·rootᵀ, in the coordinates in which M is the identity."""
        matrix, p = root @ root.T, len(root)
        if self.gradient is not None and not numerical:
            given = np.asarray(self.gradient(matrix, dict(theta)), float)
            if given.shape != (p, p):
                raise ValueError(f"The Custom gradient must return a {p} by {p} matrix; got shape {given.shape}.")
            return -root.T @ (given + given.T) @ root / 2
        slope = np.empty((p, p))
        for i in range(p):
            for j in range(i + 1):
                step = np.outer(root[:, i], root[:, j]) * (STEP / 2)
                step = step + step.T
                slope[i, j] = slope[j, i] = (self.value(matrix - step, theta) - self.value(matrix + step, theta)) / (
                    2 * STEP
                )
        return slope

    def score(self, information: Information, prepared: Any, smoothing: Smoothing, slope: bool) -> Score:
        roots = information.factor.root().transpose(2, 0, 1)
        # Once M is multiplied out, a smaller pivot than this is lost in rounding.
        usable = (1e-13 * np.square(roots).sum(axis=2) < information.factor.diagonal.T).all(axis=1)
        values, slopes = np.full(information.batch, np.inf), np.zeros_like(roots)
        for n, matrix in zip(np.flatnonzero(usable), information.factor.matrices()[usable], strict=True):
            theta = prepared[n % len(prepared)]
            values[n] = self.value(matrix, theta)
            if slope:
                slopes[n] = self.slope(roots[n], theta)
        if not slope:
            return Score(values)
        sizes, vectors = np.linalg.eigh(np.nan_to_num(slopes))
        root = (vectors * np.sqrt(np.abs(sizes))[:, None]).transpose(1, 2, 0)
        return Score(values, information.embedded(root), np.sign(sizes).T)

    def check(self, root: Array, theta: dict[str, float], scale: Any) -> None:
        """Try what was declared on matrices around the reference design's, and take up the scale."""
        rng, p = np.random.default_rng(0), len(root)
        around = [root @ (np.eye(p) + spread * rng.normal(size=(p, p))) for spread in np.tile([0.1, 0.3, 1], 8)]
        matrices = [near @ near.T + 0.01 * root @ root.T for near in around]
        values = np.array([self.value(matrix, theta) for matrix in matrices])
        if not np.isfinite(values).all():
            raise ValueError("The Custom function is not finite on positive definite matrices; check its formula.")
        slope, noise = self.slope(root, theta), 1e-6 * np.ptp(values)
        if np.abs(slope - self.slope(root, theta, numerical=True)).max() > 1e-3 * np.abs(slope).max():
            raise ValueError("The Custom gradient is not the derivative of its function; correct it, or leave it out.")
        if self.convex:
            middles = [self.value((a + b) / 2, theta) for a, b in zip(matrices[1:], matrices, strict=False)]
            more = [self.value(a + b, theta) for a, b in zip(matrices[1:], matrices, strict=False)]
            if (middles > (values[1:] + values[:-1]) / 2 + noise).any() or (more > values[1:] + noise).any():
                raise ValueError(
                    "The Custom function was declared convex, but on trial matrices it is not convex, or it rises "
                    "with more information. Check its sign (values are minimised), or leave convex= out."
                )
        if scale:
            self.scale = Scale(scale, float(np.trace(slope)) if scale == "log" else 1.0)
            stretch = self.scale.stretch(np.array([self.value(3 * m, theta) for m in matrices]), values, None)
            if not (np.allclose(stretch, 3, rtol=1e-5) and (self.scale.mass(values) > 0).all()):
                raise ValueError(f"The Custom function does not answer to the sample size as scale={scale!r} declares.")
            if scale == "log":  # exact, where the trace came from differences
                self.scale = Scale("log", (values[0] - self.value(3 * matrices[0], theta)) / np.log(3))
