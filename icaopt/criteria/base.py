"""What a criterion must give: its value and its gradient in M. Sensitivity, bound and polish follow."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from icaopt.criteria.information import Information
from icaopt.inputs import Array
from icaopt.models.experiment import Averaged, Experiment


@dataclass(frozen=True)
class Scale:
    """How a criterion answers to the sample size, which is all that efficiencies and bounds need to know.

    "log": ψ(tM) = ψ(M) − degree·log t. "inverse": ψ(tM) = ψ(M)/t. "general": nothing is known.
    """

    kind: Literal["log", "inverse", "general"]
    degree: float = 1.0

    def mass(self, value: Any) -> Any:
        """tr(G M) for G = −∇ψ: how fast the value falls with the logarithm of the sample size."""
        return value if self.kind == "inverse" else self.degree + 0 * np.isfinite(value)

    def stretch(self, value: Any, target: Any, mass: Any) -> Any:
        """The most times as many observations that a design of value ``target`` needs to reach ``value``.

        On the general scale this follows from convexity alone, given ``mass`` at ``value``.
        """
        if self.kind == "log":
            return np.exp((target - value) / self.degree)
        if self.kind == "inverse":
            return target / value
        return 1 / np.maximum(1 - (target - value) / mass, 0)

    def relative(self, value: Any, best: Any) -> Any:
        """A value measured against the best possible one."""
        return value / best if self.kind == "inverse" else value - best


class Smoothing(NamedTuple):
    """Rounds off a criterion where it has no gradient. With all defaults the criterion is exact."""

    ridge: float = 0.0  # this much of the reference information is added, so that M is never singular
    softness: float = 0.0  # a maximum becomes the norm of power 1/softness
    minorant: bool = False  # ... or the mean weighted as that norm would; it never exceeds the maximum
    coarse: bool = False  # a maximum over a region may be read off a coarse grid


EXACT = Smoothing()


class Score(NamedTuple):
    """Values, and if asked for G = −∇ψ = W (Σ_c sign_c root_c root_cᵀ) Wᵀ, with M⁻¹ = W Wᵀ."""

    value: Array  # (batch,)
    root: Array | None = None  # (column, c, batch)
    signs: Array | None = None  # (c, batch); all +1 if None


class Rule:
    """A criterion tied to one experiment."""

    scale: Scale
    convex = True
    kinked = False  # it is a maximum, with no gradient at ties
    # Its Hessian is about bend·tr(G dM M⁻¹ dM), which lets the polish take Newton steps; None if unknown.
    bend: float | None = None
    least_rank: int  # of an M on which it can be finite
    averaged: tuple[Averaged, ...] = ()
    error = 0.0  # the share by which a quadrature inside it may put the value off
    local_optimum: float | None = None  # the best value at any one node, where theory gives it
    width = 1  # about how many vectors it whitens for one value; sets the size of blocks

    def prepare(self, theta: Array) -> Any:
        """Whatever depends on the nodes, (parameter, node), and not on the design."""
        return None

    def score(self, information: Information, prepared: Any, smoothing: Smoothing, slope: bool) -> Score:
        raise TypeError("A rule must define its score.")


class Criterion:
    """What a design should be good at. Every criterion's value is minimised."""

    _label: str  # its letter or name
    _formula: str  # its value at one parameter vector, for printing

    def _rule(self, experiment: Experiment) -> Rule:
        raise TypeError("Use one of the criteria in icaopt.criteria; Custom takes a function of your own.")

    def _parts(self) -> list[tuple["Criterion", float]]:
        return []

    def _options(self) -> dict[str, Any]:
        """The arguments that would make this criterion again."""
        return {}

    def __repr__(self) -> str:
        listing = ", ".join(f"{key}={getattr(v, '__name__', None) or repr(v)}" for key, v in self._options().items())
        return f"{type(self).__name__}({listing})"
