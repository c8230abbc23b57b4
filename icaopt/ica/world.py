"""The algorithm's settings and its state."""

from dataclasses import dataclass

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array, Index

MAX_COUNTRIES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The constants of the algorithm; `icaopt.ICA` documents them."""

    countries: int = 40
    empires: int | None = None
    assimilation: float = 4.0
    revolution_rate: float = 0.3
    damping: float = 0.99
    uniting_threshold: float = 0.02
    colony_weight: float = 0.1
    competition_rate: float = 0.11
    local_search: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "countries", inputs.integer(self.countries, "countries", 3))
        if self.countries > MAX_COUNTRIES:
            raise ValueError(
                f"countries={self.countries:,} exceeds the limit of {MAX_COUNTRIES:,}. "
                "Use fewer; a few hundred are enough for most problems."
            )
        if self.empires is not None:
            object.__setattr__(self, "empires", inputs.integer(self.empires, "empires", 1))
            if self.countries <= 2 * self.empires:
                raise ValueError(
                    f"countries={self.countries} is too few for empires={self.empires}: "
                    f"use at least {2 * self.empires + 1} countries, or fewer empires."
                )
        inputs.positive(self.assimilation, "assimilation")
        inputs.flag(self.local_search, "local_search")
        for name in ("revolution_rate", "damping", "uniting_threshold", "colony_weight", "competition_rate"):
            inputs.fraction(getattr(self, name), name)


@dataclass
class World:
    """Countries in the unit cube. Empires are only labels on them, so no country can be lost."""

    positions: Array  # (country, coordinate)
    costs: Array  # (country,); infinite where the cost is undefined
    ruler: Index  # (country,): its imperialist; an imperialist rules itself
    revolution_rate: float
    evaluations: int = 0
    trend: Array | float = 0.1  # the best position's last move, shortened for each iteration without one

    @property
    def imperialists(self) -> Index:
        return (self.ruler == np.arange(len(self.ruler))).nonzero()[0]

    @property
    def colonies(self) -> Index:
        return (self.ruler != np.arange(len(self.ruler))).nonzero()[0]

    @property
    def best(self) -> int:
        return int(self.costs.argmin())
