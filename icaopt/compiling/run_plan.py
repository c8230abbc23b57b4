"""The searches that an exact design takes: one, unless it has blocks with a limit on its points, or very many runs."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from icaopt import inputs
from icaopt.certification.certify import Certification
from icaopt.compiling.compiled import CompiledProblem
from icaopt.domains import Table
from icaopt.domains.measures import DesignMeasure, RunCounts
from icaopt.runtime.deadline import Deadline
from icaopt.runtime.progress import ProgressBar
from icaopt.solvers.exact import first_design
from icaopt.solvers.exact.effort import Effort
from icaopt.solvers.exact.rules import RunRules
from icaopt.solvers.exact.search import ExactSearch, Schedule, nodes_for

MOST_RUNS_IN_BLOCKS = 600  # in one search; the blocks of a larger design repeat those of a smaller one


class RunPlanner:
    def __init__(
        self,
        compiled: CompiledProblem,
        rules: RunRules,
        own: DesignMeasure,
        rng: Generator,
        schedule: Schedule | None,
        bar: ProgressBar,
    ) -> None:
        """``own`` is the result's approximate design."""
        self._compiled, self._rules, self._own = compiled, rules, own
        self._rng, self._schedule, self._bar = rng, schedule, bar
        self._whole: ExactSearch | None = None  # the search for all runs at once
        self._found: RunCounts | None = None
        if rules.blocks and rules.n > MOST_RUNS_IN_BLOCKS and rules.restrict_moves:
            raise ValueError(
                f"With limits, min_spacing or no replicates, blocks or clusters may hold {MOST_RUNS_IN_BLOCKS} runs "
                f"in all; got n={rules.n}. Ask for a part of the experiment, and repeat it."
            )

    def search(self, optimum: Certification, start: DesignMeasure, deadline: Deadline) -> None:
        self._optimum, self._effort = optimum.design, Effort(deadline)
        self._objective = nodes_for(self._compiled.refiner, optimum)
        self._start, rules = start, self._rules
        if rules.blocks and rules.k < rules.n:  # the points are chosen first, and then share out the blocks
            self._found = self._searched(replace(rules, blocks=()))
            if self._found is None:
                return
            self._start = self._compiled.cost.to_budget_shares(self._found.shares())
            rules = replace(rules, k=rules.n, domain=Table.of(self._found.points))
        are_too_many = rules.blocks and rules.n > MOST_RUNS_IN_BLOCKS
        self._found = self._repeated(rules) if are_too_many else self._searched(rules)

    def _searched(self, rules: RunRules) -> RunCounts | None:
        compiled, objective = self._compiled, self._objective
        if rules.blocks:
            compiled = compiled.in_blocks(rules.blocks)
            objective = compiled.on_the_nodes_of(objective)
        search = ExactSearch(compiled.refiner, rules, self._optimum, self._rng, self._effort, self._schedule, self._bar)
        if rules.n == self._rules.n:
            self._whole = search
        return search.run(
            self._rounded(self._start, rules), self._objective, objective, self._objective.value(self._optimum)
        )

    def _repeated(self, rules: RunRules) -> RunCounts:
        kinds = {}
        for size, count in Counter(rules.blocks).items():
            together = min(count, MOST_RUNS_IN_BLOCKS // size)
            runs = size * max(together, 1)
            found = self._searched(replace(rules, n=runs, k=runs, blocks=(size,) * together))
            assert found is not None  # no rule stands in its way
            kinds[size] = found.each_run().reshape(-1, size, rules.domain.dimension)
        points = np.concatenate([kinds[size][block % len(kinds[size])] for block, size in enumerate(rules.blocks)])
        return RunCounts(points, np.ones(len(points)))

    def _rounded(self, design: DesignMeasure, rules: RunRules) -> RunCounts | None:
        return first_design.rounded(self._compiled.cost.to_observation_shares(design), rules)

    def best_so_far(self) -> RunCounts:
        """Without evaluating anything. With blocks, it has a point for each run, in their order."""
        rules = self._rules
        runs = self._found or (self._whole and self._whole.best) or self._rounded(self._own, rules)
        if runs is None:
            raise self._why_none()
        return first_design.dealt(runs, rules.blocks) if rules.blocks and len(runs.counts) < rules.n else runs

    def _why_none(self) -> ValueError:
        rules = self._rules
        used = {
            "no replicates": not rules.replicates,
            "min_spacing": rules.spacing,
            "the limits": rules.limits,
            "the step": rules.is_stepped,
            f"k={rules.k}": rules.k < rules.n,
        }
        listing = " and ".join(name for name, rule in used.items() if rule)
        if rules.domain.varying > 1 and not (self._whole is not None and self._whole.has_tried_all):
            listing += ", in any way that was tried"
        return ValueError(f"{rules.n} runs do not fit into the space with {listing}. Change n, or relax that.")

    def why_singular(self, optimum: DesignMeasure) -> ValueError:
        """For a search whose best design has no finite value."""
        rules = self._rules
        runs = inputs.counted(rules.n, "run")
        outcome = f"No design of {runs} was found that can"
        if self._whole is not None and self._whole.has_tried_all:
            outcome = f"Every design of {runs} was tried, and none can"
        if restrictions := self._restrictions():
            fix = f"Use more runs, or relax {restrictions}."
        else:
            fix = f"Use more runs: the approximate design has {optimum.size} points, so that many are enough."
        return ValueError(f"{outcome} estimate what the criterion asks for. {fix}")

    def why_below_a_floor(self, broken: str) -> ValueError:
        """For a search whose best design has ``broken`` the floors of a compromise."""
        outcome = f"No design of {inputs.counted(self._rules.n, 'run')} was found that keeps the floors"
        fix = "Use more runs, or lower that floor."
        if restrictions := self._restrictions():
            fix = f"Relax {restrictions}, use more runs, or lower that floor."
        return ValueError(f"{outcome}. In the nearest, {broken}. {fix}")

    def _restrictions(self) -> str:
        rules = self._rules
        options = {
            "blocks": rules.blocks,
            "step": rules.is_stepped,
            "k": rules.k < rules.n,
            "min_spacing": rules.spacing,
            "the limits": rules.limits,
        }
        return " or ".join(name for name, is_used in options.items() if is_used)
