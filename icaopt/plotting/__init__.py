"""Figures. Each draws on one Axes and leaves matplotlib's settings alone."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from icaopt import inputs
from icaopt.plotting import sensitivity, views

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from icaopt.certificate import Certificate
    from icaopt.solvers.run import Step

KINDS: dict[str, Callable[..., Axes]] = {
    "sensitivity": sensitivity.sensitivity,
    "surface": sensitivity.surface,
    "weights": views.weights,
    "convergence": views.convergence,
    "efficiency": views.efficiency,
    "prediction": views.prediction,
}


@inputs.quiet
def draw(
    kind: Any, certificate: Certificate, history: tuple[Step, ...] | None, ax: Axes | None, options: dict[str, Any]
) -> Axes:
    if hasattr(kind, "figure") and ax is None:  # plot(ax), as other libraries have it
        kind, ax = "sensitivity", kind
    function = inputs.choice(kind, KINDS, "kind")
    for name in options.keys() - {
        p.name for p in inspect.signature(function).parameters.values() if p.kind == p.KEYWORD_ONLY
    }:
        raise TypeError(f"The {kind} plot has no option {name!r}. To restyle it, use the Axes that plot returns.")
    if function is views.convergence:
        if not history:
            raise ValueError("There is no history to plot: only a Result of at least one iteration has one.")
        return function(certificate, ax, history)
    return function(certificate, ax, **options)
