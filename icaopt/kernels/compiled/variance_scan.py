"""Scans a prediction variance on a grid, for each of a batch of matrices, and picks the places to climb from."""

import numba
import numpy as np

from icaopt.arrays import Array, Index
from icaopt.kernels.compiled.building import BLOCK, floats, integers, kernel


@kernel(
    floats(4),
    integers(2),
    floats(3),
    floats(2),
    integers(2),
    numba.float64,
    integers(2, written=True),
    floats(2, written=True),
)
def high_maxima(
    rows: Array, members: Index, unit: Array, diagonal: Array, axes: Index, share: float, places: Index, found: Array
) -> None:
    """The highest local maxima of ‖Wᵀf‖² that exceed ``share`` of the very highest. A plateau counts once.

    ``rows`` is (p, response, node, point). Each of ``members`` is a node and a matrix of the factor. Each of ``axes``
    is the stride and the length of an axis along which points have neighbours. The maxima go to ``places`` and their
    heights to ``found``, both (member, rank); ``found`` must come as zeros.
    """
    p, responses, _, points = rows.shape
    most = found.shape[1]
    heights, solved = np.empty(points), np.empty((p, BLOCK))
    for member in range(len(members)):
        node, matrix = members[member, 0], members[member, 1]
        for start in range(0, points, BLOCK):
            width = min(BLOCK, points - start)
            total = heights[start:]
            for n in range(width):
                total[n] = 0.0
            for response in range(responses):
                for i in range(p):
                    source, own = rows[i, response, node, start:], solved[i]
                    for n in range(width):
                        own[n] = source[n]
                    for j in range(i):
                        entry, earlier = unit[j, i, matrix], solved[j]
                        for n in range(width):
                            own[n] -= entry * earlier[n]
                    inverse = 1 / diagonal[i, matrix]
                    for n in range(width):
                        total[n] += own[n] * inverse * own[n]

        highest = 0.0
        for point in range(points):
            if not heights[point] <= highest:
                highest = heights[point] if heights[point] > highest else np.inf  # an undefined height spoils all
        for point in range(points):
            height = heights[point]
            if not height > share * highest or height <= found[member, most - 1]:
                continue
            is_maximum = True
            for axis in range(len(axes)):
                stride, length = axes[axis, 0], axes[axis, 1]
                is_beaten_before = point >= stride and heights[point - stride] >= height
                is_beaten_after = point + stride < points and heights[point + stride] > height
                if is_beaten_before and is_beaten_after:
                    is_maximum = False
                elif is_beaten_before or is_beaten_after:  # unless that one is in another line
                    is_maximum = point // stride % length == (0 if is_beaten_before else length - 1)
                if not is_maximum:
                    break
            if not is_maximum:
                continue
            rank = most - 1
            while rank > 0 and found[member, rank - 1] < height:
                found[member, rank], places[member, rank] = found[member, rank - 1], places[member, rank - 1]
                rank -= 1
            found[member, rank], places[member, rank] = height, point
