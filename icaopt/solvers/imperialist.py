"""The search for a design by the imperialist competitive algorithm."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from icaopt import inputs
from icaopt.criteria.base import Smoothing
from icaopt.design import Support
from icaopt.ica import engine
from icaopt.ica.world import Settings
from icaopt.inputs import Array
from icaopt.solvers import candidates
from icaopt.solvers.bound import bound
from icaopt.solvers.improve import Draft, Improver, why_no_bound
from icaopt.solvers.run import Reason, Search, Solver, Task
from icaopt.solvers.shape import Encoding, Shape
from icaopt.solvers.tidy import fewer_points
from icaopt.solvers.verdict import judge
from icaopt.uncertainty.objective import Objective

FIRST_CHECK = 3  # from here the polish is far quicker than the population, on all but hard problems
EXPLORED_NODES = 400  # with polish, the population is never scored on more nodes than this


@dataclass(frozen=True, kw_only=True)
class ICA(Settings, Solver):
    """Settings of the imperialist competitive algorithm. The defaults need no tuning.

    Parameters
    ----------
    max_iter : int
        The most iterations.
    check_every : int, optional
        Iterations between checks. At a check the best design is polished and certified, and the run stops if
        the bound has reached its target. By default every 10, and with polish also after the first 3, or the
        first where only weights on a finite space are sought.
    polish : bool
        False leaves all the work to the population, as ICAOD does.
    patience : int
        With polish, the run gives up after this many checks in a row that bring no gain.
    equal_weights : bool
        Give each of the ``k`` points the weight 1/k.
    symmetric_about : float, optional
        Keep the design symmetric about this value of its one predictor.
    countries : int
        The size of the population.
    empires : int, optional
        The number of imperialists at the start; a tenth of the countries by default.
    assimilation : float
        In each coordinate a colony moves by U(−1, assimilation − 1) times the way to its imperialist.
    revolution_rate, damping : float
        The share of colonies that revolt in an iteration, and the factor by which it shrinks each time.
    uniting_threshold : float
        Empires unite when their imperialists are within this share of the search box's diagonal.
    colony_weight : float
        The weight of the colonies' mean cost in an empire's total cost.
    competition_rate : float
        The chance, in each iteration, that the weakest empire loses a colony.
    local_search : bool
        Whether imperialists try small steps, and the best country follows up its last gain.

    Examples
    --------
    >>> from icaopt import ICA
    >>> ICA(countries=60, polish=False, max_iter=400).revolution_rate
    0.3
    """

    max_iter: int = 1000
    check_every: int | None = None
    polish: bool = True
    patience: int = 2
    equal_weights: bool = False
    symmetric_about: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least in (("max_iter", 0), ("check_every", 1), ("patience", 1)):
            if name != "check_every" or self.check_every is not None:
                object.__setattr__(self, name, inputs.integer(getattr(self, name), name, least))
        inputs.flag(self.polish, "polish")
        inputs.flag(self.equal_weights, "equal_weights")
        if self.symmetric_about is not None:
            object.__setattr__(self, "symmetric_about", inputs.number(self.symmetric_about, "symmetric_about"))

    def _search(self, task: Task, k: int | None, starts: Sequence[Support], rng: np.random.Generator) -> Search:
        region, centre = task.objective.region, self.symmetric_about
        if self.equal_weights and k is None:
            raise ValueError("equal_weights=True needs the number of points; give k=.")
        experiment = task.objective.experiment
        if experiment.limits is not None and (self.equal_weights or centre is not None or not self.polish):
            raise ValueError(
                "Limits on weights cannot be combined with equal_weights, symmetric_about or polish=False."
            )
        if experiment.cost is not None and (self.equal_weights or centre is not None):
            raise ValueError("A cost cannot be combined with equal_weights or symmetric_about.")
        if centre is not None:
            if region.dimension != 1 or not region.continuous[0] or region.constraints is not None:
                raise ValueError("symmetric_about needs a space of one predictor with a range, and no constraints.")
            if not region.lower[0] < centre < region.upper[0]:
                raise ValueError(
                    f"symmetric_about={centre:g} must lie inside the range ({region.lower[0]:g}, {region.upper[0]:g})."
                )
        return _Conquest(task, self, k, starts, rng)


class _Conquest(Search):
    def __init__(
        self, task: Task, settings: ICA, k: int | None, starts: Sequence[Support], rng: np.random.Generator
    ) -> None:
        super().__init__(task, k, rng)
        self.settings, self.check_every = settings, settings.check_every or 10
        self.shape = Shape(settings.equal_weights, settings.symmetric_about)
        self.explored = self.fitted = task.objective  # the nodes of the population, and of the polish
        self.pending: Draft | None = None
        self.floor = task.objective.experiment.source.least_weight()
        self.most = min(k or np.inf, np.inf if settings.equal_weights else task.objective.region.size)
        if self.floor:
            self.most = min(self.most, np.ceil(1 / self.floor - 1e-9) - 1)
        convex = self.most >= task.objective.region.size and candidates.applies(task.objective, self.shape)
        self.first_check = 1 if convex else FIRST_CHECK  # weights alone have no local optimum to escape from
        # Spare points cost little: the polish merges them. Without a sensitivity, sizes are tried in turn.
        self.grows = settings.polish and task.objective.experiment.source.additive
        self.by_size = not task.objective.experiment.source.additive and not settings.equal_weights
        size = task.least if self.by_size else k or (task.regular + max(1, task.regular // 2) * self.grows)
        if self.most == task.objective.region.size <= 3 * size and not self.by_size:
            size = int(self.most)
        self._found(int(min(self.most, max([size, *(len(start.weights) for start in starts)]))), starts)
        while k is None and not np.isfinite(self.world.costs.min()) and self.encoding.k < min(self.most, 200):
            self._found(int(min(self.most, 2 * self.encoding.k)), starts)

    def _found(self, size: int, starts: Sequence[Support]) -> None:
        self.encoding = Encoding(self.explored.region, size, self.shape, self.floor)
        # A singular optimum is a needle; the ridge widens it into a valley that a population can follow.
        self.smoothing = Smoothing(1e-7 if size >= self.task.regular else 1e-4, coarse=self.settings.polish)
        countries = np.array([self.encoding.encode(start) for start in starts]).reshape(-1, self.encoding.size)
        self.world = engine.found(self._cost, countries, self.settings, self.rng)
        self.tried: set[bytes] = set()

    def _cost(self, countries: Array) -> Array:
        return self.explored.combine(self.explored.values(self.encoding.decode(countries), self.smoothing))

    def fork(self) -> Self:
        twin = super().fork()
        twin.world, twin.tried, twin.pending = (copy.deepcopy(self.world), set(self.tried), copy.copy(self.pending))
        engine.rescore(twin.world, twin._cost)  # an interrupt may have come between a move and its score
        return twin

    def advance(self) -> tuple[Support, float, float]:
        world = self.world
        engine.advance(world, self._cost, self.settings, self.rng)
        design = self._leader()
        self.ripe = (
            self.settings.polish and self.settings.check_every is None and len(self.history) + 1 == self.first_check
        )
        value = float(world.costs.min()) if self.fitted.experiment.limits is None else self.explored.value(design)
        if self.verdict is not None and self.settings.polish:  # only a check can show that it has been beaten
            design, value = self.verdict.design, self.verdict.estimate.value
        return design, value, float(world.costs[world.imperialists].mean())

    def draft(self) -> Draft:
        return self.pending or Draft(self._leader(), self.fitted)

    def _leader(self) -> Support:
        """The best country. The population knows nothing of limits on weights; they are imposed from here on."""
        design, limits = self.encoding.design(self.world.positions[self.world.best]), self.fitted.experiment.limits
        return design if limits is None else limits.enforce(design, self.most)

    def advice(self, reason: Reason) -> str:
        options = ["equal_weights"] * self.shape.fixed_weights + ["symmetric_about"] * (self.shape.centre is not None)
        return super().advice(reason) + f" The bound is against all designs, without {' or '.join(options)}." * bool(
            options
        )

    def check(self) -> bool:
        gained = self._check_polished() if self.settings.polish else self._check_plain()
        self.stalls = 0 if gained else self.stalls + 1
        assert self.verdict is not None
        if self.verdict.meets(self.target):
            return False
        best, size = self.verdict.design, self.encoding.k
        patience = self.settings.patience if self.settings.polish else 5
        if self.by_size and self.settings.polish:
            if size < self.most and (size < len(best.weights) + patience or size < self.task.regular):
                self.stalls = 0
                self._found(size + 1, [best])
                return False
        elif not self.grows and self.stalls >= patience and size < self.most:
            self.stalls = 0
            peak = best.points[:1] if self.verdict.bound is None else self.verdict.bound.wanted[:1]
            self._found(size + 1, [best, best.mixed(Support.even(peak), 0.05)] if len(peak) else [best])
        elif len(best.weights) > size and self.k is None:
            self._found(len(best.weights), [best])
        if self.settings.polish:
            engine.admit(self.world, self._cost, self.encoding.encode(best))
        doomed = self.verdict.limited_by_nodes(self.target) and self.verdict.doubt > 1.5 * (1 - self.target)
        return self.settings.polish and (self.stalls >= patience or doomed)

    def _check_plain(self) -> bool:
        gained = self.submit(self.draft())
        draft = self.draft()
        self._adopt(self.task.scenarios.refined(self.fitted, draft.design, max(self.tolerance, 1e-4)))
        return gained

    def _adopt(self, objective: Objective) -> None:
        self.fitted = objective
        if objective is not self.explored and (objective.size <= EXPLORED_NODES or not self.settings.polish):
            self.explored = objective
            engine.rescore(self.world, self._cost)

    def _check_polished(self) -> bool:
        improver = Improver(self.task.scenarios, self.shape, self.most, self.tolerance, self.clock)
        gained = False
        for start in self._starts(improver):
            self.pending = draft = Draft(start, self.fitted)
            if self.verdict is not None and (len(start.weights) >= self.most or not self.grows):
                replace(improver, precision=1e-8).settle(draft)  # enough to see that most starts lead nowhere
                record = self.fitted.value(self.verdict.design)
                if not draft.value < record - self.tolerance / 100 * self.fitted.mass(
                    self.verdict.design, record
                ) and np.isfinite(record):
                    continue
            for _ in range(4):
                improver.improve(draft)
                gained |= self.submit(draft)
                if not self._surprised(draft):
                    break
                assert self.verdict is not None
                draft.objective = self.verdict.objective
            self.fitted = draft.objective
            assert self.verdict is not None
            if self.verdict.meets(self.target) or self.clock.expired:
                break
        self.pending = None
        assert self.verdict is not None
        if self.verdict.meets(self.target):
            self._simplify(improver)
        else:
            self._adopt(self.fitted)
        return gained

    def _surprised(self, draft: Draft) -> bool:
        """Whether the verdict's closer search found a worse case than any that the draft was fitted to."""
        verdict = self.verdict
        assert verdict is not None
        if verdict.design is not draft.design or draft.objective.nodes.probs is not None or self.clock.expired:
            return False
        margin = self.tolerance / 100 * draft.objective.mass(draft.design, draft.value)
        return not verdict.meets(self.target) and draft.value + margin < verdict.estimate.value < np.inf

    def _starts(self, improver: Improver) -> Iterator[Support]:
        """The best country; then, where local optima can trap the polish, other countries and exchanges."""
        world = self.world
        trapped = self.k is not None or not self.grows or why_no_bound(self.fitted)
        leaders = world.imperialists[np.argsort(world.costs[world.imperialists], kind="stable")]
        for country in [*leaders[:4], *self.rng.choice(world.colonies, 2)] if trapped or self.verdict else leaders[:1]:
            if world.positions[country].tobytes() not in self.tried:
                self.tried.add(world.positions[country].tobytes())
                yield self.encoding.design(world.positions[country])
                if not trapped:
                    return
        assert self.verdict is not None
        best = self.verdict.design
        if self.grows and len(best.weights) >= self.most and best.points.tobytes() not in self.tried:
            self.tried.add(best.points.tobytes())
            yield from self._exchanges(best)

    def _exchanges(self, design: Support) -> Iterator[Support]:
        """The design with one point moved to a peak of its sensitivity, most promising first."""
        k, wanted = len(design.weights), bound(self.fitted, design).wanted[:4]
        if not len(wanted) or self.shape.centre is not None:
            return
        trials = np.where(np.eye(k, dtype=bool)[..., None], wanted[:, None, None], design.points).reshape(
            -1, *design.points.shape
        )
        values = self.explored.combine(
            self.explored.values(Support(trials, np.tile(design.weights, (len(trials), 1))), self.smoothing)
        )
        moved = (np.abs(trials - design.points) > 0.05 * self.fitted.region.length(design.points)).any(axis=(1, 2))
        for points in trials[moved][np.argsort(values[moved])[:4]]:
            yield Support(points, design.weights)

    def _simplify(self, improver: Improver) -> None:
        """Drop needless points, and weights too small to run, for as long as the design stays certified."""
        while self.verdict is not None and not self.shape.restricted and not self.clock.expired:
            design = self.verdict.design
            simpler = fewer_points(self.fitted, design)
            if simpler is design:
                if design.weights.min() >= 1e-3:
                    return
                simpler = design.subset(design.weights > design.weights.min())
            draft = Draft(simpler, self.fitted)
            improver.fit(draft)
            new = judge(self.task.scenarios, draft, self.tolerance, self.clock)
            if len(new.design.weights) >= len(design.weights) or not new.meets(self.target):
                return
            self.verdict = new
