"""Guards numba's files on disk with a checksum.

numba runs what it finds in them, so a damaged file can raise any error, crash the process, or compute wrongly. The
checksum covers the loops' source too, since numba does not notice a change in a helper from another file.
"""

import hashlib
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path


class CachedFiles:
    """The index and the machine code of one loop, for this version of Python."""

    def __init__(self, folder: str, loop: str) -> None:
        python = f"py{sys.version_info.major}{sys.version_info.minor}{getattr(sys, 'abiflags', '')}"
        self._folder = Path(folder)
        self._pattern = f"*.{loop}-*.{python}.*nb[ic]"
        self._checksum_file = self._folder / f"{loop}.{python}.sha256"

    def remove_if_damaged(self) -> None:
        with suppress(OSError):
            if self._checksum_file.read_bytes() == self._checksum():
                return
        for path in self._folder.glob(self._pattern):
            path.unlink(missing_ok=True)

    def record_checksum(self) -> None:
        """If this fails, or another process writes meanwhile, the only loss is one more compilation."""
        with suppress(OSError):
            checksum = self._checksum()
            self._checksum_file.unlink(missing_ok=True)
            self._checksum_file.write_bytes(checksum)

    def _checksum(self) -> bytes:
        content = _source() + b"".join(path.read_bytes() for path in sorted(self._folder.glob(self._pattern)))
        return hashlib.sha256(content).hexdigest().encode()


@cache
def _source() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.parent.rglob("*.py")))
