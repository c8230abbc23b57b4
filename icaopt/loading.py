"""A saved result, read and verified anew."""

import os
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from icaopt.aim import Aim
from icaopt.arrays import quiet
from icaopt.certificate import Certificate
from icaopt.certification.certify import Proof, certify
from icaopt.certification.proof import NoProver
from icaopt.criteria.base import Criterion
from icaopt.errors import caller_level, warn_of_ambiguity
from icaopt.models.model import Model
from icaopt.problem import Problem
from icaopt.records.certificate import CertificateRecord, IncompleteProblem
from icaopt.records.evidence import CONCLUSIVE, Evidence, in_order, is_conclusive
from icaopt.result import DEFAULT_TARGET, Result
from icaopt.runtime.deadline import NO_DEADLINE
from icaopt.storage import document
from icaopt.storage.document import ResultRecord, SavedFile
from icaopt.tolerances import validity
from icaopt.uncertainty.base import Uncertainty


@quiet
def load(
    path: str | os.PathLike[str],
    *,
    model: Model | None = None,
    uncertainty: Uncertainty | None = None,
    criterion: Criterion | None = None,
    aims: Sequence[Aim] | None = None,
) -> Result:
    """Read a result that `Result.save` wrote. Nothing in the file is run as code.

    The design is verified anew. If its saved certificate does not hold, as after an edit, there is a
    warning and the new one takes its place. What it states as proved is proved again.

    Parameters
    ----------
    path : str or path
    model, uncertainty, criterion, aims : optional
        A piece of the problem that held a Python function, and so was not saved. Without it the design and
        the certificate's numbers still load, unverified, but nothing can be computed from them.

    Examples
    --------
    >>> import icaopt, tempfile
    >>> line = icaopt.Model(lambda x, a, b: a + b * x, "x")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     icaopt.locally(line, {"x": (0, 1)}, {"a": 0, "b": 1}).save(f"{folder}/line.json")
    ...     icaopt.load(f"{folder}/line.json", model=line).resume().converged
    True
    """
    saved = document.read(path)
    name, missing = saved.source.name, saved.problem.missing
    offered = {"model": model, "uncertainty": uncertainty, "criterion": criterion, "aims": aims}
    given: dict[str, Any] = {key: piece for key, piece in offered.items() if piece is not None}
    for key in given:
        if key not in saved.problem.stored:
            raise ValueError(
                f"{name} has no {key}, but {', '.join(filter(saved.problem.stored.__contains__, offered))}."
            )
        if key not in missing:
            raise ValueError(f"{name} holds its own {key}; leave {key}= out. To try another, make a new Problem.")

    if lacking := [key for key in missing if key not in given]:
        advice = _how_to_complete(lacking, missing)
        if saved.is_reordered:
            raise ValueError(f"{_order_is_lost(name)} The saved value can tell which order was meant. {advice}")
        incomplete = IncompleteProblem(advice, saved.problem.stored)
        return _result(saved.result, Certificate(_unchecked(saved.result.certificate), incomplete))
    if saved.result.certificate.is_unverified:  # it claims nothing that could be checked
        return _result(saved.result, Certificate(_unchecked(saved.result.certificate), _problem(saved, given)))
    return _verified(saved.result, _fresh_certificate(saved, given), list(given), name)


def _unchecked(record: CertificateRecord) -> CertificateRecord:
    """Nothing counts as proved or enumerated on a file's word."""
    if not record.evidence:
        return record
    doubted: Evidence = {part: "searched" if kind in CONCLUSIVE else kind for part, kind in record.evidence.items()}
    if doubted == record.evidence:
        return record
    return record._replace(evidence=doubted, evidence_remark="the saved evidence has not been checked")


def _how_to_complete(lacking: list[str], descriptions: dict[str, str]) -> str:
    call = ", ".join(f"{key}=..." for key in lacking)
    return f"This needs Python code that a file cannot hold. Use load(path, {call}) with {descriptions[lacking[0]]}."


def _result(saved: ResultRecord, certificate: Certificate) -> Result:
    return Result(certificate, saved.converged, saved.message, saved.history, saved.plan, saved.parts)


def _blamed(saved: SavedFile, given: dict[str, Any], *place: str) -> AbstractContextManager[None]:
    """An error is put down to that place in the file, unless something ``given`` may be at fault."""
    return nullcontext() if given else saved.source.damage_reported(*place)


def _problem(saved: SavedFile, given: dict[str, Any]) -> Problem:
    with _blamed(saved, given, "problem"):
        return Problem._prepared_from(**saved.problem.arguments | given)


def _fresh_certificate(saved: SavedFile, given: dict[str, Any]) -> Certificate:
    """That of the saved design, on the problem that the file stands for."""
    if saved.is_reordered:
        recovered = _with_order_recovered(saved, given)
        if recovered is None:
            raise ValueError(
                f"{_order_is_lost(saved.source.name)} No order that was tried gives the saved value"
                f"{' with the code that was passed' if given else ''}. Load the file as it was first written."
            )
        return recovered

    problem = _problem(saved, given)
    with _blamed(saved, given, "certificate", "design"):
        fresh = problem.verify(saved.result.certificate.design)
        fresh = _with_saved_worst_cases(fresh, saved.result.certificate)
    if (free := saved.result.certificate.free_design) is not None:
        with _blamed(saved, given, "certificate", "free_design"):
            fresh = fresh._against(problem.verify(free)._certification)
    if _has_saved_value(fresh, saved.result):
        return fresh
    return _with_order_recovered(saved, given) or fresh  # a prior's names alone may have been reordered


def _with_saved_worst_cases(fresh: Certificate, record: CertificateRecord) -> Certificate:
    """A search meets cases that a single verification does not, and its bound may rest on them. Any in the box do."""
    problem, certification = fresh._problem, fresh._certification
    subject, names = problem._compiled.subject, problem._statement.model.parameters
    if subject.box is None or not fresh.worst_cases or not record.worst_cases or _has_saved_bound(fresh, record):
        return fresh
    if record.worst_cases[0].keys() != set(names):
        return fresh
    cases = subject.box.nearest(np.array([[case[name] for name in names] for case in record.worst_cases], float))
    searched = certify(subject.refiner, subject.with_cases(certification.objective, cases), certification.design)
    return Certificate._of(problem, problem._compiled.prover(None).proved(searched, DEFAULT_TARGET, NO_DEADLINE))


def _with_order_recovered(saved: SavedFile, given: dict[str, Any]) -> Certificate | None:
    """The certificate on that reading of a file of format 1 which gives the saved value, if any does."""
    if saved.readings is None:
        return None
    record, matches = saved.result.certificate, []
    for reading in document.valid_problems(saved.readings):
        with suppress(ValueError):  # a wrong order can put the prior where the model is undefined
            fresh = Problem(**reading.arguments | given).verify(record.design)
            if _has_saved_value(fresh, saved.result):
                matches.append(fresh)
    if not matches:
        return None
    closest = min(matches, key=lambda fresh: abs(fresh.value - record.value))
    if len(matches) > 1 or not saved.readings.is_complete:
        warn_of_ambiguity(
            f"{_order_is_lost(saved.source.name)} The order that was taken gives the saved value, but another may "
            "too. Check result.problem.uncertainty, or load the file as it was first written."
        )
    return closest


def _order_is_lost(name: str) -> str:
    return (
        f"The keys of {name} have been reordered, as a JSON formatter may do. It is of format 1, in which their "
        "order tells to which parameters the rows of a prior's matrix, or the entries of its lists, belong."
    )


def _has_saved_value(fresh: Certificate, saved: ResultRecord) -> bool:
    certification, value = fresh._certification, saved.certificate.value
    trace_gm = certification.objective.trace_gm(certification.design, fresh.value)
    slack = validity.SAVED_VALUE_SLACK * trace_gm + validity.SAVED_VALUE_ERRORS * fresh.value_error
    return bool(fresh.value == value or abs(fresh.value - value) <= slack < np.inf)


def _has_saved_bound(fresh: Certificate, record: CertificateRecord) -> bool:
    highest_credible_bound = 0.0 if fresh.elb is None else fresh.elb + validity.SAVED_BOUND_SLACK
    return (record.elb or 0) <= highest_credible_bound


def _has_saved_efficiencies(fresh: Certificate, record: CertificateRecord) -> bool:
    pairs = [(own.worst_efficiency or 0.0, own.free_efficiency or 0.0) for own in (record, fresh._record)]
    return bool(np.ptp(pairs, axis=0).max() <= validity.SAVED_BOUND_SLACK)


def _verified(saved: ResultRecord, fresh: Certificate, given: list[str], name: str) -> Result:
    record, certification = saved.certificate, fresh._certification
    value_holds = _has_saved_value(fresh, saved)
    if given and not value_holds:
        raise ValueError(
            f"With the {' and '.join(given)} given, the design's value is {fresh.value:.7g}, but {name} has "
            f"{record.value:.7g}. Pass the same one that the design was found with."
        )
    numbers_hold = value_holds and _has_saved_bound(fresh, record) and _has_saved_efficiencies(fresh, record)
    checked = _with_evidence_checked(record, fresh) if numbers_hold else None
    if checked is not None:
        certificate = Certificate(_with_rivals_checked(checked, fresh), fresh._stated, certification)
        parts = None if "aims" in given else saved.parts  # those that are given may be in another order
        return Result(certificate, saved.converged, saved.message, saved.history, saved.plan, parts)

    message = f"The certificate saved in {name} does not hold for its design, and was replaced by a new one."
    warnings.warn(message, stacklevel=caller_level())
    return Result(fresh, certification.meets(saved.plan.target), message, saved.history, saved.plan)


def _with_rivals_checked(record: CertificateRecord, fresh: Certificate) -> CertificateRecord:
    """The saved ones stand, unless they are not of this problem's models."""
    saved, refitted = (
        {(rival.aim, *rival.theta, *rival.parameters) for rival in own.rivals or ()} for own in (record, fresh._record)
    )
    return record if saved == refitted else record._replace(rivals=fresh._record.rivals)


def _with_evidence_checked(record: CertificateRecord, fresh: Certificate) -> CertificateRecord | None:
    """None if the record claims more than can be shown again."""
    compiled, certification = fresh._problem._compiled, fresh._certification
    unproved = compiled.evidence(replace(certification, proof=Proof()))
    is_implied = (record.elb or 0) <= (fresh.elb or 0) + validity.ROUNDING_ERROR
    if record.evidence is None or record.elb is None:
        is_sure = is_implied or not is_conclusive(unproved)
        checked = record._replace(evidence={} if record.elb is None else unproved, evidence_remark=None)
        return checked if is_sure else _unchecked(checked)

    claimed = [part for part, kind in record.evidence.items() if kind != unproved.get(part)]
    if record.evidence.keys() != unproved.keys() or any(record.evidence[part] != "proved" for part in claimed):
        return None
    prover = compiled.prover(prove=True)
    if isinstance(prover, NoProver) and is_conclusive(record.evidence) and not claimed and not is_implied:
        return _unchecked(record)  # the search has met tangents that one verification does not
    if is_conclusive(record.evidence):
        value_slack = (validity.PROVED_VALUE_SLACK + certification.errors.discretization) * certification.trace_gm
        holds = record.value >= fresh.value - value_slack
        holds = holds and ((fresh.proved and is_implied) or prover.confirms(certification, record.elb, record.witness))
    else:  # its bound rests on a search or an estimate anyway, and has been held against a new one
        if not set(claimed) <= set(certification.proof.parts):
            certification = prover.proved(certification, DEFAULT_TARGET, NO_DEADLINE)
        holds = set(claimed) <= set(certification.proof.parts)
    return record._replace(evidence=in_order(record.evidence)) if holds else None
