"""A compromise in the solvers' terms."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from icaopt.aims.refiner import FloorsRefiner, terms_of
from icaopt.aims.term import AimTerm
from icaopt.certification.certify import Certification
from icaopt.certification.proof import NoProver, Prover
from icaopt.compiling import combining, own_optimum
from icaopt.compiling.combining import Member, Optimum
from icaopt.compiling.compiled import CompiledProblem, Part
from icaopt.compiling.compromise_statement import Compromise
from icaopt.compiling.measured import measured, on_one_domain
from icaopt.compiling.pairs import Group, grouped
from icaopt.compiling.protocols import CompiledProtocols, compiled_from
from icaopt.compiling.statement import Statement
from icaopt.domains.measures import DesignMeasure
from icaopt.errors import errors_about, warn_of_ambiguity
from icaopt.objective import Estimate, NodeRefiner, Objective
from icaopt.objective.floors import WithFloors
from icaopt.records import evidence
from icaopt.runtime import parallel
from icaopt.tolerances import validity

UNSURE_OPTIMUM = 0.999  # with a lower bound on an aim's own optimum, its efficiency comes with a warning


def compiled_for(stated: Statement | Compromise) -> CompiledProblem:
    if isinstance(stated, Compromise):
        compromise = stated
    elif (of_parts := Compromise.of_a_compound(stated)) is not None:
        compromise = of_parts
    else:
        return compiled_from(measured(stated))
    aims = CompiledAims(compromise)
    kind = CompiledCompromise if compromise.space._sampling is None else CompiledProtocolCompromise
    return kind(stated, aims, aims.problems)


class CompiledAims:
    """Each group of aims as a problem of its own, on a domain that they share. Optima are found as they are needed."""

    def __init__(self, compromise: Compromise) -> None:
        self.compromise = compromise
        self.groups = grouped(compromise)
        each = [self._about(group, partial(measured, group.statement)) for group in self.groups]
        self._measured = on_one_domain(each)
        pairs = zip(self.groups, self._measured, strict=True)
        self.problems = [self._about(group, partial(compiled_from, own)) for group, own in pairs]
        self._optima: dict[int, Certification] = {}
        for group, problem in zip(self.groups, self.problems, strict=True):
            self._about(group, partial(group.require_usable, problem))

    def _about(self, group: Group, work: Callable[[], Any]) -> Any:
        with errors_about(None if self.compromise.is_a_compound else f"Aim {group.aims[0] + 1}"):
            return work()

    def alone(self, aim: int) -> CompiledProblem:
        place = next(place for place, group in enumerate(self.groups) if aim in group.aims)
        if len(self.groups[place].aims) == 1:
            return self.problems[place]
        statement, of_the_group = self.compromise.statements[aim], self._measured[place]
        parameters = statement.uncertainty._parameter_set(statement.model.parameters)
        evaluator = replace(of_the_group.evaluator, sample=parameters.sample)
        return compiled_from(of_the_group._replace(statement=statement, parameters=parameters, evaluator=evaluator))

    def best(self, aim: int, problem: CompiledProblem | None = None) -> Certification:
        if aim not in self._optima:
            self._optima[aim] = own_optimum.best_for((problem or self.alone(aim)).for_solvers)
        return self._optima[aim]

    def optimum(self, aim: int) -> Optimum:
        return Optimum.of(self.best(aim))


class CompiledCompromise(CompiledProblem):
    """It reads and names designs as its first aim does, since all have the same space. The rest is the whole's."""

    def __init__(self, stated: Statement | Compromise, aims: CompiledAims, problems: Sequence[CompiledProblem]) -> None:
        """``problems`` are those of the ``aims``, or their twins with blocks or with room for other samples."""
        vars(self).update(vars(problems[0]))
        self.stated, self._aims, self._problems, self._blocked = stated, aims, problems, None
        self._counted = [(group, own) for group, own in zip(aims.groups, problems, strict=True) if group.counts]
        members = [
            Member(group.label, own.refiner, partial(aims.optimum, group.aims[0]), group.weight, group.at_least)
            for group, own in self._counted
        ]
        self.refiner = combining.combined(members, aims.compromise.combine)
        self.scale = self.refiner.initial.traits.scale
        self.min_points = max(own.min_points for _, own in self._counted)
        self.full_rank_points = max(own.full_rank_points for _, own in self._counted)
        self.readings = list(dict.fromkeys(reading for own in problems for reading in own.readings))

        floored = [member for member in members if member.at_least is not None]
        if len(floored) > 1 and problems == aims.problems:  # and not for a twin
            problem = self.for_solvers._replace(refiner=combining.against_their_floors(floored))
            combining.require_feasible(floored, own_optimum.best_for(problem))

    def _twin(self, change: Callable[[CompiledProblem], CompiledProblem]) -> "CompiledCompromise":
        problems = [change(problem) for problem in self._problems]
        return self if problems == list(self._problems) else type(self)(self.stated, self._aims, problems)

    def in_blocks(self, sizes: tuple[int, ...]) -> CompiledProblem:
        if self._blocked is None or self._blocked[0] != sizes:
            self._blocked = sizes, self._twin(lambda problem: problem.in_blocks(sizes))
        return self._blocked[1]

    def suited_to(self, design: Any) -> CompiledProblem:
        return self._twin(lambda problem: problem.suited_to(design))

    def using(self, workers: Any) -> AbstractContextManager[None]:
        return parallel.in_use(workers, max((own.of_samples.model for own in self._problems), key=lambda m: m.effort))

    def for_planning(self) -> CompiledProblem:
        compromise = self._aims.compromise
        if not (compromise.shares("model") and compromise.shares("uncertainty")):
            raise ValueError(
                f"Standard errors are those of one model, but the aims differ in theirs, or in its parameters. "
                f"{compromise.how_to_take_one}"
            )
        return self._problems[0]

    # ---- Its objectives

    def parts_of(self, objective: Objective) -> list[Part]:
        own = _own_objectives(objective)
        counted = self._counted
        if self._aims.compromise.combine == "sum" and isinstance(objective.aggregator, WithFloors):
            counted = [*(pair for pair in counted if pair[0].weight), *(pair for pair in counted if pair[0].at_least)]
        pairs = zip(counted, own, strict=True)
        return [Part(group.label, problem, each, group.model_name) for (group, problem), each in pairs]

    def on_the_nodes_of(self, objective: Objective) -> Objective:
        each = zip(terms_of(objective), self._counted, strict=True)
        terms = [term.around(problem.on_the_nodes_of(term.objective)) for term, (_, problem) in each]
        return Objective(terms, objective.aggregator, objective.space)

    # ---- Judging designs

    def estimate(self, design: DesignMeasure) -> Estimate:
        """That of the goal, whether the floors are kept or not."""
        refiner = self.refiner
        if isinstance(refiner, FloorsRefiner):
            refiner = FloorsRefiner(refiner, refiner.floors, slack=np.inf)
        estimate = refiner.estimate_afresh(design)
        for caveat in estimate.caveats:
            warn_of_ambiguity(caveat)
        return estimate

    def for_verifying(self, design: DesignMeasure) -> NodeRefiner:
        refiner = super().for_verifying(design)
        if not isinstance(refiner, FloorsRefiner):
            return refiner
        refiner = FloorsRefiner(refiner, refiner.floors, validity.PRINTED_LIMIT_SLACK)
        if (broken := refiner.broken(design)) is not None:
            raise ValueError(f"The design breaks a floor, so it cannot be compared with the designs allowed: {broken}.")
        return refiner

    def broken_floors(self, design: DesignMeasure) -> str | None:
        return self.refiner.broken(design) if isinstance(self.refiner, FloorsRefiner) else None

    def efficiencies(self, design: DesignMeasure) -> list[float]:
        """For each aim, against its own optimum."""
        found = []
        for aim, label in enumerate(self._aims.compromise.labels):
            problem = self._aims.alone(aim)
            best = self._aims.best(aim, problem)
            if best.elb is not None and best.elb < UNSURE_OPTIMUM:
                warn_of_ambiguity(
                    f"The efficiency for {label} may be too high: it is against a design whose own bound is only "
                    f"{best.elb:.4f}."
                )
            value = problem.value(design)
            found.append(min(float(problem.scale.efficiency(value, best.value)), 1.0) if np.isfinite(value) else 0.0)
        return found

    def worst_efficiency(self, value: float) -> float | None:
        return float(np.exp(-value)) if self._aims.compromise.combine == "worst" else None

    def evidence(self, certification: Certification) -> dict[str, evidence.Kind]:
        parts = self.parts_of(certification.objective)
        return evidence.weakest(
            [own.problem.evidence(replace(certification, objective=own.objective)) for own in parts]
        )

    def witness(self, certification: Certification) -> None:
        return None

    def prover(self, prove: bool | None) -> Prover:
        is_enumerated = self.domain.enumerable
        return NoProver(None if prove is False or is_enumerated else "a compromise cannot be proved on a range")


class CompiledProtocolCompromise(CompiledCompromise, CompiledProtocols):
    pass


def _own_objectives(objective: Objective) -> list[Objective]:
    """Those of the aims, also within a sum."""
    if not isinstance(objective.terms[0], AimTerm):
        return [objective]
    return [own for term in terms_of(objective) for own in _own_objectives(term.objective)]
