"""The time limit of a run, and its progress bar."""

import time
from typing import Any

PATIENCE = 1.5  # seconds before a bar appears unasked


class Clock:
    """Every long loop asks `expired`, so the bar is kept alive from there."""

    def __init__(self, max_time: float | None = None, progress: bool | None = False) -> None:
        self.started = time.monotonic()
        self.deadline = self.started + (float("inf") if max_time is None else max_time)
        self._next_draw = self.started + {None: PATIENCE, True: 0.0, False: float("inf")}[progress]
        self._bar: Any = None
        self.iteration, self.total, self.status = 0, 1, ""

    @property
    def expired(self) -> bool:
        now = time.monotonic()
        if now >= self._next_draw:
            self._next_draw = now + 0.2
            self._draw()
        return now >= self.deadline

    def _draw(self) -> None:
        if self._bar is None:
            from tqdm import tqdm

            layout = "Searching |{bar:16}| iteration {n} of at most {total}, {desc}"
            self._bar = tqdm(total=self.total, leave=False, bar_format=layout)
        self._bar.n = self.iteration
        self._bar.set_description_str(f"{time.monotonic() - self.started:.0f} s{self.status}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
