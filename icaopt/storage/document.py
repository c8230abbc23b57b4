"""Saving a result and loading it again."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from icaopt import files, inputs
from icaopt.certificate import Certificate
from icaopt.criteria.base import Criterion
from icaopt.design import Design
from icaopt.errors import caller_level
from icaopt.findings import Findings
from icaopt.models.model import Model
from icaopt.problem import Problem
from icaopt.result import Plan, Result
from icaopt.solvers.run import Solver, Step
from icaopt.storage.codec import Unsavable, decode, encode
from icaopt.uncertainty.scenarios import Uncertainty

FORMAT, VERSION = "icaopt result", 1
MAX_BYTES = 256 * 2**20
PIECES = ("model", "uncertainty", "criterion")  # those that can hold Python code


def save(result: Result, path: str | os.PathLike[str]) -> None:
    stated = result.certificate._stated
    document = {
        "format": FORMAT,
        "version": VERSION,
        "certificate": encode(result.certificate._findings._asdict()),
        "converged": result.converged,
        "message": result.message,
        "parts": encode(result._parts()),
        "problem": stated.stored if isinstance(stated, Incomplete) else _stored(result.problem),
        "search": encode(result._plan._asdict()),
        "history": [encode(step._asdict()) for step in result.history],
    }
    lines = [f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items()]
    content = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(content) > MAX_BYTES:
        raise ValueError(f"The file would exceed the limit of {MAX_BYTES >> 20} MB; use fewer candidates or draws.")
    files.write_atomically(path, content)


def _stored(problem: Problem) -> dict[str, Any]:
    stored = encode({"space": problem.space, **problem._earlier._asdict()})
    for name in PIECES:
        try:
            stored[name] = encode(getattr(problem, name))
        except Unsavable:
            stored[name] = {"missing": repr(getattr(problem, name))[:500]}
    return stored


class Incomplete(str):
    """Stands for a problem that lacks a piece: the message that says so, with what is stored of the rest."""

    stored: dict[str, Any]


@inputs.quiet
def load(
    path: str | os.PathLike[str],
    *,
    model: Model | None = None,
    uncertainty: Uncertainty | None = None,
    criterion: Criterion | None = None,
) -> Result:
    """Read a result that `Result.save` wrote. Nothing in the file is run as code.

    The design is verified anew. If its saved certificate does not hold, as after an edit, there is a
    warning and the new one takes its place.

    Parameters
    ----------
    path : str or path
    model, uncertainty, criterion : optional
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
    document, name = _read(path), repr(os.fspath(path))
    given = {
        key: piece for key, piece in zip(PIECES, (model, uncertainty, criterion), strict=True) if piece is not None
    }
    try:
        findings, plan = Findings(**decode(document["certificate"])), Plan(**decode(document["search"]))
        history = tuple(Step(**decode(step)) for step in document["history"])
        parts = [(str(label), float(weight), float(e)) for label, weight, e in decode(document["parts"])]
        pieces = decode(document["problem"])
        missing = {key: pieces[key]["missing"] for key in PIECES if isinstance(pieces[key], dict)}
        if not (
            isinstance(findings.design, Design)
            and isinstance(plan.solver, Solver)
            and isinstance(document["converged"], bool)
        ):
            raise ValueError("an entry is of the wrong kind")
        problem: Problem | str | None = None if missing else Problem(**pieces)
        result = Result(Certificate(findings, ""), document["converged"], document["message"], history, plan, parts)
        repr(result)  # fails if anything to be shown is of the wrong kind
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"the entry {error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{name} is damaged: {cause}. Restore it from a copy, or solve the problem again.") from None

    for key in given.keys() - missing.keys():
        raise ValueError(f"{name} holds its own {key}; leave {key}= out. To try another, make a new Problem.")
    if lacking := [key for key in missing if key not in given]:
        call = ", ".join(f"{key}=..." for key in lacking)
        problem = Incomplete(
            f"This needs Python code that a file cannot hold. Use load(path, {call}) with {missing[lacking[0]]}."
        )
        problem.stored = document["problem"]
        result.certificate._stated = problem
        return result
    return _verified(result, problem if isinstance(problem, Problem) else Problem(**pieces | given), list(given), name)


def _verified(result: Result, problem: Problem, given: list[str], name: str) -> Result:
    fresh, saved = problem.verify(result.design), result.certificate._findings
    slack = 2e-5 * fresh._verdict.objective.mass(fresh._verdict.design, fresh.value) + 3 * fresh.value_error
    same_value = fresh.value == saved.value or abs(fresh.value - saved.value) <= slack < np.inf
    if given and not same_value:
        raise ValueError(
            f"With the {' and '.join(given)} given, the design's value is {fresh.value:.7g}, but {name} has "
            f"{saved.value:.7g}. Pass the same one that the design was found with."
        )
    if same_value and (saved.elb or 0) <= (fresh.elb or 0) + 1e-4 * (fresh.elb is not None):
        certificate, converged, message = Certificate(saved, problem, fresh._verdict), result.converged, result.message
        return Result(certificate, converged, message, result.history, result._plan, result._parts())
    message = f"The certificate saved in {name} does not hold for its design, and was replaced by a new one."
    warnings.warn(message, stacklevel=caller_level())
    return Result(fresh, fresh._verdict.meets(result._plan.target), message, result.history, result._plan)


def _read(path: str | os.PathLike[str]) -> dict[str, Any]:
    name = repr(os.fspath(path))
    with Path(path).expanduser().open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        content = file.read(MAX_BYTES + 1) if size <= MAX_BYTES else b""
    if max(size, len(content)) > MAX_BYTES:
        raise ValueError(f"{name} exceeds the limit of {MAX_BYTES >> 20} MB for a saved result.")
    try:
        document = json.loads(content)  # it detects UTF-16 and a byte-order mark
    except (ValueError, RecursionError):
        if FORMAT.encode() in content[:200].replace(b"\0", b"") or not content.strip():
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
