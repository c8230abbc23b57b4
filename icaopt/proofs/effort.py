"""How much a proof may do. Work is counted, not timed, so that a seed gives the same result on a busy machine."""

from icaopt.runtime.deadline import Deadline

# A unit of work is about a nanosecond of a kernel. None of this bears on validity.
MOST_WORK = 1e11  # with prove=True
SPARE_SHARE = 0.3  # of the usual work; until that is done, a bound is made tighter than it need be

TOO_MUCH_WORK = "a proof needs more work; prove=True goes on for longer"
AT_THE_LIMIT = "the limit on the work of a proof was met"
OUT_OF_TIME = "there was no time for a proof"


class Unproved(Exception):
    """Its argument says why, in words for the user."""


class Effort:
    def __init__(self, usual: float, insists: bool, deadline: Deadline) -> None:
        self._usual = usual
        self._insists = insists
        self._deadline = deadline
        self._spent = 0.0

    @property
    def has_spare(self) -> bool:
        return self._spent < SPARE_SHARE * self._usual

    def require(self, work: float) -> None:
        """Raise unless so much more can be afforded."""
        if self._spent + work > (MOST_WORK if self._insists else self._usual):
            raise Unproved(AT_THE_LIMIT if self._insists else TOO_MUCH_WORK)
        if self._deadline.poll_expired():
            raise Unproved(OUT_OF_TIME)

    def spend(self, work: float) -> None:
        self._spent += work

    def afford(self, work: float) -> None:
        self.require(work)
        self.spend(work)

    def without_spare(self) -> None:
        """From now on no bound is made tighter than it need be."""
        self._spent = max(self._spent, self._usual)

    def afresh(self) -> "Effort":
        return Effort(self._usual, self._insists, self._deadline)
