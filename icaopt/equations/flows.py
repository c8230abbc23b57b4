"""What carries a batch of trajectories from one event to the next, and remembers the way."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from icaopt.arrays import Array, Index
from icaopt.equations.system import System


class Task(NamedTuple):
    """What is to be solved, and how well."""

    system: System
    observed: tuple[int, ...]  # the states whose course is wanted
    small_values_count: bool  # whether they must be exact relative to their own size, as under a logarithm
    horizon: float
    level: int  # of accuracy; see `validity.ODE_LEVELS`


class Arrival(NamedTuple):
    elapsed: Array  # (trajectory,)
    outcomes: Index  # (trajectory,): see `kernels.radau`
    crossings: Index | None  # (located switch, trajectory): −1 or 1 for the one that has ended a segment early


class Paths(ABC):
    """The observed states within the segments. Those are numbered round by round, and in each by trajectory."""

    @abstractmethod
    def at(self, segments: Index, elapsed: Array) -> Array:
        """(observed state·column, request)."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        pass


class Flow(ABC):
    @abstractmethod
    def advance(self, variables: Array, lengths: Array, limits: Array) -> Arrival:
        """One round: move each extended state in ``variables`` through a segment, but leave the time as it is.

        A segment ends early where a signal passes one of its ``limits``, (2, switch, trajectory).
        """

    @abstractmethod
    def paths(self) -> Paths:
        """Of all rounds so far."""
