"""Linear algebra on batches. The batch is the last, contiguous axis, so that the inner loops run as vector code."""

import numba
import numpy as np

from icaopt.arrays import Array
from icaopt.kernels.compiled.building import BLOCK, floats, kernel

# Both bear on validity. They stand here because numba's cache watches this file alone.
CANCELLED = 2e-14  # an entry this small against the terms that formed it is rounding noise
TINY = 1e-280  # a pivot below this is too near underflow to divide by


@kernel(floats(3), floats(2), floats(3, written=True), floats(2, written=True))
def add_rows(rows: Array, weights: Array, unit: Array, diagonal: Array) -> None:
    """Update Uᵀ diag(d) U by Σ w f fᵀ in place, with Gentleman's square-root-free Givens rotations.

    ``rows`` is (p, row, batch). ``weights`` is (point, design): rows cycle through the points, and each
    design owns an equal run of the batch. ``unit`` is (p, p, batch) and ``diagonal`` (p, batch).
    """
    p, count, batch = rows.shape
    points, designs = weights.shape
    run = batch // designs
    row, size = np.empty((p, BLOCK)), np.empty((p, BLOCK))
    weight, keep, take = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    owner = np.empty(BLOCK, np.int64)
    for start in range(0, batch, BLOCK):
        stop = min(start + BLOCK, batch)
        width = stop - start
        for n in range(width):
            owner[n] = (start + n) // run
        for r in range(count):
            point = weights[r % points]
            for n in range(width):
                weight[n] = point[owner[n]]
            for i in range(p):
                source = rows[i, r, start:stop]
                for n in range(width):
                    row[i, n] = source[n]
                    size[i, n] = abs(source[n])
            for i in range(p):
                pivot, lead, lead_size = diagonal[i, start:stop], row[i], size[i]
                for n in range(width):
                    x = lead[n] if abs(lead[n]) > CANCELLED * lead_size[n] else 0.0
                    total = pivot[n] + weight[n] * x * x
                    usable = total > TINY
                    inverse = 1.0 / max(total, TINY)
                    keep[n] = pivot[n] * inverse if usable else 1.0
                    take[n] = weight[n] * x * inverse if usable else 0.0
                    pivot[n] = total if usable else 0.0
                    weight[n] *= keep[n]
                    lead[n] = x
                for j in range(i + 1, p):
                    upper, rest, rest_size = unit[i, j, start:stop], row[j], size[j]
                    for n in range(width):
                        x, part = rest[n], lead[n] * upper[n]
                        rest[n] = x - part
                        rest_size[n] += abs(part)
                        upper[n] = keep[n] * upper[n] + take[n] * x


@kernel(floats(2), floats(1), floats(2, written=True), floats(1, written=True))
def add_rows_to_one(rows: Array, weights: Array, unit: Array, diagonal: Array) -> None:
    """The same for one matrix, with ``rows`` as (row, p). Its inner loop runs along a row, which suits a large p."""
    count, p = rows.shape
    row, size = np.empty(p), np.empty(p)
    for r in range(count):
        weight = weights[r % len(weights)]
        for i in range(p):
            row[i], size[i] = rows[r, i], abs(rows[r, i])
        for i in range(p):
            lead = row[i] if abs(row[i]) > CANCELLED * size[i] else 0.0
            total = diagonal[i] + weight * lead * lead
            usable = total > TINY
            inverse = 1.0 / max(total, TINY)
            keep = diagonal[i] * inverse if usable else 1.0
            take = weight * lead * inverse if usable else 0.0
            diagonal[i] = total if usable else 0.0
            weight *= keep
            upper, rest, rest_size = unit[i, i + 1 :], row[i + 1 :], size[i + 1 :]
            for j in range(len(rest)):
                x, part = rest[j], lead * upper[j]
                rest[j] = x - part
                rest_size[j] += abs(part)
                upper[j] = keep * upper[j] + take * x


@kernel(floats(3), floats(3, written=True), numba.boolean)
def substitute(unit: Array, columns: Array, transposed: bool) -> None:
    """Overwrite ``columns``, (p, column, batch), by U⁻¹ or U⁻ᵀ times them."""
    p, count, batch = columns.shape
    if batch == 1:  # run along the columns
        for step in range(p):
            i = step if transposed else p - 1 - step
            for earlier in range(step):
                j = earlier if transposed else p - 1 - earlier
                single, into, known = (
                    unit[min(i, j), max(i, j), 0],
                    columns[i].reshape(count),
                    columns[j].reshape(count),
                )
                for c in range(count):
                    into[c] -= single * known[c]
        return
    for c in range(count):
        for step in range(p):
            i = step if transposed else p - 1 - step
            target = columns[i, c]
            for earlier in range(step):
                j = earlier if transposed else p - 1 - earlier
                entry, solved = unit[min(i, j), max(i, j)], columns[j, c]
                for n in range(batch):
                    target[n] -= entry[n] * solved[n]


@kernel(floats(3), floats(3), floats(2), floats(2, written=True))
def add_forms(rows: Array, root: Array, weights: Array, out: Array) -> None:
    """Add Σ_c weights[c] (root[:, c] · f)² to ``out``, (row, node), for each of ``rows``, (p, row, node)."""
    p, count, nodes = rows.shape
    dot = np.empty(max(nodes, BLOCK))
    if nodes < 8:  # too few nodes to fill a vector: run along the rows
        block, total = np.empty((p, BLOCK)), np.empty(BLOCK)
        for start in range(0, count, BLOCK):
            width = min(BLOCK, count - start)
            for n in range(nodes):
                for i in range(p):
                    source = rows[i, start:]
                    for r in range(width):
                        block[i, r] = source[r, n]
                for r in range(width):
                    total[r] = 0.0
                for c in range(root.shape[1]):
                    for r in range(width):
                        dot[r] = 0.0
                    for i in range(p):
                        entry = root[i, c, n]
                        for r in range(width if entry != 0 else 0):
                            dot[r] += entry * block[i, r]
                    weight = weights[c, n]
                    for r in range(width):
                        total[r] += weight * dot[r] * dot[r]
                line = out[start:]
                for r in range(width):
                    line[r, n] += total[r]
        return
    for r in range(count):
        total = out[r]
        for c in range(root.shape[1]):
            for n in range(nodes):
                dot[n] = 0.0
            for i in range(p):
                entries, values = root[i, c], rows[i, r]
                for n in range(nodes):
                    dot[n] += entries[n] * values[n]
            weight = weights[c]
            for n in range(nodes):
                total[n] += weight[n] * dot[n] * dot[n]
