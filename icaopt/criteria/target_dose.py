"""The variance of the smallest dose with a given effect over placebo, for any shape of the curve.

That dose d solves μ(d, θ) − μ(d₀, θ) = Δ. With g = ∇μ, the implicit function theorem gives its gradient,

    c = −(g(d) − g(d₀))/μ′(d),

so this is the c-criterion, and needs no formula for d.

Reference: Dette, Bretz, Pepelyshev and Pinheiro (2008), Journal of the American Statistical Association 103, 1225-1237.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.criteria.base import LINEAR_HESSIAN, Criterion, CriterionContext, CriterionFunction
from icaopt.criteria.linear import sum_of_variances
from icaopt.criteria.scales import InverseScale
from icaopt.criteria.targets import CovarianceFunction
from icaopt.errors import ModelError
from icaopt.information.evaluator import InformationEvaluator
from icaopt.tolerances import validity

NEAR_PLACEBO = np.geomspace(1e-12, 1e-2, 41)  # shares of the range, at which the curve is scanned too
# In a prior's far tail the dose may lie beyond the range. It is then sought at these multiples of the range.
BEYOND_THE_RANGE = np.geomspace(1, 1e6, 241)[1:]
NUDGE = 1e-14  # share of the range; the mean at placebo is taken so far from it, if it is 0/0 there
SLOPE_STEP = 1e-2  # share of the scan's cell; the difference of fourth order is then exact to about its fourth power
SLOPE_STENCIL = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12
CROWDED = 1e-3  # a scanned dose is left out if it is within this share of a cell of the one before
NODES_AT_ONCE = 1000
LARGEST_MEAN = 1e100  # a formula takes log 0 as a huge number, and not as infinite


class TargetDose(Criterion):
    """The variance of the smallest dose at which the mean differs from that at placebo by ``effect``.

    Parameters
    ----------
    effect : float
        On the scale of the mean, and negative for a fall. For a binomial response it is a difference of probabilities.
    dose : str, optional
        The predictor that is the dose, if there are several.
    placebo : float, optional
        The dose that the effect is measured from; 0 by default.
    at : mapping, optional
        The values of the other predictors.
    response : int, optional
        Counted from 1, if the model has several.

    Examples
    --------
    >>> import icaopt
    >>> emax, guess = icaopt.Model("e0 + emax*x/(ed50 + x)", "x"), {"e0": 0, "emax": 0.4, "ed50": 25}
    >>> result = icaopt.locally(emax, {"x": (0, 150)}, guess, criterion=icaopt.criteria.TargetDose(0.2))
    >>> result.design.points.round(2).ravel()
    array([ 0., 25.])
    """

    _label = "target dose"

    def __init__(
        self,
        effect: float,
        dose: str | None = None,
        *,
        placebo: float | None = None,
        at: Mapping[str, float | str] | None = None,
        response: int | None = None,
    ) -> None:
        self._effect = inputs.number(effect, "effect")
        if self._effect == 0:
            raise ValueError("effect must not be 0: the dose with no effect is placebo itself.")
        if dose is not None and not isinstance(dose, str):
            raise TypeError(f"dose must be the name of a predictor; got {dose!r:.80}.")
        self._dose = dose
        self._placebo = None if placebo is None else inputs.number(placebo, "placebo")
        given = {} if at is None else inputs.named(at, "at", '{"age": 40}')
        self._at = {k: v if isinstance(v, str) else inputs.number(v, f"at[{k!r}]") for k, v in given.items()}
        self._response = None if response is None else inputs.integer(response, "response", 1)
        self._formula = f"variance of the dose with the effect {self._effect:g}"

    def _options(self) -> dict[str, Any]:
        given = {"dose": self._dose, "placebo": self._placebo, "at": self._at or None, "response": self._response}
        return {"effect": self._effect} | {key: value for key, value in given.items() if value is not None}

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        evaluator = context.of_predictions or context.evaluator
        axis, placebo = self._setting_at_placebo(evaluator, context)
        curve = DoseResponse(evaluator, axis, placebo, self._chosen_response(evaluator, placebo), self._effect)
        curve.require_a_mean_at_placebo(evaluator.sample)
        curve.require_within_the_range(evaluator.sample)
        return CovarianceFunction(
            curve.gradients, sum_of_variances, InverseScale(), 1, LINEAR_HESSIAN, closed_form="trace"
        )

    def _setting_at_placebo(self, evaluator: InformationEvaluator, context: CriterionContext) -> tuple[int, Array]:
        """The axis of the dose, and that setting."""
        predictors, domain = evaluator.names.predictors, evaluator.domain
        inputs.require_known([*self._at, *filter(None, [self._dose])], predictors, "TargetDose", "predictor")
        if self._dose in self._at:
            raise ValueError(
                f"{self._dose} is the dose, so at= cannot hold it. To measure from another dose, give placebo=."
            )
        is_fixed = dict(zip(predictors, domain.lower == domain.upper, strict=True))
        open_ones = [name for name in predictors if name not in self._at and not is_fixed[name]]
        if len(open_ones) != 1 or self._dose not in (None, *open_ones):
            raise ValueError(
                f"TargetDose needs one of {', '.join(predictors)} as the dose, with a range or levels, and a value for "
                "each of the others, as in TargetDose(0.2, dose='x', at={'age': 40})."
            )
        axis, setting = predictors.index(open_ones[0]), domain.lower.copy()
        for name, value in self._at.items():
            codes = context.space._categories.get(name, {})
            code = inputs.choice(value, codes, f"at[{name!r}]", exact=True) if isinstance(value, str) else value
            setting[predictors.index(name)] = code
        if self._placebo is None and domain.lower[axis] < 0:
            raise ValueError(
                f"{open_ones[0]} can be negative, so 0 need not be placebo. Say which dose is, with placebo=."
            )
        setting[axis] = self._placebo or 0.0
        if setting[axis] >= domain.upper[axis]:
            raise ValueError(
                f"placebo={setting[axis]:g} leaves no higher dose in the space, which ends at {domain.upper[axis]:g}."
            )
        return axis, setting

    def _chosen_response(self, evaluator: InformationEvaluator, setting: Array) -> int:
        count = len(evaluator.model.means(setting[:, None], evaluator.central))
        if not count:
            raise ValueError("TargetDose needs a model with a mean. Give the target as a formula, with criteria.C.")
        if (self._response is None and count > 1) or (self._response or 1) > count:
            raise ValueError(f"The model has {inputs.counted(count, 'response')}; choose one of them with response=.")
        return (self._response or 1) - 1


@dataclass(frozen=True, eq=False)
class DoseResponse:
    """One mean along one predictor. Parameters are (parameter, node)."""

    evaluator: InformationEvaluator
    axis: int
    placebo: Array  # (predictor,)
    response: int
    effect: float

    def gradients(self, theta: Array) -> Array:
        """c, as (parameter, 1, node)."""
        parts = np.array_split(theta, -(-theta.shape[1] // NODES_AT_ONCE), axis=1)
        return np.hstack([self._gradients(part) for part in parts])[:, None]

    def require_a_mean_at_placebo(self, theta: Array) -> None:
        is_defined = np.abs(self._mean_at_placebo(theta)) < LARGEST_MEAN
        if not is_defined.all():
            place = self._described(self.placebo[self.axis], theta[:, is_defined.argmin()])
            raise ModelError(f"The mean is not finite at placebo, {place}. Measure from another dose, with placebo=.")

    def require_within_the_range(self, theta: Array) -> None:
        shares = self._shares_of_the_effect(self._scanned()[:, None], theta)
        is_reached = (shares >= 1).any(axis=0)
        if not is_reached.all():
            raise self._out_of_reach(theta[:, is_reached.argmin()], shares[:, is_reached.argmin()])

    def _gradients(self, theta: Array) -> Array:
        from scipy.optimize import elementwise

        below, above = self._brackets(theta)
        found = elementwise.find_root(
            lambda d, *own: self._shares_of_the_effect(d, np.array(own)) - 1, (below, above), args=tuple(theta)
        )
        doses, (offsets, weights) = found.x, SLOPE_STENCIL
        steps = SLOPE_STEP * np.minimum(above - below, doses - self.placebo[self.axis])
        slopes, longer = (weights @ self._mean(doses + offsets[:, None] * h, theta) / h for h in (steps, 2 * steps))
        is_smooth = np.abs(longer / slopes - 1) < validity.TARGET_DOSE_SLOPE_ERROR
        if not is_smooth.all():
            node = is_smooth.argmin()
            raise ModelError(
                f"The mean has no clear slope where it reaches the effect {self.effect:g}, at "
                f"{self._described(doses[node], theta[:, node])}. If it jumps, bends or is level there, choose another "
                "effect. If the effect is lost in the rounding of a far larger mean, take a constant off the mean."
            )
        settings = self._settings(np.array([doses, np.full_like(doses, self.placebo[self.axis])]))
        of_the_mean = self.evaluator.regressors(settings, theta[:, None], relative=False)[:, self.response]
        at_the_dose, at_placebo = of_the_mean.swapaxes(0, 1)
        return -(at_the_dose - at_placebo) / slopes

    def _brackets(self, theta: Array) -> tuple[Array, Array]:
        """For each node, the last scanned dose that falls short of the effect, and the first that reaches it."""
        doses = self._scanned()
        shares = within = self._shares_of_the_effect(doses[:, None], theta)
        if not (shares >= 1).any(axis=0).all():
            further = doses[0] + (doses[-1] - doses[0]) * BEYOND_THE_RANGE
            doses, shares = (
                np.append(doses, further),
                np.vstack([shares, self._shares_of_the_effect(further[:, None], theta)]),
            )
        first = (shares >= 1).argmax(axis=0)
        if not first.all():
            raise self._out_of_reach(theta[:, first.argmin()], within[:, first.argmin()])
        return doses[first - 1], doses[first]

    def _scanned(self) -> Array:
        """Doses from placebo to the top of the range, closely where the model changes fast."""
        domain, start = self.evaluator.domain, self.placebo[self.axis]
        top = domain.upper[self.axis]
        shares = np.concatenate([NEAR_PLACEBO, np.linspace(0, 1, validity.TARGET_DOSE_SCAN)])
        doses = np.unique(
            np.concatenate([start + (top - start) * shares, domain.line(self.axis, validity.TARGET_DOSE_SCAN)])
        )
        is_apart = np.diff(doses, prepend=-np.inf) > CROWDED * np.minimum(
            doses - start, (top - start) / validity.TARGET_DOSE_SCAN
        )
        return doses[(doses >= start) & (is_apart | (doses == top))]

    def _settings(self, doses: Array) -> Array:
        return np.array([doses if axis == self.axis else np.full_like(doses, x) for axis, x in enumerate(self.placebo)])

    def _mean(self, doses: Array, theta: Array) -> Array:
        theta = theta.reshape(len(theta), *[1] * (doses.ndim + 1 - theta.ndim), *theta.shape[1:])
        mean = self.evaluator.model.means(self._settings(doses), theta)[self.response].value
        return np.broadcast_to(mean, np.broadcast_shapes(doses.shape, theta.shape[1:]))

    def _mean_at_placebo(self, theta: Array) -> Array:
        start = self.placebo[self.axis]
        at_placebo = self._mean(np.array([start]), theta)
        if np.isnan(at_placebo).any():
            nearby = start + NUDGE * (self.evaluator.domain.upper[self.axis] - start)
            at_placebo = np.where(np.isnan(at_placebo), self._mean(np.array([nearby]), theta), at_placebo)
        return at_placebo

    def _shares_of_the_effect(self, doses: Array, theta: Array) -> Array:
        effects = self._mean(doses, theta) - self._mean_at_placebo(theta)
        return np.where(doses == self.placebo[self.axis], 0, effects / self.effect)

    def _out_of_reach(self, theta: Array, shares: Array) -> ModelError:
        names, top = self.evaluator.names, self.evaluator.domain.upper[self.axis]
        effects = shares[np.isfinite(shares)] * self.effect
        highest = inputs.describe([names.predictors[self.axis]], [top])
        return ModelError(
            f"No dose up to {highest} has the effect {self.effect:g} when "
            f"{inputs.describe(names.parameters, theta)}: the effects there run from {effects.min():.4g} to "
            f"{effects.max():.4g}. Ask for one of those, widen the range, or keep the parameters away from there."
        )

    def _described(self, dose: float, theta: Array) -> str:
        names = self.evaluator.names
        return (
            f"{inputs.describe([names.predictors[self.axis]], [dose])} when {inputs.describe(names.parameters, theta)}"
        )
