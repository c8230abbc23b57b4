"""The progress bar of a search."""

import math
import time
from functools import cache
from typing import Any

from icaopt.runtime.streams import ErrorStream

PATIENCE = 1.5  # seconds before a bar appears unasked
REDRAW_EVERY = 0.2  # seconds


class ProgressBar:
    """Shown at once if ``wanted`` is True, never if it is False, and after a while if it is None."""

    def __init__(self, wanted: bool | None, total: int | None) -> None:
        self._started = time.monotonic()
        self._next_draw = self._started + {None: PATIENCE, True: 0.0, False: math.inf}[wanted]
        self._total = total
        self._bar: Any = None
        self.iteration = 0
        self.status = ""

    def refresh(self) -> None:
        """Draw the bar if that is due."""
        now = time.monotonic()
        if now < self._next_draw:
            return
        self._next_draw = now + REDRAW_EVERY
        if self._bar is None:
            layout = "Searching |{bar:16}| iteration {n} of at most {total}, {desc}"
            if self._total is None:  # the search will see for itself when to stop
                layout = "Searching: iteration {n}, {desc}"
            self._bar = _bar_class()(
                total=self._total, leave=False, bar_format=layout, file=ErrorStream(), dynamic_ncols=True
            )
        self._bar.n = self.iteration
        self._bar.set_description_str(f"{now - self._started:.0f} s{self.status}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@cache
def _bar_class() -> Any:
    """tqdm's own starts a thread that never ends, and makes a lock that fixes multiprocessing's start method."""
    from tqdm.std import TqdmDefaultWriteLock, tqdm

    class Bar(tqdm):
        monitor_interval = 0

    Bar.set_lock(TqdmDefaultWriteLock.th_lock)
    return Bar
