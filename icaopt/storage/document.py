"""A result as one JSON document. It is written from plain records, and read back into them."""

import codecs
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icaopt.design import Design
from icaopt.outputs import files
from icaopt.records.certificate import CertificateRecord, CompoundPart, IncompleteProblem, NearestRival
from icaopt.records.history import Step
from icaopt.solvers.base import Plan
from icaopt.storage import format_1, schema, shapes, text
from icaopt.storage.codec import Unsavable, decode, encode
from icaopt.storage.damage import Damage, spelled, within
from icaopt.storage.kinds import Arguments
from icaopt.storage.schema import FORMAT, VERSION

MAX_BYTES = 256 * 2**20
LONGEST_DESCRIPTION = 500  # characters, of a piece that cannot be saved


class ResultRecord(NamedTuple):
    certificate: CertificateRecord
    converged: bool
    message: str
    parts: Sequence[CompoundPart]
    plan: Plan
    history: tuple[Step, ...]


class ReadProblem(NamedTuple):
    arguments: dict[str, Any]  # of `Problem`, without those that are missing
    missing: dict[str, str]  # a description of each of those
    stored: dict[str, Any]  # the file's entry


class Source(NamedTuple):
    name: str  # as it is shown in messages
    content: bytes

    @contextmanager
    def damage_reported(self, *place: str) -> Iterator[None]:
        """Whatever goes wrong in this block is put down to the file's entry at ``place``."""
        try:
            with within(*place):
                yield
        except Damage as damage:
            found, position = text.locate(text.decoded(self.content), damage.place)
            where = f"in {spelled(found)}, at {position}" if found else f"in the object that starts at {position}"
            raise ValueError(
                f"{self.name} is damaged: {damage.as_sentence()}The fault is {where}. "
                "Correct it, restore the file from a copy, or solve the problem again."
            ) from None


class SavedFile(NamedTuple):
    result: ResultRecord
    problem: ReadProblem
    source: Source
    readings: format_1.Readings | None = None  # if the problem depends on the order of keys; it is the first of them
    is_reordered: bool = False  # whether that order is known to be lost


def write(path: str | os.PathLike[str], result: ResultRecord, problem: dict[str, Any] | IncompleteProblem) -> None:
    """``problem`` holds the arguments of `Problem`."""
    entries = {
        "format": FORMAT,
        "version": VERSION,
        "certificate": _encode_record(_with_listed_rivals(result.certificate), schema.CERTIFICATE),
        "converged": result.converged,
        "message": result.message,
        "parts": encode([_listed(part, schema.PART) for part in result.parts]),
        "problem": problem.stored if isinstance(problem, IncompleteProblem) else _encode_problem(problem),
        "search": _encode_record(result.plan, schema.SEARCH),
        "history": [_encode_record(step, schema.STEP) for step in result.history],
    }
    lines = [f" {json.dumps(key)}: {json.dumps(entries[key], allow_nan=False)}" for key in schema.DOCUMENT]
    content = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(content) > MAX_BYTES:
        raise ValueError(f"The file would exceed the limit of {MAX_BYTES >> 20} MB; use fewer candidates or draws.")
    files.write_atomically(path, content)


def read(path: str | os.PathLike[str]) -> SavedFile:
    source = _source(path)
    document = _parsed(source)
    with source.damage_reported():
        shapes.require_keys("the result", document.keys() & schema.DOCUMENT, schema.DOCUMENT, schema.DOCUMENT)
        shapes.require_shapes(document, shapes.DOCUMENT)
        result = _decode_result(document)
        if document["version"] == 1:
            return _from_format_1(document, result, source)
        return SavedFile(result, _decode_problem(document["problem"]), source)


def valid_problems(readings: format_1.Readings) -> Iterator[ReadProblem]:
    """Some readings are none, as where a lower limit comes to lie above an upper one."""
    for stored in readings:
        with suppress(Damage):
            yield _decode_problem(stored)


def _from_format_1(document: dict[str, Any], result: ResultRecord, source: Source) -> SavedFile:
    stored = document["problem"]
    try:
        with within("problem"):
            is_reordered = format_1.is_reordered(document)
            readings = format_1.Readings(stored, is_reordered)
            valid = valid_problems(readings) if is_reordered else iter([])
            problem = next(valid, None) or _decode_problem(next(iter(readings)))
    except Damage:
        _decode_problem(stored)  # this finds the fault's place in the file as it is
        raise
    if result.certificate.worst_cases is not None:
        cases = format_1.worst_cases(result.certificate.worst_cases, stored)
        result = result._replace(certificate=result.certificate._replace(worst_cases=cases))
    if not readings.is_ambiguous:
        return SavedFile(result, problem, source)
    return SavedFile(result, problem, source, readings, is_reordered)


def _listed(record: Any, fields: Sequence[str]) -> list[Any]:
    return [value for field in fields if (value := getattr(record, field)) is not None]


def _with_listed_rivals(certificate: CertificateRecord) -> Any:
    rivals: Any = certificate.rivals and [_listed(rival, schema.RIVAL) for rival in certificate.rivals]
    return certificate._replace(rivals=rivals)


def _encode_record(record: Any, keys: schema.Keys) -> dict[str, Any]:
    """A field that may be absent is, if it holds nothing. The order of a field's own keys has no meaning."""
    values = {key: getattr(record, field) for key, field in keys.items()}
    values = {
        key: value for key, value in values.items() if value is not None or keys[key] not in record._field_defaults
    }
    return {key: encode(Arguments(value) if isinstance(value, dict) else value) for key, value in values.items()}


def _decode_record(what: str, entries: dict[str, Any], record: Any, keys: schema.Keys, holds: shapes.Shapes) -> Any:
    needed = [key for key, field in keys.items() if field not in record._field_defaults]
    shapes.require_keys(what, entries, keys, needed)
    values = decode(entries)
    shapes.require_shapes(values, holds)
    values |= {key: int(value) for key, value in values.items() if isinstance(value, float) and holds[key].is_whole}
    return record(**{keys[key]: value for key, value in values.items()})


def _decode_result(document: dict[str, Any]) -> ResultRecord:
    with within("certificate"):
        entries = document["certificate"]
        certificate = _decode_record(
            "the certificate", entries, CertificateRecord, schema.CERTIFICATE, shapes.CERTIFICATE
        )
        _require_agreement(certificate)
        rivals = certificate.rivals and [NearestRival(*entries) for entries in certificate.rivals]
        certificate = certificate._replace(readings=tuple(certificate.readings), rivals=rivals or None)
    with within("search"):
        plan = _decode_record("the search", document["search"], Plan, schema.SEARCH, shapes.SEARCH)
    history = []
    for number, step in enumerate(document["history"]):
        with within("history", number):
            history.append(_decode_record("a step", step, Step, schema.STEP, shapes.STEP))
    listed = decode({"parts": document["parts"]})
    shapes.require_shapes(listed, {"parts": shapes.PARTS})
    parts = [CompoundPart(label, *map(float, numbers)) for label, *numbers in listed["parts"]]
    return ResultRecord(certificate, document["converged"], document["message"], parts, plan, tuple(history))


def _require_agreement(certificate: CertificateRecord) -> None:
    """Between those entries of a certificate that go together."""
    if certificate.elb is not None and not certificate.is_unverified:
        shapes.require_shapes({"max_sensitivity": certificate.max_sensitivity}, {"max_sensitivity": shapes.NUMBER})
    cases, peak = certificate.worst_cases, certificate.peak
    if peak is not None and not _is_laid_out_as(peak, certificate.design):
        raise Damage("'peak' must have one number for each predictor", ("peak",))
    if cases is None:
        return
    if not cases or not all(case and case.keys() == cases[0].keys() for case in cases):
        raise Damage("'worst_cases' must hold one case or more, which all name the same parameters", ("worst_cases",))
    if len(certificate.measure or []) != len(cases):
        raise Damage("'measure' must have one number for each worst case", ("measure",))


def _is_laid_out_as(peak: list[Any], design: Design) -> bool:
    """A protocol may have more samples than any in the design, and a row for each arm."""
    shape, columns = np.shape(peak), design.points.shape[1]
    return shape == (columns,) if design._sampled is None else shape[-1] >= columns


def _keys_of_a_problem(entries: dict[str, Any]) -> tuple[str, ...]:
    return schema.COMPROMISE if "aims" in entries else schema.PROBLEM


def _encode_problem(arguments: dict[str, Any]) -> dict[str, Any]:
    stored = {}
    for key in _keys_of_a_problem(arguments):
        try:
            stored[key] = encode(arguments[key])
        except Unsavable:
            if key not in schema.MAY_HOLD_CODE:
                raise
            stored[key] = {schema.MISSING: repr(arguments[key])[:LONGEST_DESCRIPTION]}
    return stored


def _decode_problem(stored: dict[str, Any]) -> ReadProblem:
    with within("problem"):
        shapes.require_keys("the problem", stored, _keys_of_a_problem(stored), _keys_of_a_problem(stored))
        pieces = decode(stored)
        shapes.require_shapes(pieces, shapes.PROBLEM)
    missing = {key: pieces[key][schema.MISSING] for key in schema.MAY_HOLD_CODE if isinstance(pieces.get(key), dict)}
    return ReadProblem({key: piece for key, piece in pieces.items() if key not in missing}, missing, stored)


def _source(path: str | os.PathLike[str]) -> Source:
    name = repr(os.fspath(path))
    with Path(path).expanduser().open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        content = file.read(MAX_BYTES + 1) if size <= MAX_BYTES else b""
    if max(size, len(content)) > MAX_BYTES:
        raise ValueError(f"{name} exceeds the limit of {MAX_BYTES >> 20} MB for a saved result.")
    return Source(name, content)


def _parsed(source: Source) -> dict[str, Any]:
    name = source.name
    try:
        document = text.parsed(text.decoded(source.content))
    except text.Unreadable as fault:
        if _looks_like_a_result(source.content):
            raise ValueError(f"{name} is damaged: {fault}") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{name} is not an icaopt result; load reads the JSON files that result.save writes.")
    with source.damage_reported():
        shapes.require_keys("the result", document.keys() & {"version"}, ["version"], ["version"])
        shapes.require_shapes(document, {"version": shapes.whole_from(1)})
    if document["version"] > VERSION:
        raise ValueError(
            f"{name} has format version {document['version']}, newer than this icaopt reads ({VERSION}). "
            "Upgrade icaopt."
        )
    return document


def _looks_like_a_result(content: bytes) -> bool:
    """Whether it is the remains of one, in whatever encoding and order of keys."""
    plain = content.replace(b"\0", b"").lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16).strip()
    marks = (FORMAT.encode(), b'"$"', b'"certificate"')
    is_only_the_start = b'{\n "format": "icaopt result"'.startswith(plain)
    return is_only_the_start or any(mark in plain for mark in marks)
