"""The zero-sum game behind a bound: one side mixes columns, the other picks the highest row."""

from typing import NamedTuple

import numpy as np

from icaopt.inputs import Array


class Solution(NamedTuple):
    columns: Array  # the mixture whose highest row is lowest
    prices: Array  # of the limits
    rows: Array  # the other side's best mixture
    level: float


def solve(table: Array, limits: Array) -> Solution:
    """Minimise max(table @ μ + limits @ λ) over probability vectors μ and prices λ ≥ 0, by a linear programme."""
    from scipy.optimize import linprog

    (rows, columns), count = table.shape, limits.shape[1]
    # Heights matter near 1 and to seven digits, so they are measured from 1 and magnified.
    found = linprog(
        np.append(np.zeros(columns + count), 1.0),
        A_ub=np.hstack([100 * (table - 1), 100 * limits, -np.ones((rows, 1))]),
        b_ub=np.zeros(rows),
        A_eq=np.append(np.ones(columns), np.zeros(count + 1))[None],
        b_eq=[1.0],
        bounds=[(0, None)] * (columns + count) + [(None, None)],
        options={"presolve": False},
    )
    if found.x is None:  # any mixture gives a valid bound, so take the best single column
        column = table.max(axis=0).argmin()
        return Solution(
            np.eye(columns)[column], np.zeros(count), np.eye(rows)[table[:, column].argmax()], table[:, column].max()
        )
    mixture, reply = np.maximum(found.x[:columns], 0), np.maximum(-found.ineqlin.marginals, 0)
    return Solution(
        mixture / mixture.sum(), np.maximum(found.x[columns:-1], 0), reply / reply.sum(), 1 + found.fun / 100
    )
