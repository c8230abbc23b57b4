"""The view that a criterion has of a batch of information matrices."""

from collections.abc import Callable

import numpy as np

from icaopt.inputs import Array
from icaopt.kernels import Factor

NULL = 1e-7  # a singular value this small, against the reference design's, counts as zero
ESTIMABLE = 1e-5  # a target may stick out of the range of M by this share of its length


class Information:
    """M for the model's parameters, for each of a batch of designs at each node.

    ``reference`` is given where a singular M is to be read through its generalised inverse.
    """

    def __init__(self, whole: Factor, first: int, p: int, reference: Callable[[], Factor] | None = None) -> None:
        self.whole, self.first, self.p, self._reference = whole, first, p, reference
        self.factor = whole.block(first, first + p)
        self.batch = whole.diagonal.shape[1]

    def whiten(self, targets: Array) -> Array:
        """Y with YᵀY = KᵀM⁻K, for K = ``targets``, (p, target, node); not finite where K is not estimable."""
        whitened = self.factor.whiten(targets)
        if self._reference is None:
            return whitened
        root = self.factor.root()
        doubtful = np.flatnonzero((self.factor.diagonal <= 1e-12 * np.square(root).sum(axis=1)).any(axis=0))
        if doubtful.size:
            nodes = doubtful % targets.shape[2]
            reference = self._reference().block(self.first, self.first + self.p)
            yardstick = reference.take(doubtful % reference.diagonal.shape[1])
            vectors, sizes, _ = np.linalg.svd(yardstick.whiten(root[..., doubtful]).transpose(2, 0, 1))
            along = np.einsum("nij,isn->jsn", vectors, yardstick.whiten(targets[..., nodes]))
            null = (sizes.T < NULL)[:, None]
            outside = np.square(along * null).sum(axis=0)
            estimable = (outside <= ESTIMABLE**2 * np.square(along).sum(axis=0)).all(axis=0)
            whitened[..., doubtful[estimable]] = (along / np.where(null, np.inf, sizes.T[:, None]))[..., estimable]
        return whitened

    def embedded(self, root: Array) -> Array:
        """A root in the model's whitened coordinates, (p, c, batch), padded to all columns."""
        after = len(self.whole.diagonal) - self.first - self.p
        return np.pad(root, ((self.first, after), (0, 0), (0, 0))) if self.first or after else root

    def identity(self) -> Array:
        return np.eye(self.p)[:, :, None].repeat(self.batch, axis=2)
