"""One of the things that a compromise is to be good at."""

from collections.abc import Mapping
from typing import Any

from icaopt import inputs
from icaopt.criteria.base import Criterion
from icaopt.criteria.compound import as_criterion
from icaopt.models.model import Model
from icaopt.uncertainty.base import Uncertainty
from icaopt.uncertainty.finite import Local


class Aim:
    """A model, what is known of its parameters, and a criterion.

    Its efficiency is the one that `Problem.efficiency` gives for those three on the compromise's space.

    Parameters
    ----------
    model : Model
    theta : mapping, array_like, fit, Local, Bayes, Robust or Minimax, optional
        A guess as in `locally`, a prior, a set or ranges.
    criterion : str or criterion, optional
    weight : float, optional
        Its weight in a mean or a sum. In a mean only the ratios of the weights matter.
    at_least : float, optional
        A floor on its efficiency, between 0 and 1.
    name : str, optional
        For tables and plots; by default the model's formula.

    Examples
    --------
    >>> from icaopt import Aim, Bayes, Model, criteria
    >>> emax = Model("e0 + emax*x/(ed50 + x)", "x")
    >>> prior = Bayes({"e0": 0, "emax": 0.5, "ed50": (10, 40)})
    >>> aim = Aim(emax, prior, criteria.TargetDose(0.2), weight=2, name="Emax")
    """

    def __init__(
        self,
        model: Model,
        theta: Mapping[str, float] | Uncertainty | Any = None,
        criterion: str | Criterion = "D",
        *,
        weight: float = 1.0,
        at_least: float | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be a Model, as in Model('a*x/(b + x)', predictors='x'); got {model!r:.80}.")
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be text; got {name!r:.80}.")
        self.model = model
        self.uncertainty = _as_uncertainty(theta)
        self.criterion = as_criterion(criterion)
        self.weight = inputs.number(weight, "weight")
        self.at_least = None if at_least is None else inputs.number(at_least, "at_least")
        self.name = name
        if self.weight < 0:
            raise ValueError(f"weight must be 0 or more, not {weight}.")
        if self.at_least is not None and not 0 < self.at_least < 1:
            raise ValueError(f"at_least is an efficiency, above 0 and below 1, as in 0.9; got {at_least}.")

    def _options(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "theta": self.uncertainty,
            "criterion": self.criterion,
            "weight": self.weight,
            "at_least": self.at_least,
            "name": self.name,
        }

    def _with(self, uncertainty: Uncertainty) -> "Aim":
        return Aim(self.model, uncertainty, self.criterion, weight=self.weight, at_least=self.at_least, name=self.name)

    def __repr__(self) -> str:
        return f"Aim({', '.join(f'{key}={value!r}' for key, value in self._options().items() if value is not None)})"


def _as_uncertainty(theta: Any) -> Uncertainty:
    if isinstance(theta, Uncertainty):
        return theta
    for name, value in theta.items() if isinstance(theta, Mapping) else ():
        if isinstance(value, tuple | list) or hasattr(value, "ppf") or hasattr(value, "icdf"):
            raise TypeError(
                f"theta[{name!r}] is not one number. Say what is meant: Bayes(theta) for a prior, Minimax(theta) for "
                "ranges, or Robust(theta) for a set."
            )
    return Local(theta)
