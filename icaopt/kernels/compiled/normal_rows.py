"""The information of a normal vector y ~ N(μ, V), as a few rows, for a batch of runs.

With V = L Ω Lᵀ + C in units of the residual sds, the information on two parameters a and b is

    (∂μ/∂a)ᵀ V⁻¹ (∂μ/∂b) + ½ tr(V⁻¹ ∂V/∂a V⁻¹ ∂V/∂b).

Let W be the inverse of V's Cholesky factor. The first term is the Gram matrix of the vectors W·∂μ/∂a. The second is
that of the lower triangles of W·(∂V/∂a)·Wᵀ, with their diagonals over √2. Each set of vectors is reduced to a triangle
by the modified Gram-Schmidt method, so the information itself is never formed.

The last axis of every scratch array is a *lane*, one for each run, so that the inner loops run as vector code.

Reference: Mentré, Mallet and Baccar (1997), Biometrika 84, 429-442.
"""

import numba
import numpy as np

from icaopt.arrays import Array, Index
from icaopt.kernels.compiled.building import floats, helper, inlined, integers, kernel

LANES = 32
NONE = -1  # in place of an index
COLUMN, VARIANCE_SLOPE, EFFECT_SLOPES, CORRELATION_SLOPE = range(4)  # what is listed for each parameter of V

# These bear on validity. They stand here because numba's cache watches this file alone.
REPEATED = 1e-14  # a sample with a smaller share of its variance left, given the earlier ones, only repeats those
INDEFINITE = -1e-7  # with a share below this, the correlations are those of no random vector
CANCELLED = 1e-26  # a vector with a smaller share of its squared length left depends on the earlier ones
TINY = 1e-280  # a smaller squared length is too near underflow to divide by, and counts as 0


@inlined
def _fill(target: Array, value: float, width: int) -> None:
    for lane in range(width):
        target[lane] = value


@inlined
def _copy(target: Array, source: Array, width: int) -> None:
    for lane in range(width):
        target[lane] = source[lane]


@inlined
def _add(target: Array, first: Array, second: Array, width: int) -> None:
    for lane in range(width):
        target[lane] += first[lane] * second[lane]


@inlined
def _subtract(target: Array, first: Array, second: Array, width: int) -> None:
    for lane in range(width):
        target[lane] -= first[lane] * second[lane]


@inlined
def _scale(target: Array, factor: Array, width: int) -> None:
    for lane in range(width):
        target[lane] *= factor[lane]


@helper
def _at_nodes(target: Array, by_node: Array, start: int, width: int) -> bool:
    """Runs cycle through the nodes. Returns whether any entry is other than 0."""
    node, is_used = start % len(by_node), False
    for lane in range(width):
        target[lane] = by_node[node]
        is_used |= by_node[node] != 0
        node = node + 1 if node + 1 < len(by_node) else 0
    return is_used


@helper
def _invert_root(matrix: Array, whitening: Array, left: Array, width: int) -> None:
    """The lower triangle of V becomes its Cholesky factor, and ``whitening`` the inverse of that."""
    size = len(matrix)
    for j in range(size):
        _copy(left, matrix[j, j], width)
        for k in range(j):
            _subtract(left, matrix[j, k], matrix[j, k], width)
        for lane in range(width):
            share = left[lane] / matrix[j, j, lane]
            if share > REPEATED:
                whitening[j, j, lane] = 1 / np.sqrt(left[lane])
            else:
                whitening[j, j, lane] = 0.0 if share > INDEFINITE else np.nan
        for i in range(j + 1, size):
            for k in range(j):
                _subtract(matrix[i, j], matrix[i, k], matrix[j, k], width)
            _scale(matrix[i, j], whitening[j, j], width)
        for c in range(j):
            _fill(whitening[j, c], 0.0, width)
            for k in range(c, j):
                _subtract(whitening[j, c], matrix[j, k], whitening[k, c], width)
            _scale(whitening[j, c], whitening[j, j], width)


@helper
def _whiten(target: Array, whitening: Array, vector: Array, start: int, width: int) -> None:
    """W times ``vector``, (sample, run), from the run ``start`` on."""
    for i in range(len(whitening)):
        _fill(target[i], 0.0, width)
        for k in range(i + 1):
            _add(target[i], whitening[i, k], vector[k, start:], width)


@helper
def _add_outer(triangle: Array, first: Array, second: Array, width: int) -> None:
    """Add u·vᵀ + v·uᵀ to a lower triangle, which is packed row by row."""
    place = 0
    for i in range(len(first)):
        for j in range(i + 1):
            _add(triangle[place], first[i], second[j], width)
            _add(triangle[place], second[i], first[j], width)
            place += 1


@helper
def _add_whitened_diagonal(
    triangle: Array, whitening: Array, diagonal: Array, start: int, row: Array, width: int
) -> None:
    """Add W·diag(r)·Wᵀ."""
    place = 0
    for i in range(len(whitening)):
        for k in range(i + 1):
            _copy(row[k], whitening[i, k], width)
            _scale(row[k], diagonal[k, start:], width)
        for j in range(i + 1):
            for k in range(j + 1):
                _add(triangle[place], row[k], whitening[j, k], width)
            place += 1


@helper
def _add_whitened(triangle: Array, whitening: Array, matrix: Array, row: Array, width: int) -> None:
    """Add W·E·Wᵀ."""
    place = 0
    for i in range(len(whitening)):
        for j in range(i + 1):
            _fill(row[j], 0.0, width)
            for k in range(i + 1):
                _add(row[j], whitening[i, k], matrix[k, j], width)
            for k in range(j + 1):
                _add(triangle[place], row[k], whitening[j, k], width)
            place += 1


@helper
def _reduce(
    vectors: Array, length: int, columns: Index, rows: Array, first_row: int, start: int, sums: Array, width: int
) -> None:
    """Write the R of vectors = Q·R into ``rows``, (parameter, row, run). Each vector is that of one of ``columns``."""
    count, inverse = len(columns), sums[len(columns)]
    for a in range(count):
        _fill(sums[a], 0.0, width)
        for i in range(length):
            _add(sums[a], vectors[a, i], vectors[a, i], width)
    for a in range(count):
        norm = rows[columns[a], first_row + a, start:]
        for i in range(length):
            _add(norm, vectors[a, i], vectors[a, i], width)
        for lane in range(width):
            is_cancelled = norm[lane] <= CANCELLED * sums[a, lane] + TINY
            norm[lane] = 0.0 if is_cancelled else np.sqrt(norm[lane])
            inverse[lane] = 0.0 if is_cancelled else 1 / norm[lane]
        for i in range(length):
            _scale(vectors[a, i], inverse, width)
        for b in range(a + 1, count):
            along = rows[columns[b], first_row + a, start:]
            for i in range(length):
                _add(along, vectors[a, i], vectors[b, i], width)
            for i in range(length):
                _subtract(vectors[b, i], along, vectors[a, i], width)


@helper
def _add_change(target: Array, weights: Array, vectors: Array, width: int) -> None:
    for i in range(len(vectors)):
        _add(target[i], weights, vectors[i], width)


@helper
def _residual_slope(
    target: Array, terms: Array, correlation: Array, slopes: Array, entry: Index, start: int, width: int
) -> None:
    """∂R/∂a in units of the residual sds: C·(rᵢ + rⱼ)/2 + ∂C/∂a, with r = ∂ log(variance)/∂a."""
    for i in range(len(target)):
        for j in range(len(target)):
            _fill(target[i, j], 0.0, width)
            if entry[VARIANCE_SLOPE] != NONE:
                for k in (i, j):
                    _add(target[i, j], correlation[i, j, start:], terms[entry[VARIANCE_SLOPE], k, start:], width)
            for lane in range(width):
                target[i, j, lane] /= 2
                if entry[CORRELATION_SLOPE] != NONE:
                    target[i, j, lane] += slopes[entry[CORRELATION_SLOPE], i, j, start + lane]


@kernel(
    *(floats(3), integers(1), integers(2), floats(3), floats(4), floats(3), floats(4), numba.float64),
    floats(3, written=True),
)
def normal_rows(
    terms: Array,
    of_mean: Index,
    of_variance: Index,
    covariance: Array,
    covariance_slopes: Array,
    correlation: Array,
    correlation_slopes: Array,
    nugget: float,
    rows: Array,
) -> None:
    """Fill ``rows``, (parameter, row, run), which start as 0. The first rows are on μ, and the rest on V.

    ``terms``, (term, sample, run), begins with ∂μ/∂a for the parameters ``of_mean``, and then the columns of L.
    ``of_variance`` lists for each parameter of V its column, and where its slopes are. Ω is ``covariance``,
    (effect, effect, node), with its slopes by each of those parameters. C is ``correlation``, (sample, sample, run),
    or the identity if that is empty. The share ``nugget`` is added to V's diagonal.
    """
    size, runs = terms.shape[1:]
    means, effects, scatters = len(of_mean), len(covariance), len(of_variance)
    packed, most = size * (size + 1) // 2, max(means, scatters)
    columns_of_variance = of_variance[:, COLUMN].copy()
    matrix, whitening = np.empty((size, size, LANES)), np.empty((size, size, LANES))
    omega, lanes = np.empty((effects, effects, LANES)), np.empty(LANES)
    whitened, changes = np.empty((effects, size, LANES)), np.empty((effects, size, LANES))
    vectors = np.empty((most, packed if scatters else size, LANES))
    row, partner, sums = np.empty((size, LANES)), np.empty((size, LANES)), np.empty((most + 1, LANES))
    is_linked = np.empty((effects, effects), np.bool_)

    for start in range(0, runs, LANES):
        width = min(LANES, runs - start)

        # V = C + L Ω Lᵀ
        for i in range(size):
            for j in range(i + 1):
                if len(correlation):
                    _copy(matrix[i, j], correlation[i, j, start:], width)
                else:
                    _fill(matrix[i, j], 1.0 if i == j else 0.0, width)
        for k in range(effects):
            for i in range(size):
                _fill(row[i], 0.0, width)
            for m in range(effects):
                is_linked[m, k] = _at_nodes(omega[m, k], covariance[m, k], start, width)
                for i in range(size if is_linked[m, k] else 0):
                    _add(row[i], omega[m, k], terms[means + m, i, start:], width)
            for i in range(size):
                for j in range(i + 1):
                    _add(matrix[i, j], row[i], terms[means + k, j, start:], width)
        _fill(lanes, 1 + nugget, width)
        for i in range(size):
            _scale(matrix[i, i], lanes, width)
        _invert_root(matrix, whitening, lanes, width)

        for a in range(means):
            _whiten(vectors[a], whitening, terms[a], start, width)
        _reduce(vectors, size, of_mean, rows, 0, start, sums, width)

        for k in range(effects):
            _whiten(whitened[k], whitening, terms[means + k], start, width)
        for a in range(scatters):
            entry, triangle = of_variance[a], vectors[a]
            for place in range(packed):
                _fill(triangle[place], 0.0, width)

            # ∂(L Ω Lᵀ) = Y·Lᵀ + L·Yᵀ, with Y = L·∂Ω/2 + ∂L·Ω
            moves_effects = entry[EFFECT_SLOPES] != NONE
            for k in range(effects if moves_effects else 0):
                _whiten(changes[k], whitening, terms[entry[EFFECT_SLOPES] + k], start, width)
            for k in range(effects):
                is_used = False
                for i in range(size):
                    _fill(partner[i], 0.0, width)
                for m in range(effects):
                    if _at_nodes(lanes, covariance_slopes[a, m, k], start, width):
                        for lane in range(width):
                            lanes[lane] /= 2
                        _add_change(partner, lanes, whitened[m], width)
                        is_used = True
                    if moves_effects and is_linked[m, k]:
                        _add_change(partner, omega[m, k], changes[m], width)
                        is_used = True
                if is_used:
                    _add_outer(triangle, partner, whitened[k], width)

            if not len(correlation):
                if entry[VARIANCE_SLOPE] != NONE:
                    _add_whitened_diagonal(triangle, whitening, terms[entry[VARIANCE_SLOPE]], start, row, width)
            elif entry[VARIANCE_SLOPE] != NONE or entry[CORRELATION_SLOPE] != NONE:
                _residual_slope(matrix, terms, correlation, correlation_slopes, entry, start, width)
                _add_whitened(triangle, whitening, matrix, row, width)

            for i in range(size):
                diagonal = triangle[i * (i + 3) // 2]
                for lane in range(width):
                    diagonal[lane] *= np.sqrt(0.5)
        _reduce(vectors, packed, columns_of_variance, rows, means, start, sums, width)
