"""T and KL: how badly the nearest rival fits the true model. `icaopt.discrimination` works that out."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Index
from icaopt.criteria.base import Criterion, CriterionContext, CriterionFunction, Score, Smoothing
from icaopt.criteria.scales import ProportionalScale
from icaopt.domains import Box
from icaopt.errors import ModelError
from icaopt.information.matrices import Information
from icaopt.information.model import InformationModel, ModelNames
from icaopt.models.divergence import Divergence, kullback_leibler, squared_difference
from icaopt.models.model import Model
from icaopt.tolerances import validity

FIT_WIDTH = 100  # a fit takes about as long as whitening so many vectors
TUNING_VECTORS = 9  # of the rival's box, on which a Python function finds its steps


@dataclass(frozen=True, eq=False)
class LackOfFit(CriterionFunction):
    """ψ = −min over β of Σ w·d(x, β)."""

    divergence: Divergence
    true: Any  # an `InformationModel` with means, as the divergence has checked
    rival: Any
    names: ModelNames  # the rival's
    axes: Index  # of the domain, for each of the rival's predictors
    box: Box  # of its parameters

    scale = ProportionalScale()
    least_rank = 0
    fits_a_rival = True
    hessian_factor = 1.0
    width = FIT_WIDTH

    def score(self, information: Information, prepared: Any, smoothing: Smoothing, with_gradient: bool) -> Score:
        raise TypeError("A lack of fit is no function of the information matrix.")


class Discrimination(Criterion):
    @abstractmethod
    def _divergence(self, true: InformationModel, rival: InformationModel) -> Divergence:
        pass

    def __init__(self, rival: Model, within: Mapping[str, Any] | None = None) -> None:
        if not isinstance(rival, Model):
            raise TypeError(f"rival must be a Model, as in Model('a*x/(b + x)', predictors='x'); got {rival!r:.80}.")
        if within is None:
            example = ", ".join(f"{name!r}: (low, high)" for name in rival.parameters)
            raise TypeError(f"{self._label} needs the ranges in which the rival is fitted: within={{{example}}}.")
        given = inputs.named(within, "within", '{"V": (0.01, 100), "K": (0.01, 100)}')
        inputs.order(list(given), rival.parameters, "within", "parameter of the rival")
        self._rival = rival
        self._within = {name: _range(given[name], f"within[{name!r}]") for name in rival.parameters}

    def _options(self) -> dict[str, Any]:
        return {"rival": self._rival, "within": self._within}

    def _function_for(self, context: CriterionContext) -> LackOfFit:
        evaluator, space = context.evaluator, context.space
        if space._sampling is not None:
            raise ValueError(f"{self._label} takes single observations, not Samples. Give the time a range or Levels.")
        if evaluator.existing.prior_information is not None:
            raise ValueError(
                f"{self._label} cannot use prior_information=, which says nothing of the rival. Give the runs that "
                "it came from as past=."
            )
        predictors = evaluator.names.predictors
        if unknown := [name for name in self._rival.predictors if name not in predictors]:
            name = unknown[0]
            raise ModelError(
                f"The rival has the predictor {name!r}, but the true model has only {', '.join(predictors)}. Name "
                f"them alike; or if the true response does not depend on it, add '+ 0*{name}' to its formula."
            )
        axes = np.array([predictors.index(name) for name in self._rival.predictors])
        box = Box.of_ranges(*np.transpose(list(self._within.values())))
        settings = evaluator.domain.sample(validity.STEP_SETTINGS)[:, axes]
        coded = self._rival._with_categories(space._categories)._information_model
        rival = coded.tuned(settings.T, box.sample(TUNING_VECTORS).T)
        divergence = self._divergence(evaluator.model, rival)
        return LackOfFit(divergence, evaluator.model, rival, self._rival._names, axes, box)


class T(Discrimination):
    """T-optimality: the mean squared difference between the true model and the rival that comes nearest to it.

    With n observations of variance σ², the test of the rival's lack of fit has the noncentrality n·T/σ². The value,
    which is minimised, is −T. Under a prior or a set, T is the mean, and each parameter vector has its own rival.
    With past runs, the value is for all runs together: it is −n·T.

    Parameters
    ----------
    rival : Model
        With gaussian responses, as the true model has. Only its mean counts. If the true model states its variance,
        each squared difference is divided by that, and σ is 1.
    within : mapping
        For each of the rival's parameters a range ``(low, high)``, or a number to pin it.

    Examples
    --------
    >>> import icaopt
    >>> line = icaopt.criteria.T(icaopt.Model("a + b*x", "x"), within={"a": (-9, 9), "b": (-9, 9)})
    >>> result = icaopt.locally(icaopt.Model("c*x^2", "x"), {"x": (-1, 1)}, {"c": 1}, criterion=line)
    >>> result.design.weights.round(4), round(result.value, 6)
    (array([0.25, 0.5 , 0.25]), -0.25)
    """

    _label, _formula = "T", "-T, the mean squared difference from the nearest rival"
    _formula_of_a_total = "minus the sum of the squared differences from the nearest rival"

    def _divergence(self, true: InformationModel, rival: InformationModel) -> Divergence:
        return squared_difference(true, rival)


class KL(Discrimination):
    """KL-optimality: the Kullback-Leibler divergence of the nearest rival from the true model, KL(true ‖ rival).

    It is `T` for any family. With n observations, the likelihood-ratio test has about the noncentrality 2·n·KL.

    Examples
    --------
    >>> import icaopt
    >>> decay = icaopt.Model("a - b*x", "x", family="poisson", link="log")
    >>> faster = icaopt.criteria.KL(decay, within={"a": (0, 4), "b": (0.8, 2)})
    >>> result = icaopt.locally(decay, {"x": (0, 4)}, {"a": 2, "b": 0.5}, criterion=faster)
    >>> result.certificate.rivals[0]["b"]
    0.8
    """

    _label, _formula = "KL", "-KL, the divergence of the nearest rival"
    _formula_of_a_total = "minus the sum of the divergences of the nearest rival"

    def _divergence(self, true: InformationModel, rival: InformationModel) -> Divergence:
        return kullback_leibler(true, rival)


def _range(given: Any, what: str) -> tuple[float, float]:
    return inputs.interval((given, given) if inputs.is_number(given) else given, what, " or a number")
