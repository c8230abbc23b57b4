"""Weights to whole numbers of runs."""

import numpy as np

from icaopt.inputs import Array


def efficient_counts(weights: Array, n: int) -> Array:
    """Pukelsheim and Rieder's efficient rounding. With fewer runs than points, the heaviest get one each."""
    k = len(weights)
    if n < k:
        return (np.argsort(np.argsort(-weights, kind="stable")) < n).astype(int)
    counts = np.ceil((n - k / 2) * weights - 1e-9).astype(int).clip(1)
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
            LinearConstraint(np.pad(rows.T, ((0, 0), (0, k))), -1e-9),
            LinearConstraint(np.block([[eye, eye], [-eye, eye]]), np.append(n * weights, -n * weights)),
        ],
    )
    return None if found.x is None else np.round(found.x[:k]).astype(int)
