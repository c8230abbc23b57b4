"""Cubature rules that grow until their own error estimate is small enough."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from icaopt.errors import ModelError
from icaopt.inputs import Array, Index
from icaopt.region import product
from icaopt.uncertainty import gauss
from icaopt.uncertainty.distributions import Joint, Weighted

ORDERS = (1, 2, 3, 4, 5, 6, 8, 11, 15, 20, 28, 40, 56, 80, 112, 160, 224)
EVEN_ORDERS = (2, *(order for order in ORDERS[2:] if order % 2 == 0))  # these never sample the centre
FAR_ORDER = 100
SCRAMBLINGS = 8
NEGLIGIBLE = 1e-15


class Integrand(NamedTuple):
    values: Callable[[Array], Array]  # nodes (parameter, node) -> (quantity, node)
    distance: Callable[[Array, Array], Array]  # means (quantity, 1) and others (quantity, n) -> (n,) errors
    kinked: bool = False  # it is known to have kinks


class Cubature(NamedTuple):
    theta: Array
    probs: Array
    means: Array  # (quantity,)
    error: float
    plan: tuple[Any, ...]  # the method's name, then what it needs to go on from this rule
    worst_axis: int = 0


def _sums(integrand: Integrand, rules: list[Weighted]) -> Array:
    """(quantity + 1, rule): the weighted sums under each rule, and last its total weight."""
    theta, weights = (np.concatenate(parts, axis=-1) for parts in zip(*rules, strict=True))
    starts = np.cumsum([0, *(len(w) for _, w in rules[:-1])])
    total: Any = 0.0
    for first in range(0, len(weights), 32_768):
        used = first + np.flatnonzero(weights[first : first + 32_768] > NEGLIGIBLE * weights.max())
        if used.size:
            terms = np.vstack([integrand.values(theta[:, used]), np.ones(len(used))]) * weights[used]
            owner = np.searchsorted(starts, used, side="right") - 1
            total = total + np.array([np.bincount(owner, row, len(rules)) for row in terms])
    return np.asarray(total)


def _errors(integrand: Integrand, base: Array, others: Array) -> Array:
    errors = integrand.distance((base[:-1] / base[-1])[:, None], others[:-1] / others[-1])
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def _finished(rule: Weighted, sums: Array, errors: Array, *plan: Any) -> Cubature:
    theta, weights = rule
    used = weights > NEGLIGIBLE * weights.max()
    probs = weights[used] / weights[used].sum()
    return Cubature(theta[:, used], probs, sums[:-1] / sums[-1], float(errors.sum()), plan, int(errors.argmax()))


def _rough(tolerance: float) -> bool:
    """Whether a rule is only one to start from."""
    return 1e-3 < tolerance < np.inf


def gauss_product(prior: Joint, integrand: Integrand, tolerance: float, most: int, plan: Any = None) -> Cubature:
    """A product of Gauss rules. Each axis's error is the change that its next higher order makes.

    So a parameter that only shifts the mean keeps one node, and one that only scales it needs few.
    """
    ladder, rungs = (ORDERS, np.zeros(prior.axes, int)) if plan is None else (plan[1], np.array(plan[2]))
    while True:
        rules = [
            prior.product([ladder[r] for r in trial]) for trial in (rungs, *(rungs + np.eye(prior.axes, dtype=int)))
        ]
        sums = _sums(integrand, rules)
        errors = _errors(integrand, sums[:, 0], sums[:, 1:])
        if not np.isfinite(sums).all() and ladder is ORDERS and 2**prior.axes <= max(most, 256):
            ladder, rungs = EVEN_ORDERS, np.zeros(prior.axes, int)
            continue
        # A finite mean beside an infinite one must go on to the rule that sees why.
        pressing = np.minimum(errors, 1e3) if np.isfinite(sums[:, 0]).all() else errors
        higher = _raised(ladder, rungs, pressing, tolerance, most)
        if (higher == rungs).all() and np.isfinite(errors).all() and not _rough(tolerance):
            errors = _with_far_errors(errors, integrand, _lines(prior, ladder, rungs))
            higher = _raised(ladder, rungs, errors, tolerance, most)
        if (higher == rungs).all():
            return _finished(rules[0], sums[:, 0], errors, "gauss", ladder, tuple(rungs))
        rungs = higher


def _raised(ladder: tuple[int, ...], rungs: Index, errors: Array, tolerance: float, most: int) -> Index:
    """One rung higher on the axes with the largest errors, as far as ``most`` nodes allow."""
    rungs = rungs.copy()
    if tolerance < errors.sum() < np.inf:
        count = np.count_nonzero(errors > max(tolerance / len(rungs), errors.max() / 100))
        for axis in np.argsort(-errors)[:count]:
            rungs[axis] += 1
            if rungs[axis] + 1 == len(ladder) or math.prod(ladder[r] for r in rungs) > most:
                rungs[axis] -= 1
    return rungs


def _lines(prior: Joint, ladder: tuple[int, ...], rungs: Index) -> Iterator[list[Weighted]]:
    """For each axis, its own order and a far higher one on a line through the prior."""
    for axis in range(prior.axes if ladder[0] ** prior.axes <= 64 else 0):
        yield [
            prior.product([order if other == axis else ladder[0] for other in range(prior.axes)])
            for order in (ladder[rungs[axis]], FAR_ORDER)
        ]


def _with_far_errors(errors: Array, integrand: Integrand, lines: Iterable[list[Weighted]]) -> Array:
    """Each axis's error; or if that is far larger, the difference between its pair of rules on a line.

    Two low orders can agree because all their nodes lie in one smooth piece, as between two settings for a
    change point. The high order reaches the rest.
    """
    far = np.array([_far_error(integrand, a, b, 10 * errors[i] + 1e-6) for i, (a, b) in enumerate(lines)])
    return np.maximum(errors, far) if far.size else errors


def _far_error(integrand: Integrand, low: Weighted, high: Weighted, usual: float) -> float:
    """The difference between two rules, or 0 if it is no more than ``usual``, with or without the farthest tails."""
    (theta, weights), error = high, 0.0
    for counts in (weights > 1e-9 * weights.sum(), weights > 0):
        try:
            sums = _sums(integrand, [low, (theta[:, counts], weights[counts])])
        except ModelError:  # only beyond the reach to which the prior has been checked
            break
        error = min(_errors(integrand, sums[:, 0], sums[:, 1:])[0], error or 1e3)
        if error <= usual or not np.isfinite(sums[:, 0]).all():
            return 0.0
    return error


def sobol(prior: Joint, integrand: Integrand, tolerance: float, most: int, plan: Any = None) -> Cubature:
    """Scrambled Sobol points. The error is three standard errors among independent scramblings."""
    power = max(3 if _rough(tolerance) else 5, 0 if plan is None else plan[1])  # a few can all miss one piece
    while True:
        rules = [prior.transform(_sobol_points(prior.axes, power, seed)) for seed in range(SCRAMBLINGS)]
        sums = _sums(integrand, rules)
        spread = np.sqrt(np.square(_errors(integrand, sums.sum(axis=1), sums)).sum() / (SCRAMBLINGS - 1))
        error = 3 * spread / np.sqrt(SCRAMBLINGS)
        room = int(np.log2(max(1, most / SCRAMBLINGS))) - power
        if not tolerance < error < np.inf or room < 1:
            theta, weights = (np.concatenate(parts, axis=-1) for parts in zip(*rules, strict=True))
            return _finished((theta, weights), sums.sum(axis=1), np.array([error]), "sobol", power)
        power += int(np.clip(np.log2(error / tolerance), 1, min(room, 3)))


@lru_cache(maxsize=2 * SCRAMBLINGS)
def _sobol_points(axes: int, power: int, seed: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(axes, rng=np.random.default_rng(seed)).random_base2(power).T + 2.0**-31


def _by_scores(prior: Joint) -> Callable[[Array], Weighted]:
    """The prior's transform, but evenly in the normal score along an axis with a tail, so that cells reach into it."""
    eye = np.eye(prior.axes, dtype=bool)
    far, near, middle = (
        np.array([prior.transform(np.where(eye, u, 0.5))[0] for u in (p, 1 - p)]) for p in (1e-8, 1e-5, 0.25)
    )
    tailed = (np.abs(far - near) > 0.01 * np.abs(middle[0] - middle[1]) + 1e-12 * np.abs(near)).any(axis=(0, 1))

    def transform(unit: Array) -> Weighted:
        scores = gauss.REACH * (2 * unit - 1) * tailed[:, None]
        theta, weights = prior.transform(np.where(tailed[:, None], scipy.special.ndtr(scores), unit))
        return theta, weights * np.exp(-np.square(scores).sum(axis=0) / 2)

    return transform


def adaptive(prior: Joint, integrand: Integrand, tolerance: float, most: int, plan: Any = None) -> Cubature:
    """Gauss rules on cells of the unit cube; the cells with the largest errors are halved along their worst axis."""
    axes = prior.axes
    order = 6 if axes <= 2 else 4 if axes <= 4 else 2
    shapes = [[gauss.legendre(order + 2 * (axis == finer)) for axis in range(axes)] for finer in range(-1, axes)]
    units = [(product([n for n, _ in shape]).T, product([w for _, w in shape]).prod(axis=1)) for shape in shapes]

    transform = _by_scores(prior) if axes <= 3 else prior.transform  # beyond, the density would take all the cells

    def rule(cell: Array, variant: int) -> Weighted:
        (corner, width), (unit, shares) = cell, units[variant]
        theta, weights = transform(corner[:, None] + width[:, None] * unit)
        return theta, weights * shares * width.prod()

    def measure(cells: Array) -> Array:
        rules = [rule(cell, variant) for cell in cells for variant in range(axes + 1)]
        return _sums(integrand, rules).reshape(-1, len(cells), axes + 1)

    def line(axis: int) -> list[Weighted]:
        edges, rules = np.union1d(cells[:, 0, axis], [1.0]), []
        for ends in (edges, np.union1d(edges, np.linspace(0, 1, FAR_ORDER // order + 1))):
            (nodes, shares), width = gauss.legendre(order), np.diff(ends)[:, None]
            unit = np.full((axes, width.size * order), 0.5013)
            unit[axis] = (ends[:-1, None] + width * nodes).ravel()
            theta, weights = transform(unit)
            rules.append((theta, weights * (width * shares).ravel()))
        return rules

    cells = np.array([[np.zeros(axes), np.ones(axes)]]) if plan is None else plan[1]  # (cell, corner and width, axis)
    sums = measure(cells)
    while True:
        total = sums[..., 0].sum(axis=1)
        changed = total[:, None] + (sums[..., 1:] - sums[..., :1]).reshape(len(total), -1)
        errors = _errors(integrand, total, changed).reshape(len(cells), axes)
        if errors.sum() <= tolerance and not _rough(tolerance):
            missed = _with_far_errors(errors.sum(axis=0), integrand, map(line, range(axes))) - errors.sum(axis=0)
            widest = cells[:, 1] == cells[:, 1].max(axis=0)
            errors += missed * widest / widest.sum(axis=0)
        room = most // order**axes - len(cells)
        if not tolerance < errors.sum() < np.inf or room < 1:
            theta, weights = (np.concatenate(p, axis=-1) for p in zip(*(rule(cell, 0) for cell in cells), strict=True))
            return _finished((theta, weights), total, errors.sum(axis=0), "adaptive", cells)
        sizes = errors.sum(axis=1)
        split = np.argsort(-sizes)[: min(room, np.count_nonzero(sizes > sizes.max() / 8))]
        low, along = cells[split], (np.arange(len(split)), errors[split].argmax(axis=1))
        low[:, 1][along] /= 2
        high = low.copy()
        high[:, 0][along] += low[:, 1][along]
        halves = np.concatenate([low, high])
        cells = np.concatenate([np.delete(cells, split, axis=0), halves])
        sums = np.concatenate([np.delete(sums, split, axis=1), measure(halves)], axis=1)


def automatic(prior: Joint, integrand: Integrand, tolerance: float, most: int, plan: Any = None) -> Cubature:
    """The Gauss product, unless it runs out of nodes and Sobol points or adaptive cells do better."""
    name = plan and plan[0]
    if not prior.smooth or name == "adaptive":  # going back from cells could make a search go round in circles
        return (adaptive if prior.smooth else sobol)(prior, integrand, tolerance, most, plan)
    best = gauss_product(prior, integrand, tolerance, most, plan if name == "gauss" else None)
    if best.error <= tolerance:
        return best
    if prior.axes > 3 and most > 256:
        other = sobol(prior, integrand, tolerance, most, plan if name == "sobol" else None)
        return other if other.error < best.error else best
    _, ladder, rungs = best.plan
    # Running out of orders on the one axis that matters shows a kink or a jump, which cells can close in on.
    kinked = np.count_nonzero(rungs) == 1 and max(rungs) + 2 >= len(ladder)
    if best.error < 1 and (kinked or (integrand.kinked and most > 2000)):
        other = adaptive(prior, integrand, tolerance, most)
        agrees = integrand.distance(best.means[:, None], other.means[:, None])[0] <= 3 * best.error
        return other if other.error < best.error and agrees else best
    return best


Method = Callable[[Joint, Integrand, float, int, Any], Cubature]
METHODS: dict[str, Method] = {"auto": automatic, "gauss": gauss_product, "adaptive": adaptive, "sobol": sobol}
