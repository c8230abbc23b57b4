"""A model's responses at the points of a design, for a batch of parameter vectors."""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.information.families import Moments
from icaopt.models.means import MeanModel
from icaopt.runtime.deadline import checkpoint


class Fitted(NamedTuple):
    moments: Moments
    slopes: Array  # of the means: (parameter, response, point, replicate)

    @classmethod
    def at(cls, model: MeanModel, x: Array, theta: Array) -> "Fitted":
        checkpoint()
        x, theta = x[..., None], theta[:, None]
        parts = []
        for response in model.means_where_defined(x, theta):
            complement = 1 - response.value if response.complement is None else response.complement
            entries = response.value, complement, model.inverse_sd(response, x, theta), *response.slopes
            parts.append(np.broadcast_arrays(x[0], theta[0], *entries)[2:])
        mean, complement, inverse_sd, *slopes = np.stack(parts, axis=1, dtype=float)
        return cls(Moments(mean, complement, inverse_sd, model.decorrelate), np.array(slopes))
