"""A user's own function of the information matrix."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.criteria.base import Criterion, CriterionContext, CriterionFunction, Score, Smoothing
from icaopt.criteria.scales import GeneralScale, InverseScale, LogScale, Scale
from icaopt.information.matrices import Information
from icaopt.runtime.deadline import checkpoint
from icaopt.tolerances import validity

Function = Callable[[Array, dict[str, float]], Any]

TRIAL_RIDGE = 0.01  # this much of the reference information keeps the trial matrices regular
TRIAL_MULTIPLE = 3  # a declared scale is tried at this many times the information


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

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        evaluator, names = context.evaluator, context.evaluator.names.parameters
        user = _UserFunctions(self._function, self._gradient)
        reference_root = evaluator.reference(evaluator.central).block(evaluator.layout.parameter_columns).root()
        checks = _SpotChecks(user, reference_root[..., 0], _by_name(names, evaluator.central)[0])
        checks.require_true_gradient()
        if self._convex:
            checks.require_convex()
        scale = checks.confirmed_scale(self._scale) if self._scale else GeneralScale()
        return _CustomFunction(user, names, scale, self._convex)


class _UserFunctions(NamedTuple):
    function: Function
    gradient: Function | None

    def value(self, matrix: Array, theta: dict[str, float]) -> float:
        checkpoint()
        value = np.asarray(self.function(matrix, dict(theta)))
        if value.size != 1 or value.dtype.kind not in "iuf":
            raise ValueError(f"The Custom function must return one real number; got {value!r:.80}.")
        return float(value.item())

    def whitened_gradient(self, root: Array, theta: dict[str, float]) -> Array:
        """G = −∂f/∂M at M = root·rootᵀ, in the coordinates in which M is the identity."""
        if self.gradient is None:
            return self.whitened_differences(root, theta)
        checkpoint()
        given, p = np.asarray(self.gradient(root @ root.T, dict(theta)), float), len(root)
        if given.shape != (p, p):
            raise ValueError(f"The Custom gradient must return a {p} by {p} matrix; got shape {given.shape}.")
        return -root.T @ (given + given.T) @ root / 2

    def whitened_differences(self, root: Array, theta: dict[str, float]) -> Array:
        """The same by central differences."""
        matrix, size = root @ root.T, validity.CUSTOM_DIFFERENCE_STEP
        gradient = np.empty_like(matrix)
        for i, j in zip(*np.tril_indices(len(root)), strict=True):
            step = np.outer(root[:, i], root[:, j]) * (size / 2)
            step = step + step.T
            fall = self.value(matrix - step, theta) - self.value(matrix + step, theta)
            gradient[i, j] = gradient[j, i] = fall / (2 * size)
        return gradient


class _CustomFunction(CriterionFunction):
    def __init__(self, user: _UserFunctions, names: tuple[str, ...], scale: Scale, convex: bool) -> None:
        self.user = user
        self.names = names
        self.scale = scale
        self.convex = convex
        self.least_rank = len(names)

    def prepare(self, theta: Array) -> list[dict[str, float]]:
        return _by_name(self.names, theta)

    def score(self, information: Information, prepared: Any, smoothing: Smoothing, with_gradient: bool) -> Score:
        roots = information.factor.root().transpose(2, 0, 1)
        least_pivots = validity.CUSTOM_LEAST_PIVOT * np.square(roots).sum(axis=2)
        regular = (least_pivots < information.factor.diagonal.T).all(axis=1)
        values = np.full(information.batch, np.inf)
        gradients = np.zeros_like(roots)
        for n, matrix in zip(np.flatnonzero(regular), information.factor.matrices()[regular], strict=True):
            theta = prepared[n % len(prepared)]
            values[n] = self.user.value(matrix, theta)
            if with_gradient:
                gradients[n] = self.user.whitened_gradient(roots[n], theta)
        if not with_gradient:
            return Score(values)
        eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(gradients))
        root = (vectors * np.sqrt(np.abs(eigenvalues))[:, None]).transpose(1, 2, 0)
        return Score(values, information.embedded(root), np.sign(eigenvalues).T)


class _SpotChecks:
    """Tries what was declared on random matrices around the reference design's, M = root·rootᵀ."""

    def __init__(self, user: _UserFunctions, root: Array, theta: dict[str, float]) -> None:
        self.user = user
        self.root = root
        self.theta = theta
        rng, p = np.random.default_rng(0), len(root)
        distances = np.tile(validity.CUSTOM_TRIAL_DISTANCES, validity.CUSTOM_TRIALS)
        around = [root @ (np.eye(p) + distance * rng.normal(size=(p, p))) for distance in distances]
        self.matrices = np.array([near @ near.T + TRIAL_RIDGE * root @ root.T for near in around])
        self.values = self._values(self.matrices)
        if not np.isfinite(self.values).all():
            raise ValueError("The Custom function is not finite on positive definite matrices; check its formula.")
        self.gradient = user.whitened_gradient(root, theta)

    def _values(self, matrices: Array) -> Array:
        return np.array([self.user.value(matrix.copy(), self.theta) for matrix in matrices])

    def require_true_gradient(self) -> None:
        difference = np.abs(self.gradient - self.user.whitened_differences(self.root, self.theta)).max()
        if difference > validity.CUSTOM_GRADIENT_SLACK * np.abs(self.gradient).max():
            raise ValueError("The Custom gradient is not the derivative of its function; correct it, or leave it out.")

    def require_convex(self) -> None:
        values, sums = self.values, self.matrices[1:] + self.matrices[:-1]
        slack = validity.CUSTOM_CONVEXITY_SLACK * np.ptp(values)
        above_a_chord = self._values(sums / 2) > (values[1:] + values[:-1]) / 2 + slack
        rises_with_information = self._values(sums) > values[1:] + slack
        if above_a_chord.any() or rises_with_information.any():
            raise ValueError(
                "The Custom function was declared convex, but on trial matrices it is not convex, or it rises "
                "with more information. Check its sign (values are minimised), or leave convex= out."
            )

    def confirmed_scale(self, declared: str) -> Scale:
        scale = LogScale(float(np.trace(self.gradient))) if declared == "log" else InverseScale()
        with_more = self._values(TRIAL_MULTIPLE * self.matrices)
        ratios = scale.sample_size_ratio(with_more, self.values)
        ratios_hold = np.allclose(ratios, TRIAL_MULTIPLE, rtol=validity.CUSTOM_SCALE_SLACK)
        if not (ratios_hold and (scale.trace_gm(self.values) > 0).all()):
            raise ValueError(f"The Custom function does not answer to the sample size as scale={declared!r} declares.")
        if declared == "log":  # this degree is exact, where the trace came from differences
            return LogScale((self.values[0] - with_more[0]) / np.log(TRIAL_MULTIPLE))
        return scale


def _by_name(names: tuple[str, ...], theta: Array) -> list[dict[str, float]]:
    return [dict(zip(names, node, strict=True)) for node in theta.T.tolist()]
