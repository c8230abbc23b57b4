"""How a criterion ψ answers to the sample size, which is all that efficiencies and bounds need to know of it.

Throughout, G = −∂ψ/∂M. Then tr(G M) is the rate at which ψ falls with the logarithm of the sample size, so a change
in value over tr(G M) is a change in efficiency.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True)
class Scale(ABC):
    is_homogeneous: ClassVar[bool]  # whether ψ(tM) follows from ψ(M) and t
    mean_can_diverge: ClassVar[bool]  # whether a prior's tail can easily make the mean of ψ infinite
    has_poles: ClassVar[bool]  # whether ψ is known to grow too fast to be integrated where M turns singular

    @abstractmethod
    def trace_gm(self, value: Any) -> Any:
        """tr(G M) at a design of this value; NaN if the value does not tell."""

    @abstractmethod
    def sample_size_ratio(self, value: Any, worse: Any, trace_gm: Any = np.nan) -> Any:
        """The factor r of a tangent that is taken where the value is ``value``, for a design whose value is ``worse``.

        On a homogeneous scale, the worse design needs r times as many observations to reach ``value``.
        """

    def efficiency(self, value: Any, best: Any) -> Any:
        """That of a design of this value against one of the value ``best``, on a homogeneous scale."""
        return 1 / self.sample_size_ratio(best, value)

    def standardized(self, value: Any, best: Any) -> Any:
        """A value measured against the best possible one."""
        return value - best

    def standardized_slope(self, best: Any) -> Any:
        """The derivative of `standardized` by the value."""
        return 1.0

    def standardized_efficiency(self, standardized: Any) -> Any:
        """The efficiency that a `standardized` value stands for."""
        return self.efficiency(standardized, self.standardized(1.0, 1.0))

    def linearised(self, value: Any) -> Any:
        """The value on a scale on which differences matter, not ratios."""
        return value

    def from_linearised(self, linear: Any) -> Any:
        return linear

    def loss(self, values: Any, level: float, trace_gm: float) -> tuple[Any, Any]:
        """The loss of efficiency against ``level``, and the divisor that turns a value's gradient into the loss's."""
        return (values - level) / trace_gm, trace_gm

    def log_criterion(self, value: Any) -> Any:
        """Minus the log efficiency, up to a constant, on a homogeneous scale."""
        return value / self.trace_gm(value)

    def with_loss(self, value: float, loss: float) -> float:
        """The value whose `log_criterion` is higher by ``loss``."""
        return value + loss * self.trace_gm(value)

    def of_a_design(self, combined: Any) -> Any:
        """A design's value, from the ``combined`` values at its nodes. That of a useless design is infinite."""
        return combined


@dataclass(frozen=True)
class LogScale(Scale):
    """ψ(tM) = ψ(M) − degree·log t, as for D."""

    degree: float = 1.0

    is_homogeneous = True
    mean_can_diverge = False
    has_poles = False

    def trace_gm(self, value: Any) -> Any:
        return np.full(value.shape, self.degree, float) if isinstance(value, np.ndarray) else self.degree

    def sample_size_ratio(self, value: Any, worse: Any, trace_gm: Any = np.nan) -> Any:
        return np.exp((worse - value) / self.degree)


class InverseScale(Scale):
    """ψ(tM) = ψ(M)/t, as for a variance."""

    is_homogeneous = True
    mean_can_diverge = True
    has_poles = True

    def trace_gm(self, value: Any) -> Any:
        return value

    def sample_size_ratio(self, value: Any, worse: Any, trace_gm: Any = np.nan) -> Any:
        return worse / value

    def standardized(self, value: Any, best: Any) -> Any:
        return value / best

    def standardized_slope(self, best: Any) -> Any:
        return 1 / best

    def linearised(self, value: Any) -> Any:
        return np.log(value)

    def from_linearised(self, linear: Any) -> Any:
        return np.exp(linear)

    def loss(self, values: Any, level: float, trace_gm: float) -> tuple[Any, Any]:
        return np.log(values / level), values[:, None]

    def log_criterion(self, value: Any) -> Any:
        return np.log(value)

    def with_loss(self, value: float, loss: float) -> float:
        return float(value * np.exp(loss))


class ProportionalScale(Scale):
    """ψ(tM) = t·ψ(M), as for −T. It is minus a score, which is 0 at a node where the design tells nothing."""

    is_homogeneous = True
    mean_can_diverge = False
    has_poles = False

    def trace_gm(self, value: Any) -> Any:
        return np.abs(value)

    def sample_size_ratio(self, value: Any, worse: Any, trace_gm: Any = np.nan) -> Any:
        return self._score(value) / self._score(worse)

    def standardized(self, value: Any, best: Any) -> Any:
        return value / -best

    def standardized_slope(self, best: Any) -> Any:
        return 1 / -best

    def standardized_efficiency(self, standardized: Any) -> Any:
        return self._score(standardized)

    def linearised(self, value: Any) -> Any:
        return -np.log(self._score(value))

    def from_linearised(self, linear: Any) -> Any:
        return -np.exp(-linear)

    def loss(self, values: Any, level: float, trace_gm: float) -> tuple[Any, Any]:
        return np.log(self.sample_size_ratio(level, values)), self._score(values)[:, None]

    def log_criterion(self, value: Any) -> Any:
        return self.linearised(value)

    def with_loss(self, value: float, loss: float) -> float:
        return float(value * np.exp(-loss))

    def of_a_design(self, combined: Any) -> Any:
        return np.where(combined < 0, combined, np.inf)

    @staticmethod
    def _score(value: Any) -> Any:
        return np.abs(np.minimum(value, 0))


class GeneralScale(Scale):
    """Nothing is known but convexity."""

    is_homogeneous = False
    mean_can_diverge = True
    has_poles = False

    def trace_gm(self, value: Any) -> Any:
        return np.nan * value

    def sample_size_ratio(self, value: Any, worse: Any, trace_gm: Any = np.nan) -> Any:
        return 1 / np.maximum(1 - (worse - value) / trace_gm, 0)
