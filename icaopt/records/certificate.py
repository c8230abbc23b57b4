"""What a certificate states, as plain data that can be printed and saved without the model."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from icaopt.design import Design
from icaopt.records.evidence import Evidence

COMPROMISE, MAXIMIN, CONSTRAINED = COMPROMISES = (
    "Compromise",
    "Maximin",
    "Constrained",
)  # the approaches of several aims


class NearestRival(NamedTuple):
    aim: str  # empty unless there are several
    theta: dict[str, float]  # of the true model
    parameters: dict[str, float]
    lack_of_fit: float


class CertificateRecord(NamedTuple):
    design: Design
    value: float
    value_error: float
    elb: float | None
    max_sensitivity: float | None
    peak: list[Any] | None  # a row; with arms, a list of rows
    worst_cases: list[dict[str, float]] | None
    measure: list[float] | None
    worst_efficiency: float | None
    approach: str  # such as "Bayesian"
    criterion: str  # such as "D"
    meaning: str  # of the value, such as "prior mean of -log det M"
    no_bound: str | None  # why there is none
    readings: Sequence[str] = ()  # how the input was read, wherever something was inferred
    evidence: Evidence | None = None  # None in a file from before there was any
    evidence_remark: str | None = None  # why a part is not proved, or what the proof had to assume
    witness: dict[str, Any] | None = None  # the numbers from which a proved bound can be checked, if it needs any
    caveat: str | None = None  # what kind of approximation the information is
    free_design: Design | None = None  # the best mix of groups, if the design was kept to fewer; the bound rests on it
    free_efficiency: float | None = None  # against that
    rivals: Sequence[NearestRival] | None = None  # for T and KL; rivals that tie are all listed

    @property
    def is_unverified(self) -> bool:
        """Whether a search was cut short before it could certify the design."""
        return self.value_error == math.inf and self.max_sensitivity is None and self.elb == 0

    @property
    def kind(self) -> str:
        """Such as "Bayesian D-optimality"."""
        return self.title.replace("Locally", "Local").replace("optimal design", "optimality")

    @property
    def title(self) -> str:
        """Such as "Bayesian D-optimal design"."""
        is_a_letter = len(self.criterion.rpartition("/")[2]) <= len("Ds")
        return f"{self.approach} {self.criterion}{'-' if is_a_letter else ' '}optimal design"


class CompoundPart(NamedTuple):
    """A part of a compound criterion, or an aim of a compromise."""

    label: str
    weight: float
    efficiency: float  # against the best design for this part alone
    at_least: float | None = None  # its floor


class IncompleteProblem(NamedTuple):
    """Stands for a loaded problem that lacks a piece of Python code."""

    message: str  # says so, and how to supply it
    stored: dict[str, Any]  # the file's entry, to be written back as it is
