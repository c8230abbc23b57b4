"""The printed form of a certificate and of a result, from their records."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY
from icaopt.outputs import tables
from icaopt.outputs.tables import Table
from icaopt.records.certificate import COMPROMISES, CertificateRecord, CompoundPart, NearestRival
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
        against = "for the aim that fares worst" if record.worst_cases is None else "against the locally optimal design"
        facts.append(("Worst case", f"efficiency {record.worst_efficiency:.4f} {against}"))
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
    if record.rivals:
        extras.append(("Nearest rival" + "s" * (len(record.rivals) > 1), _of_rivals(record.rivals)))
    return Report(f"{record.kind} of a design", record.design._table(), facts, extras)


def _of_rivals(rivals: Sequence[NearestRival]) -> Table:
    """The aim and the true parameters have a column only where they tell rows apart."""
    truths = {aim: {tuple(rival.theta.values()) for rival in rivals if rival.aim == aim} for aim, *_ in rivals}
    columns = {
        "aim": [rival.aim for rival in rivals],
        "true parameters": [_values(rival.theta) for rival in rivals] if max(map(len, truths.values())) > 1 else [],
        "rival's parameters": [_values(rival.parameters) for rival in rivals],
        "lack of fit": [f"{rival.lack_of_fit:.4g}" for rival in rivals],
    }
    return _table(columns)


def _values(by_name: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in by_name.items())


def _of_parts(parts: Sequence[CompoundPart], noun: str, has_weights: bool = True) -> Table:
    weights = [f"{part.weight:.3g}" if part.weight or not part.at_least else "" for part in parts]
    return _table(
        {
            noun: [part.label for part in parts],
            "weight": weights if has_weights else [],
            "at least": ["" if part.at_least is None else f"{part.at_least:g}" for part in parts],
            "efficiency": [f"{part.efficiency:.4f}" for part in parts],
        }
    )


def _table(columns: dict[str, list[str]]) -> Table:
    """Without the columns that are empty."""
    filled = [[heading, *cells] for heading, cells in columns.items() if any(cells)]
    return [list(row) for row in zip(*filled, strict=True)]


def of_result(record: CertificateRecord, converged: bool, message: str, parts: Sequence[CompoundPart]) -> Report:
    _, design, facts, extras = of_certificate(record)
    if parts and record.approach not in COMPROMISES:
        extras.append(("Parts", _of_parts(parts, "criterion")))
    elif parts:
        extras.insert(0, ("Aims", _of_parts(parts, "aim", has_weights=record.worst_efficiency is None)))
    heading = record.title + ("" if converged and record.elb is not None else " (best found, not certified)")
    if converged and record.free_design is not None:
        heading = f"{record.title} (best found within the limit on its groups)"
    return Report(heading, design, [*facts, ("Stopped", message)], extras)
