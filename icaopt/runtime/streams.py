"""Standard error, for remarks that are not worth a failure."""

import sys
from contextlib import suppress


class ErrorStream:
    """Drops what cannot be written: a windowed program has no such stream, and any stream may be closed or full."""

    def __init__(self) -> None:
        self._stream = sys.stderr
        self.encoding = getattr(self._stream, "encoding", None) or "ascii"

    def write(self, text: str) -> None:
        with suppress(AttributeError, OSError, TypeError, ValueError):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(AttributeError, OSError, ValueError):
            self._stream.flush()

    def fileno(self) -> int:
        """By which a terminal is asked for its width."""
        return self._stream.fileno()
