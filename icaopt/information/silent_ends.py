"""The end of a range at which the response is always 0, with variance 0.

With a proportional error that is so at time zero. An observation there tells nothing. Yet just beside it the
information need not be small, since the error shrinks with the response. The best designs then crowd towards a
setting that they may not use, so the range is made to stop just short of it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array
from icaopt.domains import Box
from icaopt.errors import ModelError
from icaopt.information.evaluator import InformationEvaluator
from icaopt.tolerances import validity

DISTANCES = 10.0 ** -np.arange(3, 16)  # shares of the range
FADED = 1e-3  # a limit below this share of the rows at the largest of those distances counts as 0


class MovedEnd(NamedTuple):
    axis: int
    stated: float
    used: float

    def in_words(self, predictors: tuple[str, ...]) -> str:
        name = predictors[self.axis]
        return (
            f"at {name} = {self.stated:g} the response is always 0, with variance 0, and tells nothing; "
            f"the range stops {abs(self.used - self.stated):.2g} short of it"
        )


def without_silent_ends(evaluator: InformationEvaluator) -> tuple[InformationEvaluator, list[MovedEnd]]:
    domain = evaluator.domain
    if not isinstance(domain, Box) or not evaluator.model.can_be_silent:
        return evaluator, []
    ends, moved = np.array([domain.lower, domain.upper]), []
    for axis in domain.ranges.tolist():
        for side, end in enumerate((domain.lower[axis], domain.upper[axis])):
            face = domain.along(domain.anchors(), axis, np.array([end]))[:, 0]
            face = face[face[:, axis] == end]
            inward = (domain.upper[axis] - domain.lower[axis]) * (1 if side == 0 else -1)
            if len(face) and (distance := _distance_to_keep(evaluator, face, axis, inward)):
                ends[side, axis] = end + distance * inward
                moved.append(MovedEnd(axis, float(end), float(ends[side, axis])))
    return (replace(evaluator, domain=domain.within(*ends)) if moved else evaluator), moved


def _distance_to_keep(evaluator: InformationEvaluator, face: Array, axis: int, inward: float) -> float:
    """The largest share of the range at which the rows have all but reached their limit; 0 if none need be kept."""
    model, theta = evaluator.model, evaluator.central
    is_silent = model.silent_responses(face.T, theta.repeat(len(face), axis=1))  # (response, point)
    if evaluator.sampled_between is not None and len(evaluator.sampled_between.first) == len(is_silent):
        is_silent &= ~evaluator.sampled_between.is_outside(face.T)
    if not is_silent.any():
        return 0.0
    near = face[:, None] + np.eye(face.shape[1])[axis] * (inward * DISTANCES)[:, None]  # (point, distance, d)
    rows = model.rows(near.transpose(2, 0, 1), theta[..., None])[:, is_silent]  # (column, silent one, distance)
    rows = rows[:, np.isfinite(rows[..., 0]).all(axis=0)]  # the others stay silent along this axis
    if not rows.size:
        return 0.0
    size = np.abs(rows[..., 0]).max(axis=0) + TINY
    has_faded = np.abs(rows[..., 1:]).max(axis=0) < FADED * size[:, None]
    if has_faded.any(axis=1).all():
        return 0.0

    elsewhere = np.abs(evaluator.rows(evaluator.reference_design.points, theta)).mean(axis=(1, 2, 3))
    scale = np.maximum(np.abs(rows[..., 0]).max(axis=1), elsewhere[: len(rows)]) + TINY
    change = np.nan_to_num(np.abs(np.diff(rows)) / scale[:, None, None], nan=np.inf).max(axis=(0, 1))
    if change.min() < validity.SETTLED_LIMIT:
        return float(DISTANCES[np.argmax(change <= max(validity.SILENT_END_CHANGE, change.min()))])
    place = inputs.describe([evaluator.names.predictors[axis]], face[:1, axis])
    raise ModelError(
        f"At {place} the response is always 0, with variance 0, and the information grows without limit towards "
        "there, so no design is best. Keep the range away from it, or add a constant term to the variance."
    )
