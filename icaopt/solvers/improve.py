"""From any design to the best one near it: polish and tidy, refine the nodes, add the sensitivity's peaks."""

from dataclasses import dataclass, field

import numpy as np

from icaopt.criteria.base import Smoothing
from icaopt.design import Support
from icaopt.inputs import Array
from icaopt.solvers import candidates
from icaopt.solvers.bound import Bound, Witness, bound
from icaopt.solvers.clock import Clock
from icaopt.solvers.polish import polish
from icaopt.solvers.shape import Shape
from icaopt.solvers.tidy import tidy
from icaopt.uncertainty.objective import Objective
from icaopt.uncertainty.scenarios import Scenarios

# Ever less smoothing, for as long as the design sits at a kink.
LADDER = [
    Smoothing(1e-4, 1e-2),
    Smoothing(1e-6, 1e-3),
    Smoothing(1e-8, 1e-4),
    Smoothing(1e-10, 1e-5),
    Smoothing(1e-10, 1e-6),
]
UNSMOOTHED = Smoothing(1e-13)


def why_no_bound(objective: Objective) -> str | None:
    """Why the equivalence theorem does not hold, or cannot be checked; None if it can."""
    if not objective.experiment.source.additive:
        return "this information is not linear in the weights, so no equivalence theorem holds"
    if not objective.rule.convex:
        return "the criterion was not declared convex"
    if not objective.region.searchable:
        return "the model oscillates too often for the space to be searched in full (narrow it, or use Levels)"
    return None


@dataclass
class Draft:
    """A design under way, with the nodes that have been fitted to it. It is valid after every step."""

    design: Support
    objective: Objective
    witnesses: list[Witness] = field(default_factory=list)
    known: tuple[Support, Objective, Bound] | None = None  # a thorough bound, with what it was taken for
    gap: float = np.inf  # by how much the last bound on these nodes fell short of 1

    @property
    def value(self) -> float:
        return self.objective.value(self.design)


@dataclass
class Improver:
    scenarios: Scenarios
    shape: Shape
    most: float  # points allowed
    tolerance: float  # the loss of efficiency allowed
    clock: Clock
    precision: float = 1e-13  # of the polish; the bound is off by about its root

    def settle(self, draft: Draft) -> None:
        """Polish and tidy on the nodes in hand, with ever less smoothing."""
        objective, limits, witnesses = draft.objective, draft.objective.experiment.limits, []
        design = draft.design = draft.design if limits is None else limits.enforce(draft.design, self.most)
        if not objective.partial and not np.isfinite(draft.value):
            design = self._mended(objective, design)
        start = design
        smoothing: Smoothing | None = LADDER[0] if objective.partial or objective.rule.kinked else UNSMOOTHED
        while smoothing is not None:
            design = self._polished(objective, design, smoothing)
            witnesses.append((design, smoothing))
            smoothing = None if self.clock.expired else self._next(objective, design, smoothing)
        if witnesses[0][1] is UNSMOOTHED:  # then the value cannot have risen
            draft.design, draft.witnesses = design, witnesses
            return
        before, after = objective.value(start), objective.value(design)
        if after <= before + (1e-7 + 10 * objective.experiment.noise) * objective.mass(
            design, after
        ) < np.inf or not np.isfinite(before):
            draft.design, draft.witnesses = design, witnesses

    def _mended(self, objective: Objective, design: Support) -> Support:
        """A design that is singular at some node, with a few more points that help there, if there is room."""
        room = self.most - len(design.weights)
        if self.shape.restricted or objective.experiment.limits or not objective.experiment.source.additive:
            return design
        for count in (4, 8, 16, 32, 64):
            more = design.mixed(Support.even(objective.region.spread(count)), 0.05)
            if count <= room and np.isfinite(objective.value(more)):
                return more
        return design

    def _next(self, objective: Objective, design: Support, smoothing: Smoothing) -> Smoothing | None:
        """The next rung of the ladder, if the design sits at a kink that this one has blurred."""
        if smoothing is UNSMOOTHED or smoothing is LADDER[-1]:
            return None
        following = LADDER[LADDER.index(smoothing) + 1]
        singular = objective.nearly_singular(design.subset(design.weights > 10 * smoothing.ridge))
        if not objective.rule.kinked:
            return UNSMOOTHED if not singular else following if following.ridge < smoothing.ridge else None
        above, below = (objective.node_values(design, smoothing._replace(minorant=flag)) for flag in (False, True))
        mass = objective.mass(design, objective.combine(above))
        counts = objective.nodes.probs is not None or above > above.max() - 1e-3 * mass
        blurred = objective.combine((above - below) * counts) > self.tolerance / 300 * mass
        if blurred or (objective.partial and smoothing.ridge > (1e-10 if singular else 1e-8)):
            return following
        return LADDER[-1] if self._precision(objective, smoothing) > self.precision else None

    def _precision(self, objective: Objective, smoothing: Smoothing) -> float:
        """A soft maximum only leads to the next rung, so its own optimum need not be found closely."""
        soft = objective.rule.kinked and smoothing.softness > 3e-4
        return max(self.precision, smoothing.softness**2 / 100 * soft)

    def _polished(self, objective: Objective, design: Support, smoothing: Smoothing) -> Support:
        if self.most >= objective.region.size and candidates.applies(objective, self.shape):
            design, done = candidates.descend(objective, design, smoothing, self.clock)
            if done:
                return tidy(objective, design, smoothing)
        for _ in range(4):
            design = self.shape.symmetrised(design, objective.region)
            design = polish(objective, design, smoothing, self.shape, self.clock, self._precision(objective, smoothing))
            tidied = design if self.shape.spacing else tidy(objective, design, smoothing, self.shape.restricted)
            if tidied is design:
                break
            before, after = objective.value(design, smoothing), objective.value(tidied, smoothing)
            design = tidied
            if abs(after - before) < 1e-12 * objective.mass(design, after):
                break
        return self.shape.symmetrised(design, objective.region)

    def fit(self, draft: Draft) -> None:
        """Settle and refine in turn, until the nodes are good enough for the design that they give."""
        for _ in range(60):
            self.settle(draft)
            finer = self.scenarios.refined(draft.objective, draft.design, self.tolerance)
            if finer is draft.objective or self.clock.expired:
                return
            draft.objective = finer

    def improve(self, draft: Draft) -> None:
        """Fit, and add points for as long as the sensitivity asks for them and there is room."""
        self.settle(draft)
        for _ in range(200):
            if self.clock.expired:
                return
            finer = self.scenarios.refined(draft.objective, draft.design, self.tolerance)
            # Points are cheaper to find on few nodes, but worst cases must keep pace with the design.
            grew = (finer is draft.objective or finer.size > 200) and self._grow(draft)
            if finer is not draft.objective:
                draft.objective = finer
                self.settle(draft)
            elif not grew:
                return

    def _grow(self, draft: Draft) -> bool:
        """Add the points that the bound wants, and settle; return whether that helped."""
        objective, room = draft.objective, self.most - len(draft.design.weights)
        if room < 1 or self.shape.fixed_weights or not objective.experiment.source.additive:
            return False
        # Where a thorough search costs little more, it saves the certificate its own.
        thorough = objective.nodes.probs is not None and not objective.rule.kinked and not draft.witnesses[2:]
        thorough &= objective.region.size < np.inf or (objective.region.dimension == 1 and objective.size < 100)
        found = bound(objective, draft.design, draft.witnesses, thorough, self.tolerance / 4, self.clock)
        draft.known = (draft.design, objective, found) if thorough else None
        draft.gap = found.height - 1
        if draft.gap <= max(self.tolerance / 4, self.scenarios.grain) or not found.wanted.size:
            return False
        grown = Draft(self.grown(draft, found, room), objective)
        self.settle(grown)
        if not grown.value < found.value - (1e-11 + objective.experiment.noise) * objective.mass(
            draft.design, found.value
        ):
            return False
        draft.design, draft.witnesses = grown.design, grown.witnesses
        return True

    def grown(self, draft: Draft, found: Bound, room: float) -> Support:
        """The design with a little weight on the points that the bound wants most."""
        design, region = draft.design, draft.objective.region
        most = int(min(room, max(len(design.weights), 4)))
        fresh: list[Array] = []
        for apart in (2e-2, 0.0):
            for point in found.wanted:
                others = np.vstack([design.points, *fresh])
                if (
                    len(fresh) < most
                    and not (np.abs(others - point) <= apart * region.length(others)).all(axis=1).any()
                ):
                    fresh.append(point)
            if fresh:
                break
        while fresh:
            share = min(0.2, max(found.height - 1, 1e-3) / 4)
            result = self.shape.symmetrised(design.mixed(Support.even(np.array(fresh)), share), region)
            if len(result.weights) <= len(design.weights) + room:
                return result
            fresh.pop()
        return design
