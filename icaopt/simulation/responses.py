"""The mean response at each point of a design: drawing it, and its distance from a fitted mean."""

from typing import NamedTuple

import numpy as np
import scipy

from icaopt.inputs import Array
from icaopt.models.families import Family
from icaopt.models.source import MeanSource


class Fitted(NamedTuple):
    """The model at the design's points, for a batch of parameter vectors."""

    mean: Array  # (response, point, replicate)
    complement: Array  # 1 − mean
    slopes: Array  # (parameter, response, point, replicate)
    scale: Array  # (response, point, replicate): 1/√V

    @classmethod
    def at(cls, source: MeanSource, x: Array, theta: Array) -> "Fitted":
        x, theta = x[..., None], theta[:, None]
        parts = []
        for values in source.means(x, theta):
            rest = 1 - values.value if values.complement is None else values.complement
            scale = source.precision_root(values, x, theta)
            parts.append(np.broadcast_arrays(x[0], theta[0], values.value, rest, scale, *values.slopes)[2:])
        mean, complement, scale, *slopes = np.stack(parts, axis=1, dtype=float)
        return cls(mean, complement, np.array(slopes), scale)


def draw(source: MeanSource, truth: Fitted, counts: Array, sigma: float, rng: np.random.Generator) -> Array:
    """The average of each point's observations, which is all that a fit needs of them."""
    mean, n, family = truth.mean, counts[:, None], source.family
    match family.name:
        case "binomial":
            return rng.binomial(n, mean.clip(0, 1)) / n
        case "poisson":
            return rng.poisson(n * mean) / n
        case "negative binomial":
            return rng.negative_binomial(n / family.dispersion, 1 / (1 + family.dispersion * mean)) / n
        case "gamma":
            return rng.gamma(n / sigma**2, mean * sigma**2 / n)
        case "inverse gaussian":
            return rng.wald(mean, n / sigma**2)
    noise = rng.normal(size=mean.shape)
    if source.decorrelate is not None:
        noise = np.einsum("rs,s...->r...", np.linalg.inv(source.decorrelate), noise)
    return mean + noise * sigma / (truth.scale * np.sqrt(n))


def deviance(family: Family, observed: Array, fit: Fitted) -> Array:
    """Minus the log-likelihood of one observation, up to a constant, for a family other than the gaussian."""
    mean = np.where(fit.mean >= 0, fit.mean, np.nan)
    match family.name:
        case "binomial":
            return -scipy.special.xlogy(observed, mean) - scipy.special.xlogy(
                1 - observed, np.where(fit.complement >= 0, fit.complement, np.nan)
            )
        case "poisson":
            return mean - scipy.special.xlogy(observed, mean)
        case "negative binomial":
            return (observed + 1 / family.dispersion) * np.log1p(family.dispersion * mean) - scipy.special.xlogy(
                observed, mean
            )
        case "gamma":
            return observed / mean + np.log(mean)
    return observed / (2 * mean**2) - 1 / mean
