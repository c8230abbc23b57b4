"""A design's loss against the local optima, ℓ(ξ, θ) − ℓ*(θ), as a function on boxes of parameters.

Any design η bounds the local optimum at any θ, by the equivalence theorem: ℓ*(θ) ≥ ℓ(η, θ) − log max h(z, θ), where h
is η's sensitivity. So for all θ in a box, with η the local optimum at its centre,

    loss ≤ ℓ(ξ, θ) − ℓ(η, θ) + log max h(z, θ).

The first term's Taylor polynomial is handed to a program for the other two, so that their slopes in θ cancel. The
settings z are then covered by boxes of their own. If that cannot bring the bound down, the box of θ has to be cut.
"""

from functools import lru_cache

import numpy as np

from icaopt.arrays import Array
from icaopt.domains.measures import DesignMeasure
from icaopt.kernels.enclosure import Bounds, Enclosure
from icaopt.kernels.products import product
from icaopt.kernels.programs import Program
from icaopt.proofs import boxes as boxing
from icaopt.proofs.boxes import Boxes
from icaopt.proofs.branch_and_bound import TIE_BREAK, WORK_OF_A_ROUND, Function
from icaopt.proofs.effort import Effort, Unproved
from icaopt.proofs.subject import Subject
from icaopt.proofs.value import DesignValue
from icaopt.proofs.value_program import RecordedDesign
from icaopt.proofs.written import Constraints, Written, constraints_of, require_few_ranges, sides_at

# None of these bears on validity.
FIRST_CELLS = {1: 8, 2: 3}  # along each range of settings, by their number; beyond, 2
MOST_ROUNDS = 80  # of cutting the settings, for one box of parameters
WORK_OF_A_LOCAL_OPTIMUM = 2e6
SLOPE_SCORE = 0.1  # a slope in θ is bounded exactly, so it counts for little in choosing where to cut


def obstacle(subject: Subject) -> str | None:
    """Why its local optima cannot be bounded so; None if they can."""
    criterion = subject.criterion
    if subject.local_designs is None:
        return "a local_design cannot be proved"
    if criterion.traits.is_maximum:
        return "the local optima of E and G cannot be proved"
    if criterion.space.limits or not criterion.evaluator.existing.is_empty or criterion.evaluator.layout.nuisance:
        return "local optima cannot be proved with limits, past runs or a random intercept"
    return None


class StandardizedValue(Function):
    def __init__(self, subject: Subject, written: Written, design: DesignMeasure, effort: Effort) -> None:
        assert subject.box is not None  # it is standardized
        self._subject, self._written, self._effort = subject, written, effort
        self._domain = domain = subject.criterion.space.domain
        require_few_ranges(subject.box, domain)
        effort.without_spare()
        self._own = DesignValue(subject.criterion, written, design, {}, subject.box)
        self.enclosure, self.names, self.ranges = self._own.enclosure, self._own.names, self._own.ranges

        self._settings = boxing.covering(domain, FIRST_CELLS.get(len(domain.ranges), 2))
        self._varying = np.append(subject.box.continuous, domain.continuous)
        self._all_ranges = np.append(self.ranges, domain.upper - domain.lower)
        exponents = tuple(map(tuple, self.enclosure.monomials.exponents.tolist()))
        self._program = _program(written, tuple(self.enclosure.axes.tolist()), exponents, constraints_of(domain))

    def first_boxes(self) -> Boxes:
        return self._own.first_boxes()

    def probed(self, points: Array) -> tuple[Array, Array]:
        return points, self._own.probed(points)[1] - self._subject.log_optima(points)

    def attained_optima(self, theta: Array) -> Array:
        """ℓ* from above, at each of (node, parameter)."""
        pairs = zip(self._local_values(theta), theta, strict=True)
        return np.concatenate([value.at_nodes(node[None]) for (_, value), node in pairs])

    def _local_values(self, theta: Array) -> list[tuple[DesignMeasure, DesignValue]]:
        criterion, local_designs = self._subject.criterion, self._subject.local_designs
        assert local_designs is not None  # see `obstacle`
        self._effort.afford(WORK_OF_A_LOCAL_OPTIMUM * len(theta))
        designs = local_designs(np.ascontiguousarray(theta.T))
        if any(criterion.at(node[:, None]).nearly_singular(own) for node, own in zip(theta, designs, strict=True)):
            raise Unproved("local optima that are singular cannot be proved")
        return [(design, DesignValue(criterion, self._written, design, {})) for design in designs]

    def bounds(self, boxes: Boxes, level: float) -> Bounds:
        forms = self.enclosure.forms(boxes.lower, boxes.upper, self._own.numbers(boxes.centres))
        local_values, guesses = self._local_values(boxes.centres), self.probed(boxes.centres)[1]
        upper, scores, radii = np.full(boxes.size, np.inf), forms.scores.copy(), forms.radius[:, 0]
        for i in np.flatnonzero(guesses + radii < level):
            design, value = local_values[i]
            box = boxes.take(slice(i, i + 1))
            numbers = np.concatenate([value.numbers(box.centres), box.lower, box.upper, forms.coefficients[i]], axis=1)
            enclosure = Enclosure(self._program, self._varying, np.column_stack(design))
            highest, own_scores = self._over_the_settings(enclosure, box, numbers, np.exp(level - radii[i]))
            upper[i], scores[i] = np.log(highest) + radii[i], scores[i] + own_scores
        return Bounds(upper, guesses, scores, boxes.size * self.enclosure.work_of_a_box)

    def _over_the_settings(self, enclosure: Enclosure, box: Boxes, numbers: Array, level: float) -> tuple[float, Array]:
        """A bound for one box of θ; and if that is above ``level``, the scores of its axes."""
        boxes, of_theta, highest = box.crossed(self._settings), len(self.enclosure.axes), 0.0
        for _ in range(MOST_ROUNDS):
            self._effort.require(boxes.size * enclosure.work_of_a_box)
            found = enclosure.bounds(*boxes[:2], np.full(boxes.size, level), numbers.repeat(boxes.size, axis=0))
            self._effort.spend(found.work + WORK_OF_A_ROUND)
            is_open = ~(found.upper <= level)
            highest = max(highest, found.upper.max(where=~is_open, initial=0.0))
            if not is_open.any():
                return highest, np.zeros(of_theta)

            boxes, excess = boxes.take(is_open), found.guesses[is_open] - level
            widths = ((boxes.upper - boxes.lower) / self._all_ranges)[:, enclosure.axes]
            scores = np.nan_to_num(found.scores[is_open]) + TIE_BREAK * widths
            chosen = scores.argmax(axis=1) if scores.size else np.full(boxes.size, -1)
            needs_a_cut_in_theta = (chosen < of_theta) | (excess > 0)
            if needs_a_cut_in_theta.any():
                boxes = boxes.take(needs_a_cut_in_theta)
                break
            axes, each = enclosure.axes[chosen], np.arange(boxes.size)
            low, high, is_unbounded = boxes.lower[each, axes], boxes.upper[each, axes], found.upper[is_open] == np.inf
            boxes = boxes.cut(axes, boxing.place_to_cut(low, high, self._all_ranges[axes], is_unbounded))
        return np.inf, self._scores_in_theta(enclosure, boxes.take(slice(1)), numbers)

    def _scores_in_theta(self, enclosure: Enclosure, box: Boxes, numbers: Array) -> Array:
        forms, exponents = enclosure.forms(box.lower, box.upper, numbers), enclosure.monomials.exponents
        sizes = np.abs(forms.coefficients[0, 0]) * np.where(exponents.sum(axis=1) == 1, SLOPE_SCORE, 1)
        return (forms.scores[0] + sizes @ (exponents > 0))[: len(self.enclosure.axes)]


@lru_cache(maxsize=16)
def _program(
    written: Written, axes: tuple[int, ...], exponents: tuple[tuple[int, ...], ...], constraints: Constraints
) -> Program:
    """exp(polynomial − ℓ(η, θ))·h(z, θ). A box's further numbers are its two corners in θ, and the coefficients."""
    p = written.parameters
    local = RecordedDesign(written, has_a_point=True, further=2 * p + len(exponents))
    lower, upper, coefficients = local.further[:p], local.further[p : 2 * p], local.further[2 * p :]
    offsets = [((local.theta[i] - lower[i]) - (upper[i] - local.theta[i])) / (upper[i] - lower[i]) for i in axes]
    polynomial = sum(
        coefficient * product(offset**power for offset, power in zip(offsets, powers, strict=True))
        for coefficient, powers in zip(coefficients, exponents, strict=True)
    )
    height = np.exp(polynomial - local.log_criterion()) * local.sensitivity()
    return local.recording.program([height], sides_at(constraints, local.z))
