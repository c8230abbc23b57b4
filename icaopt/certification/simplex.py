"""A small zero-sum game by the simplex method on a dense tableau, in less time than a general solver takes to start.

Let A be the table, shifted to be positive. With x = μ/t, "minimise t subject to Aμ ≤ t and Σ μ = 1" becomes

    maximise Σ x  subject to  Ax ≤ 1,  x ≥ 0,

for which x = 0 is a feasible start. Each pivot exchanges a row's variable with a column's. Nothing guards against
rounding or cycling, so the caller must test the outcome.
"""

import numpy as np

from icaopt.arrays import Array

PIVOTS_PER_STRATEGY = 3
LEAST_PIVOT = 1e-11
LEAST_GAIN = 1e-13  # per unit of a variable that might enter


def strategies(table: Array) -> tuple[Array, Array] | None:
    """The mixture of columns whose highest row is lowest, and the best mixture of rows against it."""
    rows, columns = table.shape
    tableau = np.empty((rows + 1, columns + 1))
    tableau[:-1, :-1] = table + (1 - table.min())
    tableau[:-1, -1], tableau[-1, :-1], tableau[-1, -1] = 1, -1, 0
    costs, right_side = tableau[-1, :-1], tableau[:-1, -1]
    # The variables are numbered: first x, then the slack of each row.
    in_columns, in_rows = np.arange(columns), np.arange(columns, columns + rows)

    for _ in range(PIVOTS_PER_STRATEGY * (rows + columns)):
        if costs.min() > -LEAST_GAIN:
            found = np.zeros((2, columns + rows))
            found[0, in_rows], found[1, in_columns] = right_side, costs
            mixture, reply = np.maximum(found[0, :columns], 0), np.maximum(found[1, columns:], 0)
            return mixture / mixture.sum(), reply / reply.sum()
        edge_lengths = np.sqrt(1 + np.einsum("ij,ij->j", tableau[:-1, :-1], tableau[:-1, :-1]))
        column = int((costs / edge_lengths).argmin())  # the steepest edge
        entries = tableau[:-1, column]
        ratios = np.divide(right_side, entries, out=np.full(rows, np.inf), where=entries > LEAST_PIVOT)
        row = int(ratios.argmin())
        if ratios[row] == np.inf:
            break
        _pivot(tableau, row, column)
        in_rows[row], in_columns[column] = in_columns[column], in_rows[row]
    return None


def _pivot(tableau: Array, row: int, column: int) -> None:
    pivot = tableau[row, column]
    own_row, own_column = tableau[row] / pivot, tableau[:, column].copy()
    tableau -= own_column[:, None] * own_row
    tableau[row], tableau[:, column] = own_row, own_column / -pivot
    tableau[row, column] = 1 / pivot
