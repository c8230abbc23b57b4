"""The I-criterion's matrix L, the mean of g·gᵀ over a region, between two multiples of a matrix K·Kᵀ.

A quadrature rule has given a root of about L. With its inverse T, the mean of y·yᵀ for y = T·g is about the identity.
On each box y is a polynomial P to within a radius r, and the mean of P·Pᵀ is known exactly. For any unit vector v, the
root mean squares of vᵀy and vᵀP then differ by at most ρ, that of ‖r‖. Boxes are cut until ρ is small.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.criteria.statement import Region
from icaopt.domains import ConstrainedBox
from icaopt.information.formula_rows import ProvableRows, dot
from icaopt.kernels.enclosure import Enclosure, Forms
from icaopt.kernels.programs import Program, Recording
from icaopt.proofs import boxes as boxing
from icaopt.proofs.balls import Ball
from icaopt.proofs.boxes import Boxes
from icaopt.proofs.branch_and_bound import TIE_BREAK, TIGHT, WORK_OF_A_ROUND
from icaopt.proofs.effort import Effort, Unproved
from icaopt.proofs.written import Written, require_few_ranges
from icaopt.tolerances.validity import BALL_ROUNDING

FIRST_CELLS = {1: 16, 2: 4}  # along each range, by their number; beyond, 1
LOSS_PER_RADIUS = 4  # ρ costs twice in the design's value, and twice in the optimum's
KEPT_SHARE = 0.5  # of the ρ² that is aimed at, which the boxes that are not cut may hold
BOXES_AT_ONCE = 4096


class RegionMean(NamedTuple):
    """The slack is log(b/a), where a·K·Kᵀ ≤ L ≤ b·K·Kᵀ."""

    root: Array  # a K that is nearer than the rule's
    slack: float


class _Cells(NamedTuple):
    lower: Array
    upper: Array
    shares: Array  # (box,): of the region
    grams: Array  # (box, p, p): the mean of P·Pᵀ ...
    gram_errors: Array  # ... to within this
    errors: Array  # (box,): ‖r‖² times the share
    scores: Array  # (box, axis)


def enclosed_mean(
    written: Written, region: Region, theta: Array, root: Array, loss: float, effort: Effort
) -> RegionMean:
    """At one node, for the rule's ``root``. The slack is to be about ``loss``, or less."""
    domain = region.evaluator.domain
    if isinstance(domain, ConstrainedBox):
        raise Unproved("a mean over a region with constraints cannot be proved")
    require_few_ranges(domain)
    inverse = np.linalg.inv(root)
    enclosure = Enclosure(
        _program(written.model, written.parameters, written.predictors, region.relative), domain.continuous
    )
    ranges, given = (domain.upper - domain.lower)[domain.ranges], np.append(theta, inverse)
    levels = boxing.count_of_levels(domain)
    effort.require(levels * enclosure.work_of_a_box)

    def cells_of(boxes: Boxes) -> _Cells:
        effort.afford(WORK_OF_A_ROUND + 2 * boxes.size * enclosure.work_of_a_box)
        forms = enclosure.forms(boxes.lower, boxes.upper, np.broadcast_to(given, (boxes.size, len(given))))
        shares = ((boxes.upper - boxes.lower)[:, domain.ranges] / ranges).prod(axis=1) / levels
        errors = np.nan_to_num(np.square(forms.radius).sum(axis=1) * shares, nan=np.inf, posinf=np.inf)
        return _Cells(boxes.lower, boxes.upper, shares, *_grams(forms, enclosure, len(root)), errors, forms.scores)

    cells = cells_of(boxing.covering(domain, FIRST_CELLS.get(len(ranges), 1)))
    while cells.errors.sum() > (aim := ((min(TIGHT, loss) if effort.has_spare else loss) / LOSS_PER_RADIUS) ** 2):
        order = np.argsort(cells.errors)
        is_cut = np.cumsum(cells.errors[order]) > KEPT_SHARE * aim
        is_cut &= cells.errors[order] >= np.median(cells.errors[order][is_cut])
        worst, halves = order[is_cut], []
        for start in range(0, len(worst), BOXES_AT_ONCE):
            halves.append(cells_of(_halves(cells, worst[start : start + BOXES_AT_ONCE], domain.ranges, ranges)))
        kept = [part[order[~is_cut]] for part in cells]
        cells = _Cells(*(np.concatenate(parts) for parts in zip(kept, *halves, strict=True)))

    # The shares are rounded by a few units in the last place for each range, and so are the sums for each box.
    rounding = BALL_ROUNDING * (len(cells.shares) + 4 * len(ranges) + written.parameters * written.model.most_rows)
    errors = cells.gram_errors + rounding * np.abs(cells.grams)
    gram = Ball(np.tensordot(cells.shares, cells.grams, 1), np.tensordot(cells.shares, errors, 1) * (1 + rounding))
    radius = np.sqrt(cells.errors.sum()) * (1 + rounding)
    better = root @ np.linalg.cholesky(gram.centre)
    return RegionMean(better, _slack(gram, radius, inverse, better))


def _grams(forms: Forms, enclosure: Enclosure, parameters: int) -> Ball:
    """Summed over the responses."""
    count, moments = len(forms.radius), enclosure.monomials.moments()
    polynomials = Ball.exactly(forms.coefficients.reshape(count, parameters, -1, len(moments)))
    weighted = polynomials @ Ball(moments, BALL_ROUNDING * moments)
    left, right = (Ball(*(half.reshape(count, parameters, -1) for half in ball)) for ball in (weighted, polynomials))
    return left @ right.transposed


def _halves(cells: _Cells, members: Array, axes: Array, ranges: Array) -> Boxes:
    boxes = Boxes(cells.lower[members], cells.upper[members], cells.shares[members])
    widths = (boxes.upper - boxes.lower)[:, axes] / ranges
    chosen = axes[(np.nan_to_num(cells.scores[members]) + TIE_BREAK * widths).argmax(axis=1)]
    low, middle, high = (ends[np.arange(boxes.size), chosen] for ends in (boxes.lower, boxes.centres, boxes.upper))
    if not ((low < middle) & (middle < high)).all():
        raise Unproved("intervals cannot bound the mean over the region")
    return boxes.cut(chosen, middle)


def _slack(gram: Ball, radius: float, inverse: Array, root: Array) -> float:
    """For any X, the eigenvalues of X·T·L·TᵀXᵀ and of (X·T·K)(X·T·K)ᵀ bound those of L against K·Kᵀ."""
    whitening = Ball.exactly(np.linalg.inv(inverse @ root))
    image = whitening @ (Ball.exactly(inverse) @ Ball.exactly(root))
    of_the_root = (image @ image.transposed).distance_from_identity()
    of_the_polynomials = (whitening @ gram @ whitening.transposed).distance_from_identity()
    radius *= np.sqrt(1 + (whitening @ whitening.transposed).distance_from_identity())
    most, least = np.sqrt(1 + of_the_polynomials) + radius, np.sqrt(1 - of_the_polynomials) - radius
    return float(2 * (np.log(most) - np.log(least)) + np.log1p(of_the_root) - np.log1p(-of_the_root))


@lru_cache(maxsize=64)
def _program(model: ProvableRows, parameters: int, predictors: int, relative: bool) -> Program:
    """Its variables are x. A box's numbers are θ, and T by rows."""
    recording = Recording(predictors, by_box=parameters * (parameters + 1))
    theta, *inverse = (
        recording.by_box[start : start + parameters] for start in range(0, len(recording.by_box), parameters)
    )
    images = model.regressors(
        recording.variables, theta, relative, lambda column: [dot(row, column) for row in inverse]
    )
    return recording.program(
        [entry for entries in zip(*(row.scaled() for row in images), strict=True) for entry in entries]
    )
