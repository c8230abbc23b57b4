"""SymPy functions that keep formulas exact in the tails and at zero dose, each with its NumPy twin."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from scipy import special

LOG_ZERO = -1e150  # stands for log 0, so that 0·log 0 is 0; anywhere else it shows as an overflow


class Share(sympy.Function):
    """Share(a, b, u) = 1/(a + b·eᵘ). Its derivatives are products of shares, so they cannot overflow."""

    def fdiff(self, argindex: int = 1) -> Any:
        a, b, u = self.args
        return -self * [self, Share(b, a, -u), b * Share(b, a, -u)][argindex - 1]


class Softplus(sympy.Function):
    """Softplus(b, u) = log(1 + b·eᵘ)."""

    def fdiff(self, argindex: int = 1) -> Any:
        b, u = self.args
        return [1, b][argindex - 1] * Share(b, 1, -u)


class Log(sympy.Function):
    """The logarithm, with `LOG_ZERO` at 0. SymPy never folds exp(h·Log x) back into a power."""

    @classmethod
    def eval(cls, value: Any) -> Any:
        if isinstance(value, sympy.exp):
            return value.args[0]
        return sympy.log(value) if value.is_number else None

    def fdiff(self, argindex: int = 1) -> Any:
        return 1 / self.args[0]


class Normal(sympy.Function):
    """The standard normal distribution function."""

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.exp(-(self.args[0] ** 2) / 2) / sympy.sqrt(2 * sympy.pi)


class Quantile(sympy.Function):
    """The inverse of `Normal`."""

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.exp(self**2 / 2) * sympy.sqrt(2 * sympy.pi)


class Larger(sympy.Function):
    """The larger of two values."""

    def fdiff(self, argindex: int = 1) -> Any:
        return Step(self.args[argindex - 1] - self.args[2 - argindex], sympy.S.Half)


class Step(sympy.Function):
    """Step(u, at) is 0 for u below zero, 1 above, and ``at`` at zero."""

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class Floor(sympy.Function):
    """Floor(a, b) = ⌊a/b⌋. The division is its own: as a product, (1/49)·49 would fall short of 1."""

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class Lambert(sympy.Function):
    """Lambert(c, u) = W(c·eᵘ), the w ≥ −1 with w·eʷ = c·eᵘ. It is finite even where eᵘ overflows.

    Differentiating that equation gives ∂w/∂u = w/(1 + w), and ∂w/∂c = (w/c)/(1 + w).
    """

    def fdiff(self, argindex: int = 1) -> Any:
        return (LambertRatio(self, *self.args) if argindex == 1 else self) / (1 + self)


class LambertRatio(sympy.Function):
    """LambertRatio(w, c, u) = w/c for w = W(c·eᵘ), with its limit eᵘ at c = 0. It is put in by differentiating."""


class Expm1(sympy.Function):
    """eᵘ − 1. It is put in after differentiating."""


def _share(a: Any, b: Any, u: Any) -> Any:
    if _is_recorded(u) and type(a) is type(b) is int and a == b == 1:
        return u.call("expit", -u)
    return 1 / (a + b * np.exp(u))


def _lambert(c: Any, u: Any) -> Any:
    """For c > 0 this is Wright's ω at u + log c, since ω(z) solves ω + log ω = z."""
    if _is_recorded(c) or _is_recorded(u):
        argument = c * np.exp(u)
        return argument.call("lambert", argument)
    with np.errstate(all="ignore"):
        log_size = u + np.log(np.abs(c))
        value = special.wrightomega(log_size)
        if np.all(c >= 0):
            return value
        of_negative = special.lambertw(-np.exp(log_size))
    return np.where(c >= 0, value, np.where(of_negative.imag == 0, of_negative.real, np.nan))


def _lambert_ratio(w: Any, c: Any, u: Any) -> Any:
    if _is_recorded(w):
        return np.exp(u - w)
    with np.errstate(all="ignore"):
        return np.where(c == 0, np.exp(u), np.divide(w, c))


def _polygamma(order: int, x: Any) -> Any:
    return x.call("polygamma", x, order) if _is_recorded(x) else special.polygamma(order, x)


def _is_recorded(value: Any) -> bool:
    """Whether it is a stand-in of a proof's program. That takes by name the functions that are no ufuncs."""
    return hasattr(value, "call")


NUMERIC: dict[str, Callable[..., Any]] = {
    "Share": _share,
    "Softplus": lambda b, u: np.log1p(b * np.exp(np.minimum(u, 600))) + np.maximum(u - 600, 0),
    "Log": lambda x: np.minimum(np.maximum(np.log(x), LOG_ZERO), -LOG_ZERO),
    "Normal": special.ndtr,
    "Quantile": special.ndtri,
    "Larger": np.maximum,
    "Step": np.heaviside,
    "Floor": lambda a, b: np.floor(a / b),
    "Lambert": _lambert,
    "LambertRatio": _lambert_ratio,
    "Expm1": np.expm1,
    "gamma": special.gamma,
    "loggamma": special.gammaln,
    "polygamma": _polygamma,
}
