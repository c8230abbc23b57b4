"""The time limit of a run."""

import math
import time
from collections.abc import Callable


class Deadline:
    """A moment after which long loops give up. Each poll also calls ``heartbeat``, as a progress bar needs."""

    def __init__(self, seconds: float | None = None, heartbeat: Callable[[], None] | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._heartbeat = heartbeat

    def poll_expired(self) -> bool:
        if self._heartbeat is not None:
            self._heartbeat()
        return time.monotonic() >= self._end


NO_DEADLINE = Deadline()
