"""Finds parameter values near which the criterion is infinite for every design, such as a slope of zero."""

from collections.abc import Callable

import numpy as np

from icaopt import inputs, peaks
from icaopt.criteria.base import Smoothing
from icaopt.errors import ModelError
from icaopt.inputs import Array
from icaopt.region import Region
from icaopt.uncertainty.objective import Objective
from icaopt.uncertainty.scenarios import Scenarios, equally_likely

Loss = Callable[[Array], Array]


def require_bounded(scenarios: Scenarios, objective: Objective, box: Region, theta: Callable[[Array], Array]) -> None:
    """Raise if the value of the spread design has a spike in ``box``, whose points ``theta`` maps to nodes."""
    spread, kind = objective.experiment.spread, objective.scale.kind
    unit = objective.mass(spread, objective.value(spread)) if kind == "general" else 1.0

    def loss(points: Array) -> Array:
        values = objective.at(equally_likely(theta(points))).node_values(spread, Smoothing(coarse=True))
        return np.log(values) if kind == "inverse" else values / unit

    place = _spike(loss, box)
    if place is None:
        return
    node, size = theta(place[None]), np.maximum(scenarios.upper - scenarios.lower, 1e-300)
    # The parameter to blame is the one whose change helps most.
    steps = np.concatenate([np.diag(box.upper - box.lower), np.diag(box.lower - box.upper)]) / 50
    nearby = np.clip(place + steps, box.lower, box.upper)
    i = int(np.argmax(np.abs(theta(nearby[[np.argmin(loss(nearby))]]) - node)[:, 0] / size))
    node[np.abs(node[:, 0]) < 1e-6 * size] = 0
    raise ModelError(
        f"The criterion is infinite for every design as the parameter {scenarios.names[i]!r} nears "
        f"{node[i, 0]:.4g} ({inputs.describe(scenarios.names, node[:, 0])}). "
        "Keep its range or its prior away from there."
    )


def _spike(loss: Loss, box: Region) -> Array | None:
    grid, shape = box.grid(min(128, 9**box.varying + 56))
    values = loss(grid)
    if not np.isfinite(values.max()):
        return grid[values.argmax()]
    candidates = np.full(len(grid), box.continuous.any())
    if shape is not None:
        candidates &= peaks.grid_summits(values.reshape(shape), range(len(shape))).ravel()
    for start in grid[candidates][np.argsort(-values[candidates])[:3]]:
        place = _zoom(loss, box, start)
        if place is not None:
            return place
    return None


def _zoom(loss: Loss, box: Region, point: Array) -> Array | None:
    """Close in on a summit along the axes. A smooth one flattens out; a singularity stays as steep as ever."""
    reach = np.diag((box.upper - box.lower) * box.continuous)[box.continuous]
    for _ in range(8):
        lines = np.clip(point + np.linspace(-1, 1, 17)[:, None, None] * reach, box.lower, box.upper).reshape(
            -1, len(point)
        )
        values = loss(lines)
        point, reach = lines[values.argmax()], reach / 8
        if not np.isfinite(values.max()):
            break
        if np.ptp(values) < 0.5:
            return None
    return point
