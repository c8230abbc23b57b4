"""A few parameter vectors that stand for a prior before any rule is made: to fit to, and to look for faults at."""

import numpy as np
import scipy

from icaopt.arrays import Array
from icaopt.arrays.patterns import lattice
from icaopt.tolerances import validity
from icaopt.uncertainty.base import ParameterSet
from icaopt.uncertainty.cubature.rules import OFF_CENTRE
from icaopt.uncertainty.distributions import Joint

# Lattice points, kept between two quantiles
SAMPLE_SIZE = 32
TEST_SAMPLE_SIZE = 38
SAMPLE_QUANTILES = (0.005, 0.995)
SAMPLE_STRETCH = 1.1  # so that several lie at those quantiles
SAMPLE_SHIFT = 0.0487  # takes the stretched centre to OFF_CENTRE
TEST_SHIFT = 0.0013
AXIS_SHIFT = 1e-4  # another for each axis, so that no two parameters with the same prior are equal
FAR_FACTOR = 2  # by which an extreme value lies beyond the sample


class PriorSample(ParameterSet):
    def __init__(self, names: tuple[str, ...], prior: Joint, method: str) -> None:
        self.names = names
        self.prior = prior
        self.method = method
        unit = SAMPLE_STRETCH * lattice(SAMPLE_SIZE, prior.axes).T - SAMPLE_SHIFT
        self.sample = self._at_quantiles(unit + AXIS_SHIFT * np.arange(prior.axes)[:, None])
        self.lower = self.sample.min(axis=1)
        self.upper = self.sample.max(axis=1)

    def test_sample(self) -> Array:
        unit = lattice(SAMPLE_SIZE + TEST_SAMPLE_SIZE, self.prior.axes).T[:, SAMPLE_SIZE:]
        return self._at_quantiles(unit + TEST_SHIFT)

    def extremes(self) -> Array:
        """Far out along each axis that spans decades there, as a wide prior on a rate does."""
        scores = np.array([[-1], [1]]) * validity.CHECKED_REACH
        found = [self.sample[:, :0]]
        for axis in self.prior.tailed_axes if self.prior.smooth else ():
            theta, lower, upper = self.along(axis, scores), self.lower[:, None], self.upper[:, None]
            nearest = np.clip(theta, lower, upper)
            is_far = (
                (lower * upper > 0) & (theta * nearest > 0) & (np.abs(np.log(theta / nearest)) > np.log(FAR_FACTOR))
            )
            found.append(theta[:, is_far.any(axis=0)])
        return np.hstack(found)

    def _at_quantiles(self, unit: Array) -> Array:
        return self.prior.transform(np.clip(unit, *SAMPLE_QUANTILES))[0]

    def along(self, axis: int, scores: Array) -> Array:
        """The parameter vectors at normal scores (node, 1) on one axis, with the other axes central."""
        unit = np.full((self.prior.axes, len(scores)), OFF_CENTRE)
        unit[axis] = scipy.special.ndtr(scores[:, 0])
        return self.prior.transform(unit)[0]

    def ends(self) -> Array:
        """Parameter vectors, (parameter, node), just inside each end of a range, with the other parameters central."""
        prior = self.prior
        if not prior.smooth:
            return np.empty((prior.size, 0))
        eye = np.eye(prior.axes, dtype=bool)
        unit = np.hstack([np.where(eye, end, OFF_CENTRE) for end in (validity.END_QUANTILE, 1 - validity.END_QUANTILE)])
        theta = prior.transform(unit)[0]
        lower, upper = (limit[:, None] for limit in prior.limits())
        at_an_end = np.minimum(theta - lower, upper - theta) < 2 * validity.END_QUANTILE * (upper - lower)
        return theta[:, (at_an_end & np.isfinite(upper - lower)).any(axis=0)]
