"""Information matrices, held as triangular factors.

M = Σ w f fᵀ is never formed. Factoring its rows directly halves the digits lost to ill-conditioning, does
not depend on the parameters' units, and keeps the share of a point whose information is 10⁻¹⁰⁰ of another's.
"""

from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.kernels.loading import loops

SUBNORMAL = 1e-320  # smaller than any pivot that carries information
COLUMNS_PER_MATRIX = 8  # a batch with more than this is quicker to factor one by one


class Factor(NamedTuple):
    """A batch of matrices M = Uᵀ diag(d) U with U unit upper triangular; M⁻¹ = W Wᵀ, W = U⁻¹ diag(d)^-½."""

    unit: Array  # (p, p, batch); only the part above the diagonal is used
    diagonal: Array  # (p, batch); a zero marks a singular matrix

    @classmethod
    def of(cls, rows: Array, weights: Array, start: "Factor | None" = None) -> "Factor":
        """Factor ``start`` + Σ w f fᵀ, from rows (p, row, design·node) and weights (point, design)."""
        p, _, batch = rows.shape
        if start is None:
            unit, diagonal = np.zeros((p, p, batch)), np.zeros((p, batch))
        elif start.diagonal.shape[1] == batch:
            unit, diagonal = start.unit.copy(), start.diagonal.copy()
        else:
            unit, diagonal = (np.tile(part, batch // part.shape[-1]) for part in start)
        if p >= COLUMNS_PER_MATRIX * batch:
            nodes = batch // weights.shape[1]
            for n in range(batch):
                parts = rows[..., n].T, weights[:, n // nodes], unit[..., n], diagonal[:, n]
                own_rows, own_weights, own_unit, own_diagonal = (np.array(part, float, order="C") for part in parts)
                loops().add_rows_to_one(own_rows, own_weights, own_unit, own_diagonal)
                unit[..., n], diagonal[:, n] = own_unit, own_diagonal
            return cls(unit, diagonal)
        loops().add_rows(np.ascontiguousarray(rows), np.ascontiguousarray(weights, float), unit, diagonal)
        return cls(unit, diagonal)

    @property
    def singular(self) -> Mask:
        return self.diagonal.min(axis=0) <= 0

    def take(self, members: Index) -> "Factor":
        return Factor(self.unit.take(members, axis=-1), self.diagonal.take(members, axis=-1))

    def scaled(self, multiple: float) -> "Factor":
        return Factor(self.unit, self.diagonal * multiple)

    def block(self, columns: slice) -> "Factor":
        """For these columns, the Schur complement of those before them."""
        if columns.stop - columns.start == len(self.diagonal):
            return self
        return Factor(self.unit[columns, columns].copy(), self.diagonal[columns])

    def log_det(self) -> Array:
        return np.log(self.diagonal).sum(axis=0)

    def whiten(self, columns: Array) -> Array:
        """Y = WᵀK, so that KᵀM⁻¹K = YᵀY. ``columns`` is (p, column, node), repeated for each design."""
        times = self.diagonal.shape[1] // columns.shape[2]
        result = np.array(columns if times == 1 else np.tile(columns, times), float, order="C")
        loops().substitute(self.unit, result, True)
        result /= np.sqrt(self.diagonal)[:, None]
        return result

    def unwhiten(self, columns: Array) -> Array:
        """W times ``columns``, (p, column, batch); for Y = WᵀK that is M⁻¹K."""
        # The addend keeps a zero entry zero where its pivot is zero too.
        result = np.ascontiguousarray(columns / np.sqrt(self.diagonal + SUBNORMAL)[:, None])
        loops().substitute(self.unit, result, False)
        return result

    def root(self) -> Array:
        """K with K Kᵀ = M, as (p, p, batch)."""
        upper = self.unit + np.eye(len(self.diagonal))[:, :, None]
        return upper.transpose(1, 0, 2) * np.sqrt(self.diagonal)

    def matrices(self) -> Array:
        """M itself, as (batch, p, p)."""
        root = self.root()
        return np.einsum("icn,jcn->nij", root, root)


def quadratic_forms(rows: Array, root: Array, weights: Array) -> Array:
    """tr(G I) as (point, node), for G = Σ_c weights_c b_c b_cᵀ and I = Σ f fᵀ over a point's rows.

    ``rows`` is (p, rank, point, node), ``root`` (p, column, node) and ``weights`` (column, node).
    """
    p, rank, points, nodes = rows.shape
    out = np.zeros((rank * points, nodes))
    loops().add_forms(*map(np.ascontiguousarray, (rows.reshape(p, -1, nodes), root, weights)), out)
    return out if rank == 1 else out.reshape(rank, points, nodes).sum(axis=0)
