"""Parameters with a prior."""

import copy
from typing import Any

from icaopt import inputs
from icaopt.models.regression import FitTarget
from icaopt.uncertainty import reading
from icaopt.uncertainty.base import ParameterSet, Uncertainty
from icaopt.uncertainty.cubature import METHODS
from icaopt.uncertainty.cubature_refiner import PriorSet
from icaopt.uncertainty.finite import FiniteSet

MAX_ADAPTIVE_AXES = 10


class Bayes(Uncertainty):
    """A prior distribution of the parameters, over which the criterion is averaged.

    Parameters
    ----------
    prior
        One of:

        - a mapping by name, in which a number pins the guess, a pair is a uniform range and a distribution
          of `scipy.stats` is a margin; a tuple of names as a key takes a joint prior for those parameters;
        - a joint prior from `icaopt.priors`, or a frozen multivariate distribution of `scipy.stats`;
        - posterior draws, as a mapping of arrays or a data frame;
        - a pilot fit, which becomes a normal prior: the pair (estimate, covariance) that
          `scipy.optimize.curve_fit` returns, or a result of lmfit or statsmodels.

        What has no names follows the order of the model's parameters.
    cubature : {"auto", "gauss", "adaptive", "sobol"}, optional
        The rule: a Gauss product with its own order for each parameter, Gauss rules on cells that are
        halved where needed, or scrambled Sobol points. Each grows until it is accurate enough.

    Examples
    --------
    >>> from icaopt import Bayes
    >>> from scipy import stats
    >>> known = Bayes({"e0": 0, "emax": (0.5, 1), "ed50": stats.lognorm(0.5, scale=25)})
    """

    _title = "Bayesian"
    _combined = "prior mean of"

    def __init__(self, prior: Any, *, cubature: str = "auto") -> None:
        self._prior = reading.read(prior)
        self._cubature = inputs.choice(cubature, {name: name for name in METHODS}, "cubature")
        if self._cubature != "auto" and isinstance(self._prior, reading.Draws):
            raise ValueError("Draws are averaged as they are; leave cubature= out.")

    def _options(self) -> dict[str, Any]:
        return {"prior": self._prior.given, "cubature": None if self._cubature == "auto" else self._cubature}

    def _read_for(self, target: FitTarget) -> tuple[Uncertainty, list[str]]:
        read = copy.copy(self)
        read._prior, readings = self._prior.read_for(target)
        return read if readings else self, readings

    def _parameter_set(self, names: tuple[str, ...]) -> ParameterSet:
        if isinstance(self._prior, reading.Draws):
            draws, probabilities = self._prior.ordered(names)
            return FiniteSet(names, draws[:, probabilities > 0], probabilities[probabilities > 0])
        joint = self._prior.joint(names)
        if not joint.axes:
            return FiniteSet(names, *joint.product([]))
        if not joint.smooth and self._cubature in ("gauss", "adaptive"):
            raise ValueError(f"This prior can only be sampled; use cubature='sobol', not {self._cubature!r}.")
        if self._cubature == "adaptive" and joint.axes > MAX_ADAPTIVE_AXES:
            raise ValueError(
                f"cubature='adaptive' takes {MAX_ADAPTIVE_AXES} uncertain parameters at most; use 'sobol'."
            )
        return PriorSet(names, joint, self._cubature)
