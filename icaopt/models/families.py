"""Response families, as the factor 1/√V(μ) that turns the mean's gradient into a row of information."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from icaopt.formulas.formula import Values

UNDERFLOW = 1e-300  # added to a variance: where it and the gradient have both vanished, the row is 0
ROUNDING = 2e-16


@dataclass(frozen=True)
class Family:
    name: str
    lowest: float = -np.inf  # the limits of the mean
    highest: float = np.inf
    usual_link: str = "identity"
    dispersion: float = 0.0

    def variance(self, mean: Any) -> Any:
        power = {"gaussian": 0, "gamma": 2, "inverse gaussian": 3}.get(self.name)
        if power is not None:
            return mean**power
        return mean * (1 - mean) if self.name == "binomial" else mean + self.dispersion * mean**2

    def precision_root(self, values: Values) -> Any:
        """1/√V; NaN or huge where the mean is one that the family cannot have."""
        mean = values.value
        if self.name == "gaussian":
            return 1.0 + 0 * mean  # NaN where the mean is
        if self.name == "binomial":
            return 1 / np.sqrt(mean * _complement(values) + UNDERFLOW)
        if self.name in ("poisson", "negative binomial"):
            root = 1 / np.sqrt(mean + UNDERFLOW)
            return root / np.sqrt(1 + self.dispersion * mean) if self.dispersion else root
        root = 1 / np.sqrt(mean)
        return root * root if self.name == "gamma" else root * root * root


def _complement(values: Values) -> Any:
    if values.complement is not None:
        return values.complement
    rest = 1 - values.value
    if np.min(rest) > ROUNDING:
        return rest
    # A mean that has levelled off at 1 says next to nothing; one that runs into 1 has no finite information.
    levelled = (np.abs(rest) <= 4 * ROUNDING) & (sum(map(np.abs, values.slopes)) < 1e-6)
    return np.where(levelled, 4 * ROUNDING, rest)


FAMILIES = {
    "gaussian": Family("gaussian"),
    "normal": Family("gaussian"),
    "binomial": Family("binomial", 0, 1, "logit"),
    "poisson": Family("poisson", 0, usual_link="log"),
    "negative binomial": Family("negative binomial", 0, usual_link="log"),
    "gamma": Family("gamma", 0, usual_link="log"),
    "inverse gaussian": Family("inverse gaussian", 0, usual_link="log"),
}

# For a linear predictor given as a Python function: η -> μ, dμ/dη, and 1 − μ where it needs care.
LINKS: dict[str, Callable[[Any], tuple[Any, Any, Any]]] = {
    "identity": lambda eta: (eta, 1.0, None),
    "logit": lambda eta: (
        scipy.special.expit(eta),
        scipy.special.expit(eta) * scipy.special.expit(-eta),
        scipy.special.expit(-eta),
    ),
    "probit": lambda eta: (
        scipy.special.ndtr(eta),
        np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi),
        scipy.special.ndtr(-eta),
    ),
    "cloglog": lambda eta: (-np.expm1(-np.exp(eta)), np.exp(eta - np.exp(eta)), np.exp(-np.exp(eta))),
    "log": lambda eta: (np.exp(eta), np.exp(eta), -np.expm1(eta)),
    "inverse": lambda eta: (1 / eta, -1 / eta**2, None),
}
