"""One proof for one design.

With Φ for the information function, the efficiency is Φ(design)/Φ(optimum). Let ℓ be an upper bound on −log Φ(design).
By `polar`, Φ(optimum) ≤ max h/Γ. So

    −log efficiency ≤ ℓ + log max h − log Γ,

plus the *slack* that `region_mean` leaves in the I-criterion's integral. That sum is the *loss*. Each step below
encloses one of its terms. A step that fails leaves its term as the search found it.
"""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.certify import Certification
from icaopt.criteria.scales import LogScale
from icaopt.domains import Domain, quadrature
from icaopt.domains.measures import DesignMeasure
from icaopt.proofs import boxes as boxing
from icaopt.proofs import polar, region_mean
from icaopt.proofs.boxes import Boxes
from icaopt.proofs.branch_and_bound import TIGHT, TIGHTEST, BranchAndBound, Sufficiency
from icaopt.proofs.effort import Effort, Unproved
from icaopt.proofs.sensitivity import Sensitivity
from icaopt.proofs.standardized import StandardizedValue
from icaopt.proofs.subject import Subject
from icaopt.proofs.value import DesignValue, region_of_the_maximum
from icaopt.proofs.witness import Witness, witness_of
from icaopt.proofs.written import Written, regions_of, require_few_ranges
from icaopt.records import evidence as parts
from icaopt.tolerances import validity
from icaopt.uncertainty.base import nodes_of

# A design that is singular has no value in exact arithmetic. These shares of its weight are spread over the space in
# turn, until one loses no more than so many times itself, or than TIGHT.
SPREAD_SHARES = (0.0, 1e-9, 1e-7, 1e-5)
SPREAD_LOSS = 10
# Shares of the loss that is allowed. The sensitivity comes last, and may use all that is left.
SHARE_OF_THE_WORST_CASE = 0.5
SHARE_OF_A_STEP = 0.3
LEAST_FINDING = 1e-7  # a smaller loss of efficiency is not worth telling the search of
MOST_DISAGREEMENT = 5e-5  # between a design's value in intervals and in floating point
LIKELY_BOXES = 50  # a proof that cannot afford so many is not begun
SEED_PEAKS = 4
WORK_OF_RECORDING = 1000  # times the cube of the columns of M
WORK_OF_A_SMALL_BOX = 1000

ROUNDING_IS_TOO_LARGE = "intervals would lose too much to rounding"


class Allowance(NamedTuple):
    """The losses that a proof may end with."""

    searched: float  # that of the search
    wanted: float
    most: float  # if rounding alone rules the wanted one out
    is_claimed: bool = False  # whether the wanted one is a saved proof's, which had no more room than it needed

    @property
    def room(self) -> float:
        """What the proof may add to the search's."""
        return max(self.wanted - self.searched, TIGHTEST)


class Attempt:
    """``proved`` names the parts that are, and ``obstacle`` says why the first of the others is not."""

    def __init__(self, subject: Subject, certification: Certification, allowance: Allowance, effort: Effort) -> None:
        assert certification.bound is not None  # without one there is nothing to prove
        self._subject, self._criterion, self._written = subject, subject.criterion, Written.of(subject.criterion)
        self._objective, self._bound, self._design = certification.objective, certification.bound, certification.design
        self._certification, self._allowance, self._effort = certification, allowance, effort
        self._theta = nodes_of(self._objective).theta.T
        self._better_roots: dict[int, Array] = {}  # for each mean over a region that is proved
        self._log_optima = subject.log_optima  # from above

        scale = self._criterion.traits.scale
        self._searched_value = float(scale.log_criterion(self._bound.value))
        self._value = self._searched_value  # ℓ
        self._ceiling = math.log(self._bound.max_height) - self._searched_value  # log max h − log Γ, on log Φ(optimum)
        self._slack = 0.0
        self._met_at_nodes = scale.log_criterion(self._objective.node_values(self._design)).copy()
        self._met_in_the_box = -np.inf

        self.proved: list[str] = []
        self.obstacle: str | None = None
        self.witness: Witness | None = None
        self.spread = 0.0  # the share of the weight that the proof has spread over the space
        self.peak: Array | None = None  # the highest point of the sensitivity that was met
        self.worst_case: Array | None = None  # one that the search had missed

    @property
    def loss(self) -> float:
        return self._value + self._ceiling + self._slack + validity.PROOF_ROUNDING

    @property
    def missed_value(self) -> float:
        """By how much the search's value is known to be off, as where G's scan or I's rule has missed a peak."""
        if not self._better_roots:
            return max(self._combined(self._met_at_nodes), self._met_in_the_box) - self._searched_value
        difference = self._value - self._searched_value
        explained = MOST_DISAGREEMENT + 2 * self._criterion.traits.quadrature_error
        return difference if abs(difference) > explained else 0.0

    def run(self, open_parts: Collection[str], saved_witness: dict[str, Any] | None = None) -> None:
        try:
            self._effort.afford(WORK_OF_RECORDING * self._written.columns**3)
            if parts.MEAN_OVER_REGION in open_parts:
                self._try(self._enclose_means)
            self._enclose_value_at_nodes()
        except Unproved as obstacle:
            self.proved, self.obstacle = [], str(obstacle)
            return
        if parts.MAXIMUM_OVER_REGION in open_parts:
            self.proved.append(parts.MAXIMUM_OVER_REGION)
        if parts.WORST_CASE in open_parts or parts.LOCAL_OPTIMA in open_parts:
            self._try(self._enclose_worst_case, margin=self._margin_of_the_worst_case(saved_witness))
        if parts.SENSITIVITY in open_parts or self._better_roots:
            self._try(self._enclose_optimum, saved_witness=saved_witness)
        if parts.SENSITIVITY not in self.proved:
            is_for_other_roots = bool(self._better_roots)  # than the search's bound is
            loses_too_much = self.loss > self._allowance.most + self.missed_value
            if self.proved and (is_for_other_roots or loses_too_much):
                self.proved, self.obstacle = [], self.obstacle or ROUNDING_IS_TOO_LARGE

    def _try(self, step: Callable[..., None], **options: Any) -> None:
        """Each step has the whole effort to itself."""
        try:
            step(self._effort.afresh(), **options)
        except Unproved as obstacle:
            self.obstacle = self.obstacle or str(obstacle)

    # ---- The I-criterion's mean

    def _mean_roots(self, theta: Array) -> dict[int, Array]:
        """K for each part that is a mean, as (node, parameter, column)."""
        regions = regions_of(self._criterion).items()
        of_rules = {i: region.mean_root(theta.T).transpose(2, 0, 1) for i, region in regions if region.mean_root}
        return of_rules | self._better_roots

    def _enclose_means(self, effort: Effort) -> None:
        slack, better, loss = 0.0, {}, SHARE_OF_A_STEP * self._allowance.room
        for number, roots in self._mean_roots(self._theta).items():
            region = regions_of(self._criterion)[number]
            if quadrature.is_summed(region.evaluator.domain):
                continue
            pairs = zip(self._theta, roots, strict=True)
            means = [region_mean.enclosed_mean(self._written, region, *pair, loss, effort) for pair in pairs]
            slack += self._written.parts[number].weight * np.max([mean.slack for mean in means])
            better[number] = np.array([mean.root for mean in means])
        if not slack < self._allowance.most - self._allowance.searched:
            raise Unproved(ROUNDING_IS_TOO_LARGE)
        self._slack, self._better_roots = slack, better
        self.proved.append(parts.MEAN_OVER_REGION)

    # ---- The design's value

    def _combined(self, logs: Array) -> float:
        """The log criterion, from those at the nodes."""
        aggregator = self._objective.aggregator
        if not aggregator.is_smooth:
            return float(logs.max())
        probabilities = aggregator.to_nodes(np.ones(1))
        if isinstance(self._criterion.traits.scale, LogScale):
            return math.fsum(probabilities * logs)
        return polar.log_sum_exp(logs + np.log(probabilities))

    def _enclose_value_at_nodes(self) -> None:
        own, lowest = self._design, np.inf
        mean_roots, log_optima = self._mean_roots(self._theta), self._subject.log_optima(self._theta)
        for share in SPREAD_SHARES if self._objective.nearly_singular(own) else SPREAD_SHARES[:1]:
            design = own.mixed(self._objective.reference_design, share) if share else own
            value = self._combined(self._at_nodes(design, mean_roots) - log_optima)
            if value < lowest:
                lowest, self._design, self.spread = value, design, share
            if lowest - self._searched_value < max(SPREAD_LOSS * share, TIGHT):
                break
        if not lowest < np.inf:
            raise Unproved("intervals cannot bound the formula at the design")
        difference = abs(lowest - self._searched_value - self.missed_value)
        if difference > MOST_DISAGREEMENT and not self._better_roots:
            raise Unproved(ROUNDING_IS_TOO_LARGE)
        self._value = lowest

    def _at_nodes(self, design: DesignMeasure, mean_roots: dict[int, Array]) -> Array:
        region = region_of_the_maximum(self._criterion)
        if region is None:
            function = DesignValue(self._criterion, self._written, design, mean_roots)
            self._effort.afford(len(self._theta) * function.enclosure.work_of_a_box)
            return function.at_nodes(self._theta)

        logs, log_optima = np.empty(len(self._theta)), self._subject.log_optima(self._theta)
        self._effort.require(len(self._theta) * boxing.count_of_levels(region) * WORK_OF_A_SMALL_BOX)
        margin = SHARE_OF_A_STEP * self._allowance.room
        for i, node in enumerate(self._theta):
            function = DesignValue(self._criterion, self._written, design, {n: k[[i]] for n, k in mean_roots.items()})
            search = BranchAndBound(function, boxing.at_points(node[None]).crossed(self._seeds_in(region)).lower)
            # The search's value is a height too. In a worst case, no node need be bounded below the worst.
            known = self._met_at_nodes[i] if self._objective.aggregator.is_smooth else self._searched_value
            search.height = max(search.height, known + log_optima[i])
            try:
                logs[i] = search.upper_bound(function.first_boxes(node), Sufficiency(margin), self._effort)
            finally:
                self._met_at_nodes[i] = search.height - log_optima[i]
        return logs

    def _seeds_in(self, region: Domain) -> Boxes:
        return boxing.at_points(region.nearest(self._certification.design.points))

    def _margin_of_the_worst_case(self, saved_witness: dict[str, Any] | None) -> float:
        """A saved proof is given all that its sensitivity leaves. With less, it would take far longer than it did."""
        if self._allowance.is_claimed:
            self._try(self._enclose_optimum, saved_witness=saved_witness)
        if parts.SENSITIVITY not in self.proved:
            return SHARE_OF_THE_WORST_CASE * self._allowance.room
        self.proved.remove(parts.SENSITIVITY)  # it is bounded again, against the value over the whole box
        return max(self._allowance.wanted - self.loss - TIGHT, SHARE_OF_A_STEP * self._allowance.room)

    def _enclose_worst_case(self, effort: Effort, margin: float) -> None:
        subject, seeds = self._subject, boxing.at_points(self._theta[[self._met_at_nodes.argmax()]])
        function: DesignValue | StandardizedValue
        optimum = 0.0
        if subject.is_standardized and not subject.optima_are_known:
            function = StandardizedValue(subject, self._written, self._design, effort)
        else:
            function = DesignValue(self._criterion, self._written, self._design, {}, subject.box)
            optimum = subject.log_optima(self._theta[:1])[0]  # the same everywhere
            seeds = seeds if function.region is None else seeds.crossed(self._seeds_in(function.region))
        search = BranchAndBound(function, seeds.lower)
        search.height = known = max(search.height, self._met_at_nodes.max() + optimum)
        sufficiency = Sufficiency(margin, self._value + optimum + margin)
        try:
            self._value = search.upper_bound(function.first_boxes(), sufficiency, effort) - optimum
        finally:
            if search.height > known + max(LEAST_FINDING, self._certification.errors.local_optima):
                self.worst_case = search.point[: self._written.parameters]
                self._met_in_the_box = search.height - optimum
        self.proved.append(parts.WORST_CASE)
        if isinstance(function, StandardizedValue):
            self._log_optima = function.attained_optima
            self.proved.append(parts.LOCAL_OPTIMA)

    # ---- The best that any design can do

    def _enclose_optimum(self, effort: Effort, saved_witness: dict[str, Any] | None) -> None:
        require_few_ranges(self._objective.domain)
        effort.require(boxing.count_of_levels(self._objective.domain) * WORK_OF_A_SMALL_BOX)
        witness = witness_of(self._certification, self._criterion, self._written, effort)
        if saved_witness is not None:
            witness = self._subject.admitted(saved_witness, witness)
        log_optima = self._log_optima(witness.theta)
        log_polar = polar.log_polar(
            self._written, witness, self._mean_roots(witness.theta), self._objective, log_optima
        )

        function = Sensitivity(self._criterion, self._written, witness)
        effort.require(LIKELY_BOXES * function.enclosure.work_of_a_box)
        seeds = np.concatenate([self._bound.peaks.points[:SEED_PEAKS], self._certification.design.points])
        search = BranchAndBound(function, seeds)
        other_terms = self._value - log_polar + self._slack + 2 * validity.PROOF_ROUNDING
        search_was_wrong = abs(self.missed_value) > LEAST_FINDING
        most_loss = np.inf if search_was_wrong else self._allowance.most
        if not search.height + other_terms < most_loss:
            raise Unproved(ROUNDING_IS_TOO_LARGE)
        sufficiency = Sufficiency(SHARE_OF_A_STEP * self._allowance.room, self._allowance.wanted - other_terms)
        try:
            self._ceiling = search.upper_bound(function.first_boxes(), sufficiency, effort) - log_polar
        finally:
            self.peak = search.point
        self.witness = witness
        self.proved.append(parts.SENSITIVITY)
