"""A design's log criterion as a function on boxes of parameters; `value_program` has its formulas."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from icaopt.arrays import Array
from icaopt.domains import Domain
from icaopt.domains.measures import DesignMeasure
from icaopt.information.matrices import Information
from icaopt.kernels import Factor
from icaopt.kernels.enclosure import Bounds, Enclosure
from icaopt.objective.information_term import ModelCriterion
from icaopt.proofs import boxes as boxing
from icaopt.proofs.boxes import Boxes
from icaopt.proofs.branch_and_bound import Function
from icaopt.proofs.value_program import needs_a_matrix, value_program
from icaopt.proofs.written import Written, WrittenPart, constraints_of, regions_of, require_few_ranges

FIRST_CELLS = {0: 1, 1: 16, 2: 4}  # along each range, by their number; beyond, 2
WORK_OF_WHITENING = 2e5


class DesignValue(Function):
    """Its variables are θ, in ``box`` if that is given and otherwise at single nodes, and then G's point z.

    ``mean_roots`` holds K for each mean over a region, and goes with the nodes of `at_nodes` or with a single one.
    """

    def __init__(
        self,
        criterion: ModelCriterion,
        written: Written,
        design: DesignMeasure,
        mean_roots: Mapping[int, Array],
        box: Domain | None = None,
    ) -> None:
        evaluator = criterion.evaluator
        self._evaluator, self._written, self._design, self._mean_roots = evaluator, written, design, mean_roots
        self._box = box
        self.region = region_of_the_maximum(criterion)
        require_few_ranges(*(domain for domain in (box, self.region) if domain is not None))

        self.names = evaluator.names.parameters
        self.ranges = np.zeros(written.parameters) if box is None else box.upper - box.lower
        varying = np.zeros(written.parameters, bool) if box is None else box.continuous
        if self.region is not None:
            self.names += evaluator.names.predictors
            self.ranges = np.append(self.ranges, self.region.upper - self.region.lower)
            varying = np.append(varying, self.region.continuous)

        n, past = evaluator.existing.n, evaluator.existing.runs
        by_term = np.column_stack([design.points, design.weights * (n or 1)])
        if past is not None:
            by_term = np.vstack([by_term, np.column_stack(past)])
        program = value_program(written, () if self.region is None else constraints_of(self.region))
        self.enclosure = Enclosure(program, varying, by_term)
        self._at_points = Enclosure(program, np.zeros(len(varying), bool), by_term)

    def at_nodes(self, theta: Array) -> Array:
        """From above, for (node, parameter). It must have no region."""
        unimproved = np.full(len(theta), np.inf)
        return self._at_points.bounds(theta, theta, unimproved, self.numbers(theta)).upper

    def first_boxes(self, node: Array | None = None) -> Boxes:
        """For the whole box, or at one ``node``."""
        cells = FIRST_CELLS.get(len(self.enclosure.axes), 2)
        boxes = boxing.at_points(node[None]) if node is not None else boxing.covering(cast(Domain, self._box), cells)
        return boxes if self.region is None else boxes.crossed(boxing.covering(self.region, cells))

    def bounds(self, boxes: Boxes, level: float) -> Bounds:
        found = self.enclosure.bounds(boxes.lower, boxes.upper, np.full(boxes.size, level), self.numbers(boxes.centres))
        return found._replace(work=found.work + WORK_OF_WHITENING)

    def probed(self, points: Array) -> tuple[Array, Array]:
        if self.region is not None:
            theta, places = np.split(points, [self._written.parameters], axis=1)
            points = np.hstack([theta, self.region.project(places)])
        return points, self._at_points.forms(points, points, self.numbers(points)).low[:, 0]

    def numbers(self, points: Array) -> Array:
        """(box, number), in floating point: any would do."""
        written, count = self._written, len(points)
        is_one_node = self._box is None and self.region is not None  # so one whitening serves all boxes
        theta = np.ascontiguousarray(points[: 1 if is_one_node else count, : written.parameters].T)
        information = self._evaluator.information(self._design, theta)
        matrices = [_whitening(information.whole)[:, : written.columns, : written.columns]]
        if (given := self._evaluator.given_rows()) is not None:
            matrices.append(given[None, : written.columns])
        for number, part in enumerate(written.parts):
            if needs_a_matrix(part):
                matrices.append(self._mean_roots[number] if part.is_a_mean else _matrix(part, information, theta))
        by_columns = [matrix.mT.reshape(len(matrix), -1) for matrix in matrices]
        numbers = np.hstack([np.broadcast_to(own, (count, own.shape[1])) for own in by_columns])
        return np.where(np.isfinite(numbers), numbers, np.nan)


def region_of_the_maximum(criterion: ModelCriterion) -> Domain | None:
    """G's, if the criterion has that part."""
    regions = [region for region in regions_of(criterion).values() if region.mean_root is None]
    return regions[0].evaluator.domain if regions else None


def _whitening(factor: Factor) -> Array:
    """W, as (batch, row, column)."""
    size, batch = factor.diagonal.shape
    return factor.unwhiten(np.eye(size)[..., None].repeat(batch, axis=2)).transpose(2, 0, 1)


def _matrix(part: WrittenPart, information: Information, theta: Array) -> Array:
    if part.columns is None:
        targets = information.identity()
    else:
        targets = np.array(
            [np.broadcast_arrays(theta[0], *column.at(list(theta)))[1:] for column in part.columns], float
        )
        targets = targets.swapaxes(0, 1)
    whitened = information.factor.whiten(targets)
    if part.summary == "determinant":
        return _whitening(Factor.of(whitened.swapaxes(0, 1), np.ones((1, 1))))
    covariance = np.einsum("isn,itn->nst", whitened, whitened)
    return np.linalg.eigh(np.where(np.isfinite(covariance), covariance, 0))[1]
