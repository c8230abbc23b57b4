"""Results in words and tables, for a terminal and for a notebook."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icaopt import tables
from icaopt.findings import Findings
from icaopt.solvers.run import Reason, Search
from icaopt.tables import Table


class Report(NamedTuple):
    title: str
    design: Table
    facts: list[tuple[str, str]]
    extras: list[tuple[str, Table]]  # further tables, each under its heading

    def text(self) -> str:
        width = max(len(label) for label, _ in self.facts) + 2
        facts = [
            textwrap.fill(label.ljust(width) + value, 100, subsequent_indent=" " * width) for label, value in self.facts
        ]
        extras = [f"{heading}\n{textwrap.indent(tables.as_text(table), '  ')}" for heading, table in self.extras]
        return "\n\n".join([self.title, textwrap.indent(tables.as_text(self.design), "  "), "\n".join(facts), *extras])

    def html(self) -> str:
        facts = "<br>".join(f"<b>{tables.escape(label)}:</b> {tables.escape(value)}" for label, value in self.facts)
        extras = "".join(f"<p>{tables.escape(heading)}</p>{tables.as_html(table)}" for heading, table in self.extras)
        return (
            f"<div><p><b>{tables.escape(self.title)}</b></p>{tables.as_html(self.design)}<p>{facts}</p>{extras}</div>"
        )


class Displayed:
    """Shows its report when printed, at a prompt and in a notebook."""

    def _report(self) -> Report:
        raise TypeError("A displayed object must define its report.")

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def bound_text(elb: float | None) -> str:
    """A bound in print is still a bound: it is rounded down."""
    return "no bound" if elb is None else f"efficiency at least {math.floor(elb * 1e6) / 1e6:.6f}"


def of_certificate(found: Findings) -> Report:
    error = f" +/- {found.value_error:.0e}" if found.value_error > 1e-6 * max(abs(found.value), 1e-300) else ""
    facts = [("Criterion", f"{found.value:.7g}{error}  ({found.meaning})")]
    if found.worst_efficiency is not None:
        facts.append(("Worst case", f"efficiency {found.worst_efficiency:.4f} against the locally optimal design"))
    if found.elb is None:
        facts.append(("Bound", f"none: {found.no_bound}"))
    else:
        facts.append(("Bound", f"{bound_text(found.elb)}  (largest sensitivity {found.max_sensitivity:.2g})"))
    extras = []
    if found.worst_cases is not None:
        points = np.array([list(case.values()) for case in found.worst_cases])
        extras.append(
            ("Worst cases", tables.weighted(list(found.worst_cases[0]), points, np.array(found.measure), "measure"))
        )
    return Report(f"{found.kind} of a design", found.design._table(), facts, extras)


def of_result(found: Findings, converged: bool, message: str, parts: Sequence[tuple[str, float, float]]) -> Report:
    _, design, facts, extras = of_certificate(found)
    if parts:
        rows = [[name, f"{weight:.3g}", f"{efficiency:.4f}"] for name, weight, efficiency in parts]
        extras.append(("Parts", [["criterion", "weight", "efficiency"], *rows]))
    heading = found.title + ("" if converged and found.elb is not None else " (best found, not certified)")
    return Report(heading, design, [*facts, ("Stopped", message)], extras)


def why_stopped(reason: Reason, search: Search, target: float, no_bound: str | None) -> str:
    verdict, count = search.verdict, len(search.history)
    assert verdict is not None
    after = f"after {count} iteration{'s' * (count != 1)}"
    if reason == "target":
        return f"The bound reached the target {target:.10g} {after}."
    if reason in ("callback", "max_time", "interrupted"):
        cause = {
            "callback": "The callback stopped the search",
            "max_time": "max_time ran out",
            "interrupted": "Interrupted",
        }
        return f"{cause[reason]} {after}. This is the best design so far; resume() goes on from it."
    start = f"No better design was found {after}" if reason == "stalled" else f"max_iter was reached {after}"
    if verdict.elb is None:
        return f"{start}. There is no bound: {no_bound}."
    start += f", and the bound {math.floor(verdict.elb * 1e6) / 1e6:.6f} is short of the target {target:.10g}."
    if verdict.limited_by_nodes(target):
        return (
            f"{start} The design is optimal for the parameter values used, but their error as a stand-in for the "
            f"whole costs {verdict.doubt:.1g} of the bound; lower target_elb."
        )
    return f"{start} {search.advice(reason)}".strip()
