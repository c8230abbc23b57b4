"""The records through which the compiled exchange of runs is driven.

A design has some *slots*, each a point with a number of runs. A slot's *star* lists the places that it may move to, and
starts with its own point. The criterion is a maximum over *branches* of sums of *terms*, and each term is −log det M or
tr(KᵀM⁻¹K) for a matrix M of its own.
"""

from typing import NamedTuple

from icaopt.arrays import Array, Index


class LowRankForm(NamedTuple):
    """A criterion in the terms of the exchange. Rows are whitened, so that a good design's M is near the identity."""

    whitening: Array  # (term, column, column): from a node's row to the term's
    nodes: Index  # (term,)
    starts: Array  # (term, column, column): what M holds beside the slots
    targets: Array  # (term, column, column): K·Kᵀ; empty for determinants
    coefficients: Array  # (term,)
    offsets: Array  # (branch,); each branch has equally many terms, which follow each other
    degree: float  # of a determinant; multiplying M by t lowers the value by degree·log t
    held_cost: float  # of the runs that are in no slot, as a share of a good design's
    costs_vary: bool


class MoveRules(NamedTuple):
    """What a move must keep. Two runs clash if they are nearer than the gaps along every axis."""

    gaps: Array  # (d,); empty if there are none
    replicates: bool
    held: Array  # (point, d): those of the runs that are in no slot
    lower: Array  # (limit, d): the box of each limit on weights
    upper: Array
    signs: Array  # (limit,): 1 for a least share, and −1 for a greatest
    margins: Array  # (limit,): Σ counts·sign·(1{in the box} − level) with no slot in the box, plus the slack allowed


class Walk(NamedTuple):
    """The state of several designs. A *move* is a place in a star, and they are numbered slot by slot."""

    points: Array  # (design, slot, d)
    counts: Array  # (design, slot)
    weights: Array  # (design, slot)
    places: Array  # (design, move, d)
    costs: Array  # (design, move)
    rows: Array  # (design, term, column, move)
    inverses: Array  # (design, term, 2, column, column): V = M⁻¹, and for traces U = V·K·Kᵀ·V
    forms: Array  # (design, term, 4, move): fᵀVf and fᵀVg for the move's row f and its slot's row g; the same with U
    term_values: Array  # (design, term)
    ages: Index  # (design,): the updates since all this was calculated afresh; negative if that is due
    tabu_until: Index  # (design, slot, d): the step up to which a coordinate stays as it is
    moved: Index  # (design,): the slot that needs a new star; −1 if none does
    best_points: Array  # (design, slot, d)
    best_values: Array  # (design,)
    stalls: Index  # (design,): the steps since the best value fell
    checks: Index  # (design,): how many moves the last step has held against the rules
