"""The exact flow of y' = A·y + b, with A and b constant between events. See `kernels.compiled.exponential`.

With a further state that is always 1, b is a column of A.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from icaopt.arrays import TINY, Array, Index
from icaopt.equations.flows import Arrival, Flow, Paths, Task
from icaopt.equations.system import LinearTerms, System
from icaopt.kernels import radau
from icaopt.kernels.loading import loops_of

# With ‖A·h‖ below this, so many terms of Taylor's series leave less than a rounding. An entry that is reached through
# a chain of states needs one more for each link.
SMALL_NORM = 1 / 16
SERIES_TERMS = 9
# A table of more powers is made in twice the precision, since each squaring loses a bit; beyond the last, in vain.
PLAIN_POWERS = 13
MOST_POWERS = 84
# A check nudges the settings by multiples of this share, so that every coefficient is rounded anew.
NUDGE = 2.0**-50
OVERFLOW_TRIALS = 1001  # times at which a segment is tried, to say where it overflows


class Pattern(NamedTuple):
    """Which entries of A and of its powers can be other than 0, as the lists that the kernels follow."""

    order: int
    entries: int
    terms: int  # of Taylor's series
    places: Index  # (term, 2): the entry and the column of each term of A
    row_sums: Array  # (state, term): 1 where a term counts towards the norm of a row
    series: Index  # the products in A·E
    squaring: Index  # in E·E
    by_matrix: Index  # in A·y
    by_power: Index  # in E·y


@lru_cache(maxsize=64)
def _pattern(system: System) -> Pattern:
    assert isinstance(system.equations, LinearTerms)
    n, (rows, sources, columns) = system.layout.states, system.equations.places.T
    order = n + 1 if (sources == n).any() else n
    links = np.zeros((order, order), bool)
    links[rows, sources] = True
    reach, longest_chain = np.eye(order, dtype=bool), 0
    while (links @ reach & ~reach).any():
        reach, longest_chain = reach | links @ reach, longest_chain + 1

    off_diagonal = reach & ~np.eye(order, dtype=bool)
    number = np.diag(np.arange(order))
    number[off_diagonal] = order + np.arange(off_diagonal.sum())

    def with_a_matrix(left: Array) -> Index:
        i, k, j = np.nonzero(left[:, :, None] & reach)
        return np.column_stack([number[i, j], number[i, k], number[k, j]]).astype(np.int64)

    def with_a_state(left: Array) -> Index:
        i, k = np.nonzero(left)
        return np.column_stack([i, number[i, k], k]).astype(np.int64)

    return Pattern(
        order=order,
        entries=int(reach.sum()),
        terms=SERIES_TERMS + longest_chain,
        places=np.column_stack([number[rows, sources], columns]).astype(np.int64),
        row_sums=((np.arange(n)[:, None] == rows) & (sources < n) & (columns == 0)).astype(float),
        series=with_a_matrix(links),
        squaring=with_a_matrix(reach),
        by_matrix=with_a_state(links),
        by_power=with_a_state(reach),
    )


@dataclass(frozen=True, eq=False)
class LinearPaths(Paths):
    pattern: Pattern
    wanted: Index
    tables: Array  # (matrix, entry, column)
    bounds: Index  # (segment, 2): of its table
    steps: Array  # (segment,)
    starts: Array  # (segment, state, column)

    def at(self, segments: Index, elapsed: Array) -> Array:
        pattern = self.pattern
        out = np.empty((len(self.wanted) * self.starts.shape[2], len(segments)))
        solution = self.tables, self.bounds, self.steps, self.starts
        loops_of("exponential").propagate(
            pattern.by_matrix, pattern.by_power, pattern.terms, *solution, segments, elapsed, self.wanted, out
        )
        return out

    @property
    def nbytes(self) -> int:
        return self.tables.nbytes + self.bounds.nbytes + self.steps.nbytes + self.starts.nbytes


class _Tables(NamedTuple):
    matrices: Array
    bounds: Index  # (trajectory, 2)
    offset: int  # the number of matrices in earlier tables


class LinearFlow(Flow):
    def __init__(self, task: Task) -> None:
        assert isinstance(task.system.equations, LinearTerms)
        self._task = task
        self._terms = task.system.equations.values
        self._pattern = _pattern(task.system)
        self._tables: dict[bytes, _Tables] = {}  # repeated doses meet the same ones again
        self._matrices = 0
        self._rounds: list[tuple[Index, Array, Array]] = []

    def advance(self, variables: Array, lengths: Array, limits: Array) -> Arrival:
        layout, pattern, count = self._task.system.layout, self._pattern, len(lengths)
        terms = self._terms(self._nudged(variables) if self._task.level else variables)
        is_undefined = ~np.isfinite(terms).all(axis=0) & (lengths > 0)
        norms = np.nan_to_num((pattern.row_sums @ np.abs(terms)).max(axis=0), posinf=0)
        _, step_powers = np.frexp(SMALL_NORM / (norms + TINY))
        steps = np.ldexp(1.0, step_powers - 1)
        powers = np.maximum(np.frexp(lengths / steps)[1], 0)
        tables = self._tabulated(terms, steps, np.minimum(powers, MOST_POWERS))

        starts = np.zeros((count, pattern.order, layout.columns))
        starts[:, : layout.states] = variables[layout.extended].T.reshape(count, layout.states, -1)
        starts[:, layout.states :, 0] = 1
        self._rounds.append((tables.bounds + tables.offset, steps, starts))
        to_the_ends = LinearPaths(pattern, np.arange(layout.states), tables.matrices, tables.bounds, steps, starts)
        ends = to_the_ends.at(np.arange(count), lengths)

        outcomes = np.where(np.isfinite(ends).all(axis=0), radau.ARRIVED, radau.UNBOUNDED)
        outcomes[powers > MOST_POWERS] = radau.TOO_STIFF
        outcomes[is_undefined] = radau.UNDEFINED
        elapsed = np.where(outcomes == radau.ARRIVED, lengths, 0)
        for lane in np.flatnonzero(outcomes == radau.UNBOUNDED):
            times = np.linspace(0, lengths[lane], OVERFLOW_TRIALS)
            elapsed[lane] = times[np.isfinite(to_the_ends.at(np.full(len(times), lane), times)).all(axis=0).argmin()]
        np.copyto(variables[layout.extended], ends, where=~is_undefined)
        return Arrival(elapsed, outcomes, None)

    def _nudged(self, variables: Array) -> Array:
        """Only the parameters, and only if no comparison could notice."""
        nudged, parameters = variables.copy(), self._task.system.layout.parameters
        nudged[parameters] *= 1 + NUDGE * self._task.level * np.arange(1, 1 + len(nudged[parameters]))[:, None]
        is_smooth = np.isclose(self._terms(nudged), self._terms(variables), atol=0).all(axis=0)
        return np.where(is_smooth, nudged, variables)

    def _tabulated(self, terms: Array, steps: Array, powers: Index) -> _Tables:
        key = terms.tobytes() + powers.tobytes()
        if key not in self._tables:
            pattern = self._pattern
            first = np.zeros(len(powers) + 1, np.int64)
            np.cumsum(powers + 1, out=first[1:])
            matrices = np.empty((first[-1], pattern.entries, self._task.system.layout.columns))
            sizes = np.array([pattern.order, pattern.terms, 0 if self._task.level else PLAIN_POWERS + 1])
            loops_of("exponential").tabulate(
                pattern.places, terms, pattern.series, pattern.squaring, sizes, steps, first, matrices
            )
            self._tables[key] = _Tables(matrices, np.column_stack([first[:-1], first[1:]]), self._matrices)
            self._matrices += len(matrices)
        return self._tables[key]

    def paths(self) -> Paths:
        tables = np.concatenate([tables.matrices for tables in self._tables.values()])
        bounds, steps, starts = map(np.concatenate, zip(*self._rounds, strict=True))
        return LinearPaths(self._pattern, np.array(self._task.observed), tables, bounds, steps, starts)
