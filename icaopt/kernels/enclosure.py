"""Runs a `Program` on boxes, with every rounding error and every remainder accounted for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array, Mask
from icaopt.arrays.patterns import chunks
from icaopt.kernels import operations as op
from icaopt.kernels.loading import loops_of
from icaopt.kernels.monomials import MOST_AXES, monomials
from icaopt.kernels.operations import BLAME, COEFFICIENTS, HIGH, LOW, RADIUS
from icaopt.kernels.programs import Program
from icaopt.runtime.deadline import checkpoint

# The order of the Taylor forms, by their number of axes. It bears on speed only.
ORDERS = {0: 2, 1: 5, 2: 4, 3: 4, 4: 4, 5: 4, 6: 3, 7: 3, 8: 3}
ORDER_BEYOND = 2

# Work is counted in about nanoseconds: so much for a step, and for a function's series; and so much more for each
# multiplication of coefficients. A series takes some products of forms.
WORK_OF_A_STEP = 100
WORK_OF_A_SERIES = 350
WORK_OF_A_COEFFICIENT = 0.3
PRODUCTS_IN_A_SERIES = 3
WORK_AT_ONCE = 3e7  # between two checks of the time


class Bounds(NamedTuple):
    """On the first output, for each box."""

    upper: Array  # within the constraints; −∞ if none of the box is, and ∞ if nothing is known
    guesses: Array  # at the least that its maximum can be
    scores: Array  # (box, axis): how much a cut across each would help
    work: float


class Forms(NamedTuple):
    """Each output lies between ``low`` and ``high``, and within ``radius`` of a polynomial on [−1, 1]ᵈ."""

    low: Array  # (box, output); NaN where it may be undefined
    high: Array
    radius: Array
    coefficients: Array  # (box, output, monomial)
    scores: Array  # (box, axis)


class Enclosure:
    """A program with its terms, (term, number), for boxes that have a width only along the ``varying`` variables."""

    def __init__(self, program: Program, varying: Mask, by_term: Array | None = None) -> None:
        self.axes = np.flatnonzero(varying)
        if len(self.axes) > MOST_AXES:
            raise ValueError(f"A Taylor form has {MOST_AXES} variables at most.")
        self.monomials = monomials(len(self.axes), ORDERS.get(len(self.axes), ORDER_BEYOND))
        self._code = program.code
        self._axis_of = np.where(varying, np.cumsum(varying) - 1, -1).astype(np.int64)
        self._by_term = np.empty((1, 0)) if by_term is None else np.ascontiguousarray(by_term, float)
        self._owners = self._owners_of(program.switch_inputs)
        self.work_of_a_box = self._work_of_a_box()

    def _owners_of(self, switch_inputs: list[list[int]]) -> Array:
        """(term, switch): the first term in which each switch is the same function of the variables."""
        owners = np.zeros((len(self._by_term), 1 + len(switch_inputs)), np.int64)
        for number, inputs in enumerate(switch_inputs, 1):
            if inputs and len(owners) > 1:
                first: dict[bytes, int] = {}
                owners[:, number] = [
                    first.setdefault(row.tobytes(), i) for i, row in enumerate(self._by_term[:, inputs])
                ]
        return owners

    def _work_of_a_box(self) -> float:
        operations, (start, stop), terms = self._code.steps[:, 0], self._code.stages, self.monomials
        work = np.full(len(operations), WORK_OF_A_STEP + WORK_OF_A_COEFFICIENT * terms.size, float)
        if terms.axes:
            of_a_product = WORK_OF_A_COEFFICIENT * terms.multiplications
            work[operations == op.MULTIPLY] += of_a_product / 2  # many have a plain number for a factor
            has_a_series = (operations >= op.DIVIDE) & (operations < op.MAXIMUM)
            work[has_a_series] += WORK_OF_A_SERIES + PRODUCTS_IN_A_SERIES * of_a_product
        work[start:stop] *= len(self._by_term)
        return float(work.sum() + WORK_OF_A_STEP * (1 + len(self._by_term) * len(self._code.sums)))

    def bounds(self, lower: Array, upper: Array, levels: Array, by_box: Array | None = None) -> Bounds:
        """For boxes (box, variable). A bound that is below its box's level is not improved."""
        found, scores = np.empty((len(lower), 3)), np.zeros((len(lower), len(self.axes)))
        for part, given in self._batches(lower, upper, by_box):
            loops_of("enclosure").enclose(*given, levels[part], found[part], scores[part], np.empty((0, 0, 0)))
        guesses, highest, cases = found.T
        return Bounds(highest, guesses, scores, cases.sum() * self.work_of_a_box)

    def forms(self, lower: Array, upper: Array, by_box: Array | None = None) -> Forms:
        """Constraints are passed over, and a switch is enclosed with both its sides."""
        found = np.zeros((len(lower), len(self._code.outputs), COEFFICIENTS + self.monomials.size))
        for part, given in self._batches(lower, upper, by_box):
            loops_of("enclosure").enclose(*given, np.empty(0), np.empty((0, 0)), np.empty((0, 0)), found[part])
        scores = found[..., BLAME : BLAME + len(self.axes)].sum(axis=1)
        return Forms(found[..., LOW], found[..., HIGH], found[..., RADIUS], found[..., COEFFICIENTS:], scores)

    def _batches(self, lower: Array, upper: Array, by_box: Array | None) -> Iterator[tuple[slice, tuple]]:
        for part in chunks(len(lower), int(WORK_AT_ONCE / self.work_of_a_box)):
            checkpoint()
            arrays = lower[part], upper[part], lower[part, :0] if by_box is None else by_box[part]
            of_boxes = (np.ascontiguousarray(array, float) for array in arrays)
            yield part, (self._code, self.monomials, self._axis_of, *of_boxes, self._by_term, self._owners)
