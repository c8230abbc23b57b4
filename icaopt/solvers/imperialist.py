"""The settings of the default solver. `ica_search` holds the search itself."""

from dataclasses import dataclass

from icaopt import inputs
from icaopt.domains import ConstrainedBox
from icaopt.domains.protocols import Protocols
from icaopt.ica.world import Settings
from icaopt.objective import Objective
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.solvers.base import Search, SearchProblem, Solver, Start
from icaopt.solvers.groups import GroupSearch
from icaopt.solvers.ica_search import PlainSearch, PolishedSearch


@dataclass(frozen=True, kw_only=True)
class ICA(Settings, Solver):
    """Settings of the imperialist competitive algorithm. The defaults need no tuning.

    They serve ``Result.exact`` too, where a country is a design of n runs and the local search is an exchange.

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
        The size of the population; at most 1,000,000.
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
        object.__setattr__(self, "max_iter", inputs.integer(self.max_iter, "max_iter", 0))
        if self.check_every is not None:
            object.__setattr__(self, "check_every", inputs.integer(self.check_every, "check_every", 1))
        object.__setattr__(self, "patience", inputs.integer(self.patience, "patience", 1))
        inputs.flag(self.polish, "polish")
        inputs.flag(self.equal_weights, "equal_weights")
        if self.symmetric_about is not None:
            object.__setattr__(self, "symmetric_about", inputs.number(self.symmetric_about, "symmetric_about"))

    def _search(self, problem: SearchProblem, start: Start) -> Search:
        restrictions = DesignRestrictions(self.equal_weights, self.symmetric_about)
        if self.equal_weights and start.k is None:
            raise ValueError("equal_weights=True needs the number of points; give k=.")
        if problem.objective.limits and (restrictions.ties_weights or not self.polish):
            raise ValueError(
                "Limits on weights cannot be combined with equal_weights, symmetric_about or polish=False."
            )
        if problem.objective.cost.varies and restrictions.ties_weights:
            raise ValueError("A cost cannot be combined with equal_weights or symmetric_about.")
        if self.symmetric_about is not None:
            _require_room_for_symmetry(problem.objective, self.symmetric_about)
        if self.polish and start.k is not None and isinstance(problem.objective.domain, Protocols):
            return GroupSearch(problem, start, self, restrictions, self.check_every, self.patience)
        if self.polish:
            return PolishedSearch(problem, start, self, restrictions, self.check_every, self.patience)
        return PlainSearch(problem, start, self, restrictions, self.check_every)


def _require_room_for_symmetry(objective: Objective, centre: float) -> None:
    domain = objective.domain
    if domain.dimension != 1 or domain.is_finite or isinstance(domain, ConstrainedBox):
        raise ValueError("symmetric_about needs a space of one predictor with a range, and no constraints.")
    low, high = domain.lower[0], domain.upper[0]
    if not low < centre < high:
        raise ValueError(f"symmetric_about={centre:g} must lie inside the range ({low:g}, {high:g}).")
