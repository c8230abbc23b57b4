"""The first-order information of a population design, in plain NumPy and without the library.

A subject's samples are taken as normal, with the mean μ of a typical subject and the covariance V = L Ω Lᵀ + R. Here L
holds the slopes of the mean in the random effects, Ω is their covariance, and R is that of the errors. Then

    I_ab = (∂μ/∂a)ᵀ V⁻¹ (∂μ/∂b) + ½ tr(V⁻¹ ∂V/∂a V⁻¹ ∂V/∂b).

The reduced form sets ∂V/∂a = 0 for a fixed effect a; the full form does not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np

COMPLEX_STEP = 1e-30  # for the mean, whose slopes are then exact to rounding
RELATIVE_STEP = 1e-5  # of the central differences of V, which keep about ten digits


@dataclass(frozen=True)
class Group:
    subjects: float
    times: Sequence  # one list for all responses, or one list for each
    settings: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """Its functions get the parameters and a group's settings as the attributes of `p`."""

    means: Sequence[Callable]  # of (t, p), for each response
    variances: Sequence[Callable]  # of (mu, p), for each response
    fixed: dict[str, float]  # the parameters of the means
    scatter: dict[str, float] = field(default_factory=dict)  # those of Ω and R that are estimated
    omega: dict = field(default_factory=dict)  # for an effect or a pair of them, a number or a name in `scatter`
    normal: Sequence[str] = ()  # the effects that are added; the others multiply by exp(η)
    correlation: Callable | None = None  # of (gap, p), between two samples of one response
    full: bool = False

    @property
    def theta(self):
        return self.fixed | self.scatter

    @property
    def effects(self):
        return [key for key in self.omega if isinstance(key, str)]

    def at(self, **fixed):
        return replace(self, fixed=self.fixed | fixed)


def times_by_response(study, group):
    are_shared = np.isscalar(group.times[0])
    return [np.array(times, float) for times in ([group.times] * len(study.means) if are_shared else group.times)]


def means(study, series, values):
    p = SimpleNamespace(**values)
    return [np.broadcast_to(mean(t, p), t.shape) for mean, t in zip(study.means, series, strict=True)]


def slope(study, series, values, name):
    moved = values | {name: values[name] + 1j * COMPLEX_STEP}
    return np.concatenate(means(study, series, moved)).imag / COMPLEX_STEP


def residual_covariance(study, series, values):
    p = SimpleNamespace(**values)
    pairs = zip(study.variances, means(study, series, values), strict=True)
    sd = np.sqrt(np.concatenate([np.broadcast_to(variance(mu, p), mu.shape) for variance, mu in pairs]))
    correlation = np.eye(len(sd))
    if study.correlation is not None:
        t = np.concatenate(series)
        response = np.repeat(range(len(series)), [len(times) for times in series])
        correlation = np.where(response[:, None] == response, study.correlation(np.abs(t[:, None] - t), p), 0.0)
        np.fill_diagonal(correlation, 1.0)
    return sd[:, None] * correlation * sd


def covariance(study, series, values):
    """V = L Ω Lᵀ + R."""
    L = {
        name: slope(study, series, values, name) * (1 if name in study.normal else values[name])
        for name in study.effects
    }
    V = residual_covariance(study, series, values)
    for key, entry in study.omega.items():
        size = values[entry] if isinstance(entry, str) else entry
        if isinstance(key, str):
            V += size * np.outer(L[key], L[key])
        else:
            V += size * (np.outer(L[key[0]], L[key[1]]) + np.outer(L[key[1]], L[key[0]]))
    return V


def of_one_subject(study, group):
    series, values = times_by_response(study, group), study.theta | group.settings
    V = covariance(study, series, values)

    def change_of_covariance(name):
        if name in study.fixed and not study.full:
            return np.zeros_like(V)
        step = RELATIVE_STEP * (abs(values[name]) or 1)
        above, below = (covariance(study, series, values | {name: values[name] + h}) for h in (step, -step))
        return (above - below) / (2 * step)

    varies = np.diag(V) > 0  # a sample that is certain to be 0 tells nothing
    inverse = np.linalg.inv(V[varies][:, varies])
    J = np.column_stack([slope(study, series, values, name)[varies] for name in study.theta])
    changes = np.array([inverse @ change_of_covariance(name)[varies][:, varies] for name in study.theta])
    return J.T @ inverse @ J + np.einsum("aij,bji->ab", changes, changes) / 2


def information(study, groups):
    """Of all subjects, in the order of `study.theta`."""
    return sum(group.subjects * of_one_subject(study, group) for group in groups)


def log_det(study, groups):
    sign, value = np.linalg.slogdet(information(study, groups))
    return value if sign > 0 else -np.inf


def relative_standard_errors(study, groups):
    """In per cent, by name."""
    errors = np.sqrt(np.diag(np.linalg.inv(information(study, groups))))
    return {name: 100 * error / abs(value) for (name, value), error in zip(study.theta.items(), errors, strict=True)}


def mean_log_det(study, groups, log_normals, order=4):
    """Over independent log-normal fixed effects, each given as its median and the sd of its log. By Gauss-Hermite."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    total = 0.0
    for index in np.ndindex((order,) * len(log_normals)):
        pairs = zip(log_normals.items(), nodes[list(index)], strict=True)
        fixed = {name: median * np.exp(sd * z) for (name, (median, sd)), z in pairs}
        total += np.prod(weights[list(index)] / weights.sum()) * log_det(study.at(**fixed), groups)
    return total


def one_oral_dose(t, p):
    ke = p.CL / p.V
    return p.dose / p.V * p.ka / (p.ka - ke) * (np.exp(-ke * t) - np.exp(-p.ka * t))


def daily_oral_doses(t, p):
    """The sum over the doses given so far, of which 90% is absorbed."""
    since_each_dose = np.maximum(t[:, None] - np.arange(0, t.max() + 1, 24), 0)
    return 0.9 * one_oral_dose(since_each_dose, p).sum(axis=1)


def bolus(t, p):
    return p.dose / p.V * np.exp(-p.CL / p.V * t)


def effect_of_bolus(t, p):
    return p.E0 + p.Emax * bolus(t, p) / (p.EC50 + bolus(t, p))


def reactor_amounts(t, p):
    """Of A, B and C in A → B → C, with the temperatures T0 to T7 in the eighths of the run."""
    a, b = p.a0, 0.0
    for i in range(8):
        spent, RT = np.clip(t - i / 8, 0, 1 / 8), 8.314 * getattr(p, f"T{i}")
        k1, k2 = p.A1 * np.exp(-1000 * p.E1 / RT), p.A2 * np.exp(-1000 * p.E2 / RT)
        kept_a, kept_b = np.exp(-k1 * spent), np.exp(-k2 * spent)
        a, b = a * kept_a, b * kept_b + a * k1 / (k2 - k1) * (kept_a - kept_b)
    return a, b, p.a0 - a - b
