"""Inverse link functions: the mean μ for a linear predictor η."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy


class Link(NamedTuple):
    formula: str  # μ in terms of ``eta``, for a linear predictor that is a formula itself
    # For one that is only known as numbers: η -> μ, dμ/dη, and 1 − μ where a subtraction would lose its digits.
    numeric: Callable[[Any], tuple[Any, Any, Any]]
    slope: Callable[[Any, Any], Any]  # μ and 1 − μ -> dμ/dη


def _logit(eta: Any) -> tuple[Any, Any, Any]:
    mean, complement = scipy.special.expit(eta), scipy.special.expit(-eta)
    return mean, mean * complement, complement


def _probit(eta: Any) -> tuple[Any, Any, Any]:
    return scipy.special.ndtr(eta), np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), scipy.special.ndtr(-eta)


def _cloglog(eta: Any) -> tuple[Any, Any, Any]:
    hazard = np.exp(eta)
    return -np.expm1(-hazard), np.exp(eta - hazard), np.exp(-hazard)


def _cloglog_slope(mean: Any, rest: Any) -> Any:
    return -rest * np.where(mean < rest, np.log1p(-mean), np.log(rest))


LINKS = {
    "identity": Link("eta", lambda eta: (eta, 1.0, None), lambda mean, _: 1.0),
    "logit": Link("expit(eta)", _logit, lambda mean, rest: mean * rest),
    "probit": Link("pnorm(eta)", _probit, lambda mean, rest: _probit(scipy.special.ndtri(np.minimum(mean, rest)))[1]),
    "cloglog": Link("1 - exp(-exp(eta))", _cloglog, _cloglog_slope),
    "log": Link("exp(eta)", lambda eta: (np.exp(eta), np.exp(eta), -np.expm1(eta)), lambda mean, _: mean),
    "inverse": Link("1/eta", lambda eta: (1 / eta, -1 / eta**2, None), lambda mean, _: -(mean**2)),
}
