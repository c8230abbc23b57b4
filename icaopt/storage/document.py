"""A result as one JSON document. It is written from plain records, and read back into them."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from icaopt.design import Design
from icaopt.outputs import files
from icaopt.records.certificate import CertificateRecord, CompoundPart, IncompleteProblem
from icaopt.records.history import Step
from icaopt.solvers.base import Plan, Solver
from icaopt.storage import schema
from icaopt.storage.codec import Unsavable, decode, encode
from icaopt.storage.kinds import require_keys
from icaopt.storage.schema import FORMAT, VERSION

MAX_BYTES = 256 * 2**20
LONGEST_DESCRIPTION = 500  # characters, of a piece that cannot be saved
HEAD = 200  # bytes, in which a truncated file still shows its format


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


def write(path: str | os.PathLike[str], result: ResultRecord, problem: dict[str, Any] | IncompleteProblem) -> None:
    """``problem`` holds the arguments of `Problem`."""
    entries = {
        "format": FORMAT,
        "version": VERSION,
        "certificate": _encode_record(result.certificate, schema.CERTIFICATE),
        "converged": result.converged,
        "message": result.message,
        "parts": encode([[getattr(part, field) for field in schema.PART] for part in result.parts]),
        "problem": problem.stored if isinstance(problem, IncompleteProblem) else _encode_problem(problem),
        "search": _encode_record(result.plan, schema.SEARCH),
        "history": [_encode_record(step, schema.STEP) for step in result.history],
    }
    lines = [f" {json.dumps(key)}: {json.dumps(entries[key], allow_nan=False)}" for key in schema.DOCUMENT]
    content = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(content) > MAX_BYTES:
        raise ValueError(f"The file would exceed the limit of {MAX_BYTES >> 20} MB; use fewer candidates or draws.")
    files.write_atomically(path, content)


def read(path: str | os.PathLike[str]) -> tuple[ResultRecord, ReadProblem]:
    document = _parsed(path)
    with damage_reported(path):
        result = ResultRecord(
            certificate=CertificateRecord(
                **_decode_record("the certificate", document["certificate"], schema.CERTIFICATE)
            ),
            converged=document["converged"],
            message=document["message"],
            parts=[CompoundPart(str(label), float(weight), float(e)) for label, weight, e in decode(document["parts"])],
            plan=Plan(**_decode_record("the search", document["search"], schema.SEARCH)),
            history=tuple(Step(**_decode_record("a step", step, schema.STEP)) for step in document["history"]),
        )
        kinds = ((result.certificate.design, Design), (result.plan.solver, Solver), (result.converged, bool))
        if not all(isinstance(entry, kind) for entry, kind in kinds):
            raise ValueError("an entry is of the wrong kind")
        return result, _decode_problem(document["problem"])


@contextmanager
def damage_reported(path: str | os.PathLike[str]) -> Iterator[None]:
    """Whatever goes wrong in this block is put down to the file's content."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"the entry {error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{os.fspath(path)!r} is damaged: {cause}. Restore it from a copy, or solve the problem again."
        ) from None


def _encode_record(record: Any, keys: schema.Keys) -> dict[str, Any]:
    return {key: encode(getattr(record, field)) for key, field in keys.items()}


def _decode_record(what: str, entries: dict[str, Any], keys: schema.Keys) -> dict[str, Any]:
    """The record's fields by name."""
    require_keys(what, entries, keys)
    return {field: decode(entries[key]) for key, field in keys.items()}


def _encode_problem(arguments: dict[str, Any]) -> dict[str, Any]:
    stored = {}
    for key in schema.PROBLEM:
        try:
            stored[key] = encode(arguments[key])
        except Unsavable:
            if key not in schema.MAY_HOLD_CODE:
                raise
            stored[key] = {schema.MISSING: repr(arguments[key])[:LONGEST_DESCRIPTION]}
    return stored


def _decode_problem(stored: dict[str, Any]) -> ReadProblem:
    require_keys("the problem", stored, schema.PROBLEM)
    pieces = decode(stored)
    missing = {key: pieces[key][schema.MISSING] for key in schema.MAY_HOLD_CODE if isinstance(pieces[key], dict)}
    return ReadProblem({key: piece for key, piece in pieces.items() if key not in missing}, missing, stored)


def _parsed(path: str | os.PathLike[str]) -> dict[str, Any]:
    name = repr(os.fspath(path))
    with Path(path).expanduser().open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        content = file.read(MAX_BYTES + 1) if size <= MAX_BYTES else b""
    if max(size, len(content)) > MAX_BYTES:
        raise ValueError(f"{name} exceeds the limit of {MAX_BYTES >> 20} MB for a saved result.")
    try:
        document = json.loads(content)  # it detects UTF-16 and a byte-order mark
    except (ValueError, RecursionError):
        if FORMAT.encode() in content[:HEAD].replace(b"\0", b"") or not content.strip():
            raise ValueError(
                f"{name} is truncated or damaged. Restore it from a copy, or solve the problem again."
            ) from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{name} is not an icaopt result; load reads the JSON files that result.save writes.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{name} is damaged: its format version is {version!r:.40}.")
    if version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, newer than this icaopt reads ({VERSION}). Upgrade icaopt."
        )
    return document
