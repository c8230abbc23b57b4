"""A criterion in the terms of the compiled exchange: sums of log determinants, or of traces.

- D is −log det M. For some targets K, or with nuisance columns, log det KᵀM⁻¹K = −log det M + log det NᵀMN + constant,
  where N spans what K does not. That is a second term, with the opposite sign.
- A, c, L and I are tr(KᵀM⁻¹K).
- Any other criterion has a *surrogate*: the trace that has its value and its gradient G at a good design. That is the
  one with K·Kᵀ = M·G·M.
"""

import numpy as np

from icaopt.arrays import Array
from icaopt.criteria.base import Smoothing
from icaopt.domains.measures import DesignMeasure
from icaopt.information.blocks import Blocks
from icaopt.kernels.exchange import LowRankForm
from icaopt.objective.objective import Objective
from icaopt.objective.terms import TermOfRows, Whitened

RIDGE = 1e-6  # times the information of the good design; it keeps every M invertible
GOOD_DESIGN = Smoothing(ridge=1e-3, softness=0.1)
CONSTANT_SHIFT = 1e-12  # relative


class LowRankObjective:
    """``good`` is a design near the optimum. ``held`` are the runs that every design has, by their shares of all."""

    def __init__(self, objective: Objective, good: DesignMeasure, held: DesignMeasure) -> None:
        self._term = _only_term(objective)
        self._cost, self._blocks = objective.cost, self._term.blocks
        self._mean_cost = float(1 / (good.weights / self._cost.at(good.points)).sum())
        whitened = self._term.whitened(good, GOOD_DESIGN)
        if self._blocks is not None:
            mean_squares = good.weights @ self._squared_shifts(good.points)
            whitened = _with_blocks(whitened, self._blocks, np.sqrt(mean_squares / len(self._blocks.sizes)))
        whitening, starts, targets, values = whitened
        columns, rank = targets.shape[1:]

        held_cost = 0.0
        if held.size:
            rows, costs = self.rows(held.points[:, None], np.zeros(held.size, int))
            rows = whitening @ rows * np.sqrt(held.weights)
            starts, held_cost = starts + rows @ rows.mT, float(held.weights @ costs[:, 0])
        starts = starts + RIDGE * np.eye(columns)

        nodes, coefficients = np.arange(objective.size), objective.aggregator.active_weights(values)
        if objective.traits.closed_form != "determinant":
            traces = targets @ targets.mT
            values = values - np.trace(traces, axis1=1, axis2=2)
        else:
            traces = np.empty((0, columns, columns))
            if rank < columns and not self._complement_is_constant(objective, rank):
                whitening, starts = _with_complements(whitening, starts, targets)
                nodes, coefficients = nodes.repeat(2), np.outer(coefficients, [1, -1]).ravel()
        self.form = LowRankForm(
            whitening=np.ascontiguousarray(whitening),
            nodes=nodes,
            starts=np.ascontiguousarray(starts),
            targets=np.ascontiguousarray(traces),
            coefficients=np.array(coefficients, float),
            offsets=np.array(objective.aggregator.to_branches(values), float),
            degree=float(rank),
            held_cost=held_cost,
            costs_vary=self._cost.varies,
        )

    def _squared_shifts(self, points: Array) -> Array:
        """(point, node)."""
        return np.square(self._term.rows(points)[0, 0])

    def _complement_is_constant(self, objective: Objective, rank: int) -> bool:
        """It is if it holds only the blocks' effects, and all runs weigh the same."""
        if self._blocks is None or self._cost.varies or rank < objective.traits.parameters:
            return False
        shifts = self._squared_shifts(objective.reference_design.points)
        return np.allclose(shifts, shifts[0], CONSTANT_SHIFT, 0)

    def rows(self, places: Array, slots: Array) -> tuple[Array, Array]:
        """(node, column, star·place), for ``places`` as (star, place, d) in those slots; and their relative costs."""
        rows = self._term.rows(places)[:, 0]  # (column, star, place, node), per unit of cost
        costs = np.ones(places.shape[:2])
        if self._cost.varies:
            costs = self._cost.at(places) / self._mean_cost
            rows = rows * np.sqrt(costs)[..., None]
        if self._blocks is not None:
            codes = self._blocks.codes[self._blocks.of_runs[slots]]
            rows = np.concatenate([codes.T[..., None, None] * rows[0], rows[1:]])
        return np.ascontiguousarray(rows.reshape(len(rows), -1, rows.shape[3]).transpose(2, 0, 1)), costs


def applies(objective: Objective, good: DesignMeasure) -> bool:
    """Whether each run adds one row to M."""
    if len(objective.terms) > 1 or not isinstance(objective.terms[0], TermOfRows):
        return False
    adds_up = objective.traits.additive or _only_term(objective).blocks is not None
    return adds_up and _only_term(objective.select(np.zeros(1, int))).rows(good.points[:1]).shape[1] == 1


def _only_term(objective: Objective) -> TermOfRows:
    (term,) = objective.terms
    assert isinstance(term, TermOfRows)  # see `applies`
    return term


def _with_blocks(whitened: Whitened, blocks: Blocks, sizes: Array) -> Whitened:
    """With a column for each effect of the blocks in front. ``sizes``, (node,), are those of a block's shifts."""
    count = blocks.codes.shape[1]
    effects, front = np.arange(count), (count, 0)
    whitening = np.pad(whitened.whitening, ((0, 0), front, front))
    whitening[:, effects, effects] = 1 / sizes[:, None]
    starts = np.pad(whitened.starts, ((0, 0), front, front))
    starts[:, effects, effects] = blocks.penalty / sizes[:, None] ** 2
    return Whitened(whitening, starts, np.pad(whitened.targets, ((0, 0), front, (0, 0))), whitened.values)


def _with_complements(whitening: Array, starts: Array, targets: Array) -> tuple[Array, Array]:
    """After each term, that of NᵀMN. It is kept at full size, with the identity along the orthonormal ``targets``."""
    along = targets @ targets.mT
    across = np.eye(along.shape[1]) - along
    whitening = np.stack([whitening, across @ whitening], axis=1)
    starts = np.stack([starts, across @ starts @ across + along], axis=1)
    return whitening.reshape(-1, *along.shape[1:]), starts.reshape(-1, *along.shape[1:])
