"""The Radau IIA method, and the records through which its compiled loop is driven.

A step of length h fits a polynomial that starts at the state y and obeys the equations at the `NODES`. With its
increments Z there, and the rates F = f(y + Z), that is Z·`SLOPES` = h·F. The method is stable however stiff the system.

Reference: Hairer and Wanner (1996), Solving Ordinary Differential Equations II, sections IV.5 and IV.8.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from icaopt.arrays import Array

STAGES = 16  # even, so that the eigenvalues of `SLOPES` come in conjugate pairs; its order is 2·STAGES − 1
PAIRS = STAGES // 2
TERMS = STAGES + 1  # of a step's polynomial

# How a trajectory's segment stands. From the fourth on, it cannot be followed further.
RUNNING, ARRIVED, SWITCHED, UNDEFINED, UNBOUNDED, EXHAUSTED, TOO_STIFF = range(7)


def _nodes() -> Array:
    """The zeros of Pₛ − Pₛ₋₁ in Legendre's polynomials, as shares of a step. The last is 1."""
    zeros = np.sort(legendre.legroots([*np.zeros(STAGES - 1), -1, 1]))
    return np.append((1 + zeros[:-1]) / 2, 1)


def _slopes(nodes: Array) -> Array:
    """From a polynomial's values at the nodes to its slopes there, by the barycentric formula."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps - np.eye(len(nodes))
    return matrix - np.diag(matrix.sum(axis=1))


def _diagonalised(matrix: Array) -> tuple[Array, Array, Array]:
    """One eigenvalue of each pair, and the matrices to and from its eigenvector; real and imaginary parts in turn."""
    values, vectors = np.linalg.eig(matrix)
    upper = values.imag > 0
    to_eigenbasis = np.linalg.inv(vectors)[upper].T.copy().view(float)
    from_eigenbasis = (2 * vectors[:, upper].conj()).copy().view(float).T.copy()
    return values[upper].view(float), to_eigenbasis, from_eigenbasis


# Each matrix multiplies a row vector from the right.
NODES = _nodes()
SLOPES = _slopes(np.append(0, NODES))[1:, 1:].T.copy()
EIGENVALUES, TO_EIGENBASIS, FROM_EIGENBASIS = _diagonalised(SLOPES.T)
# From the increments to the polynomial's Chebyshev coefficients on the step, from the first to the last. The one
# before them follows from the value at the start.
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * np.append(0, NODES) - 1, STAGES))[1:, 1:].T.copy()


class Program(NamedTuple):
    """A tape of the time, the extended state and then what is constant, with the sums that its outputs make.

    The sums are the rates of the extended state, then the signals, and then the Jacobian ∂f/∂y row by row. The first
    signals are those of switches; the others are inner terms of smooth pulses.
    """

    steps: Array
    first_varying: int  # the steps before it depend on neither the time nor the state
    constants: Array
    registers: Array  # (term,) of int
    sums: Array  # (term,) of int: to which each belongs, in rising order
    coefficients: Array  # (term,)
    states: int
    columns: int  # of the extended state: the state itself, then its derivative by each parameter
    switches: int
    signals: int
    is_timed: bool  # whether the rates depend on the time itself


class Control(NamedTuple):
    tolerance: float  # relative
    depths: Array  # (state,): below this share of its peak, a state is only followed to an absolute tolerance
    shortest_first_step: float
    excused_roundings: float  # of the time; if the rates depend on that, so short a first step need not be exact
    longest_step: float
    most_steps: int
    kept: Array  # of int: the entries of the extended state whose polynomials are wanted


class Progress(NamedTuple):
    """Of each trajectory in its segment. The loop changes it in place."""

    variables: Array  # (variable, trajectory): those of the tape, with the time at the segment's start
    lengths: Array  # (trajectory,): of the segments
    elapsed: Array
    next_steps: Array
    steps_taken: Array  # of int
    outcomes: Array  # of int
    peaks: Array  # (entry, trajectory): the largest size so far
    units: Array  # (column, trajectory): 1/|θ|, the usual size of a derivative relative to its state's
    signals: Array  # (signal, trajectory): their latest values
    limits: Array  # (2, switch, trajectory): a switch happens when its signal leaves the range between these
    headings: Array  # (switch, trajectory): the rate of change of its signal at the segment's start
    crossings: Array  # (switch, trajectory) of int: −1 or 1 for the one that has


class Pieces(NamedTuple):
    """The steps that the loop has taken, as far as there is room."""

    filled: Array  # (1,) of int: how many there are
    owners: Array  # (piece,) of int: the trajectories
    spans: Array  # (piece, 2): where in the segment it begins, and its length
    polynomials: Array  # (piece, kept entry, term)


class Scratch(NamedTuple):
    registers: Array  # (register, stage)
    state: Array  # (entry,): at the step's start
    increments: Array  # (entry, stage)
    sums: Array  # (sum, stage)
    sizes: Array  # (sum,): Σ|term|
    allowed: Array  # (4, entry): the error allowed, the rounding, the size, and the last correction
    jacobian: Array  # (state·state,)
    factors: Array  # (state·state, stage): of the Newton matrices, one for each eigenvalue
    pivots: Array  # (state,) of int
    transformed: Array  # (entry, stage): residuals, and then corrections, in the eigenbasis
    vectors: Array  # (2, stage)
    polynomial: Array  # (term,)

    @classmethod
    def for_program(cls, program: Program, variables: int) -> "Scratch":
        states, entries = program.states, program.states * program.columns
        sums = entries + program.signals + states**2
        return cls(
            registers=np.zeros((variables + len(program.constants) + len(program.steps), STAGES)),
            state=np.zeros(entries),
            increments=np.zeros((entries, STAGES)),
            sums=np.zeros((sums, STAGES)),
            sizes=np.zeros(sums),
            allowed=np.zeros((4, entries)),
            jacobian=np.zeros(states**2),
            factors=np.zeros((states**2, STAGES)),
            pivots=np.zeros(states, np.int64),
            transformed=np.zeros((entries, STAGES)),
            vectors=np.zeros((2, STAGES)),
            polynomial=np.zeros(TERMS),
        )
