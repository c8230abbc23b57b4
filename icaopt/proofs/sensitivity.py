"""A witness's sensitivity as a function on boxes of settings:

    h(x) = Σⱼ tr(Gⱼ·M₀(θⱼ)) + n·Σⱼ ‖Bⱼᵀf(x, θⱼ)‖²/cost(x) + Σ prices·a(x).

Only the middle term needs a Taylor form. The first is a number, and the last is constant on each of the first boxes.
"""

from functools import lru_cache

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.information.formula_rows import dot
from icaopt.kernels.enclosure import Bounds, Enclosure
from icaopt.kernels.programs import Program, Recording
from icaopt.objective.information_term import ModelCriterion
from icaopt.proofs import boxes as boxing
from icaopt.proofs.balls import Ball
from icaopt.proofs.boxes import Boxes
from icaopt.proofs.branch_and_bound import WORK_OF_A_ROUND, Function
from icaopt.proofs.witness import Witness
from icaopt.proofs.written import Constraints, Written, constraints_of, sides_at
from icaopt.tolerances.validity import BALL_ROUNDING

LEAST_FIRST_BOXES = 10  # for each level
MOST_FIRST_CELLS = 32  # along a range


class Sensitivity(Function):
    def __init__(self, criterion: ModelCriterion, written: Written, witness: Witness) -> None:
        evaluator = criterion.evaluator
        self._domain, self._limits, self._prices = evaluator.domain, criterion.space.limits, witness.prices
        self._runs = evaluator.existing.n or 1
        self.names = evaluator.names.predictors
        self.ranges = self._domain.upper - self._domain.lower

        root = np.concatenate(witness.roots, axis=2)
        is_used: Mask = root.any(axis=0)
        program = _program(written, tuple(map(tuple, is_used.T.tolist())), constraints_of(self._domain))
        by_term = np.hstack([witness.theta, root.mT[:, is_used.T]])
        self.enclosure = Enclosure(program, self._domain.continuous, by_term)
        self._at_points = Enclosure(program, np.zeros(written.predictors, bool), by_term)

        shares = []  # of the constant term, from above
        if (given := evaluator.given_rows()) is not None:
            images = Ball.exactly(root.mT) @ Ball.exactly(given)
            shares += images.inner_product(images)[1].tolist()
        if (past := evaluator.existing.runs) is not None:
            shares += (past.counts * self._at_points.forms(past.points, past.points).high[:, 0]).tolist()
        self._constant = sum(shares) * (1 + BALL_ROUNDING * (len(shares) + 2))

    def first_boxes(self) -> Boxes:
        """As many as take the work of a round or two."""
        domain = self._domain
        affordable = 2 * WORK_OF_A_ROUND / self.enclosure.work_of_a_box / boxing.count_of_levels(domain)
        cells = int(min(max(affordable, LEAST_FIRST_BOXES) ** (1 / max(len(domain.ranges), 1)), MOST_FIRST_CELLS))
        lower, upper, *_ = self._limits.boxes
        lower, upper = np.where(lower > domain.lower, lower, np.nan), np.where(upper < domain.upper, upper, np.nan)
        # A limit of one value at the end of a range has that end as its only edge.
        boxes = boxing.covering(domain, cells, list(np.vstack([lower, upper]).T))
        return boxes._replace(offsets=self._offsets(boxes.centres))

    def _offsets(self, points: Array) -> Array:
        if not self._limits:
            return np.full(len(points), self._constant)
        rounding = BALL_ROUNDING * (len(self._prices) + 4) * self._prices.sum()
        return self._limits.rows(points) @ self._prices + (self._constant + rounding)

    def bounds(self, boxes: Boxes, level: float) -> Bounds:
        found = self.enclosure.bounds(boxes.lower, boxes.upper, (np.exp(level) - boxes.offsets) / self._runs)
        upper, guesses = self._logs(np.array([found.upper, found.guesses]), boxes.offsets)
        return found._replace(upper=upper, guesses=guesses)

    def probed(self, points: Array) -> tuple[Array, Array]:
        points = self._domain.project(points)
        return points, self._logs(self._at_points.forms(points, points).low[:, 0], self._offsets(points))

    def _logs(self, sums: Array, offsets: Array) -> Array:
        return np.log(np.maximum(self._runs * (1 + BALL_ROUNDING) * sums + offsets, 0))


@lru_cache(maxsize=64)
def _program(written: Written, is_used: tuple[tuple[bool, ...], ...], constraints: Constraints) -> Program:
    """Its variables are x. A term is a node: θ, and the entries of B, column by column, that are in use."""
    recording = Recording(written.predictors, by_term=written.parameters + sum(map(sum, is_used)))
    x, theta, entries = (
        recording.variables,
        recording.by_term[: written.parameters],
        iter(recording.by_term[written.parameters :]),
    )
    root = [[next(entries) if used else 0.0 for used in column] for column in is_used]

    images = written.model.rows(x, theta, lambda row: [dot(column[: written.columns], row) for column in root])
    height = sum(dot(image, image) * weight for weight, image in images)
    for place, probability in enumerate(written.averages, written.columns):
        own = [column[place] for column in root]
        height = height + dot(own, own) * probability(*x, *theta).value
    return recording.program([recording.summed(height) / written.cost_at(x)], sides_at(constraints, x))
