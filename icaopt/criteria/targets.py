"""What is to be estimated: the matrix K whose columns are the gradients of the functions of interest.

A criterion on the covariance KᵀM⁻K of those functions is the same code as on M⁻¹ itself, with K = I.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import HUGE, TINY, Array
from icaopt.criteria.base import ClosedForm, Criterion, CriterionFunction, Score, Smoothing
from icaopt.criteria.scales import Scale
from icaopt.criteria.statement import Column, Part
from icaopt.errors import ModelError
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.matrices import Information

Target = str | Mapping[str, float] | Sequence[float]
Targets = Callable[[Array], Array]  # nodes (p, node) -> K (p, target, node)
# Y = WᵀK, (p, target, batch), and the smoothing -> the value, and a function for the root of its gradient.
Summary = Callable[[Array, Smoothing], tuple[Array, Callable[[], Array]]]

RANK_TOLERANCE = 1e-10  # a smaller singular value of an equilibrated K counts as zero


class CovarianceFunction(CriterionFunction):
    """A summary of the covariance KᵀM⁻K."""

    def __init__(
        self,
        targets: Targets,
        summary: Summary,
        scale: Scale,
        least_rank: int,
        hessian_factor: float | None,
        *,
        is_maximum: bool = False,
        quadrature_error: float = 0.0,
        closed_form: ClosedForm | None = None,
        stated_as: Part | None = None,
    ) -> None:
        self.statement = None if stated_as is None else (stated_as,)
        self.targets = targets
        self.summary = summary
        self.scale = scale
        self.least_rank = least_rank
        self.hessian_factor = hessian_factor
        self.is_maximum = is_maximum
        self.quadrature_error = quadrature_error
        self.closed_form = closed_form

    def prepare(self, theta: Array) -> Array:
        return self.targets(theta)

    def score(self, information: Information, prepared: Array, smoothing: Smoothing, with_gradient: bool) -> Score:
        value, root = self.summary(information.whiten(prepared), smoothing)
        return Score(value, information.embedded(root()) if with_gradient else None)


class OnTargets(Criterion):
    """A criterion on all parameters, or on a list of functions of them."""

    def __init__(self, targets: Any = None) -> None:
        if isinstance(targets, str) or inputs.is_named(targets):
            targets = [targets]
        if targets is not None and (not hasattr(targets, "__len__") or not len(targets)):
            raise ValueError(f"targets must be a list of one or more formulas in the parameters; got {targets!r}.")
        self._targets = None if targets is None else [checked_target(target) for target in targets]

    def _options(self) -> dict[str, Any]:
        return {} if self._targets is None else {"targets": self._targets}

    def _gradients(self, evaluator: InformationEvaluator) -> tuple[Targets, int, int]:
        """K as a function of the nodes, its number of columns, and its rank at the central parameters."""
        names = evaluator.names.parameters
        if self._targets is None:
            return constant(np.eye(len(names))), len(names), len(names)
        parts = [_gradient(target, evaluator) for target in self._targets]

        def targets(theta: Array) -> Array:
            return np.stack([part(theta) for part in parts], axis=1)

        return targets, len(parts), scaled_rank(targets(evaluator.central)[..., 0])

    def _columns(self, evaluator: InformationEvaluator) -> tuple[Column, ...] | None:
        """The same K, written out; None for the identity."""
        if self._targets is None:
            return None
        return tuple(Column(_source(target, evaluator)) for target in self._targets)


def scaled_rank(matrix: Array) -> int:
    """The rank, whatever the units of rows and columns."""
    for axis in (1, 0):
        matrix = matrix / (np.abs(matrix).max(axis=axis, keepdims=True) + TINY)
    return int(np.linalg.matrix_rank(matrix, RANK_TOLERANCE))


def constant(matrix: Array) -> Targets:
    return lambda theta: np.repeat(matrix[..., None], theta.shape[1], axis=-1)


def checked_target(target: Any) -> Target:
    """A formula that parses, coefficients by name, or a vector of coefficients."""
    if isinstance(target, str):
        syntax.parse(target)
        return target
    if inputs.is_named(target):
        given = inputs.named(target, "A target", '{"a": 1}')
        return {name: inputs.number(value, f"The coefficient of {name!r}") for name, value in given.items()}
    if callable(target) or np.ndim(target) != 1:
        raise TypeError(f"A target must be a formula such as 'a + 2/b', or a vector of coefficients; got {target!r}.")
    return inputs.array(target, "A target").tolist()


def _source(target: Target, evaluator: InformationEvaluator) -> Formula | tuple[float, ...]:
    """A target's formula, or its coefficients in the order of the parameters."""
    _, names, constants = evaluator.names
    if not isinstance(target, str):
        if isinstance(target, Mapping):
            inputs.require_known(target, names, "The target", "parameter")
            target = [target.get(name, 0.0) for name in names]
        if len(target) != len(names) or not any(target):
            raise ValueError(f"The target {target} needs a coefficient for each of {', '.join(names)}, not all zero.")
        return tuple(target)
    return Formula(target, names, by=names, constants=constants, what=f"The target {target!r}")


def _gradient(target: Target, evaluator: InformationEvaluator) -> Callable[[Array], Array]:
    names, formula = evaluator.names.parameters, _source(target, evaluator)
    if not isinstance(formula, Formula):
        return constant(np.array(formula))

    def gradient(theta: Array) -> Array:
        slopes = formula.gradient(theta)
        undefined = ~(np.abs(slopes) < HUGE).all(axis=0) | np.isnan(formula(*theta).value)
        if undefined.any():
            node = undefined.argmax()
            raise ModelError(
                f"The target {target!r} is undefined or has no gradient when {inputs.describe(names, theta[:, node])}. "
                "Keep the parameters away from there."
            )
        if not slopes.any():
            raise ModelError(
                f"The target {target!r} does not change with the parameters, so there is nothing to estimate."
            )
        return slopes

    return gradient
