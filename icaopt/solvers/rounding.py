"""Weights to whole numbers of runs.

Efficient rounding starts from the counts ⌈(n − k/2)·wᵢ⌉. It then adds a run where nᵢ/wᵢ is least, or takes one away
where (nᵢ − 1)/wᵢ is largest, until there are n. That maximises min nᵢ/(n·wᵢ), which bounds the efficiency from below.

Reference: Pukelsheim and Rieder (1992), Efficient rounding of approximate designs, Biometrika 79, 763-770.
"""

import numpy as np

from icaopt.arrays import Array
from icaopt.tolerances import validity

PRODUCT_ROUNDING = 1e-9  # keeps a whole number that rounding has raised from being rounded up again


def efficient_counts(weights: Array, n: int) -> Array:
    """With fewer runs than points, the heaviest get one each."""
    k = len(weights)
    if n < k:
        return (np.argsort(np.argsort(-weights, kind="stable")) < n).astype(int)
    counts = np.ceil((n - k / 2) * weights - PRODUCT_ROUNDING).astype(int).clip(1)
    while counts.sum() < n:
        counts[np.argmin(counts / weights)] += 1
    while counts.sum() > n:
        counts[np.argmax((counts - 1) / weights)] -= 1
    return counts


def limited_counts(weights: Array, n: int, rows: Array, most: int) -> Array | None:
    """The counts nearest to n·weights with counts @ rows ≥ 0 and none above ``most``; None if there are none."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    k, eye = len(weights), np.eye(len(weights))
    found = milp(
        np.repeat([0.0, 1.0], k),  # the counts, and their distances from n·weights
        integrality=np.repeat([1, 0], k),
        bounds=Bounds(0, np.repeat([most, np.inf], k)),
        constraints=[
            LinearConstraint(np.repeat([1, 0], k), n, n),
            LinearConstraint(np.pad(rows.T, ((0, 0), (0, k))), -validity.LIMIT_SLACK),
            LinearConstraint(np.block([[eye, eye], [-eye, eye]]), np.append(n * weights, -n * weights)),
        ],
    )
    return None if found.x is None else np.round(found.x[:k]).astype(int)
