"""Replays a tape on blocks of (point, node) pairs."""

import math

import numba
import numpy as np

from icaopt.arrays import Array
from icaopt.kernels.compiled import special
from icaopt.kernels.compiled.building import BLOCK, floats, helper, integers, kernel
from icaopt.kernels.loading import OPERATIONS

MULTIPLY, DIVIDE, ADD, SUBTRACT, EXP, SQRT, MAXIMUM, MINIMUM = range(8)
HEAVISIDE, LOG, LOG1P, EXPM1, SIN, COS, POWER, NDTR, FLOOR = range(8, 17)
GATED, ASIN, ACOS, ATAN, GAMMA, LOG_GAMMA, POLYGAMMA, QUANTILE, LAMBERT = range(17, len(OPERATIONS))

LN2 = 0.6931471803691238, 1.9082149292705877e-10  # in two parts; the first times any exponent is exact
TAYLOR = tuple(1 / math.factorial(n) for n in range(14))
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits


@numba.njit(
    fastmath={"contract"}, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy"
)
def _exp(x: float) -> float:
    """eˣ = 2ᵏ·eʳ with |r| < 0.35. Unlike the C library's, this runs as vector code."""
    x = 710.0 if x > 710 else -746.0 if x < -746 else x
    rounded = x * (1 / math.log(2)) + ROUNDER
    k = rounded - ROUNDER
    r, c = x - k * LN2[0] - k * LN2[1], TAYLOR
    s = r * r  # even and odd powers apart, so that the processor can work on both at once
    even = c[2] + s * (c[4] + s * (c[6] + s * (c[8] + s * (c[10] + s * c[12]))))
    odd = c[3] + s * (c[5] + s * (c[7] + s * (c[9] + s * (c[11] + s * c[13]))))
    total = 1 + (r + s * (even + r * odd))
    # In two factors, so that neither overflows or underflows.
    biased = (np.float64(rounded).view(np.int64) + 2046) & 4095
    first = biased >> 1
    return total * np.int64(first << 52).view(np.float64) * np.int64((biased - first) << 52).view(np.float64)


@helper
def operate(operation: int, u: float, v: float) -> float:
    """One operation, on single numbers."""
    if operation <= DIVIDE:
        return u * v if operation == MULTIPLY else u / v
    if operation <= SUBTRACT:
        return u + v if operation == ADD else u - v
    if operation <= SQRT:
        return math.exp(u) if operation == EXP else math.sqrt(u)
    if operation <= MINIMUM:
        return u if u != u or (u > v if operation == MAXIMUM else u < v) else v
    if operation == HEAVISIDE:
        return 1.0 if u > 0 else 0.0 if u < 0 else v + u
    if operation <= EXPM1:
        return math.log(u) if operation == LOG else math.log1p(u) if operation == LOG1P else math.expm1(u)
    if operation <= COS:
        return math.sin(u) if operation == SIN else math.cos(u)
    if operation <= NDTR:
        return math.pow(u, v) if operation == POWER else math.erfc(-u * 0.5**0.5) / 2
    if operation <= GATED:
        return np.floor(u) if operation == FLOOR else 0.0 if u == 0 or v == 0 else u * v
    if operation <= ATAN:
        return math.asin(u) if operation == ASIN else math.acos(u) if operation == ACOS else math.atan(u)
    if operation <= LOG_GAMMA:
        return math.gamma(u) if operation == GAMMA else math.lgamma(u)
    if operation == POLYGAMMA:
        return special.polygamma(u, v)
    return special.normal_quantile(u) if operation == QUANTILE else special.lambert(u, v)


@helper
def _apply(operation: int, out: int, a: int, b: int, r: Array, width: int) -> None:
    """One step, on the first ``width`` entries of the registers ``r``."""
    if operation == MULTIPLY:
        for n in range(width):
            r[out, n] = r[a, n] * r[b, n]
    elif operation == DIVIDE:
        for n in range(width):
            r[out, n] = r[a, n] / r[b, n]
    elif operation <= SUBTRACT:
        sign = 1.0 if operation == ADD else -1.0
        for n in range(width):
            r[out, n] = r[a, n] + sign * r[b, n]
    elif operation == EXP:
        for n in range(width):
            r[out, n] = _exp(r[a, n])
    elif operation == SQRT:
        for n in range(width):
            r[out, n] = math.sqrt(r[a, n])
    elif operation == GATED:
        for n in range(width):
            r[out, n] = 0.0 if (r[a, n] == 0) | (r[b, n] == 0) else r[a, n] * r[b, n]
    elif operation <= MINIMUM:
        for n in range(width):
            u, v = r[a, n], r[b, n]
            r[out, n] = u if u != u or (u > v if operation == MAXIMUM else u < v) else v
    else:
        for n in range(width):
            r[out, n] = operate(operation, r[a, n], r[b, n])


@kernel(integers(2), integers(1), floats(1), integers(1), integers(1), floats(2), floats(2), floats(2, written=True))
def replay(
    steps: Array, stages: Array, constants: Array, carried: Array, outputs: Array, x: Array, theta: Array, out: Array
) -> None:
    """Fill ``out``, (output, point·node). A block holds some points, each with a run of nodes."""
    (d, points), (p, nodes) = x.shape, theta.shape
    r = np.empty((d + p + len(constants) + len(steps), min(BLOCK, points * nodes)))
    for i in range(len(constants)):
        for n in range(r.shape[1]):
            r[d + p + i, n] = constants[i]
    together = max(BLOCK // nodes, 1)
    for first in range(0, nodes, BLOCK):
        run = min(BLOCK, nodes - first)
        for start in range(0, points, together):
            count = min(together, points - start)
            for stage in range(3):
                if stage == 0 and start == 0:  # on the nodes alone: the results stay for all points
                    for i in range(p):
                        for n in range(count * run):
                            r[d + i, n] = theta[i, first + n % run]
                elif stage == 0:
                    continue
                elif stage == 1:  # on the points alone
                    for i in range(d):
                        source = x[i, start:]
                        for n in range(count):
                            r[i, n] = source[n]
                elif run > 1:  # on both, with each point's results repeated for its run
                    for i in range(len(carried)):
                        for j in range(count - 1, -1, -1):
                            value, target = r[carried[i], j], r[carried[i], j * run :]
                            for n in range(run):
                                target[n] = value
                for step in range(stages[stage], stages[stage + 1]):
                    width = count if stage == 1 else count * run
                    _apply(steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3], r, width)
            for i in range(len(outputs)):
                target, register = out[i, start * nodes + first :], outputs[i]
                for n in range(count * run):
                    target[n] = r[register, n]
