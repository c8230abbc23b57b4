"""A model whose runs lie in blocks: fixed ones, or the clusters of a random intercept."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from icaopt.arrays import HUGE, Array
from icaopt.information.blocks import Blocks
from icaopt.information.evaluator import InformationEvaluator
from icaopt.information.model import InformationModel, ParameterLayout
from icaopt.models.adjusted import Adjusted, RandomIntercept
from icaopt.models.distributed import DistributionModel
from icaopt.models.means import MeanModel
from icaopt.tolerances import validity


@dataclass(frozen=True)
class Blocked(Adjusted):
    """Its rows begin with that of a shift. A design that has not one point for each run counts as having no blocks."""

    partition: Blocks
    intercept: int | None = None  # the parameter that varies between clusters
    additive = False

    @property
    def blocks(self) -> Blocks:
        return self.partition

    def layout(self, parameters: tuple[str, ...]) -> ParameterLayout:
        return ParameterLayout(nuisance=("a block's shift",), parameters=parameters)

    def rows(self, x: Array, theta: Array) -> Array:
        rows = self.inner.rows(x, theta)
        shift = self._shift(x, theta) if self.intercept is None else rows[self.intercept]
        return np.concatenate([np.broadcast_to(shift, (1, *rows.shape[1:])), rows])

    def _shift(self, x: Array, theta: Array) -> Array:
        """It is 0/0 only where the response is certain, and so tells nothing."""
        shift = self.inner.shift(x, theta)
        return np.where(np.abs(shift) < HUGE, shift, 0)

    def design_rows(self, x: Array, weights: Array, theta: Array, rows: Callable[[], Array]) -> Array:
        weighted = rows() * np.sqrt(weights)
        if len(weights) == sum(self.partition.sizes):
            return self.partition.residuals(weighted)
        weighted[0] = 0
        return weighted.reshape(len(weighted), -1, *weighted.shape[3:])


def in_blocks(evaluator: InformationEvaluator, sizes: tuple[int, ...]) -> InformationModel:
    """The evaluator's model, for runs in blocks of these sizes."""
    model = evaluator.model
    if isinstance(model, RandomIntercept):
        return Blocked(model.inner, Blocks(sizes, model.variance), model.intercept)
    if not isinstance(model, MeanModel | DistributionModel) or not model.has_a_location:
        raise ValueError(
            "blocks= needs a model with a mean for one response, or with ordered categories, and without small_sample. "
            "For any other, put the block into the model as a predictor with Levels, and give each level its share "
            "with a Limit."
        )
    free = Blocked(model, Blocks(sizes))
    return Blocked(model, Blocks(sizes, sum_to_zero=_has_an_intercept(free, evaluator)))


def _has_an_intercept(model: Blocked, evaluator: InformationEvaluator) -> bool:
    """Whether its own parameters can shift all runs alike, as those of a mixture model can too."""
    rows = model.rows(evaluator.reference_design.points.T[..., None], evaluator.central[:, None])
    rows = rows.reshape(len(rows), -1).T
    rows = rows[np.isfinite(rows).all(axis=1)]
    sizes = np.linalg.norm(rows, axis=0)
    shift, slopes = np.hsplit(rows / np.where(sizes > 0, sizes, 1), [1])
    left = shift - slopes @ np.linalg.lstsq(slopes, shift)[0]
    return bool(np.linalg.norm(left) < validity.SHIFT_WITHIN_THE_MODEL)
