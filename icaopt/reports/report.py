"""The printed form of a certificate and of a result, from their records."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY
from icaopt.outputs import tables
from icaopt.outputs.tables import Table
from icaopt.records.certificate import CertificateRecord, CompoundPart
from icaopt.records.evidence import KINDS, PARTS, Evidence, is_conclusive

LINE_WIDTH = 100
VISIBLE_ERROR = 1e-6  # relative; a smaller one does not reach the seven digits of a printed value


class Report(NamedTuple):
    title: str
    design: Table
    facts: list[tuple[str, str]]
    extras: list[tuple[str, Table]]  # further tables, each under its heading

    def text(self) -> str:
        width = max(len(label) for label, _ in self.facts) + 2
        facts = [
            textwrap.fill(label.ljust(width) + value, LINE_WIDTH, subsequent_indent=" " * width)
            for label, value in self.facts
        ]
        extras = [f"{heading}\n{textwrap.indent(tables.as_text(table), '  ')}" for heading, table in self.extras]
        return "\n\n".join([self.title, textwrap.indent(tables.as_text(self.design), "  "), "\n".join(facts), *extras])

    def html(self) -> str:
        facts = "<br>".join(
            (f"<b>{tables.escape(label)}:</b> " if label else "") + tables.escape(value) for label, value in self.facts
        )
        extras = "".join(f"<p>{tables.escape(heading)}</p>{tables.as_html(table)}" for heading, table in self.extras)
        return (
            f"<div><p><b>{tables.escape(self.title)}</b></p>{tables.as_html(self.design)}<p>{facts}</p>{extras}</div>"
        )


class Displayed(ABC):
    """Shows its report when printed, at a prompt and in a notebook."""

    @abstractmethod
    def _report(self) -> Report:
        pass

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def bound_text(elb: float | None) -> str:
    return "no bound" if elb is None else f"efficiency at least {tables.rounded_down(elb)}"


def evidence_text(evidence: Evidence, remark: str | None) -> str:
    if is_conclusive(evidence):
        text = "proved" if "proved" in evidence.values() else "proved, by trying every setting"
    else:
        by_kind = {kind: [PARTS[part] for part in evidence if evidence[part] == kind] for kind in KINDS}
        text = "; ".join(f"{kind}: {', '.join(parts)}" for kind, parts in by_kind.items() if parts)
    return text if remark is None else f"{text}  ({remark})"


def of_readings(readings: Sequence[str]) -> list[tuple[str, str]]:
    """One label stands for all."""
    return [("" if number else "Read as", reading) for number, reading in enumerate(readings)]


def of_certificate(record: CertificateRecord) -> Report:
    if record.is_unverified:
        value = "not worked out" if np.isnan(record.value) else f"about {record.value:.4g}"
        facts = [("Criterion", f"{value}  ({record.meaning})"), ("Bound", "none: there was no time to certify it")]
        return Report(f"{record.kind} of a design", record.design._table(), facts + of_readings(record.readings), [])
    error_shows = record.value_error > VISIBLE_ERROR * max(abs(record.value), TINY)
    error = f" +/- {record.value_error:.0e}" if error_shows else ""
    facts = [("Criterion", f"{record.value:.7g}{error}  ({record.meaning})")]
    if record.worst_efficiency is not None:
        facts.append(("Worst case", f"efficiency {record.worst_efficiency:.4f} against the locally optimal design"))
    if record.free_design is not None:
        mix = f"the best mix of groups, which has {len(record.free_design)}"
        facts.append(("Efficiency", f"{record.free_efficiency:.4f} against {mix}"))
    if record.elb is None:
        facts.append(("Bound", f"none: {record.no_bound}"))
    else:
        basis = "against any mix" if record.free_design else f"largest sensitivity {record.max_sensitivity:.2g}"
        facts.append(("Bound", f"{bound_text(record.elb)}  ({basis})"))
        if record.evidence:
            facts.append(("Evidence", evidence_text(record.evidence, record.evidence_remark)))
    if record.caveat is not None:
        facts.append(("Information", f"{record.caveat}; the value and the bound are about that approximation"))
    facts += of_readings(record.readings)
    extras = []
    if record.worst_cases is not None:
        points = np.array([list(case.values()) for case in record.worst_cases])
        extras.append(
            ("Worst cases", tables.weighted(list(record.worst_cases[0]), points, np.array(record.measure), "measure"))
        )
    return Report(f"{record.kind} of a design", record.design._table(), facts, extras)


def of_result(record: CertificateRecord, converged: bool, message: str, parts: Sequence[CompoundPart]) -> Report:
    _, design, facts, extras = of_certificate(record)
    if parts:
        rows = [[name, f"{weight:.3g}", f"{efficiency:.4f}"] for name, weight, efficiency in parts]
        extras.append(("Parts", [["criterion", "weight", "efficiency"], *rows]))
    heading = record.title + ("" if converged and record.elb is not None else " (best found, not certified)")
    if converged and record.free_design is not None:
        heading = f"{record.title} (best found within the limit on its groups)"
    return Report(heading, design, [*facts, ("Stopped", message)], extras)
