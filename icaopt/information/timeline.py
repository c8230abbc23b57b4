"""The events of a model's differential equations, as its domain knows them."""

from dataclasses import dataclass

import numpy as np

from icaopt.arrays import Array
from icaopt.domains import Domain, Events
from icaopt.information.model import InformationModel, Timeline
from icaopt.tolerances import validity

AFTER_AN_EVENT = 10.0 ** np.arange(-12, -2)  # distances at which the rows are sampled, as shares of the range


@dataclass(frozen=True, eq=False)
class ModelEvents(Events):
    model: InformationModel
    theta: Array  # (parameter, node)

    def at(self, points: Array) -> tuple[Array, Array]:
        timeline = self.model.timeline(points.T, self.theta)
        assert timeline is not None
        return timeline.times, timeline.margins


def on_domain(model: InformationModel, domain: Domain, theta: Array) -> Events | None:
    """Those at the first few of the nodes ``theta``; None if there are none, or if the time is not on a range."""
    settings = np.concatenate([domain.anchors(), domain.sample(validity.STEP_SETTINGS)]).T
    central = model.timeline(settings, theta[:, :1])
    if central is None or not domain.continuous[central.axis]:
        return None
    nodes = theta[:, : validity.EVENT_NODES]
    at_all = model.timeline(settings, nodes)
    assert at_all is not None
    if not at_all.times.size:
        return None
    move_with_theta = not np.array_equal(np.unique(at_all.times), np.unique(central.times))
    return ModelEvents(central.axis, central.are_exact, model, nodes if move_with_theta else theta[:, :1])


def samples(timeline: Timeline, span: float) -> Array:
    """Times on both sides of each event, and at every distance after it. The events of the first points come first."""
    is_event = np.isfinite(timeline.times)
    times, margins = timeline.times[is_event], timeline.margins[is_event]
    first = np.sort(np.unique(times, return_index=True)[1])[: validity.EVENTS_SAMPLED]
    times, margins = times[first], margins[first]
    return np.concatenate([times, times + margins, (times[:, None] + span * AFTER_AN_EVENT).ravel()])
