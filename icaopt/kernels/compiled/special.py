"""The special functions that compiled code cannot take from SciPy. The tests hold each against SciPy's."""

import math

import numpy as np

from icaopt.kernels.compiled.building import helper

NEWTON_STEPS = 60
SETTLED = 4e-16  # a relative step
ASYMPTOTIC_FROM = 20  # beyond the order itself
BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)  # B₂, B₄, ...
LOWEST_POLYGAMMA_ARGUMENT = -1e4


@helper
def normal_quantile(p: float) -> float:
    """By Newton's method on log Φ, which is concave, from below the root."""
    tail = min(p, 1 - p)
    if not tail > 0:
        return math.copysign(math.inf, p - 0.5) if tail == 0 else math.nan
    z = -math.sqrt(-2 * math.log(2 * tail))
    for _ in range(NEWTON_STEPS):
        probability = math.erfc(-z / math.sqrt(2)) / 2
        step = math.log(tail / probability) * probability * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        z += step
        if abs(step) <= SETTLED * (1 + abs(z)):
            break
    return z if p < 0.5 else -z


@helper
def lambert(c: float, u: float) -> float:
    """W(c·eᵘ), by Newton's method on log|w| + w = log|c| + u."""
    level = math.log(abs(c)) + u
    if c < 0 and level > -1:
        return math.nan
    w = level - math.log(level) if level > 1 else math.copysign(math.exp(level), c)
    if abs(w) < SETTLED:
        return w
    for _ in range(NEWTON_STEPS):
        step = (level - math.log(abs(w)) - w) * w / (1 + w)
        w += step
        if abs(step) <= SETTLED * abs(w):
            break
    return w


@helper
def polygamma(order: float, x: float) -> float:
    """By the recurrence up to a large x, and the asymptotic series there (Abramowitz and Stegun, 6.4.6 and 6.4.11)."""
    if not x > LOWEST_POLYGAMMA_ARGUMENT:
        return math.nan
    factorial, total = math.gamma(order + 1), 0.0
    while x < ASYMPTOTIC_FROM + 2 * order:
        total += factorial * math.pow(x, -order - 1)
        x += 1
    total += -math.log(x) if order == 0 else math.gamma(order) * math.pow(x, -order)
    term = factorial * math.pow(x, -order - 1)
    total += term / 2
    term *= (order + 1) / (2 * x)
    for k in range(len(BERNOULLI)):
        total += BERNOULLI[k] * term
        term *= (order + 2 * k + 2) * (order + 2 * k + 3) / ((2 * k + 3) * (2 * k + 4) * x * x)
    return total if np.floor(order / 2) * 2 != order else -total
