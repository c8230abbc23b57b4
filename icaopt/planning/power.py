"""The power of the Wald test that q quantities g(θ) have the values g₀.

With δ = g(θ) − g₀ and Σ the covariance of the estimates, the statistic is in large samples χ² with q degrees of
freedom and the noncentrality λ = δᵀΣ⁻¹δ. The power is the chance that it exceeds the central χ²'s upper α point.
For q = 1 that is Φ(√λ − z) + Φ(−√λ − z), where z is the two-sided normal quantile.
"""

from functools import cached_property
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array, Mask
from icaopt.compiling.compiled import CompiledProblem
from icaopt.design import Design
from icaopt.errors import warn_of_ambiguity
from icaopt.planning import estimates, over_parameters
from icaopt.uncertainty.worst_case_refiner import ParameterBox

USUAL_ALPHA = 0.05
CERTAIN_NONCENTRALITY = 1e5  # the power is 1 to the last digit here, and far beyond it SciPy's series fails
ROUGH_POWER = 0.005  # a mean over a prior with a larger relative error gets a warning


def power(compiled: CompiledProblem, design: Any, null: Any, n: int | None, alpha: float, sigma: float) -> float:
    design = compiled.as_design(design)
    test = WaldTest(compiled, design, null, alpha, sigma)
    return test.power(estimates.checked_n(compiled, design, n))


class WaldTest:
    def __init__(self, compiled: CompiledProblem, design: Design, null: Any, alpha: float, sigma: float) -> None:
        given = inputs.named(null, "null", '{"slope": 0}')
        if not given:
            raise ValueError('null is empty. Name a parameter or a formula with its value, as in {"slope": 0}.')
        if not 0 < inputs.number(alpha, "alpha") < 1:
            raise ValueError(f"alpha must lie between 0 and 1, as 0.05 does; got {alpha}.")
        estimates.require_theta(compiled, "The power")
        self.alpha = float(alpha)
        self._null = np.array([inputs.number(value, f"null[{label!r}]") for label, value in given.items()])
        self._covariance = estimates.Covariance(compiled, design, list(given), sigma)
        self._quantities = [estimates.quantity(compiled, label) for label in given]
        self._parameters = compiled.parameters
        self._has_past = not compiled.statement.existing.is_empty
        self._require_testable(list(given))

    def _require_testable(self, labels: list[str]) -> None:
        if self._covariance.rank < len(labels):
            raise ValueError(
                f"The entries of null, {inputs.listed(labels)}, are not independent: one follows from the others, or "
                "does not change with the parameters. Leave that one out."
            )
        if not _is_estimable(self._covariance.root(self._parameters.sample, 1)).any():
            which = inputs.listed(labels) if len(labels) == 1 else f"all of {inputs.listed(labels)}"
            raise ValueError(f"This design cannot estimate {which}, so there is no test. Use another design.")

    def power(self, n: float) -> float:
        """With n new observations: the mean over a set or a prior, and the least over ranges."""
        if isinstance(self._parameters, ParameterBox):
            least = self._least_noncentrality(n) if self._has_past else n * self._least_noncentrality_of_one
            return float(self._power_at(np.array(least)))

        def at_nodes(theta: Array) -> Array:
            return self._power_at(self._noncentrality(theta, n))

        mean = over_parameters.mean(at_nodes, self._parameters, is_bounded=True)
        if mean.error > ROUGH_POWER:
            warn_of_ambiguity(
                f"The mean power over this prior is rough: finer rules still move it by {mean.error:.1%}. "
                "For a steadier figure, give draws from the prior."
            )
        return min(mean.value, 1.0)

    def _power_at(self, noncentrality: Array) -> Array:
        from scipy import stats

        degrees = len(self._null)
        critical = stats.chi2.isf(self.alpha, degrees)
        return stats.ncx2.sf(critical, degrees, np.minimum(noncentrality, CERTAIN_NONCENTRALITY))

    def _differences(self, theta: Array) -> Array:
        """δ, (quantity, node)."""
        return np.array([quantity(theta) for quantity in self._quantities]) - self._null[:, None]

    def _noncentrality(self, theta: Array, n: float) -> Array:
        """λ = ‖(Yᵀ)⁺δ‖² at each node, for Σ = YᵀY. It is 0 where the design cannot estimate the quantities."""
        root = self._covariance.root(theta, n)
        root = np.where(_is_estimable(root), root, 0.0).T  # (node, quantity, parameter)
        errors = np.linalg.norm(root, axis=2, keepdims=True)  # dividing by these takes the units out of the inverse
        errors[errors == 0] = np.inf
        whitened = np.linalg.pinv(root / errors) @ (self._differences(theta).T[..., None] / errors)
        return np.square(whitened).sum(axis=(1, 2))

    # ---- Over ranges

    @cached_property
    def _least_noncentrality_of_one(self) -> float:
        """Without past runs, λ is in proportion to n."""
        return self._least_noncentrality(1)

    def _least_noncentrality(self, n: float) -> float:
        assert isinstance(self._parameters, ParameterBox)
        if self._ranges_hold_the_null:
            return 0.0
        least = over_parameters.least(lambda theta: np.log(self._noncentrality(theta, n) + TINY), self._parameters)
        return float(np.exp(least))

    @cached_property
    def _ranges_hold_the_null(self) -> bool:
        """Whether a single δ changes its sign within them. A search would only come near the place where it is 0."""
        box = self._parameters
        assert isinstance(box, ParameterBox)
        if len(self._null) > 1 or box.box.is_finite:
            return False
        size = np.abs(self._differences(box.sample)).max() + TINY
        lowest = over_parameters.least(lambda theta: self._differences(theta)[0] / size, box)
        highest = -over_parameters.least(lambda theta: -self._differences(theta)[0] / size, box)
        return lowest <= 0 <= highest


def _is_estimable(root: Array) -> Mask:
    """At each node, from the root of the covariance."""
    return np.asarray(np.isfinite(root).all(axis=(0, 1)))
