"""How much work a search has done, and may do.

Work is counted, not timed, so that the same seed gives the same design on a busy machine. Its unit is about a second
on a core of today. Nothing here bears on validity.
"""

from dataclasses import dataclass

from icaopt.runtime.deadline import NO_DEADLINE, Deadline, checkpoint

# What things cost.
CALL = 7e-5  # any batch, however small
ROW_ENTRY = 8e-9  # of a formula
PRODUCT = 2e-10  # in a loop that the processor can run in vectors
ROTATION = 6e-10  # of one pair of entries, as a row enters a factor
SCORE = 8e-9  # of one move in one term
COMPARISON = 3e-9  # of a place with one run, under the rules
LOGARITHM = 8e-9


@dataclass
class Effort:
    deadline: Deadline = NO_DEADLINE
    spent: float = 0.0

    def spend(self, work: float) -> None:
        self.spent += work
        checkpoint()
        if self.deadline.heartbeat is not None:
            self.deadline.heartbeat()
