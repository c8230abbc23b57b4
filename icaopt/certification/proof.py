"""What a search knows of proofs; `icaopt.proofs` makes them."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from icaopt.certification.certify import Certification, Proof
from icaopt.runtime.deadline import Deadline


class Prover(ABC):
    """Serves one run, and remembers the peaks and the worst cases that its search has missed."""

    findings = 0  # how often a proof has found one

    @abstractmethod
    def proved(self, certification: Certification, target: float, deadline: Deadline) -> Certification:
        """The same, with as much of it proved as can be. Its bound falls below ``target`` only by a finding."""

    def informed(self, certification: Certification) -> Certification:
        """The same, corrected by the findings so far."""
        return certification

    def confirms(self, certification: Certification, elb: float, saved_witness: dict[str, Any] | None) -> bool:
        """Whether a saved bound can be proved in full."""
        return False


class NoProver(Prover):
    def __init__(self, reason: str | None = None) -> None:
        self._reason = reason

    def proved(self, certification: Certification, target: float, deadline: Deadline) -> Certification:
        return replace(certification, proof=Proof(remark=self._reason)) if self._reason else certification
