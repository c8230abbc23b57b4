"""A saved result, read and verified anew."""

import os
import warnings
from typing import Any

import numpy as np

from icaopt.arrays import quiet
from icaopt.certificate import Certificate
from icaopt.criteria.base import Criterion
from icaopt.errors import caller_level
from icaopt.models.model import Model
from icaopt.problem import Problem
from icaopt.records.certificate import IncompleteProblem
from icaopt.result import Result
from icaopt.storage import document
from icaopt.storage.document import ResultRecord
from icaopt.tolerances import validity
from icaopt.uncertainty.base import Uncertainty


@quiet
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
    name = repr(os.fspath(path))
    saved, (arguments, missing, stored) = document.read(path)
    offered = {"model": model, "uncertainty": uncertainty, "criterion": criterion}
    given: dict[str, Any] = {key: piece for key, piece in offered.items() if piece is not None}
    lacking = [key for key in missing if key not in given]
    with document.damage_reported(path):
        problem = None if missing else Problem(**arguments)
        unverified = _result(
            saved, Certificate(saved.certificate, IncompleteProblem(_how_to_complete(lacking, missing), stored))
        )
        repr(unverified)  # fails if anything to be shown is of the wrong kind

    for key in given:
        if key not in missing:
            raise ValueError(f"{name} holds its own {key}; leave {key}= out. To try another, make a new Problem.")
    if lacking:
        return unverified
    return _verified(saved, problem or Problem(**arguments | given), list(given), name)


def _how_to_complete(lacking: list[str], descriptions: dict[str, str]) -> str:
    if not lacking:
        return ""
    call = ", ".join(f"{key}=..." for key in lacking)
    return f"This needs Python code that a file cannot hold. Use load(path, {call}) with {descriptions[lacking[0]]}."


def _result(saved: ResultRecord, certificate: Certificate) -> Result:
    return Result(certificate, saved.converged, saved.message, saved.history, saved.plan, saved.parts)


def _verified(saved: ResultRecord, problem: Problem, given: list[str], name: str) -> Result:
    record = saved.certificate
    fresh = problem.verify(record.design)
    certification = fresh._certification

    trace_gm = certification.objective.trace_gm(certification.design, fresh.value)
    slack = validity.SAVED_VALUE_SLACK * trace_gm + validity.SAVED_VALUE_ERRORS * fresh.value_error
    value_holds = fresh.value == record.value or abs(fresh.value - record.value) <= slack < np.inf
    if given and not value_holds:
        raise ValueError(
            f"With the {' and '.join(given)} given, the design's value is {fresh.value:.7g}, but {name} has "
            f"{record.value:.7g}. Pass the same one that the design was found with."
        )
    highest_credible_bound = 0.0 if fresh.elb is None else fresh.elb + validity.SAVED_BOUND_SLACK
    if value_holds and (record.elb or 0) <= highest_credible_bound:
        return _result(saved, Certificate(record, problem, certification))

    message = f"The certificate saved in {name} does not hold for its design, and was replaced by a new one."
    warnings.warn(message, stacklevel=caller_level())
    return Result(fresh, certification.meets(saved.plan.target), message, saved.history, saved.plan)
