"""Compiles a loop for fixed types, and keeps it on disk."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from icaopt.kernels.compiled.cache import CachedFiles
from icaopt.runtime.streams import ErrorStream

BLOCK = 128  # entries worked on together; their scratch stays in the first-level cache
OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

KEPT = "they are kept for next time"
NOT_KEPT = "they cannot be kept for next time; to keep them, set NUMBA_CACHE_DIR to a folder that can be written to"


class _Notice(event.Listener):
    """Explains the wait, once, when a loop is not in the cache."""

    given = False

    def __init__(self, outlook: str) -> None:
        self._outlook = outlook

    def on_start(self, _: Any) -> None:
        if not _Notice.given:
            _Notice.given = True
            ErrorStream().write(f"icaopt: compiling its kernels; this takes a few seconds, and {self._outlook}.\n")

    def on_end(self, _: Any) -> None:
        pass


def helper(function: Callable[..., Any]) -> Any:
    """For a function that only loops call. It makes no arrays, so it need not count references to them."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """The same, for one that is small or takes records. It may fuse a product and a sum, which spoils an exact sum."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, fastmath={"contract"}, **OPTIONS)(function)


def vectorised(function: Callable[..., Any]) -> Any:
    """The same, for one whose sums may be taken in any order."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, fastmath={"contract", "reassoc"}, **OPTIONS)(function)


def part_of_a_loop(function: Callable[..., Any]) -> Any:
    """The same, for one that calls many others. It is not compiled on its own, which would take seconds."""
    return numba.njit(inline="always", **OPTIONS)(function)


def kernel(*arguments: Any, makes_arrays: bool = True) -> Callable[[Callable[..., None]], Any]:
    """Compile for these types of argument, and cache on disk where that is possible."""
    signature, options = numba.void(*arguments), OPTIONS | {"_nrt": makes_arrays}

    def compiled(function: Callable[..., None]) -> Any:
        try:
            with event.install_listener("numba:compile", _Notice(KEPT)):
                return _cached(function, signature, options)
        except (RuntimeError, OSError):  # there is no folder to write to, or its files cannot be replaced
            with event.install_listener("numba:compile", _Notice(NOT_KEPT)):
                return numba.njit(signature, **options)(function)

    return compiled


def _cached(function: Callable[..., None], signature: Any, options: dict[str, Any]) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    folder = numba.njit(cache=True)(function).stats.cache_path  # without a signature, nothing is compiled yet
    files = CachedFiles(folder, function.__name__)
    files.remove_if_damaged()
    loop = numba.njit(signature, cache=True, **options)(function)
    if loop.stats.cache_misses:
        files.record_checksum()
    return loop


def floats(dimensions: int, written: bool = False) -> Any:
    return numba.types.Array(numba.float64, dimensions, "C", readonly=not written)


def integers(dimensions: int, written: bool = False) -> Any:
    return numba.types.Array(numba.int64, dimensions, "C", readonly=not written)


def record(kind: type, *members: numba.types.Type) -> numba.types.Type:
    return numba.types.NamedTuple(members, kind)
