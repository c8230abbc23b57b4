"""Runs in blocks, each of which shifts the linear predictor by an effect γ of its own.

Let s be a run's row for such a shift, and f its row for the parameters. The information that remains on the parameters
is the sum of squares that a regression of f on the blocks' s leaves. For random effects of the variance σ², that is a
ridge regression with the penalty γ²/σ², which gives FᵀV⁻¹F with V = I + σ²·s·sᵀ in each block.

Reference: Atkinson, Donev and Tobias (2007), Optimum Experimental Designs, with SAS, chapter 15.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from icaopt.arrays import TINY, Array, Index
from icaopt.tolerances import validity


@dataclass(frozen=True)
class Blocks:
    """The runs of a design fill the blocks in their order."""

    sizes: tuple[int, ...]
    variance: float = np.inf  # of the effects; infinite if they are fixed
    sum_to_zero: bool = False  # over the runs, so that the model's intercept is that of the average run

    @cached_property
    def of_runs(self) -> Index:
        """The block of each."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def codes(self) -> Array:
        """(block, effect): each block's shift in terms of the effects that are free."""
        return scipy.linalg.null_space([self.sizes]) if self.sum_to_zero else np.eye(len(self.sizes))

    @property
    def free_effects(self) -> int:
        return len(self.sizes) - self.sum_to_zero

    @property
    def penalty(self) -> float:
        """On γ², for the information of one observation."""
        return 1 / (len(self.of_runs) * self.variance)

    def residuals(self, rows: Array) -> Array:
        """From weighted rows (column, rank, run, ...) that start with s, to rows (column, row, ...) with s at 0."""
        shifts, first_runs = rows[0], np.cumsum([0, *self.sizes[:-1]])
        totals = np.add.reduceat(np.square(shifts).sum(axis=0), first_runs) + self.penalty + TINY  # (block, ...)
        effects = np.add.reduceat((rows * shifts).sum(axis=1), first_runs, axis=1) / totals  # (column, block, ...)
        if self.sum_to_zero:
            sizes = np.reshape(self.sizes, (-1, *[1] * (totals.ndim - 1)))
            multiplier = (sizes * effects).sum(axis=1, keepdims=True) / (sizes**2 / totals).sum(axis=0)
            effects -= multiplier * sizes / totals
        left = rows - shifts * effects[:, None, self.of_runs]
        left[np.abs(left) < validity.CONFOUNDED_WITH_BLOCKS * np.abs(rows)] = 0
        left = np.concatenate([left.reshape(len(rows), -1, *rows.shape[3:]), np.sqrt(self.penalty) * effects], axis=1)
        left[0] = 0
        return left
