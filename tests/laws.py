"""Models of every family, each with the same distribution written with SciPy alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

from icaopt import Model

QUADRATURE = {"epsabs": 0, "epsrel": 1e-11, "limit": 200}


class Law(NamedTuple):
    """A density from ``low`` to ``high``, and outcomes that have a probability of their own."""

    log_density: Callable | None = None
    low: float = 0.0
    high: float = 0.0
    atoms: np.ndarray = np.empty(0)


def atoms(probabilities):
    return Law(atoms=np.array(probabilities))


def counts(frozen):
    return atoms(frozen.pmf(np.arange(120)))


def continuous(frozen, low=None, high=None):
    return Law(frozen.logpdf, frozen.ppf(1e-18) if low is None else low, frozen.isf(1e-18) if high is None else high)


def life(standard, location, scale, end=None):
    frozen = standard(location, scale)
    if end is None:
        return continuous(frozen, high=frozen.isf(1e-60))
    return continuous(frozen, high=np.log(end))._replace(atoms=np.array([frozen.sf(np.log(end))]))


def beta(mean, precision):
    """On the logit scale, where the density has no pole."""
    a, b = mean * precision, (1 - mean) * precision

    def log_density(u):
        return a * special.log_expit(u) + b * special.log_expit(-u) - special.betaln(a, b)

    return Law(log_density, -45 / min(a, 3), 45 / min(b, 3))


def cumulative(chances):
    return atoms(np.diff([0, *chances, 1]))


def continuation(chances):
    return atoms(np.append(chances, 1) * np.cumprod([1, *(1 - np.array(chances))]))


def expectation(law, of_density, of_atoms):
    """Of a function with values of any shape."""
    total = np.tensordot(law.atoms, of_atoms, 1) if law.atoms.size else 0
    if law.log_density is None:
        return total
    integral, _ = integrate.quad_vec(
        lambda y: np.exp(law.log_density(y)) * of_density(y), law.low, law.high, **QUADRATURE
    )
    return total + integral


def divergence(true, rival):
    return expectation(true, lambda y: true.log_density(y) - rival.log_density(y), np.log(true.atoms / rival.atoms))


def information(law_at, theta, step=1e-5):
    """The mean square of the score, which comes from central differences."""
    pairs = [(law_at(*theta + move), law_at(*theta - move)) for move in step * np.eye(len(theta))]

    def square(y):
        score = np.array([up.log_density(y) - down.log_density(y) for up, down in pairs]) / (2 * step)
        return np.outer(score, score) + 1  # so that no entry is 0, which has no relative error

    scores = np.array([np.log(up.atoms / down.atoms) for up, down in pairs]).T / (2 * step)
    return expectation(law_at(*theta), square, scores[:, :, None] * scores[:, None] + 1) - 1


class Case(NamedTuple):
    formula: object
    options: dict
    theta: dict  # in the order of the arguments of `law`
    law: Callable  # of x and the parameters

    def model(self):
        return Model(self.formula, "x", list(self.theta), **self.options)

    @property
    def vector(self):
        return np.array(list(self.theta.values()), float)


def _cloglog(eta):
    return -np.expm1(-np.exp(eta))


def _categories(family, link, law):
    options = {"family": family, "link": link}
    theta = {"a": -0.6, "b": 0.8, "c": 0.3, "d": 0.9}
    return Case(
        ["a + b*x", "c + b*x", "d + b*x"], options, theta, lambda x, a, b, c, d: law(np.array([a, c, d]) + b * x)
    )


def _life(family, standard, end):
    options = {"family": family, "scale": "s*exp(x/4)", "censoring": end}
    theta = {"a": 1.0, "b": -0.7, "s": 0.6}
    return Case("a + b*x", options, theta, lambda x, a, b, s: life(standard, a + b * x, s * np.exp(x / 4), end))


def _line(law, **options):
    return Case("a + b*x", options, {"a": 0.4, "b": 0.5}, lambda x, a, b: law(a + b * x))


def _beta(link, inverse):
    options = {"family": "beta", "link": link, "precision": "exp(c + x/2)"}
    theta = {"a": 0.3, "b": 0.2, "c": 1.8}
    return Case("a + b*x", options, theta, lambda x, a, b, c: beta(inverse(a + b * x), np.exp(c + x / 2)))


SIGMOIDS = {"logit": special.expit, "probit": special.ndtr, "cloglog": _cloglog}
CASES = {
    **{
        f"cumulative {k}": _categories("cumulative", k, lambda eta, f=f: cumulative(f(eta)))
        for k, f in SIGMOIDS.items()
    },
    **{
        f"continuation {k}": _categories("continuation", k, lambda eta, f=f: continuation(f(eta)))
        for k, f in SIGMOIDS.items()
    },
    "baseline": _categories("baseline", None, lambda eta: atoms(special.softmax([*eta, 0]))),
    "adjacent": _categories("adjacent", None, lambda eta: atoms(special.softmax([0, *-np.cumsum(eta)]))),
    "multinomial": Case(
        ["a + b*x", "c", "c*exp(-x)", "1 - a - b*x - c - c*exp(-x)"],
        {"family": "multinomial"},
        {"a": 0.2, "b": 0.1, "c": 0.15},
        lambda x, a, b, c: cumulative(np.cumsum([a + b * x, c, c * np.exp(-x)])),
    ),
    "weibull": _life("weibull", stats.gumbel_l, 2.5),
    "lognormal": _life("lognormal", stats.norm, 2.5),
    "uncensored weibull": _life("weibull", stats.gumbel_l, None),
    "uncensored lognormal": _life("lognormal", stats.norm, None),
    "known weibull": _line(lambda eta: life(stats.gumbel_l, eta, 0.7, 2.5), family="weibull", scale=0.7, censoring=2.5),
    "known lognormal": _line(lambda eta: life(stats.norm, eta, 0.7, 2.5), family="lognormal", scale=0.7, censoring=2.5),
    **{f"beta {link}": _beta(link, inverse) for link, inverse in (SIGMOIDS | {"identity": lambda eta: eta}).items()},
    "known beta": _line(lambda eta: beta(special.expit(eta), 4), family="beta", link="logit", precision=4),
    "gaussian": _line(lambda eta: continuous(stats.norm(eta))),
    "estimated variance": Case(
        "a + b*x",
        {"variance": "s*mu^2"},
        {"a": 1.0, "b": 0.5, "s": 0.3},
        lambda x, a, b, s: continuous(stats.norm(a + b * x, np.sqrt(s) * (a + b * x))),
    ),
    "binomial": _line(lambda eta: cumulative([special.expit(eta)]), family="binomial", link="logit"),
    "poisson": _line(lambda eta: counts(stats.poisson(np.exp(eta))), family="poisson", link="log"),
    "negative binomial": _line(
        lambda eta: counts(stats.nbinom(2.5, 1 / (1 + 0.4 * np.exp(eta)))),
        family="negative binomial",
        link="log",
        dispersion=0.4,
    ),
    "gamma": _line(lambda eta: continuous(stats.expon(scale=np.exp(eta))), family="gamma", link="log"),
    "inverse gaussian": _line(lambda eta: continuous(stats.invgauss(eta), 1e-3, 200), family="inverse gaussian"),
}
