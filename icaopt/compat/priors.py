"""ICAOD's priors. Unlike its own, they are renormalised on their box."""

from numpy.typing import ArrayLike

from icaopt import priors
from icaopt.uncertainty.priors import Prior


def uniform(lower: ArrayLike, upper: ArrayLike) -> Prior:
    """Uniform on the box.

    >>> prior = uniform(lower=[-0.3, 6], upper=[0.3, 8])
    """
    return priors.uniform(lower, upper)


def normal(mu: ArrayLike, sigma: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Prior:
    """Normal, where ``sigma`` is the covariance: for one parameter, its variance.

    >>> prior = normal(mu=1, sigma=0.1, lower=0.5, upper=2.5)
    """
    return priors.normal(mu, cov=sigma, lower=lower, upper=upper)


def student(mean: ArrayLike, S: ArrayLike, df: float, lower: ArrayLike, upper: ArrayLike) -> Prior:
    """Multivariate t with the scale matrix ``S``.

    >>> prior = student(mean=[0, 1], S=[[1, 0], [0, 0.5]], df=3, lower=[-3, 0.1], upper=[3, 2])
    """
    return priors.student(mean, scale_matrix=S, df=df, lower=lower, upper=upper)


def skewnormal(xi: ArrayLike, Omega: ArrayLike, alpha: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Prior:
    """Azzalini's skew-normal.

    >>> prior = skewnormal(xi=[0, 1], Omega=[[1, 0], [0, 0.5]], alpha=[1, 0], lower=[-3, 0.1], upper=[3, 2])
    """
    return priors.skewnormal(xi, scale_matrix=Omega, alpha=alpha, lower=lower, upper=upper)
