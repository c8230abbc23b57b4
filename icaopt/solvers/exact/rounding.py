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


def limited_counts(weights: Array, n: int, rows: Array, most: int, k: int) -> Array | None:
    """The counts nearest to n·weights with counts @ rows ≥ 0, on at most k points and none above ``most``.

    None if there are none. The variables are the counts, their distances from n·weights, and which points are used.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    size, eye = len(weights), np.eye(len(weights))
    nothing = np.zeros_like(eye)
    found = milp(
        np.repeat([0.0, 1.0, 0.0], size),
        integrality=np.repeat([1, 0, k < n], size),
        bounds=Bounds(0, np.repeat([most, np.inf, 1], size)),
        constraints=[
            LinearConstraint(np.repeat([1, 0, 0], size), n, n),
            LinearConstraint(np.pad(rows.T, ((0, 0), (0, 2 * size))), -validity.LIMIT_SLACK),
            LinearConstraint(np.block([[eye, eye, nothing], [-eye, eye, nothing]]), n * np.append(weights, -weights)),
            LinearConstraint(np.block([-eye, nothing, most * eye]), 0),
            LinearConstraint(np.repeat([0, 0, 1], size), 0, k),
        ],
    )
    return None if found.x is None else np.round(found.x[:size]).astype(int)
