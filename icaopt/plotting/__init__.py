"""Figures, from plain records. Each draws on one Axes and leaves matplotlib's settings alone."""

import inspect
from collections.abc import Callable
from typing import Any, NoReturn

from matplotlib.axes import Axes

from icaopt import inputs
from icaopt.arrays import quiet
from icaopt.plotting import aims, overviews, profiles, schedule, sensitivity
from icaopt.records.views import Views


@quiet
def draw(kind: Any, views: Views, ax: Axes | None, options: dict[str, Any]) -> Axes:
    if hasattr(kind, "figure") and ax is None:  # plot(ax), as other libraries have it
        kind, ax = None, kind
    if kind is None:
        kind = "schedule" if views.has_protocols else "sensitivity"
    kinds: dict[str, tuple[Callable[..., Axes], Callable[[], Any]]] = {
        "sensitivity": (sensitivity.sensitivity, views.sensitivity),
        "surface": (sensitivity.surface, views.sensitivity),
        "weights": (overviews.weights, views.design),
        "convergence": (overviews.convergence, views.convergence),
        "efficiency": (overviews.efficiency, views.efficiency),
        "prediction": (overviews.prediction, views.prediction),
        "schedule": (schedule.schedule, views.schedule),
        "curves": (aims.curves, views.curves),
    }
    if views.aims is not None:
        kinds["efficiency"] = aims.efficiencies, views.aims
    if views.has_several_models:
        kinds["prediction"] = kinds["curves"]
    if views.has_protocols:
        kinds["sensitivity"] = profiles.sensitivity, views.profiles
        kinds["surface"] = sensitivity.surface, _no_surface
    function, make_view = inputs.choice(kind, kinds, "kind")
    known = [p.name for p in inspect.signature(function).parameters.values() if p.kind == p.KEYWORD_ONLY]
    for name in options:
        if name not in known:
            raise TypeError(f"The {kind} plot has no option {name!r}. To restyle it, use the Axes that plot returns.")
    return function(make_view(), ax, **options)


def _no_surface() -> NoReturn:
    raise ValueError(
        "A surface is over two predictors, but with Samples a point is a whole protocol. plot('sensitivity') moves "
        "one sample at a time."
    )
