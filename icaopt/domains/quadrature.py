"""Rules for the mean over a domain, in pairs whose difference estimates the error."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from icaopt.arrays.patterns import lattice, product
from icaopt.domains import polytopes
from icaopt.domains.base import Domain
from icaopt.domains.kinds import ConstrainedBox, Table
from icaopt.domains.measures import QuadratureRule

FIRST_RULE_SIZE = 20_000  # about the nodes of the first full-size rule; each further one has three times as many
LARGEST_RULE = 400_000
MAX_SUMMED_LEVELS = 1_000_000  # combinations of levels that are simply added up
FULL_SIZE_RULES = 4
FIRST_AXIS_LIMIT = 256  # nodes along one range in the first of those; each further one may have four times as many
SMALL_RULES = (12, 16, 24, 32, 48, 64, 96, 128)  # nodes along each range, tried first
SMALL_RULE_MARGIN = 1.3  # ... if a full-size rule has at least this many times as many
NODES_PER_FEATURE = 4
PANEL_ORDER = 8
LEAST_GAUSS_NODES = 3
TRUSTED_GAUSS_NODES = 8  # with fewer along each range, scattered points are tried too


def is_summed(domain: Domain) -> bool:
    return isinstance(domain, Table) or domain.size <= MAX_SUMMED_LEVELS


def exact_rule(domain: Domain) -> QuadratureRule | None:
    """Every point of a finite domain; None if there are too many."""
    if isinstance(domain, Table):
        return QuadratureRule(domain.rows, domain.amounts / domain.amounts.sum())
    return _gauss(domain, 0) if is_summed(domain) else None


def rule_pairs(domain: Domain) -> Iterator[tuple[QuadratureRule, QuadratureRule]]:
    """Rules in the order in which to try them, each with a finer one."""
    if isinstance(domain, ConstrainedBox):
        yield from pairwise(polytopes.uniform_rules(domain))
        return
    ranges = len(domain.ranges)
    levels = math.prod(float(len(domain.knots[axis])) for axis in np.flatnonzero(~domain.continuous))
    counts = _nodes_per_range(domain, levels)
    if counts[0] >= LEAST_GAUSS_NODES:
        yield from pairwise(_gauss(domain, count) for count in counts if levels * count**ranges <= LARGEST_RULE)
    if ranges > 2 or counts[0] < TRUSTED_GAUSS_NODES:
        yield _scattered(domain, FIRST_RULE_SIZE), _scattered(domain, 4 * FIRST_RULE_SIZE)


def _nodes_per_range(domain: Domain, levels: float) -> list[int]:
    """For each of a rising sequence of Gauss rules."""
    counts: list[int] = []
    for step in range(FULL_SIZE_RULES):
        affordable = (FIRST_RULE_SIZE * 3**step / levels) ** (1 / max(len(domain.ranges), 1))
        count = int(min(FIRST_AXIS_LIMIT * 4**step, affordable))
        counts.append(max(count, counts[0] + step) if counts else count)
    features = 1 if domain.features.extent is None else domain.features.extent.max()
    small = [count for count in SMALL_RULES if NODES_PER_FEATURE * features <= count < counts[0] / SMALL_RULE_MARGIN]
    return small + counts


def _scattered(domain: Domain, count: int) -> QuadratureRule:
    unit = lattice(count, domain.dimension)
    on_ranges = domain.lower + unit * (domain.upper - domain.lower)
    return QuadratureRule.equally_weighted(np.where(domain.continuous, on_ranges, domain.from_unit(unit)))


def _gauss(domain: Domain, count: int) -> QuadratureRule:
    """About ``count`` Gauss-Legendre nodes on each range, on panels that follow its knots; each level counts alike."""
    lines, shares = [], []
    for axis, marks in enumerate(domain.knots):
        if domain.continuous[axis]:
            panels = max(1, count // PANEL_ORDER)
            nodes, weights = np.polynomial.legendre.leggauss(count // panels)
            edges = domain.line(axis, panels + 1)
            width = np.diff(edges)[:, None]
            lines.append((edges[:-1, None] + width * (nodes + 1) / 2).ravel())
            shares.append((width * weights).ravel())
        else:
            lines.append(marks)
            shares.append(np.ones(len(marks)))
    return QuadratureRule(product(lines), product([share / share.sum() for share in shares]).prod(axis=1))
