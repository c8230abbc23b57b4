"""Compiles a loop for fixed types, and keeps it on disk."""

import pickle
import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

BLOCK = 128  # entries worked on together; their scratch stays in the first-level cache


class _Notice(event.Listener):
    """Explains the wait, once, when a loop is not in the cache."""

    given = False

    def on_start(self, _: Any) -> None:
        if not _Notice.given:
            _Notice.given = True
            print(
                "icaopt: compiling its kernels; this takes a few seconds, and they are kept for next time.",
                file=sys.stderr,
            )

    def on_end(self, _: Any) -> None:
        pass


def kernel(*arguments: Any) -> Callable[[Callable[..., None]], Any]:
    """Compile for these types of argument, and cache on disk where that is possible."""

    def compiled(function: Callable[..., None]) -> Any:
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        with event.install_listener("numba:compile", _Notice()):
            try:
                return numba.njit(numba.void(*arguments), cache=True, **options)(function)
            except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):  # no folder to write to, or a broken file
                return numba.njit(numba.void(*arguments), **options)(function)

    return compiled


def floats(dimensions: int, written: bool = False) -> Any:
    return numba.types.Array(numba.float64, dimensions, "C", readonly=not written)


def integers(dimensions: int) -> Any:
    return numba.types.Array(numba.int64, dimensions, "C", readonly=True)
