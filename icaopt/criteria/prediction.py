"""The region over which I and G judge predictions."""

from dataclasses import replace
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.criteria import polytopes
from icaopt.criteria.base import Criterion
from icaopt.design import Support
from icaopt.models import ruler
from icaopt.models.experiment import Experiment
from icaopt.region import Region, lattice, product
from icaopt.space import as_region, as_space

RULE_SIZE = 20_000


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
        return replace(moved, region=ruler.measured(moved, experiment.typical[:, None]))


def uniform_rule(region: Region) -> Support:
    """Points and weights for the mean over a region.

    Each range gets Gauss rules on panels that follow its ruler, and each level counts alike. Where that
    product would be too large, evenly scattered points take its place.
    """
    if region.table is not None:
        return Support.even(region.table)
    if region.constraints is not None:
        return polytopes.uniform_rule(region)
    ranges = np.count_nonzero(region.continuous)
    levels = np.prod([float(len(marks)) for marks, c in zip(region.knots, region.continuous, strict=True) if not c])
    count = int(min(256, (RULE_SIZE / levels) ** (1 / ranges))) if ranges else 0
    if count < 3 and (ranges or levels > 50 * RULE_SIZE):
        unit = lattice(RULE_SIZE, region.dimension)
        return Support.even(
            np.where(region.continuous, region.lower + unit * (region.upper - region.lower), region.from_unit(unit))
        )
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
