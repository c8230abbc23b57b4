"""The region over which I and G judge predictions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.criteria import polytopes
from icaopt.criteria.base import Criterion
from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.models import ruler
from icaopt.models.experiment import Experiment
from icaopt.region import Region, lattice, product
from icaopt.space import as_region, as_space

RULE_SIZE = 20_000
LARGEST = 400_000
AGREED = 1e-6  # two rules this close need no third


class OnRegion(Criterion):
    def __init__(self, region: Any, relative: bool) -> None:
        self._region = None if region is None else as_space(region)
        if self._region is not None and (self._region._limits or self._region._cost):
            raise ValueError("A region of prediction takes no limits or cost; give them to the design space.")
        self._relative = inputs.flag(relative, "relative")

    def _options(self) -> dict[str, Any]:
        return ({} if self._region is None else {"region": self._region}) | {"relative": self._relative}

    def _where(self, experiment: Experiment) -> Experiment:
        """The model on the region of prediction."""
        if self._region is None:
            return experiment
        region = as_region(self._region, experiment.model.predictors, "region", experiment.space)
        moved = replace(experiment, region=region, cost=None)
        return replace(moved, region=ruler.measured(moved, experiment.sample))


def uniform_rule(where: Experiment, root: Callable[[Support, Array], Array]) -> tuple[Support, float]:
    """Points and weights for the mean over a region, and the share by which they may put it off.

    ``root`` gives the root of the matrix that a rule yields, as (parameter, column, node). Gauss rules grow
    until two agree on it at parameter values that their panels were not fitted to; scattered points take
    their place if those do better.
    """
    region = where.region
    if region.table is not None:
        return Support.even(region.table), 0.0
    theta = np.hstack([where.second_sample(), where.sample]) if where.second_sample else where.sample
    theta = theta[:, np.sort(np.unique(theta, axis=1, return_index=True)[1])]
    best: tuple[float, Support] | None = None
    for coarse, fine in _pairs(region):
        nodes = theta[:, : max(2, LARGEST // len(fine.weights))]
        error = 0.0 if fine is coarse else _difference(root(coarse, nodes), root(fine, nodes))
        if error <= AGREED:
            return coarse, error
        if best is None or error < best[0]:
            best = error, fine
    assert best is not None
    return best[1], best[0]


def _pairs(region: Region) -> Iterator[tuple[Support, Support]]:
    """Rules in the order in which to try them, each with a finer one."""
    if region.constraints is not None:
        yield from pairwise(polytopes.uniform_rules(region))
        return
    ranges = int(np.count_nonzero(region.continuous))
    levels = np.prod([float(len(marks)) for marks, c in zip(region.knots, region.continuous, strict=True) if not c])
    if not ranges and levels <= 50 * RULE_SIZE:
        every = _gauss(region, 0)
        yield every, every
        return
    counts = [int(min(256 * 4**step, (RULE_SIZE * 3**step / levels) ** (1 / max(ranges, 1)))) for step in range(4)]
    counts = [max(count, counts[0] + step) for step, count in enumerate(counts)]
    fewest = max(12, 4 * (1 if region.extent is None else region.extent.max()))  # four nodes to a feature length
    counts = [count for count in (12, 16, 24, 32, 48, 64, 96, 128) if fewest <= count < counts[0] / 1.3] + counts
    if counts[0] >= 3:
        yield from pairwise(_gauss(region, count) for count in counts if levels * count**ranges <= LARGEST)
    if ranges > 2 or counts[0] < 8:
        yield _scattered(region, RULE_SIZE), _scattered(region, 4 * RULE_SIZE)


def _difference(first: Array, second: Array) -> float:
    """The most by which tr(B·M⁻¹) can differ, as a share, between the matrices B that have these roots."""
    worst = 0.0
    for one, other in zip(np.moveaxis(first, -1, 0), np.moveaxis(second, -1, 0), strict=True):
        both = np.hstack([one, other])
        _, sizes, axes = np.linalg.svd(both / (np.linalg.norm(both, axis=1, keepdims=True) + 1e-300), False)
        shares = np.linalg.svd(axes[sizes > 1e-6 * sizes[0], : one.shape[1]], compute_uv=False) ** 2
        worst = max(worst, (np.abs(2 * shares - 1) / np.maximum(np.minimum(shares, 1 - shares), 1e-12)).max(initial=0))
    return worst


def _scattered(region: Region, count: int) -> Support:
    unit = lattice(count, region.dimension)
    return Support.even(
        np.where(region.continuous, region.lower + unit * (region.upper - region.lower), region.from_unit(unit))
    )


def _gauss(region: Region, count: int) -> Support:
    """About ``count`` nodes on each range, on panels that follow its ruler; each level counts alike."""
    lines, shares = [], []
    for axis, marks in enumerate(region.knots):
        if region.continuous[axis]:
            panels = max(1, count // 8)
            nodes, weights = np.polynomial.legendre.leggauss(count // panels)
            edges = region.line(axis, panels + 1)
            width = np.diff(edges)[:, None]
            lines.append((edges[:-1, None] + width * (nodes + 1) / 2).ravel())
            shares.append((width * weights).ravel())
        else:
            lines.append(marks)
            shares.append(np.ones(len(marks)))
    return Support(product(lines), product([share / share.sum() for share in shares]).prod(axis=1))
