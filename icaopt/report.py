"""Results in words and tables, for a terminal and for a notebook."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

from icaopt import tables
from icaopt.solvers.run import Reason, Search
from icaopt.tables import Table

if TYPE_CHECKING:
    from icaopt.certificate import Certificate
    from icaopt.problem import Problem
    from icaopt.result import Result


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


def kind(problem: Problem) -> str:
    """Such as "Bayesian D-optimality"."""
    label, title = problem.criterion._label, problem.uncertainty._title
    return f"{'Local' if title == 'Locally' else title} {label}{'-' if len(label) < 3 else ' '}optimality"


def title(problem: Problem) -> str:
    """Such as "Bayesian D-optimal design"."""
    label = problem.criterion._label
    return f"{problem.uncertainty._title} {label}{'-' if len(label) < 3 else ' '}optimal design"


def worst_efficiency(certificate: Certificate) -> float | None:
    objective = certificate._verdict.objective
    if objective.nodes.optima is None:
        return None
    return float(1 / objective.scale.stretch(objective.scale.relative(1.0, 1.0), certificate.value, 1.0))


def of_certificate(certificate: Certificate) -> Report:
    problem = certificate._problem
    meaning = f"{problem.uncertainty._combined} {problem.criterion._formula}".strip()
    error = f" +/- {certificate.value_error:.0e}" if certificate.value_error > 1e-6 * abs(certificate.value) else ""
    facts = [("Criterion", f"{certificate.value:.7g}{error}  ({meaning})")]
    if (worst := worst_efficiency(certificate)) is not None:
        facts.append(("Worst case", f"efficiency {worst:.4f} against the locally optimal design"))
    if certificate.elb is None:
        facts.append(("Bound", f"none: {_why_no_bound(certificate._verdict.objective)}"))
    else:
        facts.append(
            (
                "Bound",
                f"{bound_text(certificate.elb)}  (largest sensitivity {certificate.max_sensitivity:.2g})",
            )
        )
    extras = []
    if certificate._worst is not None:
        extras.append(("Worst cases", tables.weighted(problem.model.parameters, *certificate._worst, "measure")))
    return Report(f"{kind(problem)} of a design", certificate.design._table(), facts, extras)


def of_result(result: Result) -> Report:
    _, design, facts, extras = of_certificate(result.certificate)
    if parts := result.problem.criterion._parts():
        rows = [
            [repr(part), f"{weight:.3g}", f"{e:.4f}"]
            for (part, weight), e in zip(parts, result.efficiencies, strict=True)
        ]
        extras.append(("Parts", [["criterion", "weight", "efficiency"], *rows]))
    heading = title(result.problem) + ("" if result.converged else " (best found, not certified)")
    return Report(heading, design, [*facts, ("Stopped", result.message)], extras)


def _why_no_bound(objective: Any) -> str:
    if not objective.experiment.source.additive:
        return "this information is not linear in the weights, so no equivalence theorem holds"
    return "the criterion was not declared convex"


def why_stopped(reason: Reason, search: Search, target: float) -> str:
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
        return f"{start}. There is no bound: {_why_no_bound(verdict.objective)}."
    start += f", and the bound {math.floor(verdict.elb * 1e6) / 1e6:.6f} is short of the target {target:.10g}."
    if verdict.bound is not None and verdict.bound.height * target <= 1:
        return (
            f"{start} The design is optimal for the parameter values used, but their error as a stand-in for the "
            f"whole costs {verdict.doubt:.1g} of the bound; lower target_elb."
        )
    return f"{start} {search.advice(reason)}".strip()
