"""A, c, L and I: sums of variances, tr(KᵀM⁻K). They differ only in K."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.arrays.patterns import chunks
from icaopt.criteria.base import LINEAR_HESSIAN, CriterionContext, CriterionFunction, Smoothing
from icaopt.criteria.prediction import OnRegion, uniform_rule
from icaopt.criteria.scales import InverseScale
from icaopt.criteria.statement import Part, Region, fixed_columns
from icaopt.criteria.targets import (
    CovarianceFunction,
    OnTargets,
    Target,
    Targets,
    checked_target,
    constant,
    scaled_rank,
)
from icaopt.domains.measures import QuadratureRule
from icaopt.information.matrices import rows_of
from icaopt.kernels import Factor

PAIRS_AT_ONCE = 100_000  # (point, node) pairs of the I-criterion's rule that are held in memory


class A(OnTargets):
    """A-optimality: tr M⁻¹, the sum of the variances; of ``targets`` if given. It depends on their units.

    Examples
    --------
    >>> from icaopt import criteria
    >>> criteria.A()
    A()
    """

    _label, _formula = "A", "sum of variances"

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        targets, _, rank = self._gradients(context.evaluator)
        return _trace_function(targets, rank, Part("trace", columns=self._columns(context.evaluator)))


class C(A):
    """c-optimality: the variance cᵀM⁻c of one function of the parameters.

    Parameters
    ----------
    target : str, mapping or array_like
        A formula in the parameters and the model's constants, whose gradient c is derived; or c itself.

    Examples
    --------
    >>> from icaopt import criteria
    >>> criteria.C("a + log(19)/b")  # the dose at which 95% respond
    C(target='a + log(19)/b')
    """

    _label = "c"

    def __init__(self, target: Target) -> None:
        self._target = checked_target(target)
        super().__init__([self._target])
        self._formula = f"variance of {self._target}"

    def _options(self) -> dict[str, Any]:
        return {"target": self._target}


class L(OnTargets):
    """L-optimality: a weighted sum of the variances of several functions, or tr(matrix·M⁻).

    Parameters
    ----------
    targets : list of str, optional
        Formulas in the parameters.
    weights : array_like, optional
        A positive multiplier for each target's variance; 1 by default.
    matrix : array_like, optional
        A positive semidefinite matrix in the order of the model's parameters, in place of ``targets``.

    Examples
    --------
    >>> from icaopt import criteria
    >>> criteria.L(["a", "log(2)/b"], weights=[1, 10])
    L(targets=['a', 'log(2)/b'], weights=[1.0, 10.0])
    """

    _label, _formula = "L", "weighted sum of variances"

    def __init__(
        self,
        targets: Sequence[Target] | None = None,
        weights: ArrayLike | None = None,
        *,
        matrix: ArrayLike | None = None,
    ) -> None:
        if (targets is None) == (matrix is None) or (matrix is not None and weights is not None):
            raise TypeError("L takes either targets, with weights if wanted, or matrix=.")
        if (
            targets is not None
            and not isinstance(targets, str | Mapping)
            and all(isinstance(t, list | tuple | np.ndarray) for t in targets)
        ):
            raise TypeError("Give L its targets as formulas or by name; for tr(B·M⁻¹), write L(matrix=B).")
        if hasattr(matrix, "columns"):
            raise TypeError("L cannot match labels; give matrix.loc[names, names].to_numpy() in the model's order.")
        super().__init__(targets)
        weights = inputs.aligned(weights, self._targets or [], "weights")
        self._matrix = None if matrix is None else np.atleast_2d(inputs.array(matrix, "matrix"))
        self._weights = None if weights is None else inputs.array(weights, "weights")
        if self._weights is not None and (
            self._weights.shape != (len(self._targets or []),) or self._weights.min() <= 0
        ):
            raise ValueError(f"weights must hold one positive number for each target; got {weights!r}.")

    def _options(self) -> dict[str, Any]:
        given = {"weights": self._weights, "matrix": self._matrix}
        return super()._options() | {name: value.tolist() for name, value in given.items() if value is not None}

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        if self._matrix is None:
            targets, _, rank = self._gradients(context.evaluator)
            roots = 1.0 if self._weights is None else np.sqrt(self._weights)[:, None]
            columns = self._columns(context.evaluator)
            if columns is not None and self._weights is not None:
                multiples = np.sqrt(self._weights).tolist()
                columns = tuple(c._replace(multiple=m) for c, m in zip(columns, multiples, strict=True))
            return _trace_function(lambda theta: targets(theta) * roots, rank, Part("trace", columns=columns))
        p = len(context.evaluator.names.parameters)
        root = rows_of(self._matrix) if self._matrix.shape == (p, p) else None
        if root is None or not np.isfinite(root).all() or not root.any():
            raise ValueError(f"matrix must be {p} by {p}, symmetric, positive semidefinite and not zero.")
        root = root[:, root.any(axis=0)]
        return _trace_function(constant(root), root.shape[1], Part("trace", columns=fixed_columns(root)))


class I(OnRegion):
    """I-optimality: the variance of the predicted mean, averaged evenly over a region.

    Parameters
    ----------
    region : mapping or Space, optional
        Where to predict; the design space by default. Predictors left out keep their range in it.
    relative : bool, optional
        Divide each prediction's variance by that of one observation there. It matters only where the
        variance is not constant.

    Examples
    --------
    >>> from icaopt import criteria
    >>> criteria.I({"x": (2, 3)})
    I(region=Space({'x': (2.0, 3.0)}), relative=False)
    """

    _label, _formula = "I", "mean prediction variance"

    def __init__(self, region: Any = None, *, relative: bool = False) -> None:
        super().__init__(region, relative)

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        evaluator = self._evaluator_on_region(context)

        def root(rule: QuadratureRule, theta: Array) -> Array:
            """The root of the mean of g gᵀ over the region."""
            total = None
            for part in chunks(len(rule.points), PAIRS_AT_ONCE // theta.shape[1]):
                rows = evaluator.regressors(rule.points[part].T[..., None], theta[:, None], self._relative)
                rows = rows.reshape(len(rows), -1, theta.shape[1])
                total = Factor.of(rows, rule.weights[part, None], total)
            assert total is not None  # a rule has at least one node
            return total.root()

        rule, error = uniform_rule(evaluator, context.test_sample, root)
        rank = scaled_rank(root(rule, evaluator.central)[..., 0])
        targets = partial(root, rule)
        return _trace_function(targets, rank, Part("trace", region=Region(evaluator, self._relative, targets)), error)


def _trace_function(targets: Targets, rank: int, part: Part, quadrature_error: float = 0.0) -> CriterionFunction:
    return CovarianceFunction(
        targets,
        sum_of_variances,
        InverseScale(),
        rank,
        LINEAR_HESSIAN,
        quadrature_error=quadrature_error,
        closed_form="trace",
        stated_as=part,
    )


def sum_of_variances(y: Array, _: Smoothing) -> tuple[Array, Callable[[], Array]]:
    """ψ = ‖Y‖²; G = M⁻¹KKᵀM⁻¹, whose root is Y itself."""
    return np.square(y).sum(axis=(0, 1)), lambda: y
