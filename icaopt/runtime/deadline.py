"""The time limit of a call.

Loops that can stop early with a useful outcome poll a `Deadline`. Everything else is reached through the model: each
evaluation passes a `checkpoint`, which abandons the work once the deadline is overdue. Whoever has `enforced` the
deadline catches that, just as it catches Ctrl-C, and returns the best that it has.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Seconds. A piece of work that cannot be interrupted is sized to take between these.
QUICK_PIECE = 0.02
SLOW_PIECE = 0.15
PIECE_FACTOR = 4


class OutOfTime(BaseException):
    """As with `KeyboardInterrupt`, no handler of a model's errors may swallow it."""


CUT_SHORT = (OutOfTime, KeyboardInterrupt)

_ABANDON_AT: ContextVar[float] = ContextVar("abandon at", default=math.inf)


class Deadline:
    """A moment after which long loops give up. Each poll also calls ``heartbeat``, as a progress bar needs."""

    def __init__(self, seconds: float | None = None, heartbeat: Callable[[], None] | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self.heartbeat = heartbeat

    def poll_expired(self) -> bool:
        if self.heartbeat is not None:
            self.heartbeat()
        return time.monotonic() >= self._end

    def at_the_latest_now(self) -> "Deadline":
        earlier = Deadline()
        earlier._end = min(self._end, time.monotonic())
        return earlier

    def not_before_now(self) -> "Deadline":
        later = Deadline(heartbeat=self.heartbeat)
        later._end = max(self._end, time.monotonic())
        return later

    @contextmanager
    def enforced(self, grace: float) -> Iterator[None]:
        """Within this block, a `checkpoint` raises `OutOfTime` from ``grace`` seconds after the deadline."""
        token = _ABANDON_AT.set(min(self._end + grace, _ABANDON_AT.get()))
        try:
            yield
        finally:
            _ABANDON_AT.reset(token)


NO_DEADLINE = Deadline()


def checkpoint() -> None:
    moment = _ABANDON_AT.get()
    if moment < math.inf and time.monotonic() >= moment:
        raise OutOfTime


def is_enforced() -> bool:
    return _ABANDON_AT.get() < math.inf


class Pace:
    """Cuts work of unknown speed into pieces that each take a moment, and remembers their size."""

    def __init__(self, first: int) -> None:
        self._size = first

    def pieces(self, count: int) -> Iterator[slice]:
        start = 0
        while start < count:
            checkpoint()
            size, began = self._size, time.monotonic()
            yield slice(start, min(start + size, count))
            start += size
            taken = time.monotonic() - began
            if taken > SLOW_PIECE:
                self._size = max(1, size // PIECE_FACTOR)
            elif taken < QUICK_PIECE and start <= count:
                self._size = size * PIECE_FACTOR
