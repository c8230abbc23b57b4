"""Decides what to prove and how hard to try, and puts the outcome into a certification."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from icaopt.arrays import Array
from icaopt.certification.certify import Certification, Proof, certify
from icaopt.certification.proof import Prover
from icaopt.domains.peaks import Peaks
from icaopt.errors import ModelError
from icaopt.kernels.trace import Unsupported
from icaopt.proofs import standardized
from icaopt.proofs.attempt import LEAST_FINDING, Allowance, Attempt
from icaopt.proofs.effort import Effort, Unproved
from icaopt.proofs.subject import Subject
from icaopt.proofs.witness import witness_of
from icaopt.proofs.written import Written
from icaopt.records import evidence as parts
from icaopt.runtime.deadline import NO_DEADLINE, Deadline

logger = logging.getLogger(__name__)

# The share of the searched bound that a proof may give up: by default, and if it is insisted on.
USUAL_LOSS = 9e-7
INSISTED_LOSS = 5e-5
# A saved bound that rests on an enumeration was not charged for intervals. So much is excused when it is checked.
EXCUSED_FOR_ENUMERATION = 1e-7

# The usual effort of each step is about that of a search. It is so much for one range and one node, grows by a factor
# with each further range up to a limit, and with a power of the nodes.
USUAL_WORK = 1.2e7
WORK_FACTOR_PER_RANGE = 3
MOST_WORK_FACTOR = 50
POWER_OF_NODES = 0.5

LEAST_KNOWN_EXCESS = LEAST_FINDING / 2  # of a case that has been found before; less, to allow for rounding
RETRIES = 3  # each with a worse case that the attempt before it has found


class IntervalProver(Prover):
    """``insists`` is the user's ``prove=True``."""

    def __init__(self, subject: Subject, insists: bool) -> None:
        self._subject = subject
        self._insists = insists
        self._missed_peaks: list[Array] = []
        self._missed_cases: list[Array] = []

    def proved(self, certification: Certification, target: float, deadline: Deadline) -> Certification:
        """Even if it insists, the usual attempt comes first: that gives up less of the bound."""
        outcome = certification
        if not outcome.proof.was_tried:
            outcome = self._proved(outcome, target, deadline, insists=False)
        if self._insists and not outcome.proof.was_insisted_on and self._open_parts(outcome)[0]:
            usual, findings = outcome, self.findings
            outcome = self._proved(_without_proof(usual), target, deadline, insists=True)
            if self.findings == findings and set(outcome.proof.parts) < set(usual.proof.parts):  # it was cut short
                outcome = replace(usual, proof=usual.proof._replace(remark=outcome.proof.remark))
            outcome = replace(outcome, proof=outcome.proof._replace(was_insisted_on=not deadline.poll_expired()))
        return outcome

    def _proved(
        self, certification: Certification, target: float, deadline: Deadline, insists: bool, retries: int = RETRIES
    ) -> Certification:
        open_parts, obstacle = self._open_parts(certification, insists)
        if not open_parts:
            return _unproved(certification, obstacle)
        allowance = _allowance(certification, target, insists)
        effort = self._effort(certification, deadline, insists)
        try:
            attempt = self._attempted(certification, open_parts, allowance, effort)
        except Unproved as cause:
            return _unproved(certification, str(cause))

        if attempt.worst_case is not None and retries:
            self._missed_cases.append(attempt.worst_case)
            corrected = self.informed(certification)
            if corrected.value > certification.value:  # it is not, if G's scan misses the peak at that case too
                self.findings += 1
                return self._proved(corrected, target, deadline, insists, retries - 1)
        return self._with_outcome(certification, attempt, obstacle)

    def confirms(self, certification: Certification, elb: float, saved_witness: dict[str, Any] | None) -> bool:
        certification = _without_proof(certification)
        evidence, (open_parts, _) = self._subject.evidence(certification), self._open_parts(certification)
        if certification.bound is None or not parts.is_conclusive(evidence | dict.fromkeys(open_parts, "proved")):
            return False
        if not (elb and certification.elb):
            return not elb
        wanted = -math.log(elb) + (EXCUSED_FOR_ENUMERATION if evidence[parts.SENSITIVITY] == "enumerated" else 0)
        allowance = Allowance(math.log(certification.bound.max_height), wanted, wanted + INSISTED_LOSS, is_claimed=True)
        effort = self._effort(certification, NO_DEADLINE, insists=True)
        open_parts = list({*open_parts, parts.SENSITIVITY})
        try:
            attempt = self._attempted(certification, open_parts, allowance, effort, saved_witness)
        except Unproved:
            return False
        return set(open_parts) <= set(attempt.proved) and attempt.loss <= wanted

    def _open_parts(self, certification: Certification, insists: bool = True) -> tuple[list[str], str | None]:
        """Those that a proof may settle, and why it cannot settle some other."""
        evidence, subject = self._subject.evidence(certification), self._subject
        found = [part for part, kind in evidence.items() if kind not in parts.CONCLUSIVE]
        if not found or not certification.elb:
            return [], None
        closed, obstacle = {parts.PRIOR}, None
        if parts.PRIOR in evidence or subject.box is not None:
            closed.add(parts.MEAN_OVER_REGION)
        if subject.box is not None and parts.MEAN_OVER_REGION in evidence:
            obstacle = "the worst case of the I-criterion cannot be proved"
        elif parts.LOCAL_OPTIMA in found:
            obstacle = standardized.obstacle(subject)
            if obstacle is None and not insists:
                obstacle = "prove=True tries to prove those too"
        if obstacle is not None:
            closed |= {parts.WORST_CASE, parts.LOCAL_OPTIMA}
        return [part for part in found if part not in closed], obstacle

    def _attempted(
        self,
        certification: Certification,
        open_parts: list[str],
        allowance: Allowance,
        effort: Effort,
        saved_witness: dict[str, Any] | None = None,
    ) -> Attempt:
        attempt = Attempt(self._subject, certification, allowance, effort)
        try:
            attempt.run(open_parts, saved_witness)
        except (Unsupported, RecursionError):
            raise Unproved("the formula is too deeply nested, or holds something that intervals lack") from None
        except np.linalg.LinAlgError:
            raise Unproved("a matrix of the proof is singular") from None
        except ModelError as error:
            raise Unproved(str(error)) from None
        return attempt

    def _effort(self, certification: Certification, deadline: Deadline, insists: bool) -> Effort:
        objective, box = certification.objective, self._subject.box
        ranges = len(objective.domain.ranges) + (0 if box is None else len(box.ranges))
        by_ranges = min(WORK_FACTOR_PER_RANGE ** max(ranges - 1, 0), MOST_WORK_FACTOR)
        return Effort(USUAL_WORK * by_ranges * objective.size**POWER_OF_NODES, insists, deadline)

    # ---- The outcome

    def _with_outcome(self, certification: Certification, attempt: Attempt, obstacle: str | None) -> Certification:
        if attempt.peak is not None and (higher := _with_peaks(certification, attempt.peak[None])):
            self._missed_peaks.append(attempt.peak)
            self.findings += 1
            certification = higher
        assert certification.bound is not None
        searched = math.log(certification.bound.max_height)
        errors, estimate = certification.errors, certification.estimate

        loss = attempt.loss if attempt.proved else searched
        if abs(attempt.missed_value) > LEAST_FINDING:
            scale = certification.objective.traits.scale
            estimate = estimate._replace(value=scale.with_loss(estimate.value, attempt.missed_value))
            loss = loss if attempt.proved else searched + abs(attempt.missed_value)
            self.findings += 1
        errors = errors._replace(proof=float(np.expm1(max(loss - searched, 0))))
        if parts.SENSITIVITY in attempt.proved:
            errors = errors._replace(peak_location=0.0)
        if parts.LOCAL_OPTIMA in attempt.proved:
            errors = errors._replace(local_optima=0.0)

        remark = attempt.obstacle or obstacle
        if attempt.proved and attempt.spread:
            singular = f"M is singular, so {attempt.spread:g} of the weight was spread over the space for the proof"
            remark = f"{remark}; {singular}" if remark else singular
        proof = Proof(
            was_tried=True, parts=tuple(attempt.proved), remark=remark, witness=attempt.witness, searched=certification
        )
        elb = errors.efficiency_bound(certification.bound.max_height)
        logger.debug("proved %s: bound %s, %s; %s", attempt.proved, elb, errors, remark)
        return replace(certification, estimate=estimate, errors=errors, elb=elb, proof=proof)

    def informed(self, certification: Certification) -> Certification:
        if self._missed_cases and certification.bound is not None:
            objective = self._subject.with_cases(certification.objective, np.array(self._missed_cases))
            excess = objective.value(certification.design) - certification.value
            if excess > LEAST_KNOWN_EXCESS * certification.trace_gm:
                certification = certify(self._subject.refiner, objective, certification.design)
        higher = _with_peaks(certification, np.array(self._missed_peaks)) if self._missed_peaks else None
        return higher or certification


def _allowance(certification: Certification, target: float, insists: bool) -> Allowance:
    assert certification.bound is not None and certification.elb  # or no part would be open
    searched, share = math.log(certification.bound.max_height), INSISTED_LOSS if insists else USUAL_LOSS
    to_the_target = math.log(certification.elb / target) if certification.meets(target) else math.inf
    room = min(share, to_the_target)
    return Allowance(searched, searched + room, searched + (share if insists else room))


def _unproved(certification: Certification, why: str | None) -> Certification:
    return replace(certification, proof=Proof(was_tried=True, remark=why))


def _without_proof(certification: Certification) -> Certification:
    """As the search left it, though with what a proof has found."""
    return certification.proof.searched or certification


def _with_peaks(certification: Certification, points: Array) -> Certification | None:
    """None unless the sensitivity is higher at one of the ``points`` than the search had found."""
    bound = certification.bound
    if bound is None or bound.sensitivity is None or certification.elb is None:
        return None
    heights = bound.sensitivity(points)
    best = [heights.argmax()]
    if not heights.max() > bound.max_height * (1 + LEAST_FINDING):
        return None
    bound = bound._replace(
        max_height=float(heights.max()),
        peaks=Peaks(np.concatenate([points[best], bound.peaks.points]), np.append(heights[best], bound.peaks.values)),
        wanted_points=np.concatenate([points[best], bound.wanted_points]),
    )
    return replace(certification, bound=bound, elb=certification.errors.efficiency_bound(bound.max_height))


def witness_to_save(subject: Subject, certification: Certification) -> dict[str, Any] | None:
    """For a bound that is proved in full. None is needed if the design's own tangent gives it again."""
    if not certification.elb:
        return None
    sensitivity = certification.normalized_sensitivity()
    if sensitivity.is_own_tangent(certification.design):
        return None
    if certification.proof.witness is not None:
        return certification.proof.witness.as_lists()
    try:
        unlimited = Effort(math.inf, insists=False, deadline=NO_DEADLINE)
        return witness_of(certification, subject.criterion, Written.of(subject.criterion), unlimited).as_lists()
    except Unproved:
        return None
