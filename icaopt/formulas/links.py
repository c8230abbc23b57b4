"""Inverse link functions: the mean μ for a linear predictor η."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy


class Link(NamedTuple):
    formula: str  # μ in terms of ``eta``, for a linear predictor that is a formula itself
    # For one that is only known as numbers: η -> μ, dμ/dη, and 1 − μ where a subtraction would lose its digits.
    numeric: Callable[[Any], tuple[Any, Any, Any]]


def _logit(eta: Any) -> tuple[Any, Any, Any]:
    mean, complement = scipy.special.expit(eta), scipy.special.expit(-eta)
    return mean, mean * complement, complement


def _probit(eta: Any) -> tuple[Any, Any, Any]:
    return scipy.special.ndtr(eta), np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), scipy.special.ndtr(-eta)


def _cloglog(eta: Any) -> tuple[Any, Any, Any]:
    hazard = np.exp(eta)
    return -np.expm1(-hazard), np.exp(eta - hazard), np.exp(-hazard)


LINKS = {
    "identity": Link("eta", lambda eta: (eta, 1.0, None)),
    "logit": Link("expit(eta)", _logit),
    "probit": Link("pnorm(eta)", _probit),
    "cloglog": Link("1 - exp(-exp(eta))", _cloglog),
    "log": Link("exp(eta)", lambda eta: (np.exp(eta), np.exp(eta), -np.expm1(eta))),
    "inverse": Link("1/eta", lambda eta: (1 / eta, -1 / eta**2, None)),
}
