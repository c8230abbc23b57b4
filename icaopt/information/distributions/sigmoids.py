"""The distribution functions F behind the logit, probit and cloglog links, in forms that are exact in the tails."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from icaopt.arrays import TINY
from icaopt.kernels.programs import Symbol

LARGEST_EXPONENT = 700.0  # e to this power is still a float


@dataclass(frozen=True)
class Sigmoid(ABC):
    @abstractmethod
    def chances(self, eta: Any) -> tuple[Any, Any]:
        """F and 1 − F."""

    @abstractmethod
    def hazard(self, eta: Any) -> Any:
        """F′/(1 − F)."""

    def reversed_hazard(self, eta: Any) -> Any:
        """F′/F. Unless it is overridden, F is symmetric."""
        return self.hazard(-eta)

    @abstractmethod
    def chances_beyond(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """Those of stopping short of ``upper`` and of passing it, once ``lower`` has been passed."""


class Logit(Sigmoid):
    def chances(self, eta: Any) -> tuple[Any, Any]:
        return self.hazard(eta), self.hazard(-eta)

    def hazard(self, eta: Any) -> Any:
        return eta.call("expit", eta) if isinstance(eta, Symbol) else 1 / (1 + np.exp(-eta))

    def chances_beyond(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        below, above = self.chances(upper)
        return -below * np.expm1(lower - upper), above + below * np.exp(lower - upper)


class Probit(Sigmoid):
    def chances(self, eta: Any) -> tuple[Any, Any]:
        return scipy.special.ndtr(eta), scipy.special.ndtr(-eta)

    def hazard(self, eta: Any) -> Any:
        return np.sqrt(2 / np.pi) / scipy.special.erfcx(eta / np.sqrt(2))

    def chances_beyond(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        return _after(scipy.special.log_ndtr(-lower) - scipy.special.log_ndtr(-upper))


class Cloglog(Sigmoid):
    def chances(self, eta: Any) -> tuple[Any, Any]:
        return _after(self.hazard(eta))

    def hazard(self, eta: Any) -> Any:
        return np.exp(np.minimum(eta, LARGEST_EXPONENT))

    def reversed_hazard(self, eta: Any) -> Any:
        hazard = self.hazard(eta) + TINY
        return hazard / np.expm1(hazard)

    def chances_beyond(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        return _after(-self.hazard(upper) * np.expm1(lower - upper))


def _after(cumulative_hazard: Any) -> tuple[Any, Any]:
    return -np.expm1(-cumulative_hazard), np.exp(-cumulative_hazard)


SIGMOIDS: dict[str, Sigmoid] = {"logit": Logit(), "probit": Probit(), "cloglog": Cloglog()}
