"""The linear programme behind a bound, which is a zero-sum game between cuts and points.

With H for the table of the cuts at some points, and A for the limits on weights at those points:

    minimise t  subject to  H μ + A λ ≤ t,  Σ μ = 1,  μ ≥ 0,  λ ≥ 0.

The solution of its dual is a design on the points: the one within the limits whose least mean cut is largest.
Any μ and λ give a valid bound, so an inexact solution can only loosen it.

A small game without limits goes to `simplex`. HiGHS takes the rest, and any whose strategies do not prove each other.
"""

import logging
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.certification import simplex

logger = logging.getLogger(__name__)

MAGNIFICATION = 100  # heights matter near 1 and to seven digits, so they are measured from 1 and magnified
SMALL_GAME = 100_000  # entries
DUALITY_GAP = 1e-9


class Solution(NamedTuple):
    mixture: Array  # (cut,): μ
    prices: Array  # (limit,): λ
    reply: Array  # (point,): the dual's design
    value: float  # t


def solve(table: Array, limits: Array) -> Solution:
    """For ``table`` as (point, cut) and ``limits`` as (point, limit)."""
    is_small_and_plain = table.size <= SMALL_GAME and not limits.size
    found = _by_simplex(table) if is_small_and_plain else None
    return found or _by_highs(table, limits)


def _by_simplex(table: Array) -> Solution | None:
    found = simplex.strategies(table)
    if found is None:
        return None
    mixture, reply = found
    value = float(table.dot(mixture).max())
    is_solved = value - reply.dot(table).min() < DUALITY_GAP
    return Solution(mixture, np.empty(0), reply, value) if is_solved else None


def _by_highs(table: Array, limits: Array) -> Solution:
    from scipy.optimize import linprog

    (points, cuts), prices = table.shape, limits.shape[1]
    found = linprog(  # the variables are μ, λ and t
        np.append(np.zeros(cuts + prices), 1.0),
        A_ub=np.hstack([MAGNIFICATION * (table - 1), MAGNIFICATION * limits, -np.ones((points, 1))]),
        b_ub=np.zeros(points),
        A_eq=np.append(np.ones(cuts), np.zeros(prices + 1))[None],
        b_eq=[1.0],
        bounds=[(0, None)] * (cuts + prices) + [(None, None)],
        options={"presolve": False},
    )
    if found.x is None:
        logger.debug("the linear programme failed (%s); taking the best single cut", found.message)
        return _best_single_cut(table, prices)
    mixture = np.maximum(found.x[:cuts], 0)
    reply = np.maximum(-found.ineqlin.marginals, 0)
    value = 1 + found.fun / MAGNIFICATION
    return Solution(mixture / mixture.sum(), np.maximum(found.x[cuts:-1], 0), reply / reply.sum(), value)


def _best_single_cut(table: Array, prices: int) -> Solution:
    points, cuts = table.shape
    cut = table.max(axis=0).argmin()
    point = table[:, cut].argmax()
    return Solution(np.eye(cuts)[cut], np.zeros(prices), np.eye(points)[point], table[point, cut])
